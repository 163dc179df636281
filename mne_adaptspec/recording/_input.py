"""One way to read Raw, Epochs, Evoked and arrays: picks, projectors and the evoked response."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import TypedDict

import mne
import numpy as np
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from .._core._arguments import check_number
from .._core._types import Picks
from ._edf import edf_of, unmarked_pauses, with_own_filters
from ._source import Instance
from ._spans import Span

PIECE = 2**21  # values handled at a time: 16 MiB


class _Labels(TypedDict, total=False):
    """The fields of a `Source` that only some kinds of input have."""

    first_samp: int
    nave: int
    comment: str | None
    events: np.ndarray
    event_id: dict[str, int]


class Input:
    """The picked channels of the caller's data, which it never changes."""

    def __init__(self, inst: Instance, picks: Picks, *, kind: str | None = None) -> None:
        self.kind = kind or _kind(inst)
        self.notes: list[str] = []
        self.sfreq = float(inst.info["sfreq"])
        self.raw = inst if self.kind == "raw" else None
        self.n_times = int(inst.n_times) if self.kind == "raw" else len(inst.times)
        self.first_time = 0.0 if self.kind == "raw" else float(inst.times[0])
        self.n_epochs = 1
        self.labels: _Labels = {}
        self.joins: list[Span] = []  # empty spans, at the pauses that no annotation marks
        self._evoked: np.ndarray | None = None

        info, self._rows, self._projector = _resolve_channels(inst.info, picks)
        self.info = info
        self.input_names = list(inst.ch_names)
        self.names_read = [inst.ch_names[row] for row in self._rows]
        if self._projector is not None:
            self.note("Applied the projectors that were not yet active.")
        edf = edf_of(inst)
        self.has_header = edf is not None  # which gives each channel's own filters
        if edf:
            self.info, notes = with_own_filters(info, edf, info["ch_names"])
            if pauses := unmarked_pauses(inst, edf):
                self.joins = [(sample := round(time * self.sfreq), sample) for time in pauses]
                notes.append(
                    f"The EDF+D file pauses at {', '.join(f'{time:g}' for time in pauses)} s, and "
                    "was fitted as joined there. MNE closes the pauses, and leaves later "
                    "annotations late by their length: move those, or use the command."
                )
            for note in notes:
                self.note(note, is_warning=True)

        if self.kind == "raw":
            self.labels = dict(first_samp=int(inst.first_samp))
        elif self.kind == "evoked":
            self._data = inst.data[np.newaxis]
            self.labels = dict(nave=int(inst.nave), comment=inst.comment)
        else:
            self._load_epochs(inst)
        self._kept = np.arange(self.n_epochs)

    @classmethod
    def from_array(
        cls,
        data: ArrayLike,
        sfreq: float,
        picks: Picks,
        ch_names: str | Sequence[str] | None = None,
        first_time: float = 0.0,
    ) -> "Input":
        """Wrap an array of shape ``([n_epochs,] n_channels, n_times)``."""
        if isinstance(data, Instance):
            raise TypeError(
                f"data must be an array, got {type(data).__name__}. Pass MNE objects to the "
                "function of the same name without '_array'."
            )
        if check_number(sfreq, "sfreq") <= 0:
            raise ValueError(f"sfreq must be positive, got {sfreq}.")
        if np.ma.is_masked(data):
            raise ValueError("data has masked values. Use a Raw, and annotate them as bad.")
        array = np.asarray(data)
        if array.dtype.kind not in "fiu":
            raise TypeError(f"data must be an array of real numbers, got dtype {array.dtype}.")
        if array.ndim not in (2, 3) or array.size == 0:
            raise ValueError(
                "data must have shape (n_channels, n_times) or (n_epochs, n_channels, n_times), "
                f"none of them 0, got {array.shape}. For one series, pass data[np.newaxis]."
            )
        if array.shape[-2] > max(array.shape[-1], 512):
            raise ValueError(
                f"data has {array.shape[-2]} channels of {array.shape[-1]} samples. Time must be "
                "the last axis: transpose it."
            )
        names = array.shape[-2] if ch_names is None else check_names(ch_names, array.shape[-2])
        info = mne.create_info(names, float(sfreq), "eeg")
        array = array.reshape(-1, *array.shape[-2:]).astype(np.float64, copy=False)
        start = check_number(first_time, "first_time")
        return cls(mne.EpochsArray(array, info, tmin=start, verbose="error"), picks, kind="array")

    def _load_epochs(self, epochs: mne.BaseEpochs) -> None:
        if not epochs.preload:  # loading drops rejected epochs, so it is done on a copy
            epochs = epochs.copy().load_data()
        if len(epochs) == 0:
            raise ValueError("There are no epochs left to fit: see epochs.drop_log for why.")
        self._data = epochs.get_data(copy=False)
        self.n_epochs = len(self._data)
        self.labels = dict(nave=self.n_epochs)
        if self.kind == "epochs":
            event_id = {str(name): int(code) for name, code in epochs.event_id.items()}
            self.labels |= {"events": epochs.events.copy(), "event_id": event_id}

    def note(self, text: str, *, is_warning: bool = False) -> None:
        """Tell the user what was done or found, and keep it for the report."""
        self.notes.append(text)
        (warn if is_warning else logger.info)(text)

    def evoked(self) -> np.ndarray:
        """Give the mean over epochs, to be subtracted."""
        if self.n_epochs < 2:
            raise ValueError(
                "subtract_evoked=True needs at least two epochs: one recording minus its own "
                "average is zero. Pass Epochs, or subtract_evoked=False."
            )
        total = sum(self.read(0, self.n_times, batch).sum(0) for batch in self.batches())
        return np.asarray(total) / self.n_epochs

    def subtract_evoked(self, evoked: np.ndarray) -> None:
        """Have :meth:`read` give each epoch's departure from ``evoked``."""
        self._evoked = evoked
        self.note("Subtracted the evoked response from every epoch.")

    def read(self, start: int, stop: int, epochs: slice = slice(None)) -> np.ndarray:
        """Give a new array of shape (epoch, channel, time)."""
        if self.raw is not None:
            data = self.raw.get_data(self._rows, start, stop, verbose="error")[np.newaxis]
        else:
            data = self._data[..., start:stop][self._kept[epochs, np.newaxis], self._rows]
        if np.iscomplexobj(data):
            raise TypeError("The data are complex. Fit the real signal, before apply_hilbert.")
        data = data.astype(np.float64, copy=False)
        if self._projector is not None:
            data = self._projector @ data
        if self._evoked is not None:
            data -= self._evoked[:, start:stop]
        return data

    def some(self, indices: ArrayLike) -> "Input":
        """Give some epochs' samples, to be read. The notes are those of them all."""
        part = copy(self)
        part.keep(indices)
        return part

    def keep(self, indices: ArrayLike) -> None:
        """Forget the other epochs."""
        self._kept = self._kept[np.asarray(indices)]
        self.n_epochs = len(self._kept)
        self.labels = self.labels | {"nave": self.n_epochs}
        if "events" in self.labels:
            self.labels["events"] = self.labels["events"][np.asarray(indices)]

    def batches(self) -> list[slice]:
        """Split the epochs into groups of bounded size."""
        size = max(PIECE // (len(self._rows) * self.n_times), 1)
        return [slice(first, first + size) for first in range(0, self.n_epochs, size)]

    def time(self, sample: int) -> float:
        """Give a sample's time on ``inst.times``."""
        return self.first_time + sample / self.sfreq


def pieces(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Split a range into nearly equal parts, none longer than ``size``."""
    count = -(-(stop - start) // max(size, 1))
    for index in range(count):
        yield start + (stop - start) * index // count, start + (stop - start) * (index + 1) // count


def check_names(
    ch_names: str | Sequence[str], n_channels: int, argument: str = "ch_names"
) -> list[str]:
    """Check the names of some channels. MNE's labels stand for their own."""
    names = [getattr(each, "name", each) for each in np.array(ch_names, object, ndmin=1).tolist()]
    if not all(isinstance(name, str) and name for name in names):
        raise TypeError(f"{argument} must be a list of names, got {ch_names!r}.")
    if not len(set(names)) == len(names) == n_channels:
        raise ValueError(
            f"{argument} must name each of the {n_channels} channel(s) once, got {len(names)} "
            f"name(s), of which {len(set(names))} differ."
        )
    return list(map(str, names))


def _kind(inst: object) -> str:
    for kind, base in dict(raw=mne.io.BaseRaw, epochs=mne.BaseEpochs, evoked=mne.Evoked).items():
        if isinstance(inst, base):
            return kind
    hint = "Read a file with MNE first, and pass one object at a time."
    first = inst[0] if isinstance(inst, list) and inst else inst
    if isinstance(first, np.ndarray):
        hint = "For an array, or label time courses, use the function whose name ends in '_array'."
    elif type(first).__name__.endswith("SourceEstimate"):
        hint = "Of the functions that fit, only fit_adaptspec takes source estimates."
    raise TypeError(f"inst must be a Raw, Epochs or Evoked, got {type(inst).__name__}. {hint}")


def _resolve_channels(
    info: mne.Info, picks: Picks
) -> tuple[mne.Info, np.ndarray, np.ndarray | None]:
    """Give the picked channels' info, the rows to read, and the matrix from those to these."""
    if info["comps"] is None:  # as of a CTF run without compensation, which MNE then cannot pick
        info = mne.Info({**info, "comps": []})
    # Projecting the identity gives the projector. It comes before picking, or an average
    # reference would become the average of the picked channels.
    probe = mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")
    if not all(projector["active"] for projector in info["projs"]):
        probe.apply_proj(verbose="error")
    if picks is None:
        picks = _default_picks(info)
    try:
        probe.pick(picks, exclude="bads", verbose="error")
    except (ValueError, IndexError, RuntimeError) as error:
        kinds = ", ".join(sorted(set(info.get_channel_types())))
        raise ValueError(
            f"picks={picks!r} does not select good channels ({str(error).splitlines()[0]}). The "
            f"data have the types {kinds}, and names such as {', '.join(info['ch_names'][:4])}."
        ) from None
    rows = np.array([info["ch_names"].index(name) for name in probe.ch_names])
    picked = probe.info
    picked["bads"] = []  # a bad channel that was asked for by name is wanted in the results
    if np.array_equal(probe.data, np.eye(info["nchan"])[rows]):
        return picked, rows, None
    rows = np.flatnonzero(probe.data.any(axis=0))
    return picked, rows, probe.data[:, rows]


def _default_picks(info: mne.Info) -> list[str]:
    """Take the good data channels, or the misc channels where there is no data channel."""
    kinds = info.get_channel_types()
    try:
        wanted = set(info.get_channel_types(only_data_chs=True)) - {"ref_meg"}
    except ValueError:
        wanted = set()
    names = [
        name
        for name, kind in zip(info["ch_names"], kinds, strict=True)
        if kind in (wanted or {"misc"}) and name not in info["bads"]
    ]
    if not names:
        raise ValueError(
            f"There is no good data channel (types: {', '.join(sorted(set(kinds)))}; "
            f"{len(info['bads'])} marked bad). Name the channels to fit with picks."
        )
    return names
