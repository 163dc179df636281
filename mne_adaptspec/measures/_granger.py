"""Spectral Granger causality in Geweke's sense, between a seed and a target alone."""

from collections.abc import Iterator

import numpy as np

from ._autoregression import fit_autoregressions
from ._connections import Connections
from ._factorisation import Directed, Systems

_ENTRIES = 2**12  # of the connections' matrices in one pass over the draws: 1,024 pairs


class Granger(Directed):
    """Each connection has an autoregression of its own, with the seeds first."""

    def _systems(self, connections: Connections, n_channels: int) -> Iterator[Systems]:
        limit = _ENTRIES // (2 * connections.seeds.shape[1]) ** 2
        for rows, seeds, targets in connections.by_size(limit):
            yield Systems.of(np.hstack([seeds, targets]), rows, seeds, targets)

    def _measure(self, correlation: np.ndarray, scale: np.ndarray, systems: Systems) -> np.ndarray:
        return self._causality(*fit_autoregressions(correlation), systems.seeds.shape[1])

    def _causality(self, filters: np.ndarray, noise: np.ndarray, n_seeds: int) -> np.ndarray:
        if noise.shape[-1] == 2:
            return _of_pair(self.factorisation.response(filters[..., 0]), noise[..., None])
        response = np.moveaxis(self.factorisation.response(filters.swapaxes(-1, -2)), -1, -3)
        target = slice(n_seeds, None)
        transfer, noise = np.linalg.inv(response)[..., target, :], noise[..., None, :, :]
        total = transfer @ noise @ transfer.conj().swapaxes(-1, -2)
        # The power that the targets would have from their own innovations alone.
        own = np.linalg.slogdet(transfer @ noise[..., target])[1]
        intrinsic = 2 * own - np.linalg.slogdet(noise[..., target, target])[1]
        return np.maximum(np.linalg.slogdet(total)[1] - intrinsic, 0)


class ReversedGranger(Granger):
    """The net causality, less that of the signals played backwards (Winkler et al., 2016)."""

    def _measure(self, correlation: np.ndarray, scale: np.ndarray, systems: Systems) -> np.ndarray:
        n_seeds = systems.seeds.shape[1]
        return self._net(correlation, n_seeds) - self._net(correlation.swapaxes(-1, -2), n_seeds)

    def _net(self, correlation: np.ndarray, n_seeds: int) -> np.ndarray:
        filters, noise = fit_autoregressions(correlation)
        swapped = filters[..., ::-1, :, ::-1], noise[..., ::-1, ::-1], noise.shape[-1] - n_seeds
        return self._causality(filters, noise, n_seeds) - self._causality(*swapped)


def _of_pair(response: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Give the closed form for two channels, from both filters' response to the seed."""
    own, other = response[..., 0, :], response[..., 1, :]
    seed, shared, target = noise[..., 0, 0, :], noise[..., 0, 1, :], noise[..., 1, 1, :]
    caused = np.abs(other) ** 2 * np.maximum(seed * target - shared**2, 0)
    return np.log1p(caused / np.abs(own * target - other * shared) ** 2)
