"""The spatial basis: components in which the spectral matrix is nearly diagonal."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ._diagonalise import diagonalise_jointly
from ._local import LocalSpectrum

_RANK_TOLERANCE = 1e-10  # of the largest variance; a float32 round trip leaves about 1e-14
# Most pairs of sparsely coupled channels correlate by less than this. Beyond so many channels the
# bound falls, as their weak correlations add up: an average reference leaves most of them weak.
_SPARSE_CORRELATION, _FEW_CHANNELS = 0.25, 12
_N_HALF_BANDS = 16  # two of which hold a rhythm: about 5 Hz for EEG
_BEYOND_NOISE = 1.2  # times the edge of noise's eigenvalues, about which the largest scatters
# An axis that is not so far above the next may be a chance mixture of separate groups of channels.
# One that is counts for more.
_LONE, _LONE_WEIGHT = 1.4, 2.5
MOST_LEADING = 20  # components that are jointly diagonalised, at a cost of their cube
_BINS_FOR_LEADING = 8  # for each of them; with fewer, the bands' covariances are mostly noise
_BINS_IN_BAND = 20  # at least, in a band of one segment: as many as there are leading components
# Of a component's mean power, so that a band in which it is absent cannot steer the basis.
_RIDGE = 0.01
_STOP_BAND = 1e-4  # of the pass band's power: 40 dB down, which only a filter brings about


class Whitening(NamedTuple):
    """Channels are ``mixing @ components``; components have unit variance."""

    mixing: np.ndarray  # (channel, component)
    unmixing: np.ndarray  # (component, channel)
    # The components' sizes among standardised channels, or None if they are the channels.
    sizes: np.ndarray | None


class SpatialBasis(NamedTuple):
    """The components of one block."""

    unmixing: np.ndarray  # (component, whitened channel)
    refinements: np.ndarray  # (segment, leading, leading) applied after it

    def of_segment(self, segment: int) -> np.ndarray:
        """Give a segment's whole unmixing matrix."""
        n_leading = self.refinements.shape[1]
        leading = self.refinements[segment] @ self.unmixing[:n_leading]
        return np.vstack([leading, self.unmixing[n_leading:]])


def choose_whitening(covariance: np.ndarray, *, may_keep: bool = True) -> Whitening:
    """Keep the channels if most pairs are weakly correlated, else take principal axes.

    Volume conduction makes scalp channels nearly collinear, which a few factors cannot express.
    Where channels are sparsely coupled, rotating them would destroy that sparsity. Either way the
    mixing spans only the data's own subspace.
    """
    sizes = np.sqrt(np.maximum(np.diag(covariance), 1e-20 * covariance.max() + 1e-300))
    correlation = covariance / np.outer(sizes, sizes)
    variances, axes = np.linalg.eigh(correlation)
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * variances[-1])[::-1]
    axes, roots = axes[:, kept], np.sqrt(variances[kept])
    if may_keep and _is_sparse(correlation) and len(kept) >= 0.95 * len(sizes):
        return Whitening(sizes[:, None] * axes @ axes.T, np.diag(1 / sizes), None)
    return Whitening(sizes[:, None] * axes * roots, (axes / roots).T / sizes, roots)


def _is_sparse(correlation: np.ndarray) -> bool:
    pairs = np.abs(correlation[np.triu_indices(len(correlation), 1)])
    bound = _SPARSE_CORRELATION * min(1, _FEW_CHANNELS / len(correlation)) ** 0.5
    return bool(pairs.size == 0 or np.quantile(pairs, 0.6) < bound)


def has_shared_rhythm(spectrum: LocalSpectrum, worth: float) -> bool:
    """Tell whether one source couples most channels in some band, if not over the whole range.

    A coefficient is ``worth`` less than one where a few loud times outweigh the rest.
    """
    parts = np.array_split(spectrum.columns, min(_N_HALF_BANDS, len(spectrum.freqs)))
    for columns in map(np.concatenate, pairwise(parts)):
        rows = columns.reshape(-1, columns.shape[2])
        rows = rows / (np.linalg.norm(rows, axis=0) + 1e-30)
        values, axes = np.linalg.eigh(rows.T @ rows.conj())
        ratio = rows.shape[1] / (len(columns) * spectrum.n_trials * worth)
        if values[-1] < _BEYOND_NOISE * (1 + ratio**0.5) ** 2:  # of Marchenko and Pastur
            continue
        size = (values[-1] - 1 - ratio) * (_LONE_WEIGHT if values[-1] > _LONE * values[-2] else 1)
        if not _is_sparse(size * np.outer(axes[:, -1], axes[:, -1])):
            return True
    return False


def draw_basis(
    spectra: Sequence[LocalSpectrum],
    whitening: Whitening,
    edges: np.ndarray,
    rng: np.random.Generator | None,
) -> SpatialBasis:
    """Give the principal axes of a Bayesian bootstrap of the bins, or of the bins without ``rng``.

    The leading ones are jointly diagonalised over the bands between ``edges``: plain principal axes
    spread a source over many components, and smoothing those blurs its topography. A segment whose
    sources clearly differ from the others' then refines them.
    """
    if (sizes := whitening.sizes) is None:
        return SpatialBasis(np.eye(len(whitening.unmixing)), np.empty((len(spectra), 0, 0)))
    # Real and imaginary parts are replicates of a real covariance.
    parts = [_level_and_reweight(spectrum, sizes, rng) for spectrum in spectra]
    parts = [np.concatenate([part.real, part.imag], axis=1) for part in parts]
    rows = np.concatenate([part.reshape(-1, len(sizes)) for part in parts])
    n_observations = sum(spectrum.n_observations for spectrum in spectra)
    mean = (rows.T @ rows).astype(float) / n_observations
    mean += 1e-6 * np.diag(np.diag(mean))
    variances, axes = np.linalg.eigh(mean * np.outer(sizes, sizes))
    variances = np.maximum(variances[::-1], _RANK_TOLERANCE * 1e-2 * variances[-1])
    unmixing = (axes[:, ::-1] / np.sqrt(variances)).T * sizes

    leading = unmixing[: np.clip(n_observations // _BINS_FOR_LEADING, 1, MOST_LEADING)]
    by_band = [_band_sums(*pair, leading, edges) for pair in zip(spectra, parts, strict=True)]
    sums, counts = map(np.array, zip(*by_band, strict=True))
    # Bands are equally wide on the stretched axis and count alike, so a peak gets its due.
    matrices = _smooth_bands(sums.sum(axis=0), counts.sum(axis=0), len(edges) - 1)[0]
    transform = diagonalise_jointly(matrices + _RIDGE * np.eye(len(leading)))
    transform /= np.linalg.norm(transform, axis=1, keepdims=True)
    leading[:] = transform @ leading
    if len(spectra) == 1:
        return SpatialBasis(unmixing, np.empty((1, 0, 0)))
    refinements = map(_refine, transform @ sums @ transform.T, counts)
    return SpatialBasis(unmixing, np.array(list(refinements)))


def _level_and_reweight(
    spectrum: LocalSpectrum, sizes: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """Divide by the smoothed total power, so that every time and frequency has its say.

    A filter's stop band has none, as it holds only leakage.
    """
    total = spectrum.power() @ sizes**2
    total = uniform_filter1d(total, 2 * max(4, len(total) // 100) + 1)
    weights = 1 / np.maximum(total, _STOP_BAND * np.quantile(total, 0.9) + 1e-30)[:, None]
    if rng is not None:
        shape = spectrum.n_trials / spectrum.columns.shape[1]
        weights = weights * rng.standard_gamma(shape, spectrum.columns.shape[:2]) / shape
    return spectrum.columns * np.sqrt(weights * (sizes**2).sum()).astype(np.float32)[..., None]


def _band_sums(
    spectrum: LocalSpectrum, values: np.ndarray, leading: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the leading components' sums of products in each band, and the bands' counts."""
    rows = values.reshape(-1, values.shape[2]) @ leading.T.astype(np.float32)
    splits = np.searchsorted(spectrum.freqs, edges[1:-1])
    sums = [part.T @ part for part in np.split(rows, splits * values.shape[1])]
    return np.array(sums, float), np.diff([0, *splits, len(values)]) * spectrum.n_trials


def _smooth_bands(
    sums: np.ndarray, counts: np.ndarray, n_bands: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the covariances of ``n_bands`` overlapping bands, and their effective counts."""
    centres = (np.arange(len(counts)) + 0.5) * n_bands / len(counts)
    overlap = np.exp(-0.5 * (np.subtract.outer(np.arange(n_bands) + 0.5, centres) / 0.6) ** 2)
    overlap = overlap * (counts > 0) + 1e-100
    overlap /= (overlap @ counts)[:, None]
    return np.tensordot(overlap, sums, 1), 1 / (overlap**2 @ counts)


def _refine(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Diagonalise those of a segment's correlations that stand out from the noise.

    The eigenvalues of a correlation matrix that is only noise lie within the bounds of Marchenko
    and Pastur, and those are set to one. A bootstrapped complex bin is worth one real sample.
    """
    identity = np.eye(sums.shape[1])
    n_bands = np.clip(counts.sum() // _BINS_IN_BAND, 1, len(counts))
    matrices, sizes = _smooth_bands(sums, counts, n_bands)
    matrices += (
        _RIDGE / 10 * np.einsum("bii->b", matrices).mean() / len(identity) * identity
        + 1e-30 * identity
    )
    roots = np.sqrt(np.einsum("bii->bi", matrices))
    scales = roots[:, :, None] * roots[:, None]
    values, vectors = np.linalg.eigh(matrices / scales)
    spread = np.sqrt(len(identity) / sizes)[:, None]
    excess = np.abs(np.sqrt(values.clip(0)) - 1) / spread
    kept = np.clip((excess - 0.9) / 0.4, 0, 1)
    if not kept.any():
        return identity
    cleaned = (vectors * (1 + kept * (values - 1))[:, None]) @ vectors.swapaxes(1, 2)
    return diagonalise_jointly(cleaned * scales)
