"""The posteriors of several channels, each fitted on its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._core._picks import channel_index
from .._core._text import count
from .._core._types import Band, Picks, State
from ..measures._channel_spectra import ChannelSpectra
from ..measures._convergence import summarize_traces
from ..measures._diagnostics import ConvergenceTable, Diagnostics
from ..recording._source import Source
from ..viz._segments import plot_changes
from ._methods import as_method
from ._problems import channel_problems
from ._time_varying import TimeVaryingResult
from ._univariate import UnivariatePosterior

if TYPE_CHECKING:
    import pandas as pd


Value = TypeVar("Value")


class ChannelPosteriors(TimeVaryingResult, Mapping[str, UnivariatePosterior]):
    """A mapping from each channel's name to its :class:`UnivariatePosterior`.

    It comes from :func:`fit_univariate` or :func:`read_adaptspec`; do not make one directly.

    Notes
    -----
    Each channel has its own partition, so what describes one is a dict by channel, or a table with
    a ``channel`` column.
    """

    _KIND = "channels"

    def __init__(self, source: Source, fits: Sequence[UnivariatePosterior]) -> None:
        segmentations, draws = [fit._segmentation for fit in fits], [fit._draws for fit in fits]
        spectra = ChannelSpectra(fits[0]._band, segmentations, draws)
        super().__init__(source, spectra, fits[0]._settings)
        self._fits = dict(zip(self.ch_names, fits, strict=True))

    def __getitem__(self, name: str) -> UnivariatePosterior:
        if not isinstance(name, str):
            raise KeyError(f"Index by a channel's name, as in ch_names, got {name!r}.")
        if name not in self._fits:
            try:
                channel_index(name, list(self._fits))
            except ValueError as error:
                raise KeyError(str(error)) from None
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def change_points(self) -> dict[str, np.ndarray]:
        """The times of each channel's changes, in seconds."""
        return self._each(lambda fit: fit.change_points)

    @property
    def change_point_intervals(self) -> dict[str, np.ndarray]:
        """A 95% credible interval for each of those, of shape (n_changes, 2)."""
        return self._each(lambda fit: fit.change_point_intervals)

    @property
    def n_segments_probability(self) -> dict[str, dict[int, float]]:
        """Each channel's posterior probability of each number of segments."""
        return self._each(lambda fit: fit.n_segments_probability)

    def get_change_probability(
        self, times: ArrayLike | None = None, *, picks: Picks = None
    ) -> np.ndarray:
        """Get each channel's posterior probability of a change at each time.

        Parameters
        ----------
        times : array-like | None
            As for :meth:`UnivariatePosterior.get_change_probability`.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        probability : ndarray, shape (n_channels, n_times)
            The probability of at least one change in each bin; NaN if none of it was fitted.
        """
        fits = list(self.values())
        return np.array([fits[pick].get_change_probability(times) for pick in self._picks(picks)])

    def get_peaks(self, time: float, *, picks: Picks = None, **options: Any) -> pd.DataFrame:
        """Find every channel's peaks at one time.

        Parameters
        ----------
        time : float
            A fitted time, in seconds.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.
        **options
            As for :meth:`UnivariatePosterior.get_peaks`.

        Returns
        -------
        peaks : pandas.DataFrame
            That method's tables one below another, with a ``channel`` column.
        """
        return self._stack(lambda fit: fit.get_peaks(time, **options), picks)

    def track_peak(
        self, fmin: float, fmax: float, *, picks: Picks = None, **options: Any
    ) -> pd.DataFrame:
        """Follow every channel's most prominent peak in a band over time.

        Parameters
        ----------
        fmin, fmax : float
            The band in Hz.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.
        **options
            As for :meth:`UnivariatePosterior.track_peak`.

        Returns
        -------
        track : pandas.DataFrame
            That method's tables one below another, with a ``channel`` column.
        """
        return self._stack(lambda fit: fit.track_peak(fmin, fmax, **options), picks)

    def get_segments(
        self, *, bands: Mapping[str, Band] | None = None, level: float = 0.95, picks: Picks = None
    ) -> pd.DataFrame:
        """List every channel's segments.

        Parameters
        ----------
        bands : dict | None
            As for :meth:`UnivariatePosterior.get_segments`.
        level : float
            The probability of the onsets' credible intervals.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        segments : pandas.DataFrame
            The tables of :meth:`UnivariatePosterior.get_segments`, with a ``channel`` column.
        """
        return self._stack(lambda fit: fit.get_segments(bands=bands, level=level), picks)

    def get_diagnostics(self, *, picks: Picks = None) -> Diagnostics:
        """Check the fit, as :doc:`/diagnostics` explains.

        Parameters
        ----------
        picks : str | int | list | None
            The channels, for the entries that each channel has of its own. None is all.

        Returns
        -------
        diagnostics : dict
            ``"problems"`` lists what the fit warned of, and is empty for a sound one.
            ``"convergence"`` is a table of R-hat and effective size for the ``"traces"``.
            Their names start with the channel's, as in ``"Oz: log_likelihood"``. ``"partition"``,
            ``"n_basis"`` and ``"n_lags"`` are dicts by channel.
        """
        traces = {
            f"{channel}: {name}": trace.copy()
            for channel, own in self._each(lambda fit: fit._traces, picks).items()
            for name, trace in own.items()
        }
        return {
            "problems": self._problems(),
            "convergence": ConvergenceTable(summarize_traces(traces)),
            "traces": traces,
            "partition": self._each(lambda fit: fit._segmentation.diagnostics.copy(), picks),
            "n_basis": self._each(lambda fit: fit.n_basis, picks),
            "n_lags": self._each(lambda fit: fit._draws.basis.whitening.order, picks),
        }

    def annotate(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Add every channel's segments to ``raw.annotations``, in place, tied to that channel.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording that was fitted.

        Returns
        -------
        raw : mne.io.Raw
            The same object.
        """
        for fit in self.values():
            fit._check_holds_channel(raw)
        for fit in self.values():
            fit.annotate(raw)
        return raw

    plot_changes = as_method(plot_changes)

    @property
    def _model(self) -> str:
        return "univariate"

    def _describe_partition(self) -> str:
        counts = [len(cuts) + 1 for cuts in self.change_points.values()]
        fewest = "" if min(counts) == max(counts) else f"{min(counts)} to "
        return f"{fewest}{count(max(counts), 'segment')} each"

    def _problems(self) -> list[str]:
        chains = [fit._chain for fit in self.values()]
        return channel_problems(chains, self._settings["max_segments"])

    def _each(
        self, get: Callable[[UnivariatePosterior], Value], picks: Picks = None
    ) -> dict[str, Value]:
        names = self.ch_names
        return {names[pick]: get(self._fits[names[pick]]) for pick in self._picks(picks)}

    def _stack(
        self, table: Callable[[UnivariatePosterior], pd.DataFrame], picks: Picks
    ) -> pd.DataFrame:
        import pandas as pd

        tables = self._each(table, picks)
        return pd.concat(tables, names=["channel"]).reset_index("channel").reset_index(drop=True)

    def _to_state(self) -> State:
        channels = {index: fit._own_state() for index, fit in enumerate(self.values())}
        return {"source": self._source.to_state(), "channels": channels}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        source = Source.from_state(state["source"])
        fits = [
            UnivariatePosterior._from_state(state["channels"][index], source.of_channels([index]))
            for index in range(source.info["nchan"])
        ]
        return cls(source, fits)
