"""Quantiles of very many short sets of draws, with one set to a lane."""

from collections.abc import Callable, Sequence

import numpy as np

from .._core._jit import kernel
from ..models.gibbs._lanes import WIDTH, constant, load, ordered, store, workspace

_DEPTH = 5  # ranks found in one pass: they fit the registers, and give a 95% interval of 160 draws


def lane_quantile(
    draws: np.ndarray,
    quantile: float | Sequence[float],
    rising: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> np.ndarray:
    """Give what `draw_quantile` gives of a ``rising`` function of the draws, much sooner.

    The draws hold no NaN, and their last axis is of whole vectors.
    """
    places = np.clip(np.ravel(quantile) * (len(draws) + 1) - 1, 0, len(draws) - 1)
    ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(int)
    found = np.empty((len(ranks), draws[0].size), draws.dtype)
    _select(np.ascontiguousarray(draws).reshape(len(draws), -1), ranks, found)
    low, high = rising(found.astype(float)).reshape(2, len(places), -1)
    values = low + (places % 1)[:, None] * (high - low)
    return values.reshape(np.shape(quantile) + draws.shape[1:])


@kernel
def _select(draws: np.ndarray, ranks: np.ndarray, out: np.ndarray) -> None:
    """Write the values of some ranks, by sorting from the nearer end only as far as they lie."""
    size = len(draws)
    work, top = workspace(draws, (size + _DEPTH, WIDTH)), constant(draws, np.inf)
    for start in range(0, draws.shape[1], WIDTH):
        for is_upper in range(2):
            sign, n_sorted = constant(draws, 1 - 2 * is_upper), 0
            for draw in range(size):
                store(work, (draw, 0), sign * load(draws, (draw, start)))
            for row in range(len(ranks)):
                if (2 * ranks[row] >= size) != is_upper:
                    continue
                rank = size - 1 - ranks[row] if is_upper else ranks[row]
                while n_sorted <= rank:
                    a = b = c = d = e = top
                    for draw in range(n_sorted, size):
                        a, rest = ordered(a, load(work, (draw, 0)))
                        b, rest = ordered(b, rest)
                        c, rest = ordered(c, rest)
                        d, rest = ordered(d, rest)
                        e, rest = ordered(e, rest)
                        store(work, (draw, 0), rest)
                    # The first places of the pass now hold only the infinities that it began with.
                    for least in (a, b, c, d, e):
                        store(work, (n_sorted, 0), least)
                        n_sorted += 1
                store(out, (row, start), sign * load(work, (rank, 0)))
