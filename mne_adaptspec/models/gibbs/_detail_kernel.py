"""The compiled step from a draw's smooth matrix to the one with its detail.

The members' rows of loadings and noise are ``L W``, with ``L`` lower triangular and the rows of
``W`` orthonormal. They become ``L G W``, where ``G`` is the root that the links and levels give.
"""

import numpy as np

from ..._core._jit import kernel
from ._lanes import WIDTH, Lanes, constant, load, root, store, workspace


@kernel
def add_detail(
    loadings: np.ndarray,
    noise: np.ndarray,
    terms: np.ndarray,
    members: np.ndarray,
    joint: np.ndarray,
) -> None:
    """Change ``loadings`` (matrix, part, factor, component) in place, one matrix to a lane.

    The members' ``noise`` (matrix, component) is no longer independent, so it moves, packed, into
    ``joint`` (matrix, member, member). ``terms`` is like it, with amplitudes on its diagonal.
    """
    size, n_factors = len(members), loadings.shape[2]
    rows = workspace(noise, (size, n_factors + size, 2, WIDTH))
    lower = workspace(noise, (size, size, 2, WIDTH))
    square = workspace(noise, (size, size, WIDTH))
    for start in range(0, len(noise), WIDTH):
        rows[:] = 0
        for lane in range(WIDTH):
            at = min(start + lane, len(noise) - 1)
            for i in range(size):
                for q in range(n_factors):
                    for part in range(2):
                        rows[i, q, part, lane] = loadings[at, part, q, members[i]]
                rows[i, n_factors + i, 0, lane] = np.sqrt(noise[at, members[i]])
                for j in range(size):
                    square[i, j, lane] = terms[at, i, j]
        _orthonormalise(rows, lower)
        _regress(rows, square)
        _restore(rows, lower)
        _pack_noise(rows, square)
        for lane in range(min(WIDTH, len(noise) - start)):
            for i in range(size):
                noise[start + lane, members[i]] = 0
                for q in range(n_factors):
                    for part in range(2):
                        loadings[start + lane, part, q, members[i]] = rows[i, q, part, lane]
                for j in range(size):
                    joint[start + lane, i, j] = square[i, j, lane]


@kernel
def _orthonormalise(rows: np.ndarray, lower: np.ndarray) -> None:
    """Turn ``rows`` into ``W`` by modified Gram-Schmidt, and fill ``lower`` with ``L``."""
    zero, one = constant(rows, 0), constant(rows, 1)
    for i in range(len(rows)):
        for j in range(i + 1):
            real, imag = _product(rows, i, j, 0)
            if j < i:
                _add_row(rows, i, j, zero - real, zero - imag)
            else:
                real = root(real, constant(rows, 1e-36))
                _scale_row(rows, i, one / real)
            store(lower, (i, j, 0, 0), real)
            store(lower, (i, j, 1, 0), imag)


@kernel
def _regress(rows: np.ndarray, terms: np.ndarray) -> None:
    for i in range(len(rows)):
        _scale_row(rows, i, load(terms, (i, i, 0)))
        for j in range(i):
            _add_row(rows, i, j, load(terms, (i, j, 0)), load(terms, (j, i, 0)))


@kernel
def _restore(rows: np.ndarray, lower: np.ndarray) -> None:
    for i in range(len(rows) - 1, -1, -1):
        _scale_row(rows, i, load(lower, (i, i, 0, 0)))
        for j in range(i):
            _add_row(rows, i, j, load(lower, (i, j, 0, 0)), load(lower, (i, j, 1, 0)))


@kernel
def _pack_noise(rows: np.ndarray, packed: np.ndarray) -> None:
    for i in range(len(rows)):
        for j in range(i + 1):
            real, imag = _product(rows, i, j, rows.shape[1] - len(rows))
            store(packed, (i, j, 0), real + imag)
            store(packed, (j, i, 0), real - imag)


@kernel
def _length(rows: np.ndarray, i: int) -> int:
    """Count the entries of a row that are not zero: it takes no noise from later members."""
    return int(rows.shape[1] - len(rows) + i + 1)


@kernel
def _product(rows: np.ndarray, i: int, j: int, first: int) -> tuple[Lanes, Lanes]:
    real, imag = constant(rows, 0), constant(rows, 0)
    for q in range(first, _length(rows, j)):
        a, b = load(rows, (i, q, 0, 0)), load(rows, (i, q, 1, 0))
        c, d = load(rows, (j, q, 0, 0)), load(rows, (j, q, 1, 0))
        real, imag = real + a * c + b * d, imag + b * c - a * d
    return real, imag


@kernel
def _add_row(rows: np.ndarray, i: int, j: int, real: Lanes, imag: Lanes) -> None:
    for q in range(_length(rows, j)):
        c, d = load(rows, (j, q, 0, 0)), load(rows, (j, q, 1, 0))
        store(rows, (i, q, 0, 0), load(rows, (i, q, 0, 0)) + real * c - imag * d)
        store(rows, (i, q, 1, 0), load(rows, (i, q, 1, 0)) + real * d + imag * c)


@kernel
def _scale_row(rows: np.ndarray, i: int, scale: Lanes) -> None:
    for q in range(_length(rows, i)):
        for part in range(2):
            store(rows, (i, q, part, 0), scale * load(rows, (i, q, part, 0)))
