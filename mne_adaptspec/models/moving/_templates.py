"""Factors that a single trial borrows from all the trials of its experiment.

A few seconds are too little to find a rhythm's filter, or to tell how its gain moves. A template
holds what the trials showed together. In one trial the gain is then

    (the trials' mean course) ** depth * (a Markov chain of its own),

and the priors of the depth and of the chain are learned from how the trials differ.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ._bands import frame_sizes
from ._factor import Band, Drawn, Factor, Fluctuation, Rhythm
from ._frames import OVERLAP, to_frames
from ._gains import GAINS, draw_levels, filter_levels
from ._sampler import SHARES

DEPTHS = np.array([-1, 0, 0.5, 1, 1.5, 2, 3])  # a trial may lack the course, or even reverse it
# The laws and memories of a trial's own chain. A last option is that it has none.
_LAWS, _MEMORIES = (1, 2, 3, 6), (0, 1, 2, 3)
_MOST_TRIALS = 64  # from which the priors are learned; they are then known well enough
_EM_STEPS = 30  # by which the priors' weights have all but settled
_OPEN_MIND = 1.0  # trials' worth of a flat prior, so that an odd trial can always be told


class Template(NamedTuple):
    """A factor of the pooled trials."""

    span: tuple[int, int]  # samples
    band: Band
    drawn: Drawn  # with its mean gain as the only draw
    seen: Band  # the frames of the gain
    shares: np.ndarray  # in those bins
    prior: np.ndarray  # (depth, chain) log chances

    def through(self, mixing: np.ndarray) -> "Template":
        """Let the filter act on the series that ``mixing`` takes to its present ones."""
        return self._replace(drawn=self.drawn.through(mixing))


class _Evidence(NamedTuple):
    """What one run of some trials says of a template's gain."""

    power: np.ndarray  # (trial, bin, frame) the filter's output, over each bin's mean
    shares: np.ndarray
    courses: np.ndarray  # (depth, frame) of mean 1

    def likelihood(self, depth: int, levels: np.ndarray) -> np.ndarray:
        """Give the log likelihood (trial, frame, level)."""
        expected = 1 + np.multiply.outer(self.shares, np.outer(self.courses[depth], levels) - 1)
        slopes = np.einsum("ekt,ktl->etl", self.power, 1 - 1 / expected)
        return (slopes - np.log(expected).sum(axis=0)) / OVERLAP

    def marginal(self) -> np.ndarray:
        """Give the log likelihood (trial, depth, chain), with the chain's path summed out."""
        logs = np.empty((len(self.power), len(DEPTHS), len(_LAWS) * len(_MEMORIES) + 1))
        for depth in range(len(DEPTHS)):
            by_law = [self.likelihood(depth, GAINS[law]) for law in _LAWS]
            for chain, (trials, memory) in enumerate(product(by_law, _MEMORIES)):
                logs[:, depth, chain] = [filter_levels(each, memory)[0] for each in trials]
            logs[:, depth, -1] = self.likelihood(depth, np.ones(1)).sum(axis=(1, 2))
        return logs


class Borrowed(NamedTuple):
    """A template in one trial. Only its gain is unknown, and that posterior is exact."""

    template: Template
    evidence: _Evidence
    chances: np.ndarray  # (depth, chain)

    @property
    def band(self) -> Band:
        """The bins in which it lies."""
        return self.template.band

    def started(self, rng: np.random.Generator) -> "Borrowed":
        """Give the state from which a chain starts: its draws are independent."""
        return self

    def advance(self, n_draws: int, rng: np.random.Generator) -> tuple["Borrowed", Drawn]:
        """Give the next state, and a draw."""
        choice = rng.choice(self.chances.size, p=self.chances.ravel())
        depth, chain = divmod(choice, self.chances.shape[1])
        gains = np.tile(self.evidence.courses[depth], (n_draws, 1))
        if chain < len(_LAWS) * len(_MEMORIES):
            law, memory = list(product(_LAWS, _MEMORIES))[chain]
            chances = filter_levels(self.evidence.likelihood(depth, GAINS[law])[0], memory)[1]
            gains *= GAINS[law, draw_levels(chances, memory, n_draws, rng)]
        lowest = gains.min() if self.template.drawn.lowest else 0.0
        return self, self.template.drawn._replace(gains=gains, lowest=lowest)


def make_template(factor: Factor, drawn: Drawn, series: np.ndarray, start: int) -> Template:
    """Describe a factor of ``series`` (trial, channel, time), with the gains of many draws."""
    assert isinstance(factor, Rhythm | Fluctuation)
    seen, shares = factor.band, drawn.shares
    if isinstance(factor, Rhythm):
        seen, shares = factor.seen, SHARES[factor.gain.shape]
    drawn = drawn._replace(gains=drawn.gains.mean(axis=0, keepdims=True))
    span = start, start + series.shape[2]
    template = Template(span, factor.band, drawn, seen, shares, np.empty(0))
    some = np.linspace(0, len(series) - 1, min(len(series), _MOST_TRIALS)).round().astype(int)
    return template._replace(prior=learn_prior(_weigh(template, series[some], start).marginal()))


def learn_prior(logs: np.ndarray) -> np.ndarray:
    """Fit independent mixture weights to the trials' log likelihoods (trial, depth, chain)."""
    prior = np.zeros(logs.shape[1:])
    for _ in range(_EM_STEPS):
        counts = softmax(logs + prior, axis=(1, 2)).sum(axis=0) + _OPEN_MIND / prior.size
        prior = np.log(np.outer(counts.sum(axis=1), counts.sum(axis=0)))
    return prior - logsumexp(prior)


def borrow(
    template: Template, series: np.ndarray, start: int, band: tuple[float, float]
) -> Borrowed | None:
    """Apply a template to a run (1, channel, time), if it spans most of it and its frames fit."""
    n_times = series.shape[2]
    shared = min(template.span[1], start + n_times) - max(template.span[0], start)
    if 2 * shared <= n_times or template.band.size not in frame_sizes(band, n_times):
        return None
    evidence = _weigh(template, series, start)
    return Borrowed(template, evidence, softmax(evidence.marginal()[0] + template.prior))


def _weigh(template: Template, series: np.ndarray, start: int) -> _Evidence:
    (size, bins), weights = template.seen, template.drawn.weights
    real, imag = to_frames(np.array([weights.real @ series, weights.imag @ series]), size)
    power = np.abs(real - 1j * imag)[:, 1:-1, bins].swapaxes(1, 2) ** 2
    power /= power.mean(axis=2, keepdims=True) + 1e-300
    (mean,), hop = template.drawn.gains, size // OVERLAP
    places = np.arange(power.shape[2]) + (start - template.span[0]) / hop
    courses = np.interp(places, np.arange(len(mean)), mean) ** DEPTHS[:, None]
    return _Evidence(power, template.shares, courses / courses.mean(axis=1, keepdims=True))
