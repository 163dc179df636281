"""Plain NumPy twins of the factor model's kernels, with the same arguments."""

import numpy as np

from mne_adaptspec.models.default import _diagonalise
from mne_adaptspec.models.gibbs._lanes import WIDTH


def adjoint(matrix):
    return matrix.conj().swapaxes(-1, -2)


def unpack(layers, start):
    """Turn (layer, row, lane) into (cell, row, column), padded with zeros."""
    out = np.zeros((len(start) - 1, WIDTH, layers.shape[1], np.diff(start).max()), complex)
    for tile, (first, last) in enumerate(zip(start, start[1:], strict=False)):
        out[tile, :, :, : last - first] = layers[first:last].T
    return out.reshape(-1, *out.shape[2:])


def draw_factor_moments(
    coefficients,
    basis,
    weighted_basis,
    noise_precision,
    data,
    data_start,
    factors,
    factor_start,
    linear,
    moments,
    pivots,
    explained,
):
    n_segments, _, n_factors, n_channels = coefficients.shape
    n_cells = basis.shape[2]
    waves = basis * np.repeat([1, 1j], basis.shape[1] // 2)[:, None]
    loadings = waves.swapaxes(1, 2) @ coefficients.reshape(n_segments, basis.shape[1], -1)
    loadings = loadings.reshape(-1, n_factors, n_channels).swapaxes(1, 2)
    observed = unpack(data[:, :, 0] + 1j * data[:, :, 1], data_start)
    noise = unpack(factors[:, 0] + 1j * factors[:, 1], factor_start)
    weighted = adjoint(loadings) * noise_precision
    lower = np.linalg.cholesky(np.eye(n_factors) + weighted @ loadings)
    half_solved = np.linalg.solve(lower, weighted @ observed)
    noise[..., : observed.shape[2]] += half_solved
    drawn = np.linalg.solve(adjoint(lower), noise)

    def by_segment(values):
        return np.moveaxis(values.reshape(n_segments, n_cells, *values.shape[1:]), 1, -1)

    products = by_segment(drawn[..., : observed.shape[2]].conj() @ observed.swapaxes(1, 2))
    parts = np.stack([products.real, products.imag], axis=1).reshape(n_segments, 2, -1, n_cells)
    halves = weighted_basis.reshape(n_segments, 2, -1, n_cells)
    linear[:] = (halves @ parts.swapaxes(2, 3)).reshape(linear.shape)
    products = by_segment(drawn.conj() @ drawn.swapaxes(1, 2))[:, *np.tril_indices(n_factors)]
    moments[:, :, 0], moments[:, :, 1] = products.real, products.imag
    pivots[:] = by_segment(np.einsum("kqq->kq", lower).real)
    explained[:] = by_segment((np.abs(half_solved) ** 2).sum(axis=(1, 2)))


def draw_coefficients(
    coefficients,
    gram,
    linear,
    weight,
    prior_precision,
    prior_linear,
    strength,
    noise,
    stretch_precision,
    stretch,
    explained,
):
    n_segments, n_basis, n_factors, n_channels = coefficients.shape
    rows = gram.transpose(0, 1, 3, 4, 2).reshape(n_segments, n_factors, n_basis, -1)
    flat = coefficients.reshape(n_segments, -1, n_channels)
    for q in range(n_factors):
        coefficients[:, :, q] = 0
        partial = linear[:, :, q] - rows[:, q] @ flat
        precision = weight[:, None, None] * gram[:, None, q, q]
        lower = np.linalg.cholesky(precision + prior_precision[:, q].T[..., None] * np.eye(n_basis))
        pull = weight * partial + strength[:, q, None, None] * prior_linear[:, q]
        half_solved = np.linalg.solve(lower, pull.swapaxes(1, 2)[..., None])
        half_solved += noise[:, :, q].swapaxes(1, 2)[..., None]
        drawn = np.linalg.solve(adjoint(lower), half_solved)[..., 0].swapaxes(1, 2)
        if stretch_precision.size:
            total = weight * (drawn * (gram[:, q, q] @ drawn)).sum((0, 1)) + stretch_precision[q]
            stretch[q] = weight * (drawn * partial).sum((0, 1)) / total + stretch[q] / total**0.5
            drawn *= stretch[q]
        coefficients[:, :, q] = drawn
    fitted = (rows @ flat[:, None]).swapaxes(1, 2)
    explained[:] = (coefficients * (2 * linear - fitted)).sum((0, 1, 2))


def sweep_pairs(matrices, weights, transform):
    size = len(transform)
    stack = matrices.transpose(2, 0, 1)
    for _ in range(_diagonalise._MOST_SWEEPS):
        steps = [0.0]
        for i, j in zip(*np.tril_indices(size, -1), strict=True):
            own, other, cross = stack[:, i, i], stack[:, j, j], stack[:, i, j]
            ratios = _diagonalise._DAMPING * np.array([other / own, own / other]) @ weights
            slopes = np.array([cross / own, cross / other]) @ weights
            step = np.linalg.solve(np.diag(ratios - 1) + 1, slopes)
            step *= 2 / (1 + np.sqrt(max(1 - 4 * step.prod(), 0.25)))
            shear = np.eye(size)
            shear[[i, j], [j, i]] = -step
            stack, transform[:] = shear @ stack @ shear.T, shear @ transform
            steps += list(np.abs(step))
        if max(steps) < _diagonalise._TOLERANCE:
            break
