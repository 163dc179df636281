"""The exact posterior over partitions whose cuts lie on a grid.

The prior of a cut depends on the segments still to come, so the recursion runs backwards. On a
grid of every sample it is exact; on a coarser one each point stands for the samples around it.
"""

import numpy as np

from ._prior import n_places


class Recursion:
    """Sum and maximise over partitions, given the log evidence ``table[i, j]`` of grid segments.

    ``grid`` runs from 0 to the number of samples. ``log_marginal`` is indexed by the number of
    segments. With ``patience``, counting stops after that many numbers in a row that are
    hopeless beside the best.
    """

    def __init__(
        self,
        grid: np.ndarray,
        table: np.ndarray,
        min_samples: int,
        max_segments: int,
        patience: int | None = None,
    ) -> None:
        self.grid, self.min_samples = grid, min_samples
        self.table = np.where(grid - grid[:, None] >= min_samples, table, -np.inf)
        self.log_widths = np.log(np.gradient(grid))
        # Row `count`: the samples from each grid point to the end, in `count` segments.
        nothing = np.full(len(grid), -np.inf)
        self.sums = [nothing, self.table[:, -1]]
        self.maxima = list(self.sums)
        for count in range(2, max_segments + 1):
            places = n_places(grid[-1] - grid, count, min_samples)
            log_prior = -np.log(np.maximum(places, 1))
            terms = self.table + self.sums[-1] + self.log_widths
            peak = terms.max(1)
            if peak[0] == -np.inf:
                break
            shifted = terms - np.where(peak > -np.inf, peak, 0)[:, None]
            self.sums.append(peak + np.log(np.exp(shifted.clip(-100)).sum(1)) + log_prior)
            self.maxima.append((self.table + self.maxima[-1]).max(1) + log_prior)
            so_far = [row[0] for row in self.sums]
            if patience and max(so_far[-patience:]) < max(so_far) - 30:
                break
        self.log_marginal = np.array([row[0] for row in self.sums])

    def best(self, count: int) -> np.ndarray:
        """Give the cuts of the most probable partition into ``count`` segments."""
        points = [0]
        for left in range(count - 1, 0, -1):
            points.append(int((self.table[points[-1]] + self.maxima[left]).argmax()))
        return self.grid[points[1:]]

    def draw(self, count: int, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the cuts, of shape (n_draws, count - 1), of partitions into ``count`` segments."""
        points = np.zeros((count, n_draws), int)
        for i in range(1, count):
            scores = self.table[points[i - 1]] + self.sums[count - i] + self.log_widths
            points[i] = (scores + rng.gumbel(size=scores.shape)).argmax(1)
        return self.grid[points[1:].T]
