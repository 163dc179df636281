"""How the work is shared among the channels' chains."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from mne_adaptspec import fit_factorial_array
from mne_adaptspec.fitting import _factorial_chains as chains
from mne_adaptspec.measures._convergence import effective_sizes


@pytest.mark.parametrize("n_draws", [200, 333])
def test_effective_sizes_are_those_of_arviz(n_draws):
    noise = np.random.default_rng(0).standard_normal((2, n_draws, 40))
    memories = np.linspace(0, 0.95, 40)
    draws = np.stack([lfilter([1], [1, -m], noise[..., i]) for i, m in enumerate(memories)], -1)
    draws[0, :, ::4] += 0.5  # the chains disagree
    expected = [array_stats.ess(each, method="bulk") for each in np.moveaxis(draws, 2, 0)]
    np.testing.assert_allclose(effective_sizes(np.exp(draws)), expected, rtol=0.15)


@pytest.mark.parametrize("size", [10, 11])
def test_a_doubled_chain_is_evenly_spaced(size):
    sweeps = np.arange(size)
    chains._append(sweeps, size - 1 + 2 * np.arange(1, size // 2 + 1))
    assert (np.diff(sweeps) == 2).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_slowest_get_the_work_and_it_is_bounded(seed):
    rng = np.random.default_rng(seed)
    shares = rng.uniform(0, rng.uniform(0.1, 1), rng.integers(1, 70))
    lengths = np.ones(len(shares), int)
    while len(chosen := chains._choose_slowest(shares * lengths**0.5, lengths)):
        lengths[chosen] *= 2
    assert lengths.mean() <= 2
    assert lengths[shares.argmin()] == lengths.max() > 1
    assert (lengths[shares >= chains._ENOUGH] == 1).all()


def test_lengthening_goes_on_from_the_last_draw_with_any_number_of_jobs(monkeypatch):
    data = np.random.default_rng(0).standard_normal((4, 128))

    def trace(enough, n_jobs):
        monkeypatch.setattr(chains, "_ENOUGH", enough)
        fit = fit_factorial_array(
            data, 1.0, {"a": list("xxyy")}, n_draws=41, rng=0, n_jobs=n_jobs, verbose="error"
        )
        return fit._draws.log_likelihood[0]

    short, long = trace(0, 1), trace(np.inf, 1)
    np.testing.assert_array_equal(long[:11], short[:21:2])
    np.testing.assert_array_equal(long[21:31], short[22::2])
    assert len(np.unique(long)) == 41
    np.testing.assert_array_equal(trace(np.inf, 2), long)
