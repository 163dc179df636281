"""The path through the states: its prior, and exact draws of it.

A visit lasts a least number of steps, and then ends with a chance that is its state's own. The
first and the last visit of a sequence are cut off, and so may be shorter.
"""

from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel

_STAYS = 2.0  # least lengths of a visit that the prior has seen a state stay, for once that it left


class Dynamics(NamedTuple):
    """How visits end, and which state comes next."""

    leaving: np.ndarray  # (state,) the chance at each step, once a visit may end
    onward: np.ndarray  # (from, to) with a zero diagonal


class Counts(NamedTuple):
    """All that a path says of the dynamics, with the prior's share."""

    stays: np.ndarray  # (state,)
    leaves: np.ndarray
    moves: np.ndarray  # (from, to)

    @classmethod
    def of(cls, path: np.ndarray, is_first: np.ndarray, n_states: int, least: int) -> "Counts":
        """Count over the steps, of which ``is_first`` marks those that begin a sequence."""
        starts, lengths = visits(path, is_first)
        states, is_entered = path[starts].astype(int), ~is_first[starts]
        free = np.maximum(lengths - np.where(is_entered, least, 1), 0)
        moves = np.zeros((n_states, n_states))
        np.add.at(moves, (states[:-1][is_entered[1:]], states[is_entered]), 1)
        stays = np.bincount(states, free, n_states) + _STAYS * least
        return cls(stays, moves.sum(axis=1) + 1, moves + 1 - np.eye(n_states))

    def mean(self) -> Dynamics:
        """Give the posterior mean."""
        return self._dynamics(self.leaves / (self.leaves + self.stays), self.moves)

    def draw(self, rng: np.random.Generator) -> Dynamics:
        """Draw from the posterior."""
        return self._dynamics(rng.beta(self.leaves, self.stays), rng.standard_gamma(self.moves))

    def _dynamics(self, leaving: np.ndarray, weights: np.ndarray) -> Dynamics:
        if len(leaving) == 1:
            return Dynamics(np.zeros(1), np.zeros((1, 1)))
        return Dynamics(leaving, weights / weights.sum(axis=1, keepdims=True))


def visits(path: np.ndarray, is_first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the first step and the length of each visit."""
    starts = np.flatnonzero(is_first | (path != np.roll(path, 1)))
    return starts, np.diff(starts, append=len(path))


def draw_paths(
    log_likelihood: np.ndarray,
    is_first: np.ndarray,
    dynamics: Dynamics,
    least: int,
    n_paths: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Give paths (path, step) for likelihoods (step, state), and the log of their sum over all."""
    n_steps, n_states = log_likelihood.shape
    if n_states == 1:
        return np.zeros((n_paths, n_steps), np.int8), float(log_likelihood.sum())
    best = log_likelihood.max(axis=1, keepdims=True)
    sums = np.vstack([np.zeros(n_states), np.cumsum(log_likelihood - best, axis=0)])
    with np.errstate(divide="ignore"):
        moves = np.log(dynamics.leaving[:, None] * dynamics.onward)
    edges = np.r_[np.flatnonzero(is_first), n_steps]
    paths, work = np.empty((n_paths, n_steps), np.int8), np.empty((2, n_steps, n_states))
    uniforms = rng.random((n_paths, 2 * n_steps))
    options = np.empty(n_states * least)
    total = _filter_and_draw(
        sums, edges, np.log1p(-dynamics.leaving), moves, uniforms, work, options, paths
    )
    return paths, total + float(best.sum())


@kernel
def _filter_and_draw(
    sums: np.ndarray,
    edges: np.ndarray,
    stays: np.ndarray,
    moves: np.ndarray,
    uniforms: np.ndarray,
    work: np.ndarray,
    options: np.ndarray,
    paths: np.ndarray,
) -> float:
    """Filter each sequence forwards, in logs, and draw it backwards.

    ``free`` is the weight of all pasts that are in a state at a step and may leave it next.
    ``entered`` is that of the pasts which move to it at a step, without that step's likelihood.
    """
    free, entered, n_states = work[0], work[1], len(stays)
    least, total = len(options) // n_states, 0.0
    for sequence in range(len(edges) - 1):
        start, stop = edges[sequence], edges[sequence + 1]
        for state in range(n_states):
            entered[start, state] = -np.inf
            free[start, state] = sums[start + 1, state] - sums[start, state] - np.log(n_states)
        for step in range(start + 1, stop):
            for state in range(n_states):
                for other in range(n_states):
                    options[other] = free[step - 1, other] + moves[other, state]
                entered[step, state] = _log_sum(options, n_states)
                _arrivals(sums, free, entered, stays, start, step, state, least, options)
                free[step, state] = _log_sum(options, 2)
        for path in range(len(paths)):
            for age in range(least):  # the last visit is free, or of an age that is not yet so
                for state in range(n_states):
                    value = free[stop - 1, state] if age == 0 else -np.inf
                    if 0 < age < stop - start:
                        first = stop - age
                        value = entered[first, state] + sums[stop, state] - sums[first, state]
                    options[age * n_states + state] = value
            if path == 0:
                total += _log_sum(options, len(options))
            age, state = divmod(_choose(options, len(options), uniforms[path, 2 * start]), n_states)
            step = stop - 1
            while step >= start:
                if age == 0 and step > start:
                    _arrivals(sums, free, entered, stays, start, step, state, least, options)
                    age = least * _choose(options, 2, uniforms[path, 2 * step])
                for _ in range(max(age, 1)):
                    paths[path, step] = state
                    step -= 1
                if age > 0:
                    for other in range(n_states):
                        options[other] = free[step, other] + moves[other, state]
                    age, state = 0, _choose(options, n_states, uniforms[path, 2 * step + 1])
    return total


@kernel
def _arrivals(
    sums: np.ndarray,
    free: np.ndarray,
    entered: np.ndarray,
    stays: np.ndarray,
    start: int,
    step: int,
    state: int,
    least: int,
    options: np.ndarray,
) -> None:
    """Write the weights of being free at a step: by having stayed, or by having just become so."""
    first = step - least + 1
    options[0] = free[step - 1, state] + stays[state] + sums[step + 1, state] - sums[step, state]
    options[1] = -np.inf
    if first > start:
        options[1] = entered[first, state] + sums[step + 1, state] - sums[first, state]


@kernel
def _log_sum(values: np.ndarray, count: int) -> float:
    peak, total = -np.inf, 0.0
    for index in range(count):
        peak = max(peak, values[index])
    for index in range(count):
        total += np.exp(values[index] - peak)
    return peak + np.log(total)


@kernel
def _choose(values: np.ndarray, count: int, uniform: float) -> int:
    total, chosen = _log_sum(values, count), 0
    for index in range(count):
        chance = np.exp(values[index] - total)
        if chance > 0 and uniform >= 0:
            chosen, uniform = index, uniform - chance
    return chosen
