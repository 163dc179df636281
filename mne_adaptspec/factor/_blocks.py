"""Blocks of draws: each takes a partition and a spatial basis, fits the envelope and runs Gibbs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._axis import EnvelopeBasis, FrequencyAxis
from ._cells import SegmentCells, pack_cells, square_root
from ._envelope import fit_envelope
from ._gibbs import step
from ._local import LocalSpectrum
from ._spatial import Whitening, draw_unmixing
from ._warmup import adapt_factors, carry_over, initial_state

OPT = dict(warm=48, burn=6, kept=8, most=24, cells=32)


class Model(NamedTuple):
    """What all blocks of a chunk share."""

    whitening: Whitening
    axis: FrequencyAxis
    envelope: EnvelopeBasis
    n_loading_basis: int
    n_factors: int | None  # None adapts it


class BlockPlan(NamedTuple):
    """One block's partition and its number of draws."""

    samples: np.ndarray  # (segment, 2) first and past-the-last sample
    spans: np.ndarray  # the same in seconds
    n_draws: int


def run_chain(
    transform: Callable[[int, int], LocalSpectrum],
    plans: Sequence[BlockPlan],
    model: Model,
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    """Sample blocks in turn. Only the first starts cold, and only it adapts the factors."""
    n_components = len(model.whitening.unmixing)
    most = min(OPT["most"], max(1, n_components - 1))
    blocks: list[dict[str, Any]] = []
    for plan in plans:
        spectra = [transform(start, stop) for start, stop in plan.samples.tolist()]
        unmixing = draw_unmixing(spectra, model.whitening, model.axis, rng)
        if model.whitening.sizes is not None:
            spectra = [spectrum.unmixed(unmixing) for spectrum in spectra]
        envelope = fit_envelope(spectra, model.envelope)
        segments = [_flatten(*pair, model) for pair in zip(spectra, envelope.fitted, strict=True)]
        cells = pack_cells(segments)
        if not blocks:
            fixed = model.n_factors and min(model.n_factors, n_components)
            state = initial_state(segments, fixed, most)
            for sweep in range(1, OPT["warm"] + 1):
                state, _ = step(state, cells, rng)
                if model.n_factors is None and sweep >= 12 and sweep % 4 == 0:
                    state = adapt_factors(state, cells, most * (sweep <= OPT["warm"] - 12), rng)
        else:
            nearest = np.searchsorted(last_starts, plan.samples.mean(axis=1), side="right") - 1
            state = carry_over(state, unmixing @ mixing, nearest)
        mixing, last_starts = np.linalg.inv(unmixing), plan.samples[:, 0]

        draws, trace = [], []
        kept = np.linspace(0, OPT["kept"], plan.n_draws + 1)[1:].round() - 1
        for sweep in range(-OPT["burn"], OPT["kept"]):
            state, log_likelihood = step(state, cells, rng)
            if sweep >= 0:
                trace.append((log_likelihood, state.noise_variance.mean()))
                if sweep in kept:
                    draws.append((state.coefficients, state.noise_variance, *envelope.draw(rng)))
        loadings, noise, curves, slopes = map(np.array, zip(*draws, strict=True))
        blocks.append(
            {
                "spans": plan.spans,
                "mixing": mixing.astype(np.float32),
                "loadings": loadings.swapaxes(0, 1).astype(np.float16),
                "noise": noise,
                "envelope": curves.swapaxes(0, 1),
                "drifting": envelope.drifting,
                "drift": slopes.swapaxes(0, 1)[envelope.drifting],
                "trace": np.array(trace),
            }
        )
    return blocks


def _flatten(spectrum: LocalSpectrum, fitted: np.ndarray, model: Model) -> SegmentCells:
    """Divide by the envelope, and pool the bins over which the loadings hardly change."""
    n_bins, n_columns, n_components = spectrum.columns.shape
    fine = np.searchsorted(model.envelope.edges[1:-1], spectrum.freqs)
    columns = (spectrum.columns * (fitted**-0.5)[fine, None]).reshape(-1, n_components)
    n_cells = OPT["cells"] * (1 if model.n_loading_basis <= 16 else 2)
    cell = np.searchsorted(model.axis.cell_edges(n_cells)[1:-1], spectrum.freqs)
    _, first, size = np.unique(cell, return_index=True, return_counts=True)
    parts = np.split(columns, first[1:] * n_columns)
    parts = [
        square_root(part.T @ part.conj()).astype(part.dtype)
        if len(part) > 1.5 * n_components
        else part
        for part in parts
    ]
    centres = np.add.reduceat(spectrum.freqs, first) / size
    return SegmentCells(
        np.concatenate(parts),
        np.array([len(part) for part in parts]),
        size * spectrum.n_trials,
        model.axis.loading_basis(centres, model.n_loading_basis),
    )
