"""The Beta densities of every component's Bernstein polynomials, tabulated on the grid."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc

from ._periodogram import Grid
from ._prior import ComponentPrior, follows_background, is_flat

DEGREES = tuple(4**rung for rung in range(9))  # each halves the width of the one before
# Any data may have this degree. Beyond it neighbouring densities are all but equal, and the table
# holds only some.
COMMON_DEGREE, _ROWS_PER_BIN = 1024, 4
_ORDINATES_PER_BUMP = 5  # in two standard deviations; with fewer, a bump would follow the noise
_BUMPS_PER_BIN = 2  # at most, for plentiful data: one bin can then stand far above its neighbours


class Basis:
    """One table of densities. Components with the same band and degrees share rows."""

    def __init__(
        self, grid: Grid, priors: Sequence[ComponentPrior], max_degrees: np.ndarray
    ) -> None:
        self.first_row = np.zeros((len(priors), len(DEGREES)), np.int64)
        self.degree, self.n_rows = np.ones_like(self.first_row), np.ones_like(self.first_row)
        self.n_rungs = np.zeros(len(priors), np.int64)
        starts: dict[tuple[object, ...], int] = {}
        blocks: list[np.ndarray] = []
        follows: list[bool] = []
        for component, prior in enumerate(priors):
            n_freqs = len(grid.within(prior.band)[0])
            degrees = _degrees(prior, n_freqs, max_degrees[component])
            self.n_rungs[component] = len(degrees)
            for rung, degree in enumerate(degrees):
                is_whole = degree <= COMMON_DEGREE or prior.degree is not None
                n_rows = degree if is_whole else _ROWS_PER_BIN * n_freqs
                key = (prior.band, degree, n_rows, follows_background(prior))
                if key not in starts:
                    starts[key] = len(follows)
                    blocks.append(_beta_densities(grid, prior.band, degree, n_rows))
                    follows += [follows_background(prior)] * n_rows
                self.first_row[component, rung] = starts[key]
                self.degree[component, rung], self.n_rows[component, rung] = degree, n_rows
        self._densities = np.concatenate(blocks)
        self._follows = np.array(follows)
        self.row_type = np.min_scalar_type(len(follows))

    def table(self, background: np.ndarray) -> np.ndarray:
        """Give the (row, freq) table of a channel, relative to ``typical_power(background)``."""
        shape = background / typical_power(background)
        return self._densities * np.where(self._follows[:, None], shape, 1.0)


def supported_degrees(count: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Give each component's highest degree, from the (channel, unit, freq) numbers of ordinates.

    A bump narrower than the gaps between a unit's ordinates could hide any power there. A level
    gets the highest of its units, not that of their sum, as they may share their noise.
    """
    most = count.max(axis=0)
    resolved = (most > 0).sum(axis=1) * np.where(most.all(axis=1), _BUMPS_PER_BIN, 1)
    n_bumps = np.minimum(resolved, most.sum(axis=1) / _ORDINATES_PER_BUMP)
    degrees = np.full(members.max() + 1, COMMON_DEGREE)
    np.maximum.at(degrees, members, n_bumps.astype(int)[:, None] ** 2)
    return degrees


def typical_power(background: np.ndarray) -> float:
    """Give the density that counts as 1 in the sampler."""
    return float(np.exp(np.log(background).mean()))


def _degrees(prior: ComponentPrior, n_freqs: int, max_degree: int) -> list[int]:
    if is_flat(prior):
        return [1]
    if prior.degree is not None:
        return [int(prior.degree)]
    # Wide bumps would blur away a kernel's shape; bumps much narrower than a bin all look alike.
    lowest = 1 if prior.kernel in (None, (1.0, 1.0)) else 16
    n_bumps = n_freqs * (_BUMPS_PER_BIN if max_degree > COMMON_DEGREE else 1)
    highest = max(lowest, min(n_bumps**2, max_degree))
    return [degree for degree in DEGREES if lowest <= degree <= highest]


def _beta_densities(
    grid: Grid, band: tuple[float, float] | None, degree: int, n_rows: int
) -> np.ndarray:
    """Average each density over each bin, so that no power can hide between the bins' centres.

    Each row has a mean of 1 over the whole fitted band.
    """
    inside, part = grid.within(band)
    edges = (part.edges - part.fmin) / (part.fmax - part.fmin)
    order = 1 + (2 * np.arange(n_rows)[:, None] + 1) * degree // (2 * n_rows)  # evenly spaced
    share = np.maximum(np.diff(betainc(order, degree + 1 - order, edges)), 0)
    densities = np.zeros((n_rows, len(grid.freqs)))
    densities[:, inside] = share * (grid.fmax - grid.fmin) / np.diff(part.edges)
    return np.where(densities > 1e-30, densities, 0.0)  # subnormal numbers are slow
