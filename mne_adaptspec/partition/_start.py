"""Start SAMC from the recursion on a coarse grid."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ._evidence import Evidence, log_evidences
from ._recursion import Recursion
from ._samc import Start

_GRID_POINTS = 100, 200  # the cost grows with their square; within these, two to a shortest segment
# Nats below the best number of segments that SAMC still visits: odds of 1 in 22,000.
_PLAUSIBLE = 10.0
_PATIENCE = 4  # hopeless numbers in a row; a burst pays only once it has both its cuts
_N_DRAWS = 48  # for each number of segments: more than the restarts of both runs use


def evidence_table(
    evidence: Evidence, grid: np.ndarray, min_samples: int, known: Recursion | None = None
) -> np.ndarray:
    """Tabulate the log evidence between grid points, reusing that of a part of the grid."""
    table = np.full((len(grid), len(grid)), -np.inf)
    if known is not None:
        points = np.searchsorted(grid, known.grid)
        table[np.ix_(points, points)] = known.table
    first, last = np.nonzero((grid - grid[:, None] >= min_samples) & (table == -np.inf))
    table[first, last] = log_evidences(evidence, grid[first], grid[last])
    return table


def coarse_start(
    evidence: Evidence, min_samples: int, max_segments: int, rng: np.random.Generator
) -> Start:
    """Solve on an even grid, then again with points added where the cuts are likely to be."""
    n_samples = evidence.n_samples
    spacing = -(-n_samples // int(np.clip(2 * n_samples / min_samples, *_GRID_POINTS)))

    def solve(grid: np.ndarray, known: Recursion | None = None) -> Recursion:
        table = evidence_table(evidence, grid, min_samples, known)
        return Recursion(grid, table, min_samples, max_segments, _PATIENCE)

    recursion = solve(np.r_[0:n_samples:spacing, n_samples])
    for turn in range(4 if spacing > 1 else 0):
        counts = _plausible_counts(recursion.log_marginal)
        if turn < 2:
            chosen = {counts[0], counts[-1], int(recursion.log_marginal.argmax())}
            added = [_sharpen(evidence, recursion.best(n), spacing, min_samples) for n in chosen]
        else:
            added = [_surround(recursion, rng)]
        recursion = solve(np.unique(np.concatenate([recursion.grid, *added])), recursion)

    counts = _plausible_counts(recursion.log_marginal)
    draws = [recursion.draw(count, _N_DRAWS, rng) for count in counts]
    places = np.concatenate([cuts.ravel() for cuts in draws])
    share = np.bincount(places, minlength=n_samples) / (_N_DRAWS * len(counts))
    peaks = np.sqrt(share) * (1.1 - share)  # a cut that is always there cannot be born
    guide = uniform_filter1d(peaks, 3) + uniform_filter1d(peaks, 2 * spacing + 1)
    guide += 0.1 * guide.mean() + 1e-9
    for count, cuts in zip(counts, draws, strict=True):
        cuts[0] = recursion.best(count)
    return Start(draws, recursion.log_marginal[counts] - recursion.log_marginal.max(), guide)


def _plausible_counts(log_marginal: np.ndarray) -> range:
    """Give the numbers of segments worth visiting: at least two, if two are possible."""
    plausible = np.flatnonzero(log_marginal > log_marginal.max() - _PLAUSIBLE)
    most = min(max(plausible[-1], plausible[0] + 1), len(log_marginal) - 1)
    return range(max(min(plausible[0], most - 1), 1), most + 1)


def _surround(recursion: Recursion, rng: np.random.Generator) -> np.ndarray:
    """Give points close on either side of the likely cuts, which then stand for fewer samples."""
    grid, log_marginal = recursion.grid, recursion.log_marginal
    share = np.zeros(grid[-1] + 1)
    for count in np.flatnonzero(log_marginal > log_marginal.max() - _PLAUSIBLE / 2):
        cuts = recursion.draw(int(count), _N_DRAWS, rng).ravel()
        share = np.maximum(share, np.bincount(cuts, minlength=len(share)) / _N_DRAWS)
    likely = np.flatnonzero(share[grid] > 0.3)
    gaps = -(-np.diff(grid) // 4)
    return np.r_[grid[likely] - gaps[likely - 1], grid[likely] + gaps[likely]]


def _sharpen(evidence: Evidence, cuts: np.ndarray, reach: int, min_samples: int) -> np.ndarray:
    """Find the best sample within ``reach`` of each cut.

    A neighbour may be in the way. The places a shortest segment away are then offered too, so that
    the recursion can move both.
    """
    edges = np.r_[0, cuts, evidence.n_samples]
    found = []
    for start, cut, stop in zip(edges, cuts, edges[2:], strict=False):
        places = np.arange(max(cut - reach, start + 1), min(cut + reach + 1, stop))
        scores = log_evidences(evidence, np.full_like(places, start), places)
        scores += log_evidences(evidence, places, np.full_like(places, stop))
        best = places[scores.argmax()]
        found.append(best)
        if best - start < min_samples + reach:
            found.append(best - min_samples)
        if stop - best < min_samples + reach:
            found.append(best + min_samples)
    return np.clip(np.array(found, np.int64), 0, edges[-1])
