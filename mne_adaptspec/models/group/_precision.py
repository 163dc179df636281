"""How precise each fit is, and how far its amount of data may bias it."""

from typing import NamedTuple

import numpy as np

_SWEEPS = 8  # of the table's two margins; one is enough if no value is missing
# Of the range of a cell's values and spreads. Draws can all agree, as on a knee at its bound.
_LEAST_SPREAD = 1e-3
# A fit's bias, in its posterior standard deviations. Between 6 s and 60 s of one person, real or
# simulated, its root mean square over a band's channels or pairs is 0.1 to 1.3.
_BIAS = 1.0


class Precision(NamedTuple):
    """A value's posterior standard deviation is taken as its fit's factor times its cell's."""

    fits: np.ndarray
    cells: np.ndarray
    biases: np.ndarray  # (fit,) likewise, of a bias that all fits with so much data share


def fit_precision(values: np.ndarray, spreads: np.ndarray, amounts: np.ndarray) -> Precision:
    """Smooth the standard deviations of values (fit, cell), of fits of ``amounts`` of data.

    A value's own depends on the value: high coherence is precise. Weights that followed it would
    favour some values, the more so in short recordings, and that would pass for an effect.
    """
    present = np.isfinite(spreads)
    top, bottom = np.fmax.reduce(values + spreads), np.fmin.reduce(values)
    floor = _LEAST_SPREAD * np.fmax(top - bottom, _LEAST_SPREAD * np.abs(top))
    logs = np.where(present, np.log(np.fmax(spreads, np.where(floor > 0, floor, 1))), 0)
    n_fits, n_cells = np.maximum(present.sum(axis=0), 1), np.maximum(present.sum(axis=1), 1)
    fits = np.zeros(len(spreads))
    for _ in range(_SWEEPS):
        cells = (logs.sum(axis=0) - fits @ present) / n_fits
        fits = (logs.sum(axis=1) - present @ cells) / n_cells
    # The bias follows the amount alone, so that it cancels exactly between equal recordings.
    roots = np.log(amounts) / 2
    biases = _BIAS * np.exp(np.mean((fits + roots)[present.any(axis=1)]) - roots)
    return Precision(np.exp(fits), np.exp(cells), biases)
