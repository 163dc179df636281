"""What must hold of a fit of any data, on examples that Hypothesis draws from a fixed seed."""

import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import mne_adaptspec as ma

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
# Every example is a fit, so a failure is reported as it is, without shrinking.
quick = settings(
    max_examples=6, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
)
MODELS = ["default", "paper", "univariate", "factorial"]
MARKED = [
    pytest.param(model, marks=[pytest.mark.slow] * (model in ("paper", "factorial")))
    for model in MODELS
]
every_model = pytest.mark.parametrize("model", MARKED)
with_matrices = pytest.mark.parametrize("model", MARKED[:2])
FREQS, TIMES = np.array([4.0, 11.0, 27.0]), np.array([0.4, 1.5])
MONTE_CARLO_DB = 1.0  # of these short runs; the smallest change of scale here is 6 dB


@st.composite
def recordings(draw, n_epochs=4):
    """Epochs of mixed, delayed and coloured noise, of very different sizes."""
    n_channels = draw(st.integers(2, 5))
    rng = np.random.default_rng(draw(st.integers(0, 2**31)))
    sources = lfilter(
        [1], [1, -draw(st.floats(0, 0.8))], rng.normal(size=(n_epochs, n_channels, 202))
    )
    mixing = draw(st.sampled_from([0.05, 0.5])) * rng.normal(size=(2, n_channels, n_channels))
    data = sources[..., 2:] + mixing[0] @ sources[..., 2:] + mixing[1] @ sources[..., :-2] / 2
    data *= 10.0 ** rng.integers(-8, 3, (n_channels, 1))
    names = draw(
        st.lists(
            st.text("aZ9 /.é$<", min_size=1, max_size=5),
            min_size=n_channels,
            max_size=n_channels,
            unique=True,
        )
    )
    metadata = pd.DataFrame({"kind": np.arange(n_epochs) % 2})
    return mne.EpochsArray(data, mne.create_info(names, 100.0, "eeg"), metadata=metadata)


def fitted(model, epochs, n_draws=20):
    options = dict(fmin=2, fmax=45, n_draws=n_draws, rng=0)
    if model == "univariate":
        return ma.fit_univariate(epochs, n_iterations=5 * n_draws, **options)
    if model == "factorial":
        return ma.fit_factorial(epochs, "kind", **options)
    brief = dict(n_iterations=2 * n_draws, n_burn_in=20, bridge_steps=14, n_chains=1)
    prior = ma.PaperPrior(**brief) if model == "paper" else None
    return ma.fit_adaptspec(epochs, model=model, prior=prior, **options)


def psd(fit, **options):
    """Give (channel, freq, time or series)."""
    if isinstance(fit, ma.FactorialPosterior):
        return fit.get_psd(FREQS, **options).transpose(1, 2, 0)
    return fit.get_psd(FREQS, TIMES, **options)


def decibels_apart(first, second):
    """Give the mean distance in the channel where it is largest."""
    return np.abs(10 * np.log10(first / second)).mean(axis=(1, 2)).max()


def coherency(fit):
    matrix = fit.get_spectral_matrix(FREQS, TIMES)
    roots = np.sqrt(np.einsum("iift->ift", matrix).real)
    return matrix / roots / roots[:, None]


@every_model
@quick
@given(recordings(n_epochs=12), st.integers(-30, 30), st.data())
def test_scaling_a_channel_scales_its_power_and_leaves_coherence(model, epochs, exponent, data):
    """A power of two changes no rounding, so the chains stay in step and the match is close."""
    gains = np.ones(len(epochs.ch_names))
    gains[data.draw(st.integers(0, len(gains) - 1))] = 2.0**exponent
    scaled = epochs.copy().apply_function(lambda x: x * gains[:, None], channel_wise=False)
    sizes = scaled.get_data().std(axis=(0, 2))
    assume(sizes.min() > 1e-12 * np.median(sizes))  # else it is rounding, and left out as flat
    before, after = fitted(model, epochs), fitted(model, scaled)
    error = decibels_apart(psd(after), psd(before) * gains[:, None, None] ** 2)
    # The factorial model's priors take logarithms of the data, whose rounding parts its chains.
    assert error < (MONTE_CARLO_DB if model == "factorial" else 1e-3)
    if model in MODELS[:2]:
        assert_allclose(coherency(after), coherency(before), atol=1e-4)


@every_model
@quick
@given(recordings(n_epochs=12), st.data())
def test_reordering_channels_reorders_results(model, epochs, data):
    """Each channel then gets other random numbers, so the two agree up to Monte Carlo error."""
    order = data.draw(st.permutations(range(len(epochs.ch_names))))
    names = [epochs.ch_names[index] for index in order]
    n_draws = 160 if model == "paper" else 40  # its successive draws are much alike
    before, after = (
        fitted(model, each, n_draws) for each in (epochs, epochs.copy().reorder_channels(names))
    )
    assert after.ch_names == names
    assert decibels_apart(psd(after), psd(before)[order]) < MONTE_CARLO_DB
    assert_array_equal(psd(before, picks=names), psd(before)[order])
    if model in MODELS[:2]:
        assert np.abs(coherency(after) - coherency(before)[np.ix_(order, order)]).max() < 0.15


@with_matrices
@quick
@given(recordings(), st.booleans())
def test_matrices_are_hermitian_and_positive(model, epochs, duplicate):
    if duplicate:
        epochs = mne.EpochsArray(
            epochs.get_data()[:, [0, *range(len(epochs.ch_names) - 1)]], epochs.info
        )
    fit = fitted(model, epochs)
    matrix = fit.get_spectral_matrix(FREQS, TIMES)
    assert_array_equal(matrix, matrix.conj().swapaxes(0, 1))
    assert_allclose(np.einsum("iift->ift", matrix).real, psd(fit), rtol=1e-4)
    # Only the default model keeps a null space apart from its single-precision arithmetic.
    rounding = {"default": 1e-9, "paper": 1e-6}[model]
    assert np.linalg.eigvalsh(coherency(fit).T).min() > -rounding * duplicate


@every_model
@quick
@given(recordings(), st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_quantiles_are_ordered(model, epochs, inner):
    fit, quantiles = fitted(model, epochs), [0, *sorted(inner), 1]
    getters = [lambda q: psd(fit, quantile=q), lambda q: fit.get_band_power(8, 13, quantile=q)]
    if model in MODELS[:2]:
        getters.append(
            lambda q: fit.get_connectivity("imcoh", freqs=FREQS, decim=100, quantile=q).get_data()
        )
    for get in getters:
        values = np.array([get(quantile) for quantile in quantiles])
        assert (np.diff(values, axis=0) >= 0).all() and (values[0] < values[-1]).all()


@every_model
@quick
@given(recordings())
def test_saving_then_reading_is_the_identity(model, epochs):
    fit = fitted(model, epochs)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.h5")
        back = ma.read_adaptspec(Path(folder) / "fit.h5")
    assert type(back) is type(fit) and back.ch_names == epochs.ch_names
    assert back._repr_html_() == fit._repr_html_()
    for quantile in (None, 0.3):
        assert_array_equal(psd(back, quantile=quantile), psd(fit, quantile=quantile))
    assert (
        back.get_diagnostics()["convergence"].to_csv()
        == fit.get_diagnostics()["convergence"].to_csv()
    )
