"""Each term's effect in each cell, with its interval and its corrected p-value."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._core._parallel import GROUP_STREAM, task_rng
from ..._core._progress import progress
from ._mixed import RANK, Cells, Components, Projection, Subjects, fit_components
from ._precision import Precision
from ._shuffles import Shuffles, make_shuffles, normal_scores, shuffled_correlations

_VALUES = 2**20  # cells by rows by columns, regressed at once: 8 MiB an array
_MOST_CELLS = 512  # so that a batch of shuffles stays in the cache
_TIE = 1e-7  # a shuffle that repeats the observed design differs from it by rounding alone
_ALONE = 1e-6  # of a subject's score; if no more shows in its residual, it decides the effect alone
_PATIENCE = 5.0  # seconds before a progress bar appears


class Effects(NamedTuple):
    """Each is (term, cell), and NaN where the cell's fits do not determine the term."""

    effect: np.ndarray
    error: np.ndarray  # the standard error from the scatter of the subjects
    n_free: np.ndarray  # its degrees of freedom
    allowance: np.ndarray  # the standard deviation of what unequal amounts of data may add
    p_uncorrected: np.ndarray
    p_corrected: np.ndarray

    def interval(self, level: float) -> np.ndarray:
        """Give both ends, from a t distribution with the allowance taken as known."""
        from scipy.special import stdtrit

        total = np.hypot(self.error, self.allowance)
        reach = total * stdtrit(self.n_free * (total / self.error) ** 4, (1 + level) / 2)
        return np.array([self.effect - reach, self.effect + reach])


class Regression(NamedTuple):
    """The effects, and what the model with all terms leaves."""

    effects: Effects
    least_p: np.ndarray  # (term,) the smallest that its rearrangements can give
    within: np.ndarray  # (cell,) the standard deviation between one subject's fits
    between: np.ndarray  # (cell,) and between subjects
    n_subjects: np.ndarray  # (cell,)
    weights: np.ndarray  # (row,) its mean share of a cell's weight
    residuals: np.ndarray  # (row,) the root mean square, in its expected standard deviations


def regress(
    values: np.ndarray,
    precision: Precision,
    columns: np.ndarray,
    owners: np.ndarray,
    n_shuffles: int,
    seed: int,
    terms: Sequence[int] | None = None,
) -> Regression:
    """Regress values (row, cell) on columns (row, column); ``owners`` is each row's subject."""
    order = np.argsort(owners, kind="stable")
    subjects, columns = Subjects(np.unique(owners, return_inverse=True)[1][order]), columns[order]
    tests = [
        _Test(columns, term, subjects, n_shuffles, task_rng(seed, GROUP_STREAM, term))
        for term in (range(columns.shape[1]) if terms is None else terms)
    ]
    step = int(np.clip(_VALUES // columns.size, 1, _MOST_CELLS))
    starts: Iterable[int] = range(0, values.shape[1], step)
    summaries, sums = [], np.zeros((3, len(order)))
    for start in progress(starts, "Regressing", delay=_PATIENCE):
        part = slice(start, start + step)
        # In units of a fit's typical error, so that no tolerance depends on the measure's own.
        units = precision.cells[part]
        own = values[order, part].T / units[:, None]
        cells = Cells(own, precision.fits[None, order] ** 2, subjects)
        components = fit_components(cells, columns)
        full = Projection(cells.whitener(*components), columns)
        for test in tests:
            test.add(cells, full, precision.biases[order], units)
        summaries.append([*np.sqrt(components) * units, cells.n_subjects])
        sums[:, order] += _row_sums(cells, components, full)
    effects = Effects(*np.stack([test.finish() for test in tests], axis=1))
    within, between, n_subjects = np.hstack(summaries)
    weights, squares = sums[:2] / np.where(sums[2] > 0, sums[2], np.nan)
    least_p = np.array([test.least_p for test in tests])
    return Regression(
        effects, least_p, within, between, n_subjects.astype(int), weights, squares**0.5
    )


def _row_sums(cells: Cells, components: Components, full: Projection) -> np.ndarray:
    weights = 1 / (cells.variances + np.sum(components, axis=0)[:, None])
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.sum([shares, full.residual(cells.values) ** 2, cells.present], axis=1)


class _Test:
    """One term, to which the cells are added a few at a time."""

    def __init__(
        self,
        columns: np.ndarray,
        term: int,
        subjects: Subjects,
        n_shuffles: int,
        rng: np.random.Generator,
    ) -> None:
        self._column, self._others = columns[:, term], np.delete(columns, term, axis=1)
        self._shuffles = make_shuffles(columns, term, subjects, n_shuffles, rng)
        self._maxima = [np.zeros(len(each.factors)) for each in self._shuffles]
        self._parts: list[np.ndarray] = []

    @property
    def least_p(self) -> float:
        return max(map(_share_alike, self._shuffles))

    def add(self, cells: Cells, full: Projection, biases: np.ndarray, units: np.ndarray) -> None:
        with np.errstate(divide="ignore", invalid="ignore"):
            effect, error, n_free, allowance = self._estimate(cells, full, biases)
            scores, p_values = self._shuffle(cells, biases, np.isfinite(effect))
        found = np.array(
            [effect * units, error * units, n_free, allowance * units, p_values, scores]
        )
        self._parts.append(np.where(np.isfinite(effect), found, np.nan))

    def finish(self) -> np.ndarray:
        """Set each score against the largest over all cells, of each shuffle."""
        found = np.hstack(self._parts)
        tails = [
            1 - np.searchsorted(np.sort(maxima), found[-1] * (1 - _TIE)) / len(maxima)
            for maxima in self._maxima
        ]
        found[-1] = np.where(np.isnan(found[0]), np.nan, np.max(tails, axis=0))
        return found

    def _estimate(self, cells: Cells, full: Projection, biases: np.ndarray) -> np.ndarray:
        """Weight by the full model, and take the error from the subjects' own scatter.

        Each subject's square is enlarged for its leverage, and the degrees of freedom are those of
        Satterthwaite, after Bell and McCaffrey (2002). So groups may differ in variance.
        """
        whitener, total = full.whitener, cells.subjects.total
        own = Projection(whitener, self._others).residual(self._column)
        lengths, overlaps = total(own**2), total(own[..., None] * full.basis)
        length, inside = lengths.sum(axis=1), np.sum(overlaps**2, axis=2)
        counts = lengths > RANK * length[:, None]
        gains = np.where(counts, lengths / (lengths - inside), 0)
        is_known = length > RANK * np.sum(whitener(self._column[:, None]) ** 2, axis=(1, 2))
        is_known &= ~(counts & (lengths - inside < _ALONE * lengths)).any(axis=1)
        scatter = np.sum(gains * total(own * full.residual(cells.values)) ** 2, axis=1) / length**2
        crossed = (gains[..., None] * overlaps).swapaxes(1, 2) @ overlaps
        spread = np.sum(gains**2 * lengths * (lengths - 2 * inside), axis=1)
        n_free = length**2 / (spread + np.sum(crossed**2, axis=(1, 2)))
        rows = whitener.transposed(own) / length[:, None]  # the effect is their sum of the values
        least = np.sum(rows**2 * np.where(cells.present, cells.variances, 0), axis=1)
        effect = np.where(is_known, np.sum(rows * cells.values, axis=1), np.nan)
        return np.array([effect, np.maximum(scatter, least) ** 0.5, n_free, np.abs(rows @ biases)])

    def _shuffle(
        self, cells: Cells, biases: np.ndarray, is_known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each cell's score and p-value. The weights are those without the term."""
        null = Projection(cells.whitener(*fit_components(cells, self._others)), self._others)
        residuals, own = null.residual(cells.values), null.residual(self._column)
        n_free = np.where(is_known, cells.present.sum(axis=1) - null.rank - 1, 0)
        length, squares = np.sum(own**2, axis=1), np.sum(residuals**2, axis=1)
        explained = np.sum(own * residuals, axis=1) ** 2 / length
        # The allowance widens the error of the observed t statistic, and of no other.
        allowed = (
            n_free * np.sum(own * null.whitener(biases[:, None])[..., 0], axis=1) ** 2 / length
        )
        observed = np.nan_to_num(explained / (squares + allowed))
        tails = np.zeros((len(self._shuffles), len(observed)))
        for shuffles, maxima, tail in zip(self._shuffles, self._maxima, tails, strict=True):
            for part, found in shuffled_correlations(null, residuals, self._column, shuffles):
                tail += np.count_nonzero(found >= observed * (1 - _TIE), axis=0) / len(maxima)
                largest = normal_scores(found, n_free).max(axis=1)
                maxima[part] = np.maximum(maxima[part], largest)
        return normal_scores(observed, n_free), np.minimum(tails.max(axis=0), 1)


def _share_alike(shuffles: Shuffles) -> float:
    """Give the share of the shuffles that are the observed design, or its mirror image."""
    first = shuffles.factors[0]
    return float(np.mean(np.abs(shuffles.factors @ first) >= (1 - _TIE) * first @ first))
