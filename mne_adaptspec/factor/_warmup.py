"""Where a chain starts, how it chooses the number of factors, and how it moves to a new block."""

from collections.abc import Sequence

import numpy as np

from ._cells import Cells, SegmentCells
from ._gibbs import FactorState

_NEGLIGIBLE_LOADING = 0.1  # root mean square over frequency and time; the data have unit variance


def initial_state(
    segments: Sequence[SegmentCells], n_factors: int | None, most: int
) -> FactorState:
    """Start each factor as a copy of one channel, so that the first sweep regresses on those.

    Unlike principal components, this finds delayed couplings, and starts sparse.
    """
    coupling = _coupling(segments)
    n_channels = len(coupling)
    anchors: list[int] = []
    related = []
    while len(anchors) < (n_factors or most):
        strength = coupling.sum(axis=1)
        strength[anchors] = -1
        anchor = int(strength.argmax())
        if n_factors is None and len(anchors) >= 2 and strength[anchor] <= 0:
            break
        share = coupling[anchor] / np.maximum(coupling.max(axis=1), 1e-12)
        share[anchor] = 1
        related.append(np.maximum(coupling[anchor], 0.003))
        related[-1][anchor] = 0.5
        anchors.append(anchor)
        explained = np.minimum(2 * share, 1)
        coupling = coupling * (1 - np.outer(explained, explained))
    count = len(anchors)
    coefficients = np.zeros(
        (len(segments), segments[0].basis.shape[1], count, n_channels), np.float32
    )
    coefficients[:, 0, np.arange(count), anchors] = 0.8
    noise = np.full(n_channels, 0.8)
    noise[anchors] = 0.3
    return FactorState(
        coefficients, noise, np.array(related), np.full(count, 100.0), np.full((2, count), 0.3)
    )


def _coupling(segments: Sequence[SegmentCells], n_bands: int = 6) -> np.ndarray:
    """Estimate each pair's mean squared coherence; zero where it may be noise."""
    n_channels = segments[0].columns.shape[1]
    total, count, n_terms = np.zeros((n_channels, n_channels)), 0, 0
    for segment in segments:
        starts = np.r_[0, np.cumsum(segment.n_columns)]
        for cells in np.array_split(
            np.arange(len(segment.count)), min(n_bands, len(segment.count))
        ):
            columns = segment.columns[starts[cells[0]] : starts[cells[-1] + 1]]
            gram, size = columns.T @ columns.conj(), segment.count[cells].sum()
            power = np.diag(gram).real + 1e-20
            total += size * np.abs(gram) ** 2 / np.outer(power, power) - 1
            count, n_terms = count + size, n_terms + 1
    np.fill_diagonal(total, 0)
    return total * (total > 3 * np.sqrt(n_terms) + 3) / count


def loading_sizes(coefficients: np.ndarray, cells: Cells) -> np.ndarray:
    """Give the root mean square (factor, channel) of the loadings over time and frequency."""
    share = cells.n_observations / cells.n_observations.sum()
    return np.sqrt(np.einsum("s,smqp->qp", share, coefficients**2))


def adapt_factors(
    state: FactorState, cells: Cells, most: int, rng: np.random.Generator
) -> FactorState:
    """Drop the negligible factors, or add one if there is none (Bhattacharya and Dunson 2011).

    A factor that loads on one channel alone is only more noise, so its second largest loading
    decides. The bar falls as the data grow, since smaller loadings can then be told from zero.
    """
    sizes = np.sort(loading_sizes(state.coefficients, cells), axis=1)[:, -2:]
    bar = min(_NEGLIGIBLE_LOADING**2, 0.5 / np.sqrt(cells.n_observations.sum()))
    needed = sizes.prod(axis=1) > bar
    if needed.all():
        if len(needed) >= most:
            return state
        new = _select(state, np.r_[np.arange(len(needed)), -1])
        new.coefficients[:, :, -1] = 0
        new.coefficients[:, 0, -1] = 0.1 * rng.standard_normal(len(state.noise_variance))
        new.local[-1] = 0.01
        return new
    needed[sizes.prod(axis=1).argmax()] = True
    spare = (loading_sizes(state.coefficients, cells)[~needed] ** 2).sum(axis=0)
    kept = _select(state, np.flatnonzero(needed))
    return kept._replace(noise_variance=state.noise_variance + spare)


def _select(state: FactorState, factors: np.ndarray) -> FactorState:
    return FactorState(
        state.coefficients[:, :, factors],
        state.noise_variance,
        state.local[factors],
        state.factor_precision[factors],
        state.roughness[:, factors],
    )


def carry_over(state: FactorState, rotation: np.ndarray, nearest: np.ndarray) -> FactorState:
    """Express a state in the next block's components and segments.

    ``rotation`` is (new, old) component; ``nearest`` gives each new segment's old one.
    """
    rotation = rotation / np.linalg.norm(rotation, axis=1, keepdims=True)
    shares = rotation.T**2
    return state._replace(
        coefficients=state.coefficients[nearest] @ rotation.T.astype(np.float32),
        noise_variance=state.noise_variance @ shares,
        local=state.local @ shares,
    )
