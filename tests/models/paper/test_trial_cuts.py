"""The cuts that burn-in adds on the mean work of a birth and its death."""

from copy import copy

import numpy as np
import pytest

from mne_adaptspec import PaperPrior
from mne_adaptspec.models.paper._legs import Problem, Schedule, _start
from mne_adaptspec.models.paper._trial_cuts import add_trial_cuts, weigh_cut
from mne_adaptspec.simulation import simulate_process


def one_segment(number, max_segments=4):
    data, prior = simulate_process(number, 6, rng=0).data[None], PaperPrior(start="one")
    data /= data.std(axis=-1, keepdims=True)
    problem = Problem(data, prior, Schedule(1, 1, 0, 40), np.empty(0, int), 200, max_segments, 6)
    return _start(problem, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("number", "max_segments", "cuts"),
    [(6, 4, []), (4, 4, [1024]), (7, 6, [500, 1000, 2000]), (7, 2, [2000])],
)
def test_trial_cuts_are_the_true_ones_and_the_strongest_comes_first(number, max_segments, cuts):
    sampler = one_segment(number, max_segments)
    add_trial_cuts(sampler)
    edges, chain = sampler.state.edges, sampler.chain
    assert edges[1:-1].tolist() == pytest.approx(cuts, abs=30)
    assert chain.count[0] == len(sampler.state.parameters) == len(cuts) + 1
    np.testing.assert_array_equal(chain.edges[: len(edges)], edges)


def test_a_short_bridge_errs_against_the_cut():
    short = one_segment(6)
    before, long = short.state, copy(short)
    short.bridge_steps, long.bridge_steps = 10, 400
    odds = [weigh_cut(each, 0, 512)[0] for each in (short, long)]
    assert odds[0] < odds[1] < -50
    assert short.state is before
