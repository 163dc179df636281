"""The stored draws of the moving factors, and what they add to the spectral matrix."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np


class MovingFactor(NamedTuple):
    """Draws of ``gain(time) * spectrum(freq) * pattern pattern*``, within ``span``."""

    span: np.ndarray  # (2,) half-open, in seconds
    holes: np.ndarray  # (hole, 2) transients within it, in which it is zero too
    times: np.ndarray  # (frame,) evenly spaced
    freqs: np.ndarray
    patterns: np.ndarray  # (block, part, whitened channel) real and imaginary
    spectra: np.ndarray  # (block, freq) in working units; zero where it does not exist
    gains: np.ndarray  # (draw, frame) of mean 1
    # What each part of the band adds to the pattern (block, band part, part, whitened channel), and
    # the frequencies between the parts (block, band part - 1); None if the pattern is one.
    turns: np.ndarray | None = None
    limits: np.ndarray | None = None

    def parts(self) -> list["MovingFactor"]:
        """Give factors of one pattern each, which add up to this one."""
        if self.turns is None or self.limits is None:
            return [self]
        owners = (self.limits[..., None] <= self.freqs).sum(axis=1)
        whole = self._replace(turns=None, limits=None)
        return [
            whole._replace(patterns=self.patterns + turn, spectra=self.spectra * (owners == index))
            for index, turn in enumerate(self.turns.swapaxes(0, 1))
        ]

    def some_blocks(self, blocks: slice) -> "MovingFactor":
        """Keep only some blocks of all but the gains."""
        kept = self._replace(patterns=self.patterns[blocks], spectra=self.spectra[blocks])
        if self.turns is None or self.limits is None:
            return kept
        return kept._replace(turns=self.turns[blocks], limits=self.limits[blocks])

    def reaches(self, times: np.ndarray) -> np.ndarray:
        """Mark the times at which the factor may have power."""
        edges = np.r_[self.span[0], self.holes.ravel(), self.span[1]]
        return np.searchsorted(edges, times + 1e-9, side="right") % 2 == 1

    def gains_at(self, times: np.ndarray, durations: np.ndarray | None = None) -> np.ndarray:
        """Give (draw, time): at each time, or the mean over its duration."""
        hop, last = self.times[1] - self.times[0], len(self.times) - 1

        def locate(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            place = np.clip((values - self.times[0]) / hop, 0, last)
            index = np.minimum(place.astype(int), last - 1)
            return index, place - index

        if durations is None:
            index, late = locate(times)
            return self.gains[:, index] * (1 - late) + self.gains[:, index + 1] * late
        gains = self.gains.astype(float)
        areas = np.cumsum(gains, axis=1) - gains / 2
        limits = np.clip(times + np.outer([-0.5, 0.5], durations), *self.span)
        index, late = locate(limits)
        rise = gains[:, index + 1] - gains[:, index]
        inside = areas[:, index] + late * (gains[:, index] + late * rise / 2)
        beyond = ((limits - self.times[0]) / hop - index - late) * (gains[:, index] + late * rise)
        return np.diff(inside + beyond, axis=1)[:, 0] * hop / np.maximum(durations, 1e-12)

    def spectra_at(self, freqs: np.ndarray) -> np.ndarray:
        """Give (block, freq)."""
        place = np.interp(freqs, self.freqs, np.arange(len(self.freqs)))
        inside = (freqs >= self.freqs[0]) & (freqs <= self.freqs[-1] * (1 + 1e-9))
        index = np.minimum(place.astype(int), len(self.freqs) - 2)
        late = place - index
        return inside * (self.spectra[:, index] * (1 - late) + self.spectra[:, index + 1] * late)


class Terms(NamedTuple):
    """The factors of one run, at the times that they reach."""

    rows: np.ndarray  # those times' indices
    gains: np.ndarray  # (draw, time, factor)
    spectra: np.ndarray  # (block, freq, factor)
    patterns: np.ndarray  # (block, factor, channel) complex
    owners: np.ndarray  # (draw,) the block of each

    def add_draws(self, atoms: np.ndarray, out: np.ndarray) -> None:
        """Add ``atoms`` (block, factor, value) to ``out`` (draw, time, freq, value)."""
        for draw, block in enumerate(self.owners):
            weights = self.gains[draw][:, None] * self.spectra[block]
            values = weights.reshape(-1, weights.shape[2]) @ atoms[block]
            out[draw, _run(self.rows)] += values.reshape(*weights.shape[:2], -1)

    def add_mean(self, atoms: np.ndarray, out: np.ndarray) -> None:
        """Add their mean over the draws to ``out`` (time, freq, value)."""
        gains = (self.block_gains() / len(self.gains)).swapaxes(0, 1)
        atoms = atoms.astype(out.dtype)
        for column, spectra in enumerate(self.spectra.swapaxes(0, 1)):
            used = spectra > 0
            weights = (gains[:, used] * spectra[used]).astype(out.dtype)
            out[_run(self.rows), column] += weights @ atoms[used]

    def block_gains(self) -> np.ndarray:
        """Sum the gains over each block's draws."""
        firsts = np.searchsorted(self.owners, np.arange(len(self.spectra)))
        return np.add.reduceat(self.gains, firsts)

    def powers(self) -> np.ndarray:
        """Give the atoms of the channels' power."""
        return np.abs(self.patterns) ** 2

    def matrices(self) -> np.ndarray:
        """Give the atoms of the spectral matrix, flattened."""
        outer = self.patterns[..., None] * self.patterns[..., None, :].conj()
        return outer.reshape(*outer.shape[:2], -1)


def run_terms(
    factors: Sequence[MovingFactor],
    owners: np.ndarray,
    mixing: np.ndarray,
    freqs: np.ndarray,
    weights: np.ndarray,
    times: np.ndarray,
    durations: np.ndarray | None,
) -> Iterator[Terms]:
    """Evaluate the factors run by run. ``weights`` (freq, column) take a spectrum to the result."""
    for _, run in groupby(factors, lambda factor: tuple(factor.span)):
        group = list(run)
        if not len(rows := np.flatnonzero(group[0].reaches(times))):
            continue
        lengths, terms = None if durations is None else durations[rows], []
        for factor in group:
            seen = [(each.spectra_at(freqs) @ weights, each.patterns) for each in factor.parts()]
            if seen := [pair for pair in seen if pair[0].any()]:
                shared = factor.gains_at(times[rows], lengths)
                terms += [(shared, *pair) for pair in seen]
        if terms:
            gains, spectra, patterns = zip(*terms, strict=True)
            parts = np.stack(patterns, axis=1) @ mixing.T.astype(float)
            mixed = parts[:, :, 0] + 1j * parts[:, :, 1]
            yield Terms(rows, np.stack(gains, axis=2), np.stack(spectra, axis=2), mixed, owners)


def _run(rows: np.ndarray) -> slice | np.ndarray:
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows
