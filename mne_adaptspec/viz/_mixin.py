"""The plotting methods of a fit."""

import functools
import re
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from . import _circle, _courses, _diagnostics, _maps, _report, _segments, _spectra

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _method(
    function: Callable[Concatenate[Any, Arguments], Result],
) -> Callable[Concatenate[Any, Arguments], Result]:
    """Make a method of a function of a fit, with the same documentation less that parameter."""

    @functools.wraps(function)
    def method(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return function(self, *args, **kwargs)

    if function.__doc__:
        method.__doc__ = re.sub(r" *fit : SpectralPosterior\n.*\n", "", function.__doc__)
    return method


class PlotMixin:
    """Give a fit the functions of :mod:`mne_adaptspec.viz` as methods."""

    plot_segments = _method(_segments.plot_segments)
    plot_n_segments = _method(_segments.plot_n_segments)
    plot_spectra = _method(_spectra.plot_spectra)
    plot_psd = _method(_spectra.plot_psd)
    plot_band_power = _method(_courses.plot_band_power)
    plot_band_coherence = _method(_courses.plot_band_coherence)
    plot_power_topomaps = _method(_maps.plot_power_topomaps)
    plot_coherence_topomaps = _method(_maps.plot_coherence_topomaps)
    plot_connectivity_circle = _method(_circle.plot_connectivity_circle)
    plot_diagnostics = _method(_diagnostics.plot_diagnostics)
    make_report = _method(_report.make_report)
    add_to_report = _method(_report.add_to_report)
