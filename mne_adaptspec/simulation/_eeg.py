"""Stationary signals that resemble scalp EEG and have a known spectral matrix."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from .._core._arguments import check_count
from .._core._types import Seed
from ._noise import colored_noise
from ._simulation import Simulation, count_samples, epoch_shape

_SFREQ = 100.0  # low, so that the band of EEG fills the spectrum and nothing is resampled
_N_SOURCES = 60  # more than the default channels, so that the signal has full rank
_NOISE_SHARE = 0.03  # of the signal's size: sensor noise 30 dB down


@dataclass(frozen=True)
class _Sources:
    alpha_height: np.ndarray
    alpha_frequency: np.ndarray

    def gain(self, freqs: np.ndarray) -> np.ndarray:
        """Return the amplitude response of each source, of shape (n_sources, n_freqs)."""
        peak = np.exp(-((freqs - self.alpha_frequency[:, None]) ** 2) / 2)
        return (1 + self.alpha_height[:, None] * peak) * (1 + freqs**1.5) ** -0.5


def simulate_eeg(
    n_channels: int = 32, duration: float = 10.0, *, n_epochs: int | None = None, rng: Seed = None
) -> Simulation:
    """Simulate stationary signals that resemble scalp EEG.

    Sixty independent 1/f sources, about a third of them with an alpha peak, reach the sensors with
    weights that fall with distance. The sensors add a little white noise. As in real EEG, the
    channels are therefore close to collinear. The unit is arbitrary.

    Parameters
    ----------
    n_channels : int
        The number of channels.
    duration : float
        The length in seconds. The rate is 100 Hz.
    n_epochs : int | None
        The number of independent replicates, which share one spectral matrix. With None, the data
        have no epoch axis.
    rng : None | int | numpy.random.Generator
        The source of randomness, for the sources and their places as well as for the signals.

    Returns
    -------
    simulation : Simulation
        The simulated data and their truth.
    """
    n_channels = check_count(n_channels, "n_channels")
    n_times = count_samples(duration, _SFREQ, shortest=0.1)
    epochs = epoch_shape(n_epochs)
    rng = np.random.default_rng(rng)
    sources = _Sources(4.0 * rng.binomial(1, 0.3, _N_SOURCES), rng.normal(10, 0.5, _N_SOURCES))
    places = rng.uniform(size=(_N_SOURCES, 2))
    mixing = 1 / (0.03 + cdist(rng.uniform(size=(n_channels, 2)), places, "sqeuclidean"))
    source_variance = np.mean(sources.gain((np.arange(1000) + 0.5) * _SFREQ / 2000) ** 2, axis=1)
    noise_std = _NOISE_SHARE * np.sqrt(np.mean(mixing**2 @ source_variance))

    data = rng.normal(0, noise_std, (*epochs, n_channels, n_times))
    for epoch in data.reshape(-1, n_channels, n_times):
        epoch += mixing @ colored_noise(sources.gain, (_N_SOURCES, n_times), _SFREQ, rng)
    return Simulation(data, _SFREQ, [], partial(_density, sources, mixing, noise_std))


def _density(
    sources: _Sources, mixing: np.ndarray, noise_std: float, freqs: np.ndarray, sample: int
) -> np.ndarray:
    transfer = mixing * sources.gain(freqs).T[:, None]
    return (transfer @ transfer.mT + noise_std**2 * np.eye(len(mixing))) * (2 / _SFREQ)
