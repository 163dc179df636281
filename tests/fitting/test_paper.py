"""``model="paper"`` as a user calls it."""

import re
import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal

from mne_adaptspec import PaperPrior, fit_adaptspec, fit_adaptspec_array, read_adaptspec
from mne_adaptspec.fitting import _paper as _fit_paper
from mne_adaptspec.models.paper import _legs, _run, _sampler
from mne_adaptspec.partition._segmentation import Segmentation
from mne_adaptspec.simulation import simulate_process
from tests.benchmarks.scores import mise, rolling_window_mise

pytestmark = pytest.mark.filterwarnings("ignore:The sampler has not converged")
BRIEF = PaperPrior(n_basis=4, n_iterations=40, n_burn_in=60, bridge_steps=12, n_chains=1)
PAIR = PaperPrior(n_basis=2, n_iterations=20, n_burn_in=10, bridge_steps=4)


def fit_array(data, sfreq=1.0, **options):
    return fit_adaptspec_array(
        data, sfreq, **{"model": "paper", "prior": BRIEF, "rng": 0} | options
    )


def white_raw(n_times=1200, sfreq=200.0):
    data = 1e-5 * np.random.default_rng(0).standard_normal((2, n_times))
    return mne.io.RawArray(data, mne.create_info(2, sfreq, "eeg"), verbose="error")


@pytest.mark.slow
def test_finds_the_change_from_one_segment():
    simulation = simulate_process(4, 6, rng=0)
    prior = PaperPrior(start="one", n_iterations=100, n_burn_in=20, bridge_steps=50, n_chains=1)
    fit = fit_array(simulation.data, prior=prior, min_duration=200, n_draws=25)
    assert fit.n_segments_probability[2] >= 0.8
    assert abs(fit.change_points[0] - 1024) < 15
    assert mise(fit, simulation)[0] < rolling_window_mise(simulation)
    assert fit.get_diagnostics()["partition"]["log_odds_fewer"] < -20


def test_a_stuck_chain_warns():
    """Without annealing no birth is accepted, though the change is plain."""
    prior = PaperPrior(start="one", n_iterations=16, n_burn_in=0, bridge_steps=1)
    with pytest.warns(RuntimeWarning, match="over the number of segments"):
        fit = fit_array(simulate_process(4, 12, rng=0).data, prior=prior, min_duration=200)
    assert fit.n_segments_probability == {1: 1.0}
    assert fit.get_diagnostics()["partition"]["log_odds_more"] > 0


def test_leaves_a_false_start(monkeypatch):
    false = Segmentation.from_draws([0, 600], [[200, 400]])
    monkeypatch.setattr(_fit_paper, "find_segments", lambda *args, **options: false)
    prior = PaperPrior(n_basis=4, n_iterations=60, n_burn_in=20, bridge_steps=40, n_chains=1)
    fit = fit_array(simulate_process(6, 3, rng=0).data[:, :600], prior=prior, min_duration=100)
    assert fit.n_segments_probability[1] > 0.95


@pytest.mark.filterwarnings("ignore:The number of segments presses")
@pytest.mark.parametrize("band", [{}, {"fmin": 2.0, "fmax": 30.0}])
def test_density_is_physical_and_changes_are_on_the_input_axis(band):
    raw = white_raw(2400)
    raw.apply_function(lambda values: values * np.where(raw.times < 7, 1, 6))
    fit = fit_adaptspec(raw, model="paper", prior=BRIEF, max_segments=2, rng=0, **band)
    assert (fit.fmin, fit.fmax) == (tuple(band.values()) or (0, 100))
    np.testing.assert_allclose(fit.change_points, [7], atol=0.05)
    assert fit.get_diagnostics()["partition"]["mixed"] is True
    power = fit.get_band_power(5, 25, times=[3, 10])
    np.testing.assert_allclose(power / (1e-10 * 20 / 100), [[1, 36]] * 2, rtol=0.3)


def test_phase_has_the_sign_of_the_delay():
    rng = np.random.default_rng(0)
    source = rng.standard_normal(801)
    data = np.array([source[1:], source[:-1]]) + 0.3 * rng.standard_normal((2, 800))
    matrix = fit_array(data, max_segments=1).get_spectral_matrix([0.1, 0.3], [400])
    np.testing.assert_allclose(np.angle(matrix[0, 1, :, 0]), [0.2 * np.pi, 0.6 * np.pi], atol=0.2)


def test_steep_spectrum_is_fitted_at_its_peak():
    data = signal.lfilter([1], [1, -1.3, 0.7], np.random.default_rng(0).standard_normal((2, 2000)))
    truth = 2 * np.abs(signal.freqz([1], [1, -1.3, 0.7], [0.1, 0.4], fs=1)[1]) ** 2
    prior = PaperPrior(n_iterations=40, n_burn_in=60)
    power = fit_array(data, prior=prior, max_segments=1).get_tfr([0.1, 0.4]).data[..., 0]
    np.testing.assert_allclose(10 * np.log10(power / truth), 0, atol=2)


def test_default_band_is_what_the_filters_pass():
    raw = white_raw().filter(1, 60, verbose="error")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*stop band")
        fit = fit_adaptspec(raw, model="paper", prior=BRIEF, max_segments=1, rng=0)
    assert (fit.fmin, fit.fmax) == (1, 60)


def test_epochs_are_replicates():
    data = np.random.default_rng(0).standard_normal((12, 2, 100))
    data[..., 60:] *= 3
    epochs = mne.EpochsArray(data, mne.create_info(2, 100.0, "eeg"), tmin=-0.5, verbose="error")
    fit = fit_adaptspec(epochs, model="paper", prior=BRIEF, rng=0)
    np.testing.assert_allclose(fit.change_points, [0.1], atol=0.011)
    power = fit.get_band_power(0, 50, times=[-0.3, 0.3])
    np.testing.assert_allclose(power, [[1, 9]] * 2, rtol=0.25)


@pytest.mark.slow
def test_same_for_any_jobs_and_unit_and_after_saving(tmp_path):
    data = simulate_process(4, 3, rng=0).data[:, 900:1150]
    fit, other = fit_array(data), fit_array(data * 2.0**-20, n_jobs=2)
    fit.save(tmp_path / "fit.h5")
    saved = read_adaptspec(tmp_path / "fit.h5")
    matrix, scaled, read = (
        each.get_spectral_matrix([0, 0.2, 0.5], [0, 249]) for each in (fit, other, saved)
    )
    np.testing.assert_allclose(scaled * 2.0**40, matrix, rtol=1e-5)
    np.testing.assert_array_equal(read, matrix)
    assert PaperPrior(**saved._settings["prior"]) == BRIEF
    assert saved.get_diagnostics()["problems"] == fit.get_diagnostics()["problems"]


def test_chains_differ_and_are_pooled_alike_for_any_jobs():
    data = simulate_process(4, 3, rng=0).data[:, 950:1100]
    fit, other = (fit_array(data, prior=PAIR, n_draws=7, n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_array_equal(fit.get_tfr().data, other.get_tfr().data)
    first, second = fit.get_diagnostics()["traces"]["log_likelihood"]
    assert fit._settings["n_draws"] == 7 and len(first) == 20 and not np.any(first == second)


def test_chains_that_disagree_have_not_mixed(monkeypatch):
    """Each chain is made to pass its own check, and to hold a different number of segments."""
    start, cuts = _legs._start, iter([[], [60]])

    def start_apart(problem, rng):
        return start(problem._replace(searched=np.array(next(cuts), int)), rng)

    monkeypatch.setattr(_legs, "_start", start_apart)
    monkeypatch.setattr(_sampler.Sampler, "propose", lambda self, move, **_: _refused(self, move))
    monkeypatch.setattr(_run, "check_mixing", lambda *args: {"mixed": True})
    with pytest.warns(RuntimeWarning, match="over the number of segments"):
        fit = fit_array(white_raw(120).get_data(), prior=PAIR, min_duration=30)
    assert fit.n_segments_probability == {1: 0.5, 2: 0.5}
    assert fit.get_diagnostics()["partition"]["run_gap"] == 1


def _refused(sampler, move):
    return _sampler.Jump(move, sampler.state, -np.inf)


@pytest.mark.slow
def test_resumes_from_a_checkpoint_and_shows_progress(tmp_path, monkeypatch, capsys):
    data = simulate_process(4, 3, rng=0).data[:, 950:1100]
    monkeypatch.setattr(_legs, "_LEG", 10)
    whole, run_leg, calls = fit_array(data, prior=PAIR), _run.run_leg, []

    def counted(*args):
        calls.append(args[2])
        if len(calls) == 4:
            raise KeyboardInterrupt
        return run_leg(*args)

    monkeypatch.setattr(_run, "run_leg", counted)
    with pytest.raises(KeyboardInterrupt):
        fit_array(data, prior=PAIR, checkpoint=tmp_path)
    resumed = fit_array(data, prior=PAIR, checkpoint=tmp_path, rng=None, verbose="info")
    assert [leg.start for leg in calls[4:]] == [0, 10, 10]
    assert "Running the chains" in capsys.readouterr().err
    np.testing.assert_array_equal(resumed.get_tfr().data, whole.get_tfr().data)
    assert resumed.n_segments_probability == whole.n_segments_probability
    for other in ({"data": data[::-1]}, {"prior": replace(PAIR, noise_scale=2)}):
        del calls[4:]
        fit_array(**{"data": data, "prior": PAIR, "checkpoint": tmp_path} | other)
        assert len(calls) == 4 + 6


@pytest.mark.parametrize("kind", ["one channel", "copy", "spare factors", "no room", "sinusoid"])
def test_degenerate_data_give_finite_spectra(kind):
    data, options = np.random.default_rng(0).standard_normal((3, 120)), {}
    if kind == "one channel":
        data = data[:1]
    elif kind == "copy":
        data[2] = data[0]
    elif kind == "sinusoid":
        data[0] = np.sin(np.pi * np.arange(120) / 5)
    else:
        options = {"n_factors": 5} if kind == "spare factors" else {"min_duration": 70}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = fit_array(data, **options)
    power = fit.get_tfr().data
    assert np.isfinite(power).all() and power.min() > 0
    assert sum(fit.n_segments_probability.values()) == pytest.approx(1)


def test_gaps_are_refused_with_a_window_that_works():
    raw = white_raw().set_annotations(mne.Annotations([2], [1], "bad"))
    with pytest.raises(ValueError, match="one unbroken series") as caught:
        fit_adaptspec(raw, model="paper")
    tmin, tmax = map(float, re.search(r"tmin=(\S+) and tmax=(\S+),", str(caught.value)).groups())
    fit = fit_adaptspec(raw, model="paper", prior=BRIEF, tmin=tmin, tmax=tmax, max_segments=1)
    assert fit.get_fitted_mask([1, 3, 5.995]).tolist() == [False, True, True]


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"sensitivity": 2}, ValueError, "sensitivity does not apply"),
        ({"prior": {"n_basis": 4}}, TypeError, "PaperPrior"),
        ({"max_segments": 0}, ValueError, "max_segments"),
        ({"n_draws": 41}, ValueError, "raise n_iterations"),
        ({}, ValueError, "at most 16384 samples"),
    ],
)
def test_bad_calls(options, error, message):
    with pytest.raises(error, match=message):
        fit_array(np.random.default_rng(0).standard_normal((2, 17_000)), **options)


@pytest.mark.parametrize(
    "name, value",
    [
        ("n_basis", 7),
        ("n_basis", 4.0),
        ("noise_scale", 0),
        ("smoothing_scale", np.inf),
        ("degrees_of_freedom", 0.1),
        ("later_shape", "2"),
        ("start", "two"),
        ("n_burn_in", -1),
        ("bridge_steps", 0),
        ("n_chains", 0),
    ],
)
def test_bad_hyperparameters(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        PaperPrior(**{name: value})
