"""The compiled step from a segment's loadings to the channels' matrices at all of its knots.

A draw's matrix of components is formed once, scaled for each knot, and summed before it is mixed.
Nothing leaves the cache but the entries that were asked for.
"""

import numpy as np

from ..._core._jit import kernel
from ._lanes import WIDTH, aligned, constant, load, spread, store

_ROWS, _COLUMNS = 4, 2 * WIDTH  # of a product, summed side by side in the registers


def mix_products(
    loadings: np.ndarray,
    noise: np.ndarray,
    members: np.ndarray,
    joint: np.ndarray,
    roots: np.ndarray,
    mixing: np.ndarray,
    entries: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write ``entries`` (entry, 2) of the packed matrices, or if there are none their diagonal.

    ``out`` is (knot, freq, unit, entry), and each unit is the sum of as many draws. ``members`` and
    ``joint`` have the groups as their first axis. The rest is as in a `Segment`.
    """

    def zeros(*shape: int) -> np.ndarray:
        # Rows of an odd number of cache lines do not evict each other.
        values = aligned(out, (*shape[:-1], -(-shape[-1] // _COLUMNS) * _COLUMNS + WIDTH))
        values[:] = 0
        return values

    n_channels, size = mixing.shape
    inner, outer = (-(-length // _ROWS) * _ROWS for length in (size, n_channels))
    columns = zeros(size, n_channels)
    columns[:, :n_channels] = mixing.T
    rows, sums = zeros(2, 2 * loadings.shape[3], size), zeros(len(roots), size, size)
    work = zeros(inner, size), zeros(1, size), zeros(inner, n_channels), zeros(outer, n_channels)
    _mix_products(loadings, noise, members, joint, roots, columns, entries, rows, sums, work, out)


@kernel
def _mix_products(
    loadings: np.ndarray,
    noise: np.ndarray,
    members: np.ndarray,
    joint: np.ndarray,
    roots: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
    work: tuple[np.ndarray, ...],
    out: np.ndarray,
) -> None:
    n_freqs, n_draws, _, n_factors, size = loadings.shape
    product, scales, half, whole = work
    per_unit = n_draws // out.shape[2]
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
            _multiply(rows[0], rows[1], product)
            for i in range(size):
                product[i, i] += noise[freq, draw, i]
            for group in range(len(members)):
                for i in range(members.shape[1]):
                    for j in range(members.shape[1]):
                        added = joint[group, freq, draw, i, j]
                        product[members[group, i], members[group, j]] += added
            for knot in range(len(roots)):
                for i in range(size):
                    scales[0, i] = roots[knot, freq, draw, i]
                for j in range(0, size, WIDTH):
                    right = load(scales, (0, j))
                    for i in range(size):
                        value = spread(scales, (0, i)) * right * load(product, (i, j))
                        if draw % per_unit:
                            value += load(sums, (knot, i, j))
                        store(sums, (knot, i, j), value)
                if (draw + 1) % per_unit:
                    continue
                _multiply(sums[knot], columns, half)
                own = out[knot, freq, draw // per_unit]
                if len(entries):
                    _multiply(half, columns, whole)
                    for entry in range(len(entries)):
                        own[entry] = whole[entries[entry, 0], entries[entry, 1]]
                    continue
                for j in range(0, len(own), WIDTH):
                    value = constant(out, 0)
                    for i in range(size):
                        value += load(half, (i, j)) * load(columns, (i, j))
                    store(whole, (0, j), value)
                for j in range(len(own)):
                    own[j] = whole[0, j]


@kernel
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Write ``left.T @ right``, as far as ``out`` and the rows of ``right`` reach."""
    for j in range(0, out.shape[1] - WIDTH, _COLUMNS):
        for i in range(0, len(out), _ROWS):
            a = b = c = d = e = f = g = h = constant(out, 0)
            for q in range(len(right)):
                low, high = load(right, (q, j)), load(right, (q, j + WIDTH))
                w, x = spread(left, (q, i)), spread(left, (q, i + 1))
                y, z = spread(left, (q, i + 2)), spread(left, (q, i + 3))
                a, b, c, d = a + w * low, b + w * high, c + x * low, d + x * high
                e, f, g, h = e + y * low, f + y * high, g + z * low, h + z * high
            for row, low, high in ((i, a, b), (i + 1, c, d), (i + 2, e, f), (i + 3, g, h)):
                store(out, (row, j), low)
                store(out, (row, j + WIDTH), high)
