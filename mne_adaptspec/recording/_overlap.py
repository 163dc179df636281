"""Tell whether epochs share samples. Their events cannot: those count at an unknown rate."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ._input import Input

_N_PAIRS, _N_CHANNELS = 16, 4  # that are looked at
_PROBE = 16  # samples of one epoch that are sought in the one before; chance matches none
_SAME = 1e-3  # of the probe's energy, which may differ after the epochs were resampled
_SLIGHT = 0.2  # share of repeated samples, below which intervals are at most a tenth too narrow


def warn_of_overlap(data: Input, window: tuple[int, int]) -> None:
    """Warn if a fit of the ``window`` would count many samples twice."""
    if data.n_epochs < 2 or window[1] - window[0] < 4 * _PROBE:
        return
    firsts = np.unique(np.linspace(0, data.n_epochs - 2, _N_PAIRS).astype(int)).tolist()
    shares = [_shared(data.read(*window, slice(first, first + 2))) for first in firsts]
    if (share := float(np.mean(shares))) > _SLIGHT:
        data.note(
            f"The epochs overlap by about {share:.0%}, and are taken as independent, so intervals "
            f"can be up to {(1 - share) ** -0.5:.1f} times too narrow. Fit the Raw, use epochs "
            "that do not overlap, or narrow tmin and tmax.",
            is_warning=True,
        )


def _shared(pair: np.ndarray) -> float:
    """Give the share of the second epoch that repeats the first, whatever their baselines."""
    earlier, later = np.diff(pair[:, np.argsort(-pair[1].std(axis=1))[:_N_CHANNELS]])
    probe = later[:, None, _PROBE : 2 * _PROBE]
    errors = np.square(sliding_window_view(earlier, _PROBE, axis=1) - probe).sum(axis=(0, 2))
    matches = np.flatnonzero(errors[_PROBE + 1 :] < _SAME * np.square(probe).sum())
    if len(matches) != 1:  # more than one is a steady line
        return 0.0
    return 1 - (int(matches[0]) + 1) / pair.shape[2]
