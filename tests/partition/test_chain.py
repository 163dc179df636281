from collections import Counter

import numba
import numpy as np
import pytest

from mne_adaptspec.partition._chain import (
    STAY,
    chain_diagnostics,
    count_probability,
    decide,
    end_burn_in,
    new_chain,
    resample,
)
from mne_adaptspec.partition._moves import propose_jump, propose_relocation
from mne_adaptspec.partition._prior import log_prior
from tests.partition.oracles import brute_force, count_marginal, draw_edges, partitions


@numba.njit
def run(chain, table, n_iterations, rng):
    """Sample under a table of log evidences, whose diagonal is zero."""
    states = np.zeros((n_iterations, len(chain.edges)), np.int64)
    for i in range(2 * n_iterations):
        move = propose_relocation(chain, rng) if i % 2 else propose_jump(chain, rng)
        new = table[move.start, move.new_cut] + table[move.new_cut, move.stop]
        old = table[move.start, move.old_cut] + table[move.old_cut, move.stop]
        decide(chain, move, new - old, rng)
        for j in range(chain.count[0] + 1):
            states[i // 2, j] = chain.edges[j]
        for j in range(chain.count[0] + 1, len(chain.edges)):
            states[i // 2, j] = 0
    return states


def distance(states, posterior):
    seen = Counter((0, *filter(None, state)) for state in states.tolist())
    assert set(seen) <= set(posterior)
    return sum(abs(seen[edges] / len(states) - p) for edges, p in posterior.items()) / 2


def test_prior_is_normalised_and_matches_its_draws():
    prior = dict(partitions(14, 3, 4))
    np.testing.assert_allclose(count_marginal(prior)[1:], 1)
    for edges, p in prior.items():
        assert log_prior(np.array(edges), len(edges) - 1, 3) == pytest.approx(np.log(p))
    rng = np.random.default_rng(0)
    states = np.array([draw_edges(14, 3, 3, rng) for _ in range(5000)])
    assert distance(states, {e: p for e, p in prior.items() if len(e) == 4}) < 0.04


@pytest.mark.parametrize("n_samples, max_segments", [(14, 4), (16, 3), (12, 9)])
def test_chain_returns_the_prior_without_a_likelihood(n_samples, max_segments):
    chain = new_chain(n_samples, 3, max_segments)
    states = run(chain, np.zeros((n_samples + 1,) * 2), 100_000, np.random.default_rng(0))
    assert distance(states, brute_force(lambda a, b: 0, n_samples, 3, max_segments)) < 0.02


def test_samc_visits_equally_and_reweights_to_the_posterior():
    rng = np.random.default_rng(1)
    table = np.triu(rng.normal(-3, 0.7, (17, 17)), 1)
    posterior = brute_force(lambda a, b: table[a, b], 16, 3, 5)
    chain = new_chain(16, 3, 5, gain_steps=50)
    run(chain, table, 50_000, rng)
    end_burn_in(chain)
    states = run(chain, table, 200_000, rng)
    assert chain_diagnostics(chain)["visit_error"] < 0.2
    probability = count_probability(chain)
    assert probability[5] < 1e-4
    np.testing.assert_allclose(probability, count_marginal(posterior), rtol=0.1)
    kept = resample(np.count_nonzero(states, axis=1), probability, 20_000, rng)
    assert distance(states[kept], posterior) < 0.01


def test_no_jump_where_none_fits_and_nan_is_refused():
    rng = np.random.default_rng(0)
    chain = new_chain(5, 3, 4)
    move = propose_jump(chain, rng)
    assert move.kind == STAY and not decide(chain, move, np.inf, rng)
    chain = new_chain(50, 3, 4)
    assert not decide(chain, propose_jump(chain, rng), np.nan, rng)
    with pytest.raises(ValueError, match="at least 3 samples"):
        new_chain(50, 3, 4, cuts=[2])
