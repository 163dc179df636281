"""The default prior on the loadings, and the Gibbs sweep under it.

A coefficient is normal with variance ``local * roughness * decay``. The root of ``local`` is
half-Cauchy, one for each factor and channel, and its scale follows a multiplicative gamma process
over the factors. The root of ``roughness`` is half-t. A factor has four: for its slow and its fast
cosines and sines, so that a steady phase slope need not let in wiggles.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..gibbs._cells import Cells, standard_normal
from ..gibbs._conditionals import (
    Loadings,
    Regression,
    draw_factors,
    draw_gamma_process,
    draw_half_t_variance,
    draw_loadings,
)

GAMMA_SHAPES = (2.0, 2.0)  # each factor is expected to have twice the precision of the one before
HALF_T_DEGREES = 4.0  # heavy tails, but a finite variance
NOISE_SCALE = 1.0  # the data have unit variance at every frequency
ROUGHNESS_SCALE = 1.0  # a loading's first wave is then about as large as its constant
N_GROUPS = 4  # slow and fast, of cosines and of sines
_SLOW = 2  # the highest order of a slow function: one turn of phase over the band
# Of the first factor's half-Cauchy; small, as most pairs of components are not coupled.
LOADING_SCALE = 0.02
# A scale below this is zero for every purpose, and its square would leave single precision.
_SMALLEST_VARIANCE = 1e-12


class Scales(NamedTuple):
    """The prior of one part of the loadings."""

    local: np.ndarray  # (factor, channel)
    factor_precision: np.ndarray  # (factor,)
    roughness: np.ndarray  # (group, factor)

    def variance(self, n_basis: int) -> np.ndarray:
        """Give that of each coefficient (basis, factor, channel)."""
        return shape_variance(self.roughness, n_basis)[..., None] * self.local


class Pooled(NamedTuple):
    """The part of the loadings that all segments share."""

    coefficients: np.ndarray  # (1, basis, factor, channel)
    scales: Scales


class FactorState(NamedTuple):
    """The state of the chain."""

    coefficients: np.ndarray  # (segment, basis, factor, channel) with the pooled part
    noise_variance: np.ndarray  # (channel,)
    scales: Scales  # of each segment's departure from that part
    pooled: Pooled | None = None  # a single segment has none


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
    coefficients, noise_variance, scales, pooled = state
    regression = draw_factors(cells, coefficients, noise_variance, rng)
    if pooled is None:
        drawn, scales = _draw_part(cells, regression, coefficients, noise_variance, scales, rng)
        coefficients, residual_squares = drawn.coefficients, drawn.residual_squares
    else:
        gram, own = _as_matrices(regression.gram), coefficients - pooled.coefficients
        summed = regression._replace(
            gram=regression.gram.sum(axis=0, keepdims=True),
            linear=(regression.linear - _times(gram, own)).sum(axis=0, keepdims=True),
        )
        drawn, shared_scales = _draw_part(
            cells, summed, pooled.coefficients, noise_variance, pooled.scales, rng
        )
        shared = drawn.coefficients
        held = _times(gram, shared)
        left = regression._replace(linear=regression.linear - held)
        drawn, scales = _draw_part(cells, left, own, noise_variance, scales, rng)
        coefficients = shared + drawn.coefficients
        explained = np.einsum("smqp,mqp->p", 2 * regression.linear - held, shared[0])
        residual_squares = np.maximum(drawn.residual_squares - explained, 1e-4*cells.squares.sum(axis=0))
        pooled = Pooled(_recentre(coefficients, scales, shared_scales, rng), shared_scales)
    noise_variance = draw_half_t_variance(
        noise_variance,
        2 * residual_squares,
        2 * cells.n_observations.sum(),
        degrees=HALF_T_DEGREES,
        scale=NOISE_SCALE,
        rng=rng,
    )
    new = FactorState(coefficients, noise_variance, scales, pooled)
    return new, float(regression.log_likelihood.sum())


def _as_matrices(gram: np.ndarray) -> np.ndarray:
    size = gram.shape[1] * gram.shape[3]
    return gram.transpose(0, 3, 1, 4, 2).reshape(-1, size, size)


def _times(gram: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    flat = coefficients.reshape(len(coefficients), gram.shape[2], -1).astype(gram.dtype)
    return (gram @ flat).reshape(-1, *coefficients.shape[1:])


def _recentre(
    coefficients: np.ndarray, own: Scales, pooled: Scales, rng: np.random.Generator
) -> np.ndarray:
    """Draw the pooled part given the whole: where the data are clear, it moves no other way."""
    n_segments, n_basis = coefficients.shape[:2]
    error, prior = own.variance(n_basis) / n_segments, pooled.variance(n_basis)
    share = prior / (prior + error)
    noise = standard_normal(rng, share.shape, coefficients.dtype)
    drawn = share * coefficients.mean(axis=0) + np.sqrt(share * error) * noise
    return drawn[None].astype(coefficients.dtype)


def _draw_part(
    cells: Cells,
    regression: Regression,
    coefficients: np.ndarray,
    noise_variance: np.ndarray,
    scales: Scales,
    rng: np.random.Generator,
) -> tuple[Loadings, Scales]:
    """Draw one part of the loadings, and then its scales."""
    n_segments, n_basis, _, n_channels = coefficients.shape
    # A Cauchy scale is a normal one whose precision has a chi-squared multiplier.
    rate = (1 + scales.local * scales.factor_precision[:, None]) / 2
    standardised = scales.local * rng.standard_exponential(rate.shape) / rate
    unit = LOADING_SCALE**-2
    factor_precision = unit * draw_gamma_process(
        scales.factor_precision / unit,
        unit * standardised.sum(axis=1),
        n_channels,
        GAMMA_SHAPES,
        rng,
    )
    shapes = shape_variance(scales.roughness, n_basis)
    drawn = draw_loadings(
        cells,
        regression,
        coefficients,
        noise_variance,
        1 / (shapes[..., None] * scales.local),
        rng,
        stretch_precision=standardised * factor_precision[:, None],
    )

    squares = np.einsum("smqp,smqp->mqp", drawn.coefficients, drawn.coefficients).astype(float)
    local = draw_half_t_variance(
        np.maximum(scales.local * drawn.stretch**2, _SMALLEST_VARIANCE),
        np.einsum("mqp,mq->qp", squares, 1 / shapes),
        n_segments * n_basis,
        degrees=1.0,
        scale=factor_precision[:, None] ** -0.5,
        rng=rng,
    )
    local = np.maximum(local, _SMALLEST_VARIANCE)
    wiggles = np.einsum("mqp,qp->mq", squares, 1 / local) / decay(n_basis)[:, None]
    roughness = draw_half_t_variance(
        scales.roughness,
        groups(n_basis) @ wiggles,
        n_segments * n_channels * groups(n_basis).sum(axis=1, keepdims=True),
        degrees=HALF_T_DEGREES,
        scale=ROUGHNESS_SCALE,
        rng=rng,
    )
    return drawn, Scales(local, factor_precision, roughness)
