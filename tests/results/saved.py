"""Small fits of simulated data, kept as files so that later versions must go on reading them.

``python -m tests.results.saved`` writes those of the current format that are missing. The files
of a format that has been released are never written again: a new format gets files of its own.
"""

from pathlib import Path

import mne
import numpy as np
from scipy.signal import lfilter

import mne_adaptspec
from mne_adaptspec._core._files import FORMAT_VERSION

FOLDER = Path(__file__).parent / "files"
KINDS = ("spectral", "univariate", "channels", "factorial")
LATER_KINDS = ("sources", "states", "group")  # from format 2 on
FREQS, TIMES = np.array([3.0, 10.0, 17.5]), np.array([1.0, 6.0, 9.25, 11.0])


def simulated_raw():
    """Twelve seconds of three channels, with a shared rhythm from 5 s and a bad span at 9 s."""
    rng = np.random.default_rng(0)
    data = rng.normal(size=(3, 600))
    rhythm = lfilter([2], [1, -0.55, 0.8], rng.normal(size=351))
    data[0, 250:] += rhythm[1:]
    data[1, 250:] += rhythm[:-1]
    info = mne.create_info(["Fz", "Cz", "Oz"], 50.0, "eeg").set_montage("colin27_1020")
    info["description"] = "Simulated data"
    raw = mne.io.RawArray(1e-5 * data, info, first_samp=100, verbose="error")
    return raw.set_annotations(mne.Annotations(9, 0.5, "BAD"))


def make_fit(kind):
    raw, options = simulated_raw(), dict(fmin=2, fmax=20, n_draws=8, rng=0, verbose="error")
    if kind == "spectral":
        return mne_adaptspec.fit_adaptspec(raw, **options)
    if kind == "sources":
        vectors = np.einsum("soc,ct->sot", np.eye(3) + np.arange(2)[:, None, None], raw.get_data())
        estimate = mne.VolVectorSourceEstimate(vectors, [np.array([4, 9])], 0, 0.02)
        return mne_adaptspec.fit_adaptspec(estimate, **{**options, "n_draws": 2})
    if kind == "states":
        return mne_adaptspec.fit_states(raw, n_states=2, **{**options, "n_draws": 2})
    if kind == "group":
        fits = [mne_adaptspec.fit_adaptspec(raw, tmin=t, tmax=t + 2, **options) for t in range(7)]
        design = {"rhythm": ["off"] * 4 + ["on"] * 3}
        return mne_adaptspec.fit_group(fits, design, "~ rhythm", measure="coh", rng=0)
    if kind == "channels":
        return mne_adaptspec.fit_univariate(raw, picks=["Fz", "Oz"], **options)
    if kind == "univariate":
        return mne_adaptspec.fit_univariate_array(raw.get_data()[0], 50.0, **options)
    series = raw.get_data()[0, 50:450].reshape(4, 100)
    design = {"rhythm": ["off", "off", "on", "on"]}
    return mne_adaptspec.fit_factorial_array(series, 50.0, design, **{**options, "n_draws": 20})


def outputs(kind, fit):
    """Public results that between them read all that a file holds."""
    if kind == "spectral":
        return {
            "matrix": fit.get_spectral_matrix(FREQS, TIMES),
            "power": fit.get_band_power(8, 13, times=TIMES, quantile=0.25),
            "coherence": fit.get_band_coherence(8, 13, times=TIMES, quantile=0.75),
            "change_points": fit.change_points,
            "intervals": fit.change_point_intervals,
            "probability": np.array(list(fit.n_segments_probability.items())),
            "onsets": fit.annotate(simulated_raw()).annotations.onset,
            "trace": fit.get_diagnostics()["traces"]["mean_coherence"],
            "positions": np.array([channel["loc"][:3] for channel in fit.info["chs"]]),
        }
    if kind == "sources":
        estimate, matrix = fit.get_stc(8, 13, decim=100), fit.get_spectral_matrix(FREQS, TIMES)
        return {"power": estimate.data, "vertices": estimate.vertices[0], "matrix": matrix}
    if kind == "states":
        return {
            "probability": fit.get_probability(TIMES),
            "summary": fit.get_summary().to_numpy(),
            "psd": fit.get_state(1).get_psd(FREQS, [1.0]),
            "predicted": fit.predict(simulated_raw()).get_labels(TIMES),
        }
    if kind == "group":
        tables = {"effects": fit.to_data_frame(), "values": fit.get_values()}
        tables |= {name: fit.get_diagnostics()[name] for name in ("fits", "variance")}
        return {name: each.select_dtypes("number").to_numpy() for name, each in tables.items()}
    if kind == "channels":
        return {"tfr": fit.get_tfr(FREQS, decim=50).data, "change_points": fit["Fz"].change_points}
    if kind == "univariate":
        return {"psd": fit.get_psd(FREQS, TIMES), "change_points": fit.change_points}
    return {"psd": fit.get_psd(FREQS), "component": fit.get_component("rhythm", "on", FREQS)}


def main():
    for kind in KINDS + LATER_KINDS:
        path = FOLDER / f"{kind}-v{FORMAT_VERSION}.h5"
        if not path.exists():
            fit = make_fit(kind)
            np.savez(path.with_suffix(".npz"), **outputs(kind, fit))
            fit.save(path)
            print(f"Wrote {path.name}, {path.stat().st_size // 1024} KiB")


if __name__ == "__main__":
    main()
