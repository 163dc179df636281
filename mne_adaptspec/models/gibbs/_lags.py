"""The mean covariances of some pairs of channels at many lags, without forming any matrix.

A covariance is a sum over frequencies, so it is taken of the knots and the moving factors, and only
then spread over the times. It is also a sum over draws. Those of a block differ by curves that are
smooth over frequency, so they may take the frequencies in turn.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dgemm

from ..._core._jit import kernel
from ._knots import Bases, Knot, plan_knots
from ._moving import run_terms
from ._stored import Block, ChunkDraws


def mean_lags(
    chunk: ChunkDraws,
    freqs: np.ndarray,
    times: np.ndarray,
    pairs: np.ndarray,
    transform: np.ndarray,
    most_turns: int,
) -> np.ndarray:
    """Sum the posterior mean at ``pairs`` (pair, 2) over frequencies, to (time, part, lag, pair).

    ``transform`` (part, lag, freq) weighs the real and the imaginary parts. A draw is evaluated at
    the first and last frequency, and at no fewer than one in ``most_turns`` of the others.
    """
    channels, local = np.unique(pairs, return_inverse=True)
    mixing, local, n_draws = chunk.mixing[channels], local.reshape(pairs.shape), len(chunk.owners)
    total = np.zeros((len(times), *transform.shape[:2], len(pairs)))

    def add(weights: np.ndarray, terms: np.ndarray) -> None:
        flat, out = terms.reshape(len(terms), -1), total.reshape(len(times), -1)
        dgemm(1 / n_draws, flat.T, weights.T, 1.0, out.T, overwrite_c=True)

    for block in chunk.blocks:
        add(*_block_lags(chunk, block, freqs, times, mixing, local, transform, most_turns))
    columns = (transform * Bases(chunk, freqs).gain).reshape(-1, len(freqs)).T
    for run in run_terms(chunk.factors, chunk.owners, mixing, freqs, columns, times, None):
        weights = np.zeros((len(times), run.gains.shape[2]))
        for spectra, patterns, gains in zip(
            run.spectra, run.patterns, run.block_gains(), strict=True
        ):
            weights[run.rows] = gains
            cross = patterns[:, local[:, 0]] * patterns[:, local[:, 1]].conj()
            parts = np.stack([cross.real, cross.imag], axis=1)[:, :, None]
            add(weights, spectra.T.reshape(len(parts), 2, -1, 1) * parts)
    return total


def _block_lags(
    chunk: ChunkDraws,
    block: Block,
    freqs: np.ndarray,
    times: np.ndarray,
    mixing: np.ndarray,
    pairs: np.ndarray,
    transform: np.ndarray,
    most_turns: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the weights (time, knot), and the sums over a block's draws (knot, part, lag, pair)."""
    plan, mixing = plan_knots(block, times), mixing @ block.mixing
    members = [] if block.detail is None else list(block.detail.members)
    entries = {k: _Entries(block.refined(mixing, k), pairs, members) for k in set(plan.segments)}
    sums = np.zeros((len(plan.segments), *transform.shape[:2], len(pairs)))
    for draws, own, weights in _turns(len(block.noise), len(freqs), most_turns):
        knots = Bases(chunk, freqs[own]).knots(block.some_draws(draws), plan)
        part = transform[..., own] * weights
        for knot, segment, out in zip(knots, plan.segments, sums, strict=True):
            out += part @ entries[segment].of(knot)
    return plan.weights, sums


def _turns(
    n_draws: int, n_freqs: int, most_turns: int
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield some draws, their frequencies, and the draws that each then stands for there."""
    count = min(n_draws, most_turns)
    for turn in range(count):
        own = np.r_[0, np.arange(1 + turn, n_freqs - 1, count), n_freqs - 1]
        weights = np.full(len(own), n_draws / len(range(turn, n_draws, count)))
        weights[[0, -1]] = 1
        yield slice(turn, None, count), own, weights


class _Entries:
    """Takes a segment's knots to the cross-spectra of some pairs of channels.

    Products are in double precision, so that channels which repeat each other stay singular.
    """

    def __init__(self, mixing: np.ndarray, pairs: np.ndarray, groups: list[np.ndarray]) -> None:
        sizes = np.maximum(np.linalg.norm(mixing, axis=1), 1e-300)
        self._unit = (mixing / sizes[:, None]).astype(np.float32)
        self._pairs, self._sizes = pairs, sizes[pairs].prod(axis=1)
        self._left, self._right = self._unit[pairs.T].astype(float).swapaxes(1, 2)
        self._own = self._left * self._right
        self._joint = [self._of_group(members) for members in groups]

    def _of_group(self, members: np.ndarray) -> np.ndarray:
        """Give the map (part, member * member, pair) from a group's packed noise."""
        outer = self._left[members, None] * self._right[members]
        parts = [outer + outer.swapaxes(0, 1), outer - outer.swapaxes(0, 1)]
        return np.reshape(parts, (2, len(members) ** 2, -1)) / 2

    def of(self, knot: Knot) -> np.ndarray:
        """Give the sum over the draws (part, freq, pair)."""
        n_freqs, _, _, n_factors, size = knot.loadings.shape
        mixed = self._unit @ knot.loadings.reshape(-1, size).T
        values = np.empty((2, n_freqs, len(self._pairs)))
        _cross(mixed.reshape(len(mixed), n_freqs, -1, 2, n_factors), self._pairs, values)
        values[0] += knot.noise.sum(axis=1) @ self._own
        for (_, joint), products in zip(knot.joint, self._joint, strict=True):
            values += joint.sum(axis=1, dtype=float).reshape(n_freqs, -1) @ products
        return values * self._sizes


@kernel
def _cross(mixed: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """Sum the pairs' products of loadings (channel, freq, draw, part, factor)."""
    _, n_freqs, n_draws, _, n_factors = mixed.shape
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        for f in range(n_freqs):
            real = imag = 0.0
            for n in range(n_draws):
                for q in range(n_factors):
                    a, b = np.float64(mixed[i, f, n, 0, q]), np.float64(mixed[i, f, n, 1, q])
                    c, d = np.float64(mixed[j, f, n, 0, q]), np.float64(mixed[j, f, n, 1, q])
                    real += a * c + b * d
                    imag += b * c - a * d
            out[0, f, pair], out[1, f, pair] = real, imag
