"""Where the published model's chain starts, and how it chooses the number of factors."""

import numpy as np

from .._bases import fourier_basis
from ..gibbs._start import copy_channels
from ._cells import fourier_cells
from ._prior import PaperPrior
from ._sampler import PaperState, Sampler
from ._segment import Parameters, draw_prior

_MOST_FACTORS = 24  # when adapted; a sweep's cost grows with their square
_SPARE_SIZE = 0.1  # of the starting loadings of a factor that has no channel to copy
_NOISE_FLOORS = np.geomspace(1, 1e-3, 80)  # one for each sweep; the data have unit variance


def first_state(
    data: np.ndarray,
    edges: np.ndarray,
    prior: PaperPrior,
    n_factors: int | None,
    rng: np.random.Generator,
) -> PaperState:
    """Start each factor as a copy of one channel, as the default model does."""
    n_channels = data.shape[1]
    if n_factors is None:
        n_factors = min(n_channels, 1 + int(3 * np.log(n_channels)), _MOST_FACTORS)
    segments = [
        fourier_cells(data[..., start:stop], prior.n_basis)
        for start, stop in zip(edges[:-1], edges[1:], strict=True)
    ]
    n_copies = min(n_factors, n_channels)
    copies = copy_channels(segments, n_copies, n_copies)
    coefficients = np.zeros((1, 2 * prior.n_basis, n_factors, n_channels))
    coefficients[0, 0] = _SPARE_SIZE * rng.standard_normal((n_factors, n_channels))
    coefficients[:, :, :n_copies] = copies.coefficients[:1]
    roughness = np.full((2, n_factors, n_channels), _SPARE_SIZE**2)
    roughness[:, :n_copies] = copies.local
    parameters = Parameters(coefficients, roughness, 1 / roughness.mean(axis=2))
    return PaperState(edges, [parameters] * len(segments), copies.noise_variance)


def settle(sampler: Sampler) -> None:
    """Fit the loadings under fixed cuts, and let the noise fall only gradually.

    Otherwise the factors take up a steep spectrum's shape. Once the noise is small, they need
    thousands of sweeps to hand it over to the loadings.
    """
    for floor in _NOISE_FLOORS:
        state = sampler.state
        sampler.state = state._replace(noise_variance=np.maximum(state.noise_variance, floor))
        sampler.sweep(relocate=False)


def adaptation_probability(iteration: int) -> float:
    """Give the chance that an iteration adapts the number of factors (Li et al. 2020)."""
    return float(np.exp(-1 - 0.001 * iteration))


def adapt_factors(state: PaperState, prior: PaperPrior, rng: np.random.Generator) -> PaperState:
    """Drop the factors that are negligible in every segment, or add one if there is none."""
    waves = fourier_basis(np.linspace(0, 1, 4 * prior.n_basis + 1), prior.n_basis)
    waves = waves * np.repeat([1, 1j], prior.n_basis)
    loadings = (np.tensordot(waves, own.coefficients[0], 1) for own in state.parameters)
    sizes = np.max([np.abs(each).max(axis=(0, 2)) for each in loadings], axis=0)
    needed = sizes >= min(prior.negligible_loading, sizes.max())
    if not needed.all():
        kept = [
            Parameters(coefficients[:, :, needed], roughness[:, needed], precision[:, needed])
            for coefficients, roughness, precision in state.parameters
        ]
        return state._replace(parameters=kept)
    if len(needed) >= min(len(state.noise_variance), _MOST_FACTORS):
        return state
    return state._replace(parameters=[_extended(own, prior, rng) for own in state.parameters])


def _extended(old: Parameters, prior: PaperPrior, rng: np.random.Generator) -> Parameters:
    new = draw_prior(prior, 1, old.roughness.shape[2], rng, after=old.precision[:, -1])
    pairs = zip(old, new, (2, 1, 1), strict=True)
    return Parameters(*(np.concatenate([first, last], axis) for first, last, axis in pairs))
