"""Search the segments that the regressions leave for changes of coupling in a narrow band."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._core._types import Band
from ...partition._recursion import Recursion
from ._links import LinkSums, frame_sizes, link_sums, strong_components

_SCREENED, _SOLVED = 25, 150  # points of the grids; the cost grows with their square
_SHORTEST = 4  # frames in a segment; the mean of fewer is not nearly Gaussian
_COST = 4.5  # nats for a cut; the series are only nearly Gaussian, and their noise is estimated
_NEGLIGIBLE = -3.0  # log odds of any cut; one draw in twenty would hardly move a 95% interval
# Those of the best one or two cuts of the first grid, to which others add a little.
_HOPELESS = -4.5
_PATIENCE = 3  # hopeless numbers of segments in a row


class LinkCuts(NamedTuple):
    """What one band adds to a segment, in samples."""

    best: np.ndarray
    draws: list[np.ndarray]
    strength: float  # the log odds that there is any


def link_cuts(
    data: np.ndarray,
    cuts: np.ndarray,
    min_samples: int,
    band: Band,
    sensitivity: float,
    n_draws: int,
    rng: np.random.Generator,
) -> Iterator[LinkCuts]:
    """Search between the ``cuts`` of (epoch, channel, time), and again between those it finds."""
    if data.shape[1] < 2:
        return
    series, waiting = None, list(pairwise([0, *cuts.tolist(), data.shape[2]]))
    while waiting:
        start, stop = waiting.pop()
        if stop - start < 2 * min_samples or not frame_sizes(len(data), stop - start, band):
            continue
        series = strong_components(data, band) if series is None else series
        evidence = _likeliest_bin(series[..., start:stop], band, sensitivity)
        if evidence is None:
            continue
        best, draws, strength = _solve(evidence, min_samples, sensitivity, n_draws, rng)
        if strength < _NEGLIGIBLE:
            continue
        yield LinkCuts(best + start, [each + start for each in draws], strength)
        if len(best):
            waiting += pairwise([start, *(best + start).tolist(), stop])


def _points(evidence: LinkSums, most: int) -> np.ndarray:
    n_frames = len(evidence.edges) - 1
    return np.linspace(0, n_frames, min(n_frames + 1, most)).round().astype(int)


def _likeliest_bin(series: np.ndarray, band: Band, sensitivity: float) -> LinkSums | None:
    """Give the bin in which one or two cuts gain most, unless all are hopeless."""
    chosen, most = None, _HOPELESS
    for evidence in link_sums(series, band):
        points = _points(evidence, _SCREENED)
        table = evidence.table(points)
        table[:, points - points[:, None] < _SHORTEST] = -np.inf
        first, last, cost = table[:, 0], table[..., -1], _COST / sensitivity + np.log(len(points))
        one, two = first + last - cost, first[..., None] + table + last[:, None] - 2 * cost
        odds = np.maximum(one.max(axis=1), two.max(axis=(1, 2))) - table[:, 0, -1]
        odds += evidence.log_prior / sensitivity
        if odds.max() > most:
            chosen, most = evidence.of_bin(int(odds.argmax())), odds.max()
    return chosen


def _solve(
    evidence: LinkSums, min_samples: int, sensitivity: float, n_draws: int, rng: np.random.Generator
) -> LinkCuts:
    """Sum over the partitions on a grid. A drawn cut lies anywhere in its point's share of time."""
    points = _points(evidence, _SOLVED)
    places, last = evidence.edges[points], len(points) - 1
    shortest = math.ceil(last * max(min_samples / places[-1], _SHORTEST / points[-1]))
    table = evidence.table(points)[0] - _COST / sensitivity
    recursion = Recursion(np.arange(last + 1), table, shortest, last // shortest, _PATIENCE)
    logs = recursion.log_marginal.copy()
    logs[2:] += evidence.log_prior[0] / sensitivity
    counts, draws = rng.choice(len(logs), n_draws, p=softmax(logs)), [np.zeros(0, int)] * n_draws
    for count in np.unique(counts[counts > 1]).tolist():
        rows = np.flatnonzero(counts == count)
        drawn = recursion.draw(count, len(rows), rng) + rng.random((len(rows), count - 1)) - 0.5
        for row, cuts in zip(rows, np.interp(drawn, np.arange(last + 1), places), strict=True):
            draws[row] = cuts.round().astype(int)
    strength = float(np.logaddexp.reduce(logs[2:], initial=-np.inf) - logs[1])
    return LinkCuts(places[recursion.best(int(logs.argmax()))], draws, strength)


def merged(
    cuts: np.ndarray, added: np.ndarray, n_units: int, min_units: int, max_segments: int
) -> np.ndarray:
    """Add those cuts that leave no segment too short, while there is room."""
    for cut in added.tolist():
        has_room = len(cuts) + 1 < max_segments
        if has_room and np.abs(np.r_[0, cuts, n_units] - cut).min() >= min_units:
            cuts = np.sort(np.append(cuts, cut))
    return cuts
