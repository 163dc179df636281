"""The methods of a factorial fit that compare levels."""

from collections.abc import Iterator, Mapping

import numpy as np
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from .._core._arguments import check_band, check_fraction, check_quantile
from .._core._types import Picks, Quantile
from ..measures._confined import Pool, average_models, find_pools
from ..measures._factorial import LevelContrast, unit_power
from ..measures._grids import band_grid
from ..measures._quantiles import leading, summarize
from ..models.factorial._design import Level
from ..models.factorial._draws import FactorialDraws
from ._base import Result
from ._contrast import Contrast
from ._quantiles import per_quantile


class LevelContrasts(Result):
    """Differences between levels, and interactions."""

    _draws: FactorialDraws

    def get_contrast(
        self,
        factor: str,
        first: Level,
        second: Level,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        level: float = 0.95,
        picks: Picks = None,
        pool_channels: bool = True,
    ) -> Contrast:
        """Compare the band power of two levels, with the other factors held equal.

        The contrast is between the populations from which the subjects, or else the series, were
        drawn: its uncertainty includes how much they differ from one another. It is identified
        even where the components are not, provided that the priors let the spectra fit the data.

        Parameters
        ----------
        factor : str
            The factor.
        first, second : str | int
            Two of its levels. The contrast is ``first`` minus ``second``.
        fmin, fmax : float | None
            The band in Hz; by default all that was fitted.
        level : float
            The probability of the interval.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.
        pool_channels : bool
            If True, allow that the difference is :ref:`confined to a few channels <confined>`,
            for which the others are then controls. That uses all the fitted channels of a type, if
            they are eight or more, whatever ``picks`` is. If False, each channel stands alone.

        Returns
        -------
        contrast : Contrast
            The difference in mean log power in each channel, in dB, with its interval and its map.
        """
        band, level = check_band(fmin, fmax, *self._band), check_fraction(level, "level", 0.95)
        freqs, weights = band_grid([band], *self._band)
        info = self._source_of(picks).info
        design = self._draws.design
        # One order serves both, so that swapping the levels only changes the sign.
        swapped = design.component(factor, first) > design.component(factor, second)
        which = (factor, second, first) if swapped else (factor, first, second)
        alone = np.hstack(list(self._differences(which, freqs, picks, weights)))
        pools = self._pools(which, freqs, weights[0]) if pool_channels else []
        draws, tails = average_models(alone, self._picks(picks), pools, self._settings["seed"])
        draws = -draws if swapped else draws
        return Contrast(info, "power", band, level, draws.mean(axis=0), draws, tails)

    def get_contrast_psd(
        self,
        factor: str,
        first: Level,
        second: Level,
        freqs: ArrayLike | None = None,
        *,
        dB: bool = True,
        quantile: Quantile = None,
        picks: Picks = None,
    ) -> np.ndarray | list[np.ndarray]:
        """Compare two levels at each frequency, in each channel alone.

        Parameters
        ----------
        factor : str
            The factor.
        first, second : str | int
            Two of its levels. The contrast is ``first`` minus ``second``.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is :attr:`freqs`.
        dB : bool
            If True, compare mean log densities, in decibels. If False, compare mean densities,
            which estimates the difference between the two components.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        difference : array, shape ([n_channels,] n_freqs) | list
            The difference.
        """
        freqs, quantile = self._freqs(freqs), check_quantile(quantile)
        differences = self._differences((factor, first, second), freqs, picks, dB=dB)
        result = np.stack([summarize(one, quantile) for one in differences], axis=-2)
        return per_quantile(quantile, result, lambda one: self._shaped(one, picks))

    def get_interaction(
        self,
        cell: Mapping[str, Level],
        freqs: ArrayLike | None = None,
        *,
        quantile: Quantile = None,
        picks: Picks = None,
    ) -> np.ndarray | list[np.ndarray]:
        """Give the power that a cell's series all have, beyond their levels' components.

        This is the check of Macaro and Prado (2014): in each draw, the least of the own components
        in the cell, minus the least of all own components. It is never negative, so compare it
        with the components and with other cells, not with zero.

        Parameters
        ----------
        cell : dict
            A level for each of two or more factors, such as ``{"state": "Awake", "task": "rest"}``.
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
            The one-sided density, in unit²/Hz.
        """
        draws, design = self._draws, self._draws.design
        freqs, quantile = self._freqs(freqs), check_quantile(quantile)
        if not isinstance(cell, Mapping) or len(cell) < 2:
            raise ValueError(
                f"cell must be a dict with a level for each of two or more factors, got {cell!r}. "
                f"The factors are {list(design.levels)}."
            )
        components = [design.component(*pair) for pair in cell.items()]
        inside = np.asarray(design.indicators()[:, components].all(axis=1))
        if not inside.any():
            raise ValueError(f"The cell {dict(cell)} is empty: no series has all those levels.")
        channels = self._picks(picks)
        result = np.empty((*leading(quantile), len(channels), len(freqs)))
        for row, channel in enumerate(channels):
            least, least_inside = np.full((2, draws.mass.shape[1], len(freqs)), np.nan)
            for unit, own in enumerate(
                draws.sample(channel, design.members[:, -1:].tolist(), freqs)
            ):
                least = np.fmin(least, own)
                if inside[unit]:
                    least_inside = np.fmin(least_inside, own)
            result[..., row, :] = summarize(least_inside - least, quantile)
        return per_quantile(quantile, result, lambda one: self._shaped(one, picks))

    def _pools(
        self, which: tuple[str, Level, Level], freqs: np.ndarray, weights: np.ndarray
    ) -> list[Pool]:
        """Model the band's difference in all channels together."""
        design, info, (factor, first, second) = self._draws.design, self._source.info, which
        pair = design.component(factor, first), design.component(factor, second)
        # Channels were fitted alone, so only the periodograms hold the noise that they share.
        power = 10 * np.log10(self._draws.observed_power(freqs, weights))
        kinds = info.get_channel_types()
        positions = np.array([channel["loc"][:3] for channel in info["chs"]])
        pools = list(find_pools(design, pair, power, kinds, positions))
        for channels, patches in pools:
            if patches.is_likely:
                logger.info(
                    f"With probability {patches.confined:.2f}, the difference is confined to a few "
                    f"{kinds[channels[0]]} channels. The others are then taken to have next to "
                    "none; pool_channels=False leaves each channel to itself."
                )
        return pools

    def _differences(
        self,
        which: tuple[str, Level, Level],
        freqs: np.ndarray,
        picks: Picks,
        weights: np.ndarray | None = None,
        *,
        dB: bool = True,
    ) -> Iterator[np.ndarray]:
        """Yield each channel's (draw, freq) differences, or those of bands given by ``weights``."""
        contrast = LevelContrast(self._draws, *which)
        if not contrast.is_replicated:
            warn(
                f"There are too few series or subjects in {which[1]!r} and {which[2]!r} to see how "
                "they vary. The interval is for these particular ones, and not for a population."
            )
        for channel in self._picks(picks).tolist():
            values = unit_power(self._draws, channel, freqs, weights)
            values = 10 * np.log10(values) if dB else values
            yield contrast.sample(channel, values, self._settings["seed"])
