"""The compiled sum of a segment's draws, for all of its knots from one product of the loadings."""

import numpy as np

from ..._core._jit import kernel
from ._lanes import WIDTH, constant, load, spread, store

_ROWS = 4  # summed side by side, which fills the registers; it divides `WIDTH`


def pool_products(loadings: np.ndarray, noise: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Sum the components' packed matrices over the draws, to (knot, freq, component, component).

    The arguments are those of a `Segment`. Components are padded with zeros to whole vectors.
    """
    n_knots, n_freqs, _, size = roots.shape
    padded = -(-size // WIDTH) * WIDTH
    out = np.zeros((n_knots, n_freqs, padded, padded), np.float32)
    rows = np.zeros((2, 2 * loadings.shape[3], padded), np.float32)
    _add_products(loadings, noise, roots, rows, np.zeros((n_knots, padded), np.float32), out)
    return out


@kernel
def _add_products(
    loadings: np.ndarray,
    noise: np.ndarray,
    roots: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray,
    out: np.ndarray,
) -> None:
    n_freqs, n_draws, _, n_factors, size = loadings.shape
    for freq in range(n_freqs):
        for draw in range(n_draws):
            for q in range(n_factors):
                for i in range(size):
                    rows[0, q, i] = loadings[freq, draw, 0, q, i]
                for i in range(size):
                    rows[0, n_factors + q, i] = loadings[freq, draw, 1, q, i]
                for j in range(0, size, WIDTH):
                    real, imag = load(rows, (0, q, j)), load(rows, (0, n_factors + q, j))
                    store(rows, (1, q, j), real - imag)
                    store(rows, (1, n_factors + q, j), real + imag)
            for knot in range(len(roots)):
                for i in range(size):
                    scales[knot, i] = own = roots[knot, freq, draw, i]
                    out[knot, freq, i, i] += own * own * noise[freq, draw, i]
            for i in range(0, size, _ROWS):
                for j in range(0, size, WIDTH):
                    a = b = c = d = constant(rows, 0)
                    for q in range(2 * n_factors):
                        turned = load(rows, (1, q, j))
                        a += spread(rows, (0, q, i)) * turned
                        b += spread(rows, (0, q, i + 1)) * turned
                        c += spread(rows, (0, q, i + 2)) * turned
                        d += spread(rows, (0, q, i + 3)) * turned
                    for knot in range(len(roots)):
                        right = load(scales, (knot, j))
                        for row, product in ((i, a), (i + 1, b), (i + 2, c), (i + 3, d)):
                            added = spread(scales, (knot, row)) * right * product
                            place = knot, freq, row, j
                            store(out, place, load(out, place) + added)
