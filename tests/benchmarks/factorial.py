"""The factorial model: the paper's examples, the fMRI data, speed, and contrasts.

With ``--confined``, only the table of differences in a few channels is made; with ``--speed``, only
that of time and effective sizes.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import product

import joblib
import mne
import numpy as np
import pandas as pd
from scipy.signal import periodogram

from mne_adaptspec import fit_factorial, fit_factorial_array
from mne_adaptspec.measures._confined import average_models, find_pools
from mne_adaptspec.measures._contrast import discoveries
from mne_adaptspec.measures._levels import compare
from mne_adaptspec.measures._quantiles import interval
from mne_adaptspec.models.factorial._design import Design
from mne_adaptspec.simulation._head import CAP_19, CAP_64, Head, lead_field
from tests.benchmarks.same_numbers import ROOT, export
from tests.benchmarks.speed import RELEASE
from tests.benchmarks.tables import report
from tests.models.factorial import examples
from tests.models.factorial.examples import FREQS, MISSED_PEAK, ONE_WAY, SFREQ, TWO_WAY, peak
from tests.recordings import data_folder, read_eegbci

BANDS = [(1, 4), (4, 8), (8, 13), (13, 30), (30, 45)]
FMRI_FREQS = np.arange(1, 64) / 256
TIMED_FIT = """
import sys, time, mne, numpy as np, mne_adaptspec
mne.set_log_level("error")
epochs = mne.read_epochs(sys.argv[1])
mne_adaptspec.fit_factorial(epochs, "group", picks=[0, 1], n_draws=20, n_jobs=2)
start = time.perf_counter()
fit = mne_adaptspec.fit_factorial(epochs, "group", rng=int(sys.argv[2]), n_jobs=2)
print(time.perf_counter() - start, np.nanmin(fit.get_diagnostics([3, 10, 30])["series_ess"]))
"""


def quietly(fit, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return fit(*args, verbose="error", **kwargs)


def parallel(function, tasks):
    return joblib.Parallel(2)(joblib.delayed(function)(*task) for task in tasks)


def score_example(example, priors, peaks, seed):
    """Give the largest error of a peak, and the root mean square error of the series' spectra."""
    data, design = example.simulate(seed)
    fit = quietly(fit_factorial_array, data, SFREQ, design, priors=priors, n_draws=200, rng=seed)
    if peaks == "own":
        missed = fit.get_own_components(FREQS)[np.array(design["A"]) == 2]
        errors = [peak(own, 1.5) - 2 * np.pi / 3 for own in missed]
    else:
        errors = [peak(fit.get_component(*key, FREQS)) - true for key, true in peaks.items()]
    error = 10 * np.log10(fit.get_psd(FREQS) / example.true_psd(design))
    return np.abs(errors).max(), np.sqrt(np.mean(error**2))


def simulations(n_seeds):
    one_way = {("A", 1): 2.006, ("A", 2): 2.566}
    two_way = {("A", 2): 0.625, ("B", 2): 2.094}
    free = examples.with_free_degrees
    cases = [
        ("4.1, one-way", "default", ONE_WAY, None, one_way),
        ("4.1, one-way", "the paper's kernels", ONE_WAY, free(ONE_WAY.priors), one_way),
        ("4.1, one-way", "the same, degree 40", ONE_WAY, ONE_WAY.priors, one_way),
        ("4.2, two-way", "default", TWO_WAY, None, two_way),
        ("4.2, two-way", "the paper's kernels", TWO_WAY, free(TWO_WAY.priors), two_way),
        ("4.2, two-way", "the same, degree 40", TWO_WAY, TWO_WAY.priors, two_way),
        (
            "4.3, peak in own components",
            "without that peak",
            MISSED_PEAK,
            MISSED_PEAK.priors,
            "own",
        ),
    ]
    rows = []
    for name, priors, *case in cases:
        scores = np.array(parallel(score_example, [(*case, seed) for seed in range(n_seeds)]))
        rows.append([name, priors, n_seeds, *map(float, (scores[:, 0].max(), scores[:, 1].mean()))])
    header = ["Section", "Priors", "Seeds", "Worst peak error (rad)", "Error of spectra (dB rms)"]
    report("factorial_examples", header, rows)


def narrow_peaks(n_seeds):
    rows = []
    for duration, width in product((1, 2, 4, 8), (0.3, 0.8)):
        seeds = range(200, 200 + n_seeds)
        tasks = [(examples.score_narrow_alpha, duration, width, seed) for seed in seeds]
        error, covered, overall = np.hstack(parallel(quietly, tasks))
        scores = error.mean(), error.min(), 100 * covered.mean(), overall.mean()
        rows.append([duration, width, *map(float, scores)])
    header = ["Epochs (s)", "Peak's SD (Hz)", "Error at the peak (dB)", "Worst", "Covered (%)"]
    report("factorial_peaks", [*header, "Error of spectra (dB rms)"], rows)


def fmri(folder, n_draws):
    """Report the components and contrasts."""
    data, design = examples.read_fmri(folder)
    arguments = fit_factorial_array, data, 0.5, design
    default = quietly(*arguments, n_draws=n_draws, rng=0)
    papers = quietly(
        *arguments, priors=examples.FMRI_PRIORS, n_draws=n_draws or 600, rng=0, n_jobs=2
    )

    def component(fit, *key):
        psd = fit.get_component(*key, FMRI_FREQS)
        return f"peak at {1 / FMRI_FREQS[psd.argmax()]:.0f} s; {psd[3]:.2g} at 64 s"

    def contrast(fit, *which):
        values = [
            fit.get_contrast_psd(*which, [1 / 64], quantile=q)[0] for q in (None, 0.025, 0.975)
        ]
        return "{:.1f} ({:.1f} to {:.1f})".format(*values)

    rows = [
        [f"{level}, component", *(component(fit, factor, level) for fit in (default, papers))]
        for factor, levels in default.levels.items()
        for level in levels
    ]
    for factor, *pair in [
        ("state", "Awake", "Low"),
        ("stimulus", "Brush", "Heat"),
        ("stimulus", "Brush", "Shock"),
    ]:
        name = f"{' minus '.join(pair)}, dB at 64 s"
        rows.append([name, *(contrast(fit, factor, *pair) for fit in (default, papers))])
    report("factorial_fmri", ["Cortex 1", "Default priors", "The paper's priors"], rows)


def eyes_epochs(folder):
    """Six people at rest, with eyes open and closed."""
    parts = []
    for subject, (run, eyes) in product((1, 2, 4, 26, 38, 40), {1: "open", 2: "closed"}.items()):
        raw = read_eegbci(folder, run, subject).crop(0, 60, include_tmax=False)
        epochs = mne.make_fixed_length_epochs(raw.set_annotations(None), 2.0, verbose="error")
        epochs.metadata = pd.DataFrame({"subject": subject, "eyes": eyes}, index=range(30))
        parts.append(epochs)
    return mne.concatenate_epochs(parts, verbose="error")


def speed(folder, groups, quick):
    data, design = examples.read_fmri(folder)
    quietly(fit_factorial_array, data, 0.5, design, n_draws=20)  # loads the compiled sampler
    series = partial(fit_factorial_array, data, 0.5, design)
    patients = partial(fit_factorial, groups, "group", picks=np.arange(2 if quick else 64))
    eyes = partial(fit_factorial, eyes_epochs(folder), "eyes", picks=np.arange(0, 64, 4))
    rows = []
    for name, fit, n_jobs, freqs in [
        ("fMRI, 26 series", series, 1, FMRI_FREQS),
        ("EEG, 64 channels, 20 subjects of 5 s", patients, 2, [3, 10, 30]),
        ("EEG, 16 channels, 6 subjects of twice 60 s", eyes, 2, [3, 10, 30]),
    ]:
        start = time.perf_counter()
        result = quietly(fit, n_draws=20 if quick else None, rng=0, n_jobs=n_jobs)
        seconds = time.perf_counter() - start
        ess = result.get_diagnostics(freqs)["series_ess"]
        ess = ess[np.isfinite(ess)]
        sizes = round(ess.min()), round(np.median(ess)), float(100 * np.mean(ess < 100))
        rows.append([name, n_jobs, seconds, *sizes])
    header = ["Data", "Jobs", "Seconds", "Least effective size", "Median", "Below 100 (%)"]
    report("factorial_speed", header, rows)


def against_release(groups):
    """Fit the 20 subjects in both versions by turns, each in a process of its own."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        export(RELEASE, folder)
        groups.copy().pick(np.arange(64)).save(path := f"{folder}/groups-epo.fif", verbose="error")
        for seed in ("101", "102"):
            command = [sys.executable, "-P", "-c", TIMED_FIT, path, seed]
            printed = (
                subprocess.check_output(command, env={**os.environ, "PYTHONPATH": str(tree)})
                for tree in (folder, ROOT)
            )
            (before, was), (now, size) = (map(float, each.split()) for each in printed)
            rows.append([seed, round(was), round(size), now / before])
    header = ["Seed", "Least effective size, version 0.1.0", "This version", "Time over 0.1.0's"]
    report("factorial_release", header, rows)


def shuffled(epochs, seed):
    """Refit with groups shuffled between subjects; give the shares of intervals without zero."""
    rng = np.random.default_rng(seed)
    groups = epochs.metadata.groupby("subject")["group"].first()
    groups[:] = rng.permutation(groups.to_numpy())
    epochs = epochs.copy()
    epochs.metadata["group"] = epochs.metadata["subject"].map(groups)
    fit = quietly(fit_factorial, epochs, "group", n_draws=60, rng=seed)
    which = ("group", "alcoholic", "control")
    low, high = (fit.get_contrast_psd(*which, quantile=q) for q in (0.025, 0.975))
    bands = [fit.get_contrast(*which, fmin=fmin, fmax=fmax) for fmin, fmax in BANDS]
    return np.mean((low > 0) | (high < 0)), np.mean([(c.lower > 0) | (c.upper < 0) for c in bands])


def null(epochs, n_shuffles):
    """Each shuffle takes the next channel, so that the trials are nearly independent."""
    tasks = ((epochs.copy().pick([seed % 64]), seed) for seed in range(n_shuffles))
    rates = 100 * np.array(parallel(shuffled, tasks))
    errors = rates.std(axis=0, ddof=1) / np.sqrt(n_shuffles)
    names = ["Single frequencies", "Five bands"]
    rows = [[names[i], n_shuffles, float(rates[:, i].mean()), float(errors[i])] for i in range(2)]
    header = ["Contrast", "Shuffles", "95% intervals without zero (%)", "Standard error"]
    report("factorial_null", header, rows)


def added_effect(positions, extent, peak, rng):
    """Give dB in the ``extent`` channels nearest a random one, or for None those of a dipole."""
    placed = np.isfinite(positions).all(axis=1)
    centre = positions[rng.choice(np.flatnonzero(placed))]
    if extent is not None:
        distance = np.linalg.norm(positions - centre, axis=1) * rng.uniform(0.8, 1.2, len(placed))
        return peak * rng.uniform(0.75, 1.25, len(placed)) * (distance.argsort().argsort() < extent)
    middle = np.nanmean(positions, axis=0) * [1, 1, 0.5]
    outward = (centre - middle)[None] / np.linalg.norm(centre - middle)
    pattern = np.nan_to_num(lead_field(positions - middle, 0.07 * outward, outward)[:, 0]) ** 2
    return 10 * np.log10(1 + (10 ** (peak / 10) - 1) * pattern / pattern.max())


def score_confined(spectra, positions, extent, peak, seed):
    """Split subjects at random and add an effect; score the channels alone, and then together.

    A subject's periodogram stands in for the fit of that subject, so that no run needs a sampler.
    """
    rng, (fmin, fmax) = np.random.default_rng(seed), BANDS[seed % len(BANDS)]
    design = Design.from_columns({"group": np.repeat([0, 1], 10)}, None, False)
    effect = added_effect(positions, extent, peak, rng)
    power = 10 * np.log10(rng.permutation(spectra)[:20, :, fmin : fmax + 1].sum(axis=-1))
    power[:10] += effect
    alone = compare(design, 0, 1, np.ones(20, bool)).sample(power[:, None], rng)
    scores = []
    for pools in ([], list(find_pools(design, (0, 1), power, ["eeg"] * len(effect), positions))):
        draws, tails = average_models(alone, np.arange(len(effect)), pools, seed)
        marked, (low, high) = discoveries(tails, 0.05), interval(draws, 0.95)
        covered, strong = (low <= effect) & (effect <= high), effect >= effect.max() / 2
        false = np.sum(marked & (effect < 0.1)) / max(marked.sum(), 1)
        scores.append([marked[strong].mean(), false, covered[strong].mean(), covered.mean()])
    return np.transpose(scores)


def confined(epochs, n_runs):
    head, rng = Head(CAP_64, 100.0, "subjects"), np.random.default_rng(100)
    simulated = [head.rest(500, rng) * 10 ** rng.normal(0, 0.1) for _ in range(200)]
    real = epochs.get_data().reshape(20, 5, 64, -1).swapaxes(1, 2)
    few = np.flatnonzero(np.isin(np.char.upper(epochs.ch_names), np.char.upper(CAP_19)))
    subjects = {
        "Real": (real, epochs.info),
        "Real, 19 channels": (real[:, few], mne.pick_info(epochs.info, few)),
        "Simulated": (np.reshape(simulated, (200, 64, 5, 100)), head.info),
    }
    effects = {
        "none": (0, 0),
        "3 dB in 1 channel": (1, 3),
        "1.5 dB in 4": (4, 1.5),
        "3 dB in 4": (4, 3),
        "3 dB in 12": (12, 3),
        "3 dB in 24": (24, 3),
        "3 dB in all": (64, 3),
        "a dipole, up to 3 dB": (None, 3),
    }
    rows = []
    for name, (trials, info) in subjects.items():
        spectra = periodogram(trials, window=("tukey", 0.1))[1].mean(axis=2)
        positions = np.array([channel["loc"][:3] for channel in info["chs"]])
        some = ["1.5 dB in 4"] if name == "Simulated" else ["3 dB in 1 channel", "3 dB in 4"]
        for label in effects if name == "Real" else ["none", *some]:
            seeds = range(1000, 1000 + n_runs * (5 if label == "none" else 1))
            tasks = [(spectra, positions, *effects[label], seed) for seed in seeds]
            means = 100 * np.mean(parallel(score_confined, tasks), axis=0)
            cells = ["{:.0f} / {:.0f}".format(*pair) for pair in means]
            cells[1] = "{:.1f} / {:.1f}".format(*means[1])
            if label == "none":
                cells[0] = cells[2] = "n/a"
            rows.append([name, label, len(seeds), *cells])
    header = ["Found (%)", "False (%)", "Covered (%)", "Covered, all channels (%)"]
    report("factorial_confined", ["Subjects", "Effect", "Runs", *header], rows)


def main():
    quick, only = "--quick" in sys.argv, {"--confined", "--speed"} & set(sys.argv)
    if not only:
        simulations(1 if quick else 4)
        narrow_peaks(1 if quick else 8)
    if (folder := data_folder()) is None:
        print("The real recordings were not found: skipping the fMRI and EEG tables.")
        return
    epochs = examples.read_erp_groups(folder)
    if not only or "--confined" in only:
        confined(epochs, 1 if quick else 30)
    if not only or "--speed" in only:
        speed(folder, epochs, quick)
        if not quick:
            against_release(epochs)
    if not only:
        fmri(folder, 100 if quick else None)
        null(epochs, 2 if quick else 128)


if __name__ == "__main__":
    main()
