"""The null distribution of a term, from rearrangements of its column among the subjects.

The values, their weights and their gaps stay where they are. The statistic is the column's partial
correlation with the values, given the other columns, as a normal score.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ._mixed import RANK, Projection, Subjects, orthonormal

_BATCH = 256  # rearrangements at once: with as many cells and a few columns, some megabytes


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


def shuffled_correlations(
    null: Projection, residuals: np.ndarray, column: np.ndarray, shuffles: Shuffles
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield squared partial correlations (shuffle, cell), with the ``residuals`` of ``null``."""
    whitener, total = null.whitener, null.whitener.subjects.total
    if shuffles.are_signs:
        white = null.residual(column)
    else:
        white = whitener(np.ones((len(column), 1)))[..., 0]
    scores, lengths = total(white * residuals).T, total(white**2).T
    overlaps = np.ascontiguousarray(total(white[..., None] * null.basis).transpose(2, 1, 0))
    squares = np.maximum(np.sum(residuals**2, axis=1), np.finfo(float).tiny)
    for start in range(0, len(shuffles.factors), _BATCH):
        part = slice(start, start + _BATCH)
        factors = shuffles.factors[part]
        whole = lengths.sum(axis=0) if shuffles.are_signs else factors**2 @ lengths
        left = whole - sum((factors @ overlap) ** 2 for overlap in overlaps)
        yield part, (factors @ scores) ** 2 / np.where(left > RANK * whole, left, np.inf) / squares


def normal_scores(correlations: np.ndarray, n_free: np.ndarray) -> np.ndarray:
    """Give about the squares of normal scores (Wallace, 1959), to compare cells of any size."""
    return -np.maximum(n_free - 0.5, 0) * np.log1p(-np.minimum(correlations, 1 - RANK))
