"""Each move on a bridge, alone: against plain Monte Carlo, the prior and the joint law."""

import numpy as np
import pytest
from scipy.special import logsumexp

from mne_adaptspec import PaperPrior
from mne_adaptspec.models.gibbs._conditionals import draw_factors
from mne_adaptspec.models.paper import _offspring, _sampler, _segment, _tether
from mne_adaptspec.models.paper._cells import fourier_cells, pack
from mne_adaptspec.models.paper._cuts import CutProposal
from mne_adaptspec.models.paper._offspring import Offspring
from mne_adaptspec.models.paper._sampler import PaperState, Sampler
from mne_adaptspec.models.paper._warmup import first_state, settle
from mne_adaptspec.partition._chain import BIRTH, DEATH, Move, decide, new_chain
from mne_adaptspec.simulation import simulate_process
from tests.models.paper import joint
from tests.models.paper.joint import PRIOR, scores, summarize


def test_offspring_weighs_to_the_integral_of_its_target(monkeypatch):
    monkeypatch.setattr(_offspring, "_PRECISION_SPREAD", 1.2)  # or a few weights decide the mean
    rng = np.random.default_rng(0)
    parent, noise, stiffness = joint.draw_parameters(rng, 2, 1), np.array([0.7]), 0.4
    cells = pack(fourier_cells(joint.simulate(rng, PaperState([0, 5], [parent], noise), 1), 2))
    regression = draw_factors(cells, parent.coefficients, noise, rng)

    def log_target(coefficients):
        pull = stiffness * np.sum((coefficients - parent.coefficients) ** 2)
        return -(_segment.residual_squares(cells, regression, coefficients)[0] + pull) / noise[0]

    plain = [log_target(joint.draw_parameters(rng, 2, 1).coefficients) for _ in range(6000)]
    expected = logsumexp(plain) - np.log(len(plain)) - log_target(parent.coefficients)
    offspring = Offspring(parent, regression, noise, stiffness, PRIOR)
    children, weights = zip(*(offspring.draw(rng) for _ in range(1200)), strict=True)
    assert logsumexp(weights) - np.log(len(weights)) == pytest.approx(expected, abs=0.3)
    np.testing.assert_allclose(list(map(offspring.log_weight, children[:50])), weights[:50])


def pulled_scores(n_repeats, told):
    """A pull is an observation of the coefficients, so the sweep must keep their joint law."""
    rng, noise, changes = np.random.default_rng(0), np.array([0.5, 0.9]), []
    for _ in range(n_repeats):
        start, precision = joint.draw_parameters(rng, 2, 2), np.array([30.0, 8.0])
        cells = pack(fourier_cells(joint.simulate(rng, PaperState([0, 6], [start], noise), 1), 2))
        centre = rng.normal(start.coefficients, precision**-0.5)
        regression = draw_factors(cells, start.coefficients, noise, rng)
        pull = _segment.Pull(centre, told * precision)
        end = _segment.update(start, cells, regression, noise, PRIOR, rng, pull=pull)
        summaries = [
            np.r_[
                np.log(own.roughness).mean(axis=(1, 2)),
                np.sum(precision * (own.coefficients - centre) ** 2),
                np.sum(_segment.residual_squares(cells, regression, own.coefficients) / noise),
            ]
            for own in (start, end)
        ]
        changes.append(summaries[1] - summaries[0])
    return np.abs(scores(changes)).max()


def test_sweep_under_a_pull_keeps_the_joint_distribution():
    assert pulled_scores(700, 1.0) < 4 < pulled_scores(200, 2.0)


def move_scores(monkeypatch, move, n_repeats, *, bend=None, seed=0):
    """Prior -> data -> one move; give the largest score of a change, and the mean acceptance.

    Every proposal is followed, and counts by its chance of being accepted.
    """
    rng, changes, chances = np.random.default_rng(seed), [], []

    def follow(chain, proposed, log_ratio, rng):
        total = log_ratio + proposed.log_ratio + (bend(proposed) if bend else 0)
        chances[-1] = np.exp(min(total, 0))
        return decide(chain, proposed, np.inf, rng)

    monkeypatch.setattr(_sampler, "decide", follow)
    while len(chances) < n_repeats:
        start = joint.draw_state(rng, 12, 3, 3, 1 + (len(chances) % 3 == 0), 2)
        if move == "shift" and len(start.parameters) == 1:
            continue
        data = joint.simulate(rng, start, 3 if len(chances) % 4 == 0 else 1)
        sampler = Sampler(data, PRIOR, new_chain(12, 3, 3, cuts=start.edges[1:-1]), start, 4, rng)
        chances.append(0.0)
        getattr(sampler, move)()
        change = summarize(sampler.state, data) - summarize(start, data)
        changes.append(chances[-1] * np.r_[change[:6], change[6:].mean()])
    varied = np.array(changes)[:, np.std(changes, axis=0) > 0]
    return np.abs(scores(varied)).max(), np.mean(chances)


@pytest.fixture
def tethered(monkeypatch):
    """Use only the tether, and loosen it so that a short one is often accepted."""
    monkeypatch.setattr(_sampler, "_TETHERED", np.ones(2))
    monkeypatch.setattr(_tether, "_STIFFEST", 0.1)
    monkeypatch.setattr(_offspring, "_PRECISION_SPREAD", 0.8)
    return monkeypatch


@pytest.mark.slow
def test_tether_keeps_the_joint_distribution(tethered):
    score, acceptance = move_scores(tethered, "jump", 500)
    assert score < 4 and acceptance > 0.05


def test_joint_distribution_test_catches_a_bent_tether(tethered):
    def favour_births(move):
        return 3 if move.kind == BIRTH else -3

    assert move_scores(tethered, "jump", 250, bend=favour_births)[0] > 4


def test_shift_keeps_the_joint_distribution(monkeypatch):
    score, acceptance = move_scores(monkeypatch, "shift", 500)
    assert score < 4 and acceptance > 0.05


def test_joint_distribution_test_catches_a_bent_shift(monkeypatch):
    def favour_later(move):
        return 3 * np.sign(move.new_cut - move.old_cut)

    assert move_scores(monkeypatch, "shift", 300, bend=favour_later)[0] > 4


def distance_from_prior(proposal):
    """Without a likelihood, give the total variation from a cut that is absent or anywhere."""
    rng, chain, seen = np.random.default_rng(0), new_chain(10, 3, 2), []
    for _ in range(4000):
        decide(chain, proposal.propose(chain, rng), 0.0, rng)
        decide(chain, proposal.propose_shift(chain, rng), 0.0, rng)
        seen.append(chain.edges[1])
    shares = np.bincount(seen)[[3, 4, 5, 6, 7, 10]] / len(seen)
    return np.abs(shares - [0.1, 0.1, 0.1, 0.1, 0.1, 0.5]).sum() / 2


def test_favoured_cuts_leave_the_prior_as_it_is():
    data = np.random.default_rng(0).standard_normal((1, 2, 10))

    class Uncorrected(CutProposal):
        def propose(self, chain, rng):
            return super().propose(chain, rng)._replace(log_ratio=0.0)

    assert CutProposal(data, 3).favour(0, 10).max() > 2
    assert distance_from_prior(CutProposal(data, 3)) < 0.04
    assert distance_from_prior(Uncorrected(data, 3)) > 0.08


def test_a_change_of_correlation_alone_is_favoured():
    data = simulate_process(7, 12, rng=0).data[None]
    favour = CutProposal(data, 200).favour(500, 2000)
    near = np.abs(np.arange(700, 1801) - 1000) <= 20
    assert favour[near].sum() > 0.5 * favour.sum()


@pytest.fixture(scope="module")
def settled():
    """Give a function that settles a chain on process 4, at the paper's size, with given cuts."""
    data = simulate_process(4, 24, rng=0).data[None]
    data, prior = data / data.std(axis=-1, keepdims=True), PaperPrior()

    def at(cuts, bridge_steps):
        rng = np.random.default_rng(0)
        state = first_state(data, np.array([0, *cuts, 2048]), prior, 8, rng)
        sampler = Sampler(data, prior, new_chain(2048, 200, 4, cuts=cuts), state, bridge_steps, rng)
        settle(sampler)
        return sampler

    return at


def test_at_24_channels_a_true_cut_is_born_and_a_false_one_dies(settled):
    birth = settled([], 60).propose(Move(BIRTH, 0, 0, 2048, 1024, 2048, 0.0), tethered=True)
    death = settled([512, 1024], 200).propose(
        Move(DEATH, 0, 0, 512, 1024, 1024, 0.0), tethered=False
    )
    assert birth.log_ratio > 500 and death.log_ratio > 20
