"""The turning-point algorithm of James and Menzies (2022)."""

import numpy as np

from .._core._jit import kernel


@kernel
def find_prominences(curves: np.ndarray, reach: int, least: float) -> np.ndarray:
    """Give, for curves in rows, each peak's rise over the higher trough beside it; 0 elsewhere.

    A turning point is the extreme of the values within ``reach`` of it. Neighbouring turning
    points that differ by less than ``least`` go, the closest pair first. A peak needs a trough on
    both sides, so an end of the curve is never one.
    """
    prominences = np.zeros(curves.shape)
    points = np.empty(curves.shape[1], np.int64)
    for row in range(len(curves)):
        curve = curves[row]
        count = _refine(curve, points, _alternate(curve, reach, points), least)
        for i in range(1, count - 1):
            rise = curve[points[i]] - max(curve[points[i - 1]], curve[points[i + 1]])
            prominences[row, points[i]] = max(rise, 0.0)
    return prominences


@kernel
def _alternate(curve: np.ndarray, reach: int, points: np.ndarray) -> int:
    """List peaks and troughs in turn; of two of a kind in a row, the more extreme stays."""
    count, last_kind = 0, 0
    for j in range(len(curve)):
        highest = lowest = True
        for k in range(max(j - reach, 0), min(j + reach + 1, len(curve))):
            highest &= curve[k] <= curve[j]
            lowest &= curve[k] >= curve[j]
        kind = int(highest) - int(lowest)
        if kind == 0 or (count > 0 and kind * (curve[j] - curve[points[count - 1]]) <= 0):
            continue
        count += kind != last_kind
        points[count - 1], last_kind = j, kind
    return count


@kernel
def _refine(curve: np.ndarray, points: np.ndarray, count: int, least: float) -> int:
    while count > 1:
        at, smallest = 0, np.inf
        for i in range(count - 1):
            gap = abs(curve[points[i + 1]] - curve[points[i]])
            if gap < smallest:
                at, smallest = i, gap
        if smallest >= least:
            break
        # At an end only the outer point goes: the inner one still bounds its other neighbour.
        n_removed = 1 if at == 0 or at == count - 2 else 2
        count -= n_removed
        if at == 0 or n_removed == 2:
            for i in range(at, count):
                points[i] = points[i + n_removed]
    return count
