"""Factors that show as a peak of the mean spectrum, whether or not their gain moves.

The peak tells the filter and the shape far better than the changes in time could. So only the gain
is left: its kinds are few enough to be weighed one by one, and its draws are independent.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ._bands import Frames
from ._gains import GAINS, MEMORIES, draw_levels, filter_levels, weigh_memories
from ._sampler import SHARES, level_likelihood, nearest_shares
from ._slow import courses, weigh_courses
from ._switches import draw_switch, weigh_switches

_NEAR, _FAR = 3, 5  # bins from the centre to the flanks; a line has then left the Hann window
_LEAST_HEIGHT = 2.5  # over the flanks: 4 dB; the background's own curves follow anything lower
_STANDARD_ERRORS = 4.0  # beyond what choosing the filter gains by chance
_STEADY = 0.5  # the prior chance that a rhythm's gain is no Markov chain
_SWITCHED = 0.25  # and that one which is has only two states


class Peak(NamedTuple):
    """A peak in the output of one filter."""

    height: float  # over the flanks
    bins: np.ndarray  # among the frames' own
    weights: np.ndarray  # (component,) the filter
    shape: np.ndarray  # (bin,) indices into `SHARES`


class GainPosterior(NamedTuple):
    """The posterior of a peak's gain."""

    evidence: float  # the log Bayes factor of a Markov gain against a steady one
    chances: np.ndarray  # given that it is one: of each law with each memory, then of the switches
    power: np.ndarray  # (bin, frame) over its mean
    counts: np.ndarray
    shape: np.ndarray
    rival: float = 0.0  # the log Bayes factor of the other gains against a steady one
    slow: np.ndarray = np.ones(1)  # their chances: a steady gain, then the slow courses

    def with_slow_courses(self, least: float = 0.0) -> "GainPosterior":
        """Let a gain that is no Markov chain have a ramp or a step, of ``least`` dB or more."""
        weights = weigh_courses(self.power, self.counts, SHARES[self.shape], least)
        return self._replace(rival=float(logsumexp(weights)), slow=softmax(weights))

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw gains (draw, frame) of one kind: steady, slow, a switch, or of a law and memory."""
        if rng.logistic() > self.evidence - self.rival + np.log(1 / _STEADY - 1):
            chosen = np.zeros(n_draws, int)
            if rng.random() >= self.slow[0]:
                odds = self.slow[1:]
                chosen = 1 + rng.choice(len(odds), n_draws, p=odds / odds.sum())
            return courses(chosen, self.power.shape[1])
        kind = int(rng.choice(len(self.chances), p=self.chances))
        if (switch := kind - len(GAINS) * len(MEMORIES)) >= 0:
            return draw_switch(switch, self.power, self.counts, SHARES[self.shape], n_draws, rng)
        law, memory = divmod(kind, len(MEMORIES))
        logs = level_likelihood(self.power, self.counts, self.shape, law)
        return GAINS[law, draw_levels(filter_levels(logs, memory)[1], memory, n_draws, rng)]


def find_peaks(frames: Frames) -> Iterator[Peak]:
    """Yield the bins that, under their best filter, stand clearly over both their flanks."""
    means, last = frames.means, len(frames.bins) - 1
    if not len(centres := np.arange(_NEAR - 1, last - _NEAR + 2)):
        return
    places, at = np.arange(last + 1), centres[:, None]
    below, above = places <= (at - _NEAR).clip(0), places >= (at + _NEAR).clip(max=last)
    near = np.abs(places - at) <= _FAR
    sides = np.stack([below & near, above & near], axis=1)
    sides = sides / sides.sum(axis=2, keepdims=True)

    middles = (means[centres - 1] + means[centres + 1]) / 4 + means[centres] / 2
    whiten, flat = np.linalg.inv(np.linalg.cholesky(middles)), means.reshape(last + 1, -1)
    adjoint = whiten.conj().swapaxes(1, 2)
    sizes = ((adjoint @ whiten).reshape(len(centres), -1).conj() @ flat.T).real
    flanks = (sides.sum(axis=1) / sizes @ flat).reshape(middles.shape)
    filters = (adjoint @ np.linalg.eigh(whiten @ flanks @ adjoint)[1][..., :1])[..., 0]
    logs = np.log(np.einsum("kic,ci->ck", means @ filters.T, filters.conj()).real)

    # The edge of the eigenvalues of noise, after Marchenko and Pastur, in the peak and its flanks.
    count = 2 * frames.counts[centres] * frames.values.shape[1]
    chance = (2 * np.sqrt(1.5 * (means.shape[1] - 1)) + _STANDARD_ERRORS) / np.sqrt(count)
    needed = np.maximum(np.log(_LEAST_HEIGHT), chance)
    levels, tops = (sides @ logs[..., None])[..., 0], logs[np.arange(len(centres)), centres]
    for i in np.flatnonzero((tops >= levels.max(axis=1)) & (tops >= levels.min(axis=1) + needed)):
        bins = places[near[i]]
        excess = logs[i, bins] - np.interp(bins, sides[i] @ places, levels[i])
        top = centres[i] - bins[0]
        if excess[top] >= max(needed[i], *excess[top - 1 : top + 2]):
            excess[top:] = np.minimum.accumulate(excess[top:])
            excess[top::-1] = np.minimum.accumulate(excess[top::-1])
            shape = nearest_shares(1 - np.exp(-excess))
            yield Peak(float(np.exp(excess[top])), bins, filters[i], shape)


def added_coherence(peak: Peak, frames: Frames) -> float:
    """Give the most squared coherence, beyond chance, that a peak adds to its main component's."""
    means, top = frames.means[peak.bins], SHARES[peak.shape].argmax()
    sizes = np.sqrt(np.einsum("kii->ki", means).real)
    main = np.argmax(np.abs(means[top] @ peak.weights) / sizes[top])
    coherency = means[:, main] / sizes / sizes[:, [main]]
    added = np.abs(coherency[top]) ** 2 - np.max(np.abs(coherency[[0, -1]]) ** 2, axis=0)
    count = 2 * frames.counts[peak.bins[top]] * frames.values.shape[1]
    return float(added.max() - _STANDARD_ERRORS / count)


def blurred(peak: Peak, frames: Frames, shorter: Frames) -> Peak:
    """Give the same peak as shorter frames see it."""
    ratio = shorter.size / frames.size
    places = frames.bins[peak.bins] * ratio
    power = SHARES[peak.shape] * (frames.means[peak.bins] @ peak.weights @ peak.weights.conj()).real
    bins = np.flatnonzero(np.abs(shorter.bins - places.mean()) <= np.ptp(places) / 2 + 2)
    variance = (1 - ratio**2) / 3  # a Hann window blurs by a third of a squared bin
    bells = np.exp(-((shorter.bins[bins, None] - places) ** 2) / (2 * variance))
    power = bells @ power * ratio / np.sqrt(2 * np.pi * variance)
    shares = power / (shorter.means[bins] @ peak.weights @ peak.weights.conj()).real
    return peak._replace(bins=bins, shape=nearest_shares(shares))


def gain_posterior(
    power: np.ndarray, counts: np.ndarray, shape: np.ndarray, is_one_trial: bool = False
) -> GainPosterior:
    """Weigh every kind of Markov gain, given the output's ``power`` (bin, frame) over its mean."""
    by_law = (level_likelihood(power, counts, shape, law) for law in range(len(GAINS)))
    logs = np.ravel(list(map(weigh_memories, by_law))) - np.log(len(GAINS) * len(MEMORIES))
    if is_one_trial:  # a mean over trials is neither Rician nor ever quite off
        switches = weigh_switches(power, counts, SHARES[shape])
        logs = np.r_[logs + np.log(1 - _SWITCHED), switches + np.log(_SWITCHED)]
    return GainPosterior(float(logsumexp(logs)), softmax(logs), power, counts, shape)
