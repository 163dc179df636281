"""Small simulated recordings, and what the tests measure on them."""

import mne
import numpy as np
from scipy import signal

NAMES = ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "O1", "O2"]


def noise(shape, seed=0):
    """White noise of 10 microvolts."""
    return 1e-5 * np.random.default_rng(seed).standard_normal(shape)


def info_for(n_channels, sfreq, kinds="eeg"):
    return mne.create_info(NAMES[:n_channels] if n_channels <= 8 else n_channels, sfreq, kinds)


def as_raw(data, sfreq=250.0, kinds="eeg", **options):
    return mne.io.RawArray(data.copy(), info_for(len(data), sfreq, kinds), **options)


def as_epochs(data, sfreq=250.0, tmin=0.0):
    return mne.EpochsArray(data.copy(), info_for(data.shape[1], sfreq), tmin=tmin)


def physical(recording, index=0):
    """A stretch's working samples in the input's unit, and their times."""
    stretch = recording.stretches[index]
    values = stretch.read(0, stretch.n_samples) * recording.scale[:, np.newaxis]
    return values, stretch.time(np.arange(stretch.n_samples))


def spans(recording):
    return np.array([(stretch.tmin, stretch.tmax) for stretch in recording.stretches])


def band_power(values, sfreq, fmin, fmax, seconds=2):
    """Welch's mean density over a band, for each channel of ([epoch,] channel, time)."""
    length = min(round(seconds * sfreq), values.shape[-1])
    freqs, density = signal.welch(values, sfreq, nperseg=length)
    power = density[..., (freqs >= fmin) & (freqs <= fmax)].mean(axis=-1)
    return power.mean(axis=0) if power.ndim == 2 else power


def decibels(ratio):
    return 10 * np.log10(ratio)


def rms(values):
    return np.sqrt(np.mean(values**2))
