"""Where the published model's chain starts, and how it chooses the number of factors."""

import numpy as np

from ._paper_bridge import cross
from ._paper_cells import fourier_cells, loading_basis
from ._paper_prior import PaperPrior
from ._paper_sampler import State
from ._paper_segment import Parameters, draw_prior

_MOST_FACTORS = 24  # when adapted; a sweep's cost grows with their square
_N_BANDS = 10
_LEAST_NOISE = 1e-4  # at the start; the data have unit variance


def first_state(
    data: np.ndarray,
    edges: np.ndarray,
    prior: PaperPrior,
    n_factors: int | None,
    n_steps: int,
    rng: np.random.Generator,
) -> State:
    """Anneal each segment from the prior, under noise that lies below the whole spectrum.

    Sweeps from a flat start would let the factors take up a steep spectrum's shape. Once the noise
    is small, they need thousands of iterations to hand it over to the loadings.
    """
    n_trials, n_channels, _ = data.shape
    if n_factors is None:
        n_factors = min(n_channels, 1 + int(3 * np.log(n_channels)), _MOST_FACTORS)
    power = (np.abs(np.fft.rfft(data, norm="ortho")) ** 2).sum(axis=0) / max(n_trials, 1)
    bands = np.array_split(power, min(_N_BANDS, power.shape[1]), axis=1)
    lowest = np.min([band.mean(axis=1) for band in bands], axis=0)
    noise_variance = np.maximum(lowest / 2, _LEAST_NOISE)
    parameters = []
    for part in np.split(data, edges[1:-1], axis=2):
        start = draw_prior(prior, n_factors, n_channels, rng)
        segment = fourier_cells(part, prior.n_basis)
        parameters.append(cross(start, segment, noise_variance, prior, n_steps, rng)[0])
    return State(edges, parameters, noise_variance)


def adaptation_probability(iteration: int) -> float:
    """Give the chance that an iteration adapts the number of factors (Li et al. 2020)."""
    return float(np.exp(-1 - 0.001 * iteration))


def adapt_factors(state: State, prior: PaperPrior, rng: np.random.Generator) -> State:
    """Drop the factors that are negligible in every segment, or add one if there is none."""
    waves = loading_basis(np.linspace(0, 1, 4 * prior.n_basis + 1), prior.n_basis)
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
