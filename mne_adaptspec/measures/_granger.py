"""Spectral Granger causality in Geweke's sense, through an autoregression fitted to the matrix."""

import numpy as np

from ._matrices import Matrices, block, inverse_amplitude

N_STEPS = 256  # from zero to the model's Nyquist frequency: six times the default number of lags
# That frequency over fmax, as for the working samples, where the input's rate allows.
_MARGIN = 1.25
_RIDGE = 1e-8  # of a channel's variance: far below any signal, and far above rounding
_SYSTEM_VALUES = 2**21  # in the linear systems that are solved at once: 16 MiB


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
        self.grid, self._source = np.unique(np.clip(whole, fmin, fmax), return_inverse=True)
        self._fade = np.interp(whole, [0, fmin, fmax, nyquist], [0, 1, 1, 0])
        self._lags = np.arange(1, n_lags + 1)
        self._delays = np.exp(-1j * np.pi * np.outer(freqs / nyquist, self._lags))

    def __call__(self, batch: Matrices) -> np.ndarray:
        """Turn matrices (..., grid, channel, channel) into causality (..., freq, connection)."""
        spectra = batch.values[..., self._source, :, :].astype(complex, copy=False)
        spectra.imag *= self._fade[:, None, None]
        covariance = np.fft.irfft(spectra, axis=-3)[..., : len(self._lags) + 1, :, :]
        covariance = covariance.reshape(-1, *covariance.shape[-3:])
        scale = inverse_amplitude(covariance[:, :1])
        covariance = covariance * scale[..., :, None] * scale[..., None, :]
        connections = batch.connections
        result = np.empty((len(covariance), len(self._delays), len(connections)))
        size = (2 * connections.seeds.shape[1] * len(self._lags)) ** 2
        for rows, seeds, targets in connections.by_size(_SYSTEM_VALUES // size):
            members = np.hstack([seeds, targets])
            step = max(1, _SYSTEM_VALUES // (size * len(rows)))
            for start in range(0, len(covariance), step):
                part = block(covariance[start : start + step], members, members).real
                values = self._causality(part.swapaxes(1, 2), seeds.shape[1])
                result[start : start + step, :, rows] = values.swapaxes(1, 2)
        return result.reshape(*batch.values.shape[:-3], *result.shape[1:])

    def _causality(self, covariance: np.ndarray, n_seeds: int) -> np.ndarray:
        """Take autocovariances (..., lag, member, member), the seeds first."""
        coefficients, noise = _yule_walker(covariance)
        n_members = noise.shape[-1]
        target = slice(n_seeds, None)
        response = self._delays @ coefficients.reshape(*coefficients.shape[:-2], -1)
        filters = np.eye(n_members) - response.reshape(*response.shape[:-1], n_members, n_members)
        transfer, noise = np.linalg.inv(filters)[..., target, :], noise[..., None, :, :]
        total = transfer @ noise @ transfer.conj().swapaxes(-1, -2)
        # The power that the targets would have from their own innovations alone.
        own = np.linalg.slogdet(transfer @ noise[..., target])[1]
        intrinsic = 2 * own - np.linalg.slogdet(noise[..., target, target])[1]
        return np.maximum(np.linalg.slogdet(total)[1] - intrinsic, 0)


def _yule_walker(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the coefficients (..., lag, member, member) and the innovations' covariance.

    A trace of white noise keeps the system regular: a combination of channels with no power
    becomes noise that neither causes nor is caused.
    """
    *shape, n_lags, size, _ = covariance.shape
    n_lags -= 1
    variance = covariance[..., :1, :, :] + _RIDGE * np.eye(size)
    later = covariance[..., 1:, :, :]
    two_sided = np.concatenate([later[..., ::-1, :, :].swapaxes(-1, -2), variance, later], axis=-3)
    lag, member = np.divmod(np.arange(n_lags * size), size)
    entries = ((n_lags + lag - lag[:, None]) * size + member[:, None]) * size + member
    system = np.take(two_sided.reshape(*shape, -1), entries, axis=-1)
    right = later.swapaxes(-1, -2).reshape(*shape, n_lags * size, size)
    solution = np.linalg.solve(system, right)
    noise = variance[..., 0, :, :] - solution.swapaxes(-1, -2) @ right
    return solution.reshape(*shape, n_lags, size, size).swapaxes(-1, -2), noise
