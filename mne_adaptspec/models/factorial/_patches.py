"""The posterior of a difference that may be confined to a few channels.

The measured difference is the true one plus multivariate t noise. The true one is absent,
widespread, or confined to a set of channels. Its prior is normal, and shares the noise's unknown
scale, so the evidence for any set is a t density and the draws are exact given the sets' weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ._sensors import Noise, nearness

ABSENT, WIDESPREAD, CONFINED = 0.6, 0.3, 0.1  # prior probabilities
SIZES = np.array([1.0, 3.0, 9.0])  # dB; standard deviations of an effect, from slight to huge
REACHES = (1.5, 4.0, 1e3)  # steps, of a widespread effect: a region, a lobe, or the whole head
PATCH_REACH = 4.0  # steps; so neighbours in a set mostly share their sign and size
ROUGH = 0.05  # of an effect's variance is each channel's own
# Of a confined effect's variance reaches all other channels, as currents spread. It is as smooth as
# the variation between people, so the data cannot rule it out, and it keeps the intervals open.
SPILL = 0.02
# Steps over which half of all effects fade around their sets, as a dipole's does. Its neighbours
# have a third of it; taken for controls, they would lower its peak by as much.
SKIRT = 0.8
JUMP = 0.1  # the chance that a set's next channel is anywhere, and not beside those that it has
MOST_CHANNELS = 16  # an effect in so many counts as widespread, and is found channel by channel
_KEPT = 32  # sets of each size that are grown further; 64 channels then take under a second


class Sets(NamedTuple):
    """Sets of channels of one size."""

    channels: np.ndarray  # (set, member)
    log_weight: np.ndarray  # (set, kind of effect) prior times evidence


class Patches:
    """The posterior, given the ``measured`` difference and the ``steps`` between channels."""

    def __init__(
        self, measured: np.ndarray, noise: Noise, steps: np.ndarray, n_kept: int = _KEPT
    ) -> None:
        self._measured, self._noise = measured, noise
        sizes = np.repeat(SIZES, 2)  # a kind of effect has a size, and an edge or a skirt
        self._skirts = np.array([np.eye(len(steps)), nearness(steps, SKIRT)] * len(SIZES))
        self._inside = sizes[:, None, None] ** 2 * effect_shape(steps, PATCH_REACH)
        self._outside = SPILL * self._inside
        self._precision = np.linalg.inv(noise.scale + self._outside)
        self._seen = self._skirts @ self._precision @ self._skirts  # of the sets' own values
        # A set that reaches the limit may go on beyond it, and so counts as widespread.
        *self._sets, largest = self._search(steps, n_kept)
        spread = [size**2 * effect_shape(steps, reach) for size in SIZES for reach in REACHES]
        others = [
            np.log(ABSENT) + self._log_evidence(noise.scale),
            *np.log(WIDESPREAD / len(spread)) + self._log_evidence(noise.scale + spread),
            logsumexp(largest.log_weight),
        ]
        log_weight = np.concatenate([sets.log_weight for sets in self._sets])
        self._weights = np.split(
            softmax(log_weight), np.cumsum([len(sets.channels) for sets in self._sets[:-1]])
        )
        self.confined = float(softmax([logsumexp(log_weight), *others])[0])

    @property
    def is_likely(self) -> bool:
        """Whether the difference is more probably confined than not."""
        return self.confined > 0.5

    def membership(self) -> np.ndarray:
        """Give the probability that each channel is in the set, if the difference is confined."""
        total = np.zeros(len(self._measured))
        for sets, weight in zip(self._sets, self._weights, strict=True):
            np.add.at(total, sets.channels, weight.sum(axis=1, keepdims=True))
        return total

    def sample(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the (draw, channel) difference, if it is confined."""
        weights = np.concatenate(self._weights)
        counts = rng.multinomial(n_draws, weights.ravel()).reshape(weights.shape)
        draws, start = [np.empty((0, len(self._measured)))], 0
        for sets in self._sets:
            own, start = counts[start : start + len(sets.channels)], start + len(sets.channels)
            for kind in np.flatnonzero(own.any(axis=0)).tolist():
                draws.append(self._draw(np.repeat(sets.channels, own[:, kind], axis=0), kind, rng))
        return rng.permutation(np.concatenate(draws))

    def _search(self, steps: np.ndarray, n_kept: int) -> list[Sets]:
        """Grow the best sets of each size by every channel in turn.

        That is how the prior makes a set, too. Its size k has a probability in proportion to 1/k.
        """
        n_channels = len(steps)
        sizes = np.arange(1, min(MOST_CHANNELS, n_channels // 3 + 1) + 1)
        beside = np.exp(-(np.minimum(steps, 10) ** 2))
        prior: np.ndarray = np.ones(1)
        channels, found = np.empty((1, 0), int), []
        for share in CONFINED / len(self._inside) / sizes / np.sum(1 / sizes):
            free = np.ones((len(channels), n_channels), bool)
            np.put_along_axis(free, channels, False, axis=1)
            pull = (beside[channels].sum(axis=1) + 1e-9) * free
            chance = (1 - JUMP) * pull / pull.sum(axis=1, keepdims=True) + JUMP / free[0].sum()
            parent, added = np.nonzero(free)
            grown = np.sort(np.column_stack([channels[parent], added]))
            channels, same = np.unique(grown, axis=0, return_inverse=True)
            prior = np.bincount(same.ravel(), prior[parent] * chance[free])
            evidence = [self._condition(channels, kind)[0] for kind in range(len(self._inside))]
            found.append(Sets(channels, (np.log(share * prior) + evidence).T))
            best = np.argsort(-logsumexp(found[-1].log_weight, axis=1))[:n_kept]
            channels, prior = channels[best], prior[best]
        return found

    def _condition(
        self, channels: np.ndarray, kind: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give each set's log evidence, the mean of its effect, and the misfit that remains."""
        block = channels[:, :, None], channels[:, None, :]
        precision, prior = self._precision[kind], self._inside[kind][block]
        weighted = precision @ self._measured
        score = self._skirts[kind] @ weighted
        system = np.eye(channels.shape[1]) + prior @ self._seen[kind][block]
        mean = np.linalg.solve(system, prior @ score[channels, None])[..., 0]
        misfit = weighted @ self._measured - np.sum(mean * score[channels], axis=1)
        log_det = np.linalg.slogdet(system)[1] - np.linalg.slogdet(precision)[1]
        return self._log_density(log_det, misfit), mean, misfit

    def _draw(self, channels: np.ndarray, kind: int, rng: np.random.Generator) -> np.ndarray:
        """For each set, draw the noise's scale, the effect in the set, and then its spill."""
        _, mean, misfit = self._condition(channels, kind)
        shape, freedom = (len(channels), len(self._measured)), self._noise.degrees_of_freedom
        scale = np.sqrt((freedom + misfit) / rng.chisquare(freedom + shape[1], len(misfit)))[
            :, None
        ]
        block = channels[:, :, None], channels[:, None, :]
        precision, outside = self._precision[kind], self._outside[kind]
        spread = np.linalg.inv(np.linalg.inv(self._inside[kind][block]) + self._seen[kind][block])
        shift = np.linalg.cholesky(spread) @ rng.standard_normal((*mean.shape, 1))
        effect = np.zeros(shape)
        np.put_along_axis(effect, channels, mean + scale * shift[..., 0], axis=1)
        effect = effect @ self._skirts[kind]
        gain = precision @ outside
        root = np.linalg.cholesky(self._noise.scale @ gain)
        return effect + (self._measured - effect) @ gain + scale * (rng.normal(size=shape) @ root.T)

    def _log_evidence(self, scale: np.ndarray) -> np.ndarray:
        misfit = np.linalg.solve(scale, self._measured) @ self._measured
        return self._log_density(np.linalg.slogdet(scale)[1], misfit)

    def _log_density(self, log_det: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        freedom = self._noise.degrees_of_freedom
        return -(log_det + (freedom + len(self._measured)) * np.log1p(misfit / freedom)) / 2


def effect_shape(steps: np.ndarray, reach: float) -> np.ndarray:
    """Give the prior correlation of an effect. Channels without a position are far from all."""
    return (1 - ROUGH) * nearness(np.minimum(steps, 100), reach) + ROUGH * np.eye(len(steps))
