"""Move equal power out of one term's components and into another's, so that sums hardly change."""

import math

import numpy as np

from ..._core._jit import kernel
from ..gibbs._lanes import WIDTH, load, store
from ._moves import scale
from ._state import CONCENTRATION, SCALE, SHAPE, TRANSFER, Current, Model, Tuning
from ._whittle import add_up, decide, whittle

_FIRST_ATOMS = 8  # those among which like atoms are sought; they carry nearly all the mass
_WHOLE_SHARE = 1 / 4  # of transfers move whole components, and the rest single atoms


@kernel
def log_prior(mass: np.ndarray, c: int, prior: np.ndarray) -> float:
    """Give the density of the logarithms of component ``c``'s masses, up to a constant."""
    last = len(mass) - 1
    total = mass[last, c]
    fractions = 1.0
    for atom in range(last - 1, -1, -1):
        total += mass[atom, c]
        fractions *= mass[atom, c] / total
    remainder = mass[last, c] / total
    if prior[CONCENTRATION, c] != 1.0:
        remainder = remainder ** prior[CONCENTRATION, c]
    scale_density = -prior[SHAPE, c] * math.log(total) - prior[SCALE, c] / total
    return math.log(fractions * remainder) + scale_density


@kernel
def transfer(
    model: Model,
    current: Current,
    change: np.ndarray,
    tuning: Tuning,
    rng: np.random.Generator,
    one: int,
    other: int,
) -> None:
    """Make a move along each ridge between two terms.

    Two factors have one ridge. A factor and the own term, ``other``, have one for each level.
    """
    member, starts, n_units = model.member, model.term_start, len(current.side)
    own, n_components = len(member) - 1, len(change)
    ridge, owner = np.full(n_components, -1), np.empty(n_units, np.int64)
    for unit in range(n_units):
        owner[unit] = member[one, unit] - starts[one] if other == own else 0
        ridge[member[one, unit]] = ridge[member[other, unit]] = owner[unit]
    n_ridges = starts[one + 1] - starts[one] if other == own else 1
    start, stop = np.empty(n_components, np.int64), np.empty(n_components, np.int64)
    factor, log_ratio = np.empty(n_components), np.empty(n_ridges)
    for which in range(n_ridges):
        members = np.flatnonzero(ridge == which)
        _choose_atoms(model, current, rng, members, start, stop)
        log_ratio[which] = _step(current, rng, members, starts[other], start, stop, factor)
        log_ratio[which] += rng.standard_exponential()
    for c in range(n_components):
        if ridge[c] >= 0:
            add_up(model.table, current, c, start[c], stop[c], factor[c] - 1, change)

    for unit in range(n_units):  # each unit's whole change goes in the row of its own component
        for j in range(0, change.shape[1], WIDTH):
            both = load(change, (member[one, unit], j)) + load(change, (member[other, unit], j))
            store(change, (member[own, unit], j), both)
    whittle(model, current, change, own)
    decide(current, owner, log_ratio)
    for c in range(n_components):
        if ridge[c] >= 0 and log_ratio[ridge[c]] > 0:
            scale(current, c, start[c], stop[c], factor[c])
    for which in range(n_ridges):
        tuning.tried[TRANSFER] += 1
        tuning.accepted[TRANSFER] += log_ratio[which] > 0


@kernel
def _choose_atoms(
    model: Model,
    current: Current,
    rng: np.random.Generator,
    members: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Take whole components, or the atom of each that most resembles a randomly chosen one.

    Neither choice looks at the masses, so the reverse move makes the same.
    """
    n_atoms, whole = len(current.mass), rng.random() < _WHOLE_SHARE
    leader = members[int(rng.random() * len(members))]
    pick = int(rng.random() ** 2 * min(n_atoms, _FIRST_ATOMS))
    centre, order = current.position[leader, pick], model.degree[leader, current.rung[leader, pick]]
    for c in members:
        start[c], stop[c], nearest = 0, n_atoms, np.inf
        for atom in range(0 if whole else min(n_atoms, _FIRST_ATOMS)):
            degree = model.degree[c, current.rung[c, atom]]
            distance = (current.position[c, atom] - centre) ** 2 * (min(degree, order) - 1)
            distance += max(degree, order) / min(degree, order) / 8 + atom / 8
            if distance < nearest:
                nearest, start[c], stop[c] = distance, atom, atom + 1


@kernel
def _step(
    current: Current,
    rng: np.random.Generator,
    members: np.ndarray,
    first_other: int,
    start: np.ndarray,
    stop: np.ndarray,
    factor: np.ndarray,
) -> float:
    """Walk on the logit of the place between the ridge's ends; give the ratio without the data."""
    mass = current.mass
    size, room = np.zeros(len(factor)), np.full(2, np.inf)
    for c in members:
        for atom in range(start[c], stop[c]):
            size[c] += mass[atom, c]
        end = int(c >= first_other)
        room[end] = min(room[end], size[c])
    odds = room[0] / room[1] * math.exp(1.5 * rng.standard_normal())
    second = (room[0] + room[1]) / (1 + odds)
    log_ratio = math.log(second * odds / room[0] * second / room[1])
    moved = np.empty((len(mass), len(factor)))
    for c in members:
        end = int(c >= first_other)
        factor[c] = (max(size[c] - room[end], 0.0) + (second if end else second * odds)) / size[c]
        for atom in range(len(mass)):
            moved[atom, c] = mass[atom, c] * (factor[c] if start[c] <= atom < stop[c] else 1.0)
        log_ratio += log_prior(moved, c, current.prior) - log_prior(mass, c, current.prior)
        log_ratio -= math.log(factor[c])
    return log_ratio
