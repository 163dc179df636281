"""The draws of one chunk, as a fit keeps them in memory and in its file."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core._types import State
from ._axis import FrequencyAxis
from ._moving import MovingFactor
from ._rounding import decode_block
from ._tables import single


class Detail(NamedTuple):
    """Terms that each hold in one box: a band of one segment, or of all.

    A term is a matrix over a group's members. Below its diagonal are the links' real parts, above
    it their imaginary parts, and on it the logs of the residual variances.
    """

    members: np.ndarray  # (group, member) components
    bands: np.ndarray  # (box, 2) half-open, in Hz
    segments: np.ndarray  # (box,) -1 for all
    terms: np.ndarray  # (group, draw, box, member, member)

    def at(self, segments: list[int], freqs: np.ndarray) -> Iterator[np.ndarray]:
        """Add up each segment's terms (group, freq, draw, member, member), logs as amplitudes."""
        holds = (self.bands[:, 0] <= freqs[:, None]) & (freqs[:, None] < self.bands[:, 1])
        n_groups, n_draws, _, size, _ = self.terms.shape

        def add_up(segment: int) -> np.ndarray:
            boxes = np.flatnonzero(holds.any(axis=0) & (self.segments == segment))
            terms = self.terms[:, :, boxes].reshape(n_groups, n_draws, len(boxes), size**2)
            return (holds[:, boxes].astype(np.float32) @ single(terms)).swapaxes(1, 2)

        shared = add_up(-1)
        for segment in segments:
            total = np.add(shared, add_up(segment), order="C")
            total[..., :: size + 1] = np.exp(total[..., :: size + 1] / 2)
            yield total.reshape(*total.shape[:3], size, size)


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
    curved: np.ndarray = np.empty(0, int)  # those whose drift is not linear in time
    # Their courses (curved segment, time) from the start to the end; None is half a cosine.
    courses: np.ndarray | None = None
    detail: Detail | None = None
    trace: np.ndarray | None = None  # (sweep, quantity)

    def refined(self, mixing: np.ndarray, segment: int) -> np.ndarray:
        """Apply a segment's refinement to the components of ``mixing``."""
        if self.refinement is None:
            return mixing
        own = self.refinement[segment]
        return np.hstack([mixing[:, : len(own)] @ own, mixing[:, len(own) :]])

    def last_draws(self, n_draws: int) -> "Block":
        """Drop the earlier draws."""
        return self.some_draws(slice(-n_draws, None))

    def some_draws(self, draws: slice) -> "Block":
        """Keep only some of the draws."""

        def kept(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(values[:, draws])

        return self._replace(
            loadings=kept(self.loadings),
            noise=self.noise[draws],
            envelope=None if self.envelope is None else kept(self.envelope),
            drift=None if self.drift is None else kept(self.drift),
            detail=self.detail and self.detail._replace(terms=kept(self.detail.terms)),
        )

    def to_state(self) -> State:
        """Give the arrays that are in use, for a file."""
        unused = self._field_defaults
        state = {
            name: part for name, part in self._asdict().items() if part is not unused.get(name)
        }
        return state if self.detail is None else state | {"detail": self.detail._asdict()}

    @classmethod
    def from_state(cls, state: State) -> "Block":
        """Undo `to_state`. A block of format 1 has no detail."""
        block = cls(**decode_block(state))
        return block._replace(detail=Detail(**state["detail"])) if "detail" in state else block


class ChunkDraws(NamedTuple):
    """A chunk's blocks, and what takes them to physical units."""

    axis: FrequencyAxis
    gain: np.ndarray  # on that axis, the log of the factor that gives a one-sided density
    mixing: np.ndarray  # (channel, whitened channel), in physical units
    from_cosines: np.ndarray | None  # (cosine, basis) the envelope's basis
    blocks: list[Block]
    factors: tuple[MovingFactor, ...] = ()  # by run; the blocks are their background

    @property
    def owners(self) -> np.ndarray:
        """The block of each draw."""
        return _owners([block.noise for block in self.blocks])

    @classmethod
    def thinned(cls, state: State, n_blocks: int) -> "ChunkDraws":
        """Decode one draw of each of a few evenly spaced blocks, with that block's mean gains."""
        stored = list(state["blocks"].values())
        owners = _owners([block["noise"] for block in stored])
        step = -(-len(stored) // n_blocks)
        kept = range(0, len(stored), step)
        chunk = cls.from_state({**state, "blocks": {block: stored[block] for block in kept}})
        factors = tuple(
            each.some_blocks(slice(None, None, step))._replace(
                gains=np.array([each.gains[owners == block].mean(0, np.float32) for block in kept]),
            )
            for each in chunk.factors
        )
        return chunk._replace(blocks=[each.last_draws(1) for each in chunk.blocks], factors=factors)

    def to_state(self) -> State:
        """Give plain values, for a file."""
        blocks = {index: block.to_state() for index, block in enumerate(self.blocks)}
        factors = {index: factor._asdict() for index, factor in enumerate(self.factors)}
        return {**self._asdict(), "axis": self.axis._asdict(), "blocks": blocks, "factors": factors}

    @classmethod
    def from_state(cls, state: State) -> "ChunkDraws":
        """Undo `to_state`. A chunk of format 1 has no moving factors."""
        factors = tuple(MovingFactor(**each) for each in state.get("factors", {}).values())
        blocks = [Block.from_state(block) for block in state["blocks"].values()]
        axis = FrequencyAxis(**state["axis"])
        return cls(axis, state["gain"], state["mixing"], state["from_cosines"], blocks, factors)


def _owners(by_block: list[np.ndarray]) -> np.ndarray:
    """Give the block of each draw, from any array (draw, ...) of each block."""
    return np.repeat(np.arange(len(by_block)), [len(draws) for draws in by_block])


class Residuals(NamedTuple):
    """The periodogram over the fitted power, in cells of frequency."""

    freqs: np.ndarray
    ratio: np.ndarray  # (cell, channel)
    count: np.ndarray  # type: ignore[assignment]  # (cell,) Fourier coefficients in each mean


MISFIT_MEASURES = ("power", "coh", "imcoh")


class Misfits(NamedTuple):
    """The places where a fit and the data's periodograms disagree beyond chance, worst first."""

    measures: np.ndarray = np.empty(0, int)  # among `MISFIT_MEASURES`
    bands: np.ndarray = np.empty((0, 2))  # in Hz
    spans: np.ndarray = np.empty((0, 2))  # in seconds
    channels: np.ndarray = np.empty((0, 2), int)  # the worst pair, or the worst channel twice
    values: np.ndarray = np.empty((0, 2))  # the fit's and the data's; power in dB over the fit
    counts: np.ndarray = np.empty(0, int)  # the channels or pairs that disagree
