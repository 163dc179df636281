"""How much of a lagged, narrow or brief effect the default model keeps, and its intervals cover.

Name tables on the command line to make only those. ``--quick`` uses a few seeds.
"""

import sys

import mne
import numpy as np
from scipy.signal.windows import dpss

from mne_adaptspec import fit_adaptspec, fit_adaptspec_array
from tests.benchmarks import scores
from tests.benchmarks.accuracy import over, seeds
from tests.benchmarks.tables import report
from tests.recordings import data_folder, read_eegbci

SFREQ, N_SOURCES = 100.0, 60
BANDS = [(8.0, 13.0), (16.0, 26.0)]
REPORTED_SUBJECTS = (26, 38, 40)  # development used 1, 2 and 4


def bell(values, centre, width):
    return np.exp(-(((values - centre) / width) ** 2) / 2)


class Head:
    """Sources with pink spectra, seen from a plane of noisy sensors. Four of them carry rhythms."""

    def __init__(self, rng, n_channels):
        offsets = rng.uniform(size=(n_channels, 1, 2)) - rng.uniform(size=(N_SOURCES, 2))
        self.leads = 1 / (np.square(offsets).sum(axis=2) + 0.03)
        self.noise = 0.008 * np.linalg.norm(self.leads) / np.sqrt(n_channels)
        self.rhythms = [(rng.normal(10, 0.5), 1, 14), (rng.normal(21, 1), 2.5, 8)]
        self.delays = rng.uniform([0.012, 0.006], [0.03, 0.016])

    def responses(self, freqs):
        """Give the rhythms' (freq, channel, input): each reaches its second source late."""
        columns = []
        for index, (centre, width, height) in enumerate(self.rhythms):
            first, second = self.leads[:, 2 * index], self.leads[:, 2 * index + 1]
            size = (height * bell(freqs, centre, width) * self.pink(freqs))[:, None]
            late = 0.85 * np.exp(-2j * np.pi * self.delays[index] * freqs)[:, None]
            columns += [size * (first + late * second), size * np.sqrt(1 - 0.85**2) * second]
        return np.stack(columns, axis=2)

    @staticmethod
    def pink(freqs):
        return (1 + freqs**1.5) ** -0.5

    def sample(self, rng, n_times):
        """Give the rhythms and the background, each (channel, time)."""
        freqs = np.fft.rfftfreq(2 * n_times, 1 / SFREQ)
        inputs = np.fft.rfft(rng.normal(size=(4 + N_SOURCES, 2 * n_times)))
        rhythms = np.einsum("fci,if->cf", self.responses(freqs), inputs[:4])
        parts = np.fft.irfft([rhythms, self.leads @ inputs[4:] * self.pink(freqs)])[..., :n_times]
        return parts[0], parts[1] + self.noise * rng.normal(size=parts[1].shape)

    def in_band(self, band):
        """Give the band's cross-power matrix, for the rhythms and for the background."""
        freqs, scale = np.linspace(*band, 201), 2 / SFREQ * (band[1] - band[0])
        rhythms = 4 * scores.outer_mean(self.responses(freqs)).mean(axis=0)
        background = np.mean(self.pink(freqs) ** 2) * self.leads @ self.leads.T
        return scale * rhythms, scale * (background + self.noise**2 * np.eye(len(self.leads)))


def lagged_part(matrix):
    power = scores.power_of(matrix)
    return (matrix.imag / np.sqrt(np.outer(power, power)))[np.tril_indices(len(matrix), -1)]


def band_sum(matrices, band):
    return matrices[np.abs(scores.HELD_OUT_FREQS - np.mean(band)) <= np.ptp(band) / 2].sum(axis=0)


def multitapers(data):
    for bandwidth in (1, 2, 4):
        product = bandwidth * data.shape[1] / SFREQ
        tapers = dpss(data.shape[1], product / 2, int(product) - 1)
        yield scores.tapered_matrix((each * data for each in tapers), data.shape[1], SFREQ)


def lagged_sums(seed, seconds, n_channels=32, **options):
    """Give sums over both bands: four over the coupled pairs, then four squared errors."""
    rng = np.random.default_rng(seed)
    head = Head(rng, n_channels)
    data = sum(head.sample(rng, round(seconds * SFREQ)))
    fit = fit_adaptspec_array(data, SFREQ, fmin=2, fmax=40, rng=seed, **options)
    peers, sums = list(multitapers(data)), []
    for band in BANDS:
        truth = lagged_part(sum(head.in_band(band)))
        mean, *draws = fit._spectra.window_matrices((seconds / 2,) * 2, band, sample=True)
        low, high = np.quantile(list(map(lagged_part, draws)), [0.025, 0.975], 0, method="weibull")
        estimates = [lagged_part(each) for each in (mean, *(band_sum(p, band) for p in peers))]
        covered = (low <= truth) & (truth <= high)
        by_pair = np.array([estimates[0] * truth, truth**2, covered, np.ones(len(truth))])
        errors = np.square(estimates - truth).sum(axis=1)
        sums.append(np.r_[by_pair[:, np.abs(truth) > 0.1].sum(axis=1), errors])
    return np.sum(sums, axis=0)


def lagged():
    rows = []
    for seconds in (10, 60):
        runs = over(lagged_sums, [(seed, seconds) for seed in seeds(12)])
        kept, whole, hits, count, ours, *theirs = runs.sum(axis=0)
        worst = np.nanmin(runs[:, 2] / runs[:, 3])
        rows.append(
            [
                seconds,
                len(runs),
                kept / whole,
                100 * hits / count,
                100 * worst,
                (ours / min(theirs)) ** 0.5,
            ]
        )
    header = ["Seconds", "Seeds", "Share kept", "Covered (%)", "In the worst seed (%)"]
    report("lagged", [*header, "Error over the multitaper's"], rows)


def recurring_sums(folder, subject, run):
    data = read_eegbci(folder, run, subject).set_eeg_reference().get_data()[:, :9600]
    halves = np.split(data, 2, axis=1)
    fit = fit_adaptspec_array(halves[0], 160.0, fmin=2, fmax=40, rng=0)
    ours = fit.get_spectral_matrix(scores.HELD_OUT_FREQS, np.arange(0.25, 30, 0.5)).mean(axis=-1)
    matrices = [ours.transpose(2, 0, 1), *(scores.welch_matrix([half], 160.0) for half in halves)]
    *both, later = (lagged_part(band_sum(each, BANDS[0])) for each in matrices)
    return np.r_[both @ later, np.square(both - later).sum(axis=1)]


def lagged_real():
    if (folder := data_folder()) is None:
        print("Skipped lagged_real: real recordings not found; set ADAPTSPEC_TEST_DATA.")
        return
    runs = over(recurring_sums, [(folder, s, run) for s in REPORTED_SUBJECTS for run in (1, 2)])
    sums = [*runs.reshape(-1, 2, 4).sum(axis=1), runs.sum(axis=0)]
    rows = [
        [name, ours / welch, (error / other) ** 0.5]
        for name, (ours, welch, error, other) in zip([*REPORTED_SUBJECTS, "All"], sums, strict=True)
    ]
    report("lagged_real", ["Subject", "Share kept", "Error over Welch's"], rows)


def event_sums(seed, n_trials):
    """The rhythms dip by 6 dB and rebound by 4 dB. Score band power, in dB over the baseline."""
    rng, times = np.random.default_rng(seed), np.arange(-100, 250) / SFREQ
    head, scored = Head(rng, 16), slice(20, -20, 5)
    gain = 10 ** ((4 * bell(times, 1.4, 0.25) - 6 * bell(times, 0.5, 0.2)) / 10)
    trials = np.array([head.sample(rng, len(times)) for _ in range(n_trials)])
    info = mne.create_info(16, SFREQ, "eeg")
    epochs = mne.EpochsArray(np.sqrt(gain) * trials[:, 0] + trials[:, 1], info, tmin=-1)
    fit, at, sums = fit_adaptspec(epochs, fmin=2, fmax=40, rng=seed), times[scored], []
    for band in BANDS:
        rhythms, background = map(scores.power_of, head.in_band(band))
        truth = np.outer(rhythms, gain[scored]) + background[:, None]
        mean, low, high = (
            fit.get_band_power(*band, times=at, quantile=q) for q in (None, 0.025, 0.975)
        )
        freqs = np.arange(band[0] + 0.5, band[1])
        morlet = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, average=True).data
        true, ours, peer = (
            10 * np.log10(each / each[:, at < -0.2].mean(axis=1, keepdims=True))
            for each in (truth, mean, morlet.mean(axis=1)[:, scored])
        )
        covered, large = (low <= truth) & (truth <= high), np.abs(true) > 2
        at_effects = [each[large].sum() for each in (ours * true, true**2, covered, large)]
        sums.append(
            [*at_effects, covered.mean(), *np.square([ours - true, peer - true]).mean((1, 2))]
        )
    return np.mean(sums, axis=0)


def event_related():
    rows = []
    for n_trials in (20, 100):
        runs = over(event_sums, [(seed, n_trials) for seed in seeds(6)])
        kept, whole, hits, count, covered, ours, peer = runs.mean(axis=0)
        rows.append(
            [
                n_trials,
                len(runs),
                kept / whole,
                100 * covered,
                100 * hits / count,
                (ours / peer) ** 0.5,
            ]
        )
    header = ["Trials", "Seeds", "Share kept", "Covered (%)", "At the effects (%)"]
    report("event_related", [*header, "Error over Morlet's"], rows)


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    for table in (lagged, lagged_real, event_related):
        if not asked or table.__name__ in asked:
            table()


if __name__ == "__main__":
    main()
