"""A gain that wanders in each of many trials: its Markov chain, filtered in all of them at once."""

import numpy as np

from ..moving._gains import AT_REST, FLOOR, draw_paths, transition


class Wandering:
    """The posterior of paths, from a ``log_likelihood`` (frame, trial, level) and a memory."""

    def __init__(self, log_likelihood: np.ndarray, memory: int) -> None:
        top = log_likelihood.max(axis=2, keepdims=True)
        self._moves = transition(memory)
        self._so_far = np.exp(np.maximum(log_likelihood - top, FLOOR), dtype=np.float32, order="C")
        self.evidence = top.sum(axis=(0, 2), dtype=float)  # (trial,) its logarithm
        ahead = AT_REST.astype(np.float32)
        for chances in self._so_far:
            chances *= ahead
            total = chances.sum(axis=1)
            chances /= total[:, None]
            self.evidence += np.log(total)
            ahead = chances @ self._moves

    def mean(self, levels: np.ndarray) -> np.ndarray:
        """Give the mean (trial, frame) of a gain that takes these values."""
        chances = self._so_far[-1]
        means = [chances @ levels]
        for so_far in self._so_far[-2::-1]:
            chances = so_far * (chances / (so_far @ self._moves) @ self._moves.T)
            means.append(chances @ levels)
        return np.stack(means[::-1], axis=1)

    def draw(self, trial: int, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Give independent paths (draw, frame) of one trial, as indices of levels."""
        return draw_paths(self._so_far[:, trial].copy(), self._moves, n_draws, rng)
