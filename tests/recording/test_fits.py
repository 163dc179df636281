"""Recordings as they come give the spectrum that the clean recording has."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_adaptspec import fit_adaptspec, fit_adaptspec_array, read_adaptspec, simulation
from tests.recording.signals import as_epochs, as_raw, band_power, decibels, noise

SFREQ, SECONDS = 250.0, 60
BANDS = [(2, 7), (8, 13), (15, 40)]
TIMES = np.arange(round(SECONDS * SFREQ)) / SFREQ


def background(n_times=None, n_channels=6, seed=0, sfreq=SFREQ):
    """Stationary, correlated channels with a falling spectrum and an alpha peak."""
    shape = n_channels, (n_times or len(TIMES)) + 500
    radius = np.exp(-2 * np.pi * 1.5 / sfreq)
    resonance = [1, -2 * radius * np.cos(2 * np.pi * 10 / sfreq), radius**2]
    sources = signal.lfilter([1], [1, -0.85], noise(shape, seed))
    sources[:2] += 0.15 * signal.lfilter([1], resonance, noise(shape, seed + 100)[:2])
    places = np.arange(n_channels)
    return 0.5 ** np.abs(places[:, np.newaxis] - places) @ sources[:, 500:]


def fitted(inst, **options):
    return fit_adaptspec(inst, **{"n_draws": 40, "rng": 0, **options})


def check(fit, clean, *, sfreq=SFREQ, times=(3.0, 25.0), channels=slice(None), bands=BANDS):
    """Band power is within 1 dB of Welch's on the clean data."""
    for band in bands:
        found = fit.get_band_power(*band, times=np.array(times))[channels]
        wanted = band_power(clean, sfreq, *band, seconds=4)[channels] * (band[1] - band[0])
        assert np.abs(decibels(found / wanted[:, np.newaxis])).max() < 1, band


@pytest.fixture
def data():
    return background()


def through_float32(raw):
    return as_raw(raw.set_eeg_reference().get_data().astype(np.float32).astype(float))


def interpolated(raw):
    raw.set_montage("colin27_1020").info["bads"] = ["Cz"]
    return raw.interpolate_bads(origin=(0, 0, 0.04))


def without_components(raw):
    mixing = np.random.default_rng(0).standard_normal((6, 6))
    return as_raw(mixing[:, 2:] @ np.linalg.inv(mixing)[2:] @ raw.get_data())


def bipolar(raw):
    return as_raw(raw.get_data() - np.roll(raw.get_data(), 1, axis=0))


@pytest.mark.parametrize("reduce", [through_float32, interpolated, without_components, bipolar])
def test_low_rank(data, reduce):
    raw = reduce(as_raw(data))
    check(fitted(raw), raw.get_data())


def test_average_reference_as_a_projector(data):
    check(fitted(as_raw(data).set_eeg_reference(projection=True)), data - data.mean(axis=0))


@pytest.mark.parametrize("difference", [0, 1e-3])
def test_duplicated_and_bridged_channels(data, difference):
    data[5] = data[0] + difference * data[5]
    fit = fitted(as_raw(data))
    check(fit, data)
    assert fit.get_band_coherence(8, 13, times=[10.0])[0, 5, 0] > 0.99


def test_more_channels_than_samples():
    data = noise((48, 100))
    fit = fitted(as_raw(data))
    assert abs(decibels(fit.get_band_power(5, 40).mean() / (35 * 2e-10 / SFREQ))) < 1


@pytest.mark.parametrize("picks", [[0], [4, 1]])
def test_one_or_two_channels(data, picks):
    check(fitted(as_raw(data), picks=picks), data[picks])


def test_flat_and_bad_channels(data):
    dirty = data.copy()
    dirty[1], dirty[3] = 0, np.nan
    raw = as_raw(dirty)
    raw.info["bads"] = ["Oz"]
    with pytest.warns(RuntimeWarning, match="flat channel"):
        check(fitted(raw), data[[0, 2, 4, 5]])


def test_a_channel_that_drops_out_spares_the_others(data):
    dirty = data.copy()
    dirty[2, 2500:5000] = 0
    with pytest.warns(RuntimeWarning, match="Dropouts in Pz"):
        fit = fitted(as_raw(dirty))
    for start in (0, 2500):
        check(
            fit,
            data[:, start : start + 2500],
            times=[start / SFREQ + 5],
            channels=[0, 1, 3, 4, 5],
            bands=[(2, 40)],
        )


def test_a_channel_flat_in_some_epochs(data):
    clean = data.reshape(6, 20, -1).transpose(1, 0, 2)
    dirty = clean.copy()
    dirty[:8, 2] = 0
    with pytest.warns(RuntimeWarning, match="flat in 8 of 20"):
        fit = fitted(as_epochs(dirty))
    check(fit, clean, times=[1.5], channels=[0, 1, 3, 4, 5])
    check(fit, clean[8:], times=[1.5], channels=[2])


def test_mixed_sensors_and_units(data):
    data *= np.array([1, 1e6, 1e-8, 1e-6, 10, 1e-1])[:, np.newaxis]
    check(fitted(as_raw(data, kinds=["eeg", "eeg", "mag", "grad", "ecog", "seeg"])), data)


def test_slow_fnirs():
    data = noise((2, 3000))
    fit = fitted(as_raw(data, 7.8125, ["hbo", "hbr"]))
    check(fit, data, sfreq=7.8125, times=[100.0], bands=[(1, 3)])


def test_bad_spans_joins_and_padding(data):
    dirty = data.copy()
    dirty[:, 2000:2200], dirty[:, 2250:2400], dirty[:, -200:] = np.nan, 1e3, 0
    dirty[:, 4000:] += 1e-2
    raw = as_raw(dirty, first_samp=1234)
    raw.set_annotations(mne.Annotations([8, 9, 16], [0.8, 0.6, 0], ["BAD", "bad_x", "boundary"]))
    fit = fitted(raw, max_segments=1)
    check(fit, data)
    assert_array_equal(fit.get_fitted_mask([7.9, 8.1, 8.9, 9.7, 59.5]), [1, 0, 0, 1, 0])
    assert np.isnan(fit.get_band_power(8, 13, times=[8.5])).all()
    assert_allclose(fit.get_segments()["onset"], [0, 9.6, 16])


def test_an_odd_rate_from_a_file(tmp_path):
    sfreq = 600.614990234375
    data = background(18000, sfreq=sfreq)
    as_raw(data, sfreq).save(tmp_path / "odd_raw.fif")
    raw = mne.io.read_raw_fif(tmp_path / "odd_raw.fif")
    check(fitted(raw), data, sfreq=sfreq)
    assert not raw.preload


def test_single_dropped_and_very_short_epochs(data):
    check(fitted(as_epochs(data[np.newaxis])), data)
    short = data.reshape(6, -1, 50).transpose(1, 0, 2).copy()
    short[7] *= 1e3
    # Epochs of 0.2 s cannot resolve the alpha peak, so no band ends near it.
    check(fitted(as_epochs(short).drop([7])), data, times=[0.1], bands=[(1, 45), (20, 40)])


@pytest.mark.parametrize("fmax", [45, 100])
def test_offsets_drift_and_mains(data, fmax):
    size = 100 * data.std() * np.linspace(0.5, 1.5, 6)[:, np.newaxis]
    dirty = data + 0.05 + size * (TIMES / 30 + np.sin(2 * np.pi * 50.02 * TIMES))
    fit = fitted(as_raw(dirty), fmax=fmax)
    check(fit, data, bands=BANDS + [(40, 70)] * (fmax > 70))
    assert len(fit.change_points) == 0


def test_a_notch_in_the_band(data):
    raw = as_raw(data).notch_filter(50, notch_widths=2)
    check(fitted(raw, fmax=100), data, bands=[*BANDS, (60, 90)])


def test_a_stop_band_in_the_band(data):
    with pytest.warns(RuntimeWarning, match="stop band"):
        fit = fitted(as_raw(data).filter(None, 30), fmax=80)
    check(fit, data, bands=[*BANDS[:2], (15, 28)])


def test_heavy_oversampling(data):
    check(fitted(as_raw(data).resample(5000)), data)


def test_clipping_spares_the_other_channels(data):
    dirty = data.copy()
    dirty[0] = dirty[0].clip(-data[0].std(), data[0].std())
    with pytest.warns(RuntimeWarning, match="Clipping in Fz"):
        check(fitted(as_raw(dirty)), data, channels=slice(1, None))


@pytest.mark.parametrize("pulse", ["artefact", "blanked", "interpolated"])
def test_a_tms_pulse_spares_the_time_around_it(pulse):
    clean = background(40 * 2000, sfreq=1000).reshape(6, 40, -1).transpose(1, 0, 2)
    dirty = clean.copy()
    if pulse == "artefact":
        dirty[..., 1000:1010] += 1000 * clean.std() * np.linspace(1, 2, 6)[:, np.newaxis]
    elif pulse == "blanked":
        dirty[..., 998:1015] = 0
    else:
        dirty[..., 998:1015] = np.linspace(dirty[..., 998], dirty[..., 1014], 17, axis=-1)
    fit = fitted(as_epochs(dirty, 1000, tmin=-1))
    # By chance the two sides differ by up to a decibel, so each answers to its own samples.
    for side, times in ((clean[..., :1000], [-0.5, -0.03]), (clean[..., 1100:], [0.6])):
        check(fit, side, sfreq=1000, times=times, bands=[(5, 15), (15, 40)])
    assert fit.get_fitted_mask([0.005])[0] == (pulse == "artefact")


@pytest.mark.slow
def test_a_clinical_recording_is_not_shredded():
    raw = simulation.simulate_clinical_eeg(180, onset=150, rng=0)
    changes = fitted(raw, n_draws=10).change_points
    assert np.abs(changes - 150).min() < 1.5
    assert np.count_nonzero(changes < 148) <= 8


def test_seizure_onset(data_dir):
    raw = mne.io.read_raw_fif(data_dir / "ecog_seizure/pt01_raw.fif")
    assert np.abs(fitted(raw, n_draws=10).change_points - 1).min() < 0.2


def stepping(seed):
    data = background(4000, np.random.default_rng(seed).integers(2, 7), seed)
    data[:, 2000:] *= 3
    return as_raw(data).set_annotations(mne.Annotations(1, 0.5, "bad"))


@pytest.mark.parametrize("seed", range(3))
def test_properties_of_a_fit(seed, tmp_path):
    rng, raw = np.random.default_rng(seed), stepping(seed)
    before, data, n_channels = raw.copy(), raw.get_data(), len(raw.ch_names)
    fit = fitted(raw)
    assert_array_equal(raw.get_data(), data)
    assert mne.utils.object_diff(raw.info, before.info) == ""
    assert raw.annotations == before.annotations

    freqs, times = np.sort(rng.uniform(1, 45, 9)), np.array([4.0, 12.0])
    matrix = fit.get_spectral_matrix(freqs, times).transpose(2, 3, 0, 1)
    assert_allclose(matrix, matrix.conj().swapaxes(2, 3), rtol=1e-6)
    eigenvalues = np.linalg.eigvalsh(matrix)
    assert (eigenvalues[..., 0] > -1e-6 * eigenvalues[..., -1]).all()
    coherence = fit.get_band_coherence(8, 13, times=times)
    assert coherence.min() >= 0 and coherence.max() <= 1

    fit.save(tmp_path / "fit.h5")
    again = read_adaptspec(tmp_path / "fit.h5")
    assert_array_equal(again.get_spectral_matrix(freqs, times).transpose(2, 3, 0, 1), matrix)
    assert again.get_segments().equals(fit.get_segments())

    gains = np.ones(n_channels)
    gains[rng.integers(n_channels)] = 2.0 ** rng.integers(10, 30)  # exact in floating point
    scaled = fitted(as_raw(data * gains[:, np.newaxis]).set_annotations(raw.annotations))
    found = scaled.get_spectral_matrix(freqs, times).transpose(2, 3, 0, 1)
    assert_allclose(found / np.outer(gains, gains), matrix, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_channels_does_not_matter(seed):
    """The draws are many: with 40, two runs differ by up to 1 dB by chance alone."""
    raw, times = stepping(seed), np.array([4.0, 12.0])
    order = np.roll(np.arange(len(raw.ch_names)), 1)
    fit, moved = fitted(raw, n_draws=320), fitted(raw, picks=order, n_draws=320)
    assert_allclose(moved.change_points, fit.change_points, atol=0.05)
    ratio = moved.get_band_power(8, 13, times=times) / fit.get_band_power(8, 13, times=times)[order]
    assert np.abs(decibels(ratio)).max() < 0.5
    coherence = fit.get_band_coherence(8, 13, times=times)
    low, high = (fit.get_band_coherence(8, 13, times=times, quantile=q) for q in (0.025, 0.975))
    change = moved.get_band_coherence(8, 13, times=times) - coherence[np.ix_(order, order)]
    assert (np.abs(change) <= (high - low)[np.ix_(order, order)] / 2 + 1e-6).all()


def test_an_array_is_not_changed(data):
    data.flags.writeable = False
    check(fit_adaptspec_array(data, SFREQ, n_draws=40, rng=0), data)
