"""Turn a chunk's draws into an `Expansion` for each frequency, a bounded piece at a time."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ._expansion import Expansion
from ._knots import Bases, KnotPlan, Measure, Power, block_knots, plan_knots, segment_entries
from ._moving import Terms, run_terms
from ._stored import ChunkDraws

_KNOT_VALUES = 2**25  # held at once: 128 MiB, or one segment of all pairs of 306 channels
_MOST_KNOTS = 16  # of a block in one run of times; each time has a weight for every one
_MOST_FREQS = 64  # evaluated together; more would leave the cache
_FORMED_VALUES = 2**22  # of a block's whole matrices at one knot, from which the pairs are taken


class Scratch:
    """Memory for knots that is used again, so that an `Expansion` lasts only until the next."""

    def __init__(self) -> None:
        self._values = np.empty(0, np.float32)

    def take(self, *shape: int) -> np.ndarray:
        """Give an array that holds anything. The room doubles, as pages cost only once used."""
        if (size := math.prod(shape)) > len(self._values):
            self._values = np.empty(1 << (size - 1).bit_length(), np.float32)
        return self._values[:size].reshape(shape)


def expand(
    chunk: ChunkDraws,
    freqs: np.ndarray,
    times: np.ndarray,
    weights: np.ndarray | None,
    sizes: np.ndarray,
    unit: np.ndarray,
    pairs: np.ndarray,
    scratch: Scratch,
    *,
    pool: bool,
) -> Iterator[tuple[slice, int, Expansion]]:
    """Yield a run of the ascending times, a frequency or band, and the terms there.

    ``unit`` is the chunk's mixing with its rows divided by ``sizes``. ``pool`` sums the draws of
    each block, for the mean.
    """
    owners = np.arange(len(chunk.blocks)) if pool else chunk.owners
    units = [slice(*np.searchsorted(owners, [i, i + 1])) for i in range(len(chunk.blocks))]
    own_entries = np.arange(len(unit)).repeat(2).reshape(-1, 2)
    entries = np.vstack([own_entries, np.hstack([pairs, pairs[:, ::-1]]).reshape(-1, 2)])
    measure: Measure = Power(pool)
    if len(pairs):
        measure = partial(segment_entries, entries=entries.astype(np.uint32), pool=pool)
    room = _KNOT_VALUES // (len(owners) * len(entries))
    formed = _FORMED_VALUES * len(units) // (len(owners) * len(unit) ** (2 if len(pairs) else 1))
    for run in _runs(chunk, times, min(room, _MOST_KNOTS)):
        plans = [plan_knots(block, times[run]) for block in chunk.blocks]
        spread = _spread(plans, units)
        batches = _batches(freqs, weights, min(room // len(spread), formed, _MOST_FREQS))
        # A knot that a block lacks has no weight, and is never read.
        knots = scratch.take(len(batches[0][0]), *spread.shape[:2], len(entries))
        for columns, own, part in batches:
            bases = Bases(chunk, own)
            for block, plan, rows in zip(chunk.blocks, plans, units, strict=True):
                segments = block_knots(block, bases, plan, unit, part, measure)
                for index, knot in enumerate(knot for each in segments for knot in each):
                    knots[: len(knot), index, rows] = knot
            spectra = bases.columns(part)
            runs = run_terms(chunk.factors, chunk.owners, unit, own, spectra, times[run], None)
            shape = len(columns), len(unit), spread.shape[2]
            patterns, gains, spectra = _factors(list(runs), owners, *shape)
            for column, values, spectrum in zip(columns, knots, spectra, strict=False):
                used = spectrum.any(axis=1)
                terms = patterns[used], gains[used] * spectrum[used, :, None]
                yield run, column, Expansion(values, spread, *terms, owners, pairs, sizes)


def _runs(chunk: ChunkDraws, times: np.ndarray, n_knots: int) -> Iterator[slice]:
    """Cut the times into runs in which no block has more than ``n_knots``, or else one segment."""
    segments = [np.searchsorted(each.spans[1:, 0], times + 1e-9, "right") for each in chunk.blocks]
    ranks = [np.unique(each, return_inverse=True)[1] for each in segments]
    start, reach = 0, max(1, n_knots // 2)
    while start < len(times):
        stop = min(int(np.searchsorted(each, each[start] + reach)) for each in ranks)
        yield slice(start, start := stop)


def _spread(plans: list[KnotPlan], units: list[slice]) -> np.ndarray:
    """Give the weights (knot, unit, time); they are zero where a block has fewer knots."""
    n_knots = max(len(plan.segments) for plan in plans)
    spread = np.zeros((n_knots, units[-1].stop, len(plans[0].weights)), np.float32)
    for plan, rows in zip(plans, units, strict=True):
        spread[: len(plan.segments), rows] = plan.weights.T[:, None]
    return spread


def _batches(
    freqs: np.ndarray, weights: np.ndarray | None, size: int
) -> list[tuple[list[int], np.ndarray, np.ndarray | None]]:
    """Give the columns, frequencies and weights of each batch, the largest first."""
    if weights is None:
        parts = np.array_split(np.arange(len(freqs)), -(-len(freqs) // max(1, size)))
        return [(part.tolist(), freqs[part], None) for part in parts]
    return [
        ([band], freqs[row != 0], row[row != 0].astype(np.float32))
        for band, row in enumerate(weights)
    ]


def _factors(
    runs: list[Terms], owners: np.ndarray, n_columns: int, n_channels: int, n_times: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join patterns and gains as an `Expansion` has them, and spectra as (column, factor, unit)."""
    ends = np.cumsum([0, *(terms.gains.shape[2] for terms in runs)])
    patterns = np.empty((ends[-1], owners[-1] + 1, n_channels), np.complex64)
    gains = np.zeros((ends[-1], len(owners), n_times), np.float32)
    spectra = np.empty((n_columns, ends[-1], len(owners)), np.float32)
    for terms, own in zip(runs, map(slice, ends, ends[1:]), strict=True):
        patterns[own] = terms.patterns.swapaxes(0, 1)
        by_unit = terms.gains if len(terms.gains) == len(owners) else terms.block_gains()
        gains[own, :, terms.rows] = by_unit.transpose(2, 0, 1)
        spectra[:, own] = terms.spectra[owners].transpose(1, 2, 0)
    return patterns, gains, spectra
