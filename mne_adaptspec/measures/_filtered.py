"""The posterior of the outputs of a spatial filter, which may be thousands of sources."""

from collections.abc import Callable, Iterator

import numpy as np

from .._core._progress import progress
from .._core._types import Band, Quantile
from ..models.gibbs._draws import SpectralDraws
from ..partition._segmentation import Segmentation
from ._batches import PATIENCE, Request, blank, expansions
from ._matrix_spectra import MatrixSpectra
from ._quantiles import leading
from ._ranks import lane_quantile
from ._spectra import Spectra

_TILE_ROWS = 1024  # evaluated together: enough to outweigh the segments, which each tile repeats
MOST_PAIRED = 1024  # outputs of which all pairs are given; the finest usual atlas has 1,000 labels


class FilteredSpectra(MatrixSpectra):
    """An output's power is the sum over its ``rows`` (output, orientation, fitted channel).

    Between outputs, each is the one signal that ``weights`` (output, fitted channel) give.
    """

    fewer_pairs = " Sources can be pooled into labels, by apply_inverse."
    band_course = Spectra.band_course

    def __init__(
        self,
        band: Band,
        segmentation: Segmentation,
        sensors: SpectralDraws,
        rows: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        super().__init__(band, segmentation, sensors.filtered(weights))
        self.sensors, self._rows, self._weights = sensors, rows, weights

    def check_pairs(self, n_channels: int) -> None:
        if n_channels > MOST_PAIRED:
            raise MemoryError(
                f"All {n_channels * (n_channels - 1) // 2:,} pairs of {n_channels:,} sources are "
                "too many, and would only repeat what far fewer sensors hold. Pool them with "
                "apply_inverse(inverse, labels), or name some with indices or picks."
            )

    def narrowed(self, picks: np.ndarray) -> tuple[MatrixSpectra, np.ndarray]:
        self.check_pairs(len(picks))
        return self._of(self._weights[picks]), np.arange(len(picks))

    def power(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        quantile: Quantile = None,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        if quantile is None:
            return self._summed(lambda tile: tile.power(freqs, times, None, weights), 0, picks)
        request = Request(freqs, times, power=True, sample=True, weights=weights)
        size = self.n_channels if picks is None else len(picks)
        result = blank((*leading(quantile), size, request.n_freqs, len(times)), float)
        for outputs, tile in self._tiles(picks):
            rows, own = (
                np.arange(tile.n_channels).reshape(-1, self._n_rows),
                result[..., outputs, :, :],
            )
            none = np.empty((0, 2), int)
            for column, place, terms in expansions(tile.draws, self.segmentation, request, none):
                sizes = terms.sizes[rows] ** 2
                totals = np.maximum(sizes.sum(axis=1, keepdims=True), np.finfo(float).tiny)
                shares = (sizes / totals).astype(np.float32)
                for part in terms.tiles(len(rows)):
                    draws = terms.power(rows[part, 0]) * shares[part, :1]
                    for other in range(1, self._n_rows):
                        draws += terms.power(rows[part, other]) * shares[part, other, None]
                    found = lane_quantile(draws, quantile)[..., : terms.n_times]
                    own[..., part, column, :][..., place] = found * totals[part]
        return result

    def part_power(
        self, freqs: np.ndarray, weights: np.ndarray, times: np.ndarray, durations: np.ndarray
    ) -> np.ndarray:
        return self._summed(lambda tile: tile.part_power(freqs, weights, times, durations), 0)

    def window_power(
        self, window: Band, freqs: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        return self._summed(lambda tile: tile.window_power(window, freqs, weights), 1)

    def window_draws(
        self,
        window: Band,
        freqs: np.ndarray,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        return self._summed(lambda tile: tile.window_draws(window, freqs, weights), 2, picks)

    def time_draws(
        self,
        times: np.ndarray,
        freqs: np.ndarray,
        weights: np.ndarray | None = None,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        return self._summed(lambda tile: tile.time_draws(times, freqs, weights), 3, picks)

    @property
    def filter(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the weights."""
        return self._rows, self._weights

    @property
    def _n_rows(self) -> int:
        return self._rows.shape[1]

    def _of(self, weights: np.ndarray) -> MatrixSpectra:
        spectra = MatrixSpectra(self.band, self.segmentation, self.sensors.filtered(weights))
        spectra.lines = self.lines
        return spectra

    def _tiles(self, picks: np.ndarray | None) -> Iterator[tuple[slice, MatrixSpectra]]:
        """Yield the places of some outputs among the picks, and their rows as channels."""
        rows, step = self._rows if picks is None else self._rows[picks], _TILE_ROWS // self._n_rows
        self.sensors.chunk(0)  # so that the tiles do not each unpack it
        for start in progress(range(0, len(rows), step), "Sources", delay=PATIENCE):
            part = slice(start, start + step)
            yield part, self._of(rows[part].reshape(-1, rows.shape[2]))

    def _summed(
        self,
        evaluate: Callable[[MatrixSpectra], np.ndarray],
        axis: int,
        picks: np.ndarray | None = None,
    ) -> np.ndarray:
        """Join the tiles' powers, whose channels lie along ``axis``."""
        size, result = self.n_channels if picks is None else len(picks), None
        for outputs, tile in self._tiles(picks):
            power = np.moveaxis(evaluate(tile), axis, 0)
            result = np.empty((size, *power.shape[1:])) if result is None else result
            result[outputs] = power.reshape(-1, self._n_rows, *power.shape[1:]).sum(axis=1)
        assert result is not None
        return np.moveaxis(result, 0, axis)
