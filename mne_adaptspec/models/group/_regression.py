"""Each term's effect in each cell, with its interval and its corrected p-value."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._core._parallel import GROUP_STREAM, task_rng
from ..._core._progress import progress
from ._mixed import RANK, Cells, Components, Projection, Subjects, fit_components
from ._precision import Precision
from ._shuffles import Tally, how_unlike, make_shuffles

_VALUES = 2**20  # cells by rows by columns, regressed at once: 8 MiB an array
_MOST_CELLS = 512  # so that a batch of shuffles stays in the cache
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
    terms = range(columns.shape[1]) if terms is None else terms
    step = int(np.clip(_VALUES // columns.size, 1, _MOST_CELLS))
    variances, biases = precision.fits[None, order] ** 2, precision.biases[order]

    def parts() -> Iterator[tuple[Cells, np.ndarray]]:
        """Yield cells in units of a fit's typical error, so that no tolerance has a unit."""
        for start in range(0, values.shape[1], step):
            units = precision.cells[start : start + step]
            own = values[order, start : start + step].T / units[:, None]
            yield Cells(own, variances, subjects), units

    estimates, summaries, sums = [], [], np.zeros((3, len(order)))
    for cells, units in parts():
        components = fit_components(cells, columns)
        full = Projection(cells.whitener(*components), columns)
        estimates.append([_estimate(cells, full, columns, term, biases, units) for term in terms])
        summaries.append([*np.sqrt(components) * units, cells.n_subjects])
        sums[:, order] += _row_sums(cells, components, full)
    weights, squares = sums[:2] / np.where(sums[2] > 0, sums[2], np.nan)
    residuals = np.sqrt(squares)
    found, tests, least_p = np.dstack(estimates), [], []
    for term, (effect, *_) in zip(progress(terms, "Testing", delay=_PATIENCE), found, strict=True):
        rng = task_rng(seed, GROUP_STREAM, term)
        unlike = how_unlike(columns[:, term], residuals[order])
        shuffles = make_shuffles(columns, term, subjects, n_shuffles, rng)
        tallies = [Tally(each, unlike) for each in shuffles]
        tests.append(_test(parts, columns, term, biases, np.isfinite(effect), tallies))
        least_p.append(max(tally.least_p for tally in tallies))
    effects = Effects(*np.hstack([found, tests]).swapaxes(0, 1))
    within, between, n_subjects = np.hstack(summaries)
    return Regression(
        effects, np.array(least_p), within, between, n_subjects.astype(int), weights, residuals
    )


def _row_sums(cells: Cells, components: Components, full: Projection) -> np.ndarray:
    weights = 1 / (cells.variances + np.sum(components, axis=0)[:, None])
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.sum([shares, full.residual(cells.values) ** 2, cells.present], axis=1)


@np.errstate(divide="ignore", invalid="ignore")
def _estimate(
    cells: Cells,
    full: Projection,
    columns: np.ndarray,
    term: int,
    biases: np.ndarray,
    units: np.ndarray,
) -> np.ndarray:
    """Give the first four of `Effects`.

    The error comes from the subjects' own scatter, so groups may differ in variance. Each one's
    square is enlarged for its leverage, and the degrees of freedom are those of Satterthwaite,
    after Bell and McCaffrey (2002).
    """
    whitener, total = full.whitener, cells.subjects.total
    own = Projection(whitener, np.delete(columns, term, axis=1)).residual(columns[:, term])
    lengths, overlaps = total(own**2), total(own[..., None] * full.basis)
    length, inside = lengths.sum(axis=1), np.sum(overlaps**2, axis=2)
    counts = lengths > RANK * length[:, None]
    is_known = length > RANK * np.sum(whitener(columns[:, [term]]) ** 2, axis=(1, 2))
    is_known &= ~(counts & (lengths - inside < _ALONE * lengths)).any(axis=1)
    gains = np.where(counts, lengths / (lengths - inside), 0)
    scatter = np.sum(gains * total(own * full.residual(cells.values)) ** 2, axis=1) / length**2
    crossed = (gains[..., None] * overlaps).swapaxes(1, 2) @ overlaps
    spread = np.sum(gains**2 * lengths * (lengths - 2 * inside), axis=1)
    n_free = length**2 / (spread + np.sum(crossed**2, axis=(1, 2)))
    rows = whitener.transposed(own) / length[:, None]  # the effect is their sum of the values
    of_fits = np.sum(rows**2 * np.where(cells.present, cells.variances, 0), axis=1)
    effect, error = np.sum(rows * cells.values, axis=1), np.sqrt(np.maximum(scatter, of_fits))
    found = [effect * units, error * units, n_free, np.abs(rows @ biases) * units]
    return np.where(is_known, found, np.nan)


@np.errstate(divide="ignore", invalid="ignore")
def _test(
    parts: Callable[[], Iterator[tuple[Cells, np.ndarray]]],
    columns: np.ndarray,
    term: int,
    biases: np.ndarray,
    is_known: np.ndarray,
    tallies: list[Tally],
) -> np.ndarray:
    """Give the last two of `Effects`. Nothing that weights a cell or a row depends on the term."""
    column, others = columns[:, term], np.delete(columns, term, axis=1)
    if not is_known.any():
        return np.full((2, len(is_known)), np.nan)
    components, variances = [], []
    for cells, units in parts():
        components.append(fit_components(cells, others))
        own = Projection(cells.whitener(*components[-1]), others).residual(column)
        variances.append(units**2 / np.sum(own**2, axis=1))
    typical, first = np.median(np.hstack(variances)[is_known]), 0
    for (cells, _), fitted, variance in zip(parts(), components, variances, strict=True):
        null = Projection(cells.whitener(*fitted), others)
        own, white = null.residual(column), null.whitener(biases[:, None])[..., 0]
        bias = np.sum(own * white, axis=1) ** 2 / np.sum(own**2, axis=1)
        prior = np.where(is_known[first : (first := first + len(own))], typical / variance, np.nan)
        for tally in tallies:
            tally.add(null, cells, column, prior, bias)
    return np.where(is_known, np.max([tally.p_values() for tally in tallies], axis=0), np.nan)
