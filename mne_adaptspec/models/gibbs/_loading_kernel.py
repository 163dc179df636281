"""The compiled draw of the loadings' coefficients, with one channel in each lane."""

import numpy as np

from ..._core._jit import kernel
from ._lanes import WIDTH, constant, load, root, spread, store, workspace


@kernel
def draw_coefficients(
    coefficients: np.ndarray,
    gram: np.ndarray,
    linear: np.ndarray,
    weight: np.ndarray,
    prior_precision: np.ndarray,
    prior_linear: np.ndarray,
    strength: np.ndarray,
    noise: np.ndarray,
    stretch_precision: np.ndarray,
    stretch: np.ndarray,
    explained: np.ndarray,
) -> None:
    """Update ``coefficients`` (segment, basis, factor, channel) in place, a factor at a time.

    Channel ``p`` has precision ``weight[p] * gram + prior_precision`` and linear term
    ``weight[p] * linear + strength * prior_linear``. ``gram`` is (segment, factor, factor, basis,
    basis), and ``strength`` is (segment, factor).

    If ``stretch_precision`` (factor, channel) is not empty, each loading is then multiplied, in all
    segments at once, by a Gaussian draw with that prior precision. ``stretch`` holds standard noise
    on entry and the multipliers on return. ``explained`` (channel) receives the fall in the sum of
    squares that the new coefficients bring.
    """
    n_segments, n_basis, n_factors, n_channels = coefficients.shape
    lower = workspace(gram, (n_basis, n_basis, WIDTH))
    earlier = workspace(gram, (n_basis, WIDTH))
    later = workspace(gram, (n_basis, WIDTH))
    solved = workspace(gram, (n_basis, WIDTH))
    # The tile's own copy: rows of `coefficients` lie far apart, and evict each other from cache.
    tile = workspace(gram, (n_segments, n_factors, n_basis, WIDTH))
    zero, one, two = constant(gram, 0), constant(gram, 1), constant(gram, 2)
    for p in range(0, n_channels, WIDTH):
        scale = load(weight, (p,))
        total = zero
        for s in range(n_segments):
            for m in range(n_basis):
                for q in range(n_factors):
                    store(tile, (s, q, m, 0), load(coefficients, (s, m, q, p)))
        for q in range(n_factors):
            square, with_data, with_later = zero, zero, zero
            for s in range(n_segments):
                _multiply(gram, tile, s, q, 0, q, earlier)
                _multiply(gram, tile, s, q, q + 1, n_factors, later)
                _factorise(gram, weight, prior_precision, s, q, p, lower)
                pull = spread(strength, (s, q))
                for m in range(n_basis):
                    left = load(linear, (s, m, q, p)) - load(earlier, (m, 0))
                    store(earlier, (m, 0), left)
                    value = scale * (left - load(later, (m, 0)))
                    value += pull * load(prior_linear, (m, q, p))
                    for n in range(m):
                        value -= load(lower, (m, n, 0)) * load(solved, (n, 0))
                    store(solved, (m, 0), value * load(lower, (m, m, 0)))
                for m in range(n_basis - 1, -1, -1):
                    value = load(solved, (m, 0)) + load(noise, (s, m, q, p))
                    for n in range(n_basis - 1, m, -1):
                        value -= load(lower, (n, m, 0)) * load(tile, (s, q, n, 0))
                    store(tile, (s, q, m, 0), value * load(lower, (m, m, 0)))
                _multiply(gram, tile, s, q, q, q + 1, solved)
                for m in range(n_basis):
                    value = load(tile, (s, q, m, 0))
                    square += value * load(solved, (m, 0))
                    with_data += value * load(earlier, (m, 0))
                    with_later += value * load(later, (m, 0))
            factor = one
            if stretch_precision.size:
                prior = load(stretch_precision, (q, p))
                pivot = root(scale * square + prior, prior)
                shift = scale * (with_data - with_later) / pivot
                factor = (shift + load(stretch, (q, p))) / pivot
                store(stretch, (q, p), factor)
            for s in range(n_segments):
                for m in range(n_basis):
                    value = factor * load(tile, (s, q, m, 0))
                    store(tile, (s, q, m, 0), value)
                    store(coefficients, (s, m, q, p), value)
            total += factor * (two * with_data - factor * square)
        store(explained, (p,), total)


@kernel
def _multiply(
    gram: np.ndarray,
    tile: np.ndarray,
    s: int,
    q: int,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Sum ``gram[s, q, r] @ tile[s, r]`` over ``r``; the basis comes in fours."""
    n_basis = out.shape[0]
    zero = constant(gram, 0)
    for m in range(0, n_basis, 4):
        a, b, c, d = zero, zero, zero, zero
        for r in range(start, stop):
            for n in range(n_basis):
                value = load(tile, (s, r, n, 0))
                a += spread(gram, (s, q, r, m, n)) * value
                b += spread(gram, (s, q, r, m + 1, n)) * value
                c += spread(gram, (s, q, r, m + 2, n)) * value
                d += spread(gram, (s, q, r, m + 3, n)) * value
        store(out, (m, 0), a)
        store(out, (m + 1, 0), b)
        store(out, (m + 2, 0), c)
        store(out, (m + 3, 0), d)


@kernel
def _factorise(
    gram: np.ndarray,
    weight: np.ndarray,
    prior_precision: np.ndarray,
    s: int,
    q: int,
    p: int,
    lower: np.ndarray,
) -> None:
    """Factorise the precision of one factor's coefficients; the diagonal holds reciprocals."""
    scale, one = load(weight, (p,)), constant(gram, 1)
    # A segment with fewer cells than coefficients has a singular Gram matrix: keep pivots above
    # its rounding error.
    rounding = constant(gram, 1 + 64 * np.finfo(gram.dtype).eps)
    for n in range(lower.shape[0]):
        prior = load(prior_precision, (n, q, p))
        value = rounding * scale * spread(gram, (s, q, q, n, n)) + prior
        for k in range(n):
            value -= load(lower, (n, k, 0)) * load(lower, (n, k, 0))
        inverse = one / root(value, prior)
        store(lower, (n, n, 0), inverse)
        for m in range(n + 1, lower.shape[0]):
            value = scale * spread(gram, (s, q, q, m, n))
            for k in range(n):
                value -= load(lower, (m, k, 0)) * load(lower, (n, k, 0))
            store(lower, (m, n, 0), value * inverse)
