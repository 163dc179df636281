"""The simulated designs and the priors of Macaro and Prado (2014), at a rate of 2 pi.

Frequencies are then radians a sample. As in the paper, the series of a level share one realisation
of its process.
"""

import itertools
from dataclasses import dataclass, replace

import mne
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.signal.windows import tukey

from mne_adaptspec import ComponentPrior, fit_factorial_array
from mne_adaptspec.models.factorial._periodogram import TAPER

SFREQ = 2 * np.pi
FREQS = np.linspace(0, np.pi, 629)
FLAT = ComponentPrior(flat=True)


def beta(a, b, degree=40):
    return ComponentPrior(kernel=(a, b), degree=degree)


def resonance(modulus, period):
    return 2 * modulus * np.cos(2 * np.pi / period), -(modulus**2)


def autoregression(coefficients, n_times, rng):
    noise = rng.standard_normal(n_times + 500)
    return lfilter([1], [1, *-np.array(coefficients)], noise)[500:]


def true_spectrum(processes, sd=1.0):
    """The one-sided density of a sum of autoregressions."""
    lags = np.exp(-1j * FREQS)
    return sum(
        sd**2 / np.pi / abs(np.polyval([*-np.array(p[::-1]), 1], lags)) ** 2 for p in processes
    )


@dataclass
class Example:
    """Each level is a list of autoregressions, given by their coefficients; () is white noise."""

    levels: dict
    repeats: int
    priors: dict
    sd: float = 1.0

    def simulate(self, seed, n_times=500):
        rng = np.random.default_rng(seed)
        shared = {
            (factor, level): sum(autoregression(p, n_times, rng) for p in processes)
            for factor, levels in self.levels.items()
            for level, processes in levels.items()
        }
        cells = [
            cell for cell in itertools.product(*self.levels.values()) for _ in range(self.repeats)
        ]
        data = [
            sum(shared[key] for key in zip(self.levels, cell, strict=True))
            + rng.standard_normal(n_times)
            for cell in cells
        ]
        design = dict(zip(self.levels, map(list, zip(*cells, strict=True)), strict=True))
        return self.sd * np.array(data), design

    def true_psd(self, design):
        rows = zip(*design.values(), strict=True)
        return np.array(
            [
                true_spectrum(
                    [
                        (),
                        *(
                            p
                            for f, level in zip(design, row, strict=True)
                            for p in self.levels[f][level]
                        ),
                    ],
                    self.sd,
                )
                for row in rows
            ]
        )


ONE_WAY = Example(
    {"all": {0: [(0.9,)]}, "A": {1: [(-0.8, -0.9)], 2: [(-1.5, -0.8)]}},
    repeats=2,
    priors={"all": beta(1, 20), "A": beta(50, 20), "own": FLAT},
)
TWO_WAY = Example(
    {"A": {1: [()], 2: [(1.46, -0.81)]}, "B": {1: [(0.9,)], 2: [(-0.9, -0.81)]}},
    repeats=2,
    priors={"A": beta(1.3, 1.3), ("A", 1): FLAT, "B": beta(1.3, 1.3), "own": FLAT},
)
# The paper describes these priors without numbers: A near 0.698, B near 0, the rest diffuse.
MISSED_PEAK = Example(
    {
        "A": {1: [resonance(0.95, 9)], 2: [resonance(0.95, 9), resonance(0.95, 3)]},
        "B": {1: [(0.86,), ()], 2: [(0.94,), ()]},
    },
    repeats=3,
    priors={"A": beta(23, 78, 200), "B": beta(1, 30, 200), "own": beta(1, 1, None)},
    sd=0.5,
)
FMRI_PRIORS = {
    ("state", "Low"): beta(1.7, 8.6, 30),
    ("state", "Awake"): beta(1.7, 10.6, 30),
    "stimulus": beta(1.7, 1.1, 100),
    "own": beta(1, 1, 10),
}


def peak(values, low=0.0):
    return FREQS[FREQS >= low][np.argmax(values[FREQS >= low])]


def with_free_degrees(priors):
    """The same Beta kernels, with the degree left to the sampler."""
    return {key: replace(prior, degree=None) for key, prior in priors.items()}


def read_fmri(folder):
    """The series of Cortex 1, 2 s apart, and their design."""
    table = pd.read_csv(folder / "fmri/fmri.csv").query("location == 'Cortex 1'")
    return table.iloc[:, 4:].to_numpy(), table[["state", "stimulus"]]


def read_erp_groups(folder):
    epochs = mne.read_epochs(folder / "erp_groups/uci-epo.fif", verbose="error")
    return epochs.set_montage("colin27_1005", match_case=False, on_missing="ignore")


def score_narrow_alpha(duration, width, seed, **options):
    """Give the error in dB at each subject's peak, whether it is covered, and the error overall."""
    data, design, freqs, expected, peaks = narrow_alpha(duration, width, seed)
    fit = fit_factorial_array(data, 128, design, fmin=1, fmax=45, rng=seed, **options)
    mean, low, high = (
        fit.get_psd(freqs, quantile=q)[:: len(data) // 12] for q in (None, 0.025, 0.975)
    )
    error, at = 10 * np.log10(mean / expected), (np.arange(12), peaks)
    return error[at], ((low < expected) & (expected < high))[at], np.sqrt(np.mean(error**2, axis=1))


def narrow_alpha(duration, width, seed):
    """Give epochs of 12 subjects, each with its own alpha peak of sd ``width`` Hz, for 64 s.

    Also give the frequencies, each subject's expected periodogram, and the index of its peak.
    """
    rng, sfreq, n_times = np.random.default_rng(seed), 128, round(128 * duration)
    fine = np.fft.rfftfreq(64 * sfreq, 1 / sfreq)
    bumps = np.exp(-0.5 * ((fine - rng.uniform(8.5, 12, (12, 1))) / width) ** 2)
    psd = (1 + rng.uniform(3, 20, (12, 1)) * bumps) / (1 + fine)
    data = np.fft.irfft(np.fft.rfft(rng.standard_normal((12, 64 * sfreq))) * np.sqrt(psd * 64))
    subject = np.arange(12).repeat(64 * sfreq // n_times)
    design = {"subject": subject, "group": subject // 6}
    taper = tukey(n_times, TAPER, sym=False)
    lag_window = np.fft.irfft(np.abs(np.fft.rfft(taper, 64 * sfreq)) ** 2) / (taper @ taper)
    expected = np.fft.rfft(np.fft.irfft(psd) * lag_window).real
    kept = (fine * duration % 1 == 0) & (fine >= 1) & (fine <= 45)
    peaks = (expected * (1 + fine))[:, kept].argmax(axis=1)
    return data.reshape(-1, n_times), design, fine[kept], expected[:, kept], peaks
