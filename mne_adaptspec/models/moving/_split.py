"""Split a run's data into its moving factors and the background that they leave."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg.blas import cgeru

from ..gibbs._cells import standard_normal
from ._factor import Band, Drawn
from ._frames import from_frames, lengthened, mirrored, to_frames

_SKIRT = 2  # bins beyond a band to which its window reaches
# Among channels that are seldom coupled, a factor is expected to reach this many more, and there
# to have this many times the variance of its error.
_PARTNERS, _REACHED = 2.0, 20.0
_WIDE, _WIDE_ODDS = 0.3, 20.0  # the chance that it reaches nearly all instead, and each one's odds


class Taken(NamedTuple):
    """What one draw of a factor holds."""

    pattern: np.ndarray  # (channel,) complex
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


def fourier_size(n_times: int) -> int:
    """Give the length at which a factor's periodogram is taken: a few zeros make it quick."""
    return fft.next_fast_len(n_times)


def draw_reached(squares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the channels that a factor reaches, from its squared pattern over the variance."""
    evidence = squares * _REACHED / (1 + _REACHED) - np.log(1 + _REACHED)
    priors = np.log([[_PARTNERS / len(squares)], [_WIDE_ODDS]])
    few, many = (np.logaddexp(0, priors + evidence) - np.logaddexp(0, priors)).sum(axis=1)
    is_wide = rng.logistic() < many - few + np.log(_WIDE / (1 - _WIDE))
    return rng.logistic(size=len(squares)) < evidence + priors[int(is_wide)]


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

    def series(self) -> np.ndarray:
        """Give what is left."""
        return self._restore(self._values.transpose(1, 2, 0))

    def take(self, band: Band, drawn: Drawn, rng: np.random.Generator) -> Taken:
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
        pattern, error = self._regress(values, output, instrument, rng)
        along = (self._metric * pattern).conj()
        seen = series_of(values @ (along / (along @ pattern + 1e-30)))
        cgeru(-1, pattern, self._transform(taken)[:, near].T.ravel(), a=values.T, overwrite_a=True)

        norm, n_fourier = float(np.linalg.norm(pattern)) or 1.0, fourier_size(self._n_times)
        spectra = fft.rfft([before, seen, seen - taken], n_fourier)[..., ordinates(band, n_fourier)]
        own, whole, left = np.mean(np.abs(spectra * norm) ** 2, axis=1) / self._n_times
        above = gains - lowest + 1e-9
        above /= above.mean(axis=1, keepdims=True)
        return Taken((pattern + error) / norm, above, own, whole - left)

    def _regress(
        self, values: np.ndarray, output: np.ndarray, taken: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Regress the channels on the output, with what is taken as the instrument.

        The factor and the remainder then add up to the data's own cross-spectral matrix. Also give
        a draw of the regression's error.
        """
        if (total := np.vdot(taken, output)) == 0:
            return np.zeros(values.shape[1], np.complex64), np.zeros(values.shape[1])
        weights = taken.conj() / total
        pattern = weights @ values
        noisy = weights * standard_normal(rng, (2 * len(weights),), np.dtype("f")).view(
            np.complex64
        )
        error = (noisy @ values - (noisy @ output) * pattern) / 2**0.5
        if not self._is_sparse:
            return pattern, error
        left = values - output[:, None] * pattern
        variance = (np.abs(weights) ** 2 @ np.abs(left) ** 2).astype(float)
        reached = draw_reached(np.abs(pattern) ** 2 / (variance + 1e-60), rng)
        return pattern * reached, error * reached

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
