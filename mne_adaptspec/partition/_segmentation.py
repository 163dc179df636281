"""The posterior over partitions of a recording, in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._core._types import State
from ._chain import PartitionDiagnostics

_NEGLIGIBLE = 1e-9  # numbers of segments less probable than this are not listed: no draw has them


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Draws of the change points, and their summaries.

    A cut is the time of the first sample of a new segment. The number of segments is one more
    than the number of cuts: the edges of spans do not count.
    """

    spans: np.ndarray  # (n, 2) half-open spans that were fitted, in order
    change_points: np.ndarray  # the cuts of the best partition
    n_segments_probability: dict[int, float]
    draws: list[np.ndarray]  # equally weighted, sorted cuts
    diagnostics: PartitionDiagnostics = field(default_factory=lambda: PartitionDiagnostics())
    resolution: float = 0.0  # by how much decimation blurs a time
    # The change points of coupling, which no moving factor may cross. They serve the fit alone.
    link_changes: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def from_draws(
        cls,
        spans: ArrayLike,
        draws: Sequence[ArrayLike],
        *,
        change_points: ArrayLike | None = None,
        probability: np.ndarray | None = None,
        diagnostics: PartitionDiagnostics | None = None,
        resolution: float = 0.0,
    ) -> "Segmentation":
        """Summarise equally weighted draws; ``[[]]`` is one segment for certain.

        ``probability`` is indexed by the number of segments, and defaults to the draws' shares.
        ``change_points`` defaults to the median cuts at the commonest number of segments.
        """
        cuts = [np.asarray(draw, float) for draw in draws]
        shares = np.bincount([len(draw) + 1 for draw in cuts]) / len(cuts)
        if change_points is None:
            n_cuts = shares.argmax() - 1
            alike = np.array([draw for draw in cuts if len(draw) == n_cuts])
            change_points = np.sort(alike, axis=0)[len(alike) // 2]
        listed = enumerate(shares if probability is None else probability)
        return cls(
            np.asarray(spans, float).reshape(-1, 2),
            np.asarray(change_points, float),
            {count: float(p) for count, p in listed if p > _NEGLIGIBLE},
            cuts,
            diagnostics or {},
            float(resolution),
        )

    @classmethod
    def join(
        cls, parts: Sequence["Segmentation"], diagnostics: PartitionDiagnostics | None = None
    ) -> "Segmentation":
        """Join independent posteriors of successive times. Draw ``i`` joins their draws ``i``."""
        changes = np.ones(1)
        for part in parts:
            own = np.zeros(max(part.n_segments_probability))
            for count, p in part.n_segments_probability.items():
                own[count - 1] = p
            changes = np.convolve(changes, own / own.sum())
        n_draws = max(len(part.draws) for part in parts)
        return cls.from_draws(
            np.concatenate([part.spans for part in parts]),
            [
                np.concatenate([part.draws[i * len(part.draws) // n_draws] for part in parts])
                for i in range(n_draws)
            ],
            change_points=np.concatenate([part.change_points for part in parts]),
            probability=np.r_[0.0, changes],
            diagnostics=diagnostics,
            resolution=max(part.resolution for part in parts),
        )

    def segments(self, cuts: np.ndarray | None = None) -> np.ndarray:
        """Give the onset and end of each segment of ``cuts`` or else of the best partition."""
        cuts = self.change_points if cuts is None else cuts
        onsets, ends = np.r_[self.spans[:, 0], cuts], np.r_[self.spans[:, 1], cuts]
        return np.column_stack([np.sort(onsets), np.sort(ends)])

    def fitted(self, times: ArrayLike) -> np.ndarray:
        """Tell which times lie in a span."""
        return in_spans(self.spans, times)

    def intervals(self, level: float = 0.95) -> np.ndarray:
        """Give a credible interval for the time of each change point, given that it exists.

        Each draw contributes its cut nearest to the change point, among the cuts of the same span
        that are no nearer to another change point. The interval always holds the change point.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, got {level}.")
        tails = [(1 - level) / 2, (1 + level) / 2]
        bounds = np.empty((len(self.change_points), 2))
        for i, (point, cuts) in enumerate(zip(self.change_points, self._matches(), strict=True)):
            low, high = np.quantile(cuts if len(cuts) else [point], tails, method="inverted_cdf")
            bounds[i] = min(low, point) - self.resolution, max(high, point) + self.resolution
        return bounds

    def support(self) -> np.ndarray:
        """Give the share of draws that have a cut for each change point, as in `intervals`."""
        return np.array([len(cuts) for cuts in self._matches()]) / len(self.draws)

    def change_probability(self, edges: ArrayLike) -> np.ndarray:
        """Give the probability of at least one change in each half-open bin of time."""
        edges = np.asarray(edges, float)
        total = np.zeros(len(edges) + 1)
        for draw in self.draws:
            total[np.searchsorted(edges, draw + 1e-9, side="right")] += 1  # repeats count once
        return total[1:-1] / len(self.draws)

    def to_state(self) -> State:
        """Give plain arrays and numbers, for a file."""
        return {
            "spans": self.spans,
            "change_points": self.change_points,
            "counts": np.array(list(self.n_segments_probability)),
            "probability": np.array(list(self.n_segments_probability.values())),
            "cuts": np.concatenate(self.draws),
            "n_cuts": np.array([len(draw) for draw in self.draws]),
            "diagnostics": self.diagnostics,
            "resolution": self.resolution,
        }

    @classmethod
    def from_state(cls, state: State) -> "Segmentation":
        """Undo `to_state`."""
        listed = zip(state["counts"], state["probability"], strict=True)
        return cls(
            np.asarray(state["spans"]),
            np.asarray(state["change_points"]),
            {int(count): float(p) for count, p in listed},
            np.split(np.asarray(state["cuts"]), np.cumsum(state["n_cuts"])[:-1]),
            state["diagnostics"].copy(),
            float(state["resolution"]),
        )

    def _matches(self) -> list[np.ndarray]:
        """List, for each change point, the cuts that stand for it: at most one from a draw."""
        points = self.change_points
        cuts = np.concatenate(self.draws)
        owners = np.repeat(np.arange(len(self.draws)), [len(draw) for draw in self.draws])
        order = np.argsort(cuts)
        cuts, owners = cuts[order], owners[order]
        borders = np.r_[-np.inf, (points[1:] + points[:-1]) / 2, np.inf]
        spans = self.spans[np.searchsorted(self.spans[:, 0], points, side="right") - 1]
        matches = []
        for i, (point, (onset, end)) in enumerate(zip(points, spans, strict=True)):
            cell = slice(*np.searchsorted(cuts, [max(borders[i], onset), min(borders[i + 1], end)]))
            nearest = np.argsort(np.abs(cuts[cell] - point))
            first = np.unique(owners[cell][nearest], return_index=True)[1]
            matches.append(cuts[cell][nearest[first]])
        return matches


def in_spans(spans: np.ndarray, times: ArrayLike) -> np.ndarray:
    """Tell which times lie in one of the half-open ``spans``."""
    nudged = np.asarray(times, float) + 1e-9  # a time that rounding put just before an edge
    return np.searchsorted(spans.ravel(), nudged, side="right") % 2 == 1
