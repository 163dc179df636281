"""The time axis of a result, which follows that of its input."""

import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_count, check_vector
from ..recording._source import Source

# About a figure's width in cells; the most bounds the size of all pairs' coherence.
_USUAL_TIMES, _MOST_TIMES = 250, 1000


def time_grid(
    source: "Source", spans: np.ndarray, decim: int | None = None
) -> tuple[np.ndarray, int]:
    """Give the times of `time_samples`, and the step between them in input samples."""
    samples = time_samples(source, spans, decim)
    indices = np.arange(samples.start, samples.stop, samples.step)
    return source.first_time + indices / source.info["sfreq"], samples.step


def time_samples(source: "Source", spans: np.ndarray, decim: int | None = None) -> range:
    """Give every ``decim``-th input sample, from the first that was asked for to the last.

    A Raw loses its unfitted ends. Other inputs keep them, as MNE averages only equal time axes.
    The default gives about 250 times; past 250 s, one a second, up to about 1,000 times.
    """
    sfreq = source.info["sfreq"]
    if decim is None:
        n_samples = round((source.tmax - source.tmin) * sfreq) + 1
        decim = max(1, min(round(n_samples / _USUAL_TIMES), round(sfreq)), n_samples // _MOST_TIMES)
    decim = check_count(decim, "decim")
    edges = np.array([np.min(spans), np.max(spans)])
    if source.kind != "raw":
        edges = np.array([source.tmin, source.tmax + 1 / sfreq])
    start, stop = np.ceil(((edges - source.first_time) * sfreq - 1e-6) / decim).astype(int)
    samples = range(max(start, 0) * decim, min(stop * decim, source.n_times), decim)
    if not samples:
        raise ValueError(
            f"decim={decim} leaves no time in the fitted span, {edges[0]:g} to {edges[1]:g} s. "
            "Use a smaller decim."
        )
    return samples


def check_times(times: ArrayLike, source: "Source", name: str = "times") -> np.ndarray:
    """Return times that lie in the input, fitted or not."""
    times = check_vector(times, name)
    sfreq = source.info["sfreq"]
    low, high = source.first_time, source.first_time + source.n_times / sfreq
    outside = times[(times < low - 0.5 / sfreq) | (times > high + 0.5 / sfreq)]
    if outside.size:
        raise ValueError(
            f"{name} must lie in the input, {low:g} to {high:g} s, got {outside[0]:g}. Times are "
            "in seconds, as in inst.times."
        )
    return times
