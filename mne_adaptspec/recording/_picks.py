"""Find fitted channels as MNE's ``picks`` name them."""

import contextlib

import mne
import numpy as np

from .._core._picks import channel_index
from .._core._types import Picks


def check_picks(picks: Picks, info: mne.Info) -> np.ndarray:
    """Find fitted channels by name, position or type, in the order given; None is all."""
    if picks is None or isinstance(picks, slice):
        chosen = list(range(info["nchan"]))[picks or slice(None)]
    else:
        chosen = [index for pick in np.array(picks, object, ndmin=1) for index in _find(pick, info)]
    if not chosen:
        raise ValueError("picks must hold at least one channel.")
    return np.array(chosen)


def _find(pick: object, info: mne.Info) -> list[int]:
    if isinstance(pick, str) and pick not in info["ch_names"]:
        with contextlib.suppress(ValueError):  # it is no type that was fitted
            if by_type := set().union(*mne.channel_indices_by_type(info, pick).values()):
                return sorted(by_type)
    return [channel_index(pick, info["ch_names"])]
