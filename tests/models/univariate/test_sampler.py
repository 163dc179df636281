"""The sampler leaves its posterior unchanged: prior recovery, and Geweke's (2004) test."""

from itertools import pairwise

import numpy as np
import pytest

from mne_adaptspec.models.univariate._laplace import find_mode, log_density, make_target
from mne_adaptspec.models.univariate._model import Basis, log_parameter_prior, make_model, prior_sd
from mne_adaptspec.models.univariate._periodogram import make_series, pool_periodogram
from mne_adaptspec.models.univariate._pilot import Options
from mne_adaptspec.models.univariate._run import StretchChain, _sample
from mne_adaptspec.models.univariate._sampler import COEFFICIENTS, PARAMETERS, WEIGHT
from mne_adaptspec.models.univariate._whitening import fit_whitening
from tests.models.univariate.processes import process
from tests.partition.oracles import draw_edges

N_SAMPLES, SHORTEST, MOST, N_CELLS = 53, 8, 5, 16
BAND = (0.0, 0.5)
OPTIONS = Options(BAND, SHORTEST, max_segments=MOST)
LIMIT = 4.5  # by chance, one of some 40 statistics passes it in about one run of 400


def small_model(paper):
    """Priors narrow enough for data drawn from them to move the chain along."""
    basis = Basis(BAND, 2, fit_whitening([process(9).simulate(0)[None]], 0 if paper else 1))
    model = make_model(basis, "spline" if paper else "matern", N_CELLS, 2000, paper=paper)
    model.lower[0], model.upper[0] = -3.0, 1.0
    return basis, model._replace(level_sd=0.4)


def draw_prior(model, rng):
    edges = draw_edges(N_SAMPLES, rng.integers(1, MOST + 1), SHORTEST, rng)
    rows = np.zeros((len(edges) - 1, COEFFICIENTS + len(model.design)))
    low, high = np.exp(model.slope[0] * np.array([model.lower[0], model.upper[0]]))
    for row in rows:
        row[PARAMETERS:COEFFICIENTS] = rng.uniform(model.lower, model.upper)
        row[PARAMETERS] = np.log(rng.uniform(low, high)) / model.slope[0]
        row[COEFFICIENTS:] = rng.normal(0, prior_sd(model, row[PARAMETERS:COEFFICIENTS]))
    return edges, rows


def draw_data(model, edges, rows, rng):
    """Whittle's likelihood is exact for segments that are Gaussian on a circle."""
    pieces = []
    for n, row in zip(np.diff(edges), rows, strict=True):
        cells = np.minimum(2 * np.arange(n // 2 + 1) * N_CELLS // n, N_CELLS - 1)
        gain = np.exp(row[COEFFICIENTS:] @ model.design / 2)[cells]
        pieces.append(np.fft.irfft(gain * np.fft.rfft(rng.standard_normal(n)), n))
    return np.concatenate(pieces)[None]


def reweigh(model, series, edges, rows):
    """Give each segment the weight that its present coefficients have under new data."""
    for (start, stop), row in zip(pairwise(edges), rows, strict=True):
        parameters = row[PARAMETERS:COEFFICIENTS]
        sd = prior_sd(model, parameters)
        target, z = (
            make_target(model, pool_periodogram(series, start, stop), sd),
            row[COEFFICIENTS:] / sd,
        )
        mode, root = find_mode(target)
        proposal = np.log(root.diagonal()).sum() - (((z - mode) @ np.tril(root)) ** 2).sum() / 2
        joint = log_density(target, z, np.empty(len(target.weight)))
        row[WEIGHT] = joint + log_parameter_prior(model, parameters) - proposal


def state(stretch):
    return stretch.chain.edges[: stretch.count + 1], stretch.rows[: stretch.count]


def statistics(edges, rows):
    middle = rows[len(rows) // 2, PARAMETERS:]
    return np.r_[
        np.arange(1, MOST + 1) == len(rows),
        edges[1],
        edges[-2],
        np.diff(edges).min(),
        rows[0, PARAMETERS:],
        middle,
        middle**2,
        (rows[0, PARAMETERS:] - rows[-1, PARAMETERS:]) ** 2,
    ]


def largest_z(chain, model, rng):
    """Compare a chain's means with the prior's; batch means give the chain's error."""
    exact = np.array([statistics(*draw_prior(model, rng)) for _ in range(8000)])
    batches = np.reshape(chain, (40, -1, exact.shape[1])).mean(axis=1)
    error = np.sqrt(batches.var(axis=0, ddof=1) / 40 + exact.var(axis=0) / len(exact))
    return (np.abs(batches.mean(axis=0) - exact.mean(axis=0)) / np.maximum(error, 1e-12)).max()


def without_data(model, options, rng):
    nothing = make_series([np.zeros((0, N_SAMPLES))], BAND, N_CELLS)
    return StretchChain(nothing, model, np.array([0, N_SAMPLES]), options, rng)


def prior_recovery_score(paper, bend=0.0):
    """``bend`` is added to the log ratio of every birth, and taken from that of every death."""
    rng, model = np.random.default_rng(0), small_model(paper)[1]
    stretch, chain = without_data(model, OPTIONS, rng), []
    stretch.chain.log_weights[:] = -bend * np.arange(MOST + 1)
    stretch.run(1000, MOST, True, rng)
    for _ in range(4000):
        stretch.run(20, MOST, False, rng)
        chain.append(statistics(*state(stretch)))
    return largest_z(chain, model, rng)


@pytest.mark.parametrize("paper", [True, False])
def test_prior_is_recovered_without_data(paper):
    assert prior_recovery_score(paper) < LIMIT


def test_prior_recovery_catches_a_bent_ratio():
    assert prior_recovery_score(False, bend=0.3) > 1.5 * LIMIT


def joint_distribution_score(paper, n_copies=1):
    """With two copies of the data, the likelihood counts twice."""
    rng, model = np.random.default_rng(1), small_model(paper)[1]
    stretch, chain = without_data(model, OPTIONS, rng), []
    for _ in range(6000):
        data = np.tile(draw_data(model, *state(stretch), rng), (n_copies, 1))
        stretch.series = make_series([data], BAND, N_CELLS)
        reweigh(model, stretch.series, *state(stretch))
        stretch.run(6, MOST, False, rng)
        chain.append(statistics(*state(stretch)))
    return largest_z(chain, model, rng)


@pytest.mark.slow
@pytest.mark.parametrize("paper", [True, False])
def test_joint_distribution(paper):
    assert joint_distribution_score(paper) < LIMIT


@pytest.mark.slow
def test_joint_distribution_test_catches_a_doubled_likelihood():
    assert joint_distribution_score(False, n_copies=2) > 1.5 * LIMIT


def test_stretches_share_the_limit_on_segments():
    """Two stretches and two changes at most: 1, 2 and 3 ways to have none, one and two."""
    rng, (basis, model) = np.random.default_rng(2), small_model(True)
    options = Options(BAND, SHORTEST, max_segments=3, n_draws=3000, n_iterations=30_000)
    fit = _sample([without_data(model, options, rng) for _ in range(2)], basis, 3, rng)
    np.testing.assert_allclose(fit.probability, np.arange(4) / 6, atol=0.025)
    assert fit.counts.max() == 4
