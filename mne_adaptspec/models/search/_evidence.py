"""The evidence for a segment: sparse regressions, with their parameters integrated out.

Every channel has a Gram matrix of its regressors and, last, itself. These are stored as packed
lower triangles with the channel as the last axis, so that one Cholesky factorisation runs over
all channels at once in vector registers.
"""

from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel
from ...partition._evidence import register_evidence


class RegressionSums(NamedTuple):
    """Running sums over time, from which any segment's statistics are one subtraction."""

    grams: np.ndarray  # (time + 1, packed, channel)
    rows: np.ndarray  # (time + 1, channel): the weight of the samples
    misfit: np.ndarray  # (time + 1, channel): squared residuals of the pooled fit, standardised
    prior: np.ndarray  # (packed, channel): the Gram matrix of the prior
    prior_rows: float  # the samples that the prior is worth: 16 or more
    prior_pivots: np.ndarray  # (2, channel): see `factorise`
    power: np.ndarray  # (channel,) to which the likelihood is raised
    cost: float  # of a segment, in nats
    work: np.ndarray  # (packed + 3, channel)

    @property
    def n_samples(self) -> int:
        """Count the units of time."""
        return len(self.rows) - 1


@kernel
def factorise(
    grams: np.ndarray,
    start: int,
    stop: int,
    power: np.ndarray,
    prior: np.ndarray,
    work: np.ndarray,
) -> None:
    """Eliminate the regressors from ``prior + power * (grams[stop] - grams[start])``.

    Leaves their determinant in ``work[-2]`` and the residual sum of squares in ``work[-1]``.
    """
    n_packed, n_channels = prior.shape
    size = int(np.sqrt(2 * n_packed))
    ratio, determinant, residual = work[n_packed], work[n_packed + 1], work[n_packed + 2]
    for q in range(n_packed):
        for c in range(n_channels):
            work[q, c] = prior[q, c] + power[c] * (grams[stop, q, c] - grams[start, q, c])
    for c in range(n_channels):
        determinant[c] = 1.0
    for k in range(size - 1):
        pivot = work[k * (k + 3) // 2]
        for c in range(n_channels):
            determinant[c] *= pivot[c]
            pivot[c] = 1.0 / pivot[c]
        for i in range(k + 1, size):
            row = i * (i + 1) // 2
            for c in range(n_channels):
                ratio[c] = work[row + k, c] * pivot[c]
            for j in range(k + 1, i + 1):
                target, source = row + j, j * (j + 1) // 2 + k
                for c in range(n_channels):
                    work[target, c] -= ratio[c] * work[source, c]
    for c in range(n_channels):
        residual[c] = work[n_packed - 1, c]


@kernel
def regression_evidence(evidence: RegressionSums, start: int, stop: int) -> float:
    """Give the log Bayes factor of ``start:stop`` against the pooled fit, less a segment's cost.

    Each channel keeps the pooled fit (probability 0.5), changes only its variance (0.1), or draws
    coefficients and variance afresh (0.4), from a normal-inverse-gamma prior centred on that fit.
    """
    work, power, pivots = evidence.work, evidence.power, evidence.prior_pivots
    factorise(evidence.grams, start, stop, power, evidence.prior, work)
    half_prior = evidence.prior_rows / 2
    total, product = -evidence.cost, 1.0
    for c in range(len(power)):
        shape = half_prior + power[c] * (evidence.rows[stop, c] - evidence.rows[start, c]) / 2
        misfit = power[c] * (evidence.misfit[stop, c] - evidence.misfit[start, c])
        # Stirling's series gives the ratio of gamma functions that both alternatives share.
        growth = shape / half_prior
        shared = (
            misfit / 2
            - (shape - half_prior)
            + (shape - 0.5) * np.log(growth)
            + (1 / shape - 1 / half_prior) / 12
            - (1 / shape**3 - 1 / half_prior**3) / 360
        )
        rescaled = shared - shape * np.log(1 + max(misfit, 0.0) / evidence.prior_rows)
        fresh = shared - shape * np.log(work[-1, c] / pivots[1, c])
        fresh -= np.log(work[-2, c] / pivots[0, c]) / 2
        peak = max(0.0, rescaled, fresh)
        total += peak
        product *= 0.5 * _exp(-peak) + 0.1 * _exp(rescaled - peak) + 0.4 * _exp(fresh - peak)
        if product < 1e-200:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@kernel
def _exp(value: float) -> float:
    """Exponentiate a value of at most 0, which is seldom anything but 0 or very small."""
    return 1.0 if value == 0 else np.exp(value) if value > -25 else 0.0


register_evidence(RegressionSums, regression_evidence)
