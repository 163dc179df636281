"""The power of single trials, as that of their pooled fit times gains of their own.

A channel's power in one trial is the pooled power, times the change that the factors' strengths
make, times a gain on tiles of short frames, times a gain on tiles of the periodogram. Each stage
is weighed against the mean of those before it, and a draw is a product of one draw of each.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ._strengths import Changes, Pooled, draw_options, weigh_factor
from ._tiles import TilePosterior, TilePrior, draw_axis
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


class _Weights(NamedTuple):
    """Matrices that take one grid's frequencies or times, their columns, to another's."""

    blur_freqs: np.ndarray  # from the even grid to the frames
    blur_times: np.ndarray
    bins_to_freqs: np.ndarray  # from the frames to the result
    frames_to_times: np.ndarray
    bins_to_ordinates: np.ndarray
    ordinates_to_freqs: np.ndarray
    tapered: np.ndarray  # (frame,) its weight in a periodogram


class Trials(NamedTuple):
    """Some channels of every trial. A *series* is one channel of one trial."""

    units: np.ndarray  # (channel,) of all power, which in physical ones would underflow
    frames: np.ndarray  # (trial, channel, bin, frame) scaled so that the pool agrees with its fit
    periodograms: np.ndarray  # (trial, channel, ordinate) over the pool's mean
    options: np.ndarray  # (trial, factor, course | level, draw) of the factors' strengths
    even: _Grid  # on which the frames' expectation is computed
    asked: _Grid
    weights: _Weights
    frame_prior: TilePrior
    line_prior: TilePrior

    def of(self, channels: slice) -> "Trials":
        """Keep some channels."""
        return self._replace(
            units=self.units[channels],
            frames=self.frames[:, channels],
            periodograms=self.periodograms[:, channels],
            even=self.even.of(channels),
            asked=self.asked.of(channels),
        )

    def means(self) -> Iterator[np.ndarray]:
        """Yield the mean power (series, freq, time), trial after trial, in batches."""
        for trials, channels in self._batches():
            stage = _FrameStage(self, trials, channels)
            lines = TilePosterior(self.line_prior, stage.line_ratios())
            logs = stage.spread(np.log(stage.gain)[..., None], np.log(lines.mean())[..., None])
            yield self.asked.mean(trials, channels) * np.exp(logs[..., 0])

    def draws(self, pooled: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Do as `means` does, with a last axis of draws, which take those of ``pooled`` in turn.

        That is the physical power (channel, freq, time, draw).
        """
        pooled = (pooled / self.units[:, None, None, None]).astype(np.float32, order="C")
        changes, n_draws = self.asked.changes, self.options.shape[3]
        turns = np.arange(n_draws) % pooled.shape[3]
        size = max(
            1, _BATCH_DRAWS // (max(pooled[0, ..., 0].size, self.frames[0, 0].size) * n_draws)
        )
        for trials, channels in self._batches():
            stage = _FrameStage(self, trials, channels)
            lines = TilePosterior(self.line_prior, stage.line_ratios())
            for some in np.array_split(np.arange(len(trials)), -(-len(trials) // size)):
                logs = (each.draw_logs(some, n_draws, rng) for each in (stage.tiles, lines))
                power = np.exp(stage.spread(next(logs), next(logs), some))
                power *= changes.draws(self.options[trials[some]], channels[some])
                yield power * pooled[channels[some]][..., turns]

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        n_trials, n_channels, *cells = self.frames.shape
        series, size = np.arange(n_trials * n_channels), max(1, _BATCH_CELLS // np.prod(cells))
        for some in np.array_split(series, -(-len(series) // size)):
            yield np.divmod(some, n_channels)

    def expected(self, trials: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Give the frames' mean power (series, bin, frame), before any tiles."""
        return _blurred(self.even.mean(trials, channels), self.weights)

    def frame_ratios(self, trials: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Give the data of the frames' tiles."""
        return np.moveaxis(self.frames[trials, channels] / self.expected(trials, channels), 0, 2)


def _blurred(power: np.ndarray, weights: _Weights) -> np.ndarray:
    return weights.blur_freqs @ power @ weights.blur_times.T


class _FrameStage:
    """The gains on the frames of some series."""

    def __init__(self, model: Trials, trials: np.ndarray, channels: np.ndarray) -> None:
        self._weights = weights = model.weights
        self._periodograms = model.periodograms[trials, channels].T
        self.tiles = TilePosterior(model.frame_prior, model.frame_ratios(trials, channels))
        self.gain = self.tiles.mean()
        expected = np.moveaxis(model.expected(trials, channels), 0, 2)
        whole = weights.tapered @ (self.gain * expected)
        self._level = whole / (_blurred(model.even.power[channels], weights) @ weights.tapered).T
        # A periodogram tells of the times that hold its power, and not of quiet ones beside them.
        self._heard = np.minimum(self.gain * (weights.tapered @ expected / whole)[:, None], 1)

    def line_ratios(self) -> np.ndarray:
        """Give the data of the periodograms' tiles."""
        level = np.exp(self._weights.bins_to_ordinates @ np.log(self._level))
        return (self._periodograms / level)[:, None]

    def spread(
        self, frames: np.ndarray, lines: np.ndarray, some: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Add both log gains (cell, cell, series, draw), as (series, freq, time, draw)."""
        weights = self._weights

        def at_result(values: np.ndarray) -> np.ndarray:
            rows = weights.frames_to_times @ values.reshape(*values.shape[:2], -1)
            return np.tensordot(weights.bins_to_freqs, rows, 1).reshape(
                -1, rows.shape[1], *values.shape[2:]
            )

        logs = at_result(frames)
        heard = at_result(self._heard[:, :, some, None])
        logs += heard * np.tensordot(weights.ordinates_to_freqs, lines, 1)
        return np.moveaxis(logs, 2, 0)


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
    """Weigh the factors in every trial, and learn the tiles' priors.

    ``even`` and ``asked`` are frequencies and times: some that sample the pooled fit more finely
    than the frames do, and those of the result.
    The pooled ``power`` and ``factors`` are physical, and the views' data are divided by ``scale``.
    """
    n_trials, n_channels = views.frames.shape[:2]
    strengths = [
        weigh_factor(each._replace(pattern=each.pattern / scale), views) for each in factors
    ]
    (freqs, rows), (times, columns) = (
        np.unique(np.r_[pair], return_inverse=True) for pair in zip(even, asked, strict=True)
    )
    pooled = (power(freqs, times) / scale[:, None, None] ** 2).astype(np.float32)
    rows, columns = np.split(rows, [len(even[0])]), np.split(columns, [len(even[1])])
    even_grid, asked_grid = (
        _Grid(
            pooled[:, own][..., when],
            Changes.at(strengths, n_trials, axes, pooled[:, own][..., columns[0]], even[1]),
        )
        for axes, own, when in zip((even, asked), rows, columns, strict=True)
    )
    weights = _Weights(
        *views.blurs(*even),
        interpolation(asked[0], views.freqs),
        interpolation(asked[1], views.times),
        interpolation(views.ordinates, views.freqs),
        interpolation(asked[0], views.ordinates),
        views.tapered,
    )
    # The pool's own mean holds what the frames' leakage and the filters do to each bin.
    seen = views.frames[views.pool].mean(axis=(0, 3)) / _blurred(even_grid.power, weights).mean(2)
    options = [[draw_options(own, n_draws, rng) for own in each.chances] for each in strengths]
    model = Trials(
        scale**2,
        views.frames / seen[..., None],
        views.periodograms / views.periodograms[views.pool].mean(axis=0),
        np.array(options, int).reshape(len(factors), n_trials, 2, n_draws).swapaxes(0, 1),
        even_grid,
        asked_grid,
        weights,
        _plain_prior(views.counts, _FINEST_BINS, rng),
        _plain_prior(np.full((len(views.ordinates), 1), ORDINATE_COUNT), 1, rng),
    )
    some = rng.permutation(n_trials * n_channels)[: _MOST_CELLS // views.counts.size]
    series = np.divmod(some, n_channels)
    model = model._replace(frame_prior=model.frame_prior.learned(model.frame_ratios(*series)))
    ratios = _FrameStage(model, *series).line_ratios()
    return model._replace(line_prior=model.line_prior.learned(ratios))


def _plain_prior(counts: np.ndarray, finest_bins: int, rng: np.random.Generator) -> TilePrior:
    n_bins, n_frames = counts.shape
    layouts = [
        (draw_axis(n_bins, finest_bins, rng), draw_axis(n_frames, 1, rng))
        for _ in range(_N_LAYOUTS)
    ]
    return TilePrior.plain(layouts, counts)
