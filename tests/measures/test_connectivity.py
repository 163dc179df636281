import mne
import numpy as np
import pytest
from mne_connectivity import phase_slope_index, spectral_connectivity_epochs
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec.measures import _batches
from mne_adaptspec.measures._methods import METHODS
from tests.results.known import NAMES, SFREQ, known_fit, random_var, var_spectrum

FREQS = np.linspace(0, 50, 101)
GROUPS = ([[0, 1], [2], [0, 5, 2]], [[2, 3, 4], [0, 1], [1, 3]])
REAL = [name for name, method in METHODS.items() if method.dtype is float]


def as_epochs(matrices, freqs=FREQS):
    """Fourier coefficients whose cross-spectrum over epochs is exactly ``matrices``."""
    size = matrices.shape[-1]
    coefficients = np.sqrt(size) * np.linalg.cholesky(matrices).transpose(2, 1, 0)
    info = mne.create_info(size, SFREQ, "eeg")
    return mne.time_frequency.EpochsSpectrumArray(coefficients, info, freqs)


def at_start(fit, method, **kwargs):
    return fit.get_connectivity(method, decim=500, **kwargs).get_data()[..., 0]


def mixed(spectrum, matrix):
    return lambda freqs: matrix @ spectrum(freqs) @ matrix.T


@pytest.mark.parametrize("method", ["coh", "cohy", "imcoh"])
def test_pairs_agree_with_mne_connectivity(method):
    result = known_fit().get_connectivity(method, freqs=FREQS, decim=500)
    for time in (0, 1):
        epochs = as_epochs(random_var(time)(FREQS))
        expected = spectral_connectivity_epochs(epochs, method=method, fmin=0).get_data("dense")
        lower = np.tril_indices(6, -1)
        assert_allclose(result.get_data("dense")[lower][..., time], expected[lower], atol=1e-10)


@pytest.mark.parametrize("method", ["mim", "mic", "cacoh", "gc"])
@pytest.mark.parametrize("indices", [GROUPS, ([[0], [3]], [[3], [0]])])
def test_groups_agree_with_mne_connectivity(method, indices):
    rank = tuple([len(group) for group in side] for side in indices)
    epochs = as_epochs(random_var(0)(FREQS))
    expected = spectral_connectivity_epochs(
        epochs, method=method, indices=indices, rank=rank, fmin=0
    ).get_data()
    result = at_start(known_fit(), method, freqs=FREQS, indices=indices)
    if method == "cacoh":  # the angle is defined up to half a turn, and that library's is rough
        assert_allclose(result**2, expected**2, atol=0.02)
        assert (result.imag <= 1e-12).all()
        result = np.abs(result)
    assert_allclose(result, np.abs(expected), atol=1e-4)


def test_interaction_of_a_group_with_itself_is_halved_as_in_mne_connectivity():
    indices = ([[0, 1, 2]], [[0, 1, 2]])
    expected = spectral_connectivity_epochs(
        as_epochs(random_var(0)(FREQS)), method="mim", indices=indices, rank=([3], [3]), fmin=0
    )
    result = at_start(known_fit(), "mim", freqs=FREQS, indices=indices)
    assert_allclose(result, expected.get_data(), atol=1e-10)


def test_phase_slope_index_agrees_with_mne_connectivity():
    options = dict(indices=([0, 3, 2], [3, 0, 5]), fmin=(8, 15), fmax=(13, 30))
    expected = phase_slope_index(as_epochs(random_var(0)(FREQS)), **options)
    result = known_fit().get_connectivity("psi", freqs=FREQS[::-1], decim=500, **options)
    assert_allclose(result.get_data()[..., 0], expected.get_data(), atol=1e-10)
    assert_allclose(result.freqs, expected.freqs)


def driven_pair(freqs):
    """Channel 0 drives channel 1, three samples later."""
    coefficients = np.zeros((3, 2, 2))
    coefficients[0, 0, 0], coefficients[1, 0, 0], coefficients[2, 1, 0] = 1.4, -0.8, 0.3
    return var_spectrum(coefficients, np.eye(2), freqs)


def test_the_channel_that_leads_has_positive_phase_and_all_the_causality():
    fit = known_fit([driven_pair], cuts=())
    freqs, both = np.array([3.0, 10.3, 14.0]), (["Fz", "C3"], ["C3", "Fz"])
    phase = 2 * np.pi * freqs * 3 / SFREQ
    assert_allclose(at_start(fit, "phase", freqs=freqs, indices=both), [phase, -phase])
    exact = np.log(driven_pair(freqs)[:, 1, 1].real * SFREQ / 2)
    assert_allclose(at_start(fit, "gc", freqs=freqs, indices=both), [exact, 0 * exact], atol=1e-4)
    alone = at_start(fit, "gc", freqs=[10.3], indices=both)
    assert_allclose(alone[0], exact[1], atol=1e-4)
    narrow = known_fit([driven_pair], cuts=(), band=(2, 30))
    assert_allclose(at_start(narrow, "gc", freqs=freqs, indices=both), [exact, 0 * exact], atol=0.1)


def test_partial_coherence_removes_a_common_source():
    mixing = np.array([[1.0, 0, 0], [1, 1, 0], [1, 0, 1]])
    fit = known_fit([lambda freqs: np.tile(mixing @ mixing.T + 0j, (len(freqs), 1, 1))], cuts=())
    assert_allclose(at_start(fit, "coh", indices=(1, 2)), 0.5)
    assert_allclose(at_start(fit, "coh2", indices=(1, 2)), 0.25)
    assert_allclose(at_start(fit, "pcoh", indices=(1, 2)), 0, atol=1e-10)
    assert_allclose(at_start(fit, "pcoh", indices=(0, 1)), np.sqrt(1 / 3))
    assert_allclose(at_start(fit, "gcoh"), (2 + np.sqrt(3)) / 5)


def test_rank_deficient_data():
    spectrum = mixed(random_var(0), np.eye(6) - 1 / 6)
    fit = known_fit([spectrum], cuts=())
    with pytest.warns(RuntimeWarning, match="rank 5 in 6 channels"):
        result = at_start(fit, "pcoh", freqs=FREQS)
    inverse = np.linalg.pinv(spectrum(FREQS), rcond=1e-10)
    rows, columns = np.tril_indices(6, -1)
    norm = np.sqrt(inverse[:, rows, rows] * inverse[:, columns, columns])
    assert_allclose(result, np.abs(inverse[:, rows, columns] / norm).T, atol=1e-8)
    copied = known_fit([mixed(random_var(0), np.eye(6)[[0, 1, 2, 3, 4, 0]])], cuts=())
    for method in ("gc", "mim", "mic", "cacoh_abs"):
        expected = at_start(copied, method, indices=([[0, 1]], [[2, 3]]))
        assert_allclose(
            at_start(copied, method, indices=([[0, 1, 5]], [[2, 3]])), expected, atol=1e-5
        )
    assert np.isfinite(at_start(copied, "gc", indices=(0, 5))).all()


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"gcoh", "pdc", "dtf"}))
def test_measures_ignore_the_units_of_channels(method):
    rescaled = known_fit([mixed(random_var(0), np.diag([1, 1e6, 1e-8, 1, 3, 1]))], cuts=())
    options = dict(indices=GROUPS if METHODS[method].groups else None, freqs=FREQS[1:-1:9])
    expected = at_start(known_fit(), method, **options)
    assert_allclose(at_start(rescaled, method, **options), expected, atol=1e-6)


def test_quantiles_are_those_of_each_draws_measure_in_any_batches(monkeypatch):
    fit = known_fit(n_draws=5, spans=[(0, 2), (3, 10)])
    options = dict(freqs=[5, 10, 20], indices=([0, 4, 5], [2, 0, 4]), decim=125, gc_n_lags=8)
    each = []
    for mixing in fit._draws.mixing:
        single = known_fit(spans=[(0, 2), (3, 10)])
        single._draws.mixing = mixing[None]
        each.append([single.get_connectivity(name, **options).get_data() for name in REAL])
    expected = np.quantile(
        [[np.broadcast_to(x, (3, 3, 8)) for x in row] for row in each], 0.3, 0, method="weibull"
    )
    assert_array_equal(np.isnan(expected).any(axis=(0, 1, 2)), np.arange(8) == 2)
    for size in (_batches.BATCH_VALUES, 400):
        monkeypatch.setattr(_batches, "BATCH_VALUES", size)
        results = fit.get_connectivity(REAL, quantile=0.3, **options)
        assert [result.method for result in results] == REAL
        for result, values in zip(results, expected, strict=True):
            if result.method != "phase":
                assert_allclose(
                    np.broadcast_to(result.get_data(), values.shape), values, 1e-8, 1e-10
                )


def test_an_interval_of_phase_does_not_wrap_at_half_a_turn():
    fit = known_fit([driven_pair], cuts=(), n_draws=100)
    options = dict(freqs=[SFREQ / 6], indices=(0, 1))
    fit._draws.mixing = (
        fit._draws.mixing * np.exp(0.1j * np.linspace([0, -1], [0, 1], 100))[:, None, :, None]
    )
    low, point, high = (at_start(fit, "phase", quantile=q, **options) for q in (0.025, None, 0.975))
    assert_allclose(np.abs(point), np.pi, atol=0.02)
    assert low < point < high < low + 0.3


def test_indices_by_name_number_or_from_another_result():
    fit = known_fit()
    dense = fit.get_connectivity("imcoh", decim=500).get_data("dense")[..., 0]
    assert_allclose(at_start(fit, "imcoh", indices=("Oz", ["Fz", 5])), [dense[3, 0], -dense[5, 3]])
    first = fit.get_connectivity("mim", indices=GROUPS, decim=500)
    named = [[[NAMES[i] for i in group] for group in side] for side in GROUPS]
    for indices in (first.indices, named):
        assert_array_equal(at_start(fit, "mim", indices=indices), first.get_data()[..., 0])
    assert fit.get_connectivity(fmin=8, fmax=10, decim=500).freqs == [8, 9, 10]
    result = fit.get_connectivity(indices=([[3]], [[0]]), fmin=49, fmax=np.inf, decim=500)
    assert result.get_data("dense").shape == (6, 6, 2, 2)


@pytest.mark.parametrize(
    "method, options, message",
    [
        ("plv", {}, "does not determine.*'coh'"),
        ("wpli", {}, "does not determine.*'imcoh'"),
        ("coherence", {}, "Unknown method.*coh, coh2"),
        ("cohy", dict(quantile=0.1), "complex.*'coh', 'imcoh' or 'phase'"),
        ("coh", dict(quantile=95), "between 0 and 1"),
        ("coh", dict(indices=GROUPS), "single channels"),
        ("coh", dict(indices=([0], [1, 2])), "as many seeds as targets"),
        ("coh", dict(indices=("OZ", "Fz")), "Did you mean 'Oz'"),
        ("coh", dict(indices=(6, 0)), "out of range"),
        ("coh", dict(indices="all"), "must be a pair"),
        ("coh", dict(freqs=[10, 60]), "fitted band"),
        ("coh", dict(decim=2.5), "whole number"),
        ("mim", dict(indices=([[0, 0]], [[1]])), "each once"),
        ("gc", dict(indices=([[0, 1]], [[1]])), "both a seed and its target"),
        ("gc", dict(gc_n_lags=0), "gc_n_lags"),
        ("psi", dict(fmin=8, fmax=10), "two frequencies"),
    ],
)
def test_bad_requests(method, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        known_fit().get_connectivity(method, **options)


def test_global_coherence_needs_one_type_of_channel():
    fit = known_fit(info=mne.create_info(NAMES, SFREQ, ["eeg"] * 3 + ["mag"] * 3))
    with pytest.raises(ValueError, match="one type"):
        fit.get_connectivity("gcoh")
    values = np.linalg.eigvalsh(random_var(0)(FREQS)[:, 3:, 3:])
    result = at_start(fit, "gcoh", freqs=FREQS, indices=([NAMES[3:]], [NAMES[3:]]))
    assert_allclose(result[0], values[:, -1] / values.sum(axis=1))
