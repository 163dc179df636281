"""What the sampler reads and writes.

A component is a few atoms. Each has a mass, a position in (0, 1) and a rung, which is its degree's
index; those two pick a row of a table of Beta densities. The masses are the component's scale times
its stick-breaking weights, and the last is the stick's remainder.

A unit is a set of series with one spectrum: a subject's trials in one cell, or a single series.
A term is the components of one factor, or all the own components. Each unit has one of each term.
"""

from typing import NamedTuple

import numpy as np

from ..gibbs._lanes import WIDTH, aligned

RESIZE, SLIDE, TRADE, REDRAW, WIDEN, RESCALE, TRANSFER, POOL = range(8)  # the moves
MOVES = ("resize", "slide", "trade", "redraw", "widen", "rescale", "transfer", "pool")
KERNEL_A, KERNEL_B, CONCENTRATION, SHAPE, SCALE = range(5)  # the numbers of a component's prior


class Model(NamedTuple):
    """The data, the priors and the design, as arrays."""

    power: np.ndarray  # (unit, freq) sum of the periodogram ordinates
    count: np.ndarray  # type: ignore[assignment]  # (unit, freq) their number
    seen: np.ndarray  # (unit, freq) 1 where there are any, else 0
    even: np.ndarray  # (unit,) the count, if it is the same in all bins with any; else 0
    table: np.ndarray  # (row, freq) Beta densities
    first_row: np.ndarray  # (component, rung)
    n_rows: np.ndarray  # (component, rung)
    degree: np.ndarray  # (component, rung)
    n_rungs: np.ndarray  # (component,)
    prior: np.ndarray  # (component, 5) kernel's a and b, concentration, power's shape and scale
    term_start: np.ndarray  # (term + 1,) the first component of each term; the own term is last
    member: np.ndarray  # (term, unit) the unit's component


class Atoms(NamedTuple):
    """The parameters, each (component, atom)."""

    mass: np.ndarray
    position: np.ndarray
    rung: np.ndarray
    row: np.ndarray  # follows from position and rung


class Tuning(NamedTuple):
    """What burn-in learns, and tallies."""

    step: np.ndarray  # (atom, move, component), as laid out by `in_lanes`
    typical: np.ndarray  # (unit, freq) spectrum
    tried: np.ndarray  # (move,)
    accepted: np.ndarray


class Current(NamedTuple):
    """The chain's state while it runs. The first three have components in lanes."""

    mass: np.ndarray  # (atom, component)
    tail: np.ndarray  # (atom + 1, component) the mass of an atom and of all after it
    prior: np.ndarray  # (5, component)
    position: np.ndarray  # (component, atom)
    rung: np.ndarray
    row: np.ndarray
    spectrum: np.ndarray  # (2, unit, freq) one side is current, and the other is proposed
    fit: np.ndarray  # (2, unit) log likelihood
    side: np.ndarray  # (unit,) which is current


class Proposal(NamedTuple):
    """A move of each component."""

    uniform: np.ndarray  # (2, component) for the jump and for its acceptance
    mass: np.ndarray  # (2, component) of the atom, and of its partner in a trade
    log_ratio: np.ndarray  # (1, component) less the log of the uniform: positive to accept
    position: np.ndarray  # (component,)
    rung: np.ndarray
    row: np.ndarray
    change: np.ndarray  # (component, freq) in its spectrum


def in_lanes(values: np.ndarray) -> np.ndarray:
    """Put the components last, with room after them to read a whole vector from any one."""
    return np.concatenate([values, np.ones((WIDTH, *values.shape[1:]))]).T.copy()


def new_tuning(model: Model, state: Atoms) -> Tuning:
    """Start every proposal at unit width."""
    (n_components, n_atoms), n_moves = state.mass.shape, len(MOVES)
    step = in_lanes(np.ones((n_components, n_moves, n_atoms)))
    return Tuning(step, np.ones(model.power.shape), np.zeros(n_moves), np.zeros(n_moves))


def lay_out(model: Model, state: Atoms) -> tuple[Current, Proposal]:
    """Make room to run. The masses are copied, and the other parameters are shared."""
    (n_units, n_freqs), n_components = model.power.shape, len(state.mass)
    mass = in_lanes(state.mass)
    current = Current(
        mass,
        np.cumsum(np.r_[mass, 0 * mass[:1]][::-1], axis=0)[::-1].copy(),
        in_lanes(model.prior),
        *state[1:],
        spectrum=aligned(mass, (2, n_units, n_freqs)),
        fit=np.empty((2, n_units)),
        side=np.zeros(n_units, np.int64),
    )
    uniform, new_mass, log_ratio = (np.full((rows, mass.shape[1]), 0.5) for rows in (2, 2, 1))
    position, rung, row = (values[:, 0].copy() for values in state[1:])
    change = aligned(mass, (n_components, n_freqs))
    return current, Proposal(uniform, new_mass, log_ratio, position, rung, row, change)
