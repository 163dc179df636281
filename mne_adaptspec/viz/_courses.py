"""Band power and band coherence over time, with credible bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core._arguments import check_band, check_fraction
from .._core._picks import channel_index
from .._core._types import Picks
from ..measures._spectra import Spectra
from ..recording._picks import check_picks
from ._figure import AxesLike, finish, get_panels, plain, to_decibels
from ._fits import TimeVaryingFit, pairs_of, spectra_of
from ._timeline import bin_centres, draw_change_points, draw_interval, shade_gaps
from ._values import band_label, channel_types, choose_channels, plot_window

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_N_TIMES = 300  # about a pixel each, in a panel


class _Panel(NamedTuple):
    title: str
    label: str
    curves: np.ndarray  # (estimate | lower | upper, time)
    change_points: np.ndarray


def plot_band_power(
    fit: TimeVaryingFit,
    fmin: float,
    fmax: float,
    *,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    level: float = 0.95,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the power in a band over time, with its pointwise credible band.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors
        The fit.
    fmin, fmax : float
        The band, in Hz.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None takes three whose spectra change most.
    tmin, tmax : float | None
        The times to show, in seconds. None is the edge of the fit.
    level : float
        The probability of the credible band.
    axes : Axes | list of Axes | None
        One for each channel. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    spectra, window = spectra_of(fit), plot_window(fit, tmin, tmax)
    band, level = check_band(fmin, fmax, *spectra.band), check_fraction(level, "level", 0.95)
    rows, types = choose_channels(fit, picks), channel_types(fit)
    curves = spectra.band_course(band, bin_centres(window, _N_TIMES), rows, level)
    panels = []
    for row, own in zip(rows, curves, strict=True):
        levels, unit = to_decibels(own, types[row], density=False)
        title = f"{fit.ch_names[row]}, {band_label(band)}"
        panels.append(_Panel(title, f"Power ({unit})", levels, spectra.change_points(row)))
    fig, _ = _draw(spectra, panels, window, level, axes)
    return finish(fig, fit.info, show)


def plot_band_coherence(
    fit: TimeVaryingFit,
    seed: str | int,
    targets: Picks,
    fmin: float,
    fmax: float,
    *,
    squared: bool = False,
    tmin: float | None = None,
    tmax: float | None = None,
    level: float = 0.95,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot a band's coherence between channels over time, with its pointwise credible band.

    This is figure 7 of Li et al. (2020). The line is the coherence of the posterior mean matrix,
    as in :meth:`~mne_adaptspec.SpectralPosterior.get_band_coherence`. Near zero it can lie below
    the band, since the magnitude is positive in every draw.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    seed : str | int
        The name or index of a fitted channel.
    targets : str | int | list
        The channels to pair it with.
    fmin, fmax : float
        The band, in Hz.
    squared : bool
        Whether to square the coherence, as the paper does.
    tmin, tmax : float | None
        The times to show, in seconds. None is the edge of the fit.
    level : float
        The probability of the credible band.
    axes : Axes | list of Axes | None
        One for each target. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    spectra, window, names = pairs_of(fit), plot_window(fit, tmin, tmax), fit.ch_names
    band, level = check_band(fmin, fmax, *spectra.band), check_fraction(level, "level", 0.95)
    first, others = channel_index(seed, names), check_picks(targets, fit.info)
    times = bin_centres(window, _N_TIMES)
    curves = spectra.coherence_course(band, times, np.r_[first, others], level, 1 + squared)
    label, cuts = "Squared coherence" if squared else "Coherence", spectra.change_points(first)
    panels = [
        _Panel(f"{names[first]} and {names[other]}, {band_label(band)}", label, own, cuts)
        for other, own in zip(others, curves, strict=True)
    ]
    fig, grid = _draw(spectra, panels, window, level, axes)
    for ax in grid:
        ax.set_ylim(0, 1)
    return finish(fig, fit.info, show)


def _draw(
    spectra: Spectra,
    panels: list[_Panel],
    window: tuple[float, float],
    level: float,
    axes: AxesLike,
) -> tuple[Figure, np.ndarray]:
    fig, axes = get_panels(axes, [len(panels)], (3.2 if len(panels) > 2 else 4.6, 2.9))
    for ax, (title, label, curves, cuts) in zip(axes, panels, strict=True):
        draw_interval(ax, bin_centres(window, _N_TIMES), *curves, level=level)
        shade_gaps(ax, spectra.segmentation.spans, window)
        draw_change_points(ax, cuts, window)
        ax.set(title=plain(title), xlabel="Time (s)", ylabel=label)
    axes[-1].legend(fontsize="x-small")
    return fig, axes
