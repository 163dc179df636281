import itertools
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from mne_adaptspec.models.search._kernels import accumulate_grams, row_energies
from mne_adaptspec.models.search._regression import build_evidence
from mne_adaptspec.models.search._terms import FLOOR, N_LAGS
from mne_adaptspec.models.search._whiten import lagged
from mne_adaptspec.models.search._window import search_window
from mne_adaptspec.partition._evidence import log_evidence, log_evidences
from mne_adaptspec.partition._recursion import Recursion
from mne_adaptspec.partition._samc import Start, sample
from mne_adaptspec.partition._start import evidence_table
from mne_adaptspec.simulation import simulate_eeg
from tests.partition import oracles


@pytest.fixture(scope="module")
def small():
    """Evidence over 18 units of time, under which one to five segments are all plausible."""
    data = np.random.default_rng(0).standard_normal((1, 2, 180))
    data[..., 60:110] *= 1.5
    evidence = build_evidence(data, 30, step=10)[0]._replace(cost=0.0)
    return evidence, oracles.brute_force(lambda a, b: log_evidence(evidence, a, b), 18, 3, 5)


def distance(draws, posterior):
    seen = Counter((0, *cuts.tolist(), 18) for cuts in draws)
    return sum(abs(seen[edges] / len(draws) - p) for edges, p in posterior.items()) / 2


@pytest.mark.parametrize("n_epochs, n_channels", [(1, 1), (1, 20), (30, 5)])
def test_evidence_matches_its_twin(n_epochs, n_channels):
    data = simulate_eeg(n_channels, 4.0, n_epochs=n_epochs, rng=0).data.reshape(n_epochs, -1, 400)
    data[..., 250:] *= 3
    evidence, _ = build_evidence(data, 20, sensitivity=0.7)
    starts, stops = np.array([0, 0, 30, 240, 200]), np.array([400, 3, 50, 400, 300])
    expected = [oracles.log_evidence(evidence, *pair) for pair in zip(starts, stops, strict=True)]
    assert_allclose(log_evidences(evidence, starts, stops), expected, rtol=1e-7, atol=1e-5)


def test_row_kernels_match_their_twins():
    rng = np.random.default_rng(0)
    signal, weights = rng.standard_normal((2, 23, 3)), rng.random((2, 2, 23))
    weights[..., :N_LAGS] = 0
    terms = np.array([[-1, 4, 1], [11, 1, 2]])
    mask = np.ascontiguousarray((terms >= 0).T, float)
    offsets = np.ascontiguousarray((terms % 3 - terms // 3 * 3).T)
    rows = lagged(signal, N_LAGS).reshape(2, 23, -1)[..., terms] * mask.T  # epoch, time, fit, term
    first, second = np.tril_indices(3)

    whitener = np.tril(rng.standard_normal((2, 3, 3)))
    white = np.einsum("cij,etcj->ceti", whitener, rows)[:, :, N_LAGS:]
    packed = np.ascontiguousarray(whitener[:, first, second].T)
    residual, leverage = row_energies(signal, offsets, mask, packed)
    assert_allclose(residual[..., N_LAGS:], white[..., -1])
    assert_allclose(leverage[..., N_LAGS:], (white**2).sum(-1))

    grams, counts = np.zeros((5, 6, 2)), np.zeros((5, 2))
    accumulate_grams(signal, offsets, mask, weights, 5, grams, counts)
    products = rows[..., first] * rows[..., second] + FLOOR * (first == second) * mask.T[:, first]
    ends = [4, 9, 14, 22]
    assert_allclose(grams[1:], np.einsum("cet,etcq->tqc", weights, products).cumsum(0)[ends])
    assert_allclose(counts[1:], weights.sum(1).T.cumsum(0)[ends])


def test_recursion_matches_brute_force(small):
    evidence, posterior = small
    grid = np.arange(19)
    recursion = Recursion(grid, evidence_table(evidence, grid, 3), 3, 5)
    marginal = oracles.count_marginal(posterior)
    assert_allclose(softmax(recursion.log_marginal), marginal, atol=1e-12)
    for count in range(1, 6):
        given = {e: p / marginal[count] for e, p in posterior.items() if len(e) == count + 1}
        assert (0, *recursion.best(count), 18) == max(given, key=given.get)
        assert distance(recursion.draw(count, 10_000, np.random.default_rng(0)), given) < 0.04


def test_samc_matches_brute_force_from_a_wrong_start(small):
    evidence, posterior = small
    marginal = oracles.count_marginal(posterior)
    assert np.sort(marginal)[-3] > 0.1
    rng = np.random.default_rng(0)
    cuts = [3 * np.arange(1, count)[None] for count in range(1, 6)]
    start = Start(cuts, np.array([0.0, -3, 2, 0, 1]), rng.uniform(0.1, 1, 18))
    found = sample(evidence, 3, start, 3, 20_000, 30_000, rng)
    assert_allclose(found.probability, marginal, atol=0.01)
    assert distance(found.draws, posterior) < 0.04
    assert found.diagnostics["run_gap"] < 0.03 and found.diagnostics["visit_error"] < 0.2
    assert_allclose(*found.diagnostics["log_weights"], atol=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_samc_keeps_the_likeliest_count_though_its_runs_leave_it_at_once(small, seed):
    """With 100 trials a needless cut costs thousands of nats, and the grid misjudges how many."""
    start = Start([np.array([[9], [8]]), np.array([[3, 9]])], np.array([0, -1e4]), np.ones(18))
    found = sample(small[0], 3, start, 3, 160, 50, np.random.default_rng(seed))
    assert_allclose(found.probability, [0, 0, 1, 0])
    assert found.best.tolist() == [9] and {tuple(cuts) for cuts in found.draws} == {(8,), (9,)}


@pytest.mark.parametrize("seed", [0, 1])
def test_default_search_matches_the_recursion_on_every_sample(seed):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((1, 3, 500))
    for start, stop in itertools.pairwise([100, 150, 330, 500]):
        data[..., start:stop] *= rng.uniform(1.3, 2.6) if start != 150 else 1
    grid = np.arange(501)
    exact = Recursion(grid, evidence_table(build_evidence(data, 25)[0], grid, 25), 25, 10)
    probability = softmax(exact.log_marginal)
    found = search_window(data, 25, 10, (0.0, 0.5), 1.0, 1000, rng)
    assert_allclose(found.probability, probability[: len(found.probability)], atol=0.06)
    counts = rng.multinomial(4000, probability)
    cuts = np.concatenate([exact.draw(n, k, rng).ravel() for n, k in enumerate(counts) if k])
    bins = np.arange(0, 501, 10)
    shares = np.histogram(found.draws, bins)[0] / 1000
    assert_allclose(shares, np.histogram(cuts, bins)[0] / 4000, atol=0.12)
