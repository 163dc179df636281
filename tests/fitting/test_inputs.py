"""Arrays with names and times of their own, and single epochs."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import fit_adaptspec_array, fit_univariate_array, tfr_adaptspec

NAMES = ["Fz", "Cz", "Pz"]
DATA = np.random.default_rng(0).normal(size=(3, 800)) * np.repeat([1, 5], 400)
QUICK = {"n_draws": 8, "rng": 0}


@pytest.mark.parametrize(
    "options, times, change",
    [
        ({"tmin": -3}, (-3, 5), 1),
        ({"first_time": 10, "tmin": 11, "tmax": 17}, (11, 17), 14),
        ({"tmin": 1}, (1, 8), 4),
    ],
)
def test_an_array_takes_names_and_the_time_of_its_first_sample(options, times, change):
    several = fit_adaptspec_array(DATA, 100, ch_names=NAMES, picks=["Pz", "Cz"], **options, **QUICK)
    one = fit_univariate_array(DATA[2], 100, ch_names="Pz", n_iterations=1000, rng=0, **options)
    assert several.ch_names == ["Pz", "Cz"] and "| Pz," in repr(one)
    for fit, data in ((several, DATA), (one, DATA[2])):
        assert_allclose(fit.get_tfr().times[[0, -1]], times, atol=0.04)
        assert_allclose(fit.change_points, [change], atol=0.1)
        trace = fit.plot_segments(data, show=False).axes[0].lines[0]
        shown = np.interp(np.arange(-200, 0) / 100 + change, *trace.get_data())
        assert np.corrcoef(shown, DATA[2, 200:400])[0, 1] == pytest.approx(-1)
    raw = several.annotate(mne.io.RawArray(DATA, mne.create_info(NAMES, 100)))
    assert raw.annotations.onset[1] == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(
    "names, error", [(NAMES[:2], ValueError), (["a", "b", "a"], ValueError), ([1, 2, 3], TypeError)]
)
def test_wrong_names_are_refused(names, error):
    with pytest.raises(error, match="ch_names must"):
        fit_adaptspec_array(DATA, 100, ch_names=names)


def test_a_flat_epoch_is_not_filled_with_the_evoked_response():
    data = DATA[:2, :600].reshape(2, 3, 200).swapaxes(0, 1).copy()
    data[0, 0] = 0
    epochs = mne.EpochsArray(1e-5 * data, mne.create_info(2, 100.0, "eeg"))
    with pytest.warns(RuntimeWarning, match="In 1 of 3 epochs: Left out flat"):
        tfr = tfr_adaptspec(epochs, average=False, subtract_evoked=True, **QUICK)
    assert_array_equal(np.isnan(tfr.data).any(axis=(2, 3)), ~data.any(axis=2))


def test_an_infinite_fmax_is_nyquist():
    raw = mne.io.RawArray(1e-5 * DATA[:1, :400], mne.create_info(1, 100.0, "eeg"))
    assert tfr_adaptspec(raw, fmax=np.inf, **QUICK).freqs[-1] == 50
    assert fit_univariate_array(DATA[0, :400], 100, fmax=np.inf, rng=0).fmax == 50
