"""The signals with their segments, and the posterior of the number of segments."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..posterior._checks import check_picks
from ._figure import DIFFERENCE_CMAP, channel_unit, color_limits, finish, get_axes, plain
from ._timeline import (
    draw_change_points,
    draw_change_probability,
    draw_segment_count,
    shade_gaps,
    time_grid,
)
from ._values import channel_types, level_changes, plot_window

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..posterior._spectral import SpectralPosterior

_MOST_LABELS = 20
_MOST_EPOCHS = 5
_MOST_POINTS = 4000
_SAMPLES_PER_READ = 100_000


def plot_segments(
    fit: SpectralPosterior,
    inst: Any = None,
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Plot the signals with their change points, above the probability of a change.

    Dashed lines are the changes of the most probable partition, in their 95% credible intervals.
    Grey is not fitted.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    inst : Raw | Epochs | Evoked | ndarray | None
        The data that were fitted; of Epochs, the first five are overlaid. A fit does not keep its
        data, so None shows instead how far each channel's log spectrum is from its median.
    picks : str | int | list | None
        Names or indices of fitted channels. None is all, or 20 evenly spread ones for signals.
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
    window, segmentation = plot_window(fit, tmin, tmax), fit._segmentation
    chosen = check_picks(picks, fit.ch_names)
    if inst is not None and picks is None:
        chosen = chosen[_spread(len(chosen))]
    names = [fit.ch_names[pick] for pick in chosen]
    signals = None if inst is None else _read_signals(fit, inst, names, window)
    height = 1.4 + 0.17 * min(len(chosen), _MOST_LABELS if inst is None else 100)
    fig, (top, bottom) = get_axes(
        axes, (2, 1), (10, height + 1.6), sharex=True, height_ratios=[height, 0.9]
    )
    if signals is None:
        _draw_levels(top, fit, chosen, window)
    else:
        _draw_signals(top, fit, chosen, *signals)
    rows = _spread(len(chosen)) if inst is None else np.arange(len(chosen))
    top.set_yticks(rows, [plain(names[row]) for row in rows], size="small")
    shade_gaps(top, segmentation.spans, window)
    draw_change_points(top, fit.change_points, window, intervals=fit.change_point_intervals)
    draw_change_probability(bottom, segmentation, window)
    if top.get_legend_handles_labels()[0]:
        top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    return finish(fig, fit.info, show)


def plot_n_segments(fit: SpectralPosterior, *, axes: Any = None, show: bool = True) -> Figure:
    """Plot the posterior probability of each number of segments.

    Parameters
    ----------
    fit : SpectralPosterior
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
    fig, (ax,) = get_axes(axes, (1, 1), (4.5, 2.8))
    draw_segment_count(ax, fit.n_segments_probability)
    return finish(fig, fit.info, show)


def _spread(n_rows: int) -> np.ndarray:
    return np.linspace(0, n_rows - 1, min(n_rows, _MOST_LABELS)).round().astype(int)


def _draw_levels(
    ax: Axes, fit: SpectralPosterior, picks: np.ndarray, window: tuple[float, float]
) -> None:
    levels = level_changes(fit, time_grid(window, 300))[picks].mean(axis=1)
    low, high = color_limits(np.r_[1, levels.ravel()], (None, None), symmetric=True)
    extent = (*window, len(picks) - 0.5, -0.5)
    image = ax.imshow(
        levels, DIFFERENCE_CMAP, aspect="auto", interpolation="nearest", extent=extent
    )
    image.set_clim(low, high)
    ax.figure.colorbar(image, ax=ax, pad=0.01, label="Power (dB from median)")


def _draw_signals(
    ax: Axes, fit: SpectralPosterior, picks: np.ndarray, times: np.ndarray, data: np.ndarray
) -> None:
    """Stack ``data`` (epoch, channel, time), at a scale that bad spans do not decide."""
    good = np.ma.masked_invalid(data[..., fit.get_fitted_mask(times)])
    center = np.ma.median(good, axis=-1, keepdims=True).filled(0)
    spread = np.quantile(np.abs(good - center).filled(0), 0.99, axis=(0, 2))
    types, steps, legend = np.array(channel_types(fit))[picks], np.ones(len(picks)), []
    for kind in dict.fromkeys(types):
        scale, unit = channel_unit(kind)
        step = float(f"{3 * np.median(spread[types == kind]) * scale:.1g}") or 1.0
        steps[types == kind] = step / scale
        legend.append(f"{step:g} {unit}" + (f" ({kind})" if len(set(types)) > 1 else ""))
    traces = np.arange(len(picks))[:, None] - np.clip((data - center) / steps[:, None], -3, 3)
    alpha = len(data) ** -0.6
    ax.plot(times, traces.reshape(-1, len(times)).T, color="0.25", linewidth=0.4, alpha=alpha)
    ax.set_ylim(len(picks), -1)
    overlaid = f"{len(data)} epochs overlaid; " if len(data) > 1 else ""
    ax.set_title(f"{overlaid}{', '.join(legend)} between rows", loc="left", size="medium")


def _read_signals(
    fit: SpectralPosterior, inst: Any, names: list[str], window: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Give times on the fit's axis, and at most a few thousand points (epoch, channel, time)."""
    source, offset = fit._source, 0.0
    if source.kind == "array" and isinstance(inst, np.ndarray) and inst.ndim in (1, 2, 3):
        epochs = np.array(inst, float, ndmin=3, copy=None)[:_MOST_EPOCHS]
        info = mne.create_info(epochs.shape[1], fit.info["sfreq"])
        inst = mne.EpochsArray(epochs, info, verbose="error")
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(f"inst must be the {source.kind} that was fitted, got {type(inst)}.")
    if missing := [name for name in names if name not in inst.ch_names]:
        raise ValueError(
            f"inst lacks the fitted channels {missing}. Pass the data that you fitted."
        )
    rows = [inst.ch_names.index(name) for name in names]
    if isinstance(inst, mne.io.BaseRaw):
        if source.kind == "raw":  # it may have been cropped since
            offset = inst.first_time - source.first_samp / fit.info["sfreq"]
        loaded = None
    elif isinstance(inst, mne.Evoked):
        loaded = inst.data[None, rows]
    else:
        loaded = np.array([epoch[rows] for epoch in itertools.islice(inst, _MOST_EPOCHS)])
    times = inst.times + offset
    start, stop = np.searchsorted(times, window)
    if not fit._segmentation.fitted(times[start:stop]).any():
        raise ValueError(
            f"inst holds no fitted time from {window[0]:g} to {window[1]:g} s. Pass the data that "
            "you fitted."
        )

    def read(first: int, last: int) -> np.ndarray:
        return inst.get_data(rows, first, last)[None] if loaded is None else loaded[..., first:last]

    if stop - start <= _MOST_POINTS:
        return times[start:stop], read(start, stop)
    # The lowest and highest sample of each short run keep every spike in view
    run = -(-2 * (stop - start) // _MOST_POINTS)
    step = run * max(1, _SAMPLES_PER_READ // run)
    extremes = []
    for first in range(start, stop, step):
        data = read(first, min(first + step, stop))
        edges = np.arange(0, data.shape[-1], run)
        pair = [reduce.reduceat(data, edges, axis=-1) for reduce in (np.fmin, np.fmax)]
        extremes.append(np.stack(pair, axis=-1).reshape(*data.shape[:2], -1))
    return np.repeat(times[start:stop:run], 2), np.concatenate(extremes, axis=-1)
