"""The strongest connections, drawn across a circle of channels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core._arguments import check_band, check_count
from .._core._types import Limits
from ._figure import AxesLike, ColormapLike, color_limits, finish, get_axes, plain
from ._fits import TimeVaryingFit, pairs_of, spectra_of
from ._values import band_coherency, band_label, make_moment

if TYPE_CHECKING:
    import mne
    from matplotlib.figure import Figure


_LABELS = {"coh": "Coherence", "coh2": "Squared coherence", "imcoh": "|Imaginary coherence|"}


def plot_connectivity_circle(
    fit: TimeVaryingFit,
    fmin: float,
    fmax: float,
    *,
    time: float | Limits | None = None,
    method: str = "coh",
    n_lines: int = 60,
    vlim: Limits = (None, None),
    cmap: ColormapLike = "magma_r",
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the strongest connections in a band across a circle of the channels.

    Channels with positions go round as on the head, seen from above with the nose up.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    fmin, fmax : float
        The band, in Hz.
    time : float | tuple of float | None
        A time in seconds, or a window ``(tmin, tmax)`` over whose fitted part the matrix is
        averaged. None is the whole fit.
    method : "coh" | "coh2" | "imcoh"
        Coherence, its square, or the size of its imaginary part. On the scalp the first two are
        largest between neighbours, by volume conduction.
    n_lines : int
        The number of connections to draw.
    vlim : tuple of float | None
        The colour limits. None is 0 and the strongest connection.
    cmap : str | Colormap
        The colour map.
    axes : PolarAxes | None
        Where to draw. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    pairs_of(fit)
    if method not in _LABELS:
        raise ValueError(f"method must be one of {list(_LABELS)}, got {method!r}.")
    n_lines = check_count(n_lines, "n_lines")
    band = check_band(fmin, fmax, *spectra_of(fit).band)
    moment = make_moment(fit, (None, None) if time is None else time)
    seeds, targets = np.tril_indices(len(fit.ch_names), -1)
    coherency = band_coherency(fit, band, moment)[seeds, targets]
    values = np.abs(coherency.imag if method == "imcoh" else coherency) ** (1 + (method == "coh2"))
    strongest = np.argsort(-values, kind="stable")[:n_lines]
    vmin, vmax = color_limits(np.r_[0, values], vlim)
    fig, (ax,) = get_axes(axes, (1, 1), (6.6, 6.0), subplot_kw={"polar": True})
    if ax.name != "polar":
        raise TypeError('axes must be polar: make it with subplot_kw={"polar": True}.')

    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from mne_connectivity.viz import plot_connectivity_circle as draw_circle

    draw_circle(
        values[strongest],
        [plain(name) for name in fit.ch_names],
        indices=(seeds[strongest], targets[strongest]),
        node_angles=_angles(fit.info),
        node_colors=["0.7"],
        node_edgecolor="white",
        node_linewidth=0.5,
        facecolor="white",
        textcolor="black",
        colormap=cmap,
        vmin=vmin,
        vmax=vmax,
        colorbar=False,
        fontsize_names=float(np.clip(600 / len(fit.ch_names), 3, 9)),
        padding=3.0,
        ax=ax,
        show=False,
    )
    ax.set_title(f"{band_label(band)}, {moment.label}")
    scale = ScalarMappable(Normalize(vmin, vmax), cmap)
    ax.figure.colorbar(scale, ax=ax, shrink=0.5, label=_LABELS[method])
    return finish(fig, fit.info, show)


def _angles(info: mne.Info) -> np.ndarray:
    """Space the channels evenly, in degrees: left and right as on the head, front to back."""
    x, y = np.nan_to_num([channel["loc"][:2] for channel in info["chs"]]).T
    order = np.argsort(np.arctan2(-x, y) % (2 * np.pi), kind="stable")
    return (90 + 360 * np.argsort(order) / len(order)) % 360
