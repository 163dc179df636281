"""Simulated signals at 100 Hz for the search's tests and benchmark, and real ones rearranged."""

import mne
import numpy as np
from scipy import signal

from mne_adaptspec.fitting._search import find_segments
from mne_adaptspec.recording._recording import prepare, prepare_array
from mne_adaptspec.simulation import simulate_eeg

SFREQ = 100.0


def search(data, sfreq=SFREQ, *, seed=0, max_segments=None, sensitivity=1.0, **options):
    is_array = isinstance(data, np.ndarray)
    recording = prepare_array(data, sfreq, **options) if is_array else prepare(data, **options)
    return find_segments(recording, max_segments=max_segments, sensitivity=sensitivity, seed=seed)


def red(noise):
    return signal.lfilter([1], [1, -0.9], noise)[..., 200:]


def _eeg(rng, n_channels=16, duration=20.0, **options):
    return simulate_eeg(n_channels, duration, rng=rng, **options).data


def _band_passed(data, low, high):
    return mne.filter.filter_data(data, SFREQ, low, high, verbose="error")[..., 500:-500]


def _shared_tails(rng, n_times):
    return red(rng.standard_normal((16, n_times + 200)) / np.sqrt(rng.chisquare(3, n_times + 200)))


def _notched(rng):
    return signal.filtfilt(*signal.iirnotch(25, 5, SFREQ), _eeg(rng, 16, 30.0))[:, 500:-500]


def _average_referenced(rng):
    data = _eeg(rng, 8)
    return data - data.mean(0)


# name -> (data from a generator, options)
STATIONARY = {
    "EEG-like": (_eeg, {}),
    "one channel": (lambda rng: red(rng.standard_normal((1, 2200))), {}),
    "more channels than samples": (lambda rng: _eeg(rng, 100, 0.8), {}),
    "average reference": (_average_referenced, {}),
    "Student t (3), mixed sources": (
        lambda rng: rng.standard_normal((8, 8)) @ red(rng.standard_t(3, (8, 2200))),
        {},
    ),
    "Student t (3), shared scale": (lambda rng: _shared_tails(rng, 4000), {"fmax": 20}),
    "Student t (3), shared scale, 3 s": (lambda rng: _shared_tails(rng, 300), {}),
    "band-passed, 8 to 13 Hz": (lambda rng: _band_passed(_eeg(rng, 16, 30.0), 8, 13), {}),
    "notch-filtered": (_notched, {}),
    "30 to 45 Hz asked for": (_eeg, {"fmin": 30, "fmax": 45}),
    "40 low-passed epochs": (
        lambda rng: _band_passed(_eeg(rng, 4, 11.5, n_epochs=40), 1, 15),
        {"fmin": 1, "fmax": 30},
    ),
}


def one_change(kind, size, rng, n_times=2000, cut=1000):
    """Give 8 channels of red noise, of which a pair changes at ``cut`` in one respect only.

    The pair's power rises by ``size`` dB, or its coherence from 0 to ``size``, or its phase, at a
    coherence of 0.8, from 0 to ``size`` degrees.
    """
    data = red(rng.standard_normal((8, n_times + 200)))
    effect = size * (np.arange(n_times) >= cut)
    if kind == "power":
        data[:2] *= 10 ** (effect / 20)
    elif kind == "coherence":
        data[1] = effect * data[0] + np.sqrt(1 - effect**2) * data[1]
    else:
        turned = (signal.hilbert(data[0]) * np.exp(1j * np.radians(effect))).real
        data[1] = 0.8 * turned + 0.6 * data[1]
    return data


def stationary_surrogate(data, rng):
    """Turn each frequency by a random phase, the same in all channels."""
    dft = np.fft.rfft(data)
    return np.fft.irfft(dft * np.exp(2j * np.pi * rng.random(dft.shape[-1])))


def phase_randomised(raw, rng, duration=20.0):
    """Keep a recording's spectral matrix, and make it stationary and Gaussian."""
    data = stationary_surrogate(raw.get_data(tmax=60.0), rng)
    return mne.io.RawArray(data[:, : round(duration * raw.info["sfreq"])], raw.info)


def cross_faded(first, second, start=0.0, duration=20.0):
    """Fade a piece of one Raw into a piece of another over 0.1 s; the join is at ``duration``."""
    pieces = [raw.get_data(tmin=start, tmax=start + 2 * duration) for raw in (first, second)]
    times = np.arange(pieces[0].shape[1]) / first.info["sfreq"]
    share = np.clip((times - duration) / 0.1 + 0.5, 0, 1)
    return mne.io.RawArray((1 - share) * pieces[0] + share * pieces[1], first.info)


def miss(segmentation, time):
    """Give the distance from ``time`` to the nearest change point."""
    return float(np.abs(segmentation.change_points - time).min(initial=np.inf))
