"""The quick paths to Granger causality give what the plain computation does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from mne_adaptspec import fit_adaptspec_array
from mne_adaptspec.measures import _factorisation
from mne_adaptspec.measures._autoregression import fit_autoregressions
from mne_adaptspec.measures._connections import Connections
from mne_adaptspec.measures._matrices import Matrices
from mne_adaptspec.results._direction import DIRECTED

FREQS = np.array([3.0, 10.3, 25])
# Pairs both ways, groups, and a group in which a channel repeats another.
INDICES = ([[0], [1], [0, 2], [0, 4]], [[1], [0], [3, 1], [1]])


@pytest.mark.parametrize("size, order", [(2, 1), (2, 9), (5, 4)])
def test_the_recursion_solves_the_equations(size, order):
    series = lfilter([1, 0.5], [1, -0.7], np.random.default_rng(0).normal(size=(size, 300)))
    series[1, 2:] += series[0, :-2]
    lags = np.array([series[:, k:] @ series[:, : 300 - k].T / 300 for k in range(order + 1)])
    span = range(order + 1)
    whole = np.block([[lags[j - i] if j >= i else lags[i - j].T for j in span] for i in span])
    filters, noise = fit_autoregressions(lags)
    assert_allclose(filters[:, 0], np.eye(size))
    expected = np.hstack([noise, np.zeros((size, size * order))])
    assert_allclose(filters.reshape(size, -1) @ whole, expected, atol=1e-7)


@pytest.fixture(scope="module")
def fit():
    """Noise that changes at 10 s, and a rhythm that travels, and waxes and wanes."""
    rng = np.random.default_rng(0)
    data = rng.normal(size=(4, 2000))
    data[2:, 1000:] *= 3
    rhythm = lfilter([1], [1, -1.55, 0.95], rng.normal(size=2002)) * (np.arange(2002) % 400 < 150)
    data[:2] += [rhythm[2:], rhythm[:-2]]
    data = np.vstack([data, -2 * data[0]])
    fit = fit_adaptspec_array(data, 100.0, fmin=2, fmax=40, n_draws=48, rng=0, verbose="error")
    assert len(fit.change_points) and len(fit.get_factors())
    return fit


@pytest.mark.parametrize("period, tolerance", [(np.inf, 1e-5), (_factorisation._PERIOD, 0.03)])
def test_summing_the_knots_gives_the_causality_of_the_mean(fit, monkeypatch, period, tolerance):
    monkeypatch.setattr(_factorisation, "_PERIOD", period)
    monkeypatch.setattr(_factorisation, "_LAG_VALUES", 2**11)
    result = fit.get_connectivity("gc", freqs=FREQS, indices=INDICES, decim=330)
    plain = DIRECTED["gc"](_factorisation.Factorisation(FREQS, 2, 40, 100.0, 40))
    matrices = fit._draws.mean(plain.factorisation.grid, np.array(result.times))
    expected = plain(Matrices(matrices, Connections.parse(INDICES, fit.ch_names))).T
    assert expected[0].max() > 1
    assert_allclose(result.get_data(), expected, rtol=tolerance, atol=tolerance)
