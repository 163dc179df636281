"""Weights that keep brief outliers, such as blinks and heavy tails, from passing for changes."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, rank_filter, uniform_filter1d
from scipy.special import chdtri

_TAIL = 1e-3  # share of Gaussian samples that lose some weight: too few to cost any power
# Over the local quiet level: above the scatter of a short mean, below a blink.
_TRANSIENT_RATIO = 2.3
_SETTLING = 10  # samples at either end in which a filter may still ring


def outlier_weights(energy: np.ndarray, dof: int, min_samples: int) -> np.ndarray:
    """Weigh sums of ``dof`` squares, of shape (epoch, time), against their local level.

    Beyond the limit even the weighted energy falls to zero, as if the sample were missing.
    """
    limit = local_level(energy, min_samples, 0.5) * chdtri(dof, _TAIL) / chdtri(dof, 0.5)
    return _share(limit, energy) ** 2


def transient_weights(energy: np.ndarray, min_samples: int) -> np.ndarray:
    """Weigh down events too short to be a segment, together with their flanks."""
    width = min_samples // 5
    if width < 4:  # too few samples to tell an event from chance
        return np.ones(energy.shape)
    smooth = uniform_filter1d(energy, width, axis=1).clip(0)
    limit = _TRANSIENT_RATIO * local_level(smooth, min_samples, 0.15)
    return minimum_filter1d(np.square(_share(limit, smooth)) ** 2, width, axis=1)


def settled_times(energy: np.ndarray, valid: np.ndarray) -> slice:
    """Give the valid times, less those at the ends that are clearly louder than the next ones.

    A filter's edge effect recurs in every epoch, so it would not count as an outlier.
    """
    level = energy.mean(0)[valid]
    width = min(_SETTLING, len(level) // 6)
    dropped = [0, 0]
    for end, values in enumerate((level, level[::-1]) if width else ()):
        loud = np.flatnonzero(values[:width] > 1.5 * values[width : 2 * width].mean())
        dropped[end] = 3 * (loud.max(initial=-1) + 1) // 2  # with the tail that follows
    return slice(valid.argmax() + dropped[0], valid.argmax() + len(level) - dropped[1])


def local_level(energy: np.ndarray, n_rows: int, quantile: float) -> np.ndarray:
    """Give a running quantile over about ``n_rows`` samples of all epochs.

    It is widened, so as to be high already at the first sample of a loud segment. Whatever fills
    all but that share of those samples therefore keeps its weight.
    """
    n_epochs, n_times = energy.shape
    reach = min(-(-n_rows // n_epochs), n_times - 1) // 2
    level = energy[0] if n_epochs == 1 else np.median(energy, axis=0)
    level = (
        rank_filter(level, round(2 * reach * quantile), 2 * reach + 1) if reach else level.copy()
    )
    level[:reach], level[n_times - reach :] = level[reach], level[n_times - reach - 1]
    return maximum_filter1d(level, 2 * reach + 1)


def _share(limit: np.ndarray, energy: np.ndarray) -> np.ndarray:
    return np.divide(limit, energy, out=np.ones(energy.shape), where=energy > limit)
