"""Simulated data together with its true spectral matrix."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_count, check_number

# (frequencies in Hz, sample) -> one-sided density of shape (n_freqs, n_channels, n_channels)
Density = Callable[[np.ndarray, int], np.ndarray]


class Simulation:
    """Simulated data whose spectral matrix is known.

    :func:`simulate_process` and :func:`simulate_eeg` make these; do not make one directly.

    Attributes
    ----------
    data : ndarray, shape ([n_epochs,] n_channels, n_times)
        The simulated signals, as :func:`mne_adaptspec.fit_adaptspec_array` takes them.
    sfreq : float
        The sampling rate in Hz.
    change_points : ndarray, shape (n_changes,)
        The time of the first sample after each abrupt change, in seconds from the first sample.
    """

    def __init__(
        self, data: np.ndarray, sfreq: float, change_points: ArrayLike, density: Density
    ) -> None:
        self.data = data
        self.sfreq = sfreq
        self.change_points = np.array(change_points, dtype=float)
        self._density = density

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self.data.shape))
        return f"<Simulation | {shape}, {self.sfreq:g} Hz, changes: {len(self.change_points)}>"

    def get_spectral_matrix(self, freqs: ArrayLike, times: ArrayLike) -> np.ndarray:
        """Get the true spectral matrix, in the layout and on the scale of a fit's.

        Parameters
        ----------
        freqs : array-like, shape (n_freqs,)
            Frequencies in Hz, from 0 to the Nyquist frequency.
        times : array-like, shape (n_times,)
            Times in seconds from the first sample.

        Returns
        -------
        matrix : ndarray of complex, shape (n_channels, n_channels, n_freqs, n_times)
            The one-sided density, with ``matrix[a, b] = E[X_a conj(X_b)]``.
        """
        n_channels, n_times = self.data.shape[-2:]
        freqs, times = (np.array(values, dtype=float, ndmin=1) for values in (freqs, times))
        if freqs.ndim > 1 or not np.all((freqs >= 0) & (freqs <= self.sfreq / 2)):
            raise ValueError(f"freqs must be a list of values from 0 to {self.sfreq / 2:g} Hz.")
        if times.ndim > 1 or not np.all((times >= 0) & (times <= n_times / self.sfreq)):
            raise ValueError(
                f"times must be a list of values from 0 to {n_times / self.sfreq:g} s."
            )
        samples = np.minimum((times * self.sfreq + 1e-6).astype(int), n_times - 1)
        matrix = np.empty((n_channels, n_channels, len(freqs), len(times)), dtype=complex)
        for index, sample in enumerate(samples):
            matrix[..., index] = self._density(freqs, sample).transpose(1, 2, 0)
        return matrix


def epoch_shape(n_epochs: int | None) -> tuple[int, ...]:
    """Return the leading axes of the data: none unless epochs were asked for."""
    return () if n_epochs is None else (check_count(n_epochs, "n_epochs"),)


def count_samples(duration: float, sfreq: float, shortest: float) -> int:
    """Return the number of samples in a duration given by the user."""
    if check_number(duration, "duration") < shortest:
        raise ValueError(f"duration must be at least {shortest:g} s, got {duration}.")
    return round(duration * sfreq)
