"""The regression against closed forms, and its test against its own null."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from mne_adaptspec.models.group._mixed import Cells, Subjects, fit_components
from mne_adaptspec.models.group._precision import Precision, fit_precision
from mne_adaptspec.models.group._regression import regress


def run(values, columns, owners=None, spreads=1e-3, biases=0.0, n_shuffles=100, seed=0, term=1):
    values = np.reshape(values, (len(columns), -1))
    ones = np.ones(len(values))
    precision = Precision(spreads * ones, np.ones(values.shape[1]), biases * ones)
    owners = np.arange(len(values)) if owners is None else owners
    return regress(values, precision, columns, owners, n_shuffles, seed, [term])


def with_intercept(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def test_two_equal_groups_get_the_interval_of_the_t_test():
    values = np.random.default_rng(0).normal(size=(16, 3))
    effects = run(values, with_intercept(np.arange(16) >= 8)).effects
    exact = stats.ttest_ind(values[8:], values[:8]).confidence_interval(0.9)
    assert_allclose(effects.interval(0.9)[:, 0], exact, rtol=1e-6)


def test_unequal_groups_get_the_error_of_welch():
    values = np.random.default_rng(0).normal(size=20) * np.repeat([1, 5], [15, 5])
    error = run(values, with_intercept(np.arange(20) >= 15)).effects.error
    assert_allclose(error, np.hypot(stats.sem(values[:15]), stats.sem(values[15:])))


def test_pairs_get_the_paired_interval_and_the_exact_p_value():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(7, 2)) + 10 * rng.normal(size=(7, 1)) + [0, 1]
    found = run(values.ravel(), with_intercept(np.tile([0, 1], 7)), np.arange(14) // 2)
    differences = values[:, 1] - values[:, 0]
    exact = stats.ttest_1samp(differences, 0).confidence_interval()
    assert_allclose(found.effects.interval(0.95).ravel(), exact, rtol=1e-6)
    sums = np.abs(np.array(list(product([1, -1], repeat=7))) @ differences)
    assert_allclose(found.effects.p_corrected, np.mean(sums >= sums[0] - 1e-12))
    assert found.least_p == 1 / 64


def test_the_effect_is_that_of_generalised_least_squares():
    rng = np.random.default_rng(2)
    owners = rng.integers(9, size=25)
    columns, spreads = with_intercept(*rng.normal(size=(2, 25))), rng.uniform(0.2, 1.5, 25)
    values = 2 * rng.normal(size=(9, 4))[owners] + 2 * rng.normal(size=(25, 4))
    values[rng.random(values.shape) < 0.2] = np.nan
    found = run(values, columns, owners, spreads)
    for cell, own in enumerate(values.T):
        has = np.isfinite(own)
        covariance = np.diag(spreads**2 + found.within[cell] ** 2)
        covariance += found.between[cell] ** 2 * (owners[:, None] == owners)
        weighted = np.linalg.solve(covariance[has][:, has], columns[has]).T
        exact = np.linalg.solve(weighted @ columns[has], weighted @ own[has])
        assert_allclose(found.effects.effect[0, cell], exact[1])
    assert found.within.min() > 0 and found.between.max() > 0


def test_the_variances_are_recovered_beside_the_fits_own():
    rng = np.random.default_rng(3)
    owners, own = np.arange(120) // 3, rng.choice([0.2, 3.0], 120)
    values = 2 * rng.normal(size=(200, 40))[:, owners]
    values += np.hypot(own, 1) * rng.normal(size=(200, 120))
    found = fit_components(Cells(values, own[None] ** 2, Subjects(owners)), np.ones((120, 1)))
    assert_allclose(np.mean(found, axis=1), [1, 4], rtol=0.15)


def false_alarms(draw, n_cohorts=150, **options):
    rng = np.random.default_rng(0)
    found = (run(*draw(rng), seed=seed, **options).effects for seed in range(n_cohorts))
    return np.mean(
        [[e.p_corrected.min(), e.p_uncorrected.min()] for e in found] <= np.array(0.05), 0
    )


MOST_ALARMS = 0.09  # a rate of 0.05 passes it in 150 cohorts once in 40 times


def test_the_family_is_controlled_beside_a_confounder():
    def draw(rng, allowed_for=True):
        group = np.arange(20) < 10
        age = rng.normal(size=20) + 1.5 * group
        columns = with_intercept(group, age)[:, : 2 + allowed_for]
        return rng.exponential(size=(20, 30)) + age[:, None], columns

    corrected, uncorrected = false_alarms(draw)
    assert 0 < corrected < MOST_ALARMS and uncorrected > 0.4
    assert false_alarms(lambda rng: draw(rng, False), 20)[0] > 0.5


def test_repeated_fits_are_not_taken_for_more_people():
    def draw(rng, is_told=True):
        owners = np.arange(36) // 3
        values = rng.normal(size=(12, 10))[owners] + 0.5 * rng.normal(size=(36, 10))
        values[rng.random(values.shape) < 0.1] = np.nan
        return values, with_intercept(owners < 6), owners if is_told else None

    assert false_alarms(draw)[0] < MOST_ALARMS
    assert false_alarms(lambda rng: draw(rng, False), 20)[0] > 0.3


def test_a_bias_of_short_fits_is_allowed_for_and_a_true_effect_still_shows():
    is_short = np.arange(60) < 30
    spreads = np.where(is_short, 1.0, 0.3)

    def draw(rng, effect=0.0):
        noise = np.hypot(spreads, 0.3)[:, None] * rng.normal(size=(60, 10))
        return noise + (spreads + effect * is_short)[:, None], with_intercept(is_short)

    assert false_alarms(draw, 50, spreads=spreads, biases=spreads)[0] < MOST_ALARMS
    assert false_alarms(draw, 20, spreads=spreads)[0] > 0.8
    assert false_alarms(lambda rng: draw(rng, 2), 20, spreads=spreads, biases=spreads)[0] > 0.8


def test_precision_is_a_product_and_only_the_amount_sets_the_bias():
    fits, cells = np.array([1.0, 2, 4, 3]), np.array([0.1, 5, 1])
    spreads = np.outer(fits, cells)
    spreads[0, 1] = np.nan
    found = fit_precision(0 * spreads, spreads, np.array([60.0, 60, 15, 15]))
    assert_allclose(np.outer(found.fits, found.cells), np.outer(fits, cells), rtol=1e-4)
    assert_allclose(found.biases / found.biases[0], [1, 1, 2, 2])


def test_draws_that_all_agree_leave_ordinary_least_squares():
    group = np.arange(12) < 6
    values = 10 + np.random.default_rng(0).normal(size=(12, 1))
    precision = fit_precision(values, np.tile([[0], [1e-15]], (6, 1)), np.ones(12))
    found = regress(values, precision, with_intercept(group), np.arange(12), 20, 0).effects
    assert_allclose(found.effect[1], values[group].mean() - values[~group].mean())


def test_cells_that_cannot_tell_are_nan_and_do_not_disturb_the_rest():
    values, columns = (
        np.random.default_rng(0).normal(size=(12, 4)),
        with_intercept(np.arange(12) < 6),
    )
    expected = run(values[:, 0], columns).effects
    values[:6, 1], values[1:6, 2], values[:, 3] = np.nan, np.nan, np.nan
    found = np.array(run(values, columns).effects)
    assert np.isnan(found[..., 1:]).all()
    assert_allclose(found[..., :1], expected)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), unit=st.sampled_from([1e-12, 1e6]), repeats=st.integers(1, 3))
def test_units_and_nuisance_effects_change_nothing(seed, unit, repeats):
    rng = np.random.default_rng(seed)
    owners = np.arange(10).repeat(repeats)
    columns = with_intercept(owners % 2, rng.normal(size=len(owners)))
    values, spreads = rng.normal(size=(len(owners), 5)), rng.uniform(0.1, 1, (len(owners), 5))
    seconds = rng.uniform(5, 50, len(owners))

    def effects(values, spreads, columns):
        precision = fit_precision(values, spreads, seconds)
        return regress(values, precision, columns, owners, 50, 0, [1]).effects

    one = effects(values, spreads, columns)
    moved = unit * (values + 100 + 7 * columns[:, 2:])
    other = effects(moved, unit * spreads, columns * [1, 1, 1e5])
    assert_allclose(other.interval(0.95), unit * one.interval(0.95), rtol=1e-5)
    assert_allclose(other.p_corrected, one.p_corrected)
    assert (one.p_corrected >= one.p_uncorrected).all()


@pytest.mark.parametrize("n_cells", [3, 700])
def test_the_strongest_cell_is_found_in_any_batch(n_cells):
    group = np.arange(20) < 10
    values = np.random.default_rng(0).normal(size=(20, n_cells))
    values[:, -1] += 4 * group
    found = run(values, with_intercept(group), n_shuffles=300).effects.p_corrected[0]
    assert np.flatnonzero(found <= 0.02).tolist() == [n_cells - 1]
