"""The spectra that the simulations declare are those of the data that they draw."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import csd

from mne_adaptspec.simulation import simulate_eeg, simulate_process


def welch_matrix(epochs, sfreq, length):
    """Welch's estimate of E[X_a conj(X_b)], less the ends, where leakage fills the troughs."""
    freqs, matrix = csd(epochs[:, None], epochs[:, :, None], sfreq, nperseg=length, detrend=False)
    return freqs[3:-3], matrix.mean(axis=0)[..., 3:-3]


def scaled_error(estimate, truth):
    amplitude = np.sqrt(np.einsum("aaf->af", truth).real)
    return np.abs(estimate - truth) / (amplitude[:, None] * amplitude)


@pytest.mark.parametrize(
    "number, starts", [(4, [896, 1024]), (5, [0, 960, 1920]), (6, [0]), (7, [372, 500, 1000, 2000])]
)
def test_process_matches_welch(number, starts):
    simulation = simulate_process(number, 6, n_epochs=1000, rng=number)
    for start in starts:
        freqs, estimate = welch_matrix(simulation.data[..., start : start + 128], 1, 64)
        truth = simulation.get_spectral_matrix(freqs, [start + 64])[..., 0]
        assert scaled_error(estimate, truth).max() < 0.1
        assert scaled_error(estimate, truth).mean() < 0.025
        assert scaled_error(estimate, truth.conj()).max() > 0.15 or number == 5


def test_eeg_matches_welch():
    simulation = simulate_eeg(5, 100, n_epochs=12, rng=0)
    freqs, estimate = welch_matrix(simulation.data, simulation.sfreq, 200)
    error = scaled_error(estimate, simulation.get_spectral_matrix(freqs, [0])[..., 0])
    assert error.max() < 0.15
    assert error.mean() < 0.035


@pytest.mark.parametrize("number, changes", [(4, [1024]), (6, []), (7, [500, 1000, 2000])])
def test_truth_changes_at_the_change_points(number, changes):
    simulation = simulate_process(number, 3, rng=0)
    times = np.arange(simulation.data.shape[-1])
    steps = np.diff(simulation.get_spectral_matrix([0.1], times)).any(axis=(0, 1, 2))
    assert_array_equal(simulation.change_points, changes)
    assert_array_equal(times[1:][steps], changes)


def test_process_6_has_the_spectrum_worked_out_by_hand():
    # The first channel is e[t] + 0.6 e[t - 1] + 0.3 e[t - 2]
    matrix = simulate_process(6, 3).get_spectral_matrix([0, 0.5], [0])
    assert_allclose(matrix[0, 0, :, 0], [2 * 1.9**2, 2 * 0.7**2])


@pytest.mark.parametrize(
    "make", [lambda rng: simulate_process(5, 12, rng=rng), lambda rng: simulate_eeg(12, rng=rng)]
)
def test_seed_and_pickle(make):
    first = make(1)
    assert first.data.shape[:-1] == (12,)
    assert_array_equal(first.data, make(np.random.default_rng(1)).data)
    assert not np.allclose(first.data, make(2).data)
    copy = pickle.loads(pickle.dumps(first))
    assert_array_equal(copy.get_spectral_matrix([0.1], [3]), first.get_spectral_matrix([0.1], [3]))


@pytest.mark.parametrize(
    "call, error, message",
    [
        (lambda: simulate_process(3, 6), ValueError, "4, 5, 6 or 7"),
        (lambda: simulate_process(4, 4), ValueError, "multiple of 3"),
        (lambda: simulate_process(5, 9), ValueError, "multiple of 6"),
        (lambda: simulate_process(4, 3.0), TypeError, "n_channels must be a"),
        (lambda: simulate_eeg(n_epochs=0), ValueError, "n_epochs must be at least 1"),
        (lambda: simulate_eeg(duration=np.nan), ValueError, "duration must be"),
        (lambda: simulate_eeg(2).get_spectral_matrix([51], [0]), ValueError, "0 to 50 Hz"),
        (lambda: simulate_eeg(2).get_spectral_matrix([5], [11]), ValueError, "0 to 10 s"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
