"""How strong the factors of pooled trials are in each one.

In one trial a factor's gain is a level times a course. The course is the pooled one to some power,
or that times a bump or a dip. The level is steady, or wanders as a Markov chain, so that a trial
may have a course that no other has. All lie on grids, so their posterior is exact, and their priors
are learned from how the trials differ: a bump that many trials share becomes likely in all.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..moving._gains import GAINS
from ..moving._templates import DEPTHS, learn_prior
from ._views import RIDGE, Views, interpolation
from ._wandering import Wandering

_LEVELS = 10 ** (np.arange(-15, 12.1, 1.5) / 10)  # in steps finer than one trial can tell apart
# The laws and memories of a wandering level: by 3 to 10 dB, and within a frame or a few.
_CHAINS = list(product((2, 3, 6, 7), (0, 1)))
_WANDERS = np.flatnonzero(np.isin(DEPTHS, (0, 1)))  # on a flat course, or on the pooled one
_VALUES = np.r_[_LEVELS, GAINS.ravel()].astype(np.float32)  # of both, which the draws index
_HEIGHTS = np.array([-1.5, 1.5])  # of a bump, in the log gain: 6.5 dB
_WIDTHS = (1.2, 2.5)  # its standard deviation, and its distance from the next, in hops of a frame
_OPEN_MIND = 0.35  # of the prior is not learned, so that intervals allow for what a trial hides
_SKIRT = 0.05  # of a factor's peak; bins that hold less of it are not looked at
_MOST_SHARE = 0.95  # of a filter's output or of a channel's power, as some background always stays


class Pooled(NamedTuple):
    """A factor of the pooled fit, as ``gain(time) * spectrum(freq) * pattern pattern*``."""

    pattern: np.ndarray  # (channel,)
    freqs: np.ndarray
    spectrum: np.ndarray  # a density
    times: np.ndarray  # evenly spaced, within its span
    gain: np.ndarray  # of mean 1, and NaN in a transient

    def gain_at(self, times: np.ndarray) -> np.ndarray:
        """Give the gain, or NaN where the factor does not reach."""
        reach = 1.5 * (self.times[1] - self.times[0])  # of its span, beyond its outer frames
        is_near = (self.times[0] - reach < times) & (times < self.times[-1] + reach)
        return np.where(is_near, np.interp(times, self.times, self.gain), np.nan)


class Strength(NamedTuple):
    """A pooled factor with the background along its filter, and its posterior in each trial."""

    factor: Pooled
    frame_times: np.ndarray
    steady: np.ndarray  # (trial, course) its chance with a steady level, times the mean level
    wandering: np.ndarray  # (trial, course that wanders, frame) likewise
    drawn: np.ndarray  # (trial, the course | each frame's level, draw) indices

    def courses(self, times: np.ndarray) -> np.ndarray:
        """Give (course, time), of mean 1; NaN where the factor does not reach."""
        return _courses(self.factor, self.frame_times, times)

    def mean(self, times: np.ndarray) -> np.ndarray:
        """Give the mean gain (trial, time)."""
        courses, levels = self.courses(times), self.wandering @ self.to_times(times).T
        return self.steady @ courses + (levels * courses[_WANDERS]).sum(axis=1)

    def to_times(self, times: np.ndarray) -> np.ndarray:
        """Give the weights (time, frame) that interpolate a level."""
        return interpolation(times, self.frame_times)


def _courses(factor: Pooled, frames: np.ndarray, times: np.ndarray) -> np.ndarray:
    places, hop = np.r_[frames, times], frames[1] - frames[0]
    bumps = [
        np.exp(-0.5 * ((places - centre) / (width * hop)) ** 2)
        for width in _WIDTHS
        for centre in np.arange(frames[0], frames[-1], width * hop)
    ]
    pooled = factor.gain_at(places)
    bumped = pooled * np.exp(np.kron(_HEIGHTS[:, None], bumps))
    courses = np.vstack([pooled ** DEPTHS[:, None], bumped]) + 0 * pooled
    return courses[:, len(frames) :] / np.nanmean(courses[:, : len(frames)], 1, keepdims=True)


class Output(NamedTuple):
    """What a factor's filter passes in every trial."""

    power: np.ndarray  # (trial, bin, frame) over the usual
    counts: np.ndarray  # (bin, frame) the observations that each is worth
    shares: np.ndarray  # (bin,) the factor's, of the usual power

    def steady(self, courses: np.ndarray) -> np.ndarray:
        """Give the log likelihood (trial, course, level)."""
        expected = self._expected(courses[:, None] * _LEVELS[:, None])
        misfits = np.tensordot(self.power * self.counts, 1 / expected, ((1, 2), (2, 3)))
        return -misfits - (self.counts * np.log(expected)).sum(axis=(2, 3))

    def by_frame(self, course: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Give the log likelihood (frame, trial, level)."""
        expected = self._expected(course * levels[:, None])
        misfits = (self.power * self.counts).transpose(2, 0, 1) @ (1 / expected).T
        return -misfits - (self.counts * np.log(expected)).sum(axis=1).T[:, None]

    def _expected(self, gains: np.ndarray) -> np.ndarray:
        """Take gains (..., frame) to power (..., bin, frame)."""
        return 1 + self.shares[:, None] * (np.nan_to_num(gains, nan=1.0)[..., None, :] - 1)


def weigh_factor(factor: Pooled, views: Views, n_draws: int, rng: np.random.Generator) -> Strength:
    """See a factor through its minimum-variance filter, in every trial."""
    seen = views.frame_power(factor.freqs, factor.spectrum)
    bins = np.flatnonzero(seen > _SKIRT * seen.max())
    cross = np.tensordot(seen[bins] / np.einsum("kii->k", views.cross[bins]), views.cross[bins], 1)
    weights = np.linalg.solve(cross + RIDGE * np.diag(np.diag(cross)), factor.pattern)
    power = views.output(weights / np.vdot(factor.pattern, weights))[:, bins]
    usual = power[views.pool].mean(axis=(0, 2))

    # The pooled fit counts a factor's lowest gain as background. A trial may go below that.
    shares = seen[bins] / usual
    moving = min(shares.max() / _MOST_SHARE, 1)
    gain = np.maximum(1 + moving * (factor.gain - 1), 1 - _MOST_SHARE)
    factor = factor._replace(spectrum=factor.spectrum / moving, gain=gain)
    shares = np.minimum(shares / moving, _MOST_SHARE)
    output = Output(power / usual[:, None], views.counts[bins], shares)
    return weigh_output(output, factor, views.times, n_draws, rng)


def weigh_output(
    output: Output, factor: Pooled, times: np.ndarray, n_draws: int, rng: np.random.Generator
) -> Strength:
    """Learn the prior, and give the posterior. A trial's *options* are (course, level or chain)."""
    courses, n_trials, n_levels = _courses(factor, times, times), len(output.power), len(_LEVELS)
    logs = np.full((n_trials, len(courses), n_levels + len(_CHAINS)), -np.inf)
    logs[..., :n_levels] = output.steady(courses)
    chains = {}
    for course, (chain, (law, memory)) in product(_WANDERS, enumerate(_CHAINS, n_levels)):
        own = Wandering(output.by_frame(courses[course], GAINS[law]), memory)
        chains[course, chain], logs[:, course, chain] = (own, law), own.evidence
    plain = np.isfinite(logs[0]) / (2 * len(chains))
    plain[:, :n_levels] = 1 / (2 * len(courses) * n_levels)
    prior = (1 - _OPEN_MIND) * np.exp(learn_prior(logs)) + _OPEN_MIND * plain
    chances = softmax(logs + np.log(prior), axis=(1, 2))

    picks = np.array([rng.choice(own.size, n_draws, p=own.ravel()) for own in chances])
    picked_courses, picked = np.divmod(picks, logs.shape[2])
    drawn = np.empty((n_trials, 1 + len(times), n_draws), np.uint16)
    drawn[:, 0], drawn[:, 1:] = picked_courses, picked[:, None]
    wandering = np.zeros((n_trials, len(courses), len(times)))
    for (course, chain), (own, law) in chains.items():
        wandering[:, course] += chances[:, course, chain, None] * own.mean(GAINS[law])
        is_picked = (picked_courses == course) & (picked == chain)
        for trial in np.flatnonzero(is_picked.any(axis=1)).tolist():
            paths = own.draw(trial, is_picked[trial].sum(), rng)
            drawn[trial, 1:, is_picked[trial]] = n_levels + law * GAINS.shape[1] + paths
    return Strength(factor, times, chances[..., :n_levels] @ _LEVELS, wandering[:, _WANDERS], drawn)


class Changes(NamedTuple):
    """What the factors' strengths do to the pooled power, on a grid of frequencies and times.

    Gains are held less 1, and so are zero where a factor does not reach.
    """

    shares: np.ndarray  # (channel, freq, factor) of the mean power
    usual: np.ndarray  # (factor, time) the pooled gains
    means: np.ndarray  # (trial, factor, time)
    drawn: Sequence[tuple[np.ndarray, ...]]  # each `Strength`'s courses, to_times and drawn

    @classmethod
    def at(
        cls,
        strengths: Sequence[Strength],
        n_trials: int,
        axes: tuple[np.ndarray, np.ndarray],
        pooled: np.ndarray,
        pooled_times: np.ndarray,
    ) -> "Changes":
        """Take ``pooled`` power (channel, freq, time) at the frequencies of ``axes``."""
        (freqs, times), n_factors = axes, len(strengths)
        shares = np.zeros((*pooled.shape[:2], n_factors), np.float32)
        reach = np.zeros((n_factors, len(pooled_times)), bool)
        gains = np.zeros((1 + n_trials, n_factors, len(times)), np.float32)
        for index, each in enumerate(strengths):
            factor = each.factor
            reach[index] = np.isfinite(factor.gain_at(pooled_times))
            spectrum = np.interp(freqs, factor.freqs, factor.spectrum, 0, 0)
            power = np.outer(np.abs(factor.pattern) ** 2, spectrum)
            shares[..., index] = power / pooled[..., reach[index]].mean(axis=2)
            gains[:, index] = np.vstack([factor.gain_at(times), each.mean(times)]) - 1
        # Factors that reach the same time cannot together hold more than all of the power.
        shares /= np.maximum((shares @ reach).max(axis=2, keepdims=True) / _MOST_SHARE, 1)
        gains = np.nan_to_num(gains)
        drawn = [(each.courses(times), each.to_times(times), each.drawn) for each in strengths]
        return cls(shares, gains[0], gains[1:], drawn)

    def mean(self, trials: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Give the mean power of some series over the pooled, as (series, freq, time)."""
        shares = self.shares[channels]
        return (1 + shares @ self.means[trials]) / (1 + shares @ self.usual)

    def draws(self, trials: np.ndarray, channels: np.ndarray, n_draws: int) -> np.ndarray:
        """Do as `mean` does, with a last axis of draws."""
        (n_factors, n_times), (each, rows) = (
            self.usual.shape,
            np.unique(trials, return_inverse=True),
        )
        gains = np.zeros((len(each), n_factors, n_times, n_draws), np.float32)
        for index, (courses, to_times, drawn) in enumerate(self.drawn):
            own = drawn[each]
            levels = to_times @ _VALUES[own[:, 1:]]
            gains[:, index] = np.nan_to_num(courses[own[:, 0]].swapaxes(1, 2) * levels - 1)
        shares = self.shares[channels]
        moved = 1 + shares @ gains.reshape(len(each), n_factors, n_times * n_draws)[rows]
        return (
            moved.reshape(len(trials), -1, n_times, n_draws) / (1 + shares @ self.usual)[..., None]
        )
