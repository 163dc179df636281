"""Frames, and the split of a run into its factors and their background."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec.models.moving._bands import Frames
from mne_adaptspec.models.moving._find import find_factors
from mne_adaptspec.models.moving._frames import from_frames, to_frames
from mne_adaptspec.models.moving._runs import bridge
from mne_adaptspec.models.moving._split import Remainder
from tests.benchmarks import scores

BAND, N_TIMES = (0.02, 0.4), 4000
PATTERN = np.array([1, 0.8j, -0.5, 0.2 - 0.4j])
IS_ON = np.arange(N_TIMES) % 500 < 200
INSIDE = np.abs(np.fft.rfftfreq(N_TIMES) - 0.15) < 0.015


def all_factors(*arguments):
    return list(find_factors(*arguments))


def bursts(rng):
    """Give (1, channel, time): unit noise, and a rhythm that comes and goes."""
    source = np.fft.rfft(np.fft.irfft(np.fft.rfft(rng.normal(size=N_TIMES)) * INSIDE) * IS_ON)
    data = rng.normal(size=(4, N_TIMES)) + 6 * np.fft.irfft(np.outer(PATTERN, source))
    return data[None].astype(np.float32)


@pytest.mark.parametrize("size, n_times", [(4, 17), (16, 64), (52, 131), (104, 999)])
def test_frames_give_the_series_back(size, n_times):
    series = np.random.default_rng(size).normal(size=(2, 3, n_times))
    assert_allclose(from_frames(to_frames(series, size), n_times), series, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_bursting_rhythm_is_found_and_the_parts_add_up(seed):
    data = bursts(rng := np.random.default_rng(seed))
    (factor, drawn, _), *_ = all_factors(data, BAND, 4, False, rng)
    remainder = Remainder(data, 208, is_sparse=False)
    taken = remainder.copy().take(factor.band, drawn, rng)
    assert_allclose(remainder.series(), data, atol=1e-4)
    assert abs(np.vdot(taken.pattern, PATTERN)) / np.linalg.norm(PATTERN) > 0.97
    assert_allclose(taken.gains.mean(axis=1), 1)
    course = np.interp(
        np.arange(N_TIMES), np.linspace(0, N_TIMES, taken.gains.shape[1]), taken.gains.mean(0)
    )
    assert course[IS_ON].mean() > 5 * course[~IS_ON].mean()

    remainder.take(factor.band, drawn, rng)
    near = np.abs(np.fft.rfftfreq(N_TIMES) - 0.15) < 0.05
    whole, left = (
        near.sum() * scores.outer_mean(np.fft.rfft(each[0])[:, near]) / N_TIMES
        for each in (data, remainder.series())
    )
    added = left + taken.power.sum() * np.outer(taken.pattern, taken.pattern.conj())
    assert np.linalg.norm(added - whole) < 0.12 * np.linalg.norm(whole)
    assert np.linalg.norm(left) < 0.5 * np.linalg.norm(whole)


def test_white_noise_seldom_has_a_likely_factor():
    rng, n_likely = np.random.default_rng(0), 0
    for _ in range(20):
        found = all_factors(rng.normal(size=(1, 4, 1000)).astype(np.float32), BAND, 4, False, rng)
        n_likely += any(getattr(each.factor, "probability", 1) > 0.5 for each in found)
    assert n_likely <= 2


def test_a_bridge_hides_a_transient_and_crosses_no_break():
    data = np.random.default_rng(0).normal(size=(1, 300, 2))
    data[:, 50:55] = data[:, 200:210] = 1e6
    data[:, 100:200] *= 1e3
    before, holes = data.copy(), np.array([[50, 55], [200, 210]])
    filled = bridge(data, holes, [100, 200, 300])
    assert np.abs(filled[:, np.r_[50:55, 200:210]]).max() < 10
    assert_array_equal(filled[before != 1e6], before[before != 1e6])
    assert_array_equal(data, before)


@pytest.mark.parametrize("seed", range(3))
def test_a_strong_steady_line_gives_no_burst_at_the_ends_of_epochs(seed):
    rng = np.random.default_rng(seed)
    phases = 2 * np.pi * (0.173 * np.arange(110) + rng.random((100, 1, 1)) + [[0], [0.2]])
    data = (rng.normal(size=phases.shape) + 15 * np.sin(phases)).astype(np.float32)
    found = all_factors(data, BAND, 2, True, rng)
    assert 1 <= len(found) <= 2
    assert max(np.ptp(np.log(each.drawn.gains.mean(axis=0))) for each in found) < 0.5


def test_a_narrow_rhythms_frames_count_for_its_own_bandwidth():
    """The bins around it repeat each other, and would else make a step seem too certain."""
    noise = np.random.default_rng(0).normal(size=(2, 50, 1, N_TIMES))
    narrow = np.fft.irfft(np.fft.rfft(noise[1]) * INSIDE) + 1e-3 * noise[1]
    counts = []
    for series in (noise[0], narrow):
        frames = Frames(series.astype(np.float32), 28, BAND)
        bins = np.flatnonzero(np.abs(frames.bins - 4) <= 1)
        counts.append(
            frames.true_counts(bins, np.ones(1), np.ones(3)).sum() * len(frames.values[0])
        )
    assert_allclose(counts[0], 50 * N_TIMES * 3 / 28, rtol=0.03)
    assert counts[1] < 0.5 * counts[0]
