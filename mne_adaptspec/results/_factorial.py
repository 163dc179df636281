"""The result of a factorial fit."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Self

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_band, check_quantile
from .._core._memory import check_memory
from .._core._text import count
from .._core._types import Picks, Quantile, State
from ..measures._convergence import summarize_traces
from ..measures._diagnostics import ConvergenceTable, Diagnostics
from ..measures._factorial import identified_traces, unit_convergence
from ..measures._grids import band_grid
from ..measures._quantiles import leading, summarize
from ..models.factorial._design import Level
from ..models.factorial._draws import FactorialDraws
from ..models.factorial._identification import find_unidentified, shared_share
from ..recording._source import Source
from ..viz._factorial import plot_components, plot_contrast
from ..viz._levels import plot_level_band_power, plot_level_psd, plot_level_topomaps
from ._factorial_contrasts import LevelContrasts
from ._methods import as_method
from ._problems import factorial_problems
from ._quantiles import per_quantile
from ._tfr import make_spectrum

if TYPE_CHECKING:
    from mne.time_frequency import EpochsSpectrum


_CHECKED_SHARES = (0.05, 0.2, 0.4, 0.65, 0.95)  # of the band; closer where spectra are steepest


class FactorialPosterior(LevelContrasts):
    """The posterior of a factorial decomposition of spectra.

    Get one from :func:`fit_factorial`, :func:`fit_factorial_array` or :func:`read_adaptspec`.

    Notes
    -----
    Densities are one-sided, in unit²/Hz. The results of :func:`fit_factorial_array` have no axis of
    channels, unless ``picks`` is given. Where a channel was flat in all of a subject's epochs, that
    spectrum is NaN. Series are taken to be stationary, so there are no times and no segments.
    """

    _KIND = "factorial"

    def __init__(self, source: Source, draws: FactorialDraws, settings: State) -> None:
        super().__init__(source, (draws.grid.fmin, draws.grid.fmax), settings)
        self._draws = draws

    @property
    def levels(self) -> dict[str, list[Level]]:
        """The levels of each factor."""
        return {factor: list(levels) for factor, levels in self._draws.design.levels.items()}

    def get_psd(
        self, freqs: ArrayLike | None = None, *, quantile: Quantile = None, picks: Picks = None
    ) -> np.ndarray | list[np.ndarray]:
        """Give the spectrum of each series: its levels' components plus its own.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        psd : array, shape (n_series, [n_channels,] n_freqs) | list
            The density. It is the same for all of a subject's series in one cell.
        """
        psd = self._by_series(self._draws.design.members, self._freqs(freqs), quantile, picks)
        return per_quantile(quantile, psd, lambda one: self._shaped(one, picks, 1))

    def get_spectrum(
        self, *, freqs: ArrayLike | None = None, quantile: Quantile = None, picks: Picks = None
    ) -> EpochsSpectrum | list[EpochsSpectrum]:
        """Give the spectrum of each series as an MNE object, with the epochs' events.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        spectrum : mne.time_frequency.EpochsSpectrum | list
            The densities of :meth:`get_psd`. Its ``metadata`` has a column for each factor.
        """
        import pandas as pd

        source, freqs = self._source_of(picks), self._freqs(freqs)
        psd = self._by_series(self._draws.design.members, freqs, quantile, picks)

        def contain(one: np.ndarray) -> EpochsSpectrum:
            events, event_id = copy.copy(source.events), copy.copy(source.event_id)
            if events is None:
                events, event_id = np.outer(np.arange(len(one)), [1, 0, 0]) + [0, 0, 1], {"1": 1}
            kind = mne.time_frequency.EpochsSpectrumArray
            spectrum = make_spectrum(kind, one, source.info, freqs, events, event_id)
            # Of an array, MNE would make a table without the epochs, and fail.
            spectrum.__setstate__(spectrum.__getstate__() | {"inst_type_str": "Epochs"})
            spectrum.metadata = pd.DataFrame(self._draws.design.columns())
            return spectrum

        return per_quantile(quantile, psd, contain)

    def get_band_power(
        self, fmin: float, fmax: float, *, quantile: Quantile = None, picks: Picks = None
    ) -> np.ndarray | list[np.ndarray]:
        """Give the density of each series integrated over a band.

        Parameters
        ----------
        fmin, fmax : float
            The band, in Hz.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        power : ndarray, shape (n_series, [n_channels]) | list
            The power, in unit².
        """
        freqs, weights = band_grid([check_band(fmin, fmax, *self._band)], *self._band)
        power = self._by_series(self._draws.design.members, freqs, quantile, picks, weights)
        return per_quantile(quantile, power, lambda one: self._shaped(one[..., 0], picks, 1))

    def get_component(
        self,
        factor: str,
        level: Level,
        freqs: ArrayLike | None = None,
        *,
        quantile: Quantile = None,
        picks: Picks = None,
    ) -> np.ndarray | list[np.ndarray]:
        """Give the part of the spectrum that all the series of a level share.

        Parameters
        ----------
        factor : str
            The factor, or ``"baseline"``.
        level : str | int | None
            One of its :attr:`levels`; None for the baseline.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        psd : array, shape ([n_channels,] n_freqs) | list
            The density.
        """
        sums = [[self._draws.design.component(factor, level)]]
        psd = self._evaluate(sums, self._freqs(freqs), quantile, picks)
        return per_quantile(quantile, psd, lambda one: self._shaped(one[0], picks))

    def get_component_spectrum(
        self,
        factor: str,
        level: Level,
        *,
        freqs: ArrayLike | None = None,
        quantile: Quantile = None,
        picks: Picks = None,
    ) -> mne.time_frequency.Spectrum | list[mne.time_frequency.Spectrum]:
        """Give a level's component as an MNE object, which can plot topomaps.

        Parameters
        ----------
        factor : str
            The factor, or ``"baseline"``.
        level : str | int | None
            One of its :attr:`levels`; None for the baseline.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        spectrum : mne.time_frequency.Spectrum | list
            The density in each channel.
        """
        info, freqs = self._source_of(picks).info, self._freqs(freqs)
        sums = [[self._draws.design.component(factor, level)]]
        psd, kind = self._evaluate(sums, freqs, quantile, picks), mne.time_frequency.SpectrumArray
        return per_quantile(quantile, psd, lambda one: make_spectrum(kind, one[0], info, freqs))

    def get_own_components(
        self, freqs: ArrayLike | None = None, *, quantile: Quantile = None, picks: Picks = None
    ) -> np.ndarray | list[np.ndarray]:
        """Give the part of each series' spectrum that its levels do not explain.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        psd : array, shape (n_series, [n_channels,] n_freqs) | list
            The density. It is the same for all of a subject's series in one cell.
        """
        own = self._draws.design.members[:, -1:]
        psd = self._by_series(own, self._freqs(freqs), quantile, picks)
        return per_quantile(quantile, psd, lambda one: self._shaped(one, picks, 1))

    def get_diagnostics(
        self, freqs: ArrayLike | None = None, *, picks: Picks = None
    ) -> Diagnostics:
        """Check the fit, as :doc:`/diagnostics` explains.

        Parameters
        ----------
        freqs : array-like | None
            The frequencies at which each series' spectrum is checked. None is five across the band.
        picks : str | int | list | None
            The channels, for the entries that each channel has of its own. None is all.

        Returns
        -------
        diagnostics : dict
            ``"problems"`` lists what the fit warned of, and is empty for a sound one.
            ``"convergence"`` is a table of R-hat and effective size for the ``"traces"``.
            With several channels, their names start with the channel's. ``"series_rhat"`` and
            ``"series_ess"`` are the worst of each over ``freqs``, and ``"shared_share"`` is the
            part of a spectrum that is in shared components; these have shape ``(n_series,
            [n_channels])``. ``"unidentified"`` is a dict from ``(factor, level)`` to the reason,
            and ``"acceptance"`` has the rate of each move.
        """
        draws, channels, names = self._draws, self._picks(picks), self.ch_names
        freqs = self._freqs(
            np.quantile(draws.grid.freqs, _CHECKED_SHARES) if freqs is None else freqs
        )
        traces = {
            name if len(names) == 1 else f"{names[channel]}: {name}": trace
            for channel in channels
            for name, trace in identified_traces(draws, channel).items()
        }
        rhat, ess = np.stack([unit_convergence(draws, each, freqs) for each in channels], axis=-1)
        units, unidentified = draws.design.units, find_unidentified(draws)
        return {
            "problems": self._problems(),
            "convergence": ConvergenceTable(summarize_traces(traces)),
            "traces": traces,
            "unidentified": {draws.design.shared[c]: why for c, why in unidentified.items()},
            "series_rhat": self._shaped(rhat[units], picks, 1),
            "series_ess": self._shaped(ess[units], picks, 1),
            "shared_share": self._shaped(shared_share(draws)[channels].T[units], picks, 1),
            "acceptance": dict(self._settings["acceptance"]),
        }

    plot_psd = as_method(plot_level_psd)
    plot_band_power = as_method(plot_level_band_power)
    plot_power_topomaps = as_method(plot_level_topomaps)
    plot_components = as_method(plot_components)
    plot_contrast = as_method(plot_contrast)

    @property
    def _is_one_series(self) -> bool:
        return self._source.kind == "array"

    def _problems(self) -> list[str]:
        return factorial_problems(self._draws, self.ch_names)

    def _describe(self) -> dict[str, str]:
        design = self._draws.design
        n_series, n_subjects = len(design.units), int(design.subjects.max()) + 1
        factors = [f"{name} ({count(len(one), 'level')})" for name, one in self.levels.items()]
        return {
            "Factors": " + ".join(factors),
            "Series": f"{n_series} series"
            + f" from {count(n_subjects, 'subject')}" * (n_subjects < n_series),
            **super()._describe(),
        }

    def _by_series(
        self,
        members: np.ndarray,
        freqs: np.ndarray,
        quantile: Quantile,
        picks: Picks,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        units, head = self._draws.design.units, leading(check_quantile(quantile))
        shape = len(units), len(self._picks(picks)), len(freqs if weights is None else weights)
        check_memory((*head, *shape), float, "The spectra", "Ask for fewer frequencies or picks.")
        by_unit = self._evaluate(members.tolist(), freqs, quantile, picks, weights)
        return by_unit.take(units, axis=-3)

    def _evaluate(
        self,
        sums: list[list[int]],
        freqs: np.ndarray,
        quantile: Quantile,
        picks: Picks,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        """Summarise each sum of components, as ([quantile,] sum, channel, freq or band)."""
        quantile, channels = check_quantile(quantile), self._picks(picks)
        shape = len(sums), len(channels), len(freqs if weights is None else weights)
        result = np.empty((*leading(quantile), *shape))
        for column, channel in enumerate(channels):
            for row, values in enumerate(self._draws.sample(channel, sums, freqs)):
                values = values if weights is None else values @ weights.T
                result[..., row, column, :] = summarize(values, quantile)
        return result

    def _to_state(self) -> State:
        source, draws = self._source.to_state(), self._draws.to_state()
        return {"source": source, "draws": draws, "settings": self._settings}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        draws = FactorialDraws.from_state(state["draws"])
        return cls(Source.from_state(state["source"]), draws, state["settings"])
