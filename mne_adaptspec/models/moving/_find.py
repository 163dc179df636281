"""Find a run's factors, one at a time, each in what the earlier ones leave.

Peaks come first, so that no broad factor takes a narrow rhythm's place.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from ._bands import Frames, frame_bins, frame_sizes
from ._factor import Band, Drawn, Factor, Fluctuation, Rhythm
from ._peaks import added_coherence, blurred, find_peaks, gain_posterior
from ._sampler import SHARES, BandData, FactorState, output_power, shapes, step
from ._split import Remainder, Taken
from ._starts import Start, best_start

_MOST_RHYTHMS, _MOST_FLUCTUATIONS = 6, 5  # in a run; each adds about a thirtieth to a fit's time
_MOST_LINES = 3  # in a chunk, which its runs may borrow; each counts among their rhythms
_FEW_CHANNELS = 6  # the detail follows all their pairs closely
# Beyond so many unrotated channels, a ramp is left to the drift, whose shapes they can share.
_MANY_CHANNELS = 8
_MOST_FAILURES = 3  # candidates that came to nothing, after which the weaker ones are not tried
_TRIAL_SWEEPS = 12  # from a start; the first half is burn-in
# The log evidence that chance gives the best of the bands, and the cost of each further coordinate
# of a filter. A fluctuation at this mark exists in half of the draws.
_CHANCE, _PER_COMPONENT = 3.0, 0.8
_LEAST_PROBABILITY = 0.05  # a rarer factor would hardly move a 95% interval
# Decibels below which the drift alone follows a peak that the background keeps. A factor's pattern
# is the same at all frequencies, so even a small one would blur a phase that turns within the peak.
_SLIGHT = 0.75
# Squared coherence that a rhythm adds among unrotated channels, beyond which it is taken out whole:
# the loadings' priors would shrink it. They follow more of it in a broad peak.
_JOINED = {False: 0.15, True: 0.45}
# A rhythm whose filter passes this many times as much of earlier ones is only what they left over.
_ECHO = 3.0
_BLUR_COST = 0.5  # frames twice as long must have this power of two times the log evidence
CLEAR = 3.0  # log evidence of a moving gain, without which a peak keeps the frames that found it


class Found(NamedTuple):
    """A factor, and what it held when the search took it out."""

    factor: Factor
    drawn: Drawn
    taken: Taken


class _Search:
    """What is left of the series, and its frames at every length."""

    def __init__(self, series: np.ndarray, band: tuple[float, float], is_sparse: bool) -> None:
        self.band, self.sizes = band, frame_sizes(band, series.shape[-1])
        self.is_sparse = is_sparse
        self.found: list[Found] = []
        self._whole = Remainder(series, max(self.sizes), is_sparse=is_sparse)
        self._remainder = self._whole.copy()
        self._frames: dict[int, Frames] = {}
        self._left = series  # stale while there are no frames

    def frames(self, size: int) -> Frames:
        if not self._frames:
            self._left = self._remainder.series()
        if size not in self._frames:
            self._frames[size] = Frames(self._left, size, self.band)
        return self._frames[size]

    def take(self, factor: Factor, drawn: Drawn, rng: np.random.Generator) -> Found:
        self.found.append(Found(factor, drawn, self._remainder.take(factor.band, drawn, rng)))
        self._frames.clear()
        return self.found[-1]

    def restore_steady_parts(self, rng: np.random.Generator) -> None:
        """Leave in the data what a chain leaves of the rhythms, and drop the echoes among them."""
        self._remainder, kept = self._whole.copy(), []
        for found in self.found:
            left, drawn = self._remainder.copy(), found.drawn
            if isinstance(found.factor, Rhythm) and not found.factor.is_always:
                drawn = drawn._replace(lowest=drawn.gains.min())
            taken = left.take(found.factor.band, drawn, rng)
            if taken.before.sum() < _ECHO * found.taken.before.sum():
                self._remainder = left
                kept.append(found)
        self.found = kept
        self._frames.clear()


def find_factors(
    series: np.ndarray,
    band: tuple[float, float],
    n_channels: int,
    is_sparse: bool,
    rng: np.random.Generator,
    n_borrowed: int = 0,
    thinning: int = 1,
) -> Iterator[Found]:
    """Yield the rhythms of ``series`` (trial, component, time), and then the fluctuations.

    The ``band`` is in cycles a sample. The components come from ``n_channels``; ``is_sparse`` if
    those are seldom coupled. Each is sought only when it is asked for, if it can be.
    """
    search = _Search(series, band, is_sparse)
    is_always = not is_sparse and n_channels > _FEW_CHANNELS
    rhythms = _rhythms(search, search.sizes, _MOST_RHYTHMS - n_borrowed, is_always, rng)
    if is_always:
        yield from rhythms
    elif list(rhythms):
        search.restore_steady_parts(rng)
        yield from search.found
    # Unrotated components were chosen for how much they vary, which chance helped to decide.
    chance = _CHANCE + is_sparse * np.log(n_channels / series.shape[1])
    spares_ramps = is_sparse and n_channels > _MANY_CHANNELS
    yield from _fluctuations(search, spares_ramps, chance, thinning, rng)


def find_lines(
    series: np.ndarray, band: tuple[float, float], is_sparse: bool, rng: np.random.Generator
) -> list[Rhythm]:
    """Give the highest of the peaks that show in long frames."""
    search = _Search(series, band, is_sparse)
    found = _rhythms(search, search.sizes[2:], _MOST_LINES, True, rng)
    return [each.factor for each in found if isinstance(each.factor, Rhythm)]


def _rhythms(
    search: _Search, sizes: list[int], most: int, is_always: bool, rng: np.random.Generator
) -> Iterator[Found]:
    for _ in range(most):
        if (rhythm := _best_rhythm(search, sizes)) is None:
            break
        is_broad = rhythm.band.size == search.sizes[0]
        added = added_coherence(rhythm.peak, search.frames(rhythm.band.size))
        is_whole = is_always or (search.is_sparse and added > _JOINED[is_broad])
        # The drift's bands also follow a peak so broad that the shortest frames show it best.
        least = 0 if is_whole else np.inf if is_broad else _SLIGHT
        rhythm = rhythm._replace(gain=rhythm.gain.with_slow_courses(least))
        gains = np.concatenate([rhythm.gain.draw(4, rng) for _ in range(4)])
        yield search.take(rhythm._replace(is_always=is_whole), rhythm.drawn(gains), rng)


def _best_rhythm(search: _Search, sizes: list[int]) -> Rhythm | None:
    """Take the highest peak, at the length of frame that follows its gain best."""
    peaks = [(frames, peak) for frames in map(search.frames, sizes) for peak in find_peaks(frames)]
    if not peaks:
        return None
    finest, highest = max(peaks, key=lambda each: each[1].height)
    best, needed = None, CLEAR
    for frames in (search.frames(size) for size in search.sizes[::-1] if size <= finest.size):
        peak = highest if frames is finest else blurred(highest, finest, frames)
        if not peak.shape.any():
            break
        power = np.mean(np.abs(frames.output(peak.bins, peak.weights)) ** 2, axis=2)
        counts = frames.true_counts(peak.bins, peak.weights, SHARES[peak.shape])
        gain = gain_posterior(power, counts, peak.shape, frames.values.shape[2] == 1)
        evidence = _unblurred(gain.evidence, frames.size, search)
        if best is None or (evidence > needed and gain.evidence > CLEAR):
            bands = _band(finest, highest.bins), _band(frames, peak.bins)
            best = Rhythm(bands[0], highest, gain, bands[1], is_always=True)
            needed = evidence
    return best


def _unblurred(evidence: float, size: int, search: _Search) -> float:
    """Handicap long frames, whose blur the model leaves out."""
    return min(evidence, evidence * (search.sizes[0] / size) ** _BLUR_COST)


def _band(frames: Frames, bins: np.ndarray) -> Band:
    return Band(frames.size, frames.bins[bins])


def _fluctuations(
    search: _Search, spares_ramps: bool, chance: float, thinning: int, rng: np.random.Generator
) -> Iterator[Found]:
    """Try the bands in order of promise; one is scored anew if a factor has been taken since."""
    queue = [
        (-np.inf, size, centre, -1)
        for size in search.sizes[:3]  # a change that only longer frames show has a peak too
        for centre in range(1, max(2, len(frame_bins(size, search.band))), 2)
    ]
    starts: dict[tuple[int, int], Start] = {}
    n_taken = n_failures = 0
    while queue and n_taken < _MOST_FLUCTUATIONS and n_failures < _MOST_FAILURES:
        loss, size, centre, age = heapq.heappop(queue)
        frames = search.frames(size)
        if age < n_taken:
            starts[size, centre] = best_start(frames, centre, size == search.sizes[0])
            score = starts[size, centre].evidence
            heapq.heappush(queue, (-_unblurred(score, size, search), size, centre, n_taken))
            continue
        if loss > 1:
            break
        factor, drawn = _try(frames, starts[size, centre], spares_ramps, chance, thinning, rng)
        if factor.probability < _LEAST_PROBABILITY:
            n_failures += 1
            continue
        yield search.take(factor, drawn, rng)
        heapq.heappush(queue, (loss, size, centre, age))
        n_taken += 1
        starts.clear()


def _try(
    frames: Frames,
    start: Start,
    spares_ramps: bool,
    chance: float,
    thinning: int,
    rng: np.random.Generator,
) -> tuple[Fluctuation, Drawn]:
    """Run a short chain, which tells how probable the factor is; give its mean draw too.

    The counts and the later factors rest on it for good, so they take the mean of its shapes.
    """
    _, bins, data, state = start
    half, sweeps = _TRIAL_SWEEPS // 2 * thinning, []
    shares: list[np.ndarray] = []
    for sweep in range(2 * half):
        if sweep == half:
            settled = np.mean(shares[half // 2 :], axis=0)
            counts = frames.true_counts(bins, data.filters @ state.pattern, settled)
            data = data._replace(counts=counts, moments=data.moments.copy())
        state, result = step(state, data, rng)
        sweeps.append(result)
        shares.append(SHARES[shapes(len(bins))[state.shape]])
    evidence, gains = zip(*sweeps[half:], strict=True)
    odds = np.mean(evidence) - chance - _PER_COMPONENT * (len(state.pattern) - 1)
    if spares_ramps:
        odds -= max(_ramp_evidence(data, state), 0)
    # A vague factor's shape takes some ten sweeps to forget itself, which matters more to its draws
    # than to this trial.
    found = Fluctuation(_band(frames, bins), data, state, float(expit(odds)), 3 * thinning - 2)
    return found, found.drawn(np.concatenate(gains))._replace(shares=np.mean(shares[half:], axis=0))


def _ramp_evidence(data: BandData, state: FactorState) -> float:
    """Give the log Bayes factor of a gain that is linear in time, against a steady one."""
    power, shares = output_power(data, state.pattern), SHARES[shapes(len(data.counts))[state.shape]]
    ramps = np.outer(np.linspace(-1, 1, 11), np.linspace(-1, 1, power.shape[1]))
    expected = 1 + shares[:, None] * ramps[:, None]
    logs = (power * (1 - 1 / expected) - np.log(expected)).sum(axis=2) @ data.counts
    return float(logsumexp(logs, b=1 / len(logs)))
