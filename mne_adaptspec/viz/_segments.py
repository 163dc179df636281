"""The signals with their segments, and the posterior of the number of segments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core._types import Picks
from ..partition._segmentation import Segmentation
from ..recording._picks import check_picks
from ._figure import DIFFERENCE_CMAP, AxesLike, color_limits, finish, get_axes, plain
from ._fits import TimeVaryingFit, spectra_of
from ._signals import Signals, draw_signals, read_signals
from ._timeline import (
    CHANGE_COLOR,
    bin_centres,
    draw_change_points,
    draw_change_probability,
    draw_segment_count,
    shade_gaps,
)
from ._values import level_changes, plot_window, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_LABELS = 20  # rows whose traces and names can still be read
_MOST_ROW_LABELS = 64  # of an image, in small type: a usual cap, and still one page high
_N_BINS = 120  # of time, so that one is wide enough to see


def plot_segments(
    fit: TimeVaryingFit,
    inst: Signals = None,
    *,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the signals with their change points, above the probability of a change.

    Dashed lines are the changes of the most probable partition, in their 95% credible intervals.
    Grey is not fitted. Channels that were fitted one by one have their changes marked in their own
    rows, above the mean of their probabilities. Over 100 changes are counted in bins instead.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors
        The fit.
    inst : Raw | Epochs | Evoked | ndarray | None
        The data that were fitted; of Epochs, the first five are overlaid. A fit does not keep its
        data, so None shows instead how far each channel's log spectrum is from its median.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None is all, or 20 evenly spread ones for
        signals.
    tmin, tmax : float | None
        The times to show, in seconds. None is the edge of the fit.
    axes : list of Axes | None
        Two: for the channels, and for the probability. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    window = plot_window(fit, tmin, tmax)
    if inst is not None:  # it holds the channels that were fitted, and not a filter's outputs
        fit = getattr(fit, "_unfiltered", fit)
    chosen = check_picks(picks, fit.info)
    if inst is not None and picks is None:
        chosen = chosen[_spread(len(chosen))]
    names = [fit.ch_names[pick] for pick in chosen]
    signals = None if inst is None else read_signals(fit, inst, names, window)
    height = 1.4 + 0.17 * min(len(chosen), _MOST_LABELS if inst is None else 100)
    fig, (top, bottom) = get_axes(
        axes, (2, 1), (10, height + 1.6), sharex=True, height_ratios=[height, 0.9]
    )
    if signals is None:
        _draw_levels(top, fit, chosen, window)
    else:
        draw_signals(top, fit, chosen, *signals)
    rows = _spread(len(chosen)) if inst is None else np.arange(len(chosen))
    top.set_yticks(rows, [plain(names[row]) for row in rows], size="small")
    partitions = fit._spectra.partitions(chosen)
    shade_gaps(top, partitions[0].spans, window)
    if len(partitions) == 1:
        (shared,) = partitions
        draw_change_points(top, shared.change_points, window, intervals=shared.intervals())
    else:
        _draw_own_changes(top, partitions)
    draw_change_probability(bottom, partitions, window)
    if top.get_legend_handles_labels()[0]:
        top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    return finish(fig, fit.info, show)


def plot_n_segments(
    fit: TimeVaryingFit, *, picks: Picks = None, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Plot the posterior probability of each number of segments.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors
        The fit.
    picks : str | int | list | None
        The channels, if they were fitted one by one: several give an image. None is all.
    axes : Axes | None
        Where to draw. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    spectra, chosen = spectra_of(fit), check_picks(picks, fit.info)
    probabilities = [each.n_segments_probability for each in spectra.partitions(chosen)]
    if len(probabilities) == 1:
        fig, (ax,) = get_axes(axes, (1, 1), (4.5, 2.8))
        draw_segment_count(ax, probabilities[0])
        if spectra.n_channels == 1:
            ax.set_title(titled(fit, "Segments"))
        return finish(fig, fit.info, show)
    counts = np.arange(1, max(map(max, probabilities)) + 2)
    image = [[own.get(count, 0.0) for count in counts[:-1]] for own in probabilities]
    names = [fit.ch_names[pick] for pick in chosen]
    fig, ax = _draw_channel_rows(
        np.array(image), counts - 0.5, names, "Posterior probability", axes
    )
    ax.set_xlabel("Number of segments")
    ax.locator_params(axis="x", integer=True)
    return finish(fig, fit.info, show)


def plot_changes(
    fit: TimeVaryingFit,
    *,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the probability of a change, for each channel and time.

    Parameters
    ----------
    fit : ChannelPosteriors
        The fit.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None is all.
    tmin, tmax : float | None
        The times to show, in seconds. None is the edge of the fit.
    axes : Axes | None
        Where to draw. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    window, chosen = plot_window(fit, tmin, tmax), check_picks(picks, fit.info)
    edges = np.linspace(*window, _N_BINS + 1)
    image = np.array([each.change_probability(edges) for each in fit._spectra.partitions(chosen)])
    names, label = (
        [fit.ch_names[pick] for pick in chosen],
        f"P(change) per {edges[1] - edges[0]:.2g} s",
    )
    fig, ax = _draw_channel_rows(image, edges, names, label, axes)
    shade_gaps(ax, fit._spectra.segmentation.spans, window)
    ax.set(xlabel="Time (s)", title="Changes in each channel")
    return finish(fig, fit.info, show)


def _draw_channel_rows(
    probability: np.ndarray, edges: np.ndarray, names: list[str], label: str, axes: AxesLike
) -> tuple[Figure, Axes]:
    labelled = np.arange(0, len(names), -(-len(names) // _MOST_ROW_LABELS))
    fig, (ax,) = get_axes(axes, (1, 1), (8, 2.2 + 0.11 * len(labelled)))
    rows = np.arange(len(names) + 1) - 0.5
    mesh = ax.pcolormesh(edges, rows, probability, vmin=0, vmax=1, cmap="Reds")
    size = 7 if len(labelled) > 16 else None
    ax.set_yticks(labelled, [plain(names[row]) for row in labelled], size=size)
    ax.set_ylim(rows[-1], rows[0])
    fig.colorbar(mesh, ax=ax, label=label)
    return fig, ax


def _draw_own_changes(ax: Axes, partitions: Sequence[Segmentation]) -> None:
    cuts = [each.change_points for each in partitions]
    rows = np.repeat(np.arange(len(cuts)), [len(own) for own in cuts])
    if len(rows):
        places = np.concatenate(cuts)
        ax.vlines(places, rows - 0.5, rows + 0.5, CHANGE_COLOR, label="Change point", zorder=3)


def _spread(n_rows: int) -> np.ndarray:
    return np.linspace(0, n_rows - 1, min(n_rows, _MOST_LABELS)).round().astype(int)


def _draw_levels(
    ax: Axes, fit: TimeVaryingFit, picks: np.ndarray, window: tuple[float, float]
) -> None:
    levels = level_changes(fit, bin_centres(window, 300))[picks].mean(axis=1)
    low, high = color_limits(np.r_[1, levels.ravel()], (None, None), symmetric=True)
    extent = (*window, len(picks) - 0.5, -0.5)
    image = ax.imshow(
        levels, DIFFERENCE_CMAP, aspect="auto", interpolation="nearest", extent=extent
    )
    image.set_clim(low, high)
    ax.figure.colorbar(image, ax=ax, pad=0.01, label="Power (dB from median)")
