"""Entries of the spectral matrix at one frequency, as short sums over terms that hold no time.

A term is a knot or a moving factor, and only its weight changes with time. So no matrix is formed
for a time, and no time is interpolated. The *units* are the draws, or for the mean their blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core._jit import kernel
from ._lanes import WIDTH, aligned, constant, load, spread, store

REAL, IMAG, SQUARE = range(3)  # the parts of an entry; the last is its squared magnitude

_PAIRS = 4  # summed side by side, so that no addition waits for the one before
_TILE_VALUES = 2**21  # of one part of a tile of entries, which is ranked while still in the cache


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
        if step > WIDTH:  # rows of an odd number of cache lines do not evict each other
            step -= (step + WIDTH // 2) % WIDTH
        return (slice(start, min(start + step, length)) for start in range(0, length, step))

    def power(self, channels: slice | np.ndarray) -> np.ndarray:
        """Give every draw (draw, channel, time), in units of ``sizes**2``.

        Here and below, the draws' times are padded with zeros to whole vectors.
        """
        terms = self.knots[..., channels], np.abs(self.patterns[..., channels]) ** 2
        atoms = self._join(*(each.repeat(2, axis=-1) for each in terms))
        return self.cross_spectra(atoms, terms[0].shape[2], REAL)

    def atoms(self, pairs: slice) -> np.ndarray:
        """Give the terms (unit, term, entry) of some pairs, for `coherency` and `cross_spectra`."""
        return self._join(*self._pair_terms(pairs))

    def coherency(self, pairs: slice, atoms: np.ndarray, part: int) -> np.ndarray:
        """Give a part of every draw (draw, pair, time)."""
        return self._draws(atoms, self._scales, self.pairs[pairs], part)

    def cross_spectra(self, atoms: np.ndarray, n_pairs: int, part: int) -> np.ndarray:
        """Do as `coherency` does, without dividing by the amplitudes."""
        ones = np.ones((len(atoms), 1, self._padded_times), atoms.dtype)
        return self._draws(atoms, ones, np.zeros((n_pairs, 2), int), part)

    def pooled(self) -> "Expansion":
        """Give the sum over units that are blocks, as a single unit."""
        terms = self.knots, self.spread, self.patterns, self.gains
        knots, spread, patterns, gains = (each.reshape(-1, 1, each.shape[2]) for each in terms)
        return Expansion(knots, spread, patterns, gains, np.zeros(1, int), self.pairs, self.sizes)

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

    @property
    def _padded_times(self) -> int:
        return -(-self.n_times // WIDTH) * WIDTH

    def _join(self, knots: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Put both kinds of term together, with zeros up to a whole group of pairs."""
        (n_knots, n_units, size), group = knots.shape, 2 * _PAIRS
        atoms = np.empty((n_units, n_knots + len(factors), -(-size // group) * group), knots.dtype)
        atoms[:, :n_knots, :size], atoms[..., size:] = knots.swapaxes(0, 1), 0
        by_block = factors.swapaxes(0, 1)
        atoms[:, n_knots:, :size] = by_block if len(by_block) == n_units else by_block[self.owners]
        return atoms

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The terms that count, by unit and vector of times: weights, numbers, and each's first."""
        n_knots, n_units, n_times = self.spread.shape
        dense = np.zeros((n_knots + len(self.gains), n_units, self._padded_times), self.knots.dtype)
        dense[:n_knots, :, :n_times], dense[n_knots:, :, :n_times] = self.spread, self.gains
        vectors = dense.reshape(-1, WIDTH)
        counts = (vectors @ np.ones(WIDTH, dense.dtype)).reshape(len(dense), -1).T != 0
        places, terms = np.nonzero(counts)
        starts = np.searchsorted(places, np.arange(len(counts) + 1))
        weights = aligned(dense, (len(terms), WIDTH))
        vectors.take(terms * len(counts) + places, axis=0, out=weights, mode="clip")
        return weights, terms.astype(np.uint32), starts.astype(np.uint32)

    @cached_property
    def _scales(self) -> np.ndarray:
        """One over each channel's amplitude, or zero if it has no power."""
        scales = aligned(self.knots, (len(self.owners), len(self.sizes), self._padded_times))
        for tile in self.tiles(len(self.sizes)):
            power = self.power(tile)
            power[power <= 0] = np.inf
            np.divide(1, np.sqrt(power, out=power), out=scales[:, tile])
        return scales

    def _draws(
        self, atoms: np.ndarray, scales: np.ndarray, pairs: np.ndarray, part: int
    ) -> np.ndarray:
        out = aligned(atoms, (len(atoms), len(pairs), self._padded_times))
        _sum_terms(atoms, *self._weights, scales, pairs, part, out)
        return out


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
    """Write a part of each pair's entry, times its two ``scales``, with one time to a lane."""
    n_draws, n_pairs, n_times = out.shape
    zero, half = constant(out, 0), constant(out, 0.5)
    for draw in range(n_draws):
        for first in range(0, n_pairs, _PAIRS):
            for time in range(0, n_times, WIDTH):
                place, at = (draw * n_times + time) // WIDTH, 2 * first
                a = b = c = d = e = f = g = h = zero
                for row in range(starts[place], starts[place + 1]):
                    weight, term = load(weights, (row, 0)), terms[row]
                    a += weight * spread(atoms, (draw, term, at))
                    b += weight * spread(atoms, (draw, term, at + 1))
                    c += weight * spread(atoms, (draw, term, at + 2))
                    d += weight * spread(atoms, (draw, term, at + 3))
                    e += weight * spread(atoms, (draw, term, at + 4))
                    f += weight * spread(atoms, (draw, term, at + 5))
                    g += weight * spread(atoms, (draw, term, at + 6))
                    h += weight * spread(atoms, (draw, term, at + 7))
                for pair in range(first, min(first + _PAIRS, n_pairs)):
                    own, mirrored = a, b
                    a, b, c, d, e, f = c, d, e, f, g, h
                    scale = half * load(scales, (draw, pairs[pair, 0], time))
                    scale = scale * load(scales, (draw, pairs[pair, 1], time))
                    real, imag = (own + mirrored) * scale, (own - mirrored) * scale
                    if part == SQUARE:
                        value = real * real + imag * imag
                    else:
                        value = real if part == REAL else imag
                    store(out, (draw, pair, time), value)
