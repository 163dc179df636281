"""Posterior draws of a time-varying spectral matrix, evaluated on demand."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np
from scipy.linalg.blas import sgemm

from ..._core._types import State
from ...partition._segmentation import in_spans
from ._expand import Scratch, expand
from ._expansion import Expansion
from ._knots import Bases, Measure, Power, block_knots, plan_knots, segment_matrices, unpack
from ._moving import Terms, run_terms
from ._stored import ChunkDraws, Misfits, Residuals

_BATCH_VALUES = 2**18  # of one knot, so that it stays in the processor's cache
_GROUP_VALUES = 2**23  # of the knots that are spread over the times together: 32 MiB
_PIECE_VALUES = 2**20  # handed over at once; fresh pages for more would cost more than the sums
_TIME_TILE = 32  # neighbouring times: enough for a matrix product, and few enough to share knots


@dataclass(eq=False)
class SpectralDraws:
    """Draws of one-sided densities in physical units; NaN outside ``spans``.

    ``weights`` (band, freq) replace the frequency axis by weighted sums. With ``durations``
    (time,), the moving factors are averaged over so long around each time. Cost grows with the
    frequencies and the segments touched, and little with the number of times.
    """

    chunks: Mapping[int, State]  # each of a `ChunkDraws`; they may be on disk
    chunk_starts: np.ndarray  # (chunk,) seconds
    spans: np.ndarray  # (span, 2) half-open spans that were fitted
    n_channels: int
    blocks: np.ndarray  # (draw,) the run of consecutive states that each draw belongs to
    traces: dict[str, np.ndarray]  # (run, sweep)
    n_factors: np.ndarray  # (run,)
    residuals: Residuals = Residuals(*np.empty((3, 0)))
    # The times, besides change points, at which all draws step: edges of chunks and transients.
    steps: np.ndarray = field(default_factory=lambda: np.empty(0))
    misfits: Misfits = field(default_factory=Misfits)
    # The chain of each block of a chunk. It is empty if there was one chain, or if it is not known.
    chains: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    _loaded: tuple[int, ChunkDraws] | None = field(default=None, init=False, repr=False)
    _filter: np.ndarray | None = field(default=None, init=False, repr=False)

    @property
    def n_draws(self) -> int:
        """Count the draws."""
        return len(self.blocks)

    def mean(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        channels: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        durations: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give the posterior mean (time, freq, channel, channel)."""
        out = self._empty(freqs, times, weights, (self._count(channels),) * 2, complex)
        for rows, columns, values in self.mean_pieces(freqs, times, channels, weights, durations):
            out[rows, columns] = values
        return out

    def mean_pieces(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        channels: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        durations: np.ndarray | None = None,
    ) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]:
        """Yield the fitted part of `mean` in small pieces, after their times and frequencies."""
        measure, shape = partial(segment_matrices, pool=True), (self._count(channels),) * 2
        for chunk, rows, columns, bases, part in self._parts(freqs, times, shape[0], weights):
            outer, inner = _split_mixing(chunk.mixing, channels)
            packed = self._average(chunk, bases, times[rows], inner, part, measure)
            for terms in _terms(chunk, bases, part, inner, times, durations, rows):
                atoms = terms.matrices()
                terms.add_mean(atoms.real + atoms.imag, packed.reshape(*packed.shape[:2], -1))
            size = max(1, _PIECE_VALUES // (packed.shape[1] * len(outer) ** 2))
            for start in range(0, len(rows), size):
                piece = packed[start : start + size]
                values = np.empty((*piece.shape[:2], *shape), complex)
                for matrices, out in zip(piece, values, strict=True):
                    unpack(outer @ matrices @ outer.T, out)
                yield rows[start : start + size], columns, values

    def mean_power(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        channels: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        durations: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give the posterior mean of the diagonal (time, freq, channel)."""
        out = self._empty(freqs, times, weights, (self._count(channels),), float)
        for chunk, rows, columns, bases, part in self._parts(freqs, times, 1, weights):
            sizes, unit = _unit_rows(chunk.mixing, channels)
            measure = Power(pool=True)
            power = self._average(chunk, bases, times[rows], unit, part, measure)
            for terms in _terms(chunk, bases, part, unit, times, durations, rows):
                terms.add_mean(terms.powers(), power)
            out[rows, columns] = power * sizes**2
        return out

    def sample(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        channels: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        durations: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give every draw (draw, time, freq, channel, channel)."""
        shape = (self._count(channels),) * 2
        out = self._empty(freqs, times, weights, shape, complex, self.n_draws)
        for chunk, rows, columns, bases, part in self._parts(freqs, times, shape[0], weights):
            outer, inner = _split_mixing(chunk.mixing, channels)
            measure = partial(segment_matrices, pool=False)
            for draws, spread, packed in _by_block(chunk, bases, times[rows], inner, part, measure):
                knots = np.empty((*packed.shape[:3], *shape), complex)
                unpack((outer @ packed @ outer.T).reshape(-1, *shape), knots.reshape(-1, *shape))
                values = np.tensordot(spread, knots.view(float), 1).view(complex)
                out[draws, rows, columns] = np.moveaxis(values, 2, 0)
            flat = out.reshape(*out.shape[:3], -1).view(float)[:, :, columns]
            for terms in _terms(chunk, bases, part, outer @ inner, times, durations, rows):
                terms._replace(rows=rows[terms.rows]).add_draws(terms.matrices().view(float), flat)
        return out

    def sample_power(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        channels: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        durations: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give every draw of the diagonal (draw, time, freq, channel)."""
        out = self._empty(freqs, times, weights, (self._count(channels),), float, self.n_draws)
        for chunk, rows, columns, bases, part in self._parts(freqs, times, 1, weights):
            sizes, unit = _unit_rows(chunk.mixing, channels)
            measure = Power(pool=False)
            for draws, spread, knots in _by_block(chunk, bases, times[rows], unit, part, measure):
                values = np.tensordot(spread, knots * sizes**2, 1)
                out[draws, rows, columns] = np.moveaxis(values, 2, 0)
            mixing = unit * sizes[:, None]
            for terms in _terms(chunk, bases, part, mixing, times, durations, rows):
                terms._replace(rows=rows[terms.rows]).add_draws(terms.powers(), out[:, :, columns])
        return out

    def expansions(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        channels: np.ndarray | None,
        weights: np.ndarray | None,
        pairs: np.ndarray,
        scratch: Scratch,
        *,
        pool: bool,
    ) -> Iterator[tuple[np.ndarray, int, Expansion]]:
        """Yield indices of fitted times, a frequency or band, and the terms there.

        The times ascend, and ``pairs`` (pair, 2) count among ``channels``.
        """
        for index, rows in self.by_chunk(times):
            chunk = self.chunk(index)
            sizes, unit = _unit_rows(chunk.mixing, channels)
            found = expand(
                chunk, freqs, times[rows], weights, sizes, unit, pairs, scratch, pool=pool
            )
            yield from ((rows[run], column, terms) for run, column, terms in found)
            del chunk  # before the next is loaded

    def thinned(self, n_blocks: int, index: int = 0, *, drift: bool = True) -> "SpectralDraws":
        """Give a draw from each of a few blocks of one chunk, for a quick estimate there."""
        chunk = self._with_filter(ChunkDraws.thinned(self.chunks[index], n_blocks))
        if not drift:
            steady = [each._replace(drifting=np.empty(0, int), drift=None) for each in chunk.blocks]
            chunk = chunk._replace(blocks=steady)
        chunks = {0: chunk.to_state()}
        return replace(self, chunks=chunks, chunk_starts=self.chunk_starts[:1], blocks=chunk.owners)

    def filtered(self, weights: np.ndarray) -> "SpectralDraws":
        """Give the same draws for the outputs of ``weights`` (output, fitted channel).

        Only the channels' mixing changes, as each chunk is read. What is saved are the originals.
        """
        view = copy.copy(self)
        view._filter, view.n_channels = weights, len(weights)
        return view

    def to_state(self) -> State:
        """Give plain values, for a file."""
        state = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        return state | {"residuals": self.residuals._asdict(), "misfits": self.misfits._asdict()}

    @classmethod
    def from_state(cls, state: State) -> "SpectralDraws":
        """Undo `to_state`. A fit of format 1 was not checked for misfits."""
        residuals, misfits = Residuals(**state["residuals"]), Misfits(**state.get("misfits", {}))
        return cls(**{**state, "residuals": residuals, "misfits": misfits})

    def chunk(self, index: int) -> ChunkDraws:
        """Load a chunk."""
        if self._loaded is None or self._loaded[0] != index:
            self._loaded = None  # so that two are not held at once
            self._loaded = index, ChunkDraws.from_state(self.chunks[index])
        return self._with_filter(self._loaded[1])

    def _with_filter(self, chunk: ChunkDraws) -> ChunkDraws:
        return chunk if self._filter is None else chunk._replace(mixing=self._filter @ chunk.mixing)

    def _count(self, channels: np.ndarray | None) -> int:
        return self.n_channels if channels is None else len(channels)

    def _empty(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        weights: np.ndarray | None,
        tail: tuple[int, ...],
        dtype: type,
        *head: int,
    ) -> np.ndarray:
        out: np.ndarray = np.empty(
            (*head, len(times), len(freqs if weights is None else weights), *tail), dtype
        )
        np.moveaxis(out, len(head), 0)[~self._fitted(times)] = np.nan
        return out

    def _fitted(self, times: np.ndarray) -> np.ndarray:
        return in_spans(self.spans, times) | (np.abs(times - self.spans[-1, 1]) <= 1e-9)

    def by_chunk(self, times: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the number of each chunk that holds fitted times, and their indices."""
        owner = np.searchsorted(self.chunk_starts, times + 1e-9, side="right") - 1
        fitted = self._fitted(times)
        for index in np.unique(owner[fitted]).tolist():
            yield index, np.flatnonzero(fitted & (owner == index))

    def _parts(
        self, freqs: np.ndarray, times: np.ndarray, n_rows: int, weights: np.ndarray | None
    ) -> Iterator[tuple[ChunkDraws, np.ndarray, slice, Bases, np.ndarray | None]]:
        """Split a request by chunk, and by batch of frequencies or by band."""
        for index, rows in self.by_chunk(times):
            chunk = self.chunk(index)
            if weights is None:
                size = max(1, min(_BATCH_VALUES // n_rows**2, 64))
                for start in range(0, len(freqs), size):
                    columns = slice(start, min(start + size, len(freqs)))
                    yield chunk, rows, columns, Bases(chunk, freqs[columns]), None
            else:
                for band, row in enumerate(weights):
                    bases = Bases(chunk, freqs[row != 0])
                    yield (
                        chunk,
                        rows,
                        slice(band, band + 1),
                        bases,
                        row[row != 0].astype(np.float32),
                    )

    def _average(
        self,
        chunk: ChunkDraws,
        bases: Bases,
        times: np.ndarray,
        inner: np.ndarray,
        weights: np.ndarray | None,
        measure: Measure,
    ) -> np.ndarray:
        """Average a measure that has already summed each block's draws."""
        total: np.ndarray | None = None
        group: list[tuple[np.ndarray, np.ndarray]] = []
        for draws, spread, knots in _by_block(chunk, bases, times, inner, weights, measure):
            if total is None:
                total = np.zeros((len(times), knots[0].size), np.float32)
            group.append((spread / np.float32(self.n_draws), knots.reshape(len(knots), -1)))
            if draws.stop == self.n_draws or sum(each.size for _, each in group) > _GROUP_VALUES:
                _spread_over_times(group, total)
                group = []
        assert total is not None
        return total.reshape(len(times), knots.shape[1], *knots.shape[3:])


def _terms(
    chunk: ChunkDraws,
    bases: Bases,
    weights: np.ndarray | None,
    mixing: np.ndarray,
    times: np.ndarray,
    durations: np.ndarray | None,
    rows: np.ndarray,
) -> Iterator[Terms]:
    """Evaluate the moving factors at some ``rows`` of the times, in the units of the bases."""
    weights = bases.columns(weights)
    lengths = None if durations is None else durations[rows]
    return run_terms(
        chunk.factors, chunk.owners, mixing, bases.freqs, weights, times[rows], lengths
    )


def _by_block(
    chunk: ChunkDraws,
    bases: Bases,
    times: np.ndarray,
    inner: np.ndarray,
    weights: np.ndarray | None,
    measure: Measure,
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield a block's draws, its weights (time, knot) and the measure (knot, freq, draw, ...)."""
    first = 0
    for block in chunk.blocks:
        plan = plan_knots(block, times)
        knots = np.concatenate(list(block_knots(block, bases, plan, inner, weights, measure)))
        yield slice(first, first := first + len(block.noise)), plan.weights, knots


def _spread_over_times(group: list[tuple[np.ndarray, np.ndarray]], total: np.ndarray) -> None:
    """Add ``weights @ knots`` to ``total``; a run of neighbouring times needs few of the knots."""
    weights = np.hstack([each for each, _ in group])
    knots = [knot for _, each in group for knot in each]
    for start in range(0, len(total), _TIME_TILE):
        rows = slice(start, start + _TIME_TILE)
        used = np.flatnonzero(weights[rows].any(axis=0))
        values = np.array([knots[index] for index in used])
        sgemm(1.0, values.T, weights[rows, used].T, 1.0, total[rows].T, overwrite_c=True)


def _split_mixing(mixing: np.ndarray, channels: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Split off an orthonormal part, for single precision.

    The rest is applied last and in double precision, so the result is positive semi-definite, and
    its null space exact, however ill-conditioned the channels are.
    """
    inner, outer = np.linalg.qr((mixing if channels is None else mixing[channels]).T)
    return outer.T, inner.T.astype(np.float32)


def _unit_rows(mixing: np.ndarray, channels: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    mixing = mixing if channels is None else mixing[channels]
    sizes = np.linalg.norm(mixing, axis=1)
    return sizes, (mixing / np.maximum(sizes, 1e-300)[:, None]).astype(np.float32)
