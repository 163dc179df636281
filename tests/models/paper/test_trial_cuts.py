"""The cuts that burn-in adds and drops on the mean work of a birth and its death."""

from copy import copy

import numpy as np
import pytest

from mne_adaptspec import PaperPrior
from mne_adaptspec.models.paper import _trial_cuts
from mne_adaptspec.models.paper._legs import Problem, Schedule, _start
from mne_adaptspec.models.paper._trial_cuts import revise_cuts, weigh_jump
from mne_adaptspec.partition._chain import BIRTH, Move
from mne_adaptspec.simulation import simulate_process


def started(number, max_segments=4, cuts=(), n_channels=6, n_factors=6):
    data = simulate_process(number, n_channels, rng=0).data[None]
    data /= data.std(axis=-1, keepdims=True)
    chain = PaperPrior(start="search"), Schedule(1, 1, 0, 60), np.array(cuts, int)
    problem = Problem(data, *chain, 200, max_segments, n_factors)
    return _start(problem, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("number", "max_segments", "first", "cuts"),
    [
        (6, 4, [], []),
        (6, 4, [340, 680], []),
        (4, 4, [], [1024]),
        (4, 4, [500, 1024], [1024]),
        (7, 6, [], [500, 1000, 2000]),
        (7, 2, [], [2000]),
    ],
)
def test_trial_cuts_are_the_true_ones_and_the_strongest_comes_first(
    number, max_segments, first, cuts
):
    sampler = started(number, max_segments, first)
    for _ in range(3):  # about one birth in ten lands in a poor mode
        revise_cuts(sampler)
    edges, chain = sampler.state.edges, sampler.chain
    assert edges[1:-1].tolist() == pytest.approx(cuts, abs=30)
    assert chain.count[0] == len(sampler.state.parameters) == len(cuts) + 1
    np.testing.assert_array_equal(chain.edges[: len(edges)], edges)


@pytest.mark.parametrize("first", [[], [250, 500, 750, 1000, 2000]])
def test_too_few_factors_leave_no_cut_in_steady_data(first, monkeypatch):
    def revised():
        sampler = started(7, 10, first, n_channels=12, n_factors=5)
        for _ in range(2):
            revise_cuts(sampler)
        return sampler.state.edges[1:-1].tolist()

    assert revised() == pytest.approx([500, 1000, 2000], abs=30)
    monkeypatch.setattr(_trial_cuts, "is_steady", lambda *_: False)
    assert len(revised()) > 3


@pytest.mark.parametrize("steady", [True, None])
def test_a_short_bridge_errs_against_the_cut(steady, monkeypatch):
    """Between steady data only the birth's work counts, and without a verdict both works do."""
    monkeypatch.setattr(_trial_cuts, "is_steady", lambda *_: steady)
    short = started(6)
    before, long = short.state, copy(short)
    short.bridge_steps, long.bridge_steps = 10, 400
    birth = Move(BIRTH, 0, 0, 1024, 512, 1024, 0.0)
    odds = [weigh_jump(each, birth)[0] for each in (short, long)]
    assert odds[0] < odds[1] < -50
    assert short.state is before
