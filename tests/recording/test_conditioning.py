"""Resampling, mains and drift."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_adaptspec.recording import _screen, _stimulation, _store, _stretches
from mne_adaptspec.recording._recording import prepare, prepare_array
from mne_adaptspec.recording._resample import Resampler
from tests.recording.signals import as_epochs, as_raw, band_power, decibels, noise, physical, rms

RATES = [(128, 45), (160, 40), (250, 45), (600.614990234375, 45), (1000, 13), (5000, 45)]


def resample(values, sfreq, fmax, max_inputs=10**7):
    resampler = Resampler(sfreq, fmax)
    count = resampler.n_outputs(values.shape[-1])
    result = resampler.apply(lambda a, b: values[..., a:b], 0, count, max_inputs=max_inputs)
    return result, resampler


@pytest.mark.parametrize("sfreq, fmax", RATES)
def test_resampler_matches_scipy_after_its_start(sfreq, fmax):
    values = noise((1, 2, round(3 * sfreq)))
    result, resampler = resample(values, sfreq, fmax, max_inputs=round(sfreq))
    twin = signal.upfirdn(resampler._phases.T.ravel(), values, resampler.up, resampler.down)
    assert_allclose(result[..., 30:], twin[..., 34 : 4 + result.shape[-1]], atol=1e-17)
    assert 2.5 * fmax <= resampler.rate <= 2.65 * fmax


@pytest.mark.parametrize("sfreq, fmax", RATES[1:])
def test_band_passes_and_nothing_folds_into_it(sfreq, fmax):
    rate = Resampler(sfreq, fmax).rate
    freqs = np.array([fmax / 10, fmax, rate - fmax, min(rate + 3, 0.49 * sfreq)])
    waves = np.exp(2j * np.pi * np.outer(freqs, np.arange(round(4 * sfreq)) / sfreq))
    parts, resampler = resample(np.stack([waves.real, waves.imag]), sfreq, fmax)
    gain = (parts[..., 30:] ** 2).sum(axis=0).mean(axis=-1)
    assert_allclose(gain[:2], 1, atol=0.005)
    assert_allclose(resampler.gain(freqs[:2]), gain[:2], atol=0.002)
    assert decibels(gain[2:]).max() < -70


@pytest.mark.parametrize("sfreq, fmax", RATES)
@pytest.mark.parametrize("onset", [0.06, 0.12, 1.0])
def test_no_output_depends_on_a_later_input(sfreq, fmax, onset):
    burst = np.zeros((1, 1, round(2 * sfreq)))
    burst[..., int(np.ceil(onset * sfreq)) :] = 1
    result, resampler = resample(burst, sfreq, fmax)
    times = (np.arange(result.shape[-1]) + resampler.warm_up) / resampler.rate
    assert not result[..., times < onset - 1e-9].any()
    assert times[np.argmax(result[0, 0] > 0.5)] < max(onset + 1.8 / fmax, times[1])


@pytest.mark.parametrize("sfreq", [250, 2000])
def test_epochs_start_without_a_transient(sfreq):
    data = noise((200, 4, sfreq // 2))
    times = np.arange(sfreq // 2) / sfreq
    phases = np.random.default_rng(1).uniform(0, 7, (200, 1, 1))
    dirty = data + 0.05 + 1e-3 * times + 1e-3 * np.sin(2 * np.pi * 59.97 * times + phases)
    values, _ = physical(prepare(as_epochs(dirty, sfreq)))
    power = (values**2).mean(axis=(0, 1))
    assert np.abs(decibels(power[:10] / power[10:].mean())).max() < 1
    assert abs(decibels(power.mean() / (1e-10 * 105 / sfreq))) < 0.7


def test_an_artefact_leaves_the_baseline_before_it_alone():
    data = noise((4, 3000))
    data += 1e-3 * np.sin(2 * np.pi * 50 * np.arange(3000) / 1000)
    clean, times = physical(prepare(as_raw(data, 1000), fmax=70))
    data[:, 1500:1510] += 1e-2
    dirty, _ = physical(prepare(as_raw(data, 1000), fmax=70))
    before = times < 1.5
    assert rms((dirty - clean)[..., before]) < 0.15 * rms(clean)


@pytest.mark.parametrize(
    "sfreq, mains, fmax",
    [(250, 50, 45), (250, 60.03, 100), (128, 59.9, 45), (100, 50, 45), (1000, 49.8, 200)],
)
def test_mains_a_hundred_times_the_signal(sfreq, mains, fmax):
    data = noise((3, 20 * sfreq))
    times = np.arange(20 * sfreq) / sfreq
    phase = 2 * np.pi * mains * times + 0.1 * np.sin(2 * np.pi * 0.05 * times) + 1
    hum = sum(np.sin(k * phase) / k for k in (1, 2, 3) if k * mains <= sfreq / 2)
    recording = prepare(as_raw(data + 1e-3 * hum * [[1], [0.3], [0]], sfreq), fmax=fmax)
    assert any(f"mains at {mains:.1f}"[:-1] in note for note in recording.source.notes)
    dirty, _ = physical(recording)
    clean, _ = physical(prepare(as_raw(data, sfreq), fmax=fmax))
    assert rms(dirty - clean) < 0.3 * rms(clean)


@pytest.mark.parametrize("freq, seconds", [(40, 20), (47, 20), (100, 20), (50, 3)])
def test_other_oscillations_stay(freq, seconds):
    times = np.arange(10000) / 500
    wave = 1e-4 * np.sin(2 * np.pi * freq * times) * (times < seconds)
    recording = prepare(as_raw(noise((2, 10000)) + wave, 500), fmax=110)
    assert not any("mains" in note for note in recording.source.notes)
    assert rms(physical(recording)[0]) == pytest.approx(rms(wave), rel=0.05)


@pytest.mark.parametrize("fmin", [0.5, 2, 20])
def test_drift_goes_and_the_bottom_of_the_band_stays(fmin):
    times = np.arange(15000) / 250
    wave = 1e-4 * np.sin(2 * np.pi * fmin * times)
    drift = 0.1 + 1e-3 * times + 1e-3 * np.sin(2 * np.pi * 0.01 * times)
    recording = prepare(as_raw(noise((2, 15000)) + wave + drift), fmin=fmin)
    values, _ = physical(recording)
    assert abs(decibels(np.mean(values**2) / np.mean(wave**2))) < 0.3
    assert_allclose(band_power(values, recording.rate, 30, 45), 2e-10 / 250, rtol=0.15)


def test_an_array_over_the_whole_band_keeps_its_samples():
    data = noise((2, 3, 500)) + 1e-3 * np.sin(2 * np.pi * 50 * np.arange(500) / 250) + 4
    values, times = physical(prepare_array(data, 250))
    assert_allclose(values, data - data.mean(axis=-1, keepdims=True), atol=1e-13)
    assert_allclose(times, np.arange(500) / 250)


def test_scale_follows_each_channel_and_ignores_a_burst():
    data = noise((3, 5000))
    data[:, 2000:2100] *= 1000
    first = prepare(as_raw(data))
    second = prepare(as_raw(data * [[1e6], [1], [1e-7]]))
    assert_allclose(first.scale, 1e-5 * np.sqrt(105 / 250), rtol=0.15)
    assert_allclose(second.scale / first.scale, [1e6, 1, 1e-7])
    assert_allclose(second.stretches[0].read(0, 2000), first.stretches[0].read(0, 2000), atol=1e-6)


def test_conditioning_keeps_the_rank():
    data = noise((6, 5000)) + noise((6, 1), 1) * 100 * np.sin(2 * np.pi * 0.2 * np.arange(5000))
    data[0, 1000:1020] += 1e-3
    values, _ = physical(prepare(as_raw(data - data.mean(axis=0))))
    assert np.abs(values.sum(axis=1)).max() < 1e-10 * rms(values)


def test_a_file_is_read_in_pieces_with_the_same_result(tmp_path, monkeypatch):
    import mne

    data = noise((4, 30000)) + 1e-3 * np.sin(2 * np.pi * 0.2 * np.arange(30000))
    data[:, 9990:10020] = 0
    as_raw(data).save(tmp_path / "long_raw.fif", fmt="double")
    whole = prepare(as_raw(data))

    raw = mne.io.read_raw_fif(tmp_path / "long_raw.fif")
    lengths, get_data = [], raw.get_data

    def spy(picks, start, stop, **options):
        lengths.append(stop - start)
        return get_data(picks, start, stop, **options)

    monkeypatch.setattr(raw, "get_data", spy)
    monkeypatch.setattr(_store, "_LARGEST_IN_MEMORY", 0)
    for module in (_stretches, _screen, _stimulation):
        monkeypatch.setattr(module, "PIECE", 8000)
    parts = prepare(raw)
    assert not raw.preload and max(lengths) < 4000
    assert len(parts.stretches) == 2
    for index in range(2):
        assert_allclose(physical(parts, index)[0], physical(whole, index)[0], atol=1e-13)
    stretch = parts.stretches[1]
    assert_array_equal(stretch.read(70, 90), stretch.read(0, 100)[..., 70:90])
