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

_ROUNDING = 1e-13  # of a Gram matrix's diagonal, which keeps a singular one positive definite


class Parameters(NamedTuple):
    """What belongs to one segment. A part is the real or the imaginary one."""

    coefficients: np.ndarray  # (1, basis, factor, channel)
    roughness: np.ndarray  # (part, factor, channel)
    precision: np.ndarray  # (part, factor)


class Pull(NamedTuple):
    """A Gaussian factor on a segment's coefficients, beside their prior."""

    centre: np.ndarray  # like the coefficients
    precision: np.ndarray  # (channel,)


class _Given(NamedTuple):
    """What the draws of one sweep are conditioned on."""

    cells: Cells
    regression: Regression
    noise_variance: np.ndarray
    pull: Pull | None
    prior: PaperPrior
    backwards: bool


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
    variance = prior_variance(roughness, precision, prior.n_basis)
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
    pull: Pull | None = None,
) -> Parameters:
    """Finish the sweep that `draw_factors` began.

    ``backwards`` makes the same draws in the opposite order. That is the sweep's time reversal,
    which a death needs in order to retrace a birth.
    """
    given = _Given(cells, regression, noise_variance, pull, prior, backwards)
    draws = _draw_coefficients, _stretch, _draw_roughness, _draw_precision
    for draw in reversed(draws) if backwards else draws:
        parameters = draw(parameters, given, rng)
    return parameters


def residual_squares(cells: Cells, regression: Regression, coefficients: np.ndarray) -> np.ndarray:
    """Sum the squared residuals (channel,) given the factors that ``regression`` was drawn with."""
    slope = regression.linear + score(regression, coefficients)
    residual = cells.squares[0] - (coefficients * slope).sum(axis=(0, 1, 2))
    # The subtraction loses digits, and the noise must stay off zero.
    return np.maximum(residual, np.finfo(float).eps * (1000 * cells.squares[0] + 1))


def score(regression: Regression, coefficients: np.ndarray) -> np.ndarray:
    """Regress the residuals on the factors; the result is shaped like the coefficients."""
    fitted = (regression.gram[0] @ coefficients[0].swapaxes(0, 1)).sum(axis=1)
    return regression.linear - fitted.swapaxes(0, 1)


def penalty(n_basis: int) -> np.ndarray:
    """Give 2 pi s for each (part, basis function); it is zero for the constant."""
    return 2 * np.pi * (np.arange(n_basis) + np.array([[0], [1]]))


def prior_variance(roughness: np.ndarray, precision: np.ndarray, n_basis: int) -> np.ndarray:
    """Give each coefficient's, as (basis, factor, channel)."""
    variance = roughness[:, None] / np.maximum(penalty(n_basis), 1)[..., None, None]
    variance[0, 0] = 1 / precision[0, :, None]
    return variance.reshape(-1, *roughness.shape[1:])


def _draw_coefficients(own: Parameters, given: _Given, rng: np.random.Generator) -> Parameters:
    cells, regression, noise_variance, pull, prior, backwards = given
    order = slice(None, None, -1 if backwards else 1)
    precision, mean = 1 / prior_variance(own.roughness, own.precision, prior.n_basis), None
    if pull is not None:
        precision += pull.precision
        mean = (pull.centre[0] * pull.precision / precision)[:, order]
    drawn = draw_loadings(
        cells,
        regression._replace(
            gram=np.ascontiguousarray(regression.gram[:, order, order]),
            linear=regression.linear[:, :, order],
        ),
        own.coefficients[:, :, order],
        noise_variance,
        precision[:, order],
        rng,
        prior_mean=mean,
    )
    return own._replace(coefficients=np.ascontiguousarray(drawn.coefficients[:, :, order]))


def _stretch(own: Parameters, given: _Given, rng: np.random.Generator) -> Parameters:
    """Rescale the waves in each part of each loading, together with their roughness.

    This is the non-centred half of an interweaving step (Yu and Meng 2011), in which a loading can
    reach or leave zero at once. A half-t root is Gaussian given an auxiliary variable, and so a
    channel's multipliers are jointly Gaussian.
    """
    _, regression, noise_variance, pull, prior, _ = given
    coefficients, roughness, precision = own
    (_, n_factors, n_channels), n_basis = roughness.shape, prior.n_basis
    weight, constants = 2 / noise_variance, np.zeros_like(coefficients)
    constants[:, 0] = coefficients[:, 0]
    waves = (coefficients - constants).reshape(2, n_basis, n_factors, n_channels)
    rows = waves.swapaxes(1, 2).reshape(-1, n_basis, n_channels)  # one for each part and factor
    gram = regression.gram.reshape(n_factors, n_factors, 2, n_basis, 2, n_basis)
    gram = gram.transpose(4, 1, 2, 0, 3, 5).reshape(len(rows), -1, n_basis)
    products = (gram @ rows).reshape(len(rows), *rows.shape)
    information = np.einsum("jimp,imp->pij", products, rows * weight)
    of_constants = regression.gram[0, ..., 0].transpose(2, 0, 1) @ coefficients[0, 0]
    slope = weight * (regression.linear[0] - of_constants)

    degrees = prior.degrees_of_freedom
    squares = roughness * precision[..., None] / prior.smoothing_scale**2
    diagonal = squares * rng.chisquare(degrees + 1, squares.shape) / (degrees + squares)
    if pull is not None:
        slope += pull.precision * pull.centre[0]
        diagonal += pull.precision * (waves**2).sum(axis=1)
    np.einsum("pii->ip", information)[:] += diagonal.reshape(-1, n_channels)
    np.einsum("pii->ip", information)[:] *= 1 + _ROUNDING
    linear = (waves * slope.reshape(waves.shape)).sum(axis=1).reshape(-1, n_channels).T[..., None]
    noise = np.linalg.cholesky(information) @ rng.standard_normal(linear.shape)
    multipliers = np.linalg.solve(information, linear + noise).T.reshape(roughness.shape)
    stretched = (waves * multipliers[:, None]).reshape(coefficients.shape)
    return Parameters(constants + stretched, roughness * multipliers**2, precision)


def _draw_roughness(own: Parameters, given: _Given, rng: np.random.Generator) -> Parameters:
    prior = given.prior
    squares = penalty(prior.n_basis)[:, None] @ own.coefficients.reshape(2, prior.n_basis, -1) ** 2
    roughness = draw_half_t_variance(
        own.roughness,
        squares.reshape(own.roughness.shape),
        np.array([prior.n_basis - 1, prior.n_basis])[:, None, None],
        degrees=prior.degrees_of_freedom,
        scale=prior.smoothing_scale / np.sqrt(own.precision[..., None]),
        rng=rng,
    )
    return own._replace(roughness=roughness)


def _draw_precision(own: Parameters, given: _Given, rng: np.random.Generator) -> Parameters:
    """Update both gamma processes.

    The auxiliary variable of a half-t variance, suitably scaled, is the square of one normal value
    with the factor's precision. The real part has the constants' coefficients too.
    """
    (coefficients, roughness, precision), prior = own, given.prior
    degrees, n_channels = prior.degrees_of_freedom, roughness.shape[2]
    rate = (degrees * prior.smoothing_scale**2 / roughness + precision[..., None]) / 2
    squares = (rng.standard_gamma((degrees + 1) / 2, rate.shape) / rate).sum(axis=2)
    squares[0] += (coefficients[0, 0] ** 2).sum(axis=1)
    draw = _draw_gamma_process_backwards if given.backwards else draw_gamma_process
    shapes = prior.first_shape, prior.later_shape
    drawn = [draw(precision[i], squares[i], (2 - i) * n_channels, shapes, rng) for i in range(2)]
    return own._replace(precision=np.array(drawn))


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
