"""Power and coherence from draws of the whole spectral matrix, under one partition."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core._memory import check_memory
from .._core._types import Band, Limits, Quantile
from ..partition._segmentation import Segmentation
from ._batches import MatrixDraws, Request, batches, blank, expansions
from ._connections import Connections
from ._grids import locate
from ._matrices import coherency_matrix, magnitude
from ._pairs import fill_pairs
from ._quantiles import interval, leading
from ._ranks import lane_quantile
from ._spectra import Spectra, fitted_pieces

_NO_TIMES = np.empty(0)  # of a request that is averaged over a window
_NO_PAIRS = np.empty((0, 2), int)  # of a request for power


class MatrixSpectra(Spectra):
    """The posterior of either factor model."""

    fewer_pairs = ""  # a further remedy for a result that is too large

    def __init__(self, band: Band, segmentation: Segmentation, draws: MatrixDraws) -> None:
        self.band, self.segmentation, self.draws = band, segmentation, draws
        self.n_channels = draws.n_channels

    @property
    def n_draws(self) -> int:
        return self.draws.n_draws

    @property
    def n_independent(self) -> int:
        """Count the blocks, or for a few long chains a tenth of the draws."""
        return max(2, len(np.unique(self.draws.blocks)), self.n_draws // 10)

    @property
    def steps(self) -> np.ndarray:
        return self.draws.steps

    def partitions(self, picks: np.ndarray) -> list[Segmentation]:
        return [self.segmentation]

    def check_pairs(self, n_channels: int) -> None:
        """Refuse all pairs of so many channels, if they would be far too many."""

    def narrowed(self, picks: np.ndarray) -> tuple["MatrixSpectra", np.ndarray]:
        """Give a posterior that has the pairs of ``picks``, and their places in it."""
        return self, picks

    def power(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        quantile: Quantile = None,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        # All channels are evaluated, so that a channel's rounding does not depend on the picks.
        request = Request(freqs, times, power=True, sample=quantile is not None, weights=weights)
        rows = np.arange(self.n_channels) if picks is None else picks
        if quantile is None:
            return self._collect(request, lambda power: power[..., rows], len(rows))
        result = blank((*leading(quantile), len(rows), request.n_freqs, len(times)), float)
        for column, place, terms in expansions(self.draws, self.segmentation, request, _NO_PAIRS):
            for tile in terms.tiles(len(rows)):
                found = lane_quantile(terms.power(rows[tile]), quantile)[..., : terms.n_times]
                result[..., tile, column, :][..., place] = (
                    found * terms.sizes[rows[tile], None] ** 2
                )
        return result

    def part_power(
        self, freqs: np.ndarray, weights: np.ndarray, times: np.ndarray, durations: np.ndarray
    ) -> np.ndarray:
        request = Request(freqs, times, power=True, weights=weights, durations=durations)
        return self._collect(request, lambda power: power, self.n_channels)

    def window_power(
        self, window: Band, freqs: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        return self._average(Request(freqs, _NO_TIMES, power=True, weights=weights), window)[0]

    def window_draws(
        self,
        window: Band,
        freqs: np.ndarray,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        request = Request(
            freqs, _NO_TIMES, power=True, sample=True, channels=picks, weights=weights
        )
        return _with_mean(self._average(request, window))

    def time_draws(
        self,
        times: np.ndarray,
        freqs: np.ndarray,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        request = Request(freqs, times, power=True, sample=True, channels=picks, weights=weights)
        n_rows = self.n_channels if picks is None else len(picks)
        found = np.empty((self.n_draws, len(times), request.n_freqs, n_rows))
        for _, place, values in batches(
            self.draws, self.segmentation, replace(request, whole=True)
        ):
            found[:, place] = values
        return _with_mean(found)

    def band_course(
        self, band: Band, times: np.ndarray, picks: np.ndarray, level: float
    ) -> np.ndarray:
        freqs, weights = self.band_grid([band])
        request = Request(freqs, times, power=True, sample=True, channels=picks, weights=weights)
        return self._course(request, lambda power: power, len(picks), level)

    def matrices(self, freqs: np.ndarray, times: np.ndarray, picks: np.ndarray) -> np.ndarray:
        """Give the posterior mean (channel, channel, freq, time)."""
        self.check_pairs(len(picks))
        shape = (len(picks), len(picks), len(freqs), len(times))
        check_memory(shape, complex, "A spectral matrix", "Ask for fewer freqs, times or picks.")
        request = Request(freqs, times, channels=picks)
        return self._collect(request, _hermitian, len(picks) ** 2, complex).reshape(shape)

    def window_matrices(self, window: Band, band: Limits, *, sample: bool) -> np.ndarray:
        """Average a band's matrix over a window: the mean, and with ``sample`` each draw's too."""
        self.check_pairs(self.n_channels)
        freqs, weights = self.band_grid([band])
        found = self._average(Request(freqs, _NO_TIMES, sample=sample, weights=weights), window)[
            :, 0
        ]
        return _with_mean(found) if sample else found

    def band_coherence(
        self, band: Limits, times: np.ndarray, picks: np.ndarray, quantile: Quantile, power: int
    ) -> np.ndarray:
        """Give the coherence ([quantile,] channel, channel, time) of a band, to some ``power``."""
        self.check_pairs(len(picks))
        freqs, weights = self.band_grid([band])
        shape = (*leading(quantile), len(picks), len(picks), len(times))
        check_memory(shape, float, "Band coherence", "Ask for fewer times or picks.")
        rows, columns = np.tril_indices(len(picks), -1)
        pairs = Connections(rows[:, None], columns[:, None])
        lower = blank((*leading(quantile), len(pairs), 1, len(times)), float)
        request = Request(
            freqs, times, sample=quantile is not None, channels=picks, weights=weights
        )
        outputs = [("coh2" if power == 2 else "coh", lower)]
        fill_pairs(self.draws, self.segmentation, request, pairs, outputs, quantile)
        coherence = np.empty(shape)
        coherence[:] = np.where(locate(times, self.segmentation)[1], 1.0, np.nan)
        coherence[..., rows, columns, :] = coherence[..., columns, rows, :] = lower[..., 0, :]
        return coherence

    def coherence_course(
        self, band: Band, times: np.ndarray, channels: np.ndarray, level: float, power: int
    ) -> np.ndarray:
        """Do as `band_course` does, for the coherence of the first channel with each other."""

        def measure(matrices: np.ndarray) -> np.ndarray:
            return magnitude(coherency_matrix(matrices)[..., 0, 1:]) ** power

        freqs, weights = self.band_grid([band])
        request = Request(freqs, times, sample=True, channels=channels, weights=weights)
        return self._course(request, measure, len(channels) - 1, level)

    def _collect(
        self,
        request: Request,
        measure: Callable[[np.ndarray], np.ndarray],
        n_rows: int,
        dtype: type = float,
    ) -> np.ndarray:
        """Give (row, freq, time) from a ``measure`` of the mean that gives (time, freq, row)."""
        result = blank((n_rows, request.n_freqs, len(request.times)), dtype)
        for band, place, values in batches(self.draws, self.segmentation, request):
            result[:, band, place] = measure(values[0]).T
        return result

    def _course(
        self,
        request: Request,
        measure: Callable[[np.ndarray], np.ndarray],
        n_rows: int,
        level: float,
    ) -> np.ndarray:
        """Give the estimate and both limits from one pass over the draws."""
        curves = blank((3, len(request.times), n_rows), float)
        for _, place, values in batches(self.draws, self.segmentation, request):
            draws = values[:, :, 0]
            curves[0, place] = measure(draws.mean(axis=0))
            curves[1:, place] = interval(measure(draws), level)
        return curves.transpose(2, 0, 1)

    def _average(self, request: Request, window: Band) -> np.ndarray:
        """Average over a window in place of the times: (draw, freq, channel[, channel])."""
        times, shares = self.window_times(window)
        length = np.diff(fitted_pieces(self.segmentation, window)).sum()
        request = replace(
            request, times=times, whole=True, durations=shares * length if length else None
        )
        parts = (
            np.einsum("t,dt...->d...", shares[place], values)
            for _, place, values in batches(self.draws, self.segmentation, request)
        )
        return sum(parts, start=np.zeros(()))


def with_matrices(spectra: Spectra) -> MatrixSpectra:
    """Refuse a measure between channels that were fitted one by one."""
    if not isinstance(spectra, MatrixSpectra):
        raise ValueError(
            "This fit has the power of each channel alone. For coherence, use fit_adaptspec."
        )
    return spectra


def _with_mean(draws: np.ndarray) -> np.ndarray:
    return np.concatenate([draws.mean(axis=0, keepdims=True), draws])


def _hermitian(matrices: np.ndarray) -> np.ndarray:
    """Remove the asymmetry that rounding leaves, and flatten each matrix."""
    return ((matrices + matrices.conj().swapaxes(-1, -2)) / 2).reshape(*matrices.shape[:-2], -1)
