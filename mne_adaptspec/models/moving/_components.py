"""The few components in which moving factors are sought."""

from itertools import pairwise

import numpy as np
from scipy import fft

from ._bands import frame_sizes
from ._frames import to_frames

_LONE = 1.25  # a source's eigenvalue over the next; chance seldom parts two by so much
_SAME = 0.5  # the cosine beyond which two bands have found the same source


def leading(
    data: np.ndarray, sizes: np.ndarray | None, band: tuple[float, float], size: int
) -> np.ndarray:
    """Give the unmixing (component, channel) of the components that matter most.

    They are the principal axes, with all frequencies weighed alike. Channels that were not rotated
    stay as they are, and those whose power varies most are taken.
    """
    n_times, n_channels = data.shape[1:]
    if sizes is None:
        chosen = np.eye(n_channels, dtype=np.float32)
        if n_channels > size:
            frame = frame_sizes(band, n_times)[:2] or [4]
            power = np.mean(np.abs(to_frames(data[:32].swapaxes(1, 2), frame[-1])) ** 2, axis=0)
            variation = (power.std(axis=1) / (power.mean(axis=1) + 1e-30)).max(axis=1)
            varying = chosen[np.argsort(-variation, kind="stable")]
            chosen = np.vstack([*_lone_sources(data, band), varying], dtype=np.float32)[:size]
        return chosen
    rows = [
        part / (np.linalg.norm(part) + 1e-30)
        for part in by_band(data * sizes.astype(data.dtype), band, 8)
    ]
    axes = np.linalg.eigh(sum((part.T @ part.conj()).real for part in rows))[1][:, ::-1][:, :size]
    return (axes.T * sizes).astype(np.float32)


def _lone_sources(data: np.ndarray, band: tuple[float, float]) -> list[np.ndarray]:
    """Give the principal axes that stand out in a band, though no one channel need show them."""
    parts, found = by_band(data, band, 16), []
    for part in map(np.vstack, pairwise(parts)):
        scale = np.linalg.norm(part, axis=0) + 1e-30
        values, axes = np.linalg.eigh((part.T @ part.conj()).real / np.outer(scale, scale))
        if values[-1] > _LONE * values[-2]:
            found.append((values[-1] / values[-2], axes[:, -1]))
    kept: list[np.ndarray] = []
    for _, axis in sorted(found, key=lambda each: -each[0]):
        if all(abs(axis @ other) < _SAME for other in kept):
            kept.append(axis)
    return kept


def by_band(data: np.ndarray, band: tuple[float, float], n_bands: int) -> list[np.ndarray]:
    """Give the Fourier coefficients (observation, channel) of equal parts of the band."""
    return split_band(tapered_transform(data), data.shape[1], band, n_bands)


def tapered_transform(data: np.ndarray) -> np.ndarray:
    """Transform (trial, time, channel) along time."""
    window = np.sin(np.pi * (np.arange(data.shape[1]) + 0.5) / data.shape[1]) ** 0.5
    return fft.rfft(data * (window / np.linalg.norm(window)).astype(data.dtype)[:, None], axis=1)


def split_band(
    values: np.ndarray, n_times: int, band: tuple[float, float], n_bands: int
) -> list[np.ndarray]:
    """Do as `by_band` does, given the transform of so many samples."""
    edges = np.linspace(*band, n_bands + 1) * n_times
    parts = np.split(values, np.maximum(np.ceil(edges), 1).astype(int), axis=1)[1:-1]
    return [part.reshape(-1, values.shape[2]) for part in parts]
