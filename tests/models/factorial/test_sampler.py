import numpy as np
import pytest
from scipy import stats

from mne_adaptspec import ComponentPrior
from mne_adaptspec.models.factorial._basis import Basis
from mne_adaptspec.models.factorial._chain import (
    ChannelData,
    build_model,
    draw_from_prior,
    prior_numbers,
)
from mne_adaptspec.models.factorial._design import Design
from mne_adaptspec.models.factorial._periodogram import Grid
from mne_adaptspec.models.factorial._sampler import log_prior, new_tuning, sweep
from mne_adaptspec.models.factorial._whittle import even_counts, whittle

N_ATOMS = 6
GRID = Grid(0.0, 1.0, (np.arange(6) + 0.5) / 6)
DESIGN = Design.from_columns({"a": [0, 1, 1]}, None, baseline=True)
PRIORS = [
    ComponentPrior(kernel=(2, 5), degree=7, concentration=2, power=(3, 2)),
    ComponentPrior(power=(2, 1)),
    ComponentPrior(band=(0.3, 1), concentration=0.7, power=(4, 5)),
    ComponentPrior(flat=True, power=(3, 1)),
    ComponentPrior(power=(3, 2)),
    ComponentPrior(power=(3, 2)),
]
BASIS = Basis(GRID, PRIORS)
NUMBERS = prior_numbers(PRIORS, GRID, np.ones(6), 1.0)
COUNT = np.array([[1.0] * 6, [2, 2, 2, 0, 2, 2], [1, 3, 0, 1, 2, 1]])


def spectra(model, state):
    parts = np.einsum("ca,caf->cf", state.mass, model.table[state.row])
    return parts[DESIGN.members].sum(axis=1)[:, :6]


def log_likelihood(power, count, spectrum):
    return -np.sum(count * np.log(spectrum) + power / spectrum)


@pytest.mark.parametrize("n_freqs", [5, 64, 256])
def test_likelihood_matches_numpy(n_freqs):
    rng = np.random.default_rng(0)
    spectrum = np.exp(rng.normal(0, 20, (3, n_freqs)))
    count = np.array(
        [[4] * n_freqs, 3 * rng.integers(2, size=n_freqs), np.arange(n_freqs) % 4], float
    )
    power = rng.gamma(count) * spectrum
    assert list(even_counts(count)) == [4, 3, 0]
    for unit in range(3):
        change = spectrum[unit] * rng.uniform(-0.5, 2, n_freqs)
        expected = log_likelihood(power[unit], count[unit], spectrum[unit] + change)
        found = whittle(power, count, even_counts(count), spectrum, unit, change)
        assert found == pytest.approx(expected, abs=1e-7)


def test_prior_density_is_that_of_the_sticks():
    """Compare with the inverse-gamma and Beta densities, carried over by a numerical Jacobian."""

    def sticks(log_mass):
        tails = np.cumsum(np.exp(log_mass)[::-1])[::-1]
        return np.r_[tails[0], (np.exp(log_mass) / tails)[:-1]]

    def density(log_mass):
        steps = 1e-6 * np.eye(N_ATOMS)
        jacobian = [(sticks(log_mass + h) - sticks(log_mass - h)) / 2e-6 for h in steps]
        total, *fractions = sticks(log_mass)
        return (
            stats.invgamma(3, scale=2).logpdf(total)
            + stats.beta(1, 2).logpdf(fractions).sum()
            + np.linalg.slogdet(jacobian)[1]
        )

    points = np.random.default_rng(1).normal(size=(5, N_ATOMS))
    gaps = [log_prior(np.exp(x)[None], 0, NUMBERS) - density(x) for x in points]
    assert np.ptp(gaps) < 1e-6


def largest_score(n_repeats, as_sampled=lambda model: model):
    """Parameters from the prior, data given them, then sweeps: the pair keeps its distribution.

    Every replicate starts afresh, so the comparisons of before with after are independent.
    """
    rng = np.random.default_rng(2)
    model = build_model(ChannelData(DESIGN, BASIS, NUMBERS, np.ones(6), COUNT, COUNT))

    def summary(state):
        total = state.mass.sum(axis=1)
        weights = state.mass / total[:, None]
        return np.r_[
            np.log(total),
            weights[:, [0, 1, -1]].ravel(),
            np.log(weights).mean(axis=1),
            (weights * state.position).sum(axis=1),
            (state.position[:, 0] - 0.3) ** 2,
            (weights * state.rung).sum(axis=1)[[1, 2, 4, 5]],
            log_likelihood(model.power[:, :6], COUNT, spectra(model, state)),
        ]

    changes = []
    for _ in range(n_repeats):
        state = draw_from_prior(BASIS, NUMBERS, np.arange(len(PRIORS)), N_ATOMS, rng)
        model.power[:, :6] = rng.gamma(COUNT) * spectra(model, state)
        before = summary(state)
        sampled = as_sampled(model)
        tracked = sweep(sampled, state, new_tuning(state), rng, 10, 0.0)
        expected = log_likelihood(sampled.power[:, :6], sampled.count[:, :6], spectra(model, state))
        assert tracked == pytest.approx(expected, abs=1e-6)
        changes.append(summary(state) - before)
    return np.abs(stats.ttest_1samp(changes, 0).statistic).max()


def test_joint_distribution():
    assert largest_score(4000) < 4


def halved_likelihood(model):
    """Count a complex ordinate as if it were real."""
    return model._replace(power=model.power / 2, count=model.count / 2, even=model.even / 2)


def without_jacobian(model):
    """Leave out the Jacobian of the logarithm of a component's power."""
    return model._replace(prior=model.prior + [0, 0, 0, 1, 0])


@pytest.mark.parametrize("fault", [halved_likelihood, without_jacobian])
def test_joint_distribution_test_catches_a_fault(fault):
    assert largest_score(1000, fault) > 6


def test_prior_draws_break_sticks():
    state = draw_from_prior(BASIS, NUMBERS, np.zeros(4000, int), N_ATOMS, np.random.default_rng(3))
    total = state.mass.sum(axis=1)
    second = state.mass[:, 1] / (total - state.mass[:, 0])
    assert stats.kstest(total, stats.invgamma(3, scale=2).cdf).pvalue > 1e-3
    assert stats.kstest(second, stats.beta(1, 2).cdf).pvalue > 1e-3
    assert stats.kstest(state.position[:, 2], stats.beta(2, 5).cdf).pvalue > 1e-3


def test_proposals_adapt_only_when_asked():
    rng = np.random.default_rng(4)
    model = build_model(ChannelData(DESIGN, BASIS, NUMBERS, np.ones(6), 1000 * COUNT, 1000 * COUNT))
    state = draw_from_prior(BASIS, NUMBERS, np.arange(len(PRIORS)), N_ATOMS, rng)
    fixed, adapted = new_tuning(state), new_tuning(state)
    sweep(model, state, fixed, rng, 500, 0.0)
    assert (fixed.step == 1).all()
    sweep(model, state, adapted, rng, 1000, 0.1)
    rescale = 5
    assert fixed.accepted[rescale] / fixed.tried[rescale] < 0.2
    assert adapted.accepted[rescale] / adapted.tried[rescale] == pytest.approx(0.35, abs=0.05)


def test_table_holds_beta_densities():
    grid = Grid(0.0, 2.0, (np.arange(200) + 0.5) / 100)
    priors = [ComponentPrior(kernel=(1, 1), degree=9), ComponentPrior(band=(0.5, 1), degree=3)]
    table = Basis(grid, priors).table(np.ones(200))
    np.testing.assert_allclose(table[2], stats.beta(3, 7).pdf(grid.freqs / 2), atol=1e-3)
    np.testing.assert_allclose(table.mean(axis=1), 1)
    assert not table[9:, (grid.freqs < 0.5) | (grid.freqs > 1)].any()
