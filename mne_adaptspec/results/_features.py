"""The features of a result: its aperiodic background, its peaks and the clinical measures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_band, check_flag, check_fraction, check_quantile
from .._core._memory import check_memory
from .._core._progress import progress
from .._core._text import count
from .._core._types import Band, Limits, Picks, Quantile
from ..measures._aperiodic import fit_background
from ..measures._batches import BATCH_VALUES, PATIENCE
from ..measures._features import (
    LIKELY,
    Feature,
    Features,
    background_grid,
    decibels,
    feature_grid,
    summarize_features,
)
from ..measures._quantiles import draw_quantile, leading
from ._contrast import check_window
from ._quantiles import per_quantile

if TYPE_CHECKING:
    import pandas as pd

    from ._time_varying import TimeVaryingResult

_ROOM = 2 * BATCH_VALUES  # densities at once: 64 MiB, of which the features make a few copies


@dataclass(frozen=True, eq=False, repr=False)
class Aperiodic:
    """The aperiodic background over time: ``10 ** offset / (knee ** exponent + f ** exponent)``.

    Get one from a fit's ``get_aperiodic``. Times that were not fitted are NaN.

    Attributes
    ----------
    exponent : ndarray, shape ([n_channels,] n_times)
        How steeply the density falls with frequency.
    offset : ndarray
        Without a knee, the common logarithm of the background's density at 1 Hz, in unit²/Hz.
    knee : ndarray | None
        The frequency below which the background is flat, in Hz; None unless it was asked for.
    error : ndarray
        The root mean square of the spectrum over the background, away from its peaks, in dB.
    times : ndarray, shape (n_times,)
        The times, in seconds.
    ch_names : list of str
        The channels.
    """

    exponent: np.ndarray
    offset: np.ndarray
    knee: np.ndarray | None
    error: np.ndarray
    times: np.ndarray
    ch_names: list[str]

    def __repr__(self) -> str:
        sizes = f"{count(len(self.ch_names), 'channel')}, {count(len(self.times), 'time')}"
        return f"<Aperiodic | {sizes}, with{'out' * (self.knee is None)} a knee>"


def get_aperiodic(
    fit: TimeVaryingResult,
    *,
    times: ArrayLike | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    knee: bool = False,
    quantile: Quantile = None,
    picks: Picks = None,
) -> Aperiodic | list[Aperiodic]:
    """Get the aperiodic background of each channel over time, as :doc:`/features` defines it.

    Parameters
    ----------
    fit : result
        The fit.
    times : array-like | None
        Times in seconds. None is the default time axis, as in :meth:`get_tfr`.
    fmin, fmax : float | None
        The range over which it is fitted, in Hz. None is the fitted band's edge.
    knee : bool
        Whether the background may flatten below some frequency.
    quantile : float | sequence of float | None
        A posterior quantile of each parameter, such as 0.025. None is the point estimate.
        A sequence gives a list of results in its order, from one pass over the draws.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None is all.

    Returns
    -------
    aperiodic : Aperiodic | list
        Its ``exponent``, ``offset`` and ``knee`` are each of shape ([n_channels,] n_times).
    """
    freqs = background_grid(check_band(fmin, fmax, fit.fmin, fit.fmax))
    knee, quantile = check_flag(knee, "knee"), check_quantile(quantile)
    times, rows, spectra = fit._times(times), fit._picks(picks), fit._spectra
    found = np.full((*leading(quantile), 4, len(times), len(rows)), np.nan)
    size = len(freqs) * (1 if quantile is None else spectra.n_draws)
    for when, where in _tiles(np.flatnonzero(fit.get_fitted_mask(times)), len(rows), size):
        if quantile is None:
            power = spectra.power(freqs, times[when], picks=rows[where]).transpose(2, 0, 1)[None]
        else:
            power = spectra.time_draws(times[when], freqs, picks=rows[where])[1:].swapaxes(2, 3)
        draws = np.stack(fit_background(decibels(power), freqs, knee=knee)[:4], axis=1)
        found[..., when, where] = draws[0] if quantile is None else draw_quantile(draws, quantile)

    def make(values: np.ndarray) -> Aperiodic:
        exponent, offset, bend, error = (fit._shaped(each.T.copy(), picks) for each in values)
        names = np.array(fit.ch_names)[rows].tolist()
        return Aperiodic(exponent, offset, bend if knee else None, error, times.copy(), names)

    return per_quantile(quantile, found, make)


def get_features(
    fit: TimeVaryingResult,
    *,
    bands: Mapping[str, Band] | None = None,
    level: float = 0.95,
    features: str | Sequence[str] | None = None,
    window: Limits | None = None,
    times: ArrayLike | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    knee: bool = False,
    min_height: float = 2.0,
    picks: Picks = None,
) -> pd.DataFrame:
    """Get band powers, ratios, edges, entropy, background and peaks, each with an interval.

    Parameters
    ----------
    fit : result
        The fit.
    bands : dict | None
        Names and edges of bands, as for ``get_segments``.
    level : float
        The probability of the credible intervals.
    features : str | list of str | None
        The names of those wanted, from :doc:`/features`. None is all.
    window : tuple of float | None
        A start and an end in seconds, whose mean spectrum is measured instead of each segment's.
        ``(None, None)`` is the whole fit.
    times : array-like | None
        Times in seconds, at which to measure instead of over segments.
    fmin, fmax : float | None
        The range of the total power, the edges, the entropy and the background, in Hz. None is the
        fitted band's edge.
    knee : bool
        Whether the background may flatten below some frequency.
    min_height : float
        The least height of a peak over the background, in dB.
    picks : str | int | list | None
        Names, indices or types of fitted channels. None is all.

    Returns
    -------
    features : pandas.DataFrame
        A row for each segment, channel and feature. ``segment`` counts a channel's rows of
        ``get_segments`` from 0, and has an ``onset`` and a ``duration``. A window has only those
        two, and ``times`` give ``time`` instead. Then come ``channel``, ``feature``, ``value``,
        the interval's ``lower`` and ``upper``, and the ``probability`` that there is such a peak,
        which is 1 for other features. A peak that is less likely than not has NaN for its values.
    """
    import pandas as pd

    if window is not None and times is not None:
        raise ValueError("Give window or times, and not both.")
    level, rows, spectra = check_fraction(level, "level", 0.95), fit._picks(picks), fit._spectra
    known = Features(check_band(fmin, fmax, fit.fmin, fit.fmax), bands, knee, min_height)
    wanted = known.choose(features)
    is_peak = np.array([feature.is_peak for feature in wanted.values()])

    def table(places: dict[str, np.ndarray], own: np.ndarray, found: np.ndarray) -> pd.DataFrame:
        """Lay out (summary, place, channel, feature)."""
        place, channel, feature = np.indices(found.shape[1:]).reshape(3, -1)
        values = np.where(found[3] >= LIKELY, found[:3], np.nan).reshape(3, -1)
        columns = {name: column[place] for name, column in places.items()}
        columns["channel"] = np.array(fit.ch_names, object)[own][channel]
        columns["feature"] = np.array(list(wanted), object)[feature]
        columns |= dict(zip(("value", "lower", "upper"), values, strict=True))
        return pd.DataFrame(columns | {"probability": found[3].ravel()})

    def over(spans: np.ndarray, own: np.ndarray) -> pd.DataFrame:
        draws = (
            window_features(fit, known, list(wanted.values()), (start, stop), own)
            for start, stop in progress(spans, "Features", delay=PATIENCE)
        )
        found = [summarize_features(each.swapaxes(1, 2), is_peak, level) for each in draws]
        places = {"segment": np.arange(len(spans))} if window is None else {}
        places |= {"onset": spans[:, 0], "duration": spans[:, 1] - spans[:, 0]}
        return table(places, own, np.stack(found, axis=1))

    if window is not None:
        ends = spectra.segmentation.spans[[0, -1], [0, 1]]
        return over(np.clip([check_window(fit, window, "window")], *ends), rows)
    if times is None:
        partitions = spectra.partitions(rows)
        groups = zip(partitions, np.split(rows, len(partitions)), strict=True)
        return pd.concat([over(each.segments(), own) for each, own in groups], ignore_index=True)
    times = fit._times(times)
    shape = (len(times), len(rows), len(wanted))
    check_memory((16, *shape), float, "The table", "Ask for fewer times, features or picks.")
    found, size = np.full((4, *shape), np.nan), len(feature_grid(known.band)) * spectra.n_draws
    for when, where in _tiles(np.flatnonzero(fit.get_fitted_mask(times)), len(rows), size):
        read = partial(spectra.time_draws, times[when], picks=rows[where])
        draws = known.measure(list(wanted.values()), read, spectra.band_grid)
        found[:, when, where] = summarize_features(np.moveaxis(draws, 1, -1), is_peak, level)
    return table({"time": times}, rows, found)


def window_features(
    fit: TimeVaryingResult, known: Features, wanted: list[Feature], window: Band, rows: np.ndarray
) -> np.ndarray:
    """Measure a window's mean spectrum: (1 + draw, feature, channel)."""
    spectra = fit._spectra
    reads = (
        partial(spectra.window_draws, window, picks=own)
        for own in channel_groups(fit, rows, known.band)
    )
    return np.dstack([known.measure(wanted, read, spectra.band_grid) for read in reads])


def channel_groups(fit: TimeVaryingResult, rows: np.ndarray, band: Band) -> list[np.ndarray]:
    """Split channels into groups whose draws of one spectrum are few enough to hold."""
    step = max(1, _ROOM // (len(feature_grid(band)) * fit._spectra.n_draws))
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def _tiles(times: np.ndarray, n_channels: int, size: int) -> Iterator[tuple[np.ndarray, slice]]:
    """Yield some of the times and of the channels, where one of each holds ``size`` numbers."""
    channel_step = min(n_channels, max(1, _ROOM // size))
    time_step = max(1, _ROOM // (size * channel_step))
    tiles = [
        (times[start : start + time_step], slice(first, first + channel_step))
        for start in range(0, len(times), time_step)
        for first in range(0, n_channels, channel_step)
    ]
    yield from progress(tiles, "Features", delay=PATIENCE)
