"""Causal resampling to the working rate."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ._input import pieces

Read = Callable[[int, int], np.ndarray]

# The working rate over fmax; the margin above 2 is the filter's transition band.
_OVERSAMPLING = 2.5
_STOP_BAND_DB = 80.0  # so that a line 10,000 times the signal's size folds in no larger than it
_WARM_UP = 4  # outputs dropped at the start, which mostly describe the time before it
_BLOCK = 24  # outputs per matrix product: enough for BLAS, while the matrix stays mostly taps


class Resampler:
    """A minimum-phase polyphase filter, flat up to ``fmax``, that folds nothing into the band.

    No output depends on a later input, also at the start of a stretch.
    """

    def __init__(self, sfreq: float, fmax: float) -> None:
        self.up, self.down = _ratio(_OVERSAMPLING * fmax / sfreq)
        self.sfreq = sfreq
        self.rate = sfreq * self.up / self.down
        self.active = self.up != self.down
        self.warm_up = _WARM_UP if self.active else 0
        self.fmax = fmax

    @functools.cached_property
    def _phases(self) -> np.ndarray:
        """The taps, (phase, lag in input samples)."""
        return _design(self.up, self.down, self.fmax / self.rate)

    def n_outputs(self, n_inputs: int) -> int:
        """Count the working samples that a stretch gives."""
        return max((n_inputs - 1) * self.up // self.down + 1 - self.warm_up, 0)

    def gain(self, freqs: np.ndarray) -> np.ndarray:
        """Give the power gain at ``freqs``."""
        if not self.active:
            return np.ones(np.shape(freqs))
        taps = self._phases.T.ravel() / self.up
        size = 2 ** math.ceil(math.log2(32 * len(taps)))
        grid = np.fft.rfftfreq(size, 1 / (self.sfreq * self.up))
        return np.interp(freqs, grid, np.abs(np.fft.rfft(taps, size)) ** 2)

    def passing(self, shares: np.ndarray) -> np.ndarray:
        """Give the working samples until those ``shares`` of the filter's energy are through."""
        energy = np.cumsum(self._phases.T.ravel() ** 2)
        return np.interp(shares, energy / energy[-1], np.arange(len(energy)) / self.down)

    def apply(self, read: Read, start: int, stop: int, *, max_inputs: int) -> np.ndarray:
        """Give working samples ``start:stop`` of the stretch whose input ``read`` gives."""
        if not self.active:
            return read(start, stop)
        size = max(max_inputs * self.up // self.down, _BLOCK)
        ranges = pieces(start + self.warm_up, stop + self.warm_up, size)
        return np.concatenate([self._filter(read, *outputs) for outputs in ranges], axis=-1)

    def _filter(self, read: Read, start: int, stop: int) -> np.ndarray:
        n_lags = self._phases.shape[1]
        offset = max(start * self.down // self.up - n_lags + 1, 0)
        values = read(offset, (stop - 1) * self.down // self.up + 1)
        series = values.reshape(-1, values.shape[-1])
        result = np.empty((len(series), stop - start))
        block = self.up * -(-_BLOCK // self.up)
        steady = None
        for first in range(start, stop, block):
            last = min(first + block, stop)
            oldest = first * self.down // self.up - n_lags + 1
            if oldest < 0 or last - first < block:
                matrix = self._matrix(first, last)
            else:  # whole blocks begin at the same phase, and so share one matrix
                matrix = steady = self._matrix(first, last) if steady is None else steady
            left = max(oldest, 0) - offset
            result[:, first - start : last - start] = series[:, left : left + len(matrix)] @ matrix
        return result.reshape(*values.shape[:-1], -1)

    def _matrix(self, start: int, stop: int) -> np.ndarray:
        """Give the map, (input, output), to outputs ``start:stop`` from the inputs they need."""
        newest, phase = np.divmod(np.arange(start, stop) * self.down, self.up)
        lags = np.arange(self._phases.shape[1])
        oldest = max(newest[0] - lags[-1], 0)
        matrix = np.empty((stop - start, newest[-1] + 1 - oldest))
        for row, now, taps in zip(matrix, newest, self._phases[phase], strict=True):
            # The time before the stretch is filled by mirroring what has been seen so far.
            inputs = np.abs(now - lags) % (2 * now)
            inputs = np.minimum(inputs, 2 * now - inputs)
            row[:] = np.bincount(inputs - oldest, taps, len(row))
        return matrix.T


def _ratio(least: float) -> tuple[int, int]:
    """Give a simple fraction at or just above ``least``, or 1 where little would be saved."""
    if least > 0.9:
        return 1, 1
    options = [(up, math.floor(up / least + 1e-9)) for up in range(1, 10)]
    close = [(up, down) for up, down in options if up / down <= 1.03 * least]
    return close[0] if close else min(options, key=lambda pair: pair[0] / pair[1])


@functools.lru_cache(maxsize=4)
def _design(up: int, down: int, edge: float) -> np.ndarray:
    """Design taps that pass ``edge`` times the working rate, and stop all that folds below it."""
    from scipy import signal

    n_taps, shape = signal.kaiserord(_STOP_BAND_DB, 2 * (1 - 2 * edge) / down)
    linear = signal.firwin(n_taps | 1, 1 / down, window=("kaiser", shape))
    taps = signal.minimum_phase(linear, half=False, n_fft=2 ** math.ceil(math.log2(64 * n_taps)))
    phases = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T
    return phases / phases.sum(axis=1, keepdims=True)  # an offset then leaves no ripple
