"""Joint diagonalisation of covariance matrices."""

import numpy as np

from ..._core._jit import kernel
from ..gibbs._cells import padded
from ..gibbs._lanes import WIDTH, constant, load, store

_DAMPING = 1.02  # holds back pairs whose variances move alike, as those are not identified
_MOST_SWEEPS = 15  # bounds the time that pairs which are not identified would take
_TOLERANCE = 3e-3  # of a shear: well below the spread between bootstrapped bases


def diagonalise_jointly(matrices: np.ndarray) -> np.ndarray:
    """Give ``transform`` such that ``transform @ matrices @ transform.T`` is nearly diagonal.

    Pham's (2001) algorithm maximises the Gaussian likelihood of uncorrelated sources.
    """
    n_matrices, size, _ = matrices.shape
    lanes = np.repeat(np.eye(size)[..., None], padded(n_matrices), axis=2)
    lanes[..., :n_matrices] = matrices.transpose(1, 2, 0)
    transform = np.eye(size)
    sweep_pairs(lanes, (np.arange(lanes.shape[2]) < n_matrices) / n_matrices, transform)
    return transform


@kernel
def sweep_pairs(matrices: np.ndarray, weights: np.ndarray, transform: np.ndarray) -> None:
    """Shear each pair of sources in turn, in place; ``matrices`` is (row, column, matrix)."""
    size, _, n_matrices = matrices.shape
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for i in range(size):
            for j in range(i):
                slope_i = slope_j = ratio_i = ratio_j = 0.0
                for k in range(n_matrices):
                    per_i, per_j = weights[k] / matrices[i, i, k], weights[k] / matrices[j, j, k]
                    slope_i += per_i * matrices[i, j, k]
                    slope_j += per_j * matrices[i, j, k]
                    ratio_i += _DAMPING * per_i * matrices[j, j, k]
                    ratio_j += _DAMPING * per_j * matrices[i, i, k]
                determinant = ratio_i * ratio_j - 1
                from_j = (ratio_j * slope_i - slope_j) / determinant
                from_i = (ratio_i * slope_j - slope_i) / determinant
                length = 2 / (1 + np.sqrt(max(1 - 4 * from_i * from_j, 0.25)))
                from_i, from_j = length * from_i, length * from_j
                largest = max(largest, abs(from_i), abs(from_j))
                a, b = constant(matrices, from_j), constant(matrices, from_i)
                for k in range(0, n_matrices, WIDTH):
                    for n in range(size):
                        first, second = load(matrices, (i, n, k)), load(matrices, (j, n, k))
                        store(matrices, (i, n, k), first - a * second)
                        store(matrices, (j, n, k), second - b * first)
                    for n in range(size):
                        first, second = load(matrices, (n, i, k)), load(matrices, (n, j, k))
                        store(matrices, (n, i, k), first - a * second)
                        store(matrices, (n, j, k), second - b * first)
                for n in range(size):
                    old_i, old_j = transform[i, n], transform[j, n]
                    transform[i, n], transform[j, n] = (
                        old_i - from_j * old_j,
                        old_j - from_i * old_i,
                    )
        if largest < _TOLERANCE:
            break
