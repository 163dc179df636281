"""A factor's pattern, where it changes over the factor's band."""

import numpy as np
from scipy import stats

from mne_adaptspec.models.moving import _patterns
from mne_adaptspec.models.moving._factor import Band, Drawn
from mne_adaptspec.models.moving._sampler import SHARES
from mne_adaptspec.models.moving._split import Remainder, count_parts, fourier_size, ordinates


def turn_scores(assumed):
    """Turns from the prior, and from the posterior given their data, relate alike to those data."""
    rng, shape = np.random.default_rng(0), (3, 20_000)
    sizes = rng.choice(_patterns._TURNS, shape[1], p=_patterns._TURN_CHANCES)
    truth, noise = rng.normal(0, 0.5**0.5, (2, *shape, 2)) @ [1, 1j]
    truth, noise = (each - each.mean(axis=0) for each in (truth * sizes**0.5, noise))
    seen = truth + noise
    drawn = sum(_patterns.draw_turns(seen, np.full(shape, assumed), rng))
    summaries = [
        [np.log(0.1 + np.sum(np.abs(each) ** 2, axis=0)), np.sum(np.abs(each - seen) ** 2, axis=0)]
        for each in (truth, drawn - drawn.mean(axis=0))
    ]
    return np.abs(stats.ttest_1samp(np.subtract(*summaries), 0, axis=1).statistic).max()


def test_turns_keep_their_joint_law_unless_their_noise_is_halved():
    assert turn_scores(1.0) < 3.5
    assert turn_scores(0.5) > 10


def test_a_delayed_broad_source_keeps_its_phase_over_its_band():
    rng, n_times = np.random.default_rng(0), 8000
    is_on = np.arange(n_times + 5) % 400 < 100
    source = 3 * rng.normal(size=n_times + 5) * is_on
    data = (rng.normal(size=(2, n_times)) + [source[5:], source[:-5]])[None].astype(np.float32)
    band, gains = Band(40, np.arange(4, 12)), 0.01 + 4.0 * is_on[None, 10:n_times:10]
    drawn = Drawn(np.array([1, 0j]), np.full(8, SHARES[10]), gains, 40, 0.0)
    freqs = ordinates(band, fourier_size(n_times)) / fourier_size(n_times)

    def left_over(n_parts):
        remainder = Remainder(data, 160, is_sparse=False)
        taken = remainder.take(band, drawn, rng, n_parts)
        patterns = (taken.pattern + taken.turns)[np.searchsorted(taken.limits, freqs)]
        added = taken.power * patterns[:, 0] * patterns[:, 1].conj()
        whole, left = (
            np.fft.rfft(each[0])[:, np.round(freqs * n_times).astype(int)]
            for each in (data, remainder.series())
        )
        lost = (whole[0] * whole[1].conj() - left[0] * left[1].conj()) / n_times - added
        return [part.mean() / np.var(source) for part in np.array_split(lost, 6)]

    def error(n_parts):
        return np.abs(np.mean([left_over(n_parts) for _ in range(16)], axis=0)).max()

    assert count_parts(band, drawn, n_times) == 4
    assert error(4) < 0.2 and error(1) > 0.4
