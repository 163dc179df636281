"""The directed measures are those of known networks, and bands average each draw's measure."""

from functools import partial

import mne
import numpy as np
import pytest
from mne_connectivity import read_connectivity
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import connectivity_adaptspec, fit_adaptspec_array
from mne_adaptspec.measures import _pairs
from mne_adaptspec.measures._methods import METHODS
from tests.benchmarks import direction
from tests.networks import BACCALA, CHAIN, PAIR, SFREQ, exact, ordered_pairs, run_network
from tests.results.known import known_fit, var_spectrum

FREQS = np.array([3.0, 10.0, 12.5, 20.0, 31.0])
QUICK = {"n_draws": 40, "verbose": "error"}


def network_fit(coefficients, noise=None, **options):
    noise = np.eye(coefficients.shape[1]) if noise is None else noise
    return known_fit([partial(var_spectrum, coefficients, noise)], cuts=(), **options)


def values(fit, method, indices=None, **options):
    result = fit.get_connectivity(method, freqs=FREQS, indices=indices, decim=1000, **options)
    return result.get_data()[..., 0]


@pytest.mark.parametrize("method", ["pdc", "dtf", "cgc"])
@pytest.mark.parametrize("network", [BACCALA, CHAIN])
def test_known_networks_in_any_units_and_with_shared_noise(method, network):
    rng = np.random.default_rng(0)
    sizes = rng.uniform(0.3, 3, network.shape[1])
    root = 1e-6 * sizes[:, None] * (np.eye(len(sizes)) + 0.4 * rng.normal(size=network.shape[1:]))
    network, noise = network * sizes[:, None] / sizes, root @ root.T
    expected = exact(method, network, FREQS, noise=1e12 * noise)
    assert_allclose(values(network_fit(network, noise), method), expected, atol=0.01)


def test_groups_given_the_rest_and_pairs_given_nothing():
    groups = [[0], [0, 3], [1, 2]], [[1, 2], [4], [0]]
    expected = exact("cgc", BACCALA, FREQS, groups)
    assert expected[:2].min() > 0.01
    assert_allclose(values(network_fit(BACCALA), "cgc", groups), expected, atol=1e-3)
    fit, both = network_fit(PAIR, np.array([[1, 0.5], [0.5, 2]])), ordered_pairs(2)
    assert_allclose(values(fit, "cgc"), values(fit, "gc", both), atol=1e-4)
    assert_allclose(values(fit, "cgc", gc_n_lags=2), values(fit, "cgc"), atol=1e-3)


@pytest.mark.parametrize("indices", [([0, 3], [1, 4]), ([[0, 2]], [[3]])])
def test_time_reversal_is_the_difference_of_four_causalities(indices):
    fit, back = network_fit(BACCALA), indices[::-1]
    mirror = known_fit([lambda freqs: var_spectrum(BACCALA, np.eye(5), freqs).conj()], cuts=())
    forward, backward = (
        values(own, "gc", indices) - values(own, "gc", back) for own in (fit, mirror)
    )
    assert_allclose(values(fit, "gc_tr", indices), forward - backward, atol=1e-8)
    assert_allclose(values(fit, "gc_tr", back), backward - forward, atol=1e-8)
    assert (forward - backward)[0].min() > 0


def test_all_pairs_are_both_ways(tmp_path):
    plain, directed = network_fit(CHAIN).get_connectivity(["gc", "pdc"], freqs=FREQS, decim=1000)
    assert len(plain.get_data()) == 3 and directed.attrs["n_lags"] < plain.attrs["n_lags"] == 40
    dense = directed.get_data("dense")[..., 0].mean(axis=-1)
    assert_array_equal(np.argwhere(np.abs(dense) > 0.01), [[1, 2], [2, 0]])
    directed.save(tmp_path / "pdc.nc")
    assert_array_equal(read_connectivity(tmp_path / "pdc.nc").get_data(), directed.get_data())


@pytest.mark.parametrize(
    "band, message", [((8, 13), "too narrow"), ((0, 15), "too narrow"), ((1, 30), "still coupled")]
)
def test_a_narrow_band_is_warned_of(band, message):
    for method in ("gc", "pdc"):
        with pytest.warns(RuntimeWarning, match=message):
            network_fit(BACCALA, band=band).get_connectivity(
                method, indices=ordered_pairs(5), decim=1000
            )


@pytest.mark.filterwarnings("error")
def test_the_usual_band_is_wide_enough():
    found = values(network_fit(BACCALA, band=(1, 45)), "pdc")
    assert_allclose(found, exact("pdc", BACCALA, FREQS), atol=0.02)


def test_what_the_measures_do_not_define_is_refused():
    centre = np.eye(3) - 1 / 3
    singular = known_fit([lambda f: centre @ var_spectrum(CHAIN, np.eye(3), f) @ centre], cuts=())
    for method in ("cgc", "pdc", "dtf"):
        with pytest.raises(ValueError, match="rank 2 in 3 channels"):
            singular.get_connectivity(method)
    assert np.isfinite(values(singular, "gc_tr")).all()
    mixed = network_fit(CHAIN, info=mne.create_info(3, SFREQ, ["eeg", "mag", "eeg"]))
    for method, options, message in (
        ("pdc", {}, "of one type"),
        ("cgc", {"indices": (1, 1)}, "both a seed and its target"),
        ("dtf", {"indices": ([[0, 1]], [[2]])}, "single channels"),
        ("coh", {"faverage": "yes"}, "True or False"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            mixed.get_connectivity(method, **options)


@pytest.fixture(scope="module")
def fit():
    data = run_network(CHAIN, 0, 1000) * np.where(np.arange(1000) < 500, 1, 3)
    return fit_adaptspec_array(data, SFREQ, n_draws=9, rng=0, verbose="error")


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"psi"}))
def test_a_band_is_the_mean_of_the_measure(fit, method):
    request = {"freqs": FREQS, "indices": ([1, 2], [2, 0]), "decim": 300}
    result = fit.get_connectivity(method, fmin=[10, 3], fmax=[20, 10], faverage=True, **request)
    each = fit.get_connectivity(method, **request).get_data()
    each = np.exp(1j * each) if method == "phase" else each
    expected = np.stack([each[:, 1:4].mean(axis=1), each[:, :2].mean(axis=1)], axis=1)
    assert_allclose(result.freqs, [FREQS[1:4].mean(), 6.5])
    expected = np.angle(expected) if method == "phase" else expected
    assert_allclose(result.get_data(), expected, atol=2e-3)


@pytest.mark.parametrize("method", ["coh", "imcoh", "phase", "pcoh", "pdc"])
def test_a_bands_limits_are_of_each_draws_mean(fit, method, monkeypatch):
    monkeypatch.setattr(_pairs, "_SUMMED_VALUES", 40)
    request = {"freqs": FREQS, "indices": ([1, 2], [2, 0]), "faverage": True, "pdc_n_lags": 6}
    found = fit.get_connectivity(method, **request, decim=300, quantile=[0.1, 0.5, 0.9])
    times, draws = np.array(found[0].times) + 1e-9, []
    for time in times[:2]:
        for draw in range(9):
            one = known_fit(
                [lambda f, t=time, d=draw: fit._draws.sample(f, t[None])[d, 0]], cuts=()
            )
            draws.append(one.get_connectivity(method, **request, decim=1000).get_data())
    expected = np.sort(np.reshape(draws, (2, 9, 2)), axis=1)[:, [0, 4, 8]].transpose(1, 2, 0)
    assert_allclose([each.get_data()[:, 0, :2] for each in found], expected, atol=1e-3)


def test_each_epoch_in_one_call():
    data = np.array([run_network(PAIR, seed, 400) for seed in range(2)])
    epochs = mne.EpochsArray(1e-6 * data, mne.create_info(2, SFREQ, "eeg"))
    options = {"freqs": [10, 12], "faverage": True, "decim": 200, "pdc_n_lags": 3, "rng": 0}
    found = connectivity_adaptspec(epochs, "pdc", average=False, **options, **QUICK).get_data()
    assert found.shape == (2, 2, 1, 2) and (found[:, 0] > 2 * found[:, 1]).all()


def test_a_fit_finds_the_network():
    pdc, dtf, _, *covered, is_ranked = direction.network_scores(0, **QUICK)
    assert pdc < 0.06 and dtf < 0.06 and min(covered) > 0.8 and is_ranked


def test_an_indirect_link_vanishes_given_the_rest():
    plain, conditional = direction.indirect(0, **QUICK)
    assert plain > 0.3 and conditional < 0.05


def test_a_link_is_seen_to_reverse():
    timing, before, after = direction.reversal(0, **QUICK)
    assert timing < 0.5 and after < 0 < before


def test_mixing_makes_causality_but_not_after_time_reversal():
    single, _, plain = np.mean([direction.mixture(seed, **QUICK) for seed in range(2)], axis=0)
    assert plain > 0.2 and single > 0.85
