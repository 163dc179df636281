"""Fits against known truths. The benchmark repeats the paper's processes over 50 seeds."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from mne_adaptspec import fit_univariate, fit_univariate_array
from tests.models.univariate.processes import FREQS, Process, moving_alpha, process, read_soi
from tests.recordings import read_eegbci

SHORT = {"n_iterations": 600, "n_draws": 200, "rng": 0}
pytestmark = pytest.mark.filterwarnings("ignore:The sampler may not have converged")


def test_a_stationary_series_has_one_segment():
    truth = process(9)
    fits = [fit_univariate_array(truth.simulate(seed), 1, **SHORT) for seed in range(5)]
    assert np.median([fit.n_segments_probability[1] for fit in fits]) > 0.97
    assert np.median([truth.error(fit.get_psd(FREQS, truth.times)) for fit in fits]) < 0.06


@pytest.mark.parametrize("seed", [1004, 1021, 1031])
def test_neither_ringing_nor_a_misplaced_start_buys_a_false_cut(seed):
    """In these series the plain periodogram, or the search's own cuts, favour a short segment."""
    fit = fit_univariate_array(process(6).simulate(seed), 1, **SHORT)
    assert_allclose(fit.change_points, [300, 600], atol=10)


@pytest.mark.parametrize(
    "name, options",
    [
        (6, {}),
        (11, {}),
        (12, {}),
        (11, {"n_basis": 10}),
        (11, {"kernel": "matern"}),
        (11, {"kernel": "squared_exponential", "n_basis": 12, "prewhiten": True}),
    ],
)
def test_cuts_and_spectra_are_found(name, options):
    truth = process(name)
    fit = fit_univariate_array(truth.simulate(1), 1, **options, **SHORT)
    assert_allclose(fit.change_points, truth.cuts, atol=20)
    assert fit.n_segments_probability[len(truth.cuts) + 1] > 0.8
    assert truth.error(fit.get_psd(FREQS, truth.times)) < 0.2
    low, high = (fit.get_psd(FREQS, truth.times, quantile=q) for q in (0.025, 0.975))
    assert np.mean((low < truth.psd()) & (truth.psd() < high)) > 0.8
    assert fit.n_basis == options.get("n_basis", fit.n_basis)
    assert options != {"n_basis": 10} or fit.get_diagnostics()["n_lags"] == 0


def test_slow_change_is_followed():
    truth = process(10)
    x = truth.simulate(0)
    fits = [fit_univariate_array(x, 1, max_segments=most, **SHORT) for most in (None, 1)]
    adaptive, stationary = (truth.error(fit.get_psd(FREQS, truth.times)) for fit in fits)
    assert adaptive < min(0.15, stationary / 3)


@pytest.mark.parametrize("seed", range(3))
def test_both_peaks_of_the_percival_walden_process(seed):
    peaks = fit_univariate_array(process("ar4").simulate(seed), 1, **SHORT).get_peaks(500)
    assert_allclose(peaks["frequency"], [0.110, 0.140], atol=0.004)
    assert (peaks["frequency_high"] - peaks["frequency_low"]).between(0.001, 0.01).all()
    assert (peaks["probability"] > 0.5).all()


def test_the_basis_grows_with_the_detail():
    noise = np.random.default_rng(0).standard_normal(3000)
    echo = noise[25:] + 0.5 * noise[:-25]  # its log spectrum is mostly the 25th cosine
    sizes = [fit_univariate_array(x, 1, **SHORT).n_basis for x in (noise, echo)]
    assert sizes[0] <= 10 and sizes[1] >= 25


def test_a_moving_peak_is_tracked():
    peaks = [9.0, 11.5]
    fit = fit_univariate_array(moving_alpha(peaks, 0), 100, fmin=1, fmax=40, **SHORT)
    assert_allclose(fit.change_points, [20], atol=1)
    track = fit.track_peak(7, 13, times=[10, 30])
    assert_allclose(track["frequency"], peaks, atol=0.3)
    assert track["frequency_high"][0] < track["frequency_low"][1]
    assert fit.track_peak(25, 35, times=[10])["probability"][0] < 0.2


def test_a_rhythm_is_no_peak_before_it_starts():
    x = Process.piecewise([(4000, 0.5, [0.95])]).simulate(0)
    x[2000:] += Process.piecewise([(2000, 0.3, [1.594, -0.97])]).simulate(1)
    fit = fit_univariate_array(x, 100, fmin=1, fmax=40, **SHORT)
    before, after = fit.track_peak(7, 13, times=[10, 30])["probability"]
    assert before < 0.5 and after == 1 and fit.get_peaks(10).empty


def test_a_line_that_stops_is_not_reported_afterwards():
    times = np.arange(2000) / 100
    x = np.random.default_rng(0).standard_normal(2000)
    x += 50 * np.sin(2 * np.pi * 10.13 * times) * (times < 10)
    during, after = fit_univariate_array(x, 100, **SHORT).get_band_power(8, 12, times=[5, 15])
    assert during > 200 and after < 4 * 0.08


def test_a_spike_leaves_other_times_alone():
    x = np.random.default_rng(0).standard_normal(1000)
    x[400] = 1e5
    fit = fit_univariate_array(x, 1, **SHORT)
    assert_allclose(fit.get_psd([0, 0.1, 0.4], [100, 900]), 2, rtol=0.4)


def test_data_without_noise_give_finite_spectra():
    fit = fit_univariate_array(np.sin(np.arange(300)), 1, **{**SHORT, "n_iterations": 200})
    assert np.isfinite(fit.get_psd()).all()
    peaks = fit.get_peaks(150, max_depth=10)
    assert_allclose(peaks["frequency"], [1 / (2 * np.pi)], atol=0.005)


@pytest.mark.parametrize("options", [{}, {"n_basis": 10}])
def test_the_blocks_of_a_long_series_attract_no_cuts(options):
    x = Process.piecewise([(8000, 1, [1.6, -0.8]), (16_000, 1, [1.4, -0.8])]).simulate(0)
    assert_allclose(fit_univariate_array(x, 1, **options, **SHORT).change_points, [8000], atol=100)


@pytest.mark.parametrize("fmin", [0, 4])
def test_many_epochs_show_only_real_changes(fmin):
    noise = np.random.default_rng(0).standard_normal((200, 2, 550))
    data = lfilter([1], [1, -0.9], noise)[..., 300:]
    data[:, 1, 125:] *= 0.8
    epochs = mne.EpochsArray(data, mne.create_info(["same", "drop"], 250, "eeg"), tmin=-0.5)
    fits = fit_univariate(epochs, fmin=fmin, **SHORT)
    assert fits["same"].n_segments_probability[1] > 0.9
    assert_allclose(fits["drop"].change_points, [0], atol=0.06)
    freqs = np.array([fmin, 10, 40])
    truth = 2 / 250 / np.abs(1 - 0.9 * np.exp(-2j * np.pi * freqs / 250)) ** 2
    assert_allclose(fits["same"].get_psd(freqs, [0])[:, 0], truth, rtol=0.4)


def test_southern_oscillation_index_is_stationary(data_dir):
    x = read_soi(data_dir)
    assert len(x) == 12 * 136
    fit = fit_univariate_array(x, 12, n_basis=10, max_segments=4, min_duration=40 / 12, rng=0)
    assert fit.n_segments_probability[1] > 0.85


def test_alpha_appears_when_the_eyes_close(data_dir):
    runs = [read_eegbci(data_dir, run).pick(["Oz"]).crop(5, 25) for run in (1, 2)]
    raw = mne.io.RawArray(np.hstack([run.get_data() for run in runs]), runs[0].info)
    fit = fit_univariate(raw, **SHORT)["Oz"]
    assert np.abs(fit.change_points - 20).min() < 1
    welch = runs[1].compute_psd(fmin=8, fmax=12.9, n_fft=640, n_overlap=320)
    alpha = fit.get_band_power(8, 13, times=np.arange(21, 40)).mean()
    assert abs(10 * np.log10(alpha / (welch.get_data().sum() / 4))) < 1.5
    track = fit.track_peak(7, 13, times=np.arange(22, 39))
    assert abs(track["frequency"].median() - welch.freqs[welch.get_data().argmax()]) < 0.5
