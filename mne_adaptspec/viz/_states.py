"""Recurring states: the path through them, their spectra and maps, and their transitions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core._arguments import check_band
from .._core._types import Band
from ..measures._grids import choose_bands, frequency_grid
from ..measures._quantiles import interval
from ._figure import DIFFERENCE_CMAP, AxesLike, finish, get_axes, plain
from ._fits import StateFit, states_of
from ._topomap import NoMapError, Sensors, draw_topomap, find_sensors
from ._values import band_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 2000  # of the path, about a screen's pixels; each is the mean of its steps
_MOST_WRITTEN = 10  # states whose transitions still have room for their numbers
_RISE = 3.0  # times as telling as a fall, which mostly mirrors another state's rise
_IN_ROW = 4  # states side by side


def plot_overview(
    fit: StateFit,
    fmin: float | None = None,
    fmax: float | None = None,
    *,
    recording: int = 0,
    show: bool = True,
) -> Figure:
    """Plot a recording's path and the transitions, above each state's spectrum and map.

    Parameters
    ----------
    fit : StatePosterior
        The fit.
    fmin, fmax : float | None
        The band of the maps, as in :meth:`~mne_adaptspec.StatePosterior.plot_states`.
    recording : int
        The recording whose path is shown.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    import matplotlib.pyplot as plt

    states_of(fit)._paths(recording)
    band, (n_rows, n_columns) = _band(fit, fmin, fmax), _grid(fit)
    heights = [2.75, 2.0 * n_rows]
    fig = plt.figure(figsize=(11, sum(heights)), layout="constrained")
    grid = fig.add_gridspec(2, 1, height_ratios=heights)
    top, bottom = (fig.add_subfigure(grid[row]) for row in range(2))
    path, transitions = top.subplots(1, 2, width_ratios=[3.4, 1])
    plot_path(fit, recording=recording, axes=path, show=False)
    plot_transitions(fit, axes=transitions, show=False)
    _draw_states(fit, band, bottom.subplots(n_rows, n_columns, squeeze=False))
    return finish(fig, fit.info, show)


def plot_path(
    fit: StateFit, *, recording: int = 0, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Plot each state's probability over time. Grey is not fitted.

    Parameters
    ----------
    fit : StatePosterior
        The fit.
    recording : int
        The recording.
    axes : Axes | None
        Where to draw. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    paths, source = states_of(fit)._paths(recording), fit._source_at(recording)
    span = source.tmin, source.tmax + 1 / source.info["sfreq"]
    parts = int(np.clip(2 * len(paths.onsets) // _MOST_COLUMNS, 1, 64))
    times = (
        span[0] + np.ptp(span) * (np.arange(_MOST_COLUMNS * parts) + 0.5) / _MOST_COLUMNS / parts
    )
    chances = np.ma.masked_invalid(paths.probability_at(times))
    chances = chances.reshape(fit.n_states, -1, parts).mean(axis=2).filled(np.nan)[..., None]
    colours = np.array([_colour(state) for state in range(fit.n_states)])[:, None]
    image = np.where(np.isnan(chances), 0.8, 1 - chances * (1 - colours))
    fig, (ax,) = get_axes(axes, (1, 1), (10, 1.2 + 0.25 * fit.n_states))
    extent = *span, fit.n_states - 0.5, -0.5
    ax.imshow(image, aspect="auto", extent=extent, interpolation="nearest")
    ax.set(xlabel="Time (s)", ylabel="State", yticks=range(fit.n_states))
    ax.set_title(
        "Probability" + f" in recording {recording}" * (fit.n_recordings > 1), size="medium"
    )
    return finish(fig, fit.info, show)


def plot_transitions(fit: StateFit, *, axes: AxesLike = None, show: bool = True) -> Figure:
    """Plot the chance that a visit to one state is followed by a visit to another.

    Parameters
    ----------
    fit : StatePosterior
        The fit.
    axes : Axes | None
        Where to draw. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    chances = states_of(fit)._paths_of_all().transitions(sample=False).mean(axis=0)
    fig, (ax,) = get_axes(axes, (1, 1), (4, 4))
    ax.imshow(np.ma.masked_equal(chances, 0), cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(chances * (fit.n_states <= _MOST_WRITTEN)):
        value = chances[row, column]
        style = {"size": min(9, 48 / fit.n_states), "color": "w" if value > 0.6 else "k"}
        ax.text(column, row, f"{100 * value:.0f}", ha="center", va="center", **style)
    ax.set(xlabel="To", ylabel="From", xticks=range(fit.n_states), yticks=range(fit.n_states))
    ax.set_title("Transitions (%)", size="medium")
    return finish(fig, fit.info, show)


def plot_states(
    fit: StateFit, fmin: float | None = None, fmax: float | None = None, *, show: bool = True
) -> Figure:
    """Plot each state's spectrum and map, in decibels from the mean of the states.

    The spectra are those of the channel in which the state differs most, with a 95% credible band.
    States that differ only in their coupling look alike here: see ``get_state``.

    Parameters
    ----------
    fit : StatePosterior
        The fit.
    fmin, fmax : float | None
        The band of the maps, in Hz. With neither, each has the usual band in which it differs most.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    band, shape = _band(states_of(fit), fmin, fmax), _grid(fit)
    fig, axes = get_axes(None, shape, (1 + 2.5 * shape[1], 2.1 * shape[0]))
    _draw_states(fit, band, axes.reshape(shape))
    return finish(fig, fit.info, show)


def _colour(state: int) -> tuple[float, ...]:
    from matplotlib import colormaps

    return colormaps["tab10"](state % 10)[:3]


def _band(fit: StateFit, fmin: float | None, fmax: float | None) -> Band | None:
    return None if fmin is None and fmax is None else check_band(fmin, fmax, fit.fmin, fit.fmax)


def _sensors(fit: StateFit) -> Sensors | None:
    try:
        return find_sensors(fit.info)
    except NoMapError:
        return None


def _grid(fit: StateFit) -> tuple[int, int]:
    """Give rows of spectra, each with a row of maps below it if there can be any."""
    return -(-fit.n_states // _IN_ROW) * (1 + bool(_sensors(fit))), min(fit.n_states, _IN_ROW)


def _draw_states(fit: StateFit, band: Band | None, axes: np.ndarray) -> None:
    sensors, freqs = _sensors(fit), frequency_grid(None, fit.fmin, fit.fmax)
    bands = [band] if band else list(choose_bands(None, fit.fmin, fit.fmax).values())
    spectra = {k: own._spectra for k, own in enumerate(fit._fits) if own is not None}
    power, draws = {}, {}
    for k, own in spectra.items():
        moment = (own.segmentation.spans[0, 0],) * 2
        power[k] = _decibels(own.window_power(moment, *own.band_grid(bands)))
        draws[k] = _decibels(own.window_draws(moment, freqs))
    # One state has nothing to differ from, and is set against its own mean level.
    centre = np.mean(list(power.values()), axis=0)
    usual = np.mean([own[0] for own in draws.values()], axis=0)
    if len(spectra) == 1:
        centre, usual = centre.mean(axis=1, keepdims=True), usual * 0 + usual.mean()
    marks = {k: np.maximum(_RISE * (own - centre), centre - own) for k, own in power.items()}
    chosen = {k: np.unravel_index(own.argmax(), own.shape) for k, own in marks.items()}
    maps = {k: (own - centre)[chosen[k][0]] for k, own in power.items()}
    reach = max(0.5, *(np.abs(values).max() for values in maps.values()))
    panels = axes.reshape(-1, 1 + bool(sensors), axes.shape[1]).swapaxes(1, 2)
    image, first = None, None
    for state, (ax, *below) in enumerate(panels.reshape(-1, panels.shape[2])):
        if state not in spectra:
            for each in (ax, *below):
                each.set_axis_off()
            continue
        place, channel = map(int, chosen[state])
        _draw_spectrum(
            ax, fit, state, channel, freqs, draws[state][..., channel] - usual[:, channel]
        )
        if first is None:
            first = ax
            ax.set_ylabel("From the mean (dB)")
        else:
            ax.sharey(first)
            first.autoscale(axis="y")
        if sensors:
            limits = -reach, reach
            image = draw_topomap(below[0], maps[state], sensors, vlim=limits, cmap=DIFFERENCE_CMAP)
            below[0].set_title(band_label(bands[place]), size="medium")
    if image is not None:
        image.axes.figure.colorbar(
            image, ax=axes[-1], shrink=0.8, panchor=False, label="From the mean (dB)"
        )


def _draw_spectrum(
    ax: Axes, fit: StateFit, state: int, channel: int, freqs: np.ndarray, draws: np.ndarray
) -> None:
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.fill_between(
        freqs, *interval(draws[1:], 0.95), color=_colour(state), alpha=0.25, linewidth=0
    )
    ax.plot(freqs, draws[0], color=_colour(state))
    ax.set(xlabel="Frequency (Hz)", xlim=freqs[[0, -1]])
    share = np.mean(fit._paths_of_all().draws == state)
    where = f", {plain(fit.ch_names[channel])}" * (len(fit.ch_names) > 1)
    ax.set_title(f"State {state} ({share:.0%}){where}", size="medium")


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, np.finfo(float).tiny))
