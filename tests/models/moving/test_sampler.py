"""The sweep for a factor that is known by its changes alone, against its own prior."""

import numpy as np
import pytest
from scipy import stats

from mne_adaptspec.models.moving import _sampler
from mne_adaptspec.models.moving._bands import _packed_moments
from mne_adaptspec.models.moving._gains import GAINS, MEMORIES
from mne_adaptspec.models.moving._sampler import SHARES, BandData, FactorState, shapes
from tests.models.default.test_gibbs import complex_normal
from tests.models.moving.test_gains import prior_path

N_BINS, N_FRAMES, N_TRIALS, SIZE = 3, 10, 3, 3
ROOTS = np.eye(SIZE) + 0.4 * complex_normal(np.random.default_rng(0), N_BINS, SIZE, SIZE)
MEANS = ROOTS @ ROOTS.conj().swapaxes(1, 2)
FILTERS = np.array([[1, 0.3, 0], [0.3, 0.8, -0.2], [0, -0.2, 1.2]])


def simulate(rng):
    """Give a state, its gain, and frames whose filtered output alone follows that gain."""
    large = rng.beta(*_sampler.LARGE_ODDS.T).clip(1e-9, 1 - 1e-9)
    sizes = _sampler.PATTERN_SIZES[1 * (rng.random((2, SIZE)) < large[:, None])]
    choices = rng.integers([len(shapes(N_BINS)), len(GAINS), len(MEMORIES)])
    state = FactorState([1, 1j] @ rng.normal(0, sizes), large, *choices.tolist())
    gains = GAINS[state.law, prior_path(rng, state.memory, N_FRAMES)]

    weights = FILTERS @ state.pattern
    patterns = MEANS @ weights / (MEANS @ weights @ weights.conj())[:, None]
    values = complex_normal(rng, N_BINS, N_FRAMES, N_TRIALS, SIZE) @ ROOTS.swapaxes(1, 2)[:, None]
    extra = np.sqrt(expected_output(state, gains))[..., None] - 1
    values += (extra * (values @ weights.conj()))[..., None] * patterns[:, None, None]
    moments = _packed_moments(values.astype(np.complex64)).reshape(N_BINS, N_FRAMES, -1)
    counts = np.full(N_BINS, N_TRIALS, np.float32)
    return state, gains, BandData(moments, counts, FILTERS, FILTERS @ MEANS @ FILTERS), values


def expected_output(state, gains):
    return 1 + SHARES[shapes(N_BINS)[state.shape], None] * (gains - 1)


def summarise(state, gains, values):
    weights, expected = FILTERS @ state.pattern, expected_output(state, gains)
    power = np.mean(np.abs(values @ weights.conj()) ** 2, axis=2)
    power /= (MEANS @ weights @ weights.conj()).real[:, None]
    fit = np.mean(power * (1 - 1 / expected) - np.log(expected))
    parts = np.abs([state.pattern.real, state.pattern.imag]).ravel()
    shares = SHARES[shapes(N_BINS)[state.shape]]
    return np.r_[
        parts, state.large, shares, state.law, state.memory, np.log(gains[::4]), np.tanh(fit)
    ]


def joint_distribution_scores(step, n_repeats):
    """Prior -> data -> sweeps must leave the joint law as it was, so paired changes have mean 0."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(n_repeats):
        state, gains, data, values = simulate(rng)
        before = summarise(state, gains, values)
        for _ in range(3):
            state, sweep = step(state, data, rng)
        changes.append(summarise(state, sweep.gains[0], values) - before)
    return np.abs(np.mean(changes, axis=0) / stats.sem(changes))


def test_sweep_keeps_the_joint_distribution():
    assert joint_distribution_scores(_sampler.step, 3000).max() < 4


def as_if_real(state, data, rng):
    return _sampler.step(state, data._replace(counts=data.counts / 2), rng)


def with_the_lag_reversed(state, data, rng):
    moments = data.moments.reshape(N_BINS, N_FRAMES, SIZE, SIZE).swapaxes(2, 3)
    return _sampler.step(state, data._replace(moments=moments.reshape(data.moments.shape)), rng)


@pytest.mark.parametrize("broken", [as_if_real, with_the_lag_reversed])
def test_joint_distribution_test_catches_a_broken_sweep(broken):
    assert joint_distribution_scores(broken, 1000).max() > 6
