"""The spatial basis: components in which the spectral matrix is nearly diagonal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._jit import kernel
from ._axis import FrequencyAxis
from ._local import LocalSpectrum

_RANK_TOLERANCE = 1e-10  # of the largest variance; a float32 round trip leaves about 1e-14
_N_BANDS = 16
OPT = dict(n_leading=12, ridge=0.02, boot=1.0)


class Whitening(NamedTuple):
    """Channels are ``mixing @ components``; components have unit variance."""

    mixing: np.ndarray  # (channel, component)
    unmixing: np.ndarray  # (component, channel)
    # The components' sizes among standardised channels, or None if they are the channels.
    sizes: np.ndarray | None


def choose_whitening(covariance: np.ndarray, n_samples: float) -> Whitening:
    """Keep the channels if most pairs are uncorrelated, else take principal axes.

    Volume conduction makes scalp channels nearly collinear, which a few factors cannot express.
    Where channels are sparsely coupled, rotating them would destroy that sparsity.
    """
    sizes = np.sqrt(np.maximum(np.diag(covariance), 1e-20 * covariance.max()))
    correlation = covariance / np.outer(sizes, sizes)
    variances, axes = np.linalg.eigh(correlation)
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * variances[-1])[::-1]
    n_channels = len(sizes)
    pairs = np.abs(correlation[np.triu_indices(n_channels, 1)])
    is_sparse = n_channels == 1 or np.quantile(pairs, 0.6) < 0.1 + 1 / np.sqrt(n_samples)
    if is_sparse and variances[0] > 1e-3:
        return Whitening(np.diag(sizes), np.diag(1 / sizes), None)
    axes, roots = axes[:, kept], np.sqrt(variances[kept])
    return Whitening(sizes[:, None] * axes * roots, (axes / roots).T / sizes, roots)


def draw_unmixing(
    spectra: Sequence[LocalSpectrum],
    whitening: Whitening,
    axis: FrequencyAxis,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """Give the components of one block, (component, whitened channel).

    They are the principal axes of a Bayesian bootstrap of the bins (of the bins as they are,
    without ``rng``). The leading ones are then jointly diagonalised over frequency bands: plain
    principal axes spread a rhythm over many components, and smoothing those blurs its topography.
    """
    n_components = len(whitening.unmixing)
    if (sizes := whitening.sizes) is None:
        return np.eye(n_components)
    edges = axis.cell_edges(_N_BANDS)[1:-1]
    sums, counts = np.zeros((_N_BANDS, n_components, n_components)), np.zeros(_N_BANDS)
    rows: list[list[np.ndarray]] = [[] for _ in range(_N_BANDS)]
    for spectrum in spectra:
        columns = _level_and_reweight(spectrum, sizes, rng)
        for band, part in enumerate(np.split(columns, np.searchsorted(spectrum.freqs, edges))):
            rows[band].append(part.reshape(-1, n_components))
            counts[band] += len(part) * spectrum.n_trials
    for band, parts in enumerate(rows):
        values = np.concatenate(parts)
        values = np.concatenate([values.real, values.imag])
        sums[band] = values.T @ values
    mean = sums.sum(axis=0) / counts.sum()
    mean += 1e-6 * np.diag(np.diag(mean))
    variances, axes = np.linalg.eigh(mean * np.outer(sizes, sizes))
    variances = np.maximum(variances[::-1], _RANK_TOLERANCE * 1e-2 * variances[-1])
    unmixing = (axes[:, ::-1] / np.sqrt(variances)).T * sizes

    leading = unmixing[: OPT["n_leading"]]
    overlap = np.exp(-0.5 * (np.subtract.outer(*[np.arange(_N_BANDS)] * 2) / 0.6) ** 2)
    weights = overlap @ counts
    matrices = (
        np.tensordot(overlap, leading @ sums @ leading.T, 1) / weights.clip(1e-9)[:, None, None]
    )
    matrices += OPT["ridge"] * np.eye(len(leading))
    leading[:] = diagonalise_jointly(matrices, weights / weights.sum()) @ leading
    leading /= np.sqrt(np.einsum("ij,jk,ik->i", leading, mean, leading))[:, None]
    return unmixing


def _level_and_reweight(
    spectrum: LocalSpectrum, sizes: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """Divide by the smoothed total power, so that every frequency and time has its say."""
    total = spectrum.power() @ sizes**2
    width = 2 * max(4, len(total) // 100) + 1
    weights = 1 / np.maximum(uniform_filter1d(total, width), 1e-9 * total.mean() + 1e-30)[:, None]
    if rng is not None and OPT["boot"]:
        shape = spectrum.n_trials / spectrum.columns.shape[1] / OPT["boot"]
        weights = weights * rng.standard_gamma(shape, spectrum.columns.shape[:2]) / shape
    return spectrum.columns * np.sqrt(weights * (sizes**2).sum()).astype(np.float32)[..., None]


@kernel
def diagonalise_jointly(matrices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Make ``matrices`` nearly diagonal, in place, by Pham's (2001) pairwise transformations.

    The step is damped for pairs whose spectra are alike, as those are not identified.
    """
    n_matrices, size = matrices.shape[:2]
    transform = np.zeros((size, size))
    for i in range(size):
        transform[i, i] = 1.0
    for _ in range(30):
        largest = 0.0
        for i in range(size):
            for j in range(i):
                slope_i = slope_j = ratio_i = ratio_j = 0.0
                for k in range(n_matrices):
                    own, other = matrices[k, i, i], matrices[k, j, j]
                    slope_i += weights[k] * matrices[k, i, j] / own
                    slope_j += weights[k] * matrices[k, i, j] / other
                    ratio_i += 1.02 * weights[k] * other / own
                    ratio_j += 1.02 * weights[k] * own / other
                determinant = ratio_i * ratio_j - 1
                step_i = (ratio_j * slope_i - slope_j) / determinant
                step_j = (ratio_i * slope_j - slope_i) / determinant
                length = 2 / (1 + np.sqrt(max(1 - 4 * step_i * step_j, 0.25)))
                step_i, step_j = length * step_i, length * step_j
                largest = max(largest, abs(step_i), abs(step_j))
                for k in range(n_matrices):
                    _shear(matrices[k], i, j, step_i, step_j)
                    _shear(matrices[k].T, i, j, step_i, step_j)
                _shear(transform, i, j, step_i, step_j)
        if largest < 1e-3:
            break
    return transform


@kernel
def _shear(matrix: np.ndarray, i: int, j: int, step_i: float, step_j: float) -> None:
    for n in range(matrix.shape[1]):
        first, second = matrix[i, n], matrix[j, n]
        matrix[i, n], matrix[j, n] = first - step_i * second, second - step_j * first
