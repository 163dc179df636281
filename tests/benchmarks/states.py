"""Recurring states: in simulation beside a hidden Markov model, in sleep, and across people.

Name tables on the command line to make only those.
"""

import sys
import warnings

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from mne_adaptspec import fit_adaptspec, fit_states
from mne_adaptspec.simulation import simulate_eeg, simulate_states
from tests.benchmarks.accuracy import QUICK, over, seeds
from tests.benchmarks.speed import seconds_of
from tests.benchmarks.tables import report
from tests.recordings import data_folder, read_eegbci

FEW = {"n_draws": 8}  # of the states' spectra, on which no path depends

FIRST_SEED = 100  # the development of states used lower ones


def crossed(found, truth):
    kept = found >= 0
    table = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(table, (found[kept], truth[kept]), 1)
    return table / len(truth)


def agreement(found, truth):
    """Give the share of the samples that agree, with the states matched one to one."""
    table = crossed(found, truth)
    return table[linear_sum_assignment(table, maximize=True)].sum()


def purity(found, truth):
    """The same, with each state taken for the label that it most often has."""
    return crossed(found, truth).max(axis=1).sum()


def true_labels(raw):
    marks = raw.annotations
    states = np.array([int(name[-1]) for name in marks.description])
    return states[np.searchsorted(marks.onset, raw.times + 1e-6) - 1]


def embedded_hmm(data, seed, n_states=4, reach=7):
    """A time-delay-embedded hidden Markov model (Vidaurre et al., 2018): the best of 3 starts."""
    from hmmlearn.hmm import GaussianHMM

    padded = np.pad(data / data.std(axis=1, keepdims=True), [(0, 0), (reach, reach)], "reflect")
    rows = (
        sliding_window_view(padded, 2 * reach + 1, axis=1).swapaxes(0, 1).reshape(data.shape[1], -1)
    )
    values, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    signals, tries = rows @ (axes / np.sqrt(values))[:, -2 * len(data) :], []
    for start in range(3):
        options = {"n_iter": 30, "means_weight": 1e9, "init_params": "s", "random_state": seed}
        model = GaussianHMM(n_states, "full", transmat_prior=1 + 100 * np.eye(n_states), **options)
        blocks = np.random.default_rng([seed, start]).integers(n_states, size=len(rows) // 100 + 1)
        parts = [signals[blocks.repeat(100)[: len(rows)] == k] for k in range(n_states)]
        model.means_, model.covars_ = (
            np.zeros((n_states, signals.shape[1])),
            [np.cov(p.T) for p in parts],
        )
        model.transmat_ = 0.99 * np.eye(n_states) + 0.01 / n_states
        tries.append((model.fit(signals).score(signals), start, model))
    return max(tries)[2].predict(signals)


def recovery(seed, lifetime):
    """Give the number found, the agreements, and the coverage of occupancy and lifetime."""
    raw = simulate_states(lifetime=lifetime, rng=seed)
    truth, fit = true_labels(raw), fit_states(raw, rng=seed, **FEW)
    found, summary = fit.get_labels(), fit.get_summary()
    ours, theirs = linear_sum_assignment(crossed(found, truth), maximize=True)
    marks = raw.annotations
    lengths = [marks.duration[marks.description == f"state_{state}"] for state in theirs]
    exact = {"occupancy": [each.sum() / raw.duration for each in lengths]}
    exact["lifetime"] = [each.mean() for each in lengths]
    covered = [
        np.mean((summary[f"{name}_low"][ours] <= own) & (own <= summary[f"{name}_high"][ours]))
        for name, own in exact.items()
    ]
    delayed = np.isin(truth, [1, 2])
    scores = agreement(found, truth), agreement(found[delayed], truth[delayed])
    return fit.n_states, *scores, agreement(embedded_hmm(raw.get_data(), seed), truth), *covered


def states_simulated():
    rows = []
    for lifetime in (5, 2):
        number, ours, delayed, peer, *covered = over(
            recovery, [(s, lifetime) for s in seeds(10, FIRST_SEED)]
        ).T
        rows.append([lifetime, len(ours), np.sum(number == 4), ours.mean(), ours.min()])
        rows[-1] += [delayed.min(), peer.mean(), peer.max(), *(100 * np.mean(covered, axis=1))]
    header = ["Visits last (s)", "Seeds", "Found 4", "Agreement", "Worst seed"]
    header += ["In the two delays, worst seed", "hmmlearn", "Its best seed"]
    report("states_simulated", [*header, "Occupancy covered (%)", "Lifetime covered (%)"], rows)


def as_raw(data, sfreq=100.0):
    return mne.io.RawArray(1e-6 * data, mne.create_info(len(data), sfreq, "eeg"), verbose="error")


def _narrow(rng):
    alpha = lfilter([1], [1, -1.6, 0.98], rng.normal(size=(2, 12000)))
    return as_raw(rng.normal(size=(8, 2)) @ alpha + rng.normal(size=(8, 12000)))


STATIONARY = {
    "EEG-like, 16 channels": lambda rng: as_raw(simulate_eeg(16, 120.0, rng=rng).data),
    "EEG-like, 64 channels, 20 s": lambda rng: as_raw(simulate_eeg(64, 20.0, rng=rng).data),
    "White noise, one channel": lambda rng: as_raw(rng.normal(size=(1, 12000))),
    "Student t (3), 4 channels": lambda rng: as_raw(rng.standard_t(3, (4, 12000))),
    "Strong, narrow alpha": _narrow,
    "Band-passed, 8 to 13 Hz": lambda rng: as_raw(rng.normal(size=(4, 12000))).filter(8, 13),
}


def number_found(name, seed):
    return fit_states(STATIONARY[name](np.random.default_rng(seed)), rng=seed, **FEW).n_states


def states_stationary():
    found = {
        name: over(number_found, [(name, seed) for seed in seeds(10, FIRST_SEED)])
        for name in STATIONARY
    }
    rows = [[name, len(own), np.sum(own == 1)] for name, own in found.items()]
    report("states_stationary", ["Stationary data", "Seeds", "With one state"], rows)


def read_sleep(folder):
    raw = as_raw(np.loadtxt(folder / "sleep/segment_data.csv")[None])
    onsets, stages = np.loadtxt(folder / "sleep/segment_stages.csv", delimiter=",", skiprows=1).T
    return raw, stages.astype(int)[np.searchsorted(onsets, raw.times, "right") - 1]


def sleep_scores(folder, seed):
    raw, stages = read_sleep(folder)
    fit = fit_states(raw, min_duration=20, rng=seed, **FEW)
    commonest = np.bincount(stages).max() / len(stages)
    return (
        fit.n_states,
        purity(fit.get_labels(), stages),
        agreement(fit.get_labels(), stages),
        commonest,
    )


def eye_scores(folder, subjects, is_joined, n_states, seed):
    """Give the number of states, and how well they tell the eyes and the subjects."""
    runs = [[read_eegbci(folder, run, each).crop(0, 60) for run in (1, 2)] for each in subjects]
    size = len(runs[0][0].times)
    raws = [mne.concatenate_raws(own) for own in runs] if is_joined else sum(runs, [])
    fit = fit_states(raws, n_states=n_states, rng=seed, **FEW)
    found = np.hstack([fit.get_labels(recording=index) for index in range(len(raws))])
    parts = np.arange(len(found)) // size
    return fit.n_states, purity(found, parts % 2), purity(found, parts // 2)


def states_real():
    if (folder := data_folder()) is None:
        print("Skipped states_real: real recordings not found; set ADAPTSPEC_TEST_DATA.")
        return
    number, pure, matched, commonest = over(
        sleep_scores, [(folder, s) for s in seeds(4, FIRST_SEED)]
    ).T
    header = ["Seeds", "States", "Agreement", "Worst seed", "One to one", "The commonest stage"]
    row = [len(pure), number.mean(), pure.mean(), pure.min(), matched.mean(), commonest[0]]
    report("states_sleep", header, [row])
    rows = []
    for subjects in ((26, 38, 40), (1, 2, 4, 26, 38, 40)):
        for is_joined, n_states in ((True, 2), (True, None), (False, 2), (False, None)):
            cases = [(folder, subjects, is_joined, n_states, seed) for seed in seeds(2, FIRST_SEED)]
            number, eyes, people = over(eye_scores, cases).mean(axis=0)
            given = "a person" if is_joined else "a run"
            rows.append([len(subjects), given, n_states or "", number, eyes, people])
    header = ["People", "A Raw is", "n_states", "States", "Tell the eyes", "Tell the person"]
    report("states_eyes", header, rows)


def states_speed():
    raws = {f"Simulated, {n} s": simulate_states(n / (1 + 4 * QUICK), rng=100) for n in (300, 3000)}
    options = {}
    if folder := data_folder():
        raws["Motor imagery, 60 s"] = read_eegbci(folder, 4).crop(0, 60)
        raws["Sleep, 84 min"], options["Sleep, 84 min"] = (
            read_sleep(folder)[0],
            {"min_duration": 20},
        )
    rows, brief = [], simulate_states(30, rng=0)
    with threadpool_limits(1):
        fit_states(brief), fit_adaptspec(brief)  # compiles
        for name, raw in raws.items():
            own = {"rng": 0, **options.get(name, {})}
            states, segments = (seconds_of(fit, raw, **own) for fit in (fit_states, fit_adaptspec))
            rows.append([name, len(raw.ch_names), states, segments, states / segments])
    header = ["Recording", "Channels", "fit_states (s)", "fit_adaptspec (s)", "Ratio"]
    report("states_speed", header, rows)


def main():
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    for table in (states_simulated, states_stationary, states_real, states_speed):
        if not asked or table.__name__ in asked:
            table()


if __name__ == "__main__":
    main()
