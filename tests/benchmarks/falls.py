"""How late rises and falls in power are timed, with and without resampling."""

import sys
import warnings

import mne
import numpy as np
from scipy import signal

from mne_adaptspec import fit_univariate
from mne_adaptspec.fitting._search import find_segments
from mne_adaptspec.recording._recording import prepare
from tests.benchmarks.tables import report

RATE, BAND = 50, dict(fmin=1, fmax=20)  # the working rate of that band; 44 Hz is left as it is
# What changes, and the numbers of epochs and channels.
SINGLE = [("white", 30, 2), ("red", 30, 2), ("rhythm", 30, 4)]
ALL = [*SINGLE, ("white", 1, 8), ("red", 1, 8), ("one channel", 30, 8)]


def simulate(kind, n_epochs, n_channels, ratio, sfreq, seed):
    """Give 4 s whose power changes by ``ratio``, and the time of that."""
    rng, shape = np.random.default_rng(seed), (n_epochs, n_channels, 4 * sfreq + 500)
    data, change = rng.normal(size=shape), 2 * sfreq + rng.integers(0, sfreq // 10 + 1)
    gain = np.where(np.arange(4 * sfreq) < change, 1, ratio**0.5)
    if kind != "white":
        data = signal.lfilter([1], [1, -np.exp(-4 * np.pi / sfreq)], data)
    data = data[..., 500:]
    if kind == "rhythm":
        pole = np.exp(2 * np.pi * (5j - 0.7) / sfreq)
        rhythm = signal.lfilter([1], np.poly([pole, pole.conj()]), rng.normal(size=shape))[
            ..., 500:
        ]
        data += rhythm / rhythm.std() * data.std() * gain / gain.min()
    else:
        data[:, : 1 if kind == "one channel" else None] *= gain
    return mne.EpochsArray(data, mne.create_info(n_channels, sfreq, "eeg")), change / sfreq


def error(model, *case):
    epochs, time = simulate(*case)
    if model == "Default":
        found = find_segments(prepare(epochs, **BAND), seed=0)
    else:
        found = fit_univariate(epochs, picks=[0], n_draws=50, n_iterations=500, rng=0, **BAND)["0"]
    return RATE * min(found.change_points - time, key=abs, default=np.nan)


def main():
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    rows = []
    for model, cases, n_seeds in [("Default", ALL, 8), ("Single channels", SINGLE, 4)]:
        seeds = range(100, 101 if "--quick" in sys.argv else 100 + n_seeds)
        for name, ratio in {"9": 9, "1/3": 1 / 3, "1/9": 1 / 9, "1/100": 0.01}.items():
            rows.append([model, name, len(cases) * len(seeds)])
            for sfreq in (500, 44):
                errors = [error(model, *case, ratio, sfreq, s) for case in cases for s in seeds]
                ends = np.nanquantile(errors, [0.5, 0, 1]).round(1) + 0.0
                rows[-1].append("{:.1f} ({:.1f} to {:.1f})".format(*ends))
    report(
        "falls", ["Model", "Power after, over before", "Fits", "Resampled", "Not resampled"], rows
    )


if __name__ == "__main__":
    main()
