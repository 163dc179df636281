"""Narrow rhythms that come and go throughout a chunk, across its sharp cuts.

Artefacts can break a recording into runs that are each too short to show such a rhythm. So its
filter, its shape and the law of its gain are learned from all runs together.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ._components import leading
from ._factor import Rhythm
from ._find import CLEAR, find_lines
from ._frames import OVERLAP
from ._peaks import gain_posterior
from ._sampler import SHARES

_FLANK = 0.2  # the share below which a bin tells the level of a run's background

_LONG = 1.5  # frames of a line that a run must hold, to have a gain for it


class Lent(NamedTuple):
    """A rhythm of one run."""

    rhythm: Rhythm
    unmixing: np.ndarray  # (component, whitened channel) on which its filter acts


def lend_lines(
    runs: Sequence[np.ndarray],
    sizes: np.ndarray | None,
    band: tuple[float, float],
    n_components: int,
    rng: np.random.Generator,
) -> list[list[Lent]]:
    """Give each run (trial, time, whitened channel) the lines whose gain moves within runs."""
    data = np.concatenate([run / (run.std() + 1e-30) for run in runs], axis=1)
    unmixing = leading(data, sizes, band, n_components)
    spans = list(pairwise(np.cumsum([0, *(run.shape[1] for run in runs)]).tolist()))
    lent: list[list[Lent]] = [[] for _ in runs]
    for line in find_lines(unmixing @ data.swapaxes(1, 2), band, sizes is None, rng):
        long = [
            i for i, (start, stop) in enumerate(spans) if stop - start >= _LONG * line.band.size
        ]
        if not long:
            continue
        parts = [_own_power(line, *spans[index]) for index in long]
        within = np.hstack([part / part.mean(axis=1, keepdims=True) for part in parts])
        given = line.gain.counts, line.gain.shape, len(data) == 1
        if gain_posterior(within, *given).evidence > CLEAR:
            gain = gain_posterior(np.hstack(parts), *given)
            for index, part in zip(long, parts, strict=True):
                lent[index].append(Lent(line._replace(gain=gain._replace(power=part)), unmixing))
    return lent


def lend_on(lines: Sequence[Lent], start: int, stop: int) -> list[Lent]:
    """Give a part of a run the lines that the whole had."""
    return [
        Lent(line._replace(gain=line.gain._replace(power=_own_power(line, start, stop))), unmixing)
        for line, unmixing in lines
        if stop - start >= _LONG * line.band.size
    ]


def _own_power(line: Rhythm, start: int, stop: int) -> np.ndarray:
    """Give the output (bin, frame) nearest to a run's own frames, over that run's background."""
    hop, power = line.seen.size // OVERLAP, line.gain.power
    frames = round(start / hop) + np.arange(-(-(stop - start) // hop) - 1)
    power = power[:, frames.clip(0, power.shape[1] - 1)] + np.float32(1e-12)
    flanks = SHARES[line.gain.shape] < _FLANK
    return power / power[flanks].mean() if flanks.any() else power
