"""Blocks of draws: a partition and a spatial basis, then the envelope, factors and detail."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..gibbs._axis import FrequencyAxis
from ..gibbs._cells import SegmentCells, pack_cells
from ..gibbs._stored import Block, ChunkDraws
from ._axis import EnvelopeBasis
from ._coupled import Coupling, share_errors
from ._courses import draw_courses
from ._detail import Background, draw_detail
from ._drift import Drift, fit_drift
from ._envelope import Envelope, fit_envelope
from ._gibbs import FactorState, step
from ._local import LocalSpectrum
from ._pooling import pool_bins
from ._spatial import MOST_LEADING, SpatialBasis, Whitening, draw_basis
from ._traces import trace
from ._warmup import carry_over, warm_up


class Model(NamedTuple):
    """What all blocks of a chunk share."""

    whitening: Whitening
    axis: FrequencyAxis
    envelope: EnvelopeBasis
    n_loading_basis: int
    n_factors: int | None  # None adapts it
    has_many_segments: bool  # in the likeliest partition


class BlockPlan(NamedTuple):
    """One block's partition and its share of the work."""

    samples: np.ndarray  # (segment, 2) first and past-the-last sample
    spans: np.ndarray  # the same in seconds
    n_draws: int
    n_burn_in: int
    n_sweeps: int  # after burn-in; the draws are the last of them


class _BlockData(NamedTuple):
    """What a block's Gibbs sweeps are conditioned on."""

    basis: SpatialBasis
    spectra: list[LocalSpectrum]  # of the components
    envelope: Envelope
    drift: Drift | None
    segments: list[SegmentCells]


def run_chain(
    transform: Callable[[BlockPlan], list[LocalSpectrum]],
    plans: Sequence[BlockPlan],
    model: Model,
    rng: np.random.Generator,
) -> list[Block]:
    """Sample blocks in turn. Only the first starts cold, and only it adapts the factors."""
    is_rotated = model.whitening.sizes is not None
    blocks: list[Block] = []
    states: list[FactorState] = []
    weights: list[np.ndarray] = []
    for plan in plans:
        data = _condition(transform(plan), model, rng)
        cells = pack_cells(data.segments)
        if states:
            nearest = np.searchsorted(blocks[-1].spans[:, 0], plan.spans.mean(axis=1)) - 1
            states = [carry_over(states[-1], data.basis.unmixing @ blocks[-1].mixing, nearest)]
        else:
            states = [
                warm_up(data.segments, cells, model.n_factors, is_rotated, plan.n_burn_in, rng)
            ]
        for _ in range(plan.n_burn_in + plan.n_sweeps):
            states.append(step(states[-1], cells, rng)[0])

        background = _background(data, states[-1], model)
        detail, weights, coupling = draw_detail(background, weights, plan.n_sweeps, rng)
        block = _store(data, plan.spans, states[-plan.n_sweeps :])._replace(detail=detail)
        block = _with_curves(block, data, coupling if is_rotated else None, model.envelope, rng)
        longest = int(np.diff(plan.samples).argmax())
        traces = trace(_as_chunk(block, model), longest)
        blocks.append(block.last_draws(plan.n_draws)._replace(trace=traces))
    return blocks


def _condition(spectra: list[LocalSpectrum], model: Model, rng: np.random.Generator) -> _BlockData:
    """Draw the spatial basis, and fit the envelope in it."""
    edges, n_screened = model.envelope.edges, len(model.whitening.unmixing)
    basis = draw_basis(spectra, model.whitening, edges[::8], rng)
    if is_rotated := model.whitening.sizes is not None:
        spectra = [each.unmixed(basis.of_segment(index)) for index, each in enumerate(spectra)]
        n_screened = MOST_LEADING
    envelope = fit_envelope(spectra, model.envelope, is_rotated, rng)
    segments = []
    for spectrum, fitted in zip(spectra, envelope.fitted, strict=True):
        by_bin = fitted[np.searchsorted(edges[1:-1], spectrum.freqs)]
        segments.append(pool_bins(spectrum, by_bin, model.axis, model.n_loading_basis, n_screened))
    information = envelope.layout.information
    drift = fit_drift(spectra, envelope.bounding, information, model.envelope, is_rotated, rng)
    return _BlockData(basis, spectra, envelope, drift, segments)


def _store(data: _BlockData, spans: np.ndarray, states: list[FactorState]) -> Block:
    return Block(
        spans,
        mixing=np.linalg.inv(data.basis.unmixing).astype(np.float32),
        refinement=np.linalg.inv(data.basis.refinements).astype(np.float32),
        loadings=np.stack([state.coefficients for state in states], axis=1, dtype=np.float16),
        noise=np.array([state.noise_variance for state in states]),
    )


def _with_curves(
    block: Block,
    data: _BlockData,
    coupling: Coupling | None,
    basis: EnvelopeBasis,
    rng: np.random.Generator,
) -> Block:
    """Give each state a draw of the envelope and of its drift."""
    roots = None if coupling is None else coupling.roots(basis)

    def draw(posterior: Envelope | Drift) -> np.ndarray:
        draws = np.stack([posterior.draw(rng) for _ in block.noise], axis=1)
        if coupling is not None and roots is not None:
            share_errors(draws, posterior.mean(), coupling.members, roots, basis)
        return draws

    block = block._replace(envelope=draw(data.envelope))
    if data.drift is None:
        return block
    slopes = draw(data.drift).astype(np.float16)
    curved = data.drift.curved()
    block = block._replace(drifting=np.arange(len(block.spans)), drift=slopes)
    return block._replace(curved=curved, courses=draw_courses(len(curved), rng))


def _background(data: _BlockData, state: FactorState, model: Model) -> Background:
    sizes = model.whitening.sizes
    power = None if sizes is None else sizes**2 @ np.linalg.inv(data.basis.unmixing) ** 2
    envelope = model.envelope.edges, data.envelope.fitted
    return Background(data.spectra, model.axis, *envelope, state, power, model.has_many_segments)


def _as_chunk(block: Block, model: Model) -> ChunkDraws:
    """Give a block in working units."""
    gain = np.zeros(len(model.axis.freqs))
    return ChunkDraws(
        model.axis, gain, model.whitening.mixing, model.envelope.from_cosines, [block]
    )
