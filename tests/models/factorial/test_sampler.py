import numpy as np
import pytest
from scipy import stats

from mne_adaptspec import ComponentPrior
from mne_adaptspec.models.factorial._basis import Basis, supported_degrees
from mne_adaptspec.models.factorial._chain import (
    ChannelData,
    build_model,
    draw_from_prior,
    prior_numbers,
)
from mne_adaptspec.models.factorial._design import Design
from mne_adaptspec.models.factorial._moves import TARGET_ACCEPTANCE, wander
from mne_adaptspec.models.factorial._periodogram import Grid
from mne_adaptspec.models.factorial._pooled import _stand_in, wander_pooled
from mne_adaptspec.models.factorial._sampler import sweep
from mne_adaptspec.models.factorial._state import POOL, RESCALE, Atoms, lay_out, new_tuning
from mne_adaptspec.models.factorial._transfer import log_prior, transfer
from mne_adaptspec.models.factorial._whittle import rebuild, whittle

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
BASIS = Basis(GRID, PRIORS, np.full(len(PRIORS), 1024))
NUMBERS = prior_numbers(PRIORS, GRID, np.ones(6), 1.0)
COUNT = np.array([[1.0] * 6, [2, 2, 2, 0, 2, 2], [1, 3, 0, 1, 2, 1]])
POOR_GUESS = 1e-3  # of the units' spectra, so that their stand-ins are matched in the wrong place


def model_of(power, count):
    return build_model(ChannelData(DESIGN, BASIS, NUMBERS, np.ones(6), power, count))


def from_prior(rng):
    return draw_from_prior(BASIS, NUMBERS, np.arange(len(PRIORS)), N_ATOMS, rng)


def parts(model, state):
    return np.einsum("ca,caf->cf", state.mass, model.table[state.row])


def spectra(model, state):
    return parts(model, state)[DESIGN.members].sum(axis=1)[:, :6]


def laid_out(model, state):
    current, proposal = lay_out(model, state)
    rebuild(model, current, proposal.change)
    return current, proposal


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
    model = model_of(power, count)
    assert list(model.even) == [4, 3, 0]
    current, proposal = lay_out(model, from_prior(rng))
    current.spectrum[0], proposal.change[:] = 1, 7  # a change where there are no data is ignored
    current.spectrum[0, :, :n_freqs] = np.where(count > 0, spectrum, 1)
    proposal.change[-3:, :n_freqs] = change = spectrum * rng.uniform(-0.5, 2, spectrum.shape)
    whittle(model, current, proposal.change, 2)
    expected = list(map(log_likelihood, power, count, spectrum + change))
    assert current.fit[1] == pytest.approx(expected, abs=1e-7)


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
    gaps = [log_prior(np.exp(x)[:, None], 0, NUMBERS.T.copy()) - density(x) for x in points]
    assert np.ptp(gaps) < 1e-6


def sweeps(model, state, rng):
    return sweep(model, state, new_tuning(model, state), rng, 10, 0.0)


def alone(move):
    """Repeat one kind of move, so that the others cannot undo a fault in it."""

    def run(model, state, rng):
        current, proposal = laid_out(model, state)
        for _ in range(3):
            move(model, current, proposal, new_tuning(model, state), rng)
        state.mass[:] = current.mass.T[: len(PRIORS)]
        return np.choose(current.side, current.fit).sum()

    return run


@alone
def plain_moves(*args):
    for term in range(3):
        wander(*args, 0.0, term, 20)


@alone
def transfers(model, current, proposal, tuning, rng):
    for terms in [(0, 1), (0, 2), (1, 2)] * 2:
        transfer(model, current, proposal.change, tuning, rng, *terms)


@alone
def poorly_pooled(model, current, proposal, tuning, rng):
    tuning.typical[:] = POOR_GUESS
    for term in range(2):
        wander_pooled(model, current, proposal, tuning, rng, 0.0, term, 20)


@alone
def poorly_pooled_and_always_accepted(model, current, proposal, tuning, rng):
    tuning.typical[:] = POOR_GUESS
    state = Atoms(current.mass.T[: len(PRIORS)], *current[3:6])
    for term in range(2):
        pooled, inner = _stand_in(model, current, tuning.typical, parts(model, state), term)
        proposal.change[:] = 0
        whittle(pooled, inner, proposal.change, 0)
        inner.side[:] = 1
        wander(pooled, inner, proposal, tuning, rng, 0.0, 0, 20)
        rebuild(model, current, proposal.change)


def largest_score(n_repeats, as_sampled=lambda model: model, moves=sweeps):
    """Parameters from the prior, data given them, then moves: the pair keeps its distribution.

    Every replicate starts afresh, so the comparisons of before with after are independent.
    """
    rng = np.random.default_rng(2)
    model = model_of(COUNT, COUNT)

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
        state = from_prior(rng)
        model.power[:, :6] = rng.gamma(COUNT) * spectra(model, state)
        before = summary(state)
        sampled = as_sampled(model)
        tracked = moves(sampled, state, rng)
        expected = log_likelihood(sampled.power[:, :6], sampled.count[:, :6], spectra(model, state))
        assert tracked == pytest.approx(expected, abs=1e-6)
        changes.append(summary(state) - before)
    moved = np.compress(np.abs(changes).max(axis=0) > 1e-9, changes, axis=1)
    assert moved.shape[1] >= (len(before) if moves is sweeps else 15)
    return np.abs(stats.ttest_1samp(moved, 0).statistic).max()


@pytest.mark.parametrize("moves", [sweeps, plain_moves, transfers, poorly_pooled])
def test_joint_distribution(moves):
    assert largest_score(4000, moves=moves) < 4


def test_joint_distribution_test_catches_a_stand_in_that_is_trusted():
    assert largest_score(4000, moves=poorly_pooled_and_always_accepted) > 6


def test_a_stand_in_ignores_the_components_that_it_moves():
    rng = np.random.default_rng(5)
    model, state, found = model_of(rng.gamma(COUNT), COUNT), from_prior(rng), []
    for factor in (1, 30):
        state.mass[1:3] *= factor
        own = parts(model, state)
        pooled, inner = _stand_in(model, laid_out(model, state)[0], model.seen + 1, own, 1)
        found.append(np.array([pooled.power, pooled.count, inner.spectrum[0] - own[1:3]])[..., :6])
    np.testing.assert_allclose(*found, rtol=1e-9, atol=1e-12)


def test_a_tuned_stand_in_is_nearly_always_right():
    rng = np.random.default_rng(6)
    state = from_prior(rng)
    power = rng.gamma(20 * COUNT) * spectra(model_of(COUNT, COUNT), state)
    model = model_of(power, 20 * COUNT)
    tuning = new_tuning(model, state)
    sweep(model, state, tuning, rng, 500, 0.05)
    assert tuning.accepted[POOL] / tuning.tried[POOL] > 0.9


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
    model = model_of(1000 * COUNT, 1000 * COUNT)
    state = from_prior(rng)
    fixed, adapted = new_tuning(model, state), new_tuning(model, state)
    sweep(model, state, fixed, rng, 500, 0.0)
    assert (fixed.step == 1).all() and (fixed.typical == 1).all()
    sweep(model, state, adapted, rng, 1000, 0.1)
    assert fixed.accepted[RESCALE] / fixed.tried[RESCALE] < 0.2
    assert adapted.accepted[RESCALE] / adapted.tried[RESCALE] == pytest.approx(
        TARGET_ACCEPTANCE, abs=0.05
    )


@pytest.mark.parametrize("n_freqs", [45, 130, 256])
def test_the_narrowest_densities_fill_about_a_bin_and_cover_the_band_evenly(n_freqs):
    grid = Grid(0.0, 1.0, (np.arange(n_freqs) + 0.5) / n_freqs)
    basis = Basis(grid, [ComponentPrior()], [10**6])
    rung = basis.n_rungs[0] - 1
    rows = basis.table(np.ones(n_freqs))[basis.first_row[0, rung] :]
    assert len(rows) == basis.n_rows[0, rung] < basis.degree[0, rung]
    np.testing.assert_allclose(rows.mean(axis=1), 1)
    np.testing.assert_allclose(rows.mean(axis=0), 1, atol=0.03)
    assert rows.max(axis=1).min() > n_freqs / 2


def test_only_plentiful_data_without_gaps_get_narrower_densities():
    count = np.array([[30] * 200, [1] * 200, [300, 0, 0, 0] * 50], float)
    members = np.array([[0, 2], [1, 3], [1, 4]])
    degrees = supported_degrees(np.array([count, 0 * count]), members)
    assert list(degrees) == [400**2, 50**2, 400**2, 40**2, 50**2]


def test_table_holds_beta_densities():
    grid = Grid(0.0, 2.0, (np.arange(200) + 0.5) / 100)
    priors = [ComponentPrior(kernel=(1, 1), degree=9), ComponentPrior(band=(0.5, 1), degree=3)]
    table = Basis(grid, priors, [1024, 1024]).table(np.ones(200))
    np.testing.assert_allclose(table[2], stats.beta(3, 7).pdf(grid.freqs / 2), atol=1e-3)
    np.testing.assert_allclose(table.mean(axis=1), 1)
    assert not table[9:, (grid.freqs < 0.5) | (grid.freqs > 1)].any()
