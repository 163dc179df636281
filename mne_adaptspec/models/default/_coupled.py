"""The errors that coherent components share.

Each envelope is fitted alone, but the periodograms of two components correlate by their squared
coherence. Independent errors would turn a rhythm's pattern at random from draw to draw, and would
cancel in the channels' power.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ._axis import EnvelopeBasis

_FEWEST = 40  # Fourier coefficients behind a squared coherence, whose bias is then negligible


class Coupling(NamedTuple):
    """The cross-spectra of a group of components, pooled over the segments."""

    members: np.ndarray
    edges: np.ndarray  # (cell + 1,) Hz
    sums: np.ndarray  # (cell, member, member)
    count: float  # type: ignore[assignment]  # of Fourier coefficients in all cells

    def roots(self, basis: EnvelopeBasis) -> np.ndarray:
        """Give the square roots of the squared coherence matrices, on the basis's cells."""
        width = _FEWEST * len(self.sums) / self.count / (2 * np.pi**0.5)
        sums = gaussian_filter1d(self.sums, min(width, len(self.sums)), axis=0)
        power = np.einsum("cii->ci", sums).real + 1e-30
        values, vectors = np.linalg.eigh(np.abs(sums) ** 2 / power[:, None] / power[..., None])
        roots = vectors * np.sqrt(values.clip(0))[:, None] @ vectors.swapaxes(1, 2)
        centres = (basis.edges[1:] + basis.edges[:-1]) / 2
        return roots.astype(np.float32)[np.searchsorted(self.edges[1:-1], centres)]


def share_errors(
    draws: np.ndarray,
    mean: np.ndarray,
    members: np.ndarray,
    roots: np.ndarray,
    basis: EnvelopeBasis,
) -> None:
    """Correlate the members' curves (segment, draw, basis, component) about a mean, in place."""
    errors = basis.values @ (draws[..., members] - mean[:, None][..., members])
    by_cell = errors.reshape(-1, *errors.shape[2:]).swapaxes(0, 1)
    mixed = (by_cell @ roots).swapaxes(0, 1).reshape(errors.shape)
    draws[..., members] += basis.projection @ (mixed - errors)
