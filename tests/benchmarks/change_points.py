"""Measure the search for change points: false alarms, detection, intervals, real EEG and time."""

import sys
import time

import joblib
import mne
import numpy as np
import ruptures
from matplotlib.figure import Figure
from scipy import signal

from mne_adaptspec.fitting._search import find_segments
from mne_adaptspec.recording._recording import prepare_array
from mne_adaptspec.simulation import simulate_clinical_eeg, simulate_eeg, simulate_process
from tests.benchmarks.tables import RESULTS, report, wants_writing
from tests.models.search.signals import (
    SFREQ,
    STATIONARY,
    cross_faded,
    miss,
    one_change,
    phase_randomised,
    search,
)
from tests.recordings import data_folder, read_eegbci

EFFECTS = {
    "power": ("Rise in power (dB)", [0, 1, 1.5, 2, 3, 4]),
    "coherence": ("Coherence after the change", [0, 0.2, 0.3, 0.4, 0.5, 0.7]),
    "phase": ("Change in phase (degrees)", [0, 10, 20, 30, 45, 90]),
}
BANDS = [(1, 4), (4, 8), (8, 13), (13, 30), (30, 50)]
FIRST_SEED = 1000


def over_seeds(function, n_seeds, *args):
    seeds = range(FIRST_SEED, FIRST_SEED + n_seeds)
    n_jobs = 1 if "--quick" in sys.argv else 2
    return joblib.Parallel(n_jobs)(joblib.delayed(_quietly)(function, s, *args) for s in seeds)


def _quietly(function, seed, *args):
    with mne.use_log_level("error"):
        return function(np.random.default_rng(seed), *args)


def _false_alarm(rng, name):
    make, options = STATIONARY[name]
    return len(search(make(rng), **options).change_points) > 0


def false_alarms(n_seeds):
    rows = [[name, n_seeds, sum(over_seeds(_false_alarm, n_seeds, name))] for name in STATIONARY]
    rows.append(["all", n_seeds * len(rows), sum(row[2] for row in rows)])
    report("false_alarms", ["stationary simulation", "runs", "with a change point"], rows)


def band_powers(data):
    """Give standardised log band powers, (second, channel and band)."""
    freqs, _, power = signal.spectrogram(data, SFREQ, "hann", nperseg=int(SFREQ), noverlap=0)
    logs = np.log([power[:, (freqs >= low) & (freqs < high)].mean(1) for low, high in BANDS])
    features = logs.reshape(-1, logs.shape[-1]).T
    return features / features.std(0)


def _best_gain(rng):
    cost = ruptures.costs.CostL2().fit(band_powers(one_change("power", 0, rng)))
    return max(cost.error(0, 20) - cost.error(0, i) - cost.error(i, 20) for i in range(2, 19))


def _detect(rng, kind, size, penalty):
    cut = int(rng.integers(600, 1400))
    data, truth = one_change(kind, size, rng, cut=cut), cut / SFREQ
    found = search(data)
    peer = ruptures.Pelt("l2", min_size=2, jump=1).fit_predict(band_powers(data), penalty)[:-1]
    covered = width = np.nan
    if size and len(found.change_points) == 1:
        ((low, high),) = found.intervals()
        covered, width = low - 1e-9 <= truth <= high + 1e-9, high - low
    return miss(found, truth) <= 1, any(abs(t - truth) <= 1 for t in peer), covered, width


def detection(n_seeds):
    penalty = np.quantile(over_seeds(_best_gain, 10 * n_seeds), 0.95)  # 5% false alarms
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    rows = []
    for axes, kind in zip(figure.subplots(1, 3, sharey=True), EFFECTS, strict=True):
        label, sizes = EFFECTS[kind]
        runs = np.array([over_seeds(_detect, n_seeds, kind, s, penalty) for s in sizes], float)
        axes.plot(sizes, runs[..., 0].mean(1), "o-", label="mne-adaptspec")
        axes.plot(sizes, runs[..., 1].mean(1), "s--", label="ruptures on band powers")
        axes.set(xlabel=label, title=f"{kind.capitalize()} alone", ylim=(-0.04, 1.04))
        covered, width = runs[np.isfinite(runs[..., 2])][:, 2:].T
        rows.append([kind, len(covered), covered.mean(), np.median(width)])
    figure.axes[0].set_ylabel("Share found within 1 s")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(f"Simulated: 2 of 8 channels change, 20 s, {n_seeds} runs a point")
    header = ["change in", "changes found", "covered by the 95% interval", "median width (s)"]
    report("change_intervals", header, rows)
    if wants_writing():
        figure.savefig(RESULTS / "detection.png", dpi=110)
    return figure


def _process(rng, number):
    process = simulate_process(number, 48, rng=rng)
    found, truth = search(process.data, 1.0).change_points, process.change_points
    return len(found) == len(truth) and bool(np.all(np.abs(found - truth) <= 10))


def chance_misses(found, time, n_draws=4000):
    """Give the distance from ``time`` to the nearest of as many cuts as were found, put at random.

    They are uniform over the fitted span, and keep the length of the shortest segment found.
    """
    rng, n_cuts = np.random.default_rng(0), len(found.change_points)
    start, stop, shortest = found.spans[0, 0], found.spans[-1, 1], np.diff(found.segments()).min()
    free = np.sort(rng.uniform(0, stop - start - (n_cuts + 1) * shortest, (n_draws, n_cuts)))
    return np.abs(start + free + shortest * np.arange(1, n_cuts + 1) - time).min(axis=1)


def against_chance(runs, time):
    """Give the runs' largest miss, and what random cuts would have made of it."""
    error = max(miss(found, time) for found in runs)
    random = np.max(
        [
            np.random.default_rng(i).permutation(chance_misses(found, time))
            for i, found in enumerate(runs)
        ],
        axis=0,
    )
    return error, f"{np.median(random):.3g}; as near in {np.mean(random <= error):.0%}"


def _clinical(rng):
    return search(simulate_clinical_eeg(180, onset=120, rng=rng))


def _surrogate(rng, raw):
    return not search(phase_randomised(raw, rng), fmin=2, fmax=40).change_points.size


def known_changes(n_seeds):
    rows = []
    for number, what in ((6, "one segment"), (7, "four segments, cuts within 10 samples")):
        right = sum(over_seeds(_process, n_seeds, number))
        rows.append([f"process {number}, 48 channels (simulated)", what, f"{right} of {n_seeds}"])
    n_runs = max(n_seeds // 2, 1)
    runs = over_seeds(_clinical, n_runs)
    rates = [(found.change_points < 119).sum() / 2 for found in runs]
    name = f"clinical EEG with blinks (simulated, {n_runs} runs)"
    rows.append([name, "largest error of the seizure's onset (s)", *against_chance(runs, 120)])
    rows.append([name, "change points a minute before it", np.mean(rates)])
    if (folder := data_folder()) is None:
        print("Real recordings not found: their rows are skipped.")
    else:
        rows += real_rows(folder, n_seeds)
    rows = [row + [""] * (4 - len(row)) for row in rows]
    report("change_points", ["data", "measure", "result", "random cuts"], rows)


def real_rows(folder, n_seeds):
    eyes = {"open": read_eegbci(folder, 1), "closed": read_eegbci(folder, 2)}
    right = sum(over_seeds(_surrogate, n_seeds, eyes["closed"]))
    rows = [["phase-randomised EEG, 20 s", "one segment", f"{right} of {n_seeds}"]]
    for name, raw in eyes.items():
        count = len(search(raw, fmin=2, fmax=40).segments())
        rows.append([f"rest, eyes {name}, 60 s", "segments", count])
    joins = [search(cross_faded(*eyes.values(), start), fmin=2, fmax=40) for start in (0, 10, 20)]
    rows.append(
        ["eyes open faded into closed, 3 joins", "largest error (s)", *against_chance(joins, 20)]
    )
    found = search(mne.read_evokeds(folder / "tms/tep-ave.fif")[0])
    what = f"nearest of {len(found.change_points)} changes to the pulse (s)"
    rows.append(["TMS-evoked potential", what, *against_chance([found], 0.0)])
    found = search(mne.read_epochs_eeglab(folder / "eeglab/eeglab_data_epochs_ica.set"))
    what = f"nearest of {len(found.change_points)} changes to the stimulus (s)"
    rows.append(["EEGLAB epochs", what, *against_chance([found], 0.0)])
    found = search(mne.io.read_raw(folder / "ecog_seizure/pt01_raw.fif"))
    what = f"nearest of {len(found.change_points)} changes to the clinical onset (s)"
    return [*rows, ["ECoG seizure, 3 s", what, *against_chance([found], 1.0)]]


def timing(quick):
    """Time the search alone on simulated EEG whose loudness changes ten times a minute."""
    sizes = [(64, 60, 1), (256, 60, 1), (64, 600, 1), (64, 1, 100), (64, 1, 1000)]
    rows = []
    for n_channels, duration, n_epochs in sizes[:1] if quick else sizes:
        data = simulate_eeg(n_channels, duration * n_epochs, rng=0).data
        data = data.reshape(n_channels, n_epochs, -1).swapaxes(0, 1)
        data = data * (1 + 0.3 * ((np.arange(data.shape[-1]) + 550) // 600 % 2))
        recording = prepare_array(data, SFREQ, fmin=2, fmax=40)
        start = time.process_time()
        found = find_segments(recording, seed=0)
        seconds = time.process_time() - start
        rows.append([n_channels, duration, n_epochs, len(found.segments()), seconds])
    report("search_time", ["channels", "length (s)", "epochs", "segments", "CPU time (s)"], rows)


def main():
    mne.set_log_level("error")
    quick = "--quick" in sys.argv
    search(one_change("power", 3, np.random.default_rng(0)))  # compile
    timing(quick)
    known_changes(1 if quick else 20)
    false_alarms(1 if quick else 40)
    detection(2 if quick else 40)


if __name__ == "__main__":
    main()
