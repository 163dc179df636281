"""Turn a segment's Fourier coefficients into cells of unit power."""

import numpy as np

from ..gibbs._axis import FrequencyAxis
from ..gibbs._cells import SegmentCells, square_root
from ._local import LocalSpectrum


def pool_bins(
    spectrum: LocalSpectrum,
    envelope: np.ndarray,
    axis: FrequencyAxis,
    n_basis: int,
) -> SegmentCells:
    """Divide by the ``envelope`` (bin, component), and pool bins of nearly equal loadings."""
    _, n_columns, n_components = spectrum.columns.shape
    columns = (spectrum.columns * (envelope**-0.5)[:, None]).reshape(-1, n_components)
    n_cells = 32 if n_basis <= 16 else 64
    cell = np.searchsorted(axis.cell_edges(n_cells)[1:-1], spectrum.freqs)
    cell, first, size = np.unique(cell, return_index=True, return_counts=True)
    parts = np.split(columns, first[1:] * n_columns)
    for index, part in enumerate(parts):
        if len(part) > 1.5 * n_components:
            parts[index] = square_root(part.T @ part.conj()).astype(part.dtype)
    columns, lengths = np.concatenate(parts), np.array([len(part) for part in parts])
    count = size * spectrum.n_trials
    centres = np.add.reduceat(spectrum.freqs, first) / size
    return SegmentCells(columns, lengths, count, axis.loading_basis(centres, n_basis))
