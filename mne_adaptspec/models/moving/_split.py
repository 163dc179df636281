"""Split a run's data into its moving factors and the background that they leave."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ._factor import Band, Drawn
from ._frames import from_frames, to_frames

N_FREQS = 96  # at which a factor's spectrum is kept: over six to a bin
_SKIRT = 2  # bins beyond a band to which its window reaches


class Taken(NamedTuple):
    """What one draw of a factor holds."""

    pattern: np.ndarray  # (component,) complex
    gains: np.ndarray  # (draw, frame) of mean 1, with the outer frames
    before: np.ndarray  # (ordinate,) the periodogram of its filter's output, over `extent`
    power: np.ndarray  # the factor's part of that


def extent(band: Band) -> np.ndarray:
    """Give the frequencies, in cycles a sample, outside which a factor has no power."""
    return np.clip((band.bins[[0, -1]] + [-_SKIRT, _SKIRT]) / band.size, 0, 0.5)


def ordinates(band: Band, n_times: int) -> np.ndarray:
    """Give the indices of the Fourier frequencies in the `extent`."""
    low, high = extent(band) * n_times
    return np.arange(int(np.ceil(low)), int(high) + 1)


def _regress(
    band: Band, weights: np.ndarray, shares: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the filter, the regression of the data on its output, and a draw of that one's error."""
    outputs = (band.means @ weights @ weights.conj()).real
    counts = band.counts * shares**2
    matrix = np.tensordot(counts / outputs / counts.sum(), band.means, 1)
    noise = rng.standard_normal(2 * len(weights)).view(complex) / np.sqrt(2 * counts.sum())
    pattern, error = matrix @ weights, np.linalg.cholesky(matrix) @ noise
    error -= pattern * (weights.conj() @ error)
    size = np.linalg.norm(pattern)
    return weights * size, pattern / size, error / size


class Remainder:
    """Series (trial, component, time) from which factors are taken in turn."""

    def __init__(self, series: np.ndarray, longest_frame: int) -> None:
        self._n_times = n_times = series.shape[-1]
        self._length = fft.next_fast_len(n_times + 2 * longest_frame, real=True)
        self._values = self._transform(series)

    def series(self) -> np.ndarray:
        """Give what is left."""
        return self._restore(self._values)

    def take(self, band: Band, drawn: Drawn, rng: np.random.Generator) -> Taken:
        """Scale each frame of the factor's output to the level that it has at its lowest gain.

        The remainder then has the spectral matrix of the background, which is steady.
        """
        weights, shares, gains, lowest = drawn
        weights, pattern, error = _regress(band, weights, shares, rng)
        inside = ordinates(band, self._length)
        near = slice(inside[0], inside[-1] + 1)
        output = np.zeros_like(self._values[:, 0])
        output[:, near] = weights.conj().astype(np.complex64) @ self._values[..., near]
        before = self._restore(output)

        gains = np.pad(gains, [(0, 0), (1, 1)], "edge")
        kept = (1 + shares * (lowest - 1)) / (1 + shares * (gains.mean(axis=0)[:, None] - 1))
        frames = to_frames(before, band.size)
        scale = np.zeros(frames.shape[1:], np.float32)
        scale[:, band.bins] = 1 - np.sqrt(kept)
        taken = from_frames(frames * scale, self._n_times)
        column = pattern.astype(np.complex64)[:, None]
        self._values[..., near] -= column * self._transform(taken)[:, None, near]

        both = fft.rfft([before, before - taken])[..., ordinates(band, self._n_times)]
        whole, left = np.mean(np.abs(both) ** 2, axis=1) / self._n_times
        above = gains - lowest + 1e-9
        return Taken(pattern + error, above / above.mean(axis=1, keepdims=True), whole, whole - left)

    def _transform(self, series: np.ndarray) -> np.ndarray:
        """Pad with mirror images, so that the filters do not join the two ends."""
        spare = self._length - self._n_times
        ends = [(0, 0)] * (series.ndim - 1) + [(spare // 2, spare - spare // 2)]
        return fft.rfft(np.pad(series, ends, "reflect"))

    def _restore(self, values: np.ndarray) -> np.ndarray:
        start = (self._length - self._n_times) // 2
        return fft.irfft(values, self._length)[..., start : start + self._n_times]
