"""Simulated sensors over pink sources, with rhythms that travel or that follow an event."""

import mne
import numpy as np

from tests.benchmarks import scores

SFREQ = 100.0
LAGGED_BANDS = [(8.0, 13.0), (16.0, 26.0)]
EVENT_BANDS = [(4.0, 8.0), *LAGGED_BANDS]


def bell(values, centre, width):
    return np.exp(-(((values - centre) / width) ** 2) / 2)


class Head:
    """A plane of noisy sensors. Each *input* is filtered white noise, with a complex pattern."""

    def __init__(self, rng, n_channels, n_sources):
        offsets = rng.uniform(size=(n_channels, 1, 2)) - rng.uniform(size=(n_sources, 2))
        self.leads = 1 / (np.square(offsets).sum(axis=2) + 0.03)
        self.noise = 0.008 * np.linalg.norm(self.leads) / np.sqrt(n_channels)
        self.inputs = []  # the amplitude and the pattern by frequency, and the power by time

    def add(self, amplitude, pattern, gain=np.ones_like):
        self.inputs.append((lambda f: amplitude(f) / np.sqrt(1 + f**1.5), pattern, gain))

    def sample(self, rng, times):
        """Give (channel, time)."""
        freqs = np.fft.rfftfreq(2 * len(times), 1 / SFREQ)
        data = self.noise * rng.normal(size=(len(self.leads), len(times)))
        for amplitude, pattern, gain in self.inputs:
            source = amplitude(freqs) * np.fft.rfft(rng.normal(size=2 * len(times)))
            data += np.fft.irfft(pattern(freqs) * source)[:, : len(times)] * np.sqrt(gain(times))
        return data

    def in_band(self, band, times):
        """Give a band's cross-power (time, channel, channel)."""
        freqs, total = (
            np.linspace(*band, 201 if band[1] - band[0] > 0.1 else 1),
            self.noise**2 * np.eye(len(self.leads)),
        )
        for amplitude, pattern, gain in self.inputs:
            matrix = scores.outer_mean(pattern(freqs) * amplitude(freqs))
            total = total + gain(times)[:, None, None] * matrix
        return 2 / SFREQ * (band[1] - band[0]) * total

    def lead(self, source):
        return lambda freqs: self.leads[:, [source]]


def travelling_head(rng, n_channels=32):
    """Three in ten sources have alpha. An alpha and a beta rhythm each reach a second one late."""
    head = Head(rng, n_channels, 60)
    for source, (height, centre) in enumerate(
        zip(4 * (rng.random(60) < 0.3), rng.normal(10, 0.5, 60), strict=True)
    ):
        head.add(lambda f, h=height, c=centre: 1 + h * bell(f, c, 1), head.lead(source))

    def link(first, centre, width, height, delay, coherence):
        def pattern(freqs):
            late = coherence * np.exp(-2j * np.pi * delay * freqs)
            return head.leads[:, [first]] + late * head.leads[:, [first + 1]]

        head.add(lambda f: height * bell(f, centre, width), pattern)
        own = height * np.sqrt(1 - coherence**2)
        head.add(lambda f: own * bell(f, centre, width), head.lead(first + 1))

    link(0, rng.normal(10, 0.5), 1, 14, rng.uniform(0.012, 0.03), 0.9)
    link(2, rng.normal(21, 1), 2.5, 8, rng.uniform(0.006, 0.016), 0.8)
    return head


def event_epochs(seed, n_trials):
    """Theta bursts by 8 dB, alpha dips by 6, and beta dips and rebounds by 5. Give the head too."""
    rng, times = np.random.default_rng(seed), np.arange(-100, 250) / SFREQ
    head = Head(rng, 16, 33)

    def rhythm(source, centre, width, height, *bumps):
        def gain(t):
            return 10 ** (sum(size * bell(t, *when) for size, *when in bumps) / 10)

        head.add(lambda f: height * bell(f, centre, width), head.lead(source), gain)

    rhythm(0, 6, 1.5, 4, (8, 0.25, 0.12))
    rhythm(1, 10.5, 1.2, 12, (-6, 0.7, 0.35))
    rhythm(2, 21, 3, 8, (-5, 0.45, 0.2), (5, 1.4, 0.25))
    for source in range(3, 33):
        head.add(np.ones_like, head.lead(source))
    trials = np.array([head.sample(rng, times) for _ in range(n_trials)])
    return mne.EpochsArray(trials, mne.create_info(16, SFREQ, "eeg"), tmin=-1), head
