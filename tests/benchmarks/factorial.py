"""The factorial model: the paper's examples, the fMRI data, speed, and contrasts under the null."""

import sys
import time
import warnings

import joblib
import numpy as np

from mne_adaptspec import fit_factorial, fit_factorial_array
from tests.benchmarks.tables import report
from tests.models.factorial import examples
from tests.models.factorial.examples import FREQS, MISSED_PEAK, ONE_WAY, SFREQ, TWO_WAY, peak
from tests.recordings import data_folder

BANDS = [(1, 4), (4, 8), (8, 13), (13, 30), (30, 45)]
FMRI_FREQS = np.arange(1, 64) / 256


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


def fmri(folder, n_draws):
    """Report the components and contrasts; give the row of the speed table."""
    data, design = examples.read_fmri(folder)
    arguments = fit_factorial_array, data, 0.5, design
    quietly(*arguments, n_draws=20)  # loads the compiled sampler
    start = time.perf_counter()
    default = quietly(*arguments, n_draws=n_draws, rng=0)
    seconds = time.perf_counter() - start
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
    ess = default.get_diagnostics(FMRI_FREQS)["series_ess"]
    return ["fMRI, 26 series", 1, seconds, round(ess.min()), round(np.median(ess))]


def timed_eeg(epochs, n_channels):
    start = time.perf_counter()
    fit = quietly(fit_factorial, epochs, "group", picks=np.arange(n_channels), rng=0, n_jobs=2)
    seconds = time.perf_counter() - start
    ess = fit.get_diagnostics([3, 10, 30])["series_ess"]
    name = f"EEG, {n_channels} channels, 20 subjects"
    return [name, 2, seconds, round(np.nanmin(ess)), round(np.nanmedian(ess))]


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


def main():
    quick = "--quick" in sys.argv
    simulations(1 if quick else 4)
    if (folder := data_folder()) is None:
        print("The real recordings were not found: skipping the fMRI and EEG tables.")
        return
    epochs = examples.read_erp_groups(folder)
    rows = [fmri(folder, 100 if quick else None), timed_eeg(epochs, 2 if quick else 64)]
    header = ["Data", "Jobs", "Seconds", "Least effective size", "Median over series"]
    report("factorial_speed", header, rows)
    null(epochs, 2 if quick else 128)


if __name__ == "__main__":
    main()
