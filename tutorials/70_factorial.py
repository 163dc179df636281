"""
.. _tut-factorial:

Which factor of my design changes the spectrum?
===============================================

:func:`~mne_adaptspec.fit_factorial` writes each epoch's spectrum as a sum: a component for its
level of each factor, and one for the subject. Here the design is two by two, with one factor
between subjects and one within.
"""

# %%
# Ten alcoholic patients and ten controls each looked at five pictures (Begleiter's EEG Database).
# We cut each trial of 1 s into an early half, which holds the response, and a late half. The
# design is the epochs' metadata.

import mne

import mne_adaptspec
from mne_adaptspec import ComponentPrior, datasets, simulation

mne.set_log_level("WARNING")

try:
    trials = datasets.load_erp_groups()
except datasets.DatasetUnavailableError:
    trials = simulation.simulate_erp_groups(rng=0)
print(trials.info["description"])

halves = []
for period, start in [("early", 0.0), ("late", 0.5)]:
    half = trials.copy().crop(tmin=start).shift_time(0, relative=False)
    half.crop(tmax=0.5 - 1 / trials.info["sfreq"])
    half.metadata = half.metadata.assign(period=period).replace("alcoholic", "patient")
    halves.append(half)
epochs = mne.concatenate_epochs(halves)
print(epochs.metadata.groupby(["group", "period"])["subject"].nunique())

# %%
# The data alone cannot say which factor owns the power that all epochs have in common. A prior
# settles that: we make the late period flat, so that the early component is what the response
# adds. The column ``subject`` is noticed, so that the sample size is 20 people and not 200 epochs.

fit = mne_adaptspec.fit_factorial(
    epochs,
    ["group", "period"],
    prior={("period", "late"): ComponentPrior(flat=True)},
    picks=["F3", "F4", "C3", "C4", "P3", "Pz", "P4", "O1", "O2"],
    fmin=2,
    fmax=30,
    rng=0,
    n_jobs=2,
)

# %%
# The components
# --------------
# Each component is drawn over its prior. The early one has its power at low frequencies. A
# component is what all the subjects of a level share, and not their average.

fig = fit.plot_components("Pz")

# %%
# The contrasts
# -------------
# Ask about differences with a contrast. It uses whole spectra, so it does not depend on how they
# were divided, and its interval includes how much people differ. At Pz, the early half has more
# power at low frequencies than the late half:

fig = fit.plot_contrast("period", "early", "late", channel="Pz")

# %%
# Controls have more power than patients from 2 to 8 Hz at Pz. Dots mark any channels that are
# selected at a false discovery rate of 5%.

# sphinx_gallery_thumbnail_number = 2
groups = fit.get_contrast("group", "control", "patient", fmin=2, fmax=8)
print(groups.to_data_frame().round(2))
fig = groups.plot_topomap()
# sphinx_gallery_start_ignore
pz = fit.ch_names.index("Pz")
assert groups.probability[pz] > 0.9
assert fit.get_contrast("period", "early", "late", fmin=2, fmax=8).probability[pz] > 0.9
# sphinx_gallery_end_ignore

# %%
# :doc:`/method_factorial` has more on priors, on what is identified, and on interactions.
