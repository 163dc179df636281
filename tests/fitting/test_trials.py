"""The power of single epochs that share a pooled fit."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import connectivity_adaptspec, tfr_adaptspec
from tests.benchmarks.odd_trials import odd_epochs

FREQS = np.arange(3.0, 39, 2)
OPTIONS = {"average": False, "fmin": 2, "fmax": 40, "decim": 10, "n_draws": 80, "rng": 0}


def noise_epochs(data):
    info = mne.create_info(3, 100.0, ["eeg", "eeg", "mag"])
    return mne.EpochsArray(data * np.array([[1e-5], [1e-5], [1e-13]]), info, tmin=-0.5)


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(size=(10, 3, 200))


@pytest.fixture
def none_alone(monkeypatch):
    monkeypatch.setattr(
        "mne_adaptspec.fitting._shortcuts.share_factors", lambda *_: pytest.fail("an own fit")
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["A noisy channel in one", "A level that drifts"])
def test_an_epoch_that_differs_keeps_its_power(kind, none_alone):
    epochs, truth, usual = odd_epochs(kind, 3, FREQS, 10)
    limits = tfr_adaptspec(epochs, FREQS, quantile=[0.025, 0.5, 0.975], **OPTIONS)
    low, median, high = (each.data for each in limits)
    effect, found = np.log(truth / usual), np.log(median / usual)
    odd = np.abs(effect) > np.log(2)
    assert 0.75 < np.sum((found * effect)[odd]) / np.sum(effect[odd] ** 2) < 1.25
    covered = (low <= truth) & (truth <= high)
    assert covered.mean() > 0.88 and covered[odd].mean() > 0.7


@pytest.mark.slow
def test_a_burst_in_one_epoch_is_as_high_as_wavelets_show_it(none_alone):
    """The burst is a few cycles of noise, so its own power is not its spectrum's."""
    epochs, truth, usual = odd_epochs("A burst in one", 3, FREQS, 10)
    ours = tfr_adaptspec(epochs, FREQS, **OPTIONS).data
    morlet = epochs.compute_tfr("morlet", FREQS, n_cycles=FREQS / 2, decim=10).data / 100
    odd = truth > 4 * usual
    assert 10 * np.log10(ours[odd].mean() / morlet[odd].mean()) == pytest.approx(0, abs=2)


@pytest.mark.slow
def test_epochs_without_a_flicker_do_not_borrow_it(noise):
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, (4, 1, 1))
    noise[:4] += 2 * np.sin(2 * np.pi * 15.2 * np.arange(200) / 100 + phases)
    tfr = tfr_adaptspec(noise_epochs(noise[:8]), np.arange(13, 17, 0.05), **OPTIONS)
    decibels = 10 * np.log10(tfr.data[:, 0].mean(axis=(1, 2)) / 2e-12)
    assert_allclose(decibels, np.repeat([10 * np.log10(1 + 2 / 4 * 50), 0], 4), atol=3)


@pytest.mark.slow
def test_jobs_and_other_quantiles_change_nothing(noise, none_alone):
    epochs = noise_epochs(noise)
    both = tfr_adaptspec(epochs, FREQS, quantile=[0.9, 0.1], **OPTIONS)
    assert_array_equal(both[1].data, tfr_adaptspec(epochs, FREQS, quantile=0.1, **OPTIONS).data)
    mean = tfr_adaptspec(epochs, FREQS, **OPTIONS).data
    assert_array_equal(mean, tfr_adaptspec(epochs, FREQS, n_jobs=2, **OPTIONS).data)
    assert np.mean((both[1].data < mean) & (mean < both[0].data)) > 0.98
    assert_allclose(mean.mean(axis=(0, 2, 3)), 2 * epochs.get_data().var(axis=(0, 2)) / 100, 0.1)


def test_a_window_and_the_evoked_response(noise, none_alone):
    epochs = noise_epochs(noise + 10 * np.sin(2 * np.pi * 11 * np.arange(200) / 100))
    before = epochs.get_data()
    tfr = tfr_adaptspec(epochs, [11.0], tmin=0, picks="eeg", subtract_evoked=True, **OPTIONS)
    assert tfr.times[0] == 0 and tfr.data.shape == (10, 2, 1, len(tfr.times))
    assert tfr.data.mean() / 2e-12 == pytest.approx(1, abs=0.4)
    assert_array_equal(epochs.get_data(), before)


def test_a_damaged_epoch_is_fitted_alone(noise):
    noise[2, 1], noise[5] = 0, np.nan
    with pytest.warns(RuntimeWarning, match="In 1 of 10 epochs"):
        tfrs = tfr_adaptspec(noise_epochs(noise), FREQS, quantile=[0.1, 0.9], **OPTIONS)
    expected = np.zeros((10, 3), bool)
    expected[2, 1] = expected[5] = True
    for tfr in tfrs:
        assert_array_equal(np.isnan(tfr.data).any(axis=(2, 3)), expected)


def test_epochs_connectivity_is_listed_by_quantile_and_then_by_method(noise):
    low, high = connectivity_adaptspec(
        noise_epochs(noise[:2]), ["coh", "imcoh"], freqs=FREQS, quantile=[0.1, 0.9], **OPTIONS
    )
    assert [each.method for each in low] == ["coh", "imcoh"]
    assert len(low[0].get_data()) == 2
    assert (low[1].get_data() <= high[1].get_data()).all()
