"""What a saved fit, Granger causality and the first run cost, as ratios measured in one run.

Name tables on the command line to make only those.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mne_adaptspec import fit_adaptspec
from tests.benchmarks.same_numbers import ROOT, export
from tests.benchmarks.speed import BAND, DECIM, FREQS, RELEASE, minutes, seconds_of, warm_up
from tests.benchmarks.tables import report

N_PAIRS = 60
FIRST_FIT = (
    "import mne_adaptspec as ma; raw = ma.simulation.simulate_resting_eeg(20, rng=0);"
    "ma.fit_adaptspec(raw, fmin=2, fmax=40, rng=0).get_tfr()"
)
FIRST_CHANNEL = FIRST_FIT.replace("fit_adaptspec(raw,", "fit_univariate(raw, picks=[0],")
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def after_the_fit(raw):
    """Give the segments, the file's size and its ratio, and Granger's time and its ratio."""
    fits = []
    fitting = seconds_of(lambda: fits.append(fit_adaptspec(raw, **BAND)))
    with tempfile.TemporaryDirectory() as folder:
        fits[0].save(path := Path(folder) / "fit.h5")
        size = path.stat().st_size
    # Each pair has a seed of its own, so that nearly all channels take part.
    seeds = np.arange(N_PAIRS)[:, None]
    options = {"freqs": FREQS, "indices": (seeds, (seeds + 17) % len(raw.ch_names))}
    fits[0].get_connectivity("gc", **options, decim=len(raw.times))  # compiles
    granger = seconds_of(fits[0].get_connectivity, "gc", **options, decim=DECIM)
    single = raw.get_data().astype(np.float32).nbytes
    return len(fits[0].change_points) + 1, size / 1e6, size / single, granger, granger / fitting


def costs():
    warm_up()
    header = ["Recording", "Segments", "Saved fit (MB)", "Over the data in single precision"]
    header += [f"Granger causality of {N_PAIRS} pairs (s)", "In fits"]
    with threadpool_limits(1):
        report("costs", header, [[name, *after_the_fit(raw)] for name, raw in minutes().items()])


def first_and_later(tree, arguments):
    """Time a new process up to its result: with no compiled kernels, and then with them."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, **ONE_THREAD, "NUMBA_CACHE_DIR": folder, "PYTHONPATH": tree}
        options = dict(cwd=folder, env=environment, check=True, capture_output=True)
        command = [sys.executable, *arguments]
        return [seconds_of(subprocess.run, command, **options) for _ in range(2)]


def start_up():
    commands = {
        "The README's fit and its TFR": ["-c", FIRST_FIT],
        "The demo and its report": ["-m", "mne_adaptspec", "demo"],
        "One channel of that fit, by the single-channel model": ["-c", FIRST_CHANNEL],
    }
    rows = []
    with tempfile.TemporaryDirectory() as release:
        export(RELEASE, release)
        for name, arguments in commands.items():
            before, now = (first_and_later(tree, arguments) for tree in (release, str(ROOT)))
            rows.append([name, *now, *before, now[0] / before[0]])
    header = ["From starting Python", "First time (s)", "Later (s)"]
    header += ["Version 0.1.0, first (s)", "Version 0.1.0, later (s)", "Ratio of first times"]
    report("start_up", header, rows)


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    for table in (costs, start_up):
        if not asked or table.__name__ in asked:
            table()


if __name__ == "__main__":
    main()
