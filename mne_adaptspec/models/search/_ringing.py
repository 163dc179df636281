"""Cuts that only mark where the resampling filter has stopped ringing after a loud segment."""

from functools import cache

import numpy as np

from ...partition._evidence import Evidence, log_evidences

# The filter's power after its input stops: a fifth at first, and then down by this much a sample.
_FIRST, _DECAY = 0.2, 0.6
_FAINT = 0.02  # of the quiet level, at which the ringing ends; no number of trials shows less
_SLACK = 1.0  # sample of the loud segment that may lie beyond a cut, as the drop is not sharp
_LONGEST = 60  # samples; after a longer segment, ringing has no say in a cut
_OWED = 3.0  # nats that a cut must lose without the ringing, so that a merely doubtful one stays


def without_ringing(
    partitions: list[np.ndarray], evidence: Evidence, data: np.ndarray, step: int
) -> list[np.ndarray]:
    """Drop such cuts. They count in units of ``step`` samples of (epoch, channel, time) data."""
    if not any((np.diff(cuts) * step <= _LONGEST).any() for cuts in partitions):
        return partitions
    centred = data - data.mean(axis=2, keepdims=True)
    sums = np.cumsum(np.pad(np.einsum("ect,ect->tc", centred, centred), [(1, 0), (0, 0)]), axis=0)

    def power(start: int, stop: int) -> np.ndarray:
        return (sums[stop * step] - sums[start * step]) / ((stop - start) * step) + 1e-300

    @cache
    def is_ringing(first: int, drop: int, cut: int, last: int) -> bool:
        quiet = power(cut, last)
        excess = np.maximum(power(first, drop) / quiet - 1, 0)
        if excess.max() < 1:
            return False
        reach = np.log(_FAINT / _FIRST / excess.max()) / np.log(_DECAY)
        clear = min(drop + int(np.ceil(reach / step)), cut)
        found = (power(drop, clear) / quiet - 1).sum() * (clear - drop) * step
        if not 0 < found < excess.sum() * (_SLACK + _FIRST / (1 - _DECAY)):
            return False
        whole, rest = (cut_support(evidence, start, cut, last) for start in (drop, clear))
        return rest <= 0 and whole > rest + _OWED

    def kept(cuts: np.ndarray) -> np.ndarray:
        edges = [0, *cuts.tolist(), evidence.n_samples]
        for index in np.flatnonzero(np.diff(cuts) * step <= _LONGEST)[::-1].tolist():
            if is_ringing(*edges[index : index + 4]):
                del edges[index + 2]
        return np.array(edges[1:-1], cuts.dtype)

    return list(map(kept, partitions))


def cut_support(evidence: Evidence, start: int, cut: int, stop: int) -> float:
    """Give the log Bayes factor of a cut."""
    if start == cut:
        return 0.0
    starts, stops = np.array([[start, cut, start], [cut, stop, stop]], np.int64)
    before, after, whole = log_evidences(evidence, starts, stops).tolist()
    return float(before + after - whole)
