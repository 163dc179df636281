"""Run the published model's chain: burn-in, sampling, and the reweighting that SAMC calls for."""

from typing import NamedTuple

import numpy as np

from ..._core._progress import progress
from ...partition._chain import (
    PRESSED,
    Chain,
    PartitionDiagnostics,
    chain_diagnostics,
    count_probability,
    end_burn_in,
    new_chain,
    resample,
)
from ._mixing import JumpRecord, check_mixing
from ._prior import PaperPrior
from ._sampler import PaperState, Sampler
from ._warmup import adapt_factors, adaptation_probability, first_state, settle

_ITERATIONS_PER_DRAW = 10  # neighbouring states are alike, and every draw is a block to store
_LEAST_BURN_IN = 200  # the number of factors is adapted some 35 times in its first half
_MANY_CHANNELS = 24  # beyond which no jump is accepted, and trying them only costs time
_STEPS_PER_ITERATION = 4  # of the bridges, on average: a jump is tried that much less often
_GAIN_STEPS = 10  # few, as a burn-in has only some tens of jumps
# SAMC's weights stay this close together. Beyond it they would send the chain, by jumps too rare
# to bring it back, to numbers of segments whose draws all count for nothing.
_WEIGHT_RANGE = 4.0
_N_PARTITIONS = 1000  # draws of the cuts alone, which are small, for steady ends of their intervals


class Schedule(NamedTuple):
    """The lengths of a run."""

    n_draws: int
    n_iterations: int
    n_burn_in: int
    bridge_steps: int


class Draw(NamedTuple):
    """What a spectral matrix needs of a state."""

    edges: np.ndarray
    coefficients: np.ndarray  # (segment, basis, factor, channel)
    noise_variance: np.ndarray


class Run(NamedTuple):
    """Equally weighted draws from the posterior, in the chain's order."""

    draws: list[Draw]
    partitions: list[np.ndarray]  # more draws, of the edges alone
    probability: np.ndarray  # indexed by the number of segments
    traces: dict[str, np.ndarray]  # (1, iteration)
    diagnostics: PartitionDiagnostics


def plan_schedule(prior: PaperPrior, n_draws: int | None, default_draws: int) -> Schedule:
    """Fill in the lengths that were left open."""
    n_iterations = prior.n_iterations or _ITERATIONS_PER_DRAW * (n_draws or default_draws)
    n_draws = n_draws or min(default_draws, n_iterations)
    if n_draws > n_iterations:
        raise ValueError(
            f"n_draws={n_draws} cannot be kept from n_iterations={n_iterations}. Lower n_draws, "
            "or raise n_iterations."
        )
    n_burn_in = prior.n_burn_in
    if n_burn_in is None:
        n_burn_in = max(n_iterations // 2, _LEAST_BURN_IN)
    bridge_steps = prior.bridge_steps or round(3 * np.sqrt(n_iterations))
    return Schedule(n_draws, n_iterations, n_burn_in, bridge_steps)


def run_chain(
    data: np.ndarray,
    prior: PaperPrior,
    schedule: Schedule,
    *,
    searched: np.ndarray,
    min_samples: int,
    max_segments: int,
    n_factors: int | None,
    rng: np.random.Generator,
) -> Run:
    """Sample the posterior given ``data`` (trial, channel, time).

    ``searched`` holds the default model's cuts: a start, if asked for, and a check on the end.
    """
    cuts = searched if prior.start == "search" else searched[:0]
    chain = new_chain(data.shape[2], min_samples, max_segments, cuts=cuts, gain_steps=_GAIN_STEPS)
    state = first_state(data, np.r_[0, cuts, data.shape[2]], prior, n_factors, rng)
    sampler = Sampler(data, prior, chain, state, schedule.bridge_steps, rng)
    # With many channels no jump is accepted, so they are tried less often.
    steps_per_iteration = _STEPS_PER_ITERATION if data.shape[1] <= _MANY_CHANNELS else 1
    period = -(-schedule.bridge_steps // steps_per_iteration)

    settle(sampler)
    for iteration in progress(range(schedule.n_burn_in), "Burning in"):
        sampler.sweep()
        if iteration % period == 0:
            sampler.jump()
            weights = chain.log_weights[1:]
            np.maximum(weights, weights.max() - _WEIGHT_RANGE, out=weights)
        adapting = n_factors is None and iteration < schedule.n_burn_in // 2
        if adapting and rng.random() < adaptation_probability(iteration):
            sampler.state = adapt_factors(sampler.state, prior, rng)
    end_burn_in(chain)

    record, states, partitions, draws = JumpRecord(), {}, [], []
    traces = np.empty((2, 1, schedule.n_iterations))
    kept = set(np.arange(1, schedule.n_draws + 1) * schedule.n_iterations // schedule.n_draws - 1)
    for iteration in progress(range(schedule.n_iterations), "Sampling"):
        if iteration % period == 0:
            record.add(*sampler.jump())
        traces[0, 0, iteration] = sampler.sweep()
        state = states[len(sampler.state.parameters)] = sampler.state
        traces[1, 0, iteration] = _mean_variance(state)
        partitions.append(state.edges)
        if iteration in kept:
            draws.append(_draw(state))

    counts = np.array([len(edges) - 1 for edges in partitions])
    chain.visits[:] = np.bincount(counts, minlength=len(chain.visits))  # between the jumps too
    probability = count_probability(chain)
    drawn_counts = np.array([len(draw.coefficients) for draw in draws])
    mixing = check_mixing(sampler, record, states, probability, searched)
    return Run(
        [draws[i] for i in resample(drawn_counts, probability, len(draws), rng)],
        [partitions[i] for i in resample(counts, probability, _N_PARTITIONS, rng)],
        probability,
        dict(zip(("log_likelihood", "mean_variance"), traces, strict=True)),
        _diagnose(chain, data.shape[2], probability) | record.totals() | mixing,
    )


def _draw(state: PaperState) -> Draw:
    coefficients = np.concatenate([own.coefficients for own in state.parameters], dtype=np.float32)
    return Draw(state.edges, coefficients, state.noise_variance)


def _mean_variance(state: PaperState) -> float:
    """Average the spectra over channels, frequency and time. Noise alone need not be identified."""
    shared = [(own.coefficients**2).sum() / len(state.noise_variance) for own in state.parameters]
    return float(np.average(shared, weights=np.diff(state.edges)) + state.noise_variance.mean())


def _diagnose(chain: Chain, n_samples: int, probability: np.ndarray) -> PartitionDiagnostics:
    if chain.max_segments == 1:
        return {"at_max_segments": False}
    found = chain_diagnostics(chain)
    del found["visit_error"]  # bounded weights do not aim at equal visits
    seen = slice(np.flatnonzero(probability).max() + 1)
    found["visits"], found["log_weights"] = found["visits"][seen], found["log_weights"][seen]
    has_room = chain.max_segments < n_samples // chain.min_samples
    return {**found, "at_max_segments": bool(has_room and probability[-1] > PRESSED)}
