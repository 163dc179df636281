"""The Beta densities of every component's Bernstein polynomials, tabulated on the grid."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc

from ._periodogram import Grid
from ._prior import ComponentPrior, follows_background, is_flat

DEGREES = (1, 4, 16, 64, 256, 1024)  # each halves the width of the one before


class Basis:
    """One table of densities. Components with the same band and degrees share rows."""

    def __init__(self, grid: Grid, priors: Sequence[ComponentPrior]) -> None:
        self.first_row = np.zeros((len(priors), len(DEGREES)), np.int64)
        self.degree = np.ones_like(self.first_row)
        self.n_rungs = np.zeros(len(priors), np.int64)
        starts: dict[tuple[object, ...], int] = {}
        blocks: list[np.ndarray] = []
        follows: list[bool] = []
        for component, prior in enumerate(priors):
            degrees = _degrees(prior, len(grid.within(prior.band)[0]))
            self.n_rungs[component] = len(degrees)
            for rung, degree in enumerate(degrees):
                key = (prior.band, degree, follows_background(prior))
                if key not in starts:
                    starts[key] = len(follows)
                    blocks.append(_beta_densities(grid, prior.band, degree))
                    follows += [follows_background(prior)] * degree
                self.first_row[component, rung] = starts[key]
                self.degree[component, rung] = degree
        self._densities = np.concatenate(blocks)
        self._follows = np.array(follows)
        self.row_type = np.min_scalar_type(len(follows))

    def table(self, background: np.ndarray) -> np.ndarray:
        """Give the (row, freq) table of a channel, relative to ``typical_power(background)``."""
        shape = background / typical_power(background)
        return self._densities * np.where(self._follows[:, None], shape, 1.0)


def typical_power(background: np.ndarray) -> float:
    """Give the density that counts as 1 in the sampler."""
    return float(np.exp(np.log(background).mean()))


def _degrees(prior: ComponentPrior, n_freqs: int) -> list[int]:
    if is_flat(prior):
        return [1]
    if prior.degree is not None:
        return [int(prior.degree)]
    # Wide bumps would blur away a kernel's shape; bumps much narrower than a bin all look alike.
    lowest = 1 if prior.kernel in (None, (1.0, 1.0)) else 16
    return [degree for degree in DEGREES if lowest <= degree <= max(lowest, n_freqs**2)]


def _beta_densities(grid: Grid, band: tuple[float, float] | None, degree: int) -> np.ndarray:
    """Average each density over each bin, so that no power can hide between the bins' centres.

    Each row has a mean of 1 over the whole fitted band.
    """
    inside, part = grid.within(band)
    edges = (part.edges - part.fmin) / (part.fmax - part.fmin)
    order = np.arange(1, degree + 1)[:, None]
    share = np.maximum(np.diff(betainc(order, degree + 1 - order, edges)), 0)
    densities = np.zeros((degree, len(grid.freqs)))
    densities[:, inside] = share * (grid.fmax - grid.fmin) / np.diff(part.edges)
    return np.where(densities > 1e-30, densities, 0.0)  # subnormal numbers are slow
