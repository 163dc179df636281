"""Get from a fit the numbers that its figures show."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import check_number
from ..posterior._batches import Request, batches
from ..posterior._checks import check_picks
from ..posterior._grids import window_grid
from ..posterior._measures import coherency_matrix
from ._figure import to_decibels
from ._timeline import time_window

if TYPE_CHECKING:
    from ..posterior._spectral import SpectralPosterior

Band = tuple[float, float]

N_EXAMPLE_CHANNELS, N_EXAMPLE_SEGMENTS = 3, 4
_SURVEYED_SEGMENTS = 40
_TIMES_PER_WINDOW = 16
_OVERVIEW_FREQS = 10
_SMALL_MATRIX = 6  # channels; power alone is always computed for all of them


@dataclass(frozen=True)
class Moment:
    """One time, or a window as weighted times that were all fitted."""

    times: np.ndarray
    weights: np.ndarray
    window: tuple[float, float]
    label: str


def channel_types(fit: SpectralPosterior) -> list[str]:
    """Give the types that decide the units. An array's channels have none."""
    if fit._source.kind == "array":
        return ["misc"] * len(fit.ch_names)
    return fit.info.get_channel_types()


def band_label(band: Band) -> str:
    """Write a band as it stands in titles."""
    return f"{band[0]:.4g}–{band[1]:.4g} Hz"


def plot_window(fit: SpectralPosterior, tmin: Any, tmax: Any) -> tuple[float, float]:
    """Check the user's window of time, and narrow it to the fit."""
    start = None if tmin is None else check_number(tmin, "tmin")
    stop = None if tmax is None else check_number(tmax, "tmax")
    return time_window(fit._segmentation.spans, start, stop)


def choose_moments(fit: SpectralPosterior, times: Any) -> list[Moment]:
    """Read a time or a list of times and windows. None gives the longest segments, in order."""
    if times is None:
        segments = fit._segmentation.segments()
        longest = np.argsort(segments[:, 0] - segments[:, 1], kind="stable")[:N_EXAMPLE_SEGMENTS]
        times = segments[np.sort(longest)]
    elif not isinstance(times, list | tuple) and not np.ndim(times):
        times = [times]
    if not len(times):
        raise ValueError("times must hold at least one time or (tmin, tmax) window.")
    lengths = [np.ptp(plot_window(fit, *time)) for time in times if np.shape(time) == (2,)]
    return [make_moment(fit, time, min(lengths, default=None)) for time in times]


def make_moment(fit: SpectralPosterior, time: Any, scale: float | None = None) -> Moment:
    """Read one time or one window, whose label is rounded to about a hundredth of ``scale``."""
    if np.shape(time) == (2,):
        start, stop = plot_window(fit, *time)
        pieces = np.clip(fit._segmentation.segments(), start, stop)
        pieces = pieces[pieces[:, 1] - pieces[:, 0] > 1e-6 * (stop - start)]
        digits = max(0, 2 - int(np.floor(np.log10(scale or stop - start))))
        label = f"{round(start, digits) + 0:.8g} to {round(stop, digits) + 0:.8g} s"
        return Moment(*window_grid(pieces, _TIMES_PER_WINDOW, fit._steps), (start, stop), label)
    time = check_number(time, "A time that is not a (tmin, tmax) window")
    if not fit.get_fitted_mask([time])[0]:
        spans = fit._segmentation.spans
        raise ValueError(
            f"{time:g} s was not fitted. The fit runs from {spans[0, 0]:g} to {spans[-1, 1]:g} s, "
            "less any bad spans; get_segments lists its parts."
        )
    return Moment(np.array([time]), np.ones(1), (time, time), f"{time:.8g} s")


def average(
    fit: SpectralPosterior, moment: Moment, freqs: np.ndarray, **request: Any
) -> np.ndarray:
    """Average power or matrices over a moment, to give (draw, freq or band, channel[, channel])."""
    asked = Request(freqs, moment.times, whole=True, **request)
    parts = (
        np.einsum("t,dt...->d...", moment.weights[place], values)
        for _, place, values in batches(fit._draws, fit._segmentation, asked)
    )
    return sum(parts, start=np.zeros(()))


def power_request(picks: list[int]) -> tuple[dict[str, Any], Callable[[np.ndarray], np.ndarray]]:
    """Give the cheapest request for some channels' power, and what takes it from the values."""
    if len(picks) > _SMALL_MATRIX:
        return {"power": True}, lambda power: power[..., picks]
    return {"channels": np.array(picks)}, lambda values: np.einsum("...aa->...a", values).real


def band_power(
    fit: SpectralPosterior, bands: Sequence[Band], moments: Sequence[Moment]
) -> np.ndarray:
    """Give the mean power of shape (band, moment, channel)."""
    freqs, weights = fit._band_grid(list(bands))
    powers = [average(fit, moment, freqs, power=True, weights=weights)[0] for moment in moments]
    return np.stack(powers, axis=1)


def band_coherency(fit: SpectralPosterior, band: Band, moment: Moment) -> np.ndarray:
    """Give the coherency (channel, channel) of the mean matrix over a band and a moment."""
    freqs, weights = fit._band_grid([band])
    return coherency_matrix(average(fit, moment, freqs, weights=weights)[0, 0])


def level_changes(fit: SpectralPosterior, times: np.ndarray) -> np.ndarray:
    """Give (channel, freq, time) in dB from each channel's median spectrum, on a coarse grid."""
    steps = (np.arange(_OVERVIEW_FREQS) + 0.5) / _OVERVIEW_FREQS
    freqs = fit.fmin + (fit.fmax - fit.fmin) * steps**1.5
    levels, _ = to_decibels(fit._power(freqs, times, None), "misc", density=True)
    median = np.ma.median(np.ma.masked_invalid(levels), axis=-1, keepdims=True)
    return levels - median.filled(np.nan)


def survey(fit: SpectralPosterior) -> tuple[np.ndarray, np.ndarray]:
    """Give the longest segments, longest first, and how each departs from the very longest.

    The departures (channel, freq, segment, early | late) are in dB, times the root of the duration,
    so that a sum of their squares weighs a long change above a brief one.
    """
    segments = fit._segmentation.segments()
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


def choose_channels(fit: SpectralPosterior, picks: Any) -> list[int]:
    """Read ``picks``. None gives a few channels whose spectra change most."""
    if picks is not None or len(fit.ch_names) <= N_EXAMPLE_CHANNELS:
        return check_picks(picks, fit.ch_names).tolist()
    return rank_channels(survey(fit)[1])[:N_EXAMPLE_CHANNELS]


def need_pairs(fit: SpectralPosterior) -> None:
    """Refuse to plot the coherence of one channel."""
    if len(fit.ch_names) < 2:
        raise ValueError("Coherence needs at least two channels, and this fit has one.")
