"""The null distribution of a term, from rearrangements of its column among the subjects.

The values, their weights and their gaps stay where they are. The statistic is the column's partial
correlation with the values, given the other columns, as a normal score.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ._mixed import RANK, Cells, Projection, Subjects, orthonormal

_BATCH = 256  # rearrangements at once: with as many cells and a few columns, some megabytes
_TIE = 1e-7  # a shuffle that repeats the observed design differs from it by rounding alone
# Each cell's variance is drawn towards the typical cell's, as if by one more subject. With a
# handful of them, the largest statistic would else be wherever the scatter happened to be least.
_PRIOR_FREEDOM = 1.0
_MOST_PRIOR = 2.0  # of a cell's own variance, so that a band on a smaller scale is not silenced


class Shuffles(NamedTuple):
    """What multiplies each subject's rows (shuffle, subject). The first is as observed."""

    factors: np.ndarray
    are_signs: bool  # of the term's own column; else they are the column


def make_shuffles(
    columns: np.ndarray, term: int, subjects: Subjects, n_shuffles: int, rng: np.random.Generator
) -> list[Shuffles]:
    """Give flips of each subject's sign, and for a term between subjects also their permutations.

    Flips need errors that are symmetric, and permutations need them to be alike in all subjects.
    """
    size = len(subjects)
    if 2 ** (size - 1) <= n_shuffles:
        signs = np.array([(1.0, *own) for own in itertools.product((1, -1), repeat=size - 1)])
    else:
        signs = np.vstack([np.ones(size), rng.choice([-1.0, 1.0], (n_shuffles - 1, size))])
    is_shared, is_other = subjects.share(columns), np.arange(columns.shape[1]) != term
    others = orthonormal(columns[subjects.firsts][:, is_shared & is_other])
    has_intercept = np.allclose(others @ others.sum(axis=0), 1)
    if not (is_shared[term] and has_intercept):
        return [Shuffles(signs, True)]
    own = columns[subjects.firsts, term]
    own = own - others @ (others.T @ own)
    permuted = rng.permuted(np.tile(own, (n_shuffles - 1, 1)), axis=1)
    return [Shuffles(signs, True), Shuffles(np.vstack([own, permuted]), False)]


class Unlike(NamedTuple):
    """What a variance that differs along a term does to its t statistic, as in Welch's test.

    Permutations take the subjects to be alike, so the observed statistic is lowered for this.
    """

    excess: float = 1.0  # the effect's variance, over what the pooled one gives it
    freedom: float = 1.0  # the share of the degrees of freedom that is left


def how_unlike(column: np.ndarray, residuals: np.ndarray) -> Unlike:
    """Take the variance to be linear in the column, from each row's residual over all cells."""
    column, squares = column[residuals > 0], residuals[residuals > 0] ** 2
    if len(np.unique(column)) < 2:
        return Unlike()
    column, squares = (column - column.mean()) / column.std(), squares / squares.mean()
    fitted = np.maximum(1 + column * np.mean(column * squares), 0)
    excess = np.mean(column**2 * fitted) / fitted.mean()
    return Unlike(max(excess, 1.0), fitted.mean() ** 2 / np.mean(fitted**2))


class Scores:
    """Each subject's part in the statistic (subject, cell), which a shuffle multiplies.

    Only the residuals along the subject's own part of the column count. So a difference within
    subjects is set against the scatter of their differences, as in a paired t-test.
    """

    def __init__(self, null: Projection, cells: Cells, column: np.ndarray, are_signs: bool) -> None:
        total, self._are_signs = cells.subjects.total, are_signs
        own, residuals = null.residual(column), null.residual(cells.values)
        white = own if are_signs else null.whitener(np.ones((len(column), 1)))[..., 0]
        self._sums, self._lengths = total(white * residuals).T, total(white**2).T
        self._overlaps = np.ascontiguousarray(total(white[..., None] * null.basis).T)
        counts = self._lengths > RANK * self._lengths.sum(axis=0)
        lengths = np.where(counts, self._lengths, np.inf)
        self.squares = np.sum(self._sums**2 / lengths, axis=0)
        self.n_free = np.sum(counts - np.sum(self._overlaps**2, axis=0) / lengths, axis=0)

    def explained(self, factors: np.ndarray) -> np.ndarray:
        """Give the part (shuffle, cell) of the squares that each shuffled column explains."""
        whole = self._lengths.sum(axis=0) if self._are_signs else factors**2 @ self._lengths
        left = whole - sum((factors @ overlap) ** 2 for overlap in self._overlaps)
        return (factors @ self._sums) ** 2 / np.where(left > RANK * whole, left, np.inf)


class Tally:
    """The largest statistic of each shuffle so far, and each cell's own."""

    def __init__(self, shuffles: Shuffles, unlike: Unlike) -> None:
        self._unlike = Unlike() if shuffles.are_signs else unlike
        self._shuffles, self._maxima = shuffles, np.zeros(len(shuffles.factors))
        self._observed: list[np.ndarray] = []
        self._tails: list[np.ndarray] = []

    @property
    def least_p(self) -> float:
        """The share of the shuffles that are the observed design, or its mirror image."""
        first = self._shuffles.factors[0]
        return float(np.mean(np.abs(self._shuffles.factors @ first) >= (1 - _TIE) * first @ first))

    def add(
        self,
        null: Projection,
        cells: Cells,
        column: np.ndarray,
        prior: np.ndarray,
        bias: np.ndarray,
    ) -> None:
        """Take some cells. Those whose ``prior`` is NaN are not tested.

        ``prior`` is the typical cell's variance over each one's own, and ``bias`` is the squared
        allowance over the latter. It lowers the observed statistic, and no other.
        """
        factors, are_signs = self._shuffles
        scores, is_tested = Scores(null, cells, column, are_signs), np.isfinite(prior)
        n_free = np.where(is_tested, scores.n_free - 1 + _PRIOR_FREEDOM, 0)
        added = _PRIOR_FREEDOM * np.fmin(prior, _MOST_PRIOR) / np.maximum(scores.n_free, 1)
        squares = np.where(is_tested & (scores.squares > 0), scores.squares * (1 + added), np.inf)
        explained = scores.explained(factors[:1])[0]
        error = self._unlike.excess * (squares - explained) + n_free * np.nan_to_num(bias)
        freedom = self._unlike.freedom
        observed = _normal_scores(explained / (explained + freedom * error), freedom * n_free)
        tails = np.zeros(len(observed))
        for start in range(0, len(factors), _BATCH):
            part = slice(start, start + _BATCH)
            found = _normal_scores(scores.explained(factors[part]) / squares, n_free)
            tails += np.count_nonzero(found >= observed * (1 - _TIE), axis=0)
            self._maxima[part] = np.maximum(self._maxima[part], found.max(axis=1))
        self._observed.append(observed)
        self._tails.append(tails)

    def p_values(self) -> np.ndarray:
        """Give each cell's (2, cell): alone, and against the largest over all cells."""
        n_below = np.searchsorted(np.sort(self._maxima), np.hstack(self._observed) * (1 - _TIE))
        return np.array([np.hstack(self._tails), len(self._maxima) - n_below]) / len(self._maxima)


def _normal_scores(correlations: np.ndarray, n_free: np.ndarray) -> np.ndarray:
    """Turn squared correlations into about squared normal scores, to compare cells of any size."""
    return -np.maximum(n_free - 0.5, 0) * np.log1p(-np.minimum(correlations, 1 - RANK))
