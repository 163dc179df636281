"""Figures of a regression across fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core._arguments import check_fraction
from .._core._picks import channel_index
from .._core._types import Channel
from ._figure import DIFFERENCE_CMAP, AxesLike, color_limits, finish, get_axes, get_panels, plain
from ._fits import GroupFit
from ._topomap import NoMapError, draw_topomap, find_sensors, plot_topomap

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 12  # in a panel without a map: as many as can be labelled
_MOST_NAMED = 3  # fits that stand out in the diagnostics


def plot_effect_topomap(
    fit: GroupFit,
    term: str,
    band: str | None = None,
    *,
    seed: Channel | None = None,
    alpha: float | None = 0.05,
    ch_type: str | None = None,
    axes: AxesLike = None,
    show: bool = True,
    **kwargs: Any,
) -> Figure:
    """Map a term's effect in one band, and mark the channels where it is significant.

    Parameters
    ----------
    fit : GroupPosterior
        The regression.
    term : str
        One of ``terms``.
    band : str | None
        One of ``bands``. It may be None if there is only one.
    seed : str | int | None
        For pairs, the channel whose connections are shown. None takes the one with the most
        evidence of an effect.
    alpha : float | None
        Channels whose corrected p-value is at most this are marked. None marks none.
    ch_type : str | None
        The type of channel to map. None is the first with positions.
    axes : matplotlib.axes.Axes | None
        Where to draw. None makes a figure.
    show : bool
        Whether to show the figure.
    **kwargs
        ``vlim``, ``cmap``, ``colorbar``, ``units``, ``title``, and the other arguments of
        :func:`mne.viz.plot_topomap`.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    table, names = fit.to_data_frame(term), list(fit.bands)
    band = names[0] if band is None and len(names) == 1 else band
    if band not in names:
        raise ValueError(f"band must be one of {', '.join(names)}, got {band!r}.")
    values, p_values, title = _map(fit, table[table["band"] == band], seed)
    style: dict[str, Any] = {"units": fit._label, "symmetric": True}
    style["title"] = f"{term}: {fit._meaning(term)}\n{title}"
    if alpha is not None:
        style["mask"] = p_values <= check_fraction(alpha, "alpha", 0.05)
        style["title"] += f"\nMarked: corrected p ≤ {alpha:g}"
    return plot_topomap(values, fit.info, ch_type=ch_type, axes=axes, show=show, **(style | kwargs))


def plot_effects(
    fit: GroupFit,
    term: str,
    *,
    alpha: float = 0.05,
    ch_type: str | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Map a term's effect in every band, on one scale.

    Pairs are shown from each band's seed with the most evidence. Where no map can be drawn, the
    clearest effects are shown with their 95% intervals.

    Parameters
    ----------
    fit : GroupPosterior
        The regression.
    term : str
        One of ``terms``.
    alpha : float
        Effects whose corrected p-value is at most this are marked.
    ch_type : str | None
        The type of channel to map. None is the first with positions.
    axes : list of matplotlib.axes.Axes | None
        One for each band. None makes a figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    table, alpha = fit.to_data_frame(term), check_fraction(alpha, "alpha", 0.05)
    parts = [table[table["band"] == band] for band in fit.bands]
    maps = [_map(fit, part, None) for part in parts]
    limits = color_limits(np.array([each[0] for each in maps]), (None, None), symmetric=True)
    fig, panels = get_panels(axes, [len(parts)], (3.4 if len(parts) > 1 else 4.6, 3.0))
    mapped = []
    for ax, part, (values, p_values, title) in zip(panels, parts, maps, strict=True):
        try:
            sensors, style = find_sensors(fit.info, ch_type), {"mask": p_values <= alpha}
            image = draw_topomap(ax, values, sensors, vlim=limits, cmap=DIFFERENCE_CMAP, **style)
            mapped.append(ax)
        except NoMapError:
            _draw_intervals(ax, part, alpha, fit._label)
            title = _band_title(fit, part)
        ax.set_title(plain(title), size="medium")
    if mapped:
        fig.colorbar(image, ax=mapped, shrink=0.7, label=plain(fit._label))
    if axes is None:
        fig.suptitle(plain(f"{term}: {fit._meaning(term)}\nMarked: corrected p ≤ {alpha:g}"))
    return finish(fig, fit.info, show)


def plot_group_diagnostics(fit: GroupFit, *, axes: AxesLike = None, show: bool = True) -> Figure:
    """Plot each fit's weight against its amount of data, and how far it lies from the model.

    Parameters
    ----------
    fit : GroupPosterior
        The regression.
    axes : list of matplotlib.axes.Axes | None
        Two axes to draw in. None makes a figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    table = fit.get_diagnostics()["fits"]
    fig, (left, right) = get_axes(axes, (1, 2), (8, 3.2))
    left.plot(table["seconds"], table["weight"] / table["weight"].mean(), "o", alpha=0.6)
    left.set(xlabel="Data (s)", ylabel="Weight, over the mean")
    left.set(xlim=(0, 1.1 * table["seconds"].max()), ylim=(0, 1.1 * left.get_ylim()[1]))
    right.plot(table.index, table["residual"], "o", alpha=0.6)
    for row, size in table["residual"].nlargest(_MOST_NAMED).items():
        right.annotate(str(row), (row, size), (4, 2), textcoords="offset points")
    right.set(xlabel="Row of the design", ylabel="Residual (rms, in sd)")
    right.set_ylim(0, 1.1 * right.get_ylim()[1])
    right.locator_params(axis="x", integer=True)
    for ax in (left, right):
        ax.axhline(1, color="0.5", linestyle="--", linewidth=0.8)
    return finish(fig, fit.info, show)


def by_evidence(table: pd.DataFrame) -> pd.DataFrame:
    """Order effects by their corrected p-values, and ties by their size over their interval."""
    size = -table["effect"].abs() / (table["upper"] - table["lower"])
    return table.iloc[np.lexsort([size, table["p_corrected"]])]


def _band_title(fit: GroupFit, part: pd.DataFrame) -> str:
    name = part["band"].iloc[0]
    edges = "{:g} to {:g} Hz".format(*fit.bands[name])
    return edges if name == "all" else f"{name}, {edges}"


def _map(
    fit: GroupFit, part: pd.DataFrame, seed: Channel | None
) -> tuple[np.ndarray, np.ndarray, str]:
    """Give each channel's effect and p-value in one band, and a title."""
    title = _band_title(fit, part)
    if "target" not in part:
        if seed is not None:
            raise ValueError("This measure has one value a channel, and takes no seed.")
        own = part.set_index("channel")
    else:
        if fit._parity:
            turned = part.rename(columns={"channel": "target", "target": "channel"})
            part = _stacked(part, turned.assign(effect=fit._parity * part["effect"]))
        name = _best_seed(part) if seed is None else fit.ch_names[channel_index(seed, fit.ch_names)]
        own = part[part["channel"] == name].drop_duplicates("target").set_index("target")
        title = f"{title}, from {name}"
    own = own.reindex(fit.ch_names)
    return own["effect"].to_numpy(float), own["p_corrected"].to_numpy(float), title


def _stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    return pd.concat([first, second], ignore_index=True)


def _best_seed(pairs: pd.DataFrame) -> str:
    """Of the clearest pair, take the end that has more targets, as a seed map's own seed has."""
    best = by_evidence(pairs).iloc[0]
    counts, ends = pairs["channel"].value_counts(), [best["channel"], best["target"]]
    return max(ends, key=lambda name: counts.get(name, 0))


def _draw_intervals(ax: Axes, part: pd.DataFrame, alpha: float, label: str) -> None:
    shown = by_evidence(part.dropna(subset="effect")).head(_MOST_BARS)
    names = shown["channel"] + " to " + shown["target"] if "target" in shown else shown["channel"]
    places = np.arange(len(shown))
    ax.hlines(places, shown["lower"], shown["upper"], color="C0")
    faces = np.where(shown["p_corrected"] <= alpha, "C0", "white")
    ax.scatter(shown["effect"], places, c=faces, edgecolors="C0", zorder=3)
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.set_yticks(places, [plain(name) for name in names])
    ax.set(xlabel=plain(label), ylim=(max(len(shown), 1) - 0.5, -0.5))
