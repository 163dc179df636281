"""Find a run's moving factors, one at a time, each in what the earlier ones leave."""

import heapq
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from ._bands import Band, Frames, frame_bins
from ._frames import OVERLAP
from ._gains import filter_levels
from ._sampler import SHARES, FactorState, level_likelihood, output_power, shapes, step
from ._split import Remainder, Taken

_BINS = 20  # across the fitted band, in the middle length of frame: half a second for EEG
_LENGTHS = (0.25, 1, 2)  # times that: for broad and brief events, for rhythms, and for lines
_FEWEST_FRAMES = 2.5  # lengths of a frame in a run; in fewer, a gain has no room to move
_MOST_FACTORS = 8  # in a run; each adds about a twentieth to the time of a fit
_MOST_FAILURES = 3  # candidates that came to nothing, after which the weaker ones are not tried
_TRIAL_SWEEPS = 12  # from a start; the first half is burn-in
# The log evidence that chance gives the best of the bands, and the cost of each of a pattern's
# coordinates. A factor at this mark exists in half of the draws.
_CHANCE, _PER_COMPONENT = 5.0, 0.8
_LEAST_PROBABILITY = 0.05  # a rarer factor would hardly move a 95% interval
# A start's pattern varies most over about this many hops; with it, the gain's spread and memory.
_STARTS = ((5, 3, 1), (40, 2, 3))


class Found(NamedTuple):
    """A factor from which chains start."""

    band: Band
    state: FactorState
    evidence: float
    probability: float  # that it exists
    taken: Taken


def frame_sizes(band: tuple[float, float], n_times: int) -> list[int]:
    """Give the lengths of frame that fit into a run."""
    hops = {max(1, round(each * _BINS / (band[1] - band[0]) / OVERLAP)) for each in _LENGTHS}
    return [OVERLAP * hop for hop in sorted(hops) if _FEWEST_FRAMES * OVERLAP * hop <= n_times]


def find_factors(
    series: np.ndarray, band: tuple[float, float], rng: np.random.Generator
) -> list[Found]:
    """Search ``series`` (trial, component, time) within a ``band`` in cycles a sample."""
    sizes = frame_sizes(band, series.shape[-1])
    remainder, mark = Remainder(series, max(sizes)), _CHANCE + _PER_COMPONENT * (series.shape[1] - 1)
    frames: dict[int, Frames] = {}
    found: list[Found] = []
    # A candidate is scored anew when it comes up, if a factor has been taken since.
    queue = [
        (-np.inf, size, centre, -1)
        for size in sizes
        for centre in range(1, max(2, len(frame_bins(size, band))), 2)
    ]
    starts: dict[tuple[int, int], tuple[Band, FactorState]] = {}
    n_failures = 0
    while queue and len(found) < _MOST_FACTORS and n_failures < _MOST_FAILURES:
        loss, size, centre, age = heapq.heappop(queue)
        if size not in frames:
            frames[size] = Frames(remainder.series(), size, band)
        if age < len(found):
            score, *start = _start(frames[size], min(centre, len(frames[size].bins) - 1))
            starts[size, centre] = start[0], start[1]
            heapq.heappush(queue, (-score, size, centre, len(found)))
            continue
        if loss > 0:
            break
        own, state, evidence, gain = _try(frames[size], *starts[size, centre], rng)
        if (probability := float(expit(evidence - mark))) < _LEAST_PROBABILITY:
            n_failures += 1
            continue
        found.append(Found(own, state, evidence, probability, remainder.take(own, state, gain)))
        heapq.heappush(queue, (loss, size, centre, age))
        frames.clear()
        starts.clear()
    return found


def _start(frames: Frames, centre: int) -> tuple[float, Band, FactorState]:
    """Start from the real pattern whose power varies most; give its log evidence too."""
    band = frames.band(centre)
    data, size = band.data, len(band.root)
    bell = 4 * np.exp(-(((band.bins - frames.bins[centre]) / 1.15) ** 2) / 2)
    options = shapes(len(bell))
    shape = int(np.square(SHARES[options] - bell / (1 + bell)).sum(axis=1).argmin())
    weights = bell / (1 + bell) * np.einsum("kii->k", data.norms).real
    packed = np.tensordot((weights / weights.sum()).astype(np.float32), data.moments, 1)
    whiten = np.linalg.inv(band.root).astype(np.float32)
    white = whiten @ packed.reshape(-1, size, size) @ whiten
    white = white + white.swapaxes(1, 2)
    white -= white.mean(axis=0)
    tried = []
    for width, spread, memory in _STARTS:
        width = min(width, len(white) // 3)
        rows = uniform_filter1d(white, width, axis=0, mode="constant")[:: -(-width // 3)]
        rows = rows.reshape(-1, size).astype(float)
        pattern = np.linalg.eigh(rows.T @ rows)[1][:, -1] * np.sqrt(size) + 0j
        logs = level_likelihood(output_power(data, pattern), data.counts, options[shape], spread)
        state = FactorState(pattern, np.array([0.7, 0.3]), shape, spread, memory)
        tried.append((filter_levels(logs, memory)[0], band, state))
    return max(tried, key=lambda each: each[0])


def _try(
    frames: Frames, band: Band, state: FactorState, rng: np.random.Generator
) -> tuple[Band, FactorState, float, np.ndarray]:
    """Run a short chain; give the band with its true counts, and the mean evidence and gain."""
    counts, sweeps = band.data.counts, []
    for sweep in range(_TRIAL_SWEEPS):
        if sweep in (0, _TRIAL_SWEEPS // 3):
            shares = SHARES[shapes(len(counts))[state.shape]]
            fewer = np.float32(frames.persistence(band, state.pattern, shares))
            band = band._replace(data=band.data._replace(counts=counts / fewer))
        state, result = step(state, band.data, rng)
        sweeps.append(result)
    evidence, gains = zip(*sweeps[_TRIAL_SWEEPS // 2 :], strict=True)
    return band, state, float(np.mean(evidence)), np.concatenate(gains)
