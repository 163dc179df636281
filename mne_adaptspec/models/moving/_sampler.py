"""The Gibbs sweep for one moving factor, given the mean spectral matrix ``F`` of its frames.

A factor is seen through one complex filter ``w``. In a bin it holds a ``share`` of that filter's
mean output, so with the pattern ``u = F w`` a frame has the spectral matrix

    F + share * (gain - 1) * u u* / (w* F w).

Only the filter's output tells this from ``F``: its power is ``1 + share * (gain - 1)`` times its
mean. The filter is drawn as a ``pattern`` in coordinates that whiten the band.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._core._jit import kernel
from ._gains import GAINS, MEMORIES, draw_levels, filter_levels

# Shares, at equal steps of their log odds: from none to a factor 17 dB over its background.
SHARES = np.r_[0, expit(np.arange(-3.5, 4.1, 0.5))]
POWERS = 1 + SHARES[:, None] * (GAINS[:, None] - 1)  # (law, share, level) the expected output
# The log likelihood of an output is its power times a slope, less a log.
_LOGS, _SLOPES = np.log(POWERS).astype(np.float32), (1 - 1 / POWERS).astype(np.float32)
# A factor's power over the background's is a bell in frequency, of these heights and widths in
# bins. The narrowest is the frames' own blur of a line.
_HEIGHTS, _WIDTHS = (0.5, 1.5, 4.0, 12.0, 40.0), (0.55, 0.8, 1.15, 1.6, 2.3, 3.3)
# A part of the pattern is small or large, so that real patterns and sparse ones cost little.
PATTERN_SIZES = np.array([0.08, 1.0])
LARGE_ODDS = np.array([[1.0, 1.0], [0.3, 1.5]])  # beta priors: real parts, then imaginary ones
# Proposals of a law in a sweep: more where frames are few, as they then cost less and say less.
_TRIED_FRAMES, _MOST_TRIES = 1200, 16


class BandData(NamedTuple):
    """The frames of a few neighbouring bins."""

    moments: np.ndarray  # (bin, frame, component ** 2) packed: the real plus the imaginary part
    counts: np.ndarray  # (bin,) the independent observations that a frame is worth
    filters: np.ndarray  # (component, coordinate) takes a pattern to its filter
    norms: np.ndarray  # (bin, coordinate, coordinate) the quadratic form of its mean output


class FactorState(NamedTuple):
    """The state of the chain. The gain is integrated out."""

    pattern: np.ndarray  # (coordinate,) complex
    large: np.ndarray  # (2,) the chance that a real, or an imaginary, part is large
    shape: int  # among `shapes`
    law: int
    memory: int


class Sweep(NamedTuple):
    """What a sweep gives beside its new state."""

    evidence: float  # the log Bayes factor against no factor, at the pattern that it started from
    gains: np.ndarray  # (draw, frame); the new state was drawn given the first


@cache
def shapes(n_bins: int) -> np.ndarray:
    """List the factor's possible shapes (shape, bin), as indices into `SHARES`."""
    bins, centres = np.arange(n_bins), np.arange(0, n_bins - 0.9, 0.5)
    odds = np.array(
        [
            height * np.exp(-(((bins - centre) / width) ** 2) / 2)
            for centre, width, height in product(centres, _WIDTHS, _HEIGHTS)
        ]
    )
    return nearest_shares(odds / (1 + odds))


def nearest_shares(shares: np.ndarray) -> np.ndarray:
    """Give indices into `SHARES`."""
    return np.searchsorted((SHARES[1:] + SHARES[:-1]) / 2, shares)


def unpacked(packed: np.ndarray) -> np.ndarray:
    """Give the Hermitian matrices whose real and imaginary parts add up to ``packed``."""
    return packed * (0.5 + 0.5j) + packed.swapaxes(-1, -2) * (0.5 - 0.5j)


def output_power(data: BandData, pattern: np.ndarray) -> np.ndarray:
    """Give the filter's output power (bin, frame), over its mean."""
    weights = data.filters @ pattern
    outer = np.outer(weights, weights.conj())
    power = data.moments @ (outer.real + outer.imag).astype(np.float32).ravel()
    return power / (data.norms @ pattern @ pattern.conj()).real[:, None].astype(np.float32)


def level_likelihood(
    power: np.ndarray, counts: np.ndarray, shape: np.ndarray, law: int
) -> np.ndarray:
    """Give the log likelihood (frame, level), over that of a constant gain."""
    return power.T @ (counts[:, None] * _SLOPES[law, shape]) - counts @ _LOGS[law, shape]


def step(
    state: FactorState, data: BandData, rng: np.random.Generator, n_gains: int = 1
) -> tuple[FactorState, Sweep]:
    """Run one sweep."""
    power, options = output_power(data, state.pattern), shapes(len(data.counts))

    def filtered(law: int, memory: int, shape: int) -> tuple[float, np.ndarray]:
        return filter_levels(level_likelihood(power, data.counts, options[shape], law), memory)

    # A wilder law goes with a lower bell, so they move together, with the path summed out.
    law, memory, shape = state.law, state.memory, state.shape
    evidence, chances = filtered(law, memory, shape)
    n_tries = int(np.clip(_TRIED_FRAMES // power.shape[1], 1, _MOST_TRIES))
    for leap, longer, higher in rng.integers([-3, -1, -1], [4, 2, 2], (n_tries, 3)).tolist():
        if (
            (leap or longer or higher)
            and 0 <= law + leap < len(GAINS)
            and 0 <= memory + longer < len(MEMORIES)
            and 0 <= shape % len(_HEIGHTS) + higher < len(_HEIGHTS)
        ):
            moved = law + leap, memory + longer, shape + higher
            tried = filtered(*moved)
            if tried[0] - evidence > -rng.standard_exponential():
                (law, memory, shape), (evidence, chances) = moved, tried
    paths = draw_levels(chances, memory, n_gains, rng)

    logs, slopes = _LOGS[law][:, paths[0]], _SLOPES[law][:, paths[0]]
    by_share = data.counts[:, None] * (power @ slopes.T - logs.sum(axis=1))
    odds = by_share[np.arange(len(power)), options].sum(axis=1)
    shape = int(np.argmax(odds + rng.gumbel(size=len(odds))))

    weights = data.counts[:, None] * slopes[options[shape]]
    packed = (weights[:, None] @ data.moments).reshape(len(power), -1, len(state.pattern))
    forms = unpacked(data.filters.T @ packed @ data.filters)
    pattern, large = _draw_pattern(state.pattern, state.large, forms, data.norms, rng)
    new = FactorState(pattern, large, shape, law, memory)
    return new, Sweep(evidence, GAINS[law, paths])


def _draw_pattern(
    pattern: np.ndarray,
    large: np.ndarray,
    forms: np.ndarray,
    norms: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    parts = np.array([pattern.real, pattern.imag])
    logs = -((parts[..., None] / PATTERN_SIZES) ** 2) / 2 - np.log(PATTERN_SIZES)
    is_large = rng.logistic(size=parts.shape) < (
        logs[..., 1] - logs[..., 0] + np.log(large / (1 - large))[:, None]
    )
    tally = LARGE_ODDS + np.column_stack([is_large.sum(axis=1), (~is_large).sum(axis=1)])
    pattern = pattern.copy()
    matrices = np.array([forms, norms])
    products = matrices @ pattern
    values = (products @ pattern.conj()).real.copy()
    _slice_parts(pattern, PATTERN_SIZES[is_large * 1], matrices, products, values, rng)
    return pattern, rng.beta(*tally.T).clip(1e-9, 1 - 1e-9)


@kernel
def _slice_parts(
    pattern: np.ndarray,
    sizes: np.ndarray,
    matrices: np.ndarray,
    products: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Update each part by elliptical slice sampling (Murray et al., 2010), in place.

    The log likelihood is the sum over the bins of the pattern's first quadratic form over its
    second. These ``values`` (2, bin) come from the ``products`` of their ``matrices`` with it.
    """
    _, n_bins, size = products.shape
    tried = np.empty((2, n_bins))
    for index in range(2 * size):
        part, i = index // size, index % size
        unit = 1j if part else 1 + 0j
        old, other = (pattern[i] * np.conj(unit)).real, sizes[part, i] * rng.standard_normal()
        needed = -rng.standard_exponential()
        for k in range(n_bins):
            needed += values[0, k] / values[1, k]
        angle = 2 * np.pi * rng.random()
        low, high = angle - 2 * np.pi, angle
        while high - low > 1e-12:
            change, found = old * (np.cos(angle) - 1) + other * np.sin(angle), 0.0
            for k in range(n_bins):
                for side in range(2):
                    slope = 2 * (products[side, k, i] * np.conj(unit)).real
                    tried[side, k] = values[side, k] + change * (
                        slope + change * matrices[side, k, i, i].real
                    )
                found += tried[0, k] / max(tried[1, k], 1e-300)
            if found >= needed:
                pattern[i] += change * unit
                for side in range(2):
                    for k in range(n_bins):
                        values[side, k] = tried[side, k]
                        for j in range(size):
                            products[side, k, j] += change * unit * matrices[side, k, j, i]
                break
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * rng.random()
