"""The power of each channel over frequency and time, whichever model it was drawn from.

A ``window`` is a start and an end in seconds, which are equal for a single time. ``weights``
(band, freq) replace the frequencies by weighted sums of them. ``picks`` of None is all channels.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from .._core._arguments import check_band
from .._core._types import Band, Limits, Quantile
from ..partition._segmentation import Segmentation
from ._grids import band_grid, window_grid
from ._quantiles import limits

_WINDOW_TIMES = 16  # an average then places an uncertain cut to within a 32nd of the window
_SEGMENT_TIMES = 8  # fewer, since no cut of the best partition lies within


class Spectra(ABC):
    """What results and figures need of a posterior."""

    band: Band
    n_channels: int
    segmentation: Segmentation  # without cuts, if each of several channels has its own
    lines: Sequence[float] = ()  # the frequencies of the sinusoids in the data

    @abstractmethod
    def partitions(self, picks: np.ndarray) -> list[Segmentation]:
        """Give each channel's posterior over partitions, or the one that they all share."""

    @abstractmethod
    def power(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        quantile: Quantile = None,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give the estimate or quantiles ([quantile,] channel, freq, time); NaN if not fitted."""

    @abstractmethod
    def window_power(
        self, window: Band, freqs: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Give the point estimate (freq, channel), averaged over the fitted part of a window."""

    @abstractmethod
    def window_draws(
        self,
        window: Band,
        freqs: np.ndarray,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give that average (1 + draw, freq, channel): of the estimate, then of each draw."""

    @abstractmethod
    def time_draws(
        self,
        times: np.ndarray,
        freqs: np.ndarray,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give the same (1 + draw, time, freq, channel) at times that were fitted."""

    @property
    @abstractmethod
    def n_draws(self) -> int:
        """The number of draws."""

    @property
    @abstractmethod
    def n_independent(self) -> int:
        """About how many independent draws they are worth."""

    @property
    def steps(self) -> np.ndarray:
        """The times, besides change points, at which the estimate steps."""
        return np.empty(0)

    def change_points(self, channel: int) -> np.ndarray:
        """Give the cuts of a channel's best partition."""
        return self.partitions(np.array([channel]))[0].change_points

    def band_grid(self, bands: Sequence[Limits]) -> tuple[np.ndarray, np.ndarray]:
        """Check the bands; give frequencies, and the weights that integrate over each."""
        checked = [check_band(low, high, *self.band) for low, high in bands]
        return band_grid(checked, *self.band, self.lines)

    def band_course(
        self, band: Band, times: np.ndarray, picks: np.ndarray, level: float
    ) -> np.ndarray:
        """Give a band's power as (channel, estimate | lower | upper, time)."""
        freqs, weights = self.band_grid([band])
        ends = self.power(freqs, times, limits(level), weights, picks)
        return np.hstack([self.power(freqs, times, None, weights, picks), *ends])

    def segment_power(self, bands: Sequence[Limits]) -> np.ndarray:
        """Give the mean power (channel, band, segment) in each segment of the best partition."""
        freqs, weights = self.band_grid(bands)
        segments = self.segmentation.segments()
        grids = [window_grid(segment[None], _SEGMENT_TIMES, self.steps) for segment in segments]
        times, shares = map(np.concatenate, zip(*grids, strict=True))
        firsts = np.cumsum([0, *(len(own) for own, _ in grids[:-1])])
        durations = shares * np.repeat(np.diff(segments)[:, 0], [len(own) for own, _ in grids])
        power = self.part_power(freqs, weights, times, durations)
        return np.add.reduceat(power * shares, firsts, axis=-1)

    def part_power(
        self, freqs: np.ndarray, weights: np.ndarray, times: np.ndarray, durations: np.ndarray
    ) -> np.ndarray:
        """Give the mean power (channel, band, time) over short parts that hold no cut."""
        return self.power(freqs, times, None, weights)

    def window_times(self, window: Band) -> tuple[np.ndarray, np.ndarray]:
        """Give fitted times in a window, and the weights that average over them."""
        if window[0] == window[1]:
            return np.array(window[:1]), np.ones(1)
        return window_grid(fitted_pieces(self.segmentation, window), _WINDOW_TIMES, self.steps)


def fitted_pieces(segmentation: Segmentation, window: Band) -> np.ndarray:
    """Give the parts (piece, 2) of the best partition's segments that lie in a window."""
    pieces = np.clip(segmentation.segments(), *window)
    return pieces[pieces[:, 1] - pieces[:, 0] > 1e-7]
