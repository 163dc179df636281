"""Runs: the stretches between sharp cuts, in each of which factors may move."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from ._find import Found, find_factors, frame_sizes
from ._frames import to_frames

_MOST_COMPONENTS = 12  # in which patterns are sought; a sweep's cost grows with their square
_FOR_COMPONENT = 6  # observations in a tenth of the band, so that its matrix can be inverted
_COMPARED = 6  # components, and bands, in which the two sides of a cut are compared
_FEW = 3  # of those directions; a change that lies mostly in so few is one of factors
_MOSTLY = 0.6  # of the change's deviance
_SHARP = 10.0  # ratio of power, beyond which the frames' blur would outweigh the quiet side


class Layout(NamedTuple):
    """The likeliest partition of a chunk, in samples."""

    segments: np.ndarray  # (segment, 2) without regard to the transients
    transients: np.ndarray  # (transient, 2)
    breaks: Sequence[int]  # the ends of its unbroken pieces


class Run(NamedTuple):
    """A run that has factors."""

    start: int  # samples
    stop: int
    basis: np.ndarray  # (whitened channel, component) takes components to channels
    series: np.ndarray  # (trial, component, time)
    factors: list[Found]
    holes: np.ndarray  # (transient, 2) samples that were bridged, and hold no factor


def bridge(data: np.ndarray, holes: np.ndarray, breaks: Sequence[int]) -> np.ndarray:
    """Fill the transients with mirror images of their two sides, so that a run goes on past them."""
    data, limits = data.copy() if len(holes) else data, np.unique([0, *breaks, *holes.ravel()])
    for start, stop in holes.tolist():
        size, fills = stop - start, []
        if start not in (0, *breaks):
            before = data[:, limits[limits < start].max() : start]
            fills.append(np.pad(before, [(0, 0), (0, size), (0, 0)], "reflect")[:, -size:])
        if stop not in breaks:
            after = data[:, stop : limits[limits > stop].min()]
            fills.append(np.pad(after, [(0, 0), (size, 0), (0, 0)], "reflect")[:, :size])
        if len(fills) == 2:
            angle = np.linspace(0, np.pi / 2, size)[:, None]
            fills = [fills[0] * np.cos(angle) + fills[1] * np.sin(angle)]
        data[:, start:stop] = fills[0] if fills else 0
    return data


def find_runs(
    data: np.ndarray,
    layout: Layout,
    sizes: np.ndarray | None,
    band: tuple[float, float],
    rng: np.random.Generator,
) -> list[Run]:
    """Give the runs of ``data`` (trial, time, whitened channel) that have factors."""
    data = bridge(data, layout.transients, layout.breaks)
    runs = join_segments(data, layout.segments, layout.breaks, sizes, band)
    found = (search_run(data, *pair, layout.transients, sizes, band, rng) for pair in runs)
    return [run for run in found if run is not None]


def join_segments(
    data: np.ndarray,
    segments: np.ndarray,
    breaks: Sequence[int],
    sizes: np.ndarray | None,
    band: tuple[float, float],
) -> list[tuple[int, int]]:
    """Join neighbouring segments of ``data`` (trial, time, channel), but never at ``breaks``."""
    runs = [tuple(segments[0].tolist())]
    for (start, cut), (_, stop) in zip(segments[:-1].tolist(), segments[1:].tolist(), strict=True):
        if cut in breaks or _is_sharp(data[:, start:stop], cut - start, sizes, band):
            runs.append((cut, stop))
        else:
            runs[-1] = runs[-1][0], stop
    return runs


def search_run(
    data: np.ndarray,
    start: int,
    stop: int,
    holes: np.ndarray,
    sizes: np.ndarray | None,
    band: tuple[float, float],
    rng: np.random.Generator,
) -> Run | None:
    """Find the factors of one run."""
    data = data[:, start:stop]
    n_observations = len(data) * (stop - start) * (band[1] - band[0]) / 10
    if n_observations < _FOR_COMPONENT or not frame_sizes(band, stop - start):
        return None
    size = min(int(n_observations / _FOR_COMPONENT), _MOST_COMPONENTS)
    basis, unmixing = _leading(data, sizes, band, size)
    series = np.ascontiguousarray((data @ unmixing.T).swapaxes(1, 2))
    factors = find_factors(series, band, rng)
    holes = holes[(holes[:, 1] > start) & (holes[:, 0] < stop)].clip(start, stop)
    return Run(start, stop, basis, series, factors, holes) if factors else None


def _leading(
    data: np.ndarray, sizes: np.ndarray | None, band: tuple[float, float], size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mixing and the unmixing of the components that matter most.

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
            chosen = chosen[np.argsort(-variation, kind="stable")[:size]]
        return chosen.T, chosen
    rows = [part / (np.linalg.norm(part) + 1e-30) for part in _by_band(data * sizes, band, 8)]
    axes = np.linalg.eigh(sum((part.T @ part.conj()).real for part in rows))[1][:, ::-1][:, :size]
    return (axes / sizes[:, None]).astype(np.float32), (axes.T * sizes).astype(np.float32)


def _by_band(data: np.ndarray, band: tuple[float, float], n_bands: int) -> list[np.ndarray]:
    """Give the Fourier coefficients (observation, channel) of equal parts of the band."""
    n_times = data.shape[1]
    edges = np.linspace(*band, n_bands + 1) * n_times
    window = np.sin(np.pi * (np.arange(n_times) + 0.5) / n_times) ** 0.5
    values = fft.rfft(data * (window / np.linalg.norm(window))[:, None], axis=1)
    parts = np.split(values, np.maximum(np.ceil(edges), 1).astype(int), axis=1)[1:-1]
    return [part.reshape(-1, data.shape[2]) for part in parts]


def _is_sharp(
    data: np.ndarray, cut: int, sizes: np.ndarray | None, band: tuple[float, float]
) -> bool:
    """Tell whether a change is too large, or in too many bands and directions, for factors."""
    fewest = len(data) * min(cut, data.shape[1] - cut) * (band[1] - band[0]) / _COMPARED
    if (size := min(int(fewest / 3), _COMPARED)) < min(2, data.shape[2]):
        return True
    series = data @ _leading(data, sizes, band, size)[1].T
    sides = (_by_band(part, band, _COMPARED) for part in np.split(series, [cut], axis=1))
    deviances, chance, size = [], 0.0, series.shape[2]
    for pair in zip(*sides, strict=True):
        if not (n_left := len(pair[0])) or not (n_right := len(pair[1])):
            continue
        left, right = ((part.T @ part.conj()).real / len(part) for part in pair)
        ridge = (1e-6 * np.trace(left + right) + 1e-30) * np.eye(size)
        ratios = linalg.eigh(left + ridge, right + ridge, eigvals_only=True)
        if np.abs(np.log(ratios)).max() > np.log(_SHARP):
            return True
        pooled = np.log((n_left * ratios + n_right) / (n_left + n_right))
        deviances += list((n_left + n_right) * pooled - n_left * np.log(ratios))
        chance += size * (size + 1) / 4
    return sum(sorted(deviances)[-_FEW:]) < _MOSTLY * (sum(deviances) - chance)
