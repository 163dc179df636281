"""Results under the habits of MNE's and mne-connectivity's users."""

import pickle
import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest
from mne.time_frequency import combine_tfr
from mne_connectivity import degree
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import digamma, polygamma

from mne_adaptspec import fit_adaptspec, read_adaptspec
from mne_adaptspec.measures._sketch import sketch
from tests.results.known import NAMES, known_fit, random_var


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """The first channel is bad, and two of the rest are coupled."""
    types = ["eeg", "mag", "eeg", "eeg", "emg"]
    info = mne.create_info(["Fz", "MEG 1", "Pz", "Oz", "chin"], 100.0, types)
    info["bads"] = ["Fz"]
    data = 1e-5 * np.random.default_rng(0).normal(size=(5, 2000))
    data[3] += 3 * data[2]
    path = tmp_path_factory.mktemp("fit") / "fit.h5"
    raw = mne.io.RawArray(data, info)
    fit_adaptspec(raw, picks=["mag", "eeg", "emg"], n_draws=8, rng=0).save(path)
    return read_adaptspec(path)


@pytest.mark.parametrize(
    "picks, rows",
    [
        ("eeg", [1, 2]),
        ("meg", [0]),
        (["emg", "Pz"], [3, 1]),
        ("all", [0, 1, 2, 3]),
        (slice(2), [0, 1]),
    ],
)
def test_picks_by_type(fit, picks, rows):
    whole = fit.get_band_power(8, 13)
    assert_allclose(fit.get_band_power(8, 13, picks=picks), whole[rows], rtol=1e-5)


def test_a_type_that_was_not_fitted_is_refused(fit):
    with pytest.raises(ValueError, match="'grad' is not among the fitted"):
        fit.get_band_power(8, 13, picks="grad")


def test_a_spectrum_holds_channels_that_are_no_data_channels(fit):
    spectrum = fit.get_spectrum(10.0)
    assert spectrum.get_channel_types() == ["mag", "eeg", "eeg", "emg"]
    assert spectrum.get_data(picks="emg").mean() == pytest.approx(2e-12, rel=0.2, abs=0)


def test_the_dense_form_of_all_pairs_can_be_summed(fit):
    dense = fit.get_connectivity("coh", freqs=[10.0]).get_data("dense").mean(axis=(2, 3))
    assert not np.triu(dense).any()
    assert_array_equal(degree(dense + dense.T, 0.17) > 0, [False, True, True, False])
    some = fit.get_connectivity("coh", freqs=[10.0], indices=("Pz", "Oz")).get_data("dense")
    assert np.isfinite(some[..., 0, 0]).sum() == 1


def test_numbers_that_mean_other_channels_in_the_input_are_warned_of(fit):
    with mne.use_log_level("warning"):
        with pytest.warns(RuntimeWarning, match="2 is Oz, not Pz"):
            fit.get_connectivity("coh", indices=(np.array([2]), np.array([3])))
        with warnings.catch_warnings(action="error"):
            fit.get_connectivity("coh", indices=(["Pz"], ["Oz"]))


@pytest.mark.parametrize("mode", ["zscore", "zlogratio"])
def test_a_baseline_of_scores_is_warned_of_by_name(fit, mode):
    with mne.use_log_level("warning"):
        with pytest.warns(RuntimeWarning, match=mode):
            fit.get_tfr().apply_baseline((1, 5), mode)
        with pytest.warns(RuntimeWarning, match=mode):
            fit.get_tfr().plot("Oz", baseline=(1, 5), mode=mode, show=False)


@pytest.mark.parametrize("mode", ["zscore", "zlogratio"])
@pytest.mark.parametrize("kind, nave, n_series", [("epochs", 20, 20), ("evoked", 20, 1)])
def test_scores_are_those_of_wavelets(mode, kind, nave, n_series):
    """White noise whose power is multiplied by 30 at 300 s, after a gap."""
    info, freqs = mne.create_info(1, 100.0, "eeg"), np.arange(15.0, 45, 3)
    data = np.random.default_rng(0).normal(size=(n_series, 1, 40_000))
    data[..., 30_000:] *= np.sqrt(30)
    wavelets = mne.EpochsArray(data, info).compute_tfr("morlet", freqs, average=True, decim=10)
    spectra = [lambda freqs, g=gain: np.full((len(freqs), 1, 1), g) for gain in (1.0, 30.0)]
    spans = [(0, 100), (110, 400)]
    known = known_fit(spectra, kind=kind, cuts=[300], spans=spans, n_times=40_000, info=info)
    known._source = replace(known._source, nave=nave)
    tfr = known.get_tfr(freqs)
    with pytest.warns(RuntimeWarning, match=f"in {n_series} trial"):
        ours = tfr.copy().apply_baseline((1, 290), mode)
        (fig,) = tfr.plot(baseline=(1, 290), mode=mode, show=False)
    theirs = wavelets.apply_baseline((1, 290), mode)
    # The mean logarithm of noisy power is too low, and the fit's is not.
    bias = -digamma(n_series) + np.log(n_series)
    bias *= (mode == "zlogratio") / np.sqrt(polygamma(1, n_series))
    expected = theirs.get_data(tmin=310, tmax=390).mean() + bias
    assert_allclose(ours.get_data(tmin=310), expected, rtol=0.07)
    assert_allclose(ours.get_data(tmax=90), 0, atol=1e-6)
    assert fig.axes[0].images[0].get_clim()[1] == pytest.approx(expected, rel=0.07)


def test_scores_of_a_difference_are_refused_by_name():
    tfr = known_fit().get_tfr()
    with pytest.raises(ValueError, match="'zscore' needs power"):
        (tfr - tfr * 2).apply_baseline((0, 3), "zscore")


def test_a_tfr_without_data_channels_shows_those_that_it_has(fit):
    tfr = fit.get_tfr(picks="emg")
    assert tfr.get_data().mean() == pytest.approx(2e-12, rel=0.2, abs=0)
    assert len(tfr.plot(show=False)) == 1 and len(fit.get_tfr().get_data()) == 3
    with pytest.raises(ValueError, match="type emg have no place on a map"):
        fit.plot_power_topomaps(8, np.inf, ch_type="emg")


def test_a_sketch_for_a_long_report_has_the_power_of_the_fit(fit):
    quick, freqs, times = sketch(fit._spectra), np.array([10.0, 30.0]), np.array([2.0, 15.0])
    assert quick.n_draws == 4
    assert_allclose(quick.power(freqs, times), fit.get_psd(freqs, times), rtol=0.2)


def test_the_indices_of_a_result_count_its_own_channels(fit):
    first = fit.get_connectivity("coh", freqs=[10.0], indices=("Pz", ["Oz", "chin"]))
    groups = fit.get_connectivity("mim", freqs=[10.0], indices=([["Pz", "Oz"]], [["chin"]]))
    with warnings.catch_warnings(action="error"):
        for con in (first, first.copy(), pickle.loads(pickle.dumps(groups))):
            again = fit.get_connectivity(con.method, freqs=[10.0], indices=con.indices)
            assert_array_equal(again.get_data(), con.get_data())
    with pytest.warns(RuntimeWarning, match="1 is C3, not Pz as in the result"):
        known_fit().get_connectivity("coh", indices=first.indices)


@pytest.mark.parametrize("kind", ["epochs", "evoked", "array"])
def test_subjects_with_different_unfitted_ends_are_averaged(kind):
    whole = known_fit(kind=kind).get_tfr()
    fits = [known_fit(kind=kind, spans=[span]) for span in [(1, 10), (0, 8.5)]]
    tfrs = [each.get_tfr() for each in fits]
    expected = np.where((whole.times >= 1) & (whole.times <= 8.5), whole.data, np.nan)
    for average in (mne.grand_average(tfrs), combine_tfr(tfrs)):
        assert_array_equal(average.times, whole.times)
        assert_allclose(average.data, expected)
    assert_allclose(average.apply_baseline((None, 3), "ratio").get_data(tmin=1, tmax=3), 1)
    assert_array_equal(fits[0].get_connectivity(freqs=[10.0]).times, whole.times)


def test_power_in_different_units_is_not_compared():
    def of_type(ch_type, gain=1, **options):
        spectra = [lambda freqs: gain * random_var(0)(freqs)] * 2
        return known_fit(spectra, info=mne.create_info(NAMES, 100.0, ch_type), n_draws=4, **options)

    eeg, mixed = of_type("eeg"), of_type(["csd"] + ["ecog"] * 5)
    with pytest.raises(ValueError, match="Fz .* different units: V in this fit, and V/m²"):
        eeg.get_contrast(8, 13, other=mixed)
    assert not eeg.get_contrast(8, 13, other=mixed, picks=NAMES[1:]).difference.any()
    assert not eeg.get_contrast(8, 13, other=mixed, measure="coh").difference.any()
    with pytest.warns(RuntimeWarning, match="differ by -120 dB"):
        eeg.get_contrast(8, 13, other=of_type("eeg", 1e12))
    with pytest.warns(RuntimeWarning, match="array has no units"):
        eeg.get_contrast(8, 13, other=of_type("eeg", kind="array"))
