"""The reversible-jump sampler of Rosen, Wood and Stoffer (2012), for one stretch.

Every move draws fresh coefficients, from the Gaussian at their mode, for each segment that it
touches. A segment therefore carries one log weight, its likelihood times its priors over that
proposal's density, and a move is judged by the weights that it adds and removes.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from ..partition._chain import BIRTH, DEATH, RELOCATE, STAY, Chain, decide
from ..partition._moves import propose_jump, propose_relocation
from ._laplace import displace, find_mode, log_density, make_target
from ._model import Model, log_parameter_prior, prior_sd
from ._periodogram import Series, pool_periodogram

# A segment is one row: these columns, then its log parameters, then its coefficients.
WEIGHT, LIKELIHOOD, PARAMETERS, COEFFICIENTS = 0, 1, 2, 5

# A birth adds a logistic variable to each log parameter on one side and takes it from the other.
# For the smoothing parameter that is the paper's split, by the odds of a uniform variable.
_SPLIT_SCALES = (1.0, 0.5, 0.3)

_BATCH = 50  # updates between changes of the random walk's step
_TARGET_RATE = 0.234
_STEP_RANGE = (0.2, 3.0)


class Walk(NamedTuple):
    """The adaptive Metropolis update of the log parameters. The arrays change in place."""

    step: np.ndarray  # (1,)
    tally: np.ndarray  # (2,) updates tried and accepted


def new_walk() -> Walk:
    """Start with a step of one in each log parameter."""
    return Walk(np.ones(1), np.zeros(2, np.int64))


@kernel
def draw_segment(
    series: Series, model: Model, start: int, stop: int, row: np.ndarray, rng: np.random.Generator
) -> float:
    """Fill in ``row``, whose parameters are set, and give its log weight."""
    parameters = row[PARAMETERS:COEFFICIENTS]
    row[WEIGHT] = log_parameter_prior(model, parameters)
    if row[WEIGHT] == -np.inf:
        return -np.inf
    sd = prior_sd(model, parameters)
    target = make_target(model, pool_periodogram(series, start, stop), sd)
    coefficients, root = find_mode(target)
    noise = np.empty(len(sd))
    for i in range(len(sd)):
        noise[i] = rng.standard_normal()
    row[WEIGHT] -= displace(coefficients, root, noise)
    row[LIKELIHOOD] = log_density(target, coefficients, np.empty(len(target.weight)))
    row[WEIGHT] += row[LIKELIHOOD]
    for i in range(len(sd)):
        row[LIKELIHOOD] += coefficients[i] ** 2 / 2
        row[COEFFICIENTS + i] = sd[i] * coefficients[i]
    return row[WEIGHT]


@kernel
def advance(
    series: Series,
    model: Model,
    chain: Chain,
    rows: np.ndarray,
    walk: Walk,
    n_iterations: int,
    adapt: bool,
    rng: np.random.Generator,
) -> None:
    """Run iterations of a birth or death, a relocation and an update of one segment."""
    new = np.empty((2, rows.shape[1]))
    for _ in range(n_iterations):
        for turn in range(2):
            count = chain.count[0]
            if turn == 1 and count == 1:
                break
            move = propose_relocation(chain, rng) if turn else propose_jump(chain, rng)
            at, log_ratio = move.segment, -np.inf
            n_old, n_new = 1 + (move.kind != BIRTH), 1 + (move.kind != DEATH)
            if move.kind != STAY:
                log_ratio = _propose_parameters(model, move.kind, rows[at:], new, rng)
                edges = (move.start, move.new_cut, move.stop)
                for i in range(n_old):
                    log_ratio -= rows[at + i, WEIGHT]
                for i in range(n_new):
                    if log_ratio > -np.inf:
                        log_ratio += draw_segment(
                            series, model, edges[i], edges[i + 1], new[i], rng
                        )
            if decide(chain, move, log_ratio, rng):
                _splice(rows, count, at, n_old, new, n_new)

        at = int(rng.random() * chain.count[0])
        for i in range(len(model.lower)):
            step = walk.step[0] * (model.upper[i] > model.lower[i])
            new[0, PARAMETERS + i] = rows[at, PARAMETERS + i] + step * rng.standard_normal()
        weight = draw_segment(series, model, chain.edges[at], chain.edges[at + 1], new[0], rng)
        walk.tally[0] += 1
        if np.log(rng.random()) < weight - rows[at, WEIGHT]:
            walk.tally[1] += 1
            _copy(new[0], rows[at])
        if adapt and walk.tally[0] >= _BATCH:
            step = walk.step[0] * np.exp(walk.tally[1] / walk.tally[0] - _TARGET_RATE)
            walk.step[0] = min(max(step, _STEP_RANGE[0]), _STEP_RANGE[1])
            walk.tally[0] = walk.tally[1] = 0


@kernel
def _propose_parameters(
    model: Model, kind: int, old: np.ndarray, new: np.ndarray, rng: np.random.Generator
) -> float:
    """Split, merge or keep the parameters; give the log of the Jacobian over the proposal."""
    total = 0.0
    for i in range(len(model.lower)):
        column, scale = PARAMETERS + i, _SPLIT_SCALES[i]
        left, right = old[0, column], old[int(kind != BIRTH), column]
        if kind != RELOCATE and model.upper[i] > model.lower[i]:
            if kind == BIRTH:
                share = rng.random()
                log_odds = np.log(share / (1 - share))
                left, right = left + scale * log_odds, left - scale * log_odds
            else:
                log_odds = (left - right) / (2 * scale)
                left = (left + right) / 2
            # The Jacobian is 2 * scale, and the logistic density 1 / (2 + 2 cosh).
            total += np.log(4 * scale * (1 + np.cosh(log_odds)))
        new[0, column], new[1, column] = left, right
    return -total if kind == DEATH else total


@kernel
def _splice(rows: np.ndarray, count: int, at: int, n_old: int, new: np.ndarray, n_new: int) -> None:
    if n_new > n_old:
        for i in range(count, at + 1, -1):
            _copy(rows[i - 1], rows[i])
    elif n_new < n_old:
        for i in range(at + 1, count - 1):
            _copy(rows[i + 1], rows[i])
    for i in range(n_new):
        _copy(new[i], rows[at + i])


@kernel
def _copy(source: np.ndarray, destination: np.ndarray) -> None:
    for i in range(len(source)):
        destination[i] = source[i]
