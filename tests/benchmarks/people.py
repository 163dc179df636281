"""Simulated people and spectra whose features are known, for the benchmarks of both."""

import sys

import mne
import numpy as np

from mne_adaptspec.simulation._head import Head
from mne_adaptspec.simulation._noise import colored_noise

SFREQ = 128.0
CAP = "F3 F4 C3 C4 P3 P4 O1 O2".split()
KNEE = 4.0  # Hz
QUICK = "--quick" in sys.argv


def seeds(count):
    """With ``--quick``, a fifth as many of those on which the methods were tuned."""
    return range(max(count // 5, 2)) if QUICK else range(100, 100 + count)


def person(seed, duration=60.0, louder=0.0):
    """Rest on a head of its own. Alpha, ``louder`` by some dB, reaches F3 a quarter cycle late."""
    rng = np.random.default_rng(seed)
    head, n_times, lag = Head(CAP, SFREQ, "a person at rest"), round(duration * SFREQ), 3
    gain, strength, link = rng.normal(0, 1.5), rng.normal(louder, 2), rng.uniform(0.2, 0.5)
    alpha = head.rhythm(rng.normal(10, 0.7), 0.7, (2, n_times + lag), rng)
    alpha *= 8e-6 * 10 ** (strength / 20)
    data = head.rest(n_times, rng) + head.patterns(["O1", "O2"]) @ alpha[:, lag:]
    data += link * head.patterns(["F3"]) @ alpha[:1, :-lag]
    return mne.io.RawArray(data * 10 ** (gain / 20), head.info, verbose="error")


def bell(freqs, centre, deviation):
    return np.exp(-(((freqs - centre) / deviation) ** 2) / 2)


def density(kind, freqs, exponent, centre, height):
    """A power law of 1 at 1 Hz, under a peak of ``height`` dB at ``centre``."""
    law, extra = np.maximum(freqs, 0.3) ** -exponent, 10 ** (height / 10) - 1
    if kind == "none":
        return law
    if kind == "added":  # as the rhythm of another source is
        return law + extra * centre**-exponent * bell(freqs, centre, 1.0)
    if kind == "resonance":  # a damped oscillator, whose tails are long
        damping = (1.5 * centre) ** 2
        shape = damping / ((freqs**2 - centre**2) ** 2 + (1.5 * freqs) ** 2)
        return law + extra * centre**-exponent * shape
    peaks = height * bell(freqs, centre, 1.2)
    if kind == "beta":
        peaks = peaks + height / 2 * bell(freqs, 2 * centre, 2.5)
    if kind == "knee":
        law = 1 / (KNEE**exponent + freqs**exponent)
    return law * 10 ** (peaks / 10)


def power_laws(kind, seed, duration=30.0, n_channels=4):
    """Give unrelated channels in volts, and each one's exponent and peak's centre and height."""
    rng = np.random.default_rng(seed)
    low = (1.5 if kind == "knee" else 0.8, 9.0, 6.0)
    truth = rng.uniform(low, np.add(low, (1.2, 2.5, 8.0)), (n_channels, 3))

    def gain(freqs):
        return np.sqrt(SFREQ / 2 * np.array([density(kind, freqs, *own) for own in truth]))

    data = colored_noise(gain, (n_channels, round(duration * SFREQ)), SFREQ, rng)
    info = mne.create_info(n_channels, SFREQ, "eeg")
    return mne.io.RawArray(1e-6 * data, info, verbose="error"), truth
