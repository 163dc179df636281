"""Turn a segment's Fourier coefficients into cells with white idiosyncratic noise."""

import numpy as np

from ..gibbs._axis import FrequencyAxis
from ..gibbs._cells import SegmentCells, square_root
from ._local import LocalSpectrum

_WIDTHS = (1.2, 3.0)  # of the bands, in 32nds of the axis: a narrow rhythm, and a broad one
# Bins times squared coherence. In a narrow band, noise exceeds it once in 8000. In a broad one it
# is this far over the log of the partners' number, which is low enough for a segment of a second.
_SIGNIFICANCE, _BROAD_SIGNIFICANCE = 9.0, 2.0
_LEAST_SHARE = 0.05  # so that one noisy estimate rescales a cell's power by at most 20


def pool_bins(
    spectrum: LocalSpectrum,
    envelope: np.ndarray,
    axis: FrequencyAxis,
    n_basis: int,
    n_screened: int,
) -> SegmentCells:
    """Divide by the ``envelope`` (bin, component), and pool bins of nearly equal loadings.

    Bands of strong coupling are looked for among the first ``n_screened`` components.
    """
    _, n_columns, n_components = spectrum.columns.shape
    columns = spectrum.over(envelope).reshape(-1, n_components)
    n_cells = 32 if n_basis <= 16 else 64
    cell = np.searchsorted(axis.cell_edges(n_cells)[1:-1], spectrum.freqs)
    cell, first, size = np.unique(cell, return_index=True, return_counts=True)
    parts = np.split(columns, first[1:] * n_columns)
    for index, part in enumerate(parts):
        if len(part) > 1.5 * n_components:
            parts[index] = square_root(part.T @ part.conj()).astype(part.dtype)
    columns, lengths = np.concatenate(parts), np.array([len(part) for part in parts])
    count = size * spectrum.n_trials
    share = _own_share([part[:, :n_screened] for part in parts], count, cell * 32 / n_cells)
    columns[:, :n_screened] /= np.repeat(np.sqrt(share), lengths, axis=0)
    centres = np.add.reduceat(spectrum.freqs, first) / size
    return SegmentCells(columns, lengths, count, axis.loading_basis(centres, n_basis))


def _own_share(parts: list[np.ndarray], count: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Estimate the share (cell, component) of the power that no other component explains.

    The model's noise is white. In data of unit power it could not fall within a rhythm, which would
    cap the coherence there. Dividing by this share makes it white; as the draws are rescaled to a
    unit diagonal, nothing needs undoing.
    """
    grams = np.array([part.T @ part.conj() for part in parts])
    coupling = np.zeros(grams.shape[:2], np.float32)
    bars = _SIGNIFICANCE, _BROAD_SIGNIFICANCE + np.log(grams.shape[1])
    for width, bar in zip(_WIDTHS, bars, strict=True):
        window = np.exp(-0.5 * (np.subtract.outer(position, position) / width) ** 2).astype(
            np.float32
        )
        smooth = np.tensordot(window, grams.view(np.float32), 1).view(np.complex64)
        power = np.einsum("cii->ci", smooth).real + np.float32(1e-15)
        squared = (smooth.real**2 + smooth.imag**2) / (power[:, :, None] * power[:, None])
        np.einsum("cii->ci", squared)[:] = 0
        noise = (bar * (window**2 @ count) / (window @ count) ** 2)[:, None]
        excess = (squared.max(axis=2) - noise).clip(0) / (1 - noise).clip(1e-3)
        coupling = np.maximum(coupling, np.sqrt(excess))
    window = np.exp(-0.5 * np.subtract.outer(position, position) ** 2)
    return np.exp(window @ np.log((1 - coupling).clip(_LEAST_SHARE)) / window.sum(axis=1)[:, None])
