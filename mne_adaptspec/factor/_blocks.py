"""Blocks of draws: each takes a partition and a spatial basis, fits the envelope and runs Gibbs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._axis import EnvelopeBasis, FrequencyAxis
from ._cells import SegmentCells, pack_cells, square_root
from ._envelope import fit_envelope
from ._gibbs import FactorState, step
from ._local import LocalSpectrum
from ._spatial import SpatialBasis, Whitening, draw_basis
from ._warmup import carry_over, warm_up

TRACES = ("mean_log_power", "mean_coherence", "noise_variance")
_MOST_TRACED_CHANNELS = 32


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


def run_chain(
    transform: Callable[[int, int], LocalSpectrum],
    plans: Sequence[BlockPlan],
    model: Model,
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    """Sample blocks in turn. Only the first starts cold, and only it adapts the factors."""
    is_rotated = model.whitening.sizes is not None
    blocks: list[dict[str, Any]] = []
    for plan in plans:
        spectra = [transform(start, stop) for start, stop in plan.samples.tolist()]
        basis = draw_basis(spectra, model.whitening, model.envelope.edges[::8], rng)
        if is_rotated:
            spectra = [each.unmixed(basis.of_segment(i)) for i, each in enumerate(spectra)]
        envelope = fit_envelope(spectra, model.envelope)
        segments = [_flatten(*pair, model) for pair in zip(spectra, envelope.fitted, strict=True)]
        cells = pack_cells(segments)
        if blocks:
            nearest = np.searchsorted(blocks[-1]["spans"][:, 0], plan.spans.mean(axis=1)) - 1
            state: FactorState = carry_over(state, basis.unmixing @ blocks[-1]["mixing"], nearest)
        else:
            state = warm_up(segments, cells, model.n_factors, is_rotated, plan.n_burn_in, rng)

        states = []
        for _ in range(plan.n_burn_in + plan.n_sweeps):
            states.append(state := step(state, cells, rng)[0])
        kept = states[-plan.n_draws :]
        curves, slopes = (
            np.stack(each, axis=1) for each in zip(*[envelope.draw(rng) for _ in kept], strict=True)
        )
        blocks.append(
            {
                "spans": plan.spans,
                "mixing": np.linalg.inv(basis.unmixing).astype(np.float32),
                "refinement": np.linalg.inv(basis.refinements).astype(np.float32),
                "loadings": np.stack(
                    [each.coefficients for each in kept], axis=1, dtype=np.float16
                ),
                "noise": np.array([each.noise_variance for each in kept]),
                "envelope": curves,
                "drifting": envelope.drifting,
                "drift": slopes[envelope.drifting],
                "trace": _trace(states[plan.n_burn_in :], basis, envelope.fitted, plan, model),
            }
        )
    return blocks


def _flatten(spectrum: LocalSpectrum, fitted: np.ndarray, model: Model) -> SegmentCells:
    """Divide by the envelope, and pool the bins over which the loadings hardly change."""
    _, n_columns, n_components = spectrum.columns.shape
    fine = np.searchsorted(model.envelope.edges[1:-1], spectrum.freqs)
    columns = (spectrum.columns * (fitted**-0.5)[fine, None]).reshape(-1, n_components)
    n_cells = 32 if model.n_loading_basis <= 16 else 64
    cell = np.searchsorted(model.axis.cell_edges(n_cells)[1:-1], spectrum.freqs)
    _, first, size = np.unique(cell, return_index=True, return_counts=True)
    parts = np.split(columns, first[1:] * n_columns)
    for index, part in enumerate(parts):
        if len(part) > 1.5 * n_components:
            parts[index] = square_root(part.T @ part.conj()).astype(part.dtype)
    centres = np.add.reduceat(spectrum.freqs, first) / size
    return SegmentCells(
        np.concatenate(parts),
        np.array([len(part) for part in parts]),
        size * spectrum.n_trials,
        model.axis.loading_basis(centres, model.n_loading_basis),
    )


def _trace(
    states: list[FactorState],
    spatial: SpatialBasis,
    fitted: np.ndarray,
    plan: BlockPlan,
    model: Model,
) -> np.ndarray:
    """Give the `TRACES` (sweep, quantity) of the longest segment, at four frequencies.

    They are what users read off a fit. The envelope is held at its mode, as its independent noise
    would hide a trend.
    """
    segment = int(np.diff(plan.samples).argmax())
    cells = (np.arange(4) * 2 + 1) * fitted.shape[1] // 8
    basis = model.axis.loading_basis(model.envelope.edges[cells], model.n_loading_basis)
    waves = basis * np.repeat([1, 1j], model.n_loading_basis // 2)
    coefficients = np.array([state.coefficients[segment] for state in states])
    noise = np.array([state.noise_variance for state in states])
    loadings = np.tensordot(waves, coefficients, (1, 1))  # (freq, sweep, factor, component)
    scale = np.sqrt(fitted[segment, cells, None] / ((np.abs(loadings) ** 2).sum(axis=2) + noise))
    rows = model.whitening.mixing[:: -(-len(model.whitening.mixing) // _MOST_TRACED_CHANNELS)]
    rows = (rows @ np.linalg.inv(spatial.of_segment(segment))) * scale[:, :, None]
    mixed = rows @ loadings.swapaxes(2, 3)
    matrices = mixed @ mixed.conj().swapaxes(2, 3) + (rows * noise[:, None]) @ rows.swapaxes(2, 3)
    roots = np.sqrt(np.einsum("...ii->...i", matrices).real + 1e-300)
    coherence = np.abs(matrices) / roots[..., None] / roots[..., None, :]
    values = [
        2 * np.log(roots).mean(axis=(0, 2)),
        coherence.mean(axis=(0, 2, 3)),
        noise.mean(axis=1),
    ]
    return np.column_stack(values).astype(np.float32)
