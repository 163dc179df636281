"""Cover a long stretch with overlapping windows, and join what they find."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._chain import PartitionDiagnostics

# About 30 s of EEG, in which the grid still has a point to each shortest segment.
_CORE_SAMPLES = 3500
# So that a cut near a handover still has several shortest segments on each side.
_MARGIN_SAMPLES = 800


class WindowCuts(NamedTuple):
    """What the search of one window found, in samples."""

    best: np.ndarray
    draws: np.ndarray  # (draw, cut), padded with -1
    step: int  # between possible cuts
    probability: np.ndarray  # indexed by the number of segments
    strength: np.ndarray  # of each of the best cuts
    is_link: np.ndarray  # whether it is a change of coupling, which no factor may cross
    diagnostics: PartitionDiagnostics


def plan_windows(n_samples: int, min_samples: int) -> list[tuple[int, int]]:
    """Give the start and stop of each window: equal cores, with a margin on either side."""
    margin = max(_MARGIN_SAMPLES, 4 * min_samples)
    core = max(_CORE_SAMPLES, 4 * margin)
    n_windows = 1 if n_samples <= core + margin else math.ceil(n_samples / core)
    borders = [i * n_samples // n_windows for i in range(n_windows + 1)]
    return [
        (max(start - margin, 0), min(stop + margin, n_samples))
        for start, stop in zip(borders, borders[1:], strict=False)
    ]


def stitch(
    windows: Sequence[tuple[int, int]], found: Sequence[WindowCuts], min_samples: int
) -> list[WindowCuts]:
    """Keep from each window the cuts in its own share of the stretch, in the stretch's samples.

    Two windows hand over in the middle half of their overlap, where both see the fewest cuts
    nearby. A change is then neither lost between them nor reported by both.
    """
    parts = [
        part._replace(
            best=part.best + start, draws=np.where(part.draws < 0, -1, part.draws + start)
        )
        for (start, _), part in zip(windows, found, strict=True)
    ]
    for i in range(len(parts) - 1):
        left, right = parts[i : i + 2]
        border = _handover(left, right, windows[i + 1][0], windows[i][1], min_samples)
        left = parts[i] = _keep(left, left.best < border, left.draws < border)
        # A cut just before the border must not leave the next segment too short.
        last = left.best.max(initial=-min_samples)
        lasts = left.draws.max(1, initial=-1, keepdims=True)
        parts[i + 1] = _keep(
            right,
            right.best >= max(border, last + min_samples),
            right.draws >= np.maximum(border, lasts + min_samples),
        )
    return parts


def thin_cuts(cuts: np.ndarray, best: np.ndarray, strength: np.ndarray, n_kept: int) -> np.ndarray:
    """Keep the ``n_kept`` cuts that stand for the strongest of the ``best`` cuts."""
    if len(cuts) <= n_kept or not len(best):
        return cuts[:n_kept]
    nearest = np.searchsorted((best[1:] + best[:-1]) / 2, cuts)
    order = np.argsort(np.abs(cuts - best[nearest]), kind="stable")
    matched = order[np.unique(nearest[order], return_index=True)[1]]
    scores = np.full(len(cuts), -np.inf)
    scores[matched] = strength[nearest[matched]]
    return np.sort(cuts[np.argsort(-scores, kind="stable")[:n_kept]])


def _handover(left: WindowCuts, right: WindowCuts, start: int, stop: int, min_samples: int) -> int:
    quarter = (stop - start) // 4
    places = np.linspace(start + quarter, stop - quarter, 65).astype(int)
    crowding = 1e-6 * np.abs(places - places.mean()) / quarter
    for part in (left, right):
        for cuts in (part.draws, part.best[None]):
            near = cuts[(cuts >= start) & (cuts < stop)]
            distance = np.abs(places[:, None] - near) / min_samples
            crowding += np.exp(-2 * distance).sum(1) / len(cuts)
    return int(places[crowding.argmin()])


def _keep(part: WindowCuts, best: np.ndarray, draws: np.ndarray) -> WindowCuts:
    kept = np.where(draws, part.draws, -1)
    return part._replace(
        best=part.best[best],
        strength=part.strength[best],
        is_link=part.is_link[best],
        draws=kept,
        probability=np.bincount((kept >= 0).sum(1) + 1) / len(kept),
    )
