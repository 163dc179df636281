"""
.. _tut-cohort:

How do I fit a whole cohort?
============================

This tutorial reads a BIDS dataset, fits its subjects in parallel with Dask, saves each fit, and
takes the results to one of MNE's cluster tests. It needs the ``bids`` and ``dask`` extras, and
``pybv`` to write the dataset.
"""

# %%
# A BIDS dataset
# --------------
# You will have your own. We write one to a temporary folder, from ten alcoholic patients and ten
# controls (Begleiter's EEG Database). Each has up to five trials of 1 s, stored end to end.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import mne_bids
import numpy as np
from distributed import Client, LocalCluster

import mne_adaptspec
from mne_adaptspec import datasets, simulation

channels = "F7 F3 Fz F4 F8 T7 C3 C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


def write_dataset(trials, root):
    """Write a recording for each subject, and return whether each is a control."""
    is_control = {}
    for subject, rows in trials.metadata.groupby("subject"):
        raw = mne.io.RawArray(np.hstack(trials.get_data(item=rows.index)), trials.info)
        raw.set_annotations(mne.Annotations(np.arange(len(rows)), 1, "picture"))
        path = mne_bids.BIDSPath(subject, task="pictures", datatype="eeg", root=root)
        mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, verbose="error"
        )
        is_control[subject] = rows["group"].iloc[0] == "control"
    return is_control


# %%
# One subject
# -----------
# A task takes a path and returns a path, so no data travel between machines. It skips a subject
# who is done, so a run that was interrupted can be started again. The seed is fixed, so the result
# does not depend on which worker gets the task.


def fit_subject(path, folder):
    """Fit one subject's epochs, and return the name of the fit's file."""
    fname = folder / f"sub-{path.subject}_fit.h5"
    if not fname.exists():
        with mne.use_log_level("WARNING"):
            raw = mne_bids.read_raw_bids(path)
            epochs = mne.Epochs(raw, tmin=0, tmax=1 - 1 / raw.info["sfreq"], baseline=None)
            fit = mne_adaptspec.fit_adaptspec(
                epochs, fmin=2, fmax=30, min_duration=0.25, n_draws=40, rng=0
            )
        fit.save(fname)
    return fname


# %%
# All subjects
# ------------
# This cluster is two processes on this computer. For many computers, give the client the address
# of your scheduler, and use a folder that all of them see. The workers import this script afresh,
# hence the guard around all that does any work.

if __name__ == "__main__":
    mne.set_log_level("WARNING")
    try:
        trials = datasets.load_erp_groups()
    except datasets.DatasetUnavailableError:
        trials = simulation.simulate_erp_groups(rng=0)
    print(trials.info["description"])

    scratch = tempfile.TemporaryDirectory()
    root = Path(scratch.name)
    is_control = write_dataset(trials.pick(channels), root)
    paths = mne_bids.find_matching_paths(root, tasks="pictures", extensions=".vhdr")
    folder = root / "derivatives" / "mne-adaptspec"
    folder.mkdir(parents=True)

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        fnames = client.gather(client.map(fit_subject, paths, folder=folder))
    print(f"Fitted {len(fnames)} subjects")

# %%
# The groups
# ----------
# Subjects may differ in their change points, but all share one grid of times and frequencies. So
# their log powers can be stacked, and given to a permutation test over subjects.

if __name__ == "__main__":
    tfrs = [mne_adaptspec.read_adaptspec(fname).get_tfr(decim=8) for fname in fnames]
    scratch.cleanup()
    power = 10 * np.log10([tfr.get_data("Pz")[0] * 1e12 for tfr in tfrs])
    control = np.array([is_control[path.subject] for path in paths])
    _, clusters, p_values, _ = mne.stats.permutation_cluster_test(
        [power[control], power[~control]], out_type="mask", rng=0, verbose="error"
    )
    print("p-values of the clusters:", np.sort(p_values).round(3))

# %%
# At Pz, the controls have more power at low frequencies. Dots cover the clusters with p < 0.05.
# The test says that the groups differ, and not exactly where.

if __name__ == "__main__":
    times, freqs = tfrs[0].times, tfrs[0].freqs
    difference = power[control].mean(axis=0) - power[~control].mean(axis=0)
    fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    image = ax.pcolormesh(times, freqs, difference, cmap="RdBu_r", vmin=-6, vmax=6)
    marked = np.array(clusters)[p_values < 0.05].any(axis=0)
    ax.contourf(times, freqs, marked, levels=[0.5, 1.5], colors="none", hatches=["."])
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)", title="Pz")
    fig.colorbar(image, label="Controls minus patients (dB)")
    fig.suptitle(trials.info["description"], size="small")
    plt.show()
    # sphinx_gallery_start_ignore
    assert difference[freqs < 7][:, times < 0.5].mean() > 1 and marked.any()
    # sphinx_gallery_end_ignore

# %%
# Without a script, ``mne-adaptspec fit my-bids-dataset`` fits every recording: see :ref:`command`.
# To spread one long recording over a cluster, see :doc:`/large`.
