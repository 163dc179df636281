"""Spectral Granger causality in Geweke's sense, through an autoregression fitted to the matrix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core._progress import progress
from ..models.gibbs._draws import SpectralDraws
from ..models.gibbs._lags import mean_lags
from ..partition._segmentation import Segmentation
from ._autoregression import fit_autoregressions
from ._batches import PATIENCE
from ._connections import Connections
from ._grids import locate
from ._matrices import Matrices, inverse_amplitude

N_STEPS = 256  # from zero to the model's Nyquist frequency: six times the default number of lags
# That frequency over fmax, as for the working samples, where the input's rate allows.
_MARGIN = 1.25
# On a draw's share of the grid, its covariances repeat after no fewer than this times the lags.
_PERIOD = 2.5
_ENTRIES = 2**12  # of the connections' matrices in one pass over the draws: 1,024 pairs
_LAG_VALUES = 2**23  # of their covariances in one pass: 64 MiB
_SYSTEM_VALUES = 2**17  # in the autoregressions that are solved at once, which stay in the cache


class _Part(NamedTuple):
    """Connections of one shape, and the pairs of channels that make their matrices."""

    rows: np.ndarray
    n_seeds: int
    pairs: np.ndarray  # (pair, 2) each once, with the lower number first
    places: np.ndarray  # (connection, member, member) among the pairs, the seeds first
    signs: np.ndarray  # like it, of the imaginary part


class Granger:
    """The causality at ``freqs`` of a fit of ``fmin`` to ``fmax``, with ``n_lags`` lags.

    Causality at one frequency depends on the spectrum at all. Outside the band the matrix keeps
    the real part that it has at the edge, and its imaginary part falls to zero.
    """

    def __init__(
        self, freqs: np.ndarray, fmin: float, fmax: float, sfreq: float, n_lags: int
    ) -> None:
        nyquist = min(sfreq / 2, _MARGIN * fmax)
        whole = np.linspace(0, nyquist, N_STEPS + 1)
        self.grid, source = np.unique(np.clip(whole, fmin, fmax), return_inverse=True)
        fade = np.interp(whole, [0, fmin, fmax, nyquist], [0, 1, 1, 0])
        spread = np.eye(len(self.grid))[source]
        # (part, lag, grid) from the real and the imaginary part of a cross-spectrum.
        self._transform = np.fft.irfft([spread, 1j * fade[:, None] * spread], axis=1)
        self._transform = self._transform[:, : n_lags + 1].copy()
        self._most_turns = max(1, int(2 * N_STEPS / (_PERIOD * n_lags)))
        self._delays = np.exp(-1j * np.pi * np.outer(np.arange(n_lags + 1), freqs / nyquist))

    def __call__(self, batch: Matrices) -> np.ndarray:
        """Turn matrices (..., grid, channel, channel) into causality (..., freq, connection)."""
        matrices = batch.values.reshape(-1, *batch.values.shape[-3:])
        result = np.empty((len(batch.connections), self._delays.shape[1], len(matrices)))
        for part in _parts(batch.connections):
            cross = matrices[..., part.pairs[:, 0], part.pairs[:, 1]]
            lags = self._transform @ np.stack([cross.real, cross.imag], axis=1)
            result[part.rows] = self._of_lags(lags, part)
        return result.T.reshape(*batch.values.shape[:-3], *result.shape[1::-1])

    def fill_mean(
        self,
        draws: SpectralDraws,
        segmentation: Segmentation,
        connections: Connections,
        times: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Write the causality (connection, freq, time) of the posterior mean, where fitted."""
        times, _ = locate(times, segmentation)
        parts, tiles = list(_parts(connections)), []
        for index, run in draws.by_chunk(times):
            for part in parts:
                size = len(run) * len(part.pairs) * self._transform[..., 0].size
                pieces = np.array_split(run, min(-(-size // _LAG_VALUES), len(run)))
                tiles += [(index, part, piece) for piece in pieces]
        for index, part, piece in progress(tiles, "Evaluating", delay=PATIENCE):
            where = self.grid, times[piece], part.pairs
            lags = mean_lags(draws.chunk(index), *where, self._transform, self._most_turns)
            out[part.rows[:, None], :, piece] = self._of_lags(lags, part).swapaxes(1, 2)

    def _of_lags(self, lags: np.ndarray, part: _Part) -> np.ndarray:
        """Turn the pairs' sums (time, part, lag, pair) into causality (connection, freq, time)."""
        result = np.empty((len(lags), len(part.rows), self._delays.shape[1]))
        step = max(1, _SYSTEM_VALUES // (part.places.size * max(self._delays.shape)))
        for start in range(0, len(lags), step):
            even, odd = lags[start : start + step].take(part.places, axis=-1).swapaxes(0, 1)
            covariance = (even + part.signs * odd).swapaxes(1, 2)
            scale = inverse_amplitude(covariance[:, :, :1])
            covariance *= scale[..., :, None] * scale[..., None, :]
            result[start : start + step] = self._causality(covariance, part.n_seeds)
        return result.transpose(1, 2, 0)

    def _causality(self, covariance: np.ndarray, n_seeds: int) -> np.ndarray:
        """Take autocorrelations (..., lag, member, member), the seeds first."""
        filters, noise = fit_autoregressions(covariance)
        if noise.shape[-1] == 2:
            return _of_pair(self._response(filters[..., 0]), noise[..., None])
        response = np.moveaxis(self._response(filters.swapaxes(-1, -2)), -1, -3)
        target = slice(n_seeds, None)
        transfer, noise = np.linalg.inv(response)[..., target, :], noise[..., None, :, :]
        total = transfer @ noise @ transfer.conj().swapaxes(-1, -2)
        # The power that the targets would have from their own innovations alone.
        own = np.linalg.slogdet(transfer @ noise[..., target])[1]
        intrinsic = 2 * own - np.linalg.slogdet(noise[..., target, target])[1]
        return np.maximum(np.linalg.slogdet(total)[1] - intrinsic, 0)

    def _response(self, filters: np.ndarray) -> np.ndarray:
        """Take the last axis from lags to frequencies."""
        flat = filters.reshape(-1, filters.shape[-1]) @ self._delays.view(float)
        return flat.view(complex).reshape(*filters.shape[:-1], -1)


def _of_pair(response: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Give the closed form for two channels, from both filters' response to the seed."""
    own, other = response[..., 0, :], response[..., 1, :]
    seed, shared, target = noise[..., 0, 0, :], noise[..., 0, 1, :], noise[..., 1, 1, :]
    caused = np.abs(other) ** 2 * np.maximum(seed * target - shared**2, 0)
    return np.log1p(caused / np.abs(own * target - other * shared) ** 2)


def _parts(connections: Connections) -> Iterator[_Part]:
    for rows, seeds, targets in connections.by_size(
        _ENTRIES // (2 * connections.seeds.shape[1]) ** 2
    ):
        members = np.hstack([seeds, targets])
        first, second = members[:, :, None], members[:, None]
        count = members.max() + 1
        names = np.minimum(first, second) * count + np.maximum(first, second)
        unique, places = np.unique(names, return_inverse=True)
        pairs = np.column_stack(np.divmod(unique, count))
        signs = np.sign(second - first)
        yield _Part(rows, seeds.shape[1], pairs, places.reshape(names.shape), signs)
