"""Set a fit beside the data's own periodograms, by band, time and pair of channels.

Whole segments show narrow bands and coherency, and short windows show brief changes of power. The
fit is blurred as the periodogram is, so that neither leakage nor a short window counts against it.
"""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._core._parallel import Task, run_tasks
from ..measures._misfits import MatrixSums, PowerSums, Tests
from ..models.default._local import TAPER, apply_taper, bin_efficiency, taper, window_weights
from ..models.gibbs._draws import SpectralDraws
from ..models.gibbs._stored import Misfits
from ..partition._segmentation import Segmentation
from ..recording._recording import Recording
from ._chunks import Chunk

_N_CELLS = 128  # across the band, on which the fit is evaluated: no line is much narrower
_N_NARROW, _N_BROAD = 40, 8  # bands: about 1 Hz and 5 Hz for EEG
_N_BLOCKS = 4  # that give a draw each; their mean is far less noisy than a periodogram
_MOST_PAIRED = 32  # channels; the cost grows with their square, and a misfit shows in many pairs
_EDGE_BINS = 2  # are left out at each end of the band, as they see what was not fitted
_FEWEST_BINS = 8  # across the band; a shorter segment has hardly any that is not near an end
# Bins across the band in a short window: a second of EEG, and half that for this many trials.
_WINDOW_BINS, _MANY_TRIALS = 40, 8
_PARTS = 4  # of a short window, at which the fit is evaluated; it moves on by half its length
_RUNS = (1, 4, 16)  # short windows that are tested together


class _Grid(NamedTuple):
    """What the checks of all segments share."""

    rate: float
    edges: np.ndarray  # of the cells, in Hz
    bands: np.ndarray  # (band, 2) the narrow ones, then the broad ones
    channels: np.ndarray  # those that have signal in every trial
    paired: np.ndarray
    gain: np.ndarray  # (cell,) from a one-sided density to the working samples' periodogram
    scale: np.ndarray

    @property
    def freqs(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2


class _Transform(NamedTuple):
    """The Fourier coefficients of windows of one length, and how bands weigh them."""

    values: np.ndarray  # (..., bin, channel)
    blur: np.ndarray  # (bin, cell)
    weights: np.ndarray  # (band, bin)
    efficiency: float


_Sums = tuple[PowerSums, MatrixSums]


def find_misfits(
    recording: Recording,
    chunks: list[Chunk],
    segmentation: Segmentation,
    draws: SpectralDraws,
    n_jobs: int | None = None,
) -> Misfits:
    """Check every chunk. A stationary fit answers only for the mean over all of its data."""
    grid, tests = _grid(recording), Tests()
    if not len(grid.channels):
        return tests.misfits()
    parts = [chunk.unbroken(segmentation.change_points) for chunk in chunks]
    tested = [
        np.diff(samples)[:, 0] * np.ptp(recording.band) >= _FEWEST_BINS for samples, _ in parts
    ]

    def tasks() -> Iterator[Task]:
        for index, (chunk, (samples, spans)) in enumerate(zip(chunks, parts, strict=True)):
            thin = draws.thinned(_N_BLOCKS, index)
            steady = thin.thinned(_N_BLOCKS, drift=False)
            for limits, span in zip(
                samples[tested[index]].tolist(), spans[tested[index]], strict=True
            ):
                data = chunk.excerpt(*limits).swapaxes(1, 2).astype(np.float32)
                first = chunk.clock(limits[0], limits[1], recording.delay)[1]
                yield data, first, span, steady, None if chunk.is_pooled else thin, grid

    n_tasks = int(sum(map(np.sum, tested)))
    results = run_tasks(
        _sum_segment, tasks(), n_tasks=n_tasks, n_jobs=n_jobs, title="Checking the fit"
    )
    for chunk, (_, spans), kept in zip(chunks, parts, tested, strict=True):
        totals = None
        for span, (sums, windows) in zip(spans[kept], results, strict=False):
            totals = sums if totals is None else _added(totals, sums)
            if not chunk.is_pooled:
                _test(tests, sums, span, grid)
            for power, limits in windows:
                tests.add_power(power, grid.bands[_N_NARROW:], limits, grid.channels)
        if totals is not None and (chunk.is_pooled or kept.sum() > 1):
            _test(tests, totals, np.array([spans[0, 0], spans[-1, 1]]), grid)
    deque(results, maxlen=0)
    return tests.misfits()


def _sum_segment(
    data: np.ndarray,
    first: float,
    span: np.ndarray,
    steady: SpectralDraws,
    moving: SpectralDraws | None,
    grid: _Grid,
) -> tuple[_Sums, list[tuple[PowerSums, np.ndarray]]]:
    """Sum over a whole segment, and over its short windows if the fit is ``moving``."""
    windows = [] if moving is None else list(_window_sums(data, first, span, moving, grid))
    return _whole_sums(data, span, steady, grid), windows


def _added(one: _Sums, other: _Sums) -> _Sums:
    power, pairs = (map(np.add, *pair) for pair in zip(one, other, strict=True))
    return PowerSums(*power), MatrixSums(*pairs)


def _test(tests: Tests, sums: _Sums, span: np.ndarray, grid: _Grid) -> None:
    tests.add_power(sums[0], grid.bands, span[None], grid.channels)
    tests.add_pairs(sums[1], grid.bands, span[None], grid.paired)


def _grid(recording: Recording) -> _Grid:
    ends = recording.fmin, recording.fmax
    edges = np.linspace(*ends, _N_CELLS + 1)
    bands = [pair for n in (_N_NARROW, _N_BROAD) for pair in pairwise(np.linspace(*ends, n + 1))]
    channels = np.flatnonzero(~recording.flat.any(axis=0))
    spread = np.linspace(0, len(channels) - 1, min(len(channels), _MOST_PAIRED))
    gain = recording.rate / 2 * recording.gain((edges[1:] + edges[:-1]) / 2)
    paired = channels[spread.round().astype(int)]
    return _Grid(recording.rate, edges, np.array(bands), channels, paired, gain, recording.scale)


def _transform(data: np.ndarray, share: float, bands: np.ndarray, grid: _Grid) -> _Transform:
    """Transform (window, time, channel). A band is a bell, so that no line lies on its edge."""
    window, spacing = taper(data.shape[1], share), grid.rate / data.shape[1]
    first, last = grid.edges[[0, -1]] / spacing + [_EDGE_BINS - 0.5, 0.5 - _EDGE_BINS]
    bins = np.arange(int(np.ceil(first)), int(last) + 1)
    values = fft.rfft(apply_taper(data, window) / np.linalg.norm(window), axis=1)[:, bins]
    offsets = (bins * spacing - bands.mean(axis=1)[:, None]) / (np.diff(bands) / 2)
    weights = (np.exp(-(offsets**2) / 2) - np.exp(-8)).clip(0).astype(np.float32)
    weights *= np.abs(offsets).min(axis=1, keepdims=True) <= 1
    blur = window_weights(bins * spacing, spacing, grid.edges, share)
    return _Transform(values, blur, weights, bin_efficiency(share))


def _power_sums(found: _Transform, fitted: np.ndarray, grid: _Grid) -> PowerSums:
    """Sum values (trial, span, bin, channel) and the fit (span, cell, channel) by band."""
    expected = found.blur @ (fitted * grid.gain[:, None] / grid.scale[grid.channels] ** 2)
    observed = np.mean(np.abs(found.values) ** 2, axis=0, dtype=float)[..., grid.channels]
    variance = found.weights**2 @ expected**2 / (len(found.values) * found.efficiency)
    return PowerSums(found.weights @ observed, found.weights @ expected, variance)


def _whole_sums(data: np.ndarray, span: np.ndarray, draws: SpectralDraws, grid: _Grid) -> _Sums:
    """Sum over a segment (trial, time, channel). Drift leaves its mean as it is."""
    found = _transform(data, TAPER, grid.bands, grid)
    middle, untapered = span.mean(keepdims=True), np.diff(span) * (1 - 5 * TAPER / 8)
    fitted = draws.mean_power(grid.freqs, middle, grid.channels, None, untapered)
    power = _power_sums(found._replace(values=found.values[:, None]), fitted, grid)

    scale = grid.scale[grid.paired]
    matrices = draws.mean(grid.freqs, middle, grid.paired, None, untapered)[0]
    expected = np.tensordot(found.weights @ found.blur * grid.gain, matrices, 1)
    observed, squares = np.zeros(expected.shape, complex), np.zeros(expected.shape)
    values = found.values[..., grid.paired].swapaxes(0, 1).astype(complex)
    for band, weights in enumerate(found.weights):
        rows = values[weights > 0] * np.sqrt(weights[weights > 0] / len(data))[:, None, None]
        sizes = np.abs(rows := rows.reshape(-1, len(scale))) ** 2
        observed[band], squares[band] = rows.T @ rows.conj(), sizes.T @ sizes / found.efficiency
    expected /= np.outer(scale, scale)
    totals = np.sum([found.weights, found.weights**2 / len(data) / found.efficiency], 2, float)
    return power, MatrixSums(
        observed[None], expected[None], squares[None], totals[:, None, :, None]
    )


def _window_sums(
    data: np.ndarray, first: float, span: np.ndarray, draws: SpectralDraws, grid: _Grid
) -> Iterator[tuple[PowerSums, np.ndarray]]:
    """Sum over runs of short Hann windows, and give their spans. Time starts at ``first``."""
    n_bins = _WINDOW_BINS / (1 + (len(data) >= _MANY_TRIALS))
    part = max(1, round(n_bins * grid.rate / np.ptp(grid.edges) / _PARTS))
    size, hop = _PARTS * part, _PARTS // 2 * part
    if (n_windows := (data.shape[1] - size) // hop + 1) < 2:
        return
    starts = (data.shape[1] - size) % hop // 2 + hop * np.arange(n_windows)
    windows = data[:, starts[:, None] + np.arange(size)]
    found = _transform(windows.reshape(-1, *windows.shape[2:]), 1.0, grid.bands[_N_NARROW:], grid)
    found = found._replace(values=found.values.reshape(len(data), n_windows, -1, data.shape[2]))

    times = first + np.arange(starts[0] + (part - 1) / 2, starts[-1] + size, part) / grid.rate
    times = times.clip(span[0], span[1] - 1e-6)
    durations = np.full(len(times), part / grid.rate)
    fitted = draws.mean_power(grid.freqs, times, grid.channels, None, durations)
    shares = (taper(size, 1.0) ** 2).reshape(_PARTS, -1).sum(axis=1)
    by_window = sliding_window_view(fitted, _PARTS, axis=0)[:: _PARTS // 2]
    mixed = np.einsum("wfcp,p->wfc", by_window[:n_windows], shares.astype(float) / shares.sum())
    sums = _power_sums(found, mixed, grid)
    limits = (first + np.add.outer(starts, [part, size - part]) / grid.rate).clip(*span)
    for length in (each for each in _RUNS if each < n_windows):
        heads = np.arange(0, n_windows, length)
        tails = np.minimum(heads + length, n_windows) - 1
        spans = np.column_stack([limits[heads, 0], limits[tails, 1]])
        yield PowerSums(*(np.add.reduceat(each, heads) for each in sums)), spans
