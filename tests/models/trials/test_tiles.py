"""The gains on tiles, against a list of every tiling."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from mne_adaptspec.models.trials import _tiles
from mne_adaptspec.models.trials._tiles import TilePosterior, TilePrior, draw_axis

COUNTS = np.array([[2.0, 3, 2], [3, 4, 3], [1, 2, 2]])
RATIOS = np.array([[0.9, 1.2, 6], [1.1, 0.6, 9], [0.2, 0.3, 1.5]])
GAINS = np.geomspace(1e-4, 1e6, 4000)
LAWS = GAINS * stats.invgamma.pdf(GAINS, _tiles._SHAPES[:, None], scale=_tiles._SCALES[:, None])


@pytest.fixture(scope="module")
def prior():
    rng = np.random.default_rng(1)
    layouts = [(draw_axis(3, 1, rng), draw_axis(3, 1, rng)) for _ in range(3)]
    assert len({each[0].spans.tobytes() + each[1].spans.tobytes() for each in layouts}) > 1
    plain = TilePrior.plain(layouts, COUNTS)
    return plain._replace(chances=plain.chances * rng.uniform(0.3, 3, plain.chances.shape))


def tilings(layout, chances, f=0, t=0):
    """List each tiling's prior times likelihood, with its mean gain and log gain, by quadrature."""
    freq, time = layout
    own = chances[:, freq.kinds[f], time.kinds[t]].copy()
    own[:2] *= freq.halves[f, 0] >= 0, time.halves[t, 0] >= 0
    own /= own.sum()
    inside = np.outer(freq.members()[f], time.members()[t])
    count, total = np.sum(inside * COUNTS), np.sum(inside * COUNTS * RATIOS)
    density = own[2:] @ LAWS * np.log(GAINS[1] / GAINS[0]) * GAINS**-count * np.exp(-total / GAINS)
    moments = np.array([GAINS, np.log(GAINS)]) @ density / density.sum()
    found = [(density.sum(), moments[:, None, None] * inside)]
    cuts = product(freq.halves[f], [t]), product([f], time.halves[t])
    for chance, parts in zip(own[:2], cuts, strict=True):
        if chance:
            first, second = (tilings(layout, chances, *part) for part in parts)
            found += [(chance * a * b, x + y) for (a, x), (b, y) in product(first, second)]
    return found


def misses(prior, given):
    """Give the error of the mean under the ``given`` prior, and the draws' in standard errors."""
    listed = [each for layout in prior.layouts for each in tilings(layout, prior.chances)]
    weights, moments = map(np.array, zip(*listed, strict=True))
    mean, mean_log = np.average(moments, 0, weights)
    posterior = TilePosterior(given, np.stack([RATIOS.T, RATIOS], 2).astype(np.float32))
    logs = posterior.draw_logs(np.array([1]), 20_000, np.random.default_rng(0))[:, :, 0]
    errors = [
        np.abs(draws.mean(axis=2) - exact) / stats.sem(draws, axis=2)
        for draws, exact in ((logs, mean_log), (np.exp(logs), mean))
    ]
    return np.abs(posterior.mean()[..., 1] / mean - 1).max(), np.max(errors)


def test_the_mean_and_the_draws_are_those_of_all_tilings(prior):
    mean, draws = misses(prior, prior)
    assert mean < 1e-3 and draws < 4


def test_cells_that_count_twice_are_caught(prior):
    mean, draws = misses(prior, prior._replace(counts=2 * prior.counts))
    assert mean > 0.05 and draws > 10


def test_the_prior_learns_across_which_axis_the_series_change(prior):
    plain, rng = TilePrior.plain(prior.layouts, COUNTS), np.random.default_rng(0)
    noise = rng.gamma(COUNTS[..., None], 1 / COUNTS[..., None], (3, 3, 100))
    for axis, shape in enumerate([(3, 1, 100), (1, 3, 100)]):
        ratios = (noise * rng.lognormal(0, 2, shape)).astype(np.float32)
        cuts = plain.learned(ratios).chances[:2, -1, -1]
        assert cuts[axis] > 2 * cuts[1 - axis]
