"""Metropolis-Hastings moves of one atom or of a whole component, made in all of a term at once.

No two components of a term share a unit, so each is accepted or refused by itself. The moves work
on the masses, not on the sticks' fractions, and so change a spectrum by two rows of the table.
"""

import math

import numpy as np

from ..._core._jit import kernel_in_place
from ..gibbs._lanes import WIDTH, Lanes, constant, load, store
from ._state import (
    CONCENTRATION,
    KERNEL_A,
    KERNEL_B,
    REDRAW,
    RESCALE,
    RESIZE,
    SCALE,
    SHAPE,
    SLIDE,
    TRADE,
    WIDEN,
    Current,
    Model,
    Proposal,
    Tuning,
)
from ._whittle import add_up, decide, log_and_inverse, whittle

TARGET_ACCEPTANCE = 0.44  # the best for one dimension
_SWAP = -1  # a move that is not tallied, as it draws from a conditional
# The moves, each as often as it is picked. Mixing depends little on the shares.
_MIX = np.repeat([RESIZE, SLIDE, TRADE, REDRAW, WIDEN, RESCALE, _SWAP], [2, 4, 6, 7, 6, 1, 4])
_RUN = 3  # moves of one kind in a row, so that the processor can foresee their branches
# The first atoms carry nearly all the mass, and three picks in four go to so many of them, for a
# concentration of 1. Later ones are visited less often, not left out.
_BUSY_ATOMS = 3.5
_PARTNERS = 2  # an atom trades with one of the next few, whose masses are like its own
_WIDEST_STEP = 6.0  # where the data say nothing, any step is accepted and it would grow for ever
_BELOW_ONE = 1 - 1e-16  # a position of 1 would pick a row of the next degree


@kernel_in_place
def wander(
    model: Model,
    current: Current,
    proposal: Proposal,
    tuning: Tuning,
    rng: np.random.Generator,
    gain: float,
    term: int,
    n_runs: int,
) -> None:
    """Make runs of moves. All are picked independently, so the whole is reversible."""
    # Indices that cannot be negative spare the compiled code a test at each use.
    first, last = max(model.term_start[term], 0), model.term_start[term + 1]
    n_atoms, busy, flat = len(current.mass), _BUSY_ATOMS, True
    for c in range(first, last):
        busy = max(busy, _BUSY_ATOMS * current.prior[CONCENTRATION, c])
        flat &= model.degree[c, model.n_rungs[c] - 1] == 1
    for _ in range(1 if flat else n_runs):
        move = RESCALE if flat else _MIX[int(rng.random() * len(_MIX))]
        for _ in range(_RUN):
            atom = int(busy * (1 / math.sqrt(1 - rng.random()) - 1)) % n_atoms  # Pareto's tail
            other = atom = 0 if move == RESCALE else max(atom, 0)
            if move == TRADE:
                other = max((atom + 1 + int(rng.random() * _PARTNERS)) % n_atoms, 0)
            if move != _SWAP:
                _move(model, current, proposal, tuning, rng, gain, term, max(move, 0), atom, other)
            elif atom + 2 < n_atoms:  # the remainder has no fraction of its own, and stays last
                _swap(current, rng, first, last, atom)


@kernel_in_place
def _move(
    model: Model,
    current: Current,
    proposal: Proposal,
    tuning: Tuning,
    rng: np.random.Generator,
    gain: float,
    term: int,
    move: int,
    atom: int,
    other: int,
) -> None:
    """Make one move of ``atom``. ``other`` is its partner in a trade, and else the atom itself."""
    first, last = max(model.term_start[term], 0), model.term_start[term + 1]
    log_ratio = proposal.log_ratio
    for c in range(first, last):
        proposal.uniform[0, c], proposal.uniform[1, c] = rng.random(), 1 - rng.random()
    for c in range(first, last, WIDTH):
        _propose_masses(current, proposal, tuning.step, c, move, atom, other)
    for c in range(first, last):
        _propose_spectrum(model, current, proposal, tuning.step, rng, c, move, atom, other)

    whittle(model, current, proposal.change, term)
    decide(current, model.member[term], log_ratio[0])
    tuning.tried[move] += last - first
    for c in range(first, last):
        if log_ratio[0, c] > 0:
            _adopt(current, proposal, c, move, atom, other)
            tuning.accepted[move] += 1
    if gain > 0 and move != REDRAW and move != WIDEN:
        for c in range(first, last):
            wider = 1 + gain * ((log_ratio[0, c] > 0) - TARGET_ACCEPTANCE)
            tuning.step[atom, move, c] = min(tuning.step[atom, move, c] * wider, _WIDEST_STEP)


@kernel_in_place
def _propose_masses(
    current: Current, proposal: Proposal, step: np.ndarray, c: int, move: int, atom: int, other: int
) -> None:
    """Take a random step in log mass in a vector of components, and start their ratios."""
    mass, tail, prior = current.mass, current.tail, current.prior
    one, last = constant(mass, 1), len(mass) - 1
    reach = constant(mass, 0.0 if move == SLIDE else 1.6 if move == WIDEN else 4.0)
    centred = load(proposal.uniform, (0, c)) - constant(mass, 0.5)
    factor = _growth(mass, reach * load(step, (atom, move, c)) * centred)
    was, other_was = load(mass, (atom, c)), load(mass, (other, c))
    other_factor = factor
    if move == TRADE:  # the ratio of the two masses moves, and their sum stays
        other_factor = (was + other_was) / (was * factor + other_was)
        factor = factor * other_factor
    now, other_now = was * factor, other_was * other_factor
    store(proposal.mass, (0, c), now)
    store(proposal.mass, (1, c), other_now)

    # The change in `log_prior`, which only the atoms up to these two take part in.
    ratio, whole = one / load(proposal.uniform, (1, c)), load(tail, (0, c))
    exponent, log_ratio = load(prior, (SHAPE, c)), constant(mass, 0)
    new_whole = whole * factor
    if move != RESCALE:
        top, concentration = max(atom, other), load(prior, (CONCENTRATION, c))
        exponent, new_whole = exponent + concentration, load(tail, (top + 1, c))
        ratio = ratio * factor * (other_factor if move == TRADE else one)
        for i in range(top, -1, -1):
            new_whole += now if i == atom else other_now if i == other else load(mass, (i, c))
            if i < last:
                ratio = ratio * load(tail, (i, c)) / new_whole
            else:
                log = log_and_inverse(mass, new_whole / load(tail, (i, c)))[0]
                log_ratio = (concentration - one) * log
    log, inverse = log_and_inverse(mass, new_whole / whole)
    log_ratio -= exponent * log + load(prior, (SCALE, c)) / whole * (inverse - one)
    store(proposal.log_ratio, (0, c), log_ratio + log_and_inverse(mass, ratio)[0])


@kernel_in_place
def _growth(like: np.ndarray, jump: Lanes) -> Lanes:
    """Give about ``exp(jump)``. The opposite jump gives its very inverse, as the ratio needs."""
    odd = jump * constant(like, 1 / 16)
    even = constant(like, 1) + odd * odd * constant(like, 1 / 3)
    factor = (even + odd) / (even - odd)
    for _ in range(3):
        factor = factor * factor
    return factor


@kernel_in_place
def _propose_spectrum(
    model: Model,
    current: Current,
    proposal: Proposal,
    step: np.ndarray,
    rng: np.random.Generator,
    c: int,
    move: int,
    atom: int,
    other: int,
) -> None:
    """Choose the atom's new row, and give the change in component ``c``'s spectrum."""
    table, gained, lost = model.table, proposal.mass[0, c], current.mass[atom, c]
    if move == RESCALE:
        add_up(table, current, c, 0, len(current.mass), gained / lost - 1, proposal.change)
        return
    row = current.row[c, atom]
    if move == TRADE:
        gained = lost = gained - lost
    elif move == SLIDE or move == REDRAW or move == WIDEN:
        was, rung = current.position[c, atom], max(current.rung[c, atom], 0)
        position, n_rungs = was, model.n_rungs[c]
        a, b = current.prior[KERNEL_A, c], current.prior[KERNEL_B, c]
        if move == SLIDE:
            jump = step[atom, move, c] * (2 * proposal.uniform[0, c] - 1)
            position += jump / math.sqrt(model.degree[c, rung])
            position = min(abs(position - 2 * np.rint(position / 2)), _BELOW_ONE)  # reflected
            if a != 1 or b != 1:
                proposal.log_ratio[0, c] += (a - 1) * math.log(position / was)
                proposal.log_ratio[0, c] += (b - 1) * math.log((1 - position) / (1 - was))
        elif move == REDRAW:
            position = rng.random() * n_rungs
            rung = max(int(position), 0)
            position = position - rung if a == 1 and b == 1 else min(rng.beta(a, b), _BELOW_ONE)
        else:
            rung = max(min(rung + 2 * (rng.random() < 0.5) - 1, n_rungs - 1), 0)
        row = model.first_row[c, rung] + int(position * model.n_rows[c, rung])
        proposal.position[c], proposal.rung[c], proposal.row[c] = position, rung, row
    for j in range(0, table.shape[1], WIDTH):
        change = constant(table, gained) * load(table, (row, j))
        change -= constant(table, lost) * load(table, (current.row[c, other], j))
        store(proposal.change, (c, j), change)


@kernel_in_place
def _adopt(current: Current, proposal: Proposal, c: int, move: int, atom: int, other: int) -> None:
    mass = current.mass
    if move == RESCALE:
        scale(current, c, 0, len(mass), proposal.mass[0, c] / mass[0, c])
        return
    mass[atom, c], mass[other, c] = proposal.mass[0, c], proposal.mass[1, c]
    scale(current, c, 0, max(atom, other) + 1, 1.0)
    if move == SLIDE or move == REDRAW or move == WIDEN:
        current.position[c, atom], current.rung[c, atom] = proposal.position[c], proposal.rung[c]
        current.row[c, atom] = proposal.row[c]


@kernel_in_place
def scale(current: Current, c: int, start: int, stop: int, factor: float) -> None:
    """Multiply the masses of a run of atoms, and bring the tails up to date."""
    running = current.tail[max(stop, 0), c]
    for atom in range(stop - 1, -1, -1):
        current.mass[atom, c] *= factor if atom >= start else 1.0
        running += current.mass[atom, c]
        current.tail[atom, c] = running


@kernel_in_place
def _swap(current: Current, rng: np.random.Generator, first: int, last: int, atom: int) -> None:
    """Redraw the order of an atom and the next. The spectra stay; the prior prefers large first."""
    mass, tail, _, position, rung, row = current[:6]
    i, j = atom, atom + 1
    for c in range(first, last):
        rest = tail[j + 1, c]
        swap = rng.random() * (mass[i, c] + mass[j, c] + 2 * rest) < mass[j, c] + rest
        a, b = i + swap, j - swap
        mass[i, c], mass[j, c] = mass[a, c], mass[b, c]
        position[c, i], position[c, j] = position[c, a], position[c, b]
        rung[c, i], rung[c, j] = rung[c, a], rung[c, b]
        row[c, i], row[c, j] = row[c, a], row[c, b]
        tail[j, c] = rest + mass[j, c]
