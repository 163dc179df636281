"""How much of a lagged, narrow or brief effect the default model keeps, and its intervals cover.

Name tables on the command line to make only those. ``--quick`` uses a few seeds.
"""

import sys

import numpy as np
from scipy.signal.windows import dpss
from scipy.special import expit

from mne_adaptspec import fit_adaptspec, fit_adaptspec_array, tfr_adaptspec
from mne_adaptspec.simulation import simulate_eeg, simulate_process
from tests.benchmarks import scores
from tests.benchmarks.accuracy import over, seeds
from tests.benchmarks.heads import EVENT_BANDS, LAGGED_BANDS, SFREQ, event_epochs, travelling_head
from tests.benchmarks.tables import report
from tests.networks import BACCALA


def lagged_part(matrix):
    power = scores.power_of(matrix)
    return (matrix.imag / np.sqrt(np.outer(power, power)))[np.tril_indices(len(matrix), -1)]


def band_sum(matrices, band):
    return matrices[np.abs(scores.HELD_OUT_FREQS - np.mean(band)) <= np.ptp(band) / 2].sum(axis=0)


def multitapers(data):
    for bandwidth in (1, 2, 4):
        product = bandwidth * data.shape[1] / SFREQ
        tapers = dpss(data.shape[1], product / 2, int(product) - 1)
        yield scores.tapered_matrix((each * data for each in tapers), data.shape[1], SFREQ)


def lagged_sums(seed, seconds, n_channels=32, **options):
    """Give sums over both bands: four over the coupled pairs, then four squared errors.

    Last come the same errors frequency by frequency.
    """
    rng = np.random.default_rng(seed)
    head = travelling_head(rng, n_channels)
    data = head.sample(rng, np.arange(0, seconds, 1 / SFREQ))
    fit = fit_adaptspec_array(data, SFREQ, fmin=2, fmax=40, rng=seed, **options)
    peers, sums = list(multitapers(data)), []
    for band in LAGGED_BANDS:
        truth = lagged_part(head.in_band(band, np.zeros(1))[0])
        mean, *draws = fit._spectra.window_matrices((seconds / 2,) * 2, band, sample=True)
        low, high = np.quantile(list(map(lagged_part, draws)), [0.025, 0.975], 0, method="weibull")
        estimates = [lagged_part(each) for each in (mean, *(band_sum(p, band) for p in peers))]
        covered = (low <= truth) & (truth <= high)
        by_pair = np.array([estimates[0] * truth, truth**2, covered, np.ones(len(truth))])
        errors = np.square(estimates - truth).sum(axis=1)
        sums.append(np.r_[by_pair[:, np.abs(truth) > 0.1].sum(axis=1), errors])
    freqs = scores.HELD_OUT_FREQS
    ours = fit.get_spectral_matrix(freqs, [seconds / 2])[..., 0].transpose(2, 0, 1)
    truth = [head.in_band((freq, freq + 1e-6), np.zeros(1))[0] for freq in freqs]
    truth, *estimates = (np.array(list(map(lagged_part, each))) for each in (truth, ours, *peers))
    return np.r_[np.sum(sums, axis=0), np.square(estimates - truth).sum(axis=(1, 2))]


def lagged():
    rows = []
    for seconds in (10, 60):
        runs = over(lagged_sums, [(seed, seconds) for seed in seeds(12)])
        (kept, whole, hits, count), *errors = runs.sum(axis=0).reshape(3, 4)
        worst = np.nanmin(runs[:, 2] / runs[:, 3])
        rows.append(
            [
                seconds,
                len(runs),
                kept / whole,
                100 * hits / count,
                100 * worst,
                *((ours / min(theirs)) ** 0.5 for ours, *theirs in errors[::-1]),
            ]
        )
    header = ["Seconds", "Seeds", "Share kept", "Covered (%)", "In the worst seed (%)"]
    report("lagged", [*header, "Error over the multitaper's", "For whole bands"], rows)


def event_sums(seed, n_trials):
    """Score band power, in dB over the baseline."""
    (epochs, head), scored = event_epochs(seed, n_trials), slice(20, -20, 5)
    fit, at, sums = fit_adaptspec(epochs, fmin=2, fmax=40, rng=seed), epochs.times[scored], []
    for band in EVENT_BANDS:
        truth = scores.power_of(head.in_band(band, at)).T
        mean, low, high = (
            fit.get_band_power(*band, times=at, quantile=q) for q in (None, 0.025, 0.975)
        )
        freqs = np.arange(band[0] + 0.5, band[1])
        morlet = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, average=True).data
        true, ours, peer = (
            10 * np.log10(each / each[:, at < -0.2].mean(axis=1, keepdims=True))
            for each in (truth, mean, morlet.mean(axis=1)[:, scored])
        )
        covered, large = (low <= truth) & (truth <= high), np.abs(true) > 2
        at_effects = [each[large].sum() for each in (ours * true, true**2, covered, large)]
        sums.append(
            [*at_effects, covered.mean(), *np.square([ours - true, peer - true]).mean((1, 2))]
        )
    return np.mean(sums, axis=0)


def event_related():
    rows = []
    for n_trials in (20, 100):
        runs = over(event_sums, [(seed, n_trials) for seed in seeds(6)])
        kept, whole, hits, count, covered, ours, peer = runs.mean(axis=0)
        rows.append(
            [
                n_trials,
                len(runs),
                kept / whole,
                100 * covered,
                100 * hits / count,
                (ours / peer) ** 0.5,
            ]
        )
    header = ["Trials", "Seeds", "Share kept", "Covered (%)", "At the effects (%)"]
    report("event_related", [*header, "Error over Morlet's"], rows)


def single_trial_sums(seed, n_trials=20):
    """Give sums for the share kept by the trials' mean, and one trial's squared errors."""
    epochs, head = event_epochs(seed, n_trials)
    each = np.concatenate([np.arange(low + 0.5, high) for low, high in EVENT_BANDS])
    ours = tfr_adaptspec(epochs, each, average=False, decim=5, fmin=2, fmax=40, rng=seed)
    peer = epochs.compute_tfr("morlet", each, n_cycles=each / 2, decim=5)
    at, sums = ours.times[4:-4], []
    for band in EVENT_BANDS:
        inside = (each > band[0]) & (each < band[1])
        courses = [tfr.data[:, :, inside, 4:-4].mean(axis=2) for tfr in (ours, peer)]
        courses.append(scores.power_of(head.in_band(band, at)).T[None])
        *both, (true,) = (c / c[..., at < -0.2].mean(axis=(0, 2))[:, None] for c in courses)
        large, effects = np.abs(10 * np.log10(true)) > 2, np.log(true)
        kept = [np.sum((np.log(c.mean(axis=0)) * effects)[large]) for c in (*both, true[None])]
        sums.append([*kept, *(np.mean(np.log(c / true) ** 2) for c in both)])
    return np.mean(sums, axis=0)


def single_trials():
    runs = over(single_trial_sums, [(seed,) for seed in seeds(4)])
    ours, peer, whole, error, other = runs.mean(axis=0)
    row = [20, len(runs), ours / whole, peer / whole, (error / other) ** 0.5]
    header = ["Trials", "Seeds", "Share kept", "By Morlet's", "Error over Morlet's"]
    report("single_trials", header, [row])


def step_hits(seed, decibels, seconds, is_rhythm, n_channels=8, where="middle", **options):
    """Alpha power steps up: that of a strong rhythm, or a new one.

    The step is in the "middle", there "at a cut" that a rise above 26 Hz causes, or "anywhere".
    """
    rng, n_times = np.random.default_rng(seed), round(seconds * SFREQ)
    freqs = np.fft.rfftfreq(n_times, 1 / SFREQ)
    # It is as strong as the noise.
    rhythm = np.fft.irfft(np.fft.rfft(rng.normal(size=n_times)) * (np.abs(freqs - 10) <= 2))
    pattern, before = np.linspace(-1, 0.8, n_channels), 10.0 * is_rhythm
    after = (1 + before) * 10 ** (decibels / 10) - 1
    data, at, reach = rng.normal(size=(n_channels, n_times)), seconds / 2, np.array([1, 9])
    if where == "anywhere":
        at, reach = rng.uniform(5, seconds - 5), np.array([0.5, 4.5])
    is_late = np.arange(n_times) >= at * SFREQ
    data += np.outer(pattern, np.sqrt(np.where(is_late, after, before)) * rhythm)
    if where == "at a cut":
        fast = np.fft.rfft(rng.normal(size=data.shape)) * expit(freqs - 26)
        data += 1.5 * is_late * np.fft.irfft(fast)
    fit = fit_adaptspec_array(data, SFREQ, fmin=2, fmax=40, rng=seed, **options)
    found = fit.get_contrast(8, 12, window=tuple(at + reach), baseline=tuple(at - reach[::-1]))
    truth = 10 * np.log10((1 + after * pattern**2) / (1 + before * pattern**2))
    covered = (found.lower <= truth) & (truth <= found.upper)
    return covered.mean(), covered[0], found.difference[0], (found.upper - found.lower)[0]


def steps():
    """160 s are fitted in two chunks, which meet at the step if it is found, and near it if not."""
    rows = []
    for name, seconds, is_rhythm, n_channels, where, count in (
        ("A new rhythm", 20, False, 8, "middle", 24),
        ("A new rhythm", 20, False, 32, "middle", 12),
        ("A strong rhythm", 20, True, 8, "middle", 24),
        ("A strong rhythm", 20, True, 4, "middle", 24),
        ("A new rhythm, at any time", 20, False, 8, "anywhere", 16),
        ("A strong rhythm, at any time", 20, True, 8, "anywhere", 16),
        ("A new rhythm, at another cut", 20, False, 8, "at a cut", 12),
        ("A new rhythm, across chunks", 160, False, 8, "middle", 4),
    ):
        for decibels in (0, 1, 2, 3, 5, 10):
            case = decibels, seconds, is_rhythm, n_channels, where
            runs = over(step_hits, [(seed, *case) for seed in seeds(count)])
            everywhere, strongest, found, width = runs.mean(axis=0)
            covered = 100 * everywhere, 100 * strongest
            rows.append([name, n_channels, decibels, len(runs), found, width, *covered])
        pooled = np.mean([row[-3:] for row in rows[-6:]], axis=0)
        rows.append([name, n_channels, "All", len(runs), "", *pooled])
    header = ["What steps", "Channels", "By (dB)", "Seeds", "Found (dB)", "Width (dB)"]
    report("steps", [*header, "Covered (%)", "In the strongest channel (%)"], rows)


def false_link(seed, n_trials=10):
    """Give the largest partial coherence of channels whose true one is zero."""
    freqs = np.fft.rfftfreq(2000)
    lagged = np.tensordot(np.exp(-2j * np.pi * np.outer(freqs, [1, 2, 3])), BACCALA, 1)
    inputs = np.fft.rfft(np.random.default_rng(seed).normal(size=(n_trials, 5, 2000)))
    data = np.fft.irfft(np.linalg.solve(np.eye(5) - lagged, inputs.T).T)[..., :1000]
    unlinked = ([1, 1, 1, 2, 2], [2, 3, 4, 3, 4])
    found = fit_adaptspec_array(data, 1.0, rng=seed).get_connectivity("pcoh", indices=unlinked)
    return found.get_data().mean(axis=2).max()


def partial_coherence():
    largest = over(false_link, [(seed,) for seed in seeds(20)])
    row = [10, len(largest), largest.mean(), largest.min(), largest.max()]
    report("partial_coherence", ["Trials", "Seeds", "Mean", "Best seed", "Worst seed"], [row])


SOUND = {
    "White noise, 4 channels, 10 s": lambda seed: np.random.default_rng(seed).normal(
        size=(4, 1000)
    ),
    "EEG-like, 16 channels, 10 s": lambda seed: simulate_eeg(16, rng=seed),
    "EEG-like, 16 channels, 10 trials": lambda seed: simulate_eeg(16, n_epochs=10, rng=seed),
    "Process 4, 12 channels": lambda seed: simulate_process(4, 12, rng=seed),
    "Event-related, 20 trials": lambda seed: event_epochs(seed, 20)[0].get_data(),
}


def warnings_of(kind, seed):
    made = SOUND[kind](seed)
    data, sfreq = (made, SFREQ) if isinstance(made, np.ndarray) else (made.data, made.sfreq)
    found = fit_adaptspec_array(data, sfreq, rng=seed).get_diagnostics()
    stuck = found["partition"].get("n_stuck_windows", 0)
    return len(found["misfits"]) > 0, not found["convergence"]["converged"].all(), stuck > 0


def false_warnings():
    rows = []
    for kind in SOUND:
        runs = over(warnings_of, [(kind, seed) for seed in seeds(40)])
        rows.append([kind, len(runs), *runs.sum(axis=0)])
    header = ["Data", "Fits", "With a misfit", "Not converged", "With a stuck search"]
    report("false_warnings", header, rows)


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    tables = lagged, event_related, single_trials, steps, partial_coherence, false_warnings
    for table in tables:
        if not asked or table.__name__ in asked:
            table()


if __name__ == "__main__":
    main()
