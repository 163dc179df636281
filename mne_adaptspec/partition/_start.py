"""Start SAMC from the recursion on a coarse grid."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ._evidence import Evidence, log_evidences
from ._recursion import Recursion
from ._samc import Start

_GRID_POINTS = 140
_PLAUSIBLE = 12.0  # nats below the best number of segments that SAMC still visits
_PATIENCE = 4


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
    """Solve on an even grid, add the best sample near each cut to the grid, and solve again."""
    n_samples = len(evidence.rows) - 1
    spacing = -(-n_samples // _GRID_POINTS)
    grid = np.r_[0:n_samples:spacing, n_samples]
    recursion = None
    for _ in range(3):
        table = evidence_table(evidence, grid, min_samples, recursion)
        recursion = Recursion(grid, table, min_samples, max_segments, _PATIENCE)
        log_marginal = recursion.log_marginal
        count = int(log_marginal.argmax())
        plausible = np.flatnonzero(log_marginal > log_marginal[count] - _PLAUSIBLE)
        fewest, most = max(plausible[0] - 1, 1), min(plausible[-1] + 1, len(log_marginal) - 1)
        sharpened = [
            _sharpen(evidence, recursion.best(n), spacing, min_samples) for n in {count, most}
        ]
        grid = np.unique(np.concatenate([grid, *sharpened]))
        if len(grid) == len(recursion.grid):
            break
    assert recursion is not None

    # Cuts that every partition has are never free to be born: weigh the others up.
    places = np.concatenate([recursion.draw(n, 50, rng).ravel() for n in range(fewest, most + 1)])
    share = np.bincount(places, minlength=n_samples) / (50 * (most - fewest + 1))
    peaks = np.sqrt(share) * (1.1 - share)
    guide = uniform_filter1d(peaks, 3) + uniform_filter1d(peaks, 2 * spacing + 1)
    guide += 0.1 * guide.mean() + 1e-9
    log_weights = log_marginal[fewest : most + 1] - log_marginal[count]
    return Start(recursion.best(count), int(fewest), log_weights, guide)


def _sharpen(evidence: Evidence, cuts: np.ndarray, reach: int, min_samples: int) -> np.ndarray:
    """Find the best sample within ``reach`` of each cut.

    A neighbour may be in the way. The places a shortest segment away are then offered too, so that
    the recursion can move both.
    """
    edges = np.r_[0, cuts, len(evidence.rows) - 1]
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
