"""Regressions across fits: false alarms and power beside Welch's estimates, real cohorts, memory.

Simulated people are fitted once, and cohorts are drawn from them. Name tables on the command line
to make only those. ``--quick`` uses fewer of the tuning seeds.
"""

import functools
import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import psutil
from scipy import stats
from scipy.signal import welch

from mne_adaptspec import fit_adaptspec, fit_group
from mne_adaptspec.measures._grids import choose_bands
from mne_adaptspec.models.group._precision import Precision, fit_precision
from mne_adaptspec.models.group._regression import regress
from mne_adaptspec.simulation import simulate_resting_eeg
from tests.benchmarks.people import QUICK, person, seeds
from tests.benchmarks.tables import report
from tests.recordings import data_folder, read_eegbci

FEW = {"n_draws": 40}
N_COHORTS, N_SHUFFLES = 20 if QUICK else 400, 200
MEASURES = ("power", "coh", "imcoh", "exponent")
LOUDER = 4.0  # dB of the alpha rhythm, whose standard deviation between people is 2


def welch_power(data, sfreq, bands):
    """Give dB (band × channel) from Hann windows of 2 s, or of a whole epoch."""
    freqs, power = welch(data, sfreq, nperseg=min(round(2 * sfreq), data.shape[-1]))
    power = power.reshape(-1, *power.shape[-2:]).mean(axis=0)
    sums = [power[:, (freqs >= low) & (freqs < high)].sum(axis=1) for low, high in bands.values()]
    return 10 * np.log10(sums).ravel()


def max_t(values, is_second, rng, n_shuffles=N_SHUFFLES):
    """Give corrected p-values of Student's t, by permutation; or with None, of a mean by flips."""
    if is_second is None:
        factors = np.vstack([np.ones(len(values)), rng.choice([-1, 1], (n_shuffles, len(values)))])
    else:
        column, values = is_second - is_second.mean(), values - values.mean(axis=0)
        factors = np.vstack([column, rng.permuted(np.tile(column, (n_shuffles, 1)), axis=1)])
    scores = np.abs(factors @ values) / np.linalg.norm(values, axis=0)
    return np.mean(scores.max(axis=1)[:, None] >= scores[0] - 1e-9, axis=0)


@functools.cache
def pool(seconds, louder=0.0):
    """Give each measure's values and spreads (2, person, cell), and Welch's power."""
    chosen = list(seeds(40 if louder else 60))
    raws = [person(seed, louder=louder).crop(0, seconds, include_tmax=False) for seed in chosen]
    fits = [fit_adaptspec(raw, rng=seed, **FEW) for raw, seed in zip(raws, chosen, strict=True)]
    found = {}
    for name in MEASURES[: 1 if louder else None]:
        group = fit_group(fits, pd.DataFrame(index=chosen), "~ 1", measure=name, n_permutations=20)
        found[name] = group.get_values()[["value", "sd"]].to_numpy().T.reshape(2, len(fits), -1)
    bands = choose_bands(None, 1, 45)
    return found, np.array([welch_power(raw.get_data(), raw.info["sfreq"], bands) for raw in raws])


def cohorts(measure, sizes, seconds, louder=0.0):
    """Yield p-values of ``~ group + age``: ours, ours without the allowance, and Welch's."""
    rng, sizes = np.random.default_rng(seeds(1)[0]), [max(n // 5, 4) if QUICK else n for n in sizes]
    pools, is_second = (pool(seconds[0]), pool(seconds[1], louder)), np.repeat([0.0, 1], sizes)
    for seed in range(N_COHORTS):
        order = rng.permutation(len(pools[1][1]))
        rows = order[: sizes[0]], order[-sizes[1] :]
        values, spreads = np.hstack(
            [own[0][measure][:, i] for own, i in zip(pools, rows, strict=True)]
        )
        columns = np.column_stack([is_second**0, is_second, rng.normal(50, 10, len(values))])
        precision = fit_precision(values, spreads, np.repeat(seconds, sizes))
        ours = [
            regress(values, own, columns, np.arange(len(values)), N_SHUFFLES, seed, [1]).effects
            for own in (precision, precision._replace(biases=0 * precision.biases))[
                : len(set(seconds))
            ]
        ]
        plain = np.vstack([own[1][i] for own, i in zip(pools, rows, strict=True)])
        yield ours[0], ours[-1], plain, max_t(plain, is_second, rng), sizes[0]


def groups_false_alarms():
    rows = []
    designs = [((10, 10), (60, 60)), ((10, 10), (60, 6)), ((25, 25), (60, 6)), ((30, 8), (60, 6))]
    for measure in MEASURES:
        for sizes, seconds in designs:
            found = []
            for ours, bare, _, plain, _ in cohorts(measure, sizes, seconds):
                low, high = ours.interval(0.95)
                alarms = [p.min() <= 0.05 for p in (ours.p_corrected, bare.p_corrected, plain)]
                found.append([*alarms, np.mean((low <= 0) & (high >= 0))])
            ours, bare, plain, covered = 100 * np.mean(found, axis=0)
            rows.append([measure, *("{} and {}".format(*each) for each in (sizes, seconds)), ours])
            rows[-1] += [covered, bare, plain if measure == "power" else ""]
    header = ["Measure", "People", "Seconds", "False alarms (%)", "Covered (%)"]
    report("groups_false_alarms", [*header, "Without the allowance (%)", "Welch (%)"], rows)


def groups_power():
    rows, alpha = [], slice(16, 24)
    for seconds in ((60, 60), (6, 6), (60, 6), (6, 60)):
        found = []
        for ours, _, values, plain, first in cohorts("power", (15, 15), seconds, LOUDER):
            bonferroni = stats.ttest_ind(values[:first], values[first:]).pvalue * values.shape[1]
            found.append([p[alpha].min() <= 0.05 for p in (ours.p_corrected[0], plain, bonferroni)])
        rows.append([*seconds, *100 * np.mean(found, axis=0)])
    header = ["Controls (s)", "Louder group (s)", "fit_group (%)", "Welch, permutations (%)"]
    report("groups_power", [*header, "Welch, Bonferroni (%)"], rows)


def groups_assumptions():
    """Tables of 60 unrelated cells, with no fit behind them."""
    rng, rows = np.random.default_rng(seeds(1)[0]), []
    for label, sizes, ratio, is_skewed in [
        ("Normal", (10, 10), 1, False),
        ("Normal", (10, 10), 3, False),
        ("Normal", (30, 10), 2, False),
        ("Normal", (24, 6), 3, False),
        ("Exponential", (24, 6), 1, True),
        ("Exponential", (15, 15), 2, True),
    ]:
        is_second, found = np.repeat([0.0, 1], sizes), []
        columns, shape = np.column_stack([is_second**0, is_second]), (len(is_second), 60)
        precision = Precision(np.full(shape[0], 0.1), np.ones(60), np.zeros(shape[0]))
        for seed in range(2 * N_COHORTS):
            values = rng.exponential(size=shape) - 1 if is_skewed else rng.normal(size=shape)
            values *= ratio ** is_second[:, None]
            ours = regress(values, precision, columns, np.arange(shape[0]), N_SHUFFLES, seed, [1])
            found.append([ours.effects.p_corrected.min(), max_t(values, is_second, rng).min()])
        alarms = 100 * np.mean(np.array(found) <= 0.05, axis=0)
        rows.append([label, "{} and {}".format(*sizes), ratio, *alarms])
    header = [
        "Errors",
        "People",
        "Ratio of their sd",
        "False alarms (%)",
        "t-test, permutations (%)",
    ]
    report("groups_assumptions", header, rows)


def real_row(name, table, band, plain):
    inside = (table["band"] == band).to_numpy()
    best = table[inside].loc[table["effect"][inside].abs().idxmax()]
    row = [name, band, best["channel"], "{:.1f} ({:.1f} to {:.1f})".format(*best.iloc[2:5])]
    for p_values in (table["p_corrected"].to_numpy(), plain):
        row += [p_values[inside].min(), np.sum(p_values[inside] <= 0.05)]
    return row


def groups_real():
    if (folder := data_folder()) is None:
        print("Skipped groups_real: real recordings not found; set ADAPTSPEC_TEST_DATA.")
        return
    rng, people = np.random.default_rng(0), (1, 2, 4) if QUICK else (1, 2, 4, 26, 38, 40)
    raws = [read_eegbci(folder, run, each).crop(0, 60) for each in people for run in (1, 2)]
    design = pd.DataFrame({"subject": np.repeat(people, 2), "closed": [0, 1] * len(people)})
    fits = [fit_adaptspec(raw, rng=0, **FEW) for raw in raws]
    group = fit_group(fits, design, "~ closed", subject="subject", rng=0)
    plain = np.array([welch_power(raw.get_data(), 160, group.bands) for raw in raws])
    plain = max_t(plain[1::2] - plain[::2], None, rng, 20_000)
    rows = [real_row("Eyes closed less open", group.to_data_frame("closed"), "alpha", plain)]

    trials = mne.read_epochs(folder / "erp_groups" / "uci-epo.fif").drop_channels(["X", "Y", "nd"])
    owners = trials.metadata.reset_index(drop=True).groupby("subject")
    epochs, design = [trials[own.index.to_numpy()] for _, own in owners], owners[["group"]].first()
    fits = [fit_adaptspec(own, fmin=2, fmax=30, rng=0, **FEW) for own in epochs]
    group = fit_group(fits, design, "~ group", rng=0)
    plain = np.array(
        [welch_power(own.get_data(group.ch_names), 256, group.bands) for own in epochs]
    )
    plain = max_t(plain, (design["group"] == design["group"].max()).to_numpy(float), rng, 2000)
    rows.append(real_row("Controls less patients", group.to_data_frame("group"), "theta", plain))
    header = ["Effect", "Band", "Largest in", "There, in dB", "Least corrected p", "Channels found"]
    report("groups_real", [*header, "Welch: least p", "Its channels"], rows)


def _cost(paths, measure):
    """Give the seconds, and the peak memory of this process in GiB."""
    rng, start = np.random.default_rng(0), time.perf_counter()
    design = pd.DataFrame({"group": np.arange(len(paths)) % 2, "age": rng.normal(size=len(paths))})
    with warnings.catch_warnings(action="ignore"):
        fit_group(paths, design, "~ group + age", measure=measure, rng=0, verbose="error")
    status, elapsed = Path("/proc/self/status"), time.perf_counter() - start
    if status.exists():
        return elapsed, int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return elapsed, psutil.Process().memory_info().rss / 2**30


def groups_costs():
    """Each row has a process of its own. The files are links to two fits, and each is read anew."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for seconds, n_draws, n_fits, measure in ((60, 160, 10, "power"), (4, 10, 500, "coh")):
            paths = [
                Path(folder, f"{seconds}-{i}.h5")
                for i in range(n_fits // (1 + 4 * QUICK) + 4 * QUICK)
            ]
            for seed, path in enumerate(paths):
                if seed < 2:
                    raw = simulate_resting_eeg(seconds, rng=seed)
                    fit_adaptspec(raw, n_draws=n_draws, rng=seed).save(path)
                else:
                    os.link(paths[seed % 2], path)
            with multiprocessing.get_context("spawn").Pool(1) as worker:
                elapsed, peak = worker.apply(_cost, (paths, measure))
            rows.append([len(paths), seconds, n_draws, measure, elapsed / len(paths), peak])
    header = ["Files", "Each of (s)", "Draws", "Measure", "Time for each (s)", "Peak memory (GiB)"]
    report("groups_costs", header, rows)


def main():
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    for table in (groups_false_alarms, groups_power, groups_assumptions, groups_real, groups_costs):
        if not asked or table.__name__ in asked:
            table()


if __name__ == "__main__":
    main()
