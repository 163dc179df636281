"""Read the sidecars of a BIDS recording, however sparse, and add them to what its file says."""

import csv
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.utils import warn

from .._core._text import list_names
from ..recording._edf import edf_of
from ..recording._source import Instance
from ..recording._spans import is_join
from ._marks import close_pauses, is_mark, is_plain_mark
from ._text import read_lines

Row = dict[str, str]  # the cells that are not blank or n/a, by column

_TYPES = dict(veog="eog", heog="eog", trig="stim") | {
    kind: kind for kind in "eeg seeg ecog dbs eog ecg emg resp".split()
}


def read_channels(path: Path | None, inst: Instance) -> dict[str, Row]:
    """Give the row of each channel, after checking that the table is one of this recording."""
    if path is None:
        return {}
    table: dict[str, Row] = {}
    for row in _read_table(path, "name", ["type", "status"]):
        name = row.get("name", "n/a")
        if row.get("status", "good").lower() not in ("good", "bad"):
            raise ValueError(f"{path.name}: the status of '{name}' must be good, bad or n/a.")
        if name in table:
            raise ValueError(f"{path.name} has two rows for '{name}'. Keep one.")
        table[name] = row
    # mne-bids passes over a table that it cannot match, which would let bad channels in.
    if unknown := [name for name in table if name not in inst.ch_names]:
        raise ValueError(
            f"{path.name} lists '{unknown[0]}', which is not a channel of the recording. "
            "Correct the table."
        )
    kinds = zip(inst.ch_names, inst.get_channel_types(), strict=True)
    if unlisted := [name for name, kind in kinds if name not in table and kind != "stim"]:
        warn(f"{path.name} has no row for {list_names(unlisted)}; the file's own word is taken.")
    return table


def read_description(path: Path | None) -> dict[str, Any]:
    """Give the fields of a recording's JSON sidecar."""
    if path is None:
        return {}
    try:
        return dict(json.loads("\n".join(read_lines(path)) or "{}"))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path.name} is not a JSON object ({error}). Correct it.") from None


def set_types(inst: Instance, channels: dict[str, Row]) -> None:
    """Type the channels as the table does. MEG and NIRS files know their own types better."""
    kinds = {
        name: _TYPES.get(kind, "misc")
        for name, row in channels.items()
        if (kind := row.get("type", "").lower()) and not kind.startswith(("meg", "nirs", "hlu"))
    }
    inst.set_channel_types(kinds, on_unit_change="ignore", verbose="error")


def find_bads(info: mne.Info, channels: dict[str, Row]) -> list[str]:
    """Give the channels that the table calls bad, or the file where the table says nothing."""
    status = {name: row["status"].lower() for name, row in channels.items() if "status" in row}
    if cleared := [name for name in info["bads"] if status.get(name) == "good"]:
        warn(f"The file marks {list_names(cleared)} as bad, but channels.tsv as good, which holds.")
    status = dict.fromkeys(info["bads"], "bad") | status
    return [name for name in info["ch_names"] if status.get(name) == "bad"]


def set_events(raw: mne.io.BaseRaw, own: mne.io.BaseRaw, path: Path | None) -> None:
    """Give ``raw`` the events of the table, and the joins and bad spans of its file, ``own``."""
    events = [] if path is None else _read_events(path)
    kept = [item for item in own.annotations if not events or is_mark(item["description"])]
    if (edf := edf_of(own)) and len(edf.pauses()):
        events = close_pauses(edf, events)
    # A copy in the table of a span of the file adds nothing, and has lost its channels.
    marks = {
        (round(item["onset"] - own.first_time, 3), item["description"])
        for item in kept
        if item.get("ch_names")
    }
    rows = [(*event, ()) for event in events if (round(event[0], 3), event[2]) not in marks]
    rows += [
        (
            item["onset"] - own.first_time,
            item["duration"],
            item["description"],
            item.get("ch_names", ()),
        )
        for item in kept
    ]
    raw.set_annotations(None)
    if rows:
        onsets, durations, labels, channels = zip(*rows, strict=True)
        raw.annotations.append(np.add(onsets, raw.first_time), durations, labels, channels)


def _read_events(path: Path) -> list[tuple[float, float, str]]:
    """Name events as mne-bids does, but keep those that have a value and no type."""
    rows = _read_table(path, "onset", ["duration", "trial_type", "value"])
    values = defaultdict(set)
    for row in rows:
        row.setdefault("trial_type", row.get("stim_type", ""))
        values[row["trial_type"]].add(row.get("value"))
    events = []
    for row in rows:
        try:
            onset, duration = (
                float(row.get(key, "nan").replace(",", ".")) for key in ("onset", "duration")
            )
        except ValueError as error:
            raise ValueError(f"{path.name}: times must be numbers or n/a ({error}).") from None
        kind, value = row["trial_type"], row.get("value", "")
        labels = [kind or value or "n/a"]
        if kind and len(values[kind]) > 1:
            labels = [f"{kind}/{value or 'na'}"] + [kind] * is_join(kind)
        if kind and is_plain_mark(value):
            labels.append(value)
        if np.isfinite(onset):
            events += [(onset, max(np.nan_to_num(duration), 0), label) for label in labels]
    return events


def _read_table(path: Path, key: str, optional: list[str]) -> list[Row]:
    """Read a table that must have the column ``key``, unless it is empty."""
    lines = csv.reader(read_lines(path), delimiter="\t", quoting=csv.QUOTE_NONE)
    header, *body = [line for line in lines if "".join(line).strip()] or [[key]]
    loose = [column.strip(' "').lower() for column in header]
    required = [key, *(column for column in optional if column in loose)]
    if not set(required) <= set(header):
        raise ValueError(
            f"{path.name} must be tab-separated, under a first line that names the columns "
            f"{', '.join(required)}, spelled just so."
        )
    needed = max(map(header.index, required)) + 1
    for cells in body:
        if len(cells) < needed or "".join(cells[len(header) :]).strip():
            raise ValueError(
                f"{path.name}: the row for '{cells[0]}' needs {len(header)} tab-separated cells."
            )
    return [
        {
            column: cell.strip()
            for column, cell in zip(header, cells, strict=False)
            if cell.strip().lower() not in ("", "n/a")
        }
        for cells in body
    ]
