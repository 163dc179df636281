"""Event-related trials of which some differ from the others, with each one's true spectrum."""

from copy import copy

import mne
import numpy as np

from tests.benchmarks.heads import SFREQ, bell, event_epochs

N_TRIALS = 20


def burst(head, trial):
    if trial == 0:
        head.add(lambda f: 30 * bell(f, 30, 3), head.lead(5), lambda t: bell(t, 1.9, 0.15))


def artefact(head, trial):
    if trial == 0:
        head.add(lambda f: 100 + 0 * f, head.lead(6), lambda t: bell(t, -0.4, 0.08))


def noisy_channel(head, trial):
    if trial == 0:
        pattern = 8 * np.linalg.norm(head.leads[3]) * np.eye(16)[:, [3]]
        head.add(lambda f: (f / 20) ** 0.75, lambda f: pattern)


def own_rhythm(head, trial):
    if trial == 0:
        head.add(lambda f: 30 * bell(f, 15, 1), head.lead(7))


def drifting_level(head, trial):
    gain = 10 ** (trial / (N_TRIALS - 1) - 0.5)
    head.noise *= gain**0.5
    head.inputs = [(a, p, lambda t, g=g: gain * g(t)) for a, p, g in head.inputs]


def two_conditions(head, trial):
    if trial % 2:
        head.inputs = [(a, p, np.ones_like) for a, p, _ in head.inputs]


def stronger_alpha(head, trial):
    if trial % 2:
        amplitude, pattern, gain = head.inputs[1]
        head.inputs[1] = amplitude, pattern, lambda t: 5 * gain(t)


def narrow_peak(head, trial):
    if trial % 4 == 0:
        head.add(lambda f: 60 * bell(f, 15, 0.4), head.lead(7))


def late_response(head, trial):
    if trial % 4 == 0:
        head.inputs = [(a, p, lambda t, g=g: g(t - 0.8)) for a, p, g in head.inputs]


def jitter(head, trial):
    lag = np.random.default_rng(trial).normal(0, 0.25)
    head.inputs = [(a, p, lambda t, g=g: g(t - lag)) for a, p, g in head.inputs]


def waxing_alpha(head, trial):
    rng, (amplitude, pattern, gain) = np.random.default_rng(trial), head.inputs[1]
    rates, phases = rng.uniform(0.2, 1, 4), rng.uniform(size=4)

    def own(t):
        return gain(t) * np.exp(0.7 * np.cos(2 * np.pi * (np.outer(t, rates) + phases)).sum(1))

    head.inputs[1] = amplitude, pattern, own


KINDS = {
    "None": lambda head, trial: None,
    "A burst in one": burst,
    "An artefact in one": artefact,
    "A noisy channel in one": noisy_channel,
    "A rhythm in one": own_rhythm,
    "A level that drifts": drifting_level,
    "No response in half": two_conditions,
    "Stronger alpha in half": stronger_alpha,
    "A narrow peak in a quarter": narrow_peak,
    "A late response in a quarter": late_response,
    "Latencies that vary": jitter,
    "Alpha that waxes and wanes": waxing_alpha,
}


def density(head, freqs, times):
    """Give the true power (channel, freq, time)."""
    total = head.noise**2
    for amplitude, pattern, gain in head.inputs:
        total = total + np.abs(pattern(freqs) * amplitude(freqs))[..., None] ** 2 * gain(times)
    return 2 / SFREQ * total


def odd_epochs(kind, seed, freqs, decim):
    """Give the epochs, their true power, and that of a trial that does not differ."""
    (like, usual), rng = event_epochs(seed, 1), np.random.default_rng([seed, 1])
    heads = [copy(usual) for _ in range(N_TRIALS)]
    for trial, head in enumerate(heads):
        head.inputs = list(head.inputs)
        KINDS[kind](head, trial)
    data = np.array([head.sample(rng, like.times) for head in heads])
    *truth, plain = (density(head, freqs, like.times[::decim]) for head in (*heads, usual))
    return mne.EpochsArray(data, like.info, tmin=like.tmin), np.array(truth), plain
