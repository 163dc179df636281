"""Power in source space: beside Welch's estimate of MNE's own source signals, and what it costs.

Name tables on the command line to make only those.
"""

import sys
from functools import partial

import mne
import numpy as np

from mne_adaptspec import fit_adaptspec
from mne_adaptspec.simulation import simulate_resting_eeg
from tests import inverses
from tests.benchmarks.scores import rms
from tests.benchmarks.speed import BAND, in_new_processes
from tests.benchmarks.tables import report
from tests.recordings import data_folder, read_eegbci

QUICK = "--quick" in sys.argv
ALPHA = 8, 13


def welch_alpha(stc):
    """Summed over any orientations."""
    size = round(2 * stc.sfreq)
    density, freqs = mne.time_frequency.psd_array_welch(
        stc.data, stc.sfreq, *ALPHA, n_fft=size, n_overlap=size // 2, verbose="error"
    )
    return np.trapezoid(density, freqs).reshape(len(density), -1).sum(axis=1)


def alpha_errors(raw, spacing=15.0, **options):
    """Give the rms and the largest difference in dB, for a beamformer and for dSPM."""
    raw = raw.copy().set_eeg_reference(projection=True, verbose="error")
    fit = fit_adaptspec(raw, **BAND, **options, verbose="error")
    forward = inverses.volume_forward(raw.info, spacing)
    filters = inverses.beamformer(raw, forward, pick_ori="max-power")
    inverse = inverses.minimum_norm(raw.info, forward)
    signals = (
        mne.beamformer.apply_lcmv_raw(raw, filters),
        mne.minimum_norm.apply_inverse_raw(raw, inverse, 1 / 9, pick_ori="vector"),
    )
    errors = []
    for operator, stc in zip((filters, inverse), signals, strict=True):
        ours = fit.apply_inverse(operator).get_stc(*ALPHA, window=(None, None)).data[:, 0]
        difference = 10 * np.log10(ours / welch_alpha(stc))
        errors.append((rms(difference), np.abs(difference).max()))
    return errors


def source_power():
    if (folder := data_folder()) is None:
        print("Skipped source_power: real recordings not found; set ADAPTSPEC_TEST_DATA.")
        return
    rows = [
        [subject, name, *np.ravel(alpha_errors(read_eegbci(folder, run, subject)))]
        for subject in ((26,) if QUICK else (26, 38, 40))
        for name, run in (("open", 1), ("closed", 2))
    ]
    header = ["Subject", "Eyes", "LCMV (dB rms)", "Worst source", "dSPM (dB rms)", "Worst source"]
    report("source_power", header, rows)


def with_limits(is_free, raw):
    """Fit, and give alpha power over time with both limits, and a contrast, in 8,000 sources."""
    raw.set_eeg_reference(projection=True)
    sphere = inverses.sphere_of(raw.info)
    rng, size = np.random.default_rng(0), 800 if QUICK else 8000
    normals = rng.normal(size=(size, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    places = sphere["r0"] + normals * rng.uniform(0.03, 0.07, (size, 1))
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": normals})
    inverse = inverses.minimum_norm(raw.info, inverses.forward_of(raw.info, space))
    fit = fit_adaptspec(raw, **BAND)
    if is_free is not None:
        sources = fit.apply_inverse(inverse, pick_ori=None if is_free else "max-power")
        sources.get_stc(*ALPHA)
        sources.get_stc(*ALPHA, quantile=[0.025, 0.975])
        sources.get_contrast(*ALPHA, window=(raw.times[-1] / 2, None), baseline=(0, 5))
    return fit


def source_costs():
    folder = data_folder()
    raw = read_eegbci(folder, 2) if folder else simulate_resting_eeg(60, rng=0)
    kinds = {"The inverse and the fit": None, "And one orientation": False, "And three": True}
    found = [in_new_processes(partial(with_limits, kind), raw)[0] for kind in kinds.values()]
    rows = [[name, *own[:2]] for name, own in zip(kinds, found, strict=True)]
    report("source_costs", ["Work", "Seconds", "Peak memory (GiB)"], rows)


def main():
    mne.set_log_level("error")
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    for table in (source_power, source_costs):
        if not asked or table.__name__ in asked:
            table()


if __name__ == "__main__":
    main()
