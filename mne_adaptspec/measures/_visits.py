"""Draws of the path through the states, and what they say of each recording's visits."""

from typing import NamedTuple

import numpy as np

from ..models.states._paths import Counts, visits


class Paths(NamedTuple):
    """The steps of all recordings, one recording after another, and their states in each draw."""

    recordings: np.ndarray  # (step,) ascending
    onsets: np.ndarray  # (step,) in seconds
    ends: np.ndarray
    is_first: np.ndarray  # (step,) whether it follows a gap, a join or nothing
    draws: np.ndarray  # (draw, step)
    n_states: int

    def of(self, recording: int) -> "Paths":
        """Narrow to one recording."""
        steps = slice(*np.searchsorted(self.recordings, [recording, recording + 1]))
        names = "recordings", "onsets", "ends", "is_first", "draws"
        return self._replace(**{name: getattr(self, name)[..., steps] for name in names})

    def probability(self) -> np.ndarray:
        """Give (state, step)."""
        return np.array([np.mean(self.draws == state, axis=0) for state in range(self.n_states)])

    def probability_at(self, times: np.ndarray) -> np.ndarray:
        """Give (state, time) of one recording; NaN where it was not fitted."""
        steps = np.searchsorted(self.onsets, times + 1e-9, side="right") - 1
        found = np.full((self.n_states, len(times)), np.nan)
        if len(self.onsets):
            is_fitted = (steps >= 0) & (times + 1e-9 < self.ends[steps])
            is_fitted |= np.abs(times - self.ends[-1]) <= 1e-9
            found[:, is_fitted] = self.probability()[:, steps[is_fitted]]
        return found

    def likeliest_visits(self) -> dict[str, np.ndarray]:
        """Give the runs of each step's most probable state."""
        chances = self.probability()
        starts, lengths = visits(path := chances.argmax(axis=0), self.is_first)
        return {
            "recording": self.recordings[starts],
            "onset": self.onsets[starts],
            "duration": self.ends[starts + lengths - 1] - self.onsets[starts],
            "state": path[starts],
            "probability": np.add.reduceat(chances.max(axis=0), starts) / lengths,
        }

    def statistics(self, n_recordings: int) -> dict[str, np.ndarray]:
        """Give each summary (draw, recording, state); NaN where a draw has nothing to measure."""
        size, sums = n_recordings * self.n_states, []
        for path in self.draws:
            starts, lengths = visits(path, self.is_first)
            onsets, ends = self.onsets[starts], self.ends[starts + lengths - 1]
            cells = self.recordings[starts] * self.n_states + path[starts]
            # A visit returns to the last one of its state, if no gap lies between them.
            keys = np.cumsum(self.is_first)[starts] * self.n_states + path[starts]
            order = np.argsort(keys, kind="stable")
            returns = np.diff(keys[order]) == 0
            earlier, later = order[:-1][returns], order[1:][returns]
            sums.append(
                [
                    np.bincount(cells, ends - onsets, size),
                    np.bincount(cells, None, size),
                    np.bincount(cells[later], onsets[later] - ends[earlier], size),
                    np.bincount(cells[later], None, size),
                ]
            )
        shape = len(self.draws), 4, n_recordings, self.n_states
        time, count, waited, n_returns = np.reshape(sums, shape).swapaxes(0, 1)
        with np.errstate(invalid="ignore"):
            return {
                "occupancy": time / time.sum(axis=2, keepdims=True),
                "lifetime": time / count,
                "interval": waited / n_returns,
                "visits": count,
            }

    def transitions(self, *, sample: bool) -> np.ndarray:
        """Give (draw, from, to): the mean chance given each path, or a draw of that chance."""
        if self.n_states == 1:
            return np.ones((1, 1, 1))
        counts = [Counts.of(path, self.is_first, self.n_states, 1).moves for path in self.draws]
        weights = np.random.default_rng(0).standard_gamma(counts) if sample else np.array(counts)
        return weights / weights.sum(axis=2, keepdims=True)
