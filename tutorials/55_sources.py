"""
.. _tut-sources:

Which region drives which?
==========================

This tutorial goes from the sensors to a directed graph of regions. The head is a sphere, so no MRI
is needed, and the data are simulated, so the answer is known:

- For 30 s, an occipital alpha rhythm drives a left region, which drives a frontal one.
- Then the frontal region drives the left one, and the occipital rhythm goes on alone.
- A right region has a rhythm of its own throughout, and no link.
"""

# %%
# A head and a recording
# ----------------------
# With your own data, take the forward solution that you have, and skip to the next section.

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import lfilter

import mne_adaptspec

mne.set_log_level("WARNING")

montage = mne.channels.make_standard_montage("biosemi32")
info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
sphere = mne.make_sphere_model("auto", "auto", info)
space = mne.setup_volume_source_space(pos=15.0, sphere=sphere, exclude=30.0)
forward = mne.make_forward_solution(info, None, space, sphere)
places = 1000 * (forward["source_rr"] - sphere["r0"])  # mm from the centre
centres = {
    "occipital": (0, -60, 15),
    "left": (-50, 0, 35),
    "frontal": (0, 55, 30),
    "right": (50, 0, 35),
}
distances = {name: np.linalg.norm(places - centre, axis=1) for name, centre in centres.items()}

rng = np.random.default_rng(0)
is_late = np.arange(6000) >= 3000


def rhythm(drive=0):
    """Resonate at 10 Hz, to noise and to what another region did 20 ms earlier."""
    return lfilter([1], [1, -1.3, 0.65], rng.normal(size=6000) + 0.3 * np.roll(drive, 2))


occipital, right, own = rhythm(), rhythm(), rhythm()
left = rhythm(np.where(is_late, own, occipital))
frontal = np.where(is_late, own, rhythm(left))
currents = 1e-9 * lfilter([1], [1, -0.8], rng.normal(size=(len(places), 3, 6000)))
for distance, signal in zip(distances.values(), [occipital, left, frontal, right], strict=True):
    source = distance.argmin()
    currents[source] += 1.2e-8 * np.outer(places[source] / np.linalg.norm(places[source]), signal)
data = forward["sol"]["data"] @ currents.reshape(-1, 6000) + rng.normal(0, 3e-7, (32, 6000))
raw = mne.io.RawArray(data, info).set_eeg_reference(projection=True)

# %%
# Fit the sensors, then map the draws
# -----------------------------------
# Direction needs a wide band, so the fit keeps its default. An inverse that is made from
# ``fit.info`` has the right channels and projectors.

fit = mne_adaptspec.fit_adaptspec(raw, rng=0)
print(fit.change_points)
filters = mne.beamformer.make_lcmv(
    fit.info, forward, mne.compute_raw_covariance(raw), pick_ori="max-power"
)
sources = fit.apply_inverse(filters)

# %%
# Where power changes
# -------------------
# Band power and contrasts are MNE's source estimates. With an MRI they would be plotted and morphed
# as any other; here the sources are seen from above. The frontal region is no longer driven.

contrast = sources.get_contrast(8, 12, window=(31, 60), baseline=(0, 29))
change = contrast.get_stc(fdr=0.05).data[:, 0]
order = np.abs(change).argsort()
fig, ax = plt.subplots(figsize=(5, 4), layout="constrained")
dots = ax.scatter(*places[order, :2].T, c=change[order], s=250, cmap="RdBu_r", vmin=-8, vmax=8)
ax.set(aspect=1, xlabel="Right (mm)", ylabel="Front (mm)", title="8–12 Hz, late against early")
fig.colorbar(dots, label="Largest change in a column of sources (dB)")
# sphinx_gallery_start_ignore
assert distances["frontal"][change.argmin()] < 20
# sphinx_gallery_end_ignore

# %%
# Regions, and their links over time
# ----------------------------------
# Each region becomes one signal. Here they are balls; on a cortical surface, give MNE's labels.
# Time-reversed Granger causality is positive where the seed drives the target, and negative the
# other way round. Leakage between regions alone leaves it at zero.

labels = {name: distance < 20 for name, distance in distances.items()}
regions = fit.apply_inverse(filters, labels)
request = {"fmin": 8, "fmax": 12, "faverage": True, "decim": 200}
estimate = regions.get_connectivity("gc_tr", **request)
limits = regions.get_connectivity("gc_tr", **request, quantile=[0.025, 0.975])
net, lower, upper = (each.get_data("dense")[:, :, 0] for each in (estimate, *limits))
times = np.array(estimate.times)

fig, ax = plt.subplots(figsize=(8, 3), layout="constrained")
for seed, target in [(0, 1), (1, 2), (1, 3)]:
    name = f"{regions.ch_names[seed]} to {regions.ch_names[target]}"
    ax.plot(times, net[seed, target], label=name)
    ax.fill_between(times, lower[seed, target], upper[seed, target], alpha=0.2)
ax.axhline(0, color="0.5", linewidth=0.8)
ax.set(xlabel="Time (s)", ylabel="gc_tr, 8–12 Hz")
ax.legend(loc="upper right")

# %%
# The graph
# ---------
# Two questions decide each arrow. Is the direction beyond doubt, so that the interval of ``gc_tr``
# lies above zero? And does the link remain, given the other regions? Conditional Granger causality
# answers that, and sets the width. The occipital rhythm reaches the frontal region only through
# the left one, so that arrow all but vanishes.

# sphinx_gallery_thumbnail_number = 3
direct = regions.get_connectivity("cgc", **request).get_data("dense")[:, :, 0]
points = np.array(list(centres.values()))[:, :2]
fig, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
for ax, time in zip(axes, (14, 44), strict=True):
    column = np.abs(times - time).argmin()
    for seed, target in np.argwhere(lower[..., column] > 0):
        size = direct[seed, target, column]
        style = {"arrowstyle": "-|>", "linewidth": 6 * size, "shrinkA": 28, "shrinkB": 28}
        ax.annotate("", points[target], points[seed], arrowprops=style | {"color": "C3"})
        ax.text(*(points[seed] + points[target]) / 2 + (5, 0), f"{size:.2f}")
    for name, point in zip(centres, points, strict=True):
        ax.text(*point, name, ha="center", va="center", bbox={"boxstyle": "round", "fc": "0.9"})
    ax.set(xlim=(-75, 75), ylim=(-75, 75), aspect=1, title=f"At {time} s")
    ax.set_axis_off()
# sphinx_gallery_start_ignore
arrows = (lower > 0) & (direct > 0.15)
assert np.argwhere(arrows[..., 7]).tolist() == [[0, 1], [1, 2]]
assert np.argwhere(arrows[..., 22]).tolist() == [[2, 1]]
# sphinx_gallery_end_ignore

# %%
# The intervals take the head model as true, and a region that was left out can drive two that were
# kept. :doc:`/sources` and :doc:`/direction` say what such a graph cannot show.
