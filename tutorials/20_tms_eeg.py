"""
.. _tut-tms:

What does a TMS pulse do to power and coherence?
================================================

Li et al. (2020) made the factor model to study EEG around transcranial magnetic stimulation. This
tutorial draws the four figures of their analysis, with the default model and then with theirs. It
always runs on simulated data, so the answer is known:

- At rest, a beta rhythm links the cortex under C1 with that under CP6.
- From the pulse at 0 s until 0.3 s, that rhythm stops. A stronger one starts under C1 and reaches
  F4, and gamma power rises under C1.
"""

# %%
# Epochs are replicates: they share one partition of the epoch's time axis, and one spectral matrix
# at each time. The fit is told nothing of the pulse, and finds both changes.

import matplotlib.pyplot as plt
import mne
import numpy as np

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
# The published model
# -------------------
# ``model="paper"`` samples the cuts and the spectra jointly, :doc:`as published </method_paper>`.
# It gives every segment new loadings for all channels and factors, so a segment is dear. The
# paper's patient paid for it with a rise in power at all frequencies in all channels. Our response
# is local, and would not: so we take more pulses, 16 of the channels, and six factors.
#
# The chains are far shorter than the paper's 5,000 + 5,000 iterations. They start at the default
# model's cuts, and are free to move, drop or add one. For a full run, pass ``n_jobs=2`` and a
# ``checkpoint`` folder.

sites = "C1 CP6 F4 F1 P1 Fp1 Fp2 F7 F8 T7 T8 C4 P7 P4 O1 O2".split()
epochs = simulate_tms_eeg(n_epochs=120, rng=0).pick(sites)
options = dict(fmin=4, fmax=50, min_duration=0.2, rng=0)
prior = mne_adaptspec.PaperPrior(n_burn_in=150, n_iterations=150, bridge_steps=16)
paper = mne_adaptspec.fit_adaptspec(epochs, model="paper", prior=prior, n_factors=6, **options)
print(paper.get_segments()[["onset", "duration"]].round(3))
# sphinx_gallery_start_ignore
assert abs(paper.change_points - [0, 0.3]).max() < 0.04
assert len(paper.get_diagnostics()["problems"]) == 2
# sphinx_gallery_end_ignore

# %%
# The fit warns twice, and rightly: two chains this short do not agree, and cannot rule out another
# number of segments. So we read its estimates, but neither its intervals nor its probabilities.
# Figures 4 to 6 show the same burst as before.

fig = paper.plot_spectra(["C1", "CP6", "F4"], squared=True)

# %%

fig = paper.plot_power_topomaps(*beta, times=[-0.1, 0.1, 0.8])

# %%

fig = paper.plot_coherence_topomaps("C1", *beta, times=[-0.1, 0.1, 0.8], squared=True)

# %%
# Beside the default
# ------------------
# Figure 7 again, from both models on the same epochs. They agree on when each link changes, and in
# which direction.

default = mne_adaptspec.fit_adaptspec(epochs, **options)
times = np.linspace(-0.9, 0.9, 181)
fig, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
for name, each in {"default": default, "published": paper}.items():
    links = each.get_band_coherence(*beta, times=times, picks=sites[:3], squared=True)[0, 1:]
    for ax, site, link in zip(axes, sites[1:3], links, strict=True):
        ax.plot(times, link, label=name)
        ax.set(title=f"C1 and {site}", xlabel="Time (s)", ylim=(0, 1))
    # sphinx_gallery_start_ignore
    assert links[0, 105] < links[0, 50] and links[1, 105] > links[1, 50]
    # sphinx_gallery_end_ignore
axes[0].set_ylabel("Squared coherence, 16 to 31 Hz")
axes[0].legend()
title = fig.suptitle("Simulated data")

# %%
# With your own data, blank or annotate the pulse's artefact first: see :ref:`recordings`.
# ``subtract_evoked=True`` leaves only the induced activity.
