"""What an EDF or BDF file says of each signal and record, which MNE's reader does not keep."""

import re
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from ._spans import is_join

EDF_ENDINGS = (".edf", ".bdf", ".rec")
_BLOCK = 256  # bytes of header: one block for the file, and one for each signal
# The bytes of each field of a signal's header, in the file's order.
_FIELDS = dict(label=16, sensor=80, unit=8, ranges=32, filters=80, samples=8)
_JITTER = 0.002  # seconds: what rounding the starts of two records to milliseconds can add up to


@dataclass(frozen=True)
class Signal:
    """A channel's unit, and its rate and filters in Hz."""

    unit: str
    rate: float
    highpass: float
    lowpass: float


@dataclass(frozen=True)
class Edf:
    """A file's signals by label and, if it may pause, the annotation text of each record."""

    signals: dict[str, Signal]
    record_duration: float
    records: list[bytes]
    starts: np.ndarray  # the records' clock times, in seconds

    def signal(self, name: str) -> Signal | None:
        """Find a channel by MNE's name for it, which numbers a label that is repeated."""
        return self.signals.get(name) or self.signals.get(name.rpartition("-")[0])

    def pauses(self) -> np.ndarray:
        """Give the times of the pauses in MNE's Raw, which holds the records end to end."""
        lost = np.abs(np.diff(self.starts) - self.record_duration)
        return (np.flatnonzero(lost > _JITTER) + 1) * self.record_duration


def read_edf(path: Path | None) -> Edf | None:
    """Read the header of a file, if it is an EDF or BDF file."""
    if path is None or path.suffix.lower() not in EDF_ENDINGS or not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        if not _text(head[252:]).isdigit():
            raise ValueError("its header is not that of an EDF or BDF file")
        count = int(_text(head[252:]))
        fields = {
            key: [_text(file.read(size)) for _ in range(count)] for key, size in _FIELDS.items()
        }
        duration = float(_text(head[244:252])) or 1.0
        samples = np.array(fields["samples"], int)
        is_text = np.isin(fields["label"], ["EDF Annotations", "BDF Annotations"])
        records = []
        if head[192:197] in (b"EDF+D", b"BDF+D"):
            edges = np.cumsum([0, *samples]) * (3 if path.suffix.lower() == ".bdf" else 2)
            data = np.memmap(path, np.uint8, "r")[_BLOCK * (count + 1) :]
            data = data[: len(data) - len(data) % edges[-1]].reshape(-1, edges[-1])
            records = list(map(bytes, data[:, np.repeat(is_text, np.diff(edges))]))
    signals = {
        fields["label"][k]: Signal(
            unit=fields["unit"][k],
            rate=samples[k] / duration,
            highpass=_cutoff(fields["filters"][k], "HP"),
            lowpass=_cutoff(fields["filters"][k], "LP") or np.inf,
        )
        for k in np.flatnonzero(~is_text)
    }
    stamps = [re.match(rb"[+-]\d+\.?\d*", record) for record in records]
    if not all(stamps):
        raise ValueError("a record of this EDF+D file has no time, so its pauses are unknown")
    return Edf(signals, duration, records, np.array([float(s[0]) for s in stamps if s]))


def edf_of(inst: object) -> Edf | None:
    """Read the header of the EDF or BDF file that a Raw came from, if it still can be read."""
    if not isinstance(inst, mne.io.BaseRaw) or len(set(inst.filenames)) != 1:
        return None
    try:
        return read_edf(inst.filenames[0])
    except (OSError, ValueError):
        return None


def with_own_filters(info: mne.Info, edf: Edf, names: list[str]) -> tuple[mne.Info, list[str]]:
    """Give ``info`` with the filters of the channels ``names``, and a note if those differ.

    MNE keeps the narrowest filters of all channels. A cutoff that is no channel's was set later.
    """
    own = [signal for name in names if (signal := edf.signal(name))]
    if not own:
        return info, []
    highpass = max(signal.highpass for signal in own)
    fastest = min(max(signal.rate for signal in own), info["sfreq"])
    lowpass = min(*(signal.lowpass for signal in own), fastest / 2)
    if all(info["highpass"] != signal.highpass for signal in edf.signals.values()):
        highpass = max(highpass, info["highpass"])
    if all(info["lowpass"] != signal.lowpass for signal in edf.signals.values()):
        lowpass = min(lowpass, info["lowpass"])
    if np.allclose(
        [highpass, lowpass], [info["highpass"], min(info["lowpass"], info["sfreq"] / 2)]
    ):
        return info, []
    note = (
        f"Took the fitted channels to pass {highpass:g} to {lowpass:g} Hz, by the file's header, "
        f"and not {info['highpass']:g} to {info['lowpass']:g} Hz, which MNE gives for all "
        "channels. If the data were filtered since, give fmin and fmax."
    )
    return mne.Info({**info, "highpass": float(highpass), "lowpass": float(lowpass)}), [note]


def unmarked_pauses(raw: mne.io.BaseRaw, edf: Edf) -> list[float]:
    """Give the times of the pauses within a Raw that are not annotated as joins."""
    joins = np.array([item["onset"] for item in raw.annotations if is_join(item["description"])])
    return [
        float(pause - raw.first_time)
        for pause in edf.pauses()
        if 0 < pause - raw.first_time < raw.duration
        and not np.any(np.abs(joins - pause) < 1 / raw.info["sfreq"])
    ]


def _text(field: bytes) -> str:
    return field.decode("latin-1").partition("\0")[0].strip()


def _cutoff(filters: str, kind: str) -> float:
    """Read the frequency in 'HP:0.3Hz'; it is 0 if there is none."""
    found = re.search(rf"{kind}:\s*(\d*[.,]?\d+)(?:Hz|(?![\w.]))", filters)
    return float(found[1].replace(",", ".")) if found else 0.0
