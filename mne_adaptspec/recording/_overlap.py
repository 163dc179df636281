"""Tell whether epochs share samples. Their events alone cannot: those count at an unknown rate."""

from itertools import pairwise

import numpy as np

from ._input import Input
from ._spans import Span

_N_CHANNELS = 4  # that are looked at
_PROBE = 16  # samples of one epoch that are sought in the one before; chance matches none
_SAME = 1e-3  # of the probe's energy, which may differ after the epochs were resampled
_ALONE = 0.01  # of the next best match's error; a steady line matches in many places
_ROUNDING = 1e-10  # of the probe's energy: errors below it are all alike
_SLIGHT = 1.1  # times too narrow, at which a 95% interval still holds 92%


def warn_of_overlap(data: Input, window: Span) -> None:
    """Warn if a fit of the ``window`` would count many samples twice."""
    length = window[1] - window[0]
    if data.n_epochs < 2 or length < 4 * _PROBE:
        return
    shifts = np.minimum(_shifts(data, window), length)
    starts = np.r_[0, np.cumsum(shifts)].round().astype(int)
    steps = np.zeros(starts[-1] + length + 1)
    np.add.at(steps, starts, 1)
    np.add.at(steps, starts + length, -1)
    uses = np.cumsum(steps)
    # The true variance of a mean that uses each sample so often, over that of independent ones.
    if (factor := np.sqrt(uses @ uses / uses.sum())) > _SLIGHT:
        data.note(
            f"The epochs overlap by about {1 - shifts.mean() / length:.0%} on average, but are "
            "taken as independent. Intervals that rest on their whole length are about "
            f"{factor:.1f} times too narrow, and those of brief segments less so. Fit the Raw, use "
            "epochs that do not overlap, or narrow tmin and tmax.",
            is_warning=True,
        )


def _shifts(data: Input, window: Span) -> np.ndarray:
    """Give the samples from each epoch to the next in time; infinity if that is not known."""
    events = data.labels["events"][:, 0] if "events" in data.labels else np.arange(data.n_epochs)
    order = np.argsort(events, kind="stable")
    epochs = (data.read(*window, slice(index, index + 1))[0] for index in order)
    shifts = np.array([_shift(*pair) for pair in pairwise(epochs)])
    # Decimated epochs share no sample unless their grids meet, but those that do give the events'
    # rate. Events that are slower than the samples merely number the epochs.
    gaps = np.diff(events[order])
    known = np.isfinite(shifts) & (shifts > 0) & (gaps > 0)
    if known.any() and (ratio := np.median(shifts[known] / gaps[known])) <= 1:
        return np.where(np.isfinite(shifts), shifts, gaps * ratio)
    return shifts


def _shift(earlier: np.ndarray, later: np.ndarray) -> float:
    """Give the sample of one epoch at which the other begins, whatever their baselines."""
    probes = np.diff(later[:, _PROBE : 2 * _PROBE + 1])
    channels = np.argsort(-np.square(probes).sum(axis=1))[:_N_CHANNELS]
    probes, rows = probes[channels], np.diff(earlier[channels, _PROBE:])
    energy = np.square(probes).sum()
    errors = energy + np.convolve(np.square(rows).sum(axis=0), np.ones(_PROBE), "valid")
    errors -= 2 * sum(map(np.correlate, rows, probes))
    best, second = np.maximum(np.partition(errors, 1)[:2], _ROUNDING * energy)
    return float(errors.argmin()) if best < min(_SAME * energy, _ALONE * second) else np.inf
