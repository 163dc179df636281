"""Each compiled kernel against a plain NumPy twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal, stats

from mne_adaptspec.measures._turning import find_prominences
from mne_adaptspec.models.univariate._laplace import displace, find_mode, log_density, make_target
from mne_adaptspec.models.univariate._model import Basis, log_parameter_prior, make_model, prior_sd
from mne_adaptspec.models.univariate._periodogram import make_series, pool_periodogram
from mne_adaptspec.models.univariate._whitening import fit_whitening
from tests.models.univariate.processes import PERCIVAL_WALDEN, process

WHOLE = (0.0, 0.5)


def pooled_twin(samples, band, n_cells):
    n = samples.shape[1]
    freqs = np.fft.rfftfreq(n)
    power = (np.abs(np.fft.rfft(samples)) ** 2).sum(0) / n
    weight = n * np.diff(np.clip([freqs - 0.5 / n, freqs + 0.5 / n], *band), axis=0)[0]
    position = (freqs - band[0]) / (band[1] - band[0])
    cells = np.clip(np.floor(position * n_cells + 1e-9).astype(int), 0, n_cells - 1)
    return [np.bincount(cells, weight * values, n_cells) for values in (len(samples), power)]


def model_for(kernel="spline", n_basis=6, order=0, paper=False):
    whitening = fit_whitening([process("ar4").simulate(0)[None]], order)
    return make_model(Basis(WHOLE, n_basis, whitening), kernel, 256, 1024, paper=paper)


@pytest.mark.parametrize("n_epochs", [1, 3, 7])
@pytest.mark.parametrize("band", [WHOLE, (0.013, 0.39), (0.2, 0.26)])
def test_periodogram_of_any_run(band, n_epochs):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((n_epochs, 700))
    series = make_series([samples], band, 64)
    for start, stop in [(0, 700), (0, 8), (691, 700), (5, 698), (100, 357), (3, 45)]:
        pooled = pool_periodogram(series, start, stop)
        assert_allclose(pooled, pooled_twin(samples[:, start:stop], band, 64), 1e-7, 1e-9)
        assert_allclose(pooled[0].sum(), n_epochs * (stop - start) * (band[1] - band[0]))


@pytest.mark.parametrize(
    "edges",
    [(0, 1000, 2000, 3000), (100, 1000, 2000, 2500), (900, 2000, 3000), (1000, 1900), (800, 2200)],
)
def test_a_long_segment_is_the_sum_of_its_blocks(edges):
    samples = np.random.default_rng(1).standard_normal((1, 3000))
    pooled = pool_periodogram(make_series([samples], WHOLE, 32), edges[0], edges[-1])
    times, parts = np.arange(3000) + 0.5, []
    for start, stop in zip(edges, edges[1:], strict=False):
        rise = (times - start + 64) / 128 if start > edges[0] else times > start
        fall = (stop + 64 - times) / 128 if stop < edges[-1] else times < stop
        taper = np.sin(np.pi / 2 * np.clip(np.minimum(rise, fall, dtype=float), 0, 1))
        weight, power = pooled_twin((taper * samples)[:, taper > 0], WHOLE, 32)
        parts.append([weight * (taper**2).sum() / np.count_nonzero(taper), power])
    assert_allclose(pooled, np.sum(parts, axis=0), 1e-7)
    assert_allclose(2 * pooled[1].sum(), (samples[:, edges[0] : edges[-1]] ** 2).sum())


def own_filter_twin(x, start, stop, order):
    """Give Burg's filter of a run, and its innovations from the true past or a stationary start."""
    run, taps = x[start:stop], np.ones(1)
    for _ in range(order):
        ahead = np.convolve(run, taps, "valid")[1:]
        behind = np.convolve(run, taps[::-1], "valid")[:-1]
        reflection = np.clip(-2 * ahead @ behind / (ahead @ ahead + behind @ behind), -0.95, 0.95)
        taps = np.r_[taps, 0] + reflection * np.r_[0, taps[::-1]]
    response = signal.lfilter([1], taps, signal.unit_impulse(5000))
    covariance = linalg.toeplitz([response[k:] @ response[: 5000 - k] for k in range(order)])
    innovations = signal.lfilter(taps, 1, x)[start:stop]
    afresh = np.linalg.solve(np.linalg.cholesky(covariance), run[:order])
    if start < order or afresh @ afresh < innovations[:order] @ innovations[:order]:
        innovations[:order] = afresh
    return taps, innovations


@pytest.mark.parametrize("start, stop", [(0, 300), (2, 90), (300, 600), (600, 1000), (700, 720)])
def test_a_run_is_filtered_by_its_own_autoregression(start, stop):
    x, n = process(6).simulate(3), stop - start
    taps, innovations = own_filter_twin(x, start, stop, min(4, n // 8))
    coloured = np.fft.irfft(np.fft.rfft(innovations) / np.fft.rfft(taps, n), n)
    pooled = pool_periodogram(make_series([x[None]], WHOLE, 64, white=True), start, stop)
    assert_allclose(pooled, pooled_twin(coloured[None], WHOLE, 64), 1e-6, 1e-9)


def test_own_filter_brings_whittle_near_the_exact_likelihood():
    """Under the true spectrum, a run's squares should be those of its innovations."""
    taps, n_cells = [1, -1.69, 0.81], 2048
    noise = np.random.default_rng(0).standard_normal(2000)
    x = signal.lfilter([1], taps, noise)
    inverse = np.abs(signal.freqz(taps, 1, (np.arange(n_cells) + 0.5) / n_cells * np.pi)[1]) ** 2

    def worst(white):
        series = make_series([x[None]], WHOLE, n_cells, white=white)
        return max(
            abs(pool_periodogram(series, t, t + 200)[1] @ inverse - noise[t : t + 200].var() * 100)
            for t in range(100, 1800, 20)
        )

    assert worst(True) < 5 and worst(False) > 50


@pytest.mark.parametrize("name, n, order", [(9, 17, 0), (9, 256, 0), ("ar4", 1024, 0), (6, 300, 4)])
def test_gaussian_is_at_the_mode(name, n, order):
    model = model_for(order=order)
    weight, power = pooled = pool_periodogram(
        make_series([process(name).simulate(2)[None]], WHOLE, 256), 0, n
    )
    sd = prior_sd(model, np.array([3.0, -3.0, 0.0]))
    design = sd[:, None] * model.design

    def twin(z):
        return -weight @ (z @ design) - power @ np.exp(-z @ design) - z @ z / 2

    target = make_target(model, pooled, sd)
    mode, root = find_mode(target)
    root = np.tril(root)
    assert_allclose(log_density(target, mode, np.empty(len(target.weight))), twin(mode))
    best = optimize.minimize(lambda z: -twin(z), mode).x
    assert twin(best) - twin(mode) < 0.01
    precision = design * power * np.exp(-best @ design) @ design.T + np.eye(len(sd))
    assert_allclose(np.linalg.eigvals(np.linalg.solve(precision, root @ root.T)), 1, atol=0.3)

    drawn, noise = mode.copy(), np.random.default_rng(0).standard_normal(len(sd))
    density = displace(drawn, root, noise) - len(sd) * np.log(2 * np.pi) / 2
    assert_allclose(
        density, stats.multivariate_normal(mode, np.linalg.inv(root @ root.T)).logpdf(drawn)
    )


COVARIANCES = {
    "squared_exponential": lambda r: np.exp(-(r**2) / 2),
    "matern": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}


@pytest.mark.parametrize("kernel", ["spline", *COVARIANCES])
def test_basis_is_the_eigendecomposition_of_the_covariance(kernel):
    x, length = (np.arange(256) + 0.5) / 256, 0.15
    if kernel == "spline":
        covariance = np.minimum.outer(x, x)
    else:
        images = [sign * x + 2 * shift for sign in (1, -1) for shift in range(-2, 3)]
        covariance = sum(COVARIANCES[kernel](np.abs(x[:, None] - y) / length) for y in images)
    centring = np.eye(256) - 1 / 256
    values, vectors = np.linalg.eigh(centring @ covariance @ centring)
    values, vectors = values[:-7:-1], vectors[:, :-7:-1]
    model = model_for(kernel)
    variances = prior_sd(model, np.array([0.0, 0.0, np.log(length)]))[1:] ** 2
    assert_allclose(variances * np.pi**2, values / values[0], rtol=1e-3)
    assert_allclose(np.abs(model.design[1:] @ vectors) / 16, np.eye(6), atol=1e-3)


@pytest.mark.parametrize("paper", [True, False])
def test_parameter_prior(paper):
    model = model_for("matern", order=4, paper=paper)
    variance = 7.0
    uniform = variance / 2500 if paper else np.sqrt(variance) / 2 / 20  # times the Jacobian
    density = uniform / np.prod((model.upper - model.lower)[1:])
    inside = np.array([np.log(variance), -2.0, -1.0])
    assert_allclose(log_parameter_prior(model, inside), np.log(density), rtol=1e-6)
    assert log_parameter_prior(model, inside + [0, 0, 5]) == -np.inf


@pytest.mark.parametrize("least", [0.0, 1.0, 3.0])
def test_turning_points_are_the_prominent_peaks(least):
    curves = np.random.default_rng(3).standard_normal((50, 120)).cumsum(axis=1)
    for curve, rises in zip(curves, find_prominences(curves, 1, least), strict=True):
        peaks = signal.find_peaks(curve, prominence=least)[0]
        assert np.flatnonzero(rises).tolist() == peaks.tolist()
        if len(peaks):
            troughs = np.array([part.min() for part in np.split(curve, peaks)])
            assert_allclose(rises[peaks], curve[peaks] - np.maximum(troughs[1:], troughs[:-1]))


def test_turning_points_within_reach_count_once():
    curve = np.array([[0, 1, 5, 2, 4, 1, 0, -1, 0, 1, 3, 1, 0.0]])
    assert np.flatnonzero(find_prominences(curve, 1, 0.0)).tolist() == [2, 4, 10]
    assert np.flatnonzero(find_prominences(curve, 2, 0.0)).tolist() == [2, 10]
    assert not find_prominences(np.ones((1, 9)), 1, 0.0).any()


def test_whitening_finds_the_filter_despite_a_burst():
    x = process("ar4").simulate(5)
    x[500:540] += 300 * np.random.default_rng(0).standard_normal(40)
    whitening = fit_whitening([x[None]])
    freqs = np.linspace(0, 0.5, 101)
    truth = np.abs(signal.freqz(1, np.r_[1, -np.array(PERCIVAL_WALDEN)], freqs, fs=1)[1]) ** 2
    assert np.abs(whitening.log_spectrum(freqs) - np.log(truth)).mean() < 0.3
    assert np.abs(whitening.apply(x[None])[0, :400]).max() < 5  # the first samples too
    shapes = whitening.shapes((np.arange(2000) + 0.5) / 4000)[:, 1:]
    assert_allclose(shapes.T @ shapes / 2000, np.eye(whitening.order), atol=1e-3)
