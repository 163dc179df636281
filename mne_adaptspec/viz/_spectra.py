"""Spectra and coherences of chosen channels, over frequency."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core._arguments import check_band, check_fraction
from .._core._types import Limits, Picks
from ..measures._connections import Connections
from ..measures._matrices import magnitude, pair_coherency
from ..measures._matrix_spectra import MatrixSpectra
from ..measures._quantiles import interval
from ._figure import (
    COHERENCE_CMAP,
    POWER_CMAP,
    AxesLike,
    color_limits,
    finish,
    get_panels,
    plain,
    to_decibels,
)
from ._fits import Fit, TimeVaryingFit, pairs_of, spectra_of
from ._timeline import (
    bin_centres,
    draw_change_points,
    draw_interval,
    draw_time_frequency,
    shade_gaps,
)
from ._values import Moments, channel_types, choose_channels, choose_moments, plot_window

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_N_FREQS, _N_TIMES = 80, 300  # about 0.5 Hz for EEG, and a pixel to each time


def plot_spectra(
    fit: TimeVaryingFit,
    picks: Picks = None,
    *,
    coherence: bool = True,
    squared: bool = False,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    vlim: Limits = (None, None),
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the log spectra of some channels over time, and the coherences between them.

    This is figure 4 of Li et al. (2020). Dashed lines, or ticks where they are many, are change
    points, and grey is not fitted. The window is sampled at 300 times, so narrow it to see
    brief segments of a long recording.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors
        The fit.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None takes three whose spectra change most.
    coherence : bool
        Whether to add coherences, if the fit has them: of every pair for up to three channels, and
        otherwise of the first channel with each of the others.
    squared : bool
        Whether to square the coherence, as the paper does.
    fmin, fmax : float | None
        The frequencies to show, in Hz. None is the edge of the fitted band.
    tmin, tmax : float | None
        The times to show, in seconds. None is the edge of the fit.
    vlim : tuple of float | None
        The colour limits of the spectra, in dB. Channels of one type share them.
    axes : list of Axes | None
        One for each channel, then one for each pair. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    freqs = np.linspace(*check_band(fmin, fmax, *spectra_of(fit).band), _N_FREQS)
    window = plot_window(fit, tmin, tmax)
    times = bin_centres(window, _N_TIMES)
    spectra, picks = fit._spectra, choose_channels(fit, picks)
    names, types = [fit.ch_names[pick] for pick in picks], np.array(channel_types(fit))[picks]
    pairs = list(itertools.combinations(range(len(picks)), 2)) if coherence else []
    pairs = pairs if isinstance(spectra, MatrixSpectra) else []
    pairs = pairs if len(picks) <= 3 else pairs[: len(picks) - 1]
    matrices = pairs_of(fit).matrices(freqs, times, picks) if pairs else None
    if matrices is None:
        power = spectra.power(freqs, times, picks=picks)
    else:
        power = np.einsum("aaft->aft", matrices).real

    panels = []
    for name, kind, own in zip(names, types, power, strict=True):
        alike, unit = to_decibels(power[types == kind], kind, density=True)
        levels, _ = to_decibels(own, kind, density=True)
        panels.append((name, levels, f"Power ({unit})", color_limits(alike, vlim), POWER_CMAP))
    if matrices is not None:
        connections = Connections(*np.array(pairs).T[..., None])
        values = magnitude(pair_coherency(matrices.transpose(2, 3, 0, 1), connections))
        label = "Squared coherence" if squared else "Coherence"
        for (a, b), own in zip(pairs, values.transpose(2, 0, 1) ** (1 + squared), strict=True):
            panels.append((f"{names[a]} and {names[b]}", own, label, (0, 1), COHERENCE_CMAP))

    groups = [len(panels)] if len(panels) <= 3 else [len(picks), len(pairs)]
    fig, axes = get_panels(axes, groups, (3.2, 2.7))
    for index, (ax, (title, own, label, limits, cmap)) in enumerate(zip(axes, panels, strict=True)):
        mesh = draw_time_frequency(ax, own, times, freqs, vlim=limits, cmap=cmap)
        shade_gaps(ax, spectra.segmentation.spans, window)
        cuts = spectra.change_points(picks[index if index < len(picks) else 0])
        draw_change_points(ax, cuts, window, color="w")
        ax.set_title(plain(title))
        last = index == len(panels) - 1 or panels[index + 1][2:4] != (label, limits)
        if last or ax.get_subplotspec() is None or ax.get_subplotspec().is_last_col():
            ax.figure.colorbar(mesh, ax=ax, label=label)
    return finish(fig, fit.info, show)


def plot_psd(
    fit: TimeVaryingFit,
    times: Moments = None,
    *,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    level: float = 0.95,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the spectra of some channels at several times, with pointwise credible bands.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors
        The fit.
    times : float | list | None
        Times in seconds. An item ``(tmin, tmax)`` of the list stands for the average over the
        fitted part of that window. None takes the four longest segments.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None takes three whose spectra change most.
    fmin, fmax : float | None
        The frequencies to show, in Hz. None is the edge of the fitted band.
    level : float
        The probability of the credible band.
    axes : Axes | list of Axes | None
        One for each channel. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    spectra, level = spectra_of(fit), check_fraction(level, "level", 0.95)
    freqs = np.linspace(*check_band(fmin, fmax, *spectra.band), _N_FREQS * 3 // 2)
    moments, rows = choose_moments(fit, times), choose_channels(fit, picks)
    draws = (spectra.window_draws(moment.window, freqs, picks=rows) for moment in moments)
    curves = [np.concatenate([each[:1], interval(each[1:], level)]) for each in draws]
    labels = [moment.label for moment in moments]
    return finish(draw_psds(fit, rows, freqs, curves, labels, level, axes), fit.info, show)


def draw_psds(
    fit: Fit,
    picks: np.ndarray,
    freqs: np.ndarray,
    curves: Sequence[np.ndarray],
    labels: Sequence[str],
    level: float,
    axes: AxesLike,
    estimate: str = "Estimate",
) -> Figure:
    """Draw labelled ``curves`` (estimate | lower | upper, freq, channel), a panel to a channel."""
    fig, grid = get_panels(axes, [len(picks)], (3.2, 3.0))
    types = channel_types(fit)
    for index, (label, values) in enumerate(zip(labels, curves, strict=True)):
        for ax, pick, own in zip(grid, picks, values.transpose(2, 0, 1), strict=True):
            levels, unit = to_decibels(own, types[pick], density=True)
            draw_interval(ax, freqs, *levels, level=level, label=label, color=f"C{index}")
            ax.set(xlabel="Frequency (Hz)", ylabel=f"Power ({unit})", xlim=freqs[[0, -1]])
            ax.set_title(plain(fit.ch_names[pick]))
    grid[-1].legend(
        grid[-1].lines[-len(labels) :],
        [plain(label) for label in labels],
        title=f"{estimate}, {100 * level:g}% interval",
        fontsize="small",
        title_fontsize="small",
    )
    return fig
