"""How strong the factors of pooled trials are in each one.

In one trial a factor's gain is a level times a course. The course is the pooled one to some power,
or that times a bump or a dip. Both lie on a grid, so their posterior is exact, and their priors are
learned from how the trials differ: a bump that many trials share becomes likely in all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ._templates import DEPTHS, learn_prior
from ._views import RIDGE, Views

_LEVELS = 10 ** (np.arange(-15, 12.1, 1.5) / 10)  # in steps finer than one trial can tell apart
_HEIGHTS = np.array([-1.5, 1.5])  # of a bump, in the log gain: 6.5 dB
_WIDTHS = (1.2, 2.5)  # its standard deviation, and its distance from the next, in hops of a frame
_OPEN_MIND = 0.1  # of the prior is flat, so that intervals allow for what one trial cannot show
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
    chances: np.ndarray  # (trial, course, level)

    def courses(self, times: np.ndarray) -> np.ndarray:
        """Give (course, time), of mean 1; NaN where the factor does not reach."""
        frames, hop = self.frame_times, self.frame_times[1] - self.frame_times[0]
        places = np.r_[frames, times]
        bumps = [
            np.exp(-0.5 * ((places - centre) / (width * hop)) ** 2)
            for width in _WIDTHS
            for centre in np.arange(frames[0], frames[-1], width * hop)
        ]
        pooled = self.factor.gain_at(places)
        bumped = pooled * np.exp(np.kron(_HEIGHTS[:, None], bumps))
        courses = np.vstack([pooled ** DEPTHS[:, None], bumped]) + 0 * pooled
        return courses[:, len(frames) :] / np.nanmean(courses[:, : len(frames)], 1, keepdims=True)

    def mean(self, times: np.ndarray) -> np.ndarray:
        """Give the mean gain (trial, time)."""
        return self.chances @ _LEVELS @ self.courses(times)


def weigh_factor(factor: Pooled, views: Views) -> Strength:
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

    strength = Strength(factor, views.times, np.empty(0))
    courses = strength.courses(views.times)
    logs = log_likelihood(power / usual[:, None], views.counts[bins], shares, courses)
    prior = (1 - _OPEN_MIND) * np.exp(learn_prior(logs)) + _OPEN_MIND / logs[0].size
    return strength._replace(chances=softmax(logs + np.log(prior), axis=(1, 2)))


def log_likelihood(
    power: np.ndarray, counts: np.ndarray, shares: np.ndarray, courses: np.ndarray
) -> np.ndarray:
    """Give (trial, course, level) from ``power`` (trial, bin, frame) over the usual."""
    gains = np.nan_to_num(courses[:, None] * _LEVELS[:, None], nan=1.0)
    expected = 1 + shares[:, None] * (gains[:, :, None] - 1)
    misfits = np.tensordot(power * counts, 1 / expected, ((1, 2), (2, 3)))
    return -misfits - (counts * np.log(expected)).sum(axis=(2, 3))


def draw_options(chances: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draw (course | level, draw) from one trial's ``chances``."""
    flat = rng.choice(chances.size, n_draws, p=chances.ravel())
    return np.array(np.unravel_index(flat, chances.shape))


class Changes(NamedTuple):
    """What the factors' strengths do to the pooled power, on a grid of frequencies and times.

    Gains are held less 1, and so are zero where a factor does not reach.
    """

    shares: np.ndarray  # (channel, freq, factor) of the mean power
    usual: np.ndarray  # (factor, time) the pooled gains
    means: np.ndarray  # (trial, factor, time)
    courses: Sequence[np.ndarray]  # of each factor, as `Strength.courses` gives them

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
        return cls(shares, gains[0], gains[1:], [each.courses(times) for each in strengths])

    def mean(self, trials: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Give the mean power of some series over the pooled, as (series, freq, time)."""
        shares = self.shares[channels]
        return (1 + shares @ self.means[trials]) / (1 + shares @ self.usual)

    def draws(self, options: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Do as `mean` does, for drawn ``options`` (series, factor, course | level, draw)."""
        (n_series, n_factors, _, n_draws), n_times = options.shape, self.usual.shape[1]
        gains = np.zeros((n_series, n_factors, n_times, n_draws), np.float32)
        for index, courses in enumerate(self.courses):
            drawn = courses[options[:, index, 0]] * _LEVELS[options[:, index, 1], None]
            gains[:, index] = np.nan_to_num(drawn - 1).swapaxes(1, 2)
        shares = self.shares[channels]
        moved = 1 + shares @ gains.reshape(n_series, n_factors, n_times * n_draws)
        return moved.reshape(n_series, -1, n_times, n_draws) / (1 + shares @ self.usual)[..., None]
