"""What a state says of the signals: an autoregression, with a loudness of its own at each step.

The prior is conjugate, and is that of so many samples of the fit to all states together. A step's
precision is multiplied by a gamma weight of mean 1, so that no artefact decides a state.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular
from scipy.special import gammaln, multigammaln

_ROW_VALUES = 2**19  # of the lagged samples that are held at once, which stay in the cache


class Series(NamedTuple):
    """Signals that are cut into steps, each of which is in one state."""

    values: np.ndarray  # (sample, component)
    firsts: np.ndarray  # (step,) each one's first sample, which has ``order`` more before it
    is_first: np.ndarray  # (step,) whether it begins a sequence
    size: int  # samples in a step
    order: int
    least: int  # steps in a visit

    @property
    def n_values(self) -> int:
        """Count the values of a step."""
        return self.size * self.values.shape[1]

    @property
    def width(self) -> int:
        """Count the values of a row: all lags, the oldest first, and then the sample itself."""
        return (self.order + 1) * self.values.shape[1]

    def some(self, steps: np.ndarray) -> "Series":
        """Keep some ascending steps. A sequence begins wherever others were left out."""
        is_first = self.is_first[steps] | (np.diff(steps, prepend=-2) > 1)
        return self._replace(firsts=self.firsts[steps], is_first=is_first)

    def rows(self, steps: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield a few of the steps at a time, and their rows (step, sample, value)."""
        windows = sliding_window_view(self.values.ravel(), self.width)[:: self.values.shape[1]]
        count = max(1, _ROW_VALUES // (self.size * self.width))
        for start in range(0, len(steps), count):
            own = steps[start : start + count]
            yield own, windows[self.firsts[own, None] + np.arange(self.size) - self.order]

    def grams(self, path: np.ndarray, weights: np.ndarray, n_states: int) -> np.ndarray:
        """Give each state's weighted sum of the rows' products."""
        sums, roots = np.zeros((n_states, self.width, self.width)), np.sqrt(weights, dtype="f4")
        for state, total in enumerate(sums):
            for steps, rows in self.rows(np.flatnonzero(path == state)):
                rows *= roots[steps, None, None]
                flat = rows.reshape(-1, self.width)
                total += flat.T @ flat
        return sums

    def squares(self, filters: np.ndarray) -> np.ndarray:
        """Give the energy (step, state) that whitening filters (state, component, value) leave."""
        matrix = filters.reshape(-1, self.width).T.astype(np.float32)
        found = np.empty((len(self.firsts), len(filters)))
        for steps, rows in self.rows(np.arange(len(self.firsts))):
            errors = (rows.reshape(-1, self.width) @ matrix).reshape(*rows.shape[:2], -1)
            energy = np.einsum("snc,snc->sc", errors, errors)
            found[steps] = energy.reshape(len(steps), len(filters), -1).sum(axis=2)
        return found


class Posterior(NamedTuple):
    """A state's matrix-normal and inverse-Wishart distribution."""

    root: np.ndarray  # the lower Cholesky factor of its sum of products
    worth: float  # in samples
    n_components: int

    @classmethod
    def of(cls, gram: np.ndarray, count: float, n_components: int) -> "Posterior":
        """Take sums that already hold the prior's."""
        return cls(np.linalg.cholesky(gram), count, n_components)

    def log_normaliser(self) -> float:
        """Give what, less the prior's, is the log evidence but for a constant of the data."""
        logs, size = np.log(np.diag(self.root)), self.n_components
        spread = multigammaln(self.worth / 2, size) + self.worth * size / 2 * np.log(2)
        return float(spread - size * logs[:-size].sum() - self.worth * logs[-size:].sum())

    def typical(self) -> np.ndarray:
        """Give the whitening filter (component, value) of the mean precision and coefficients."""
        return np.sqrt(self.worth) * self._inverse()[-self.n_components :]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a whitening filter. Its last columns are a root of the innovations' precision."""
        size, inverse = self.n_components, self._inverse()
        bartlett = np.triu(rng.standard_normal((size, size)), 1)
        bartlett += np.diag(np.sqrt(rng.chisquare(self.worth - np.arange(size))))
        return np.hstack([rng.standard_normal((size, len(inverse) - size)), bartlett]) @ inverse

    def _inverse(self) -> np.ndarray:
        return solve_triangular(self.root, np.eye(len(self.root)), lower=True, check_finite=False)


def log_roots(filters: np.ndarray) -> np.ndarray:
    """Give half the log determinant of each state's precision."""
    return np.linalg.slogdet(filters[..., -filters.shape[-2] :])[1]


def step_likelihood(
    squares: np.ndarray, roots: np.ndarray, series: Series, freedom: float
) -> np.ndarray:
    """Give the log likelihood, less a constant, with weights of so many degrees of freedom."""
    half, more = freedom / 2, series.n_values / 2
    scale = gammaln(half + more) - gammaln(half) - more * np.log(half)
    return scale + series.size * roots - (half + more) * np.log1p(squares / freedom)


def weight_posterior(
    squares: np.ndarray, series: Series, freedom: float
) -> tuple[float, np.ndarray]:
    """Give the shape and the rates of the steps' weights, from their own states' squares."""
    return (freedom + series.n_values) / 2, (freedom + squares) / 2
