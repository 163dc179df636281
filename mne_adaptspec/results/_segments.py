"""A fit's segments as a table, as annotations and as epochs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._core._arguments import check_fraction, check_number

if TYPE_CHECKING:
    import pandas as pd

    from ..partition._segmentation import Segmentation
    from ..recording._source import Source


def segment_table(segmentation: "Segmentation", level: float = 0.95) -> "pd.DataFrame":
    """List the best partition. A segment that starts at the edge of the data has no interval."""
    import pandas as pd

    level = check_fraction(level, "level", 0.95)
    onsets, ends = segmentation.segments().T
    changes = np.isin(onsets, segmentation.change_points)
    interval = np.column_stack([onsets, onsets])
    interval[changes] = segmentation.intervals(level)
    probability = np.full(len(onsets), np.nan)
    probability[changes] = segmentation.support()
    return pd.DataFrame(
        {
            "onset": onsets,
            "duration": ends - onsets,
            "onset_low": interval[:, 0],
            "onset_high": interval[:, 1],
            "starts_at": np.where(changes, "change", "edge"),
            "change_probability": probability,
            "description": segment_names(len(onsets)),
        }
    )


def segment_names(n_segments: int) -> list[str]:
    """Name segments alike in tables, annotations and events."""
    return [f"segment_{number}" for number in range(1, n_segments + 1)]


def annotate(
    raw: mne.io.BaseRaw,
    source: "Source",
    segmentation: "Segmentation",
    ch_names: Sequence[str] = (),
) -> mne.io.BaseRaw:
    """Append the segments to ``raw.annotations``, for the given channels or else for all."""
    spans = segmentation.segments()
    return annotate_spans(raw, source, spans, segment_names(len(spans)), ch_names)


def annotate_spans(
    raw: mne.io.BaseRaw,
    source: "Source",
    spans: np.ndarray,
    descriptions: Sequence[str],
    ch_names: Sequence[str] = (),
) -> mne.io.BaseRaw:
    """Append spans (span, 2) of the fit's time axis, unless ``raw`` has them already."""
    onsets, ends = _segments_in(raw, source, spans).T
    old = raw.annotations
    present = set(zip(old.onset, old.duration, old.description, old.ch_names, strict=True))
    rows = zip(onsets + raw.first_time, ends - onsets, descriptions, strict=True)
    new = [row for row in rows if row[1] > 0 and (*row, tuple(ch_names)) not in present]
    if new:
        # Only append is right on a cropped Raw, both with and without a date.
        starts, durations, names = map(list, zip(*new, strict=True))
        raw.annotations.append(starts, durations, names, ch_names=[tuple(ch_names)] * len(new))
    return raw


def make_epochs(
    raw: mne.io.BaseRaw,
    source: "Source",
    segmentation: "Segmentation",
    duration: float | None,
    **kwargs: Any,
) -> mne.Epochs:
    """Tile each segment with epochs of one length, so that none holds a change or a gap."""
    sfreq = _check_raw(raw).info["sfreq"]
    spans = _segments_in(raw, source, segmentation.segments())
    starts, stops = np.ceil(spans * sfreq - 1e-6).astype(int).T
    lengths = stops - starts
    if duration is None:
        n_samples = int(lengths[lengths > 0].min())
    else:
        n_samples = round(check_number(duration, "duration") * sfreq)
    if not 1 <= n_samples <= lengths.max():
        raise ValueError(
            f"duration must lie between one sample and the longest segment, "
            f"{lengths.max() / sfreq:g} s, got {duration}."
        )
    counts = lengths // n_samples
    if short := np.count_nonzero((counts == 0) & (lengths > 0)):
        mne.utils.warn(f"{short} segment(s) shorter than duration={duration} s gave no epoch.")
    owners = np.repeat(np.arange(len(counts)), counts)
    samples = starts[owners] + n_samples * np.concatenate([np.arange(n) for n in counts])
    table = segment_table(segmentation)
    metadata = table.loc[owners, ["description", "onset", "duration"]].add_prefix("segment_")
    return mne.Epochs(
        raw,
        np.column_stack([samples + raw.first_samp, np.zeros_like(owners), owners + 1]),
        {table["description"][index]: int(index) + 1 for index in np.flatnonzero(counts)},
        tmin=0,
        tmax=(n_samples - 1) / sfreq,
        **{"baseline": None, "metadata": metadata.reset_index(drop=True), **kwargs},
    )


def _check_raw(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be an mne.io.Raw, got {type(raw).__name__}.")
    return raw


def _segments_in(raw: mne.io.BaseRaw, source: "Source", spans: np.ndarray) -> np.ndarray:
    """Put the segments on ``raw.times``, which may be cropped or resampled since the fit."""
    _check_raw(raw)
    if source.kind in ("epochs", "evoked"):
        raise ValueError(
            f"This is a fit of {source.kind.capitalize()}, so its segments lie on the epoch's time "
            "axis and have no place in a Raw. Use get_segments, or fit the Raw."
        )
    dates = source.info["meas_date"], raw.info["meas_date"]
    if None not in dates and abs((dates[0] - dates[1]).total_seconds()) > 1e-3:
        raise ValueError(
            f"raw is not the recording that was fitted: its meas_date is {dates[1]}, and the "
            f"fit's is {dates[0]}."
        )
    segments = spans - source.first_time  # an array's need not be 0
    if source.kind == "raw":
        segments = segments + (source.first_samp / source.info["sfreq"] - raw.first_time)
    segments = np.clip(segments, 0, raw.n_times / raw.info["sfreq"])
    if not np.diff(segments).any():
        raise ValueError("raw holds none of the fitted times. Pass the recording that was fitted.")
    return segments
