"""Accuracy, calibration and repeatability of the default model, with default settings.

Name tables on the command line to make only those. ``--quick`` uses a few seeds.
"""

import sys
import warnings
from itertools import combinations

import joblib
import mne
import numpy as np

from mne_adaptspec import fit_adaptspec, fit_adaptspec_array
from mne_adaptspec.simulation import simulate_eeg, simulate_process
from tests.benchmarks import scores
from tests.benchmarks.tables import report
from tests.recordings import data_folder, read_eegbci, read_eeglab

QUICK = "--quick" in sys.argv
PRINTED = {
    (4, 24): 3.27,
    (4, 48): 9.29,
    (5, 24): 3.97,
    (5, 48): 8.15,
    (6, 48): 4.29,
    (7, 48): 14.42,
}
BANDS = np.array([(8.0, 13.0), (13.0, 30.0)])
FIRST_SEED = 200  # development used lower ones


def quietly(function, *args):
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        return function(*args)


def over(function, cases):
    calls = (joblib.delayed(quietly)(function, *case) for case in cases)
    return np.array(joblib.Parallel(n_jobs=2)(calls))


def seeds(count, first=FIRST_SEED):
    return range(first, first + (2 if QUICK else count))


def process_errors(number, n_channels, seed, **options):
    simulation = simulate_process(number, n_channels, rng=seed)
    fit = fit_adaptspec_array(simulation.data, 1.0, rng=seed, **options)
    return *scores.mise(fit, simulation), scores.rolling_window_mise(simulation)


def paper_tables():
    rows = []
    for case, printed in PRINTED.items():
        errors = over(process_errors, [(*case, seed) for seed in seeds(10)])
        total, diagonal, off, rolling = errors.mean(axis=0)
        rows.append([*case, len(errors), total, diagonal, off, printed, total / printed, rolling])
    header = ["Process", "Channels", "Seeds", "MISE", "Diagonal", "Off-diagonal", "Paper's best"]
    report("paper_tables", [*header, "Ratio to it", "Rolling window"], rows)


def held_out_scores(data, sfreq, start, seconds, **options):
    """Give the gain in Whittle loss, and the two other errors as ratios, against the multitaper."""
    first, last = round(start * sfreq), round((start + seconds) * sfreq)
    reference = scores.welch_matrix([data[:, :first], data[:, last:]], sfreq)
    fit = fit_adaptspec_array(data[:, first:last], sfreq, fmin=2, fmax=40, rng=0, **options)
    times = (np.arange(40) + 0.5) / 40 * seconds
    estimate = fit.get_spectral_matrix(scores.HELD_OUT_FREQS, times).mean(axis=-1)
    ours = scores.held_out_errors(estimate.transpose(2, 0, 1), reference)
    theirs = scores.tuned_multitaper_errors(data[:, first:last], sfreq, reference)
    return theirs[0] - ours[0], *(ours / theirs)[1:]


def held_out(folder):
    raws = [read_eegbci(folder, run) for run in (1, 2, 4, 8, 12)] + [read_eeglab(folder)]
    recordings = [(raw.get_data(tmax=raw.times[-1] - 1), raw.info["sfreq"]) for raw in raws]
    rows = []
    for seconds, starts in ((4, (5, 25, 45)), (10, (5, 25, 45)), (40, (0,))):
        cases = [(*each, t, seconds) for each in recordings for t in starts[: 1 if QUICK else 3]]
        rows.append([seconds, len(cases), *over(held_out_scores, cases).mean(axis=0)])
    header = ["Seconds fitted", "Fits", "Whittle loss saved (nats)", "Coherence error (ratio)"]
    report("held_out", [*header, "Power error (ratio)"], rows)


def alpha_errors(raw):
    return scores.alpha_errors(fit_adaptspec(raw, fmin=2, fmax=40, rng=0), raw)


def alpha_peak(folder):
    raw, starts = read_eegbci(folder, 2), (0, 10, 20, 30, 40)
    errors = over(alpha_errors, [(raw.copy().crop(start, start + 20),) for start in starts])
    rows = [[f"{start} to {start + 20}", *row] for start, row in zip(starts, errors, strict=True)]
    report("alpha_peak", ["Seconds", "Alpha power (dB rms)", "Peak frequency (Hz)"], rows)


def coverage(kind, n_epochs, seed, **options):
    """Give hits of power, hits and count of coherence, and squared dB error, over both bands."""
    if kind == "EEG-like":
        simulation, bands, time = simulate_eeg(n_epochs=n_epochs, rng=seed), BANDS, [5.0]
    else:
        simulation = simulate_process(4, 24, n_epochs=n_epochs, rng=seed)
        bands, time = BANDS / 100, [512.0 + 1024 * (seed % 2)]
    fit = fit_adaptspec_array(simulation.data, simulation.sfreq, rng=seed, **options)
    totals = np.zeros(4)
    for band in bands:
        freqs = np.linspace(*band, 201)
        truth = np.trapezoid(simulation.get_spectral_matrix(freqs, time)[..., 0], freqs)
        power, coherence = scores.power_of(truth), scores.coherence_of(truth)
        pairs = np.tril(coherence > 0.05, -1)

        def covers(getter, true, band=band):
            low, high = (getter(*band, times=time, quantile=q)[..., 0] for q in (0.025, 0.975))
            return (low <= true) & (true <= high)

        error = 10 * np.log10(fit.get_band_power(*band, times=time)[:, 0] / power)
        hits = covers(fit.get_band_coherence, coherence)[pairs]
        totals += covers(fit.get_band_power, power).mean(), hits.sum(), hits.size, np.mean(error**2)
    return totals / len(bands)


def calibration():
    rows = []
    for kind in ("EEG-like", "Process 4"):
        for n_epochs in (1, 10, 100):
            chosen = seeds(30 if (kind, n_epochs) == ("EEG-like", 1) else 10)
            power, hits, count, error = over(coverage, [(kind, n_epochs, s) for s in chosen]).mean(
                0
            )
            rows.append([kind, n_epochs, len(chosen), 100 * power, 100 * hits / count, error**0.5])
    header = ["Simulation", "Trials", "Seeds", "Power covered (%)", "Coherence covered (%)"]
    report("calibration", [*header, "Power error (dB rms)"], rows)


def band_estimates(raw, seed):
    """Give band power in dB, its posterior standard deviation, and band coherence."""
    fit = fit_adaptspec(raw, fmin=2, fmax=40, rng=seed)
    options = {"times": np.arange(1.0, 60, 2)}
    pairs = np.tril_indices(len(fit.ch_names), -1)
    power, low, high = (
        10 * np.log10([fit.get_band_power(*band, quantile=q, **options) for band in BANDS])
        for q in (None, 0.1587, 0.8413)
    )
    coherence = np.array([fit.get_band_coherence(*band, **options)[pairs] for band in BANDS])
    return np.concatenate([power, (high - low) / 2, coherence], axis=1)


def repeatability(folder):
    rows = []
    for name, run in (("Eyes open", 1), ("Eyes closed", 2), ("Motor imagery", 4)):
        raw = read_eegbci(folder, run).crop(0, 60)
        runs = over(band_estimates, [(raw, seed) for seed in seeds(4)])
        power, spread, coherence = np.split(runs, [64, 128], axis=2)
        monte_carlo = scores.rms(power.std(axis=0, ddof=1) / spread.mean(axis=0))
        apart, other = (
            [scores.rms(a - b) for a, b in combinations(each, 2)] for each in (power, coherence)
        )
        rows.append([name, scores.rms(apart), max(apart), scores.rms(other), monte_carlo])
    header = ["Recording", "Band power (dB rms)", "In the worst pair", "Band coherence (rms)"]
    report("repeatability", [*header, "Monte Carlo error over posterior SD"], rows)


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    folder = data_folder()
    for table in (paper_tables, calibration, held_out, alpha_peak, repeatability):
        if asked and table.__name__ not in asked:
            continue
        if table in (paper_tables, calibration):
            table()
        elif folder is None:
            print(f"Skipped {table.__name__}: real recordings not found; set ADAPTSPEC_TEST_DATA.")
        else:
            table(folder)


if __name__ == "__main__":
    main()
