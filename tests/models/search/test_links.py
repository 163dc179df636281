"""The search for a change of coupling in one band."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_adaptspec.models.search import _link_cuts
from mne_adaptspec.models.search._link_cuts import link_cuts, merged
from mne_adaptspec.models.search._links import LinkSums
from tests.benchmarks.coupling import link_scores, linked_sources
from tests.models.search.signals import search
from tests.partition import oracles

BAND, STOPS = (0.02, 0.4), (0.9j, 0)


def known_sums(series, variance=0.5):
    """Each frame of (frame, series) has a thousand samples."""
    sums = np.cumsum(np.pad(series, [(1, 0), (0, 0)]), axis=0)[None]
    edges = 1000 * np.arange(len(series) + 1)
    return LinkSums(edges, sums, np.array([variance]), np.array([series.shape[1]]), np.zeros(1))


def exact_evidence(series, variance=0.5):
    marginal = stats.multivariate_normal(cov=np.eye(len(series)) + variance)
    return marginal.logpdf(series.T).sum() - stats.norm.logpdf(series).sum()


def found_cuts(data, sensitivity=1.0):
    data, rng = data.reshape(-1, *data.shape[-2:]), np.random.default_rng(0)
    found = link_cuts(data, np.zeros(0, int), 50, BAND, sensitivity, 10, rng)
    return [cut for each in found for cut in each.best.tolist()]


def test_evidence_is_the_gaussian_marginal_likelihood():
    series = np.random.default_rng(0).normal(0.5, 1, (12, 3))
    table = known_sums(series).table(np.array([0, 5, 12]))[0]
    exact = [exact_evidence(part) for part in (series[:5], series[5:], series)]
    assert_allclose(table[[0, 1, 0], [1, 2, 2]], exact)


def test_draws_match_the_enumeration(monkeypatch):
    series = np.random.default_rng(1).normal(size=(16, 3))
    series[6:11] += 1.2
    monkeypatch.setattr(_link_cuts, "_COST", 0.5)

    def distance(variance):
        drawn = _link_cuts._solve(known_sums(series, variance), 4000, 1.0, 8000, rng).draws
        counts = Counter((0, *np.round(cuts / 1000).astype(int).tolist(), 16) for cuts in drawn)
        return sum(abs(counts[cuts] / len(drawn) - p) for cuts, p in exact.items()) / 2

    rng = np.random.default_rng(0)
    exact = oracles.brute_force(lambda a, b: exact_evidence(series[a:b]) - 0.5, 16, 4, 4)
    assert distance(0.5) < 0.06 and distance(5.0) > 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_link_that_stops_is_found_whatever_the_scale_order_and_rank(seed):
    data, rng = linked_sources(seed, STOPS, 16)[0], np.random.default_rng(seed)
    scaled = (data * 10 ** rng.uniform(-7, -3, (16, 1)))[rng.permutation(16)]
    deficient = np.vstack([data - data.mean(axis=0), np.zeros(data.shape[1])])
    assert found_cuts(scaled) == found_cuts(data)
    for cuts in (found_cuts(data), found_cuts(deficient)):
        assert len(cuts) == 1 and abs(cuts[0] - 1500) < 250


def test_a_link_that_changes_in_every_trial_is_found():
    data = linked_sources(0, STOPS, 8, seconds=120)[0]
    trials = np.concatenate(np.split(data.reshape(8, 80, 150).swapaxes(0, 1), 2), axis=2)
    (cut,) = found_cuts(trials)
    assert abs(cut - 150) <= 15


def test_steady_links_seldom_get_a_cut():
    steady = [linked_sources(seed, (0.9j * (seed % 2),) * 2, 6)[0] for seed in range(40)]
    assert sum(bool(found_cuts(data)) for data in steady) <= 2
    assert sum(bool(found_cuts(data, sensitivity=10)) for data in steady) > 10


@pytest.mark.parametrize("size", [5, 30, 1000])
def test_a_brief_artefact_is_no_change_of_links(size):
    n_found = 0
    for seed in range(8):
        data = linked_sources(seed, (0.9j, 0.9j), 4)[0]
        data[:, 1500 : 1505 + 3 * seed] *= size
        n_found += bool(found_cuts(data))
    assert n_found <= 1


def test_added_cuts_respect_the_shortest_segment_and_the_bound():
    added = np.array([3, 30, 52, 70, 98])
    assert merged(np.array([50]), added, 100, 10, 10).tolist() == [30, 50, 70]
    assert merged(np.array([50]), added, 100, 10, 3).tolist() == [30, 50]


def test_the_change_is_in_the_draws_and_its_interval_holds_it():
    found = search(linked_sources(0, (0.9j, 0.4j), 32)[0], fmin=2, fmax=40)
    ((low, high),) = found.intervals()
    assert found.link_changes.tolist() == found.change_points.tolist()
    assert low < 15 < high and found.n_segments_probability[2] > 0.8


def test_a_fit_keeps_a_link_that_stops():
    kept, covered, *_ = link_scores(1, "A delayed link stops", 16, n_draws=80, verbose="error")
    assert kept > 0.75 and covered > 0.8
