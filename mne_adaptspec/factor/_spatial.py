"""The spatial basis: components in which the spectral matrix is nearly diagonal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ._axis import FrequencyAxis
from ._diagonalise import diagonalise_jointly
from ._local import LocalSpectrum

_RANK_TOLERANCE = 1e-10  # of the largest variance; a float32 round trip leaves about 1e-14
_N_BANDS = 16
_N_LEADING = 20  # components that are jointly diagonalised
_RIDGE = 0.01  # of a component's mean power
_BINS_IN_BAND = 20  # at least, in a band of one segment
_MOST_SEGMENTS = 24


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
    without ``rng``). The leading ones are then jointly diagonalised over bands and segments: plain
    principal axes spread a source over many components, and smoothing those blurs its topography.
    """
    if (sizes := whitening.sizes) is None:
        return np.eye(len(whitening.unmixing))
    # Real and imaginary parts are replicates of a real covariance.
    parts = [_level_and_reweight(spectrum, sizes, rng) for spectrum in spectra]
    parts = [np.concatenate([part.real, part.imag], axis=1) for part in parts]
    rows = np.concatenate([part.reshape(-1, len(sizes)) for part in parts])
    mean = (rows.T @ rows).astype(float) / sum(spectrum.n_observations for spectrum in spectra)
    mean += 1e-6 * np.diag(np.diag(mean))
    variances, axes = np.linalg.eigh(mean * np.outer(sizes, sizes))
    variances = np.maximum(variances[::-1], _RANK_TOLERANCE * 1e-2 * variances[-1])
    unmixing = (axes[:, ::-1] / np.sqrt(variances)).T * sizes

    leading = unmixing[:_N_LEADING]
    projector = leading.T.astype(np.float32)
    parts = [
        (part.reshape(-1, len(sizes)) @ projector).reshape(*part.shape[:2], -1) for part in parts
    ]
    leading[:] = diagonalise_jointly(*_band_covariances(spectra, parts, axis)) @ leading
    leading /= np.sqrt(((leading @ mean) * leading).sum(axis=1))[:, None]
    return unmixing


def _band_covariances(
    spectra: Sequence[LocalSpectrum], parts: list[np.ndarray], axis: FrequencyAxis
) -> tuple[np.ndarray, np.ndarray]:
    """Give the matrices to be diagonalised, and their weights.

    Bands are equally wide on the stretched axis and count alike, so a peak gets its due. All
    segments together give narrow bands, and each alone gives bands as narrow as its data allow.
    """
    size = parts[0].shape[2]
    edges = axis.cell_edges(_N_BANDS)[1:-1]
    sums, counts = np.zeros((len(parts), _N_BANDS, size, size)), np.zeros((len(parts), _N_BANDS))
    for index, (spectrum, part) in enumerate(zip(spectra, parts, strict=True)):
        for band, values in enumerate(np.split(part, np.searchsorted(spectrum.freqs, edges))):
            counts[index, band] = len(values) * spectrum.n_trials
            values = values.reshape(-1, size)
            sums[index, band] = values.T @ values

    def smoothed(sums: np.ndarray, counts: np.ndarray, n_bands: int) -> np.ndarray:
        distance = np.subtract.outer(
            np.arange(n_bands) + 0.5, (np.arange(_N_BANDS) + 0.5) * n_bands / _N_BANDS
        )
        overlap = np.exp(-0.5 * (distance / 0.6) ** 2)
        return np.tensordot(overlap, sums, 1) / (overlap @ counts + 1e-300)[:, None, None]

    matrices = [smoothed(sums.sum(axis=0), counts.sum(axis=0), _N_BANDS)]
    weights = [np.full(_N_BANDS, 1 / _N_BANDS)]
    shares = np.sqrt(counts.sum(axis=1))
    for index in np.argsort(-shares)[: _MOST_SEGMENTS if len(parts) > 1 else 0]:
        total = counts[index].sum()
        n_bands = int(np.clip(total / _BINS_IN_BAND, 1, _N_BANDS // 2))
        own = smoothed(sums[index], counts[index], n_bands)
        level = np.einsum("bii->b", own)[:, None, None] / size
        matrices.append(own + 2 * n_bands / total * level * np.eye(size))
        weights.append(np.full(n_bands, shares[index] / shares.sum() / n_bands))
    return np.concatenate(matrices) + _RIDGE * np.eye(size), np.concatenate(weights)


def _level_and_reweight(
    spectrum: LocalSpectrum, sizes: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """Divide by the smoothed total power, so that every frequency and time has its say."""
    total = spectrum.power() @ sizes**2
    width = 2 * max(4, len(total) // 100) + 1
    weights = 1 / np.maximum(uniform_filter1d(total, width), 1e-9 * total.mean() + 1e-30)[:, None]
    if rng is not None:
        shape = spectrum.n_trials / spectrum.columns.shape[1]
        weights = weights * rng.standard_gamma(shape, spectrum.columns.shape[:2]) / shape
    return spectrum.columns * np.sqrt(weights * (sizes**2).sum()).astype(np.float32)[..., None]
