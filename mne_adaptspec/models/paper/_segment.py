"""One segment of the published model: its prior and its Gibbs update.

In the paper's symbols, ``precision`` is psi and ``roughness`` is tau squared over psi. Sampling
that ratio, a half-t variance whose scale depends on psi, leaves the prior as it is and frees psi
from the many coefficients that would pin it.
"""

from typing import NamedTuple

import numpy as np

from ..gibbs._cells import Cells
from ..gibbs._conditionals import (
    Regression,
    draw_gamma_process,
    draw_half_t_variance,
    draw_loadings,
)
from ._prior import PaperPrior


class Parameters(NamedTuple):
    """What belongs to one segment. A part is the real or the imaginary one."""

    coefficients: np.ndarray  # (1, basis, factor, channel)
    roughness: np.ndarray  # (part, factor, channel)
    precision: np.ndarray  # (part, factor)


def draw_prior(
    prior: PaperPrior,
    n_factors: int,
    n_channels: int,
    rng: np.random.Generator,
    after: np.ndarray | None = None,
) -> Parameters:
    """Draw the first factors, or those that follow one whose precision (part,) is ``after``."""
    shapes = np.full((2, n_factors), prior.later_shape)
    if after is None:
        shapes[:, 0], after = prior.first_shape, np.ones(2)
    precision = after[:, None] * np.cumprod(rng.standard_gamma(shapes), axis=1)
    roots = rng.standard_t(prior.degrees_of_freedom, (2, n_factors, n_channels))
    roughness = (prior.smoothing_scale * roots) ** 2 / precision[..., None]
    variance = _prior_variance(roughness, precision, prior.n_basis)
    coefficients = np.sqrt(variance) * rng.standard_normal(variance.shape)
    return Parameters(coefficients[None], roughness, precision)


def update(
    parameters: Parameters,
    cells: Cells,
    regression: Regression,
    noise_variance: np.ndarray,
    prior: PaperPrior,
    rng: np.random.Generator,
    *,
    backwards: bool = False,
) -> tuple[Parameters, np.ndarray]:
    """Finish the sweep that `draw_factors` began; also give the residual squares (channel,).

    ``backwards`` makes the same draws in the opposite order. That is the sweep's time reversal,
    which a death needs in order to retrace a birth.
    """
    coefficients, roughness, precision = parameters
    if backwards:
        precision = _draw_precision(coefficients, roughness, precision, prior, rng, backwards)
        roughness = _draw_roughness(coefficients, roughness, precision, prior, rng)
    order = slice(None, None, -1 if backwards else 1)
    drawn = draw_loadings(
        cells,
        regression._replace(
            gram=np.ascontiguousarray(regression.gram[:, order, order]),
            linear=regression.linear[:, :, order],
        ),
        coefficients[:, :, order],
        noise_variance,
        1 / _prior_variance(roughness, precision, prior.n_basis)[:, order],
        rng,
    )
    coefficients = np.ascontiguousarray(drawn.coefficients[:, :, order])
    if not backwards:
        roughness = _draw_roughness(coefficients, roughness, precision, prior, rng)
        precision = _draw_precision(coefficients, roughness, precision, prior, rng, backwards)
    return Parameters(coefficients, roughness, precision), drawn.residual_squares


def _penalty(n_basis: int) -> np.ndarray:
    """Give 2 pi s for each (part, basis function); it is zero for the constant."""
    return 2 * np.pi * (np.arange(n_basis) + np.array([[0], [1]]))


def _prior_variance(roughness: np.ndarray, precision: np.ndarray, n_basis: int) -> np.ndarray:
    variance = roughness[:, None] / np.maximum(_penalty(n_basis), 1)[..., None, None]
    variance[0, 0] = 1 / precision[0, :, None]
    return variance.reshape(-1, *roughness.shape[1:])


def _draw_roughness(
    coefficients: np.ndarray,
    roughness: np.ndarray,
    precision: np.ndarray,
    prior: PaperPrior,
    rng: np.random.Generator,
) -> np.ndarray:
    squares = _penalty(prior.n_basis)[:, None] @ coefficients.reshape(2, prior.n_basis, -1) ** 2
    return draw_half_t_variance(
        roughness,
        squares.reshape(roughness.shape),
        np.array([prior.n_basis - 1, prior.n_basis])[:, None, None],
        degrees=prior.degrees_of_freedom,
        scale=prior.smoothing_scale / np.sqrt(precision[..., None]),
        rng=rng,
    )


def _draw_precision(
    coefficients: np.ndarray,
    roughness: np.ndarray,
    precision: np.ndarray,
    prior: PaperPrior,
    rng: np.random.Generator,
    backwards: bool,
) -> np.ndarray:
    """Update both gamma processes.

    The auxiliary variable of a half-t variance, suitably scaled, is the square of one normal value
    with the factor's precision. The real part has the constants' coefficients too.
    """
    degrees, n_channels = prior.degrees_of_freedom, roughness.shape[2]
    rate = (degrees * prior.smoothing_scale**2 / roughness + precision[..., None]) / 2
    squares = (rng.standard_gamma((degrees + 1) / 2, rate.shape) / rate).sum(axis=2)
    squares[0] += (coefficients[0, 0] ** 2).sum(axis=1)
    draw = _draw_gamma_process_backwards if backwards else draw_gamma_process
    shapes = prior.first_shape, prior.later_shape
    return np.array(
        [draw(precision[i], squares[i], (2 - i) * n_channels, shapes, rng) for i in range(2)]
    )


def _draw_gamma_process_backwards(
    precision: np.ndarray,
    squares: np.ndarray,
    n_values: float,
    shapes: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Do as `draw_gamma_process` does, from the last multiplier to the first."""
    n_factors = len(precision)
    multipliers, tail = np.empty(n_factors), 0.0
    for factor in reversed(range(n_factors)):
        shape, before = (shapes[1], precision[factor - 1]) if factor else (shapes[0], 1.0)
        tail += squares[factor]
        gamma = rng.standard_gamma(shape + n_values * (n_factors - factor) / 2)
        multipliers[factor] = gamma / (1 + before * tail / 2)
        tail *= multipliers[factor]
    return np.cumprod(multipliers)
