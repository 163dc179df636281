"""The checks of a fit, as figures."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from .._core._types import Picks
from ..measures._diagnostics import ResidualCheck
from ..partition._chain import PartitionDiagnostics
from ._figure import AxesLike, finish, get_panels, plain
from ._fits import Fit

if TYPE_CHECKING:
    from collections.abc import Callable

    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_CHECKS = ("traces", "factors", "visits", "residuals")
_MOST_BLOCKS = 60  # more lines would fill the panel
_RESIDUAL_BANDS = 30  # few enough that a channel's line is not all noise


def plot_diagnostics(
    fit: Fit,
    checks: str | Sequence[str] | None = None,
    *,
    picks: Picks = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the checks of the samplers, and of the fit against the periodogram.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors | FactorialPosterior
        The fit.
    checks : str | list of str | None
        Which to plot. None is all that the fit has.

        - ``"traces"``: a panel for each traced quantity. The default model's blocks of draws differ
          by design, so each is drawn about its own mean. Their average should be flat.
        - ``"factors"``: the number of factors.
        - ``"visits"``: how often each SAMC run visited each number of segments. The shares should
          be about equal. A fit that sought no change points has none.
        - ``"residuals"``: two panels on the ratio of periodogram to fitted power. It should be
          near 1 at every frequency, and scatter as the model expects.
    picks : str | int | list | None
        The channels of the residuals, where None is all. If each channel has traces of its own,
        the channels of those, where None is the one with the worst R-hat.
    axes : Axes | list of Axes | None
        One for each panel. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    asked = _CHECKS if checks is None else np.ravel(checks).tolist()
    if not asked or any(check not in _CHECKS for check in asked):
        raise ValueError(f"checks must be among {list(_CHECKS)} or None, got {checks!r}.")
    found = fit.get_diagnostics(picks=picks)
    blocks, rhat = fit._model == "default", found["convergence"].loc[:, "rhat"]
    names = list(found["traces"]) if picks is not None else _of_worst_channel(rhat, fit.ch_names)
    panels: dict[str, list[Callable[[Axes], None]]] = {check: [] for check in _CHECKS}
    for name in names:
        panels["traces"].append(
            partial(_draw_trace, name, found["traces"][name], rhat[name], blocks)
        )
    if "n_factors" in found:  # either factor model
        partition = cast(PartitionDiagnostics, found["partition"])
        panels["factors"] = [partial(_draw_factors, found["n_factors"], blocks)]
        panels["visits"] = [partial(_draw_visits, partition)] * ("visits" in partition)
        panels["residuals"] = [
            partial(draw, found["residuals"]) for draw in (_draw_residuals, _draw_scatter)
        ]
    chosen = [panel for check in asked for panel in panels[check]]
    if not chosen:
        raise ValueError(f"This fit has nothing for checks={checks!r}: that sampler did not run.")
    fig, axes = get_panels(axes, [len(chosen)], (3.2, 2.7))
    for ax, draw in zip(axes, chosen, strict=True):
        draw(ax)
    return finish(fig, fit.info, show)


def _of_worst_channel(rhat: pd.Series, ch_names: list[str]) -> list[str]:
    """Name all traces, or if they belong to channels, those of the one that has the worst."""
    worst = rhat.fillna(0).idxmax()
    prefixes = [f"{name}: " for name in ch_names if worst.startswith(f"{name}: ")]
    return [name for name in rhat.index if name.startswith(max(prefixes, key=len, default=""))]


def _draw_trace(name: str, trace: np.ndarray, rhat: float, blocks: bool, ax: Axes) -> None:
    trace, label = np.atleast_2d(trace), name.replace("_", " ")
    label = plain(label if ": " in label else label[0].upper() + label[1:])
    sweeps = np.arange(1, trace.shape[1] + 1)
    if blocks:
        trace = trace - trace.mean(axis=1, keepdims=True)
        spread = trace.std(axis=1, keepdims=True)
        trace = trace / np.where(spread > 0, spread, 1)
        ax.plot(sweeps, trace[:: -(-len(trace) // _MOST_BLOCKS)].T, color="0.75", linewidth=0.5)
        ax.plot(sweeps, trace.mean(axis=0), marker=".", label=f"Mean of {len(trace)} blocks")
        ax.legend(fontsize="x-small", loc="upper right")
    else:
        ax.plot(sweeps, trace.T, linewidth=0.6)
    verdict = f", R-hat {rhat:.2f}" if np.isfinite(rhat) else ""
    ax.set_title(textwrap.fill(label + verdict, 34), size="medium")
    ax.set(xlabel="Kept sweep", ylabel="Standardised in its block" if blocks else "Value")
    ax.locator_params(axis="x", integer=True)


def _draw_factors(n_factors: np.ndarray, blocks: bool, ax: Axes) -> None:
    values, counts = np.unique(n_factors, return_counts=True)
    ax.bar(values, counts)
    ax.set(xlabel="Number of factors", ylabel="Blocks" if blocks else "Chains")
    ax.set_xlim(values[0] - 1.5, values[-1] + 1.5)
    ax.set_title("Factors", size="medium")
    ax.locator_params(integer=True)


def _draw_visits(partition: PartitionDiagnostics, ax: Axes) -> None:
    visits = np.atleast_2d(partition["visits"])
    counts = partition.get("min_segments", 1) + np.arange(visits.shape[1])
    shares = visits / np.maximum(visits.mean(axis=1, keepdims=True), 1e-9)
    for run, own in enumerate(shares, start=1):
        ax.plot(counts, own, marker=".", linewidth=0.8, label=f"Run {run}")
    ax.axhline(1, color="k", linewidth=0.8, linestyle="--")
    ax.set(xlabel="Number of segments", ylabel="Visits / equal share")
    ax.set_ylim(0, max(2, 1.05 * shares.max()))
    windows = partition.get("n_windows", 1)
    ax.set_title("SAMC visits" + f", worst of {windows} windows" * (windows > 1), size="medium")
    ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="x-small", ncols=2)


def _draw_residuals(residuals: ResidualCheck, ax: Axes) -> None:
    """Pool the cells into bands, for each channel."""
    freqs, ratio = residuals["freqs"], residuals["ratio"]
    weights = residuals["count"][:, None] * np.isfinite(ratio)
    bands = np.digitize(freqs, np.linspace(freqs.min(), freqs.max(), _RESIDUAL_BANDS + 1)[1:-1])
    members = (bands == np.unique(bands)[:, None]).astype(float)
    centers = members @ freqs / members.sum(axis=1)
    totals, counts = members @ (weights * np.nan_to_num(ratio)), members @ weights
    with np.errstate(invalid="ignore"):
        ax.plot(centers, totals / counts, color="0.75", linewidth=0.4)
        ax.plot(centers, totals.sum(axis=1) / counts.sum(axis=1), label="All channels")
    ax.axhline(1, color="k", linewidth=0.8, linestyle="--")
    ax.set(xlabel="Frequency (Hz)", ylabel="Periodogram / fitted power", ylim=(0, None))
    ax.set_title("Residuals", size="medium")
    ax.legend(fontsize="x-small", loc="lower right")


def _draw_scatter(residuals: ResidualCheck, ax: Axes) -> None:
    """Under the model a cell's ratio is a mean of unit exponentials, so its rank is uniform."""
    from scipy.special import gammainc

    count = residuals["count"][:, None]
    ranks = gammainc(count, count * residuals["ratio"])
    ax.hist(ranks[np.isfinite(ranks)], bins=20, range=(0, 1), density=True)
    ax.axhline(1, color="k", linewidth=0.8, linestyle="--")
    ax.set(xlabel="Quantile of the ratio under the model", ylabel="Density", xlim=(0, 1))
    ax.set_title("Scatter of the residuals", size="medium")
