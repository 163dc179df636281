"""Features through the results' own methods."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import mne_adaptspec as ma
from mne_adaptspec.results import _features
from tests.benchmarks.people import bell, density, power_laws
from tests.results.known import known_fit
from tests.results.saved import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
# By segment and channel: the exponent, and the peak's centre and height.
TRUTH = np.array([[(1.0, 9.0, 8.0), (2.0, 11.0, 0.0)], [(1.5, 10.5, 12.0), (0.5, 11.0, 0.0)]])


def diagonal(*densities):
    return lambda freqs: np.array([d(freqs) for d in densities]).T[..., None] * np.eye(2)


def exact(own):
    return lambda freqs: density("alpha", freqs, *own)


@pytest.fixture(scope="module")
def fit():
    spectra = [diagonal(*map(exact, own)) for own in TRUTH]
    return known_fit(spectra, band=(1, 45), spans=[(0, 6), (7, 10)], n_draws=20, spread=0.01)


def test_the_background_follows_the_segments(fit):
    found = fit.get_aperiodic(times=[8, 2, 6.5])
    assert_allclose(found.exponent[:, :2], TRUTH[::-1, :, 0].T, atol=0.02)
    assert_allclose(found.offset[:, :2], 0, atol=0.03)
    assert np.isnan(found.exponent[:, 2]).all() and found.knee is None
    low, high = fit.get_aperiodic(times=[8, 2], picks="C3", knee=True, quantile=[0.05, 0.95])
    assert low.ch_names == ["C3"] and low.knee.shape == (1, 2) and (low.offset < high.offset).all()


def test_the_table_holds_the_exact_values(fit):
    table = fit.get_features()
    segments = fit.get_segments()
    assert_array_equal(table.groupby("segment")["onset"].first(), segments["onset"])
    assert len(table) == 3 * 2 * table["feature"].nunique()
    found = table.query("segment == 2 and channel == 'Fz'").set_index("feature")["value"]

    def power(low, high):
        return quad(exact(TRUTH[1, 0]), low, high)[0]

    cells = exact(TRUTH[1, 0])(np.arange(1.125, 45, 0.25))
    expected = {
        "total_power": power(1, 45),
        "alpha_power": power(8, 13),
        "theta_relative_power": power(4, 8) / power(1, 45),
        "theta_beta_ratio": power(4, 8) / power(13, 30),
        "slow_fast_ratio": power(1, 8) / power(8, 30),
        "spectral_entropy": -np.sum(cells / cells.sum() * np.log(cells / cells.sum()))
        / np.log(176),
        "exponent": 1.5,
        "alpha_frequency": 10.5,
        "alpha_peak_height": 12,
        "alpha_peak_width": 1.2 * np.sqrt(8 * np.log(2)),
    }
    assert_allclose(found[list(expected)], list(expected.values()), rtol=0.02)
    for name, share in [("median_frequency", 0.5), ("spectral_edge", 0.95)]:
        assert_allclose(power(1, found[name]) / power(1, 45), share, atol=0.005)
    no_peak = table.query("channel == 'C3' and feature == 'alpha_frequency'")
    assert (no_peak["probability"] == 0).all() and no_peak["value"].isna().all()
    valued = table.dropna()
    assert ((valued["lower"] <= valued["value"]) & (valued["value"] <= valued["upper"])).all()


def test_a_window_measures_the_mean_spectrum_and_times_give_a_course(fit):
    course = fit.get_features(times=[2, 6.5, 8], features="alpha_power", picks="Fz", level=0.8)
    limits = fit.get_band_power(8, 13, times=[2, 6.5, 8], picks="Fz", quantile=[0.1, 0.9])
    assert_allclose(course[["lower", "upper"]].T, np.vstack(limits), rtol=1e-4)
    whole = fit.get_features(window=(None, None), features="alpha_power", picks="Fz")
    assert_allclose(whole["value"], course["value"][[0, 2]] @ [4 / 9, 5 / 9])
    assert whole[["onset", "duration"]].values.tolist() == [[0, 10]]


def test_peaks_by_window_and_at_a_time(fit):
    for window, centre in [((0, 4), 9.0), (8.0, 10.5)]:
        peaks = fit.get_periodic(window=window)
        assert peaks[["channel", "probability"]].values.tolist() == [["Fz", 1]]
        alpha = fit.get_alpha_frequency(window=window)
        assert_allclose(alpha["frequency"], [centre, np.nan], atol=0.02)
        assert_allclose(peaks["frequency"], centre, atol=0.02)
    mean = fit.get_alpha_frequency(window=(0, 4), average=True)
    assert_allclose(mean[["frequency", "height"]], [[9, 4]], atol=0.05)
    assert fit.get_periodic(picks="C3", window=(0, 4)).empty


def test_the_natural_frequency_is_that_of_the_rise():
    rest = exact((1.0, 10.0, 15.0))
    spectra = [diagonal(rest, rest), diagonal(lambda f: rest(f) * 4 ** bell(f, 29, 3), rest)]
    axis = dict(cuts=(0.0,), spans=[(-1, 1)], first_time=-1, n_times=200, kind="epochs")
    fit = known_fit(spectra, band=(1, 45), **axis)
    found = fit.get_natural_frequency()
    assert_allclose(found[["frequency", "height"]], [[29, 6.02], [np.nan] * 2], atol=0.02)
    assert_allclose(fit.get_natural_frequency(average=True)["height"], 3.98, atol=0.02)


def test_pieces_do_not_change_the_result(fit, monkeypatch):
    def results():
        tables = fit.get_features(), fit.get_features(times=[8, 2, 9]), fit.get_periodic()
        background = fit.get_aperiodic(times=[8, 6.5, 2], quantile=0.3)
        return [background.offset, *(each.select_dtypes("number") for each in tables)]

    expected = results()
    monkeypatch.setattr(_features, "_ROOM", 1)
    for found, whole in zip(results(), expected, strict=True):
        assert_allclose(found, whole, atol=1e-9)


@pytest.mark.parametrize("kind", ["spectral", "channels", "univariate", "sources"])
def test_every_model_gives_features_of_its_own_draws(kind):
    fit = ma.read_adaptspec(FOLDER / f"{kind}-v2.h5")
    table = fit.get_features(times=[1, 7], features="alpha_power", level=0.5)
    limits = fit.get_band_power(8, 13, times=[1, 7], quantile=[0.25, 0.75], picks=slice(None))
    estimate = fit.get_band_power(8, 13, times=[1, 7], picks=slice(None))
    assert_allclose(table["value"], estimate.T.ravel(), rtol=1e-3)
    assert_allclose(table["upper"], np.maximum(estimate, limits[1]).T.ravel(), rtol=1e-3)
    rows = len(fit.get_segments()) * (1 if kind == "channels" else len(fit.ch_names))
    assert len(fit.get_features(features="exponent")) == rows


def test_a_real_fit_recovers_the_exponent_and_the_peak():
    raw, truth = power_laws("alpha", 0)
    fit = ma.fit_adaptspec(raw, n_draws=40, rng=0)
    table = fit.get_features(window=(None, None)).set_index(["feature", "channel"])
    for name, own, most in [("exponent", truth[:, 0], 0.07), ("alpha_frequency", truth[:, 1], 0.4)]:
        found = table.loc[name]
        assert np.abs(found["value"] - own).mean() < most
        assert np.sum((found["lower"] < own) & (own < found["upper"])) >= 3
    ax = fit.plot_aperiodic(0, show=False).axes[0]
    lines = ax.lines
    slope = np.polyfit(10 * np.log10(lines[1].get_xdata()), lines[1].get_ydata(), 1)[0]
    assert_allclose(-slope, table.loc["exponent", "value"].iloc[0], atol=1e-3)
    assert {"5", "10", "20"} <= {label.get_text() for label in ax.get_xticklabels()}
    assert not any(label.get_text() for label in ax.get_xticklabels(minor=True))


def test_a_band_from_zero_and_other_rates():
    def law(freqs):
        return 1 / np.maximum(freqs, 1e-3)

    info = mne.create_info(2, 1.0, "misc")
    fit = known_fit([diagonal(law, law)], cuts=(), band=(0, 0.5), info=info, n_times=10)
    found = fit.get_features(picks=0).set_index("feature")["value"]
    assert found["exponent"] == pytest.approx(1) and "alpha_frequency" not in found


@pytest.mark.parametrize(
    "method, options, message",
    [
        ("get_features", {"features": "exponnent"}, "Did you mean 'exponent'"),
        ("get_features", {"features": ["knee"]}, "Pass knee=True"),
        ("get_features", {"bands": {"high": (40, 80)}}, "'high' must rise, and lie within 1 to 45"),
        ("get_features", {"window": (0, 1), "times": [1]}, "not both"),
        ("get_features", {"window": (6.2, 6.8)}, "No time in window"),
        ("get_features", {"min_height": 0}, "above 0 dB"),
        ("get_aperiodic", {"fmax": 60}, "fitted band"),
        ("get_periodic", {"window": 6.5}, "was not fitted"),
        ("get_alpha_frequency", {"band": (50, 60)}, "overlap the fitted"),
        ("get_natural_frequency", {}, "No time in baseline"),
        ("get_natural_frequency", {"baseline": (8, 9), "scale": "dB"}, "scale must be"),
    ],
)
def test_mistakes(fit, method, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(fit, method)(**options)
