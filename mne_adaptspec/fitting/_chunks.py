"""Cut a recording into chunks of bounded size, and give each block of draws its partition."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..models.default._transients import find_transients
from ..models.moving._runs import Layout
from ..partition._segmentation import Segmentation
from ..recording._recording import Recording
from ..recording._stretches import Stretch

LONGEST = 12_000  # working samples in a chunk, which bound a task's memory: two minutes of EEG
_MOST_SEGMENTS = 3000  # times channels, in a chunk; its draws then take about 200 MB


class Piece(NamedTuple):
    """Part of a stretch."""

    stretch: Stretch
    start: int
    stop: int


class Chunk(NamedTuple):
    """Pieces that share their spatial basis and priors."""

    pieces: list[Piece]
    min_samples: int
    is_pooled: bool = False  # whether all pieces are one stationary segment
    transients: np.ndarray = np.empty((0, 2), int)  # samples that are segments of every partition

    def read(self) -> Iterator[np.ndarray]:
        """Yield the pieces' data (trial, channel, time)."""
        for piece in self.pieces:
            yield piece.stretch.read(piece.start, piece.stop)

    def excerpt(self, start: int, stop: int) -> np.ndarray:
        """Read one of the `unbroken` parts."""
        stretch, start, stop = self._locate(start, stop)
        return stretch.read(start, stop)

    def _locate(self, start: int, stop: int) -> Piece:
        for piece in self.pieces:
            if start < piece.stop - piece.start:
                break
            start, stop = start - (piece.stop - piece.start), stop - (piece.stop - piece.start)
        return Piece(piece.stretch, piece.start + start, piece.start + stop)

    def layout(self, segmentation: Segmentation) -> Layout:
        """Describe the best partition for the moving factors."""
        plain = self._replace(transients=self.transients[:0])
        ends = plain.unbroken(segmentation.link_changes)[0][:, 1]
        return Layout(plain.segments(segmentation.change_points)[0], self.transients, ends.tolist())

    def clock(self, start: int, stop: int, delay: int) -> tuple[np.ndarray, float]:
        """Give the span of samples within one piece, and the time that the first stands for."""
        stretch, start, stop = self._locate(start, stop)
        span = stretch.seconds(np.array([start, stop]))
        return span, float(stretch.time(start - delay))

    def segments(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the segments of a partition, as samples of the pieces end to end and as seconds."""
        samples, spans = self.unbroken(cuts)
        if self.is_pooled:
            return np.array([[0, samples[-1, 1]]]), np.array([[spans[0, 0], spans[-1, 1]]])
        return samples, spans

    def unbroken(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do as `segments` does, but keep the pieces of a pooled chunk apart."""
        samples, spans, offset = [], [], 0
        margin = self.min_samples // 2
        for piece in self.pieces:
            inner = piece.stretch.samples(cuts)
            for start, stop in self.transients - offset + piece.start:
                if piece.start <= start < piece.stop:
                    apart = inner[(inner <= start - margin) | (inner >= stop + margin)]
                    inner = np.union1d(apart, [start, stop])
            # Such a cut is the change at which the chunk was cut off.
            inner = inner[(inner >= piece.start + margin) & (inner <= piece.stop - margin)]
            edges = np.r_[piece.start, inner, piece.stop]
            pairs = np.column_stack([edges[:-1], edges[1:]])
            samples.append(pairs - piece.start + offset)
            spans.append(piece.stretch.seconds(pairs))
            offset += piece.stop - piece.start
        return np.concatenate(samples), np.concatenate(spans)


def _with_transients(chunk: Chunk, cuts: np.ndarray) -> Chunk:
    """Set apart the brief artefacts that would outweigh the rest of their segments."""
    found = [
        start + find_transients(chunk.excerpt(start, stop), chunk.min_samples)
        for start, stop in chunk.segments(cuts)[0]
    ]
    return chunk._replace(transients=np.concatenate(found))


def plan_chunks(recording: Recording, segmentation: Segmentation, *, pooled: bool) -> list[Chunk]:
    """Cut at gaps and at change points; only a very long segment is cut within.

    ``pooled`` puts everything in one chunk, whose pieces are still of bounded length.
    """
    longest = max(LONGEST, 4 * recording.min_samples)
    pieces = []
    for stretch in recording.stretches:
        cuts = stretch.samples(segmentation.change_points)
        for start, stop in zip(np.r_[0, cuts], np.r_[cuts, stretch.n_samples], strict=True):
            edges = np.linspace(start, stop, -(-(stop - start) // longest) + 1).astype(int)
            pieces += [Piece(stretch, *pair) for pair in zip(edges[:-1], edges[1:], strict=True)]
    most = max(8, _MOST_SEGMENTS // len(recording.scale))
    loads = np.array([max((piece.stop - piece.start) / longest, 1 / most) for piece in pieces])
    n_chunks = 1 if pooled else int(np.ceil(loads.sum() / 1.25))
    owners = ((np.cumsum(loads) - loads / 2) / loads.sum() * n_chunks).astype(int)
    groups = [[pieces[i] for i in np.flatnonzero(owners == owner)] for owner in np.unique(owners)]
    if pooled:
        return [Chunk(groups[0], recording.min_samples, is_pooled=True)]
    chunks = (Chunk(_joined(group), recording.min_samples) for group in groups)
    return [_with_transients(chunk, segmentation.change_points) for chunk in chunks]


def _joined(pieces: list[Piece]) -> list[Piece]:
    joined = pieces[:1]
    for piece in pieces[1:]:
        if piece.stretch is joined[-1].stretch:
            joined[-1] = joined[-1]._replace(stop=piece.stop)
        else:
            joined.append(piece)
    return joined
