"""Periodograms of any run of samples, summed into a fixed grid of frequency cells.

The log spectrum is held constant within a cell, so a segment's Whittle likelihood needs only two
sums a cell. A Fourier bin counts by the share of its width that lies in the band. That gives the
bins at 0 and Nyquist half weight, and every partition the same total weight.

A series of more than ``_LONGEST_WHOLE`` samples is laid on a grid of blocks, and the likelihood of
a long segment is the product over its blocks. The cost of a segment then has a bound. Blocks fade
into each other at constant power: a sharp edge would leak, and attract cuts that replace it.

A plain periodogram wraps a run round, and so charges it for the mismatch between its two ends. That
charge is random and heavy-tailed: it pins cuts to lucky samples, and a false cut can buy it off. So
a single series is filtered by a short autoregression of the run's own, and the filter's gain is
divided out. Whittle's likelihood is then close to that of the run given its past.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfilt, unit_impulse

from ..._core._jit import kernel

_LONGEST_WHOLE = 2048  # samples; the cost of Goertzel's recursion grows with their square
_BLOCK = 1024  # samples, which still give two bins to each of the 256 cells
_SHORTEST_END = 256  # a shorter end has too few bins, and is transformed with the block beside it
_FADE = 64  # samples on each side of an edge: an eighth of a block in all, like a mild taper
# Its square and its mirror image's add up to one.
_RAMP = np.sin(np.pi / 2 * (np.arange(2 * _FADE) + 0.5) / (2 * _FADE))
_FEW_EPOCHS = 3  # beyond this, one pass over their lagged products is cheaper than one over each
_OWN_ORDER = 4  # of a run's own filter: a slope and a resonance are what make its ends matter
_SAMPLES_A_LAG = 8  # at least, or that filter would only fit noise
_MOST_REFLECTED = 0.95  # keeps its notches wider than a bin, or a line's power would be misjudged
_FLOOR = 1e-12  # of the periodogram, so that a run of zeros has a bounded likelihood


class Series(NamedTuple):
    """Replicates of one stretch, ready for `pool_periodogram`."""

    samples: np.ndarray  # (epoch, time)
    products: np.ndarray  # [t, lag] sums x[s] x[s + lag] over epochs and s < t; or empty
    energy: np.ndarray  # [t] the sum of squares before t, after a band-pass; or empty
    low: float  # the band, in cycles a sample
    high: float
    own_order: int  # of the filter that each run is given, or 0
    block_edges: np.ndarray
    fades: np.ndarray  # (edge,) zero at the ends of a piece
    block_sums: np.ndarray  # (edge, 2, cell) the pooled periodogram of the blocks before an edge


def make_series(
    pieces: Sequence[np.ndarray], band: tuple[float, float], n_cells: int, *, white: bool = False
) -> Series:
    """Lay ``pieces`` of shape (epoch, time) end to end; no block holds samples of two.

    ``white`` says that they were prewhitened, which `band_correction` needs. Without it the
    periodograms are plain, as in the paper.
    """
    samples = np.ascontiguousarray(np.concatenate(pieces, axis=1), float)
    edges, fades = [0], [0]
    for piece in pieces:
        length = piece.shape[1]
        n_blocks = 1 if length <= _LONGEST_WHOLE else -(-length // _BLOCK)
        edges += [edges[-1] + int(k * length // n_blocks) for k in np.arange(n_blocks) + 1]
        fades += [_FADE] * (n_blocks - 1) + [0]
    reduced = len(samples) > _FEW_EPOCHS and samples.shape[1] <= _LONGEST_WHOLE
    products = _lagged_products(samples) if reduced else np.empty((0, 0))
    sums = np.zeros((len(edges), 2, n_cells))
    low, high = map(float, band)
    corrected = white and len(samples) > 1 and high - low < 0.5
    energy = _band_energy(samples, low, high) if corrected else np.empty(0)
    order = _OWN_ORDER if white and len(samples) == 1 else 0
    blocks = np.array(edges), np.array(fades), sums
    series = Series(samples, products, energy, low, high, order, *blocks)
    for i, (start, stop) in enumerate(pairwise(edges)):
        sums[i + 1] = sums[i]
        _add_piece(series, start, stop, fades[i], fades[i + 1], sums[i + 1])
    return series


def _lagged_products(samples: np.ndarray) -> np.ndarray:
    n = samples.shape[1]
    gram = samples.T @ samples
    products = np.zeros((n + 1, n))
    for t in range(n):
        products[t + 1] = products[t]
        products[t + 1, : n - t] += gram[t, t:]
    return products


def _band_energy(samples: np.ndarray, low: float, high: float) -> np.ndarray:
    """Filter causally, lest a burst ring before its onset, and undo the slow start in gain."""
    if low > 0 and high < 0.5:
        sections = butter(3, [low, high], "bandpass", fs=1, output="sos")
    else:
        sections = butter(3, low or high, "highpass" if low else "lowpass", fs=1, output="sos")
    gain = np.cumsum(sosfilt(sections, unit_impulse(samples.shape[1])) ** 2)
    squares = (sosfilt(sections, samples) ** 2).sum(axis=0) / gain
    return np.r_[0.0, np.cumsum((high - low) * squares)]


@kernel
def band_correction(series: Series, start: int, stop: int, pooled: np.ndarray) -> float:
    """Give what to add to the log likelihood of replicates, so that partitions compare fairly.

    A cut moves a little power across the band's edges, at random. That is worth about a nat in one
    series, but grows as the root of the number of epochs. So the segment's level is judged by the
    energy of the band-passed series, which no cut can change.
    """
    if not len(series.energy):
        return 0.0
    weight = power = 0.0
    for cell in range(pooled.shape[1]):
        weight += pooled[0, cell]
        power += pooled[1, cell]
    return weight * np.log(power / max(series.energy[stop] - series.energy[start], _FLOOR))


@kernel
def pool_periodogram(series: Series, start: int, stop: int) -> np.ndarray:
    """Give each cell's weight in row 0, and its weighted sum of the periodogram in row 1."""
    edges, fades, sums = series.block_edges, series.fades, series.block_sums
    pooled = np.zeros((2, sums.shape[2]))
    first, last = 0, len(edges) - 1
    while first <= last and edges[first] < start + _SHORTEST_END * (fades[first] > 0):
        first += 1
    while last >= first and edges[last] > stop - _SHORTEST_END * (fades[last] > 0):
        last -= 1
    head, tail = (start, stop, 0, 0), (stop, stop, 0, 0)
    if first <= last:
        head, tail = (start, edges[first], 0, fades[first]), (edges[last], stop, fades[last], 0)
        for row in range(2):
            for cell in range(pooled.shape[1]):
                pooled[row, cell] = sums[last, row, cell] - sums[first, row, cell]
    for begin, end, fade_in, fade_out in (head, tail):
        _add_piece(series, begin, end, fade_in, fade_out, pooled)
    return pooled


@kernel
def _add_piece(
    series: Series, start: int, stop: int, fade_in: int, fade_out: int, pooled: np.ndarray
) -> None:
    """Add the samples ``start:stop``, fading over so many samples on each side of either end."""
    n, n_epochs, n_cells = stop - start + fade_in + fade_out, len(series.samples), pooled.shape[1]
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
        values, taps = np.empty(n), np.zeros(min(series.own_order, n // _SAMPLES_A_LAG) + 1)
        for epoch in range(n_epochs):
            for t in range(n):
                values[t] = series.samples[epoch, start - fade_in + t]
            if len(taps) > 1:
                _filter(series, start - fade_in, values, taps)
            for t in range(2 * fade_in):
                values[t] *= _RAMP[t]
            for t in range(2 * fade_out):
                values[n - 1 - t] *= _RAMP[t]
            now, before = _goertzel(values, cosine)
            for k in range(len(power)):
                power[k] += now[k] ** 2 + before[k] ** 2 - cosine[k] * now[k] * before[k]
        if len(taps) > 1:
            now, before = _goertzel(taps, cosine)
            for k in range(len(power)):
                power[k] /= now[k] ** 2 + before[k] ** 2 - cosine[k] * now[k] * before[k]

    for k in range(len(power)):
        centre = first + k
        weight = min(centre + 0.5, high) - max(centre - 0.5, low)
        cell = min(max(int((centre - low) / (high - low) * n_cells + 1e-9), 0), n_cells - 1)
        pooled[0, cell] += weight * n_epochs * (stop - start) / n
        pooled[1, cell] += weight * max(power[k] / n, _FLOOR)


@kernel
def _filter(series: Series, start: int, values: np.ndarray, taps: np.ndarray) -> None:
    """Turn the ``values`` of a run into the innovations of Burg's filter; fill in its ``taps``.

    The first few are predicted from the samples before the run if that does better, as when a
    process rings on after a change. If not, as after a fall in power, the run starts afresh.
    """
    n, order = len(values), len(taps) - 1
    backward = np.empty(n)
    for t in range(n):
        backward[t] = values[t]
    taps[0] = 1.0
    for lag in range(1, order + 1):
        product, squares = 0.0, _FLOOR
        for t in range(n - lag):
            product += values[t + lag] * backward[t]
            squares += values[t + lag] ** 2 + backward[t] ** 2
        reflection = min(max(-2 * product / squares, -_MOST_REFLECTED), _MOST_REFLECTED)
        for t in range(n - lag):
            ahead, behind = values[t + lag], backward[t]
            values[t + lag], backward[t] = ahead + reflection * behind, behind + reflection * ahead
        for t in range(lag):
            values[t] *= np.sqrt(1 - reflection**2)
        for i in range(lag // 2 + 1):
            low, high = taps[i], taps[lag - i]
            taps[i], taps[lag - i] = low + reflection * high, high + reflection * low

    for edge in range(len(series.fades)):  # the samples before a piece are not its past
        if series.fades[edge] == 0 and 0 <= start - series.block_edges[edge] < order:
            return
    saved = 0.0
    for t in range(order):
        backward[t] = 0.0
        for lag in range(order + 1):
            backward[t] += taps[lag] * series.samples[0, start + t - lag]
        saved += values[t] ** 2 - backward[t] ** 2
    for t in range(order if saved > 0 else 0):
        values[t] = backward[t]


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
