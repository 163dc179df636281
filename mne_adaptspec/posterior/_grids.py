"""The frequencies and times at which a result is evaluated."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import check_count
from ._checks import check_freqs, check_vector

if TYPE_CHECKING:
    from ..partition._segmentation import Segmentation
    from ..recording._source import Source

_MIN_FREQS = 50
_USUAL_TIMES, _MOST_TIMES = 250, 1000
_FEWEST_NODES, _MOST_NODES = 200, 1600  # over the whole fitted band, for integrals
_BAND_STEP = 0.2  # Hz: five points across a peak that is 1 Hz wide


def frequency_grid(freqs: Any, fmin: float, fmax: float) -> np.ndarray:
    """Check ``freqs``; None gives 50 to 125 multiples of a round step that cover the band."""
    if freqs is not None:
        return check_freqs(freqs, fmin, fmax)
    widest = (fmax - fmin) / _MIN_FREQS * (1 + 1e-9)
    digits = -math.floor(math.log10(widest))
    step = max(step for unit in (1, 2, 5) if (step := unit * 10.0**-digits) <= widest)
    multiples = np.arange(math.ceil(fmin / step - 1e-9), math.floor(fmax / step + 1e-9) + 1)
    return np.clip(np.round(multiples * step, digits), fmin, fmax)


def band_grid(
    bands: list[tuple[float, float]], fmin: float, fmax: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give frequencies, and a row of weights for each band that integrates a density over it."""
    step = np.clip(_BAND_STEP, (fmax - fmin) / _MOST_NODES, (fmax - fmin) / _FEWEST_NODES)
    rules = []
    for low, high in bands:
        nodes, weights = np.polynomial.legendre.leggauss(4)
        n_panels = max(2, math.ceil((high - low) / step / len(nodes)))
        width = (high - low) / n_panels
        freqs = low + width * (np.arange(n_panels)[:, None] + (nodes + 1) / 2)
        rules.append((freqs.ravel(), np.tile(weights * width / 2, n_panels)))
    owner = np.repeat(np.arange(len(bands)), [len(freqs) for freqs, _ in rules])
    freqs, weights = map(np.concatenate, zip(*rules, strict=True))
    return freqs, weights * (owner == np.arange(len(bands))[:, None])


def time_grid(source: "Source", spans: np.ndarray, decim: Any = None) -> tuple[np.ndarray, int]:
    """Give the times of `time_samples`, and the step between them in input samples."""
    samples = time_samples(source, spans, decim)
    indices = np.arange(samples.start, samples.stop, samples.step)
    return source.first_time + indices / source.info["sfreq"], samples.step


def time_samples(source: "Source", spans: np.ndarray, decim: Any = None) -> range:
    """Give every ``decim``-th input sample, from the first fitted one to the last.

    The default gives about 250 times; past 250 s, one a second, up to about 1,000 times.
    """
    sfreq = source.info["sfreq"]
    if decim is None:
        n_samples = round((source.tmax - source.tmin) * sfreq) + 1
        decim = max(1, min(round(n_samples / _USUAL_TIMES), round(sfreq)), n_samples // _MOST_TIMES)
    decim = check_count(decim, "decim")
    edges = np.array([np.min(spans), np.max(spans)])
    start, stop = np.ceil(((edges - source.first_time) * sfreq - 1e-6) / decim).astype(int)
    samples = range(max(start, 0) * decim, min(stop * decim, source.n_times), decim)
    if not samples:
        raise ValueError(
            f"decim={decim} leaves no time in the fitted span, {edges[0]:g} to {edges[1]:g} s. "
            "Use a smaller decim."
        )
    return samples


def check_times(times: Any, source: "Source", name: str = "times") -> np.ndarray:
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


def locate(times: np.ndarray, segmentation: "Segmentation") -> tuple[np.ndarray, np.ndarray]:
    """Give the times at which to evaluate, and which of them were fitted.

    A time that rounding put just before an edge belongs after it, and the very end of the last
    span counts as fitted.
    """
    end = segmentation.spans[-1, 1]
    inside = np.where(np.abs(times - end) <= 1e-8, end - 1e-8, times)
    return inside + 1e-9, segmentation.fitted(inside)


def window_grid(
    pieces: np.ndarray, n_times: int, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give about ``n_times`` times in ``pieces`` (n, 2), and the weights that average over them.

    Pieces are split at ``cuts``, and every part has times of its own, so a short burst counts for
    just its length.
    """
    inner = cuts[((cuts > pieces[:, :1] + 1e-7) & (cuts < pieces[:, 1:] - 1e-7)).any(axis=0)]
    pieces = np.sort(np.vstack([pieces, np.column_stack([inner, inner])]), axis=0)
    lengths = pieces[:, 1] - pieces[:, 0]
    counts = np.maximum(2, np.ceil(n_times * lengths / lengths.sum() - 1e-9)).astype(int)
    steps = np.repeat(lengths / counts, counts)
    ranks = np.concatenate([np.arange(count) for count in counts])
    return np.repeat(pieces[:, 0], counts) + (ranks + 0.5) * steps, steps / steps.sum()
