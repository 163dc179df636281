"""The path's draws match enumeration, and the whole sweep keeps the joint distribution."""

from itertools import groupby, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from mne_adaptspec.models.states import _sampler
from mne_adaptspec.models.states._emissions import Posterior, Series, log_roots, step_likelihood
from mne_adaptspec.models.states._paths import Counts, Dynamics, draw_paths

DYNAMICS = Dynamics(
    np.array([0.2, 0.5, 0.7]), np.array([[0, 0.9, 0.1], [0.4, 0, 0.6], [0.7, 0.3, 0]])
)


def log_prior(path, dynamics, least):
    """Of one sequence, from the lengths of its visits."""
    runs = [(state, len(list(steps))) for state, steps in groupby(path)]
    total = -np.log(len(dynamics.leaving))
    for index, (state, length) in enumerate(runs):
        free, leaving = length - (least if index else 1), dynamics.leaving[state]
        total += max(free, 0) * np.log1p(-leaving)
        if index < len(runs) - 1:
            if free < 0:
                return -np.inf
            total += np.log(leaving * dynamics.onward[state, runs[index + 1][0]])
    return total


def enumerated(likelihood, split, least):
    paths = np.array(list(product(range(3), repeat=len(likelihood))))
    priors = [sum(log_prior(p, DYNAMICS, least) for p in np.split(path, split)) for path in paths]
    assert_allclose(logsumexp(priors), 0, atol=1e-12)
    return priors + likelihood[np.arange(len(likelihood)), paths].sum(axis=1)


@pytest.mark.parametrize("least, split", [(1, []), (2, [4]), (3, []), (4, [1, 3])])
@pytest.mark.parametrize("is_broken", [False, True])
def test_paths_match_enumeration(least, split, is_broken):
    rng = np.random.default_rng(0)
    likelihood, is_first = rng.normal(size=(7, 3)) - 500, np.isin(np.arange(7), [0, *split])
    exact = enumerated(likelihood, split, least)
    used = DYNAMICS._replace(onward=DYNAMICS.onward[:, ::-1][::-1]) if is_broken else DYNAMICS
    paths, total = draw_paths(likelihood, is_first, used, least, 40_000, rng)
    seen = np.bincount(paths @ 3 ** np.arange(7)[::-1], minlength=len(exact))
    expected = len(paths) * np.exp(exact - logsumexp(exact))
    assert not seen[expected == 0].any()
    cells = np.where(expected > 10, np.arange(len(exact)), np.argmax(expected))
    seen, expected = (np.bincount(cells, each) for each in (seen, expected))
    chance = stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue
    if is_broken:
        assert chance < 1e-6
    else:
        assert chance > 1e-3
        assert_allclose(total, logsumexp(exact), rtol=1e-12)


def test_the_counts_are_all_that_a_path_says():
    path, is_first = np.array([2, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 2, 0]), np.arange(14) % 9 == 0
    counts, none = (Counts.of(path[:n], is_first[:n], 3, 3) for n in (14, 1))
    stays, leaves, moves = (own - prior for own, prior in zip(counts, none, strict=True))
    found = stays @ np.log1p(-DYNAMICS.leaving) + leaves @ np.log(DYNAMICS.leaving)
    found += np.sum(moves * np.log(DYNAMICS.onward + np.eye(3))) - 2 * np.log(3)
    assert_allclose(found, sum(log_prior(part, DYNAMICS, 3) for part in np.split(path, [9])))


def test_a_steps_likelihood_is_students():
    rng = np.random.default_rng(0)
    series = Series(rng.normal(size=(4, 2)).astype("f4"), np.array([1]), np.ones(1, bool), 3, 1, 1)
    filters = rng.normal(size=(1, 2, 4))
    means = -series.values[:3] @ np.linalg.solve(filters[0, :, 2:], filters[0, :, :2]).T
    shape = np.kron(np.eye(3), np.linalg.inv(filters[0, :, 2:].T @ filters[0, :, 2:]))
    expected = stats.multivariate_t(means.ravel(), shape, 5).logpdf(series.values[1:].ravel())
    found = step_likelihood(series.squares(filters), log_roots(filters), series, 5)
    assert_allclose(found[0, 0] - 3 * np.log(2 * np.pi), expected, rtol=1e-5)


def test_the_evidence_is_likelihood_times_prior_over_posterior():
    rows = np.random.default_rng(0).normal(size=(6, 2))
    before, after = (
        Posterior.of(5 * np.eye(2), 5, 1),
        Posterior.of(5 * np.eye(2) + rows.T @ rows, 11, 1),
    )
    shape = np.eye(6) + np.outer(rows[:, 0], rows[:, 0]) / 5
    expected = stats.multivariate_t(np.zeros(6), shape, 5).logpdf(rows[:, 1])
    assert_allclose(
        after.log_normaliser() - before.log_normaliser() - 3 * np.log(2 * np.pi), expected
    )


PRIOR = _sampler.Prior(
    2, np.array([[4, 1, 2, 0], [1, 4, 0, 1], [2, 0, 4, 1], [0, 1, 1, 4.0]]), 12, 6.0
)
IS_FIRST, SIZE, LEAST = np.arange(8) % 5 == 0, 2, 2


def from_prior(rng):
    centre = Posterior.of(PRIOR.worth * PRIOR.gram, PRIOR.worth, 2)
    dynamics = Counts.of(np.zeros(1, int), IS_FIRST[:1], 2, LEAST).draw(rng)
    (path,), _ = draw_paths(np.zeros((8, 2)), IS_FIRST, dynamics, LEAST, 1, rng)
    parameters = _sampler.Parameters(np.array([centre.draw(rng) for _ in range(2)]), dynamics)
    return _sampler.Sweep(parameters, path[None], rng.gamma(3, 1 / 3, 8), 0.0)


def series_of(draw, rng):
    values = np.ones((1 + 8 * SIZE, 2))
    for now in range(1, len(values)):
        step = (now - 1) // SIZE
        own = draw.parameters.filters[draw.paths[0, step]]
        shock = rng.normal(size=2) / np.sqrt(draw.weights[step])
        values[now] = np.linalg.solve(own[:, 2:], shock - own[:, :2] @ values[now - 1])
    return Series(values.astype("f4"), 1 + SIZE * np.arange(8), IS_FIRST, SIZE, 1, LEAST)


def summaries(draw, series):
    filters, path = draw.parameters.filters, draw.paths[0]
    own = series.squares(filters)[np.arange(8), path] * draw.weights
    lagged = np.linalg.solve(filters[0, :, 2:], filters[0, :, :2])
    moves, leaving = np.count_nonzero(np.diff(path)), draw.parameters.dynamics.leaving[0]
    return own.sum(), *log_roots(filters), *lagged[0], moves, leaving * moves, draw.weights[3]


@pytest.mark.parametrize("is_broken", [False, True])
def test_a_sweep_keeps_the_joint_distribution(is_broken):
    """A draw from the prior is one from the posterior of its own data, and must stay so."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(1500):
        series = series_of(truth := from_prior(rng), rng)
        weights = np.ones(8) if is_broken else truth.weights
        drawn = _sampler.sweep(series, PRIOR, truth.paths[0], weights, 1, rng)
        changes.append(np.subtract(summaries(drawn, series), summaries(truth, series)))
    scores = np.abs(stats.ttest_1samp(changes, 0).statistic)
    assert scores.max() > 4 if is_broken else scores.max() < 3.3
