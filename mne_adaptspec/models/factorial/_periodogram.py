"""Reduce series to what Whittle's likelihood needs: sums and counts of periodogram ordinates."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.signal.windows import tukey

# Fewer bins have no shape; more cost time, and are finer than the prior's bumps.
MIN_FREQS, MAX_FREQS = 4, 256
TAPER = 0.1  # of a series, in the Tukey window's ramps: it tames leakage, and costs 5% of the bins


@dataclass(frozen=True)
class Grid:
    """The fitted band, and the centres of the frequency bins that divide it, in Hz."""

    fmin: float
    fmax: float
    freqs: np.ndarray

    @classmethod
    def for_length(cls, n_times: int, sfreq: float, fmin: float, fmax: float) -> "Grid":
        """Take the Fourier frequencies of the longest series, in runs if they are many."""
        freqs = _ordinates(n_times, sfreq, fmin, fmax)[1]
        if len(freqs) < MIN_FREQS:
            raise ValueError(
                f"Series of {n_times / sfreq:g} s have {len(freqs)} Fourier frequencies from "
                f"{fmin:g} to {fmax:g} Hz, and at least {MIN_FREQS} are needed. Use longer series "
                "or a wider band."
            )
        runs = np.array_split(freqs, min(len(freqs), MAX_FREQS))
        return cls(fmin, fmax, np.array([run.mean() for run in runs]))

    @property
    def edges(self) -> np.ndarray:
        """Give the bins' edges. The outer bins reach to the ends of the band."""
        return np.r_[self.fmin, (self.freqs[1:] + self.freqs[:-1]) / 2, self.fmax]

    def within(self, band: tuple[float, float] | None) -> tuple[np.ndarray, "Grid"]:
        """Give the indices of the bins centred in ``band``, and the grid that they make."""
        low, high = (self.fmin, self.fmax) if band is None else band
        inside = np.flatnonzero(in_band(self.freqs, low, high))
        return inside, Grid(max(low, self.fmin), min(high, self.fmax), self.freqs[inside])


def in_band(freqs: np.ndarray, fmin: float, fmax: float) -> np.ndarray:
    """Tell which frequencies lie in a closed band, forgiving rounding at its ends."""
    return (freqs >= fmin * (1 - 1e-9)) & (freqs <= fmax * (1 + 1e-9))


def pool_periodograms(
    series: Iterable[np.ndarray], units: np.ndarray, weights: np.ndarray, sfreq: float, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """Sum one-sided periodograms over each unit's series, each (channel, time), and count them.

    Both results are (channel, unit, freq). A channel that is constant in a series is left out.
    A series counts as much as its weight, in the sum and in the count.
    """
    power = count = np.empty(0)
    inner_edges = grid.edges[1:-1]
    for data, unit, weight in zip(series, units, weights, strict=True):
        if not power.size:
            power, count = np.zeros((2, len(data), units.max() + 1, len(grid.freqs)))
        index, freqs = _ordinates(data.shape[1], sfreq, grid.fmin, grid.fmax)
        taper = tukey(data.shape[1], TAPER, sym=False)
        centred = data - np.average(data, axis=1, weights=taper, keepdims=True)
        ordinates = np.abs(np.fft.rfft(centred * taper)[:, index]) ** 2
        ordinates *= 2 / (sfreq * taper @ taper)
        usable = weight * (np.ptp(data, axis=1, keepdims=True) > 0)
        where = np.searchsorted(inner_edges, freqs)
        np.add.at(power[:, unit].T, where, (ordinates * usable).T)
        np.add.at(count[:, unit].T, where, usable.T)
    return power, count


def _ordinates(
    n_times: int, sfreq: float, fmin: float, fmax: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the Fourier frequencies in the band, and their indices, without 0 and Nyquist."""
    index = np.arange(1, (n_times + 1) // 2)
    index = index[in_band(index * sfreq / n_times, fmin, fmax)]
    return index, index * sfreq / n_times
