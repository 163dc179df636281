"""Read the data that were fitted, and draw them as stacked traces."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np

from ..recording._source import Instance
from ._figure import channel_unit
from ._fits import TimeVaryingFit
from ._values import channel_types

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Signals: TypeAlias = Instance | np.ndarray | None  # the data that were fitted

_MOST_EPOCHS = 5  # more would overlay into a grey band
_MOST_POINTS = 4000  # a few to each pixel
_SAMPLES_PER_READ = 100_000  # bounds the memory for a Raw that is not loaded


def draw_signals(
    ax: Axes, fit: TimeVaryingFit, picks: np.ndarray, times: np.ndarray, data: np.ndarray
) -> None:
    """Stack ``data`` (epoch, channel, time), at a scale that bad spans do not decide."""
    good = np.ma.masked_invalid(data[..., fit.get_fitted_mask(times)])
    center = np.ma.median(good, axis=-1, keepdims=True).filled(0)
    spread = np.quantile(np.abs(good - center).filled(0), 0.99, axis=(0, 2))
    types, steps, legend = np.array(channel_types(fit))[picks], np.ones(len(picks)), []
    for kind in dict.fromkeys(types):
        scale, unit = channel_unit(kind)
        step = float(f"{3 * np.median(spread[types == kind]) * scale:.1g}") or 1.0
        steps[types == kind] = step / scale
        legend.append(f"{step:g} {unit}" + (f" ({kind})" if len(set(types)) > 1 else ""))
    traces = np.arange(len(picks))[:, None] - np.clip((data - center) / steps[:, None], -3, 3)
    alpha = len(data) ** -0.6
    ax.plot(times, traces.reshape(-1, len(times)).T, color="0.25", linewidth=0.4, alpha=alpha)
    ax.set_ylim(len(picks), -1)
    overlaid = f"{len(data)} epochs overlaid; " if len(data) > 1 else ""
    ax.set_title(f"{overlaid}{', '.join(legend)} between rows", loc="left", size="medium")


def read_signals(
    fit: TimeVaryingFit, inst: Signals, names: list[str], window: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Give times on the fit's axis, and at most a few thousand points (epoch, channel, time)."""
    source, offset = fit._source, 0.0
    if source.kind == "array" and isinstance(inst, np.ndarray) and inst.ndim in (1, 2, 3):
        epochs = np.array(inst, float, ndmin=3, copy=None)[:_MOST_EPOCHS]
        labels = source.input_names if len(source.input_names) == epochs.shape[1] else None
        info = mne.create_info(labels or epochs.shape[1], fit.info["sfreq"])
        inst = mne.EpochsArray(epochs, info, tmin=source.first_time, verbose="error")
    if not isinstance(inst, Instance):
        raise TypeError(f"inst must be the {source.kind} that was fitted, got {type(inst)}.")
    if missing := [name for name in names if name not in inst.ch_names]:
        raise ValueError(
            f"inst lacks the fitted channels {missing}. Pass the data that you fitted."
        )
    rows = [inst.ch_names.index(name) for name in names]
    if isinstance(inst, mne.io.BaseRaw):
        if source.kind == "raw":  # it may have been cropped since
            offset = inst.first_time - source.first_samp / fit.info["sfreq"]
        loaded = None
    elif isinstance(inst, mne.Evoked):
        loaded = inst.data[None, rows]
    else:
        loaded = np.array([epoch[rows] for epoch in itertools.islice(inst, _MOST_EPOCHS)])
    times = inst.times + offset
    start, stop = np.searchsorted(times, window)
    if not fit._spectra.segmentation.fitted(times[start:stop]).any():
        raise ValueError(
            f"inst holds no fitted time from {window[0]:g} to {window[1]:g} s. Pass the data that "
            "you fitted."
        )

    def read(first: int, last: int) -> np.ndarray:
        return inst.get_data(rows, first, last)[None] if loaded is None else loaded[..., first:last]

    if stop - start <= _MOST_POINTS:
        return times[start:stop], read(start, stop)
    # The lowest and highest sample of each short run keep every spike in view
    run = -(-2 * (stop - start) // _MOST_POINTS)
    step = run * max(1, _SAMPLES_PER_READ // run)
    extremes = []
    for first in range(start, stop, step):
        data = read(first, min(first + step, stop))
        edges = np.arange(0, data.shape[-1], run)
        pair = [reduce.reduceat(data, edges, axis=-1) for reduce in (np.fmin, np.fmax)]
        extremes.append(np.stack(pair, axis=-1).reshape(*data.shape[:2], -1))
    return np.repeat(times[start:stop:run], 2), np.concatenate(extremes, axis=-1)
