"""The peaks of a result: all that stand above the background, alpha, and a pulse's response."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._core._arguments import check_band, check_flag, check_fraction, check_number
from .._core._types import Band, Limits, Picks
from ..measures._aperiodic import fit_background, highest_peaks
from ..measures._features import (
    ALPHA_RANGE,
    LIKELY,
    PEAK_PARTS,
    all_peaks,
    background_grid,
    check_height,
    decibels,
    feature_grid,
    response_peaks,
    summarize_features,
)
from ._contrast import check_window
from ._features import channel_groups

if TYPE_CHECKING:
    import pandas as pd

    from ._time_varying import TimeVaryingResult

# Seconds: after the pulse's artefact, while the cortex rings; and clear of the pulse.
RESPONSE, BEFORE_PULSE = (0.02, 0.2), (None, -0.1)
RESPONSE_RANGE = (8.0, 50.0)  # Hz: above the slow waves of the evoked potential
_AVERAGE = "average"  # stands for the channel


def get_periodic(
    fit: TimeVaryingResult,
    *,
    window: Limits | float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    knee: bool = False,
    min_height: float = 2.0,
    level: float = 0.95,
    average: bool = False,
    picks: Picks = None,
) -> pd.DataFrame:
    """List the peaks that stand above the aperiodic background, with their probabilities.

    Parameters
    ----------
    fit : result
        The fit.
    window : tuple of float | float | None
        A start and an end in seconds, whose mean spectrum is measured, or one time. None is all.
    fmin, fmax : float | None
        The range over which the background is fitted, in Hz. None is the fitted band's edge.
    knee : bool
        Whether the background may flatten below some frequency.
    min_height : float
        The least height of a peak over the background, in dB.
    level : float
        The probability of the credible intervals.
    average : bool
        Whether to list the peaks of the channels' mean dB over their backgrounds instead.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None is all.

    Returns
    -------
    peaks : pandas.DataFrame
        A row for each ``channel`` and peak, in order of frequency. ``frequency`` (Hz), ``height``
        (dB) and ``width`` (Hz, at half that height) are each followed by an interval, as ``*_low``
        and ``*_high``. They are of the draws that have the peak, whose share is ``probability``.
        Peaks that are unlikely are listed too.

    See Also
    --------
    get_features : The highest peak of each band, in each segment or over time.
    """
    import pandas as pd

    least, level = check_height(min_height), check_fraction(level, "level", 0.95)
    tables = []
    for names, freqs, curves in _flattened(fit, window, (fmin, fmax), knee, average, picks):
        for name, own in zip(names, curves.swapaxes(0, 1), strict=True):
            draws = all_peaks(own, freqs, least)
            tables.append(_table([name] * draws.shape[2], draws, level, least_probable=0))
    table = pd.concat([each for each in tables if len(each)] or tables[:1])
    return table[table["probability"] > 0].reset_index(drop=True)


def get_alpha_frequency(
    fit: TimeVaryingResult,
    *,
    window: Limits | float | None = None,
    band: Band = ALPHA_RANGE,
    knee: bool = False,
    min_height: float = 2.0,
    level: float = 0.95,
    average: bool = False,
    picks: Picks = None,
) -> pd.DataFrame:
    """Get the individual alpha frequency: that of the highest peak over the background.

    Parameters
    ----------
    fit : result
        The fit.
    window : tuple of float | float | None
        A start and an end in seconds, whose mean spectrum is measured, or one time. None is all.
    band : tuple of float
        Where the peak is sought, in Hz. The background is fitted over the whole fitted band.
    knee : bool
        Whether the background may flatten below some frequency.
    min_height : float
        The least height of a peak over the background, in dB.
    level : float
        The probability of the credible intervals.
    average : bool
        Whether to average the channels' dB over their backgrounds first, which gives one row.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None is all.

    Returns
    -------
    alpha : pandas.DataFrame
        A row for each channel, with the columns of :meth:`get_periodic`. Where a peak is less
        likely than not, all but its ``probability`` is NaN.
    """
    import pandas as pd

    least, level = check_height(min_height), check_fraction(level, "level", 0.95)
    band = _search_band(fit, band)
    tables = [
        _table(names, highest_peaks(curves, freqs, band, least).swapaxes(0, 1), level)
        for names, freqs, curves in _flattened(fit, window, (None, None), knee, average, picks)
    ]
    return pd.concat(tables, ignore_index=True)


def get_natural_frequency(
    fit: TimeVaryingResult,
    *,
    window: Limits | float = RESPONSE,
    baseline: Limits = BEFORE_PULSE,
    band: Band = RESPONSE_RANGE,
    scale: str = "db",
    min_height: float = 2.0,
    level: float = 0.95,
    average: bool = False,
    picks: Picks = None,
) -> pd.DataFrame:
    """Get the natural frequency after a TMS pulse at 0 s: where power rises most over the baseline.

    Parameters
    ----------
    fit : result
        The fit, of epochs or of their average.
    window : tuple of float | float
        The start and the end of the response in seconds, or one time.
    baseline : tuple of float
        Those of the baseline, where None is the end of the fit.
    band : tuple of float
        Where the peak is sought, in Hz, as far as that was fitted.
    scale : ``"db"`` | ``"power"``
        Whether the rise is the ratio of the two spectra, as is usual in TMS-EEG, or their
        difference. The ratio favours frequencies at which the baseline is weak.
    min_height : float
        The least rise at the peak, in dB.
    level : float
        The probability of the credible intervals.
    average : bool
        Whether to average the channels' power first, which gives one row.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None is all.

    Returns
    -------
    response : pandas.DataFrame
        A row for each channel, with the columns of :meth:`get_periodic`; ``height`` is the rise in
        dB. Where a peak is less likely than not, all but its ``probability`` is NaN.
    """
    level, rows = check_fraction(level, "level", 0.95), fit._picks(picks)
    windows = _moment(fit, window), check_window(fit, baseline, "baseline")
    if check_flag(average, "average") and len(set(fit.info.get_channel_types(rows))) > 1:
        raise ValueError("average adds up the power of channels. Choose one type with picks.")
    draws = response_draws(fit, windows, rows, check_height(min_height), band, scale, average)
    return _table([_AVERAGE] if average else np.array(fit.ch_names)[rows].tolist(), draws, level)


def response_draws(
    fit: TimeVaryingResult,
    windows: tuple[Band, Band],
    rows: np.ndarray,
    least: float,
    band: Band = RESPONSE_RANGE,
    scale: str = "db",
    average: bool = False,
) -> np.ndarray:
    """Give the peak (1 + draw, part, channel) of the rise from the second window to the first."""
    if scale not in ("db", "power"):
        raise ValueError(f'scale must be "db" or "power", got {scale!r}.')
    band, freqs = _search_band(fit, band), feature_grid(fit._band)
    parts = (
        np.array([fit._spectra.window_draws(each, freqs, None, own) for each in windows])
        for own in channel_groups(fit, rows, fit._band)
    )
    if average:
        total = np.sum([part.sum(axis=-1, keepdims=True) for part in parts], axis=0)
        parts = (each for each in [total])
    found = [
        response_peaks(after.swapaxes(1, 2), before.swapaxes(1, 2), freqs, band, least, scale)
        for after, before in parts
    ]
    return np.dstack(found).swapaxes(0, 1)


def _moment(fit: TimeVaryingResult, window: Limits | float | None) -> Band:
    if window is None or np.iterable(window):
        return check_window(fit, window, "window")  # type: ignore[arg-type]  # it is no number
    time = check_number(window, "window")
    if not fit.get_fitted_mask([time])[0]:
        raise ValueError(f"The time {time:g} s was not fitted. See get_segments.")
    return time, time


def _search_band(fit: TimeVaryingResult, band: Band) -> Band:
    if np.shape(band) != (2,):
        raise TypeError(f"band must be a pair (fmin, fmax) in Hz, got {band!r}.")
    low, high = (check_number(edge, "Each edge of band") for edge in band)
    if not max(low, fit.fmin) < min(high, fit.fmax):
        raise ValueError(
            f"band must rise, and overlap the fitted {fit.fmin:g} to {fit.fmax:g} Hz, got {band}."
        )
    return low, high


def _flattened(
    fit: TimeVaryingResult,
    window: Limits | float | None,
    band: Limits,
    knee: bool,
    average: bool,
    picks: Picks,
) -> Iterator[tuple[list[str], np.ndarray, np.ndarray]]:
    """Yield names, frequencies and dB over the background (1 + draw, channel, freq), in parts."""
    span, edges, rows = _moment(fit, window), check_band(*band, *fit._band), fit._picks(picks)
    knee, average = check_flag(knee, "knee"), check_flag(average, "average")
    freqs, total = background_grid(edges), np.zeros(())
    for own in channel_groups(fit, rows, edges):
        power = fit._spectra.window_draws(span, freqs, None, own).swapaxes(1, 2)
        curves = fit_background(decibels(power), freqs, knee=knee).residuals
        if average:
            total = total + curves.sum(axis=1, keepdims=True)
        else:
            yield np.array(fit.ch_names)[own].tolist(), freqs, curves
    if average:
        yield [_AVERAGE], freqs, total / len(rows)


def _table(
    names: list[str], draws: np.ndarray, level: float, least_probable: float = LIKELY
) -> pd.DataFrame:
    """Summarise (1 + draw, part, row)."""
    import pandas as pd

    found = summarize_features(draws, True, level)
    values = np.where(found[3] >= least_probable, found[:3], np.nan)
    columns = {
        part + end: values[j, i]
        for i, part in enumerate(PEAK_PARTS)
        for j, end in enumerate(("", "_low", "_high"))
    }
    return pd.DataFrame({"channel": names, **columns, "probability": found[3, 0]})
