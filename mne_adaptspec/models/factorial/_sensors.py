"""Which channels are near each other, and how the errors of a difference go together among them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

_RING = 4  # neighbours within one step, as on a square grid
# The logarithms of: the common, smooth and own variances, over the mean; the reach, in steps; and
# how many subjects that shape is worth.
_START = np.log([0.5, 0.3, 0.1, 2, 20])
# Their limits. The floor under the own variance allows for bridged leads.
_BOUNDS = np.log([(1e-4, 9.0), (1e-4, 9.0), (1e-3, 9.0), (1.0, 9.0), (1.0, 200.0)])


class Noise(NamedTuple):
    """The multivariate t distribution of a difference's error in all channels."""

    scale: np.ndarray  # (channel, channel)
    degrees_of_freedom: float


def count_steps(positions: np.ndarray) -> np.ndarray:
    """Give the distances between channels in steps of the layout; infinite without a position."""
    placed = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    steps = np.where(np.eye(len(positions)), 0.0, np.inf)
    if len(places := np.unique(positions[placed], axis=0)) > _RING:
        apart = np.linalg.norm(positions[placed, None] - places, axis=2)
        step = np.median(np.sort(apart)[:, _RING])
        apart = np.linalg.norm(positions[placed, None] - positions[placed], axis=2)
        steps[np.ix_(placed, placed)] = apart / step
    return steps


def nearness(steps: np.ndarray, reach: float) -> np.ndarray:
    """Give a correlation that falls with distance: Matérn's, of order 3/2."""
    distance = np.minimum(np.sqrt(3) * steps / reach, 1e3)
    return (1 + distance) * np.exp(-distance)


def fit_noise(errors: np.ndarray, degrees_of_freedom: float, steps: np.ndarray) -> Noise:
    """Learn the noise from (subject, channel) ``errors``, whose products add up to its covariance.

    Subjects are too few to show a whole covariance. It has an inverse-Wishart prior about the sum
    of a gain common to all channels, a smooth map and each channel's own part. The sizes of those,
    and the prior's strength, are the ones that make the errors most probable.
    """
    n_channels, size = len(steps), np.mean(np.sum(errors**2, axis=0))
    seen = errors.T @ errors / size

    def shape(common: float, smooth: float, own: float, reach: float) -> np.ndarray:
        return common + smooth * nearness(steps, reach) + own * np.eye(n_channels)

    def log_normalizer(scatter: np.ndarray, strength: float) -> float:
        halves = (strength + np.arange(n_channels)) / 2
        return gammaln(halves).sum() - halves[-1] * np.linalg.slogdet(scatter)[1]

    def cost(logs: np.ndarray) -> float:
        *sizes, strength = np.exp(logs)
        before = strength * shape(*sizes)
        after = before + degrees_of_freedom * seen, strength + degrees_of_freedom
        return log_normalizer(before, strength) - log_normalizer(*after)

    *sizes, strength = np.exp(minimize(cost, _START, method="L-BFGS-B", bounds=_BOUNDS).x)
    expected = shape(*sizes)
    # A channel that strays unusually far from its neighbours, as over a muscle, keeps that.
    precision = np.linalg.inv(expected)
    own = np.diag(precision)
    expected += np.diag(np.maximum(np.diag(precision @ seen @ precision) - own, 0) / own**2)
    total = strength + degrees_of_freedom
    return Noise(size * (strength * expected + degrees_of_freedom * seen) / total, total)
