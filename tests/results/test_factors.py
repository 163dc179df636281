"""Moving factors as users see them: listed, plotted, saved, and in every result."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import fit_adaptspec, read_adaptspec
from tests.recording.signals import as_raw, noise

PATTERN = np.array([0.1, 0.2, 1, 0.7j, -0.4, 0, 0.3, 0.5])
QUICK = {"fmin": 2, "fmax": 40, "n_draws": 48, "rng": 0}


def is_on(times):
    return times % 5 < 1.5


def bursts():
    inside = np.abs(np.fft.rfftfreq(4000, 0.01) - 13) < 2
    return 4 * np.fft.irfft(np.fft.rfft(noise(4000, 1)) * inside) * is_on(np.arange(4000) / 100)


@pytest.fixture(scope="module")
def raw():
    """A rhythm of 11 to 15 Hz comes in bursts. It is strongest at Pz, and Oz leads that."""
    data = noise((8, 4000)) + np.fft.irfft(np.outer(PATTERN, np.fft.rfft(bursts())))
    return as_raw(data, 100.0).set_montage("colin27_1020")


@pytest.fixture(scope="module")
def fit(raw):
    return fit_adaptspec(raw, min_duration=10, **QUICK)


def test_the_rhythm_is_listed_with_its_map_spectrum_and_course(fit):
    row, view = fit.get_factors().iloc[0], fit.get_factor(0)
    assert row["channel"] == view["channel"] == "Pz"
    assert 10 < row["fmin"] < row["freq"] < row["fmax"] < 16
    assert row["probability"] > 0.9 and row["swing"] > 8
    assert_allclose(view["pattern"], PATTERN, atol=0.12)
    assert np.trapezoid(view["spectrum"], view["freqs"]) == pytest.approx(bursts().var(), 0.15, 0)
    on = is_on(view["times"])
    assert view["gain"][on].mean() > 8 * view["gain"][~on].mean()
    narrow = fit.get_factor(0, level=0.5)["gain_interval"]
    assert (np.diff(narrow, axis=0) <= np.diff(view["gain_interval"], axis=0)).all()


def test_bursts_briefer_than_a_segment_keep_their_height_and_lag(fit, raw):
    on, off = (
        np.add.outer(np.arange(0, 40, 5), np.arange(*each, 0.1)).ravel()
        for each in ((0.3, 1.2), (2, 4.5))
    )
    passed = raw.copy().filter(11.5, 14.5, l_trans_bandwidth=1, h_trans_bandwidth=1)
    plain = passed.apply_hilbert(envelope=True).get_data("Pz")[0] ** 2
    ours = np.divide(*(fit.get_band_power(11, 15, times=times).mean(axis=1) for times in (on, off)))
    rise = np.divide(*(plain[np.round(100 * times).astype(int)].mean() for times in (on, off))) - 1
    assert_allclose(10 * np.log10(ours), 10 * np.log10(1 + rise * np.abs(PATTERN) ** 2), atol=1.5)
    matrix = fit.get_spectral_matrix([13], on)[..., 0, :].mean(axis=2)
    assert (matrix[3, 2] / np.sqrt(matrix[2, 2] * matrix[3, 3])).imag > 0.8


def test_all_views_of_the_draws_hold_the_factors(fit):
    freqs, times = np.linspace(11, 15, 41), np.array([0.7, 3.0, 20.9])
    matrices, draws = fit.get_spectral_matrix(freqs, times), fit._draws.sample(freqs, times)
    assert_allclose(draws.mean(axis=0).transpose(2, 3, 1, 0), matrices, atol=1e-16)
    assert np.linalg.eigvalsh(draws).min() > 0
    power = np.einsum("iift->ift", matrices).real
    assert_allclose(fit.get_psd(freqs, times), power, rtol=1e-4)
    in_band = np.trapezoid(power, freqs, axis=1)
    assert_allclose(fit.get_band_power(11, 15, times=times), in_band, rtol=0.02)
    contrast = fit.get_contrast(11, 15, window=(5, 7), baseline=(7, 10))
    means = [
        fit.get_band_power(11, 15, times=np.arange(start + 0.005, stop, 0.01)).mean(axis=1)
        for start, stop in ((5, 7), (7, 10))
    ]
    assert_allclose(contrast.difference, 10 * np.log10(np.divide(*means)), atol=0.1)


def test_a_saved_fit_keeps_its_factors(fit, tmp_path):
    fit.save(tmp_path / "fit.h5")
    saved = read_adaptspec(tmp_path / "fit.h5")
    assert saved.get_factors().equals(fit.get_factors())
    assert_array_equal(saved.get_factor(0)["gain_interval"], fit.get_factor(0)["gain_interval"])


def test_the_figure_shows_the_factors_own_numbers(fit):
    real, imag, spectrum, course = fit.plot_factors(0, show=False).axes[:4]
    view = fit.get_factor(0)
    assert real.images and imag.images and real.get_title() == "In phase with Pz"
    assert spectrum.get_ylabel() == "Power (µV²/Hz)"
    assert_allclose(spectrum.lines[0].get_ydata(), 1e12 * view["spectrum"])
    assert_allclose(course.lines[0].get_ydata(), view["gain"])


@pytest.mark.slow
def test_channels_without_positions_are_bars_and_the_report_has_them(raw):
    fit = fit_adaptspec(raw.copy().crop(0, 20).set_montage(None), min_duration=10, **QUICK)
    bars = fit.plot_factors(show=False).axes[1].patches
    assert_allclose([bar.get_height() for bar in bars], fit.get_factor(0)["pattern"].imag)
    report = mne.Report()
    fit.add_to_report(report)
    assert any("factors" in title.lower() for title in report.get_contents()[0])


def test_bad_requests_say_what_there_is(fit, raw):
    with pytest.raises(ValueError, match="no factor 99: this fit has factors 0 to"):
        fit.plot_factors(99)
    with pytest.raises(TypeError, match="index must be a whole number"):
        fit.get_factor("alpha")
    with pytest.raises(ValueError, match="factors is empty"):
        fit.plot_factors([])
    steady = fit_adaptspec(raw, max_segments=1, **QUICK)
    assert steady.get_factors().empty and "swing" in steady.get_factors()
    with pytest.raises(ValueError, match="no moving factors"):
        steady.plot_factors()
