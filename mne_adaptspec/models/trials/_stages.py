"""The gains of some series of single trials: first on tiles of frames, then of the periodogram."""

from typing import NamedTuple

import numpy as np

from ._tiles import TilePosterior, TilePrior


class Stages(NamedTuple):
    """The two priors, and matrices that take one grid, their columns, to another."""

    frame_prior: TilePrior
    line_prior: TilePrior
    bins_to_freqs: np.ndarray  # from the frames to the result
    frames_to_times: np.ndarray
    bins_to_ordinates: np.ndarray
    ordinates_to_freqs: np.ndarray
    tapered: np.ndarray  # (frame,) its weight in a periodogram


class Observed(NamedTuple):
    """Some series, which are on the last axis."""

    ratios: np.ndarray  # (bin, frame, series) of power over what is expected before any tiles
    expected: np.ndarray  # (bin, frame, series) that, over the pool's mean in a periodogram
    periodograms: np.ndarray  # (ordinate, series) over the pool's mean


class Gains:
    """Their posterior. The periodogram is weighed against the frames' mean gain."""

    def __init__(self, stages: Stages, observed: Observed) -> None:
        self._stages = stages
        self._frames = TilePosterior(stages.frame_prior, observed.ratios)
        self.on_frames = self._frames.mean()
        level = stages.tapered @ (self.on_frames * observed.expected)
        rise = level / (stages.tapered @ observed.expected)
        # A periodogram tells of the times that hold its power, and not of quiet ones beside them.
        self._heard = np.minimum(self.on_frames / rise[:, None], 1)
        level = np.exp(stages.bins_to_ordinates @ np.log(level))
        self.line_ratios = (observed.periodograms / level)[:, None]
        self._lines = TilePosterior(stages.line_prior, self.line_ratios)

    def mean(self) -> np.ndarray:
        """Give (series, freq, time)."""
        logs = np.log(self.on_frames)[..., None], np.log(self._lines.mean())[..., None]
        return self._spread(*logs, self._heard)[..., 0]

    def draws(self, series: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Give (series, freq, time, draw)."""
        frames, lines = (own.draw_logs(series, n_draws, rng) for own in (self._frames, self._lines))
        return self._spread(frames, lines, self._heard[..., series])

    def _spread(self, frames: np.ndarray, lines: np.ndarray, heard: np.ndarray) -> np.ndarray:
        """Join both log gains (cell, cell, series, draw) on the grid of the result."""
        stages = self._stages

        def at_result(values: np.ndarray) -> np.ndarray:
            rows = stages.frames_to_times @ values.reshape(*values.shape[:2], -1)
            spread = np.tensordot(stages.bins_to_freqs, rows, 1)
            return spread.reshape(*spread.shape[:2], *values.shape[2:])

        logs = at_result(frames)
        logs += at_result(heard[..., None]) * np.tensordot(stages.ordinates_to_freqs, lines, 1)
        return np.moveaxis(np.exp(logs), 2, 0)
