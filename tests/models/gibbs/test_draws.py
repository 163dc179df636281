"""Stored draws give the matrices that the manual's formula gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_adaptspec.models.gibbs._axis import FrequencyAxis
from mne_adaptspec.models.gibbs._draws import SpectralDraws
from mne_adaptspec.models.gibbs._stored import Block, ChunkDraws, Detail

FREQS, TIMES = np.array([3.0, 21.0, 48.0]), np.array([7.0, 1.0, 3.0])
N_CHANNELS, N_DRAWS, N_FACTORS = 4, 3, 2


def make_block(rng, cut, has_envelope):
    block = Block(
        spans=np.array([[0, cut], [cut, 10]]),
        mixing=rng.normal(size=(3, 3)).astype(np.float32),
        loadings=rng.normal(size=(2, N_DRAWS, 4, N_FACTORS, 3)).astype(np.float32),
        noise=rng.uniform(0.2, 1, (N_DRAWS, 3)),
    )
    if not has_envelope:
        return block
    return block._replace(
        envelope=0.5 * rng.normal(size=(2, N_DRAWS, 2, 3)).astype(np.float32),
        refinement=rng.normal(size=(2, 2, 2)).astype(np.float32),
    )


def make_detail(rng, members):
    size = len(members[0])
    return Detail(
        members=np.array(members),
        bands=np.array([[-np.inf, np.inf], [2, 21], [21, np.inf], [-np.inf, 30]]),
        segments=np.array([-1, -1, 0, 1]),
        terms=0.5 * rng.normal(size=(len(members), N_DRAWS, 4, size, size)).astype(np.float16),
    )


def with_detail(inner, detail, draw, segment, freq):
    """Each group's components are multiplied by ``L G / L``."""
    low, high = detail.bands.T
    holds = (low <= freq) & (freq < high) & np.isin(detail.segments, [-1, segment])
    change = np.eye(len(inner), dtype=complex)
    for members, terms in zip(detail.members, detail.terms[:, draw], strict=True):
        term, group = terms[holds].astype(float).sum(axis=0), np.ix_(members, members)
        links = np.tril(term + 1j * term.T, -1)
        root = np.linalg.inv(np.eye(len(members)) - links) * np.exp(term.diagonal() / 2)
        lower = np.linalg.cholesky(inner[group])
        change[group] = lower @ root @ np.linalg.inv(lower)
    return change @ inner @ change.conj().T


def by_formula(chunk, block, draw, time, freq):
    segment, angle = int(time >= block.spans[1, 0]), np.pi * freq / 50
    cosines = np.array([1, np.sqrt(2) * np.cos(angle)])
    waves = np.r_[cosines, 1j * np.sqrt(2) * np.sin(angle * np.array([1, 2]))]
    loadings = np.einsum("m,mqp->pq", waves, block.loadings[segment, draw])
    inner, mixing = loadings @ loadings.conj().T + np.diag(block.noise[draw]), block.mixing.copy()
    if block.envelope is not None:
        roots = np.sqrt(np.exp(cosines @ block.envelope[segment, draw]) / inner.diagonal().real)
        inner = inner * np.outer(roots, roots)
        mixing[:, :2] = mixing[:, :2] @ block.refinement[segment]
    if block.detail is not None:
        inner = with_detail(inner, block.detail, draw, segment, freq)
    mixing = chunk.mixing @ mixing
    return np.exp(-freq / 50) * mixing @ inner @ mixing.T


@pytest.mark.parametrize(
    "has_envelope, members",
    [(False, None), (True, None), (True, [[2, 0]]), (True, [[1, 2, 0]]), (True, [[2], [0]])],
)
def test_every_view_of_the_draws(has_envelope, members):
    rng = np.random.default_rng(0)
    chunk = ChunkDraws(
        FrequencyAxis(np.array([0.0, 50]), np.array([0.0, 1])),
        gain=np.array([0.0, -1]),
        mixing=rng.normal(size=(N_CHANNELS, 3)),
        from_cosines=np.eye(2) if has_envelope else None,
        blocks=[make_block(rng, cut, has_envelope) for cut in (2.0, 5.0)],
    )
    if members:
        chunk.blocks[:] = [each._replace(detail=make_detail(rng, members)) for each in chunk.blocks]
    owners = np.repeat([0, 1], N_DRAWS)
    draws = SpectralDraws(
        {0: chunk.to_state()}, np.zeros(1), np.array([[0, 10.0]]), N_CHANNELS, owners, {}, owners
    )
    expected = np.array(
        [
            [[by_formula(chunk, block, draw, time, freq) for freq in FREQS] for time in TIMES]
            for block in chunk.blocks
            for draw in range(N_DRAWS)
        ]
    )
    power, picks = np.einsum("...ii->...i", expected).real, np.array([3, 1])
    close = dict(rtol=1e-4, atol=1e-6 * power.max())
    assert_allclose(draws.sample(FREQS, TIMES), expected, **close)
    assert_allclose(draws.mean(FREQS, TIMES), expected.mean(axis=0), **close)
    assert_allclose(draws.sample_power(FREQS, TIMES, picks), power[..., picks], **close)
    assert_allclose(draws.mean_power(FREQS, TIMES), power.mean(axis=0), **close)
    weights = np.array([[0.5, 2, 0]])
    band = np.einsum("bf,dtfij->dtbij", weights, expected)[..., picks[:, None], picks]
    assert_allclose(draws.sample(FREQS, TIMES, picks, weights), band, **close)
