"""Differences in band power or coherence, and which of them stand out."""

from typing import NamedTuple

import numpy as np

from .._core._memory import check_memory
from .._core._types import Band, Limits
from ._connections import Connections
from ._matrices import magnitude, pair_coherency
from ._matrix_spectra import with_matrices
from ._spectra import Spectra

_TIE = 1e-4  # a difference below this is rounding: both windows lie in one segment of that draw


class Side(NamedTuple):
    """One of the two things that are compared."""

    spectra: Spectra
    window: Band
    picks: np.ndarray


def compare_windows(
    first: Side, second: Side, band: Limits, measure: str
) -> tuple[np.ndarray, np.ndarray]:
    """Give the difference (1 + draw, channel or pair), with the estimate first, and its tails."""
    one, other = _measure(first, band, measure), _measure(second, band, measure)
    if first.spectra is not second.spectra:
        # Fits with one seed share random numbers, so their draws must not be paired in order.
        n_draws = max(len(one), len(other)) - 1
        order = np.random.default_rng(0).permutation(n_draws)
        one = one[np.r_[0, 1 + np.arange(n_draws) * (len(one) - 1) // n_draws]]
        other = other[np.r_[0, 1 + order * (len(other) - 1) // n_draws]]
    difference = one - other
    difference[np.abs(difference) < _TIE] = 0
    n_independent = min(first.spectra.n_independent, second.spectra.n_independent)
    tails = tail_areas(_stabilize(one, measure) - _stabilize(other, measure), n_independent)
    return difference, np.maximum(tails, (difference[1:] == 0).mean(axis=0))


def _measure(side: Side, band: Limits, measure: str) -> np.ndarray:
    spectra, window, picks = side
    if measure != "power":
        spectra, picks = with_matrices(spectra).narrowed(picks)
    shape = (4, spectra.n_draws, *(spectra.n_channels,) * (1 if measure == "power" else 2))
    check_memory(shape, complex, "The draws of a contrast, an array", "Fit fewer channels.")
    if measure == "power":
        power = spectra.window_draws(window, *spectra.band_grid([band]))[:, 0, picks]
        return 10 * np.log10(np.maximum(power, np.finfo(float).tiny))
    matrices = with_matrices(spectra).window_matrices(window, band, sample=True)
    seeds, targets = np.tril_indices(len(picks), -1)
    coherency = pair_coherency(matrices, Connections(picks[seeds, None], picks[targets, None]))
    if measure == "imcoh":
        return coherency.imag
    return magnitude(coherency) ** (2 if measure == "coh2" else 1)


def _stabilize(values: np.ndarray, measure: str) -> np.ndarray:
    """Move to the scale on which the posterior is nearest to normal."""
    if measure in ("coh", "coh2"):
        return np.arctanh(np.minimum(np.sqrt(values) if measure == "coh2" else values, 1 - 1e-6))
    return values


def tail_areas(difference: np.ndarray, n_independent: int) -> np.ndarray:
    """Give twice the posterior probability of the less likely sign.

    A few hundred draws cannot count tails as small as many comparisons need, so this takes a t
    distribution with the draws' spread, whose degrees of freedom allow for the error in that.
    """
    from scipy.special import stdtr

    spread = difference[1:].std(axis=0)
    distance = np.minimum(np.abs(difference[0]), np.abs(difference[1:].mean(axis=0)))
    score = np.divide(distance, spread, out=np.zeros_like(spread), where=spread != 0)
    return 2 * stdtr(n_independent - 1, -score)


def discoveries(tails: np.ndarray, fdr: float) -> np.ndarray:
    """Select by the rule of Benjamini and Hochberg (1995)."""
    from scipy.stats import false_discovery_control

    selected, known = np.zeros(len(tails), bool), ~np.isnan(tails)
    if known.any():
        selected[known] = false_discovery_control(tails[known], method="bh") <= fdr
    return selected
