"""The drift's terms against quadrature, and the errors that coherent components share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_adaptspec.models.default._axis import envelope_basis
from mne_adaptspec.models.default._band_terms import CHANCES, SIZES, band_priors, weigh_terms
from mne_adaptspec.models.default._coupled import Coupling, share_errors
from tests.models.default.test_stages import PLAIN


@pytest.mark.parametrize("observed, count", [(0.05, 30.0), (0.4, 30.0), (-0.1, 800.0)])
def test_terms_have_the_exact_posterior(observed, count):
    grid = np.linspace(-2, 2, 40_001)
    prior = CHANCES[1:] @ stats.norm.pdf(grid, 0, SIZES[1:, None]) * (grid[1] - grid[0])
    prior[len(grid) // 2] += CHANCES[0]
    exact = prior * stats.norm.pdf(observed, grid, count**-0.5)
    exact /= exact.sum()

    def draw(count):
        seen = np.full((1, 1, 40_000), observed), np.full((1, 1, 1), count)
        terms = weigh_terms(*seen, *band_priors(8, True))
        return terms, np.sort(terms.draw(np.random.default_rng(0)).ravel())

    def distance(draws):
        found = np.searchsorted(draws, grid + 5e-5) / len(draws)
        return np.abs(found - exact.cumsum()).max()

    terms, draws = draw(count)
    assert_allclose(terms.mean(), exact @ grid, atol=1e-6)
    assert distance(draws) < 0.01
    assert distance(draw(count / 2)[1]) > 0.03


def test_terms_of_many_channels_are_drawn_with_their_joint_law():
    """Terms from the prior, and from the posterior given their data, relate alike to those data."""
    rng, (kinds, chances), count = np.random.default_rng(0), band_priors(32, False), 80.0
    below = chances.cumsum(axis=0)[:-1, rng.choice(2, 20_000, p=kinds), None]
    terms = rng.normal(0, SIZES[(below < rng.random((20_000, 32))).sum(axis=0)])
    observed = rng.normal(terms, count**-0.5)

    def largest_score(kinds, chances):
        posterior = weigh_terms(observed[None], np.full((1, 1, 1), count), kinds, chances)
        drawn = posterior.draw(rng)[0]
        summaries = [
            [(each != 0).mean(axis=1) ** 2, (each * observed).mean(axis=1)]
            for each in (terms, drawn)
        ]
        changes = [*np.subtract(*summaries), ((posterior.mean()[0] - drawn) * observed).sum(axis=1)]
        return np.abs(stats.ttest_1samp(changes, 0, axis=1).statistic).max()

    assert largest_score(kinds, chances) < 3.5
    assert largest_score(np.ones(1), (chances @ kinds)[:, None]) > 10  # each channel by itself


def test_errors_correlate_by_the_squared_coherence_and_keep_their_size():
    basis, rng = envelope_basis(PLAIN, 16), np.random.default_rng(0)
    sums = np.tile([[4, 1.6j], [-1.6j, 1]], (8, 1, 1))
    coupling = Coupling(np.array([2, 0]), np.linspace(0, 0.5, 9), sums, 4000.0)
    mean = rng.normal(size=(1, 16, 3))
    draws = mean[:, None] + rng.normal(size=(1, 2000, 16, 3))
    share_errors(draws, mean, coupling.members, coupling.roots(basis), basis)
    errors = (draws - mean[:, None]).reshape(-1, 3)
    expected = [[1, 0, 0.64], [0, 1, 0], [0.64, 0, 1]]
    assert_allclose(errors.T @ errors / len(errors), expected, atol=0.03)
