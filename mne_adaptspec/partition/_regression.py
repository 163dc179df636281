"""From a window of data to the running sums of its regressions."""

import numpy as np

from .._jit import kernel
from ._calibration import inflation_factor, shared_dispersion
from ._evidence import Evidence, factorise
from ._outliers import outlier_weights, settled_times, transient_weights
from ._terms import FLOOR, N_LAGS, block_grams, choose_terms
from ._whiten import pilot_epochs, pilot_weights, whiten

_FEWEST_PRIOR_ROWS = 16.0
_PRIOR_SHARE = 1 / 6  # of a shortest segment's samples: many trials must reveal small changes
_LOUD = 3.0  # times the lower quartile of the residual variance
_SHARED_TAIL_COST = 8.0  # nats for each unit of excess dispersion: what the best chance cut gains
_SEGMENT_COST = 4.0  # nats; with few channels nothing else would make a needless cut improbable


def build_evidence(
    data: np.ndarray,
    min_samples: int,
    *,
    band: tuple[float, float] = (0.0, 0.5),
    step: int = 1,
    sensitivity: float = 1.0,
) -> tuple[Evidence, float] | None:
    """Give the evidence for (epoch, channel, time) data, and its inflation factor.

    The evidence counts time in units of ``step`` samples, of which the last takes the remainder.
    There is none if the data is constant or too short to regress.
    """
    n_epochs, _, n_times = data.shape
    varies = np.ptp(data, axis=-1) > 1e-9 * np.abs(data).max(-1)
    if not varies.any() or n_times < 4 * N_LAGS:
        return None
    if not varies.all():
        data = data[varies.any(1)][:, varies.any(0)]
        varies = varies[varies.any(1)][:, varies.any(0)]
    n_epochs, n_channels = varies.shape
    signal, valid = whiten(data, band, min_samples)
    valid[: valid.argmax() + N_LAGS] = False

    pilot = signal[pilot_epochs(n_epochs, n_times)]
    pilot_weight = pilot_weights(pilot, N_LAGS, min_samples) * valid
    variance = np.tensordot(pilot_weight, pilot**2, 2) / pilot_weight.sum()
    variance = np.maximum(variance, 1e-12 * np.einsum("etc,etc->c", signal, signal) / n_times)
    signal /= np.sqrt(np.where(variance > 0, variance, 1))  # `pilot` is a view of it
    blocks, sizes = block_grams(pilot, pilot_weight)
    chosen = choose_terms(blocks, sizes)
    pooled = np.tensordot(sizes / sizes.sum(), blocks, 1)

    # Shorter regressions are padded in front with terms that are always zero.
    size = max(map(len, chosen))
    terms = np.array([[-1] * (size - len(own)) + own for own in chosen])
    used = terms >= 0
    offsets = np.ascontiguousarray((terms % n_channels - terms // n_channels * n_channels).T)
    mask = np.ascontiguousarray(used.T, float)
    eye = np.eye(size)
    matrices = pooled[terms[:, :, None], terms[:, None]] * (used[:, :, None] & used[:, None])
    whitener = _pack(np.linalg.inv(np.linalg.cholesky(matrices + FLOOR * eye)))
    residual, leverage = _energies(signal, offsets, mask, whitener)
    fitted = varies[:, terms[:, -1]]
    squares = residual**2
    weights = _row_weights(squares, leverage, used.sum(1), fitted, valid, min_samples)

    n_units = n_times // step
    grams = np.empty((n_units + 1, *whitener.shape))
    rows = np.empty((n_units + 1, len(chosen)))
    grams[0] = rows[0] = 0
    _accumulate(signal, offsets, mask, weights, step, grams, rows)
    min_units = -(-min_samples // step)
    padding = _pack(~used[:, None] * eye)
    mean = _typical_gram(grams, rows, grams[-1] / rows[-1] + padding, min_units) + padding
    misfit = np.einsum("tqc,qc->tc", grams, _misfit_form(mean))

    work = np.empty((len(mean) + 3, len(chosen)))
    prior_rows = max(_FEWEST_PRIOR_ROWS, _PRIOR_SHARE * min_samples * n_epochs)
    power, prior = np.ones(len(chosen)), prior_rows * mean
    factorise(grams, 0, 0, power, prior, work)
    evidence = Evidence(grams, rows, misfit, prior, prior_rows, work[-2:].copy(), power, 0.0, work)
    inflation = inflation_factor(evidence, residual[..., valid], used.sum(1) - 1, min_units)
    excess = shared_dispersion(squares.sum(0)[:, valid], len(chosen)) - 1
    cost = (_SEGMENT_COST + _SHARED_TAIL_COST * excess) * inflation
    power *= np.sqrt(sensitivity) / inflation
    return evidence._replace(cost=cost / sensitivity), inflation


def _pack(matrices: np.ndarray) -> np.ndarray:
    """Turn (channel, term, term) into (packed lower triangle, channel)."""
    row, column = np.tril_indices(matrices.shape[1])
    return np.ascontiguousarray(matrices[:, row, column].T, float)


def _misfit_form(gram: np.ndarray) -> np.ndarray:
    """Give the map from a packed Gram matrix to its standardised residuals under this one's fit."""
    size = int(np.sqrt(2 * len(gram)))
    row, column = np.tril_indices(size)
    matrices = np.empty((gram.shape[1], size, size))
    matrices[:, row, column] = matrices[:, column, row] = gram.T
    contrast = np.linalg.inv(matrices)[:, -1]
    return _pack(contrast[:, :, None] * contrast[:, None] * (2 - np.eye(size))) / contrast[:, -1]


def _typical_gram(
    grams: np.ndarray, rows: np.ndarray, mean: np.ndarray, min_units: int
) -> np.ndarray:
    """Average the Gram matrix over time, with loud blocks scaled down.

    A prior centred on a loud seizure would drown every change in the quiet time around it.
    """
    n_blocks = int(np.clip(rows[-1].mean() // 30, 1, (len(rows) - 1) // min_units))
    edges = np.linspace(0, len(rows) - 1, n_blocks + 1).astype(int)
    blocks, sizes = np.diff(grams[edges], axis=0), np.diff(rows[edges], axis=0)
    level = np.einsum("bqc,qc->bc", blocks, _misfit_form(mean)) / np.maximum(sizes, 1e-9)
    level = np.where(sizes > 0.25 * sizes.mean(0), level, 1).clip(1e-12)
    scale = np.minimum(_LOUD * np.quantile(level, 0.25, axis=0) / level, 1)
    return np.einsum("bqc,bc->qc", blocks, scale) / rows[-1]


def _row_weights(
    residual: np.ndarray,
    leverage: np.ndarray,
    n_terms: np.ndarray,
    varies: np.ndarray,
    valid: np.ndarray,
    min_samples: int,
) -> np.ndarray:
    """Weigh each (channel, epoch, time) by its residual, its regressors and all residuals."""
    weights = np.zeros(residual.shape)
    times = settled_times(residual.sum(0), valid)
    shared = outlier_weights(residual[..., times].sum(0), len(residual), min_samples)
    steady = np.ones(residual[..., times].shape)
    for c, epochs in enumerate(varies.T):
        steady[c, epochs] = transient_weights(leverage[c, epochs, times], min_samples)
        weights[c, epochs, times] = np.minimum(
            outlier_weights(residual[c, epochs, times], 1, min_samples),
            outlier_weights(leverage[c, epochs, times], n_terms[c], min_samples),
        )
    # A transient that is plain in a tenth of the channels is faintly present in the rest.
    rank = len(steady) // 10
    shared = np.minimum(shared, np.partition(steady, rank, axis=0)[rank])
    np.minimum(weights[..., times], np.minimum(steady, shared).clip(1e-30), out=weights[..., times])
    return weights


@kernel
def _gather(
    samples: np.ndarray, present: int, offsets: np.ndarray, mask: np.ndarray, terms: np.ndarray
) -> None:
    """Collect every regression's terms from one epoch's flattened (time, channel) samples."""
    for i in range(offsets.shape[0]):
        for c in range(offsets.shape[1]):
            terms[i, c] = samples[present + offsets[i, c]] if mask[i, c] else 0.0


@kernel
def _energies(
    signal: np.ndarray, offsets: np.ndarray, mask: np.ndarray, whitener: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's residual and squared Mahalanobis length: (channel, epoch, time)."""
    n_epochs, n_times, n_channels = signal.shape
    size, n_fitted = offsets.shape
    residual = np.zeros((n_fitted, n_epochs, n_times))
    leverage = np.zeros((n_fitted, n_epochs, n_times))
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
    return residual, leverage


@kernel
def _accumulate(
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
