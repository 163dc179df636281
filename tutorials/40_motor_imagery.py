"""
.. _tut-motor-imagery:

Does imagining a movement suppress the mu rhythm?
=================================================

This tutorial fits :class:`~mne.Epochs`, compares the task with its baseline, and sets the result
beside Morlet wavelets.
"""

# %%
# The subject of Schalk et al. (2004) was cued to imagine closing the left or the right fist. We
# pool both hands, and keep the channels around the motor cortex.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_adaptspec
from mne_adaptspec import datasets, simulation

mne.set_log_level("WARNING")

try:
    raw = datasets.load_eegbci([4, 8, 12])
    epochs = mne.Epochs(raw, event_id=["T1", "T2"], tmin=-2, tmax=4, baseline=None, preload=True)
except datasets.DatasetUnavailableError:
    epochs = simulation.simulate_motor_imagery(rng=0)
epochs.set_eeg_reference("average")
epochs.pick(mne.pick_channels_regexp(epochs.ch_names, "(FC|C|CP)[1-6z]"))
print(epochs.info["description"])

# %%
# The response to the cue is phase-locked and is not our subject, so we subtract the average.
# Suppression lasts for seconds, so no segment needs to be shorter than half of one.

fit = mne_adaptspec.fit_adaptspec(
    epochs, fmin=6, fmax=30, min_duration=0.5, subtract_evoked=True, rng=0
)
print(fit.get_segments()[["onset", "onset_low", "onset_high", "duration"]].round(2))

# %%
# Beside Morlet wavelets
# ----------------------
# Both results are an :class:`~mne.time_frequency.AverageTFR`, and take the same baseline. Both show
# power falling after the cue. The wavelets follow every fluctuation, whether signal or noise. The
# fit follows only those that stand out from chance, and pools the rest, so it is smoother.

freqs = np.arange(6, 30.5, 0.5)
induced = epochs.copy().subtract_evoked()
tfrs = {
    "AdaptSPEC": fit.get_tfr(freqs, decim=4),
    "Morlet": induced.compute_tfr("morlet", freqs, n_cycles=freqs / 2, decim=4, average=True),
}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for ax, (name, tfr) in zip(axes, tfrs.items(), strict=True):
    tfr.apply_baseline((-1.5, 0), mode="percent").crop(-1.5, 3.5)
    tfr.plot("C3", vlim=(-0.8, 0.8), axes=ax, colorbar=name == "Morlet", show=False)
    ax.set_title(f"{name}: relative change at C3")
plt.show()

# %%
# With a credible interval
# ------------------------
# The fit also gives the uncertainty of a band's power at each time.

fig = fit.plot_band_power(8, 13, picks=["C3", "C4"])

# %%
# A contrast of two windows is taken draw by draw, so it includes the uncertainty of the change
# points. Mu power falls over the hand area of both hemispheres, as both hands are pooled.

mu = fit.get_contrast(8, 13, window=(0.5, 3.5), baseline=(-2, 0))
table = mu.to_data_frame().set_index("channel").loc[["C3", "Cz", "C4"]]
print(table.round(2))
fig = mu.plot_topomap(extrapolate="local")
# sphinx_gallery_start_ignore
assert (table.loc[["C3", "C4"], "upper"] < 0).all()
# sphinx_gallery_end_ignore

# %%
# To compare the hands, fit each one's epochs and pass one fit to the other's
# :meth:`~mne_adaptspec.SpectralPosterior.get_contrast` as ``other``. For single trials, as input
# to a classifier, use :func:`~mne_adaptspec.tfr_adaptspec` with ``average=False``.
