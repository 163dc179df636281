"""The simulated autoregressions of Rosen, Wood and Stoffer (2012), by the paper's numbers."""

import csv
from dataclasses import dataclass

import numpy as np

FREQS = np.arange(51) / 100  # where the paper takes its error
PERCIVAL_WALDEN = (2.7607, -3.8106, 2.6535, -0.9238)

# (last sample, innovation standard deviation, coefficients) of each regime
REGIMES = {
    6: [(300, 1, [0.9]), (600, 1, [-0.9]), (1000, 1, [1.5, -0.75])],
    9: [(256, 1, [1.4256, -0.7344, 0.1296])],
    11: [(512, 1, [0.9]), (768, 1, [1.69, -0.81]), (1024, 1, [1.32, -0.81])],
    12: [
        (200, 0.04, [0.89, -0.85, 0.25, -0.65, 0.32, -0.33]),
        (1000, 0.02, [0.70, -0.55, 0.315, -0.63, 0.11, -0.103]),
        (1300, 0.07, [1.34, -1.37, 0.895, -0.96, 0.58, -0.42]),
        (1600, 0.03, [0.98, -0.86, 0.43, -0.61, 0.20, -0.16]),
        (2000, 0.02, [0.80, -0.68, 0.25, -0.57, 0.17, -0.27]),
    ],
    "ar4": [(1024, 1, PERCIVAL_WALDEN)],
}


@dataclass
class Process:
    coefficients: np.ndarray  # (time, lag)
    sd: np.ndarray  # (time,)
    cuts: list

    @classmethod
    def piecewise(cls, regimes):
        ends, sds, taps = zip(*regimes, strict=True)
        table = np.array([np.pad(row, (0, max(map(len, taps)) - len(row))) for row in taps])
        lengths = np.diff([0, *ends])
        return cls(np.repeat(table, lengths, axis=0), np.repeat(sds, lengths), list(ends[:-1]))

    @property
    def times(self):
        return np.arange(len(self.sd), dtype=float)

    def simulate(self, seed):
        """Draw a series, after a run-in in its first regime."""
        run_in, order = 500, self.coefficients.shape[1]
        x = np.random.default_rng(seed).standard_normal(run_in + len(self.sd))
        x *= np.r_[np.full(run_in, self.sd[0]), self.sd]
        for t in range(order, len(x)):
            x[t] += self.coefficients[max(t - run_in, 0), ::-1] @ x[t - order : t]
        return x[run_in:]

    def psd(self, freqs=FREQS):
        """The one-sided density at ``sfreq=1``, as (freq, time)."""
        lags = np.arange(1, self.coefficients.shape[1] + 1)
        response = 1 - np.exp(-2j * np.pi * np.outer(freqs, lags)) @ self.coefficients.T
        return 2 * self.sd**2 / np.abs(response) ** 2

    def error(self, psd):
        """The mean squared error of the log of an estimate on FREQS and every sample."""
        return float(np.mean(np.log(psd / self.psd()) ** 2))


def process(name):
    if name == 7:
        return Process((-0.5 + np.arange(1, 501) / 500)[:, None], np.ones(500), [])
    if name == 10:
        first = 0.8 * (1 - 0.5 * np.cos(np.pi * np.arange(1, 1025) / 1024))
        return Process(np.column_stack([first, np.full(1024, -0.81)]), np.ones(1024), [])
    return Process.piecewise(REGIMES[name])


def moving_alpha(peaks, seed):
    """Simulate a rhythm that spends 20 s at each of ``peaks`` Hz, over red noise, at 100 Hz."""
    radius = 0.975
    regimes = [
        (2000 * (i + 1), 0.25, [2 * radius * np.cos(2 * np.pi * peak / 100), -(radius**2)])
        for i, peak in enumerate(peaks)
    ]
    background = Process.piecewise([(2000 * len(peaks), 0.5, [0.95])])
    return Process.piecewise(regimes).simulate([seed, 0]) + background.simulate([seed, 1])


def read_soi(folder):
    """The monthly Southern Oscillation Index over the paper's years, 1876 to 2011."""
    with open(folder / "soi" / "soi.csv", newline="", encoding="utf-8") as file:
        years = [row[1:] for row in list(csv.reader(file))[1:] if 1876 <= int(row[0]) <= 2011]
    return np.array(years, float).ravel()
