"""Blocks of draws: each takes a partition and a spatial basis, fits the envelope and runs Gibbs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..gibbs._axis import FrequencyAxis
from ..gibbs._cells import SegmentCells, pack_cells
from ..gibbs._stored import Block
from ._axis import EnvelopeBasis
from ._envelope import Envelope, fit_envelope
from ._gibbs import FactorState, step
from ._local import LocalSpectrum
from ._pooling import pool_bins
from ._sensors import Misfit, SegmentView, corrections, measure_misfit, trace
from ._spatial import MOST_LEADING, SpatialBasis, Whitening, draw_basis
from ._warmup import carry_over, warm_up


class Model(NamedTuple):
    """What all blocks of a chunk share."""

    whitening: Whitening
    axis: FrequencyAxis
    envelope: EnvelopeBasis
    n_loading_basis: int
    n_factors: int | None  # None adapts it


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
    segments: list[SegmentCells]


def run_chain(
    transform: Callable[[int, int], LocalSpectrum],
    plans: Sequence[BlockPlan],
    model: Model,
    rng: np.random.Generator,
) -> list[Block]:
    """Sample blocks in turn. Only the first starts cold, and only it adapts the factors."""
    is_rotated = model.whitening.sizes is not None
    blocks: list[Block] = []
    states: list[FactorState] = []
    misfits: list[Misfit] = []
    for plan in plans:
        data = _condition([transform(*pair) for pair in plan.samples.tolist()], model, rng)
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

        block = _store(data, plan.spans, states[-plan.n_draws :], rng)
        views = _views(block, data.envelope, model)
        longest = int(np.diff(plan.samples).argmax())
        traces = trace(views[longest], states[-plan.n_sweeps :], longest)
        blocks.append(block._replace(trace=traces))
        if is_rotated:
            misfits.append(
                measure_misfit(views, data.spectra, states[-1], plan.spans, model.envelope)
            )
    for block, change in zip(blocks, corrections(misfits, model.envelope), strict=False):
        assert block.envelope is not None
        block.envelope[:] += change[:, None]
    return blocks


def _condition(spectra: list[LocalSpectrum], model: Model, rng: np.random.Generator) -> _BlockData:
    """Draw the spatial basis, and fit the envelope in it."""
    edges, n_screened = model.envelope.edges, len(model.whitening.unmixing)
    basis = draw_basis(spectra, model.whitening, edges[::8], rng)
    if model.whitening.sizes is not None:
        spectra = [each.unmixed(basis.of_segment(index)) for index, each in enumerate(spectra)]
        n_screened = MOST_LEADING
    envelope = fit_envelope(spectra, model.envelope)
    segments = []
    for spectrum, fitted in zip(spectra, envelope.fitted, strict=True):
        by_bin = fitted[np.searchsorted(edges[1:-1], spectrum.freqs)]
        segments.append(pool_bins(spectrum, by_bin, model.axis, model.n_loading_basis, n_screened))
    return _BlockData(basis, spectra, envelope, segments)


def _store(
    data: _BlockData, spans: np.ndarray, states: list[FactorState], rng: np.random.Generator
) -> Block:
    """Give each state a draw of the envelope."""
    curves, slopes = zip(*[data.envelope.draw(rng) for _ in states], strict=True)
    return Block(
        spans,
        mixing=np.linalg.inv(data.basis.unmixing).astype(np.float32),
        refinement=np.linalg.inv(data.basis.refinements).astype(np.float32),
        loadings=np.stack([state.coefficients for state in states], axis=1, dtype=np.float16),
        noise=np.array([state.noise_variance for state in states]),
        envelope=np.stack(curves, axis=1),
        drifting=data.envelope.drifting,
        drift=np.stack(slopes, axis=1)[data.envelope.drifting],
    )


def _views(block: Block, envelope: Envelope, model: Model) -> list[SegmentView]:
    centres = (model.envelope.edges[1:] + model.envelope.edges[:-1]) / 2
    basis = model.axis.loading_basis(centres, model.n_loading_basis).astype(np.float32)
    mixing = model.whitening.mixing.astype(np.float32) @ block.mixing
    return [
        SegmentView(block.refined(mixing, index), fitted, basis)
        for index, fitted in enumerate(envelope.fitted)
    ]
