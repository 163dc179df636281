"""Periodograms of any run of samples, summed into a fixed grid of frequency cells.

The log spectrum is held constant within a cell, so a segment's Whittle likelihood needs only two
sums a cell. A Fourier bin counts by the share of its width that lies in the band. That gives the
bins at 0 and Nyquist half weight, and every partition the same total weight.

A series of more than ``_LONGEST_WHOLE`` samples is laid on a grid of blocks, and the likelihood of
a long segment is the product over its blocks. The cost of a segment then has a bound.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._jit import kernel

_LONGEST_WHOLE = 2048
_BLOCK = 1024
_SHORTEST_END = 256  # a shorter end of a segment is transformed with the block beside it
_FEW_EPOCHS = 3  # more than this are reduced to their lagged products
_FLOOR = 1e-12  # of the periodogram, so that a run of zeros has a bounded likelihood


class Series(NamedTuple):
    """Replicates of one stretch, ready for `pool_periodogram`."""

    samples: np.ndarray  # (epoch, time)
    products: np.ndarray  # [t, lag] sums x[s] x[s + lag] over epochs and s < t; or empty
    low: float  # the band, in cycles a sample
    high: float
    block_edges: np.ndarray
    block_sums: np.ndarray  # (edge, 2, cell) the pooled periodogram of the blocks before an edge


def make_series(pieces: Sequence[np.ndarray], band: tuple[float, float], n_cells: int) -> Series:
    """Lay ``pieces`` of shape (epoch, time) end to end; no block holds samples of two."""
    samples = np.ascontiguousarray(np.concatenate(pieces, axis=1), float)
    edges = [0]
    for piece in pieces:
        length = piece.shape[1]
        n_blocks = 1 if length <= _LONGEST_WHOLE else -(-length // _BLOCK)
        edges += [edges[-1] + int(k * length // n_blocks) for k in np.arange(n_blocks) + 1]
    reduced = len(samples) > _FEW_EPOCHS and samples.shape[1] <= _LONGEST_WHOLE
    products = _lagged_products(samples) if reduced else np.empty((0, 0))
    sums = np.zeros((len(edges), 2, n_cells))
    series = Series(samples, products, float(band[0]), float(band[1]), np.array(edges), sums)
    for i, (start, stop) in enumerate(pairwise(edges)):
        sums[i + 1] = sums[i]
        _add_piece(series, start, stop, sums[i + 1])
    return series


def _lagged_products(samples: np.ndarray) -> np.ndarray:
    n = samples.shape[1]
    gram = samples.T @ samples
    products = np.zeros((n + 1, n))
    for t in range(n):
        products[t + 1] = products[t]
        products[t + 1, : n - t] += gram[t, t:]
    return products


@kernel
def pool_periodogram(series: Series, start: int, stop: int) -> np.ndarray:
    """Give each cell's weight in row 0, and its weighted sum of the periodogram in row 1."""
    edges, sums = series.block_edges, series.block_sums
    pooled = np.zeros((2, sums.shape[2]))
    first, last = 0, len(edges) - 1
    while first <= last and edges[first] != start and edges[first] < start + _SHORTEST_END:
        first += 1
    while last >= first and edges[last] != stop and edges[last] > stop - _SHORTEST_END:
        last -= 1
    if last < first:
        _add_piece(series, start, stop, pooled)
        return pooled
    for row in range(2):
        for cell in range(pooled.shape[1]):
            pooled[row, cell] = sums[last, row, cell] - sums[first, row, cell]
    _add_piece(series, start, edges[first], pooled)
    _add_piece(series, edges[last], stop, pooled)
    return pooled


@kernel
def _add_piece(series: Series, start: int, stop: int, pooled: np.ndarray) -> None:
    n, n_epochs, n_cells = stop - start, len(series.samples), pooled.shape[1]
    if n == 0:
        return
    low, high = series.low * n, series.high * n
    first = int(low + 0.5)
    power = np.zeros(min(int(high + 0.5), n // 2) - first + 1)
    cosine = np.empty(len(power))
    for k in range(len(power)):
        cosine[k] = 2 * np.cos(2 * np.pi * (first + k) / n)

    if len(series.products):
        lagged = np.empty(n)  # reversed, so that the recursion ends on lag 0
        for lag in range(n):
            lagged[n - 1 - lag] = series.products[stop - lag, lag] - series.products[start, lag]
        now, before = _goertzel(lagged, cosine)
        for k in range(len(power)):
            power[k] = 2 * now[k] - cosine[k] * before[k] - lagged[n - 1]
    else:
        for epoch in range(n_epochs):
            now, before = _goertzel(series.samples[epoch, start:stop], cosine)
            for k in range(len(power)):
                power[k] += now[k] ** 2 + before[k] ** 2 - cosine[k] * now[k] * before[k]

    for k in range(len(power)):
        centre = first + k
        weight = min(centre + 0.5, high) - max(centre - 0.5, low)
        cell = min(max(int((centre - low) / (high - low) * n_cells + 1e-9), 0), n_cells - 1)
        pooled[0, cell] += weight * n_epochs
        pooled[1, cell] += weight * max(power[k] / n, _FLOOR)


@kernel
def _goertzel(values: np.ndarray, cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the last two states of Goertzel's recursion, for all frequencies at once.

    It vectorises across frequencies and takes any length without a plan, which at the lengths of
    a block makes it as quick as an FFT.
    """
    now, before = np.zeros(len(cosine)), np.zeros(len(cosine))
    spare = len(values) % 4
    for t in range(spare):
        for k in range(len(cosine)):
            now[k], before[k] = values[t] + cosine[k] * now[k] - before[k], now[k]
    for t in range(spare, len(values), 4):
        x0, x1, x2, x3 = values[t], values[t + 1], values[t + 2], values[t + 3]
        for k in range(len(cosine)):
            s0 = x0 - before[k] + cosine[k] * now[k]
            s1 = x1 - now[k] + cosine[k] * s0
            s2 = x2 - s0 + cosine[k] * s1
            now[k], before[k] = x3 - s1 + cosine[k] * s2, s2
    return now, before
