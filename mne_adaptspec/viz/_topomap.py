"""Scalp maps of one value per channel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._core._types import Limits
from ._figure import (
    DIFFERENCE_CMAP,
    POWER_CMAP,
    AxesLike,
    ColormapLike,
    color_limits,
    finish,
    get_axes,
    plain,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_FEWEST_PLACES = 3  # the corners of one triangle
_NUDGE = 1e-5  # metres: enough to break a tie, and too little to see
# A white dot with a dark rim shows on any colour map.
_MASK_STYLE = dict(marker="o", markerfacecolor="w", markeredgecolor="k", linewidth=0, markersize=4)


class NoMapError(ValueError):
    """The channels cannot be laid out on a map."""


@dataclass(frozen=True)
class Sensors:
    """The channels of one type that have positions."""

    info: mne.Info
    ch_type: str
    picks: np.ndarray


def find_sensors(info: mne.Info, ch_type: str | None = None, prefer: str | None = None) -> Sensors:
    """Choose the channels to map. With no ``ch_type``, take ``prefer`` or the first that can be."""
    types = np.array(info.get_channel_types())
    present = list(dict.fromkeys(types.tolist()))
    if ch_type is not None and ch_type not in present:
        raise ValueError(f"ch_type must be one of {present} or None, got {ch_type!r}.")
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    kinds = dict.fromkeys(["meg", "eeg", "csd", "ecog", "seeg", "dbs", "fnirs"], True)
    on_head = np.isin(np.arange(len(types)), mne.pick_types(info, **kinds, exclude=()))
    placed = on_head & np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    candidates = [ch_type] if ch_type else sorted(present, key=lambda kind: kind != prefer)
    for kind in candidates:
        picks = np.flatnonzero(placed & (types == kind))
        if len(_group_by_place(info, picks)) >= _FEWEST_PLACES:
            return Sensors(info, kind, picks)
    chosen = np.isin(types, candidates)
    if not on_head[chosen].any():
        raise NoMapError(
            f"Channels of type {', '.join(candidates)} have no place on a map of the head. If they "
            "are EEG, say so with set_channel_types, and set a montage, before fitting."
        )
    if chosen.sum() < _FEWEST_PLACES or placed[chosen].all():
        raise NoMapError(
            f"A map needs channels of one type at {_FEWEST_PLACES} or more places, and there are "
            "fewer. Fit more channels."
        )
    raise NoMapError(
        f"A map needs sensor positions, and {np.sum(chosen & ~placed)} of the {chosen.sum()} "
        "channels have none. Set a montage on the recording before fitting it, for example with "
        'raw.set_montage("colin27_1005"); mne.channels.get_builtin_montages() lists the choices.'
    )


def draw_topomap(
    ax: Axes,
    values: np.ndarray,
    sensors: Sensors,
    *,
    vlim: tuple[float, float],
    cmap: ColormapLike,
    mask: np.ndarray | None = None,
    **topomap_args: Any,
) -> AxesImage:
    """Draw one map. ``values`` and ``mask`` have an entry for every channel of ``sensors.info``.

    Channels whose value is NaN are left out. Those in one place, as planar gradiometers are, show
    their mean: MNE would take the root mean square, which loses the sign of decibels.
    """
    from scipy.spatial import QhullError

    groups = _group_by_place(sensors.info, sensors.picks[np.isfinite(values[sensors.picks])])
    if len(groups) < _FEWEST_PLACES:
        raise NoMapError(
            f"A map needs values at {_FEWEST_PLACES} or more {sensors.ch_type} sensors, got "
            f"{len(groups)}. Choose a time that was fitted, and enough channels."
        )
    leaders = [group[0] for group in groups]
    if sensors.ch_type == "grad":
        layout = mne.create_info(len(leaders), 1.0, "mag")
        for channel, leader in zip(layout["chs"], leaders, strict=True):
            channel["loc"][:] = sensors.info["chs"][leader]["loc"]
    else:
        layout = mne.pick_info(sensors.info, leaders, verbose="error")
    if mask is not None:
        topomap_args["mask"] = np.array([mask[group].any() for group in groups])
        topomap_args.setdefault("mask_params", _MASK_STYLE.copy())
    if topomap_args.get("names") is not None:
        topomap_args["names"] = [plain(topomap_args["names"][leader]) for leader in leaders]
    means = np.array([values[group].mean() for group in groups])
    options = dict(vlim=vlim, cmap=cmap, axes=ax, show=False, **topomap_args)
    try:
        return mne.viz.plot_topomap(means, layout, **options)[0]
    except QhullError:  # sensors exactly on a circle, as on a headband, have no triangulation
        for index, channel in enumerate(layout["chs"]):
            channel["loc"][:2] += _NUDGE * np.sin([index**2, 2 * index + 1])
        return mne.viz.plot_topomap(means, layout, **options)[0]


def plot_topomap(
    values: np.ndarray,
    info: mne.Info,
    *,
    ch_type: str | None = None,
    mask: np.ndarray | None = None,
    vlim: Limits = (None, None),
    symmetric: bool = False,
    units: str = "",
    cmap: ColormapLike | None = None,
    colorbar: bool = True,
    title: str | None = None,
    axes: AxesLike = None,
    show: bool = True,
    **topomap_args: Any,
) -> Figure:
    """Plot one real value per channel of ``info`` as a figure with one map and its colour bar.

    ``symmetric`` centres the open limits on zero, for signed values. Further arguments go to
    :func:`mne.viz.plot_topomap`.
    """
    sensors = find_sensors(info, ch_type)
    values = np.asarray(values, dtype=float)
    mask = None if mask is None else np.asarray(mask, dtype=bool)
    for name, array in (("values", values), ("mask", mask)):
        if array is not None and array.shape != (info["nchan"],):
            raise ValueError(
                f"{name} must have one entry for each of the {info['nchan']} channels, "
                f"got shape {array.shape}."
            )
    limits = color_limits(values[sensors.picks], vlim, symmetric=symmetric)
    if cmap is None:
        cmap = DIFFERENCE_CMAP if symmetric else POWER_CMAP
    fig, (ax,) = get_axes(axes, (1, 1), (3.8, 3.2))
    image = draw_topomap(ax, values, sensors, vlim=limits, cmap=cmap, mask=mask, **topomap_args)
    if colorbar:
        ax.figure.colorbar(image, ax=ax, shrink=0.7, label=plain(units))
    if title:
        ax.set_title(plain(title), size="medium")
    return finish(fig, info, show)


def _group_by_place(info: mne.Info, picks: np.ndarray) -> list[list[int]]:
    groups: dict[tuple[float, ...], list[int]] = {}
    for pick in picks:
        groups.setdefault(tuple(info["chs"][pick]["loc"][:3].round(5)), []).append(int(pick))
    return list(groups.values())
