from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_equal

from mne_adaptspec import ComponentPrior, fit_factorial, fit_factorial_array, read_adaptspec
from mne_adaptspec.models.factorial._background import fit_background
from mne_adaptspec.models.factorial._periodogram import Grid

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NOISE = np.random.default_rng(0).standard_normal((4, 64))
PAIRS = {"a": list("xxyy")}


def test_spectra_are_one_sided_densities_and_the_components_add_up(fit, true_psd):
    freqs = np.arange(4, 50) / 2
    psd = fit.get_psd(freqs)
    error = 10 * np.log10(psd / true_psd[..., 4:50])
    assert abs(error.mean()) < 0.3 and error.std() < 1
    parts = fit.get_component("group", 0, freqs) + fit.get_component("eyes", "closed", freqs)
    np.testing.assert_allclose(psd[1], parts + fit.get_own_components(freqs)[1])
    np.testing.assert_array_equal(psd[1], psd[3])
    low, high = (fit.get_psd(freqs, quantile=q) for q in (0.025, 0.975))
    assert np.mean((low < true_psd[..., 4:50]) & (true_psd[..., 4:50] < high)) > 0.8


def test_series_of_different_lengths():
    rng = np.random.default_rng(0)
    sizes = np.array([1, 3, 2, 1])
    data = [
        size * rng.standard_normal(n) for size, n in zip(sizes, [3000, 301, 777, 400], strict=True)
    ]
    fit = fit_factorial_array(data, 10, PAIRS, n_draws=400, rng=0)
    np.testing.assert_allclose(fit.get_psd().mean(axis=1), sizes**2 / 5, rtol=0.25)


def test_the_unit_and_the_offset_do_not_matter():
    fits = [
        fit_factorial_array(x, 1, PAIRS, n_draws=200, rng=0) for x in (NOISE, 1e-15 * (NOISE + 50))
    ]
    np.testing.assert_allclose(fits[1].get_psd() * 1e30, fits[0].get_psd(), rtol=0.25)


@pytest.mark.filterwarnings("ignore:Some components are not identified")
@pytest.mark.parametrize("gains", [np.r_[np.ones(7), 1e6], np.logspace(0, 6, 8)])
def test_a_series_in_another_unit_does_not_lift_the_others(gains):
    data = np.random.default_rng(0).standard_normal((8, 512)) * gains[:, None]
    fit = fit_factorial_array(data, 1, {"a": [0, 1] * 4}, n_draws=100, rng=0)
    ratio = fit.get_psd([0.05, 0.2, 0.4]) / (2 * gains[:, None] ** 2)
    assert np.abs(10 * np.log10(ratio)).max() < 1.5


def test_a_prior_on_power_is_in_the_data_s_unit():
    priors = {("a", "x"): ComponentPrior(flat=True, power=(1e4, 1e4 * 2e-13))}
    fit = fit_factorial_array(1e-6 * NOISE, 100, PAIRS, priors=priors, n_draws=40, rng=0)
    np.testing.assert_allclose(50 * fit.get_component("a", "x"), 2e-13, rtol=0.02)


def test_background_keeps_only_the_peaks_that_every_level_has():
    grid = Grid(1, 45, np.arange(1.0, 46))
    psd = np.tile(grid.freqs**-2, (10, 1))
    psd[:, 9] *= 20
    psd[:5, 29] *= 20
    count = np.full(psd.shape, 10.0)
    power = np.random.default_rng(0).gamma(count) * psd
    background, _ = fit_background(power, count, grid, np.repeat(np.eye(2), 5, axis=0))
    np.testing.assert_allclose(np.log(background), np.log(psd[-1]), atol=0.5)


def test_same_result_for_any_n_jobs_and_the_input_is_unchanged(epochs):
    before = epochs.copy()
    fits = [
        fit_factorial(epochs, "group", picks=[0, 3], n_draws=20, rng=1, n_jobs=n) for n in (1, 2)
    ]
    np.testing.assert_array_equal(*(fit.get_psd() for fit in fits))
    np.testing.assert_array_equal(epochs.get_data(), before.get_data())
    assert epochs.metadata.equals(before.metadata)


def test_component_spectrum_is_mne_s(fit):
    spectrum = fit.get_component_spectrum("eyes", "closed")
    assert isinstance(spectrum, mne.time_frequency.Spectrum)
    assert spectrum.freqs[spectrum.get_data()[3].argmax()] == pytest.approx(10, abs=0.6)
    spectrum.plot_topomap({"Alpha": (8, 12)}, show=False)
    with pytest.raises(ValueError, match=r"no level 'shut'.*\['closed', 'open'\]"):
        fit.get_component("eyes", "shut")
    with pytest.raises(ValueError, match="no factor 'age'"):
        fit.get_component("age", 0)
    with pytest.raises(ValueError, match="fitted band"):
        fit.get_psd([30])


def test_diagnostics_notice_chains_that_disagree(fit, tmp_path):
    diagnostics = fit.get_diagnostics([10])
    assert diagnostics["series_ess"].shape == diagnostics["shared_share"].shape == (48, 4)
    assert diagnostics["traces"]["Oz: log_likelihood"].shape == (2, 50)
    assert np.median(diagnostics["series_rhat"]) < 1.05
    assert "'group' and 'eyes'" in diagnostics["unidentified"]["eyes", "open"]
    fit.save(tmp_path / "fit.h5")
    broken = read_adaptspec(tmp_path / "fit.h5")
    broken._draws.mass[3, 51:] *= 3
    assert broken.get_diagnostics([10])["series_rhat"][:, 3].min() > 1.2
    with pytest.warns(RuntimeWarning, match="not converged for.*Oz"):
        broken._warn_if_unreliable()


@pytest.mark.parametrize("seed", range(4))
def test_a_level_that_is_only_a_floor_is_reported(seed):
    data = np.random.default_rng(0).standard_normal((8, 64)) * np.tile([1, 5, 10, 20], 2)[:, None]
    with pytest.warns(RuntimeWarning, match="not identified.*a=0, a=1.*floor"):
        fit_factorial_array(data, 1, {"a": np.repeat([0, 1], 4)}, n_draws=40, rng=seed)


def test_saving_loses_nothing(fit, tmp_path):
    fit.save(tmp_path / "fit.h5")
    loaded = read_adaptspec(tmp_path / "fit.h5")
    assert (loaded.levels, repr(loaded)) == (fit.levels, repr(fit))
    np.testing.assert_array_equal(loaded.get_psd(quantile=0.1), fit.get_psd(quantile=0.1))
    np.testing.assert_array_equal(*(f.get_contrast("group", 0, 1).lower for f in (loaded, fit)))
    with pytest.raises(FileExistsError):
        fit.save(tmp_path / "fit.h5")


def test_format_version_1_stays_readable():
    """The file is a fit of NOISE at 10 Hz, with a baseline and priors of every kind."""
    fit = read_adaptspec(Path(__file__).with_name("format_1.h5"))
    assert fit.levels == {"baseline": [None], "a": ["x", "y"]}
    expected = [[0.2139296, 0.1862828], [0.2328424, 0.2438406]]
    np.testing.assert_allclose(fit.get_psd([1, 4])[[0, 3]], expected, rtol=1e-5)
    assert fit.get_contrast("a", "x", "y").difference[0] == pytest.approx(-0.597194, abs=1e-5)


def test_a_file_keeps_the_table_that_its_rows_point_to():
    """With two kinds of prior, a further degree moves the rows of the second."""
    data = np.random.default_rng(0).standard_normal((4, 1024))
    priors = {"a": ComponentPrior(kernel=(2, 2))}
    draws = fit_factorial_array(data, 1, PAIRS, priors=priors, n_draws=20, rng=0)._draws
    state = draws.to_state()
    assert_equal(draws.from_state(state).basis.first_row, draws.basis.first_row)
    del state["max_degrees"]
    unnamed = draws.from_state(state).basis
    assert unnamed.degree.max() == 1024 < draws.basis.degree.max()
    assert unnamed.first_row[-1, 0] == 16 + 64 + 256 + 1024


def test_plots_show_the_fit(fit):
    fig = fit.plot_components("Oz", series=[1], dB=False)
    titles = ["group=0", "group=1", "eyes=closed", "eyes=open", "Series 1"]
    assert [ax.get_title() for ax in fig.axes[:5]] == titles
    freqs, shown = fig.axes[2].lines[0].get_data()
    np.testing.assert_allclose(shown, 1e12 * fit.get_component("eyes", "closed", freqs)[3])
    assert "Simulated data" in [text.get_text() for text in fig.texts]
    ax = plt.figure().add_subplot()
    fit.plot_contrast("eyes", "closed", "open", channel=3, axes=ax)
    freqs, shown = ax.lines[1].get_data()
    np.testing.assert_allclose(shown, fit.get_contrast_psd("eyes", "closed", "open", freqs)[3])
    with pytest.raises(ValueError, match="Name one"):
        fit.plot_components()
    with pytest.raises(ValueError, match="series must be integers from 0 to 47"):
        fit.plot_components("Oz", series=[48])


def test_labels_stay_text(tmp_path):
    design = {"<b>/": ["$\\x$", "$\\x$", "a/b", "a/b"]}
    fit_factorial_array(NOISE, 1, design, n_draws=20).save(tmp_path / "fit.h5")
    fit = read_adaptspec(tmp_path / "fit.h5")
    assert fit.levels == {"<b>/": ["$\\x$", "a/b"]}
    assert "&lt;b&gt;" in fit._repr_html_()
    fit.plot_components().canvas.draw()
