"""The conditional draws of the factor model ``Y = loadings @ D + noise``.

Coefficients are real, (segment, basis, factor, channel). The first half of the basis holds cosines,
for the real part of a loading, and the second half sines, for its imaginary part.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ._cells import Cells, basis_pairs, padded
from ._factor_kernel import draw_factor_moments
from ._loading_kernel import draw_coefficients
from ._tables import standard_normal


class Regression(NamedTuple):
    """The regression of the data on the factors times the basis."""

    gram: np.ndarray  # (segment, factor, factor, basis, basis)
    linear: np.ndarray  # like the coefficients
    log_likelihood: np.ndarray  # (segment,) Whittle's, with the factors integrated out


class Loadings(NamedTuple):
    """A draw of the loadings."""

    coefficients: np.ndarray
    residual_squares: np.ndarray  # (channel,) over all segments
    stretch: np.ndarray  # (factor, channel) multipliers, if asked for


def draw_factors(
    cells: Cells, coefficients: np.ndarray, noise_variance: np.ndarray, rng: np.random.Generator
) -> Regression:
    """Draw the factors given the loadings and the noise."""
    n_segments, n_basis, n_factors, _ = coefficients.shape
    n_cells, dtype = cells.count.shape[1], cells.data.dtype
    linear = np.zeros(coefficients.shape, dtype)
    moments = np.zeros((n_segments, n_factors * (n_factors + 1) // 2, 2, n_cells), dtype)
    pivots = np.ones((n_segments, n_factors, n_cells), dtype)
    explained = np.zeros((n_segments, n_cells), dtype)
    draw_factor_moments(
        np.ascontiguousarray(coefficients, dtype),
        cells.basis,
        cells.weighted_basis,
        (1 / noise_variance).astype(dtype),
        cells.data,
        cells.data_start,
        *cells.draw_noise(n_factors, rng),
        linear,
        moments,
        pivots,
        explained,
    )
    real, imag = (moments[:, :, part] @ cells.basis_products[part] for part in (0, 1))
    pairs = np.concatenate([real, imag, -imag], axis=2)
    gram = pairs.reshape(n_segments, -1).take(_mirrored(n_factors, n_basis), axis=1)
    by_cell = explained - 2 * cells.count * np.log(pivots).sum(axis=1)
    log_likelihood = (
        (cells.weight * by_cell).sum(axis=1)
        - cells.n_observations * np.log(noise_variance).sum()
        - cells.squares @ (1 / noise_variance)
    )
    return Regression(gram, linear, log_likelihood)


@lru_cache(maxsize=8)
def _mirrored(n_factors: int, n_basis: int) -> np.ndarray:
    """Give the place of each entry of the Gram matrix among its distinct values."""
    alike, unlike = basis_pairs(n_basis)
    block, size = np.empty((n_basis, n_basis), int), len(alike[0]) + 2 * len(unlike[0])
    block[alike] = block.T[alike] = np.arange(len(alike[0]))
    block[unlike], block.T[unlike] = np.arange(len(alike[0]), size).reshape(2, -1)
    rows, columns = np.tril_indices(n_factors)
    blocks = size * np.arange(len(rows))[:, None, None] + block
    places = np.empty((n_factors, n_factors, n_basis, n_basis), int)
    places[columns, rows] = blocks.swapaxes(1, 2)
    places[rows, columns] = blocks
    return places


def draw_loadings(
    cells: Cells,
    regression: Regression,
    coefficients: np.ndarray,
    noise_variance: np.ndarray,
    prior_precision: np.ndarray,
    rng: np.random.Generator,
    stretch_precision: np.ndarray | None = None,
    prior_mean: np.ndarray | None = None,
    strength: np.ndarray | None = None,
) -> Loadings:
    """Draw the coefficients given the factors; all segments share the prior's precision and mean.

    A segment's ``strength`` (segment, factor) multiplies that mean.

    With ``stretch_precision``, each loading is also rescaled together with its prior's scale and
    mean. That is the non-centred half of an interweaving step (Yu and Meng 2011), and lets a scale
    reach or leave zero in one sweep.
    """
    n_channels, dtype = len(noise_variance), cells.data.dtype

    def pad(values: np.ndarray, fill: float) -> np.ndarray:
        out = np.empty((*values.shape[:-1], padded(n_channels)), dtype)
        out[..., :n_channels], out[..., n_channels:] = values, fill
        return out

    if stretch_precision is None:
        stretch_precision = np.empty((0, n_channels))
    if strength is None:
        strength = np.ones(coefficients.shape[::2])
    drawn, stretch_precision = pad(coefficients, 0), pad(stretch_precision, 1)
    stretch = standard_normal(rng, stretch_precision.shape, dtype)
    explained = np.empty(padded(n_channels), dtype)
    draw_coefficients(
        drawn,
        regression.gram,
        pad(regression.linear, 0),
        pad(2 / noise_variance, 1),
        pad(prior_precision, 1),
        pad(prior_precision * (0 if prior_mean is None else prior_mean), 0),
        np.ascontiguousarray(strength, dtype),
        standard_normal(rng, drawn.shape, dtype),
        stretch_precision,
        stretch,
        explained,
    )
    total = cells.squares.sum(axis=0)
    # The subtraction loses digits, and single precision needs the noise to stay off zero.
    floor = np.finfo(dtype).eps * (1000 * total + cells.n_observations.sum())
    residual = np.maximum(total - explained[:n_channels], floor)
    return Loadings(drawn[..., :n_channels], residual, stretch[:, :n_channels])


def draw_half_t_variance(
    variance: np.ndarray,
    squares: np.ndarray,
    n_values: float | np.ndarray,
    *,
    degrees: float,
    scale: float | np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Update a variance whose root is half-t, given the squares of ``n_values`` real values.

    The auxiliary variable of Wand et al. (2011) is drawn afresh, so it is not part of the state.
    A complex value counts as two real ones, with twice its squared modulus.
    """
    size = variance.shape
    auxiliary = rng.standard_gamma((degrees + 1) / 2, size) / (degrees / variance + scale**-2.0)
    return (degrees * auxiliary + squares / 2) / rng.standard_gamma((degrees + n_values) / 2, size)


def draw_gamma_process(
    precision: np.ndarray,
    squares: np.ndarray,
    n_values: float,
    shapes: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Update the factors' precisions under the multiplicative gamma process.

    Factor ``q`` has ``n_values`` normal values with precision ``precision[q]`` and sum of squares
    ``squares[q]``. ``shapes`` are those of the first multiplier and of the others (Bhattacharya and
    Dunson 2011).
    """
    n_factors = len(precision)
    prior_shape = np.r_[shapes[0], np.full(n_factors - 1, shapes[1])]
    gammas = rng.standard_gamma(prior_shape + n_values * np.arange(n_factors, 0, -1) / 2)
    tails = np.cumsum((precision * squares)[::-1])[::-1] / precision
    new, previous = np.empty(n_factors), 1.0
    for factor, (gamma, tail) in enumerate(zip(gammas.tolist(), tails.tolist(), strict=True)):
        new[factor] = previous = previous * gamma / (1 + previous * tail / 2)
    return new
