"""The sections of a report on a fit with a time axis."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypedDict, cast

import numpy as np

from .._core._types import Band
from ..measures._filtered import MOST_PAIRED
from ..measures._grids import choose_bands
from ..measures._matrix_spectra import MatrixSpectra
from ..measures._sketch import sketch
from . import _report_text as text
from ._circle import plot_connectivity_circle
from ._courses import plot_band_coherence, plot_band_power
from ._factors import plot_factors
from ._figure import finish, get_axes, to_decibels
from ._fits import FactorFit, TimeVaryingFit
from ._maps import draw_power_maps, plot_coherence_topomaps
from ._report_text import Item
from ._segments import plot_n_segments, plot_segments
from ._signals import Signals
from ._spectra import plot_psd, plot_spectra
from ._topomap import NoMapError, find_sensors
from ._values import (
    N_EXAMPLE_CHANNELS,
    N_EXAMPLE_SEGMENTS,
    Moment,
    band_power,
    choose_moments,
    rank_channels,
    survey,
)

_AVERAGES = "Averages over the longest segment and over those that differ most from it."
# A figure over time costs in proportion to the channels fitted and the segments shown
_CHANNEL_SEGMENTS, _FEWEST_SEGMENTS, _MOST_SEGMENTS = 600, 12, 30


class _Window(TypedDict, total=False):
    tmin: float
    tmax: float


@dataclass(frozen=True)
class _Examples:
    """What a report shows in detail."""

    moments: list[Moment]  # the longest segment and those that differ most from it
    pair: tuple[int, int] | None  # among them: the most different, and the longest
    bands: dict[str, Band]
    power: np.ndarray  # (band, moment, channel)
    picks: list[int]  # the channels that change most
    band: Band  # in which the first of them changes most
    peak: tuple[float, float]  # the moment in which it has most power there
    window: _Window  # of the figures over time, if not the whole fit


def time_varying_items(fit: TimeVaryingFit, inst: Signals) -> Iterator[Item]:
    """Yield the segments, then examples of spectra, maps and coherence."""
    examples = _choose_examples(fit)
    whole = _sketched(fit) if examples.window else fit
    caption = "Changes of the most probable partition, above their probability or their number."
    yield "Segments", "Change points", (plot_segments(whole, inst, show=False), caption)
    caption = "One more than the number of changes; the edges of bad spans do not count."
    yield "Segments", "Number of segments", (plot_n_segments(fit, show=False), caption)
    yield "Segments", "Table of segments", text.segments(fit)

    if examples.window:
        yield _overview(whole, examples.picks)
    yield from _spectra(fit, examples)
    if fit._model == "default":
        yield from _factors(cast(FactorFit, fit))
    yield from _maps(fit, examples)
    if isinstance(fit._spectra, MatrixSpectra) and len(examples.picks) > 1:
        yield from _coherence(fit, examples)


def _choose_examples(fit: TimeVaryingFit) -> _Examples:
    surveyed, departures = survey(fit)
    picks = rank_channels(departures)[:N_EXAMPLE_CHANNELS]
    others = 1 + np.argsort(-np.sum(departures[:, :, 1:] ** 2, axis=(0, 1, 3)), kind="stable")
    chosen = surveyed[np.r_[0, others[: N_EXAMPLE_SEGMENTS - 1]]]
    places = np.argsort(np.argsort(chosen[:, 0])).tolist()
    moments = choose_moments(fit, np.sort(chosen, axis=0))
    pair = (places[1], places[0]) if len(chosen) > 1 else None

    bands = choose_bands(None, fit.fmin, fit.fmax)
    power = band_power(fit, list(bands.values()), moments)
    levels = np.nan_to_num(to_decibels(power[..., picks[0]], "misc", density=False)[0])
    liveliest = np.argmax(np.ptp(levels, axis=1) if len(moments) > 1 else levels[:, 0])
    peak = moments[np.argmax(levels[liveliest])].window

    segments, window = fit._spectra.segmentation.segments(), _Window()
    most = int(np.clip(_CHANNEL_SEGMENTS / len(fit.ch_names), _FEWEST_SEGMENTS, _MOST_SEGMENTS))
    if len(segments) > most and len(fit._spectra.segmentation.change_points):
        center = np.searchsorted(segments[:, 0], chosen[1, 0])
        first = np.clip(center - most // 2, 0, len(segments) - most)
        window = {"tmin": segments[first, 0], "tmax": segments[first + most - 1, 1]}
    return _Examples(
        moments, pair, bands, power, picks, list(bands.values())[liveliest], peak, window
    )


def _sketched(fit: TimeVaryingFit) -> TimeVaryingFit:
    quick = copy.copy(fit)
    quick._spectra = sketch(fit._spectra)  # type: ignore[misc]  # read-only but in this copy
    return quick


def _overview(fit: TimeVaryingFit, picks: list[int]) -> Item:
    _, axes = get_axes(None, (len(picks), 1), (10, 0.6 + 2 * len(picks)))
    figure = plot_spectra(fit, picks, coherence=False, axes=axes, show=False)
    caption = "A quick estimate at evenly spaced times, in which brief segments may not show."
    return "Spectra", "The whole recording", (figure, caption)


def _spectra(fit: TimeVaryingFit, examples: _Examples) -> Iterator[Item]:
    picks, window = examples.picks, examples.window
    caption = "Point estimates. White lines or ticks are change points."
    if window:
        caption += " This is a part of the fit; plot_spectra(tmin=..., tmax=...) shows any other."
    if len(picks) < len(fit.ch_names):
        caption += (
            " The channels, band and segments of the examples were chosen because they change"
            " most, so they are no test of a change."
        )
    figure = plot_spectra(fit, picks, **window, show=False)
    yield "Spectra", "Spectra over time", (figure, caption)
    figure = plot_psd(fit, [moment.window for moment in examples.moments], picks=picks, show=False)
    yield "Spectra", "Spectra of segments", (figure, _AVERAGES)
    figure = plot_band_power(fit, *examples.band, picks=picks, **window, show=False)
    yield "Spectra", "Band power over time", (figure, "Intervals are pointwise.")


def _factors(fit: FactorFit) -> Iterator[Item]:
    if len(table := fit.get_factors()):
        caption = (
            "Each adds its spectrum, times its gain, along its pattern. None need be one source."
        )
        yield "Factors", "The strongest factors", (plot_factors(fit, show=False), caption)
        yield "Factors", "Table of factors", text.factors(table)


def _maps(fit: TimeVaryingFit, examples: _Examples) -> Iterator[Item]:
    try:
        find_sensors(fit.info)
    except NoMapError as error:
        yield "Maps", "No maps", text.paragraph(f"No maps were drawn. {error}", "info")
        return
    types, pair = fit.info.get_channel_types(), examples.pair
    titles = [moment.label for moment in examples.moments]
    for kind in dict.fromkeys(types):
        suffix = f" ({kind})" if len(set(types)) > 1 else ""
        try:
            sensors = find_sensors(fit.info, kind)
        except NoMapError:
            note = f"The {kind} channels are not mapped: too few of them have positions."
            yield "Maps", f"No maps{suffix}", text.paragraph(note, "info")
            continue
        caption = _AVERAGES
        if unplaced := types.count(kind) - len(sensors.picks):
            caption += f" Left out for want of a position: {unplaced} of the channels."
        for (name, band), power in zip(examples.bands.items(), examples.power, strict=True):
            figure = finish(draw_power_maps(power, band, titles, pair, sensors), fit.info, False)
            yield "Maps", f"{name.capitalize()} power{suffix}", (figure, caption)
    if not isinstance(fit._spectra, MatrixSpectra):
        return
    times, seed = [moment.window for moment in examples.moments], examples.picks[0]
    figure = plot_coherence_topomaps(
        fit, seed, *examples.band, times=times, difference=pair or False, show=False
    )
    caption = "Volume conduction and the reference raise coherence, most of all near the seed."
    yield "Maps", "Coherence with a seed", (figure, caption)


def _coherence(fit: TimeVaryingFit, examples: _Examples) -> Iterator[Item]:
    (seed, *targets), band = examples.picks, examples.band
    figure = plot_band_coherence(fit, seed, targets, *band, **examples.window, show=False)
    yield "Coherence", "Band coherence over time", (figure, "Intervals are pointwise.")
    if 3 < len(fit.ch_names) <= MOST_PAIRED:
        figure = plot_connectivity_circle(
            fit, *band, time=examples.peak, method="imcoh", show=False
        )
        caption = "Volume conduction alone gives no imaginary coherence. These are not tested."
        yield "Coherence", "Strongest lagged connections", (figure, caption)
