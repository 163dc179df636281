"""The default model beside plain estimates, on real recordings that are long enough for those.

Name tables on the command line to make only those.
"""

import sys

import mne
import numpy as np
from scipy import signal
from scipy.io import loadmat

from mne_adaptspec import fit_adaptspec, fit_adaptspec_array
from tests.benchmarks import scores
from tests.benchmarks.accuracy import over
from tests.benchmarks.fidelity import band_sum, lagged_part
from tests.benchmarks.tables import report
from tests.recordings import data_folder, read_eegbci

REPORTED_SUBJECTS = (26, 38, 40)  # development used 1, 2 and 4
ALPHA, SLEEP_RATE = (8.0, 13.0), 100.0


def decibels(ratio):
    return 10 * np.log10(ratio)


def recurring_sums(folder, subject, run):
    data = read_eegbci(folder, run, subject).set_eeg_reference().get_data()[:, :9600]
    halves = np.split(data, 2, axis=1)
    fit = fit_adaptspec_array(halves[0], 160.0, fmin=2, fmax=40, rng=0)
    ours = fit.get_spectral_matrix(scores.HELD_OUT_FREQS, np.arange(0.25, 30, 0.5)).mean(axis=-1)
    matrices = [ours.transpose(2, 0, 1), *(scores.welch_matrix([half], 160.0) for half in halves)]
    *both, later = (lagged_part(band_sum(each, ALPHA)) for each in matrices)
    return np.r_[both @ later, np.square(both - later).sum(axis=1)]


def lagged_real(folder):
    runs = over(recurring_sums, [(folder, s, run) for s in REPORTED_SUBJECTS for run in (1, 2)])
    sums = [*runs.reshape(-1, 2, 4).sum(axis=1), runs.sum(axis=0)]
    rows = [
        [name, ours / welch, (error / other) ** 0.5]
        for name, (ours, welch, error, other) in zip([*REPORTED_SUBJECTS, "All"], sums, strict=True)
    ]
    report("lagged_real", ["Subject", "Share kept", "Error over Welch's"], rows)


def minute_errors(folder, subject, run):
    """Give the rms and the largest difference from Welch, in band power and in band coherence."""
    raw = read_eegbci(folder, run, subject).crop(0, 60).set_eeg_reference()
    fit, freqs = fit_adaptspec(raw, fmin=2, fmax=40, rng=0), scores.HELD_OUT_FREQS
    welch, errors = scores.welch_matrix([raw.get_data()], raw.info["sfreq"]), []
    pairs = np.tril_indices(len(fit.ch_names), -1)
    for band in [(4, 8), (8, 13), (13, 20), (20, 30)]:
        plain = np.trapezoid(welch[(freqs >= band[0]) & (freqs <= band[1])], dx=0.5, axis=0)
        (ours,) = fit._spectra.window_matrices((0.5, 59.5), band, sample=False)
        power = decibels(scores.power_of(ours) / scores.power_of(plain))
        errors.append((power, (scores.coherence_of(ours) - scores.coherence_of(plain))[pairs]))
    sizes = [(scores.rms(each), np.abs(each).max()) for each in zip(*errors, strict=True)]
    return [*np.ravel(sizes), len(fit.get_diagnostics()["misfits"])]


def whole_minutes(folder):
    cases = [(subject, run) for subject in REPORTED_SUBJECTS for run in (1, 2)]
    rows = [
        [f"{subject}, eyes {['open', 'closed'][run - 1]}", *row[:-1], int(row[-1])]
        for (subject, run), row in zip(
            cases, over(minute_errors, [(folder, *case) for case in cases]), strict=True
        )
    ]
    header = ["Subject", "Power (dB rms)", "Largest", "Coherence (rms)", "Largest"]
    report("whole_minutes", [*header, "Misfits reported"], rows)


def travelling_alpha(folder):
    raw = read_eegbci(folder, 2, 4).crop(0, 60).set_eeg_reference()
    (ours,) = fit_adaptspec(raw, rng=0)._spectra.window_matrices((0, 60), ALPHA, sample=False)
    plain = band_sum(scores.welch_matrix([raw.get_data()], raw.info["sfreq"]), ALPHA)
    pair = np.ix_(*[[raw.ch_names.index(name) for name in ("Iz", "T9")]] * 2)
    return [
        (
            "Imaginary coherency of T9 and Iz in alpha",
            *(lagged_part(m[pair])[0] for m in (ours, plain)),
        )
    ]


def two_lines(folder):
    stored = loadmat(folder / "two_lines/ECoG-1.mat")
    data = np.stack([stored["E1"], stored["E2"]], axis=1)
    ours = fit_adaptspec_array(data, 500.0, fmin=1, fmax=45, rng=0).get_spectral_matrix([24], None)
    rows = []
    for name, taper in (("no taper", 1), ("a Hann taper", np.hanning(data.shape[2]))):
        plain = scores.outer_mean(np.fft.rfft(data * taper)[..., 24].T)
        both = (scores.coherence_of(each)[0, 1] for each in (ours.mean(axis=(2, 3)), plain))
        rows.append((f"Coherence of two lines at 24 Hz, beside {name}", *both))
    return rows


def at_coherent_peak(raw, name):
    """Compare the mean coherence of all pairs, in the 2 Hz where Welch's stands out most.

    The wider band around those is hardly favoured by that choice.
    """
    welch = scores.welch_matrix([raw.get_data()], raw.info["sfreq"])
    pairs = np.tril_indices(len(raw.ch_names), -1)
    bands = np.array([np.trapezoid(welch[i : i + 5], axis=0) for i in range(len(welch) - 4)])
    plain = scores.coherence_of(bands)[:, *pairs].mean(axis=1)
    peak = 6 + np.argmax(plain[6:-6] - (plain[:-12] + plain[12:]) / 2)
    window = 0.5, raw.times[-1] - 0.5
    fit, rows = fit_adaptspec(raw, rng=0), []
    for first, last in ((peak, peak + 4), (peak - 6, peak + 10)):
        band = tuple(scores.HELD_OUT_FREQS[[first, last]])
        (ours,) = fit._spectra.window_matrices(window, band, sample=False)
        both = ours, np.trapezoid(welch[first : last + 1], axis=0)
        label = f"Mean coherence of {name}, {band[0]:g} to {band[1]:g} Hz"
        rows.append((label, *(scores.coherence_of(each)[pairs].mean() for each in both)))
    return rows


def parkinson(folder):
    (path,) = folder.glob("parkinson_bids/**/*.vhdr")
    raw = mne.io.read_raw_brainvision(path, preload=True)
    return at_coherent_peak(raw.pick([n for n in raw.ch_names if "MOV" not in n]), "ECoG and LFP")


def empty_room(folder):
    (path,) = folder.glob("meg/*.fif")
    raw = mne.io.read_raw_fif(path, preload=True).pick("mag").del_proj()
    return at_coherent_peak(raw, "magnetometers")


def flicker(folder):
    """Power within 0.5 Hz of a line, in the middle 2 s of its own trials over the other's."""
    (path,) = folder.glob("ssvep/*.csv")
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    data, markers = 1e-6 * table[:, 1:6].T, table[:-768, 6]
    fit, rows = fit_adaptspec(mne.io.RawArray(data, mne.create_info(5, 256.0, "eeg")), rng=0), []
    for marker, freq in ((1, 30), (2, 20)):
        both = []
        for own in (marker, 3 - marker):
            samples = np.flatnonzero(markers == own)[:, None] + np.arange(128, 640)
            times = samples[:, 16::32].ravel() / 256
            plain = signal.periodogram(data[4, samples], 256, "hann")[1][:, 2 * freq - 1 :][:, :3]
            ours = fit.get_band_power(freq - 0.75, freq + 0.75, times=times)[4]
            both.append([ours.mean(), plain.mean()])
        rows.append((f"Flicker at {freq} Hz, on over off (dB)", *decibels(np.divide(*both))))
    return rows


def _sleep(folder, start, stop, **options):
    data = 1e-6 * np.loadtxt(folder / "sleep/segment_data.csv")[None, start * 100 : stop * 100]
    raw = mne.io.RawArray(data, mne.create_info(1, SLEEP_RATE, "eeg"))
    return data[0], fit_adaptspec(raw, fmax=30, rng=0, **options)


def _band_course(data, band):
    """Give the instantaneous power in a band.

    MNE's transitions of 1 Hz pass as much power as if the band were 0.38 Hz wider on each side.
    """
    passed = mne.filter.filter_data(
        data, SLEEP_RATE, band[0] + 0.38, band[1] - 0.38, l_trans_bandwidth=1, h_trans_bandwidth=1
    )
    return np.abs(signal.hilbert(passed)) ** 2 / 2


def sleep(folder):
    """Spindles are the half seconds whose sigma power is in the top twentieth."""
    data, fit = _sleep(folder, 900, 1800)
    halves = _band_course(data, (11, 16)).reshape(-1, 50).mean(axis=1)
    marked = np.flatnonzero(halves > np.quantile(halves, 0.95))
    ours = fit.get_band_power(11, 16, times=(marked + 0.5) / 2)[0]
    rows = [
        (
            "Sigma power in spindles (dB)",
            *decibels([1e12 * ours.mean(), 1e12 * halves[marked].mean()]),
        )
    ]

    slow = _band_course(data, (2, 4)).reshape(-1, 50).mean(axis=1)
    waves = signal.find_peaks(np.abs(data[1000:-1000]), distance=2000)[0] + 1000
    waves = waves[np.argsort(-np.abs(data[waves]))[:10]]
    beside = (waves[:, None] // 50 + np.r_[-16:-4, 5:17]).ravel()
    ours = fit.get_band_power(2, 4, times=(beside + 0.5) / 2)[0]
    both = decibels([1e12 * ours.mean(), 1e12 * slow[beside].mean()])
    rows.append(("2 to 4 Hz, 2 to 8 s from the largest slow waves (dB)", *both))
    ours = fit.get_band_power(2, 4, times=np.arange(0.25, 900, 0.5))
    return [
        *rows,
        ("2 to 4 Hz throughout (dB)", *decibels([1e12 * ours.mean(), 1e12 * slow.mean()])),
    ]


def arousal(folder):
    data, fit = _sleep(folder, 2400, 2800, min_duration=10)
    course, windows = _band_course(data, (16, 30)), [(235, 255), (190, 210)]
    plain = [course[100 * start : 100 * stop].mean() for start, stop in windows]
    ours = [fit.get_band_power(16, 30, times=np.arange(*each, 0.5)).mean() for each in windows]
    rises = (decibels(np.divide(*each)) for each in (ours, plain))
    return [("Rise of beta in the minute before an arousal (dB)", *rises)]


EFFECTS = (travelling_alpha, empty_room, two_lines, parkinson, flicker, sleep, arousal)


def _rows_of(effect, folder):
    return {"rows": effect(folder)}


def real_effects(folder):
    found = over(_rows_of, [(effect, folder) for effect in EFFECTS])
    rows = [[*row, row[1] - row[2]] for each in found for row in each["rows"]]
    report("real_effects", ["Quantity", "The fit", "A plain estimate", "Difference"], rows)


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    if (folder := data_folder()) is None:
        print("Skipped: real recordings not found; set ADAPTSPEC_TEST_DATA.")
        return
    for table in (lagged_real, whole_minutes, real_effects):
        if not asked or table.__name__ in asked:
            table(folder)


if __name__ == "__main__":
    main()
