"""The frequency axis on which the loadings are smooth."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from .._bases import fourier_basis

_POLYNOMIAL_REACH = 0.9  # beyond this, Legendre polynomials swing wildly


class FrequencyAxis(NamedTuple):
    """A map from Hz to the bases' span, [0, 1]."""

    freqs: np.ndarray
    positions: np.ndarray
    polynomial: bool = False  # whether the loadings take Legendre polynomials

    def position(self, freqs: np.ndarray) -> np.ndarray:
        """Place frequencies on the span."""
        return np.interp(freqs, self.freqs, self.positions)

    def cell_edges(self, n_cells: int, shift: float = 0.0) -> np.ndarray:
        """Cut the band into cells of equal width on the span; give their edges in Hz.

        ``shift`` moves the inner edges by that share of a cell.
        """
        positions = np.linspace(self.positions[0], self.positions[-1], n_cells + 1)
        positions[1:-1] += shift * (positions[1] - positions[0])
        return np.interp(positions, self.positions, self.freqs)

    def loading_basis(self, freqs: np.ndarray, n_basis: int) -> np.ndarray:
        """Evaluate ``n_basis / 2`` functions for a real part, then as many for an imaginary part.

        They are even and odd about 0 and Nyquist: cosines and sines, if the band reaches both. At
        any other edge the phase and its slope must be free, as they are with polynomials.
        """
        position, half = self.position(freqs), n_basis // 2
        if not self.polynomial:
            return fourier_basis(position, half)
        low, high = self.positions[[0, -1]]
        position = (position - low) / (high - low)
        if low > 0 and high < 1:
            position, degrees = 2 * position - 1, np.tile(np.arange(half), 2)
        else:
            position, degrees = position - (low > 0), np.r_[0:n_basis:2, 1:n_basis:2]
        return legvander(_POLYNOMIAL_REACH * position, n_basis)[:, degrees] * np.sqrt(
            2 * degrees + 1
        )
