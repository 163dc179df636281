"""A fit as sections of an MNE report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import mne

from ..measures._grids import choose_bands
from . import _report_text as text
from ._diagnostics import plot_diagnostics
from ._factorial import plot_components
from ._figure import is_simulated
from ._fits import FactorialFit, Fit, GroupFit, StateFit, TimeVaryingFit
from ._levels import choose_differing, factors_of, plot_level_psd, plot_level_topomaps
from ._report_group import group_items
from ._report_methods import methods_paragraph
from ._report_text import Item
from ._report_times import time_varying_items
from ._signals import Signals
from ._states import plot_path, plot_states, plot_transitions
from ._topomap import NoMapError, find_sensors

_TAGS = ("adaptspec",)
_MOST_PATHS = 12  # recordings whose paths a report shows


def make_report(fit: Fit, inst: Signals = None, *, title: str | None = None) -> mne.Report:
    """Make a report of the figures, diagnostics and settings, with a paragraph of methods.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors | FactorialPosterior
        The fit.
    inst : Raw | Epochs | Evoked | ndarray | None
        The data that were fitted, to show the signals with their segments, if the fit has any.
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
    fit: Fit, report: mne.Report, inst: Signals = None, *, title: str | None = "AdaptSPEC"
) -> mne.Report:
    """Add the sections of :func:`~mne_adaptspec.viz.make_report` to a report of your own.

    Parameters
    ----------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors | FactorialPosterior
        The fit.
    report : mne.Report
        The report, which is changed in place. What is added has the tag ``"adaptspec"``.
    inst : Raw | Epochs | Evoked | ndarray | None
        The data that were fitted, to show the signals with their segments, if the fit has any.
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


def _items(fit: Fit, inst: Signals) -> Iterator[Item]:
    if fit._model == "group":
        yield from group_items(cast(GroupFit, fit))
        return
    found = fit.get_diagnostics()
    yield "Summary", "The fit", text.summary(fit, found["problems"])
    if fit._model == "factorial":
        yield from _factorial_items(cast(FactorialFit, fit))
    elif fit._model == "states":
        yield from _state_items(cast(StateFit, fit))
    else:
        yield from time_varying_items(cast(TimeVaryingFit, fit), inst)
    yield "Diagnostics", "Checks", text.diagnostics(found)
    title, caption = "Traces", "They should be flat. Of several channels, this is the worst."
    if "residuals" in found:
        title = "Traces and residuals"
        caption = "Mean traces should be flat, and visits and residuals near the dashed lines."
    yield "Diagnostics", title, (plot_diagnostics(fit, show=False), caption)
    yield "Methods", "Methods and references", methods_paragraph(fit)
    yield "Methods", "Settings and versions", text.settings(fit)


def _state_items(fit: StateFit) -> Iterator[Item]:
    caption = "The channel and the band of each were chosen because it differs most there."
    yield "States", "Spectra and maps", (plot_states(fit, show=False), caption)
    caption = "The state that follows a visit, over all recordings."
    yield "States", "Transitions", (plot_transitions(fit, show=False), caption)
    yield "States", "Table of states", text.states(fit.get_summary())
    for recording in range(min(fit.n_recordings, _MOST_PATHS)):
        figure = plot_path(fit, recording=recording, show=False)
        caption = f"Grey is not fitted. plot_path shows any of the {fit.n_recordings} recording(s)."
        yield "Paths", f"Recording {recording}", (figure, caption)


def _factorial_items(fit: FactorialFit) -> Iterator[Item]:
    caption = (
        "Means in decibels over each level's subjects or series; the intervals are for these, and "
        "not for a population. Any choice of channels favours a difference, and is no test of one."
    )
    for number, factor in enumerate(factors_of(fit), start=1):
        yield (
            "Spectra",
            f"Levels of factor {number}",
            (plot_level_psd(fit, factor, show=False), caption),
        )
    channel = int(choose_differing(fit, factors_of(fit)[0], None)[0])
    caption = "The prior and the posterior of the part of the spectrum that each level shares."
    yield "Spectra", "Components", (plot_components(fit, channel, show=False), caption)
    try:
        find_sensors(fit.info)
    except NoMapError as error:
        yield "Maps", "No maps", text.paragraph(f"No maps were drawn. {error}", "info")
        return
    for name, band in choose_bands(None, fit.fmin, fit.fmax).items():
        figure = plot_level_topomaps(fit, *band, show=False)
        yield "Maps", f"{name.capitalize()} power", (figure, "The levels of the first factor.")
