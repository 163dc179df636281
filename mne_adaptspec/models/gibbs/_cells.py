"""Fourier coefficients laid out for the Gibbs kernels.

A *cell* is a set of Fourier coefficients that share one spectral matrix: the trials at one bin, or
a few neighbouring bins. The sweep depends on them only through their count and their sum of outer
products, so any ``columns`` with that sum will do.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._lanes import WIDTH
from ._tables import standard_normal


class SegmentCells(NamedTuple):
    """One segment's cells."""

    columns: np.ndarray  # complex (column, channel), a cell's columns next to each other
    n_columns: np.ndarray  # (cell,)
    count: np.ndarray  # type: ignore[assignment]  # (cell,) coefficients that they stand for
    basis: np.ndarray  # (cell, basis): cosines, then as many sines; a multiple of 4 in all
    is_real: np.ndarray | None = None  # (cell,) bins at 0 and Nyquist, which count half


class _NoisePlan(NamedTuple):
    start: np.ndarray
    scale: np.ndarray
    diagonal: tuple[np.ndarray, ...]
    degrees: np.ndarray


@dataclass(frozen=True)
class Cells:
    """The cells of several segments, in tiles of ``WIDTH``; padding has a count of zero."""

    data: np.ndarray  # (layer, channel, part, lane): the n-th column of each cell of a tile
    data_start: np.ndarray  # (tile + 1,)
    n_columns: np.ndarray  # (segment, cell)
    count: np.ndarray  # (segment, cell)
    weight: np.ndarray  # (segment, cell): 1, or 1/2 for real bins
    basis: np.ndarray  # (segment, basis, cell)
    squares: np.ndarray  # (segment, channel): weighted sum of squared moduli

    @cached_property
    def n_observations(self) -> np.ndarray:
        """Give each segment's number of complex Fourier coefficients."""
        return (self.count * self.weight).sum(axis=1, dtype=float)

    @cached_property
    def weighted_basis(self) -> np.ndarray:
        """Give the basis times the cells' weights."""
        return self.basis * self.weight[:, None]

    @cached_property
    def basis_products(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the products (segment, cell, pair) that meet a moment's real and imaginary parts."""
        rows, weighted = self.basis.swapaxes(1, 2), self.weighted_basis.swapaxes(1, 2)
        real, imag = (rows[..., m] * weighted[..., n] for m, n in basis_pairs(rows.shape[2]))
        return np.ascontiguousarray(real), np.ascontiguousarray(imag)

    @cached_property
    def _noise_plans(self) -> dict[int, _NoisePlan]:
        return {}

    def draw_noise(self, n_factors: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the factors' standard noise, and give the first layer of each tile.

        Coefficients beyond a cell's columns add a Wishart matrix to the factors' moments. Its
        Bartlett factor takes the layers after those of the data.
        """
        if n_factors not in self._noise_plans:
            self._noise_plans[n_factors] = self._plan_noise(n_factors)
        plan = self._noise_plans[n_factors]
        noise = standard_normal(rng, plan.scale.shape, self.data.dtype)
        noise *= plan.scale
        if plan.degrees.size:
            noise[plan.diagonal] = np.sqrt(rng.standard_gamma(plan.degrees))
        return noise, plan.start

    def _plan_noise(self, n_factors: int) -> _NoisePlan:
        n_columns = self.n_columns.reshape(-1, WIDTH)
        spare = self.count.reshape(-1, WIDTH) - n_columns
        depth = n_columns.max(axis=1)
        n_layers = depth + np.minimum(spare.max(axis=1), n_factors)
        start = np.r_[0, np.cumsum(n_layers)]
        tile = np.repeat(np.arange(len(depth)), n_layers)
        column = (np.arange(start[-1]) - start[tile])[:, None, None]
        extra = column - depth[tile, None, None]
        factor = np.arange(n_factors)[:, None]
        in_wishart = (extra >= 0) & (extra < spare[tile, None])
        is_normal = (column < n_columns[tile, None]) | (in_wishart & (factor > extra))
        is_real = (self.weight < 1).reshape(-1, WIDTH)[tile, None]
        parts = np.stack([np.where(is_real, 1, 0.5**0.5), np.where(is_real, 0, 0.5**0.5)], axis=1)
        scale = is_normal[:, None] * parts.astype(self.data.dtype)
        layer, row, lane = np.nonzero(in_wishart & (factor == extra))
        degrees = spare[tile[layer], lane] - row
        return _NoisePlan(start, scale, (layer, np.zeros_like(row), row, lane), degrees)


def pack_cells(segments: Sequence[SegmentCells], dtype: type = np.float32) -> Cells:
    """Lay out the segments' cells, the fullest first so that a tile wastes few lanes."""
    n_channels, n_basis = segments[0].columns.shape[1], segments[0].basis.shape[1]
    shape = (len(segments), padded(max(len(segment.count) for segment in segments)))
    n_columns, count = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    weight: np.ndarray = np.ones(shape, dtype)
    basis: np.ndarray = np.zeros((shape[0], n_basis, shape[1]), dtype)
    squares = np.empty((shape[0], n_channels))
    slots = []
    for index, segment in enumerate(segments):
        slot = np.argsort(np.argsort(-segment.n_columns, kind="stable"))
        n_columns[index, slot], count[index, slot] = segment.n_columns, segment.count
        basis[index][:, slot] = segment.basis.T
        if segment.is_real is not None:
            if np.any((segment.count > segment.n_columns) & segment.is_real):
                raise ValueError("Real bins must keep all their columns.")
            weight[index, slot] = np.where(segment.is_real, 0.5, 1)
        slots.append(np.repeat(slot, segment.n_columns))
        squares[index] = weight[index, slots[-1]] @ np.abs(segment.columns) ** 2
    start = np.r_[0, np.cumsum(n_columns.reshape(-1, WIDTH).max(axis=1))]
    data = _aligned_zeros((start[-1], n_channels, 2, WIDTH), dtype)
    for index, (segment, slot) in enumerate(zip(segments, slots, strict=True)):
        first = np.repeat(np.cumsum(segment.n_columns) - segment.n_columns, segment.n_columns)
        tile, lane = np.divmod(index * shape[1] + slot, WIDTH)
        layer = start[tile] + np.arange(len(slot)) - first
        data[layer, :, 0, lane] = segment.columns.real
        data[layer, :, 1, lane] = segment.columns.imag
    return Cells(data, start, n_columns, count, weight, basis, squares)


def _aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Allocate so that no vector of the kernels straddles two cache lines."""
    room: np.ndarray = np.zeros(math.prod(shape) + WIDTH, dtype)
    start = -room.ctypes.data // room.itemsize % WIDTH
    return room[start : start + math.prod(shape)].reshape(shape)


def basis_pairs(n_basis: int) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """Give the distinct pairs of basis functions of one kind, and those of a sine and a cosine."""
    is_sine = np.arange(n_basis) >= n_basis // 2
    return np.nonzero(np.tril(is_sine[:, None] == is_sine)), np.nonzero(is_sine[:, None] > is_sine)


def padded(size: int) -> int:
    """Round up to a whole number of tiles."""
    return -(-size // WIDTH) * WIDTH


def square_root(gram: np.ndarray) -> np.ndarray:
    """Give square ``columns`` whose ``columns.T @ columns.conj()`` is ``gram``."""
    ridge = 8 * np.finfo(gram.dtype).eps * np.einsum("...ii->...", gram).real + 1e-30
    lifted = gram.astype(complex) + ridge[..., None, None] * np.eye(gram.shape[-1])
    return np.linalg.cholesky(lifted).swapaxes(-1, -2)
