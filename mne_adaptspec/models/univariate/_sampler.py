"""The reversible-jump sampler of Rosen, Wood and Stoffer (2012), for one stretch.

Every move draws fresh coefficients, from the Gaussian at their mode, for each segment that it
touches. A segment therefore carries one log weight, its likelihood times its priors over that
proposal's density, and a move is judged by the weights that it adds and removes.
"""

from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel
from ...partition._chain import BIRTH, DEATH, RELOCATE, STAY, Chain, Move, decide
from ...partition._moves import propose_jump, propose_relocation
from ...partition._prior import log_prior
from ._laplace import displace, find_mode, log_density, make_target
from ._model import SMOOTHING, Model, log_parameter_prior, prior_sd
from ._periodogram import Series, band_correction, pool_periodogram

# A segment is one row: these columns, then its log parameters, then its coefficients.
WEIGHT, LIKELIHOOD, PARAMETERS, COEFFICIENTS = 0, 1, 2, 5

_N_TURNS = 4  # of an iteration
_JUMP, _RELOCATION, _EVENT, _UPDATE = range(_N_TURNS)
# Of iterations that also try to insert or remove a short segment, the dearest move.
_EVENT_SHARE = 0.6
# Of its log smoothing parameter about its host's; wide, as an artefact is unlike it.
_EVENT_SPREAD = 2.0

_BATCH = 50  # updates between changes of a step, which measure its acceptance rate to 0.07
_TARGET_RATE = 0.35  # the best in one dimension is 0.44, but the coefficients must pass too
# Keeps a run of bad luck from freezing a parameter, or throwing it past its bounds.
_STEP_RANGE = (0.2, 6.0)


class Walk(NamedTuple):
    """The adaptive Metropolis update, with an entry for each log parameter. It changes in place."""

    step: np.ndarray
    n_tried: np.ndarray
    n_accepted: np.ndarray


class _Change(NamedTuple):
    """A proposal to replace ``n_old`` segments, from number ``at`` on."""

    at: int
    n_old: int
    n_new: int
    log_ratio: float  # without the segments' weights, and without what a `Move` holds


_REFUSAL = _Change(0, 0, 0, -np.inf)  # no new segment, so nothing is drawn or accepted


def new_walk() -> Walk:
    """Start with a step of two in each log parameter."""
    return Walk(np.full(3, 2.0), np.zeros(3, np.int64), np.zeros(3, np.int64))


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
    pooled = pool_periodogram(series, start, stop)
    target = make_target(model, pooled, sd)
    coefficients, root = find_mode(target)
    noise = np.empty(len(sd))
    for i in range(len(sd)):
        noise[i] = rng.standard_normal()
    row[WEIGHT] -= displace(coefficients, root, noise)
    row[LIKELIHOOD] = log_density(target, coefficients, np.empty(len(target.weight)))
    row[LIKELIHOOD] += band_correction(series, start, stop, pooled)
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
    """Run iterations: a birth or death, a relocation, perhaps an event, and an update.

    All four draw their segments in one place, since each call is compiled in full.
    """
    new, move, parameter = np.empty((3, rows.shape[1])), Move(STAY, 0, 0, 0, 0, 0, -np.inf), 0
    for tick in range(_N_TURNS * n_iterations):
        turn, count = tick % _N_TURNS, chain.count[0]
        if turn == _JUMP or (turn == _RELOCATION and count > 1):
            move = propose_jump(chain, rng) if turn == _JUMP else propose_relocation(chain, rng)
            change = _propose_cut(model, move, rows, new, rng)
        elif turn == _EVENT and rng.random() < _EVENT_SHARE:
            change = _propose_event(model, chain, rows, new, rng)
        elif turn == _UPDATE:
            change, parameter = _propose_update(model, count, rows, new[0], walk, rng)
        else:
            continue
        at, n_old, n_new, log_ratio = change
        edges = chain.edges if turn == _UPDATE else chain.proposed_edges
        log_ratio += _weigh(series, model, edges[at:], rows[at : at + n_old], new[:n_new], rng)
        if turn < _EVENT:
            is_accepted = decide(chain, move, log_ratio, rng)
        else:
            is_accepted = n_new > 0 and np.log(rng.random()) < log_ratio
        if is_accepted:
            _splice(rows, count, at, n_old, new[:n_new])
        if turn == _EVENT and is_accepted:
            chain.count[0] += n_new - n_old
            for i in range(chain.count[0] + 1):
                chain.edges[i] = chain.proposed_edges[i]
        if turn == _UPDATE:
            _tally(walk, parameter, is_accepted, adapt)


@kernel
def _propose_cut(
    model: Model, move: Move, rows: np.ndarray, new: np.ndarray, rng: np.random.Generator
) -> _Change:
    """Give parameters to the segments that a move of one cut makes."""
    if move.kind == STAY:
        return _REFUSAL
    at, log_ratio = move.segment, 0.0
    n_old, n_new = 1 + (move.kind != BIRTH), 1 + (move.kind != DEATH)
    _copy(rows[at], new[0])
    _copy(rows[at + n_old - 1], new[1])
    if move.kind != RELOCATE:
        cut = min(move.old_cut, move.new_cut)
        left_longer = cut - move.start >= move.stop - cut
        log_ratio = _split_or_merge(model, move.kind == BIRTH, left_longer, new[0], new[1], rng)
    return _Change(at, n_old, n_new, log_ratio)


@kernel
def _propose_event(
    model: Model, chain: Chain, rows: np.ndarray, new: np.ndarray, rng: np.random.Generator
) -> _Change:
    """Put a short segment inside another, or take one out and merge its neighbours.

    Either of the cuts around a blink or a burst is improbable without the other, so births alone
    take long to find them.
    """
    edges, proposed = chain.edges, chain.proposed_edges
    count, shortest, n_samples = chain.count[0], chain.min_samples, chain.edges[chain.count[0]]
    insert = rng.random() < 0.5
    n_old, n_new = (1, 3) if insert else (3, 1)
    if insert:
        onset, at = int(rng.random() * n_samples), 0
        end = onset + shortest + int(rng.random() * shortest)
        while edges[at + 1] <= onset:
            at += 1
        if count + 2 > chain.max_segments or min(onset - edges[at], edges[at + 1] - end) < shortest:
            return _REFUSAL
        proposed[at + 1], proposed[at + 2] = onset, end
    else:
        at = int(rng.random() * (count - 2))
        if count < 3 or edges[at + 2] - edges[at + 1] >= 2 * shortest:
            return _REFUSAL
    new_count = count + n_new - n_old
    for i in range(count + 1):
        if not at < i < at + n_old:
            proposed[i if i <= at else i + n_new - n_old] = edges[i]

    _copy(rows[at], new[0])
    _copy(rows[at + n_old - 1], new[2])
    fine = proposed[at:] if insert else edges[at:]
    left_longer = fine[1] - fine[0] >= fine[3] - fine[2]
    log_ratio = _split_or_merge(model, insert, left_longer, new[0], new[2], rng)
    column = PARAMETERS + SMOOTHING
    shift = rng.logistic() if insert else (rows[at + 1, column] - new[0, column]) / _EVENT_SPREAD
    new[1, column] = rows[at, column] + _EVENT_SPREAD * shift
    odds = np.log(n_samples * shortest / (max(count, new_count) - 2))  # of removal to insertion
    odds += np.log(_EVENT_SPREAD * (2 + 2 * np.cosh(shift))) + _draw_shape(model, new[1], rng)
    log_ratio += odds if insert else -odds
    log_ratio += log_prior(proposed, new_count, shortest) - log_prior(edges, count, shortest)
    return _Change(at, n_old, n_new, log_ratio)


@kernel
def _propose_update(
    model: Model,
    count: int,
    rows: np.ndarray,
    new: np.ndarray,
    walk: Walk,
    rng: np.random.Generator,
) -> tuple[_Change, int]:
    """Move one log parameter of one segment; also tell which parameter."""
    at, i = int(rng.random() * count), int(rng.random() * len(model.lower))
    while model.upper[i] == model.lower[i]:
        i = int(rng.random() * len(model.lower))
    _copy(rows[at], new)
    new[PARAMETERS + i] += walk.step[i] * rng.standard_normal()
    return _Change(at, 1, 1, 0.0), i


@kernel
def _tally(walk: Walk, i: int, is_accepted: bool, adapt: bool) -> None:
    """Count an update of parameter ``i``, and after a batch of them change its step."""
    walk.n_tried[i] += 1
    walk.n_accepted[i] += is_accepted
    if adapt and walk.n_tried[i] >= _BATCH:
        step = walk.step[i] * np.exp(walk.n_accepted[i] / walk.n_tried[i] - _TARGET_RATE)
        walk.step[i] = min(max(step, _STEP_RANGE[0]), _STEP_RANGE[1])
        walk.n_tried[i] = walk.n_accepted[i] = 0


@kernel
def _split_or_merge(
    model: Model,
    split: bool,
    left_longer: bool,
    left: np.ndarray,
    right: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Part the equal parameters of two rows, or merge them into ``left``.

    The smoothing parameter is multiplied on one side, and divided on the other, by the odds of a
    uniform variable. The longer side keeps the other parameters, and the shorter draws new ones.
    Gives the log of the Jacobian over the proposal's density, or its inverse for a merger.
    """
    column = PARAMETERS + SMOOTHING
    log_odds = rng.logistic() if split else (right[column] - left[column]) / 2
    left[column] += log_odds
    right[column] -= log_odds
    # In logs the Jacobian is 2, and the logistic density is 1 / (2 + 2 cosh).
    total = np.log(2 * (2 + 2 * np.cosh(log_odds)))
    total += _draw_shape(model, right if left_longer else left, rng)
    if not (split or left_longer):
        _copy(right[column + 1 : COEFFICIENTS], left[column + 1 : COEFFICIENTS])
    return total if split else -total


@kernel
def _draw_shape(model: Model, row: np.ndarray, rng: np.random.Generator) -> float:
    """Draw all but the smoothing parameter from their flat prior; give the log of its volume."""
    total = 0.0
    for i in range(SMOOTHING + 1, len(model.lower)):
        width = model.upper[i] - model.lower[i]
        row[PARAMETERS + i] = model.lower[i] + width * rng.random()
        total += np.log(width) if width > 0 else 0.0
    return total


@kernel
def _weigh(
    series: Series,
    model: Model,
    edges: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Draw the ``new`` segments between ``edges``; give their log weight less the ``old``'s."""
    total = 0.0
    for i in range(len(new)):
        if log_parameter_prior(model, new[i, PARAMETERS:COEFFICIENTS]) == -np.inf:
            return -np.inf
    for i in range(len(new)):
        total += draw_segment(series, model, edges[i], edges[i + 1], new[i], rng)
    for i in range(len(old)):
        total -= old[i, WEIGHT]
    return total


@kernel
def _splice(rows: np.ndarray, count: int, at: int, n_old: int, new: np.ndarray) -> None:
    shift, n_after = len(new) - n_old, count - at - n_old
    for k in range(n_after if shift else 0):
        i = count - 1 - k if shift > 0 else at + n_old + k
        _copy(rows[i], rows[i + shift])
    for i in range(len(new)):
        _copy(new[i], rows[at + i])


@kernel
def _copy(source: np.ndarray, destination: np.ndarray) -> None:
    for i in range(len(source)):
        destination[i] = source[i]
