"""Check that every model gives, bit for bit, what it gave at another commit.

``python -m tests.benchmarks.same_numbers REVISION`` fits the same data with the same seeds in that
revision and in the working tree. Rounding differs between processors and a Markov chain amplifies
it, so both sides run here, and no stored numbers could stand in for the other one.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np

ROOT = Path(__file__).resolve().parents[2]


def numbers(table):
    return table.select_dtypes("number").to_numpy(float)


def of_factor_model(fit):
    band = np.interp([0.15, 0.3], [0, 1], [fit.fmin, fit.fmax])
    freqs, times = np.linspace(fit.fmin, fit.fmax, 7), fit.get_tfr([band[0]]).times
    early, late = np.split(np.quantile(times, [0.05, 0.4, 0.6, 0.95]), 2)
    times, diagnostics = times[::40], fit.get_diagnostics()
    pairs = dict(freqs=freqs, indices=([0, 1], [2, 0]), decim=100)
    contrasts = [
        fit.get_contrast(*band, window=late, baseline=early, measure=measure).to_data_frame()
        for measure in ("power", "imcoh")
    ]
    return {
        "matrix": fit.get_spectral_matrix(freqs, times),
        "tfr": fit.get_tfr(freqs, quantile=0.1).data,
        "power": fit.get_band_power(*band, times=times, quantile=0.9, picks=[2, 0]),
        "coherence": fit.get_band_coherence(*band, times=times, quantile=0.3),
        "connectivity": [c.get_data() for c in fit.get_connectivity(["imcoh", "gc"], **pairs)],
        "segments": numbers(fit.get_segments()),
        "changes": fit.get_change_probability(),
        "contrasts": np.vstack([numbers(table) for table in contrasts]),
        "convergence": numbers(diagnostics["convergence"]),
        "residuals": diagnostics["residuals"]["ratio"],
        "partition": np.hstack([np.ravel(v) for _, v in sorted(diagnostics["partition"].items())]),
    }


def of_one_channel(fit):
    segments = fit.get_segments()[["onset", "onset_low", "onset_high", "change_probability"]]
    return {
        "psd": fit.get_psd(),
        "tfr": fit.get_tfr(quantile=0.1).data,
        "power": fit.get_band_power(8, 13, quantile=0.9),
        "track": numbers(fit.track_peak(7, 14, times=[2.0, 15.0])),
        "segments": numbers(segments),
        "traces": list(fit.get_diagnostics()["traces"].values()),
    }


def of_factorial(fit):
    ((factor, levels),) = fit.levels.items()
    return {
        "psd": fit.get_psd(quantile=0.1),
        "component": fit.get_component(factor, levels[0]),
        "own": fit.get_own_components(),
        "contrast": numbers(fit.get_contrast(factor, *levels, fmin=8, fmax=13).to_data_frame()),
        "difference": fit.get_contrast_psd(factor, *levels, quantile=0.9),
        "ess": fit.get_diagnostics()["series_ess"],
    }


def outputs():
    """Yield the name of each fit, and its results by the public API of the first release."""
    import mne_adaptspec as ma

    raw = ma.simulation.simulate_resting_eeg(20, rng=0)
    gapped = raw.copy().pick(range(0, 64, 4)).set_annotations(mne.Annotations(4, 1, "BAD"))
    gapped.apply_function(lambda x: x + 0.01 * (np.abs(raw.times - 15) < 0.02))
    epochs = ma.simulation.simulate_tms_eeg(rng=0).pick(range(12))
    process = ma.simulation.simulate_process(4, 6, rng=0).data
    long = ma.simulation.simulate_eeg(4, 300, rng=0).data * np.repeat([1, 2, 1], 10_000)
    groups = ma.simulation.simulate_erp_groups(n_subjects=6, rng=0)
    options = dict(n_draws=32, rng=1)
    prior = ma.PaperPrior(n_iterations=64, n_burn_in=40)
    fits = {
        "default, 64 channels": lambda: ma.fit_adaptspec(raw, fmin=2, fmax=40, rng=1),
        "default, a gap and an artefact": lambda: ma.fit_adaptspec(gapped, **options),
        "default, stationary": lambda: ma.fit_adaptspec(gapped, max_segments=1, **options),
        "default, epochs": lambda: ma.fit_adaptspec(epochs, subtract_evoked=True, **options),
        "default, sparse": lambda: ma.fit_adaptspec_array(process, 1.0, **options),
        "default, chunks": lambda: ma.fit_adaptspec_array(long, 100.0, max_segments=2, **options),
        "paper": lambda: ma.fit_adaptspec_array(
            process, 1.0, model="paper", prior=prior, **options
        ),
        "paper, resampled": lambda: ma.fit_adaptspec(
            epochs, picks=[0, 1, 2], fmax=40, model="paper", prior=prior, **options
        ),
    }
    for name, fit in fits.items():
        yield name, of_factor_model(fit())
    each = ma.tfr_adaptspec(epochs[:2], [10.0, 20.0], average=False, **options)
    yield "default, single epochs", {"tfr": each.data}
    for name, fit in ma.fit_univariate(gapped, picks=[0, 15], **options).items():
        yield f"univariate, {name}", of_one_channel(fit)
    series = raw.get_data(["Oz"])[0]
    yield "univariate, array", of_one_channel(ma.fit_univariate_array(series, 160.0, rng=1))
    yield "factorial", of_factorial(ma.fit_factorial(groups, "group", picks=[0, 1], **options))
    design = {"eyes": ["open"] * 4 + ["closed"] * 4}
    fit = ma.fit_factorial_array(series.reshape(8, -1), 160.0, design, **options)
    yield "factorial, array", of_factorial(fit)


def record(path):
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    np.savez(path, **{f"{fit}: {k}": v for fit, found in outputs() for k, v in found.items()})


def run_in(tree, path):
    """Run this file by its path, so that only ``tree`` decides which package it imports."""
    environment = {**os.environ, "PYTHONPATH": str(tree)}
    subprocess.run([sys.executable, "-P", __file__, "--record", path], env=environment, check=True)
    return dict(np.load(path))


def compare(before, after):
    differing = [
        name
        for name in before
        if name not in after or not np.array_equal(before[name], after[name], equal_nan=True)
    ]
    for name in differing:
        print(f"Differs: {name}")
    n_fits = len({name.split(":")[0] for name in before})
    print(f"{len(before) - len(differing)} of {len(before)} outputs of {n_fits} fits are the same.")
    return bool(differing)


def export(revision, folder):
    archive = Path(folder) / "tree.tar"
    subprocess.run(["git", "archive", "-o", archive, revision], cwd=ROOT, check=True)
    with tarfile.open(archive) as tree:
        tree.extractall(folder, filter="data")


def main(revision):
    with tempfile.TemporaryDirectory() as folder:
        export(revision, folder)
        return compare(run_in(folder, f"{folder}/before.npz"), run_in(ROOT, f"{folder}/after.npz"))


if __name__ == "__main__":
    if len(sys.argv) == 3 and sys.argv[1] == "--record":
        record(sys.argv[2])
    elif len(sys.argv) == 2:
        sys.exit(main(sys.argv[1]))
    else:
        sys.exit(__doc__)
