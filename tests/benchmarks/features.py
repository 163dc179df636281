"""The aperiodic exponent and the peaks on known spectra, beside specparam on sliding windows.

Name tables on the command line to make only those. ``--quick`` uses a few of the tuning seeds.
"""

import functools
import sys
import warnings

import mne
import numpy as np
from scipy.signal import welch
from specparam import SpectralModel

from mne_adaptspec import fit_adaptspec
from mne_adaptspec.simulation._noise import colored_noise
from tests.benchmarks.people import KNEE, SFREQ, bell, density, power_laws, seeds
from tests.benchmarks.tables import report

KINDS = {
    "none": "No peak",
    "alpha": "Alpha, Gaussian in dB",
    "added": "Alpha, added in power",
    "resonance": "Alpha, a resonance",
    "beta": "Alpha and beta",
    "knee": f"Alpha, and a knee at {KNEE:g} Hz",
}
WHOLE, TIMES = (None, None), np.arange(1.0, 30, 2)


def peer(data, knee=False):
    """Specparam on Welch's estimate over 1 to 45 Hz: the exponent and the alpha peak's centre."""
    freqs, power = welch(data, SFREQ, nperseg=round(2 * SFREQ))
    options = {"peak_width_limits": (1, 8), "max_n_peaks": 4, "min_peak_height": 0.2}
    model = SpectralModel(aperiodic_mode="knee" if knee else "fixed", verbose=False, **options)
    model.fit(freqs, power, (1, 45))
    if not model.results.has_model:
        return np.nan, np.nan
    peaks = np.reshape(model.get_params("periodic"), (-1, 3))
    alpha = peaks[(peaks[:, 0] >= 7) & (peaks[:, 0] <= 14)]
    return model.get_params("aperiodic")[-1], alpha[alpha[:, 1].argmax(), 0] if len(
        alpha
    ) else np.nan


def sliding(data, times, length, knee=False):
    """Its exponent (channel, time) in windows about the times, moved inwards at the ends."""
    size = round(length * SFREQ)
    starts = np.clip(np.round(times * SFREQ - size / 2), 0, data.shape[1] - size).astype(int)
    used, index = np.unique(starts, return_inverse=True)
    return np.array([[peer(own[s : s + size], knee)[0] for s in used] for own in data])[:, index]


@functools.cache
def fitted(kind, seed):
    raw, truth = power_laws(kind, seed)
    return raw.get_data(), truth, fit_adaptspec(raw, rng=seed)


def course(fit, times, truth, knee=False):
    """Give the exponent's errors (channel, time), and whether its intervals hold the truth."""
    low, high = fit.get_aperiodic(times=times, knee=knee, quantile=[0.025, 0.975])
    errors = fit.get_aperiodic(times=times, knee=knee).exponent - truth
    return errors, (low.exponent <= truth) & (truth <= high.exponent)


def features_exponent():
    rows = []
    for kind, label in KINDS.items():
        found, knee = [], kind == "knee"
        for seed in seeds(20):
            data, truth, fit = fitted(kind, seed)
            errors, covered = course(fit, TIMES, truth[:, :1], knee)
            peers = (sliding(data, TIMES[::7], n, knee) - truth[:, :1] for n in (10, 30))
            found.append([np.abs(errors).mean(), errors.mean(), 100 * covered.mean()])
            found[-1] += [np.nanmean(np.abs(each)) for each in peers]
        error, bias, covered, *peers = np.mean(found, axis=0)
        rows.append([label, 4 * len(found), error, np.max(found, axis=0)[0], bias, covered, *peers])
    header = ["Spectrum", "Channels", "Error", "Worst seed", "Bias", "Covered (%)"]
    report("features_exponent", [*header, "specparam, 10 s", "specparam, all 30 s"], rows)


def features_step():
    """The exponent rises by 0.5 halfway, about a fixed density at 10 Hz."""
    times, found = np.arange(1.5, 60, 3), []
    for seed in seeds(6):
        rng = np.random.default_rng(seed)
        halves = [
            colored_noise(
                lambda f, x=x: np.sqrt(10**x * density("alpha", f, x, 10.0, 10.0)),
                (4, round(30 * SFREQ)),
                SFREQ,
                rng,
            )
            for x in (1.0, 1.5)
        ]
        data, truth = 1e-6 * np.hstack(halves), np.where(times < 30, 1.0, 1.5)
        fit = fit_adaptspec(mne.io.RawArray(data, mne.create_info(4, SFREQ, "eeg")), rng=seed)
        errors, covered = course(fit, times, truth)
        peers = [np.nanmean(np.abs(sliding(data, times, n) - truth)) for n in (4, 10, 20)]
        found.append([np.abs(errors).mean(), 100 * covered.mean(), *peers])
    error, covered, *peers = np.mean(found, axis=0)
    header = ["Seeds", "Error", "Worst seed", "Covered (%)", "specparam, 4 s", "10 s", "20 s"]
    report(
        "features_step", header, [[len(found), error, np.max(found, axis=0)[0], covered, *peers]]
    )


def exact_features(kind, truth):
    """Give some features of the true spectrum, by sums over a fine grid."""
    freqs = np.arange(1.005, 45, 0.01)
    power = density(kind, freqs, *truth)
    shares, rise = power / power.sum(), 10 * np.log10(power * freqs ** truth[0])
    cells = shares.reshape(-1, 25).sum(axis=1)
    theta, alpha, beta = (
        shares[(freqs > a) & (freqs < b)].sum() for a, b in ((4, 8), (8, 13), (13, 30))
    )
    return {
        "alpha_frequency": freqs[rise.argmax()],
        "alpha_peak_height": rise.max(),
        "alpha_peak_width": 0.01 * np.sum(rise > rise.max() / 2),
        "offset": -12,
        "alpha_relative_power": alpha,
        "theta_beta_ratio": theta / beta,
        "spectral_edge": freqs[np.searchsorted(shares.cumsum(), 0.95)],
        "spectral_entropy": -np.sum(cells * np.log(cells)) / np.log(len(cells)),
    }


def features_others():
    found = {}
    for kind in ("alpha", "added", "resonance"):
        for seed in seeds(20):
            _, truths, fit = fitted(kind, seed)
            table = fit.get_features(window=WHOLE).set_index(["channel", "feature"])
            for channel, truth in zip(fit.ch_names, truths, strict=True):
                for name, exact in exact_features(kind, truth).items():
                    value, low, high = table.loc[(channel, name), ["value", "lower", "upper"]]
                    found.setdefault(name, []).append([exact, value - exact, low <= exact <= high])
    rows = []
    for name, own in found.items():
        exact, errors, covered = np.transpose(own)
        rows.append(
            [name, exact.mean(), np.nanmean(abs(errors)), np.nanmean(errors), 100 * covered.mean()]
        )
    report("features_others", ["Feature", "Mean truth", "Error", "Bias", "Covered (%)"], rows)

    rows = []
    for kind in ("none", "alpha"):
        cases = [fitted(kind, seed) for seed in seeds(20)]
        ours = np.vstack(
            [fit.get_alpha_frequency()[["frequency", "probability"]] for *_, fit in cases]
        )
        theirs = np.array([peer(own)[1] for data, *_ in cases for own in data])
        truth = np.hstack([each[1][:, 1] for each in cases])
        rows.append([KINDS[kind], ours[:, 1].mean()])
        for centres in (ours[:, 0], theirs):
            error = "" if kind == "none" else np.nanmean(np.abs(centres - truth))
            rows[-1] += [100 * np.isfinite(centres).mean(), error]
    header = ["Spectrum", "Mean probability", "Found (%)", "Error (Hz)"]
    report("features_alpha", [*header, "specparam: found (%)", "Its error (Hz)"], rows)


def features_natural():
    """Forty trials in which a rhythm of 12 to 35 Hz stands 9 dB over the background for 0.3 s."""
    found, times = {"db": [], "power": []}, np.arange(-SFREQ, SFREQ) / SFREQ
    for seed in seeds(20):
        rng = np.random.default_rng(seed)
        centre, shape = rng.uniform(12, 35), (40, 4, len(times))
        data = colored_noise(lambda f: density("alpha", f, 1.5, 10, 8) ** 0.5, shape, SFREQ, rng)
        response = colored_noise(
            lambda f, c=centre: np.sqrt(7 * c**-1.5 * bell(f, c, 3)),
            (40, 1, len(times)),
            SFREQ,
            rng,
        )
        info = mne.create_info(4, SFREQ, "eeg")
        sham, fit = (
            fit_adaptspec(mne.EpochsArray(1e-6 * own, info, tmin=-1), fmin=4, fmax=55, rng=seed)
            for own in (data, data + response * ((times >= 0) & (times < 0.3)))
        )
        freqs = np.arange(8, 50, 0.01)
        ratios = bell(freqs, centre, 3) / density("alpha", freqs, 1.5, 10, 8)
        for scale, exact in (("db", freqs[ratios.argmax()]), ("power", centre)):
            row = fit.get_natural_frequency(average=True, scale=scale).iloc[0]
            errors = row["frequency"] - exact, row["frequency"] - centre
            found[scale].append([*errors, row["frequency_low"] <= exact <= row["frequency_high"]])
            found[scale][-1].append(
                sham.get_natural_frequency(scale=scale)["frequency"].count() / 4
            )
    rows = []
    for scale, own in found.items():
        errors, shifts, covered, false = np.transpose(own)
        rows.append([scale, len(own), np.abs(errors).mean(), np.abs(errors).max()])
        rows[-1] += [100 * covered.mean(), shifts.mean(), 100 * false.mean()]
    header = ["scale", "Seeds", "Error (Hz)", "Worst seed", "Covered (%)", "Above the centre (Hz)"]
    report("features_natural", [*header, "Found without a response (%)"], rows)


def main():
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    for table in (features_exponent, features_others, features_step, features_natural):
        if not asked or table.__name__ in asked:
            table()


if __name__ == "__main__":
    main()
