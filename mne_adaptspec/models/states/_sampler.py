"""The Gibbs sampler of the states, their dynamics and the path."""

from typing import NamedTuple

import numpy as np

from ._emissions import Posterior, Series, log_roots, step_likelihood, weight_posterior
from ._paths import Counts, Dynamics, draw_paths


class Prior(NamedTuple):
    """What the search has chosen, and the sampler holds fixed."""

    n_states: int
    gram: np.ndarray  # of one sample
    worth: float  # in samples
    freedom: float  # of the steps' weights


class Parameters(NamedTuple):
    """One draw of the states."""

    filters: np.ndarray  # (state, component, value)
    dynamics: Dynamics


class Sweep(NamedTuple):
    """The chain after a sweep."""

    parameters: Parameters
    paths: np.ndarray  # (path, step), of which the chain goes on with the first
    weights: np.ndarray  # (step,)
    log_likelihood: float


def sweep(
    series: Series,
    prior: Prior,
    path: np.ndarray,
    weights: np.ndarray,
    n_paths: int,
    rng: np.random.Generator,
) -> Sweep:
    """Draw the states given a path, then paths with the weights summed out, then the weights."""
    grams = prior.worth * prior.gram + series.grams(path, weights, prior.n_states)
    counts = prior.worth + series.size * np.bincount(path, minlength=prior.n_states)
    size = series.values.shape[1]
    filters = [Posterior.of(*own, size).draw(rng) for own in zip(grams, counts, strict=True)]
    dynamics = Counts.of(path, series.is_first, prior.n_states, series.least).draw(rng)
    return follow(series, Parameters(np.array(filters), dynamics), prior.freedom, n_paths, rng)


def follow(
    series: Series, parameters: Parameters, freedom: float, n_paths: int, rng: np.random.Generator
) -> Sweep:
    """Draw paths and weights, with the states held fixed."""
    squares = series.squares(parameters.filters)
    likelihood = step_likelihood(squares, log_roots(parameters.filters), series, freedom)
    paths, total = draw_paths(
        likelihood, series.is_first, parameters.dynamics, series.least, n_paths, rng
    )
    shape, rates = weight_posterior(squares[np.arange(len(squares)), paths[0]], series, freedom)
    return Sweep(parameters, paths, rng.standard_gamma(shape, len(rates)) / rates, total)


def run_chain(
    series: Series,
    prior: Prior,
    path: np.ndarray,
    weights: np.ndarray,
    n_burn_in: int,
    n_sweeps: int,
    n_paths: int,
    rng: np.random.Generator,
) -> list[Sweep]:
    """Give the sweeps after burn-in, without their weights."""
    kept = []
    for _ in range(n_burn_in + n_sweeps):
        last = sweep(series, prior, path, weights, n_paths, rng)
        path, weights = last.paths[0], last.weights
        kept.append(last._replace(weights=weights[:0].copy()))
    return kept[n_burn_in:]
