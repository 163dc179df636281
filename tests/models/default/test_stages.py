"""The stages before the Gibbs sweep, each against a known answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_adaptspec.models.default import _diagonalise, _smoothing
from mne_adaptspec.models.default._axis import adapt_axis, envelope_basis, rebin
from mne_adaptspec.models.default._drift import fit_drift
from mne_adaptspec.models.default._envelope import fit_envelope
from mne_adaptspec.models.default._local import WorkingBand, local_spectrum
from mne_adaptspec.models.default._spatial import choose_whitening, draw_basis
from mne_adaptspec.models.default._transients import find_transients
from mne_adaptspec.models.gibbs._axis import FrequencyAxis
from mne_adaptspec.models.gibbs._knots import unpack
from tests.models import twins

WHOLE = WorkingBand(0.0, 0.5, 1.0)
PLAIN = FrequencyAxis(np.array([0, 0.5]), np.array([0.0, 1.0]))


def coloured(rng, density, n_times, n_channels):
    """Give (1, time, channel) data with a two-sided ``density``."""
    white = np.fft.rfft(rng.standard_normal((n_channels, n_times)))
    data = np.fft.irfft(white * np.sqrt(density(np.fft.rfftfreq(n_times))))
    return data.T[None].astype(np.float32)


def test_joint_diagonalisation_finds_the_sources(monkeypatch):
    rng = np.random.default_rng(0)
    mixing = np.eye(5) + 0.3 * rng.standard_normal((5, 5))
    matrices = (mixing * rng.exponential(size=(18, 1, 5))) @ mixing.T
    transform = _diagonalise.diagonalise_jointly(matrices)
    product = np.sort(np.abs(transform @ mixing), axis=1)
    assert (product[:, -2] / product[:, -1]).max() < 0.01
    monkeypatch.setattr(_diagonalise, "sweep_pairs", twins.sweep_pairs)
    assert_allclose(transform, _diagonalise.diagonalise_jointly(matrices), atol=1e-9)


def test_unpack():
    real, imag = np.random.default_rng(0).standard_normal((2, 3, 4, 4))
    hermitian = real + 1j * imag + twins.adjoint(real + 1j * imag)
    out = np.empty_like(hermitian)
    unpack(hermitian.real + hermitian.imag, out)
    assert_allclose(out, hermitian)


@pytest.mark.parametrize("n_trials", [3, 40])
def test_compressed_trials_keep_their_moments(n_trials):
    data = np.random.default_rng(0).standard_normal((n_trials, 64, 4)).astype(np.float32)
    together = local_spectrum(data, WHOLE, drift=True)
    apart = [local_spectrum(trial[None], WHOLE, drift=True) for trial in data]
    assert together.columns.shape[1] == min(n_trials, 4)
    for name in ("columns", "tilted"):
        moments = [twins.adjoint(each.columns) @ getattr(each, name) for each in (together, *apart)]
        assert_allclose(moments[0], sum(moments[1:]), atol=1e-3)


def test_rebinning_keeps_the_integral():
    rng = np.random.default_rng(0)
    old, new = (np.r_[0, np.sort(rng.random(size)), 1] for size in (30, 7))
    values = rng.random((31, 2))
    assert_allclose(np.diff(new) @ rebin(values, old, new), np.diff(old) @ values)


def test_the_axis_stretches_at_a_peak_only():
    def peaked(freqs):
        return 1 + 30 * np.exp(-0.5 * ((freqs - 0.1) / 0.008) ** 2)

    shares = []
    for density in (peaked, np.ones_like):
        data = coloured(np.random.default_rng(0), density, 4000, 8)
        axis, _ = adapt_axis([local_spectrum(data, WHOLE, drift=False)], WHOLE)
        shares.append(np.ptp(axis.position(np.array([0.075, 0.125]))))
        basis = envelope_basis(axis, 16)
        assert_allclose(basis.projection @ basis.values, np.eye(16), atol=1e-4)
    assert shares[0] > 0.25
    assert shares[1] == pytest.approx(0.1, abs=0.01)


def smoother_rank_uniformity(n_curves=3000):
    """With truths from the prior, a truth's rank among its posterior draws is uniform."""
    rng = np.random.default_rng(0)
    variance = np.arange(1.0, 9) ** -4
    sizes = rng.choice(_smoothing._SIZES, (n_curves, 1))
    prior = sizes * variance ** rng.choice(_smoothing._EXPONENTS, (n_curves, 1))
    truth = (np.sqrt(prior) * rng.standard_normal(prior.shape))[..., None]
    data = (truth + rng.standard_normal(truth.shape)).astype(np.float32)
    smoother = _smoothing.smooth(data, np.ones(data.shape, np.float32), variance)
    ranks = sum(smoother.draw(rng) < truth for _ in range(9))
    return min(stats.chisquare(np.bincount(ranks[:, j, 0])).pvalue for j in (0, 3, 7))


def test_smoother_recovers_its_prior(monkeypatch):
    assert smoother_rank_uniformity() > 0.002
    monkeypatch.setattr(_smoothing.Smoothness, "draw_gain", lambda self, rng: self.mean_gain() ** 2)
    assert smoother_rank_uniformity() < 1e-6


def test_envelope_draws_cover_the_log_spectrum():
    def density(freqs):
        return np.exp(np.cos(2 * np.pi * freqs) + 0.5 * np.cos(6 * np.pi * freqs))

    rng, basis = np.random.default_rng(0), envelope_basis(PLAIN, 16)
    truth = np.log(density((basis.edges[1:] + basis.edges[:-1]) / 2))[:, None]
    hits, drifts = [], 0
    for _ in range(20):
        spectra = [local_spectrum(coloured(rng, density, 1024, 6), WHOLE, drift=True)]
        envelope = fit_envelope(spectra, basis, True, rng)
        draws = [basis.values @ envelope.draw(rng)[0] for _ in range(60)]
        hits.append(np.abs(np.mean(draws, axis=0) - truth) < 1.96 * np.std(draws, axis=0))
        drift = fit_drift(spectra, envelope.bounding, envelope.layout.information, basis, True, rng)
        drifts += drift.scale.any()
    assert 0.9 < np.mean(hits) < 0.995
    assert drifts <= 2


def test_bootstrapped_axes_vary_as_the_samples_own_do():
    rng = np.random.default_rng(0)
    mixing = np.array([[2, 0.5], [1.5, -0.7]])
    whitening = choose_whitening(mixing @ mixing.T)

    def spectra():
        data = rng.standard_normal((1, 600, 2)) @ (whitening.unmixing @ mixing).T
        return [local_spectrum(data.astype(np.float32), WHOLE, drift=False)]

    def correlation(spectra, rng):
        basis = draw_basis(spectra, whitening, np.array([0, 0.5]), rng)
        columns = np.linalg.inv(basis.unmixing)
        covariance = columns @ columns.T
        return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])

    one = spectra()
    sampling = np.std([correlation(spectra(), None) for _ in range(150)])
    assert np.std([correlation(one, rng) for _ in range(150)]) == pytest.approx(sampling, rel=0.25)


def test_only_dominant_transients_are_set_apart():
    data = np.random.default_rng(0).standard_normal((1, 8, 3000))
    data[0, 0, 500:505] += 8
    assert len(find_transients(data, 100)) == 0
    data[0, 3, 2000:2005] += 500
    ((start, stop),) = find_transients(data, 100)
    assert 1900 < start < 2000 and 2005 < stop < 2100


def test_many_weak_correlations_are_rotated_and_a_few_strong_ones_are_not():
    sources = np.random.default_rng(0).normal(size=(64, 16))
    dense = sources @ sources.T + np.eye(64)
    correlation = dense / np.sqrt(np.outer(*[np.diag(dense)] * 2))
    assert np.quantile(np.abs(correlation), 0.6) < 0.25
    assert choose_whitening(dense).sizes is not None
    assert choose_whitening(np.kron(np.eye(16), np.eye(4) + 3)).sizes is None
