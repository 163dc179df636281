"""The spectra, band power and maps of a factorial fit, with levels in the place of times."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core._arguments import check_band, check_fraction
from .._core._types import Band, Limits, Picks
from ..measures._factorial import level_means, unit_power
from ..measures._grids import band_grid
from ..measures._quantiles import interval
from ..recording._picks import check_picks
from ._figure import AxesLike, ColormapLike, finish, get_panels, plain, to_decibels
from ._fits import FactorialFit
from ._maps import check_difference, draw_power_maps
from ._spectra import draw_psds
from ._topomap import find_sensors
from ._values import N_EXAMPLE_CHANNELS, band_label, channel_types, rank_channels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_level_psd(
    fit: FactorialFit,
    factor: str | None = None,
    *,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    level: float = 0.95,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot each level's spectrum: the mean, in decibels, over its subjects or series.

    The pointwise credible bands are for these particular subjects, and other factors are not held
    equal. To compare the populations, use ``plot_contrast``.

    Parameters
    ----------
    fit : FactorialPosterior
        The fit.
    factor : str | None
        The factor whose levels are shown. None is the first.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None takes three whose levels differ most.
    fmin, fmax : float | None
        The frequencies to show, in Hz. None is the edge of the fitted band.
    level : float
        The probability of the credible intervals.
    axes : Axes | list of Axes | None
        One for each channel. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    draws, factor, level = fit._draws, _factor(fit, factor), check_fraction(level, "level", 0.95)
    band = check_band(fmin, fmax, fit.fmin, fit.fmax)
    freqs = np.union1d(band, draws.grid.freqs.clip(*band))
    rows = choose_differing(fit, factor, picks)
    means = (level_means(draws, row, factor, unit_power(draws, row, freqs)) for row in rows)
    curves = np.stack([[_with_interval(own, level) for own in each] for each in means], axis=-1)
    fig = draw_psds(
        fit, rows, freqs, list(curves), _labels(fit, factor), level, axes, "Mean of these data"
    )
    return finish(fig, fit.info, show)


def plot_level_band_power(
    fit: FactorialFit,
    fmin: float,
    fmax: float,
    *,
    factor: str | None = None,
    picks: Picks = None,
    level: float = 0.95,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the power in a band of each subject or series, and each level's mean in decibels.

    The credible intervals are for the mean of these particular subjects. To compare the
    populations, use ``get_contrast``.

    Parameters
    ----------
    fit : FactorialPosterior
        The fit.
    fmin, fmax : float
        The band, in Hz.
    factor : str | None
        The factor whose levels are shown. None is the first.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None takes three whose levels differ most.
    level : float
        The probability of the credible intervals.
    axes : Axes | list of Axes | None
        One for each channel. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    draws, factor, level = fit._draws, _factor(fit, factor), check_fraction(level, "level", 0.95)
    band, rows = check_band(fmin, fmax, fit.fmin, fit.fmax), choose_differing(fit, factor, picks)
    labels = [plain(label) for label in _labels(fit, factor)]
    places = draws.design.codes[:, list(draws.design.levels).index(factor)]
    fig, grid = get_panels(axes, [len(rows)], (3.2, 3.0))
    for ax, row in zip(grid, rows, strict=True):
        power, kind = _band_power(fit, row, band), channel_types(fit)[row]
        own, unit = to_decibels(power.mean(axis=1), kind, density=False)
        means = _with_interval(level_means(draws, row, factor, power).T, level)
        estimate, lower, upper = to_decibels(means, kind, density=False)[0]
        ax.plot(places - 0.1, own, ".", color="0.6", label="Subject or series")
        ax.plot(
            np.arange(len(labels)) + 0.1,
            estimate,
            "o",
            label=f"Mean of these, {100 * level:g}% interval",
        )
        ax.vlines(np.arange(len(labels)) + 0.1, lower, upper)
        ax.set_xticks(range(len(labels)), labels, rotation=30 * (len(labels) > 2))
        ax.set(xlim=(-0.5, len(labels) - 0.5), ylabel=f"Power ({unit})")
        ax.set_title(plain(f"{fit.ch_names[row]}, {band_label(band)}"))
    grid[-1].legend(fontsize="x-small")
    return finish(fig, fit.info, show)


def plot_level_topomaps(
    fit: FactorialFit,
    fmin: float,
    fmax: float,
    *,
    factor: str | None = None,
    difference: bool | tuple[int, int] = True,
    ch_type: str | None = None,
    vlim: Limits = (None, None),
    cmap: ColormapLike | None = None,
    axes: AxesLike = None,
    show: bool = True,
    **topomap_args: Any,
) -> Figure:
    """Map each level's power in a band, and the difference between two of them.

    A map is the mean, in decibels, over the level's subjects or series. For a difference with its
    uncertainty and with the other factors held equal, use ``get_contrast``.

    Parameters
    ----------
    fit : FactorialPosterior
        The fit.
    fmin, fmax : float
        The band, in Hz.
    factor : str | None
        The factor whose levels are shown. None is the first.
    difference : bool | tuple of int
        Whether to add the second map minus the first. ``(i, j)`` adds map ``i`` minus map ``j``.
    ch_type : str | None
        The type of channel to map. None is the first that has positions.
    vlim : tuple of float | None
        The colour limits in dB, which all levels share.
    cmap : str | Colormap | None
        The colour map of the power.
    axes : Axes | list of Axes | None
        One for each map, the difference last. None makes a new figure.
    show : bool
        Whether to show the figure.
    **topomap_args
        Passed to :func:`mne.viz.plot_topomap`.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    sensors, factor = find_sensors(fit.info, ch_type), _factor(fit, factor)
    band, titles = (
        check_band(fmin, fmax, fit.fmin, fit.fmax),
        list(map(plain, _labels(fit, factor))),
    )
    pair = check_difference(difference, len(titles))
    power = [
        level_means(fit._draws, row, factor, _band_power(fit, row, band)).mean(axis=1)
        for row in range(len(fit.ch_names))
    ]
    fig = draw_power_maps(
        np.transpose(power), band, titles, pair, sensors, vlim, cmap, axes, **topomap_args
    )
    return finish(fig, fit.info, show)


def choose_differing(fit: FactorialFit, factor: str, picks: Picks) -> np.ndarray:
    """Read ``picks``. None gives a few channels in whose periodograms the levels differ most."""
    if picks is not None or len(fit.ch_names) <= N_EXAMPLE_CHANNELS:
        return check_picks(picks, fit.info)
    draws = fit._draws
    power = np.where(draws.periodogram > 0, draws.periodogram, np.nan)
    logs = np.log([level_means(draws, row, factor, own) for row, own in enumerate(power)])
    departures = np.nan_to_num(logs - logs.mean(axis=1, keepdims=True))
    return np.array(rank_channels(departures)[:N_EXAMPLE_CHANNELS])


def factors_of(fit: FactorialFit) -> list[str]:
    """Name the factors, without the baseline that all series share."""
    return [name for name, levels in fit._draws.design.levels.items() if levels != [None]]


def _factor(fit: FactorialFit, factor: str | None) -> str:
    return factors_of(fit)[0] if factor is None else factor


def _labels(fit: FactorialFit, factor: str) -> list[str]:
    design = fit._draws.design
    return [design.name(component) for component in design.components_of(factor)]


def _band_power(fit: FactorialFit, channel: int, band: Band) -> np.ndarray:
    """Give (unit, draw)."""
    return unit_power(fit._draws, channel, *band_grid([band], fit.fmin, fit.fmax))[..., 0]


def _with_interval(draws: np.ndarray, level: float) -> np.ndarray:
    return np.concatenate([draws.mean(axis=0, keepdims=True), interval(draws, level)])
