"""What users do with a fit, and what they are told when the input is wrong."""

import pickle

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import (
    ChannelPosteriors,
    UnivariatePosterior,
    compare_peaks,
    fit_univariate,
    fit_univariate_array,
    read_adaptspec,
)
from mne_adaptspec.models.univariate._draws import LogSpectra, typical_cuts
from mne_adaptspec.models.univariate._model import Basis
from mne_adaptspec.models.univariate._whitening import Whitening
from tests.models.univariate.processes import process

SHORT = {"n_iterations": 300, "n_draws": 100, "rng": 0}
NAMES = ["Fz", "Cz", "Oz", "C3"]
pytestmark = pytest.mark.filterwarnings("ignore:The sampler may not have converged")


@pytest.fixture(scope="module")
def raw():
    """Simulated white noise of 10 µV at 100 Hz. Fz grows at 3 s, Oz at 9 s; 5 to 6 s is bad."""
    data = 1e-5 * np.random.default_rng(0).standard_normal((4, 1200))
    data[0, 300:] *= 4
    data[2, 900:] *= 4
    data[3] = 1e-6 * np.tile(process("ar4").simulate(0), 2)[424:1624]
    data[:, 500:600] = np.nan
    raw = mne.io.RawArray(data, mne.create_info(NAMES, 100, "eeg"), first_samp=250)
    return raw.set_montage("colin27_1020").set_annotations(mne.Annotations(5, 1, "BAD_move"))


@pytest.fixture(scope="module")
def fits(raw):
    return fit_univariate(raw, **SHORT)


def test_each_channel_has_its_own_partition(fits):
    assert list(fits) == fits.ch_names == NAMES and "Pz" not in fits and 0 not in fits
    for name, cuts in [("Fz", [3]), ("Cz", []), ("Oz", [9])]:
        assert_allclose(fits[name].change_points, cuts, atol=0.1)
        assert_allclose(sum(fits[name].n_segments_probability.values()), 1)
    table = fits.get_segments().query("channel == 'Fz'")
    assert_allclose(table["onset"], [0, 3, 6], atol=0.1)
    assert table["starts_at"].tolist() == ["edge", "change", "edge"]
    with pytest.raises(KeyError, match="Did you mean 'Cz'"):
        fits["cz"]


def test_densities_have_mne_scale_and_gaps_are_nan(fits):
    power = fits.get_band_power(5, 40, times=[1, 5.5, 11])
    assert_allclose(power[:3, [0, 2]] / (35 * 2e-12), [[1, 16], [1, 1], [1, 16]], rtol=0.3)
    assert np.isnan(power[:, 1]).all()
    tfr = fits.get_tfr()
    assert isinstance(tfr, mne.time_frequency.RawTFR)
    assert_array_equal(np.isfinite(tfr.data).all(axis=(0, 1)), fits.get_fitted_mask())
    assert_array_equal(tfr.data[2], fits["Oz"].get_psd())
    assert_allclose(fits.get_spectrum(1).get_data()[2], fits["Oz"].get_psd(times=[1])[:, 0])
    low, high = (fits.get_tfr(quantile=q).data for q in (0.025, 0.975))
    steady = np.isin(tfr.times.round(1), [1, 11])
    assert (low < tfr.data)[..., steady].all() and (tfr.data < high)[..., steady].all()
    assert fits["C3"].track_peak(9, 16, times=[5.5]).drop(columns="time").isna().all(axis=None)
    with pytest.raises(ValueError, match="was not fitted"):
        fits["Cz"].get_peaks(5.5)


def test_summaries_of_draws_written_by_hand():
    """Three draws at 100 Hz, of which two have a cut; a row is a level and one cosine."""
    whitening = Whitening(np.empty(0), np.ones(1), 1.0, np.empty((0, 2)), np.empty((0, 0)))
    rows = np.array([[0, 0.5], [1, 0], [2, -0.5], [0.3, 0.1], [3, 1]])
    onsets, counts = np.array([0, 4, 0, 0, 6.0]), np.array([2, 1, 2])
    draws = LogSpectra(Basis((0, 0.5), 1, whitening), 100.0, 1e-3, counts, onsets, rows)
    freqs, times = np.array([2.0, 20.0]), np.array([7, 3.99, 4.01])
    held = rows[[[1, 0, 1], [2, 2, 2], [4, 3, 3]]]  # (draw, time, coefficient)
    wave = np.sqrt(2) * np.cos(np.pi * freqs / 50)[:, None]
    density = 2 / 100 * 1e-6 * np.exp(held[:, None, :, 0] + held[:, None, :, 1] * wave)
    assert_allclose(draws.power(freqs, times, None), density.prod(axis=0) ** (1 / 3))
    assert_allclose(draws.power(freqs, times, 0.25), density.min(axis=0))
    shares = np.array([0.5, 0.3, 0.2])
    assert_allclose(draws.average(freqs, times, shares, None), density @ shares)


def test_one_segment_pools_the_stretches(raw):
    fit = fit_univariate(raw, picks="Oz", max_segments=1, **SHORT)["Oz"]
    assert fit.n_segments_probability == {1: 1.0}
    assert_allclose(fit.get_band_power(5, 40, times=[1, 11]) / (35 * 2e-12), 56 / 11, rtol=0.2)


def test_seed_unit_and_jobs(raw, fits):
    before = raw.get_data()
    again = fit_univariate(raw, n_jobs=2, **SHORT)
    assert_array_equal(again.get_tfr().data, fits.get_tfr().data)
    assert_array_equal(raw.get_data(), before)
    x = process(11).simulate(0)
    one, other = (fit_univariate_array(x * unit, 1, **SHORT) for unit in (1, 2.0**-40))
    assert one.n_segments_probability == other.n_segments_probability
    assert_allclose(other.get_psd(), one.get_psd() * 2.0**-80)


def test_flat_epochs_are_left_out():
    data = np.random.default_rng(0).standard_normal((8, 2, 200))
    data[:4, 1] = 0
    epochs = mne.EpochsArray(data, mne.create_info(2, 100, "eeg"))
    with pytest.warns(RuntimeWarning, match="flat in"):
        fits = fit_univariate(epochs, **SHORT)
    assert isinstance(fits.get_tfr(), mne.time_frequency.AverageTFR)
    assert_allclose(fits.get_band_power(5, 45, times=[1]), 0.8, rtol=0.2)


def test_annotations_belong_to_their_channel(raw, fits):
    marked = fits.annotate(raw.copy()).annotations
    onsets = [note["onset"] for note in marked if note.get("ch_names") == ("Oz",)]
    assert_allclose(np.subtract(onsets, raw.first_time), [0, 6, 9], atol=0.1)
    fewer = raw.copy().drop_channels("Oz")
    with pytest.raises(ValueError, match="no channel 'Oz'"):
        fits.annotate(fewer)
    assert len(fewer.annotations) == 1


def test_peak_options(fits):
    fit = fits["C3"]
    peaks = fit.get_peaks(8)
    assert_allclose(peaks["frequency"], [11, 14], atol=0.5)
    for name in ("frequency", "power"):
        assert peaks[name].between(peaks[f"{name}_low"], peaks[f"{name}_high"]).all()
    assert_allclose(fit.get_psd(peaks["frequency"], [8])[:, 0], peaks["power"], rtol=1e-3)
    highest = [peaks["frequency"][peaks["power"].idxmax()]]
    for option in ({"max_depth": 0.01}, {"min_separation": 5}, {"min_prominence": 15}):
        assert_allclose(fit.get_peaks(8, **option)["frequency"], highest)
    assert len(fit.get_peaks(8, fmin=12.5)) == len(fit.get_peaks(8, smoothing=3)) == 1
    assert_allclose(fit.get_peaks(8, smoothing=0)["frequency"], peaks["frequency"])
    assert fits["Cz"].get_peaks(8).empty and list(fits["Cz"].get_peaks(8)) == list(peaks)
    assert fits.get_peaks(8)["channel"].tolist() == ["C3", "C3"]
    assert fits.track_peak(9, 12.5, times=[8])["probability"].round().tolist() == [0, 0, 0, 1]


def test_compare_peaks():
    first = {"frequency": [10, 20], "power": [1, 1]}
    same = compare_peaks(first, {"frequency": [19, 10.5], "power": [10, 100]})
    assert same == {
        "matched": True,
        "frequency_distance": 0.75,
        "hausdorff_distance": 1.0,
        "power_distance": 15.0,
    }
    merged = compare_peaks(first, [12])
    assert not merged["matched"] and np.isnan(merged["power_distance"])
    assert merged["frequency_distance"] == compare_peaks([12], first)["frequency_distance"] == 3.5
    assert not compare_peaks([10, 11], [10.1, 30])["matched"]
    assert (
        compare_peaks([], [])["matched"] and compare_peaks([], [1])["hausdorff_distance"] == np.inf
    )
    for wrong, message in [
        ({"f": [1]}, "'frequency' column"),
        ([np.nan], "finite"),
        ("a", "table"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            compare_peaks(wrong, [1])


def test_typical_cuts_do_not_mix_modes():
    draws = [np.array(cuts) for cuts in 4 * [[100, 500]] + 4 * [[500, 900]] + 3 * [[300, 700]]]
    assert typical_cuts(draws, 1000, 50).tolist() in ([100, 500], [500, 900])


def test_saving_loses_nothing(fits, tmp_path):
    for fit, kind in [(fits, ChannelPosteriors), (fits["C3"], UnivariatePosterior)]:
        fit.save(tmp_path / "fit.h5", overwrite=True)
        for back in (read_adaptspec(tmp_path / "fit.h5"), pickle.loads(pickle.dumps(fit))):
            assert type(back) is kind and repr(back) == repr(fit)
            assert_array_equal(back.get_tfr(quantile=0.1).data, fit.get_tfr(quantile=0.1).data)
            assert back.get_segments().equals(fit.get_segments())
            assert back.get_peaks(8).equals(fit.get_peaks(8))
    with pytest.raises(FileExistsError):
        fits.save(tmp_path / "fit.h5")


def test_figures(fits):
    fit = fits["C3"]
    image = fits["Fz"].plot(fmax=30, show=False).axes[0]
    assert image.get_ylim() == (1, 30) and image.get_title() == "Fz: Spectrum"
    ax = plt.subplots()[1]
    assert fit.plot_psd(8, axes=ax, show=False) is ax.figure and "µV²/Hz" in ax.get_ylabel()
    assert_allclose(ax.containers[0][0].get_xdata().astype(float), fit.get_peaks(8)["frequency"])
    line = fit.plot_peak_track(9, 12.5, show=False).axes[0].lines[0]
    assert_allclose(np.nanmedian(line.get_ydata()), 11, atol=0.5)
    bars = fit.plot_n_segments(show=False).axes[0].patches
    assert_allclose(sum(bar.get_height() for bar in bars), 1, atol=0.01)
    changes = fits.plot_changes(show=False).axes[0].collections[0].get_array()
    assert_allclose(changes.argmax(axis=1)[[0, 2]] / 10, [3, 9], atol=0.15)
    topomap = fits.get_tfr().plot_topomap(fmin=20, fmax=40, show=False).axes[0].images[0]
    assert np.isfinite(topomap.get_array().compressed()).all()


def test_names_stay_text(raw):
    renamed = raw.copy().rename_channels({"Cz": "<b>$x_/"})
    fit = fit_univariate(renamed, picks=["<b>$x_/"], **SHORT)["<b>$x_/"]
    assert "&lt;b&gt;" in fit._repr_html_()
    fit.plot_n_segments(show=False).canvas.draw()


def test_warnings_say_what_to_change(fits):
    with pytest.warns(RuntimeWarning, match="presses against max_segments=2"):
        fit = fit_univariate_array(process(6).simulate(0), 1, max_segments=2, **SHORT)
    assert max(fit.n_segments_probability) == 2
    drifting = pickle.loads(pickle.dumps(fits["Cz"]))
    drifting._traces["log_likelihood"] += np.linspace(0, 50, 100)
    assert not drifting.get_diagnostics()["convergence"]["log_likelihood"]["converged"]
    with pytest.warns(RuntimeWarning, match="converged in Cz.*n_iterations=1200"):
        drifting._warn_if_unreliable()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"data": np.ones((2, 99))}, "one series"),
        ({"data": [1.0, 2.0, 0.5]}, "Too little data"),
        ({"data": np.r_[np.nan, np.sin(np.arange(99))]}, "NaN"),
        ({"kernel": "rbf"}, "kernel must be one of"),
        ({"n_basis": 0}, "at least 1"),
        ({"n_basis": 500}, "at most 128"),
        ({"n_draws": 2.5}, "whole number"),
        ({"prewhiten": "yes"}, "True, False or None"),
        ({"fmax": 0.7}, "Nyquist"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_univariate_array(**{"data": process(9).simulate(0), "sfreq": 1, **options})
