"""Build time-frequency containers, and take windows and averages of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import mne
import numpy as np

if TYPE_CHECKING:
    from mne.time_frequency import BaseTFR, Spectrum

    from ..recording._source import Source

METHOD = "adaptspec"


def make_tfr(
    source: Source, data: np.ndarray, times: np.ndarray, freqs: np.ndarray, decim: int
) -> BaseTFR:
    """Wrap ``data`` (channel, freq, time), without copying it, in the TFR that suits the input."""
    from ._gapped import GappedAverageTFR, GappedEvokedTFR, GappedRawTFR

    info = decimated_info(source.info, decim)
    if source.kind == "raw":
        return GappedRawTFR(info, data, times, freqs, method=METHOD)
    kind = GappedEvokedTFR if source.kind == "evoked" else GappedAverageTFR
    return kind(info, data, times, freqs, nave=source.nave, comment=source.comment, method=METHOD)


def make_spectrum(
    kind: Callable[..., Spectrum], data: np.ndarray, info: mne.Info, *args: object
) -> Spectrum:
    """Build one of MNE's spectra from an array. Their own checks admit only data channels."""
    spectrum = kind(data, mne.create_info(info["ch_names"], info["sfreq"], "eeg"), *args)
    spectrum.info = info.copy()
    return spectrum


def decimated_info(info: mne.Info, decim: int) -> mne.Info:
    """Copy ``info`` with a lower rate, which cannot be assigned."""
    evoked = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    return evoked.decimate(decim, verbose="error").info


def window_mask(axis: np.ndarray, low: float | None, high: float | None, name: str) -> np.ndarray:
    """Select the values of an axis of times ("t") or frequencies ("f") in a closed window."""
    slack = 1e-9 * np.abs(axis).max()
    mask = axis >= (-np.inf if low is None else low - slack)
    mask &= axis <= (np.inf if high is None else high + slack)
    if not mask.any():
        raise ValueError(
            f"No value lies between {name}min={low} and {name}max={high}: the axis has "
            f"{len(axis)} values from {axis.min():g} to {axis.max():g}. Widen the window."
        )
    return mask


def mean_over_fitted(data: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Average what is not NaN; NaN, and no warning, where that is nothing."""
    known = ~np.isnan(data)
    with np.errstate(invalid="ignore"):
        return np.sum(data, axis, where=known) / known.sum(axis)
