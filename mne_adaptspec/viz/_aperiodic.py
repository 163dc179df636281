"""Spectra over their aperiodic backgrounds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core._arguments import check_band, check_flag, check_fraction
from .._core._types import Picks
from ..measures._aperiodic import fit_background
from ..measures._features import background_grid
from ..measures._quantiles import interval
from ..recording._picks import check_picks
from ._figure import AxesLike, finish, get_panels, plain, to_decibels
from ._fits import TimeVaryingFit, spectra_of
from ._timeline import draw_interval
from ._values import channel_types, plot_window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_PANELS = 3  # one row


def plot_aperiodic(
    fit: TimeVaryingFit,
    picks: Picks = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    knee: bool = False,
    level: float = 0.95,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the mean spectrum of a window over its aperiodic background, to see whether that fits.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors
        The fit.
    picks : str | int | list | None
        The channels, each of which gets a panel. None is the three that the background fits best,
        typically and worst.
    tmin, tmax : float | None
        The window in seconds; by default all that was fitted.
    fmin, fmax : float | None
        The range over which the background is fitted, in Hz. None is the fitted band's edge.
    knee : bool
        Whether the background may flatten below some frequency.
    level : float
        The probability of the intervals.
    axes : Axes | list of Axes | None
        One for each panel. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    from matplotlib.ticker import LogLocator

    spectra, window = spectra_of(fit), plot_window(fit, tmin, tmax)
    freqs = background_grid(check_band(fmin, fmax, fit.fmin, fit.fmax))
    knee, level = check_flag(knee, "knee"), check_fraction(level, "level", 0.95)
    rows = check_picks(picks, fit.info)
    if picks is None and len(rows) > _USUAL_PANELS:
        means = to_decibels(spectra.window_power(window, freqs).T, "misc", density=True)[0]
        order = np.argsort(fit_background(means, freqs, knee=knee).error)
        rows = order[np.linspace(0, len(order) - 1, _USUAL_PANELS).astype(int)]
    power = spectra.window_draws(window, freqs, None, rows)
    fig, panels = get_panels(axes, [len(rows)], (3.6, 3.2))
    for ax, row, own in zip(panels, rows, power.transpose(2, 0, 1), strict=True):
        curves, unit = to_decibels(own, channel_types(fit)[row], density=True)
        found = fit_background(curves, freqs, knee=knee)
        layers = [(curves, "Spectrum", "C0"), (curves - found.residuals, "Background", "C1")]
        for draws, label, color in layers:
            low, high = interval(draws[1:], level)
            draw_interval(ax, freqs, draws[0], low, high, level=level, label=label, color=color)
        ends = "{:.2f} to {:.2f}".format(*interval(found.exponent[1:], level))
        title = f"{plain(fit.ch_names[row])}: exponent {found.exponent[0]:.2f} ({ends})"
        ax.set(xscale="log", xlim=freqs[[0, -1]], xlabel="Frequency (Hz)", ylabel=f"Power ({unit})")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        ax.set_title(title, size="medium")
    panels[0].legend(handles=list(panels[0].lines))
    return finish(fig, fit.info, show)
