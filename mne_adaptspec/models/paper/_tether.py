"""Let a new segment part from its parent, or rejoin it, on a tether that is slowly released.

The *heir* has the parent's parameters, and the *traveller* starts near them. A target is the
posterior of the two segments, times a Gaussian factor in the difference of their coefficients,
which weakens to nothing. Both see their own data throughout, and both are swept along with the
noise. So the bridge crosses only the difference between the two, and never has to find the factors
anew.

As in `_bridge`, the work is the log of an annealed importance weight, and a death runs the same
steps backwards. The ratio is exact for any number of steps.
"""

from typing import NamedTuple

import numpy as np

from ..gibbs._cells import Cells
from ..gibbs._conditionals import draw_factors, draw_half_t_variance
from ._offspring import Offspring
from ._prior import PaperPrior
from ._segment import Parameters, Pull, residual_squares, update

# The tether starts as strong as the traveller's data. A stiffer one drags the heir's many small
# loadings towards zero, and on a weaker one the two fly apart in the first few steps.
_STIFFEST = 1.0
_SLACK = 0.05  # of the data's strength: it is released geometrically to here, and then linearly


class Pair(NamedTuple):
    """What changes along the bridge."""

    heir: Parameters
    traveller: Parameters
    noise_variance: np.ndarray


class Tether(NamedTuple):
    """What stays fixed along the bridge."""

    cells: tuple[Cells, Cells]  # of the heir and of the traveller
    other_squares: np.ndarray  # (channel,) residuals of all other segments, given their factors
    n_values: int  # in a channel, over all segments and trials
    prior: PaperPrior


def part(pair: Pair, tether: Tether, n_steps: int, rng: np.random.Generator) -> tuple[Pair, float]:
    """Give the end of a birth, and its work. It starts with a traveller that is the heir."""
    stiffness = _stiffness(tether, n_steps)
    traveller, work = _offspring(pair, tether, stiffness[0], rng).draw(rng)
    pair = pair._replace(traveller=traveller)
    for step in range(1, n_steps + 1):
        work += (stiffness[step - 1] - stiffness[step]) * _strain(pair)
        if step < n_steps:
            pair = _sweep(pair, tether, stiffness[step], rng, backwards=False)
    return pair, work


def rejoin(
    pair: Pair, tether: Tether, n_steps: int, rng: np.random.Generator
) -> tuple[Pair, float]:
    """Retrace `part`; give the end of a death, whose traveller is then dropped, and its work."""
    stiffness, work = _stiffness(tether, n_steps), 0.0
    for step in range(n_steps, 0, -1):
        if step < n_steps:
            pair = _sweep(pair, tether, stiffness[step], rng, backwards=True)
        work -= (stiffness[step - 1] - stiffness[step]) * _strain(pair)
    return pair, work - _offspring(pair, tether, stiffness[0], rng).log_weight(pair.traveller)


def _offspring(pair: Pair, tether: Tether, stiffness: float, rng: np.random.Generator) -> Offspring:
    heir, traveller, noise_variance = pair
    regression = draw_factors(tether.cells[1], traveller.coefficients, noise_variance, rng)
    return Offspring(heir, regression, noise_variance, stiffness, tether.prior)


def _stiffness(tether: Tether, n_steps: int) -> list[float]:
    """Give the tether's strength at each step, as a number of Fourier coefficients."""
    shares = np.geomspace(_STIFFEST + _SLACK, _SLACK, n_steps + 1) - _SLACK
    return (shares * (tether.cells[1].n_observations[0] + 1)).tolist()


def _gaps(first: Parameters, second: Parameters) -> np.ndarray:
    return ((first.coefficients - second.coefficients) ** 2).sum(axis=(0, 1, 2))


def _strain(pair: Pair) -> float:
    """Give what a tether of unit stiffness takes from the log density."""
    return float(np.sum(_gaps(pair.heir, pair.traveller) / pair.noise_variance))


def _sweep(
    pair: Pair, tether: Tether, stiffness: float, rng: np.random.Generator, *, backwards: bool
) -> Pair:
    """Draw the factors, then the heir, the traveller and the noise, or those three in reverse."""
    both, variance = [pair.heir, pair.traveller], pair.noise_variance
    cells, prior = tether.cells, tether.prior
    regressions = [draw_factors(cells[i], both[i].coefficients, variance, rng) for i in (0, 1)]

    def draw_noise() -> np.ndarray:
        squares = tether.other_squares + stiffness * _gaps(*both)
        for i in (0, 1):
            squares += residual_squares(cells[i], regressions[i], both[i].coefficients)
        degrees, scale = prior.degrees_of_freedom, prior.noise_scale
        return draw_half_t_variance(
            variance, 2 * squares, tether.n_values, degrees=degrees, scale=scale, rng=rng
        )

    if backwards:
        variance = draw_noise()
    for i in (1, 0) if backwards else (0, 1):
        pull = Pull(both[1 - i].coefficients, 2 * stiffness / variance)
        both[i] = update(
            both[i], cells[i], regressions[i], variance, prior, rng, backwards=backwards, pull=pull
        )
    return Pair(both[0], both[1], variance if backwards else draw_noise())
