"""
.. _tut-states:

Does the same state come back?
==============================

Change points cut a recording into segments that are all new. :func:`~mne_adaptspec.fit_states`
finds the few states to which it returns. This tutorial always runs on simulated data, so the answer
is known. There are four states, whose visits last about 5 s:

- rest alone;
- an alpha rhythm that passes from O1 to F3, and one that passes from F3 to O1;
- a beta rhythm under C4.
"""

# %%
# The fit is not told how many states there are. The last minute is kept back.

import mne
import numpy as np

import mne_adaptspec
from mne_adaptspec.simulation import simulate_states

mne.set_log_level("WARNING")

raw = simulate_states(360, rng=0)
states = mne_adaptspec.fit_states(raw.copy().crop(tmax=300), rng=0)
fig = states.plot()
# sphinx_gallery_start_ignore
assert states.n_states == 4
# sphinx_gallery_end_ignore

# %%
# How much, how long and how often
# --------------------------------
# With a list of recordings there is a row for each of them and each state, ready for a comparison
# of groups.

summary = states.get_summary()
print(summary[["state", "occupancy", "occupancy_low", "occupancy_high", "lifetime"]].round(3))

# %%
# Two states with the same power
# ------------------------------
# The two alpha states have the same maps. Each state is a whole posterior, and its imaginary
# coherency tells them apart: it is positive where O1 leads.

request = {"indices": ("O1", "F3"), "fmin": 9, "fmax": 11, "faverage": True, "decim": 30000}
limits = []
for k in range(states.n_states):
    both = states.get_state(k).get_connectivity("imcoh", **request, quantile=[0.025, 0.975])
    limits.append([each.get_data()[0, 0, 0] for each in both])
    print("State {}: {:+.2f} to {:+.2f}".format(k, *limits[-1]))
# sphinx_gallery_start_ignore
assert sorted(np.round(np.mean(limits, axis=1) / 0.7)) == [-1, 0, 0, 1]
# sphinx_gallery_end_ignore

# %%
# A new recording
# ---------------
# ``predict`` holds the states fixed. The true changes are marked.

late = raw.copy().crop(tmin=300)
fig = states.predict(late).plot_path()
for onset in np.unique(late.annotations.onset - late.first_time)[1:]:
    fig.axes[0].axvline(onset, color="k", linewidth=0.8, linestyle="--")

# %%
# ``states.annotate(raw)`` marks the visits for MNE. :doc:`/states` explains how several people
# share states, and what the number of states does not mean.
