"""The default prior on the loadings, and the Gibbs sweep under it.

A coefficient is normal with variance ``local * roughness * decay``. The root of ``local`` is
half-Cauchy, one for each factor and channel, and its scale follows a multiplicative gamma process
over the factors. The root of ``roughness`` is half-t. A factor has four: for its slow and its fast
cosines and sines, so that a steady phase slope need not let in wiggles.

Most of that variance is a part that the segments share, so that short ones together can show a weak
coupling. Each takes a factor's shared part times a ``strength`` of its own: a source that grows
louder couples its channels more, in the same pattern.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..gibbs._cells import Cells
from ..gibbs._conditionals import (
    draw_factors,
    draw_gamma_process,
    draw_half_t_variance,
    draw_loadings,
)
from ..gibbs._tables import standard_normal

GAMMA_SHAPES = (2.0, 2.0)  # each factor is expected to have twice the precision of the one before
HALF_T_DEGREES = 4.0  # heavy tails, but a finite variance
NOISE_SCALE = 1.0  # the data have unit variance at every frequency
ROUGHNESS_SCALE = 1.0  # a loading's first wave is then about as large as its constant
N_GROUPS = 4  # slow and fast, of cosines and of sines
_SLOW = 2  # the highest order of a slow function: one turn of phase over the band
# Of the first factor's half-Cauchy; small, as most pairs of components are not coupled.
LOADING_SCALE = 0.02
# The share of the variance that is common. It is not learned: the data would take it near one for
# a coupling that changes a little, and the change would be lost within a narrow interval.
LIKENESS = 0.7
STRENGTH_SCALE = 0.5  # about a mean of one, so that a factor may be absent from a segment
# A scale below this is zero for every purpose, and its square would leave single precision.
_SMALLEST_VARIANCE = 1e-12


class FactorState(NamedTuple):
    """The state of the chain."""

    coefficients: np.ndarray  # (segment, basis, factor, channel)
    noise_variance: np.ndarray  # (channel,)
    local: np.ndarray  # (factor, channel)
    factor_precision: np.ndarray  # (factor,)
    roughness: np.ndarray  # (group, factor)
    strength: np.ndarray  # (segment, factor); one in a single segment


@cache
def decay(n_basis: int) -> np.ndarray:
    """Give the prior variance of each basis function, falling with its squared frequency."""
    order = np.arange(1.0, n_basis // 2 + 1)
    return np.r_[1, order[:-1], order] ** -2


@cache
def groups(n_basis: int) -> np.ndarray:
    """Mark (group, basis) the functions that share a roughness; the constant has none."""
    order = np.arange(1, n_basis // 2 + 1)
    group = np.r_[-1, order[:-1] > _SLOW, 2 + (order > _SLOW)]
    return (group == np.arange(N_GROUPS)[:, None]).astype(float)


def shape_variance(roughness: np.ndarray, n_basis: int) -> np.ndarray:
    """Give the prior variance (basis, factor) of a loading whose local scale is one."""
    variance = groups(n_basis).T @ roughness * decay(n_basis)[:, None]
    variance[0] = 1
    return variance


def step(state: FactorState, cells: Cells, rng: np.random.Generator) -> tuple[FactorState, float]:
    """Run one sweep; also give the log likelihood of the state that it started from."""
    n_segments, n_basis, n_factors, n_channels = state.coefficients.shape
    regression = draw_factors(cells, state.coefficients, state.noise_variance, rng)

    # A Cauchy scale is a normal one whose precision has a chi-squared multiplier.
    rate = (1 + state.local * state.factor_precision[:, None]) / 2
    standardised = state.local * rng.standard_exponential(rate.shape) / rate
    unit = LOADING_SCALE**-2
    factor_precision = unit * draw_gamma_process(
        state.factor_precision / unit,
        unit * standardised.sum(axis=1),
        n_channels,
        GAMMA_SHAPES,
        rng,
    )
    shapes = shape_variance(state.roughness, n_basis)
    dtype = cells.data.dtype
    own_variance = shapes[..., None].astype(dtype) * state.local.astype(dtype)
    pooled, strength = None, np.ones((1, n_factors))
    if n_segments > 1:
        own_variance *= 1 - LIKENESS
        pooled = _draw_pooled(state, own_variance, rng)
        strength = _draw_strength(state.coefficients, pooled, own_variance, rng)
    coefficients, residual_squares, stretch = draw_loadings(
        cells,
        regression,
        state.coefficients,
        state.noise_variance,
        1 / own_variance,
        rng,
        stretch_precision=standardised * factor_precision[:, None],
        prior_mean=pooled,
        strength=strength,
    )
    noise_variance = draw_half_t_variance(
        state.noise_variance,
        2 * residual_squares,
        2 * cells.n_observations.sum(),
        degrees=HALF_T_DEGREES,
        scale=NOISE_SCALE,
        rng=rng,
    )

    squares = _whitened_squares(coefficients, strength)
    local = draw_half_t_variance(
        np.maximum(state.local * stretch**2, _SMALLEST_VARIANCE),
        np.einsum("mqp,mq->qp", squares, 1 / shapes),
        n_segments * n_basis,
        degrees=1.0,
        scale=factor_precision[:, None] ** -0.5,
        rng=rng,
    )
    local = np.maximum(local, _SMALLEST_VARIANCE)
    wiggles = np.einsum("mqp,qp->mq", squares, 1 / local) / decay(n_basis)[:, None]
    roughness = draw_half_t_variance(
        state.roughness,
        groups(n_basis) @ wiggles,
        n_segments * n_channels * groups(n_basis).sum(axis=1, keepdims=True),
        degrees=HALF_T_DEGREES,
        scale=ROUGHNESS_SCALE,
        rng=rng,
    )
    new = FactorState(coefficients, noise_variance, local, factor_precision, roughness, strength)
    return new, float(regression.log_likelihood.sum())


def _draw_pooled(
    state: FactorState, own_variance: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw the part that all segments share, given the variance of each about it."""
    total, weight = _pool(state.coefficients, state.strength)
    noise = standard_normal(rng, total.shape, total.dtype)
    return weight * total + np.sqrt(weight * own_variance) * noise


def _draw_strength(
    coefficients: np.ndarray, pooled: np.ndarray, own_variance: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Regress each segment's loadings on the shared part, a factor at a time."""
    weighted = pooled / own_variance
    precision = np.einsum("mqp,mqp->q", weighted, pooled) + STRENGTH_SCALE**-2
    linear = np.einsum("smqp,mqp->sq", coefficients, weighted)
    mean = (linear + STRENGTH_SCALE**-2) / precision
    return mean + rng.standard_normal(mean.shape) / np.sqrt(precision)


def _whitened_squares(coefficients: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Sum the squares over the segments, as if those were independent."""
    total, weight = _pool(coefficients, strength)
    squares = np.einsum("smqp,smqp->mqp", coefficients, coefficients) - weight * total**2
    return squares.astype(float) / (1 - LIKENESS)


def _pool(coefficients: np.ndarray, strength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum the segments by their strength; a weight takes that to the shared part's mean."""
    strength = strength.astype(coefficients.dtype)
    weight = 1 / (1 / LIKENESS - 1 + (strength**2).sum(axis=0))
    return np.einsum("smqp,sq->mqp", coefficients, strength), weight[:, None]
