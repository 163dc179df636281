"""Get from a fit the numbers that its figures show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core._arguments import check_number, is_pair
from .._core._types import Band, Limits, Picks
from ..measures._matrices import coherency_matrix
from ..recording._picks import check_picks
from ..recording._source import Source
from ._figure import plain, to_decibels
from ._fits import Fit, TimeVaryingFit, pairs_of, spectra_of
from ._timeline import time_window

N_EXAMPLE_CHANNELS, N_EXAMPLE_SEGMENTS = 3, 4  # as many as fit in a row of panels, and of maps
_SURVEYED_SEGMENTS = 40  # the longest ones; this bounds the time for a long recording
_OVERVIEW_FREQS = 10  # two to each usual band, which is enough to rank changes


# A time in seconds, or a list of times and of windows (tmin, tmax).
Moments: TypeAlias = float | Sequence[float | Limits] | np.ndarray | None


class Moment(NamedTuple):
    """A window of which some part was fitted. One time is a window of no length."""

    window: Band
    label: str


def channel_types(fit: Fit) -> list[str]:
    """Give the types that decide the units. An array's channels have none."""
    if fit._source.kind == "array":
        return ["misc"] * len(fit.ch_names)
    return fit.info.get_channel_types()


def is_named(source: Source) -> bool:
    """Tell whether the channels have names, and not just the numbers of an array's rows."""
    return source.kind != "array" or not all(map(str.isdigit, source.info["ch_names"]))


def band_label(band: Band) -> str:
    """Write a band as it stands in titles."""
    return f"{band[0]:.4g}–{band[1]:.4g} Hz"


def plot_window(fit: TimeVaryingFit, tmin: float | None, tmax: float | None) -> tuple[float, float]:
    """Check the user's window of time, and narrow it to the fit."""
    start = None if tmin in (None, -np.inf) else check_number(tmin, "tmin")
    stop = None if tmax in (None, np.inf) else check_number(tmax, "tmax")
    return time_window(spectra_of(fit).segmentation.spans, start, stop)


def choose_moments(fit: TimeVaryingFit, times: Moments) -> list[Moment]:
    """Read a time or a list of times and windows. None gives the longest segments, in order."""
    if times is None:
        segments = fit._spectra.segmentation.segments()
        longest = np.argsort(segments[:, 0] - segments[:, 1], kind="stable")[:N_EXAMPLE_SEGMENTS]
        times = segments[np.sort(longest)]
    items = list(times) if np.iterable(times) and not isinstance(times, str) else [times]
    if not items:
        raise ValueError("times must hold at least one time or (tmin, tmax) window.")
    lengths = [np.ptp(plot_window(fit, *time)) for time in items if is_pair(time)]
    return [make_moment(fit, time, min(lengths, default=None)) for time in items]


def make_moment(fit: TimeVaryingFit, time: object, scale: float | None = None) -> Moment:
    """Read one time or one window, whose label is rounded to about a hundredth of ``scale``."""
    if is_pair(time):
        start, stop = plot_window(fit, *time)
        digits = max(0, 2 - int(np.floor(np.log10(scale or stop - start))))
        label = f"{round(start, digits) + 0:.8g} to {round(stop, digits) + 0:.8g} s"
        return Moment((start, stop), label)
    time = check_number(time, "A time that is not a (tmin, tmax) window")
    if not fit.get_fitted_mask([time])[0]:
        spans = fit._spectra.segmentation.spans
        raise ValueError(
            f"{time:g} s was not fitted. The fit runs from {spans[0, 0]:g} to {spans[-1, 1]:g} s, "
            "less any bad spans; get_segments lists its parts."
        )
    return Moment((time, time), f"{time:.8g} s")


def band_power(fit: TimeVaryingFit, bands: Sequence[Band], moments: Sequence[Moment]) -> np.ndarray:
    """Give the mean power of shape (band, moment, channel)."""
    freqs, weights = fit._spectra.band_grid(bands)
    powers = [fit._spectra.window_power(moment.window, freqs, weights) for moment in moments]
    return np.stack(powers, axis=1)


def band_coherency(fit: TimeVaryingFit, band: Band, moment: Moment) -> np.ndarray:
    """Give the coherency (channel, channel) of the mean matrix over a band and a moment."""
    return coherency_matrix(pairs_of(fit).window_matrices(moment.window, band, sample=False)[0])


def level_changes(fit: TimeVaryingFit, times: np.ndarray) -> np.ndarray:
    """Give (channel, freq, time) in dB from each channel's median spectrum, on a coarse grid."""
    steps = (np.arange(_OVERVIEW_FREQS) + 0.5) / _OVERVIEW_FREQS
    freqs = fit.fmin + (fit.fmax - fit.fmin) * steps**1.5
    levels, _ = to_decibels(fit._spectra.power(freqs, times), "misc", density=True)
    median = np.ma.median(np.ma.masked_invalid(levels), axis=-1, keepdims=True)
    return levels - median.filled(np.nan)


def survey(fit: TimeVaryingFit) -> tuple[np.ndarray, np.ndarray]:
    """Give the longest segments, longest first, and how each departs from the very longest.

    The departures (channel, freq, segment, early | late) are in dB, times the root of the duration,
    so that a sum of their squares weighs a long change above a brief one.
    """
    segments = fit._spectra.segmentation.segments()
    segments = segments[np.argsort(-np.diff(segments)[:, 0], kind="stable")[:_SURVEYED_SEGMENTS]]
    durations = np.diff(segments)
    times = segments[:, :1] + durations * [0.25, 0.75]
    levels = np.nan_to_num(level_changes(fit, times.ravel()))
    levels = levels.reshape(*levels.shape[:2], *times.shape)
    return segments, (levels - levels[:, :, :1].mean(axis=-1, keepdims=True)) * np.sqrt(durations)


def rank_channels(departures: np.ndarray) -> list[int]:
    """Order the channels by how much they change in ways that those before them do not."""
    from scipy.linalg import qr

    return qr(departures.reshape(len(departures), -1).T, mode="r", pivoting=True)[1].tolist()


def choose_channels(fit: TimeVaryingFit, picks: Picks) -> np.ndarray:
    """Read ``picks``. None gives a few channels whose spectra change most."""
    if picks is not None or len(fit.ch_names) <= N_EXAMPLE_CHANNELS:
        return check_picks(picks, fit.info)
    return np.array(rank_channels(survey(fit)[1])[:N_EXAMPLE_CHANNELS])


def titled(fit: Fit, subject: str) -> str:
    """Put the name of a fit's one channel before a title."""
    return f"{plain(fit.ch_names[0])}: {subject}" if is_named(fit._source) else subject
