"""Figures of single-channel fits."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ..posterior._checks import check_band, check_fraction
from ._figure import POWER_CMAP, Limits, color_limits, finish, get_axes, plain, to_decibels
from ._timeline import (
    draw_change_points,
    draw_change_probability,
    draw_interval,
    draw_segment_count,
    draw_time_frequency,
    shade_gaps,
    time_grid,
    time_window,
)

if TYPE_CHECKING:
    from ..posterior._univariate import ChannelPosteriors, UnivariatePosterior

_N_TIMES, _N_FREQS, _N_BINS = 600, 300, 120
_MOST_LABELS = 64


def plot_over_time(
    fit: "UnivariatePosterior",
    band: Limits,
    window: Limits,
    vlim: Limits,
    cmap: Any,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw the log spectrum over time, above the probability of a change."""
    segmentation = fit._segmentation
    shown = time_window(segmentation.spans, *window)
    freqs = np.linspace(*check_band(*band, fit.fmin, fit.fmax), _N_FREQS)
    times = time_grid(shown, _N_TIMES)
    values, unit = _decibels(fit, fit.get_psd(freqs, times))
    limits = color_limits(values, vlim)
    fig, (top, bottom) = get_axes(axes, (2, 1), (8, 4.8), sharex=True, height_ratios=[4, 1])
    mesh = draw_time_frequency(top, values, times, freqs, vlim=limits, cmap=cmap or POWER_CMAP)
    draw_change_points(top, segmentation.change_points, shown, color="white")
    shade_gaps(top, segmentation.spans, shown)
    top.set(title=_title(fit, "Spectrum"), xlabel="")
    fig.colorbar(mesh, ax=top, label=f"Power ({unit})")
    draw_change_probability(bottom, segmentation, shown)
    return finish(fig, fit.info, show)


def plot_psd(
    fit: "UnivariatePosterior",
    time: float,
    band: Limits,
    level: float,
    peaks: bool,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw one time's spectrum with its band, and its peaks with their error bars."""
    low, high = check_band(*band, fit.fmin, fit.fmax)
    level = check_fraction(level, "level", 0.95)
    table = fit.get_peaks(time, fmin=low, fmax=high, level=level)
    freqs = np.union1d(np.linspace(low, high, _N_FREQS), table["frequency"])
    quantiles = None, (1 - level) / 2, (1 + level) / 2
    curves = np.array([fit.get_psd(freqs, [time], quantile=q)[:, 0] for q in quantiles])
    (estimate, lower, upper), unit = _decibels(fit, curves)
    fig, (ax,) = get_axes(axes, (1, 1), (6.4, 4))
    draw_interval(ax, freqs, estimate, lower, upper, level=level)
    if peaks and len(table):
        x = table[["frequency_low", "frequency", "frequency_high"]].to_numpy().T
        y = _decibels(fit, table[["power_low", "power", "power_high"]].to_numpy().T)[0]
        ax.errorbar(
            x[1], y[1], np.diff(y, axis=0), np.diff(x, axis=0), "o", color="C3", ms=4, label="Peak"
        )
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Power ({unit})", xlim=(low, high))
    ax.set_title(_title(fit, f"Spectrum at {time:g} s"))
    ax.legend()
    return finish(fig, fit.info, show)


def plot_peak_track(
    fit: "UnivariatePosterior",
    band: Limits,
    window: Limits,
    level: float,
    min_prominence: float,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw a peak's frequency over time, above the probability that it exists."""
    spans = fit._segmentation.spans
    shown, (low, high) = time_window(spans, *window), check_band(*band, fit.fmin, fit.fmax)
    times = time_grid(shown, _N_TIMES)
    track = fit.track_peak(low, high, times=times, level=level, min_prominence=min_prominence)
    likely = track.where(track["probability"] >= 0.5)
    fig, (top, bottom) = get_axes(axes, (2, 1), (8, 4.2), sharex=True, height_ratios=[4, 1])
    curves = (likely[f"frequency{end}"].to_numpy() for end in ("", "_low", "_high"))
    draw_interval(top, times, *curves, level=level, label="Median")
    bottom.fill_between(times, track["probability"], color="C0", linewidth=0)
    for ax in (top, bottom):
        shade_gaps(ax, spans, shown)
    top.set(ylabel="Peak frequency (Hz)", ylim=(low, high))
    top.set_title(_title(fit, f"Peak between {low:g} and {high:g} Hz"))
    top.legend(ncols=3, loc="upper right")
    bottom.set(xlabel="Time (s)", ylabel="P(peak)", ylim=(0, 1.05), yticks=[0, 0.5, 1])
    return finish(fig, fit.info, show)


def plot_n_segments(fit: "UnivariatePosterior", axes: Any, show: bool) -> Figure:
    """Draw the posterior of the number of segments."""
    fig, (ax,) = get_axes(axes, (1, 1), (4.5, 3))
    draw_segment_count(ax, fit.n_segments_probability)
    ax.set_title(_title(fit, "Segments"))
    return finish(fig, fit.info, show)


def plot_changes(fits: "ChannelPosteriors", window: Limits, axes: Any, show: bool) -> Figure:
    """Draw an image of the probability of a change, with a row for each channel."""
    segmentations = [fit._segmentation for fit in fits.values()]
    shown = time_window(segmentations[0].spans, *window)
    edges = np.linspace(*shown, _N_BINS + 1)
    image = [segmentation.change_probability(edges) for segmentation in segmentations]
    labelled = np.arange(0, len(fits), -(-len(fits) // _MOST_LABELS))
    fig, (ax,) = get_axes(axes, (1, 1), (8, 2.2 + 0.11 * len(labelled)))
    mesh = ax.pcolormesh(edges, np.arange(len(fits) + 1) - 0.5, image, vmin=0, vmax=1, cmap="Reds")
    shade_gaps(ax, segmentations[0].spans, shown)
    names = [plain(fits.ch_names[row]) for row in labelled]
    ax.set_yticks(labelled, names, size=7 if len(labelled) > 16 else None)
    ax.set(xlabel="Time (s)", ylim=(len(fits) - 0.5, -0.5), title="Changes in each channel")
    fig.colorbar(mesh, ax=ax, label=f"P(change) per {edges[1] - edges[0]:.2g} s")
    return finish(fig, fits.info, show)


def _decibels(fit: "UnivariatePosterior", power: np.ndarray) -> tuple[np.ndarray, str]:
    """Convert a density; an array's unit is unknown."""
    ch_type = "misc" if fit._source.kind == "array" else fit.info.get_channel_types()[0]
    return to_decibels(power, ch_type, density=True)


def _title(fit: "UnivariatePosterior", subject: str) -> str:
    return subject if fit._source.kind == "array" else f"{plain(fit.ch_names[0])}: {subject}"
