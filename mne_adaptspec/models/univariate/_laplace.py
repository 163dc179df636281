"""The Gaussian at the mode of a segment's coefficients, and the weight of a draw from it.

Coefficients are held in units of their prior standard deviations, so that an eigenvalue of zero
does no harm. The Gaussian depends only on the periodogram and the prior, never on the chain's
state: the acceptance ratio is exact however loosely the mode is found.
"""

from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel
from ._model import Model

_MAX_STEPS = 40  # only a guard: a loose mode lowers the acceptance rate, and biases nothing
_MAX_SCORING_STEPS = 6  # scoring is cheap but slow near the mode, so Newton's steps then take over
# Squared length of the last step, in posterior standard deviations: well within one.
_TOLERANCE = 0.3
# Fourier bins averaged for the starting point; the log of one has too long a tail.
_LEAST_GROUP = 3.0


class Target(NamedTuple):
    """The cells of a segment that hold a Fourier bin."""

    design: np.ndarray  # (function, cell), times the prior standard deviations
    weight: np.ndarray
    power: np.ndarray
    information: np.ndarray  # about design diag(weight) design'


@kernel
def make_target(model: Model, pooled: np.ndarray, sd: np.ndarray) -> Target:
    """Gather the cells in use from a pooled periodogram."""
    cells, n_used, total = np.empty(pooled.shape[1], np.int64), 0, 0.0
    for cell in range(pooled.shape[1]):
        if pooled[0, cell] > 1e-9:
            cells[n_used] = cell
            n_used += 1
            total += pooled[0, cell]
    size = len(sd)
    weight, power = np.empty(n_used), np.empty(n_used)
    design, information = np.empty((size, n_used)), np.empty((size, size))
    for k in range(n_used):
        weight[k], power[k] = pooled[0, cells[k]], max(pooled[1, cells[k]], 1e-300)
    for i in range(size):
        for k in range(n_used):
            design[i, k] = sd[i] * model.design[i, cells[k]]
        for j in range(size):
            information[i, j] = total * sd[i] * sd[j] * model.gram[i, j]
    return Target(design, weight, power, information)


@kernel
def log_density(target: Target, coefficients: np.ndarray, ratio: np.ndarray) -> float:
    """Add the Whittle log likelihood to the prior's exponent; put power over fit in ``ratio``."""
    total = 0.0
    for k in range(len(ratio)):
        ratio[k] = 0.0
    for i in range(len(coefficients)):
        value = coefficients[i]
        total -= value * value / 2
        for k in range(len(ratio)):
            ratio[k] += value * target.design[i, k]
    for k in range(len(ratio)):
        total -= target.weight[k] * ratio[k]
        ratio[k] = target.power[k] * np.exp(-ratio[k])
        total -= ratio[k]
    return total


@kernel
def find_mode(target: Target) -> tuple[np.ndarray, np.ndarray]:
    """Give the mode, and the lower Cholesky factor of the precision there.

    Fisher scoring, whose matrix is constant, comes close; Newton's steps finish.
    """
    size, n_cells = target.design.shape
    root = np.empty((size, size))
    _factorise(target.information, root)
    mode = _starting_point(target, root)
    ratio, step, trial = np.empty(n_cells), np.empty(size), np.empty(size)
    height, newton = log_density(target, mode, ratio), False
    for n_steps in range(_MAX_STEPS):
        if newton:
            _factorise(_weighted_gram(target.design, ratio), root)
        for i in range(size):
            slope = -mode[i]
            for k in range(n_cells):
                slope += target.design[i, k] * (ratio[k] - target.weight[k])
            step[i] = slope
        distance = _solve_lower(root, step)
        _solve_upper(root, step)
        if newton and distance < _TOLERANCE:
            for i in range(size):
                mode[i] += step[i]
            break
        newton |= distance < 3 * _TOLERANCE or n_steps >= _MAX_SCORING_STEPS
        for _ in range(30):
            for i in range(size):
                trial[i] = mode[i] + step[i]
                step[i] /= 2
            reached = log_density(target, trial, ratio)
            if reached >= height - 1e-6:
                break
        else:  # rounding has spoilt the curvature, as it can where the data have no noise
            _factorise(target.information, root)
            break
        mode, trial, height = trial, mode, reached
    return mode, root


@kernel
def displace(mode: np.ndarray, root: np.ndarray, noise: np.ndarray) -> float:
    """Move ``mode`` by the Gaussian's deviate for ``noise``, which is spent; give its log density.

    The powers of 2 pi are left out, here and in `log_density`, as they cancel.
    """
    total = 0.0
    for i in range(len(mode)):
        total += np.log(root[i, i]) - noise[i] ** 2 / 2
    _solve_upper(root, noise)
    for i in range(len(mode)):
        mode[i] += noise[i]
    return total


def log_evidence(target: Target) -> float:
    """Approximate the marginal likelihood by Laplace's method."""
    mode, root = find_mode(target)
    return log_density(target, mode, np.empty(len(target.weight))) - np.log(np.diag(root)).sum()


@kernel
def _starting_point(target: Target, root: np.ndarray) -> np.ndarray:
    """Regress the log of the periodogram, averaged over a few bins, on the basis."""
    size, n_cells = target.design.shape
    logs, start = np.empty(n_cells), np.empty(size)
    first, weight, power = 0, 0.0, 0.0
    for k in range(n_cells):
        weight += target.weight[k]
        power += target.power[k]
        if weight >= _LEAST_GROUP or k == n_cells - 1:
            level = np.log(power / weight) + 0.5 / max(weight, 1.0)
            for cell in range(first, k + 1):
                logs[cell] = level * target.weight[cell]
            first, weight, power = k + 1, 0.0, 0.0
    for i in range(size):
        total = 0.0
        for k in range(n_cells):
            total += target.design[i, k] * logs[k]
        start[i] = total
    _solve_lower(root, start)
    _solve_upper(root, start)
    return start


@kernel
def _weighted_gram(design: np.ndarray, weight: np.ndarray) -> np.ndarray:
    weighted = np.empty(design.shape)
    for i in range(len(design)):
        for k in range(len(weight)):
            weighted[i, k] = design[i, k] * weight[k]
    return np.dot(weighted, design.T)


@kernel
def _factorise(information: np.ndarray, root: np.ndarray) -> None:
    """Put the Cholesky factor of the identity plus ``information`` in the lower triangle."""
    for i in range(len(root)):
        for j in range(i + 1):
            rest = information[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = np.sqrt(1 + max(rest, 0.0)) if i == j else rest / root[j, j]


@kernel
def _solve_lower(root: np.ndarray, vector: np.ndarray) -> float:
    """Solve in place, and give the solution's squared length."""
    length = 0.0
    for i in range(len(vector)):
        rest = vector[i]
        for k in range(i):
            rest -= root[i, k] * vector[k]
        vector[i] = rest / root[i, i]
        length += vector[i] ** 2
    return length


@kernel
def _solve_upper(root: np.ndarray, vector: np.ndarray) -> None:
    for i in range(len(vector) - 1, -1, -1):
        value = vector[i] / root[i, i]
        vector[i] = value
        for k in range(i):
            vector[k] -= root[i, k] * value
