"""
.. _tut-connectivity:

Are two sites coupled, and how sure is that?
============================================

Coherence usually needs many trials, and comes without an error bar. The fit's posterior covers the
whole spectral matrix, so one stretch of data gives every measure with a credible interval.
"""

# %%
# We use rest with the eyes closed (Schalk et al. 2004), at the 19 sites of the 10-20 system, and
# fit first 5 s and then 59 s as stationary.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_adaptspec
from mne_adaptspec import datasets, simulation

mne.set_log_level("WARNING")

try:
    raw = datasets.load_eegbci(2)
except datasets.DatasetUnavailableError:
    raw = simulation.simulate_resting_eeg(122, rng=0).crop(61)
raw.pick("Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split())
print(raw.info["description"])

fits = {
    length: mne_adaptspec.fit_adaptspec(raw, fmin=2, fmax=30, tmax=length, max_segments=1, rng=0)
    for length in (5, 59)
}

# %%
# Intervals
# ---------
# ``quantile`` turns any real measure into a bound of its interval. With more data, the interval of
# coherence is narrower.
#
# Coherence is never negative, so its interval cannot rule out zero coupling. The imaginary part of
# coherency has a sign, and its interval can. But do not read a narrow band around zero as proof of
# no coupling: with only seconds of data the prior pulls the imaginary part to zero, band and all
# (see :doc:`/limits`).

methods = {"coh": "Coherence", "imcoh": "Imaginary coherency"}
freqs = np.arange(2, 30.1, 0.25)
fig, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, (method, label) in zip(axes, methods.items(), strict=True):
    for length, fit in fits.items():
        pair = {"freqs": freqs, "indices": (["O1"], ["Fz"])}
        limits = fit.get_connectivity(method, quantile=[0.025, 0.975], **pair)
        estimate, lower, upper = (
            each.get_data()[0].mean(axis=-1)  # the same at all times
            for each in (fit.get_connectivity(method, **pair), *limits)
        )
        ax.plot(freqs, estimate, label=f"{length} s")
        ax.fill_between(freqs, lower, upper, alpha=0.25)
    ax.axhline(0, color="k", linewidth=0.5)
    ax.set(xlabel="Frequency (Hz)", title=f"{label} of O1 and Fz")
axes[0].legend(title="Data, with 95% interval")
fig.suptitle(raw.info["description"], size="small")
plt.show()
# sphinx_gallery_start_ignore
short, long = (
    np.subtract(*fit.get_band_coherence(8, 13, times=[1], quantile=[0.975, 0.025]))
    for fit in fits.values()
)
assert long.mean() < short.mean()
# sphinx_gallery_end_ignore

# %%
# Coupling or volume conduction?
# ------------------------------
# One source reaches many electrodes at once, so most of the strongest coherences join neighbours.

fit = fits[59]
fig = fit.plot_connectivity_circle(8, 13, n_lines=25)

# %%
# That spread has no delay, and so cannot make an imaginary part. Partial coherence takes another
# route: it removes what the other channels explain. Several methods can share one call. Where
# ``imcoh`` is positive, the seed leads.

# sphinx_gallery_thumbnail_number = 3
names = ["coh", "imcoh", "pcoh"]
results = fit.get_connectivity(names, fmin=8, fmax=13, indices=("O1", fit.ch_names))
fig, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, result in zip(axes, results, strict=True):
    result.plot_topomap("O1", axes=ax, show=False)
plt.show()

# %%
# All of these depend on the reference, and none shows that one site drives another.
# :ref:`measures` defines them, along with the phase slope index, Granger causality and the
# measures between groups of channels.
