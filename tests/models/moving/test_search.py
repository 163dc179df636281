"""What the search for factors must not overlook."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from mne_adaptspec.models.default import _setup
from mne_adaptspec.models.moving import _find, _patterns, _runs
from mne_adaptspec.models.moving._bands import Frames
from mne_adaptspec.models.moving._components import leading
from mne_adaptspec.models.moving._cuts import is_sharp
from mne_adaptspec.models.moving._starts import best_start
from tests.benchmarks.coupling import link_scores, shared_scores
from tests.benchmarks.fidelity import step_hits


@pytest.mark.parametrize("seed", range(3))
def test_a_heartbeat_is_not_hidden_by_a_few_huge_events(seed):
    series = np.random.default_rng(seed).normal(size=(1, 12, 6000))
    series[0, 0, 40::80] += 14
    series[0, 5, 1500] += 28
    start = best_start(Frames(series.astype(np.float32), 28, (0.02, 0.4)), 5, True)
    assert np.abs(start.state.pattern).argmax() == 0 and start.evidence > 50


def test_a_source_that_no_one_channel_shows_is_a_component():
    rng = np.random.default_rng(0)
    noise, pattern = rng.normal(size=(1, 2000, 32)), rng.choice([-1, 1], 32) / 32**0.5
    inside = np.abs(np.fft.rfftfreq(2000) - 0.1) < 0.02
    rhythm = np.fft.irfft(np.fft.rfft(rng.normal(size=2000)) * inside)
    found = leading(noise + 2 * np.outer(rhythm, pattern), None, (0.02, 0.4), 12)
    assert abs(found[0] @ pattern) > 0.9 and np.count_nonzero(found[1:]) == 11
    assert np.count_nonzero(leading(noise, None, (0.02, 0.4), 12)) == 12


@pytest.mark.parametrize("others_change", [False, True])
def test_a_change_in_many_channels_is_sharp_beside_one_that_leads(others_change):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(1, 2000, 48))
    inside = np.abs(np.fft.rfftfreq(1000) - 0.1) < 0.03
    data[0, 1000:, 0] += 2.5 * np.fft.irfft(np.fft.rfft(rng.normal(size=1000)) * inside)
    if others_change:
        data[0, 1000:, 1:] *= 1.07
    assert is_sharp(data, 1000, None, (0.02, 0.4)) == others_change


@pytest.mark.parametrize("is_checked", [True, False])
def test_a_factor_ends_where_its_delay_reverses(is_checked, monkeypatch):
    if not is_checked:
        monkeypatch.setattr(_runs, "_MOST_LOST", np.inf)
    kept = link_scores(1, "A delay reverses", 32, n_draws=16, verbose="error")[0]
    assert kept > 0.8 if is_checked else kept < 0.4


@pytest.mark.parametrize("is_broken", [False, True])
@pytest.mark.parametrize("max_segments", [None, 1])
def test_a_rhythm_that_uncoupled_channels_share_is_coherent(max_segments, is_broken, monkeypatch):
    if is_broken:
        monkeypatch.setattr(_find, "added_coherence", lambda *_: 0.0)
        monkeypatch.setattr(_setup, "has_shared_rhythm", lambda *_: False)
    options = {"max_segments": max_segments, "n_draws": 80, "verbose": "error"}
    _, error, covered = shared_scores(0, 16, 0.25, **options)
    assert (error < -0.08 and covered < 0.6) if is_broken else (error > -0.05 and covered > 0.85)


@pytest.mark.slow
def test_a_weak_new_rhythm_among_many_channels_is_kept():
    covered, _, found, _ = np.mean([step_hits(seed, 3, 20, False, 32) for seed in range(2)], axis=0)
    assert covered > 0.8 and found > 2


def test_the_channels_that_a_factor_reaches_have_the_exact_posterior():
    squares, sets = np.array([6.0, 3.0, 1.0, 2.5]), np.array(list(product([0, 1], repeat=4)))
    likelihood = stats.expon.pdf(squares, scale=1 + _patterns._REACHED * sets).prod(axis=1)
    few, many = (
        stats.bernoulli.pmf(sets, odds / (1 + odds)).prod(axis=1) * likelihood
        for odds in (_patterns._PARTNERS / 4, _patterns._WIDE_ODDS)
    )
    rng = np.random.default_rng(0)
    drawn = [_patterns.draw_reached(squares, rng) @ [8, 4, 2, 1] for _ in range(8000)]
    shares = np.bincount(drawn, minlength=16) / len(drawn)
    exact = (1 - _patterns._WIDE) * few + _patterns._WIDE * many
    assert np.abs(shares - exact / exact.sum()).max() < 0.02
    assert np.abs(shares - few / few.sum()).max() > 0.05
