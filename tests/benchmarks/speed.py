"""Time and memory of the default model, as ratios measured in one run, after compilation.

Name tables on the command line to make only those. ``--quick`` shrinks the data.
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import joblib
import mne
import numpy as np
from threadpoolctl import threadpool_limits

from mne_adaptspec import fit_adaptspec
from mne_adaptspec.models.default import _gibbs
from mne_adaptspec.models.gibbs import _conditionals
from mne_adaptspec.models.gibbs._cells import pack_cells
from mne_adaptspec.simulation import simulate_eeg
from tests.benchmarks.accuracy import held_out_scores, over
from tests.benchmarks.fidelity_real import REPORTED_SUBJECTS
from tests.benchmarks.same_numbers import ROOT, export
from tests.benchmarks.tables import report
from tests.models import twins
from tests.models.default.test_gibbs import draw_prior, simulate_segment
from tests.recordings import data_folder, read_eegbci

SHRINK = 6 if "--quick" in sys.argv else 1
FREQS = np.arange(2.0, 41)
DECIM = 40  # what `decim_of` gives for `minutes`
BAND = {"fmin": 2, "fmax": 40, "rng": 0}
RELEASE = "50ebef7"  # version 0.1.0, which has neither moving factors nor detail
TIMED_FITS = f"""
import sys, time, mne, mne_adaptspec, threadpoolctl
mne.set_log_level("error")
raws = [mne.io.read_raw_fif(path, preload=True) for path in sys.argv[1:]]
mne_adaptspec.fit_adaptspec(raws[-1], n_draws=8, **{BAND})
for raw in raws:
    with threadpoolctl.threadpool_limits(1):
        start = time.perf_counter()
        mne_adaptspec.fit_adaptspec(raw, **{BAND})
    print(time.perf_counter() - start)
"""


def changing_eeg(n_channels, seconds, *, every=10.0, n_epochs=None):
    """Simulated EEG at 100 Hz whose channels' gains change at regular times."""
    seconds = max(seconds // SHRINK, 2)
    simulation = simulate_eeg(n_channels, min(seconds, 600.0), n_epochs=n_epochs, rng=0)
    data = np.tile(simulation.data, max(1, seconds // 600))
    part = (np.arange(data.shape[-1]) // (100 * every)).astype(int)
    data *= 1e-6 * np.random.default_rng(0).lognormal(0, 0.3, (n_channels, part[-1] + 1))[:, part]
    info = mne.create_info(n_channels, 100.0, "eeg")
    return mne.EpochsArray(data, info) if n_epochs else mne.io.RawArray(data, info)


def seconds_of(function, *args, **options):
    start = time.perf_counter()
    function(*args, **options)
    return time.perf_counter() - start


def decim_of(inst):
    """Give four times a second, which is 40 at 160 Hz, but no more than 4,000 in all."""
    return max(round(inst.info["sfreq"] / 4), len(inst.times) // 4000)


def fit_and_tfr(inst, **options):
    fit = fit_adaptspec(inst, **BAND, **options)
    return fit, fit.get_tfr(FREQS, decim=decim_of(inst))


def with_intervals(raw):
    """All pairs at five frequencies: at all 39, the limits over ten minutes alone fill 2.8 GiB."""
    fit, _ = fit_and_tfr(raw)
    options = {"decim": decim_of(raw), "quantile": [0.025, 0.975]}
    return (
        fit,
        fit.get_tfr(FREQS, **options),
        fit.get_connectivity("coh", freqs=FREQS[::8], **options),
    )


def main_job(raw, **options):
    fit, _ = fit_and_tfr(raw, **options)
    fit.get_connectivity("coh", freqs=FREQS, decim=decim_of(raw))
    return fit


def warm_up():
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    raw = changing_eeg(24, 4 * SHRINK, every=2).resample(160)
    main_job(raw)
    with_intervals(raw)


def measure(function, source):
    """Give the seconds, the peak memory of this process in GiB and the number of segments."""
    warm_up()
    raw = mne.io.read_raw_fif(source)
    with threadpool_limits(1):
        start = time.perf_counter()
        result = function(raw)
        elapsed = time.perf_counter() - start
    fit = result[0] if isinstance(result, tuple) else result
    # Unlike getrusage on Linux, this does not inherit the parent's peak.
    status = Path("/proc/self/status")
    if status.exists():
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return elapsed, peak / 2**30, len(fit.change_points) + 1


def in_new_processes(function, *raws):
    """Measure each Raw, read from a file without preloading, in a process of its own."""
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(len(raws), context) as pool:
        paths = [Path(folder) / f"{index}_raw.fif" for index in range(len(raws))]
        for raw, path in zip(raws, paths, strict=True):
            raw.save(path)
        return list(pool.map(measure, [function] * len(raws), paths))


def minutes():
    raws = {"Simulated": changing_eeg(64, 60).resample(160)}
    if folder := data_folder():
        for name, run in (("Eyes closed", 2), ("Motor imagery", 4)):
            raws[name] = read_eegbci(folder, run).crop(0, 60 / SHRINK, include_tmax=False)
    return raws


def against_release():
    """The two trees take turns, each in a process of its own; the best of three counts."""
    raws = minutes()
    with tempfile.TemporaryDirectory() as folder:
        export(RELEASE, folder)
        paths = [f"{folder}/{index}_raw.fif" for index in range(len(raws))]
        for raw, path in zip(raws.values(), paths, strict=True):
            raw.save(path)
        command, runs = [sys.executable, "-P", "-c", TIMED_FITS, *paths], []
        for tree in 3 * [folder, ROOT]:
            printed = subprocess.check_output(command, env={**os.environ, "PYTHONPATH": str(tree)})
            runs.append(np.array(printed.split(), float))
    before, now = np.reshape(runs, (3, 2, -1)).min(axis=0)
    header = ["Recording", "Version 0.1.0 (s)", "This version (s)", "Ratio"]
    report("against_release", header, list(zip(raws, before, now, now / before, strict=True)))


def many_sensors():
    """Give ten seconds each: all pairs of so many channels fill a gigabyte in that time."""
    eeg, meg = (changing_eeg(n, 10, every=5.0).resample(160) for n in (256, 306))
    if folder := data_folder():
        meg = mne.io.read_raw_fif(folder / "meg" / "141027_cropped_90Hz_raw.fif", preload=True)
        return {"Simulated EEG": eeg, "MEG of an empty room": meg.pick("meg", exclude=())}
    info = mne.create_info(306, 160.0, ["grad", "grad", "mag"] * 102)
    return {"Simulated EEG": eeg, "Simulated MEG": mne.io.RawArray(1e-7 * meg.get_data(), info)}


def peer_job(raw, mode):
    from mne_connectivity import spectral_connectivity_time

    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
    raw.compute_tfr("multitaper", FREQS, n_cycles=FREQS, decim=decim_of(raw))
    options = {"mode": mode, "n_cycles": FREQS / 2, "decim": decim_of(raw)}
    spectral_connectivity_time(epochs, FREQS, "coh", **options)


def against_mne():
    """The two sides take turns, and the best counts."""
    rows = []
    for name, raw in {**minutes(), **many_sensors()}.items():
        turns = [
            (seconds_of(main_job, raw), seconds_of(peer_job, raw, "cwt_morlet"))
            for _ in range(2 if len(raw.ch_names) <= 64 else 1)
        ]
        (ours, morlet), multitaper = np.min(turns, axis=0), seconds_of(peer_job, raw, "multitaper")
        size = len(raw.ch_names), round(raw.duration)
        rows.append([name, *size, ours, morlet, ours / morlet, ours / multitaper])
    header = ["Recording", "Channels", "Seconds", "Ours (s)", "MNE with Morlet (s)", "Ratio to it"]
    report("against_mne", [*header, "Ratio to MNE with multitaper"], rows)


def fewer_draws():
    """The time of that job, and the held-out errors in subjects that nothing was tuned on."""
    if not (folder := data_folder()):
        return
    raw, counts = minutes()["Motor imagery"], (8, 16, 32, 80, 160)
    jobs = [partial(main_job, n_draws=count) for count in counts]
    jobs.append(partial(peer_job, mode="cwt_morlet"))
    *ours, morlet = np.min([[seconds_of(job, raw) for job in jobs] for _ in range(3)], axis=0)
    raws = [read_eegbci(folder, run, subject) for subject in REPORTED_SUBJECTS for run in (1, 2)]
    cases = [(each.get_data(tmax=59), 160.0, start, 10) for each in raws for start in (5, 25, 45)]
    rows = []
    for count, seconds in zip(counts, ours, strict=True):
        errors = over(partial(held_out_scores, n_draws=count), cases[::SHRINK])[:, 1:]
        rows.append([count, seconds / morlet, *np.ravel([errors.mean(0), errors.max(0)], "F")])
    header = ["n_draws", "Time over MNE's", "Coherence error", "Worst fit", "Power error"]
    report("fewer_draws", [*header, "Worst fit"], rows)


def sweep():
    rng, (n_channels, n_factors, n_basis, n_bins) = np.random.default_rng(0), (48, 16, 12, 1023)
    state = draw_prior(rng, 1, n_basis, n_factors, n_channels)
    coefficients = (0.1 * rng.standard_normal(state.coefficients.shape)).astype(np.float32)
    state = state._replace(coefficients=coefficients, noise_variance=np.ones(n_channels))
    position = np.arange(1, n_bins + 1) / (n_bins + 1)
    cells = pack_cells([simulate_segment(rng, coefficients[0], state[1], position, [1] * n_bins)])

    def best(function, number):
        return min(timeit.repeat(function, number=number, repeat=5)) / number

    compiled = best(lambda: _gibbs.step(state, cells, rng), 20)
    twin = {
        "draw_factor_moments": twins.draw_factor_moments,
        "draw_coefficients": twins.draw_coefficients,
    }
    with mock.patch.multiple(_conditionals, **twin):
        plain = best(lambda: _gibbs.step(state, cells, rng), 2)
    # Multiply-adds in a bin: loadings and their projection, precision, data terms, Cholesky, Gram.
    by_bin = n_channels * n_factors * (2 * n_basis + 2 * (n_factors + 1) + 8) + 2 / 3 * n_factors**3
    flops = 2 * n_bins * (by_bin + n_factors * (n_factors + 1) * n_basis**2)
    square = np.ones((1024, 1024), np.float32)
    peak = 2 * 1024**3 / best(lambda: square @ square, 3)
    header = [
        "Sweep (ms)",
        "NumPy twin (ms)",
        "Speed-up",
        "Sweep (GFlop/s)",
        "Matrix product (GFlop/s)",
    ]
    report(
        "sweep",
        header,
        [
            [
                1e3 * compiled,
                1e3 * plain,
                plain / compiled,
                flops / compiled / 1e9,
                round(peak / 1e9),
            ]
        ],
    )


def scaling():
    def ratio(name, small, large):
        first, second = (seconds_of(fit_and_tfr, inst) for inst in (small, large))
        return [name, first, second, second / first, ""]

    minute = changing_eeg(64, 60)
    (short, _, _), (long, peak, _) = (
        in_new_processes(with_intervals, raw)[0] for raw in (minute, changing_eeg(64, 600))
    )
    rows = [
        ["1 to 10 minutes, with intervals", short, long, long / short, peak],
        ratio("64 to 256 channels", minute, changing_eeg(256, 60)),
        ratio(
            "100 to 1,000 trials of 2 s",
            *(changing_eeg(64, 2, every=1, n_epochs=n // SHRINK) for n in (100, 1000)),
        ),
        ratio("250 Hz to 5 kHz", *(minute.copy().resample(rate) for rate in (250, 5000))),
    ]
    report("scaling", ["Change", "Before (s)", "After (s)", "Ratio", "Peak memory (GiB)"], rows)


def job_times(raw):
    """Two whole fits side by side show what the second core can give at most."""

    def spectrum(n_jobs):
        fit = fit_adaptspec(raw, n_jobs=n_jobs, verbose="error", **BAND)
        return fit.get_spectral_matrix([10.0], [5.0])

    def in_worker():
        """Time only the fit, as joblib may have replaced a worker that had grown."""
        fit_adaptspec(raw, n_draws=8, verbose="error", **BAND)
        return seconds_of(spectrum, 1)

    is_identical = np.array_equal(spectrum(1), spectrum(2))  # this also starts the workers
    turns = [[seconds_of(spectrum, 1), seconds_of(spectrum, 2)] for _ in range(3)]
    one, two = np.min(turns, axis=0)
    both = min(max(joblib.Parallel(n_jobs=2)([joblib.delayed(in_worker)()] * 2)) for _ in range(3))
    return [one, two, one / two, 2 * one / both, "yes" if is_identical else "no"]


def jobs():
    raws = [*minutes().items(), ("Simulated", changing_eeg(64, 600))]
    rows = [[name, round(raw.duration), *job_times(raw)] for name, raw in raws]
    header = ["Recording", "Seconds", "One job (s)", "Two jobs (s)", "Speed-up"]
    report("jobs", [*header, "That of two separate fits", "Identical"], rows)


def long_recordings():
    cases = {"1 hour, 64 channels": (64, 3600), "8 hours, 8 channels": (8, 8 * 3600)}
    raws = [changing_eeg(*case, every=30.0) for case in cases.values()]
    rows = [
        [name, count, round(raw.duration / 30), round(seconds), round(raw.duration / seconds), peak]
        for name, raw, (seconds, peak, count) in zip(
            cases, raws, in_new_processes(fit_and_tfr, *raws), strict=True
        )
    ]
    header = [
        "Recording",
        "Segments found",
        "True segments",
        "Time (s)",
        "Times real time",
        "Peak memory (GiB)",
    ]
    report("long_recordings", header, rows)


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    warm_up()
    with threadpool_limits(1):
        for table in (
            against_mne,
            fewer_draws,
            against_release,
            sweep,
            jobs,
            scaling,
            long_recordings,
        ):
            if not asked or table.__name__ in asked:
                table()


if __name__ == "__main__":
    main()
