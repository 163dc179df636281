"""The units' spectra and Whittle's log likelihood of each. This is most of the cost of a fit."""

import math

import numpy as np

from ..._core._jit import kernel_in_place
from ..gibbs._lanes import WIDTH, Lanes, constant, load, ordered, split, spread, store, total
from ._state import Current, Model

_LOG_TWO = math.log(2)  # what each power of two adds to a logarithm
_TINY = 1e-70  # rounding can leave a spectrum at or below zero
_RUN = 4  # vectors that share a logarithm and a division; so many of `_TINY` do not underflow


def even_counts(count: np.ndarray) -> np.ndarray:
    """Give each unit's count if it is the same in all bins that have any, and else 0."""
    most = count.max(axis=1)
    return np.where(((count == 0) | (count == most[:, None])).all(axis=1), most, 0.0)


@kernel_in_place
def whittle(model: Model, current: Current, change: np.ndarray, term: int) -> None:
    """Propose to add to each unit the ``change`` of its component in ``term``.

    The new spectrum and log likelihood go to the side that is not current. A bin without data holds
    a spectrum of 1, which adds nothing.
    """
    power, count, seen, spectrum = model.power, model.count, model.seen, current.spectrum
    zero, one, tiny = constant(power, 0), constant(power, 1), constant(power, _TINY)
    for unit in range(len(power)):
        c, side, even = model.member[term, unit], current.side[unit] & 1, model.even[unit]
        loss, above, below, j = zero, zero, one, 0
        while j < power.shape[1]:
            value = load(spectrum, (side, unit, j)) + load(change, (c, j)) * load(seen, (unit, j))
            value = ordered(value, tiny)[1]
            store(spectrum, (1 - side, unit, j), value)
            # The sum of power over spectrum, as one fraction.
            above, below = above * value + below * load(power, (unit, j)), below * value
            if even == 0 or j + WIDTH == power.shape[1] or (j + WIDTH) % (_RUN * WIDTH) == 0:
                weight = constant(power, even) if even > 0 else load(count, (unit, j))
                log, inverse = log_and_inverse(power, below)
                loss, above, below = loss + weight * log + above * inverse, zero, one
            j += WIDTH
        current.fit[1 - side, unit] = -total(loss)


@kernel_in_place
def decide(current: Current, owner: np.ndarray, log_ratio: np.ndarray) -> None:
    """Add each unit's gain to its ``owner``'s ratio; where that is positive, accept."""
    side, fit = current.side, current.fit
    for unit in range(len(side)):
        now = side[unit] & 1
        log_ratio[max(owner[unit], 0)] += fit[1 - now, unit] - fit[now, unit]
    for unit in range(len(side)):
        side[unit] ^= log_ratio[max(owner[unit], 0)] > 0


@kernel_in_place
def rebuild(model: Model, current: Current, change: np.ndarray) -> None:
    """Add up the spectra afresh, so that rounding errors do not build up."""
    spectrum, member, one = current.spectrum, model.member, constant(change, 1)
    for c in range(len(change)):
        add_up(model.table, current, c, 0, len(current.mass), 1.0, change)
    for unit in range(member.shape[1]):
        for j in range(0, change.shape[1], WIDTH):
            value, seen = constant(change, 0), load(model.seen, (unit, j))
            for term in range(len(member)):
                value += load(change, (member[term, unit], j))
            store(spectrum, (1, unit, j), value * seen + (one - seen))
    change.fill(0.0)
    current.side.fill(1)
    whittle(model, current, change, 0)
    current.side.fill(0)


@kernel_in_place
def add_up(
    table: np.ndarray,
    current: Current,
    c: int,
    start: int,
    stop: int,
    factor: float,
    out: np.ndarray,
) -> None:
    """Write ``factor`` times the spectrum of a run of component ``c``'s atoms to ``out[c]``."""
    for j in range(0, out.shape[1], WIDTH):
        value = constant(out, 0)
        for atom in range(max(start, 0), stop):
            value += spread(current.mass, (atom, c)) * load(table, (current.row[c, atom], j))
        store(out, (c, j), value * constant(out, factor))


@kernel_in_place
def log_and_inverse(like: np.ndarray, value: Lanes) -> tuple[Lanes, Lanes]:
    """Give both of each lane, for one division. The C library's logarithm takes single numbers."""
    exponent, mantissa = split(value)
    one = constant(like, 1)
    inverse = one / ((mantissa + one) * value)
    s = (mantissa - one) * value * inverse  # log(mantissa) = 2 artanh(s), here to 1e-12
    z, series = s * s, constant(like, 2 / 13)
    for odd in (11, 9, 7, 5, 3, 1):
        series = series * z + constant(like, 2 / odd)
    return exponent * constant(like, _LOG_TWO) + s * series, (mantissa + one) * inverse
