"""The functions that fit and evaluate in one call."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_adaptspec import connectivity_adaptspec, fit_adaptspec, tfr_adaptspec

QUICK = {"n_draws": 8, "rng": 0}


@pytest.fixture
def epochs():
    data = np.random.default_rng(0).standard_normal((3, 3, 400)) * 1e-6
    data[1] *= 10
    data[2, 2] = data[2, 1] + 0.1 * data[2, 2]
    return mne.EpochsArray(data, mne.create_info(["Fz", "Cz", "Pz"], 200.0, "eeg"), tmin=-0.5)


@pytest.mark.slow
def test_pooled_results_are_those_of_the_fit(epochs):
    fit, freqs = fit_adaptspec(epochs, **QUICK), [8.0, 20.0]
    assert_array_equal(tfr_adaptspec(epochs, freqs, **QUICK).data, fit.get_tfr(freqs).data)
    ours = connectivity_adaptspec(epochs, "imcoh", freqs=freqs, **QUICK).get_data()
    assert_array_equal(ours, fit.get_connectivity("imcoh", freqs=freqs).get_data())


@pytest.mark.slow
def test_each_epoch_alone(epochs):
    before = epochs.get_data()
    tfr = tfr_adaptspec(epochs, [10.0, 60.0], average=False, **QUICK)
    assert isinstance(tfr, mne.time_frequency.EpochsTFR)
    assert_array_equal(tfr.events, epochs.events)
    power = tfr.data.mean(axis=(1, 2, 3))
    assert 60 < power[1] / power[0] < 160
    pair = {"indices": (["Cz"], ["Pz"]), "average": False, **QUICK}
    coh, imcoh = connectivity_adaptspec(epochs, ["coh", "imcoh"], **pair)
    assert (coh.method, imcoh.method) == ("coh", "imcoh")
    assert_array_equal(coh.get_data().mean(axis=(1, 2, 3)) > 0.8, [False, False, True])
    assert_array_equal(coh.get_data(), connectivity_adaptspec(epochs, n_jobs=2, **pair).get_data())
    tfr_adaptspec(epochs, average=False, subtract_evoked=True, **QUICK)
    assert_array_equal(epochs.get_data(), before)


def test_a_channel_flat_in_one_epoch_is_nan_there(epochs):
    epochs._data[0, 0] = 0
    with pytest.warns(RuntimeWarning, match="In 1 of 3 epochs: Left out flat"):
        con = connectivity_adaptspec(epochs, indices=([0, 1], [1, 2]), average=False, **QUICK)
    missing = np.isnan(con.get_data()).all(axis=(2, 3))
    assert_array_equal(missing, [[True, False], [False, False], [False, False]])


@pytest.mark.parametrize(
    "options, error, match",
    [
        ({"method": "plv"}, ValueError, "plv"),
        ({"indices": (["Fz"], ["Oz"])}, ValueError, "Oz"),
        ({"freqs": [10, 150]}, ValueError, "freqs"),
        ({"freqs": [10, 40], "fmax": 30}, ValueError, "freqs"),
        ({"average": "no"}, TypeError, "average"),
        ({"n_cycles": 7}, TypeError, "n_cycles"),
    ],
)
def test_bad_requests_fail_before_the_fit(epochs, monkeypatch, options, error, match):
    monkeypatch.setattr(
        "mne_adaptspec.fitting._factor._fit", lambda *_: pytest.fail("the fit began")
    )
    with pytest.raises(error, match=match):
        connectivity_adaptspec(epochs, **options)


def test_pooled_results_are_the_mean_over_epochs(epochs):
    variance = 1e-12 * np.array([1 + 100 + 1, 1 + 100 + 1, 1 + 100 + 1.01]) / 3
    tfr = tfr_adaptspec(epochs, np.arange(5.0, 90, 5), max_segments=1, **QUICK)
    np.testing.assert_allclose(tfr.data.mean(axis=(1, 2)), 2 * variance / 200, rtol=0.2)


def test_a_single_trial_borrows_the_rhythm_but_shows_its_own_burst():
    """No cut is allowed, so only a moving factor can show a burst."""
    rng, times = np.random.default_rng(0), np.arange(300) / 100
    inside = np.abs(np.fft.rfftfreq(300, 0.01) - 20) < 4
    source = np.fft.irfft(np.fft.rfft(rng.normal(size=(12, 1, 300))) * inside)
    is_late = np.arange(12) >= 9
    source *= np.exp(-(((times - np.where(is_late, 2.2, 0.9)[:, None, None]) / 0.35) ** 2))
    data = rng.normal(size=(12, 4, 300)) + 5 * np.array([[1], [0.7], [-0.5], [0.1]]) * source
    epochs = mne.EpochsArray(1e-6 * data, mne.create_info(4, 100.0, "eeg"))
    options = {"average": False, "decim": 10, "min_duration": 2, "n_draws": 16, "rng": 0}
    tfr = tfr_adaptspec(epochs, [18.0, 20.0, 22.0], **options)
    morlet = epochs.compute_tfr("morlet", tfr.freqs, n_cycles=7, decim=10)
    ours, theirs = (
        10
        * np.log10(each.data[:, 0, :, 19:26].mean((1, 2)) / each.data[:, 0, :, 6:13].mean((1, 2)))
        for each in (tfr, morlet)
    )
    assert_array_equal(ours > 0, is_late)
    for group in (is_late, ~is_late):
        assert ours[group].mean() == pytest.approx(theirs[group].mean(), abs=3)
