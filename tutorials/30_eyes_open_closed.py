"""
.. _tut-eyes:

How do eyes open and eyes closed differ?
========================================

When you know the conditions, there is nothing to search for. ``max_segments=1`` gives one
stationary spectral matrix for each, and a contrast says where they differ and by how much.
"""

# %%
# We take 30 s of each state, from Schalk et al. (2004).

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_adaptspec
from mne_adaptspec import datasets, simulation

mne.set_log_level("WARNING")

try:
    raws = {"open": datasets.load_eegbci(1), "closed": datasets.load_eegbci(2)}
except datasets.DatasetUnavailableError:
    rest = simulation.simulate_resting_eeg(120, rng=0)
    raws = {"open": rest.copy().crop(0, 60), "closed": rest.copy().crop(60)}
print(raws["open"].info["description"])

fits = {
    state: mne_adaptspec.fit_adaptspec(raw, fmin=2, fmax=40, tmax=30, max_segments=1, rng=0)
    for state, raw in raws.items()
}

# %%
# The spectra, beside Welch's
# ---------------------------
# The densities are on the scale of :meth:`mne.io.Raw.compute_psd`. The fit follows Welch's
# estimate, is smoother, and comes with a credible band. Every plot takes ``axes``.

fig, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for ax, (state, fit) in zip(axes, fits.items(), strict=True):
    fit.plot_psd(picks="Oz", axes=ax, show=False)
    welch = raws[state].compute_psd(fmin=2, fmax=40, tmax=30, picks="Oz", n_fft=320)
    ax.plot(welch.freqs, 10 * np.log10(welch.get_data()[0] * 1e12), "k.", ms=3, label="Welch")
    ax.set_title(f"Oz, eyes {state}")
    ax.legend()
plt.show()

# %%
# The contrast
# ------------
# Closing the eyes raises alpha power, most of all at the back of the head. Dots mark the channels
# selected at a false discovery rate of 5%.

# sphinx_gallery_thumbnail_number = 2
alpha = fits["closed"].get_contrast(8, 13, other=fits["open"])
fig = alpha.plot_topomap()

# %%
# The largest differences in decibels, with their 95% credible intervals:

table = alpha.to_data_frame().nlargest(5, "difference")
print(table.round(2))
# sphinx_gallery_start_ignore
assert table["channel"].iloc[0][0] in "OPI" and table["lower"].min() > 3
# sphinx_gallery_end_ignore

# %%
# Coherence is compared in the same way, here between Oz and every other channel.

coupling = fits["closed"].get_contrast(8, 13, other=fits["open"], measure="coh")
fig = coupling.plot_topomap("Oz")

# %%
# These intervals are about these two recordings, each taken to be stationary. Another minute from
# the same person would differ by more than they suggest. For a claim about people, see
# :ref:`tut-factorial` and :ref:`tut-cohort`.
