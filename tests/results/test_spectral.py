import tracemalloc

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from mne_adaptspec.measures._grids import frequency_grid
from tests.results.known import NAMES, SFREQ, known_fit, random_var

GAPPED = [(1.0, 2.0), (3.0, 9.0)]


def test_the_matrix_is_laid_out_as_asked():
    freqs, times = np.array([30.0, 0, 7.7]), [9.0, 4.0, 3.99, 10.0, 0.0]
    matrix = known_fit().get_spectral_matrix(freqs, times)
    expected = np.array([random_var(segment)(freqs) for segment in (1, 1, 0, 1, 0)])
    assert_allclose(matrix, expected.transpose(2, 3, 1, 0), atol=1e-24)
    assert_array_equal(matrix, matrix.conj().swapaxes(0, 1))
    picked = known_fit().get_spectral_matrix(freqs, times, picks=["Oz", 0])
    assert_allclose(picked, matrix[np.ix_([3, 0], [3, 0])], atol=1e-24)


def test_unfitted_times_are_nan_and_unfitted_ends_are_cut():
    fit = known_fit(spans=GAPPED)
    tfr = fit.get_tfr(decim=10)
    assert_allclose(tfr.times, np.arange(10, 90) / 10)
    assert tfr.info["sfreq"] == 10 and fit.info["sfreq"] == SFREQ
    fitted = (tfr.times < 2) | (tfr.times >= 3)
    assert_array_equal(fit.get_fitted_mask(tfr.times), fitted)
    for data in (
        tfr.data,
        fit.get_connectivity("cohy", decim=10).get_data().imag,
        fit.get_band_power(8, 13, times=tfr.times),
        fit.get_band_coherence(8, 13, times=tfr.times),
        fit.get_spectral_matrix([10], tfr.times),
    ):
        assert (np.isfinite(data) == fitted).all()
    assert_array_equal(fit.get_fitted_mask([-5, 0.5, 9.0, 9.01]), [False, False, True, False])
    assert fit.get_fitted_mask().shape == fit.get_tfr().times.shape
    assert np.isnan(fit.get_band_power(8, 13, times=[2.5])).all()
    with pytest.warns(RuntimeWarning, match="not fitted"):
        assert np.isnan(fit.get_spectrum(2.5).get_data()).all()
    with pytest.raises(ValueError, match="seconds"):
        fit.get_spectrum(2500)


def test_default_grids_do_not_depend_on_bad_spans():
    whole, gapped = known_fit().get_tfr(), known_fit(spans=GAPPED).get_tfr()
    assert_array_equal(whole.freqs, gapped.freqs)
    assert np.isin(gapped.times, whole.times).all()


def test_default_frequencies_are_even_and_fill_the_band():
    rng = np.random.default_rng(0)
    for fmax in 10 ** rng.uniform(-3, 4, 200):
        fmin = fmax * rng.choice([0, rng.uniform(0, 0.99)])
        freqs = frequency_grid(None, fmin, fmax)
        step = freqs[1] - freqs[0]
        assert 50 <= len(freqs) <= 126
        assert_allclose(np.diff(freqs), step, rtol=1e-6)
        assert fmin <= freqs[0] < fmin + step and fmax - step < freqs[-1] <= fmax


@pytest.mark.parametrize("centre", [9.93, 10.0, 10.21, 12.9])
def test_band_power_resolves_a_peak_one_hertz_wide(centre):
    def peak(freqs):
        return 1 / (1 + (2 * (freqs - centre)) ** 2)

    fit = known_fit([lambda freqs: peak(freqs)[:, None, None] + 0j], cuts=())
    for band in [(8, 13), (0, 50), (9.9, 10.2)]:
        expected = quad(peak, *band, limit=200, points=[10.0])[0]
        assert_allclose(fit.get_band_power(*band, times=[1]), expected, rtol=2e-3)


def test_band_coherence_is_that_of_the_integrated_matrix():
    fit = known_fit(n_draws=21)
    freqs = np.arange(8.005, 13, 0.01)
    draws = fit._draws.sample(freqs, np.array([1.0]))[:, 0].sum(axis=1) * 0.01

    def coherence(matrix):
        power = np.einsum("...ii->...i", matrix).real
        return np.abs(matrix) / np.sqrt(power[..., None] * power[..., None, :])

    options = dict(fmin=8, fmax=13, times=[1])
    assert_allclose(fit.get_band_coherence(**options)[..., 0], coherence(draws.mean(0)), 1e-5)
    result = fit.get_band_coherence(**options, squared=True, quantile=0.1, picks=[4, 1])
    expected = np.quantile(coherence(draws) ** 2, 0.1, axis=0, method="weibull")
    assert_allclose(result[..., 0], expected[np.ix_([4, 1], [4, 1])], 1e-5)
    expected = np.quantile(draws[:, 3, 3].real, 0.9, method="weibull")
    assert_allclose(fit.get_band_power(**options, quantile=0.9, picks="Oz"), expected, 1e-5)


def test_spectrum_csd_and_tfr_show_one_matrix():
    fit = known_fit(kind="epochs")
    tfr, spectrum, csd = fit.get_tfr(), fit.get_spectrum(5.0), fit.get_csd(5.0)
    expected = random_var(1)(tfr.freqs)
    assert isinstance(tfr, mne.time_frequency.AverageTFR)
    assert isinstance(known_fit().get_tfr(), mne.time_frequency.RawTFR)
    assert_allclose(spectrum.get_data(), np.einsum("fii->if", expected).real)
    assert_allclose(tfr.data[..., -1], spectrum.get_data())
    assert_allclose(csd.get_data(tfr.freqs[10]), expected[10], atol=1e-24)


def test_results_do_not_share_state_with_the_fit():
    fit = known_fit()
    fit.change_points[:] = 0
    for result in (fit.get_tfr(), fit.get_spectrum(1), fit.get_connectivity()):
        result.info["bads"] = ["Fz"]
    assert fit.info["bads"] == [] and fit.change_points == [4.0]


def test_an_output_too_large_is_refused_before_it_is_allocated():
    info = mne.create_info(256, SFREQ, "eeg")
    fit = known_fit([random_var(0, 256)], cuts=(), spans=[(0, 3600)], n_times=360_000, info=info)
    tracemalloc.start()
    with pytest.raises(MemoryError, match=r"4,464.\d GiB.*decim.*indices"):
        fit.get_connectivity(decim=1)
    with pytest.raises(MemoryError, match="GiB.*decim"):
        fit.get_tfr(np.linspace(1, 40, 50_000), decim=1)
    with pytest.raises(MemoryError, match="GiB.*times"):
        fit.get_spectral_matrix(None, np.arange(360_000) / SFREQ)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_repr_describes_the_fit_and_escapes_text():
    fit = known_fit(spans=GAPPED)
    fit._source.notes.append("Dropped <script>.")
    assert repr(fit) == (
        "<SpectralPosterior | 6 channels, 0 to 50 Hz, 1 to 9 s with 1 gap, "
        "2 segments (probability 1.00), 1 draw>"
    )
    assert "Dropped &lt;script&gt;." in fit._repr_html_()


def test_segment_table():
    info = mne.create_info(NAMES, SFREQ, ["eeg"] * 4 + ["mag"] * 2)
    fit = known_fit(spans=GAPPED, info=info)
    table = fit.get_segments(bands={"alpha": (8, 13)})
    expected = [[1, 1, 1, 1], [3, 1, 3, 3], [4, 5, 3.9, 4.1]]
    assert_allclose(table[["onset", "duration", "onset_low", "onset_high"]], expected)
    assert list(table["starts_at"]) == ["edge", "edge", "change"]
    assert_allclose(fit.change_point_intervals, [[3.9, 4.1]])
    power = fit.get_band_power(8, 13, times=[1.5, 3.5, 5])
    assert_allclose(table["alpha_power_mag"], power[4:].mean(axis=0))
    assert_allclose(table["alpha_power_eeg"], power[:4].mean(axis=0))
    assert list(known_fit(band=(7, 25)).get_segments())[-2:] == ["alpha_power", "beta_power"]
    assert list(known_fit(band=(0, 0.25)).get_segments())[-1] == "total_power"


def test_change_probability():
    fit = known_fit(spans=GAPPED)
    assert_allclose(fit.get_change_probability([3.8, 3.9, 4.0, 4.1]), [0, 0.1, 0.8, 0.1])
    assert_allclose(fit.get_change_probability([1.5, 2.5, 3.5, 4.5]), [0, np.nan, 0.1, 0.9])
    assert_allclose(np.nansum(fit.get_change_probability()), 1)


def cropped_raw(date):
    """Ten seconds, from 5 s into a recording whose samples hold their own time."""
    info = mne.create_info(NAMES, SFREQ, "eeg")
    raw = mne.io.RawArray(np.tile(np.arange(1500) / SFREQ, (6, 1)), info).set_meas_date(date)
    return raw.set_annotations(mne.Annotations(7, 1, "BAD")).crop(5)


@pytest.mark.parametrize("date", [None, 1e9])
def test_annotations_land_on_the_fitted_samples(date):
    raw = cropped_raw(date)
    fit = known_fit(spans=GAPPED, info=raw.info.copy(), first_samp=raw.first_samp)
    later = raw.copy().crop(3.5)
    assert fit.annotate(fit.annotate(raw)) is raw
    assert list(raw.annotations.description) == ["segment_1", "BAD", "segment_2", "segment_3"]
    assert_allclose(raw.get_annotation_spans(), [[1, 2, 3, 4], [2, 3, 4, 9]])
    assert_allclose(fit.annotate(later).get_annotation_spans(), [[0, 0.5], [0.5, 5.5]])
    with pytest.raises(ValueError, match="none of the fitted times"):
        fit.annotate(raw.copy().crop(9.5))
    with pytest.raises(ValueError, match="fit of Epochs"):
        known_fit(kind="epochs").annotate(raw)


def test_epochs_tile_the_segments():
    raw = cropped_raw(None)
    fit = known_fit(spans=GAPPED, info=raw.info.copy(), first_samp=raw.first_samp)
    epochs = fit.make_epochs(raw, preload=True)
    assert_allclose(epochs.get_data()[:, 0, 0], [6, 8, 9, 10, 11, 12, 13])
    assert len(epochs.times) == 100 and len(epochs["segment_3"]) == 5
    assert list(epochs.metadata["segment_onset"]) == [1, 3, 4, 4, 4, 4, 4]
    with pytest.warns(RuntimeWarning, match="2 segment"):
        assert_allclose(fit.make_epochs(raw, duration=2).get_data()[:, 0, 0], [9, 11])
    with pytest.raises(ValueError, match="longest segment, 5 s"):
        fit.make_epochs(raw, duration=6)
