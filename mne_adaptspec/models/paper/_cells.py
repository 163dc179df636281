"""A segment's Fourier coefficients from 0 to Nyquist, one bin to a cell."""

from dataclasses import fields
from functools import cache, cached_property

import numpy as np
from scipy.fft import rfft

from .._bases import fourier_basis
from ..gibbs._cells import Cells, SegmentCells, pack_cells, square_root


def fourier_cells(data: np.ndarray, n_basis: int) -> SegmentCells:
    """Transform ``data`` (trial, channel, time), with no taper."""
    n_trials, n_channels, n_times = data.shape
    values = rfft(data, norm="ortho").transpose(2, 0, 1)
    bins = np.arange(len(values))
    is_real = 2 * bins % n_times == 0
    n_columns = np.where(is_real, n_trials, min(n_trials, n_channels))
    if n_trials > n_channels:
        inner = values[~is_real]
        roots = square_root(inner.swapaxes(1, 2) @ inner.conj())
        values = np.vstack([values[0], *roots, *values[is_real][1:]])
    return SegmentCells(
        values.reshape(-1, n_channels),
        n_columns,
        np.full(len(bins), n_trials),
        fourier_basis(2 * bins / n_times, n_basis),
        is_real,
    )


def pack(segment: SegmentCells) -> Cells:
    """Pack in double precision, since the moves subtract large likelihoods."""
    plain = pack_cells([segment], np.float64)
    return _FourierCells(**{each.name: getattr(plain, each.name) for each in fields(plain)})


class _FourierCells(Cells):
    """Cells that never form the products of basis functions, which every move of a cut changes."""

    @cached_property
    def basis_products(self) -> tuple["_Product", ...]:  # type: ignore[override]
        """Give each of `Cells.basis_products` as two thin factors."""
        return tuple(map(_Product, _waves(self), _expansion(self.basis.shape[1] // 2)))


class _Product:
    """Stands for ``first @ second`` on the right of ``@``."""

    __array_ufunc__ = None  # makes NumPy defer to __rmatmul__

    def __init__(self, first: np.ndarray, second: np.ndarray) -> None:
        self.first, self.second = first, second

    def __rmatmul__(self, moments: np.ndarray) -> np.ndarray:
        return moments @ self.first @ self.second


def _waves(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Give the weighted cosines and sines, up to twice the basis's order, that span its products.

    Cosines meet the real part of the factors' moments, sines the imaginary.
    """
    basis, weight = cells.basis[0], cells.weight[0, :, None]
    turns = (basis[1] + 1j * basis[len(basis) // 2]) / np.sqrt(2)
    powers = np.vander(turns, len(basis) + 1, increasing=True) * weight
    return powers.real.copy(), powers.imag.copy()


@cache
def _expansion(n_basis: int) -> list[np.ndarray]:
    """Express the products in `_waves`; that is exact, and the same on any grid."""
    # 16 * n_basis bins fill whole tiles, so there is no padding.
    grid = pack_cells([fourier_cells(np.zeros((1, 1, 32 * n_basis - 2)), n_basis)], np.float64)
    parts = zip(_waves(grid), grid.basis_products, strict=True)
    return [np.linalg.lstsq(waves, products[0], rcond=None)[0] for waves, products in parts]
