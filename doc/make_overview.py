"""Draw the figure of the README and of the manual's front page."""

from pathlib import Path

import matplotlib.pyplot as plt

from mne_adaptspec import fit_adaptspec
from mne_adaptspec.simulation import simulate_tms_eeg

BETA = (16, 31)
TIMES = [-0.2, 0.15]


def main():
    """Fit simulated TMS-EEG, and write ``_static/overview.png``."""
    fit = fit_adaptspec(simulate_tms_eeg(rng=0), fmin=4, fmax=60, rng=0)
    fig, axes = plt.subplot_mosaic(
        "SAB;LCD", figsize=(9, 4.4), width_ratios=[2.1, 1, 1], layout="constrained"
    )
    fit.plot_spectra("C1", axes=[axes["S"]], show=False)
    fit.plot_band_coherence("C1", "CP6", *BETA, squared=True, axes=axes["L"], show=False)
    maps = {"times": TIMES, "difference": False, "show": False}
    fit.plot_power_topomaps(*BETA, axes=[axes["A"], axes["B"]], **maps)
    fit.plot_coherence_topomaps("C1", *BETA, squared=True, axes=[axes["C"], axes["D"]], **maps)
    axes["S"].set(title="C1, around a TMS pulse at 0 s", xlabel="")
    fig.savefig(Path(__file__).parent / "_static" / "overview.png", dpi=100)


if __name__ == "__main__":
    main()
