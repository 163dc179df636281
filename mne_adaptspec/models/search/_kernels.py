"""The compiled passes over the samples of all the regressions."""

import numpy as np

from ..._core._jit import kernel
from ._terms import FLOOR, N_LAGS


@kernel
def _gather(
    samples: np.ndarray, present: int, offsets: np.ndarray, mask: np.ndarray, terms: np.ndarray
) -> None:
    """Collect every regression's terms from one epoch's flattened (time, channel) samples."""
    for i in range(offsets.shape[0]):
        for c in range(offsets.shape[1]):
            terms[i, c] = samples[present + offsets[i, c]] if mask[i, c] else 0.0


def row_energies(
    signal: np.ndarray, offsets: np.ndarray, mask: np.ndarray, whitener: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's residual and squared Mahalanobis length: (channel, epoch, time)."""
    residual, leverage = (np.zeros((offsets.shape[1], *signal.shape[:2])) for _ in range(2))
    _fill_energies(signal, offsets, mask, whitener, residual, leverage)
    return residual, leverage


@kernel
def _fill_energies(
    signal: np.ndarray,
    offsets: np.ndarray,
    mask: np.ndarray,
    whitener: np.ndarray,
    residual: np.ndarray,
    leverage: np.ndarray,
) -> None:
    n_epochs, n_times, n_channels = signal.shape
    size, n_fitted = offsets.shape
    terms, white, total = np.empty((size, n_fitted)), np.empty(n_fitted), np.empty(n_fitted)
    samples = signal.reshape(n_epochs, n_times * n_channels)
    for epoch in range(n_epochs):
        for time in range(N_LAGS, n_times):
            _gather(samples[epoch], time * n_channels, offsets, mask, terms)
            for c in range(n_fitted):
                total[c] = 0.0
            for i in range(size):
                for c in range(n_fitted):
                    white[c] = 0.0
                for j in range(i + 1):
                    q = i * (i + 1) // 2 + j
                    for c in range(n_fitted):
                        white[c] += whitener[q, c] * terms[j, c]
                for c in range(n_fitted):
                    total[c] += white[c] ** 2
            for c in range(n_fitted):
                residual[c, epoch, time] = white[c]
                leverage[c, epoch, time] = total[c]


@kernel
def accumulate_grams(
    signal: np.ndarray,
    offsets: np.ndarray,
    mask: np.ndarray,
    weights: np.ndarray,
    step: int,
    grams: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Fill ``grams`` and ``rows``, from their first entries on, with running weighted sums."""
    n_epochs, n_times, n_channels = signal.shape
    size, n_fitted = offsets.shape
    terms, weight, weighted = np.empty((size, n_fitted)), np.empty(n_fitted), np.empty(n_fitted)
    samples = signal.reshape(n_epochs, n_times * n_channels)
    for unit in range(1, len(rows)):
        for c in range(n_fitted):
            rows[unit, c] = rows[unit - 1, c]
        for q in range(grams.shape[1]):
            for c in range(n_fitted):
                grams[unit, q, c] = grams[unit - 1, q, c]
        stop = unit * step if unit < len(rows) - 1 else n_times
        for time in range(max((unit - 1) * step, N_LAGS), stop):
            for epoch in range(n_epochs):
                _gather(samples[epoch], time * n_channels, offsets, mask, terms)
                for c in range(n_fitted):
                    weight[c] = weights[c, epoch, time]
                    rows[unit, c] += weight[c]
                for i in range(size):
                    row = i * (i + 1) // 2
                    for c in range(n_fitted):
                        weighted[c] = weight[c] * terms[i, c]
                        grams[unit, row + i, c] += FLOOR * weight[c] * mask[i, c]
                    for j in range(i + 1):
                        for c in range(n_fitted):
                            grams[unit, row + j, c] += weighted[c] * terms[j, c]
