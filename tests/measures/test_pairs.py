"""Measures that are summed from terms equal those of the whole matrices of the draws."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_adaptspec.measures import _batches
from mne_adaptspec.measures._connections import Connections
from mne_adaptspec.measures._matrix_spectra import MatrixSpectra
from mne_adaptspec.measures._pairs import PAIR_METHODS, fill_pairs
from mne_adaptspec.models.gibbs import _expand, _expansion, _knots
from mne_adaptspec.models.gibbs._axis import FrequencyAxis
from mne_adaptspec.models.gibbs._draws import SpectralDraws
from mne_adaptspec.models.gibbs._moving import MovingFactor
from mne_adaptspec.models.gibbs._stored import ChunkDraws
from mne_adaptspec.partition._segmentation import Segmentation
from tests.models.gibbs.test_draws import FREQS, N_DRAWS, make_block, make_detail

TIMES = np.random.default_rng(0).permutation(np.arange(0.1, 10, 0.17))
SPANS = np.array([[0, 3.0], [3.5, 10]])
SEEDS, TARGETS = np.array([1, 0, 3, 2, 2]), np.array([0, 1, 1, 2, 3])
QUANTILES = (0.9, 0.2)


def make_factor(rng, span, band):
    return MovingFactor(
        span=np.array(span),
        holes=np.array([[1.0, 1.5]]) + span[0],
        times=np.linspace(*span, 30),
        freqs=np.linspace(*band, 5),
        patterns=rng.normal(size=(2, 2, 3)),
        spectra=rng.uniform(0, 2, (2, 5)) * rng.permutation([[1], [band[0] > 0]]),
        gains=rng.gamma(1, size=(2 * N_DRAWS, 30)).astype(np.float32),
        turns=rng.normal(size=(2, 2, 2, 3)) if band[0] else None,
        limits=rng.uniform(*band, (2, 1)) if band[0] else None,
    )


def make_chunk(rng):
    """Blocks with unlike cuts and numbers of knots, and channels in very different units."""
    blocks = [
        make_block(rng, cut, True)._replace(
            drifting=np.array(drifting),
            drift=rng.normal(size=(len(drifting), N_DRAWS, 2, 3)).astype(np.float32),
            curved=np.array([1]),
            courses=rng.normal(size=(1, 9)),
            detail=make_detail(rng, [[2, 0]]),
        )
        for cut, drifting in ((2.0, [0, 1]), (8.0, [1]))
    ]
    places = ((0, 4.0), (0, 30)), ((0, 4.0), (15, 50)), ((4.0, 9), (10, 25))
    return ChunkDraws(
        FrequencyAxis(np.array([0.0, 50]), np.array([0.0, 1])),
        gain=np.array([0.0, -1]),
        mixing=rng.normal(size=(4, 3)) * np.array([[1e-5], [1e-25], [1e12], [1]]),
        from_cosines=np.eye(2),
        blocks=blocks,
        factors=tuple(make_factor(rng, *place) for place in places),
    )


@pytest.fixture(scope="module")
def spectra():
    rng, owners = np.random.default_rng(0), np.repeat([0, 1], N_DRAWS)
    chunks = {index: make_chunk(rng).to_state() for index in range(2)}
    draws = SpectralDraws(chunks, np.array([0, 7.0]), SPANS, 4, owners, {}, owners)
    return MatrixSpectra((0, 50), Segmentation.from_draws(SPANS, [[]]), draws)


@pytest.fixture(params=["usual", "least"])
def room(request, monkeypatch):
    if request.param == "least":
        monkeypatch.setattr(_batches, "BATCH_VALUES", 2000)
        monkeypatch.setattr(_expand, "_KNOT_VALUES", 1)
        monkeypatch.setattr(_expansion, "_TILE_VALUES", 200)


@np.errstate(invalid="ignore")  # at times that were not fitted
def plain_measures(matrices):
    """Give each method's (pair, freq, time, draw)."""
    cross = matrices[..., SEEDS, TARGETS].T
    roots = np.sqrt(np.einsum("...ii->...i", matrices).real).T
    coherency, turn = cross / roots[SEEDS] / roots[TARGETS], cross.mean(axis=-1, keepdims=True)
    return {
        "cohy": coherency,
        "coh": np.abs(coherency),
        "coh2": np.abs(coherency) ** 2,
        "cacoh_abs": np.abs(coherency),
        "imcoh": coherency.imag,
        "mic": np.abs(coherency.imag),
        "mim": coherency.imag**2,
        "phase": np.angle(turn) + np.angle(cross * turn.conj()),
    }


@pytest.mark.parametrize("quantile", [None, QUANTILES])
@pytest.mark.parametrize("weights", [None, np.array([[0.5, 2, 0], [0, 1, 1]])])
def test_measures_of_pairs(spectra, room, quantile, weights):
    matrices = spectra.draws.sample(FREQS, TIMES, None, weights)
    if quantile is None:
        each = plain_measures(matrices.mean(axis=0, keepdims=True))
        expected = {name: each[name][..., 0] for name in PAIR_METHODS}
    else:
        each = plain_measures(matrices)
        expected = {
            name: np.quantile(each[name], quantile, axis=-1, method="weibull")
            for name in set(PAIR_METHODS) - {"cohy"}
        }
    outputs = [(name, np.full_like(values, np.nan)) for name, values in expected.items()]
    request = _batches.Request(FREQS, TIMES, sample=quantile is not None, weights=weights)
    pairs = Connections(SEEDS[:, None], TARGETS[:, None])
    fill_pairs(spectra.draws, spectra.segmentation, request, pairs, outputs, quantile)
    for name, values in outputs:
        assert_allclose(
            values, expected[name], atol=1e-4 if name == "phase" else 1e-5, err_msg=name
        )


def test_quantiles_of_power(spectra, room):
    picks = np.array([3, 1, 2])
    draws = spectra.draws.sample_power(FREQS, TIMES, picks).T
    expected = np.quantile(draws, QUANTILES, axis=-1, method="weibull")
    assert_allclose(spectra.power(FREQS, TIMES, QUANTILES, None, picks), expected, rtol=1e-5)


@pytest.mark.parametrize("size, n_channels, n_groups", [(3, 2, 1), (32, 32, 0), (37, 35, 2)])
@pytest.mark.parametrize("pool", [False, True])
def test_the_kernel_mixes_as_numpy_does(size, n_channels, n_groups, pool, monkeypatch):
    rng = np.random.default_rng(0)
    shapes = (2, 3, 2, 4, size), (2, 3, size), (n_groups, 2, 3, 2, 2), (2, 2, 3, size)
    loadings, noise, joint, roots, mixing = (
        rng.normal(size=shape).astype(np.float32) for shape in [*shapes, (n_channels, size)]
    )
    members = np.array([[2, 0], [5, 33]])[:n_groups]
    noise[..., members] = 0  # it is in `joint`
    knot = _knots.Knot(loadings, noise, tuple(zip(members, joint, strict=True)))
    entries = partial(_knots.segment_entries, entries=rng.integers(n_channels, size=(9, 2)))
    for measure in (
        partial(_knots.segment_matrices, pool=pool),
        _knots.Power(pool),
        partial(entries, pool=pool),
    ):
        results = []
        for least in (1000, 1):
            monkeypatch.setattr(_knots, "_MANY_COMPONENTS", least)
            results.append(measure(_knots.Segment(0, knot, roots), mixing))
        plain, compiled = results
        assert_allclose(compiled, plain, atol=1e-5 * np.abs(plain).max(), strict=True)
