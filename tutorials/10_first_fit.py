"""
.. _tut-first-fit:

A first fit: when did the EEG change?
=====================================

A spectrogram makes you choose a window. :func:`~mne_adaptspec.fit_adaptspec` finds the times at
which the spectrum changes, and estimates the spectra between them. Here it gets 20 s of rest with
the eyes open and 20 s with them closed, and is not told where one ends.
"""

# %%
# The data
# --------
# The real recording (Schalk et al. 2004) has the two states in separate runs. We splice them, and
# drop the annotation that marks the join.

import tempfile
from pathlib import Path

import mne

import mne_adaptspec
from mne_adaptspec import datasets, simulation

mne.set_log_level("WARNING")

try:
    eyes_open, eyes_closed = datasets.load_eegbci(1), datasets.load_eegbci(2)
    raw = mne.concatenate_raws([eyes_open.crop(0, 20), eyes_closed.crop(0, 20)])
except datasets.DatasetUnavailableError:
    raw = simulation.simulate_resting_eeg(40, rng=0)
raw.set_annotations(None)
print(raw.info["description"])

# %%
# The fit
# -------
# Every argument but the data is optional. The seed makes the result repeatable.

fit = mne_adaptspec.fit_adaptspec(raw, fmin=2, fmax=40, rng=0)
print(fit)

# %%
# There is a change point at 20 s, where alpha sets in. The lower panel is the posterior probability
# of a change at each time.

fig = fit.plot_segments(raw)

# %%
# The same as a table, with a credible interval for each onset:

segments = fit.get_segments()
print(segments[["onset", "onset_low", "onset_high", "duration"]].round(2))
# sphinx_gallery_start_ignore
assert abs(fit.change_points - 20).min() < 0.5
# sphinx_gallery_end_ignore

# %%
# Spectra and coherence
# ---------------------
# All channels share the segments. The fit holds the spectrum of each, and the coherence of each
# pair.

# sphinx_gallery_thumbnail_number = 2
fig = fit.plot_spectra(["Oz", "Fz"])

# %%
# The results are MNE's own objects, so their usual methods work. This is alpha power with the eyes
# closed, which is greatest at the back of the head:

tfr = fit.get_tfr()
fig = tfr.plot_topomap(fmin=8, fmax=13, tmin=21, size=3, units="V²/Hz")

# %%
# Connectivity is mne-connectivity's object, with a map added. Coherence is highest around the
# seed, largely because neighbouring electrodes see the same sources.

coherence = fit.get_connectivity("coh", indices=("Oz", fit.ch_names))
fig = coherence.plot_topomap("Oz", fmin=8, fmax=13, tmin=21)

# %%
# The factors
# -----------
# Rhythms and bursts are fitted as :ref:`moving factors <moving-factors>`, each with a pattern, a
# spectrum and a time course. These are the strongest; ``fit.get_factors()`` lists them all.

fig = fit.plot_factors()

# %%
# Check it and keep it
# --------------------
# A fit warns where it should not be relied on, and lists those problems in its
# :ref:`diagnostics <diagnostics>`. Real EEG that was not cleaned usually has a few such places.

print(fit.get_diagnostics()["problems"])

# %%
# One file holds the whole posterior. ``fit.make_report(raw).save("report.html")`` would write the
# main figures and the diagnostics as an :class:`mne.Report`.

with tempfile.TemporaryDirectory() as folder:
    fit.save(Path(folder) / "rest_fit.h5")
    print(mne_adaptspec.read_adaptspec(Path(folder) / "rest_fit.h5"))
