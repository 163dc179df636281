"""Streams that were upsampled, lines that are no mains, and what every model must do alike."""

import mne
import numpy as np
import pytest

from mne_adaptspec import PaperPrior, fit_adaptspec, fit_factorial, fit_univariate
from mne_adaptspec.recording._recording import prepare


def as_raw(data, sfreq):
    return mne.io.RawArray(1e-5 * data, mne.create_info(len(data), sfreq, "eeg"))


def notes(inst, **options):
    return " ".join(prepare(inst, **options).source.notes)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("rate", [100, 128, 250])
def test_an_upsampled_stream_has_only_its_real_gaps(rate, dtype):
    old, new = np.arange(10 * rate + 1) / rate, np.arange(10_000) / 1000
    rows = np.random.default_rng(0).normal(size=(8, len(old)))
    data = np.array([np.interp(new, old, row) for row in rows], dtype).astype(float)
    data[:, 4000:4500] = 0
    np.testing.assert_allclose(prepare(as_raw(data, 1000.0)).spans, [[0, 4], [4.5, 10]], atol=0.01)


@pytest.mark.parametrize(
    "line_freq, expected",
    [
        (None, "50.00, 60.00 Hz"),
        (50, "50.00 Hz"),
        (60, "60.00 Hz"),
        (16.7, "16.70 Hz"),
        (np.nan, "50.00, 60.00 Hz"),
    ],
)
def test_line_freq_decides_what_is_mains(line_freq, expected):
    angles = 2 * np.pi * np.arange(10_000) / 500
    lines = (16.7, 60) if line_freq == 16.7 else (50, 60)
    data = np.random.default_rng(0).normal(size=(2, 10_000)) + 3 * np.sin(np.outer(lines, angles))
    raw = as_raw(data, 500.0)
    raw.info["line_freq"] = line_freq
    assert f"mains at {expected}" in notes(raw)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("fit", [fit_univariate, fit_factorial])
def test_the_other_models_subtract_the_evoked_response(fit):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(12, 1, 200)) + 5 * rng.normal(size=200)
    events = np.column_stack([np.arange(12), np.zeros(12, int), np.tile([1, 2], 6)])
    epochs = mne.EpochsArray(data, mne.create_info(1, 100.0, "eeg"), events)
    power = fit(epochs, subtract_evoked=True, n_draws=20, rng=0).get_band_power(5, 45)
    assert power.mean() == pytest.approx(0.8 * 11 / 12, rel=0.15)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("prior", [None, PaperPrior(n_iterations=40, n_burn_in=40, n_chains=1)])
def test_resampling_does_not_delay_a_factor_models_change(prior):
    data = np.random.default_rng(0).normal(size=(30, 2, 1000)) * np.repeat([1, 3], 500)
    epochs = mne.EpochsArray(data, mne.create_info(2, 500.0, "eeg"))
    model = dict(model="paper", prior=prior) if prior else {}
    fit = fit_adaptspec(epochs, fmin=1, fmax=20, n_draws=10, rng=0, **model)
    assert np.abs(fit.change_points - 1).min() < 0.021  # a working sample; the delay is two


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("model", ["default", "paper", "single"])
def test_the_ringing_of_the_resampler_does_not_delay_a_fall(model):
    data = np.random.default_rng(0).normal(size=(30, 2, 1000)) * np.repeat([6, 1], 500)
    epochs = mne.EpochsArray(data, mne.create_info(2, 500.0, "eeg"))
    options = dict(fmin=1, fmax=20, n_draws=10, rng=0)
    if model == "single":
        fit = fit_univariate(epochs, picks=[0], **options)["0"]
    else:
        prior = PaperPrior(n_iterations=40, n_burn_in=40, n_chains=1) if model == "paper" else None
        fit = fit_adaptspec(epochs, model=model, prior=prior, **options)
    assert np.abs(fit.change_points - 1).min() < 0.03  # left alone, it is 0.04 to 0.08 s late
    before, after = fit.get_band_power(5, 15, times=[0.95, 1.03]).reshape(-1, 2)[0]
    assert before > 10 * after


def test_resampling_does_not_delay_a_single_channels_change():
    errors = []
    for seed in range(3):
        data = np.random.default_rng(seed).normal(size=(30, 1, 1000)) * np.repeat([1, 3], 500)
        epochs = mne.EpochsArray(data, mne.create_info(1, 500.0, "eeg"))
        cuts = fit_univariate(epochs, fmin=1, fmax=20, rng=0)["0"].change_points
        errors.append(min(cuts - 1, key=abs))
    assert abs(np.mean(errors)) < 0.02  # a working sample; the filter's delay is two
