"""
.. _tut-cohort:

How do patients differ from controls?
=====================================

This tutorial reads a BIDS dataset, fits its subjects in parallel with Dask, and regresses the saved
fits on the table of participants. It needs the ``bids`` and ``dask`` extras, and ``pybv``
to write the dataset.
"""

# %%
# A BIDS dataset
# --------------
# You will have your own. We write one to a temporary folder, from ten alcoholic patients and ten
# controls (Begleiter's EEG Database). Each has up to five trials of 1 s, stored end to end.

import tempfile
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import mne_adaptspec
from mne_adaptspec import datasets, simulation

channels = "F7 F3 Fz F4 F8 T7 C3 C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


def write_dataset(trials, root):
    """Write a recording for each subject, and the table of participants."""
    participants = []
    for subject, rows in trials.metadata.groupby("subject"):
        raw = mne.io.RawArray(np.hstack(trials.get_data(item=rows.index)), trials.info)
        raw.set_annotations(mne.Annotations(np.arange(len(rows)), 1, "picture"))
        path = mne_bids.BIDSPath(subject, task="pictures", datatype="eeg", root=root)
        mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, verbose="error"
        )
        participants.append({"participant_id": f"sub-{subject}", "group": rows["group"].iloc[0]})
    pd.DataFrame(participants).to_csv(root / "participants.tsv", sep="\t", index=False)


# %%
# One subject
# -----------
# A task takes a path and returns a path, so no data travel between machines. It skips a subject
# who is done, so a run that was interrupted can be started again. The seed is fixed, so the result
# does not depend on which worker gets the task.


def fit_subject(path, folder, description):
    """Fit one subject's epochs, and return the name of the fit's file."""
    fname = folder / f"sub-{path.subject}_fit.h5"
    if not fname.exists():
        with mne.use_log_level("WARNING"):
            raw = mne_bids.read_raw_bids(path, verbose="error")
            raw.info["description"] = description  # BIDS drops it, and it marks simulated data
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
    description = trials.info["description"]
    print(description)

    scratch = tempfile.TemporaryDirectory()
    root = Path(scratch.name)
    write_dataset(trials.pick(channels), root)
    paths = mne_bids.find_matching_paths(root, tasks="pictures", extensions=".vhdr")
    folder = root / "derivatives" / "mne-adaptspec"
    folder.mkdir(parents=True)

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        tasks = client.map(fit_subject, paths, folder=folder, description=description)
        fnames = client.gather(tasks)
    print(f"Fitted {len(fnames)} subjects")

# %%
# The groups
# ----------
# The design needs a row for each fit, in the same order. The formula compares the patients with the
# controls. With ages in the table, ``+ age`` would allow for them; with several fits of a person,
# ``subject="participant_id"`` would. Each fit counts by its precision, and the test is corrected
# over all bands and channels.

if __name__ == "__main__":
    participants = pd.read_csv(root / "participants.tsv", sep="\t", index_col="participant_id")
    design = participants.loc[[f"sub-{path.subject}" for path in paths]]
    formula = "~ C(group, Treatment('control'))"
    group = mne_adaptspec.fit_group(fnames, design, formula, window=(0, 0.5), rng=0)
    effects = group.to_data_frame("group").sort_values("p_corrected")
    print(group.terms["group"])
    print(effects.head().round(3).to_string(index=False))

# %%
# In the half second after the picture, the patients have less slow activity over the parietal
# cortex. White dots mark a corrected p of 0.05 or less. A channel without one may differ too.

if __name__ == "__main__":
    fig = group.plot("group")
    # sphinx_gallery_start_ignore
    assert effects.set_index(["band", "channel"]).loc[("theta", "Pz"), "upper"] < 0
    assert effects["band"].iloc[0] in ("delta", "theta")
    # sphinx_gallery_end_ignore

# %%
# Other measures
# --------------
# Connectivity and any :doc:`feature </features>` go through the same call. Each call is a family of
# tests of its own, so decide on the measure beforehand.

if __name__ == "__main__":
    slopes = mne_adaptspec.fit_group(fnames, design, formula, measure="exponent", rng=0)
    fig = slopes.plot_topomap("group")

# %%
# A row for each person
# ---------------------
# For other software, or for a paper's table, take the features of each whole fit. Each has its
# interval, in ``lower`` and ``upper``.

if __name__ == "__main__":
    names = ["theta_relative_power", "theta_beta_ratio", "spectral_edge", "exponent"]
    tables = {
        person: mne_adaptspec.read_adaptspec(fname).get_features(
            window=(None, None), features=names, picks="Pz"
        )
        for person, fname in zip(design.index, fnames, strict=True)
    }
    features = pd.concat(tables).droplevel(1).pivot(columns="feature", values="value")
    print(design.join(features).head().round(2).to_string())
    scratch.cleanup()

# %%
# Without a script, two :ref:`commands <command-group>` fit every recording, and write the effects
# and a report:
#
# .. code-block:: console
#
#    $ mne-adaptspec fit study
#    $ mne-adaptspec group study/derivatives --design study/participants.tsv --formula "~ group"
#
# :doc:`/groups` has the model and its limits. To spread one long recording over a cluster, see
# :doc:`/large`.
