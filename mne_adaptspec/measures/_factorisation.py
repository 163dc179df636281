"""Directed measures, through autoregressions that are fitted to a matrix over its whole band."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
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
ECHO = 56  # lags beyond the order, over which a channel that is left out is still unknown
_ORDERS = (2, 3, 4, 6, 9, 13, 19, 28)  # to choose from, each about half as high again as the last
_LAG_VALUES = 2**23  # of the covariances in one pass over the draws: 64 MiB
_SYSTEM_VALUES = 2**17  # in the autoregressions that are solved at once, which stay in the cache


class Systems(NamedTuple):
    """Autoregressions of one size, and the pairs of channels that make their matrices."""

    rows: np.ndarray  # the connections that they serve
    seeds: np.ndarray  # (connection, member) of those
    targets: np.ndarray
    pairs: np.ndarray  # (pair, 2) each once, with the lower number first
    places: np.ndarray  # (system, member, member) among the pairs
    signs: np.ndarray  # like it, of the imaginary part

    @classmethod
    def of(
        cls, members: np.ndarray, rows: np.ndarray, seeds: np.ndarray, targets: np.ndarray
    ) -> "Systems":
        """Find the pairs among the channels (system, member)."""
        first, second = members[:, :, None], members[:, None]
        count = members.max() + 1
        names = np.minimum(first, second) * count + np.maximum(first, second)
        unique, places = np.unique(names, return_inverse=True)
        pairs = np.column_stack(np.divmod(unique, count))
        signs = np.sign(second - first)
        return cls(rows, seeds, targets, pairs, places.reshape(names.shape), signs)


class Factorisation:
    """Takes a fit of ``fmin`` to ``fmax`` to ``n_lags`` lags, and filters back to ``freqs``.

    Direction at one frequency depends on the spectrum at all. Outside the band the matrix keeps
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
        transform = np.fft.irfft([spread, 1j * fade[:, None] * spread], axis=1)
        self.transform = transform[:, : n_lags + 1].copy()
        self.most_turns = max(1, int(2 * N_STEPS / (_PERIOD * n_lags)))
        self.n_freqs, self.n_lags, self.rate = len(freqs), n_lags, 2 * nyquist
        self._delays = np.exp(-1j * np.pi * np.outer(np.arange(n_lags + 1 + ECHO), freqs / nyquist))

    def needed_lags(self, matrices: np.ndarray, seconds: float) -> int:
        """Choose an order for matrices (time, grid, channel, channel) of so long a recording.

        Akaike's criterion judges each time as if all the data stood behind it, and the order is the
        next above the highest choice. Both err towards more lags, which add noise but hide nothing.
        """
        size = matrices.shape[-1]
        parts = np.stack([matrices.real, matrices.imag], axis=1)
        lags = (self.transform @ parts.reshape(*parts.shape[:3], -1)).sum(axis=1)
        lags = lags.reshape(len(lags), -1, size, size)
        scale = inverse_amplitude(lags[:, :1])
        lags *= scale[..., :, None] * scale[..., None, :]
        orders = [*(order for order in _ORDERS if order < self.n_lags), self.n_lags]
        scores = [
            np.linalg.slogdet(fit_autoregressions(lags[:, : order + 1])[1])[1]
            + 2 * order * size**2 / (seconds * self.rate)
            for order in orders
        ]
        return orders[min(np.argmin(scores, axis=0).max() + 1, len(orders) - 1)]

    def response(self, filters: np.ndarray) -> np.ndarray:
        """Take the last axis from lags to frequencies."""
        delays = self._delays[: filters.shape[-1]]
        flat = filters.reshape(-1, filters.shape[-1]) @ delays.view(float)
        return flat.view(complex).reshape(*filters.shape[:-1], -1)


class Directed(ABC):
    """A measure of autoregressions, of any matrices or straight from the posterior mean."""

    def __init__(self, factorisation: Factorisation) -> None:
        self.factorisation = factorisation

    def __call__(self, batch: Matrices) -> np.ndarray:
        """Turn matrices (..., grid, channel, channel) into the measure (..., freq, connection)."""
        matrices = batch.values.reshape(-1, *batch.values.shape[-3:])
        result = np.empty((len(batch.connections), self.factorisation.n_freqs, len(matrices)))
        for systems in self._systems(batch.connections, matrices.shape[-1]):
            cross = matrices[..., systems.pairs[:, 0], systems.pairs[:, 1]]
            lags = self.factorisation.transform @ np.stack([cross.real, cross.imag], axis=1)
            result[systems.rows] = self._of_lags(lags, systems)
        return result.T.reshape(*batch.values.shape[:-3], *result.shape[1::-1])

    def fill_mean(
        self,
        draws: SpectralDraws,
        segmentation: Segmentation,
        connections: Connections,
        times: np.ndarray,
        out: np.ndarray,
        reduce: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """Write the measure (connection, freq, time) of the posterior mean, where fitted.

        ``reduce`` may first take the frequencies, on the axis before the last, to bands.
        """
        times, _ = locate(times, segmentation)
        every, tiles = list(self._systems(connections, draws.n_channels)), []
        transform, most_turns = self.factorisation.transform, self.factorisation.most_turns
        for index, run in draws.by_chunk(times):
            for systems in every:
                size = len(run) * len(systems.pairs) * transform[..., 0].size
                pieces = np.array_split(run, min(-(-size // _LAG_VALUES), len(run)))
                tiles += [(index, systems, piece) for piece in pieces]
        for index, systems, piece in progress(tiles, "Evaluating", delay=PATIENCE):
            where = self.factorisation.grid, times[piece], systems.pairs
            lags = mean_lags(draws.chunk(index), *where, transform, most_turns)
            values = reduce(self._of_lags(lags, systems))
            out[systems.rows[:, None], :, piece] = values.swapaxes(1, 2)

    def _of_lags(self, lags: np.ndarray, systems: Systems) -> np.ndarray:
        """Turn the pairs' sums (time, part, lag, pair) into (connection, freq, time)."""
        result = np.empty((len(lags), len(systems.rows), self.factorisation.n_freqs))
        step = max(1, _SYSTEM_VALUES // (systems.places.size * max(lags.shape[2], result.shape[2])))
        for start in range(0, len(lags), step):
            even, odd = lags[start : start + step].take(systems.places, axis=-1).swapaxes(0, 1)
            covariance = (even + systems.signs * odd).swapaxes(1, 2)
            scale = inverse_amplitude(covariance[:, :, :1])
            covariance *= scale[..., :, None] * scale[..., None, :]
            result[start : start + step] = self._measure(covariance, scale[:, :, 0], systems)
        return result.transpose(1, 2, 0)

    @abstractmethod
    def _systems(self, connections: Connections, n_channels: int) -> Iterator[Systems]:
        """Yield the autoregressions that the connections need."""

    @abstractmethod
    def _measure(self, correlation: np.ndarray, scale: np.ndarray, systems: Systems) -> np.ndarray:
        """Turn (time, system, lag, member, member) into (time, connection, freq).

        The members were multiplied by ``scale`` (time, system, member).
        """
