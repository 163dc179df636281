"""Power from channels that were each fitted alone, under partitions of their own."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._core._types import Band, Quantile
from ..models.univariate._draws import LogSpectra
from ..partition._segmentation import Segmentation
from ._grids import locate
from ._quantiles import leading
from ._spectra import Spectra


class ChannelSpectra(Spectra):
    """The posterior of the single-channel model. All channels have the same spans."""

    def __init__(
        self, band: Band, segmentations: Sequence[Segmentation], draws: Sequence[LogSpectra]
    ) -> None:
        self.band, self.n_channels = band, len(draws)
        self._segmentations, self._draws = segmentations, draws
        first = segmentations[0]
        self.segmentation = first if len(draws) == 1 else Segmentation.from_draws(first.spans, [[]])

    @property
    def n_draws(self) -> int:
        """The most that any channel has; the draws of the others are repeated to match."""
        return max(len(draws.counts) for draws in self._draws)

    @property
    def n_independent(self) -> int:
        return max(2, min(len(draws.counts) for draws in self._draws) // 10)

    def partitions(self, picks: np.ndarray) -> list[Segmentation]:
        return [self._segmentations[pick] for pick in picks]

    def power(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        quantile: Quantile = None,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        rows = np.arange(self.n_channels) if picks is None else picks
        inside, fitted = locate(times, self.segmentation)
        shape = len(rows), len(freqs if weights is None else weights), len(times)
        power = np.empty((*leading(quantile), *shape))
        for place, row in enumerate(rows.tolist()):
            power[..., place, :, :] = self._draws[row].power(freqs, inside, quantile, weights)
        power[..., ~fitted] = np.nan
        return power

    def window_power(
        self, window: Band, freqs: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        grids = self._window_grids(window, range(self.n_channels))
        means = [
            draws.power(freqs, times, None, weights) @ shares for draws, times, shares in grids
        ]
        return np.column_stack(means)

    def window_draws(
        self,
        window: Band,
        freqs: np.ndarray,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        found, n_draws = [], self.n_draws
        rows = range(self.n_channels) if picks is None else picks
        for draws, times, shares in self._window_grids(window, rows):
            estimate = draws.power(freqs, times, None, weights) @ shares
            own = draws.average(freqs, times, shares, weights)
            found.append(np.vstack([estimate, own[np.arange(n_draws) * len(own) // n_draws]]))
        return np.stack(found, axis=-1)

    def time_draws(
        self,
        times: np.ndarray,
        freqs: np.ndarray,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        found, inside = [], locate(times, self.segmentation)[0]
        for pick in range(self.n_channels) if picks is None else picks:
            draws = self._draws[pick]
            repeated = np.arange(self.n_draws) * len(draws.counts) // self.n_draws
            used, index = np.unique(draws.rows(inside)[repeated], return_inverse=True)
            logs = np.vstack([draws.mean_coefficients(inside), draws.coefficients[used]])
            density = np.exp(draws.evaluate(freqs, logs))
            rows = np.vstack([np.arange(len(times)), len(times) + index.reshape(-1, len(times))])
            found.append((density if weights is None else density @ weights.T)[rows])
        return np.stack(found, axis=-1)

    def _window_grids(
        self, window: Band, picks: Iterable[int]
    ) -> Iterator[tuple[LogSpectra, np.ndarray, np.ndarray]]:
        """Yield each channel's draws, with times and weights that heed its own cuts."""
        for pick in picks:
            alone = ChannelSpectra(self.band, [self._segmentations[pick]], [self._draws[pick]])
            times, shares = alone.window_times(window)
            yield self._draws[pick], locate(times, self.segmentation)[0], shares
