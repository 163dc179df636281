"""The basis of a segment's log spectrum, and the prior of its coefficients.

A log spectrum is even about 0 and Nyquist. Reflected in the band's edges, every stationary
covariance has the cosines as its eigenvectors, and so has the smoothing spline's. A kernel thus
only sets the eigenvalues, which a move can change without a new decomposition.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel
from ..._core._types import State
from .._bases import cosine_basis
from ._whitening import Whitening

# The Matérn order of each kernel: the squared exponential is its limit, and 0 marks the spline.
KERNELS = {"spline": 0.0, "squared_exponential": np.inf, "matern": 1.5, "matern52": 2.5}

# A segment's kernel parameters, held as logs: the variance of the cosines (the smoothing
# parameter), the variance of the autoregression's shapes, and the length scale in band widths.
SMOOTHING, RESONANCE, LENGTH = 0, 1, 2

_LEVEL_SD = 10.0  # of the mean log spectrum: 43 dB, which is vague for data of unit variance
_MAX_VARIANCE = 2500.0  # the paper's prior is uniform in the smoothing parameter
_MAX_SD = 20.0  # the default prior is uniform in its square root (Gelman, 2006)
# In band widths: from about the finest that the cosines resolve to the whole band.
_LENGTHS = (0.01, 1.0)
# Variance of the shapes: two standard deviations double the log spectrum, or flatten it.
_MAX_RESONANCE = 0.5**2
# The shapes' least spread, in standard errors of the shared fit, which they must undo.
_POOLED_ERRORS = 3.0


@dataclass(frozen=True, eq=False)
class Basis:
    """A constant, ``n_basis`` cosines across the band, then the shapes of the autoregression."""

    band: tuple[float, float]  # cycles a sample
    n_basis: int
    whitening: Whitening

    def evaluate(self, frequency: np.ndarray) -> np.ndarray:
        """Give the functions as columns."""
        position = (frequency - self.band[0]) / (self.band[1] - self.band[0])
        return np.hstack(
            [cosine_basis(position, self.n_basis + 1), self.whitening.shapes(frequency)]
        )

    def to_state(self) -> State:
        """Give plain arrays and numbers, for a file."""
        return {"band": self.band, "n_basis": self.n_basis, "whitening": self.whitening.to_state()}

    @classmethod
    def from_state(cls, state: State) -> "Basis":
        """Undo `to_state`."""
        low, high = state["band"]
        return cls((low, high), state["n_basis"], Whitening.from_state(state["whitening"]))


class Model(NamedTuple):
    """What the compiled sampler needs to know of the basis and the priors.

    A log parameter has a density proportional to ``exp(slope * value)`` between its bounds; one
    whose bounds are equal is not in use.
    """

    design: np.ndarray  # (function, cell)
    gram: np.ndarray  # (function, function) the Fisher information of one Fourier bin
    n_basis: int
    matern_order: float
    level_sd: float
    lower: np.ndarray
    upper: np.ndarray
    slope: np.ndarray


def make_model(
    basis: Basis, kernel_name: str, n_cells: int, n_samples: int, *, paper: bool
) -> Model:
    """Tabulate ``basis`` and set the priors; ``n_samples`` went into the autoregression."""
    low, high = basis.band
    design = basis.evaluate(low + (high - low) * (np.arange(n_cells) + 0.5) / n_cells).T.copy()
    bounds, slope = np.zeros((3, 2)), np.zeros(3)
    bounds[SMOOTHING] = np.log([1e-12, _MAX_VARIANCE if paper else _MAX_SD**2])
    slope[SMOOTHING] = 1.0 if paper else 0.5
    if basis.whitening.order:
        least = _POOLED_ERRORS**2 * 2 / n_samples
        bounds[RESONANCE] = np.log([least, max(_MAX_RESONANCE, 4 * least)])
    if kernel_name != "spline":
        bounds[LENGTH] = np.log(_LENGTHS)
    lower, upper = bounds.T.copy()
    gram = design @ design.T / n_cells
    return Model(design, gram, basis.n_basis, KERNELS[kernel_name], _LEVEL_SD, lower, upper, slope)


@kernel
def prior_sd(model: Model, parameters: np.ndarray) -> np.ndarray:
    """Give the coefficients' standard deviations. All kernels agree on the first cosine's."""
    sd = np.empty(len(model.design))
    sd[0] = model.level_sd
    order, width = model.matern_order, (np.pi * np.exp(parameters[LENGTH])) ** 2
    first = np.exp(parameters[SMOOTHING] / 2) / np.pi
    for j in range(1, model.n_basis + 1):
        if order == 0:
            sd[j] = first / j
        elif order == np.inf:
            sd[j] = first * np.exp(-width * (j * j - 1) / 4)
        else:
            ratio = (2 * order + width) / (2 * order + width * j * j)
            sd[j] = first * ratio ** (order / 2 + 0.25)
    for j in range(model.n_basis + 1, len(sd)):
        sd[j] = np.exp(parameters[RESONANCE] / 2)
    return sd


@kernel
def log_parameter_prior(model: Model, parameters: np.ndarray) -> float:
    """Give the normalised log density of a segment's log parameters."""
    total = 0.0
    for i in range(len(parameters)):
        lower, upper, slope = model.lower[i], model.upper[i], model.slope[i]
        if not lower <= parameters[i] <= upper:
            return -np.inf
        if slope != 0:
            total += slope * (parameters[i] - upper)
            total += np.log(slope / (1 - np.exp(slope * (lower - upper))))
        elif upper > lower:
            total -= np.log(upper - lower)
    return total
