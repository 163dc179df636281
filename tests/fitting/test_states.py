"""Recurring states are found, summarised, carried to new data and saved."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import fit_states, read_adaptspec
from mne_adaptspec.commands._main import main
from mne_adaptspec.measures._visits import Paths
from mne_adaptspec.simulation import simulate_states
from tests.benchmarks import states as scores

QUICK = {"n_draws": 8, "rng": 0}


@pytest.fixture(scope="module")
def raw():
    raw = simulate_states(240, rng=0)
    return raw.pick(["F3", "Fz", "F4", "C3", "C4", "P3", "P4", "O1", "O2", "T7"])


@pytest.fixture(scope="module")
def early(raw):
    early = raw.copy().crop(0, 180, include_tmax=False)
    early.annotations.append(50, 4, "BAD_movement")
    return early.apply_function(lambda x: x * np.where(np.abs(early.times - 52) < 2, 100, 1))


@pytest.fixture(scope="module")
def fit(early):
    return fit_states(early, n_draws=16, rng=0)


@pytest.fixture(scope="module")
def ours(fit, raw):
    """The fit's number for each true state."""
    return scores.crossed(fit.get_labels(), scores.true_labels(raw)[:18000]).argmax(axis=0)


def loud_and_quiet(seed, n_times=3000, sizes=(1, 1)):
    """The first channel triples in every other 5 s."""
    data, is_loud = (
        np.random.default_rng(seed).normal(size=(2, n_times)),
        np.arange(n_times) // 500 % 2,
    )
    data[0] *= 1 + 2 * is_loud
    return scores.as_raw(data * np.array(sizes)[:, None]), is_loud


def test_four_states_are_found_around_a_bad_span(fit, raw):
    labels, truth = fit.get_labels(), scores.true_labels(raw)[:18000]
    assert fit.n_states == 4 and scores.agreement(labels, truth) > 0.9
    assert_array_equal(np.flatnonzero(labels < 0), np.arange(5000, 5400))
    assert_array_equal(fit.get_labels([-1, 52, 181]), -1)
    chances = fit.get_probability()[:, labels >= 0]
    assert_allclose(chances.sum(axis=0), 1)
    assert 0.5 < chances.max(axis=0).mean() < 1 and fit.get_diagnostics()["problems"] == []
    assert (np.diff(fit.get_summary()["occupancy"]) < 0.01).all()


def test_each_state_has_its_own_spectral_matrix(fit, ours, raw):
    rest, forth, back, beta = (fit.get_state(k) for k in ours)
    request = {"indices": ("O1", "F3"), "fmin": 9, "fmax": 11, "faverage": True, "decim": 18000}
    assert forth.get_connectivity("imcoh", **request, quantile=0.1).get_data() > 0.3
    assert back.get_connectivity("imcoh", **request, quantile=0.9).get_data() < -0.3
    contrast = beta.get_contrast(18, 24, other=rest)
    assert fit.ch_names[contrast.difference.argmax()] == "C4" and not len(rest.change_points)
    is_rest = scores.true_labels(raw) == 0
    plain = (
        raw.copy().filter(20, 40, l_trans_bandwidth=1, h_trans_bandwidth=1).get_data()[:, is_rest]
    )
    assert_allclose(rest.get_band_power(20, 40, times=[90])[:, 0], plain.var(axis=1), rtol=0.15)
    assert abs(rest.get_diagnostics()["residuals"]["ratio"].mean() - 1) < 0.05


def test_summaries_of_a_known_path():
    path = np.array([[0, 0, 1, 0, 0, 0, 0, 2, 1, 1]], np.int8)
    onsets = np.r_[0:5, 10:13, 0:2].astype(float)
    paths = Paths(np.r_[[0] * 8, 1, 1], onsets, onsets + 1, np.isin(range(10), [0, 5, 8]), path, 3)
    found, nan = {name: own[0] for name, own in paths.statistics(2).items()}, np.nan
    assert_allclose(found["occupancy"], [[0.75, 0.125, 0.125], [0, 1, 0]])
    assert_allclose(found["lifetime"], [[2, 1, 1], [nan, 2, nan]])
    assert_allclose(found["interval"], [[1, nan, nan], [nan] * 3])
    assert_allclose(found["visits"], [[3, 1, 1], [0, 1, 0]])
    expected = [[0, 1 / 2, 1 / 2], [2 / 3, 0, 1 / 3], [1 / 2, 1 / 2, 0]]
    assert_allclose(paths.transitions(sample=False)[0], expected)


def test_summaries_are_near_the_truth(fit, ours, raw):
    summary, truth = fit.get_summary().set_index("state").loc[ours], scores.true_labels(raw)[:18000]
    assert_allclose(summary["occupancy"], np.bincount(truth) / 18000, atol=0.03)
    assert summary["lifetime"].between(3, 7).all() and summary["interval"].between(8, 30).all()
    assert (summary["occupancy_low"] < summary["occupancy_high"]).all()
    low, high = fit.get_transitions(quantile=[0.025, 0.975])
    assert (low <= (mean := fit.get_transitions())).all() and (mean <= high).all()
    assert_allclose(mean.sum(axis=1), 1)


def test_a_new_recording_at_another_rate_and_order(fit, ours, raw):
    late = raw.copy().crop(180).resample(250).reorder_channels(raw.ch_names[::-1])
    truth = ours[scores.true_labels(raw)[18000:]]
    found = fit.predict(late)
    assert np.mean(found.get_labels(np.arange(6000) / 100) == truth) > 0.85
    assert found.get_state(1) is fit.get_state(1)
    loud = late.copy().apply_function(lambda x: 30 * x)
    with pytest.warns(RuntimeWarning, match="standardize=True"):
        fit.predict(loud)
    assert (
        np.mean(fit.predict(loud, standardize=True).get_labels(np.arange(6000) / 100) == truth)
        > 0.8
    )
    with pytest.raises(ValueError, match="need O1"):
        fit.predict(late.drop_channels("O1"))


def test_annotations_files_and_figures(fit, early, tmp_path):
    marked = fit.annotate(early.copy().set_annotations(None).crop(20))
    middles = marked.annotations.onset + marked.annotations.duration / 2
    assert [f"state_{k}" for k in fit.get_labels(middles)] == list(marked.annotations.description)
    fit.save(tmp_path / "states.h5")
    brief = early.copy().crop(0, 10)
    for other in (read_adaptspec(tmp_path / "states.h5"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(other.get_summary(), fit.get_summary())
        assert_array_equal(*(own.get_state(2).get_psd(times=[1]) for own in (other, fit)))
        assert_array_equal(*(own.predict(brief).get_probability() for own in (other, fit)))
    titles = [ax.get_title() for ax in fit.plot(8, 12, show=False).get_axes()]
    assert titles.count("8–12 Hz") == 4 and "Transitions (%)" in titles


@pytest.mark.parametrize("name", ["Student t (3), 4 channels", "Strong, narrow alpha"])
def test_stationary_data_have_one_state(name):
    fit = fit_states(scores.STATIONARY[name](np.random.default_rng(0)), **QUICK)
    assert fit.n_states == 1 and fit.get_transitions() == 1 and not fit.get_labels().any()


def test_nothing_outside_the_band_decides():
    raw, is_loud = loud_and_quiet(0, 6000)
    noise = mne.filter.filter_data(np.random.default_rng(1).normal(size=(2, 6000)), 100, None, 8)
    raw = scores.as_raw(np.random.default_rng(2).normal(size=(2, 6000)) + 4 * is_loud * noise)
    assert [fit_states(raw, fmin=low, **QUICK).n_states for low in (2, 14)] == [2, 1]


def test_recordings_share_states_whatever_their_gains_and_jobs():
    (one, is_loud), (other, _) = loud_and_quiet(0), loud_and_quiet(1, sizes=(20, 0.1))
    joined = mne.concatenate_raws([other.copy().crop(0, 12), other.copy().crop(12.01)])
    fit = fit_states([one, joined], **QUICK)
    labels = np.hstack([fit.get_labels(recording=index) for index in range(2)])
    assert fit.n_states == 2 and scores.agreement(labels, np.tile(is_loud, 2)) > 0.97
    assert np.isclose(fit.get_visits().query("recording == 1")["onset"], 12.01).any()
    again = fit_states([one, joined], n_jobs=2, **QUICK)
    assert_array_equal(again.get_probability(recording=1), fit.get_probability(recording=1))
    assert_array_equal(again.get_state(0).get_psd(), fit.get_state(0).get_psd())
    apart = fit_states([one, joined], standardize=False, n_states=2, **QUICK)
    assert_allclose(apart.get_summary().groupby("recording")["occupancy"].max(), 1)


def test_each_epoch_has_a_path():
    raw, is_loud = loud_and_quiet(0)
    data = raw.get_data().reshape(2, 10, 300).swapaxes(0, 1)
    fit = fit_states(mne.EpochsArray(data, raw.info, tmin=-1), **QUICK)
    times = np.arange(300) / 100 - 1
    labels = np.hstack([fit.get_labels(times, recording=index) for index in range(10)])
    assert len(fit.get_summary()) == 20 and scores.agreement(labels, is_loud) > 0.95
    powers = [fit.get_state(k).get_band_power(5, 45, times=[0])[0, 0] for k in range(2)]
    assert_allclose(sorted(powers), [0.8e-12, 7.2e-12], rtol=0.2)


def test_bad_input(fit):
    raw, _ = loud_and_quiet(0)
    for call, message in (
        (lambda: fit_states([]), "empty list"),
        (lambda: fit_states(raw.get_data()), "Raw, Epochs or a list"),
        (lambda: fit_states([raw, raw.copy().resample(80)]), "different rates"),
        (lambda: fit_states([raw, raw.copy().rename_channels(lambda n: n + "x")]), "share no good"),
        (lambda: fit_states(raw.copy().crop(0, 0.8)), "Too little data"),
        (lambda: fit_states(raw, n_states=0), "n_states must be at least 1"),
        (lambda: fit_states(raw, min_duration=40), "min_duration"),
        (lambda: fit_states(raw, n_states=5, min_duration=10), "too short for n_states=5"),
        (lambda: fit.get_state(4), "no state 4"),
        (lambda: fit.get_labels([1], recording=1), "no recording 1"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_the_command(tmp_path, capsys):
    paths = [tmp_path / f"={seed}<b>_raw.fif" for seed in range(2)]
    for seed, path in enumerate(paths):
        loud_and_quiet(seed)[0].save(path)
    arguments = ["states", *map(str, paths), "--out", str(tmp_path), "--seed", "0", "--quiet"]
    assert main(arguments) == 0
    table = pd.read_csv(tmp_path / "states_summary.tsv", sep="\t")
    assert table["file"].tolist() == [str(path) for path in paths for _ in range(2)]
    assert_allclose(table["occupancy"], 0.5, atol=0.02)
    assert read_adaptspec(tmp_path / "states_fit.h5").n_states == 2
    assert "semi-Markov" in (tmp_path / "states_report.html").read_text("utf-8")
    assert main(arguments) == 2 and "--overwrite" in capsys.readouterr().err


@pytest.mark.slow
def test_states_follow_the_stages_of_sleep(data_dir):
    number, agreement, _, commonest = scores.sleep_scores(data_dir, 0)
    assert number <= 8 and agreement > commonest + 0.15


@pytest.mark.slow
def test_states_follow_the_eyes(data_dir):
    _, eyes, people = scores.eye_scores(data_dir, (1, 2, 4), True, 2, 0)
    assert eyes > 0.85 and people < 0.45
