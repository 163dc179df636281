"""Strays: sources that one trial has and the pooled ones lack, such as a rhythm of its own.

Each channel alone may show too little of one to tell it from chance. So it is sought in all of them
together, seen through its own filter, taken out of the trial, and added to the result.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..moving._frames import from_frames, to_frames
from ._stages import Gains, Observed, Stages
from ._views import RIDGE, Views

# A stray stands out from a trial's other directions this many times more than in the median trial.
_STANDS_OUT = 2.0
_MOST_STRAYS = 3  # in a trial; what is left falls to the channels' own gains
_REACH = 2  # bins on each side, over which frames spread the band in which a stray is sought
_BATCH = 64  # strays that are weighed at once


class Strays(NamedTuple):
    """The strays of all trials."""

    stages: Stages  # with priors of which nothing is learned
    trials: np.ndarray  # (stray,) the trial of each
    patterns: np.ndarray  # (stray, channel)
    errors: np.ndarray  # (stray, channel) their standard errors
    floors: np.ndarray  # (stray, freq) the pool's density through the filter; 0 beyond its reach
    observed: Observed

    def of(self, channels: slice) -> "Strays":
        """Keep some channels."""
        return self._replace(patterns=self.patterns[:, channels], errors=self.errors[:, channels])

    def add_mean(self, power: np.ndarray, trials: np.ndarray, channels: np.ndarray) -> None:
        """Add to the mean ``power`` (series, freq, time)."""
        if len(some := np.flatnonzero(np.isin(self.trials, trials))):
            for stray, gain in zip(
                some, _weigh(self.stages, self.observed, some).mean(), strict=True
            ):
                rows = np.flatnonzero(trials == self.trials[stray])
                sizes = (self.patterns[stray] ** 2 + self.errors[stray] ** 2)[channels[rows]]
                excess = self.floors[stray, :, None] * np.maximum(gain - 1, 0)
                power[rows] += sizes[:, None, None] * excess

    def add_draws(
        self, power: np.ndarray, trials: np.ndarray, channels: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Add to the draws of ``power`` (series, freq, time, draw)."""
        if len(some := np.flatnonzero(np.isin(self.trials, trials))):
            gains, n_draws = _weigh(self.stages, self.observed, some), power.shape[3]
            for place, stray in enumerate(some):
                rows = np.flatnonzero(trials == self.trials[stray])
                own = stray, channels[rows], None
                sizes = rng.normal(self.patterns[own], self.errors[own], (len(rows), n_draws)) ** 2
                (gain,) = gains.draws(np.array([place]), n_draws, rng)
                excess = self.floors[stray, :, None, None] * np.maximum(gain - 1, 0)
                power[rows] += sizes[:, None, None].astype(np.float32) * excess


def _weigh(stages: Stages, observed: Observed, some: np.ndarray) -> Gains:
    return Gains(stages, Observed(*(each[..., some] for each in observed)))


def take_strays(views: Views, stages: Stages, densities: np.ndarray) -> Strays:
    """Find them, and take them out of ``views``. Unit frames have these ``densities`` (bin,)."""
    trials, centres, filters, patterns, errors = _find(views)
    series = np.einsum("sc,sct->st", filters, views.data[trials])
    frames, periodograms = views.powers(series)
    # What the other trials have through the same filter.
    is_pooled = np.isin(trials, views.pool)[:, None]
    whole = np.einsum("ksc,sc->sk", filters @ views.cross.real, filters)
    others = np.maximum(whole - is_pooled * frames.sum(axis=2), 1e-6 * whole)
    floors = (others / (len(views.pool) - is_pooled) / len(views.times)).astype(np.float32)

    ratios = np.moveaxis(frames / floors[..., None], 0, 2)
    lines = periodograms.T / np.exp(stages.bins_to_ordinates @ np.log(floors.T))
    observed = Observed(ratios, np.full_like(ratios, 1 / stages.tapered.sum()), lines)
    near = np.abs(np.arange(len(views.freqs)) - centres[:, None]) <= _REACH
    for first in range(0, len(trials), _BATCH):
        some = np.arange(len(trials))[first : first + _BATCH]
        gains = _weigh(stages, observed, some).on_frames
        values = to_frames(series[some], views.size)
        shares = np.zeros(values.shape, np.float32)  # of a Wiener filter
        shares[..., views.bins] = near[some, None] * np.maximum(1 - 1 / gains.T, 0)
        sources = from_frames(values * shares, series.shape[1])
        views.subtract(trials[some], patterns[some, :, None] * sources[:, None])
    floors = np.exp(np.log(floors * densities) @ stages.bins_to_freqs.T)
    floors *= near @ stages.bins_to_freqs.T
    return Strays(stages, trials, patterns, errors, floors, observed)


def _find(views: Views) -> list[np.ndarray]:
    """Give each stray's trial and bin, and its filter, pattern and the pattern's errors."""
    (n_trials, n_channels, n_times), n_bins = views.data.shape, len(views.bins)
    spectra, places = fft.rfft(views.data), fft.rfftfreq(n_times) * views.size
    is_pooled = np.isin(np.arange(n_trials), views.pool)[:, None]
    heights = np.zeros((n_trials, n_bins))
    filters, patterns, errors = np.zeros((3, n_trials, n_bins, n_channels), np.float32)
    for k, centre in enumerate(views.bins if n_channels > 1 else []):
        band = spectra[..., np.abs(places - centre) <= 1]
        values = np.concatenate([band.real, band.imag], axis=2).astype(float)
        total = np.tensordot(values[views.pool], values[views.pool], ((0, 2), (0, 2)))
        whiten = np.linalg.inv(np.linalg.cholesky(total + RIDGE * np.diag(np.diag(total))))
        directions, sizes, _ = np.linalg.svd(whiten @ values, full_matrices=False)
        excess = sizes**2 / (1 - is_pooled * sizes**2)  # over the other trials alone
        heights[:, k] = excess[:, 0] / (excess[:, 1:].mean(axis=1) + 1e-6 * excess[:, 0])
        heights[:, k] /= np.median(heights[:, k])
        filters[:, k] = directions[..., 0] @ whiten / sizes[:, :1]  # its output has unit energy
        patterns[:, k] = np.einsum("ecn,en->ec", values, (filters[:, k, None] @ values)[:, 0])
        rest = np.square(values).sum(axis=2) - patterns[:, k] ** 2
        errors[:, k] = np.sqrt(np.maximum(rest, 0) / (values.shape[2] - 1))
    is_stray = np.zeros(heights.shape, bool)
    for _ in range(_MOST_STRAYS):
        best = np.arange(n_trials), heights.argmax(axis=1)
        is_stray[best] |= heights[best] > _STANDS_OUT
        heights[np.abs(np.arange(n_bins) - best[1][:, None]) <= 2 * _REACH] = 0
    return [*np.nonzero(is_stray), filters[is_stray], patterns[is_stray], errors[is_stray]]
