"""What every figure needs: axes, safe text, units, colour limits and the last touches."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np

from .._core._types import Limits

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure


AxesLike: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"
ColormapLike: TypeAlias = "str | Colormap"

POWER_CMAP = "viridis"
COHERENCE_CMAP = "magma"
DIFFERENCE_CMAP = "RdBu_r"
_SIMULATED = "Simulated data"


def is_simulated(info: mne.Info | None) -> bool:
    """Tell whether the data describe themselves as the simulators' output does."""
    return info is not None and (info["description"] or "").lower().startswith(_SIMULATED.lower())


def plain(text: object) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def get_axes(
    axes: AxesLike, shape: tuple[int, int], size: tuple[float, float], **subplot_args: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure and a flat array of axes: the user's, or a new grid of ``size`` inches."""
    import matplotlib.pyplot as plt

    if axes is None:
        # mne.Report shears a figure whose width in pixels falls just short of a whole number
        inches = tuple(np.ceil(4 * np.array(size) - 1e-6) / 4)
        options = {"layout": "constrained", **subplot_args}
        fig, grid = plt.subplots(*shape, figsize=inches, squeeze=False, **options)
        return fig, grid.ravel()
    given = np.array(axes, dtype=object).ravel()
    if not all(isinstance(ax, plt.Axes) for ax in given):
        raise TypeError(f"axes must be Matplotlib Axes, a list of them or None, got {axes!r}.")
    if len(given) != shape[0] * shape[1]:
        raise ValueError(
            f"This figure needs {shape[0] * shape[1]} axes, got {len(given)}. "
            "Colour bars need none of their own."
        )
    return given[0].figure.figure, given


def finish(fig: Figure, info: mne.Info | None, show: bool) -> Figure:
    """Label a figure of simulated data as such, and show it if asked to."""
    import matplotlib.pyplot as plt
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    if is_simulated(info) and all(text.get_text() != _SIMULATED for text in fig.texts):
        margin = 0.18 / fig.get_figheight()
        fig.text(0.995, margin / 2, _SIMULATED, ha="right", va="center", size=9, color="firebrick")
        engine = fig.get_layout_engine()
        if isinstance(engine, ConstrainedLayoutEngine) and engine.get()["rect"] == (0, 0, 1, 1):
            engine.set(rect=(0, margin, 1, 1 - margin))
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return fig


def channel_unit(ch_type: str) -> tuple[float, str]:
    """Return the factor from SI to the unit in which MNE plots this type, and that unit."""
    defaults = mne.defaults.DEFAULTS
    return defaults["scalings"].get(ch_type, 1.0), defaults["units"].get(ch_type, "AU")


def to_decibels(power: np.ndarray, ch_type: str, *, density: bool) -> tuple[np.ndarray, str]:
    """Convert a power or a power density from SI to decibels, and name the reference."""
    scale, unit = channel_unit(ch_type)
    reference = (f"({unit})" if "/" in unit else unit) + ("²/Hz" if density else "²")
    positive = np.where(power > 0, power, np.nan)
    return 10 * np.log10(positive * scale**2), f"dB re 1 {reference}"


def color_limits(
    values: np.ndarray, vlim: Limits, *, symmetric: bool = False
) -> tuple[float, float]:
    """Fill in the limits that the user left open, from the finite values."""
    if np.shape(np.array(vlim, dtype=object)) != (2,):
        raise ValueError(f"vlim must be (lowest, highest), each a number or None, got {vlim!r}.")
    finite = np.asarray(values)[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if symmetric:
        high = max(abs(low), abs(high))
        low = -high
    low, high = (low if vlim[0] is None else vlim[0]), (high if vlim[1] is None else vlim[1])
    if low >= high:
        if None not in vlim:
            raise ValueError(f"vlim must rise, got {vlim!r}.")
        if vlim[1] is not None:
            return high - 1.0, high
        return (-1.0, 1.0) if symmetric and vlim[0] is None else (low, low + 1.0)
    return float(low), float(high)


def get_panels(
    axes: AxesLike, counts: list[int], size: tuple[float, float], **subplot_args: Any
) -> tuple[Figure, np.ndarray]:
    """Return axes for groups of panels, each ``size`` inches. A group starts on a new row."""
    if axes is not None:
        return get_axes(axes, (1, sum(counts)), size)
    n_columns = 2 if max(counts) == 4 else min(max(counts), 3)
    used = np.concatenate([np.arange(-(-n // n_columns) * n_columns) < n for n in counts])
    n_rows = len(used) // n_columns
    inches = (size[0] * n_columns + 1, size[1] * n_rows + 0.2)
    fig, grid = get_axes(None, (n_rows, n_columns), inches, **subplot_args)
    for ax in grid[~used]:
        ax.remove()
    return fig, grid[used]
