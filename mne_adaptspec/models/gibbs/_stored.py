"""The draws of one chunk, as a fit keeps them in memory and in its file."""

from typing import NamedTuple

import numpy as np

from ..._core._types import State
from ._axis import FrequencyAxis


class Block(NamedTuple):
    """Draws that share a partition and a spatial basis. The published model has no envelope."""

    spans: np.ndarray  # (segment, 2) in seconds
    mixing: np.ndarray  # (whitened channel, component)
    loadings: np.ndarray  # (segment, draw, basis, factor, component)
    noise: np.ndarray  # (draw, component)
    refinement: np.ndarray | None = None  # (segment, n, n) multiplies n columns of `mixing`
    envelope: np.ndarray | None = None  # (segment, draw, basis, component)
    drifting: np.ndarray = np.empty(0, int)  # the segments that have a row in `drift`
    drift: np.ndarray | None = None  # like `envelope`
    trace: np.ndarray | None = None  # (sweep, quantity)

    def refined(self, mixing: np.ndarray, segment: int) -> np.ndarray:
        """Apply a segment's refinement to the components of ``mixing``."""
        if self.refinement is None:
            return mixing
        own = self.refinement[segment]
        return np.hstack([mixing[:, : len(own)] @ own, mixing[:, len(own) :]])

    def to_state(self) -> State:
        """Give the arrays that are in use, for a file."""
        unused = self._field_defaults
        return {name: part for name, part in self._asdict().items() if part is not unused.get(name)}


class ChunkDraws(NamedTuple):
    """A chunk's blocks, and what takes them to physical units."""

    axis: FrequencyAxis
    gain: np.ndarray  # on that axis, the log of the factor that gives a one-sided density
    mixing: np.ndarray  # (channel, whitened channel), in physical units
    from_cosines: np.ndarray | None  # (cosine, basis) the envelope's basis
    blocks: list[Block]

    def to_state(self) -> State:
        """Give plain values, for a file."""
        blocks = {index: block.to_state() for index, block in enumerate(self.blocks)}
        return {**self._asdict(), "axis": self.axis._asdict(), "blocks": blocks}

    @classmethod
    def from_state(cls, state: State) -> "ChunkDraws":
        """Undo `to_state`."""
        blocks = [Block(**block) for block in state["blocks"].values()]
        axis = FrequencyAxis(**state["axis"])
        return cls(axis, state["gain"], state["mixing"], state["from_cosines"], blocks)


class Residuals(NamedTuple):
    """The periodogram over the fitted power, in cells of frequency."""

    freqs: np.ndarray
    ratio: np.ndarray  # (cell, channel)
    count: np.ndarray  # type: ignore[assignment]  # (cell,) Fourier coefficients in each mean
