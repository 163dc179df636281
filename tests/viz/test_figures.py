"""The figures show the fit's own numbers, in the units that they name."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.results.known import NAMES, SFREQ, known_fit, random_var

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
GAPPED = ((0.0, 5.0), (7.0, 10.0))


@pytest.fixture(scope="module")
def fit():
    """A change at 4 s, and a gap from 5 to 7 s."""
    return known_fit(spans=GAPPED, n_draws=20, diagnostics={"visits": np.array([[9, 11], [5, 15]])})


@pytest.fixture
def maps(monkeypatch):
    """The values and the arguments of each map that MNE is asked to draw."""
    drawn, original = [], mne.viz.plot_topomap

    def record(values, info, **kwargs):
        drawn.append(dict(kwargs, values=values, names=info["ch_names"]))
        return original(values, info, **kwargs)

    monkeypatch.setattr(mne.viz, "plot_topomap", record)
    return drawn


def mesh(ax):
    corners = ax.collections[0].get_coordinates()
    centers = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return centers[:, 0, 1], centers[0, :, 0], ax.collections[0].get_array().filled(np.nan)


def layer(ax, label):
    (found,) = [each for each in ax.collections if each.get_label() == label]
    return [path.vertices for path in found.get_paths()]


def band_at(ax, x):
    corners = np.vstack(layer(ax, "95% credible interval"))
    return np.unique(corners[corners[:, 0] == x, 1])


def test_spectra(fit):
    fig = fit.plot_spectra(["Oz", "Fz", "C4"], squared=True, fmin=5, fmax=30, tmin=1)
    titles = [ax.get_title() for ax in fig.axes[:6]]
    assert titles == ["Oz", "Fz", "C4", "Oz and Fz", "Oz and C4", "Fz and C4"]
    freqs, times, levels = mesh(fig.axes[1])
    matrix = fit.get_spectral_matrix(freqs, times)
    assert_allclose(levels, 10 * np.log10(matrix[0, 0].real * 1e12), atol=1e-6)
    expected = np.abs(matrix[3, 2]) ** 2 / (matrix[3, 3] * matrix[2, 2]).real
    assert_allclose(mesh(fig.axes[4])[2], expected, atol=1e-6)
    assert [ax.get_ylabel() for ax in fig.axes[6:]] == [
        "Power (dB re 1 µV²/Hz)",
        "Squared coherence",
    ]
    assert len({ax.collections[0].get_clim() for ax in fig.axes[:3]}) == 1
    assert set(layer(fig.axes[0], "Not fitted")[0][:, 0]) == {5, 7}
    assert set(layer(fig.axes[0], "Change point")[0][:, 0]) == {4}
    assert_allclose(mesh(fit.plot_spectra("Fz", fmin=5, fmax=30, tmin=1).axes[0])[2], levels)


def test_default_channels_are_those_that_change():
    before, gain = random_var(0), np.array([1, 1, 1, 1, 3, 1])
    fit = known_fit([before, lambda freqs: before(freqs) * np.outer(gain, gain)])
    assert fit.plot_band_power(8, 13).axes[0].get_title() == "P7, 8–13 Hz"


def test_time_courses(fit):
    ax = fit.plot_band_coherence("Oz", ["C3", "Fz"], 8, 13, squared=True).axes[1]
    times, curve = ax.lines[0].get_data()
    get = [
        fit.get_band_coherence(8, 13, times=times, squared=True, quantile=quantile)[3, 0]
        for quantile in (None, 0.025, 0.975)
    ]
    assert_allclose(curve, get[0])
    assert_allclose(band_at(ax, times[9]), [get[1][9], get[2][9]])
    assert np.isnan(curve[(times > 5) & (times < 7)]).all()

    ax = fit.plot_band_power(8, 13, picks="C4").axes[0]
    get = [fit.get_band_power(8, 13, times=times, quantile=q)[2] for q in (None, 0.025, 0.975)]
    levels = 10 * np.log10(np.array(get) * 1e12)
    assert_allclose(ax.lines[0].get_ydata(), levels[0])
    assert_allclose(band_at(ax, times[9]), levels[1:, 9])
    assert ax.get_ylabel() == "Power (dB re 1 µV²)"


def test_psd(fit):
    ax = fit.plot_psd([1, 8], picks="C3").axes[0]
    freqs, curve = ax.lines[1].get_data()
    assert_allclose(curve, 10 * np.log10(fit.get_spectrum(8, freqs=freqs).data[1] * 1e12))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["1 s", "8 s"]


def test_power_maps_average_what_was_fitted(fit, maps):
    fig = fit.plot_power_topomaps(8, 13, times=[1, (3, 8), 9], difference=(2, 0))
    first, second = fit.get_band_power(8, 13, times=[1, 9]).T * 1e12
    expected = 10 * np.log10([first, (first + 2 * second) / 3, second, second / first])
    assert_allclose([each["values"] for each in maps], expected)
    assert_allclose(
        [each["vlim"] for each in maps[:3]], [[expected[:3].min(), expected[:3].max()]] * 3
    )
    assert maps[3]["vlim"][0] == -maps[3]["vlim"][1]
    assert [ax.get_title() for ax in fig.axes[:4]] == ["1 s", "3 to 8 s", "9 s", "9 s\nminus 1 s"]


def test_coherence_maps(fit, maps):
    fit.plot_coherence_topomaps("Oz", 8, 13)
    expected = fit.get_band_coherence(8, 13, times=[2, 4.5, 8])[3].T
    assert_allclose([each["values"] for each in maps], expected)
    assert_array_equal(maps[0]["mask"], np.arange(6) == 3)


def test_maps_of_mixed_types_and_missing_positions(maps):
    names = ["Fz", "C3", "C4", "nowhere", *(f"g{index}" for index in range(8))]
    info = mne.create_info(names, SFREQ, ["eeg"] * 4 + ["grad"] * 8)
    info.set_montage("colin27_1020", on_missing="ignore")
    for index, channel in enumerate(info["chs"][4:]):
        channel["loc"][:3] = 0.05 * np.cos(index // 2 * 1.5), 0.05 * np.sin(index // 2 * 1.5), 0.08
    fit = known_fit([random_var(0, 12)], cuts=(), info=info)
    power = fit.get_band_power(8, 13, times=[1])[:, 0]
    fit.plot_power_topomaps(8, 13)
    fig = fit.plot_power_topomaps(8, 13, ch_type="grad")
    fit.plot_coherence_topomaps("g0", 8, 13)
    assert maps[0]["names"] == names[:3]
    assert_allclose(maps[1]["values"], 10 * np.log10(power[4:] * 1e26).reshape(4, 2).mean(axis=1))
    assert "(fT/cm)²" in fig.axes[-1].get_ylabel()
    assert_array_equal(maps[-1]["mask"], [True, False, False, False])


def test_circle_draws_the_strongest(fit):
    ax = fit.plot_connectivity_circle(8, 13, time=1, n_lines=1).axes[0]
    coherence = np.tril(fit.get_band_coherence(8, 13, times=[1])[..., 0], -1)
    angles = {text.get_text(): text.get_position()[0] for text in ax.texts}
    ends = [angles[NAMES[node]] for node in np.unravel_index(coherence.argmax(), (6, 6))]
    assert_allclose(ax.patches[0].get_path().vertices[[0, -1], 0], ends)
    assert_allclose(ax.figure.axes[1].get_ylim(), [0, coherence.max()])
    assert np.cos(angles["C3"]) < 0 < np.cos(angles["C4"])


@pytest.mark.parametrize("n_times", [1000, 300_000])
def test_signals_keep_their_time_and_their_spikes(n_times):
    end = n_times / SFREQ
    fit = known_fit(spans=((0, end),), n_times=n_times)
    data = np.random.default_rng(0).normal(0, 1e-5, (6, n_times))
    data[2, int(0.7 * n_times)] = 1.2e-4
    raw = mne.io.RawArray(data, fit.info).crop(tmin=2).reorder_channels(NAMES[::-1])
    top, bottom = fit.plot_segments(raw).axes
    times, trace = top.lines[2].get_data()
    assert len(times) <= 4000 and top.get_yticklabels()[2].get_text() == "C4"
    assert times[trace.argmin()] == pytest.approx(0.7 * end, abs=end / 1000)  # up is positive
    probability, edges, _ = bottom.patches[0].get_data()
    assert probability.sum() == pytest.approx(1)
    assert edges[probability.argmax()] <= 4 < edges[probability.argmax() + 1]


def test_signals_of_other_kinds():
    data = np.random.default_rng(0).normal(size=(7, 6, 1000))
    fit = known_fit(kind="epochs")
    epochs = mne.EpochsArray(data, fit.info)
    assert len(fit.plot_segments(epochs).axes[0].lines) == 5 * 6
    assert len(fit.plot_segments(epochs.average()).axes[0].lines) == 6
    fit = known_fit(kind="array", info=mne.create_info(6, SFREQ, "eeg"))
    assert "AU between rows" in fit.plot_segments(data[0]).axes[0].get_title("left")
    assert fit.plot_psd().axes[0].get_ylabel() == "Power (dB re 1 AU²/Hz)"


def test_number_of_segments_and_diagnostics(fit):
    (bar,) = fit.plot_n_segments().axes[0].patches
    assert (bar.get_center()[0], bar.get_height()) == (2, 1)
    trace, factors, visits, residuals, scatter = fit.plot_diagnostics().axes
    assert "R-hat" in trace.get_title() and np.abs(trace.lines[-1].get_ydata()).max() < 0.6
    assert factors.patches[0].get_height() == 40
    assert_allclose(visits.lines[1].get_xydata(), [[1, 0.5], [2, 1.5]])
    assert_allclose(residuals.lines[-2].get_ydata(), 1, atol=0.15)
    assert_allclose([bar.get_height() for bar in scatter.patches], 1, atol=0.3)


def test_diagnostics_show_a_misfit():
    fit = known_fit()
    fit._draws.residuals.ratio[200:] *= 2
    residuals, scatter = fit.plot_diagnostics("residuals").axes
    assert_allclose(residuals.lines[-2].get_ydata()[[0, -1]], [1, 2], rtol=0.15)
    assert scatter.patches[-1].get_height() > 4


@pytest.mark.parametrize(
    "description, n_labels", [("Simulated data: x", 1), ("Simulated driving", 0)]
)
def test_given_axes_are_used_and_simulated_data_is_labelled(description, n_labels):
    fit = known_fit()
    fit.info["description"] = description
    fig, axes = plt.subplots(2, 3)
    assert fit.plot_power_topomaps(8, 13, axes=axes[0]) is fig
    assert fit.plot_spectra([0, 1], axes=axes[1], show=False) is fig
    assert plt.get_fignums() == [fig.number] and all(ax.has_data() for ax in axes.flat)
    assert [text.get_text() for text in fig.texts] == ["Simulated data"] * n_labels


@pytest.mark.parametrize(
    "call, error, message",
    [
        (lambda fit: fit.plot_spectra("oz"), ValueError, "Did you mean 'Oz'"),
        (lambda fit: fit.plot_spectra(tmin=5.5, tmax=6), ValueError, "Nothing was fitted"),
        (lambda fit: fit.plot_spectra(0, vlim=(3, 1)), ValueError, "vlim must rise"),
        (lambda fit: fit.plot_psd(6), ValueError, "6 s was not fitted"),
        (lambda fit: fit.plot_band_power(8, 70), ValueError, "fitted band"),
        (lambda fit: fit.plot_n_segments(axes="left"), TypeError, "axes must be"),
        (lambda fit: fit.plot_power_topomaps(8, 13, ch_type="mag"), ValueError, "ch_type must"),
        (lambda fit: fit.plot_power_topomaps(8, 13, difference=(0, 5)), ValueError, "difference"),
        (lambda fit: fit.plot_connectivity_circle(8, 13, method="plv"), ValueError, "method must"),
        (lambda fit: fit.plot_segments("file.fif"), TypeError, "the raw that was fitted"),
        (lambda fit: fit.plot_diagnostics("all"), ValueError, "checks must be"),
        (lambda _: known_fit().plot_diagnostics("visits"), ValueError, "did not run"),
        (
            lambda _: known_fit(info=mne.create_info(6, SFREQ, "eeg")).plot_power_topomaps(8, 13),
            ValueError,
            "raw.set_montage",
        ),
    ],
)
def test_bad_arguments_leave_no_figure(fit, call, error, message):
    with pytest.raises(error, match=message):
        call(fit)
    assert plt.get_fignums() == []


@pytest.mark.parametrize("names", ["Fz Cz Pz", "T7 C3 Cz C4", "Fp1 Fp2 O1 O2", "Fz C3 C4 Pz"])
def test_sensors_on_a_line_or_a_circle(names):
    info = mne.create_info(names.split(), SFREQ, "eeg").set_montage("spherical_1005")
    before = [channel["loc"].copy() for channel in info["chs"]]
    fit = known_fit([random_var(0, len(before))], cuts=(), info=info)
    assert np.isfinite(fit.plot_power_topomaps(8, 13).axes[0].images[0].get_array()).any()
    assert_array_equal([channel["loc"] for channel in fit.info["chs"]], before)
