"""A fit as sections of an MNE report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..posterior._segments import choose_bands
from . import _report_text as text
from ._circle import plot_connectivity_circle
from ._courses import plot_band_coherence, plot_band_power
from ._diagnostics import plot_diagnostics
from ._figure import finish, is_simulated, to_decibels
from ._maps import draw_power_maps, plot_coherence_topomaps
from ._segments import plot_n_segments, plot_segments
from ._spectra import plot_psd, plot_spectra
from ._topomap import NoMapError, find_sensors
from ._values import (
    N_EXAMPLE_CHANNELS,
    N_EXAMPLE_SEGMENTS,
    Band,
    Moment,
    band_power,
    choose_moments,
    rank_channels,
    survey,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..posterior._spectral import SpectralPosterior

    # Section, title, and HTML or a figure with its caption
    Item = tuple[str, str, str | tuple[Figure, str]]

_TAGS = ("adaptspec",)
_AVERAGES = "Averages over the longest segment and over those that differ most from it."
# A figure over time costs in proportion to the channels fitted and the segments shown
_CHANNEL_SEGMENTS, _FEWEST_SEGMENTS, _MOST_SEGMENTS = 1500, 12, 60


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
    window: dict[str, Any]  # tmin and tmax of the figures over time, if not the whole fit


def make_report(
    fit: SpectralPosterior, inst: Any = None, *, title: str | None = None
) -> mne.Report:
    """Make a report of the figures, diagnostics and settings, with a paragraph of methods.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    inst : Raw | Epochs | Evoked | ndarray | None
        The data that were fitted, to show the signals with their segments.
    title : str | None
        The report's title, as plain text.

    Returns
    -------
    report : mne.Report
        Write it with ``report.save("report.html")``.
    """
    if title is None:
        title = "Adaptive spectral analysis" + " of simulated data" * is_simulated(fit.info)
    report = mne.Report(title=str(title), verbose="error")
    return add_to_report(fit, report, inst, title=None)


def add_to_report(
    fit: SpectralPosterior, report: mne.Report, inst: Any = None, *, title: str | None = "AdaptSPEC"
) -> mne.Report:
    """Add the sections of :func:`~mne_adaptspec.viz.make_report` to a report of your own.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    report : mne.Report
        The report, which is changed in place. What is added has the tag ``"adaptspec"``.
    inst : Raw | Epochs | Evoked | ndarray | None
        The data that were fitted, to show the signals with their segments.
    title : str | None
        What the name of each section starts with. Give each fit in a report its own.

    Returns
    -------
    report : mne.Report
        The same report.
    """
    import matplotlib.pyplot as plt

    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, got {type(report).__name__}.")
    open_before = set(plt.get_fignums())
    with plt.ioff(), plt.rc_context({"figure.max_open_warning": 0, "savefig.bbox": "standard"}):
        try:
            # Make everything first, so that an error leaves the report as it was
            items = list(_items(fit, inst))
            for section, name, content in items:
                where = dict(section=f"{title}: {section}" if title else section, tags=_TAGS)
                if isinstance(content, str):
                    report.add_html(content, name, **where)
                else:
                    report.add_figure(content[0], name, caption=content[1], **where)
        finally:
            for number in set(plt.get_fignums()) - open_before:
                plt.close(number)
    return report


def _items(fit: SpectralPosterior, inst: Any) -> Iterator[Item]:
    found = fit.get_diagnostics()
    yield "Summary", "The fit", text.summary(fit, found["problems"])
    caption = "Changes of the most probable partition, and the probability of a change."
    yield "Segments", "Change points", (plot_segments(fit, inst, show=False), caption)
    caption = "One more than the number of changes; the edges of bad spans do not count."
    yield "Segments", "Number of segments", (plot_n_segments(fit, show=False), caption)
    yield "Segments", "Table of segments", text.segments(fit)

    examples = _choose_examples(fit)
    yield from _spectra(fit, examples)
    yield from _maps(fit, examples)
    if len(examples.picks) > 1:
        yield from _coherence(fit, examples)

    yield "Diagnostics", "Checks", text.diagnostics(found)
    caption = "Mean traces should be flat, and visits and residuals near the dashed lines."
    yield "Diagnostics", "Traces and residuals", (plot_diagnostics(fit, show=False), caption)
    yield "Methods", "Methods and references", text.methods(fit)
    yield "Methods", "Settings and versions", text.settings(fit)


def _choose_examples(fit: SpectralPosterior) -> _Examples:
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

    segments, window = fit._segmentation.segments(), {}
    most = int(np.clip(_CHANNEL_SEGMENTS / len(fit.ch_names), _FEWEST_SEGMENTS, _MOST_SEGMENTS))
    if len(segments) > most and len(fit.change_points):
        center = np.searchsorted(segments[:, 0], chosen[1, 0])
        first = np.clip(center - most // 2, 0, len(segments) - most)
        window = {"tmin": segments[first, 0], "tmax": segments[first + most - 1, 1]}
    return _Examples(
        moments, pair, bands, power, picks, list(bands.values())[liveliest], peak, window
    )


def _spectra(fit: SpectralPosterior, examples: _Examples) -> Iterator[Item]:
    picks, window = examples.picks, examples.window
    caption = "Posterior means. White lines or ticks are change points."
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


def _maps(fit: SpectralPosterior, examples: _Examples) -> Iterator[Item]:
    try:
        find_sensors(fit.info)
    except NoMapError as error:
        yield "Maps", "No maps", text.paragraph(f"No maps were drawn. {error}", "info")
        return
    types, pair = fit.info.get_channel_types(), examples.pair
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
            figure = finish(
                draw_power_maps(power, band, examples.moments, pair, sensors), fit.info, False
            )
            yield "Maps", f"{name.capitalize()} power{suffix}", (figure, caption)
    times, seed = [moment.window for moment in examples.moments], examples.picks[0]
    figure = plot_coherence_topomaps(
        fit, seed, *examples.band, times=times, difference=pair or False, show=False
    )
    caption = "Volume conduction and the reference raise coherence, most of all near the seed."
    yield "Maps", "Coherence with a seed", (figure, caption)


def _coherence(fit: SpectralPosterior, examples: _Examples) -> Iterator[Item]:
    (seed, *targets), band = examples.picks, examples.band
    figure = plot_band_coherence(fit, seed, targets, *band, **examples.window, show=False)
    yield "Coherence", "Band coherence over time", (figure, "Intervals are pointwise.")
    if len(fit.ch_names) > 3:
        figure = plot_connectivity_circle(
            fit, *band, time=examples.peak, method="imcoh", show=False
        )
        caption = "Volume conduction alone gives no imaginary coherence. These are not tested."
        yield "Coherence", "Strongest lagged connections", (figure, caption)
