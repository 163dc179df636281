import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad_vec
from scipy.signal import lfilter

from mne_adaptspec import Contrast
from mne_adaptspec.measures._convergence import summarize_traces
from tests.results.known import NAMES, known_fit, random_var

WINDOWS = dict(window=(5, 9), baseline=(None, 3))


def by_frequency(fit):
    return [lambda freq, own=own: own(np.array([freq])) for own in fit._draws.spectra]


def louder(gains):
    return lambda freqs: random_var(0)(freqs) * np.sqrt(np.outer(gains, gains))


def test_a_contrast_of_power_finds_the_channels_that_changed():
    fit = known_fit([random_var(0), louder([4, 1, 1, 0.25, 1, 1])], n_draws=200, spread=0.02)
    contrast = fit.get_contrast(8, 13, **WINDOWS, level=0.9)
    assert_allclose(contrast.difference, [6.02, 0, 0, -6.02, 0, 0], atol=0.15)
    bands = [quad_vec(spectrum, 8, 13, epsrel=1e-12)[0][0] for spectrum in by_frequency(fit)]
    mixing = fit._draws.mixing
    power = 10 * np.log10(np.einsum("dsai,sij,dsaj->dsa", mixing, np.real(bands), mixing))
    draws = power[:, 1] - power[:, 0]
    assert_allclose(
        [contrast.lower, contrast.upper], np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
    )
    assert_allclose(contrast.probability, (draws > 0).mean(axis=0), atol=0.003)
    assert list(contrast.to_data_frame().query("selected")["channel"]) == ["Fz", "Oz"]
    assert "2 of 6 channels" in repr(contrast)
    marks = [
        line for line in contrast.plot_topomap(show=False).axes[0].lines if line.get_marker() == "o"
    ]
    assert len(marks[0].get_xdata()) == 2


def test_a_window_averages_over_its_fitted_time():
    fit = known_fit([random_var(0), louder([9] * 6)], spans=[(0, 1), (3.9, 10)])
    contrast = fit.get_contrast(8, 13, window=(0.5, 4.2), baseline=(0, 1))
    assert_allclose(contrast.difference, 10 * np.log10((0.6 + 9 * 0.2) / 0.8))


def test_windows_in_one_segment_do_not_differ():
    contrast = known_fit(n_draws=50).get_contrast(8, 13, window=(5, 6), baseline=(7, 9.3))
    assert_array_equal([contrast.difference, contrast.lower, contrast.upper], 0)
    assert_array_equal(contrast.probability, 0.5)
    assert not contrast.get_mask(0.9).any()


@pytest.mark.parametrize("measure", ["coh", "coh2", "imcoh"])
def test_a_contrast_of_coherence(measure):
    fit = known_fit(n_draws=100, spread=0.02)
    contrast = fit.get_contrast(8, 13, **WINDOWS, measure=measure)
    matrix = fit.get_spectral_matrix(np.arange(8.01, 13, 0.02), [1, 6]).mean(axis=2)
    power = np.einsum("iit->it", matrix).real
    coherency = matrix / np.sqrt(power * power[:, None])
    values = {"coh": abs(coherency), "coh2": abs(coherency) ** 2, "imcoh": coherency.imag}[measure]
    assert_allclose(contrast.difference, values[..., 1] - values[..., 0], atol=1e-5)
    assert (contrast.lower <= contrast.difference).all()
    assert (contrast.difference <= contrast.upper).all()
    large = np.abs(contrast.difference) > 0.2
    assert large.any() and contrast.get_mask()[large].all()
    assert_array_equal(contrast.probability[large], contrast.difference[large] > 0)
    assert contrast.get_mask(seed="Oz")[large[3]].all() and len(contrast.to_data_frame()) == 15
    assert "Seed Oz" in contrast.plot_topomap("Oz", show=False).axes[0].get_title()
    with pytest.raises(ValueError, match="needs a seed"):
        contrast.plot_topomap()


def test_two_fits_are_independent_even_with_one_seed_and_are_matched_by_name():
    fit = known_fit(n_draws=400)
    contrast = fit.get_contrast(8, 13, other=known_fit(n_draws=400), window=(0, 3))
    low, high = (fit.get_band_power(8, 13, times=[1], quantile=q)[:, 0] for q in (0.025, 0.975))
    assert_allclose(contrast.upper - contrast.lower, np.sqrt(2) * 10 * np.log10(high / low), 0.2)
    order = [4, 3, 0, 1]
    info = mne.pick_info(fit.info, order)
    spectra = [lambda freqs: 2 * random_var(0)(freqs)[:, order][:, :, order]]
    other = known_fit(spectra, cuts=(), info=info, n_draws=7, spread=0)
    with pytest.warns(RuntimeWarning, match="left out: C4, P8"):
        contrast = known_fit().get_contrast(8, 13, other=other, window=(0, 3))
    assert contrast.ch_names == ["Fz", "C3", "Oz", "P7"]
    assert_allclose(contrast.difference, -10 * np.log10(2))


@pytest.mark.parametrize("n_changed", [0, 8])
def test_the_mask_bounds_false_discoveries_among_correlated_channels(n_changed):
    """With exact normal posteriors. Thresholding the mean sign probability would fail this."""
    rng, info = np.random.default_rng(0), mne.create_info(32, 1.0, "eeg")
    truth = np.where(np.arange(32) < n_changed, 4.0, 0.0)
    false, found = [], []
    for _ in range(400):
        noise = np.sqrt(0.7) * rng.normal(size=(201, 32)) + np.sqrt(0.3) * rng.normal(size=(201, 1))
        estimate = truth + noise[0]
        mask = Contrast(info, "power", (8, 13), 0.95, estimate, estimate + noise[1:]).get_mask(0.1)
        false.append(mask[n_changed:].sum() / max(1, mask.sum()))
        found.append(mask[:n_changed].sum())
    assert 0.01 < np.mean(false) < 0.1
    assert np.mean(found) >= 0.85 * n_changed


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(window=(0, 1)), "both window and baseline"),
        (dict(window=(20, 30), baseline=(0, 1)), "No time in window"),
        (dict(window=(0, 1), baseline=(3, 2)), "baseline must start before"),
        (dict(window=3, baseline=(0, 1)), "must be a pair"),
        (dict(other="fit.h5"), "must be a SpectralPosterior"),
        (dict(WINDOWS, measure="plv"), "measure must be"),
        (dict(WINDOWS, level=95), "between 0 and 1"),
    ],
)
def test_bad_contrasts(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        known_fit().get_contrast(8, 13, **options)


def block_traces(rng, correlation, start=0.0, n_sweeps=10):
    """Forty chains of unit variance around far-apart targets, each begun ``start`` too high."""
    noise = rng.normal(size=(40, 200 + n_sweeps)) * np.sqrt(1 - correlation**2)
    chains = lfilter([1], [1, -correlation], noise)[:, 200:]
    return 30 * rng.normal(size=(40, 1)) + chains + start * correlation ** np.arange(n_sweeps)


@pytest.mark.parametrize("correlation", [0.0, 0.8, 0.98])
def test_the_spread_between_blocks_is_not_taken_for_a_fault(correlation):
    rng = np.random.default_rng(0)
    traces = {str(index): block_traces(rng, correlation) for index in range(60)}
    rows = summarize_traces(traces, blocks=True).values()
    assert all(row["converged"] for row in rows)
    assert all(39 < row["ess"] < 42 for row in rows)  # about one for each block
    assert not summarize_traces({"chains": traces["0"]})["chains"]["converged"]


def test_a_short_burn_in_is_caught():
    rng = np.random.default_rng(0)
    traces = {str(index): block_traces(rng, 0.8, start=4) for index in range(30)}
    assert not any(row["converged"] for row in summarize_traces(traces, blocks=True).values())
    one = rng.normal(size=400)
    summary = summarize_traces(
        {"flat": one, "rising": one + np.arange(400) / 100, "fixed": one * 0}
    )
    assert [row["converged"] for row in summary.values()] == [True, False, True]


def problems(fit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit._warn_if_unreliable()
    assert [str(item.message) for item in caught] == fit.get_diagnostics()["problems"]
    return " ".join(str(item.message) for item in caught)


def test_an_unreliable_fit_warns_and_says_what_to_change():
    assert not problems(known_fit())
    pressed = {"at_max_segments": True}
    assert "Raise max_segments" in problems(
        known_fit(diagnostics=pressed, settings={"max_segments": 2})
    )
    assert not problems(known_fit(diagnostics=pressed, settings={"max_segments": 1}))
    assert "number of segments" in problems(known_fit(diagnostics={"mixed": False}))
    fit = known_fit()
    fit._draws.traces["noise"] = block_traces(np.random.default_rng(0), 0.8, start=4)
    assert "not converged in noise (R-hat" in problems(fit)
    assert list(fit.get_diagnostics()["convergence"]["converged"]) == [True, False]


def test_residuals_fall_outside_their_bounds_as_often_as_they_should():
    fit = known_fit()
    assert 0.004 < fit.get_diagnostics()["residuals"]["share_outside"] < 0.016
    fit._draws.residuals.ratio[:, NAMES.index("Oz")] *= 10
    assert fit.get_diagnostics()["residuals"]["share_outside"] > 0.16
