"""Vector autoregressions from their autocovariances, by Whittle's recursion (1963)."""

import numpy as np

from .._core._jit import kernel

_RIDGE = 1e-8  # of a channel's variance: far below any signal, and far above rounding


def fit_autoregressions(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve Yule and Walker's equations for autocorrelations (..., lag, member, member).

    Give the filters that whiten (..., member, lag, member), which start with the identity, and the
    innovations' covariance. A trace of white noise keeps the system regular: a combination of
    channels with no power becomes noise that neither causes nor is caused.
    """
    *shape, n_lags, size, _ = covariance.shape
    stacked = np.moveaxis(covariance[..., ::-1, :, :], -1, -3).copy()
    stacked[..., -1, :] += _RIDGE * np.eye(size)
    stacked = stacked.reshape(-1, size, n_lags * size)
    filters, noise = np.zeros(stacked.shape), np.empty((len(stacked), size, size))
    _recurse(stacked, filters, noise, np.empty((2, *stacked.shape[1:])), np.empty((5, size, size)))
    return filters.reshape(*shape, size, n_lags, size), noise.reshape(*shape, size, size)


@kernel
def _recurse(
    stacked: np.ndarray, filters: np.ndarray, noise: np.ndarray, rows: np.ndarray, work: np.ndarray
) -> None:
    """Raise the order of the forward and the backward filter, one lag at a time.

    ``stacked`` (system, column, lag * row) starts with the last lag. The backward filter is kept
    at the right end of its rows, so that it moves by one lag without being copied.
    """
    n_systems, size, width = stacked.shape
    backward, earlier = rows[0], rows[1]
    back_noise, gap, gain, back_gain, scratch = work[0], work[1], work[2], work[3], work[4]
    for system in range(n_systems):
        lags, forward, front_noise = stacked[system], filters[system], noise[system]
        for i in range(size):
            for k in range(width):
                backward[i, k] = 0.0
            forward[i, i] = backward[i, width - size + i] = 1.0
            for j in range(size):
                front_noise[i, j] = back_noise[i, j] = lags[j, width - size + i]
        for length in range(2 * size, width + 1, size):
            # Unsigned, so that no index is checked for a minus and the loops run on vectors.
            count, first = np.uint64(length), np.uint64(width - length)
            for i in range(size):
                for j in range(size):
                    total = 0.0
                    for n in range(count):
                        total += forward[i, n] * lags[j, first + n]
                    gap[i, j] = gain[i, j] = back_gain[j, i] = total
                for n in range(count):
                    earlier[i, n] = forward[i, n]
            _divide(gain, back_noise, scratch)
            _divide(back_gain, front_noise, scratch)
            for i in range(size):
                for j in range(size):
                    weight = gain[i, j]
                    for n in range(count):
                        forward[i, n] -= weight * backward[j, first + n]
            for i in range(size):
                for j in range(size):
                    weight = back_gain[i, j]
                    for n in range(count):
                        backward[i, first + n] -= weight * earlier[j, n]
                    for k in range(size):
                        front_noise[i, j] -= gain[i, k] * gap[j, k]
                        back_noise[i, j] -= back_gain[i, k] * gap[k, j]


@kernel
def _divide(left: np.ndarray, matrix: np.ndarray, scratch: np.ndarray) -> None:
    """Multiply ``left`` by the inverse of a positive definite ``matrix``, by column operations."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            scratch[i, j] = matrix[i, j]
    for k in range(size):
        inverse = 1 / scratch[k, k]
        for i in range(size):
            scratch[i, k] *= inverse
            left[i, k] *= inverse
        for j in range(size):
            if j != k:
                weight = scratch[k, j]
                for i in range(size):
                    scratch[i, j] -= weight * scratch[i, k]
                    left[i, j] -= weight * left[i, k]
