"""Rounding the draws changes nothing that their spread does not hide."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy.signal import lfilter

from mne_adaptspec import fit_adaptspec_array
from mne_adaptspec._core._files import write_fit
from mne_adaptspec.models.default import _setup
from mne_adaptspec.models.gibbs import _rounding


def whole_draws(size):
    """Fit a rhythm of some size that travels over four channels of noise, and round nothing."""
    rng = np.random.default_rng(0)
    rhythm = lfilter([size], [1, -1.5, 0.9], rng.normal(size=2003))
    data = rng.normal(size=(4, 2000)) + [rhythm[lag : lag + 2000] for lag in range(4)]
    with mock.patch.multiple(_setup, round_block=dict, round_factor=dict):
        return fit_adaptspec_array(
            data, 100.0, fmin=2, fmax=40, n_draws=48, rng=0, verbose="error"
        )._draws


@pytest.fixture(scope="module")
def coherent():
    return whole_draws(100)


def rounded(chunk):
    state = chunk.to_state()
    for name, shorten in (("blocks", _rounding.round_block), ("factors", _rounding.round_factor)):
        state[name] = {index: shorten(each) for index, each in state[name].items()}
    return state


def errors(whole):
    """Give what rounding does to each draw's log power and coherence, in standard deviations."""

    def measures(draws):
        matrices = draws.sample(np.linspace(3, 39, 13), np.array([1.0, 10, 19]))
        power, (i, j) = np.einsum("...ii->...i", matrices).real, np.tril_indices(4, -1)
        coherency = matrices[..., i, j] / np.sqrt(power[..., i] * power[..., j])
        return np.concatenate([np.log(power), np.abs(coherency), coherency.imag], axis=-1)

    before = measures(whole)
    after = measures(replace(whole, chunks={0: rounded(whole.chunk(0))}))
    return (after - before) / before.std(axis=0)


def test_rounding_is_lost_in_the_spread_and_shrinks_the_file(coherent, tmp_path):
    for whole in (whole_draws(0.5), coherent):
        found = errors(whole)
        assert np.abs(found.mean(axis=0)).max() < 0.25
        assert np.mean(found**2) < 1 / 12  # what a step of one standard deviation would add
    chunk, paths = coherent.chunk(0), [tmp_path / "whole.h5", tmp_path / "rounded.h5"]
    for path, state in zip(paths, (chunk.to_state(), rounded(chunk)), strict=True):
        write_fit(path, "part", state, overwrite=False)
    assert paths[1].stat().st_size < 0.85 * paths[0].stat().st_size


def test_coherent_components_need_their_finer_steps(coherent, monkeypatch):
    monkeypatch.setattr(_rounding, "_COHERENT", 1e-12)
    assert np.abs(errors(coherent).mean(axis=0)).max() > 0.5


@pytest.mark.parametrize("level, spread", [(0, 0), (-30, 0), (30, 1e-6), (30, 0.1), (0, 1)])
def test_codes_neither_overflow_nor_divide_by_zero(level, spread):
    values = np.random.default_rng(0).normal(level, spread, (2, 5, 8, 3)).astype(np.float32)
    with np.errstate(all="raise"):
        back = _rounding._decode(**_rounding._encode(values, np.ones(3, np.float32)))
    assert np.abs(back - values).max() <= max(0.75 * spread, 2e-5 * abs(level))
