"""The detail: power, coherence and phase that are local in frequency.

Smooth curves and a few factors cannot hold a line, or a rhythm that travels. So the data of a group
of components are whitened by the smooth model, and what is left gets terms in boxes of every width.
A term that the data leave open is drawn from its prior, which widens the intervals.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel
from ..gibbs._axis import FrequencyAxis
from ..gibbs._stored import Detail
from ._axis import bin_edges, rebin
from ._coupled import Coupling
from ._detail_gibbs import DetailState, Layer, step_detail, step_shared
from ._detail_prior import CONFIDENCE, GROUP_SIZE, coupled_pairs, size_prior, sorted_layer
from ._gibbs import FactorState
from ._local import BIN_EFFICIENCY, LocalSpectrum

_MOST_GROUPS = 4  # of channels that were not rotated, as each costs as much
_N_CELLS = 64  # on the stretched axis: a fraction of a hertz at a peak of EEG
_FEW_MEMBERS = 6  # a group this small affords twice the cells
# Fourier coefficients in a box, at least. Fewer could show nothing but an outlier, and a segment's
# own boxes, which are many, only repeat its share of the shared ones until they are larger.
_FEWEST_SHARED, _FEWEST_OWN = 4, 24
_BURN_IN = 1  # sweeps; each term is drawn exactly given the rest, and few are large
_OWN_PERIOD = 3  # sweeps for each that includes the segments' own terms, which cost most
_FIRST_BURN_IN = 12  # in a chain's first block, where the weights are learned too


class Background(NamedTuple):
    """A block's smooth model, and the data of its components."""

    spectra: Sequence[LocalSpectrum]
    axis: FrequencyAxis
    edges: np.ndarray  # (cell + 1,) of the envelope
    envelope: np.ndarray  # (segment, cell, component) the expected periodogram
    factors: FactorState
    sizes: np.ndarray | None  # (component,) the power that each adds to channels, if rotated
    has_many_segments: bool


def draw_detail(
    background: Background,
    weights: list[np.ndarray],
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[Detail, list[np.ndarray], Coupling]:
    """Draw every group's terms. ``weights`` are the last block's, or empty.

    Also give the new weights, and the coupling of the last group.
    """
    spectra, n_components = background.spectra, background.envelope.shape[2]
    n_cells = _N_CELLS * (2 if n_components <= _FEW_MEMBERS else 1)
    # Each block shifts the cells and the boxes, so that the posterior has no steps.
    edges = _whole_bins(background.axis.cell_edges(n_cells, shift=rng.random() - 0.5), spectra)
    centres, n_cells = (edges[1:] + edges[:-1]) / 2, len(edges) - 1
    count = np.outer([each.n_trials / each.spacing for each in spectra], np.diff(edges))
    count *= BIN_EFFICIENCY
    resolved = 0.7 * spectra[0].n_trials  # most of one bin
    shared = _boxes(count.sum(axis=0, keepdims=True), max(_FEWEST_SHARED, resolved), rng)
    own = _boxes(count, max(_FEWEST_OWN, resolved) if len(spectra) > 1 else np.inf, rng)

    logs = np.log(background.envelope[:, np.searchsorted(background.edges[1:-1], centres)])
    shares = count.sum(axis=1) / count.sum()
    pooled = np.tensordot(shares, logs, 1)
    sizes = np.ones(n_components) if background.sizes is None else background.sizes
    members = _choose_groups(background, np.exp(pooled) * sizes)
    n_channels = n_components if background.sizes is None else None
    concentration = size_prior(n_channels, background.has_many_segments)
    size = members.shape[1]
    terms = np.zeros(
        (len(members), n_draws, shared.shape[1] + own.shape[1], size, size), np.float16
    )
    learned = []
    for index, group in enumerate(members):
        moments = _moments(background, group, edges) * count[..., None, None]
        coupling = Coupling(group, edges, moments.sum(axis=0), count.sum())
        roots = _smooth_roots(background, group, centres)
        _whiten(roots, moments)
        coupled = coupled_pairs(roots, np.diff(edges)) & (background.sizes is None)
        links = np.tensordot(shares, roots, 1) if background.has_many_segments else None
        traits = sizes[group], centres, coupled
        state = DetailState(
            sorted_layer(shared, pooled[None][..., group], *traits, is_own=False, links=links),
            sorted_layer(own, logs[..., group], *traits, is_own=True),
            link=np.zeros(moments.shape, complex),
            precision=np.ones(moments.shape[:3]),
        )
        current = weights[index] if weights else concentration / CONFIDENCE
        for draw in range(-_BURN_IN if weights else -_FIRST_BURN_IN, n_draws):
            if (draw + 1) % _OWN_PERIOD == 0 or not own.size:
                current = step_detail(state, moments, count, current, concentration, rng)
            else:
                step_shared(state, moments, count, current, rng)
            if draw >= 0:
                terms[index, draw] = np.concatenate([_pack(state.shared), _pack(state.own)])
        learned.append(current)

    start, stop, _ = np.hstack([shared, own])
    first = start - start % n_cells
    limits = np.r_[-np.inf, edges[1:-1], np.inf]
    bands = np.column_stack([limits[start - first], limits[stop - first]])
    segments = np.where(np.arange(len(start)) < shared.shape[1], -1, start // n_cells)
    return Detail(members, bands, segments, terms), learned, coupling


def _whole_bins(edges: np.ndarray, spectra: Sequence[LocalSpectrum]) -> np.ndarray:
    """Move the inner edges to those of the finest bins, so that a box can hold a line alone."""
    spacing = min(each.spacing for each in spectra)
    inner = np.unique(np.floor(edges[1:-1] / spacing) + 0.5) * spacing
    clear = (inner > edges[0] + spacing / 4) & (inner < edges[-1] - spacing / 4)
    return np.r_[edges[0], inner[clear], edges[-1]]


def _choose_groups(background: Background, power: np.ndarray) -> np.ndarray:
    """Give (group, member). ``power`` (cell, component) is what each adds to the channels.

    Of rotated components, one group takes those that are strong at any frequency. Channels are
    grouped by the factor on which they load most, and the least coupled are left over.
    """
    if background.sizes is not None:
        share = power / power.sum(axis=1, keepdims=True)
        return np.argsort(-(share**2).mean(axis=0), kind="stable")[None, :GROUP_SIZE]
    squares = (background.factors.coefficients**2).sum(axis=(0, 1))
    n_groups = min(-(-squares.shape[1] // GROUP_SIZE), _MOST_GROUPS)
    size = min(squares.shape[1] // n_groups, GROUP_SIZE)
    kept = np.argsort(-squares.sum(axis=0), kind="stable")[: n_groups * size]
    return kept[np.argsort(squares.argmax(axis=0)[kept], kind="stable")].reshape(n_groups, size)


def _boxes(count: np.ndarray, fewest: float, rng: np.random.Generator) -> np.ndarray:
    """Tile each row of cells at every width; give the starts, the stops and the widths' ranks.

    A box that the band's edge cuts to half or less is left to the next width. Else the slivers of
    all widths would pile up at the edge, each with a wide box's prior, and follow its noise.
    """
    n_rows, n_cells = count.shape
    total, offsets = np.r_[0, np.cumsum(count)], n_cells * np.arange(n_rows)[:, None]
    boxes = []
    for rank in range(n_cells.bit_length()):
        width = n_cells >> rank
        first = np.arange(-rng.integers(width) if rank else 0, n_cells, width)
        start, stop = (
            (offsets + first.clip(0)).ravel(),
            (offsets + (first + width).clip(max=n_cells)).ravel(),
        )
        kept = (total[stop] - total[start] >= fewest) & (2 * (stop - start) > width)
        boxes.append([start[kept], stop[kept], np.full(kept.sum(), rank)])
    return np.hstack(boxes)


def _moments(background: Background, group: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Give mean outer products (segment, cell, member, member), over the envelope."""
    spectra, _, fine_edges, envelope, *_ = background
    means = []
    for spectrum, fitted in zip(spectra, envelope[..., group], strict=True):
        by_bin = fitted[np.searchsorted(fine_edges[1:-1], spectrum.freqs)]
        columns = spectrum.over(by_bin, group)
        products = (columns.swapaxes(1, 2) @ columns.conj()).reshape(len(columns), -1)
        means.append(
            rebin(products.view(np.float32), bin_edges(spectrum), edges) / spectrum.n_trials
        )
    return np.array(means, float).view(complex).reshape(len(means), -1, len(group), len(group))


def _smooth_roots(background: Background, group: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Give the Cholesky factors (segment, freq, member, member) of the smooth coherency."""
    factors = background.factors
    n_segments, n_basis, n_factors, _ = factors.coefficients.shape
    waves = background.axis.loading_basis(freqs, n_basis) * np.repeat([1, 1j], n_basis // 2)
    coefficients = factors.coefficients[..., group].reshape(n_segments, n_basis, -1)
    loadings = waves.astype(np.complex64) @ coefficients
    loadings = loadings.reshape(n_segments, len(freqs), n_factors, len(group))
    matrices = (loadings.swapaxes(2, 3) @ loadings.conj()).astype(complex)
    diagonal = np.einsum("scii->sci", matrices)
    diagonal += factors.noise_variance[group]
    roots = np.linalg.cholesky(matrices)
    parts = roots.view(float)
    parts *= diagonal.real[..., None] ** -0.5
    return roots


@kernel
def _whiten(lower: np.ndarray, moments: np.ndarray) -> None:
    """Multiply by the inverse of ``lower`` on the left and its adjoint on the right, in place."""
    n_segments, n_cells, size, _ = moments.shape
    for s in range(n_segments):
        for c in range(n_cells):
            root, matrix = lower[s, c], moments[s, c]
            for i in range(size):
                for j in range(i):
                    for k in range(size):
                        matrix[i, k] -= root[i, j] * matrix[j, k]
                for k in range(size):
                    matrix[i, k] *= 1 / root[i, i].real
            for i in range(size):
                for j in range(i):
                    for k in range(size):
                        matrix[k, i] -= np.conj(root[i, j]) * matrix[k, j]
                for k in range(size):
                    matrix[k, i] *= 1 / root[i, i].real


def _pack(layer: Layer) -> np.ndarray:
    """Lay out a layer's terms as `Detail` holds them."""
    links = layer.links.swapaxes(0, 1)
    terms = links.real + links.imag.swapaxes(1, 2)
    np.einsum("bii->bi", terms)[:] = -np.log(layer.factors.T)
    return terms
