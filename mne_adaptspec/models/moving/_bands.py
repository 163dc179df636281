"""A run's frames at one length, and what the sampler needs of a band of them."""

from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel
from ._frames import OVERLAP, hann, to_frames
from ._sampler import BandData

_REACH = 5  # bins on each side of a band's centre: a rhythm and the background beside it
_POOLING = 2.0  # observations for each component, with which a bin leans on its band's matrix
_RIDGE = 1e-5  # of the band's mean power, above the rounding of single precision
_LAGS = 16  # hops over which a rhythm's own persistence is measured: four frames


class Band(NamedTuple):
    """The bins in which a factor may lie."""

    size: int  # of a frame, in samples
    bins: np.ndarray
    data: BandData
    root: np.ndarray  # (component, coordinate) takes a pattern to the components


class Frames:
    """The frames of ``series`` (trial, component, time), but the outer two, which are half padding."""

    def __init__(self, series: np.ndarray, size: int, band: tuple[float, float]) -> None:
        self.size, self.bins = size, frame_bins(size, band)
        frames = to_frames(series, size)[:, :, 1:-1, self.bins[0] : self.bins[-1] + 1]
        self.values = np.ascontiguousarray(frames.T)  # (bin, frame, component, trial)
        is_real = self.bins % (size // 2) == 0
        self.counts = (len(series) / OVERLAP / (1 + is_real)).astype(np.float32)

    def band(self, centre: int) -> Band:
        """Gather the bins around ``bins[centre]``."""
        near = slice(max(0, centre - _REACH), centre + _REACH + 1)
        moments = _packed_moments(self.values[near])
        n_bins, n_frames, size, _ = moments.shape
        packed = moments.mean(axis=1, dtype=float)
        means = packed * (0.5 + 0.5j) + packed.swapaxes(1, 2) * (0.5 - 0.5j)
        levels = np.einsum("kii->k", means).real[:, None, None] + 1e-30
        bell = np.exp(-((self.bins[near] - self.bins[centre]) ** 2) / 8)
        typical = np.tensordot(bell / bell.sum(), means.real / levels, 1)
        typical += _RIDGE / size * np.eye(size)
        values, vectors = np.linalg.eigh(typical)
        root = vectors * np.sqrt(values) @ vectors.T
        levels = np.einsum("kij,ij->k", means.real, np.linalg.inv(typical))[:, None, None] / size
        own = (self.counts[near] * n_frames)[:, None, None]
        pooled = (own * means + _POOLING * size * (levels + 1e-30) * typical) / (
            own + _POOLING * size
        )
        filters = np.linalg.solve(pooled, root[None] + 0j)
        norms = filters.swapaxes(1, 2).conj() @ (means + _RIDGE * pooled) @ filters
        data = BandData(moments.reshape(n_bins, n_frames, -1), self.counts[near], filters, norms)
        return Band(self.size, self.bins[near], data, root)

    def persistence(self, band: Band, pattern: np.ndarray, shares: np.ndarray) -> float:
        """Tell by how much the frames of a filter's output are fewer than they seem.

        A steady rhythm that is narrower than a bin waxes and wanes by chance, over several frames.
        Its phase persists as well, and that shows without regard to its power.
        """
        filters = (band.data.filters @ pattern).conj().astype(np.complex64)
        output = (filters[:, None, None] @ self.values[band.bins - self.bins[0]])[:, :, 0]
        output /= np.sqrt(np.mean(np.abs(output) ** 2, axis=(1, 2), keepdims=True)) + 1e-30
        window, hop = hann(self.size), self.size // OVERLAP
        overlaps = np.correlate(window, window, "full")[self.size - 1 :: hop]
        white = 2 * np.sum(overlaps**2) - 1
        found, power = np.ones(len(output)), np.abs(output) ** 2
        for lag in range(1, min(_LAGS, output.shape[1] // 2) + 1):
            product = np.einsum("kte,kte->k", output[:, lag:], output[:, :-lag].conj())
            chance = white * np.einsum("kte,kte->k", power[:, lag:], power[:, :-lag])
            found += 2 * (np.abs(product) ** 2 - chance) / (output[0].size * output[0, lag:].size)
        return max(1.0, float(np.average(found, weights=shares**2 + 1e-9) / white))


def frame_bins(size: int, band: tuple[float, float]) -> np.ndarray:
    """Give the bins nearest to a band, which is in cycles a sample."""
    return np.arange(round(band[0] * size), round(band[1] * size) + 1)


@kernel
def _packed_moments(values: np.ndarray) -> np.ndarray:
    """Average the outer products over the trials."""
    n_bins, n_frames, size, n_trials = values.shape
    out = np.zeros((n_bins, n_frames, size, size), np.float32)
    plus, minus = np.empty((2, size), np.float32)
    for k in range(n_bins):
        for t in range(n_frames):
            for trial in range(n_trials):
                for j in range(size):
                    value = values[k, t, j, trial]
                    plus[j] = (value.real + value.imag) / n_trials
                    minus[j] = (value.real - value.imag) / n_trials
                for i in range(size):
                    real, imag = values[k, t, i, trial].real, values[k, t, i, trial].imag
                    for j in range(size):
                        out[k, t, i, j] += real * minus[j] + imag * plus[j]
    return out
