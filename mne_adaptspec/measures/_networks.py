"""The directed measures of one autoregression of all channels together."""

from collections.abc import Iterator

import numpy as np

from ._autoregression import fit_autoregressions
from ._connections import Connections
from ._factorisation import ECHO, Directed, Systems


class _Network(Directed):
    """All connections share one system."""

    def _systems(self, connections: Connections, n_channels: int) -> Iterator[Systems]:
        rows, members = np.arange(len(connections)), np.arange(n_channels)[None]
        yield Systems.of(members, rows, connections.seeds, connections.targets)

    def _response(self, correlation: np.ndarray) -> np.ndarray:
        """Give the whitening filter (time, freq, target, seed)."""
        filters, _ = fit_autoregressions(correlation[:, 0])
        return np.moveaxis(self.factorisation.response(filters.swapaxes(-1, -2)), -1, 1)


class PartialDirectedCoherence(_Network):
    """A link's share of all that leaves its seed (Baccalá and Sameshima, 2001)."""

    def _measure(self, correlation: np.ndarray, scale: np.ndarray, systems: Systems) -> np.ndarray:
        sizes = np.abs(self._response(correlation)) / scale[..., None]
        return _entries(sizes / np.linalg.norm(sizes, axis=-2, keepdims=True), systems)


class DirectedTransfer(_Network):
    """A seed's share of all that reaches the target (Kamiński and Blinowska, 1991)."""

    def _measure(self, correlation: np.ndarray, scale: np.ndarray, systems: Systems) -> np.ndarray:
        sizes = np.abs(np.linalg.inv(self._response(correlation))) * scale[:, :, None]
        return _entries(sizes / np.linalg.norm(sizes, axis=-1, keepdims=True), systems)


class ConditionalGranger(_Network):
    """Granger causality given all other channels (Geweke, 1984).

    No second autoregression is fitted without the seeds. Their past is taken as missing from the
    whole one, where it is a Gaussian regression with the innovations as its noise.
    """

    def _measure(self, correlation: np.ndarray, scale: np.ndarray, systems: Systems) -> np.ndarray:
        filters, noise = fit_autoregressions(correlation[:, 0])
        filters = np.pad(filters, [(0, 0), (0, 0), (0, ECHO), (0, 0)])
        n_times, size = filters.shape[:2]
        white = np.linalg.solve(np.linalg.cholesky(noise), filters.reshape(n_times, size, -1))
        white = white.reshape(filters.shape)
        result = np.empty((n_times, len(systems.rows), self.factorisation.n_freqs))
        groups, owners = np.unique(systems.seeds, axis=0, return_inverse=True)
        for index, seeds in enumerate(groups):
            seeds, own = seeds[seeds >= 0], np.flatnonzero(owners.ravel() == index)
            links = filters[:, :, 1:, seeds]
            precision = _precision(white[:, :, :-1, seeds])
            flat = links.reshape(n_times, size, -1)
            errors = np.linalg.solve(precision, flat.swapaxes(1, 2)).swapaxes(1, 2)
            among = Connections(systems.seeds[own], systems.targets[own])
            for rows, _, targets in among.by_size(len(own)):
                block = noise[:, targets[:, :, None], targets[:, None]]
                pair = links[:, targets], errors.reshape(links.shape)[:, targets]
                result[:, own[rows]] = self._causality(block, *pair)
        return result

    def _causality(self, noise: np.ndarray, links: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Take the targets' noise, and their weights (..., target, lag, seed) on the seeds' past.

        ``errors`` are those weights times the covariance of that past, given all else.
        """
        n_lags = links.shape[-2]
        spectra = [np.fft.rfft(each, 2 * n_lags, axis=-2) for each in (errors, links)]
        products = np.einsum("...afs,...bfs->...abf", spectra[0], spectra[1].conj())
        # At lag 0, what the seeds' absence adds to the error of prediction. At the others, how
        # that error covaries with the targets' own earlier innovations.
        shared = np.fft.irfft(products, axis=-1)[..., : n_lags + 1]
        total = np.linalg.slogdet(noise + shared[..., 0])[1] + np.linalg.slogdet(noise)[1]
        shared[..., 0] = -noise
        own = np.moveaxis(self.factorisation.response(shared), -1, -3)
        size = np.abs(own[..., 0, 0] if own.shape[-1] == 1 else np.linalg.det(own))
        return np.maximum(total[..., None] - 2 * np.log(size), 0)


def _entries(values: np.ndarray, systems: Systems) -> np.ndarray:
    return values[..., systems.targets[:, 0], systems.seeds[:, 0]].swapaxes(1, 2)


def _precision(white: np.ndarray) -> np.ndarray:
    """Give the precision of the seeds' past, from the filters (time, channel, lag, seed) on it.

    A value some lags back enters every innovation since, so the entries add up along diagonals.
    """
    n_times, size, _, n_seeds = white.shape
    flat = white.reshape(n_times, size, -1)
    precision = flat.swapaxes(1, 2) @ flat
    for start in range(n_seeds, flat.shape[2], n_seeds):
        earlier = precision[:, start - n_seeds : start, :-n_seeds]
        precision[:, start : start + n_seeds, n_seeds:] += earlier
    return precision
