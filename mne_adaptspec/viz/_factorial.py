"""The figures of Macaro and Prado (2014): components, and the difference between two levels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core._arguments import check_fraction
from .._core._parallel import task_rng
from .._core._types import Channel, Picks
from ..measures._quantiles import interval
from ..models.factorial._design import Level
from ..recording._picks import check_picks
from ._figure import AxesLike, channel_unit, finish, get_axes, plain, to_decibels
from ._fits import FactorialFit
from ._timeline import draw_interval
from ._values import channel_types

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_PANELS = 64  # eight by eight, beyond which a figure outgrows any screen
_DEPTH = 50  # dB shown below a figure's highest estimate; a component that is absent lies far lower


def plot_components(
    fit: FactorialFit,
    channel: str | int | None = None,
    *,
    series: Sequence[int] = (),
    picks: Picks = None,
    level: float = 0.95,
    dB: bool = True,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the prior and the posterior of each component, as Macaro and Prado (2014) do.

    Parameters
    ----------
    fit : FactorialPosterior
        The fit.
    channel : str | int | None
        The channel. It may be left out if only one was fitted.
    series : list of int
        Series to add, each with two panels: its spectrum over its periodogram, and its own
        component.
    picks : str | int | None
        Another name for ``channel``.
    level : float
        The probability of the intervals.
    dB : bool
        Whether to plot decibels, or else the density itself.
    axes : list of matplotlib.axes.Axes | None
        An axes for each level of each factor, then two for each of ``series``.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    draws, design = fit._draws, fit._draws.design
    channel, level = _channel(fit, channel, picks), check_fraction(level, "level", 0.95)
    panels = [(design.name(c), [c], None) for c in range(len(design.shared))]
    for index in _check_series(series, len(design.units)):
        unit = design.units[index]
        members = list(design.members[unit])
        panels.append((f"Series {index}", members, draws.periodogram[channel, unit]))
        panels.append((f"Series {index}, own component", members[-1:], None))
    if axes is None and len(panels) > _MOST_PANELS:
        raise ValueError(f"That is {len(panels)} panels. Ask for fewer series, or pass axes.")

    ch_type = channel_types(fit)[channel]
    label = to_decibels(np.ones(1), ch_type, density=True)[1]

    def shown(power: np.ndarray) -> np.ndarray:
        if dB:
            return to_decibels(power, ch_type, density=True)[0]
        return power * channel_unit(ch_type)[0] ** 2

    n_columns = min(len(panels), max(3, round(len(panels) ** 0.5)))
    n_rows = -(-len(panels) // n_columns)
    shape = (n_rows, n_columns) if axes is None else (1, len(panels))
    fig, grid = get_axes(axes, shape, (max(3.3 * n_columns, 6.5), 2.3 * n_rows + 0.8))
    freqs, rng = draws.grid.freqs, task_rng(fit._settings["seed"])
    posteriors = draws.sample(channel, [components for _, components, _ in panels], freqs)
    estimates, tops = [], []
    for ax, (title, components, periodogram), values in zip(grid, panels, posteriors, strict=False):
        prior = shown(interval(draws.sample_prior(channel, components, freqs, rng), level))
        ax.fill_between(freqs, *prior, color="0.85", lw=0, label=f"{100 * level:g}% prior interval")
        estimate, bounds = shown(values.mean(axis=0)), shown(interval(values, level))
        draw_interval(ax, freqs, estimate, *bounds, level=level, label="Posterior mean")
        if periodogram is not None:
            ax.plot(freqs, shown(periodogram), "k.", ms=2, label="Periodogram")
        ax.set(xlim=(fit.fmin, fit.fmax), xlabel="Frequency (Hz)")
        ax.set_title(plain(title), fontsize="medium")
        estimates.append(estimate)
        tops.append(np.fmax.reduce(bounds[1]))

    # The limits follow the posterior: a diffuse prior spans many orders of magnitude.
    highest = np.nanmax(tops)
    lowest = max(np.nanmin(estimates) - 3, highest - _DEPTH)
    for index, (ax, top) in enumerate(zip(grid, tops, strict=False)):
        ax.set_ylim((lowest, highest + 3) if dB else (0, 1.1 * np.nan_to_num(top, nan=highest)))
        if axes is not None or index % n_columns == 0:
            ax.set_ylabel(label if dB else label.removeprefix("dB re 1 "))
    for ax in grid[len(panels) :]:
        ax.remove()
    entries = grid[len(panels) - 2 if len(panels) > len(design.shared) else 0]
    if axes is None:
        handles, labels = entries.get_legend_handles_labels()
        fig.legend(handles, labels, loc="outside upper center", ncols=4, title=_name(fit, channel))
    else:
        entries.legend(fontsize="small", title=_name(fit, channel))
    return finish(fig, fit.info, show)


def plot_contrast(
    fit: FactorialFit,
    factor: str,
    first: Level,
    second: Level,
    *,
    channel: str | int | None = None,
    picks: Picks = None,
    level: float = 0.95,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the difference between two levels at each frequency, in decibels.

    For a map of one band, use ``get_contrast(...).plot_topomap()``.

    Parameters
    ----------
    fit : FactorialPosterior
        The fit.
    factor : str
        The factor.
    first, second : str | int
        Two of its levels. The contrast is ``first`` minus ``second``.
    channel, picks : str | int | None
        Two names for one argument: the channel. It may be left out if only one was fitted.
    level : float
        The probability of the pointwise interval.
    axes : matplotlib.axes.Axes | None
        The axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    which = factor, first, second
    channel, level, freqs = (
        _channel(fit, channel, picks),
        check_fraction(level, "level", 0.95),
        fit._draws.grid.freqs,
    )
    (values,) = fit._differences(which, freqs, channel)
    fig, (ax,) = get_axes(axes, (1, 1), (6, 3.5))
    ax.axhline(0, color="0.5", linewidth=0.8)
    draw_interval(ax, freqs, values.mean(axis=0), *interval(values, level), level=level)
    title = ", ".join(filter(None, [plain("{}: {} − {}".format(*which)), _name(fit, channel)]))
    ax.set(
        xlim=(fit.fmin, fit.fmax), xlabel="Frequency (Hz)", ylabel="Difference (dB)", title=title
    )
    ax.legend()
    return finish(fig, fit.info, show)


def _channel(fit: FactorialFit, channel: Channel | None, picks: Picks) -> int:
    if channel is not None and picks is not None:
        raise TypeError("channel and picks are two names for one argument. Pass only one of them.")
    chosen = check_picks(picks if channel is None else channel, fit.info)
    if len(chosen) > 1:
        raise ValueError(
            f"This figure shows one channel, not {len(chosen)}. Name one, such as "
            f"channel={fit.ch_names[chosen[0]]!r}."
        )
    return int(chosen[0])


def _name(fit: FactorialFit, channel: int) -> str | None:
    return None if fit._source.kind == "array" else plain(fit.ch_names[channel])


def _check_series(series: Sequence[int], n_series: int) -> np.ndarray:
    indices = np.ravel(series)
    if indices.size and (
        indices.dtype.kind not in "iu" or not np.isin(indices, range(n_series)).all()
    ):
        raise ValueError(f"series must be integers from 0 to {n_series - 1}, got {series!r}.")
    return indices
