"""Connectivity measures, as functions of spectral matrices (..., channel, channel)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ._connections import Connections

# Of the largest eigenvalue: above what rounding leaves, below any sensor's noise.
RANK_TOLERANCE = 1e-10
_GROUP_VALUES = 2**19  # in the blocks of groups that are whitened at once: 8 MiB
# 6 degrees apart, so that the ascent starts near the highest maximum.
_ANGLES = np.pi * (np.arange(32) + 0.5) / 32


class Matrices:
    """A batch of spectral matrices, and what several measures of it have in common."""

    def __init__(self, values: np.ndarray, connections: Connections) -> None:
        self.values, self.connections = values, connections

    @cached_property
    def coherency(self) -> np.ndarray:
        """The coherency (..., pair) of single channels."""
        return pair_coherency(self.values, self.connections)

    def over_groups(self, measure: Callable[..., np.ndarray], dtype: type = float) -> np.ndarray:
        """Apply ``measure`` to the whitened cross-spectra (..., seed, target) of the groups."""
        result: np.ndarray = np.empty((*self.values.shape[:-2], len(self.connections)), dtype)
        size = self.values[..., 0, 0].size * self.connections.seeds.shape[1] ** 2
        for rows, seeds, targets in self.connections.by_size(_GROUP_VALUES // size):
            left, right = (_whitener(block(self.values, g, g).real) for g in (seeds, targets))
            cross = left.swapaxes(-1, -2) @ block(self.values, seeds, targets) @ right
            result[..., rows] = measure(cross)
        return result

    @cached_property
    def canonical_coherency(self) -> np.ndarray:
        """The canonical coherency (..., connection)."""
        return self.over_groups(_canonical_coherency, complex)


def block(matrices: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Take a block of each matrix for each row of ``rows`` and ``columns``, in double precision."""
    return matrices[..., rows[..., :, None], columns[..., None, :]].astype(complex, copy=False)


def inverse_amplitude(matrices: np.ndarray) -> np.ndarray:
    """Give one over the root of each channel's power, and zero for a channel without any."""
    power = np.diagonal(matrices, axis1=-2, axis2=-1).real
    return np.divide(1, np.sqrt(np.abs(power)), out=np.zeros_like(power), where=power > 0)


def coherency_matrix(matrices: np.ndarray) -> np.ndarray:
    """Rescale to a unit diagonal."""
    scale = inverse_amplitude(matrices)
    return matrices * scale[..., :, None] * scale[..., None, :]


def pair_coherency(matrices: np.ndarray, pairs: Connections) -> np.ndarray:
    """Give the coherency (..., pair)."""
    seeds, targets = pairs.seeds[:, 0], pairs.targets[:, 0]
    scale = inverse_amplitude(matrices)
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    coherency = np.take(flat, seeds * matrices.shape[-1] + targets, axis=-1)
    coherency *= np.take(scale, seeds, axis=-1)
    coherency *= np.take(scale, targets, axis=-1)
    return coherency


def magnitude(coherency: np.ndarray) -> np.ndarray:
    """Give a magnitude that rounding cannot take above one."""
    values = np.abs(coherency)
    return np.minimum(values, 1, out=values)


def phase_slope(batch: Matrices, bands: list[np.ndarray]) -> np.ndarray:
    """Give the phase slope index (..., band, pair); ``bands`` holds each one's frequencies."""
    parts = (batch.coherency[..., band, :] for band in bands)
    slopes = [(part[..., :-1, :].conj() * part[..., 1:, :]).imag.sum(axis=-2) for part in parts]
    return np.stack(slopes, axis=-2)


def null_space(matrices: np.ndarray) -> np.ndarray:
    """Find orthonormal combinations of channels (channel, n) that have no power in any matrix."""
    matrices = matrices.real.reshape(-1, *matrices.shape[-2:]).astype(float)
    typical = (matrices / np.trace(matrices, axis1=1, axis2=2)[:, None, None]).mean(axis=0)
    values, vectors = np.linalg.eigh(coherency_matrix(typical))
    scale = inverse_amplitude(typical)
    null = np.where(scale > 0, scale, 1)[:, None] * vectors[:, values < RANK_TOLERANCE * values[-1]]
    return np.linalg.qr(null)[0]


def partial_coherence(batch: Matrices, null: np.ndarray) -> np.ndarray:
    """Give the coherence of each pair given all other channels, through the pseudo-inverse.

    The inversion works on coherency, so that channels in different units do not harm it.
    """
    matrices = batch.values.astype(complex, copy=False)
    scale = inverse_amplitude(matrices)
    scale[scale == 0] = 1
    filled = coherency_matrix(matrices) + 1e-13 * np.eye(len(null))
    if null.size:
        basis = np.linalg.qr(null / scale[..., :, None])[0]
        filled += basis @ basis.swapaxes(-1, -2)
    inverse = np.linalg.inv(filled) * scale[..., :, None] * scale[..., None, :]
    if null.size:
        inverse -= null @ (null.T @ inverse)
        inverse -= (inverse @ null) @ null.T
    return magnitude(pair_coherency(inverse, batch.connections))


def global_coherence(batch: Matrices) -> np.ndarray:
    """Give the largest eigenvalue's share of the power of each connection's channels."""
    shares = []
    for members in batch.connections.members():
        values = np.linalg.eigvalsh(block(batch.values, members, members))
        shares.append(np.minimum(values[..., -1] / values.sum(axis=-1), 1))
    return np.stack(shares, axis=-1)


def maximised_imaginary_coherency(batch: Matrices) -> np.ndarray:
    """Give MIC (Ewald et al., 2012), without its arbitrary sign."""
    return batch.over_groups(lambda cross: np.minimum(_largest_singular_value(cross.imag), 1))


def multivariate_interaction(batch: Matrices) -> np.ndarray:
    """Give MIM (Ewald et al., 2012). A group with itself would count each interaction twice."""
    groups = batch.connections
    same = (np.sort(groups.seeds) == np.sort(groups.targets)).all(axis=1)
    return batch.over_groups(lambda cross: (cross.imag**2).sum(axis=(-2, -1))) / (1 + same)


def _whitener(real: np.ndarray) -> np.ndarray:
    """Give W with ``W.T @ real @ W`` the identity, but for zeros where ``real`` has no rank."""
    scale = inverse_amplitude(real)[..., :, None]
    if real.shape[-1] == 1:
        return scale
    values, vectors = np.linalg.eigh(coherency_matrix(real))
    values[values <= RANK_TOLERANCE * values[..., -1:]] = np.inf
    return scale * vectors / np.sqrt(values)[..., None, :]


def _largest_singular_value(real: np.ndarray) -> np.ndarray:
    if 1 in real.shape[-2:]:
        return np.sqrt((real**2).sum(axis=(-2, -1)))
    return np.linalg.svd(real, compute_uv=False)[..., 0]


def _canonical_coherency(cross: np.ndarray) -> np.ndarray:
    """Maximise over the angle (Vidaurre et al., 2019): on a grid, then by alternating ascent."""
    if 1 in cross.shape[-2:]:
        angle = np.angle((cross**2).sum(axis=(-2, -1))) / 2
        best = _largest_singular_value(_rotated(cross, angle))
    else:
        flat = cross.reshape(-1, *cross.shape[-2:])
        on_grid = [_largest_singular_value((flat * np.exp(-1j * turn)).real) for turn in _ANGLES]
        angle, best = _ANGLES[np.argmax(on_grid, axis=0)], np.max(on_grid, axis=0)
        rising = np.arange(len(flat))
        for _ in range(200):
            left, _, right = np.linalg.svd(_rotated(flat[rising], angle[rising]))
            value = np.einsum("ni,nij,nj->n", left[..., 0], flat[rising], right[:, 0])
            gain = np.abs(value) - best[rising]
            angle[rising], best[rising] = np.angle(value), np.abs(value)
            if not (rising := rising[gain > 1e-10]).size:
                break
        angle, best = angle.reshape(cross.shape[:-2]), best.reshape(cross.shape[:-2])
    return np.minimum(best, 1) * np.exp(-1j * (angle % np.pi))


def _rotated(cross: np.ndarray, angle: np.ndarray) -> np.ndarray:
    return (cross * np.exp(-1j * angle)[..., None, None]).real
