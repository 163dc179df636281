"""The draws of a gain, against enumeration and against their own priors."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import i0e, softmax

from mne_adaptspec.models.moving import _gains, _slow, _switches, _templates
from mne_adaptspec.models.moving._factor import Drawn
from mne_adaptspec.models.moving._frames import OVERLAP
from mne_adaptspec.models.moving._gains import AT_REST, GAINS, MEMORIES, transition
from mne_adaptspec.models.moving._peaks import gain_posterior
from mne_adaptspec.models.moving._sampler import SHARES

N_FRAMES, SHAPE, COUNTS = 16, np.array([6, 13]), np.array([1.0, 2.0])


def prior_path(rng, memory, n_frames=N_FRAMES):
    path = [rng.choice(len(AT_REST), p=AT_REST)]
    for uniform in rng.random(n_frames - 1):
        path.append(np.searchsorted(transition(memory)[path[-1]].cumsum()[:-1], uniform))
    return np.array(path)


def output(rng, gains, counts):
    expected = 1 + SHARES[SHAPE, None] * (gains - 1)
    return rng.gamma(counts[:, None], expected / counts[:, None])


def summarise(gains, power):
    logs, expected = np.log(gains), 1 + SHARES[SHAPE, None] * (gains - 1)
    misfit = np.mean(np.log(expected) + power / expected)
    return np.r_[logs[::5], logs.std(), np.abs(np.diff(logs)).mean(), misfit]


def paired_scores(simulate, draw, n_repeats):
    """A gain from the prior and one from its data's posterior have the same joint law with them."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(n_repeats):
        gains, power = simulate(rng)
        changes.append(summarise(draw(power, rng), power) - summarise(gains, power))
    return np.abs(np.mean(changes, axis=0) / stats.sem(changes))


@pytest.mark.parametrize("memory", [0, 2, 4])
def test_filter_and_paths_match_the_enumeration_of_three_frames(memory):
    rng = np.random.default_rng(memory)
    logs, moves = 1.5 * rng.normal(size=(3, len(AT_REST))), transition(memory).astype(float)
    joint = np.einsum("a,ab,bc,a,b,c->abc", AT_REST, moves, moves, *np.exp(logs))
    evidence, chances = _gains.filter_levels(logs, memory)
    assert evidence == pytest.approx(np.log(joint.sum()), abs=1e-4)

    def p_value(memory):
        paths = _gains.draw_levels(chances, memory, 40_000, rng) // 8
        counts = np.bincount(paths @ [16, 4, 1], minlength=64)
        expected = len(paths) * joint.reshape(4, 8, 4, 8, 4, 8).sum((1, 3, 5)).ravel() / joint.sum()
        large = expected > 10
        score = np.sum((counts - expected)[large] ** 2 / expected[large])
        return stats.chi2.sf(score, large.sum())

    assert p_value(memory) > 1e-3
    assert p_value(abs(memory - 1)) < 1e-6


def test_every_law_and_course_has_a_mean_of_one():
    np.testing.assert_allclose(GAINS @ AT_REST, 1)
    np.testing.assert_allclose(_slow.courses(np.arange(len(_slow.LOG_PRIOR)), 37).mean(axis=1), 1)
    assert np.exp(_slow.LOG_PRIOR).sum() == pytest.approx(1)


def test_a_step_is_weighed_by_its_likelihood_with_the_levels_integrated_out():
    power = output(np.random.default_rng(0), np.repeat([0.5, 2], [70, 30]), COUNTS)
    steps = np.arange(len(_slow._SIZES) + 1, len(_slow.LOG_PRIOR), 97)
    expected = 1 + SHARES[SHAPE, None] * (_slow.courses(steps, 100)[:, None] - 1)
    levels = (power / expected).sum(axis=2) / power.sum(axis=1)
    exact = -(100 * np.log(levels) + np.log(expected).sum(axis=2)) @ COUNTS
    found = _slow.weigh_courses(power, COUNTS, SHARES[SHAPE], 0) - _slow.LOG_PRIOR
    np.testing.assert_allclose(found[steps], exact, atol=1e-6)


def switched(rng, duty, memory, n_frames=N_FRAMES):
    is_on = [rng.random() < duty]
    for _ in range(n_frames - 1):
        is_on.append(rng.random() < duty if rng.random() < 1 / memory else is_on[-1])
    return _switches.levels(duty)[np.array(is_on, int)]


def line_output(rng, gains, sinusoid=0.7):
    """Give one frame's power of a sinusoid in noise, independently in two bins."""
    own = SHARES[SHAPE, None] * gains
    noise = rng.normal(size=(*own.shape, 2)) @ [1, 1j] / 2**0.5
    spread = np.sqrt(1 - SHARES[SHAPE, None] + (1 - sinusoid) * own)
    return np.abs(np.sqrt(sinusoid * own) + spread * noise) ** 2


@pytest.mark.parametrize("assumed, holds", [(0.7, True), (0.0, False)])
def test_a_switched_sinusoid_recovers_its_prior_unless_taken_for_noise(assumed, holds):
    which = _switches.SWITCHES.index((assumed, 0.35, 4.0))

    def simulate(rng):
        return (gains := switched(rng, 0.35, 4.0)), line_output(rng, gains)

    def draw(power, rng):
        return _switches.draw_switch(which, power, np.ones(2), SHARES[SHAPE], 1, rng)[0]

    worst = paired_scores(simulate, draw, 4000).max()
    assert worst < 3.5 if holds else worst > 5


def test_the_evidence_of_a_switch_matches_the_enumeration_of_its_paths():
    rng = np.random.default_rng(0)
    power, shares = line_output(rng, np.array([0, 3, 3, 0.0])), SHARES[SHAPE, None]
    weights = _switches.weigh_switches(power, np.ones(2), SHARES[SHAPE])

    def ratio(gains, sinusoid):
        noise = (1 - shares + (1 - sinusoid) * shares * gains) / 2
        density = stats.ncx2.pdf(power / noise, 2, sinusoid * shares * gains / noise) / noise
        return np.prod(density / np.exp(-power))

    for weight, (sinusoid, duty, memory) in zip(weights, _switches.SWITCHES, strict=True):
        at_rest, moves = _switches.chain(duty, memory)
        total = sum(
            at_rest[path[0]]
            * moves[path[:-1], path[1:]].prod()
            * ratio(_switches.levels(duty)[list(path)], sinusoid)
            for path in product([0, 1], repeat=4)
        )
        expected = total / max(1, ratio(np.ones(4), sinusoid)) / len(weights)
        assert weight == pytest.approx(np.log(expected), abs=1e-4)


def test_a_steady_sinusoid_is_no_evidence_of_a_switch():
    power = line_output(np.random.default_rng(0), np.ones(400), sinusoid=1)
    assert gain_posterior(power, np.full(2, 0.25), SHAPE, True).evidence < 0


def test_a_flickers_gaps_are_found():
    truth = _switches.levels(0.5)[1 * (np.arange(480) % 24 < 12)]
    rng = np.random.default_rng(0)
    posterior = gain_posterior(line_output(rng, truth), np.ones(2), SHAPE, True)
    mean = np.concatenate([posterior.draw(2, rng) for _ in range(30)]).mean(axis=0)
    assert posterior.chances[-len(_switches.SWITCHES) // 2 :].sum() > 0.9
    assert mean[truth > 1].mean() > 15 * mean[truth < 1].mean()


def simulate_rhythm(rng):
    if rng.random() < 0.5:
        gains = GAINS[rng.integers(len(GAINS)), prior_path(rng, rng.integers(len(MEMORIES)))]
    else:
        course = rng.choice(len(_slow.LOG_PRIOR), 1, p=np.exp(_slow.LOG_PRIOR))
        gains = _slow.courses(course, N_FRAMES)[0]
    return gains, output(rng, gains, COUNTS)


def draw_rhythm(power, rng, counts=COUNTS):
    return gain_posterior(power, counts, SHAPE).with_slow_courses().draw(1, rng)[0]


def test_a_rhythms_gain_recovers_its_prior():
    assert paired_scores(simulate_rhythm, draw_rhythm, 1200).max() < 3.5


@pytest.mark.parametrize("decibels", [6.3, 9.2, 11.5])
def test_a_clear_step_keeps_its_uncertainty(decibels):
    gains = np.repeat([1, 10 ** (decibels / 10)], 80)
    power = np.tile(gains / gains.mean(), (2, 1)).astype(np.float32)
    shape = np.full(2, len(SHARES) - 1)
    posterior = gain_posterior(power, np.full(2, 0.25), shape).with_slow_courses()
    rng = np.random.default_rng(0)
    draws = np.concatenate([posterior.draw(5, rng) for _ in range(100)])
    levels = (1 + SHARES[-1] * (draws - 1)).reshape(-1, 2, 80).mean(axis=2)
    steps = 10 * np.log10(levels[:, 1] / levels[:, 0])
    assert np.median(steps) == pytest.approx(decibels, abs=0.8)
    assert steps.std() > 0.8 * 10 / np.log(10) * np.sqrt(2 / 40)  # 40 observations on each side


def test_a_rhythm_that_counts_its_frames_twice_is_caught():
    scores = paired_scores(simulate_rhythm, lambda *both: draw_rhythm(*both, 2 * COUNTS), 400)
    assert scores.max() > 6


CHAINS = list(product(_templates._LAWS, _templates._MEMORIES))
COURSES = np.exp(np.outer(_templates.DEPTHS, np.sin(np.arange(N_FRAMES) / 2.5)))
COURSES /= COURSES.mean(axis=1, keepdims=True)


def simulate_trial(rng, depth=None):
    gains = COURSES[rng.integers(len(COURSES)) if depth is None else depth]
    if (chain := rng.integers(len(CHAINS) + 1)) < len(CHAINS):
        gains = gains * GAINS[CHAINS[chain][0], prior_path(rng, CHAINS[chain][1])]
    return gains, output(rng, gains, np.full(2, 1 / OVERLAP))


def draw_trial(power, rng):
    evidence = _templates._Evidence(power[None], SHARES[SHAPE], COURSES)
    template = _templates.Template(None, None, Drawn(None, None, None, 0, 0.0), None, None, None)
    borrowed = _templates.Borrowed(template, evidence, softmax(evidence.marginal()[0]))
    return borrowed.advance(1, rng)[1].gains[0]


def test_a_single_trials_gain_recovers_its_prior():
    assert paired_scores(simulate_trial, draw_trial, 500).max() < 3.5


def test_a_trial_that_is_read_backwards_is_caught():
    scores = paired_scores(simulate_trial, lambda power, rng: draw_trial(power[:, ::-1], rng), 300)
    assert scores.max() > 5


@pytest.mark.parametrize("depth", [0, 6])
def test_the_trials_teach_how_deep_their_course_is(depth):
    rng = np.random.default_rng(0)
    power = np.array([simulate_trial(rng, depth)[1] for _ in range(64)])
    prior = _templates.learn_prior(_templates._Evidence(power, SHARES[SHAPE], COURSES).marginal())
    assert np.exp(prior).sum(axis=1).argmax() == depth
    assert np.exp(prior).sum() == pytest.approx(1)


@pytest.mark.parametrize("weight", [1, 0.4])
def test_a_gains_drift_matches_quadrature(weight, monkeypatch):
    """With a wrong ``weight`` on the counts it must not."""
    monkeypatch.setattr(_slow, "_DRIFT_TIMES", (0.5, 0.5))
    rng, shares, late = np.random.default_rng(0), SHARES[SHAPE], np.repeat([-0.5, 0.5], 40)
    gains = _slow.courses(np.array([70]), 80)
    power = output(rng, gains[0] * np.exp(0.3 * late), COUNTS)
    sizes = np.linspace(-1.5, 1.5, 601)
    expected = 1 + shares[:, None] * (gains * np.exp(sizes[:, None, None] * late) - 1)
    logs = -(80 * np.log(np.mean(power / expected, axis=2)) + np.log(expected).sum(axis=2)) @ COUNTS
    chances = softmax(logs + stats.norm.logpdf(sizes, scale=_slow._DRIFT))
    mean, spread = chances @ sizes, np.sqrt(np.cov(sizes, aweights=chances, ddof=0))
    drawn = _slow.drifted(gains.repeat(4000, axis=0), power, weight * COUNTS, shares, rng)
    assert np.allclose(drawn.mean(axis=1), 1)
    steps = np.diff(np.log(drawn / gains)[:, [0, -1]])
    is_close = abs(steps.mean() - mean) < 0.2 * spread and abs(steps.std() / spread - 1) < 0.07
    assert is_close == (weight == 1)


def test_the_tabulated_bessel_function_is_scipys():
    values = np.r_[0, np.geomspace(1e-6, 1e7, 5000)]
    exact = values + np.log(i0e(values))
    np.testing.assert_allclose(_switches.log_bessel(values), exact, rtol=0, atol=1e-6)


@pytest.mark.parametrize("n_levels", [2, 3, len(AT_REST)])
def test_a_long_chain_is_filtered_without_underflow(n_levels):
    rng = np.random.default_rng(n_levels)
    logs, moves = rng.normal(0, 5, (3000, n_levels)), rng.dirichlet(np.ones(n_levels), n_levels)
    ahead, evidence = moves[0], 0.0
    for frame in np.exp(logs):
        evidence += np.log(ahead @ frame)
        last = ahead * frame / (ahead @ frame)
        ahead = last @ moves
    top, chances = _gains.scaled(logs)
    found = _gains.filter_chain(chances, moves[0], moves.astype(np.float32))
    assert found < -1000 and top + found == pytest.approx(evidence, abs=0.01)
    np.testing.assert_allclose(chances[-1], last, atol=1e-5)
