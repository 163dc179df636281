"""Split a run's data into its moving factors and the background that they leave."""

from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg.blas import cgeru

from ._factor import Band, Drawn
from ._frames import from_frames, lengthened, mirrored, to_frames
from ._patterns import draw_patterns

_SKIRT = 2  # bins beyond a band to which its window reaches
# Parts of a band that have a pattern of their own: enough to follow half a turn of phase. Each must
# hold so many Fourier coefficients' worth of the factor.
_MOST_PARTS, _FEWEST_IN_PART = 4, 6.0


class Taken(NamedTuple):
    """What one draw of a factor holds."""

    pattern: np.ndarray  # (channel,) complex
    gains: np.ndarray  # (draw, frame) of mean 1, with the outer frames
    before: np.ndarray  # (ordinate,) the periodogram of its filter's output, over `extent`
    power: np.ndarray  # the factor's part of that
    turns: np.ndarray  # (part, channel) what each part of its band adds to the pattern
    limits: np.ndarray  # (part - 1,) between them, in cycles a sample
    series: np.ndarray  # (trial, time) what was taken from its filter's output


def extent(band: Band) -> np.ndarray:
    """Give the frequencies, in cycles a sample, outside which a factor has no power."""
    low, high = band.bins[0] - _SKIRT, band.bins[-1] + _SKIRT
    return np.array([max(low, 0), min(high, band.size / 2)]) / band.size


def ordinates(band: Band, n_times: int) -> np.ndarray:
    """Give the indices of the Fourier frequencies in the `extent`."""
    low, high = extent(band) * n_times
    return np.arange(int(np.ceil(low)), int(high) + 1)


def fourier_size(n_times: int) -> int:
    """Give the length at which a factor's periodogram is taken: a few zeros make it quick."""
    return fft.next_fast_len(n_times)


def count_parts(band: Band, drawn: Drawn, n_samples: int) -> int:
    """Choose the parts of a factor's band, given the samples in all trials. A line has one."""
    width = float(drawn.shares.sum())  # in bins
    coefficients = width * n_samples / band.size / np.mean(drawn.gains.mean(axis=0) ** 2) ** 0.5
    return int(np.clip(min(coefficients / _FEWEST_IN_PART, width), 1, _MOST_PARTS))


def _draw_limits(
    band: Band, shares: np.ndarray, n_parts: int, rng: np.random.Generator
) -> np.ndarray:
    """Cut a band into parts with about equal ``shares``, at frequencies in cycles a sample.

    Each draw shifts them, so that the posterior has no steps.
    """
    if n_parts == 1:
        return np.empty(0)
    below = np.concatenate([[0], np.cumsum(shares + 1e-6)])
    edges = np.concatenate([band.bins, band.bins[-1:] + 1]) - 0.5
    wanted = (np.arange(1, n_parts) + rng.uniform(-0.4, 0.4)) / n_parts
    return np.interp(wanted * below[-1], below, edges) / band.size


class Remainder:
    """Series (trial, channel, time) from which factors are taken in turn."""

    def __init__(
        self,
        series: np.ndarray,
        longest_frame: int,
        *,
        is_sparse: bool,
        sizes: np.ndarray | None = None,
    ) -> None:
        self._n_times, self._is_sparse = series.shape[-1], is_sparse
        self._metric = np.float32(1) if sizes is None else (sizes**2).astype(np.float32)
        self._length = fft.next_fast_len(self._n_times + 2 * longest_frame, real=True)
        # As (freq, trial, channel), in which a band is one contiguous matrix.
        self._values = np.ascontiguousarray(
            self._transform(series).transpose(2, 0, 1), np.complex64
        )

    def copy(self) -> "Remainder":
        """Give one from which factors can be taken without changing this."""
        other = copy(self)
        other._values = self._values.copy()
        return other

    def series(self, unmixing: np.ndarray | None = None) -> np.ndarray:
        """Give what is left: of the channels, or of the components that a real matrix unmixes."""
        values = self._values.transpose(1, 2, 0)
        return self._restore(values if unmixing is None else unmixing.astype(np.complex64) @ values)

    def take(self, band: Band, drawn: Drawn, rng: np.random.Generator, n_parts: int = 1) -> Taken:
        """Scale each frame of the factor's output to the level that it has at its lowest gain.

        The remainder then has the spectral matrix of the background, which is steady.
        """
        weights, shares, gains, size, lowest = drawn
        inside = ordinates(band, self._length)
        near = slice(inside[0], inside[-1] + 1)
        values = self._values[near].reshape(-1, self._values.shape[2])

        def series_of(rows: np.ndarray) -> np.ndarray:
            whole = np.zeros(self._values.shape[1::-1], np.complex64)
            whole[:, near] = rows.reshape(len(inside), -1).T
            return self._restore(whole)

        output = values @ weights.conj().astype(np.complex64)
        before = series_of(output)

        gains = np.hstack([gains[:, :1], gains, gains[:, -1:]])
        frames = to_frames(before, band.size)
        course = lengthened(gains.mean(axis=0), size, band.size, frames.shape[1])
        kept = (1 + shares * (lowest - 1)) / (1 + shares * (course[:, None] - 1))
        scale = np.zeros(frames.shape[1:], np.float32)
        scale[:, band.bins] = 1 - np.sqrt(kept)
        taken = from_frames(frames * scale, self._n_times)
        instrument = self._transform(taken, mirror=False)[:, near].T.ravel()
        limits = _draw_limits(band, shares, n_parts, rng)
        edges = np.array([0, *np.searchsorted(inside, limits * self._length), len(inside)])
        edges *= self._values.shape[1]
        found = draw_patterns(values, output, instrument, edges, self._is_sparse, rng)
        removed, projected = self._transform(taken)[:, near].T.ravel(), np.empty_like(output)
        for (start, stop), pattern in zip(pairwise(edges), found.whole + found.turns, strict=True):
            if start < stop:
                along, rows = (self._metric * pattern).conj(), values[start:stop]
                projected[start:stop] = rows @ (along / (along @ pattern + 1e-30))
                cgeru(-1, pattern, removed[start:stop], a=rows.T, overwrite_a=True)
        seen = series_of(projected)

        norm, n_fourier = float(np.linalg.norm(found.whole)) or 1.0, fourier_size(self._n_times)
        spectra = fft.rfft([before, seen, seen - taken], n_fourier)[..., ordinates(band, n_fourier)]
        own, whole, left = np.mean(np.abs(spectra * norm) ** 2, axis=1) / self._n_times
        above = gains - lowest + 1e-9
        above /= above.mean(axis=1, keepdims=True)
        pattern, turns = (
            (found.whole + found.error) / norm,
            (found.turns + found.turn_errors) / norm,
        )
        return Taken(pattern, above, own, whole - left, turns, limits, taken)

    def _transform(self, series: np.ndarray, *, mirror: bool = True) -> np.ndarray:
        """Pad, so that the filters do not join the two ends."""
        spare = self._length - self._n_times
        padded = mirrored(series, spare // 2, spare - spare // 2)
        if not mirror:
            padded[..., : spare // 2] = padded[..., spare // 2 + self._n_times :] = 0
        return fft.rfft(padded)

    def _restore(self, values: np.ndarray) -> np.ndarray:
        start = (self._length - self._n_times) // 2
        return fft.irfft(values, self._length)[..., start : start + self._n_times]
