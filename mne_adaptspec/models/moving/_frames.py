"""Short overlapping Fourier frames, and the way back from them."""

from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import gaussian_filter1d

OVERLAP = 4  # frames that hold each sample, so that a coefficient is worth a quarter of one
BLUR = 0.14  # the standard deviation of a squared Hann window, over its length


def mirrored(series: np.ndarray, before: int, after: int) -> np.ndarray:
    """Pad the last axis by reflection."""
    return series.take(_mirror(series.shape[-1], before, after), axis=-1)


@lru_cache(maxsize=64)
def _mirror(n_times: int, before: int, after: int) -> np.ndarray:
    return np.pad(np.arange(n_times), (before, after), "reflect")


@cache
def hann(size: int) -> np.ndarray:
    """Give the frames' window, of unit energy."""
    window = np.sin(np.pi * np.arange(size) / size) ** 2
    return (window / np.linalg.norm(window)).astype(np.float32)


def to_frames(series: np.ndarray, size: int) -> np.ndarray:
    """Transform (..., time) to (..., frame, bin). Frame ``i`` is centred on ``i`` hops."""
    hop = size // OVERLAP
    padded = mirrored(series, size // 2, size // 2 + -series.shape[-1] % hop)
    return fft.rfft(sliding_window_view(padded, size, -1)[..., ::hop, :] * hann(size))


def whole_frames(series: np.ndarray, size: int) -> np.ndarray:
    """Give `to_frames` but the outer two, with any that would hold padding moved inwards.

    Padding puts a kink in a strong rhythm, which would pass for a burst at each end of the series.
    """
    hop, n_times = size // OVERLAP, series.shape[-1]
    if n_times < size:
        return to_frames(series, size)[..., 1:-1, :]
    starts = (hop * np.arange(1, -(-n_times // hop)) - size // 2).clip(0, n_times - size)
    return fft.rfft(sliding_window_view(series, size, -1)[..., starts, :] * hann(size))


def from_frames(frames: np.ndarray, n_times: int) -> np.ndarray:
    """Undo `to_frames`, by least squares if the frames were changed."""
    window = hann(size := 2 * (frames.shape[-1] - 1))
    total = _overlap_add(fft.irfft(frames) * window, n_times)
    return total / _coverage(size, frames.shape[-2], n_times)


@lru_cache(maxsize=64)
def _coverage(size: int, n_frames: int, n_times: int) -> np.ndarray:
    return _overlap_add(np.tile(hann(size) ** 2, (n_frames, 1)), n_times)


def _overlap_add(pieces: np.ndarray, n_times: int) -> np.ndarray:
    *head, n_frames, size = pieces.shape
    parts = pieces.reshape(*head, n_frames, OVERLAP, -1)
    total = np.zeros((*head, n_frames + OVERLAP - 1, size // OVERLAP), pieces.dtype)
    for part in range(OVERLAP):
        total[..., part : part + n_frames, :] += parts[..., part, :]
    return total.reshape(*head, -1)[..., size // 2 : size // 2 + n_times]


def lengthened(power: np.ndarray, size: int, longer: int, n_frames: int) -> np.ndarray:
    """Give the ``power`` of each frame of one size as ``longer`` frames see it."""
    if longer == size:
        return power
    width = BLUR * OVERLAP * np.sqrt((longer / size) ** 2 - 1)
    places = np.arange(n_frames) * longer / size
    return np.interp(places, np.arange(len(power)), gaussian_filter1d(power, width))
