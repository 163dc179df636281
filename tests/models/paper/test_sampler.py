"""The joint sampler against the Gaussian likelihood, the evidence, the prior and the joint law."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from mne_adaptspec.models.gibbs._cells import pack_cells
from mne_adaptspec.models.gibbs._conditionals import draw_factors
from mne_adaptspec.models.paper import _sampler as _paper_sampler
from mne_adaptspec.models.paper import _segment
from mne_adaptspec.models.paper._bridge import cross
from mne_adaptspec.models.paper._cells import fourier_cells, pack
from mne_adaptspec.models.paper._legs import Problem, Schedule
from mne_adaptspec.models.paper._run import run_chains
from mne_adaptspec.models.paper._sampler import PaperState, Sampler
from mne_adaptspec.models.paper._segment import draw_prior, update
from mne_adaptspec.models.paper._warmup import adapt_factors
from mne_adaptspec.partition._chain import new_chain
from tests.models.paper import joint
from tests.models.paper.joint import PRIOR, scores, summarize


@pytest.mark.parametrize("n_times", [8, 41])
@pytest.mark.parametrize("n_trials", [1, 2, 7])
@pytest.mark.parametrize("n_basis", [2, 10])
def test_likelihood_is_gaussian_and_gram_is_the_plain_one(n_times, n_trials, n_basis):
    rng = np.random.default_rng(0)
    data, noise = rng.standard_normal((n_trials, 3, n_times)), rng.uniform(0.2, 1, 3)
    coefficients = 0.4 * rng.standard_normal((1, 2 * n_basis, 2, 3))
    segment = fourier_cells(data, n_basis)
    ours, plain = (
        draw_factors(cells, coefficients, noise, np.random.default_rng(1))
        for cells in (pack(segment), pack_cells([segment], np.float64))
    )
    np.testing.assert_allclose(ours.log_likelihood, joint.log_likelihood(data, coefficients, noise))
    np.testing.assert_allclose(ours.gram, plain.gram, atol=1e-9)


def test_births_draw_from_the_papers_prior():
    rng = np.random.default_rng(0)
    ours, theirs = (
        np.array([np.concatenate([part.ravel() for part in draw()]) for _ in range(2000)])
        for draw in (lambda: draw_prior(PRIOR, 2, 1, rng), lambda: joint.draw_parameters(rng, 2, 1))
    )
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 1e-4


def test_bridge_is_unbiased_for_the_evidence():
    rng = np.random.default_rng(0)
    data, noise = rng.standard_normal((3, 2, 3)), np.array([0.6, 0.9])
    prior_draws = [joint.draw_parameters(rng, 2, 2) for _ in range(10_000)]
    logs = joint.log_likelihood(data, np.vstack([own.coefficients for own in prior_draws]), noise)
    evidence = logsumexp(logs) - np.log(len(logs))
    segment = fourier_cells(data, PRIOR.n_basis)
    posterior = rng.choice(len(logs), 500, p=np.exp(logs - logsumexp(logs)))
    up = [cross(own, segment, noise, PRIOR, 4, rng)[1] for own in prior_draws[:500]]
    down = [
        cross(prior_draws[i], segment, noise, PRIOR, 4, rng, backwards=True)[1] for i in posterior
    ]
    # Crooks's relation: at the true evidence, both directions are accepted equally often.
    births, deaths = np.minimum(up - evidence, 0), np.minimum(down + evidence, 0)
    assert np.exp(births).mean() > 0.1
    assert abs(scores(np.exp(births) - np.exp(deaths))) < 3.5


def reversal_scores(backwards, n_repeats):
    """Score currents that change sign with time: a sweep's and its reversal's must cancel."""
    rng = np.random.default_rng(0)
    sums, noise = [], np.full(12, 0.5)
    for _ in range(n_repeats):
        start = joint.draw_parameters(rng, 3, 12)
        cells = pack(fourier_cells(joint.simulate(rng, PaperState([0, 4], [start], noise), 1), 2))
        regression = draw_factors(cells, start.coefficients, noise, rng)
        ends = [
            update(start, cells, regression, noise, PRIOR, rng, backwards=each)
            for each in (False, backwards)
        ]
        sums.append(sum(currents(start, end, regression.gram[0]) for end in ends))
    return scores(sums)


def currents(start, end, gram):
    """Give one among the loadings, one among the multipliers, and one from loadings to scales."""

    def one_way(a, b):
        first, second = a.coefficients[0, :, 0], b.coefficients[0, :, 1]
        steps = [np.diff(np.log(own.precision), prepend=0) for own in (a, b)]
        sizes = np.log((a.coefficients[0, 2:] ** 2).sum(axis=0))
        return np.array(
            [
                np.sum(first * (gram[0, 1] @ second)),
                np.sum(steps[0][:, :-1] * steps[1][:, 1:]),
                np.sum(sizes * np.log(b.roughness[1])),
            ]
        )

    return one_way(start, end) - one_way(end, start)


def test_backward_sweep_is_the_time_reversal(monkeypatch):
    assert np.abs(reversal_scores(True, 1000)).max() < 3.5
    monkeypatch.setattr(_segment, "_stretch", lambda own, *args: own)  # it weakens the currents
    assert np.abs(reversal_scores(False, 1000)).min() > 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*encountered in.*divide")  # the start looks for coherence
def test_without_data_the_run_returns_the_prior_of_the_cuts():
    """No trials make the likelihood constant; SAMC's weights must be undone as well."""
    problem = Problem(
        np.empty((0, 1, 11)),
        replace(PRIOR, n_chains=1),
        Schedule(n_draws=10, n_iterations=1400, n_burn_in=45, bridge_steps=2),
        searched=np.array([3, 6]),
        min_samples=3,
        max_segments=3,
        n_factors=1,
    )
    run = run_chains(problem, 0)
    assert np.ptp(run.diagnostics["log_weights"]) > 0.5
    assert run.diagnostics["mixed"] is True
    np.testing.assert_allclose(run.probability[1:], 1 / 3, atol=0.05)
    expected = {(): 1 / 3} | {(cut,): 1 / 18 for cut in range(3, 9)}
    for first, second in itertools.product(range(3, 6), range(6, 9)):
        if second - first >= 3:
            expected[first, second] = 1 / 9 / (6 - first)
    drawn = [tuple(edges[1:-1]) for edges in run.partitions]
    assert set(drawn) == set(expected)
    assert sum(abs(drawn.count(cuts) / len(drawn) - p) for cuts, p in expected.items()) / 2 < 0.08


def joint_distribution_scores(n_repeats):
    """Prior -> data -> iterations must leave the joint law as it was: changes have mean zero."""
    rng = np.random.default_rng(0)
    changes, accepted = [], 0
    for repeat in range(n_repeats):
        start = joint.draw_state(rng, 12, 3, 3, 2, 2)
        data = joint.simulate(rng, start, 3 if repeat % 4 == 0 else 1)
        sampler = Sampler(data, PRIOR, new_chain(12, 3, 3, cuts=start.edges[1:-1]), start, 3, rng)
        for _ in range(2):
            sampler.jump()
            sampler.sweep()
        changes.append(summarize(sampler.state, data) - summarize(start, data))
        accepted += sampler.chain.n_accepted[:3]
    assert accepted.min() > n_repeats / 20
    return scores(changes)


@pytest.mark.slow
def test_chain_keeps_the_joint_distribution():
    assert np.abs(joint_distribution_scores(800)).max() < 4


def test_joint_distribution_test_catches_a_bent_ratio(monkeypatch):
    def favour_births(*args, backwards, beside=None):
        parameters, work = cross(*args, backwards=backwards, beside=beside)
        return parameters, work + (-1.5 if backwards else 1.5) * (beside is None)

    monkeypatch.setattr(_paper_sampler, "cross", favour_births)
    monkeypatch.setattr(_paper_sampler, "_TETHERED", np.zeros(2))  # every jump is then bent
    assert np.abs(joint_distribution_scores(200)).max() > 4


def test_a_factor_is_dropped_only_if_no_segment_needs_it():
    rng = np.random.default_rng(0)
    first, second = (joint.draw_parameters(rng, 3, 4) for _ in range(2))
    for own, needed in ((first, 0), (second, 2)):
        own.coefficients[:] = 0.01
        own.coefficients[0, -1, needed, 1] = 0.5
    state = adapt_factors(PaperState(np.array([0, 5, 9]), [first, second], np.ones(4)), PRIOR, rng)
    np.testing.assert_array_equal(state.parameters[1].precision, second.precision[:, [0, 2]])
    grown = adapt_factors(state, PRIOR, rng).parameters[0]
    assert [part.shape for part in grown] == [part.shape for part in first]
    np.testing.assert_array_equal(grown.coefficients[:, :, :2], first.coefficients[:, :, [0, 2]])
