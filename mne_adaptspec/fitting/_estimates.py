"""Fit source estimates, through as many of their sources as are independent."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._core._types import Picks
from ..recording._picks import check_picks
from ..recording._source import Instance
from ..results._estimates import SourceMap, estimate_kind
from ..results._filter import covariance_root, filter_of_sources
from ..results._spectral import SpectralPosterior

if TYPE_CHECKING:
    from ..results._estimates import Estimate

_MOST_SIGNALS = 512  # above the channels of MEG and EEG together
_SPARE = 16  # random sums over time beyond that, so that no signal is missed
_ROUNDING = 1e-6  # of a source's amplitude: ten times what single precision leaves
_PIECE = 2**13  # times that are summed at once


def as_estimates(inst: object) -> list[Estimate] | None:
    """Give one estimate, or one for each epoch, as a list; None for any other input."""
    items = list(inst) if isinstance(inst, list | tuple | Iterator) else [inst]
    return items if items and all(estimate_kind(item) for item in items) else None


def fit_estimates(
    estimates: list[Estimate], picks: Picks, fit: Callable[[Instance], SpectralPosterior]
) -> SpectralPosterior:
    """Fit some sources that span the rest, and map their draws to all."""
    _check_alike(estimates)
    first, sources = estimates[0], SourceMap.of(estimates[0], None)
    chosen = check_picks(picks, mne.create_info(sources.names, first.sfreq, verbose="error"))
    if len(set(chosen)) < len(chosen):
        raise ValueError("picks names a source twice.")
    sources = sources.pooled({sources.names[pick]: np.array([pick]) for pick in chosen})
    axes = ["x", "y", "z"] if first.data.ndim == 3 else [""]
    rows = (chosen[:, None] * len(axes) + np.arange(len(axes))).ravel()
    signals = [each.data.reshape(-1, len(first.times)) for each in estimates]
    basis, weights = _span(signals, rows)
    names = [f"{name} {axis}".strip() for name in sources.names for axis in axes]
    data = np.array([each[rows[basis]] for each in signals], float)
    fitted = fit(_wrap(data, [names[row] for row in basis], first))
    if lost := [names[row] for row in basis if names[row] not in fitted.ch_names]:
        raise ValueError(f"{', '.join(lost)} could not be fitted. Leave them out with picks.")
    root = covariance_root(fitted._spectra, (None, None)) if len(axes) > 1 else None
    note = f"Fitted {len(basis)} signals of the sources, of which any others are sums."
    spatial = filter_of_sources(
        weights.reshape(len(chosen), len(axes), -1), sources, fitted.info, root, note
    )
    return fitted._through(spatial if len(basis) < len(rows) else replace(spatial, notes=[]))


def _check_alike(estimates: list[Estimate]) -> None:
    first = estimates[0]
    for index, each in enumerate(estimates):
        same = type(each) is type(first) and each.data.shape == first.data.shape
        if not (
            same
            and all(map(np.array_equal, each.vertices, first.vertices))
            and np.allclose(each.times, first.times, rtol=0, atol=first.tstep / 100)
        ):
            raise ValueError(
                f"Source estimates are fitted as epochs, and number {index} differs from the first "
                "in its kind, vertices or times. Fit it by itself."
            )
        if np.iscomplexobj(each.data) or not np.isfinite(each.data).all():
            raise ValueError(f"Source estimate {index} must hold real, finite time courses.")
    if all(each.data.min() >= 0 for each in estimates):
        raise ValueError(
            "The source estimate is never negative, as when MNE takes the norm of a free "
            "orientation, which distorts the spectrum. Make it with pick_ori='normal', 'vector' or "
            "'max-power', or fit the sensors and call apply_inverse."
        )


def _span(signals: list[np.ndarray], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the places of independent rows, and the weights (row, independent row) of them all."""
    from scipy.linalg import qr, solve_triangular

    rng, width = np.random.default_rng(0), min(len(rows), _MOST_SIGNALS) + _SPARE
    sums = np.zeros((len(rows), width))
    for each in signals:
        means = each.mean(axis=1, dtype=float, keepdims=True)[rows]
        for start in range(0, each.shape[1], _PIECE):
            piece = each[rows, start : start + _PIECE] - means
            sums += piece @ rng.standard_normal((piece.shape[1], width))
    sizes = np.linalg.norm(sums, axis=1)
    sizes[sizes <= _ROUNDING**2 * sizes.max()] = np.inf  # a flat source
    triangle, order = qr((sums / sizes[:, None]).T, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > _ROUNDING))
    if not 0 < rank <= _MOST_SIGNALS:
        raise ValueError(
            f"The sources hold {f'over {_MOST_SIGNALS}' if rank else 'no'} independent signals. "
            "Fit fewer with picks, label time courses, or the sensors and then call apply_inverse."
        )
    weights = np.empty((len(rows), rank))
    weights[order] = solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
    weights *= np.where(np.isfinite(sizes), sizes, 0)[:, None] / sizes[order[:rank]]
    columns = np.argsort(order[:rank])
    return order[columns], weights[:, columns]


def _wrap(data: np.ndarray, names: list[str], first: Estimate) -> Instance:
    """Give signals (epoch, row, time) as a Raw where their time starts at 0, and else as Epochs."""
    info = mne.create_info(names, float(f"{first.sfreq:.9g}"), "misc", verbose="error")
    if len(data) == 1 and abs(first.tmin) < first.tstep / 2:
        return mne.io.RawArray(data[0], info, verbose="error")
    events = np.arange(len(data))[:, None] * [2 * data.shape[2], 0, 0] + [0, 0, 1]
    return mne.EpochsArray(data, info, events, first.tmin, verbose="error")
