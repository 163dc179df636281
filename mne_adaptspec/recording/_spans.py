"""Turn annotations and gaps into the ranges of samples that can be fitted."""

from collections.abc import Iterable

import mne
import numpy as np

Span = tuple[int, int]


def annotated_spans(raw: mne.io.BaseRaw, names: list[str], *, reject: bool) -> list[Span]:
    """Give the bad spans that touch the channels ``names``, and each join as an empty span."""
    annotations = raw.annotations
    sfreq = raw.info["sfreq"]
    spans = []
    for onset, duration, description, channels in zip(
        annotations.onset - raw.first_time,
        annotations.duration,
        annotations.description,
        annotations.ch_names,
        strict=True,
    ):
        label = description.lower()
        if is_join(description):
            # EEGLAB puts a join on a half sample, with the duration of what it has removed.
            join = int(np.ceil(onset * sfreq - 0.25))
            spans.append((join, join))
        if reject and label.startswith("bad") and (not channels or set(channels) & set(names)):
            end = onset + np.nan_to_num(duration)
            spans.append((round(onset * sfreq), round(end * sfreq)))
    return spans


def is_join(description: str) -> bool:
    """Tell whether an annotation marks where two recordings were joined, or data cut out."""
    label = description.strip().lower()
    return label in ("boundary", "edge", "edge boundary", "bad boundary") or label.startswith(
        "new segment"
    )


def without(window: Span, holes: Iterable[Span]) -> list[Span]:
    """Give what is left of ``window``; an empty hole splits it."""
    start, stop = window
    left = []
    for first, last in sorted(holes):
        if first >= stop:
            break
        if first > start:
            left.append((start, first))
        start = max(start, last)
    return left + [(start, stop)] if start < stop else left


def runs(mask: np.ndarray) -> list[Span]:
    """Give the ranges over which ``mask`` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]
