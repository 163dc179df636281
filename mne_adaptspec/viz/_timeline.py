"""Layers that are drawn along a time axis, for any model that has a partition."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._figure import ColormapLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh

    from ..partition._segmentation import Segmentation

CHANGE_COLOR = "C3"
# More lines than this would hide what lies under them
_LINES_PER_INCH = 4
_CROWDED = 0.5  # changes to a bin, past which the probability of one is 1 in most of them


def time_window(spans: np.ndarray, tmin: float | None, tmax: float | None) -> tuple[float, float]:
    """Narrow the user's window to the fitted ``spans``, of shape (n, 2)."""
    first, last = float(spans[0, 0]), float(spans[-1, 1])
    start = first if tmin is None else max(tmin, first)
    stop = last if tmax is None else min(tmax, last)
    if not start < stop or not np.any((spans[:, 0] < stop) & (spans[:, 1] > start)):
        raise ValueError(
            f"Nothing was fitted between tmin={tmin} and tmax={tmax}. Choose a window that holds "
            f"good data, within {first:g} to {last:g} s."
        )
    return start, stop


def bin_centres(window: tuple[float, float], n_times: int) -> np.ndarray:
    """Return the centres of ``n_times`` equal bins."""
    return window[0] + (np.arange(n_times) + 0.5) * (window[1] - window[0]) / n_times


def shade_gaps(ax: Axes, spans: np.ndarray, window: tuple[float, float]) -> None:
    """Set up the time axis, and shade what lies between the fitted ``spans``."""
    gaps = np.column_stack([spans[:-1, 1], spans[1:, 0]])
    _shade(ax, gaps[gaps[:, 1] > gaps[:, 0]], facecolor="0.85", label="Not fitted", zorder=1.5)
    ax.set_xlim(window)


def draw_change_points(
    ax: Axes,
    change_points: np.ndarray,
    window: tuple[float, float],
    *,
    intervals: np.ndarray | None = None,
    color: str = CHANGE_COLOR,
) -> None:
    """Mark the changes in the window: by lines, or by ticks along the top where they are many."""
    inside = (change_points >= window[0]) & (change_points <= window[1])
    if not inside.any():
        return
    few = inside.sum() <= _LINES_PER_INCH * ax.bbox.width / ax.figure.dpi
    ax.vlines(
        change_points[inside],
        0 if few else 0.96,
        1,
        transform=ax.get_xaxis_transform(),
        colors=color,
        linestyles="--" if few else "-",
        linewidths=0.9 if few else 0.6,
        label="Change point",
        zorder=3,
    )
    if few and intervals is not None:
        _shade(ax, intervals[inside], facecolor=color, alpha=0.15, zorder=1)


def draw_time_frequency(
    ax: Axes,
    values: np.ndarray,
    times: np.ndarray,
    freqs: np.ndarray,
    *,
    vlim: tuple[float, float],
    cmap: ColormapLike,
) -> QuadMesh:
    """Draw ``values`` of shape (freq, time), and label the axes."""
    mesh = ax.pcolormesh(
        times, freqs, values, vmin=vlim[0], vmax=vlim[1], cmap=cmap, rasterized=True
    )
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)", ylim=(freqs[0], freqs[-1]))
    return mesh


def draw_interval(
    ax: Axes,
    x: np.ndarray,
    estimate: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    *,
    level: float = 0.95,
    label: str = "Estimate",
    color: str = "C0",
) -> None:
    """Draw a curve with its pointwise credible band. Both break at NaN."""
    ax.plot(x, estimate, color=color, label=label)
    band = f"{100 * level:g}% credible interval"
    ax.fill_between(x, lower, upper, color=color, alpha=0.25, linewidth=0, label=band)


def draw_change_probability(
    ax: Axes, partitions: Sequence[Segmentation], window: tuple[float, float], n_bins: int = 200
) -> None:
    """Draw the mean probability of a change in each of ``n_bins`` equal time bins.

    Where changes are crowded, draw the number in the best partition instead, in wider bins.
    """
    edges = np.linspace(*window, n_bins + 1)
    counts = np.mean([np.histogram(each.change_points, edges[::4])[0] for each in partitions], 0)
    if counts.sum() > _CROWDED * n_bins:
        label, edges, values = "Changes", edges[::4], counts
    else:
        label = "P(change)"
        values = np.mean([each.change_probability(edges) for each in partitions], axis=0)
        ax.set(ylim=(0, 1.05), yticks=[0, 0.5, 1])
    ax.stairs(values, edges, fill=True, color=CHANGE_COLOR, zorder=2)
    shade_gaps(ax, partitions[0].spans, window)
    width = float(f"{edges[1] - edges[0]:.2g}")
    ax.set(xlabel="Time (s)", ylabel="Mean " * (len(partitions) > 1) + f"{label}\nper {width:g} s")


def draw_segment_count(ax: Axes, probability: Mapping[int, float]) -> None:
    """Draw the posterior of the number of segments."""
    shown = {n: p for n, p in probability.items() if p >= 1e-3 * max(probability.values())}
    ax.bar(list(shown), list(shown.values()), color="C0")
    ax.locator_params(axis="x", integer=True)
    ax.set_xlim(max(min(shown) - 2.5, 0.4), max(shown) + 2.5)
    ax.set(xlabel="Number of segments", ylabel="Posterior probability")


def _shade(ax: Axes, spans: np.ndarray, **style: Any) -> None:
    from matplotlib.collections import PolyCollection

    if len(spans):
        boxes = [[(start, 0), (start, 1), (stop, 1), (stop, 0)] for start, stop in spans]
        shading = PolyCollection(boxes, transform=ax.get_xaxis_transform(), linewidth=0, **style)
        ax.add_collection(shading, autolim=False)
