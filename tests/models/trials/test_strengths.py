"""A pooled factor's strength in single trials, against sums over every path."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from mne_adaptspec.models.moving._gains import AT_REST, GAINS, transition
from mne_adaptspec.models.trials._strengths import _LEVELS, Changes, Output, Pooled, weigh_output
from mne_adaptspec.models.trials._wandering import Wandering


def test_a_factors_strength_has_a_gamma_likelihood():
    rng = np.random.default_rng(0)
    power, counts = rng.exponential(size=(2, 3, 5)), rng.uniform(0.1, 1, (3, 5))
    shares, courses = rng.uniform(size=3), rng.lognormal(size=(4, 5))
    output = Output(power, counts, shares)
    logs = output.steady(courses)
    plain = np.empty_like(logs)
    for trial, course, level in np.ndindex(logs.shape):
        mean = 1 - shares[:, None] + np.outer(shares, courses[course] * _LEVELS[level])
        each = stats.gamma.logpdf(power[trial], counts, scale=mean / counts)
        plain[trial, course, level] = each.sum()
    assert_allclose(logs - logs[:, :1, :1], plain - plain[:, :1, :1], atol=1e-9)
    assert_allclose(output.by_frame(courses[2], _LEVELS).sum(axis=0), logs[:, 2])


def misses(memory):
    """Give the errors under a ``memory``, where the truth has the shortest."""
    levels, moves = GAINS[3], transition(0).astype(float)
    logs = stats.expon.logpdf(np.array([[1.0, 0.1], [1, 6], [1, 0.5]])[..., None], scale=levels)
    first, second, third = np.exp(logs[:, 1])
    paths = np.einsum("i,ij,j,jk,k->ijk", AT_REST * first, moves, second, moves, third)
    means = [np.einsum(f"ijk,{axis}->", paths, levels) / paths.sum() for axis in "ijk"]
    chain = Wandering(logs, memory)
    draws = levels[chain.draw(1, 20_000, np.random.default_rng(0))]
    return (
        abs(chain.evidence[1] - np.log(paths.sum())),
        np.abs(chain.mean(levels)[1] / means - 1).max(),
        np.max(np.abs(draws.mean(axis=0) - means) / stats.sem(draws)),
    )


def test_a_wandering_level_is_that_of_all_paths():
    assert np.less(misses(0), [1e-4, 1e-4, 4]).all()


def test_another_memory_is_caught():
    assert np.greater(misses(2), [0.05, 0.05, 10]).all()


def test_the_draws_of_a_gain_have_its_mean():
    rng, times, freqs = np.random.default_rng(0), np.arange(12.0), np.array([9.0, 11])
    factor = Pooled(np.ones(1), freqs, np.full(2, 0.8), times, 1 + 0.6 * np.sin(times))
    gains = np.vstack([np.tile(factor.gain, (4, 1)), rng.lognormal(0, 1.5, (2, 12))])
    power = rng.gamma(2, 0.5, (6, 2, 12)) * (0.2 + 0.8 * gains[:, None])
    output = Output(power, np.full((2, 12), 2.0), np.full(2, 0.8))
    strength = weigh_output(output, factor, times, 10_000, rng)
    changes = Changes.at([strength], 6, (freqs, times[1:] - 0.3), np.ones((1, 2, 12)), times)
    series = np.arange(6), np.zeros(6, int)
    draws = changes.draws(*series, 10_000).astype(float)
    assert np.max(np.abs(draws.mean(axis=3) - changes.mean(*series)) / stats.sem(draws, 3)) < 4.5
    wanders = np.ptp(strength.drawn[:, 1:], axis=1) > 0
    assert 0.05 < wanders.mean() < 0.95  # both kinds of level are among the draws
