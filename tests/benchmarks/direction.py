"""The directed measures of fits, against networks whose links are known.

Name tables on the command line to make only those.
"""

import sys

import numpy as np
from scipy.signal import lfilter

from mne_adaptspec import fit_adaptspec_array
from tests.benchmarks.accuracy import over, seeds
from tests.benchmarks.scores import rms
from tests.benchmarks.tables import report
from tests.networks import BACCALA, CHAIN, PAIR, SFREQ, exact, linked, run_network

FREQS = np.arange(1.0, 50)
LIMITS = [0.025, 0.975]
OF_NETWORKS = ["pdc", "dtf", "cgc"]


def network_scores(seed, **options):
    """Give each measure's error, its coverage of the links, and whether cgc ranks those first."""
    fit = fit_adaptspec_array(run_network(BACCALA, seed), SFREQ, rng=seed, **options)
    found = [each.get_data() for each in fit.get_connectivity(OF_NETWORKS, freqs=FREQS, decim=100)]
    limits = fit.get_connectivity(OF_NETWORKS, freqs=FREQS, decim=700, quantile=LIMITS)
    truths, is_link = (
        [exact(name, BACCALA, FREQS)[..., None] for name in OF_NETWORKS],
        linked(BACCALA),
    )
    errors = [rms(ours - truth) for ours, truth in zip(found, truths, strict=True)]
    covered = [
        ((low.get_data() <= truth) & (truth <= high.get_data()))[is_link].mean()
        for low, high, truth in zip(*limits, truths, strict=True)
    ]
    sizes = found[2].mean(axis=(1, 2))
    return *errors, *covered, sizes[is_link].min() > sizes[~is_link].max()


def networks():
    runs = over(network_scores, [(seed,) for seed in seeds(20)])
    errors, covered = runs[:, :3].T, 100 * runs[:, 3:6].T
    rows = [
        [name, len(runs), own.mean(), own.max(), held.mean(), held.min(), ""]
        for name, own, held in zip(OF_NETWORKS, errors, covered, strict=True)
    ]
    rows[2][-1] = int(runs[:, 6].sum())
    header = ["Method", "Seeds", "Error (rms)", "Worst seed", "Links covered (%)", "Worst seed"]
    report("networks", [*header, "Every link ranked first"], rows)


def indirect(seed, **options):
    """Give gc and cgc, from 15 to 25 Hz, of the channels that only a third links."""
    fit = fit_adaptspec_array(run_network(CHAIN, seed), SFREQ, rng=seed, **options)
    found = fit.get_connectivity(["gc", "cgc"], indices=(1, 0), fmin=15, fmax=25, faverage=True)
    return [each.get_data().mean() for each in found]


def reversal(seed, **options):
    """Give the error of the cut's time, and both limits of gc_tr before and after it."""
    data = np.hstack([run_network(PAIR, seed), run_network(PAIR, seed + 1000)[::-1]])
    fit = fit_adaptspec_array(data, SFREQ, rng=seed, **options)
    request = {"indices": (0, 1), "fmin": 8, "fmax": 16, "faverage": True, "decim": 1000}
    low, high = (
        each.get_data()[0, 0] for each in fit.get_connectivity("gc_tr", **request, quantile=LIMITS)
    )
    return np.abs(fit.change_points - 20).min(initial=20), low[1], high[3]


def chains():
    plain, conditional = over(indirect, [(seed,) for seed in seeds(20)]).T
    timing, before, after = over(reversal, [(seed,) for seed in seeds(20)]).T
    found = {
        "An indirect link: gc": plain,
        "An indirect link: cgc": conditional,
        "A link that reverses: lower limit of gc_tr before": before,
        "A link that reverses: upper limit of gc_tr after": after,
        "A link that reverses: error of the change point (s)": timing,
    }
    rows = [[name, len(own), own.mean(), own.min(), own.max()] for name, own in found.items()]
    report("chains", ["Case", "Seeds", "Mean", "Least", "Most"], rows)


def mixture(seed, n_times=2000, **options):
    """Mix five independent sources into three channels. Give the shares of intervals that hold 0.

    Those are of gc_tr at each frequency and of its mean in a band; then comes gc's peak.
    """
    rng = np.random.default_rng(seed)
    peaks, radii = rng.uniform(4, 30, 5), rng.uniform(0.7, 0.95, 5)
    sources = [
        lfilter([1 - radius], [1, -2 * radius * np.cos(2 * np.pi * peak / SFREQ), radius**2], noise)
        for peak, radius, noise in zip(peaks, radii, rng.normal(size=(5, n_times)), strict=True)
    ]
    data = rng.normal(size=(3, 5)) @ sources + 0.05 * rng.normal(size=(3, n_times))
    fit = fit_adaptspec_array(data, SFREQ, rng=seed, **options)
    request = {"indices": ([0, 0, 1], [1, 2, 2]), "freqs": FREQS, "decim": n_times // 4}
    shares = []
    for band in ({}, {"fmin": [4, 8, 13], "fmax": [8, 13, 30], "faverage": True}):
        low, high = fit.get_connectivity("gc_tr", **request, **band, quantile=LIMITS)
        shares.append(np.mean((low.get_data() <= 0) & (high.get_data() >= 0)))
    return *shares, fit.get_connectivity("gc", **request).get_data().max()


def mixtures():
    rows = []
    for n_times in (2000, 10000):
        single, bands, plain = over(mixture, [(seed, n_times) for seed in seeds(20)]).T
        held = 100 * np.array([single.mean(), single.min(), bands.mean(), bands.min()])
        rows.append([n_times, len(plain), plain.mean(), *held])
    header = ["Samples", "Seeds", "Largest gc", "gc_tr holds 0 (%)", "Worst seed"]
    report("mixtures", [*header, "In bands (%)", "Worst seed"], rows)


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    for table in (networks, chains, mixtures):
        if not asked or table.__name__ in asked:
            table()


if __name__ == "__main__":
    main()
