"""The detail's sweep against its own prior, and the boxes that it works in."""

import warnings

import numpy as np
import pytest
from scipy import stats

from mne_adaptspec.models.default import _detail_gibbs as gibbs
from mne_adaptspec.models.default import _setup
from mne_adaptspec.models.default._detail import _boxes
from tests.benchmarks.coupling import brief_segment_scores
from tests.models.default.test_gibbs import complex_normal

SIZE, COUNT = 3, np.array([[3, 1, 6], [2, 12, 4]])  # (segment, cell)
SHARED, OWN = ([0, 0, 2], [3, 2, 3]), ([0, 4], [2, 6])
CONCENTRATION = np.broadcast_to([[3, 1, 1, 2, 1.0], [1, 1, 1, 3, 2]], (3, 2, 5)).copy()
BELOW = np.tril_indices(SIZE, -1)


def draw_layer(rng, boxes, weights):
    start, stop = np.array(boxes)
    kind = np.arange(len(start) * SIZE**2).reshape(-1, SIZE, SIZE) % 2
    layer = gibbs.empty_layer(start, stop, kind)
    chosen = (rng.random((3, *kind.shape, 1)) > weights.cumsum(axis=-1)[:, kind]).sum(axis=-1)
    real, imag = gibbs.LINK_SIZES[chosen[:2]] * rng.standard_normal(chosen[:2].shape)
    layer.links[:] = np.tril(real + 1j * imag, -1).swapaxes(0, 1)
    sizes = gibbs.LEVEL_SIZES[np.einsum("bii->ib", chosen[2])]
    rates = sizes[sizes > 0] ** -2
    layer.factors[sizes > 0] = rng.gamma(rates + 1) / rates
    return layer


def add_up(shared, own):
    link, precision = np.zeros((COUNT.size, SIZE, SIZE), complex), np.ones((COUNT.size, SIZE))
    cells = np.arange(COUNT.size)
    for layer, place in ((shared, cells % COUNT.shape[1]), (own, cells)):
        for box, (start, stop) in enumerate(zip(layer.start, layer.stop, strict=True)):
            inside = (start <= place) & (place < stop)
            link[inside] += layer.links[:, box]
            precision[inside] *= layer.factors[:, box]
    return link.reshape(*COUNT.shape, SIZE, SIZE), precision.reshape(*COUNT.shape, SIZE)


def simulate(rng):
    weights = gibbs.draw_weights(CONCENTRATION, rng)
    layers = [draw_layer(rng, boxes, weights) for boxes in (SHARED, OWN)]
    state = gibbs.DetailState(*layers, *add_up(*layers))
    roots = np.linalg.inv(np.eye(SIZE) - state.link) / np.sqrt(state.precision)[..., None, :]
    values = roots @ complex_normal(rng, *COUNT.shape, SIZE, COUNT.max())
    values *= np.arange(COUNT.max()) < COUNT[..., None, None]
    return state, weights, values @ values.conj().swapaxes(2, 3)


def summarise(state, weights, moments):
    """Give the parameters' sizes, and how well they fit the data."""
    links = np.concatenate([each.links[BELOW[0], :, BELOW[1]].ravel() for each in state[:2]])
    logs = np.log(np.concatenate([each.factors.ravel() for each in state[:2]]))
    terms = np.r_[links.real, links.imag, logs]
    filters = np.eye(SIZE) - state.link
    squares = np.einsum("scij,scjk,scik->sci", filters, moments, filters.conj()).real
    misfit = np.log(squares * state.precision).ravel()
    return np.r_[terms != 0, terms, np.abs(terms), weights.ravel(), misfit, misfit**2]


def joint_distribution_scores(step, n_repeats):
    """Prior -> data -> sweeps must leave the joint law as it was, so paired changes have mean 0."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(n_repeats):
        state, weights, moments = simulate(rng)
        before = summarise(state, weights, moments)
        for _ in range(4):
            weights = step(state, moments, COUNT.astype(float), weights, CONCENTRATION, rng)
        changes.append(summarise(state, weights, moments) - before)
    return np.mean(changes, axis=0) / stats.sem(changes)


def shared_then_all(state, moments, count, weights, concentration, rng):
    gibbs.step_shared(state, moments, count, weights, rng)
    return gibbs.step_detail(state, moments, count, weights, concentration, rng)


@pytest.mark.parametrize("step", [gibbs.step_detail, shared_then_all])
def test_sweep_keeps_the_joint_distribution(step):
    assert np.abs(joint_distribution_scores(step, 6000)).max() < 4


def as_if_real(state, moments, count, *rest):
    return gibbs.step_detail(state, moments / 2, count / 2, *rest)


def with_the_lag_reversed(state, moments, *rest):
    return gibbs.step_detail(state, moments.conj(), *rest)


@pytest.mark.parametrize("broken", [as_if_real, with_the_lag_reversed])
def test_joint_distribution_test_catches_a_broken_sweep(broken):
    assert np.abs(joint_distribution_scores(broken, 1500)).max() > 6


def test_cells_stay_the_total_of_their_boxes():
    rng = np.random.default_rng(1)
    state, weights, moments = simulate(rng)
    for _ in range(200):
        weights = gibbs.step_detail(
            state, moments, COUNT.astype(float), weights, CONCENTRATION, rng
        )
    for kept, expected in zip(state[2:], add_up(*state[:2]), strict=True):
        np.testing.assert_allclose(kept, expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_boxes_tile_each_segment_at_every_width_without_slivers(seed):
    rng = np.random.default_rng(seed)
    count = rng.uniform(0.1, 2, (3, 16))
    start, stop, rank = _boxes(count, 0, rng)
    assert (start // 16 == (stop - 1) // 16).all()
    for width in range(5):
        starts, stops, half = start[rank == width], stop[rank == width], 8 >> width
        held = np.bincount(np.concatenate(list(map(np.arange, starts, stops))), minlength=48)
        assert held.max() == 1
        assert held.reshape(3, 16)[:, half : 16 - half].all()
        assert (stops - starts > half).all()
    start, stop, _ = _boxes(count, 5, rng)
    assert min(count.ravel()[a:b].sum() for a, b in zip(start, stop, strict=True)) >= 5


def test_intervals_of_coherence_over_many_short_segments_allow_for_their_shrinkage(monkeypatch):
    def covered():
        hits, count = np.sum([brief_segment_scores(seed, True) for seed in range(3, 9)], axis=0)[2:]
        return hits / count

    with warnings.catch_warnings(action="ignore"):
        assert covered() > 0.8
        monkeypatch.setattr(_setup, "MANY_SEGMENTS", np.inf)
        assert covered() < 0.8
