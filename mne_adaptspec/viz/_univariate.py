"""Figures of one channel that was fitted alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core._arguments import check_band, check_fraction, check_number
from .._core._types import Limits, Picks
from ..measures._quantiles import limits
from ..recording._picks import check_picks
from ._figure import POWER_CMAP, AxesLike, ColormapLike, color_limits, finish, get_axes, to_decibels
from ._fits import OneChannelFit
from ._spectra import plot_psd
from ._timeline import (
    bin_centres,
    draw_change_points,
    draw_change_probability,
    draw_interval,
    draw_time_frequency,
    shade_gaps,
)
from ._values import Moments, channel_types, plot_window, titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_N_TIMES, _N_FREQS = 600, 300  # about a pixel each


def plot_over_time(
    fit: OneChannelFit,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    vlim: Limits = (None, None),
    cmap: ColormapLike | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the spectrum over time, with the change points and the probability of a change.

    Parameters
    ----------
    fit : UnivariatePosterior
        The fit.
    fmin, fmax : float | None
        The band in Hz; by default all that was fitted.
    tmin, tmax : float | None
        The window in seconds; by default all that was fitted.
    vlim : tuple
        The colour limits in decibels. ``None`` takes a limit from the data.
    cmap : str | matplotlib.colors.Colormap | None
        The colour map.
    axes : list of matplotlib.axes.Axes | None
        Two axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    segmentation = fit._spectra.segmentation
    shown = plot_window(fit, tmin, tmax)
    freqs = np.linspace(*check_band(fmin, fmax, fit.fmin, fit.fmax), _N_FREQS)
    times = bin_centres(shown, _N_TIMES)
    values, unit = _decibels(fit, fit._spectra.power(freqs, times)[0])
    limits = color_limits(values, vlim)
    fig, (top, bottom) = get_axes(axes, (2, 1), (8, 4.8), sharex=True, height_ratios=[4, 1])
    mesh = draw_time_frequency(top, values, times, freqs, vlim=limits, cmap=cmap or POWER_CMAP)
    draw_change_points(top, segmentation.change_points, shown, color="white")
    shade_gaps(top, segmentation.spans, shown)
    top.set(title=titled(fit, "Spectrum"), xlabel="")
    fig.colorbar(mesh, ax=top, label=f"Power ({unit})")
    draw_change_probability(bottom, [segmentation], shown)
    return finish(fig, fit.info, show)


def plot_psd_with_peaks(
    fit: OneChannelFit,
    times: Moments = None,
    *,
    time: float | None = None,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    level: float = 0.95,
    peaks: bool = True,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the spectrum with its credible band: at one time with its peaks, or at several.

    Parameters
    ----------
    fit : UnivariatePosterior
        The fit.
    times, time : float | list | None
        Two names for one argument: a fitted time in seconds, or a list of times and of windows
        ``(tmin, tmax)``. None takes the four longest segments.
    picks : str | int | list | None
        The fit's one channel.
    fmin, fmax : float | None
        The band in Hz; by default all that was fitted.
    level : float
        The probability of the intervals.
    peaks : bool
        Whether to mark the peaks at a single time, with their intervals.
    axes : matplotlib.axes.Axes | None
        The axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    if time is not None and times is not None:
        raise TypeError("time and times are two names for one argument. Pass only one of them.")
    times = times if time is None else time
    check_picks(picks, fit.info)
    if times is None or np.iterable(times):
        return plot_psd(fit, times, fmin=fmin, fmax=fmax, level=level, axes=axes, show=show)
    time = check_number(times, "time")
    low, high = check_band(fmin, fmax, fit.fmin, fit.fmax)
    level = check_fraction(level, "level", 0.95)
    table = fit.get_peaks(time, fmin=low, fmax=high, level=level)
    freqs = np.union1d(np.linspace(low, high, _N_FREQS), table["frequency"])
    mean, ends = (fit._spectra.power(freqs, np.array([time]), q) for q in (None, limits(level)))
    curves = np.array([mean, *ends])[:, 0, :, 0]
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
    ax.set_title(titled(fit, f"Spectrum at {time:g} s"))
    ax.legend()
    return finish(fig, fit.info, show)


def plot_peak_track(
    fit: OneChannelFit,
    fmin: float,
    fmax: float,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    level: float = 0.95,
    min_prominence: float = 2.0,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot a peak's frequency over time, and below it the probability that there is a peak.

    The frequency is drawn where that probability is at least a half.

    Parameters
    ----------
    fit : UnivariatePosterior
        The fit.
    fmin, fmax : float
        The band in Hz whose most prominent peak is followed.
    tmin, tmax : float | None
        The window in seconds; by default all that was fitted.
    level : float
        The probability of the interval.
    min_prominence : float
        The least rise of a peak over the troughs on both its sides, in decibels.
    axes : list of matplotlib.axes.Axes | None
        Two axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    spans = fit._spectra.segmentation.spans
    shown, (low, high) = plot_window(fit, tmin, tmax), check_band(fmin, fmax, fit.fmin, fit.fmax)
    times = bin_centres(shown, _N_TIMES)
    track = fit.track_peak(low, high, times=times, level=level, min_prominence=min_prominence)
    likely = track.where(track["probability"] >= 0.5)
    fig, (top, bottom) = get_axes(axes, (2, 1), (8, 4.2), sharex=True, height_ratios=[4, 1])
    curves = (likely[f"frequency{end}"].to_numpy() for end in ("", "_low", "_high"))
    draw_interval(top, times, *curves, level=level, label="Median")
    bottom.fill_between(times, track["probability"], color="C0", linewidth=0)
    for ax in (top, bottom):
        shade_gaps(ax, spans, shown)
    top.set(ylabel="Peak frequency (Hz)", ylim=(low, high))
    top.set_title(titled(fit, f"Peak between {low:g} and {high:g} Hz"))
    top.legend(ncols=3, loc="upper right")
    bottom.set(xlabel="Time (s)", ylabel="P(peak)", ylim=(0, 1.05), yticks=[0, 0.5, 1])
    return finish(fig, fit.info, show)


def _decibels(fit: OneChannelFit, power: np.ndarray) -> tuple[np.ndarray, str]:
    return to_decibels(power, channel_types(fit)[0], density=True)
