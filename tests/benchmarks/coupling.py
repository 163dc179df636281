"""How well the default model follows the coupling within a rhythm, steady or changing.

Name tables on the command line to make only those. ``--quick`` uses a few seeds.
"""

import sys

import numpy as np

from mne_adaptspec import fit_adaptspec_array
from mne_adaptspec.measures._matrices import coherency_matrix
from tests.benchmarks.accuracy import over, seeds
from tests.benchmarks.heads import SFREQ
from tests.benchmarks.tables import report

LINKS = {  # the second source's coherency with the first, before and after
    "A delay reverses": (0.9j, -0.9j),
    "A delayed link stops": (0.9j, 0),
    "A link without delay stops": (0.9, 0),
    "A delayed link weakens": (0.9j, 0.5j),
}


def linked_sources(seed, links, n_channels, seconds=30):
    """Two mixed alpha sources keep their power, and have one of two links in each half.

    Give the data, and each half's coherency.
    """
    rng, n_times = np.random.default_rng(seed), round(seconds * SFREQ)
    inside = np.abs(np.fft.rfftfreq(n_times, 1 / SFREQ) - 10) <= 2
    first, own = np.fft.rfft(rng.normal(size=(2, n_times))) * inside
    patterns = np.eye(n_channels, 2) + 0.3 * rng.normal(size=(n_channels, 2))
    background = np.hstack([np.eye(n_channels), rng.normal(size=(n_channels, 4)) / 2])
    data, truths = background @ rng.normal(size=(n_channels + 4, n_times)), []
    for half, link in zip(np.array_split(np.arange(n_times), 2), links, strict=True):
        pair = np.fft.irfft([first, link * first + np.sqrt(1 - abs(link) ** 2) * own])
        data[:, half] += 5 * patterns @ pair[:, half]
        coupled = patterns @ [[1, np.conj(link)], [link, 1]] @ patterns.T
        truths.append(coherency_matrix(25 * coupled + background @ background.T))
    return data, truths


def link_scores(seed, name, n_channels, seconds=30, **options):
    """Give the share kept of the change in coherency, and its coverage where it is large."""
    data, truths = linked_sources(seed, LINKS[name], n_channels, seconds)
    fit = fit_adaptspec_array(data, SFREQ, fmin=2, fmax=40, rng=seed, **options)
    windows = (1, seconds / 2 - 1), (seconds / 2 + 1, seconds - 1)
    before, after = (fit._spectra.window_matrices(w, (8.5, 11.5), sample=False)[0] for w in windows)
    found, truth = coherency_matrix(after) - coherency_matrix(before), truths[1] - truths[0]
    measure, part = ("imcoh", np.imag) if LINKS[name][0].imag else ("coh", np.abs)
    contrast = fit.get_contrast(8.5, 11.5, window=windows[1], baseline=windows[0], measure=measure)
    change = part(truths[1]) - part(truths[0])
    covered = (contrast.lower <= change) & (change <= contrast.upper)
    kept = np.vdot(truth, found).real / np.vdot(truth, truth).real
    is_large = np.abs(change) >= np.abs(change).max() / 2
    told = len(fit.change_points) > 0, len(fit.get_diagnostics()["misfits"]) > 0
    return kept, covered[is_large].mean(), *told


def links():
    rows = []
    for name in LINKS:
        for n_channels in (4, 32):
            kept, covered, *told = over(link_scores, [(s, name, n_channels) for s in seeds(12)]).T
            counts = len(kept), *np.sum(told, axis=1, dtype=int)
            rows.append([name, n_channels, *counts, kept.mean(), kept.min(), 100 * covered.mean()])
    header = ["What changes", "Channels", "Seeds", "With a change point", "With a misfit"]
    report("links", [*header, "Share kept", "Worst seed", "Covered (%)"], rows)


def shared_scores(seed, n_channels, size, seconds=20, **options):
    """Channels with noise of their own share an alpha rhythm, with weights of about this ``size``.

    With a size of None, only two have it. Give the mean true coherence of the pairs in which that
    passes 0.2, and their mean error and coverage.
    """
    rng, n_times = np.random.default_rng(seed), round(seconds * SFREQ)
    freqs, band = np.fft.rfftfreq(n_times, 1 / SFREQ), (8.5, 11.5)
    bell = 5 * np.exp(-(((freqs - 10) / 2.4) ** 2))
    pattern = (size or 0) * ([1, 0.5j] @ rng.normal(size=(2, n_channels)))
    if size is None:
        pattern[:2] = 1, 0.8 * np.exp(1.2j)
    rhythm, *noise = np.fft.rfft(rng.normal(size=(n_channels + 1, n_times)))
    data = np.fft.irfft(noise + np.outer(pattern, bell * rhythm))
    power = np.mean(bell[(freqs >= band[0]) & (freqs <= band[1])] ** 2)
    truth = np.abs(coherency_matrix(np.eye(n_channels) + power * np.outer(pattern, pattern.conj())))
    fit = fit_adaptspec_array(data, SFREQ, fmin=2, fmax=40, rng=seed, **options)
    pairs = np.tril(truth > 0.2, -1)
    mean, low, high = (
        fit.get_band_coherence(*band, times=[seconds / 2], quantile=q)[..., 0][pairs]
        for q in (None, 0.025, 0.975)
    )
    truth = truth[pairs]
    return truth.mean(), np.mean(mean - truth), np.mean((low <= truth) & (truth <= high))


def stationary_scores(*case):
    return shared_scores(*case, max_segments=1)


def shared_rhythm():
    rows = []
    for model, scores in (("Default", shared_scores), ("Stationary", stationary_scores)):
        for n_channels, size in ((8, 0.3), (32, 0.3), (32, 0.12), (16, None)):
            truth, error, covered = over(scores, [(s, n_channels, size) for s in seeds(12)]).T
            row = [model, f"{n_channels if size else 2} of {n_channels}", len(truth), truth.mean()]
            rows.append([*row, error.mean(), error[np.abs(error).argmax()], 100 * covered.mean()])
    header = ["Fit", "Channels", "Seeds", "True coherence", "Mean error", "Worst seed"]
    report("shared_rhythm", [*header, "Covered (%)"], rows)


def brief_segment_scores(seed, is_driven, **options):
    """Four sources reach six channels at once, and two of them reach three more with delays.

    Over nine segments in 20 s, all four fall and rise by 11 dB if ``is_driven``, and else only the
    other two. Score the delayed pairs whose coherence over the whole time passes 0.25. Give two
    sums for the share kept, then the number covered and that of the pairs.
    """
    rng, n_times = np.random.default_rng(seed), round(20 * SFREQ)
    freqs, ends = np.fft.rfftfreq(n_times, 1 / SFREQ), np.cumsum(rng.uniform(1.3, 3.2, 9))
    is_quiet = np.searchsorted(ends, np.linspace(0, ends[-1], n_times)) % 2 == 1
    gains = np.where(np.outer([is_driven, is_driven, True, True], is_quiet), 0.08, 1)
    weights = rng.normal(size=(9, 4)) * np.repeat([[0.8, 0.5, 0, 0], [1.5] * 4], [3, 6], axis=0)
    delays = rng.uniform(0.01, 0.04, (9, 4)) * (np.arange(9) < 3)[:, None]
    floor = 1 / (1 + (freqs / 14) ** 2)
    sizes = np.sqrt(floor + 1 / (1 + ((freqs - 18) / 3) ** 2))[:, None, None]
    mixing = sizes * weights * np.exp(-2j * np.pi * freqs[:, None, None] * delays)
    sources = np.fft.rfft(np.sqrt(gains) * rng.normal(size=gains.shape))
    noise = np.sqrt(0.7 * floor) * np.fft.rfft(rng.normal(size=(9, n_times)))
    data = np.fft.irfft(np.einsum("fps,sf->pf", mixing, sources) + noise)
    matrices = mixing * gains.mean(axis=1) @ mixing.conj().swapaxes(1, 2)
    matrices += 0.7 * floor[:, None, None] * np.eye(9)
    fit, sums = fit_adaptspec_array(data, SFREQ, fmin=1, fmax=45, rng=seed, **options), []
    for low, high in ((8, 14), (15, 22), (24, 34)):
        truth = matrices[(freqs >= low) & (freqs <= high)].sum(axis=0)
        found = fit._spectra.window_matrices((0.1, 19.9), (low, high), sample=True)
        truth, mean, *draws = (np.abs(coherency_matrix(m))[:3, 3:] for m in (truth, *found))
        lower, upper = np.quantile(draws, [0.025, 0.975], 0, method="weibull")
        by_pair = mean * truth, truth**2, (lower <= truth) & (truth <= upper), truth > 0
        sums.append([each[truth > 0.25].sum() for each in by_pair])
    return np.sum(sums, axis=0)


def stationary_segment_scores(*case):
    return brief_segment_scores(*case, max_segments=1)


def brief_segments():
    rows = []
    fits = {"Default": brief_segment_scores, "Stationary": stationary_segment_scores}
    for model, scores in fits.items():
        for name, is_driven in (("Stay steady", False), ("Fall and rise", True)):
            runs = over(scores, [(seed, is_driven) for seed in seeds(12)])
            kept, whole, hits, count = runs.sum(axis=0)
            worst = np.min(runs[:, 0] / runs[:, 1], where=runs[:, 1] > 0, initial=np.inf)
            rows.append([model, name, len(runs), kept / whole, worst, 100 * hits / count])
    header = ["Fit", "The shared sources", "Seeds", "Share kept", "Worst seed", "Covered (%)"]
    report("brief_segments", header, rows)


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    for table in (shared_rhythm, links, brief_segments):
        if not asked or table.__name__ in asked:
            table()


if __name__ == "__main__":
    main()
