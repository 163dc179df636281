"""Move a factor's components far at little cost, under a stand-in for their units' likelihood.

In each bin, all the units of a level are replaced by one, whose likelihood has nearly the same
slope, curvature and skew. Many moves are made under that, and the true likelihood then accepts or
refuses their outcome (Liu 2001, surrogate transitions). The stand-in does not depend on the
components that it moves, so a poor one lowers the acceptance and leaves the posterior as it is.
"""

import numpy as np

from ..._core._jit import kernel, kernel_in_place
from ..gibbs._lanes import WIDTH, constant, load, ordered, store, workspace
from ._moves import wander
from ._state import POOL, Current, Model, Proposal, Tuning
from ._whittle import add_up, decide, whittle

_LEAST_SHARE = 0.05  # of its units' spectra, at which a level that seems absent is matched
_NOTHING = 1e-200  # keeps the quotients of a bin without data finite


@kernel
def wander_pooled(
    model: Model,
    current: Current,
    proposal: Proposal,
    tuning: Tuning,
    rng: np.random.Generator,
    gain: float,
    term: int,
    n_runs: int,
) -> None:
    """Run `wander` on the stand-ins of a factor's levels, and accept or refuse each level's run."""
    first, last, change = model.term_start[term], model.term_start[term + 1], proposal.change
    n_atoms, log_ratio = len(current.mass), np.zeros(last)
    old = workspace(change, (last, change.shape[1]))
    for c in range(first, last):
        add_up(model.table, current, c, 0, n_atoms, 1.0, old)
    pooled, inner = _stand_in(model, current, tuning.typical, old, term)
    change[first:last] = 0.0
    whittle(pooled, inner, change, 0)
    inner.side.fill(1)
    before = inner.fit[1].copy()
    mass, tail = current.mass.copy(), current.tail.copy()
    position, rung, row = current.position.copy(), current.rung.copy(), current.row.copy()

    wander(pooled, inner, proposal, tuning, rng, gain, 0, n_runs)

    for level, c in enumerate(range(first, last)):
        log_ratio[c] = (
            before[level] + rng.standard_exponential() - inner.fit[inner.side[level], level]
        )
        add_up(model.table, current, c, 0, n_atoms, 1.0, change)
        for j in range(change.shape[1]):
            change[c, j] -= old[c, j]
    whittle(model, current, change, term)
    decide(current, model.member[term], log_ratio)
    for c in range(first, last):
        accept = log_ratio[c] > 0
        tuning.tried[POOL] += 1
        tuning.accepted[POOL] += accept
        for a in range(0 if accept else n_atoms):
            current.mass[a, c], current.tail[a, c] = mass[a, c], tail[a, c]
            current.position[c, a], current.rung[c, a] = position[c, a], rung[c, a]
            current.row[c, a] = row[c, a]


@kernel
def _stand_in(
    model: Model, current: Current, typical: np.ndarray, parts: np.ndarray, term: int
) -> tuple[Model, Current]:
    """Give a model with one unit for each level, and its state, which shares the atoms."""
    first, last = model.term_start[term], model.term_start[term + 1]
    shape = (last - first, parts.shape[1])
    pooled = Model(
        workspace(parts, shape),
        workspace(parts, shape),
        np.ones(shape),
        np.zeros(shape[0]),
        *model[4:10],
        model.term_start[term : term + 2],
        np.arange(first, last).reshape(1, -1),
    )
    spectrum = workspace(parts, (2, *shape))
    inner = Current(*current[:6], spectrum, np.empty((2, shape[0])), np.zeros(shape[0], np.int64))
    for c in range(first, last):
        units = np.flatnonzero(model.member[term] == c)
        for j in range(0, shape[1], WIDTH):
            _match(model, current, typical, parts, units, c, j, pooled, spectrum, c - first)
    return pooled, inner


@kernel_in_place
def _match(
    model: Model,
    current: Current,
    typical: np.ndarray,
    parts: np.ndarray,
    units: np.ndarray,
    c: int,
    j: int,
    pooled: Model,
    spectrum: np.ndarray,
    level: int,
) -> None:
    """Set a level's power, count and spectrum in a vector of bins."""
    zero, one, nothing = constant(parts, 0), constant(parts, 1), constant(parts, _NOTHING)
    part = load(parts, (c, j))
    # The match is made where the component would bring its units nearest to their typical spectra.
    weights, usual, others = nothing, nothing, zero
    for unit in units:
        target = load(typical, (unit, j))
        weight = load(model.count, (unit, j)) / (target * target)
        weights, usual = weights + weight, usual + weight * target
        others += weight * (load(current.spectrum, (current.side[unit], unit, j)) - part)
    centre = ordered(usual - others, usual * constant(parts, _LEAST_SHARE))[1] / weights

    slope, curvature, skew = zero, nothing, nothing
    for unit in units:
        rest = load(current.spectrum, (current.side[unit], unit, j)) - part
        inverse = one / (centre + ordered(rest, zero)[1])
        count = load(model.count, (unit, j)) * inverse
        slope += count - load(model.power, (unit, j)) * inverse * inverse
        curvature, skew = curvature + count * inverse, skew + count * inverse * inverse
    value = curvature / skew
    count = curvature * value * value
    store(pooled.count, (level, j), count)
    store(pooled.power, (level, j), ordered((count - slope * value) * value, zero)[1])
    store(spectrum, (0, level, j), part + ordered(value - centre, zero)[1])
