"""A gain that is constant on tiles of frequency and time, with an exact posterior.

A rectangle is cut across frequency, or across time, or is a tile whose gain has one of a few
inverse-gamma laws. Where each span would be cut is fixed by a `Layout`, and a series takes one of
several layouts. A recursion from the smallest rectangles up sums out all tilings and gains.

Data are ``ratios`` (freq, time, series) of power over what is expected without the gain. Each cell
is worth ``counts`` (freq, time) exponential observations.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

# The laws of a tile's gain: its typical size, its shape, and its chance before any is learned.
# They run from no change, within 0.3 dB, to a dropout or an artefact of 30 dB.
_SIZES, _SHAPES, _CHANCES = np.array(
    [
        (1.0, 200, 0.4),
        (1.0, 25, 0.2),
        (0.6, 8, 0.1),
        (1.6, 8, 0.1),
        (0.25, 3, 0.06),
        (4.0, 3, 0.06),
        (0.02, 1.5, 0.02),
        (25.0, 1.5, 0.04),
        (1e3, 1.5, 0.02),
    ],
    np.float32,
).T
_SCALES = _SIZES * (_SHAPES - np.float32(0.5))  # the typical size is about the geometric mean
_CUT = 0.45  # the chance of a cut across each axis, before any is learned
_MIDDLE = 0.25  # of a span at each end, in which no cut falls, so that the recursion is shallow
_EM_STEPS = 16  # by which the prior has all but settled
_OPEN_MIND = 0.5  # of the prior is not learned, so that a trial unlike all others can be told
_LOWEST = np.float32(-60)  # of a log chance; single precision is slow where it underflows


class Axis(NamedTuple):
    """A binary tree of spans, breadth first."""

    spans: np.ndarray  # (node, 2) cells
    halves: np.ndarray  # (node, 2) nodes, or -1 where it is not cut
    depths: list[slice]  # the nodes of each
    kinds: np.ndarray  # (node,) by width; spans of one kind share their prior

    def members(self) -> np.ndarray:
        """Mark the cells (node, cell) of each span."""
        cells = np.arange(self.spans[0, 1])
        return ((self.spans[:, :1] <= cells) & (cells < self.spans[:, 1:])).astype(np.float32)


Layout = tuple[Axis, Axis]  # frequency and time


def draw_axis(n_cells: int, finest: int, rng: np.random.Generator) -> Axis:
    """Cut spans near their middles until none has more than ``finest`` cells, a power of two."""
    spans, halves, depths = [(0, n_cells, 0)], [], []
    for start, stop, depth in spans:
        depths.append(depth)
        if stop - start <= finest:
            halves.append((-1, -1))
            continue
        margin = int(np.ceil(_MIDDLE * (stop - start)))
        cut = int(rng.integers(start + margin, stop - margin + 1))
        halves.append((len(spans), len(spans) + 1))
        spans += [(start, cut, depth + 1), (cut, stop, depth + 1)]
    ends, firsts = np.array(spans)[:, :2], np.searchsorted(depths, range(depths[-1] + 2))
    kinds = np.ceil(np.log2(ends[:, 1] - ends[:, 0])).astype(int)
    kinds[0] += 1
    return Axis(ends, np.array(halves), list(map(slice, firsts, firsts[1:])), kinds)


class _Tree:
    """The posterior under one layout. Its arrays are ([option,] freq node, time node, series).

    The options are a cut across frequency, one across time, and then a tile under each law.
    """

    def __init__(
        self, layout: Layout, prior: np.ndarray, counts: np.ndarray, ratios: np.ndarray
    ) -> None:
        self.freq, self.time = freq, time = layout
        self.members = rows, columns = freq.members(), time.members()
        self.counts = (rows @ counts @ columns.T)[..., None]
        self.sums = columns @ np.tensordot(rows, counts[..., None] * ratios, 1)
        chances = prior[:, freq.kinds][:, :, time.kinds]
        chances[0, freq.halves[:, 0] < 0] = chances[1][:, time.halves[:, 0] < 0] = 1e-30
        priors = np.log(chances / chances.sum(axis=0)).astype(np.float32)[..., None]

        self.chances = logs = np.empty((len(prior), *self.sums.shape), np.float32)
        for log, own, shape, scale in zip(logs[2:], priors[2:], _SHAPES, _SCALES, strict=True):
            after = self.counts.astype(float) + shape
            constant = own + gammaln(after) - gammaln(float(shape)) - self.counts * np.log(scale)
            np.log(1 + self.sums / scale, out=log)
            log *= -after.astype(np.float32)
            log += constant.astype(np.float32)
        top = logs[2:].max(axis=0)
        logs[2:] -= top
        np.exp(np.maximum(logs[2:], _LOWEST, out=logs[2:]), out=logs[2:])
        whole = top + np.log(logs[2:].sum(axis=0))

        evidence = np.zeros_like(whole)
        for f, t in product(freq.depths[::-1], time.depths[::-1]):
            (low, high), (early, late) = freq.halves[f].T, time.halves[t].T
            logs[0, f, t] = evidence[low, t] + evidence[high, t] + priors[0, f, t]
            logs[1, f, t] = evidence[f, early] + evidence[f, late] + priors[1, f, t]
            logs[0, f, t][low < 0] = logs[1, f, t][:, early < 0] = -np.inf
            options = np.array([logs[0, f, t], logs[1, f, t], whole[f, t]])
            best = options.max(axis=0)
            evidence[f, t] = best + np.log(_exp(options - best).sum(axis=0))
        logs[:2] = _exp(logs[:2] - evidence)
        logs[2:] *= np.exp(np.maximum(top - evidence, _LOWEST / 3))
        self.evidence = evidence[0, 0].copy()

    def reached(self) -> np.ndarray:
        """Give the chance that each rectangle arises."""
        freq, time = self.freq, self.time
        reach = np.zeros((len(freq.spans) + 1, len(time.spans) + 1, len(self.evidence)), "f")
        reach[0, 0] = 1  # the last row and column take what is not cut
        for f, t in product(freq.depths, time.depths):
            reach[f, t] = np.maximum(reach[f, t], np.float32(1e-12))
            across, along = reach[f, t] * self.chances[:2, f, t]
            reach[freq.halves[f].T, t] += across
            reach[f, time.halves[t].T] += along[:, None]
        return reach[:-1, :-1]

    def mean(self) -> np.ndarray:
        """Give the mean gain (freq, time, series)."""
        means = np.zeros_like(self.sums)
        for chances, shape, scale in zip(self.chances[2:], _SHAPES, _SCALES, strict=True):
            means += chances * (self.sums + scale) / (self.counts + shape - 1)
        rows, columns = self.members
        return columns.T @ np.tensordot(rows.T, means * self.reached(), 1)

    def draw(
        self, series: np.ndarray, owners: np.ndarray, steps: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Draw a tiling for each of ``series``, and add the corners of its log gains to ``steps``.

        That is (freq + 1, time + 1, owner), and its running sums over both axes are the log gains.
        """
        f = t = np.zeros(len(series), int)
        while len(series):
            below = np.cumsum(self.chances[:, f, t, series], axis=0)
            option = (below[:-1] < below[-1] * (1 - rng.random(len(series)))).sum(axis=0)
            across, along, tile = option == 0, option == 1, option > 1
            law, i, j = option[tile] - 2, f[tile], t[tile]
            scales = _SCALES[law] + self.sums[i, j, series[tile]]
            logs = np.log(scales / rng.standard_gamma(_SHAPES[law] + self.counts[i, j, 0]))
            for a, b in product((0, 1), repeat=2):
                corner = self.freq.spans[i, a], self.time.spans[j, b], owners[tile]
                np.add.at(steps, corner, (logs if a == b else -logs).astype(np.float32))
            parents = np.r_[np.flatnonzero(across), np.flatnonzero(along)].repeat(2)
            f = np.r_[self.freq.halves[f[across]].ravel(), f[along].repeat(2)]
            t = np.r_[t[across].repeat(2), self.time.halves[t[along]].ravel()]
            series, owners = series[parents], owners[parents]


def _exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.maximum(logs, _LOWEST))


class TilePrior(NamedTuple):
    """All that the series share."""

    layouts: Sequence[Layout]
    counts: np.ndarray  # (freq, time)
    chances: np.ndarray  # (option, freq kind, time kind)

    @classmethod
    def plain(cls, layouts: Sequence[Layout], counts: np.ndarray) -> "TilePrior":
        """Give the prior of which nothing is learned yet."""
        chances = np.r_[_CUT, _CUT, (1 - 2 * _CUT) * _CHANCES][:, None, None]
        kinds = [axis.kinds[0] + 1 for axis in layouts[0]]
        return cls(layouts, counts.astype(np.float32), np.tile(chances, (1, *kinds)))

    def learned(self, ratios: np.ndarray) -> "TilePrior":
        """Fit the chances to some series, by expectation-maximisation over one layout a step."""
        chances = self.chances
        for step in range(_EM_STEPS):
            tree = _Tree(self.layouts[step % len(self.layouts)], chances, self.counts, ratios)
            used = np.einsum("ofts,fts->oft", tree.chances, tree.reached())
            tally = self.chances.copy()  # as of one more series
            np.add.at(tally, np.ix_(np.arange(len(tally)), tree.freq.kinds, tree.time.kinds), used)
            chances = tally / tally.sum(axis=0)
        return self._replace(chances=(1 - _OPEN_MIND) * chances + _OPEN_MIND * self.chances)


class TilePosterior:
    """The gains of some series."""

    def __init__(self, prior: TilePrior, ratios: np.ndarray) -> None:
        self._shape = ratios.shape
        self._trees = [_Tree(each, prior.chances, prior.counts, ratios) for each in prior.layouts]
        self._weights = softmax([tree.evidence for tree in self._trees], axis=0)

    def mean(self) -> np.ndarray:
        """Give the mean gain (freq, time, series)."""
        means = [own * tree.mean() for own, tree in zip(self._weights, self._trees, strict=True)]
        return np.sum(means, axis=0)

    def draw_logs(self, series: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Give independent draws (freq, time, series, draw) of some series' log gains."""
        n_freqs, n_times, _ = self._shape
        series = series.repeat(n_draws)
        below = np.cumsum(self._weights[:-1], axis=0)[:, series]
        layouts = (below < rng.random(len(series))).sum(axis=0)
        steps = np.zeros((n_freqs + 1, n_times + 1, len(series)), np.float32)
        for index, tree in enumerate(self._trees):
            owners = np.flatnonzero(layouts == index)
            tree.draw(series[owners], owners, steps, rng)
        rows, columns = (np.tri(n, n + 1, dtype=np.float32) for n in (n_freqs, n_times))
        return (columns @ np.tensordot(rows, steps, 1)).reshape(n_freqs, n_times, -1, n_draws)
