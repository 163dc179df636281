"""Entries of the spectral matrix at one frequency, as short sums over terms that hold no time.

A term is a knot or a moving factor, and only its weight changes with time. So no matrix is formed
for a time, and no time is interpolated. The *units* are the draws, or for the mean their blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core._jit import kernel
from ._lanes import WIDTH, constant, load, spread, store

REAL, IMAG, SQUARE = range(3)  # the parts of an entry; the last is its squared magnitude

_POOLED_TILE = 48  # times: enough for a matrix product, and few enough to share knots
_TILE_VALUES = 2**20  # of one part of a tile of entries, which is ranked while still in the cache


@dataclass(frozen=True, eq=False)
class Expansion:
    """The terms of each channel's power, and of the cross-spectra of some pairs.

    The entries of a knot are the channels, then each pair's packed value and its mirror image. All
    are of channels that were divided by ``sizes``.
    """

    knots: np.ndarray  # (knot, unit, entry)
    spread: np.ndarray  # (knot, unit, time) their weights
    patterns: np.ndarray  # (factor, block, channel) complex
    gains: np.ndarray  # (factor, unit, time) their weights, with the spectrum
    owners: np.ndarray  # (unit,) the block of each
    pairs: np.ndarray  # (pair, 2) seed and target
    sizes: np.ndarray  # (channel,)

    @property
    def n_times(self) -> int:
        """Count the times."""
        return self.spread.shape[2]

    def tiles(self, length: int) -> Iterator[slice]:
        """Cut so many channels or pairs into pieces whose draws may be held together."""
        size = len(self.owners) * max(self._padded_times, 2 * (len(self.knots) + len(self.gains)))
        step = max(1, _TILE_VALUES // size)
        return (slice(start, min(start + step, length)) for start in range(0, length, step))

    def power(self, channels: slice | np.ndarray) -> np.ndarray:
        """Give every draw (draw, channel, time), in units of ``sizes**2``.

        Here and below, the draws' times are padded with zeros to whole vectors.
        """
        terms = self.knots[..., channels], np.abs(self.patterns[..., channels]) ** 2
        return self.cross_spectra(self._join(*terms).repeat(2, axis=-1), REAL)

    def atoms(self, pairs: slice) -> np.ndarray:
        """Give the terms (unit, term, entry) of some pairs, for `coherency` and `cross_spectra`."""
        return self._join(*self._pair_terms(pairs))

    def coherency(self, pairs: slice, atoms: np.ndarray, part: int) -> np.ndarray:
        """Give a part of every draw (draw, pair, time)."""
        return self._draws(atoms, self._scales, self.pairs[pairs], part)

    def cross_spectra(self, atoms: np.ndarray, part: int) -> np.ndarray:
        """Do as `coherency` does, without dividing by the amplitudes."""
        ones = np.ones((len(atoms), 1, self._padded_times), atoms.dtype)
        return self._draws(atoms, ones, np.zeros((atoms.shape[2] // 2, 2), int), part)

    def mean_coherency(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield pairs, and both parts of the coherency (pair, time) of the sum over the units."""
        size = len(self.sizes)
        power = self._pooled(self.knots[..., :size], np.abs(self.patterns) ** 2)
        scales = _inverse_root(power)
        for pairs in self.tiles(len(self.pairs)):
            packed = self._pooled(*self._pair_terms(pairs))
            seeds, targets = self.pairs[pairs].T
            scale = scales[seeds] * scales[targets] / 2
            own, mirrored = packed[::2], packed[1::2]
            yield pairs, (own + mirrored) * scale, (own - mirrored) * scale

    def _pair_terms(self, pairs: slice) -> tuple[np.ndarray, np.ndarray]:
        """Give the packed entries of the knots, and of the factors (factor, block, entry)."""
        seeds, targets = self.pairs[pairs].T
        packed = self._turned.take(seeds, axis=-1) * self.patterns.take(targets, axis=-1)
        knots = self.knots[..., len(self.sizes) :][..., 2 * pairs.start : 2 * pairs.stop]
        return knots, packed.view(knots.dtype)

    @cached_property
    def _turned(self) -> np.ndarray:
        """The patterns such that, times a target's, the two parts are the two packed entries."""
        return self.patterns.conj() * (1 + 1j)

    def _pooled(self, knots: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Sum both kinds of term over the units too, to (entry, time)."""
        size, n_times = knots.shape[2], self.n_times
        total = factors.reshape(-1, size).T @ self.gains.reshape(-1, n_times)
        for times, used in self._knots_in_use:
            weights = self.spread[used].reshape(-1, n_times)[:, times]
            total[:, times] += knots[used].reshape(-1, size).T @ weights
        return total

    @cached_property
    def _knots_in_use(self) -> list[tuple[slice, slice]]:
        totals, found = self.spread.sum(axis=1), []
        for start in range(0, self.n_times, _POOLED_TILE):
            times = slice(start, start + _POOLED_TILE)
            used = np.flatnonzero(totals[:, times].any(axis=1))
            found.append((times, slice(used[0], used[-1] + 1)))
        return found

    @property
    def _padded_times(self) -> int:
        return -(-self.n_times // WIDTH) * WIDTH

    def _join(self, knots: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return np.hstack([knots.swapaxes(0, 1), factors.swapaxes(0, 1)[self.owners]])

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The terms that count, by unit and vector of times: weights, numbers, and each's first."""
        dense = np.concatenate([self.spread, self.gains])
        dense = np.pad(dense, [(0, 0), (0, 0), (0, self._padded_times - self.n_times)])
        dense = dense.reshape(len(dense), -1, WIDTH).swapaxes(0, 1)
        places, terms = np.nonzero(dense @ np.ones(WIDTH, dense.dtype))
        starts = np.searchsorted(places, np.arange(len(dense) + 1))
        return np.ascontiguousarray(dense[places, terms]), terms.copy(), starts

    @cached_property
    def _scales(self) -> np.ndarray:
        return np.hstack([_inverse_root(self.power(tile)) for tile in self.tiles(len(self.sizes))])

    def _draws(
        self, atoms: np.ndarray, scales: np.ndarray, pairs: np.ndarray, part: int
    ) -> np.ndarray:
        out = np.empty((len(atoms), len(pairs), self._padded_times), atoms.dtype)
        _sum_terms(np.ascontiguousarray(atoms), *self._weights, scales, pairs, part, out)
        return out


def _inverse_root(power: np.ndarray) -> np.ndarray:
    """Give zero for a channel without power."""
    return 1 / np.sqrt(np.where(power > 0, power, np.inf))


@kernel
def _sum_terms(
    atoms: np.ndarray,
    weights: np.ndarray,
    terms: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    pairs: np.ndarray,
    part: int,
    out: np.ndarray,
) -> None:
    """Write a part of each pair's entry, times its two ``scales``, with one time to a lane.

    Two pairs are summed side by side, so that no addition waits for the one before.
    """
    n_draws, n_pairs, n_times = out.shape
    zero, half = constant(out, 0), constant(out, 0.5)
    for draw in range(n_draws):
        for first in range(0, n_pairs, 2):
            second = min(first + 1, n_pairs - 1)
            for time in range(0, n_times, WIDTH):
                place = (draw * n_times + time) // WIDTH
                a = b = c = d = zero
                for row in range(starts[place], starts[place + 1]):
                    weight, term = load(weights, (row, 0)), terms[row]
                    a += weight * spread(atoms, (draw, term, 2 * first))
                    b += weight * spread(atoms, (draw, term, 2 * first + 1))
                    c += weight * spread(atoms, (draw, term, 2 * second))
                    d += weight * spread(atoms, (draw, term, 2 * second + 1))
                for pair, own, mirrored in ((first, a, b), (second, c, d)):
                    scale = half * load(scales, (draw, pairs[pair, 0], time))
                    scale = scale * load(scales, (draw, pairs[pair, 1], time))
                    real, imag = (own + mirrored) * scale, (own - mirrored) * scale
                    if part == SQUARE:
                        value = real * real + imag * imag
                    else:
                        value = real if part == REAL else imag
                    store(out, (draw, pair, time), value)
