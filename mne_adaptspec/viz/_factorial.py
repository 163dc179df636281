"""Figures of a factorial fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._parallel import task_rng
from ..posterior._batches import draw_quantile
from ..posterior._checks import channel_index, check_fraction
from ._figure import channel_unit, finish, get_axes, plain, to_decibels
from ._timeline import draw_interval

_MOST_PANELS = 64
_DEPTH = 50  # dB shown below a figure's highest estimate


def plot_components(
    fit: Any, channel: Any, series: Any, level: float, dB: bool, axes: Any, show: bool
) -> Figure:
    """Draw a panel for each shared component, then two for each of ``series``."""
    draws, design = fit._draws, fit._draws.design
    channel, tails = _channel(fit, channel), _tails(level)
    panels = [(design.name(c), [c], None) for c in range(len(design.shared))]
    for index in _check_series(series, len(design.units)):
        unit = design.units[index]
        members = list(design.members[unit])
        panels.append((f"Series {index}", members, draws.periodogram[channel, unit]))
        panels.append((f"Series {index}, own component", members[-1:], None))
    if axes is None and len(panels) > _MOST_PANELS:
        raise ValueError(f"That is {len(panels)} panels. Ask for fewer series, or pass axes.")

    ch_type = fit.info.get_channel_types()[channel] if fit._source.kind != "array" else "misc"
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
        prior = shown(draw_quantile(draws.sample_prior(channel, components, freqs, rng), tails))
        ax.fill_between(freqs, *prior, color="0.85", lw=0, label=f"{100 * level:g}% prior interval")
        estimate, bounds = shown(values.mean(axis=0)), shown(draw_quantile(values, tails))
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
    fit: Any, which: tuple[str, Any, Any], channel: Any, level: float, axes: Any, show: bool
) -> Figure:
    """Draw the difference between the two levels of a factor that ``which`` names."""
    channel, tails, freqs = _channel(fit, channel), _tails(level), fit._draws.grid.freqs
    (values,) = fit._differences(*which, freqs, True, channels=[channel])
    fig, (ax,) = get_axes(axes, (1, 1), (6, 3.5))
    ax.axhline(0, color="0.5", linewidth=0.8)
    draw_interval(ax, freqs, values.mean(axis=0), *draw_quantile(values, tails), level=level)
    title = ", ".join(filter(None, [plain("{}: {} − {}".format(*which)), _name(fit, channel)]))
    ax.set(
        xlim=(fit.fmin, fit.fmax), xlabel="Frequency (Hz)", ylabel="Difference (dB)", title=title
    )
    ax.legend()
    return finish(fig, fit.info, show)


def _channel(fit: Any, channel: Any) -> int:
    if channel is None and len(fit.ch_names) > 1:
        raise ValueError(
            f"The fit has {len(fit.ch_names)} channels. Name one, such as "
            f"channel={fit.ch_names[0]!r}."
        )
    return channel_index(0 if channel is None else channel, fit.ch_names)


def _name(fit: Any, channel: int) -> str | None:
    return None if fit._source.kind == "array" else plain(fit.ch_names[channel])


def _tails(level: float) -> list[float]:
    return [(1 - check_fraction(level, "level", 0.95)) / 2, (1 + level) / 2]


def _check_series(series: Any, n_series: int) -> np.ndarray:
    indices = np.ravel(series)
    if indices.size and (
        indices.dtype.kind not in "iu" or not np.isin(indices, range(n_series)).all()
    ):
        raise ValueError(f"series must be integers from 0 to {n_series - 1}, got {series!r}.")
    return indices
