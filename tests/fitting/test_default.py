"""The default fit, end to end: scale, sign, arguments and quick versions of the benchmarks."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import fit_adaptspec, fit_adaptspec_array
from mne_adaptspec.fitting import _default
from mne_adaptspec.models.default import _warmup
from mne_adaptspec.simulation import simulate_eeg, simulate_process, simulate_tms_eeg
from tests.benchmarks import accuracy, fidelity, scores
from tests.recordings import read_eegbci

QUICK = {"n_draws": 32, "rng": 0}


def delayed_pair(lag, n_times=6000):
    """Channel 0 leads channel 1 by ``lag`` samples, with a coherence of 0.8."""
    rng = np.random.default_rng(0)
    source = rng.standard_normal(n_times + lag)
    data = 0.5 * rng.standard_normal((3, n_times))
    data[:2] += source[lag:], source[:-lag]
    return data


@pytest.mark.parametrize("band", [{}, {"fmin": 5, "fmax": 30}])
def test_white_noise_has_welchs_scale(band):
    data = np.random.default_rng(0).standard_normal((4, 8000)) * [[1], [1e-6], [3], [1e-13]]
    fit = fit_adaptspec_array(data, 200.0, **band, rng=0)
    welch, freqs = mne.time_frequency.psd_array_welch(data, 200.0, 5, 30)
    assert_allclose(fit.get_tfr(freqs).data.mean(axis=(1, 2)), welch.mean(axis=1), rtol=0.08)
    assert_allclose(fit.get_tfr().data.mean(axis=2).T / data.var(axis=1), 2 / 200, rtol=0.2)


@pytest.mark.parametrize("fmin, fmax, lag", [(18, 24, 3), (18, 24, 10), (0, 20, 5), (60, 100, 3)])
def test_phase_is_right_up_to_the_edges(fmin, fmax, lag):
    fit = fit_adaptspec_array(delayed_pair(lag, 24000), 200.0, fmin=fmin, fmax=fmax, rng=0)
    freqs = np.linspace(fmin, fmax, 7)
    coherency = fit.get_connectivity("cohy", freqs=freqs, indices=([0], [1])).get_data()[0]
    error = coherency.mean(axis=1) * np.exp(-2j * np.pi * freqs * lag / 200)
    assert np.abs(np.angle(error)).max() < 0.2
    assert_allclose(np.abs(error), 0.8, atol=0.1)


def test_drift_is_followed_within_a_segment():
    variance = np.linspace(0.6, 1.4, 6000)
    data = np.random.default_rng(0).standard_normal((8, 6000)) * variance**0.5
    options = {"min_duration": 4000, **QUICK}
    drifting = fit_adaptspec_array(data, 1.0, **options).get_band_power(0, 0.5, times=[500, 5500])
    assert_allclose(drifting.mean(axis=0), variance[[500, 5500]], rtol=0.06)
    steady = fit_adaptspec_array(data, 1.0, max_segments=1, **QUICK)
    assert_allclose(*steady.get_band_power(0, 0.5, times=[500, 5500]).T)


@pytest.mark.slow
def test_a_huge_transient_stays_where_it_is():
    clean = simulate_eeg(8, 30.0, rng=0).data
    dirty = clean.copy()
    dirty[:, 1500:1505] += 1000 * clean.std() * np.array([1, -1, 0.6, -0.3, 0.1])
    before, after = (
        fit_adaptspec_array(data, 100.0, **QUICK).get_band_power(13, 40, times=[5, 15.02, 25])
        for data in (clean, dirty)
    )
    assert_allclose(after[:, ::2], before[:, ::2], rtol=0.25)
    assert (after[:, 1] > 1000 * before[:, 1]).all()


def test_window_averages_weigh_a_transient_by_its_length():
    data = np.random.default_rng(0).standard_normal((4, 3000))
    data[:, 1500:1505] *= 300
    fit = fit_adaptspec_array(data, 100.0, **QUICK)
    power = fit.get_band_power(0, 50, times=np.arange(3000) / 100)
    table = fit.get_segments(bands={"all": (0, 50)})
    assert np.average(table["all_power"], weights=table["duration"]) == pytest.approx(
        power.mean(), rel=0.02
    )
    contrast = fit.get_contrast(0, 50, window=(2, 30), baseline=(0, 2))
    expected = 10 * np.log10(power[:, 200:].mean(axis=1) / power[:, :200].mean(axis=1))
    assert_allclose(contrast.difference, expected, atol=0.2)


def test_a_dead_channel_in_one_stretch_spares_the_rest():
    data = np.random.default_rng(0).standard_normal((24, 16_000))
    data[3, 5000:] = 0
    with pytest.warns(RuntimeWarning, match="Dropouts"):
        fit = fit_adaptspec_array(data, 100.0, **QUICK)
    power = fit.get_band_power(0, 50, times=[20, 150])
    assert_allclose(np.delete(power, 3, axis=0), 1, rtol=0.15)
    assert power[3, 1] < 0.01 * power[3, 0]


@pytest.mark.slow
def test_a_burst_keeps_its_topography_and_its_lag():
    epochs = simulate_tms_eeg(rng=1)
    fit = fit_adaptspec(epochs, fmin=4, fmax=45, **QUICK)
    data = epochs.get_data(tmin=0.02, tmax=0.3)
    csd = mne.time_frequency.csd_array_fourier(data, 500.0, fmin=13, fmax=30).mean().get_data()
    ours = fit.get_spectral_matrix(np.linspace(13, 30, 18), [0.15])[..., 0].mean(axis=2)
    assert scores.rms(10 * np.log10(scores.power_of(ours) / scores.power_of(csd))) < 1
    seed, target = map(epochs.ch_names.index, ("C1", "F4"))
    assert ours[seed, target].imag / np.sqrt(ours[seed, seed] * ours[target, target]).real > 0.55


@pytest.mark.parametrize("case", [(4, 24), (5, 24), (6, 48)])
def test_the_papers_errors_are_beaten(case):
    total, diagonal, off_diagonal, rolling = accuracy.process_errors(*case, 0, n_draws=64)
    assert total == pytest.approx(diagonal + off_diagonal)
    assert total < min(accuracy.PRINTED[case], rolling / 3)


@pytest.mark.slow
def test_intervals_cover():
    runs = [accuracy.coverage("EEG-like", 1, seed, n_draws=80) for seed in range(6)]
    power, hits, count, squared_error = np.mean(runs, axis=0)
    assert 0.82 < power < 0.995 and 0.82 < hits / count < 0.995
    assert squared_error < 0.65**2


def test_the_number_of_factors_adapts_or_is_kept():
    data = simulate_process(6, 12, rng=0).data  # four coupled groups
    noise = np.random.default_rng(0).standard_normal(data.shape)

    def count(data, **options):
        return fit_adaptspec_array(data, 1.0, **options, **QUICK).get_diagnostics()["n_factors"]

    assert (count(noise) <= 2).all()
    assert ((count(data) >= 4) & (count(data) <= 8)).all()
    assert (count(data, n_factors=3) == 3).all()


@pytest.mark.slow
def test_too_short_a_burn_in_is_caught(monkeypatch):
    data = simulate_process(6, 12, n_epochs=10, rng=0).data
    assert not fit_adaptspec_array(data, 1.0, rng=0).get_diagnostics()["problems"]
    monkeypatch.setattr(_default, "_BURN_IN", 0)
    monkeypatch.setattr(_warmup, "_MOST_ROUNDS", 0)
    monkeypatch.setattr(_default, "_BLOCKS_IN_CHAIN", 1)
    with pytest.warns(RuntimeWarning, match="not converged"):
        fit_adaptspec_array(data, 1.0, rng=0)


@pytest.mark.parametrize("n_draws", [1, 7, 50])
def test_the_draws_asked_for_are_kept(n_draws):
    fit = fit_adaptspec_array(delayed_pair(2, 600), 200.0, n_draws=n_draws, rng=0)
    draws = fit._draws.sample(np.array([20.0]), np.array([1.0]))
    assert len(np.unique(draws[:, 0, 0, 0, 0])) == n_draws
    assert_allclose(
        draws.mean(axis=0)[0, 0], fit.get_spectral_matrix([20], [1])[..., 0, 0], atol=1e-7
    )


def test_the_seed_alone_decides_the_result():
    def matrices(**options):
        fit = fit_adaptspec_array(simulate_eeg(8, 5.0, rng=0).data, 100.0, n_draws=16, **options)
        return fit.get_spectral_matrix([10.0], [2.0])

    assert_array_equal(matrices(rng=1), matrices(rng=1, n_jobs=2))
    assert_array_equal(*(matrices(rng=np.random.RandomState(1)) for _ in range(2)))
    assert not np.array_equal(matrices(rng=1), matrices(rng=2))


@pytest.mark.parametrize(
    "options, error, match",
    [
        ({"model": "other"}, ValueError, "model must be"),
        ({"n_draws": 0}, ValueError, "n_draws must be at least 1"),
        ({"n_factors": 2.5}, TypeError, "n_factors must be a whole number"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"prior": object()}, ValueError, 'model="paper"'),
        ({"checkpoint": __file__}, NotADirectoryError, "must be a folder"),
    ],
)
def test_bad_arguments(options, error, match):
    with pytest.raises(error, match=match):
        fit_adaptspec_array(delayed_pair(2, 600), 200.0, **options)


def test_progress_follows_verbose(capsys):
    fit_adaptspec_array(delayed_pair(2, 600), 200.0, verbose="error", **QUICK)
    assert capsys.readouterr() == ("", "")
    fit_adaptspec_array(delayed_pair(2, 600), 200.0, verbose=True, **QUICK)
    assert "Sampling spectra" in capsys.readouterr().err


@pytest.mark.slow
def test_eyes_open_into_eyes_closed(data_dir):
    opened, closed = (read_eegbci(data_dir, run).crop(0, 20.1) for run in (1, 2))
    first, second, fade = opened.get_data(), closed.get_data(), np.linspace(0, 1, 16)
    join = first[:, -16:] * (1 - fade) + second[:, :16] * fade
    raw = mne.io.RawArray(np.hstack([first[:, :-16], join, second[:, 16:]]), opened.info)
    fit = fit_adaptspec(raw, fmin=2, fmax=40, **QUICK)
    assert np.abs(fit.change_points - 20.05).min() < 0.5
    welch = raw.compute_psd(fmin=8, fmax=13, tmin=20.2, n_fft=320).get_data().mean(axis=1)
    ours = fit.get_band_power(8, 13, times=np.arange(20.2, 40, 0.1)).mean(axis=1) / 5
    assert scores.rms(10 * np.log10(ours / welch)) < 1
    assert fit.get_tfr().plot_topomap(fmin=8, fmax=13, show=False).axes[0].images
    con = fit.get_connectivity("coh", freqs=[8, 10, 13], decim=400)
    assert con.plot_topomap("Oz", fmin=8, fmax=13, show=False).axes[0].images


@pytest.mark.slow
def test_real_alpha_is_not_flattened(data_dir):
    raw = read_eegbci(data_dir, 2).crop(40, 60)
    power, frequency = scores.alpha_errors(fit_adaptspec(raw, fmin=2, fmax=40, **QUICK), raw)
    assert power < 0.75 and frequency < 0.3


@pytest.mark.slow
def test_the_multitaper_is_beaten_on_held_out_eeg(data_dir):
    data = [read_eegbci(data_dir, run).get_data(tmax=60) for run in (1, 2, 4)]
    runs = [accuracy.held_out_scores(each, 160.0, 20, 4, n_draws=48) for each in data]
    saved, coherence, power = np.mean(runs, axis=0)
    assert saved > 0.25 and coherence < 0.95 and power < 1


@pytest.mark.slow
def test_two_seeds_agree_on_real_eeg(data_dir):
    raw, times = read_eegbci(data_dir, 1).crop(0, 10), {"times": [2.5, 7.5]}
    # The posterior spreads by 2 dB there, and the means of the default 32 blocks differ by 0.3 by
    # chance alone. With six times as many, what is left is a real difference between the seeds.
    fits = [fit_adaptspec(raw, fmin=2, fmax=40, n_draws=960, rng=seed) for seed in (1, 2)]
    power = [10 * np.log10(fit.get_band_power(8, 13, **times)) for fit in fits]
    assert scores.rms(np.diff(power, axis=0)) < 0.3
    assert scores.rms(np.diff([f.get_band_coherence(8, 13, **times) for f in fits], axis=0)) < 0.03


@pytest.mark.parametrize(
    "method, options, factor",
    [("morlet", {}, 1), ("multitaper", {}, 2), ("multitaper", {"time_bandwidth": 2}, 1)],
)
def test_mnes_tfrs_are_larger_by_what_the_manual_says(method, options, factor):
    data = np.random.default_rng(0).standard_normal((4, 6000))
    raw, freqs = mne.io.RawArray(data, mne.create_info(4, 100.0, "eeg")), np.arange(10.0, 35, 3)
    ours = fit_adaptspec(raw, **QUICK).get_tfr(freqs).data.mean()
    theirs = raw.compute_tfr(method, freqs, **options).data.mean()
    assert theirs / ours == pytest.approx(factor * 100, rel=0.05)


@pytest.mark.slow
def test_a_delayed_rhythm_keeps_its_lag_and_is_covered():
    sums = [fidelity.lagged_sums(seed, 30, n_channels=16, n_draws=80) for seed in range(3)]
    kept, whole, hits, count = np.sum(sums, axis=0)[:4]
    assert 0.75 < kept / whole < 1.1
    assert hits / count > 0.75


@pytest.mark.slow
def test_event_related_changes_are_kept_and_covered():
    runs = [fidelity.event_sums(seed, 20) for seed in range(6)]
    kept, whole, hits, count, covered, ours, peer = np.mean(runs, axis=0)
    assert 0.75 < kept / whole < 1.1
    assert covered > 0.88 and hits / count > 0.8
    assert ours / peer < 0.65**2
