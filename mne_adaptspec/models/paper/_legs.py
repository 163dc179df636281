"""Advance one chain of the published model by a leg: some iterations of burn-in or of sampling.

A leg needs only the end of the one before and a random stream of its own. So it can run in any
process, and a run that resumes from saved legs gives the same draws as one that was not stopped.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from ..._core._types import State
from ...partition._chain import STAY, Chain, end_burn_in, new_chain
from ._mixing import note_jump
from ._prior import PaperPrior
from ._sampler import PaperState, Sampler
from ._segment import Parameters
from ._trial_cuts import revise_cuts
from ._warmup import adapt_factors, adaptation_probability, first_state, settle

_ITERATIONS_PER_DRAW = 10  # neighbouring states are alike, and every draw is a block to store
_LEAST_BURN_IN = 200  # the number of factors is adapted some 35 times in its first half
# A false cut needs about so many steps to die. Beyond 20 channels it needs no more, since the work
# lost on a bridge and the price of a segment then grow alike.
_STEPS_PER_CHANNEL, _ENOUGH_STEPS = 10, 200
_STEPS_PER_ITERATION = 2  # of the bridges, on average: a jump is tried that much less often
_BURN_IN_JUMPS = 30  # at least, in which a chain can gain or lose a few segments
_LEG = 100  # iterations: some seconds, beside which it costs little to send or save a state
_GAIN_STEPS = 10  # few, as a burn-in has only some tens of jumps
# SAMC's weights stay this close together. Beyond it they would send the chain, by jumps too rare
# to bring it back, to numbers of segments whose draws all count for nothing.
_WEIGHT_RANGE = 4.0


class Schedule(NamedTuple):
    """The lengths of a run. The draws are those of all chains, and the rest is for each."""

    n_draws: int
    n_iterations: int
    n_burn_in: int
    bridge_steps: int

    def legs(self) -> list[range]:
        """Share out the iterations; those of burn-in are negative."""
        return [
            range(first, min(first + _LEG, stop))
            for start, stop in ((-self.n_burn_in, 0), (0, self.n_iterations))
            for first in range(start, stop, _LEG)
        ]


class Problem(NamedTuple):
    """All that the chains are given."""

    data: np.ndarray  # (trial, channel, time)
    prior: PaperPrior
    schedule: Schedule
    searched: np.ndarray  # the default model's cuts: a start, if asked for, and a check on the end
    min_samples: int
    max_segments: int
    n_factors: int | None


class Draw(NamedTuple):
    """What a spectral matrix needs of a state."""

    edges: np.ndarray
    coefficients: np.ndarray  # (segment, basis, factor, channel)
    noise_variance: np.ndarray


class Leg(NamedTuple):
    """Where a chain stands after a leg and, unless that was burn-in, what it saw on the way."""

    chain: Chain
    states: dict[int, PaperState]  # the last for each number of segments, which includes the end
    draws: list[Draw]
    partitions: list[np.ndarray]  # the edges at every iteration
    traces: np.ndarray  # (iteration, 2) the log likelihood and the mean variance
    jumps: np.ndarray  # rows of `note_jump`

    def to_state(self) -> State:
        """Give plain arrays and numbers, for a checkpoint."""
        return {
            "chain": self.chain._asdict(),
            "states": {count: _stacked(state) for count, state in self.states.items()},
            "draws": [draw._asdict() for draw in self.draws],
            "partitions": self.partitions,
            "traces": self.traces,
            "jumps": self.jumps,
        }

    @classmethod
    def from_state(cls, state: State) -> "Leg":
        """Undo `to_state`."""
        return cls(
            Chain(**state["chain"]),
            {count: _unstacked(own) for count, own in state["states"].items()},
            [Draw(**draw) for draw in state["draws"]],
            state["partitions"],
            state["traces"],
            state["jumps"],
        )


def plan_schedule(
    prior: PaperPrior, n_draws: int | None, default_draws: int, n_channels: int
) -> Schedule:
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
    needed = min(_needed_steps(n_channels), n_burn_in // 2)
    bridge_steps = prior.bridge_steps or max(round(3 * np.sqrt(n_iterations)), needed)
    return Schedule(n_draws, n_iterations, n_burn_in, bridge_steps)


def _needed_steps(n_channels: int) -> int:
    return min(_STEPS_PER_CHANNEL * n_channels, _ENOUGH_STEPS)


def resume(problem: Problem, chain: Chain, state: PaperState, rng: np.random.Generator) -> Sampler:
    """Give a sampler that goes on from ``state``, and leaves ``chain`` as it is."""
    n_steps = problem.schedule.bridge_steps
    return Sampler(problem.data, problem.prior, deepcopy(chain), state, n_steps, rng)


def run_leg(
    problem: Problem,
    before: tuple[Chain, PaperState] | None,
    iterations: range,
    rng: np.random.Generator,
) -> Leg:
    """Go on from ``before``, or start a chain."""
    sampler = _start(problem, rng) if before is None else resume(problem, *before, rng)
    if iterations.start >= 0:
        return _sample(sampler, problem, iterations)
    _burn_in(sampler, problem, iterations)
    states = {len(sampler.state.parameters): sampler.state}
    return Leg(sampler.chain, states, [], [], np.empty((0, 2)), np.empty((0, 5)))


def _start(problem: Problem, rng: np.random.Generator) -> Sampler:
    data, prior, n_samples = problem.data, problem.prior, problem.data.shape[2]
    cuts = problem.searched if prior.start == "search" else problem.searched[:0]
    limits = problem.min_samples, problem.max_segments
    chain = new_chain(n_samples, *limits, cuts=cuts, gain_steps=_GAIN_STEPS)
    state = first_state(data, np.r_[0, cuts, n_samples], prior, problem.n_factors, rng)
    sampler = resume(problem, chain, state, rng)
    settle(sampler)
    return sampler


def _period(schedule: Schedule) -> int:
    """Give the iterations from one jump to the next."""
    return -(-schedule.bridge_steps // _STEPS_PER_ITERATION)


def _burn_in(sampler: Sampler, problem: Problem, iterations: range) -> None:
    n_burn_in, rng = problem.schedule.n_burn_in, sampler.rng
    period = min(_period(problem.schedule), max(n_burn_in // _BURN_IN_JUMPS, 1))
    needed = _needed_steps(problem.data.shape[1])
    revisions = n_burn_in // 3, 2 * n_burn_in // 3  # two, as a birth may land in a poor mode
    for iteration in np.add(iterations, n_burn_in):
        sampler.sweep()
        if iteration % period == 0:
            sampler.jump()
            sampler.shift()
            weights = sampler.chain.log_weights[1:]
            np.maximum(weights, weights.max() - _WEIGHT_RANGE, out=weights)
        if iteration in revisions and 2 * sampler.bridge_steps >= needed:  # else they lose too much
            revise_cuts(sampler)
        adapting = problem.n_factors is None and iteration < n_burn_in // 2
        if adapting and rng.random() < adaptation_probability(iteration):
            sampler.state = adapt_factors(sampler.state, problem.prior, rng)


def _sample(sampler: Sampler, problem: Problem, iterations: range) -> Leg:
    if iterations.start == 0:
        end_burn_in(sampler.chain)
    schedule = problem.schedule
    n_kept = -(-schedule.n_draws // problem.prior.n_chains)
    kept = set(np.arange(1, n_kept + 1) * schedule.n_iterations // n_kept - 1)
    states, draws, partitions, traces, jumps = {}, [], [], [], []
    for iteration in iterations:
        if iteration % _period(schedule) == 0:
            jump, accepted = sampler.jump()
            if jump.move.kind != STAY:
                jumps.append(note_jump(jump, accepted))
            sampler.shift()
        log_likelihood = sampler.sweep()
        state = states[len(sampler.state.parameters)] = sampler.state
        traces.append([log_likelihood, _mean_variance(state)])
        partitions.append(state.edges)
        if iteration in kept:
            coefficients = [own.coefficients for own in state.parameters]
            stacked = np.concatenate(coefficients, dtype=np.float32)
            draws.append(Draw(state.edges, stacked, state.noise_variance))
    rows = np.reshape(jumps, (-1, 5))
    return Leg(sampler.chain, states, draws, partitions, np.array(traces), rows)


def _mean_variance(state: PaperState) -> float:
    """Average the spectra over channels, frequency and time. Noise alone need not be identified."""
    shared = [(own.coefficients**2).sum() / len(state.noise_variance) for own in state.parameters]
    return float(np.average(shared, weights=np.diff(state.edges)) + state.noise_variance.mean())


def _stacked(state: PaperState) -> State:
    parts = map(np.array, zip(*state.parameters, strict=True))
    named = dict(zip(Parameters._fields, parts, strict=True))
    return {"edges": state.edges, "noise_variance": state.noise_variance, **named}


def _unstacked(state: State) -> PaperState:
    parameters = list(map(Parameters, *(state[name] for name in Parameters._fields)))
    return PaperState(state["edges"], parameters, state["noise_variance"])
