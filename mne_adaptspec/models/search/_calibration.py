"""Measure how much more the data vary, where nothing changes, than the regressions expect."""

import numpy as np
from scipy.special import digamma

from ._evidence import RegressionSums, factorise

_MAX_LAG = 8  # covers the ringing of a band-pass; each lag adds the noise of its estimate


def inflation_factor(
    evidence: RegressionSums, residual: np.ndarray, n_regressors: np.ndarray, min_units: int
) -> float:
    """Give the number of samples that are worth one independent sample: at least 1."""
    # Most pairs of shortest segments may hold a real change. Much shorter pairs then do not, and
    # they set a limit, with room for the way in which misfit grows with length.
    short, full = (_pair_ratio(evidence, n_regressors, n) for n in (min_units // 4, min_units))
    return max(min(full, 1.35 * short**2), _redundancy(residual))


def _redundancy(residual: np.ndarray) -> float:
    """Sum the squared autocorrelations of (channel, epoch, time) residuals, as Bartlett would.

    Filtered data cannot be whitened. Correlating signs gives a burst no more say than the rest.
    """
    signs = np.sign(residual).astype(np.float32)
    total = np.ones(len(signs))
    for lag in range(1, min(_MAX_LAG, signs.shape[2] // 4) + 1):
        n_pairs = signs[0, :, lag:].size
        agreement = np.einsum("cet,cet->c", signs[..., lag:], signs[..., :-lag]) / n_pairs
        total += 2 * (np.sin(np.pi / 2 * agreement) ** 2 - np.pi**2 / 4 / n_pairs)
    return float(np.median(total))


def _pair_ratio(evidence: RegressionSums, n_regressors: np.ndarray, min_units: int) -> float:
    """Measure how much more neighbouring short segments differ than the model expects.

    This is the median, over pairs, of the likelihood-ratio statistic over its expectation.
    """
    n_units = evidence.n_samples
    fewest = (n_regressors.max() + 8) * n_units / evidence.rows[-1].mean()
    length = int(np.ceil(max(min(min_units, n_units / 8), fewest)))
    if 4 * length > n_units:
        return 1.0
    starts = np.arange(0, n_units - 2 * length + 1, max(length // 2, n_units // 100, 1))
    observed, expected = np.zeros((2, len(starts), len(n_regressors)))
    enough = np.ones(observed.shape, bool)
    for sign, first, last in ((1, 0, 2), (-1, 0, 1), (-1, 1, 2)):
        rows = evidence.rows[starts + last * length] - evidence.rows[starts + first * length]
        enough &= rows > n_regressors + 3
        rows = np.maximum(rows, n_regressors + 3)
        squares = np.empty(rows.shape)
        prior = 1e-9 * evidence.prior
        for i, start in enumerate(starts.tolist()):
            edges = start + first * length, start + last * length
            factorise(evidence.grams, *edges, evidence.power, prior, evidence.work)
            squares[i] = evidence.work[-1]
        observed += sign * rows * np.log(np.maximum(squares, 1e-300) / rows)
        expected += sign * rows * (digamma((rows - n_regressors) / 2) + np.log(2 / rows))
    ratio = (observed * enough).sum(1) / np.maximum((expected * enough).sum(1), 1e-9)
    return max(1.0, float(np.median(ratio)))


def shared_dispersion(energy: np.ndarray, n_channels: int) -> float:
    """Measure how much more the channels' summed squared residuals jitter than if independent.

    Heavy tails that the channels share make all their variances seem to change at once.
    """
    early, late = energy[:, :-2], energy[:, 2:]
    contrast = (late - early) / np.maximum(late + early, 1e-300)
    return max(1.0, float((n_channels + 1) * (contrast**2).sum() / max(contrast.size, 1)))
