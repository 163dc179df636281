"""Annotate the joins and bad spans that MNE's readers leave unmarked."""

import re

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from ..recording._edf import Edf
from ..recording._spans import is_join

_TIMED_TEXTS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


def is_mark(description: str) -> bool:
    """Tell whether an annotation is a join or a bad span."""
    return is_join(description) or description.lower().startswith("bad")


def is_plain_mark(text: str) -> bool:
    """Tell a join or a bad span from a word such as 'badge', where any text may stand."""
    return is_join(text) or text.lower().startswith("bad_")


def mark_comments(raw: mne.io.BaseRaw) -> None:
    """Restore the joins and bad spans that an export to BrainVision has made comments."""
    for item in list(raw.annotations):
        kind, _, text = item["description"].partition("/")
        if kind == "Comment" and is_plain_mark(text):
            raw.annotations.append(
                item["onset"], item["duration"], text, [item.get("ch_names", ())]
            )


def mark_pauses(raw: mne.io.BaseRaw, edf: Edf) -> None:
    """Make each pause of an EDF+D file a join, and move the annotations to their samples."""
    pauses = edf.pauses()
    if not len(pauses):
        return
    raw.set_annotations(None)
    items = [
        (float(onset) - edf.starts[0], float(duration or 0), _decode(text))
        for record in edf.records
        for onset, duration, texts in _TIMED_TEXTS.findall(record)
        for text in texts.split(b"\x14")
        if text
    ]
    for onset, duration, text in close_pauses(edf, items):
        label, _, channel = text.partition("@@")  # as MNE exports an annotation of one channel
        if channel in raw.ch_names:
            raw.annotations.append(onset, duration, label, [[channel]])
        else:
            raw.annotations.append(onset, duration, text)
    raw.annotations.append(pauses, np.zeros(len(pauses)), ["BAD boundary"] * len(pauses))
    logger.info(f"Joined the data at {len(pauses)} pause(s); times count recorded seconds only.")


def close_pauses(edf: Edf, items: list[tuple[float, float, str]]) -> list[tuple[float, float, str]]:
    """Move annotations from the clock to recorded time, and drop those within a pause."""
    clock = edf.starts - edf.starts[0]
    if np.any(np.diff(clock) <= 0):
        raise ValueError("the records of this EDF+D file are not in the order of time")

    def recorded(times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        record = np.maximum(np.searchsorted(clock, times, side="right") - 1, 0)
        into = times - clock[record]
        length = edf.record_duration
        return record * length + np.minimum(into, length), into <= length

    moved = []
    for onset, duration, text in items:
        (start, stop), (is_inside, _) = recorded([onset, onset + duration])
        if is_inside or stop > start:
            moved.append((start, stop - start, text))
    return moved


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
