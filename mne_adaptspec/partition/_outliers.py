"""Weights that keep brief outliers, such as blinks and heavy tails, from passing for changes."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d
from scipy.special import chdtri

_TAIL = 1e-3  # share of Gaussian samples that lose some weight
_TRANSIENT_RATIO = 2.0


def outlier_weights(energy: np.ndarray, dof: int, min_samples: int) -> np.ndarray:
    """Weigh sums of ``dof`` squares, of shape (epoch, time), against their local level.

    Beyond the limit even the weighted energy falls to zero, as if the sample were missing.
    """
    limit = _local_level(energy, min_samples) * chdtri(dof, _TAIL) / chdtri(dof, 0.5)
    return _share(limit, energy) ** 2


def transient_weights(energy: np.ndarray, min_samples: int) -> np.ndarray:
    """Weigh down events too short to be a segment, together with their flanks."""
    width = min_samples // 5
    if width < 4:  # too few samples to tell an event from chance
        return np.ones(energy.shape)
    smooth = uniform_filter1d(energy, width, axis=1).clip(0)
    limit = _TRANSIENT_RATIO * _local_level(smooth, 3 * min_samples // 2)
    return minimum_filter1d(np.square(_share(limit, smooth)) ** 2, width, axis=1)


def _local_level(energy: np.ndarray, n_rows: int) -> np.ndarray:
    """Give a running median over about ``n_rows`` samples of all epochs.

    It is widened, so as to be high already at the first sample of a loud segment. Whatever fills
    half of those samples therefore keeps its weight.
    """
    n_epochs, n_times = energy.shape
    reach = min(-(-n_rows // n_epochs), n_times - 1) // 2
    level = energy[0] if n_epochs == 1 else np.median(energy, axis=0)
    level = median_filter(level, 2 * reach + 1)
    level[:reach], level[n_times - reach :] = level[reach], level[n_times - reach - 1]
    return maximum_filter1d(level, 2 * reach + 1)


def _share(limit: np.ndarray, energy: np.ndarray) -> np.ndarray:
    return np.divide(limit, energy, out=np.ones(energy.shape), where=energy > limit)
