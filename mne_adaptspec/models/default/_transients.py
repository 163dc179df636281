"""Brief artefacts that the search ignores, but that would dominate a segment's spectrum."""

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d, uniform_filter1d

_LOUDNESS = 20.0  # times the segment's median power: 13 dB, beyond the waxing of a rhythm
_SHARE_OF_ALL = 0.25  # of the segment's remaining energy, averaged over channels: one decibel
_SHARE_OF_ONE = 3.0  # of the same in a single channel: six decibels


def find_transients(data: np.ndarray, min_samples: int) -> np.ndarray:
    """Give the first and past-the-last samples (transient, 2) in one segment's data.

    ``data`` is (epoch, channel, time). Transients, and the gaps that they leave, are at least half
    of ``min_samples`` long.
    """
    n_times, width = data.shape[2], max(4, -(-min_samples // 2))
    if n_times < 4 * width:
        return np.empty((0, 2), int)
    power = uniform_filter1d(np.einsum("ect,ect->ct", data, data), width, axis=1)
    level = np.median(power, axis=1, keepdims=True)
    loudness = power / np.where(level > 1e-6 * level.max(), level, np.inf)
    shares = np.where(loudness > _LOUDNESS, loudness * width / n_times, 0)
    loud = (shares.mean(axis=0) > _SHARE_OF_ALL) | (shares.max(axis=0) > _SHARE_OF_ONE)
    spans: list[list[int]] = []
    for (run,) in find_objects(label(maximum_filter1d(loud, width + 1))[0]):
        if spans and run.start < spans[-1][1] + width:
            spans[-1][1] = run.stop
        else:
            spans.append([run.start * (run.start >= width), run.stop])
    if spans and spans[-1][1] > n_times - width:
        spans[-1][1] = n_times
    return np.array(spans, int).reshape(-1, 2)
