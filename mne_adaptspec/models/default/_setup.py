"""Prepare a chunk of data for its blocks, and gather what they return."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._core._types import State
from ..gibbs._rounding import round_block, round_factor
from ..gibbs._stored import ChunkDraws
from ..moving._chain import Clock, FactorChain, FactorDraw, store_factors
from ..moving._runs import Layout, Run, find_runs, needed_cuts
from ..moving._templates import Template
from ._axis import adapt_axis, envelope_basis
from ._blocks import BlockPlan, Model, run_chain
from ._detail_prior import MANY_SEGMENTS
from ._local import LocalSpectrum, WorkingBand, apply_taper, local_spectrum, pooled_spectrum, taper
from ._spatial import MOST_LEADING, Whitening, choose_whitening, draw_basis, has_shared_rhythm

# In the band, in a frame of a long stationary fit: more than the envelope has cells.
_FRAME_BINS = 512
_LOUD = 5.0  # times the median energy of a sample; Gaussian data of many channels seldom pass it

Pieces = Callable[[], Iterable[np.ndarray]]  # reads (trial, channel, time) pieces, anew each call


class Prepared(NamedTuple):
    """What a chain needs of a chunk."""

    data: np.ndarray | LocalSpectrum  # whitened (trial, time, channel), or its one pooled spectrum
    band: WorkingBand
    model: Model
    runs: Sequence[Run] = ()  # those that have moving factors


class Chain(NamedTuple):
    """What a chain returns."""

    blocks: list[State]  # each of a `Block`, rounded
    factors: list[list[FactorDraw]]  # by block


def prepare_chunk(
    pieces: Pieces,
    band: WorkingBand,
    segments: np.ndarray | None,
    layout: Layout,
    n_factors: int | None,
    rng: np.random.Generator,
    templates: Sequence[Template] = (),
) -> Prepared:
    """Whiten the pieces, find their moving factors, and choose the bases.

    ``segments`` (segment, 2) is a likely partition of the pieces laid end to end, with the
    transients of the ``layout``. None pools everything into one stationary spectrum, holding only
    one piece in memory at a time.
    """
    if segments is None:
        return prepare_pooled(pieces, band, n_factors)
    whitening = choose_whitening(_covariance(pieces)[0])
    data = np.concatenate(list(_whitened(pieces, whitening)), axis=1)
    cycles = band.fmin / band.rate, band.fmax / band.rate
    templates = [each.through(whitening.mixing) for each in templates]
    runs = find_runs(data, layout, whitening.sizes, cycles, rng, templates)
    spectra = [
        local_spectrum(data[:, start:stop], band, drift=False)
        for start, stop in _joined(segments, needed_cuts(segments[1:, 0], runs))
    ]
    return Prepared(data, band, _choose_model(spectra, band, whitening, n_factors), runs)


def prepare_pooled(pieces: Pieces, band: WorkingBand, n_factors: int | None = None) -> Prepared:
    """Do as `prepare_chunk` does for one stationary spectrum.

    That has no moving factor to hold a rhythm that most channels share, so they are then rotated.
    """
    covariance, lengths = _covariance(pieces)
    spectrum = _pooled(pieces, lengths, whitening := choose_whitening(covariance), band)
    if whitening.sizes is None and has_shared_rhythm(spectrum, _evenness(pieces)):
        kept, whitening = whitening, choose_whitening(covariance, may_keep=False)
        spectrum = spectrum.unmixed(whitening.unmixing @ kept.mixing)
    return Prepared(spectrum, band, _choose_model([spectrum], band, whitening, n_factors))


def repooled(prepared: Prepared, pieces: Pieces) -> Prepared:
    """Keep the whitening and the bases, for pieces that are nearly the same."""
    lengths = [piece.shape[2] for piece in pieces()]
    return prepared._replace(data=_pooled(pieces, lengths, prepared.model.whitening, prepared.band))


def _pooled(
    pieces: Pieces, lengths: list[int], whitening: Whitening, band: WorkingBand
) -> LocalSpectrum:
    whitened = _whitened(pieces, whitening)
    if len(lengths) == 1:
        return local_spectrum(next(whitened), band, drift=False)
    return pooled_spectrum(_frames(whitened, sum(lengths), band), band)


def _whitened(pieces: Pieces, whitening: Whitening) -> Iterator[np.ndarray]:
    return ((piece.swapaxes(1, 2) @ whitening.unmixing.T).astype(np.float32) for piece in pieces())


def _choose_model(
    spectra: list[LocalSpectrum], band: WorkingBand, whitening: Whitening, n_factors: int | None
) -> Model:
    """Choose the axis, and bases that grow with the data and with the detail that they show."""
    axis, detail = adapt_axis(spectra, band)
    if whitening.sizes is not None:  # a weak rhythm shows more clearly among the sources
        leading = draw_basis(spectra, whitening, axis.cell_edges(16), None).unmixing[:MOST_LEADING]
        axis, detail = adapt_axis([spectrum.unmixed(leading) for spectrum in spectra], band)
    n_observations = max(spectrum.n_observations for spectrum in spectra)
    wanted = np.clip(max(8 * detail, 32 + 16 * (n_observations > 4000)), 32, 80)
    allowed = min(max(len(spectrum.freqs) for spectrum in spectra), n_observations / 3)
    envelope = envelope_basis(axis, 2 * round(np.clip(allowed, 8, wanted) / 2))
    # With few channels a finer basis costs next to nothing.
    steps = [300, 600, 1000] if len(whitening.unmixing) <= MOST_LEADING else [1000, 10_000, 20_000]
    n_loading_basis = 12 + 4 * int(
        np.searchsorted(steps, np.mean([each.n_observations for each in spectra]))
    )
    has_many_segments = len(spectra) >= MANY_SEGMENTS
    return Model(whitening, axis, envelope, n_loading_basis, n_factors, has_many_segments)


def sample_chain(prepared: Prepared, plans: Sequence[BlockPlan], rng: np.random.Generator) -> Chain:
    """Run one chain through its blocks. Each fits its background to what its factors leave."""
    data, band, model, runs = prepared
    moving, factors = FactorChain(runs, rng), []
    plans = [_background_plan(plan, runs) for plan in plans]

    @lru_cache(maxsize=2 * max(len(plan.samples) for plan in plans))
    def unchanged(start: int, stop: int) -> LocalSpectrum:
        if isinstance(data, LocalSpectrum):
            return data
        return local_spectrum(data[:, start:stop], band, drift=True)

    def transform(plan: BlockPlan) -> list[LocalSpectrum]:
        if isinstance(data, LocalSpectrum) or not runs:
            return [unchanged(*pair) for pair in plan.samples.tolist()]
        left, drawn = moving.split(data, plan.n_draws)
        factors.append(drawn)
        return [
            local_spectrum(left[:, start:stop], band, drift=True)
            if any(start < run.stop and run.start < stop for run in runs)
            else unchanged(start, stop)
            for start, stop in plan.samples.tolist()
        ]

    blocks = run_chain(transform, plans, model, rng)
    return Chain([round_block(block.to_state()) for block in blocks], factors)


def _background_plan(plan: BlockPlan, runs: Sequence[Run]) -> BlockPlan:
    needed = needed_cuts(plan.samples[1:, 0], runs)
    return plan._replace(samples=_joined(plan.samples, needed), spans=_joined(plan.spans, needed))


def _joined(segments: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Join segments (segment, 2) wherever the cut between them is not ``needed``."""
    return np.column_stack([segments[np.r_[True, needed], 0], segments[np.r_[needed, True], 1]])


def gather_chunk(
    prepared: Prepared,
    chains: Sequence[Chain],
    clock: Clock,
    scale: np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
) -> State:
    """Join the chains into the state of a `ChunkDraws`, undoing every filter and ``scale``."""
    model, rate = prepared.model, prepared.band.rate
    state = ChunkDraws(
        model.axis,
        gain=np.log(2 / rate / gain(model.axis.freqs)),
        mixing=np.ascontiguousarray(scale[:, None] * model.whitening.mixing),
        from_cosines=model.envelope.from_cosines,
        blocks=[],
        factors=store_factors(
            prepared.runs, [block for chain in chains for block in chain.factors], clock, rate
        ),
    ).to_state()
    factors = {index: round_factor(factor) for index, factor in state["factors"].items()}
    blocks = dict(enumerate(block for chain in chains for block in chain.blocks))
    return {**state, "blocks": blocks, "factors": factors}


def _covariance(pieces: Pieces) -> tuple[np.ndarray, list[int]]:
    """Give the covariance, which loud samples do not decide, and the pieces' lengths."""
    total, lengths, count = np.zeros(()), [], 0
    for piece in pieces():
        energy = np.einsum("ect,ect->et", piece, piece)
        limit = _LOUD * np.median(energy) + 1e-6 * energy.mean() + 1e-300
        weights = limit / np.maximum(energy, limit)
        total = total + sum((x * w) @ x.T for x, w in zip(piece, weights, strict=True))
        lengths.append(piece.shape[2])
        count += len(piece) * piece.shape[2]
    return total / count, lengths


def _evenness(pieces: Pieces) -> float:
    """Give the share of the samples that they are worth, if each counts by its energy."""
    sums = np.zeros(3)
    for piece in pieces():
        energy = np.einsum("ect,ect->et", piece, piece, dtype=float)
        sums += energy.size, energy.sum(), np.sum(energy**2)
    return float(sums[1] ** 2 / (sums[0] * sums[2] + 1e-300))


def _frames(
    pieces: Iterable[np.ndarray], n_samples: int, band: WorkingBand
) -> Iterator[np.ndarray]:
    """Lay tapered pieces end to end, and cut them into tapered frames of one length."""
    n_frames = max(1, int(n_samples * (band.fmax - band.fmin) / band.rate / _FRAME_BINS))
    window = taper(n_samples // n_frames)
    size = len(window)
    held, held_weights = [], []
    for piece in pieces:
        ramps = taper(piece.shape[1])
        held.append(apply_taper(piece, ramps))
        held_weights.append(ramps)
        if sum(map(len, held_weights)) < size:
            continue
        data, weights = np.concatenate(held, axis=1), np.concatenate(held_weights)
        whole = len(weights) // size * size
        for start in range(0, whole, size):
            energy = np.mean((weights[start : start + size] * window) ** 2)
            yield data[:, start : start + size] * (window / np.sqrt(energy))[:, None]
        held, held_weights = [data[:, whole:]], [weights[whole:]]
