"""The result of a factorial fit."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from ..factorial._draws import FactorialDraws
from ..recording._source import Source
from ..viz._factorial_mixin import FactorialPlots
from ._checks import check_memory, check_quantile
from ._display import count, html_table
from ._factorial_checks import diagnose, warn_if_unreliable
from ._factorial_contrasts import LevelContrasts, summarize
from ._files import write_fit


class FactorialPosterior(LevelContrasts, FactorialPlots):
    """The posterior of a factorial decomposition of spectra.

    Get one from :func:`fit_factorial`, :func:`fit_factorial_array` or :func:`read_adaptspec`.

    Notes
    -----
    Densities are one-sided, in unit²/Hz. The results of :func:`fit_factorial_array` have no channel
    axis. Where a channel was flat in all of a subject's epochs, that spectrum is NaN.
    """

    def __init__(self, source: Source, draws: FactorialDraws, settings: dict[str, Any]) -> None:
        self._source, self._draws, self._settings = source, draws, settings

    @property
    def info(self) -> mne.Info:
        """The measurement info of the fitted channels."""
        return self._source.info

    @property
    def ch_names(self) -> list[str]:
        """The names of the fitted channels."""
        return list(self.info["ch_names"])

    @property
    def fmin(self) -> float:
        """The lower edge of the fitted band, in Hz."""
        return self._draws.grid.fmin

    @property
    def fmax(self) -> float:
        """The upper edge of the fitted band, in Hz."""
        return self._draws.grid.fmax

    @property
    def freqs(self) -> np.ndarray:
        """The frequencies at which results are given by default, in Hz."""
        return self._freqs(None)

    @property
    def levels(self) -> dict[str, list[Any]]:
        """The levels of each factor."""
        return {factor: list(levels) for factor, levels in self._draws.design.levels.items()}

    def get_component(
        self, factor: str, level: Any, freqs: Any = None, *, quantile: float | None = None
    ) -> np.ndarray:
        """Give the part of the spectrum that all the series of a level share.

        Parameters
        ----------
        factor : str
            The factor, or ``"baseline"``.
        level : str | int | None
            One of its :attr:`levels`; None for the baseline.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        quantile : float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.

        Returns
        -------
        psd : array, shape ([n_channels,] n_freqs)
            The density.
        """
        sums = [[self._draws.design.component(factor, level)]]
        return self._drop_channel(self._evaluate(sums, freqs, quantile)[0])

    def get_component_spectrum(
        self, factor: str, level: Any, *, freqs: Any = None, quantile: float | None = None
    ) -> mne.time_frequency.Spectrum:
        """Give a level's component as an MNE object, which can plot topomaps.

        Parameters
        ----------
        factor : str
            The factor, or ``"baseline"``.
        level : str | int | None
            One of its :attr:`levels`; None for the baseline.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        quantile : float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.

        Returns
        -------
        spectrum : mne.time_frequency.Spectrum
            The density in each channel.
        """
        psd = np.atleast_2d(self.get_component(factor, level, freqs, quantile=quantile))
        return mne.time_frequency.SpectrumArray(psd, self.info.copy(), self._freqs(freqs))

    def get_own_components(self, freqs: Any = None, *, quantile: float | None = None) -> np.ndarray:
        """Give the part of each series' spectrum that its levels do not explain.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        quantile : float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.

        Returns
        -------
        psd : array, shape (n_series, [n_channels,] n_freqs)
            The density. It is the same for all of a subject's series in one cell.
        """
        return self._by_series(self._draws.design.members[:, -1:], freqs, quantile)

    def get_psd(self, freqs: Any = None, *, quantile: float | None = None) -> np.ndarray:
        """Give the spectrum of each series: its levels' components plus its own.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        quantile : float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.

        Returns
        -------
        psd : array, shape (n_series, [n_channels,] n_freqs)
            The density. It is the same for all of a subject's series in one cell.
        """
        return self._by_series(self._draws.design.members, freqs, quantile)

    def get_diagnostics(self, freqs: Any = None) -> dict[str, Any]:
        """Give the sampler's diagnostics, and say which components are not identified.

        Parameters
        ----------
        freqs : array-like | None
            The frequencies at which each series' spectrum is checked. None is five across the band.

        Returns
        -------
        diagnostics : dict
            ``traces``
                Identified quantities over the draws, each ``(chain, draw)``.
            ``convergence``
                Their split R-hat and effective sample size.
            ``series_rhat``, ``series_ess``
                The worst of each over ``freqs``, of shape ``(n_series, [n_channels])``.
            ``shared_share``
                The part of each series' spectrum that is in shared components, of that shape.
            ``unidentified``
                A dict from ``(factor, level)`` to the reason.
            ``acceptance``
                The acceptance rate of each kind of move.
        """
        if freqs is None:
            freqs = np.quantile(self._draws.grid.freqs, [0.05, 0.2, 0.4, 0.65, 0.95])
        found = diagnose(self._draws, self.ch_names, self._freqs(freqs))
        for name in ("series_rhat", "series_ess", "shared_share"):
            found[name] = self._drop_channel(found[name], axis=1)
        return found | {"acceptance": dict(self._settings["acceptance"])}

    def save(self, fname: Any, *, overwrite: bool = False) -> None:
        """Write the fit, for :func:`read_adaptspec`.

        Parameters
        ----------
        fname : path-like
            A name that ends in ``.h5``.
        overwrite : bool
            Whether to replace a file of that name.
        """
        state = {
            "source": self._source.to_state(),
            "draws": self._draws.to_state(),
            "settings": self._settings,
        }
        write_fit(fname, "factorial", state, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"<FactorialPosterior | {', '.join(self._summary().values())}>"

    def _repr_html_(self) -> str:
        return html_table("FactorialPosterior", self._summary())

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> "FactorialPosterior":
        source, draws = (
            Source.from_state(state["source"]),
            FactorialDraws.from_state(state["draws"]),
        )
        return cls(source, draws, dict(state["settings"]))

    def _warn_if_unreliable(self) -> None:
        warn_if_unreliable(self._draws, self.ch_names)

    def _summary(self) -> dict[str, str]:
        design = self._draws.design
        n_series, n_subjects = len(design.units), int(design.subjects.max()) + 1
        factors = [f"{name} ({count(len(one), 'level')})" for name, one in self.levels.items()]
        return {
            "Factors": " + ".join(factors),
            "Series": f"{n_series} series"
            + f" from {count(n_subjects, 'subject')}" * (n_subjects < n_series),
            "Channels": count(len(self.ch_names), "channel"),
            "Band": f"{self.fmin:g} to {self.fmax:g} Hz",
        }

    def _by_series(self, members: np.ndarray, freqs: Any, quantile: Any) -> np.ndarray:
        units, freqs = self._draws.design.units, self._freqs(freqs)
        shape = len(units), len(self.ch_names), len(freqs)
        check_memory(shape, float, "The spectra", "Ask for fewer frequencies.")
        return self._drop_channel(self._evaluate(members.tolist(), freqs, quantile)[units], axis=1)

    def _evaluate(self, sums: list[list[int]], freqs: Any, quantile: Any) -> np.ndarray:
        """Summarise each sum of components, as (sum, channel, freq)."""
        freqs, quantile = self._freqs(freqs), check_quantile(quantile)
        result = np.empty((len(sums), len(self.ch_names), len(freqs)))
        for channel in range(len(self.ch_names)):
            for index, values in enumerate(self._draws.sample(channel, sums, freqs)):
                result[index, channel] = summarize(values, quantile)
        return result
