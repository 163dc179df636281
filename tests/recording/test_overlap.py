"""Epochs that overlap or repeat."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import fit_adaptspec, fit_factorial, fit_factorial_array, fit_univariate
from mne_adaptspec.recording._distinct import SLIGHT, choose_distinct, count_uses
from mne_adaptspec.recording._recording import prepare, prepare_each
from tests.recording.signals import as_epochs, as_raw, decibels, noise, physical

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def cut(raw, starts, length, codes=1):
    events = np.column_stack([starts, 0 * starts, codes + 0 * starts])
    tmax = (length - 1) / raw.info["sfreq"]
    return mne.Epochs(raw, events, None, 0, tmax, (None, None), preload=True)


def shared(starts, length):
    return np.clip(1 - np.abs(np.subtract.outer(starts, starts)) / length, 0, 1)


def as_array(epochs):
    return mne.EpochsArray(epochs.get_data().astype("f4"), epochs.info)


SINCE = {
    "nothing": lambda epochs: epochs,
    "decimated": lambda epochs: epochs.decimate(2),
    "resampled": lambda epochs: epochs.resample(130),
    "filtered": lambda epochs: epochs.filter(5, None),
    "less their average": lambda epochs: epochs.subtract_evoked(),
    "an array": as_array,
}


@pytest.mark.parametrize("since", [*SINCE, "hum"])
@pytest.mark.parametrize("gaps", [[200], [41, 39, 42, 900], [600], [800]], ids=str)
def test_overlap_is_told_whatever_was_done_since(gaps, since):
    starts = np.cumsum(np.resize(gaps, 24))
    raw = as_raw(noise((2, starts[-1] + 800)), 400.0).filter(None, 40)
    if since == "hum":
        raw.apply_function(lambda row: row + 1e-3 * np.sin(0.8 * np.arange(len(row))))
    order = np.random.default_rng(0).permutation(24)
    epochs = SINCE.get(since, as_array)(cut(raw, starts, 800)[order])
    found = shared(prepare_each(epochs, None).starts, len(epochs.times))
    assert_allclose(found, shared(starts[order], 800), atol=0.01)


@pytest.mark.parametrize("n_times", [80, 400])
@pytest.mark.parametrize("kind", ["line", "locked line", "evoked", "pulses", "integers"])
def test_what_epochs_have_in_common_is_no_overlap(kind, n_times):
    rng, starts = np.random.default_rng(0), np.arange(60) * (n_times + 33)
    times = starts[:, None, None] + np.arange(n_times)
    data = rng.normal(size=(60, 2, n_times))
    data += {
        "line": 1000 * np.sin(0.21 * times),
        "locked line": 1e4 * np.sin(0.21 * times[0]),
        "evoked": 1e4 * rng.normal(size=n_times),
        "pulses": 1000 * (times % 47 == 0),
        "integers": data.round() - data,
    }[kind]
    events = np.column_stack([starts, 0 * starts, 1 + 0 * starts])
    recording = prepare(mne.EpochsArray(data, mne.create_info(2, 400.0, "eeg"), events))
    assert recording.n_epochs == 60 and "overlap" not in " ".join(recording.source.notes)


@pytest.mark.parametrize("longest", [30, 150, 400])
def test_the_chosen_epochs_overlap_slightly_and_are_many(longest):
    starts = np.cumsum(np.random.default_rng(0).integers(0, longest, 200)).astype(float)
    assert_allclose(count_uses(starts, 100), shared(starts, 100).sum(axis=1))
    kept = choose_distinct(starts, 100)
    variance = shared(starts[kept], 100).mean()
    assert variance <= SLIGHT**2 / len(kept) and variance < 1.25 * shared(starts, 100).mean()


@pytest.mark.parametrize("overlap, step", [(0, 1), (0.1, 1), (1, 2), (1.8, 10)])
def test_windows_of_a_raw_leave_its_distinct_samples(overlap, step):
    epochs = mne.make_fixed_length_epochs(as_raw(noise((3, 2000)), 100), 2, overlap=overlap)
    found, apart = prepare(epochs), prepare(epochs.load_data()[::step])
    assert_array_equal(physical(found)[0], physical(apart)[0])
    assert found.source.nave == len(epochs[::step]) and apart.source.notes[0].startswith("Rem")
    assert ("100% of the distinct" in found.source.notes[0]) == (step > 1)


@pytest.mark.parametrize("fit", [fit_adaptspec, fit_univariate])
def test_copies_change_no_fit(fit):
    data = noise((6, 1, 100))
    with pytest.warns(RuntimeWarning, match="6 of the 24 were fitted"):
        copies = fit(as_epochs(np.tile(data, (4, 1, 1)), 100), n_draws=10, rng=0)
    once = fit(as_epochs(data, 100), n_draws=10, rng=0)
    assert_allclose(*(each.get_band_power(8, 30, quantile=0.9) for each in (copies, once)))


def test_a_time_course_keeps_all_its_events():
    starts, data = np.cumsum(np.resize([150, 143, 156], 40)), noise((3, 6200))
    assert prepare(cut(as_raw(data, 100), starts, 200)).n_epochs < 28
    data[:, starts[:, None] + np.arange(70, 110)] *= 2
    with pytest.warns(RuntimeWarning, match="40 of the 40.*by up to 1.2 times"):
        fit = fit_adaptspec(cut(as_raw(data, 100), starts, 200), n_draws=16, rng=0)
    power = fit.get_band_power(5, 45, times=[0.3, 0.9, 1.5]) / 0.8e-10
    assert np.abs(decibels(power / [1, 4, 1])).max() < 0.6


@pytest.mark.parametrize("route", ["epochs", "subjects", "array"])
def test_a_design_counts_the_distinct_samples(route):
    raw = as_raw(noise((1, 1280)), 32)

    def fit(step):
        starts = np.arange(0, 1280 - 63, step)
        starts = starts[starts % 320 <= 256]
        table = pd.DataFrame(dict(side=starts // 640, subject=starts // 320))
        epochs, options = cut(raw, starts, 64), dict(fmin=1, fmax=15, n_draws=60, rng=0)
        if route == "array":
            return fit_factorial_array(epochs.get_data()[:, 0], 32, table[["side"]], **options)
        epochs.metadata = table if route == "subjects" else table[["side"]]
        return fit_factorial(epochs, "side", **options)

    with pytest.warns(RuntimeWarning, match="The 132 series overlap"):
        dense, apart = fit(8), fit(64)
    assert len(dense.get_psd()) == 132
    if route == "subjects":
        ends = [each.get_band_power(1, 15, quantile=[0.1, 0.9]) for each in (dense, apart)]
        assert np.divide(*(np.mean(high - low) for low, high in ends)) == pytest.approx(1, abs=0.3)
    else:
        # Chains part ways at a rounding error, so only what they are given can agree closely.
        assert_allclose(dense._draws.periodogram, apart._draws.periodogram)
        assert_array_equal(dense._draws.design.codes, apart._draws.design.codes)
        assert_allclose(*(each.get_contrast("side", 0, 1).upper for each in (dense, apart)), 0.35)
