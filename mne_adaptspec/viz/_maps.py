"""Rows of scalp maps, of band power or of coherence with a seed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core._arguments import check_band
from .._core._picks import channel_index
from .._core._types import Band, Limits
from ..measures._matrices import magnitude
from ._figure import (
    COHERENCE_CMAP,
    DIFFERENCE_CMAP,
    POWER_CMAP,
    AxesLike,
    ColormapLike,
    color_limits,
    finish,
    get_axes,
    plain,
    to_decibels,
)
from ._fits import TimeVaryingFit, pairs_of, spectra_of
from ._topomap import Sensors, draw_topomap, find_sensors
from ._values import Moments, band_coherency, band_label, band_power, choose_moments

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_power_topomaps(
    fit: TimeVaryingFit,
    fmin: float,
    fmax: float,
    *,
    times: Moments = None,
    difference: bool | tuple[int, int] = True,
    ch_type: str | None = None,
    vlim: Limits = (None, None),
    cmap: ColormapLike | None = None,
    axes: AxesLike = None,
    show: bool = True,
    **topomap_args: Any,
) -> Figure:
    """Map the power in a band at several times, and the difference between two of them.

    This is figure 5 of Li et al. (2020). For a difference with its uncertainty, see
    :meth:`~mne_adaptspec.SpectralPosterior.get_contrast`.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors
        The fit. Its channels need positions.
    fmin, fmax : float
        The band, in Hz.
    times : float | list | None
        Times in seconds. An item ``(tmin, tmax)`` of the list stands for the average over the
        fitted part of that window. None takes the four longest segments.
    difference : bool | tuple of int
        Whether to add the second map minus the first, where there are two. ``(i, j)`` adds map
        ``i`` minus map ``j``, counted from 0.
    ch_type : str | None
        The type of channel to map. None is the first that has positions. Sensors in one place,
        as planar gradiometers are, show their mean.
    vlim : tuple of float | None
        The colour limits in dB, which all times share.
    cmap : str | Colormap | None
        The colour map of the power.
    axes : Axes | list of Axes | None
        One for each map, the difference last. None makes a new figure.
    show : bool
        Whether to show the figure.
    **topomap_args
        Passed to :func:`mne.viz.plot_topomap`, such as ``contours`` or ``sphere``.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    band, moments = check_band(fmin, fmax, *spectra_of(fit).band), choose_moments(fit, times)
    sensors = find_sensors(fit.info, ch_type)
    pair = check_difference(difference, len(moments))
    power, titles = band_power(fit, [band], moments)[0], [moment.label for moment in moments]
    fig = draw_power_maps(power, band, titles, pair, sensors, vlim, cmap, axes, **topomap_args)
    return finish(fig, fit.info, show)


def plot_coherence_topomaps(
    fit: TimeVaryingFit,
    seed: str | int,
    fmin: float,
    fmax: float,
    *,
    times: Moments = None,
    squared: bool = False,
    difference: bool | tuple[int, int] = False,
    ch_type: str | None = None,
    vlim: Limits = (0, 1),
    cmap: ColormapLike | None = None,
    axes: AxesLike = None,
    show: bool = True,
    **topomap_args: Any,
) -> Figure:
    """Map a band's coherence between one channel and all others, at several times.

    This is figure 6 of Li et al. (2020). A white dot marks the seed.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit. Its channels need positions.
    seed : str | int
        The name or index of a fitted channel.
    fmin, fmax : float
        The band, in Hz.
    times : float | list | None
        Times in seconds. An item ``(tmin, tmax)`` of the list stands for the matrix averaged over
        the fitted part of that window. None takes the four longest segments.
    squared : bool
        Whether to square the coherence, as the paper does.
    difference : bool | tuple of int
        Whether to add the second map minus the first, where there are two. ``(i, j)`` adds map
        ``i`` minus map ``j``, counted from 0.
    ch_type : str | None
        The type of channel to map. None is the seed's, or else the first that has positions.
    vlim : tuple of float | None
        The colour limits, which all times share.
    cmap : str | Colormap | None
        The colour map of the coherence.
    axes : Axes | list of Axes | None
        One for each map, the difference last. None makes a new figure.
    show : bool
        Whether to show the figure.
    **topomap_args
        Passed to :func:`mne.viz.plot_topomap`, such as ``contours`` or ``sphere``.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    pairs_of(fit)
    seed = channel_index(seed, fit.ch_names)
    sensors = find_sensors(fit.info, ch_type, prefer=fit.info.get_channel_types()[seed])
    band, moments = check_band(fmin, fmax, *spectra_of(fit).band), choose_moments(fit, times)
    pair = check_difference(difference, len(moments))
    rows = np.array([band_coherency(fit, band, moment)[seed] for moment in moments])
    values = magnitude(rows) ** (1 + squared)
    name = "Squared coherence" if squared else "Coherence"
    fig = _plot_row(
        values,
        [moment.label for moment in moments],
        pair,
        sensors,
        labels=(f"{name}\nwith {plain(fit.ch_names[seed])}, {band_label(band)}", "Difference"),
        vlim=color_limits(values[:, sensors.picks], vlim),
        cmap=COHERENCE_CMAP if cmap is None else cmap,
        axes=axes,
        topomap_args={"mask": np.arange(len(fit.ch_names)) == seed, **topomap_args},
    )
    return finish(fig, fit.info, show)


def draw_power_maps(
    power: np.ndarray,
    band: Band,
    titles: Sequence[str],
    pair: tuple[int, int] | None,
    sensors: Sensors,
    vlim: Limits = (None, None),
    cmap: ColormapLike | None = None,
    axes: AxesLike = None,
    **topomap_args: Any,
) -> Figure:
    """Draw a band's ``power`` of shape (map, channel), and the difference of ``pair``."""
    levels, unit = to_decibels(power, sensors.ch_type, density=False)
    return _plot_row(
        levels,
        titles,
        pair,
        sensors,
        labels=(f"Power, {band_label(band)}\n({unit})", "Difference (dB)"),
        vlim=color_limits(levels[:, sensors.picks], vlim),
        cmap=POWER_CMAP if cmap is None else cmap,
        axes=axes,
        topomap_args=topomap_args,
    )


def check_difference(
    difference: bool | tuple[int, int] | None, n_maps: int
) -> tuple[int, int] | None:
    if difference is None or isinstance(difference, bool | np.bool_):
        return (1, 0) if difference and n_maps > 1 else None
    if np.shape(difference) != (2,) or any(i not in range(-n_maps, n_maps) for i in difference):
        raise ValueError(
            f"difference must be True, False or the places of two of the {n_maps} maps, such as "
            f"(1, 0) for the second minus the first, got {difference!r}."
        )
    return int(difference[0]), int(difference[1])


def _plot_row(
    values: np.ndarray,
    titles: Sequence[str],
    pair: tuple[int, int] | None,
    sensors: Sensors,
    *,
    labels: tuple[str, str],
    vlim: tuple[float, float],
    cmap: ColormapLike,
    axes: AxesLike,
    topomap_args: dict[str, Any],
) -> Figure:
    n_maps = len(titles) + (pair is not None)
    width = 1.7 * n_maps + 1.4 + 1.1 * (pair is not None)
    fig, axes = get_axes(axes, (1, n_maps), (width, 2.5), layout="compressed")
    for ax, own, title in zip(axes, values, titles, strict=False):
        image = draw_topomap(ax, own, sensors, vlim=vlim, cmap=cmap, **topomap_args)
        ax.set_title(title, size="medium")
    ax.figure.colorbar(image, ax=ax, aspect=15, label=labels[0])
    if pair is not None:
        ax, change = axes[-1], values[pair[0]] - values[pair[1]]
        limits = color_limits(change[sensors.picks], (None, None), symmetric=True)
        image = draw_topomap(ax, change, sensors, vlim=limits, cmap=DIFFERENCE_CMAP, **topomap_args)
        ax.set_title(f"{titles[pair[0]]}\nminus {titles[pair[1]]}", size="medium")
        ax.figure.colorbar(image, ax=ax, aspect=15, label=labels[1])
    return fig
