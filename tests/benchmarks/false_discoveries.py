"""The false discovery rate of contrasts' masks, and the coverage of their intervals.

Simulated EEG is compared with an independent replicate of itself. In the changed replicate, a
quarter of the channels have twice the power and are independent of the other channels.
"""

import sys

import joblib
import mne
import numpy as np

from mne_adaptspec import fit_adaptspec_array
from mne_adaptspec.simulation import simulate_eeg
from tests.benchmarks.tables import report

N_CHANNELS, DURATION, FDR = 16, 20.0, 0.05
BANDS = [(4, 8), (8, 13), (13, 30)]
CHANGED = np.arange(N_CHANNELS) < N_CHANNELS // 4
PAIRS = np.tril_indices(N_CHANNELS, -1)
DIFFERS = {"power": CHANGED, "coh": (CHANGED[:, None] != CHANGED)[PAIRS]}


def score(contrast, differs):
    """Give the false share of the marks, the share of changes found, and coverage of true zeros."""
    table = contrast.to_data_frame(FDR)
    marked = table["selected"].to_numpy()
    covered = ((table["lower"] <= 0) & (table["upper"] >= 0)).to_numpy()
    found = marked[differs].mean() if differs.any() else np.nan
    return marked[~differs].sum() / max(1, marked.sum()), found, covered[~differs].mean()


def run(seed):
    simulation = simulate_eeg(N_CHANNELS, DURATION, n_epochs=3, rng=seed)
    first, same, third = simulation.data
    changed = np.where(CHANGED[:, None], np.sqrt(2) * third, same)

    def fit(data):
        return fit_adaptspec_array(data, simulation.sfreq, fmin=2, fmax=40, rng=seed)

    half = first.shape[1] // 2
    windows = dict(window=(0.55 * DURATION, None), baseline=(None, 0.45 * DURATION))
    with mne.use_log_level("error"):
        reference = fit(first)
        cases = {
            ("two fits", "nothing"): (fit(same), dict(other=reference)),
            ("two fits", "a quarter"): (fit(changed), dict(other=reference)),
            ("two windows", "nothing"): (reference, windows),
            ("two windows", "a quarter"): (fit(np.c_[first[:, :half], changed[:, half:]]), windows),
        }
    return {
        (*case, measure): [
            score(
                own.get_contrast(*band, measure=measure, **options),
                differs & (case[1] != "nothing"),
            )
            for band in BANDS
        ]
        for case, (own, options) in cases.items()
        for measure, differs in DIFFERS.items()
    }


def main():
    quick = "--quick" in sys.argv
    n_seeds = 2 if quick else 40
    runs = joblib.Parallel(1 if quick else 2)(joblib.delayed(run)(seed) for seed in range(n_seeds))
    rows = []
    for case in runs[0]:
        false, found, covered = np.mean([scores[case] for scores in runs], axis=1).T
        error = false.std(ddof=1) / np.sqrt(n_seeds)
        found = "" if np.isnan(found).all() else f"{found.mean():.2f}"
        rows.append([*case, f"{false.mean():.3f}", f"{error:.3f}", found, f"{covered.mean():.2f}"])
    header = ["Between", "Changed", "Measure", "False discovery rate", "Its standard error"]
    report("false_discoveries", [*header, "Changes found", "95% intervals that cover 0"], rows)


if __name__ == "__main__":
    main()
