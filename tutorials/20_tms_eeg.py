"""
.. _tut-tms:

What does a TMS pulse do to power and coherence?
================================================

Li et al. (2020) made the factor model to study EEG around transcranial magnetic stimulation. This
tutorial draws the four figures of their analysis. It always runs on simulated data, so the answer
is known:

- At rest, a beta rhythm links the cortex under C1 with that under CP6.
- From the pulse at 0 s until 0.3 s, that rhythm stops. A stronger one starts under C1 and reaches
  F4, and gamma power rises under C1.
"""

# %%
# Epochs are replicates: they share one partition of the epoch's time axis, and one spectral matrix
# at each time. The fit is told nothing of the pulse, and finds both changes.

import mne

import mne_adaptspec
from mne_adaptspec.simulation import simulate_tms_eeg

mne.set_log_level("WARNING")

epochs = simulate_tms_eeg(rng=0)
fit = mne_adaptspec.fit_adaptspec(epochs, fmin=4, fmax=60, rng=0)
print(fit.get_segments()[["onset", "onset_low", "onset_high", "duration"]].round(3))
# sphinx_gallery_start_ignore
assert abs(fit.change_points - [0, 0.3]).max() < 0.04
# sphinx_gallery_end_ignore

# %%
# Spectra and coherences
# ----------------------
# As in the paper's figure 4. The burst has sharp edges, since no window slides across them.

fig = fit.plot_spectra(["C1", "CP6", "F4"], squared=True)

# %%
# Where power changes
# -------------------
# Figure 5 maps beta power before and after the pulse. It rises around C1 and F4, and falls at CP6.

# sphinx_gallery_thumbnail_number = 2
beta = (16, 31)
fig = fit.plot_power_topomaps(*beta, times=[-0.2, 0.15])

# %%
# Where coherence changes
# -----------------------
# Figure 6 maps the squared coherence with the stimulated site. The link to the right parietal
# cortex breaks during the burst, and then returns. Coherence on the far side of the head comes from
# volume conduction and the reference.

fig = fit.plot_coherence_topomaps("C1", *beta, times=[-0.2, 0.15, 0.6], squared=True)

# %%
# How sure that is
# ----------------
# Figure 7 follows two links over time, with pointwise 95% credible bands. That with CP6 drops, and
# that with F4 rises. The true rise is larger than the fit's: this link is lagged and brief, and the
# prior shrinks it (see :doc:`/limits`).

fig = fit.plot_band_coherence("C1", ["CP6", "F4"], *beta, squared=True)
# sphinx_gallery_start_ignore
links = fit.get_band_coherence(*beta, times=[-0.2, 0.15], picks=["C1", "CP6", "F4"])[0]
power = fit.get_band_power(*beta, times=[-0.2, 0.15], picks=["C1", "F4", "CP6"])
assert (power[:, 1] > power[:, 0]).tolist() == [True, True, False]
assert links[1, 0] > links[1, 1] and links[2, 0] < links[2, 1]
# sphinx_gallery_end_ignore

# %%
# With your own data, blank or annotate the pulse's artefact first: see :ref:`recordings`.
# ``subtract_evoked=True`` leaves only the induced activity, and ``model="paper"`` runs the
# :doc:`published model and sampler </method_paper>`.
