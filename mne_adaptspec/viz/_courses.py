"""Band power and band coherence over time, with credible bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..posterior._batches import Request, batches, blank, draw_quantile
from ..posterior._checks import channel_index, check_band, check_fraction, check_picks
from ..posterior._measures import coherency_matrix, magnitude
from ._figure import finish, get_panels, plain, to_decibels
from ._timeline import draw_change_points, draw_interval, shade_gaps, time_grid
from ._values import (
    Band,
    band_label,
    channel_types,
    choose_channels,
    need_pairs,
    plot_window,
    power_request,
)

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure

    from ..posterior._spectral import SpectralPosterior

_N_TIMES = 300


def plot_band_power(
    fit: SpectralPosterior,
    fmin: float,
    fmax: float,
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    level: float = 0.95,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Plot the power in a band over time, with its pointwise credible band.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    fmin, fmax : float
        The band, in Hz.
    picks : str | int | list | None
        Names or indices of fitted channels. None takes three whose spectra change most.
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
    band, window = check_band(fmin, fmax, fit.fmin, fit.fmax), plot_window(fit, tmin, tmax)
    picks, types = choose_channels(fit, picks), channel_types(fit)
    request, take = power_request(picks)
    curves = _summarize(fit, band, window, level, take, len(picks), **request)
    panels = []
    for pick, own in zip(picks, curves, strict=True):
        levels, unit = to_decibels(own, types[pick], density=False)
        panels.append((f"{fit.ch_names[pick]}, {band_label(band)}", f"Power ({unit})", levels))
    fig, _ = _draw(fit, panels, window, level, axes)
    return finish(fig, fit.info, show)


def plot_band_coherence(
    fit: SpectralPosterior,
    seed: str | int,
    targets: Any,
    fmin: float,
    fmax: float,
    *,
    squared: bool = False,
    tmin: float | None = None,
    tmax: float | None = None,
    level: float = 0.95,
    axes: Any = None,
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
    need_pairs(fit)
    band, window = check_band(fmin, fmax, fit.fmin, fit.fmax), plot_window(fit, tmin, tmax)
    names = fit.ch_names
    seed, targets = channel_index(seed, names), check_picks(targets, names)

    def measure(matrices: np.ndarray) -> np.ndarray:
        return magnitude(coherency_matrix(matrices)[..., 0, 1:]) ** (1 + squared)

    channels = np.r_[seed, targets]
    curves = _summarize(fit, band, window, level, measure, len(targets), channels=channels)
    label = "Squared coherence" if squared else "Coherence"
    panels = [
        (f"{names[seed]} and {names[target]}, {band_label(band)}", label, own)
        for target, own in zip(targets, curves, strict=True)
    ]
    fig, axes = _draw(fit, panels, window, level, axes)
    for ax in axes:
        ax.set_ylim(0, 1)
    return finish(fig, fit.info, show)


def _summarize(
    fit: SpectralPosterior,
    band: Band,
    window: tuple[float, float],
    level: float,
    measure: Callable[[np.ndarray], np.ndarray],
    n_rows: int,
    **request: Any,
) -> np.ndarray:
    """Give (row, estimate | lower | upper, time) from one pass over the draws."""
    level = check_fraction(level, "level", 0.95)
    freqs, weights = fit._band_grid([band])
    asked = Request(freqs, time_grid(window, _N_TIMES), sample=True, weights=weights, **request)
    curves = blank((3, _N_TIMES, n_rows), float)
    for _, place, values in batches(fit._draws, fit._segmentation, asked):
        draws = values[:, :, 0]
        curves[0, place] = measure(draws.mean(axis=0))
        curves[1:, place] = draw_quantile(measure(draws), [(1 - level) / 2, (1 + level) / 2])
    return curves.transpose(2, 0, 1)


def _draw(
    fit: SpectralPosterior,
    panels: list[tuple[str, str, np.ndarray]],
    window: tuple[float, float],
    level: float,
    axes: Any,
) -> tuple[Figure, np.ndarray]:
    fig, axes = get_panels(axes, [len(panels)], (3.2 if len(panels) > 2 else 4.6, 2.9))
    for ax, (title, label, curves) in zip(axes, panels, strict=True):
        draw_interval(ax, time_grid(window, _N_TIMES), *curves, level=level)
        shade_gaps(ax, fit._segmentation.spans, window)
        draw_change_points(ax, fit.change_points, window)
        ax.set(title=plain(title), xlabel="Time (s)", ylabel=label)
    axes[-1].legend(fontsize="x-small")
    return fig, axes
