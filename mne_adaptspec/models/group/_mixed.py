"""Weighted regressions of many cells at once, with an intercept for each subject.

A *cell* is one band of one channel or pair, and a *row* is one fit. Rows are ordered by subject.
A row's variance is the sum of its fit's own, one between a subject's fits, and one that the
subject's fits share. A missing value has an infinite variance of its own.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

RANK = 1e-9  # of a column's squared length; less that is left of it is rounding
_STEPS = 4  # of the secant, on a curve that is a straight line if the fits are equally precise


class Subjects:
    """The subject of each row, as numbers that count up from 0."""

    def __init__(self, owners: np.ndarray) -> None:
        self.owners, self.firsts = owners, np.flatnonzero(np.diff(owners, prepend=-1))

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def repeat(self) -> bool:
        """Whether any has several rows."""
        return len(self.owners) > len(self)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum (cell, row, ...) over each subject's rows."""
        return np.add.reduceat(values, self.firsts, axis=1) if self.repeat else values

    def share(self, columns: np.ndarray) -> np.ndarray:
        """Tell which of the columns (row, column) are the same in all rows of each subject."""
        spread = np.abs(columns - columns[self.firsts][self.owners]).max(axis=0, initial=0)
        return spread <= RANK * np.abs(columns).max(axis=0, initial=0)


class Whitener:
    """Each cell's inverse root covariance, from ``own`` (cell, row) and ``shared`` (cell,)."""

    def __init__(self, subjects: Subjects, own: np.ndarray, shared: np.ndarray | float) -> None:
        self.subjects, self.roots = subjects, own**-0.5
        self.precision = np.maximum(subjects.total(1 / own), np.finfo(float).tiny)
        self._kept = (1 + np.reshape(shared, (-1, 1)) * self.precision) ** -0.5

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """Whiten ([cell,] row, column), to give (cell, row, column)."""
        roots, owners = self.roots[..., None], self.subjects.owners
        if not self.subjects.repeat:
            return roots * self._kept[..., None] * columns
        means = self.subjects.total(roots**2 * columns) / self.precision[..., None]
        return roots * (columns - ((1 - self._kept)[..., None] * means)[:, owners])

    def transposed(self, white: np.ndarray) -> np.ndarray:
        """Turn weights (cell, row) on whitened values into weights on the values."""
        means = self.subjects.total(self.roots * white) / self.precision
        return self.roots * (
            white - self.roots * ((1 - self._kept) * means)[:, self.subjects.owners]
        )


class Projection:
    """Least squares on some columns (row, column), in each cell's own metric."""

    def __init__(self, whitener: Whitener, columns: np.ndarray) -> None:
        self.whitener = whitener
        white = whitener(orthonormal(columns))
        values, axes = np.linalg.eigh(white.swapaxes(1, 2) @ white)
        is_there = values > RANK * np.mean(whitener.roots**2, axis=1, keepdims=True)
        scales = np.where(is_there, values, np.inf) ** -0.5
        self.basis, self.rank = white @ (axes * scales[:, None]), is_there.sum(axis=1)

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Whiten ([cell,] row), and take out what the columns explain."""
        white = self.whitener(values[..., None])
        return (white - self.basis @ (self.basis.swapaxes(1, 2) @ white))[..., 0]


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Give a basis of what the columns span, whatever their units."""
    if not columns.size:
        return columns
    sizes = np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    left, values, _ = np.linalg.svd(columns / sizes, full_matrices=False)
    return left[:, values > RANK * values[0]]


class Cells:
    """Values and their own variances (cell, row), where NaN is missing."""

    def __init__(self, values: np.ndarray, variances: np.ndarray, subjects: Subjects) -> None:
        self.present, self.subjects = np.isfinite(values), subjects
        self.values = np.where(self.present, values, 0.0)
        self.variances = np.where(self.present, variances, np.inf)

    @cached_property
    def n_subjects(self) -> np.ndarray:
        """Count those with a value in each cell."""
        return np.count_nonzero(self.subjects.total(self.present.astype(int)), axis=1)

    def whitener(self, within: np.ndarray, between: np.ndarray | float) -> Whitener:
        """Add variances between a subject's fits, and between subjects."""
        return Whitener(self.subjects, self.variances + within[:, None], between)


class Components(NamedTuple):
    """Each cell's variance between the fits of one subject, and between subjects."""

    within: np.ndarray
    between: np.ndarray


def fit_components(cells: Cells, columns: np.ndarray) -> Components:
    """Choose each so that the weighted squares equal their degrees of freedom.

    That is the estimate of Paule and Mandel (1982), first within the subjects and then between.
    """

    def squares(within: np.ndarray, between: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        projection = Projection(cells.whitener(within, between), columns)
        left = np.sum(projection.residual(cells.values) ** 2, axis=1)
        return left, cells.present.sum(axis=1) - projection.rank

    typical = np.minimum(cells.variances.min(axis=1), 1 / np.finfo(float).eps)
    within = inner = n_inner = np.zeros(len(typical))
    if cells.subjects.repeat:

        def inside(variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            left, n_free = squares(variance, np.inf)
            return left, n_free - cells.n_subjects

        within = _solve(inside, typical)
        inner, n_inner = inside(within)

    def across(variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        left, n_free = squares(within, variance)
        return left - inner, n_free - n_inner

    return Components(within, _solve(across, typical + within))


def _solve(
    squares: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], typical: np.ndarray
) -> np.ndarray:
    """Find the variance at which the mean square is one, or give zero if it is less there."""

    def inverse(variance: np.ndarray) -> np.ndarray:
        left, n_free = squares(variance)
        return np.where(n_free > 0, n_free / np.maximum(left, RANK), 1.0)

    start = inverse(np.zeros_like(typical))
    variance = typical * np.maximum(1 / start - 1, 0)
    for _ in range(_STEPS):
        variance = variance * (1 - start) / np.maximum(inverse(variance) - start, RANK * start)
    return np.maximum(variance, 0)
