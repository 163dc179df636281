"""Weights that keep brief outliers, such as blinks and heavy tails, from passing for changes."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import chdtri

_TAIL = 1e-3  # share of Gaussian samples that lose some weight


def outlier_weights(energy: np.ndarray, dof: int, min_samples: int) -> np.ndarray:
    """Weigh sums of ``dof`` squares, of shape (epoch, time), against their local level.

    The level is a running median, widened so that it is already high at the first sample of a
    loud segment. Whatever lasts for half a shortest segment, or recurs in most epochs, therefore
    keeps its weight. Beyond the limit even the weighted energy falls to zero.
    """
    span = -(-min_samples // len(energy)) | 1
    level = energy[0] if len(energy) == 1 else np.median(energy, axis=0)
    level = maximum_filter1d(median_filter(level, span), span)
    limit = level * chdtri(dof, _TAIL) / chdtri(dof, 0.5)
    return np.divide(limit, energy, out=np.ones(energy.shape), where=energy > limit) ** 2
