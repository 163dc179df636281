"""Propose a new segment's parameters near its parent's, given the factors.

The target is the model's prior, times the likelihood given the factors, times a Gaussian pull
towards the parent's coefficients. Under it the coefficients are Gaussian, so they are integrated
out of the weight exactly. The scales are proposed from an approximation to what is left. They
cannot be left to a bridge: most loadings are nearly zero, and one that began with their scales at
the prior's would spend its steps on shrinking them.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import gammaln, log_softmax, stdtr, stdtrit

from ..gibbs._conditionals import Regression
from ._prior import PaperPrior
from ._segment import Parameters, penalty, prior_variance, score

_PRECISION_SPREAD = 0.5  # of a log precision about the parent's: about that of two posterior draws
# Bins of the log of a smoothing parameter over its prior's scale. They are as narrow as a posterior
# can be, and reach from where the data cannot tell it from zero to a unit loading of a late factor.
_BIN_EDGES = np.arange(-6, 16.1, 0.5)


class Offspring:
    """The proposal for a segment with this ``regression``; the pull is worth ``stiffness`` bins."""

    def __init__(
        self,
        parent: Parameters,
        regression: Regression,
        noise_variance: np.ndarray,
        stiffness: float,
        prior: PaperPrior,
    ) -> None:
        _, n_basis, n_factors, n_channels = parent.coefficients.shape
        self._parent, self._prior, self._weight = parent, prior, 2 / noise_variance
        gram = regression.gram[0].transpose(2, 0, 3, 1).reshape(n_basis * n_factors, -1)
        self._gram = gram + stiffness * np.eye(len(gram))
        self._centre = parent.coefficients.reshape(-1, n_channels)
        self._score = score(regression, parent.coefficients).reshape(-1, n_channels)
        roots = np.exp(np.r_[-np.inf, _BIN_EDGES, np.inf] / 2)
        floor = np.finfo(float).tiny * np.arange(len(roots))[::-1]  # a light tail underflows
        self._tails = np.maximum(2 * stdtr(prior.degrees_of_freedom, -roots), floor)
        self._log_masses = np.log(-np.diff(self._tails))

    def draw(self, rng: np.random.Generator) -> tuple[Parameters, float]:
        """Give a proposal and its `log_weight`."""
        precision = self._parent.precision * rng.lognormal(
            0, _PRECISION_SPREAD, self._parent.precision.shape
        )
        chances = self._log_bin_chances(precision)
        bins = (chances + rng.gumbel(size=chances.shape)).argmax(axis=-1)
        tails = rng.uniform(self._tails[bins + 1], self._tails[bins])
        roots = self._prior.smoothing_scale * stdtrit(self._prior.degrees_of_freedom, tails / 2)
        roughness = roots**2 / precision[..., None]
        noise = rng.standard_normal(self._centre.shape)
        coefficients, log_gain = self._integrate(roughness, precision, noise)
        weight = log_gain + self._log_scale_weight(precision, chances, bins)
        return Parameters(coefficients, roughness, precision), weight

    def log_weight(self, child: Parameters) -> float:
        """Give the log of the target over the proposal, less the parent's log likelihood."""
        _, roughness, precision = child
        relative = np.log(roughness * precision[..., None] / self._prior.smoothing_scale**2)
        bins = np.searchsorted(_BIN_EDGES, relative)
        _, log_gain = self._integrate(roughness, precision, np.zeros(self._centre.shape))
        return log_gain + self._log_scale_weight(precision, self._log_bin_chances(precision), bins)

    def _log_bin_chances(self, precision: np.ndarray) -> np.ndarray:
        """Weigh (part, factor, channel, bin) as if the Gram matrix were diagonal."""
        shape = (2, self._prior.n_basis, precision.shape[1], -1, 1)
        diagonal = np.diag(self._gram)[:, None]
        estimates = (self._centre + self._score / diagonal).reshape(shape)
        errors = (1 / (diagonal * self._weight)).reshape(shape)
        half = (_BIN_EDGES[1] - _BIN_EDGES[0]) / 2
        middles = np.exp(np.r_[_BIN_EDGES - half, _BIN_EDGES[-1] + half])
        roughness = self._prior.smoothing_scale**2 * middles / precision[:, None, :, None, None]
        penalties = penalty(self._prior.n_basis)[..., None, None, None]
        variance = errors + roughness / np.where(penalties > 0, penalties, np.inf)
        fit = -(estimates**2 / variance + np.log(variance)).sum(axis=1) / 2
        return log_softmax(fit + self._log_masses, axis=-1)

    def _log_scale_weight(
        self, precision: np.ndarray, chances: np.ndarray, bins: np.ndarray
    ) -> float:
        """Give the scales' prior over their proposal. Within a bin, the two have one shape."""
        chosen = np.take_along_axis(chances, bins[..., None], axis=-1)[..., 0]
        shapes = np.full(precision.shape, self._prior.later_shape)
        shapes[:, 0] = self._prior.first_shape
        logs = np.diff(np.log(precision), prepend=0)  # of the gamma processes' multipliers
        prior = shapes * logs - np.exp(logs) - gammaln(shapes)
        steps = np.log(precision / self._parent.precision) / _PRECISION_SPREAD
        proposal = -(steps**2 + np.log(2 * np.pi * _PRECISION_SPREAD**2)) / 2
        return float(np.sum(self._log_masses[bins] - chosen) + np.sum(prior - proposal))

    def _integrate(
        self, roughness: np.ndarray, precision: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Turn standard ``noise`` into coefficients, and give the log integral over them."""
        variance = prior_variance(roughness, precision, self._prior.n_basis)
        spreads = np.sqrt(variance).reshape(self._centre.shape)
        linear = self._score + self._gram @ self._centre
        # Relative to the likelihood at the parent's coefficients, where the pull is one.
        total = -np.sum(self._weight * self._centre * (linear + self._score)) / 2
        drawn = np.empty_like(noise)
        for channel, (weight, spread) in enumerate(zip(self._weight, spreads.T, strict=True)):
            scaled = weight * spread[:, None] * self._gram * spread
            scaled[np.diag_indices_from(scaled)] += 1
            lower = cholesky(scaled, lower=True, check_finite=False)
            shift = solve_triangular(lower, weight * spread * linear[:, channel], lower=True)
            total += shift @ shift / 2 - np.log(np.diag(lower)).sum()
            standard = solve_triangular(lower, shift + noise[:, channel], lower=True, trans="T")
            drawn[:, channel] = spread * standard
        return drawn.reshape(self._parent.coefficients.shape), float(total)
