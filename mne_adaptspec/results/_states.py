"""The result of fitting recurring states."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._core._arguments import check_count, check_flag, check_fraction, check_quantile, check_vector
from .._core._parallel import STATE_STREAM, task_rng
from .._core._text import count
from .._core._types import Picks, Quantile, State, Verbose
from ..measures._convergence import summarize_traces, unconverged
from ..measures._diagnostics import Diagnostics, convergence_frame
from ..measures._quantiles import limits, summarize
from ..measures._visits import Paths
from ..models.states._model import StateModel
from ..models.states._sampler import follow
from ..models.states._signals import choose_view
from ..recording._source import Source
from ..recording._together import Member, as_list, number_people, prepare_together
from ..viz._states import plot_overview, plot_path, plot_states, plot_transitions
from ._base import Result
from ._methods import as_method
from ._quantiles import per_quantile
from ._segments import annotate_spans
from ._spectral import SpectralPosterior
from ._state_series import lay_steps, read_signals, survey_people

if TYPE_CHECKING:
    import pandas as pd

_FOREIGN = 15.0  # dB over the whole band: more than states differ by, and less than units do
_N_PATHS = 16  # of a new recording, for each kept draw of the states


class Labelled(NamedTuple):
    """Some recordings and their paths."""

    sources: list[Source]  # of each Raw or Epochs
    items: np.ndarray  # (recording,) the source of each
    paths: Paths

    @classmethod
    def of(cls, members: Sequence[Member], paths: Paths) -> Labelled:
        """Count each epoch as a recording."""
        sources = [each.recording.source.of_channels(each.rows) for each in members]
        counts = [each.recording.n_epochs for each in members]
        return cls(sources, np.repeat(np.arange(len(members)), counts), paths)


class StatePosterior(Result):
    """The posterior of some recurring states, and of each recording's path through them.

    Get one from :func:`fit_states`, :meth:`predict` or :func:`read_adaptspec`.

    Notes
    -----
    Recordings are counted from 0 in the order given, and each epoch is one. Times are seconds on
    that recording's ``times``. See :doc:`/states`.
    """

    _KIND = "states"

    def __init__(
        self,
        labelled: Labelled,
        model: StateModel,
        spectra: Sequence[SpectralPosterior | None],
        evidence: dict[int, float],
        traces: dict[str, np.ndarray],
        settings: State,
    ) -> None:
        super().__init__(labelled.sources[0], model.basis.band, settings)
        self._labelled, self._states, self._fits = labelled, model, list(spectra)
        self._evidence, self._traces = evidence, traces

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self._fits)

    @property
    def n_recordings(self) -> int:
        """The number of recordings, with each epoch as one."""
        return len(self._labelled.items)

    def get_probability(self, times: ArrayLike | None = None, *, recording: int = 0) -> np.ndarray:
        """Get the posterior probability of each state.

        Parameters
        ----------
        times : array-like | None
            Times in seconds. None is every sample of the recording.
        recording : int
            The recording.

        Returns
        -------
        probability : ndarray, shape (n_states, n_times)
            NaN where nothing was fitted.
        """
        paths, source = self._paths(recording), self._source_at(recording)
        if times is None:
            times = source.first_time + np.arange(source.n_times) / source.info["sfreq"]
        return paths.probability_at(check_vector(times, "times"))

    def get_labels(self, times: ArrayLike | None = None, *, recording: int = 0) -> np.ndarray:
        """Get the most probable state at each time.

        Parameters
        ----------
        times : array-like | None
            Times in seconds. None is every sample of the recording.
        recording : int
            The recording.

        Returns
        -------
        labels : ndarray of int, shape (n_times,)
            States from 0, and -1 where nothing was fitted.
        """
        chances = self.get_probability(times, recording=recording)
        return np.where(np.isnan(chances[0]), -1, chances.argmax(axis=0))

    def get_visits(self) -> pd.DataFrame:
        """List the runs of the most probable state.

        Returns
        -------
        visits : pandas.DataFrame
            ``recording``, ``onset`` and ``duration`` in seconds, ``state``, and its mean
            ``probability``. A gap or a join ends a visit.
        """
        import pandas as pd

        return pd.DataFrame(self._labelled.paths.likeliest_visits())

    def get_summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Get how much, how long and how often each recording is in each state.

        Parameters
        ----------
        level : float
            The probability of the credible intervals.

        Returns
        -------
        summary : pandas.DataFrame
            A row for each ``recording`` and ``state``, with the posterior means of these, and their
            limits in columns that end in ``_low`` and ``_high``:

            ``occupancy``
                The share of the fitted time.
            ``lifetime``
                The mean length of a visit, in seconds, also of those that an edge cuts short.
            ``interval``
                The mean time from the end of a visit to the next, where no gap lies between.
            ``visits``
                Their number.

            The two means are over the draws that have such a visit, and NaN if half have none.
        """
        import pandas as pd

        ends = limits(check_fraction(level, "level", 0.95))
        recordings, states = np.indices((self.n_recordings, self.n_states)).reshape(2, -1)
        columns = {"recording": recordings, "state": states}
        for name, draws in self._labelled.paths.statistics(self.n_recordings).items():
            draws = draws.reshape(len(draws), -1)
            draws[:, np.isnan(draws).mean(axis=0) >= 0.5] = np.nan
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                columns[name] = np.nanmean(draws, axis=0)
                low, high = np.nanquantile(draws, ends, axis=0, method="weibull")
            columns[f"{name}_low"] = np.minimum(low, columns[name])
            columns[f"{name}_high"] = np.maximum(high, columns[name])
        return pd.DataFrame(columns)

    def get_transitions(
        self, *, recording: int | None = None, quantile: Quantile = None
    ) -> np.ndarray | list[np.ndarray]:
        """Get the chance that a visit to one state is followed by a visit to another.

        Parameters
        ----------
        recording : int | None
            The recording. None pools all.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None is the posterior mean.
            A sequence gives a list of results in its order.

        Returns
        -------
        transitions : ndarray, shape (n_states, n_states) | list
            ``[from, to]``. The mean's rows sum to 1, and its diagonal is 0 unless there is only one
            state. The prior adds one transition of each kind.
        """
        paths = self._labelled.paths if recording is None else self._paths(recording)
        quantile = check_quantile(quantile)
        draws = paths.transitions(sample=quantile is not None)
        return per_quantile(quantile, summarize(draws, quantile), np.asarray)

    def get_state(self, k: int) -> SpectralPosterior:
        """Get the posterior of a state's spectral matrix.

        Parameters
        ----------
        k : int
            The state.

        Returns
        -------
        state : SpectralPosterior
            A stationary fit of all channels, which is the same at every time of the first fitted
            recording. Compare two with ``get_contrast(fmin, fmax, other=...)``.
        """
        if check_count(k, "k", least=0) >= self.n_states:
            raise ValueError(f"There is no state {k}: they run from 0 to {self.n_states - 1}.")
        if (fit := self._fits[k]) is None:
            raise ValueError(f"State {k} is hardly visited, so it has no spectrum. Lower n_states.")
        return fit

    @mne.verbose
    def predict(
        self,
        inst: mne.io.BaseRaw | mne.BaseEpochs | Sequence[mne.io.BaseRaw | mne.BaseEpochs],
        *,
        subjects: Sequence[Hashable] | None = None,
        standardize: bool | None = None,
        verbose: Verbose = None,
    ) -> StatePosterior:
        """Label new recordings, with the states and their dynamics held fixed.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs | list
            The data, with the fitted channels and the same reference. The rate may differ.
        subjects : list | None
            The person of each item of a list. By default each is another person.
        standardize : bool | None
            Whether to set each against its own background first, as for another person. None does
            as the fit did.
        verbose : bool | str | int | None
            The level of MNE's logger during the call.

        Returns
        -------
        states : StatePosterior
            The paths of the new recordings. Its ``get_state`` gives this fit's states.
        """
        model, settings = self._states, self._settings
        standardize = settings["standardize"] if standardize is None else standardize
        check_flag(standardize, "standardize")
        rng, reject = task_rng(settings["seed"], STATE_STREAM, 3), settings["reject_by_annotation"]
        with threadpool_limits(1):
            people = number_people(subjects, len(items := as_list(inst)))
            members = prepare_together(items, None, self._band, reject, self.info)
            surveys = survey_people(members, people, self._band) if standardize else []
            views = [choose_view(model.basis, surveys[i] if surveys else None) for i in people]
            sequences = read_signals(members, model.basis, views)
            timeline = lay_steps(sequences, members, model.directions, model.steps)
            sweeps = [
                follow(timeline.series, own, model.freedom, _N_PATHS, rng) for own in model.draws()
            ]
        power = np.median(np.mean(timeline.series.values**2, axis=1))
        if abs(level := 10 * np.log10(power + 1e-30)) > _FOREIGN:
            mne.utils.warn(
                f"The new data's power is {level:+.0f} dB from the fitted data's, so no state may "
                "suit them. Check their units and reference, or pass standardize=True."
            )
        paths = timeline.paths(np.concatenate([each.paths for each in sweeps]), self.n_states)
        rest = model, self._fits, self._evidence, self._traces, settings
        return StatePosterior(Labelled.of(members, paths), *rest)

    def annotate(self, raw: mne.io.BaseRaw, *, recording: int | None = None) -> mne.io.BaseRaw:
        """Add the visits to a recording's annotations, as ``state_0``, ``state_1``, ...

        Parameters
        ----------
        raw : mne.io.Raw
            The recording that was fitted, which is changed in place. It may have been cropped or
            resampled since. Its other annotations stay.
        recording : int | None
            Which one it is. It must be given if there are several.

        Returns
        -------
        raw : mne.io.Raw
            The same object.
        """
        if recording is None and len(self._labelled.sources) > 1:
            raise ValueError("Several recordings were fitted. Say which this is, with recording.")
        found = self._paths(recording or 0).likeliest_visits()
        spans = np.column_stack([found["onset"], found["onset"] + found["duration"]])
        names = [f"state_{state}" for state in found["state"]]
        return annotate_spans(raw, self._source_at(recording or 0), spans, names)

    def get_diagnostics(self, *, picks: Picks = None) -> Diagnostics:
        """Check the sampler of the states. Each state's spectrum has diagnostics of its own.

        Parameters
        ----------
        picks : str | int | list | None
            Not used, as no entry is a channel's own.

        Returns
        -------
        diagnostics : dict
            ``"problems"`` lists what the fit warned of, and is empty for a sound one.
            ``"convergence"`` is a table of R-hat and effective size for the ``"traces"``.
            ``"evidence"`` has, for each number of states that was tried, the approximate log
            evidence for the last of them over joining it to another.
        """
        return {
            "problems": self._problems(),
            "convergence": convergence_frame(summarize_traces(self._traces)),
            "traces": {name: trace.copy() for name, trace in self._traces.items()},
            "evidence": dict(self._evidence),
        }

    plot = as_method(plot_overview)
    plot_path = as_method(plot_path)
    plot_states = as_method(plot_states)
    plot_transitions = as_method(plot_transitions)

    def _paths(self, recording: int) -> Paths:
        if check_count(recording, "recording", least=0) >= self.n_recordings:
            raise ValueError(
                f"There is no recording {recording}: they run from 0 to {self.n_recordings - 1}."
            )
        return self._labelled.paths.of(recording)

    def _paths_of_all(self) -> Paths:
        return self._labelled.paths

    def _source_at(self, recording: int) -> Source:
        return self._labelled.sources[self._labelled.items[recording]]

    def _describe(self) -> dict[str, str]:
        paths = self._labelled.paths
        seconds = np.sum(paths.ends - paths.onsets)
        return super()._describe() | {
            "Data": f"{seconds:.5g} s in {count(self.n_recordings, 'recording')}",
            "States": count(self.n_states, "state"),
        }

    def _problems(self) -> list[str]:
        problems = []
        if failed := unconverged(summarize_traces(self._traces)):
            problems.append(
                f"The sampler of the states has not converged in {failed}, so some may still be "
                "trading visits. Compare with a fit that has another rng, or fewer states."
            )
        if empty := [str(state) for state, fit in enumerate(self._fits) if fit is None]:
            problems.append(
                f"State(s) {', '.join(empty)} are hardly visited, and have no spectrum. The data "
                "support fewer: lower n_states, or leave it out."
            )
        return problems

    def _to_state(self) -> State:
        sources, items, paths = self._labelled
        return {
            "sources": {index: source.to_state() for index, source in enumerate(sources)},
            "items": items,
            "paths": paths._asdict(),
            "model": self._states.to_state(),
            "spectra": {k: fit and fit._to_state() for k, fit in enumerate(self._fits)},
            "evidence": dict(self._evidence),
            "traces": self._traces,
            "settings": self._settings,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        sources = [Source.from_state(each) for each in state["sources"].values()]
        return cls(
            Labelled(sources, state["items"], Paths(**state["paths"])),
            StateModel.from_state(state["model"]),
            [each and SpectralPosterior._from_state(each) for each in state["spectra"].values()],
            {int(key): float(value) for key, value in state["evidence"].items()},
            dict(state["traces"]),
            state["settings"],
        )
