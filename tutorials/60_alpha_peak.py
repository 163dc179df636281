"""
.. _tut-alpha-peak:

Where is the alpha peak, and does it move?
==========================================

:func:`~mne_adaptspec.fit_univariate` gives each channel segments of its own. It knows nothing of
coherence, but it resolves sharp peaks, and gives their frequencies with intervals.
"""

# %%
# We use a minute of rest with the eyes closed (Schalk et al. 2004), and run longer chains than
# the default, as alpha's slight changes of frequency are slow to sample.

import mne

import mne_adaptspec
from mne_adaptspec import datasets, simulation

mne.set_log_level("WARNING")

try:
    raw = datasets.load_eegbci(2)
except datasets.DatasetUnavailableError:
    raw = simulation.simulate_resting_eeg(120, rng=0).crop(60)
print(raw.info["description"])

fits = mne_adaptspec.fit_univariate(
    raw, picks=["O1", "Oz", "O2"], fmin=2, fmax=30, n_iterations=12000, rng=0
)

# %%
# The result maps each channel's name to its posterior.

fig = fits["Oz"].plot()

# %%
# The peak at one time
# --------------------
# Peaks are found in every draw. That gives each an interval, and the probability that it exists.

fig = fits["Oz"].plot_psd(30)

# %%
# The three channels all have a peak near 10 Hz.

peaks = fits.get_peaks(30, fmin=7, fmax=13)
print(peaks[["channel", "frequency", "frequency_low", "frequency_high", "probability"]].round(2))
# sphinx_gallery_start_ignore
assert peaks.query("9 < frequency < 11")["channel"].nunique() == 3
# sphinx_gallery_end_ignore

# %%
# The peak over time
# ------------------
# The lower panel is the probability that the band has a peak at all. Read the frequency only where
# that is high. Here the peak is certain throughout, and stays close to 10 Hz.

fig = fits["Oz"].plot_peak_track(7, 13)
# sphinx_gallery_start_ignore
alpha = fits["Oz"].track_peak(7, 13)
assert alpha["probability"].min() > 0.9 and abs(alpha["frequency"] - 10).max() < 1
# sphinx_gallery_end_ignore

# %%
# A peak that does move
# ---------------------
# In this simulated seizure, a rhythm under T7 slows from 7 to 3 Hz between 20 and 50 s. The fit
# follows it in steps, as each segment has one spectrum. The fainter bands above it are harmonics.
# Many staircases fit a glide about equally well, and the sampler may warn that it moves slowly
# between them: trust the frequencies here, and not the times of the steps.

# sphinx_gallery_thumbnail_number = 4
seizure = simulation.simulate_clinical_eeg(80, onset=20, blinks=False, rng=0)
temporal = mne_adaptspec.fit_univariate(seizure, picks="T7", fmax=20, rng=0)["T7"]
fig = temporal.plot()

# %%
# The track is also a table.

track = temporal.track_peak(2, 8, times=[22, 28, 36, 48])
print(track[["time", "frequency", "probability"]].round(2))
# sphinx_gallery_start_ignore
assert (abs(track["frequency"] - (7 - 4 * (track["time"] - 20) / 30)) < 1).all()
# sphinx_gallery_end_ignore
