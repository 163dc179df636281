"""Tell apart sinusoids that share one peak of a periodogram, by fitting them together."""

import numpy as np
from scipy import fft, optimize

from ._regression import waves

_MOST_ADDED = 4  # sinusoids, to the peaks that show; with more, any rhythm would pass for lines
_TRIED = 4  # frequencies in a bin, from the best of which a new sinusoid starts


class Cluster:
    """A run of bins of Hann-tapered windows, as the products of their real and imaginary parts.

    Frequencies are in bins. A sinusoid has its own size and phase in every window and channel.
    ``counts`` marks the bins in which nothing may be left.
    """

    def __init__(
        self, bins: np.ndarray, counts: np.ndarray, length: int, products: np.ndarray
    ) -> None:
        self._bins, self._counts, self._length = bins, counts, length
        sizes, axes = np.linalg.eigh(products)
        self._data = axes * np.sqrt(np.maximum(sizes, 0))

    def left(self, lines: list[float]) -> float:
        """Give the largest power that a bin has without the ``lines``."""
        power = np.square(self._residuals(lines)).sum(axis=1)
        return float(power.reshape(2, -1).sum(axis=0)[self._counts].max(initial=0))

    def resolve(self, lines: list[float], floor: float) -> list[float]:
        """Move the ``lines``, and add others, until no bin has more power than ``floor``."""
        if self.left(lines) <= floor:
            return lines
        lines = self._moved(lines)
        grid = np.arange(self._bins[0], self._bins[-1], 1 / _TRIED)
        for _ in range(_MOST_ADDED):
            if self.left(lines) <= floor:
                break
            costs = [np.square(self._residuals([*lines, line])).sum() for line in grid]
            lines = self._moved([*lines, grid[np.argmin(costs)]])
        return lines

    def _moved(self, lines: list[float]) -> list[float]:
        def residuals(moves: np.ndarray) -> np.ndarray:
            return self._residuals((lines + moves).tolist()).ravel()

        limits = self._bins[0] - 1 - np.array(lines), self._bins[-1] + 1 - np.array(lines)
        start = np.zeros(len(lines))
        moves = optimize.least_squares(residuals, start, bounds=limits, max_nfev=40).x
        return (lines + moves).tolist()

    def _residuals(self, lines: list[float]) -> np.ndarray:
        if not lines:
            return self._data
        shapes = parts(hann_spectra(waves(self._length, lines, self._length).T)[:, self._bins]).T
        return self._data - shapes @ np.linalg.lstsq(shapes, self._data, rcond=1e-9)[0]


def hann_spectra(windows: np.ndarray) -> np.ndarray:
    """Give the Fourier coefficients of tapered windows, whatever their offsets."""
    taper = np.hanning(windows.shape[-1] + 1)[:-1]
    return fft.rfft((windows - windows[..., :1]) * taper)


def parts(values: np.ndarray) -> np.ndarray:
    """Put the real parts before the imaginary ones, along the last axis."""
    return np.concatenate([values.real, values.imag], axis=-1)
