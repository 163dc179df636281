"""What a fit remembers of the object that it was fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias

import mne
import numpy as np

from .._core._types import State
from ._info import info_from_state, info_to_state

Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked


@dataclass(frozen=True, eq=False)
class Source:
    """The input's channels, time axis and labels, without its data.

    ``info`` holds the fitted channels at the input's rate. ``tmin`` and ``tmax`` are the times of
    the first and last samples asked for, and ``notes`` says what was done to the data.
    """

    kind: str
    info: mne.Info
    first_time: float
    n_times: int
    tmin: float
    tmax: float
    first_samp: int = 0
    nave: int = 1
    events: np.ndarray | None = None
    event_id: dict[str, int] | None = None
    comment: str | None = None
    notes: list[str] = field(default_factory=list)
    input_names: list[str] = field(default_factory=list)  # of all its channels; not in format 1
    lines: list[float] = field(default_factory=list)  # its sinusoids, in Hz; not in format 1

    def of_channels(self, picks: Sequence[int] | np.ndarray) -> "Source":
        """Narrow to some of the channels, in the order given."""
        if len(set(picks)) < len(picks):
            raise ValueError("picks names a channel twice, which MNE's objects cannot hold.")
        return replace(self, info=mne.pick_info(self.info, picks, verbose="error"))

    def to_state(self) -> State:
        """Turn into plain values for a file."""
        state = {item.name: getattr(self, item.name) for item in fields(self)}
        state["info"] = info_to_state(self.info)
        if self.event_id is not None:  # names hold slashes, so they cannot be keys in a file
            state["event_id"] = dict(names=list(self.event_id), codes=list(self.event_id.values()))
        return state

    @classmethod
    def from_state(cls, state: State) -> "Source":
        """Undo :meth:`to_state`."""
        values: dict[str, Any] = {
            name: list(state.get(name, [])) for name in ("input_names", "lines")
        }
        values |= {item.name: state[item.name] for item in fields(cls) if item.name not in values}
        values["info"] = info_from_state(state["info"])
        values["notes"] = list(state["notes"])
        if (labels := state["event_id"]) is not None:
            values["event_id"] = dict(zip(labels["names"], map(int, labels["codes"]), strict=True))
        return cls(**values)
