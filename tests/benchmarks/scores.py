"""The scores by which estimates are judged, and the classical estimators beside them."""

import mne
import numpy as np
from scipy.signal import get_window
from scipy.signal.windows import dpss

PROCESS_FREQS = np.linspace(0, 0.5, 33)
HELD_OUT_FREQS = np.arange(6, 71) / 2


def process_times(simulation):
    return np.floor((np.arange(32) + 0.5) / 32 * simulation.data.shape[-1])


def squared_errors(estimate, simulation):
    """Total, diagonal and off-diagonal MISE, on the paper's two-sided scale."""
    truth = simulation.get_spectral_matrix(PROCESS_FREQS, process_times(simulation))
    errors = (np.abs((estimate - truth) / 2) ** 2).mean(axis=(2, 3))
    return errors.sum(), np.trace(errors), errors.sum() - np.trace(errors)


def mise(fit, simulation):
    estimate = fit.get_spectral_matrix(PROCESS_FREQS, process_times(simulation))
    return squared_errors(estimate, simulation)


def rolling_window_mise(simulation, size=256):
    """A smoothed periodogram of 256 samples, at whichever span does best."""
    data = simulation.data
    starts = np.clip(process_times(simulation).astype(int) - size // 2, 0, data.shape[1] - size)
    spectra = np.fft.fft([data[:, start : start + size] for start in starts])
    centres = np.round(PROCESS_FREQS * size).astype(int)
    totals = []
    for share in (0.06, 0.1, 0.15, 0.2, 0.3, 0.4):
        reach = int(size * share / 2)
        near = spectra[..., (centres[:, None] + np.arange(-reach, reach + 1)) % size]
        estimate = outer_mean(near.swapaxes(1, 2)) * 2 / size
        totals.append(squared_errors(estimate.transpose(2, 3, 1, 0), simulation)[0])
    return min(totals)


def outer_mean(coefficients):
    """Turn (..., channel, replicate) into (..., channel, channel)."""
    return coefficients @ coefficients.conj().swapaxes(-1, -2) / coefficients.shape[-1]


def tapered_matrix(replicates, n_times, sfreq):
    """Give (freq, channel, channel) from replicates (channel, time) with tapers of unit energy."""
    waves = np.exp(-2j * np.pi * np.outer(np.arange(n_times) / sfreq, HELD_OUT_FREQS)).view(float)
    return 2 / sfreq * outer_mean(np.array([each @ waves for each in replicates]).view(complex).T)


def welch_matrix(stretches, sfreq):
    """Welch's estimate from 2 s Hann windows that overlap by half."""
    size = round(2 * sfreq)
    frames = np.array(
        [
            data[:, start : start + size]
            for data in stretches
            for start in range(0, data.shape[1] - size + 1, size // 2)
        ]
    )
    window = get_window("hann", size)
    frames = frames - frames.mean(axis=-1, keepdims=True)
    return tapered_matrix(frames * window / np.linalg.norm(window), size, sfreq)


def power_of(matrices):
    return np.einsum("...ii->...i", matrices).real


def coherence_of(matrices):
    root = np.sqrt(power_of(matrices))
    return np.abs(matrices) / root[..., None] / root[..., None, :]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def held_out_errors(estimate, reference):
    """Whittle loss in nats a channel and bin, and rms errors of coherence and of power in dB."""
    n_channels = estimate.shape[-1]
    loss = np.linalg.slogdet(estimate)[1] + power_of(np.linalg.solve(estimate, reference)).sum(-1)
    rows, columns = np.tril_indices(n_channels, -1)
    return np.array(
        [
            loss.mean() / n_channels,
            rms((coherence_of(estimate) - coherence_of(reference))[:, rows, columns]),
            rms(10 * np.log10(power_of(estimate) / power_of(reference))),
        ]
    )


def tuned_multitaper_errors(data, sfreq, reference):
    """Each error at the bandwidth and diagonal shrinkage that suit the held-out data best."""
    data = data - data.mean(axis=1, keepdims=True)
    errors = []
    for bandwidth in (1, 2, 4, 6, 8):
        product = bandwidth * data.shape[1] / sfreq
        tapers = dpss(data.shape[1], product / 2, max(1, int(product) - 1))
        estimate = tapered_matrix((each * data for each in tapers), data.shape[1], sfreq)
        for shrinkage in (1e-4, 0.003, 0.01, 0.03, 0.1, 0.3):
            kept = np.where(np.eye(len(data)), 1, 1 - shrinkage)
            errors.append(held_out_errors(estimate * kept, reference))
    return np.min(errors, axis=0)


def alpha_errors(fit, raw):
    """Give the rms error of 8-13 Hz power in dB, and the peak's error in Hz, against Welch."""
    sfreq = raw.info["sfreq"]
    options = {"fmin": 8, "fmax": 13, "n_fft": round(20 * sfreq), "n_per_seg": round(2 * sfreq)}
    welch, freqs = mne.time_frequency.psd_array_welch(
        raw.get_data(), sfreq, n_overlap=round(sfreq), verbose="error", **options
    )
    ours = fit.get_tfr(freqs, decim=round(sfreq / 10)).data.mean(axis=-1)
    error = rms(10 * np.log10(ours.sum(axis=1) / welch.sum(axis=1)))
    return error, abs(freqs[ours.mean(axis=0).argmax()] - freqs[welch.mean(axis=0).argmax()])
