"""Spectral peaks with their credible intervals, and distances between sets of peaks."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from ..models.univariate._draws import LogSpectra
from ._turning import find_prominences

if TYPE_CHECKING:
    import pandas as pd

Peaks: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike"

DECIBELS = 10 / np.log(10)  # in one unit of a natural log
_GRID_POINTS = 1025  # eight to each cosine of the largest basis
_SMOOTHING = 0.008  # of the band: 0.35 Hz for EEG, which hides ripple and keeps peaks 1 Hz apart


class PeakFinder:
    """Finds peaks over the whole fitted band. Thresholds are in Hz and decibels."""

    def __init__(
        self,
        draws: LogSpectra,
        min_prominence: float,
        min_separation: float,
        smoothing: float | None,
    ) -> None:
        self.draws, self.least = draws, min_prominence / DECIBELS
        self.freqs = np.linspace(*draws.basis.band, _GRID_POINTS) * draws.rate
        self.step = self.freqs[1] - self.freqs[0]
        width = _SMOOTHING * (_GRID_POINTS - 1) if smoothing is None else smoothing / self.step
        self.width = float(np.clip(width, 1e-3, _GRID_POINTS))
        self.reach = int(np.clip(min_separation / self.step, 1, _GRID_POINTS))

    def at_time(self, time: float, level: float, max_depth: float) -> dict[str, np.ndarray]:
        """List the point estimate's peaks. A draw's match for one lies between the same troughs."""
        times = np.array([time])
        estimate = self._curves(self.draws.mean_coefficients(times))
        curve, prominence = estimate[0][0], estimate[1][0]
        peaks = np.flatnonzero(prominence)
        ends = np.r_[0, peaks, len(curve) - 1]
        troughs = [a + curve[a : b + 1].argmin() for a, b in zip(ends, ends[1:], strict=False)]
        drawn = self._curves(self.draws.coefficients[self.draws.rows(times)[:, 0]])
        centres, matches = np.empty((3, len(peaks))), np.empty((3, len(drawn[0]), len(peaks)))
        for i in range(len(peaks)):
            basin = slice(troughs[i], troughs[i + 1] + 1)
            centres[:, i] = self._most_prominent(*estimate, basin)[:, 0]
            matches[:, :, i] = self._most_prominent(*drawn, basin)
        kept = DECIBELS * (curve.max() - np.log(centres[1])) <= max_depth
        return _summarize(matches[..., kept], level, centres[:, kept])

    def track(
        self, low: float, high: float, times: np.ndarray, level: float
    ) -> dict[str, np.ndarray]:
        """Follow the most prominent peak between ``low`` and ``high`` through the draws."""
        first = min(int(np.searchsorted(self.freqs, low)), len(self.freqs) - 1)
        band = slice(first, max(int(np.searchsorted(self.freqs, high, "right")), first + 1))
        size, rows = 2**21 // _GRID_POINTS, self.draws.coefficients
        used = np.zeros(len(rows), bool)
        runs = [times[start : start + size] for start in range(0, len(times), size)]
        for run in runs:
            used[self.draws.rows(run)] = True
        found, wanted = np.empty((3, len(rows))), np.flatnonzero(used)
        for start in range(0, len(wanted), size):
            some = wanted[start : start + size]
            found[:, some] = self._most_prominent(*self._curves(rows[some]), band)
        parts = [_summarize(found[:, self.draws.rows(run)], level) for run in runs]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _curves(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curves = np.ascontiguousarray(self.draws.evaluate(self.freqs, coefficients))
        smooth = gaussian_filter1d(curves, self.width, axis=1, mode="mirror")
        return curves, find_prominences(smooth, self.reach, self.least)

    def _most_prominent(self, curves: np.ndarray, rises: np.ndarray, band: slice) -> np.ndarray:
        """Give frequency, density and prominence of one peak in each curve; NaN if it has none."""
        peaks = band.start + rises[:, band].argmax(axis=1)
        rows = np.flatnonzero(rises[np.arange(len(peaks)), peaks] > 0)
        prominence = DECIBELS * rises[rows, peaks[rows]]
        # Smoothing decides what is a peak; the curve itself says where and how high.
        near = np.arange(-int(2 * self.width), int(2 * self.width) + 1)
        near = np.clip(
            peaks[rows, None] + near, max(band.start, 1), min(band.stop, _GRID_POINTS - 1) - 1
        )
        peaks = near[np.arange(len(rows)), curves[rows[:, None], near].argmax(axis=1)]
        left, top, right = (curves[rows, peaks + k] for k in (-1, 0, 1))
        shift = (right - left) / np.maximum(2 * (2 * top - left - right), 1e-12)  # of a parabola
        shift = np.where(top >= np.maximum(left, right), shift, 0)
        found = np.full((3, len(curves)), np.nan)
        found[0, rows] = self.freqs[peaks] + shift * self.step
        found[1, rows] = np.exp(top + shift * (right - left) / 4)
        found[2, rows] = prominence
        return found


def _summarize(
    matches: np.ndarray, level: float, centres: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Reduce (measure, draw, peak) over the draws that have the peak; the centre is the median."""
    n_found = np.isfinite(matches[0]).sum(axis=0)
    ordered, last = np.sort(matches, axis=1), np.maximum(n_found - 1, 0)
    shares = np.array([[1 - level], [1], [1 + level]]) / 2
    ranks = np.clip(np.round(shares * (n_found + 1) - 1).astype(int), 0, last)
    low, median, high = ordered[:, ranks, np.arange(len(last))].swapaxes(0, 1)
    centres = median if centres is None else centres
    table = {}
    for i, name in enumerate(("frequency", "power")):
        table[name] = centres[i]
        table[f"{name}_low"] = np.minimum(low[i], centres[i])
        table[f"{name}_high"] = np.maximum(high[i], centres[i])
    return {**table, "prominence": centres[2], "probability": n_found / matches.shape[1]}


def compare_peaks(first: Peaks, second: Peaks) -> dict[str, float]:
    """Measure how far apart two sets of spectral peaks are.

    Parameters
    ----------
    first, second : pandas.DataFrame | dict | array-like
        Tables with the columns ``frequency`` and ``power``, as from
        :meth:`UnivariatePosterior.get_peaks`, or only the frequencies.

    Returns
    -------
    comparison : dict
        ``matched``
            Whether the sets pair off one to one, each peak being the nearest in frequency to its
            partner.
        ``frequency_distance``
            The mean distance in Hz from a peak to the nearest of the other set, averaged over
            both directions. For matched sets this is the mean distance between partners.
        ``hausdorff_distance``
            The greatest such distance in Hz.
        ``power_distance``
            The mean difference in decibels between the same pairs; NaN if a set has no powers.

    Notes
    -----
    The distances between two empty sets are 0, and between an empty set and another infinite.
    The mean distances are symmetric but need not obey the triangle inequality.

    Examples
    --------
    >>> compare_peaks([10.0, 20.0], [10.5, 19.0])["frequency_distance"]
    0.75
    """
    (freqs, levels), (other_freqs, other_levels) = _read(first, "first"), _read(second, "second")
    names = ("frequency_distance", "hausdorff_distance", "power_distance")
    if not (len(freqs) and len(other_freqs)):
        matched = len(freqs) == len(other_freqs)
        return {"matched": matched, **dict.fromkeys(names, 0.0 if matched else np.inf)}
    gaps = np.abs(freqs[:, None] - other_freqs)
    forth, back = gaps.argmin(axis=1), gaps.argmin(axis=0)
    distances = (
        (gaps.min(axis=1).mean() + gaps.min(axis=0).mean()) / 2,
        max(gaps.min(axis=1).max(), gaps.min(axis=0).max()),
        (np.abs(levels - other_levels[forth]).mean() + np.abs(other_levels - levels[back]).mean())
        / 2,
    )
    matched = len(forth) == len(back) and np.array_equal(back[forth], np.arange(len(forth)))
    return {"matched": matched, **dict(zip(names, map(float, distances), strict=True))}


def _read(peaks: Peaks, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Give the frequencies, and the powers in decibels."""
    is_table = hasattr(peaks, "columns") or isinstance(peaks, dict)
    table = cast("Mapping[str, ArrayLike]", peaks if is_table else {"frequency": peaks})
    if "frequency" not in table:
        raise ValueError(f"{name} needs a 'frequency' column, but has only {list(table)}.")
    try:
        freqs = np.atleast_1d(np.asarray(table["frequency"], float))
        power = np.atleast_1d(np.asarray(table["power"], float)) if "power" in table else None
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a table of peaks, as from get_peaks, or a sequence of frequencies, "
            f"got {type(peaks).__name__}."
        ) from None
    if freqs.ndim != 1 or not np.isfinite(freqs).all():
        raise ValueError(f"{name} must hold one finite frequency for each peak. Drop rows of NaN.")
    if power is None:
        return freqs, np.full(len(freqs), np.nan)
    if power.shape != freqs.shape or not (np.isfinite(power) & (power > 0)).all():
        raise ValueError(f"{name} must hold one positive power for each peak, not in decibels.")
    return freqs, 10 * np.log10(power)
