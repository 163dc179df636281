"""Metropolis-Hastings moves for a sum of Bernstein-Dirichlet spectra under Whittle's likelihood.

A component is a few atoms. Each has a mass, a position in (0, 1) and a rung, which is its degree's
index; those two pick a row of a table of Beta densities. The masses are the component's scale times
its stick-breaking weights, and the last is the stick's remainder. Moving masses, not the sticks'
fractions, changes a spectrum by one or two rows of the table.

A unit is a set of series with one spectrum: a subject's trials in one cell, or a single series.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel
from ._whittle import whittle

RESIZE, SLIDE, TRADE, REDRAW, WIDEN, RESCALE, TRANSFER = range(7)  # the moves
MOVES = ("resize", "slide", "trade", "redraw", "widen", "rescale", "transfer")
TARGET_ACCEPTANCE = 0.35  # between the best for one dimension, 0.44, and for many, 0.23
# The first atoms carry nearly all the mass. Later ones are visited less often, not left out.
BUSY_ATOMS = 3.0


class Model(NamedTuple):
    """The data, the priors and the design, as arrays."""

    power: np.ndarray  # (unit, freq) sum of the periodogram ordinates
    count: np.ndarray  # type: ignore[assignment]  # (unit, freq) their number
    even: np.ndarray  # (unit,) the count, if it is the same in all bins with any; else 0
    table: np.ndarray  # (row, freq) Beta densities
    first_row: np.ndarray  # (component, rung)
    degree: np.ndarray  # (component, rung)
    n_rungs: np.ndarray  # (component,)
    prior: np.ndarray  # (component, 5) kernel's a and b, concentration, power's shape and scale
    unit_start: np.ndarray  # units[unit_start[c]:unit_start[c + 1]] contain component c
    units: np.ndarray
    ridge_start: np.ndarray  # likewise for the components that gain (+1) or lose (-1) on a ridge
    ridge_component: np.ndarray
    ridge_sign: np.ndarray


class Atoms(NamedTuple):
    """The parameters, each (component, atom)."""

    mass: np.ndarray
    position: np.ndarray
    rung: np.ndarray
    row: np.ndarray  # follows from position and rung


class Tuning(NamedTuple):
    """Proposal widths and tallies."""

    step: np.ndarray  # (component, atom, move)
    tried: np.ndarray  # (move,)
    accepted: np.ndarray


def new_tuning(state: Atoms) -> Tuning:
    """Start every proposal at unit width."""
    n_moves = len(MOVES)
    return Tuning(np.ones((*state.mass.shape, n_moves)), np.zeros(n_moves), np.zeros(n_moves))


@kernel
def sweep(
    model: Model, state: Atoms, tuning: Tuning, rng: np.random.Generator, n_sweeps: int, gain: float
) -> float:
    """Update ``state`` in place, adapt the widths at the rate ``gain``; give the log likelihood."""
    spectrum = np.empty(model.power.shape)
    fit = np.empty(len(spectrum))
    for _ in range(n_sweeps):
        _rebuild(model, state, spectrum, fit)  # so that rounding errors do not build up
        for component in range(len(state.mass)):
            _update_component(model, state, tuning, rng, gain, component, spectrum, fit)
        _transfer(model, state, tuning, rng, spectrum, fit)
    return fit.sum()


@kernel
def log_prior(mass: np.ndarray, c: int, prior: np.ndarray) -> float:
    """Give the density of the logarithms of component ``c``'s masses, up to a constant."""
    last = mass.shape[1] - 1
    total = mass[c, last]
    fractions = 1.0
    for atom in range(last - 1, -1, -1):
        total += mass[c, atom]
        fractions *= mass[c, atom] / total
    remainder = mass[c, last] / total
    if prior[c, 2] != 1.0:
        remainder = remainder ** prior[c, 2]
    return math.log(fractions * remainder) - prior[c, 3] * math.log(total) - prior[c, 4] / total


@kernel
def _rebuild(model: Model, state: Atoms, spectrum: np.ndarray, fit: np.ndarray) -> None:
    n_units, n_freqs = spectrum.shape
    spectrum.fill(0.0)
    part = np.empty(n_freqs)
    for c in range(len(state.mass)):
        _add_up(model.table, state.mass, state.row, c, 0, state.mass.shape[1], 1.0, part)
        for i in range(model.unit_start[c], model.unit_start[c + 1]):
            unit = model.units[i]
            for j in range(n_freqs):
                spectrum[unit, j] += part[j]
    part.fill(0.0)
    for unit in range(n_units):
        fit[unit] = whittle(model.power, model.count, model.even, spectrum, unit, part)


@kernel
def _add_up(
    table: np.ndarray,
    mass: np.ndarray,
    row: np.ndarray,
    c: int,
    start: int,
    stop: int,
    factor: float,
    out: np.ndarray,
) -> None:
    """Write ``factor`` times the spectrum of a run of component ``c``'s atoms to ``out``."""
    for j in range(len(out)):
        out[j] = 0.0
    for atom in range(start, stop):
        weight, source = factor * mass[c, atom], row[c, atom]
        for j in range(len(out)):
            out[j] += weight * table[source, j]


@kernel
def _update_component(
    model: Model,
    state: Atoms,
    tuning: Tuning,
    rng: np.random.Generator,
    gain: float,
    c: int,
    spectrum: np.ndarray,
    fit: np.ndarray,
) -> None:
    """Make every move that touches component ``c`` alone."""
    power, count, even = model.power, model.count, model.even
    table, prior, units = model.table, model.prior, model.units
    mass, position, rung, row = state
    step, tried, accepted = tuning
    n_atoms, n_freqs, n_rungs = mass.shape[1], table.shape[1], model.n_rungs[c]
    first, last = model.unit_start[c], model.unit_start[c + 1]
    a, b = prior[c, 0], prior[c, 1]
    uniform = a == 1.0 and b == 1.0
    flat = model.degree[c, n_rungs - 1] == 1
    change, new_fit, old_mass = np.empty(n_freqs), np.empty(len(fit)), np.empty(n_atoms)
    _reorder(state, rng, c)
    density = log_prior(mass, c, prior)

    for atom in range(1 if flat else n_atoms):
        if atom >= BUSY_ATOMS and rng.random() * (atom + 1) ** 2 > BUSY_ATOMS**2:
            continue
        for move in range(RESCALE if flat else 0, RESCALE + 1 if atom == 0 else RESCALE):
            jump = step[c, atom, move] * rng.standard_normal()
            was, place, level = mass[c, atom], position[c, atom], rung[c, atom]
            other, other_was = atom, was
            log_ratio, possible = 0.0, True
            if move == RESIZE:
                mass[c, atom] = was * math.exp(jump)
            elif move == SLIDE:
                place += 0.5 * jump / math.sqrt(model.degree[c, level])
                possible = 0.0 < place < 1.0
                if possible and not uniform:
                    log_ratio = (a - 1) * math.log(place / position[c, atom])
                    log_ratio += (b - 1) * math.log((1 - place) / (1 - position[c, atom]))
            elif move == TRADE:  # the log of the ratio of two masses moves, and their sum stays
                other = (atom + 1 + int(rng.random() * 3)) % n_atoms
                other_was = mass[c, other]
                odds = was / other_was * math.exp(jump)
                mass[c, other] = (was + other_was) / (1 + odds)
                mass[c, atom] = mass[c, other] * odds
            elif move == REDRAW:
                place = rng.random() if uniform else rng.beta(a, b)
                level = int(rng.random() * n_rungs)
                mass[c, atom] = was * math.exp(jump)
                possible = 0.0 < place < 1.0
            elif move == WIDEN:
                if n_rungs == 1:
                    continue
                level += 1 if rng.random() < 0.5 else -1
                mass[c, atom] = was * math.exp(0.4 * jump)
                possible = 0 <= level < n_rungs
            else:
                factor = math.exp(jump)
                _add_up(table, mass, row, c, 0, n_atoms, factor - 1.0, change)
                for i in range(n_atoms):
                    old_mass[i] = mass[c, i]
                    mass[c, i] *= factor

            accept = False
            if possible:
                new_row = model.first_row[c, level] + int(place * model.degree[c, level])
                if move != RESCALE:  # `other` is the atom's old self, except in a trade
                    gained, lost, old_row = mass[c, atom], was, row[c, other]
                    if move == TRADE:
                        gained = lost = mass[c, atom] - was
                    for j in range(n_freqs):
                        change[j] = gained * table[new_row, j] - lost * table[old_row, j]
                new_density = density if move == SLIDE else log_prior(mass, c, prior)
                log_ratio += new_density - density
                stop = first if move == SLIDE and new_row == row[c, atom] else last
                for i in range(first, stop):
                    new_fit[units[i]] = whittle(power, count, even, spectrum, units[i], change)
                    log_ratio += new_fit[units[i]] - fit[units[i]]
                accept = log_ratio > -rng.standard_exponential()
                if accept:
                    density = new_density
                    position[c, atom], rung[c, atom], row[c, atom] = place, level, new_row
                    for i in range(first, stop):
                        unit = units[i]
                        fit[unit] = new_fit[unit]
                        for j in range(n_freqs):
                            spectrum[unit, j] += change[j]
            if not accept:
                mass[c, atom], mass[c, other] = was, other_was
                if move == RESCALE:
                    for i in range(n_atoms):
                        mass[c, i] = old_mass[i]
            tried[move] += 1
            accepted[move] += accept
            if gain > 0 and move != REDRAW and move != WIDEN:
                wider = 1 + gain * (accept - TARGET_ACCEPTANCE)
                step[c, atom, move] = min(step[c, atom, move] * wider, 6.0)


@kernel
def _reorder(state: Atoms, rng: np.random.Generator, c: int) -> None:
    """Swap neighbouring atoms. The spectrum stays; the stick-breaking prior prefers large first."""
    mass, position, rung, row = state
    last = mass.shape[1] - 1
    tail = 0.0
    for i in range(last - 1, -1, -1):
        j = i + 1
        # The remainder has no fraction of its own, so only its neighbours' order is redrawn.
        if j < last and rng.random() * (mass[c, i] + mass[c, j] + 2 * tail) < mass[c, j] + tail:
            mass[c, i], mass[c, j] = mass[c, j], mass[c, i]
            position[c, i], position[c, j] = position[c, j], position[c, i]
            rung[c, i], rung[c, j] = rung[c, j], rung[c, i]
            row[c, i], row[c, j] = row[c, j], row[c, i]
        tail += mass[c, j]


@kernel
def _transfer(
    model: Model,
    state: Atoms,
    tuning: Tuning,
    rng: np.random.Generator,
    spectrum: np.ndarray,
    fit: np.ndarray,
) -> None:
    """Move equal power out of some components and into others, so that the sums hardly change.

    The power is taken from whole components, or from the atom of each that most resembles a
    randomly chosen one. Neither choice looks at the masses, so the reverse move makes the same.
    """
    power, count, even = model.power, model.count, model.even
    table, prior, units = model.table, model.prior, model.units
    mass, position, rung, row = state
    members, sign, degree = model.ridge_component, model.ridge_sign, model.degree
    n_units, n_freqs = spectrum.shape
    n_atoms = mass.shape[1]
    old_mass, size = np.empty(mass.shape), np.empty(len(mass))
    begin, end = np.empty(len(mass), np.int64), np.empty(len(mass), np.int64)
    part, change = np.empty(n_freqs), np.zeros(spectrum.shape)
    new_fit, touched = np.empty(n_units), np.zeros(n_units, np.bool_)

    for ridge in range(len(model.ridge_start) - 1):
        first, last = model.ridge_start[ridge], model.ridge_start[ridge + 1]
        for attempt in range(6):
            leader = members[first + int(rng.random() * (last - first))]
            pick = int(rng.random() ** 2 * min(n_atoms, 8))
            centre, order = position[leader, pick], degree[leader, rung[leader, pick]]
            room_down = room_up = np.inf
            for i in range(first, last):
                c = members[i]
                begin[c], end[c] = 0, n_atoms
                if attempt > 0:
                    nearest = np.inf
                    for atom in range(min(n_atoms, 8)):
                        own = degree[c, rung[c, atom]]
                        distance = (position[c, atom] - centre) ** 2 * (min(own, order) - 1)
                        distance += max(own, order) / min(own, order) / 8 + atom / 8
                        if distance < nearest:
                            nearest, begin[c], end[c] = distance, atom, atom + 1
                size[c] = 0.0
                for atom in range(begin[c], end[c]):
                    size[c] += mass[c, atom]
                if sign[i] > 0:
                    room_down = min(room_down, size[c])
                else:
                    room_up = min(room_up, size[c])

            # A random walk on the logit of the place between the two ends of the ridge.
            room = room_down + room_up
            odds = room_down / room_up * math.exp(1.5 * rng.standard_normal())
            new_up = room / (1 + odds)
            new_down = new_up * odds
            log_ratio = math.log(new_down / room_down * new_up / room_up)
            for i in range(first, last):
                c = members[i]
                if sign[i] > 0:
                    factor = (max(size[c] - room_down, 0.0) + new_down) / size[c]
                else:
                    factor = (max(size[c] - room_up, 0.0) + new_up) / size[c]
                _add_up(table, mass, row, c, begin[c], end[c], factor - 1.0, part)
                log_ratio -= log_prior(mass, c, prior) + math.log(factor)
                for atom in range(begin[c], end[c]):
                    old_mass[c, atom] = mass[c, atom]
                    mass[c, atom] *= factor
                log_ratio += log_prior(mass, c, prior)
                for k in range(model.unit_start[c], model.unit_start[c + 1]):
                    unit = units[k]
                    touched[unit] = True
                    for j in range(n_freqs):
                        change[unit, j] += part[j]
            for unit in range(n_units):
                if touched[unit]:
                    new_fit[unit] = whittle(power, count, even, spectrum, unit, change[unit])
                    log_ratio += new_fit[unit] - fit[unit]

            accept = log_ratio > -rng.standard_exponential()
            for unit in range(n_units):
                if touched[unit]:
                    touched[unit] = False
                    if accept:
                        fit[unit] = new_fit[unit]
                    for j in range(n_freqs):
                        if accept:
                            spectrum[unit, j] += change[unit, j]
                        change[unit, j] = 0.0
            if not accept:
                for i in range(first, last):
                    c = members[i]
                    for atom in range(begin[c], end[c]):
                        mass[c, atom] = old_mass[c, atom]
            tuning.tried[TRANSFER] += 1
            tuning.accepted[TRANSFER] += accept
