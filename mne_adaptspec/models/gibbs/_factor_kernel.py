"""The compiled draw of the latent factors, with one frequency cell in each lane.

Complex arrays carry an axis of length two for their real and imaginary parts.
"""

import numpy as np

from ..._core._jit import kernel
from ._lanes import WIDTH, Lanes, constant, load, root, spread, store, total, workspace

# Cells that are projected together: they share a sum over lanes, and stay in the cache.
_GROUP = 4 * WIDTH


@kernel
def draw_factor_moments(
    coefficients: np.ndarray,
    basis: np.ndarray,
    weighted_basis: np.ndarray,
    noise_precision: np.ndarray,
    data: np.ndarray,
    data_start: np.ndarray,
    factors: np.ndarray,
    factor_start: np.ndarray,
    linear: np.ndarray,
    moments: np.ndarray,
    pivots: np.ndarray,
    explained: np.ndarray,
) -> None:
    """Draw the factors ``D`` of every cell, and keep only what the rest of the sweep needs.

    ``factors`` (layer, part, factor, lane) holds standard noise on entry and ``D`` on return. The
    outputs start at zero. ``linear``, shaped like the coefficients, is ``Y D*`` projected on the
    basis. ``moments`` (segment, pair, part, cell) is the sum of ``conj(D_q) D_r`` for ``r <= q``.
    For the likelihood there are the ``pivots`` of the Cholesky factor of the precision of ``D``,
    and the ``explained`` sum of squares.
    """
    n_segments, _, n_factors, n_channels = coefficients.shape
    n_cells = basis.shape[2]
    loadings = workspace(data, (n_factors, n_channels, 2, WIDTH))
    weighted = workspace(data, (n_factors, n_channels, 2, WIDTH))
    lower = workspace(data, (n_factors, n_factors, 2, WIDTH))
    cross = workspace(data, (n_factors, n_channels, 2, min(n_cells, _GROUP)))
    deepest = 0
    for tile in range(len(data_start) - 1):
        deepest = max(deepest, data_start[tile + 1] - data_start[tile])
    solved = workspace(data, (deepest, n_factors, 2, WIDTH))
    two = workspace(data, (deepest, 2, 2, WIDTH))
    for segment in range(n_segments):
        for group in range(0, n_cells, _GROUP):
            size = 0
            for cell in range(group, min(group + _GROUP, n_cells), WIDTH):
                tile = (segment * n_cells + cell) // WIDTH
                first, n_columns = data_start[tile], data_start[tile + 1] - data_start[tile]
                if n_columns == 0:  # the fullest tiles come first
                    break
                start, stop = factor_start[tile], factor_start[tile + 1]
                _evaluate(coefficients, basis, noise_precision, segment, cell, loadings, weighted)
                _factorise(loadings, weighted, lower)
                for q in range(n_factors):
                    store(pivots, (segment, q, cell), load(lower, (q, q, 0, 0)))
                _regress(weighted, data, first, n_columns, solved)
                squares = _solve(solved, lower, n_columns, factors, start, stop)
                store(explained, (segment, cell), squares)
                _sum_cross(data, first, n_columns, factors, start, two, cross, size)
                _sum_moments(factors, start, stop, moments, segment, cell)
                size += WIDTH
            _project(cross, size, weighted_basis, segment, group, linear)


@kernel
def _evaluate(
    coefficients: np.ndarray,
    basis: np.ndarray,
    noise_precision: np.ndarray,
    segment: int,
    cell: int,
    loadings: np.ndarray,
    weighted: np.ndarray,
) -> None:
    """Evaluate the loadings, plain and divided by the noise variance."""
    half = basis.shape[1] // 2
    zero = constant(basis, 0)
    for q in range(loadings.shape[0]):
        for p in range(loadings.shape[1]):
            real, imag = zero, zero
            for m in range(half):
                real += spread(coefficients, (segment, m, q, p)) * load(basis, (segment, m, cell))
                n = m + half
                imag += spread(coefficients, (segment, n, q, p)) * load(basis, (segment, n, cell))
            precision = spread(noise_precision, (p,))
            store(loadings, (q, p, 0, 0), real)
            store(loadings, (q, p, 1, 0), imag)
            store(weighted, (q, p, 0, 0), real * precision)
            store(weighted, (q, p, 1, 0), imag * precision)


@kernel
def _factorise(loadings: np.ndarray, weighted: np.ndarray, lower: np.ndarray) -> None:
    """Factorise the precision of the factors; the diagonal's second part holds its reciprocal."""
    zero, one = constant(lower, 0), constant(lower, 1)
    for q in range(lower.shape[0]):
        for r in range(q + 1):
            rr, ii, ri, ir = zero, zero, zero, zero
            for p in range(loadings.shape[1]):
                a, b = load(weighted, (q, p, 0, 0)), load(weighted, (q, p, 1, 0))
                c, d = load(loadings, (r, p, 0, 0)), load(loadings, (r, p, 1, 0))
                rr, ii, ri, ir = rr + a * c, ii + b * d, ri + a * d, ir + b * c
            for s in range(r):
                a, b = load(lower, (q, s, 0, 0)), load(lower, (q, s, 1, 0))
                c, d = load(lower, (r, s, 0, 0)), load(lower, (r, s, 1, 0))
                rr, ii, ri, ir = rr - a * c, ii - b * d, ri + a * d, ir + b * c
            if r == q:
                pivot = root(one + rr + ii, one)
                store(lower, (q, q, 0, 0), pivot)
                store(lower, (q, q, 1, 0), one / pivot)
            else:
                inverse = load(lower, (r, r, 1, 0))
                store(lower, (q, r, 0, 0), (rr + ii) * inverse)
                store(lower, (q, r, 1, 0), (ri - ir) * inverse)


@kernel
def _regress(
    weighted: np.ndarray, data: np.ndarray, first: int, n_columns: int, out: np.ndarray
) -> None:
    """Multiply the columns by the adjoint of the loadings, two at a time to share their loads."""
    zero = constant(data, 0)
    for j in range(0, n_columns, 2):
        k = min(j + 1, n_columns - 1)
        for q in range(weighted.shape[0]):
            real, imag, next_real, next_imag = zero, zero, zero, zero
            for p in range(weighted.shape[1]):
                a, b = load(weighted, (q, p, 0, 0)), load(weighted, (q, p, 1, 0))
                c, d = load(data, (first + j, p, 0, 0)), load(data, (first + j, p, 1, 0))
                real, imag = real + a * c + b * d, imag + a * d - b * c
                c, d = load(data, (first + k, p, 0, 0)), load(data, (first + k, p, 1, 0))
                next_real, next_imag = next_real + a * c + b * d, next_imag + a * d - b * c
            store(out, (j, q, 0, 0), real)
            store(out, (j, q, 1, 0), imag)
            store(out, (k, q, 0, 0), next_real)
            store(out, (k, q, 1, 0), next_imag)


@kernel
def _solve(
    solved: np.ndarray,
    lower: np.ndarray,
    n_columns: int,
    factors: np.ndarray,
    start: int,
    stop: int,
) -> Lanes:
    """Turn noise into factors, and give the explained squares. Layers without data have mean 0."""
    n_factors, zero = lower.shape[0], constant(lower, 0)
    squares = zero
    for layer in range(start, stop):
        j = layer - start
        for q in range(n_factors if j < n_columns else 0):
            rr, ri = load(solved, (j, q, 0, 0)), load(solved, (j, q, 1, 0))
            ii, ir = zero, zero
            for s in range(q):
                a, b = load(lower, (q, s, 0, 0)), load(lower, (q, s, 1, 0))
                c, d = load(solved, (j, s, 0, 0)), load(solved, (j, s, 1, 0))
                rr, ii, ri, ir = rr - a * c, ii + b * d, ri - a * d, ir + b * c
            inverse = load(lower, (q, q, 1, 0))
            real, imag = (rr + ii) * inverse, (ri - ir) * inverse
            squares += real * real + imag * imag
            store(solved, (j, q, 0, 0), real)
            store(solved, (j, q, 1, 0), imag)
            store(factors, (layer, 0, q, 0), load(factors, (layer, 0, q, 0)) + real)
            store(factors, (layer, 1, q, 0), load(factors, (layer, 1, q, 0)) + imag)
        for q in range(n_factors - 1, -1, -1):
            rr, ri = load(factors, (layer, 0, q, 0)), load(factors, (layer, 1, q, 0))
            ii, ir = zero, zero
            for s in range(n_factors - 1, q, -1):
                a, b = load(lower, (s, q, 0, 0)), load(lower, (s, q, 1, 0))
                c, d = load(factors, (layer, 0, s, 0)), load(factors, (layer, 1, s, 0))
                rr, ii, ri, ir = rr - a * c, ii - b * d, ri - a * d, ir + b * c
            inverse = load(lower, (q, q, 1, 0))
            store(factors, (layer, 0, q, 0), (rr + ii) * inverse)
            store(factors, (layer, 1, q, 0), (ri + ir) * inverse)
    return squares


@kernel
def _sum_cross(
    data: np.ndarray,
    first: int,
    n_columns: int,
    factors: np.ndarray,
    start: int,
    two: np.ndarray,
    cross: np.ndarray,
    cell: int,
) -> None:
    """Sum the data times the conjugate factors, ``two`` channels at a time to share their loads.

    Those are copied, as the data's layers lie so far apart that they evict each other from cache.
    """
    zero, n_channels = constant(data, 0), cross.shape[1]
    for p in range(0, n_channels, 2):
        r = min(p + 1, n_channels - 1)
        for j in range(n_columns):
            for part in range(2):
                store(two, (j, 0, part, 0), load(data, (first + j, p, part, 0)))
                store(two, (j, 1, part, 0), load(data, (first + j, r, part, 0)))
        for q in range(cross.shape[0]):
            real, imag, next_real, next_imag = zero, zero, zero, zero
            for j in range(n_columns):
                a, b = load(factors, (start + j, 0, q, 0)), load(factors, (start + j, 1, q, 0))
                c, d = load(two, (j, 0, 0, 0)), load(two, (j, 0, 1, 0))
                real, imag = real + a * c + b * d, imag + a * d - b * c
                c, d = load(two, (j, 1, 0, 0)), load(two, (j, 1, 1, 0))
                next_real, next_imag = next_real + a * c + b * d, next_imag + a * d - b * c
            store(cross, (q, p, 0, cell), real)
            store(cross, (q, p, 1, cell), imag)
            store(cross, (q, r, 0, cell), next_real)
            store(cross, (q, r, 1, cell), next_imag)


@kernel
def _sum_moments(
    factors: np.ndarray, start: int, stop: int, moments: np.ndarray, segment: int, cell: int
) -> None:
    zero = constant(factors, 0)
    for q in range(factors.shape[2]):
        for r in range(q + 1):
            rr, ii, ri, ir = zero, zero, zero, zero
            for layer in range(start, stop):
                a, b = load(factors, (layer, 0, q, 0)), load(factors, (layer, 1, q, 0))
                c, d = load(factors, (layer, 0, r, 0)), load(factors, (layer, 1, r, 0))
                rr, ii, ri, ir = rr + a * c, ii + b * d, ri + a * d, ir + b * c
            pair = q * (q + 1) // 2 + r
            store(moments, (segment, pair, 0, cell), rr + ii)
            store(moments, (segment, pair, 1, cell), ri - ir)


@kernel
def _project(
    cross: np.ndarray, size: int, basis: np.ndarray, segment: int, first: int, linear: np.ndarray
) -> None:
    """Add the projection of ``size`` cells, from cell ``first`` on, to ``linear``."""
    half, zero = basis.shape[1] // 2, constant(basis, 0)
    for q in range(cross.shape[0]):
        for p in range(cross.shape[1]):
            for m in range(0, half, 2):
                a, b, c, d = zero, zero, zero, zero
                for cell in range(0, size, WIDTH):
                    real, imag = load(cross, (q, p, 0, cell)), load(cross, (q, p, 1, cell))
                    a += real * load(basis, (segment, m, first + cell))
                    b += real * load(basis, (segment, m + 1, first + cell))
                    c += imag * load(basis, (segment, half + m, first + cell))
                    d += imag * load(basis, (segment, half + m + 1, first + cell))
                linear[segment, m, q, p] += total(a)
                linear[segment, m + 1, q, p] += total(b)
                linear[segment, half + m, q, p] += total(c)
                linear[segment, half + m + 1, q, p] += total(d)
