import numpy as np
import pytest
from scipy import stats

from mne_adaptspec import fit_factorial, fit_factorial_array
from mne_adaptspec.measures._levels import compare
from mne_adaptspec.models.factorial._design import Design

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def interval(design, values):
    """The interval for level 0 minus level 1, if the series' values were known exactly."""
    by_unit = np.empty((len(design.codes), 1, 1))
    by_unit[design.units, 0, 0] = values
    comparison = compare(design, 0, 1, np.ones(len(by_unit), bool))
    return np.quantile(comparison.sample(by_unit, np.random.default_rng(0)), [0.025, 0.975])


def test_two_groups_give_the_t_interval():
    values = np.random.default_rng(0).normal(size=12)
    design = Design.from_columns({"a": np.repeat([0, 1], 6)}, None, False)
    expected = stats.ttest_ind(values[:6], values[6:]).confidence_interval()
    np.testing.assert_allclose(interval(design, values), expected, atol=0.01)


def test_two_conditions_in_everyone_give_the_paired_interval():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2, 7)) + 10 * rng.normal(size=7)
    design = Design.from_columns({"a": np.repeat([0, 1], 7)}, ("s", np.tile(range(7), 2)), False)
    expected = stats.ttest_rel(*values).confidence_interval()
    np.testing.assert_allclose(interval(design, values.ravel()), expected, atol=0.01)


def test_another_factor_is_held_equal_in_unbalanced_cells():
    a, b = np.repeat([0, 0, 1, 1], [6, 2, 2, 5]), np.repeat([0, 1, 0, 1], [6, 2, 2, 5])
    design = Design.from_columns({"a": a, "b": b}, None, False)
    np.testing.assert_allclose(interval(design, 2.0 * a + 9.0 * b), -2)


def test_repeats_do_not_count_as_people():
    """Subjects differ by 6 dB, so the interval is nearly the t interval of their true gains."""
    rng = np.random.default_rng(0)
    gains = rng.normal(0, 6, 8)
    subject = np.repeat(np.arange(8), 5)
    data = 10 ** (gains[subject, None] / 20) * rng.standard_normal((40, 64))
    design = {"group": subject // 4}
    nested = fit_factorial_array(data, 1, design | {"subject": subject}, n_draws=60, rng=0)
    naive = fit_factorial_array(data, 1, design, n_draws=40, rng=0)
    nested, naive = (fit.get_contrast("group", 0, 1) for fit in (nested, naive))
    expected = stats.ttest_ind(gains[:4], gains[4:]).confidence_interval()
    np.testing.assert_allclose(np.r_[nested.lower, nested.upper], expected, atol=1)
    assert nested.upper - nested.lower > 2 * (naive.upper - naive.lower)


def test_a_within_subject_effect_is_found_where_it_is(fit, true_psd):
    contrast = fit.get_contrast("eyes", "closed", "open", fmin=8, fmax=12)
    closed, opened = np.trapezoid(true_psd[[1, 0], 3, 16:25])
    assert contrast.lower[3] < 10 * np.log10(closed / opened) < contrast.upper[3]
    assert list(contrast.get_mask()) == [False, False, False, True]
    reverse = fit.get_contrast("eyes", "open", "closed", fmin=8, fmax=12)
    np.testing.assert_allclose(reverse.lower, -contrast.upper)
    linear = fit.get_contrast_psd("eyes", "closed", "open", [10], dB=False)[3, 0]
    assert linear == pytest.approx((true_psd[1::2] - true_psd[::2])[:, 3, 20].mean(), rel=0.3)
    with pytest.raises(ValueError, match="two different levels"):
        fit.get_contrast("eyes", "open", "open")


def test_one_series_a_level_cannot_speak_for_a_population():
    data = np.random.default_rng(0).standard_normal((2, 200)) * [[2], [1]]
    with pytest.warns(RuntimeWarning, match="not identified.*one series or subject"):
        fit = fit_factorial_array(data, 1, {"a": [0, 1]}, n_draws=60, rng=0)
    with pytest.warns(RuntimeWarning, match="not for a population"):
        contrast = fit.get_contrast("a", 0, 1)
    assert 2 < contrast.lower[0] < 6.02 < contrast.upper[0] < 10


def test_flat_channels_are_left_out_subject_by_subject(epochs):
    data = epochs.get_data(copy=False)
    data[:8, 0] = data[:24, 1] = data[:3, 2] = 0  # a subject, a whole group, a few epochs
    fit = fit_factorial(epochs, "group", n_draws=20, rng=0)
    missing = np.zeros((48, 4), bool)
    missing[:8, 0] = missing[:24, 1] = True
    np.testing.assert_array_equal(np.isnan(fit.get_psd([10])[..., 0]), missing)
    assert list(np.isnan(fit.get_component("group", 0, [10])[:, 0])) == [False, True, False, False]
    contrast = fit.get_contrast("group", 0, 1)
    assert list(np.isnan(contrast.upper)) == [False, True, False, False]
    assert np.nanmax(np.abs(contrast.difference)) < 3
    assert np.isnan(fit.get_diagnostics([10])["series_ess"][0, 0])
    contrast.plot_topomap()
    fit.plot_components("C3", series=[0])
