"""Find the components whose size and shape the data leave to the prior."""

import itertools

import numpy as np
from scipy.special import betainc

from ._draws import FactorialDraws
from ._periodogram import Grid
from ._prior import ComponentPrior, is_flat

# Of a prior's weight; beyond half, most of its power could be the other factor's.
MOST_OVERLAP = 0.5
MOST_OWN = 0.5  # of the power; beyond half, a level's component no longer describes its series
# The same with all series counted alike. A level far below all but one of its series lies only in
# that one, where the priors give it just half.
MOST_OWN_OF_ALL = 2 / 3


def shared_share(draws: FactorialDraws) -> np.ndarray:
    """Give the part of each (channel, unit) spectrum that is not its own, averaged over bins."""
    return 1 - _shares(draws)[:, :, -1].mean(axis=-1)


def find_unidentified(draws: FactorialDraws) -> dict[int, str]:
    """Give the reason for each shared component that is not identified."""
    design = draws.design
    reasons: dict[int, str] = {}
    common = {
        factor: _common_shape([draws.priors[c] for c in design.components_of(factor)], draws.grid)
        for factor in design.levels
    }
    for first, second in itertools.permutations(design.levels, 2):
        if _overlap(common[first], common[second]) > MOST_OVERLAP:
            pair = " and ".join(repr(name) for name in design.levels if name in (first, second))
            for c in design.components_of(first):
                reasons.setdefault(c, f"the priors let power pass freely between {pair}")

    if not is_flat(draws.priors[-1]):
        shares = _shares(draws)
        for c, (factor, _) in enumerate(design.shared):
            units = design.units_with(c)
            weight = shares[:, units, list(design.levels).index(factor)]  # where it matters
            if len(units) == 1:
                reasons.setdefault(c, "with one series or subject, it looks like that one's own")
            elif _is_floor(weight, shares[:, units, -1]):
                reasons.setdefault(
                    c,
                    "the series differ so much that their own components hold most of the power, "
                    "and a level's is only a floor under its weakest series",
                )
    return reasons


def _is_floor(level: np.ndarray, own: np.ndarray) -> bool:
    """Tell from their (channel, unit, freq) shares whether the own components dwarf a level's."""
    alike = np.nansum(level, axis=1, keepdims=True) * np.isfinite(level)
    limits = (level, MOST_OWN), (alike, MOST_OWN_OF_ALL)
    return any(np.nansum(weight * own) > most * np.nansum(weight) for weight, most in limits)


def _common_shape(priors: list[ComponentPrior], grid: Grid) -> np.ndarray:
    """Give the prior weight in each bin that all the levels of a factor have."""
    shapes = np.zeros((len(priors), len(grid.freqs)))
    if not any(map(is_flat, priors)):  # a flat level lets nothing through but a constant
        for shape, prior in zip(shapes, priors, strict=True):
            inside, part = grid.within(prior.band)
            edges = (part.edges - part.fmin) / (part.fmax - part.fmin)
            shape[inside] = np.diff(betainc(*(prior.kernel or (1, 1)), edges))
    return shapes.min(axis=0)


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    """Give the larger share of one prior's weight that lies where the other has fair room."""
    room = 0.25 / len(first)  # a quarter of what an even prior gives a bin
    return float(max(first[second > room].sum(), second[first > room].sum()))


def _shares(draws: FactorialDraws) -> np.ndarray:
    """Give each component's part of a spectrum, as (channel, unit, factor + 1, freq)."""
    each = [[c] for c in range(len(draws.priors))]
    means = np.array(
        [
            [part.mean(axis=0) for part in draws.sample(channel, each, draws.grid.freqs)]
            for channel in range(len(draws.mass))
        ]
    )[:, draws.design.members]
    return means / means.sum(axis=2, keepdims=True)
