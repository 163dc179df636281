"""One channel's draws, as log spectra in physical units at any frequency and time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core._types import Quantile, State
from ._model import Basis

_BATCH = 2**21  # values in one working array: 16 MiB


@dataclass(frozen=True, eq=False)
class LogSpectra:
    """A row for each segment of each draw. The caller checks frequencies, and masks gaps."""

    basis: Basis
    rate: float  # Hz, of the working samples
    scale: float  # physical units in one working unit
    counts: np.ndarray  # (draw,) how many rows each has
    onsets: np.ndarray  # (row,) seconds
    coefficients: np.ndarray  # (row, function)

    def evaluate(self, freqs: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Give log one-sided densities, with frequency in place of the last axis."""
        cycles = freqs / self.rate
        level = np.log(2 / self.rate) + 2 * np.log(self.scale)
        shared = level + self.basis.whitening.log_spectrum(cycles)
        return shared + coefficients @ self.basis.evaluate(cycles).T

    def rows(self, times: np.ndarray) -> np.ndarray:
        """Give the row that holds each time, as (draw, time)."""
        ends = np.cumsum(self.counts)
        return np.array(
            [
                first + np.searchsorted(self.onsets[first + 1 : end], times, side="right")
                for first, end in zip(ends - self.counts, ends, strict=True)
            ]
        )

    def mean_coefficients(self, times: np.ndarray) -> np.ndarray:
        """Give the posterior mean, as (time, function), by summing the jumps up to each time."""
        jumps = np.diff(self.coefficients.astype(float), axis=0, prepend=0)
        onsets, firsts = self.onsets.copy(), np.cumsum(self.counts) - self.counts
        jumps[firsts], onsets[firsts] = self.coefficients[firsts], -np.inf
        order = np.argsort(onsets, kind="stable")
        last = np.searchsorted(onsets[order], times, side="right") - 1
        return np.cumsum(jumps[order], axis=0)[last] / len(self.counts)

    def batches(
        self, times: np.ndarray, width: int
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield runs of times, their distinct rows' coefficients, and (draw, time) indices to them.

        A run is short enough for ``width`` values at each of its draws and times.
        """
        size = max(_BATCH // (len(self.counts) * width), 1)
        for outer in range(0, len(times), 64 * size):
            rows = self.rows(times[outer : outer + 64 * size])
            for inner in range(0, rows.shape[1], size):
                used, index = np.unique(rows[:, inner : inner + size], return_inverse=True)
                run = slice(outer + inner, outer + inner + size)
                yield run, self.coefficients[used], index.reshape(len(rows), -1)

    def power(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        quantile: Quantile,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give the density as (freq, time), or its sums by ``weights`` as (band, time).

        Without a quantile, the density is the exponential of the posterior mean of its log. A
        sequence of them adds a first axis.
        """
        measure = partial(self._density, freqs, weights)
        n_rows = len(freqs if weights is None else weights)
        if quantile is None:
            result = np.empty((n_rows, len(times)))
            size = max(_BATCH // max(len(freqs), self.coefficients.shape[1]), 1)
            for first in range(0, len(times), size):
                run = slice(first, first + size)
                result[:, run] = measure(self.mean_coefficients(times[run])).T
            return result
        # The draws change only at their cuts, so many times may share one answer.
        periods = np.searchsorted(np.unique(self.onsets), times, side="right")
        _, distinct, back = np.unique(periods, return_index=True, return_inverse=True)
        shared = np.empty((*np.shape(quantile), n_rows, len(distinct)))
        for run, coefficients, index in self.batches(times[distinct], len(freqs)):
            drawn = measure(coefficients).T[:, index.T]
            shared[..., run] = np.quantile(drawn, quantile, axis=-1, method="weibull")
        return np.take(shared, back, axis=-1)

    def average(
        self, freqs: np.ndarray, times: np.ndarray, shares: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray:
        """Sum each draw's density over ``times``, by their ``shares``, to give (draw, freq)."""
        parts = (
            shares[run] @ self._density(freqs, weights, coefficients)[index]
            for run, coefficients, index in self.batches(times, len(freqs))
        )
        return sum(parts, start=np.zeros(()))

    def _density(
        self, freqs: np.ndarray, weights: np.ndarray | None, coefficients: np.ndarray
    ) -> np.ndarray:
        density = np.exp(self.evaluate(freqs, coefficients))
        return density if weights is None else density @ weights.T

    def to_state(self) -> State:
        """Give plain arrays and numbers, for a file."""
        return {**vars(self), "basis": self.basis.to_state()}

    @classmethod
    def from_state(cls, state: State) -> "LogSpectra":
        """Undo `to_state`."""
        return cls(**{**state, "basis": Basis.from_state(state["basis"])})


def typical_cuts(draws: list[np.ndarray], n_samples: int, min_samples: int) -> np.ndarray:
    """Summarise one stretch's cuts by a valid partition with the commonest number of them.

    Take the draw whose cuts lie where the draws crowd, then move each cut to the most crowded
    place nearby. The median of each cut in turn would mix up different changes.
    """
    cuts = np.sort(np.concatenate(draws))
    places = np.unique(cuts)
    crowding = np.zeros(len(places))
    for reach in np.array([0, 1 / 16, 1 / 4, 1]) * min_samples:
        near = np.searchsorted(cuts, places + reach, "right") - np.searchsorted(
            cuts, places - reach
        )
        crowding += np.log(near)
    n_cuts = np.bincount([len(draw) for draw in draws]).argmax()
    alike = np.array([draw for draw in draws if len(draw) == n_cuts])
    best = alike[crowding[np.searchsorted(places, alike)].sum(axis=1).argmax()]
    edges = np.r_[0, best, n_samples]
    for i in range(1, n_cuts + 1):
        low = max(edges[i - 1] + min_samples, edges[i] - min_samples)
        high = min(edges[i + 1] - min_samples, edges[i] + min_samples)
        allowed = slice(*np.searchsorted(places, [low, high + 1]))
        edges[i] = places[allowed][crowding[allowed].argmax()]
    return edges[1:-1]
