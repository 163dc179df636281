"""Accuracy and speed of the single-channel model, on the simulated processes of its papers.

With ``--cuts``, only the two tables of true and false cuts are made.
"""

import sys
import time

import joblib
import numpy as np
from scipy import optimize, signal
from scipy.special import digamma

from mne_adaptspec import compare_peaks, fit_univariate, fit_univariate_array
from mne_adaptspec.models.univariate._pilot import Options, choose_setup, first_cuts
from mne_adaptspec.models.univariate._run import StretchChain
from tests.benchmarks.tables import report
from tests.models.search.signals import stationary_surrogate
from tests.models.univariate.processes import FREQS, Process, moving_alpha, process, read_soi
from tests.recordings import data_folder, read_eegbci

QUIET = {"verbose": "error"}
PAPER = {"n_basis": 10, "min_duration": 40}
NEAR_CUT, NEAR_PEAK = 32, 0.008  # samples; cycles a sample
WINDOWS, MOST_TAPERS = (32, 64, 96, 128, 192, 256), 32
RHYTHMS = {  # filters at 100 Hz
    "A resonance 0.3 Hz wide": [[1, 0, 0, 1, -2 * 0.99 * np.cos(np.pi / 5), 0.99**2]],
    "A resonance 0.03 Hz wide": [[1, 0, 0, 1, -2 * 0.999 * np.cos(np.pi / 5), 0.999**2]],
    "A band 1 Hz wide": signal.butter(2, [9.5, 10.5], "bandpass", fs=100, output="sos"),
}


def fit_once(name, seed, options):
    truth = process(name)
    x = truth.simulate(seed)
    fit = fit_univariate_array(x, 1.0, rng=seed, **options, **QUIET)
    cuts = fit.change_points
    return {
        "error": truth.error(fit.get_psd(FREQS, truth.times)),
        "probability": fit.n_segments_probability.get(len(truth.cuts) + 1, 0.0),
        "found": len(cuts) == len(truth.cuts) and np.all(np.abs(cuts - truth.cuts) <= NEAR_CUT),
        "n_segments": len(cuts) + 1,
        "peaks": fit.get_peaks(len(x) / 2) if name == "ar4" else None,
        "spectrogram": spectrogram_errors(truth, x) if name in (7, 10) else None,
    }


def spectrogram_errors(truth, x, step=8):
    """The error of unbiased log spectrograms, for each window and number of sine tapers."""
    times, counts = np.arange(step // 2, len(x), step), np.arange(1, MOST_TAPERS + 1)
    errors = []
    for n in WINDOWS:
        frames = x[np.clip(times - n // 2, 0, len(x) - n)[:, None] + np.arange(n)]
        tapers = np.sqrt(2 / (n + 1)) * np.sin(
            np.pi * np.outer(counts, np.arange(1, n + 1)) / (n + 1)
        )
        transform = np.exp(-2j * np.pi * np.outer(FREQS, np.arange(n)))
        power = np.abs((tapers[:, None] * transform).reshape(-1, n) @ frames.T) ** 2
        sums = 2 * power.reshape(MOST_TAPERS, len(FREQS), -1).cumsum(axis=0)
        logs = np.log(sums) - digamma(counts)[:, None, None]
        errors.append(((logs - np.log(truth.psd()[:, times])) ** 2).mean(axis=(1, 2)))
    return np.array(errors)


def study(pool, name, n_seeds, options=None):
    runs = pool(joblib.delayed(fit_once)(name, seed, options or {}) for seed in range(n_seeds))
    return {key: [run[key] for run in runs] for key in runs[0]}


def share(flags):
    return f"{int(np.sum(flags))} of {len(flags)}"


def piecewise_row(name, method, runs):
    medians = [float(np.median(runs[key])) for key in ("error", "probability")]
    return [name, method, len(process(name).cuts) + 1, *medians, share(runs["found"])]


def slow_row(name, runs):
    rivals = np.median(runs["spectrogram"], axis=0)
    own = [float(np.median(runs[key])) for key in ("n_segments", "error")]
    return [name, *own, float(rivals[:, 0].min()), float(rivals.min())]


def peak_row(method, runs):
    def depth(freq):
        return -process("ar4").psd([freq])[0, 0]

    found = [optimize.minimize_scalar(depth, bounds=b) for b in [(0.1, 0.12), (0.13, 0.15)]]
    truth = {"frequency": [peak.x for peak in found], "power": [-peak.fun for peak in found]}
    comparisons = [compare_peaks(table, truth) for table in runs["peaks"]]
    both = [c["matched"] and c["hausdorff_distance"] <= NEAR_PEAK for c in comparisons]
    covered = [
        [
            low <= value <= high
            for table, matched in zip(runs["peaks"], both, strict=True)
            if matched
            for low, value, high in zip(
                table[f"{k}_low"], truth[k], table[f"{k}_high"], strict=True
            )
        ]
        for k in ("frequency", "power")
    ]
    distance = float(np.median([c["frequency_distance"] for c in comparisons]))
    return [method, share(both), distance, *map(share, covered), float(np.median(runs["error"]))]


def track_once(seed):
    peaks = np.random.default_rng(seed).permutation([8.5, 10.0, 11.5])
    fit = fit_univariate_array(moving_alpha(peaks, seed), 100.0, fmin=1, fmax=40, rng=0, **QUIET)
    track = fit.track_peak(7, 13, times=[10, 30, 50])
    low, high = track["frequency_low"], track["frequency_high"]
    return np.array(
        [np.abs(track["frequency"] - peaks), high - low, (low <= peaks) & (peaks <= high)]
    )


def tracking_row(pool, n_seeds):
    errors, widths, covered = np.hstack(pool(map(joblib.delayed(track_once), range(n_seeds))))
    return [float(np.median(errors)), float(np.median(widths)), share(covered)]


def alpha_once(kind, decibels, seed):
    """Fit 30 s of a stationary rhythm at 10 Hz over red noise; give the cuts and Pr(none)."""
    white = np.random.default_rng(seed).standard_normal((2, 13_000))
    rhythm = signal.sosfilt(RHYTHMS[kind], white[0])[-3000:]
    red = signal.lfilter([1], [1, -0.9], white[1])[-3000:]
    x = 10 ** (decibels / 20) * rhythm / rhythm.std() + red / red.std()
    fit = fit_univariate_array(x, 100.0, fmin=1, fmax=40, rng=seed, **QUIET)
    return len(fit.change_points), fit.n_segments_probability.get(1, 0.0)


def alpha_row(pool, kind, decibels, n_seeds):
    runs = np.array(pool(joblib.delayed(alpha_once)(kind, decibels, s) for s in range(n_seeds)))
    return [kind, decibels, share(runs[:, 0] > 0), float(runs[:, 1].min())]


def seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def iteration_cost(n_basis, prewhiten, n_iterations):
    """Give the seconds of an iteration on model 11, and of a real FFT of its length."""
    rng, x = np.random.default_rng(0), process(11).simulate(0)
    options = Options((0.0, 0.5), 40, n_basis=n_basis, prewhiten=prewhiten)
    edges = first_cuts([x[None]], options, rng)
    _, model, series = choose_setup([x[None]], edges, options, rng)
    stretch = StretchChain(series[0], model, edges[0], options, rng)
    stretch.run(200, 10, True, rng)
    iteration = seconds(lambda: stretch.run(n_iterations, 10, False, rng)) / n_iterations
    return iteration, seconds(lambda: all(np.fft.rfft(x).size for _ in range(5000))) / 5000


def speed_rows(quick, folder):
    rows = []
    for method, n_basis, prewhiten in [("default", None, None), ("n_basis=10", 10, False)]:
        iteration, fft = iteration_cost(n_basis, prewhiten, 500 if quick else 3000)
        rows.append([f"An iteration on model 11, {method}", 1e3 * iteration, "ms"])
        rows.append(["The same, in real FFTs of 1,024 samples by NumPy", iteration / fft, "FFTs"])
    length = 1000 if quick else 10_000
    lags = (1.6, 1.5, 1.2, 1.6, 0.5, 1.0)
    x = Process.piecewise([(length * (i + 1), 1, [a, -0.8]) for i, a in enumerate(lags)]).simulate(
        0
    )
    elapsed = seconds(lambda: fit_univariate_array(x, 200.0, rng=0, **QUIET))
    rows.append([f"{len(x):,} simulated samples in six segments", elapsed, "s"])
    if folder is not None:
        raw = read_eegbci(folder, 2)
        picks = raw.ch_names[:: 32 if quick else 16]
        elapsed = seconds(lambda: fit_univariate(raw, picks=picks, rng=0, **QUIET))
        rows.append(["One channel of a minute of EEG", elapsed / len(picks), "s"])
    return rows


def soi_rows(folder, n_surrogates):
    x, rows = read_soi(folder), [["Rosen, Wood and Stoffer (2012)", 0.95]]
    paper = {"n_basis": 10, "min_duration": 40 / 12, "max_segments": 4}
    for method, options in [("default", {}), ("n_basis=10, at most 4 segments", paper)]:
        fit = fit_univariate_array(x, 12.0, n_iterations=10_000, rng=0, **options, **QUIET)
        rows.append([method, fit.n_segments_probability.get(1, 0.0)])
    fits = (
        fit_univariate_array(stationary_surrogate(x, rng), 12.0, rng=rng, **QUIET)
        for rng in map(np.random.default_rng, range(n_surrogates))
    )
    least = min(fit.n_segments_probability.get(1, 0.0) for fit in fits)
    return [*rows, [f"default, the least of {n_surrogates} stationary surrogates", least]]


def main():
    quick, folder = "--quick" in sys.argv, data_folder()
    n_seeds, n_paper = (2, 1) if quick else (50, 10)
    if folder is None:
        print("Real recordings not found: skipping the Southern Oscillation Index and the EEG.")
    fit_once(11, 0, {})  # compile before timing, and before the workers start
    only_cuts = "--cuts" in sys.argv
    if not only_cuts:
        report("univariate_speed", ["Task", "CPU time", "Unit"], speed_rows(quick, folder))
    if folder is not None and not only_cuts:
        report("univariate_soi", ["Method", "Pr(one segment)"], soi_rows(folder, n_seeds))

    with joblib.Parallel(n_jobs=1 if quick else 2) as pool:
        methods = [("default", n_seeds, {}), ("n_basis=10", n_paper, PAPER)]
        report(
            "univariate_piecewise",
            ["Model", "Method", "Segments", "Error", "Pr(true number)", "Cuts found"],
            [
                piecewise_row(name, method, study(pool, name, n, options))
                for name in (9, 6, 11, 12)
                for method, n, options in methods
            ],
        )
        report(
            "univariate_alpha",
            ["Rhythm", "Over the noise (dB)", "Fits with a false cut", "Least Pr(one segment)"],
            [alpha_row(pool, kind, level, n_paper) for kind in RHYTHMS for level in (10, 30)],
        )
        if only_cuts:
            return
        report(
            "univariate_slow",
            ["Model", "Segments", "Error", "Best spectrogram", "Best multitaper spectrogram"],
            [slow_row(name, study(pool, name, n_seeds)) for name in (7, 10)],
        )
        report(
            "univariate_peaks",
            ["Method", "Both peaks", "Distance", "Frequency covered", "Power covered", "Error"],
            [peak_row(method, study(pool, "ar4", n, options)) for method, n, options in methods],
        )
        report(
            "univariate_tracking",
            ["Error (Hz)", "Width of the 95% interval (Hz)", "Covered"],
            [tracking_row(pool, n_paper)],
        )


if __name__ == "__main__":
    main()
