"""A hierarchical Gaussian smoother for many curves at once.

The data are (curve, basis, component) coefficients with independent noise of unit variance. The
signal is a few shapes that the components share, plus a residual of each component's own. Each
shape and each residual has its own size and smoothness, on a grid, so that every conditional
posterior is exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..gibbs._tables import standard_normal

# Prior over noise variance: from a curve lost in noise to one that dwarfs it.
_SIZES = 10.0 ** np.arange(-1, 7.1, 0.5)
# Of the spline's variances, so that curves may be rougher or smoother than it expects.
_EXPONENTS = (0.5, 1.0, 1.5)
_MOST_SHAPES = 6  # each adds a weight to estimate for every component
# Times the largest singular value that noise would give, for that value's scatter.
_NOISE_EDGE = 1.15
_LIKENESS = 2.0  # standard errors within which two components' weights cannot be told apart
_ODD_ONE = 3.0  # nats, at most, that a component of a kind of its own costs: one in twenty is


class Smoothness(NamedTuple):
    """The posterior of the size and smoothness of (curve, column) signals."""

    gains: np.ndarray  # (grid, basis) share of a coefficient that is signal
    probability: np.ndarray  # (curve, grid, column)
    log_evidence: np.ndarray  # (curve, column) against no signal

    def mean_gain(self) -> np.ndarray:
        """Average the gain (curve, basis, column) over the grid."""
        return self.gains.T @ self.probability

    def draw_gain(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the gain (curve, basis, column) from its posterior."""
        n_curves, _, n_columns = self.probability.shape
        uniform = rng.random((n_curves, 1, n_columns), dtype=np.float32)
        below = np.tri(len(self.gains) - 1, len(self.gains), dtype=np.float32) @ self.probability
        index = (below < uniform).sum(axis=1, dtype=np.int16)
        return self.gains[index].swapaxes(1, 2)


class Smoother(NamedTuple):
    """The posterior of the signal."""

    data: np.ndarray  # (curve, basis, component)
    known: np.ndarray  # (curve, basis, 1): 0 where the data say nothing, and the signal is set to 0
    directions: np.ndarray  # (shape, component), orthonormal
    weights: np.ndarray  # the directions, with similar components drawn together
    shared: Smoothness
    own: Smoothness
    # Like `known`: the share of a curve's noise that the other curves do not repeat.
    freedom: np.ndarray

    def mean(self) -> np.ndarray:
        """Give the posterior mean."""
        shared = (self.shared.mean_gain() * (self.data @ self.directions.T)) @ self.weights
        return self.known * (shared + self.own.mean_gain() * (self.data - shared))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the shapes, then the components' weights on them, then the residuals.

        Curves that repeat each other get the noise that leaves them theirs once they are centred.
        """

        def noise(like: np.ndarray) -> np.ndarray:
            return standard_normal(rng, like.shape, np.dtype(np.float32))

        def drawn(gain: np.ndarray, data: np.ndarray) -> np.ndarray:
            return gain * data + np.sqrt(gain / self.freedom) * noise(gain)

        shapes = self.known * drawn(self.shared.draw_gain(rng), self.data @ self.directions.T)
        strength = _strength(shapes, self.freedom, self.data.shape[2])[:, None]
        shared = shapes @ (self.weights + noise(self.directions) / strength)
        return self.known * (shared + drawn(self.own.draw_gain(rng), self.data - shared))


def smooth(
    data: np.ndarray, known: np.ndarray, variance: np.ndarray, freedom: np.ndarray | None = None
) -> Smoother:
    """Fit the smoother; ``variance`` (basis,) is the cubic spline's prior variance."""
    freedom = np.ones_like(known) if freedom is None else freedom
    prior = (_SIZES[:, None, None] * variance ** np.array(_EXPONENTS)[:, None]).reshape(
        -1, len(variance)
    )
    gains = (prior / (1 + prior)).astype(np.float32)
    costs = np.log1p(prior).astype(np.float32) @ known / 2
    data = data * known
    directions = _shared_directions(data)
    shapes = data @ directions.T
    shared = weigh_smoothness(shapes, gains, costs)
    shapes = shared.mean_gain() * shapes
    weights = _draw_together(directions, _strength(shapes, freedom, data.shape[2]))
    own = weigh_smoothness(data - shapes @ weights, gains, costs)
    return Smoother(data, known, directions, weights, shared, own, freedom)


def _strength(shapes: np.ndarray, freedom: np.ndarray, n_components: int) -> np.ndarray:
    """Give the inverse of the standard error of a component's weight on each shape."""
    return np.sqrt((freedom * shapes**2).sum(axis=(0, 1)) + n_components)


def weigh_smoothness(data: np.ndarray, gains: np.ndarray, costs: np.ndarray) -> Smoothness:
    """Weigh each point of the grid by its marginal likelihood."""
    scores = gains @ (data**2 / 2) - costs
    best = scores.max(axis=1, keepdims=True)
    probability = np.exp(np.maximum(scores - best, -50))
    total = probability.sum(axis=1, keepdims=True)
    return Smoothness(gains, probability / total, (best + np.log(total / len(gains)))[:, 0])


def _draw_together(directions: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Shrink the components' weights on the shapes toward those of components like them.

    If the components come in a few kinds, this is a posterior mean whose prior is their own
    estimates. If they vary by degrees, as over a scalp, it would flatten a rhythm's map, so it acts
    only as far as kinds predict each component from the others better than one Gaussian does.
    """
    n_shapes, n_components = directions.shape
    if not n_shapes:
        return directions
    points = directions * strength[:, None]  # now with noise of unit variance
    distances = ((points[:, :, None] - points[:, None]) ** 2).sum(axis=0)
    closeness = np.exp(-distances / (2 * _LIKENESS**2))
    # The log densities leave out the same constant. Two estimates of one weight differ by root 2.
    ties = np.exp(-distances / 4) - np.eye(n_components)
    kinds = np.log(ties.sum(axis=0) / (n_components - 1) / 2 ** (n_shapes / 2) + 1e-300)
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(points, bias=True)))
    spread = -(np.log(variances.clip(1)) + variances.clip(max=1)).sum() / 2
    odds = np.maximum(kinds, spread - _ODD_ONE).sum() - n_components * spread
    together = directions @ closeness / closeness.sum(axis=0)
    centred = points - points.mean(axis=1, keepdims=True)
    values, axes = np.linalg.eigh(centred @ centred.T / n_components)
    apart = directions - (axes / values.clip(1)) @ axes.T @ centred / strength[:, None]
    return (apart + expit(odds) * (together - apart)).astype(directions.dtype)


def _shared_directions(data: np.ndarray) -> np.ndarray:
    """Give the patterns over components that stand above the noise's largest singular value."""
    n_components = data.shape[2]
    rows = data.reshape(-1, n_components)
    # Rows of pure noise would only raise the bar.
    rows = rows[(rows**2).mean(axis=1) > 1 + 2 * np.sqrt(2 / n_components)]
    is_wide = len(rows) < n_components
    squares, vectors = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
    sizes = np.sqrt(np.abs(squares[::-1]))
    n_shapes = np.sum(sizes > _NOISE_EDGE * (np.sqrt(n_components) + np.sqrt(len(rows))))
    leading = vectors.T[::-1][: min(n_shapes, _MOST_SHAPES, n_components // 3)]
    return leading @ rows / sizes[: len(leading), None] if is_wide else leading
