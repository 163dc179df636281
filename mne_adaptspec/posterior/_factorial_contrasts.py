"""The methods of a factorial fit that compare levels."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import warn

from .._parallel import task_rng
from ..factorial._contrast import compare
from ..factorial._draws import FactorialDraws
from ._batches import draw_quantile
from ._checks import check_band, check_fraction, check_quantile
from ._contrast import Contrast
from ._grids import band_grid, frequency_grid

if TYPE_CHECKING:
    from ..recording._source import Source


def summarize(values: np.ndarray, quantile: float | None) -> np.ndarray:
    """Give the mean or a quantile over the first axis, which is that of the draws."""
    return values.mean(axis=0) if quantile is None else draw_quantile(values, quantile)


class LevelContrasts:
    """Differences between levels, and interactions."""

    _source: "Source"
    _draws: FactorialDraws
    _settings: dict[str, Any]

    def get_contrast(
        self,
        factor: str,
        first: Any,
        second: Any,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        level: float = 0.95,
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

        Returns
        -------
        contrast : Contrast
            The difference in mean log power in each channel, in dB, with its interval and its map.
        """
        grid, level = self._draws.grid, check_fraction(level, "level", 0.95)
        band = check_band(fmin, fmax, grid.fmin, grid.fmax)
        freqs, weights = band_grid([band], grid.fmin, grid.fmax)
        draws = np.hstack(list(self._differences(factor, first, second, freqs, True, weights)))
        # Counted, because with few subjects the tails are far heavier than the spread suggests.
        tails = 1 - np.abs(np.sign(draws).sum(axis=0)) / (len(draws) + 1)
        return Contrast(self._source.info, "power", band, level, draws.mean(axis=0), draws, tails)

    def get_contrast_psd(
        self,
        factor: str,
        first: Any,
        second: Any,
        freqs: Any = None,
        *,
        dB: bool = True,
        quantile: float | None = None,
    ) -> np.ndarray:
        """Compare two levels at each frequency, as :meth:`get_contrast` does for a band.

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
        quantile : float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.

        Returns
        -------
        difference : array, shape ([n_channels,] n_freqs)
            The difference.
        """
        quantile = check_quantile(quantile)
        differences = self._differences(factor, first, second, self._freqs(freqs), dB)
        return self._drop_channel(np.array([summarize(one, quantile) for one in differences]))

    def get_interaction(
        self, cell: Mapping[str, Any], freqs: Any = None, *, quantile: float | None = None
    ) -> np.ndarray:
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
        quantile : float | None
            A posterior quantile, such as 0.025. None gives the posterior mean.

        Returns
        -------
        psd : array, shape ([n_channels,] n_freqs)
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
        inside: Any = design.indicators()[:, components].all(axis=1)
        if not inside.any():
            raise ValueError(f"The cell {dict(cell)} is empty: no series has all those levels.")
        result = np.empty((len(draws.mass), len(freqs)))
        for channel, row in enumerate(result):
            least, least_inside = np.full((2, draws.mass.shape[1], len(freqs)), np.nan)
            for unit, own in enumerate(
                draws.sample(channel, design.members[:, -1:].tolist(), freqs)
            ):
                least = np.fmin(least, own)
                if inside[unit]:
                    least_inside = np.fmin(least_inside, own)
            row[:] = summarize(least_inside - least, quantile)
        return self._drop_channel(result)

    def _differences(
        self,
        factor: str,
        first: Any,
        second: Any,
        freqs: np.ndarray,
        dB: bool,
        weights: np.ndarray | None = None,
        channels: list[int] | None = None,
    ) -> Iterator[np.ndarray]:
        """Yield each channel's (draw, freq) differences, or those of bands given by ``weights``."""
        draws, design = self._draws, self._draws.design
        pair = design.component(factor, first), design.component(factor, second)
        if pair[0] == pair[1]:
            raise ValueError(f"A contrast needs two different levels, but both are {first!r}.")
        channels = list(range(len(draws.mass))) if channels is None else channels
        everyone = np.ones(len(design.codes), bool)
        patterns = {mask.tobytes(): mask for mask in [everyone, *draws.fitted[channels]]}
        comparisons = {key: compare(design, *pair, mask) for key, mask in patterns.items()}
        full = comparisons[everyone.tobytes()]
        assert full is not None  # or the factors would be confounded
        if not full.degrees_of_freedom:
            warn(
                f"There are too few series or subjects in {first!r} and {second!r} to see how "
                "they vary. The interval is for these particular ones, and not for a population."
            )
        for channel in channels:
            values = np.array(
                [
                    v if weights is None else v @ weights.T
                    for v in draws.sample_units(channel, freqs)
                ]
            )
            comparison = comparisons[draws.fitted[channel].tobytes()]
            if comparison is None or (
                full.degrees_of_freedom and not comparison.degrees_of_freedom
            ):
                comparison, values = full, values * np.nan  # flat in too many subjects
            rng = task_rng(self._settings["seed"], channel)
            yield comparison.sample(10 * np.log10(values) if dB else values, rng)

    def _freqs(self, freqs: Any) -> np.ndarray:
        grid = self._draws.grid
        return frequency_grid(freqs, grid.fmin, grid.fmax)

    def _drop_channel(self, values: np.ndarray, axis: int = 0) -> np.ndarray:
        return values.squeeze(axis) if self._source.kind == "array" else values
