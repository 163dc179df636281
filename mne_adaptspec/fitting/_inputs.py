"""Inputs that take more than their own data: a labelled array, and one epoch among many."""

from collections.abc import Sequence
from typing import Unpack

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from .._core._arguments import check_number
from .._core._types import Picks
from ..recording._input import Input
from ..recording._options import Selection
from ..recording._recording import Recording, _prepare


def prepare_labelled(
    data: ArrayLike,
    sfreq: float,
    ch_names: str | Sequence[str] | None,
    first_time: float | None,
    **selection: Unpack[Selection],
) -> Recording:
    """Prepare an array, with the names of its channels and the time of its first sample."""
    info = Input.from_array(data, sfreq, None).info
    if ch_names is not None:
        info = mne.create_info(_check_names(ch_names, info["nchan"]), info["sfreq"], "eeg")
    tmin = selection.get("tmin")
    if first_time is None and tmin is not None:
        first_time = min(check_number(tmin, "tmin"), 0)
        logger.info(f"Took the first sample to be at {first_time:g} s; first_time sets another.")
    start = 0.0 if first_time is None else check_number(first_time, "first_time")
    epochs = mne.EpochsArray(np.array(data, ndmin=3, copy=None), info, tmin=start, verbose="error")
    return _prepare(Input(epochs, selection.get("picks"), kind="array"), selection)


def _check_names(ch_names: str | Sequence[str], n_channels: int) -> list[str]:
    names = np.array(ch_names, object, ndmin=1).tolist()
    if not all(isinstance(name, str) and name for name in names):
        raise TypeError(f"ch_names must be a list of names, got {ch_names!r}.")
    if not len(set(names)) == len(names) == n_channels:
        raise ValueError(
            f"ch_names must name each of the {n_channels} channel(s) once, got {len(names)} "
            f"name(s), of which {len(set(names))} differ."
        )
    return list(map(str, names))


class _OneOfMany(Input):
    """An epoch whose evoked response is that of the epochs from which it came."""

    def __init__(self, epoch: mne.BaseEpochs, picks: Picks, evoked: np.ndarray | None) -> None:
        super().__init__(epoch, picks)
        self._shared = evoked

    def subtract_evoked(self) -> None:
        self._evoked = self._shared


def find_evoked(epochs: mne.BaseEpochs, picks: Picks) -> np.ndarray | None:
    """Give what a pooled fit would subtract from every epoch."""
    pooled = Input(epochs, picks)
    pooled.subtract_evoked()
    return pooled._evoked


def prepare_epoch(
    epoch: mne.BaseEpochs, evoked: np.ndarray | None, **selection: Unpack[Selection]
) -> Recording:
    """Prepare one epoch, with the result of `find_evoked` if that is to be subtracted."""
    return _prepare(_OneOfMany(epoch, selection.get("picks"), evoked), selection)
