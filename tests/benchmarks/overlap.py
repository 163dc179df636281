"""Epochs that overlap or repeat: intervals, false changes and time courses, in simulated noise."""

import sys
import warnings

import mne
import numpy as np

from mne_adaptspec import fit_adaptspec, fit_factorial, fit_univariate
from tests.benchmarks.tables import report

BANDS = [(4, 8), (8, 13), (13, 30)]
# The samples from each epoch of 200 to the next, over 60 s.
STEPS = {
    "apart": [200],
    "overlap of 25%": [150],
    "overlap of 90%": [20],
    "each five times": [200, 0, 0, 0, 0],
    "bursts of four": [380, 7, 6, 7],
}


def cut(data, starts, codes=1):
    events = np.column_stack([np.arange(len(starts)), 0 * starts, codes + 0 * starts])
    values = np.array([data[:, start : start + 200] for start in starts])
    return mne.EpochsArray(values, mne.create_info(len(data), 100.0, "eeg"), events, tmin=-0.5)


def starts_of(steps):
    starts = np.cumsum(np.tile(steps, 300)) - steps[0]
    return starts[starts <= 5800]


def covered_and_width(low, high):
    """Score intervals in dB about the truth."""
    return np.mean((low < 0) & (high > 0)), np.mean(high - low)


def scores(fit, times, truth):
    """Give the share covered and the width in dB of band power, and its error in dB."""
    rows = []
    for fmin, fmax in BANDS:
        power = fit.get_band_power(fmin, fmax, times=times, quantile=[0.025, 0.5, 0.975])
        low, middle, high = 10 * np.log10(np.array(power) / (truth * (fmax - fmin) / 50))
        rows.append([*covered_and_width(low, high), np.mean(middle**2)])
    return np.mean(rows, axis=0)


def whole_scores(fit):
    """Score the band power over the whole epoch, to which every sample adds."""
    freqs, weights = fit._spectra.band_grid(BANDS)
    draws = fit._spectra.window_draws((-0.5, 1.5), freqs, weights)[1:]
    low, high = 10 * np.log10(np.quantile(draws / (np.diff(BANDS) / 50), [0.025, 0.975], axis=0))
    return covered_and_width(low, high)


def steady(model, steps, seed):
    data, starts = np.random.default_rng(seed).normal(size=(4, 6000)), starts_of(steps)
    if model == "factorial":
        epochs = cut(data, starts, 1 + (starts >= 3000))
        fit = fit_factorial(epochs, picks=[0, 1], n_draws=40, rng=seed)
        found = [fit.get_contrast("condition", "1", "2", fmin=a, fmax=b) for a, b in BANDS]
        low, high = np.array([(each.lower, each.upper) for each in found]).swapaxes(0, 1)
        return *covered_and_width(low, high), np.nan
    if model == "default":
        fit = fit_adaptspec(cut(data, starts), rng=seed)
        n_changes = len(fit.change_points)
    else:
        fit = fit_univariate(cut(data, starts), picks=[0, 1], n_draws=200, rng=seed)
        n_changes = np.mean([len(each.change_points) for each in fit.values()])
    return *whole_scores(fit), n_changes


def locked(step, seed):
    """Power doubles from 0 to 0.4 s after each of 40 events."""
    rng = np.random.default_rng(seed)
    starts = np.cumsum(step + rng.integers(-5, 6, 40))
    data = rng.normal(size=(4, starts[-1] + 200))
    for start in starts:
        data[:, start + 50 : start + 90] *= np.sqrt(2)
    fit = fit_adaptspec(cut(data, starts), rng=seed)
    covered, width, error = scores(fit, [-0.2, 0.2, 0.7], np.array([1, 2, 1]))
    return fit.get_tfr().nave, covered, width, error


def main():
    seeds = range(100, 101 if "--quick" in sys.argv else 110)
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    rows = []
    for model in ("default", "single channels", "factorial"):
        for name, steps in STEPS.items():
            covered, width, changes = np.mean([steady(model, steps, s) for s in seeds], axis=0)
            changes = "n/a" if np.isnan(changes) else float(changes)
            rows.append([model, name, float(covered), float(width), changes])
    report("overlap", ["Model", "Epochs", "Covered", "Width (dB)", "False changes a fit"], rows)
    rows = []
    for step in (210, 185, 150, 120):
        *means, error = np.mean([locked(step, seed) for seed in seeds], axis=0).tolist()
        rows.append([f"{max(1 - step / 200, 0):.0%}", *means, error**0.5])
    header = ["Overlap", "Epochs fitted, of 40", "Covered", "Width (dB)", "Error (dB rms)"]
    report("overlap_locked", header, rows)


if __name__ == "__main__":
    main()
