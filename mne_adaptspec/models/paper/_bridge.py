"""Carry a segment's parameters between their prior and their posterior, by annealing.

A birth draws parameters from the prior and sweeps them through a sequence of targets that ends at
the posterior; a death runs the same sequence back. The work done on the way is the log of an
annealed importance weight (Neal 2001), and stands in the jump's ratio for the prior, the likelihood
and the proposal of those parameters (Karagiannis and Andrieu 2013). The ratio is exact for any
number of steps.

A target is the model's posterior given the data plus white noise, of a variance that the model is
told. So the usual sweep samples it, and the loadings keep their size along the way.
"""

import numpy as np

from ..gibbs._cells import Cells, SegmentCells
from ..gibbs._conditionals import Regression, draw_factors
from ._cells import pack
from ._prior import PaperPrior
from ._segment import Parameters, update

_DROWNING = 6.0  # times the root of the bins: the added variance that hides data of unit variance


def cross(
    parameters: Parameters,
    segment: SegmentCells,
    noise_variance: np.ndarray,
    prior: PaperPrior,
    n_steps: int,
    rng: np.random.Generator,
    *,
    backwards: bool = False,
) -> tuple[Parameters, float]:
    """Anneal from the prior to the posterior, or ``backwards``; give the end and the work.

    The exponential of the work is unbiased for the segment's evidence, or for its reciprocal.
    """
    path = _Path(segment, noise_variance, n_steps, rng)
    work = 0.0
    if backwards:
        work -= path.visit(n_steps, parameters, rng).log_likelihood[0]
    for step in range(n_steps - 1, 0, -1) if backwards else range(1, n_steps):
        regression = path.visit(step, parameters, rng)
        parameters, _ = update(
            parameters, path.cells, regression, path.variance, prior, rng, backwards=backwards
        )
        after = draw_factors(path.cells, parameters.coefficients, path.variance, rng)
        work += regression.log_likelihood[0] - after.log_likelihood[0]
    if not backwards:
        work += path.visit(n_steps, parameters, rng).log_likelihood[0]
    return parameters, float(work)


class _Path:
    """A segment's cells under less and less added noise: none is left at step ``n_steps``.

    The path is random, but does not depend on the parameters or on the direction of travel.
    """

    def __init__(
        self,
        segment: SegmentCells,
        noise_variance: np.ndarray,
        n_steps: int,
        rng: np.random.Generator,
    ) -> None:
        white = _white_columns(segment, rng)
        self._clean = pack(segment)
        self._white = pack(segment._replace(columns=white))
        both = pack(segment._replace(columns=segment.columns + white))
        self._products = both.squares - self._clean.squares - self._white.squares
        self._noise_variance = self.variance = noise_variance
        self._added = _added_variance(noise_variance, self._clean.n_observations[0], n_steps)
        self.cells: Cells = both  # its arrays are overwritten at each step

    def visit(self, step: int, parameters: Parameters, rng: np.random.Generator) -> Regression:
        """Set ``cells`` and ``variance`` to those of ``step``, and draw the factors there."""
        added = self._added[step - 1]
        size = np.sqrt(added)
        self.variance = self._noise_variance + added
        self.cells.data[:] = self._clean.data + size[:, None, None] * self._white.data
        self.cells.squares[:] = (
            self._clean.squares + size * self._products + size**2 * self._white.squares
        )
        return draw_factors(self.cells, parameters.coefficients, self.variance, rng)


def _white_columns(segment: SegmentCells, rng: np.random.Generator) -> np.ndarray:
    """Draw columns that stand for white noise of unit variance."""
    real, imag = rng.standard_normal((2, *segment.columns.shape))
    is_real = np.repeat(np.asarray(segment.is_real), segment.n_columns)[:, None]
    stands_for = np.repeat(segment.count / np.maximum(segment.n_columns, 1), segment.n_columns)
    return np.where(is_real, real, (real + 1j * imag) / np.sqrt(2)) * np.sqrt(stands_for)[:, None]


def _added_variance(noise_variance: np.ndarray, n_observations: float, n_steps: int) -> np.ndarray:
    """Give the added variance (step, channel), so that each step changes the target about equally.

    It falls from infinity to a level that just drowns data of unit variance, then geometrically
    to the model's own noise, and then with a root that falls linearly to zero.
    """
    drowning = _DROWNING * np.sqrt(n_observations + 1)
    left = np.arange(n_steps - 1, -1, -1)[:, None] / n_steps
    added = noise_variance * np.sinh(left * np.arcsinh(np.sqrt(drowning / noise_variance))) ** 2
    return added / (1 - added / drowning)
