"""From a window of data to the running sums of its regressions."""

from typing import NamedTuple

import numpy as np

from ..._core._types import Band
from ._calibration import inflation_factor, shared_dispersion
from ._evidence import RegressionSums, factorise
from ._kernels import accumulate_grams, row_energies
from ._outliers import outlier_weights, settled_times, transient_weights
from ._terms import FLOOR, N_LAGS, block_grams, choose_terms
from ._whiten import pilot_epochs, pilot_weights, whiten

_FEWEST_PRIOR_ROWS = 16.0  # more than any regression has terms, and enough for Stirling's series
_PRIOR_SHARE = 1 / 6  # of a shortest segment's samples: many trials must reveal small changes
_LOUD = 3.0  # times the lower quartile of the residual variance; steady blocks stay below it
_SHARED_TAIL_COST = 8.0  # nats for each unit of excess dispersion: what the best chance cut gains
_SEGMENT_COST = 4.0  # nats; with few channels nothing else would make a needless cut improbable


class _Regressions(NamedTuple):
    """Each channel's terms, itself last. Shorter ones are padded in front with terms of zero."""

    used: np.ndarray  # (fitted channel, term) False for the padding
    channels: np.ndarray  # (fitted channel,) which each one is
    offsets: np.ndarray  # (term, fitted channel) from the present, among flattened samples
    mask: np.ndarray  # `used`, laid out like `offsets`
    whitener: np.ndarray  # (packed, fitted channel) makes the terms uncorrelated


def build_evidence(
    data: np.ndarray,
    min_samples: int,
    *,
    band: Band = (0.0, 0.5),
    step: int = 1,
    sensitivity: float = 1.0,
) -> tuple[RegressionSums, float] | None:
    """Give the evidence for (epoch, channel, time) data, and its inflation factor.

    The evidence counts time in units of ``step`` samples, of which the last takes the remainder.
    There is none if the data is constant or too short to regress.
    """
    data, varies = _without_constant_series(data)
    if not varies.any() or data.shape[2] < 4 * N_LAGS:
        return None
    min_units = -(-min_samples // step)
    signal, valid = whiten(data, band, min_samples)
    valid[: valid.argmax() + N_LAGS] = False
    pilot, pilot_weight = _standardise(signal, valid, min_samples)
    regressions = _choose_regressions(pilot, pilot_weight)
    residual, weights = _discount_outliers(signal, regressions, varies, valid, min_samples)
    grams, rows = _running_sums(signal, regressions, weights, step)
    evidence = _with_prior(grams, rows, regressions, min_units, min_samples, len(data))
    return _calibrate(evidence, regressions, residual, valid, min_units, sensitivity)


def _without_constant_series(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the epochs and channels that never vary; also tell which (epoch, channel) do."""
    varies = np.ptp(data, axis=-1) > 1e-9 * np.abs(data).max(-1)
    if varies.all():
        return data, varies
    epochs, channels = varies.any(1), varies.any(0)
    return data[epochs][:, channels], varies[epochs][:, channels]


def _standardise(
    signal: np.ndarray, valid: np.ndarray, min_samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Scale ``signal`` in place to unit variance; give its pilot epochs and their weights."""
    n_epochs, n_times, _ = signal.shape
    pilot = signal[pilot_epochs(n_epochs, n_times)]
    weights = pilot_weights(pilot, N_LAGS, min_samples) * valid
    variance = np.tensordot(weights, pilot**2, 2) / weights.sum()
    variance = np.maximum(variance, 1e-12 * np.einsum("etc,etc->c", signal, signal) / n_times)
    signal /= np.sqrt(np.where(variance > 0, variance, 1))  # `pilot` is a view of it
    return pilot, weights


def _choose_regressions(pilot: np.ndarray, weights: np.ndarray) -> _Regressions:
    """Choose each channel's terms, and lay them out for the kernels."""
    blocks, sizes = block_grams(pilot, weights)
    chosen = choose_terms(blocks, sizes)
    n_channels, size = pilot.shape[2], max(map(len, chosen))
    terms = np.array([[-1] * (size - len(own)) + own for own in chosen])
    used = terms >= 0
    pooled = np.tensordot(sizes / sizes.sum(), blocks, 1)
    matrices = pooled[terms[:, :, None], terms[:, None]] * (used[:, :, None] & used[:, None])
    return _Regressions(
        used,
        channels=terms[:, -1],
        offsets=np.ascontiguousarray((terms % n_channels - terms // n_channels * n_channels).T),
        mask=np.ascontiguousarray(used.T, float),
        whitener=_pack(np.linalg.inv(np.linalg.cholesky(matrices + FLOOR * np.eye(size)))),
    )


def _discount_outliers(
    signal: np.ndarray,
    regressions: _Regressions,
    varies: np.ndarray,
    valid: np.ndarray,
    min_samples: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the pooled fit's residuals and each sample's weight, both (channel, epoch, time)."""
    used, channels, offsets, mask, whitener = regressions
    residual, leverage = row_energies(signal, offsets, mask, whitener)
    n_terms, varies = used.sum(1), varies[:, channels]
    return residual, _row_weights(residual**2, leverage, n_terms, varies, valid, min_samples)


def _running_sums(
    signal: np.ndarray, regressions: _Regressions, weights: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the Gram matrices and the weights, each summed up to every unit of time."""
    n_units = signal.shape[1] // step
    grams = np.empty((n_units + 1, *regressions.whitener.shape))
    rows = np.empty((n_units + 1, len(regressions.used)))
    grams[0] = rows[0] = 0
    accumulate_grams(signal, regressions.offsets, regressions.mask, weights, step, grams, rows)
    return grams, rows


def _with_prior(
    grams: np.ndarray,
    rows: np.ndarray,
    regressions: _Regressions,
    min_units: int,
    min_samples: int,
    n_epochs: int,
) -> RegressionSums:
    """Centre the prior on the pooled fit. Segments cost nothing yet."""
    n_fitted, size = regressions.used.shape
    padding = _pack(~regressions.used[:, None] * np.eye(size))
    mean = _typical_gram(grams, rows, grams[-1] / rows[-1] + padding, min_units) + padding
    misfit = np.einsum("tqc,qc->tc", grams, _misfit_form(mean))
    prior_rows = max(_FEWEST_PRIOR_ROWS, _PRIOR_SHARE * min_samples * n_epochs)
    power, prior, work = np.ones(n_fitted), prior_rows * mean, np.empty((len(mean) + 3, n_fitted))
    factorise(grams, 0, 0, power, prior, work)
    return RegressionSums(
        grams, rows, misfit, prior, prior_rows, work[-2:].copy(), power, 0.0, work
    )


def _calibrate(
    evidence: RegressionSums,
    regressions: _Regressions,
    residual: np.ndarray,
    valid: np.ndarray,
    min_units: int,
    sensitivity: float,
) -> tuple[RegressionSums, float]:
    """Temper the likelihood and price a segment, by how much the data vary without a change."""
    n_regressors = regressions.used.sum(1) - 1
    inflation = inflation_factor(evidence, residual[..., valid], n_regressors, min_units)
    excess = shared_dispersion((residual**2).sum(0)[:, valid], len(n_regressors)) - 1
    cost = (_SEGMENT_COST + _SHARED_TAIL_COST * excess) * inflation
    power = evidence.power * (np.sqrt(sensitivity) / inflation)
    return evidence._replace(power=power, cost=cost / sensitivity), inflation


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
