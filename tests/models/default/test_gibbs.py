"""The Gibbs sweep against its NumPy twins, the Whittle likelihood and its own prior."""

import numpy as np
import pytest
from scipy import stats

from mne_adaptspec.models._bases import cosine_basis, sine_basis
from mne_adaptspec.models.default import _gibbs
from mne_adaptspec.models.gibbs import _conditionals
from mne_adaptspec.models.gibbs._cells import SegmentCells, pack_cells, square_root
from mne_adaptspec.models.gibbs._tables import standard_normal
from tests.models import twins


def make_basis(position, n_basis):
    return np.hstack([cosine_basis(position, n_basis // 2), sine_basis(position, n_basis // 2)])


def loadings_at(basis, coefficients):
    waves = basis * np.repeat([1, 1j], basis.shape[1] // 2)
    return np.einsum("km,mqp->kpq", waves, coefficients)


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def simulate_segment(rng, coefficients, noise_variance, position, counts):
    """Cells with more coefficients than channels are compressed; the band's ends are real."""
    basis = make_basis(position, len(coefficients))
    is_real = (position == 0) | (position == 1)
    cells = []
    for loadings, count, real in zip(
        loadings_at(basis, coefficients), counts, is_real, strict=True
    ):
        n_channels, n_factors = loadings.shape
        values = complex_normal(rng, count, n_factors) @ loadings.T
        values += complex_normal(rng, count, n_channels) * noise_variance**0.5
        if real:
            values = 2**0.5 * values.real.astype(complex)
        cells.append(square_root(values.T @ values.conj()) if count > n_channels else values)
    n_columns = np.array([len(cell) for cell in cells])
    return SegmentCells(np.vstack(cells), n_columns, np.array(counts), basis, is_real)


def draw_prior(rng, n_segments, n_basis, n_factors, n_channels):
    def half_t_variance(scale, *shape):
        return (scale * rng.standard_t(_gibbs.HALF_T_DEGREES, shape)) ** 2

    first, other = _gibbs.GAMMA_SHAPES
    precision = np.cumprod(rng.gamma([first] + [other] * (n_factors - 1))) / _gibbs.LOADING_SCALE**2
    local = rng.standard_cauchy((n_factors, n_channels)) ** 2 / precision[:, None]
    roughness = half_t_variance(_gibbs.ROUGHNESS_SCALE, _gibbs.N_GROUPS, n_factors)
    # As the manual has it: over the squared order, by kind (cosine or sine) and by speed.
    orders = range(1, n_basis // 2 + 1)
    cosines = [roughness[int(order > 2)] / order**2 for order in orders[:-1]]
    sines = [roughness[2 + (order > 2)] / order**2 for order in orders]
    variance = np.array([np.ones(n_factors), *cosines, *sines])[..., None] * local
    pooled, *own = rng.standard_normal((1 + n_segments, *variance.shape))
    strength = rng.normal(1, 0.5 * (n_segments > 1), (n_segments, n_factors))
    shared = strength[:, None, :, None] * pooled
    coefficients = variance**0.5 * (0.7**0.5 * shared + 0.3**0.5 * np.array(own))
    noise = half_t_variance(_gibbs.NOISE_SCALE, n_channels)
    return _gibbs.FactorState(coefficients, noise, local, precision, roughness, strength)


@pytest.fixture
def example():
    rng = np.random.default_rng(0)
    state = draw_prior(rng, 2, 8, 3, 19)
    state = state._replace(
        coefficients=0.3 * rng.standard_normal(state.coefficients.shape),
        noise_variance=rng.uniform(0.3, 1, 19),
    )
    counts = [[1, *rng.integers(1, 30, 35), 2], rng.integers(1, 4, 5)]
    segments = [
        simulate_segment(rng, c, state.noise_variance, np.linspace(0, 1, len(n)), n)
        for c, n in zip(state.coefficients, counts, strict=True)
    ]
    return state, segments


@pytest.mark.parametrize("dtype, tolerance", [(np.float64, 1e-8), (np.float32, 1e-2)])
def test_kernels_match_their_twins(example, monkeypatch, dtype, tolerance):
    state, segments = example
    cells = pack_cells(segments, dtype)
    compiled, likelihood = _gibbs.step(state, cells, np.random.default_rng(1))
    monkeypatch.setattr(_conditionals, "draw_factor_moments", twins.draw_factor_moments)
    monkeypatch.setattr(_conditionals, "draw_coefficients", twins.draw_coefficients)
    plain, plain_likelihood = _gibbs.step(state, cells, np.random.default_rng(1))
    assert likelihood == pytest.approx(plain_likelihood, rel=tolerance / 100)
    for ours, theirs in zip(compiled, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance / 10)


def test_likelihood_is_whittles(example):
    state, segments = example
    regression = _conditionals.draw_factors(
        pack_cells(segments, np.float64), *state[:2], np.random.default_rng(0)
    )
    for segment, coefficients, ours in zip(
        segments, state.coefficients, regression.log_likelihood, strict=True
    ):
        loadings = loadings_at(segment.basis, coefficients)
        matrices = loadings @ twins.adjoint(loadings) + np.diag(state.noise_variance)
        cells = np.split(segment.columns, np.cumsum(segment.n_columns)[:-1])
        terms = [
            count * np.linalg.slogdet(matrix)[1]
            + np.trace(np.linalg.solve(matrix, cell.T @ cell.conj())).real
            for matrix, cell, count in zip(matrices, cells, segment.count, strict=True)
        ]
        assert ours == pytest.approx(-np.where(segment.is_real, 0.5, 1) @ terms, rel=1e-9)


def test_gram_matrix_is_that_of_the_regressors(example, monkeypatch):
    state, segments = example
    cells, seen = pack_cells(segments, np.float64), []

    def spy(*arrays):
        twins.draw_factor_moments(*arrays)
        seen.append(arrays[9])

    monkeypatch.setattr(_conditionals, "draw_factor_moments", spy)
    gram = _conditionals.draw_factors(cells, *state[:2], np.random.default_rng(0)).gram
    waves = cells.basis * np.repeat([1, 1j], 4)[:, None]
    moments = (seen[0][:, :, 0] + 1j * seen[0][:, :, 1]) * cells.weight[:, None]
    expected = np.einsum("sjk,smk,snk->sjmn", moments, waves.conj(), waves).real
    np.testing.assert_allclose(gram[:, *np.tril_indices(3)], expected, atol=1e-9)
    np.testing.assert_allclose(gram, gram.transpose(0, 2, 1, 4, 3), atol=1e-9)


def joint_distribution_scores(dtype, n_repeats=1200, n_sweeps=3):
    """Prior -> data -> sweeps must leave the joint law as it was, so paired changes have mean 0."""
    rng = np.random.default_rng(0)
    designs = [(np.array([0, 0.3, 0.6, 1]), [1, 1, 8, 2]), (np.array([0.2, 0.7]), [4, 2])]
    changes = []
    for _ in range(n_repeats):
        start = draw_prior(rng, 2, 8, 2, 3)
        segments = [
            simulate_segment(rng, coefficients, start.noise_variance, *design)
            for coefficients, design in zip(start.coefficients, designs, strict=True)
        ]
        cells = pack_cells(segments, dtype)
        state, before = _gibbs.step(start, cells, rng)
        for _ in range(n_sweeps - 1):
            state, after = _gibbs.step(state, cells, rng)
        assert state.coefficients.dtype == dtype
        logs = [
            np.concatenate([np.log(np.abs(part)).ravel() for part in each])
            for each in (start, state)
        ]
        alike = [np.sign(each.coefficients.prod(axis=0)).mean() for each in (start, state)]
        sizes = [np.log(np.square(each.coefficients).sum(axis=(1, 3))) for each in (start, state)]
        follows = [
            np.sum(np.tanh(np.diff(size, axis=0)) * np.diff(each.strength, axis=0))
            for size, each in zip(sizes, (start, state), strict=True)
        ]
        others = np.diff(alike), np.diff(follows), np.tanh((after - before) / 10)
        changes.append(np.r_[logs[1] - logs[0], *others])
    changes = np.array(changes)
    return changes.mean(axis=0) / stats.sem(changes)


PRECISIONS = pytest.mark.parametrize("dtype", [np.float32, np.float64])  # fits use the first


@PRECISIONS
def test_sweep_keeps_the_joint_distribution(dtype):
    assert np.abs(joint_distribution_scores(dtype)).max() < 4


@PRECISIONS
def test_joint_distribution_test_catches_a_halved_shape(monkeypatch, dtype):
    """Count a complex bin as half a unit of shape, as if it were real."""
    draw = _gibbs.draw_half_t_variance

    def broken(variance, squares, n_values, **options):
        return draw(variance, squares, n_values / (2 if variance.ndim == 1 else 1), **options)

    monkeypatch.setattr(_gibbs, "draw_half_t_variance", broken)
    assert np.abs(joint_distribution_scores(dtype, n_repeats=150)).max() > 6


def test_joint_distribution_test_catches_segments_that_share_nothing(monkeypatch):
    monkeypatch.setattr(_gibbs, "LIKENESS", 1e-6)
    assert np.abs(joint_distribution_scores(np.float32, n_repeats=100)).max() > 6


def test_joint_distribution_test_catches_a_strength_that_the_loadings_ignore(monkeypatch):
    draw = _gibbs.draw_loadings
    monkeypatch.setattr(
        _gibbs, "draw_loadings", lambda *args, strength, **options: draw(*args, **options)
    )
    assert np.abs(joint_distribution_scores(np.float32, n_repeats=400)).max() > 6


def test_brief_segments_share_a_pattern_and_keep_their_own_strength():
    """Neither the coupled segments nor the others are pulled far towards their mean."""
    rng, strengths = np.random.default_rng(0), np.tile([1.0, 0.0], 6)
    truth = np.zeros((12, 8, 1, 8))
    truth[:, [0, 1, 4]] = np.multiply.outer(strengths, rng.normal(0, 0.5, (3, 1, 8)))
    position, noise = np.linspace(0.1, 0.9, 16), np.ones(8)
    cells = pack_cells([simulate_segment(rng, each, noise, position, [3] * 16) for each in truth])
    start = (truth.mean(axis=0) + 0 * truth).astype(np.float32)
    scales = np.full((1, 8), 0.25), np.full(1, 4.0), np.ones((4, 1)), np.ones((12, 1))
    state, drawn = _gibbs.FactorState(start, noise, *scales), []
    for _ in range(300):
        state, _ = _gibbs.step(state, cells, rng)
        drawn.append([np.square(state.coefficients).sum(axis=(1, 2, 3)), state.strength[:, 0]])
    power, strength = np.mean(drawn[100:], axis=0)
    assert strength[::2].min() > 2 * np.abs(strength[1::2]).max()
    assert power[::2].mean() == pytest.approx(np.square(truth[0]).sum(), rel=0.25)
    assert power[1::2].mean() < 0.2 * power[::2].mean()


def test_single_precision_noise_is_normal():
    noise = standard_normal(np.random.default_rng(0), (200_001,), np.dtype(np.float32))
    assert stats.kstest(noise, "norm").pvalue > 0.001
    assert abs(np.corrcoef(noise[:100_000] ** 2, noise[100_001:] ** 2)[0, 1]) < 0.015
