"""The power of single trials, as that of their pooled fit times gains of their own.

A channel's power in one trial is the pooled power, times the change that the factors' strengths
make, times a gain on tiles of short frames, times a gain on tiles of the periodogram, plus the
trial's strays. Each stage is weighed against the mean of those before it, and a draw joins one
draw of each.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ._stages import Gains, Observed, Stages
from ._strays import Strays, take_strays
from ._strengths import Changes, Pooled, weigh_factor
from ._tiles import TilePrior, draw_axis
from ._views import ORDINATE_COUNT, Views, interpolation

_N_LAYOUTS = 12  # enough for a cut to be possible anywhere, and for the mean to have no large steps
_FINEST_BINS = 2  # of a tile of frames, as neighbouring bins share much of their power
_MOST_CELLS = 2**17  # of the series from which the tiles' prior is learned: some hundreds of them
_BATCH_CELLS = 2**15  # of the series that are weighed at once; their trees take about 50 MB
_BATCH_DRAWS = 2**21  # values that are drawn at once

Axes = tuple[np.ndarray, np.ndarray]  # frequencies and times
Power = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (channel, freq, time) at freqs and times


class _Grid(NamedTuple):
    """The pooled power at some frequencies and times."""

    power: np.ndarray  # (channel, freq, time)
    changes: Changes

    def of(self, channels: slice) -> "_Grid":
        changes = self.changes._replace(shares=self.changes.shares[channels])
        return _Grid(self.power[channels], changes)

    def mean(self, trials: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Give the mean power (series, freq, time), before any tiles."""
        return self.power[channels] * self.changes.mean(trials, channels)


class Trials(NamedTuple):
    """Some channels of every trial. A *series* is one channel of one trial."""

    units: np.ndarray  # (channel,) of all power, which in physical ones would underflow
    frames: np.ndarray  # (trial, channel, bin, frame) scaled so that the pool agrees with its fit
    periodograms: np.ndarray  # (trial, channel, ordinate) over the pool's mean
    n_draws: int
    even: _Grid  # on which the frames' expectation is computed
    blurs: Axes  # the weights with which the frames see that grid
    asked: _Grid
    stages: Stages
    strays: Strays

    def of(self, channels: slice) -> "Trials":
        """Keep some channels."""
        return self._replace(
            units=self.units[channels],
            frames=self.frames[:, channels],
            periodograms=self.periodograms[:, channels],
            even=self.even.of(channels),
            asked=self.asked.of(channels),
            strays=self.strays.of(channels),
        )

    def means(self) -> Iterator[np.ndarray]:
        """Yield the mean power (series, freq, time), trial after trial, in batches."""
        for series in self._batches():
            power = self.asked.mean(*series) * Gains(self.stages, self.observed(*series)).mean()
            self.strays.add_mean(power, *series)
            yield power

    def draws(self, pooled: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Do as `means` does, with a last axis of draws, which take those of ``pooled`` in turn.

        That is the physical power (channel, freq, time, draw).
        """
        pooled = (pooled / self.units[:, None, None, None]).astype(np.float32, order="C")
        n_draws, n_cells = self.n_draws, max(pooled[0, ..., 0].size, self.frames[0, 0].size)
        turns, size = np.arange(n_draws) % pooled.shape[3], _BATCH_DRAWS // (n_cells * n_draws) or 1
        for trials, channels in self._batches():
            gains = Gains(self.stages, self.observed(trials, channels))
            for some in np.array_split(np.arange(len(trials)), -(-len(trials) // size)):
                power = gains.draws(some, n_draws, rng) * pooled[channels[some]][..., turns]
                power *= self.asked.changes.draws(trials[some], channels[some], n_draws)
                self.strays.add_draws(power, trials[some], channels[some], rng)
                yield power

    def observed(self, trials: np.ndarray, channels: np.ndarray) -> Observed:
        """Give the data of some series' tiles."""
        expected = _blurred(self.even.mean(trials, channels), self.blurs)
        usual = _blurred(self.even.power[channels], self.blurs) @ self.stages.tapered
        return Observed(
            np.moveaxis(self.frames[trials, channels] / expected, 0, 2),
            np.moveaxis(expected / usual[..., None], 0, 2),
            self.periodograms[trials, channels].T,
        )

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        n_trials, n_channels, *cells = self.frames.shape
        series, size = np.arange(n_trials * n_channels), max(1, _BATCH_CELLS // int(np.prod(cells)))
        for some in np.array_split(series, -(-len(series) // size)):
            yield np.divmod(some, n_channels)


def _blurred(power: np.ndarray, blurs: Axes) -> np.ndarray:
    return blurs[0] @ power @ blurs[1].T


def share_fit(
    views: Views,
    scale: np.ndarray,
    power: Power,
    factors: Sequence[Pooled],
    even: Axes,
    asked: Axes,
    n_draws: int,
    rng: np.random.Generator,
) -> Trials:
    """Take the strays out of ``views``, weigh the factors in every trial, and learn the priors.

    ``even`` and ``asked`` are frequencies and times: some that sample the pooled fit more finely
    than the frames do, and those of the result.
    The pooled ``power`` and ``factors`` are physical, and the views' data are divided by ``scale``.
    """
    (n_trials, n_channels), blurs = views.frames.shape[:2], views.blurs(*even)
    on_even, on_asked, at_even_times = (
        (power(*axes) / scale[:, None, None] ** 2).astype(np.float32)
        for axes in (even, asked, (asked[0], even[1]))
    )
    # The pool's own mean holds what the frames' leakage and the filters do to each bin.
    seen = views.frames[views.pool].mean(axis=(0, 3)) / _blurred(on_even, blurs).mean(axis=2)
    usual = views.periodograms[views.pool].mean(axis=0)
    stages = Stages(
        _plain_prior(views.counts, _FINEST_BINS, rng),
        _plain_prior(np.full((len(views.ordinates), 1), ORDINATE_COUNT), 1, rng),
        interpolation(asked[0], views.freqs),
        interpolation(asked[1], views.times),
        interpolation(views.ordinates, views.freqs),
        interpolation(asked[0], views.ordinates),
        views.tapered,
    )
    strays = take_strays(views, stages, 1 / np.median(seen, axis=0))
    some = rng.permutation(n_trials * n_channels)[: _MOST_CELLS // views.counts.size]
    factors = [own._replace(pattern=own.pattern / scale) for own in factors]
    strengths = [weigh_factor(own, views, n_draws, rng) for own in factors]
    model = Trials(
        scale**2,
        views.frames / seen[..., None],
        views.periodograms / usual,
        n_draws,
        _Grid(on_even, Changes.at(strengths, n_trials, even, on_even, even[1])),
        blurs,
        _Grid(on_asked, Changes.at(strengths, n_trials, asked, at_even_times, even[1])),
        stages,
        strays,
    )
    observed = model.observed(*np.divmod(some, n_channels))
    stages = stages._replace(frame_prior=stages.frame_prior.learned(observed.ratios))
    lines = stages.line_prior.learned(Gains(stages, observed).line_ratios)
    return model._replace(stages=stages._replace(line_prior=lines))


def _plain_prior(counts: np.ndarray, finest_bins: int, rng: np.random.Generator) -> TilePrior:
    n_bins, n_frames = counts.shape
    layouts = [
        (draw_axis(n_bins, finest_bins, rng), draw_axis(n_frames, 1, rng))
        for _ in range(_N_LAYOUTS)
    ]
    return TilePrior.plain(layouts, counts)
