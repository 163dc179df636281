"""Results under the habits of MNE's and mne-connectivity's users."""

import warnings

import mne
import numpy as np
import pytest
from mne_connectivity import degree
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import fit_adaptspec, read_adaptspec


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
