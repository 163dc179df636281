"""The time of single-trial TFRs over Morlet's, and how well they show trials that differ.

Name tables on the command line to make only those. ``--quick`` uses fewer data.
"""

import sys
import time
import warnings
from functools import partial

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from mne_adaptspec import tfr_adaptspec
from tests.benchmarks.accuracy import QUICK, over, seeds
from tests.benchmarks.heads import SFREQ
from tests.benchmarks.odd_trials import KINDS, odd_epochs
from tests.benchmarks.tables import report
from tests.recordings import data_folder, read_eegbci

FREQS = np.arange(2.0, 41)
OPTIONS = {"average": False, "fmin": 2, "fmax": 40}
DIFFERS = 3  # dB from the usual trial


def cpu_seconds(function, *args, **options):
    start = time.process_time()
    function(*args, **options)
    return time.process_time() - start


def single_trial_speed():
    """Both sides take turns, and the better of two counts. The first turn also compiles."""
    if not (folder := data_folder()):
        return
    rows = []
    for name, run, decim in ("Motor imagery", 4, 40), ("Eyes closed", 2, 40), ("Eyes closed", 2, 4):
        raw = read_eegbci(folder, run).crop(0, 20 if QUICK else 60, include_tmax=False)
        epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
        turns = [
            (
                cpu_seconds(tfr_adaptspec, epochs, FREQS, decim=decim, rng=0, **OPTIONS),
                cpu_seconds(epochs.compute_tfr, "morlet", FREQS, n_cycles=FREQS / 2, decim=decim),
            )
            for _ in range(2)
        ]
        ours, peer = np.min(turns, axis=0)
        rows.append([name, decim, ours, peer, ours / peer])
    report("single_trial_speed", ["Recording", "decim", "Ours (s)", "Morlet (s)", "Ratio"], rows)


def odd_sums(kind, seed):
    """Give sums where a trial differs from the usual one, and then means over everything."""
    freqs, decim = FREQS[1:-1], 10
    epochs, truth, usual = odd_epochs(kind, seed, freqs, decim)
    tfr = partial(tfr_adaptspec, epochs, freqs, decim=decim, rng=seed, **OPTIONS)
    mean, low, high = (each.data for each in (tfr(), *tfr(quantile=[0.025, 0.975])))
    # MNE's wavelets have a squared norm of 2, so that this is a one-sided density.
    morlet = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, decim=decim).data / SFREQ
    effect, ours, peer = (10 * np.log10(each / usual)[..., 2:-2] for each in (truth, mean, morlet))
    covered, odd = ((low <= truth) & (truth <= high))[..., 2:-2], np.abs(effect) > DIFFERS
    errors = np.square([ours - effect, peer - effect])
    where_odd = [each[odd].sum() for each in (ours * effect, effect**2, *errors, covered, odd)]
    return [*where_odd, *errors.mean(axis=(1, 2, 3, 4)), covered.mean()]


def odd_trials():
    rows = []
    for kind in KINDS:
        sums = over(odd_sums, [(kind, seed) for seed in seeds(4)]).mean(axis=0)
        kept, whole, ours, peer, hits, count, error, other, covered = sums
        where_odd = [kept / whole, (ours / peer) ** 0.5, 100 * hits / count] if count else [""] * 3
        rows.append([kind, *where_odd, (error / other) ** 0.5, 100 * covered])
    header = ["What differs", "Share kept", "Error over Morlet's", "Covered (%)"]
    report("odd_trials", [*header, "Everywhere: error", "Everywhere: covered (%)"], rows)


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for table in (single_trial_speed, odd_trials):
            if not asked or table.__name__ in asked:
                table()


if __name__ == "__main__":
    main()
