"""Prepare several recordings over the channels and the band that they share."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import warn

from .._core._text import list_names
from .._core._types import Band, Picks
from ._input import Input
from ._options import Selection, choose_band
from ._recording import Recording, prepare, prepare_each


class Member(NamedTuple):
    """A recording, and the places of the shared channels among its own."""

    recording: Recording
    rows: np.ndarray

    @property
    def scale(self) -> np.ndarray:
        """What takes the shared channels' working samples to physical units."""
        return self.recording.scale[self.rows]


def as_list(inst: object) -> list[mne.io.BaseRaw | mne.BaseEpochs]:
    """Give one Raw or Epochs, or several, as a list."""
    items = list(inst) if isinstance(inst, list | tuple) else [inst]
    if not items:
        raise ValueError("inst is an empty list. Give at least one recording.")
    for item in items:
        if not isinstance(item, mne.io.BaseRaw | mne.BaseEpochs):
            raise TypeError(
                f"inst must be a Raw, Epochs or a list of them, got {type(item).__name__}. Wrap an "
                "array in mne.io.RawArray."
            )
    return items


def number_people(subjects: Sequence[Hashable] | None, n_items: int) -> np.ndarray:
    """Give the person of each recording a number from 0. By default each is another."""
    if subjects is None:
        return np.arange(n_items)
    names = [] if isinstance(subjects, str) or not np.iterable(subjects) else list(subjects)
    if len(names) != n_items or any(name is None or name != name for name in names):
        raise ValueError(f"subjects must name the person of each of the {n_items} recording(s).")
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return np.array([numbers[name] for name in names])


def common_band(
    items: Sequence[mne.io.BaseRaw | mne.BaseEpochs],
    picks: Picks,
    fmin: float | None,
    fmax: float | None,
) -> Band:
    """Give the band that each recording's defaults allow. They must have one rate."""
    rates = [item.info["sfreq"] for item in items]
    if not np.allclose(rates, rates[0], rtol=1e-6):
        listed = ", ".join(f"{rate:g}" for rate in dict.fromkeys(rates))
        raise ValueError(f"The recordings have different rates: {listed} Hz. Resample them to one.")
    with mne.use_log_level("error"):  # each says what it has to as it is prepared
        infos = [Input(item, picks).info for item in items] if None in (fmin, fmax) else []
        bands = [choose_band(info, fmin, fmax, is_array=False) for info in infos or [items[0].info]]
    low, high = max(band[0] for band in bands), min(band[1] for band in bands)
    if low >= high:
        raise ValueError("The recordings' filters share no band. Give fmin and fmax.")
    return low, high


def prepare_together(
    items: Sequence[mne.io.BaseRaw | mne.BaseEpochs],
    picks: Picks,
    band: Band,
    reject_by_annotation: bool,
    needed: mne.Info | None = None,
) -> list[Member]:
    """Keep the channels that all have, or those that are ``needed``."""
    recordings = []
    for index, item in enumerate(items):
        if needed is not None:
            good = set(item.ch_names) - set(item.info["bads"])
            _check_holds(needed["ch_names"], good, index)
            picks = list(needed["ch_names"])
        options = Selection(
            picks=picks, fmin=band[0], fmax=band[1], reject_by_annotation=reject_by_annotation
        )
        try:
            if isinstance(item, mne.BaseEpochs):
                recordings.append(prepare_each(item, None, **options))
            else:
                recordings.append(prepare(item, **options))
        except ValueError as error:
            raise (ValueError(f"Recording {index}: {error}") if len(items) > 1 else error) from None
    types = [_types(each.source.info) for each in recordings]
    first = types[0] if needed is None else _types(needed)
    names = [name for name in first if needed is not None or all(name in own for own in types)]
    if not names:
        raise ValueError(
            "The recordings share no good channel. Give their channels the same names."
        )
    if left_out := sorted(set().union(*types) - set(names)):
        warn(f"Left out channel(s) that not every recording has: {list_names(left_out)}.")
    for index, own in enumerate(types):
        _check_holds(names, set(own), index)
        if odd := [name for name in names if own[name] != first[name]]:
            raise ValueError(
                f"In recording {index}, {list_names(odd)} is of another type, and so in other "
                "units. Give all recordings the same types and transforms."
            )
    return [
        Member(each, np.array([list(own).index(name) for name in names]))
        for each, own in zip(recordings, types, strict=True)
    ]


def _types(info: mne.Info) -> dict[str, str]:
    return dict(zip(info["ch_names"], info.get_channel_types(), strict=True))


def _check_holds(names: Sequence[str], present: set[str], index: int) -> None:
    if missing := [name for name in names if name not in present]:
        raise ValueError(
            f"The states need {list_names(missing)}, which in recording {index} is missing, bad or "
            "flat. Interpolate it, or fit the states without it."
        )
