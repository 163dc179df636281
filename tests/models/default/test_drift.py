"""The drift's terms against quadrature, and the errors that coherent components share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_adaptspec.models.default._axis import envelope_basis
from mne_adaptspec.models.default._coupled import Coupling, share_errors
from mne_adaptspec.models.default._drift import CHANCES, SIZES, weigh_terms
from tests.models.default.test_stages import PLAIN


@pytest.mark.parametrize("observed, count", [(0.05, 30.0), (0.4, 30.0), (-0.1, 800.0)])
def test_terms_have_the_exact_posterior(observed, count):
    grid = np.linspace(-2, 2, 40_001)
    prior = CHANCES[1:] @ stats.norm.pdf(grid, 0, SIZES[1:, None]) * (grid[1] - grid[0])
    prior[len(grid) // 2] += CHANCES[0]
    exact = prior * stats.norm.pdf(observed, grid, count**-0.5)
    exact /= exact.sum()

    def draw(count):
        terms = weigh_terms(np.full((1, 1, 40_000), observed), np.full((1, 1, 1), count), CHANCES)
        return terms, np.sort(terms.draw(np.random.default_rng(0)).ravel())

    def distance(draws):
        found = np.searchsorted(draws, grid + 5e-5) / len(draws)
        return np.abs(found - exact.cumsum()).max()

    terms, draws = draw(count)
    assert_allclose(terms.mean(), exact @ grid, atol=1e-6)
    assert distance(draws) < 0.01
    assert distance(draw(count / 2)[1]) > 0.03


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
