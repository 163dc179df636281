"""Let a segment's parameters take up a stretch of data, or let go of it, by annealing.

A birth draws parameters from the prior and sweeps them through a sequence of targets that ends at
the posterior, while the parent's let go of the same data. A death runs both sequences back. The
work done on the way is the log of an annealed importance weight (Neal 2001), and stands in the
jump's ratio for the prior, the likelihood and the proposal of those parameters (Karagiannis and
Andrieu 2013). The ratio is exact for any number of steps.

A target is the model's posterior given the stretch plus white noise, of a variance that the model
is told. So the usual sweep samples it, and the loadings keep their size along the way.
"""

import numpy as np

from ..gibbs._cells import Cells, SegmentCells
from ..gibbs._conditionals import Regression, draw_factors
from ._cells import pack
from ._prior import PaperPrior
from ._segment import Parameters, update

_DROWNING = 2.0  # times the root of the bins: the added variance that hides data of unit variance
_OUTWEIGHED = 2.0  # the added variance at which they count for little beside as many clean data


def cross(
    parameters: Parameters,
    segment: SegmentCells,
    noise_variance: np.ndarray,
    prior: PaperPrior,
    n_steps: int,
    rng: np.random.Generator,
    *,
    backwards: bool = False,
    beside: Cells | None = None,
) -> tuple[Parameters, float]:
    """Anneal from the prior to the posterior, or ``backwards``; give the end and the work.

    The exponential of the work is unbiased for the segment's evidence, or for its reciprocal. With
    ``beside``, the prior, the posterior and the evidence are all given those cells as well.
    """
    path = _Path(segment, noise_variance, n_steps, rng, alone=beside is None)
    work = 0.0
    if backwards:
        work -= path.visit(n_steps, parameters, rng).log_likelihood[0]
    for step in range(n_steps - 1, 0, -1) if backwards else range(1, n_steps):
        regression = path.visit(step, parameters, rng)
        if beside is not None:
            clean = draw_factors(beside, parameters.coefficients, noise_variance, rng)
            weight = path.variance[0] / noise_variance[0]  # the same in all channels
            regression.gram[:] += weight * clean.gram
            regression.linear[:] += weight * clean.linear
        parameters = update(
            parameters, path.cells, regression, path.variance, prior, rng, backwards=backwards
        )
        after = draw_factors(path.cells, parameters.coefficients, path.variance, rng)
        work += regression.log_likelihood[0] - after.log_likelihood[0]
    if not backwards:
        work += path.visit(n_steps, parameters, rng).log_likelihood[0]
    return parameters, float(work)


class _Path:
    """A segment's cells under less and less added noise: none is left at step ``n_steps``.

    The path is random, but does not depend on the parameters or on the direction of travel. Unless
    the cells are ``alone``, the added noise is proportional to the model's, so that one regression
    can hold both them and clean cells.
    """

    def __init__(
        self,
        segment: SegmentCells,
        noise_variance: np.ndarray,
        n_steps: int,
        rng: np.random.Generator,
        *,
        alone: bool,
    ) -> None:
        white = _white_columns(segment, rng)
        self._clean = pack(segment)
        self._white = pack(segment._replace(columns=white))
        both = pack(segment._replace(columns=segment.columns + white))
        self._products = both.squares - self._clean.squares - self._white.squares
        self._noise_variance = self.variance = noise_variance
        if alone:
            drowning = _DROWNING * np.sqrt(self._clean.n_observations[0] + 1)
            self._added = _added_variance(noise_variance, drowning, n_steps)
        else:
            typical = np.exp(np.log(noise_variance).mean(keepdims=True))
            self._added = _added_variance(typical, _OUTWEIGHED, n_steps) * noise_variance / typical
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


def _added_variance(noise_variance: np.ndarray, drowning: float, n_steps: int) -> np.ndarray:
    """Give the added variance (step, channel), so that each step changes the target about equally.

    It falls from infinity to the level that is just ``drowning`` the data, then geometrically
    to the model's own noise, and then with a root that falls linearly to zero.
    """
    left = np.arange(n_steps - 1, -1, -1)[:, None] / n_steps
    added = noise_variance * np.sinh(left * np.arcsinh(np.sqrt(drowning / noise_variance))) ** 2
    return added / (1 - added / drowning)
