"""The moving factors: a row of map, spectrum and time course for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..measures._moving import FactorView
from ._figure import DIFFERENCE_CMAP, AxesLike, channel_unit, finish, get_axes, plain
from ._fits import FactorFit
from ._timeline import draw_change_points, draw_interval
from ._topomap import NoMapError, Sensors, draw_topomap, find_sensors
from ._values import channel_types

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

N_SHOWN = 4  # by default: as many rows as fit on a screen
_MOST_LABELS = 12  # of channels under a row of bars
_PARTS = ("In phase with {}", "A quarter cycle ahead")


def plot_factors(
    fit: FactorFit,
    factors: int | Sequence[int] | None = None,
    *,
    level: float = 0.95,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the pattern, spectrum and time course of moving factors.

    The two maps are the real and the imaginary part of the pattern, over channels of the strongest
    one's type. That one is marked, and has the value 1. A rhythm that travels shows in both maps.
    Channels without positions are drawn as bars.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    factors : int | list of int | None
        Rows of :meth:`~mne_adaptspec.SpectralPosterior.get_factors`. None is the first four.
    level : float
        The probability of the pointwise credible bands.
    axes : list of Axes | None
        Four for each factor. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    if not hasattr(fit, "get_factors"):
        raise TypeError(f"fit must come from fit_adaptspec, got {type(fit).__name__}.")
    table = fit.get_factors()
    if table.empty:
        raise ValueError(
            "This fit has no moving factors: its background sufficed, or it has model='paper' or "
            "max_segments=1. See plot_spectra."
        )
    chosen = table.index[:N_SHOWN].tolist() if factors is None else np.ravel(factors).tolist()
    if not chosen:
        raise ValueError("factors is empty. Pass rows of get_factors(), or None for the strongest.")
    views = [fit.get_factor(index, level=level) for index in chosen]
    widths = {"width_ratios": [1, 1, 1.3, 2.6]}
    fig, grid = get_axes(axes, (len(views), 4), (11.5, 2.1 * len(views) + 0.2), **widths)
    for index, view, row in zip(chosen, views, grid.reshape(-1, 4), strict=True):
        _draw_pattern(row[:2], view, fit)
        channel = fit.ch_names.index(view["channel"])
        scale, unit = channel_unit(channel_types(fit)[channel])
        density = scale**2 * np.vstack([view["spectrum"], view["spectrum_interval"]])
        draw_interval(row[2], view["freqs"], *density, level=level)
        unit = f"({unit})" if "/" in unit else unit
        row[2].set(xlabel="Frequency (Hz)", ylabel=f"Power ({unit}²/Hz)", ylim=(0, None))
        row[2].set_title(plain(f"In {view['channel']}"), size="medium")

        found, ax = table.loc[index], row[3]
        draw_interval(ax, view["times"], view["gain"], *view["gain_interval"], level=level)
        ax.lines[-1].set_linewidth(0.9)
        span = found["tmin"], found["tmax"]
        draw_change_points(ax, fit._spectra.change_points(channel), span)
        top = max(2, 1.1 * np.nanmax(view["gain_interval"]))
        ax.set(xlabel="Time (s)", ylabel="Gain", xlim=span, ylim=(0, top))
        title = f"Factor {index}: {found['freq']:.3g} Hz, in {found['probability']:.0%} of draws"
        ax.set_title(title, size="medium")
    grid[3].legend(fontsize="x-small", loc="upper right", ncols=3)
    return finish(fig, fit.info, show)


def _draw_pattern(axes: np.ndarray, view: FactorView, fit: FactorFit) -> None:
    kinds, names = np.array(fit.info.get_channel_types()), np.array(fit.ch_names)
    strongest = names == view["channel"]
    sensors: Sensors | None
    try:
        sensors = find_sensors(fit.info, str(kinds[strongest][0]))
    except NoMapError:
        sensors = None
    for ax, values, title in zip(
        axes, (view["pattern"].real, view["pattern"].imag), _PARTS, strict=True
    ):
        if sensors is None:
            alike = kinds == kinds[strongest]
            _draw_bars(ax, values[alike], names[alike])
        else:
            if sensors.ch_type == "grad":  # the two of a pair have signs that cannot be averaged
                values = np.abs(values)
            image = draw_topomap(
                ax, values, sensors, vlim=(-1, 1), cmap=DIFFERENCE_CMAP, mask=strongest, contours=0
            )
        ax.set_title(plain(title.format(view["channel"])), size="medium")
    if sensors is not None:
        ax.figure.colorbar(image, ax=ax, shrink=0.7, ticks=[-1, 0, 1])


def _draw_bars(ax: Axes, values: np.ndarray, names: np.ndarray) -> None:
    places = np.arange(len(values))
    ax.bar(places, values)
    named = places[:: -(-len(places) // _MOST_LABELS)]
    ax.set_xticks(named, [plain(name) for name in names[named]], rotation=90, size="x-small")
    ax.set_ylim(-1.1, 1.1)
