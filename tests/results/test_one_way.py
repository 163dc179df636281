"""What works on a fit of the factor model works, under the same names, on the other results."""

import inspect
import json
import pickle
import re

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_adaptspec as ma
from tests.results.saved import FOLDER, KINDS

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NAMES = ["Fz", "C3", "C4", "Oz"]
BEFORE, AFTER = np.array([1.0, 2, 3, 4]) * 1e-5, np.array([1.0, 2, 3, 12]) * 1e-5
QUICK = dict(fmin=2, fmax=40, n_draws=60, rng=0)


def white_band_power(sizes):
    """Of white noise at 100 Hz, from 10 to 30 Hz."""
    return 0.4 * sizes**2


@pytest.fixture(scope="module")
def raw():
    """White noise with a size for each channel; that of Oz triples at 10 s."""
    sizes = np.repeat(np.column_stack([BEFORE, AFTER]), 1000, axis=1)
    info = mne.create_info(NAMES, 100.0, "eeg").set_montage("colin27_1020")
    return mne.io.RawArray(sizes * np.random.default_rng(0).standard_normal(sizes.shape), info)


@pytest.fixture(scope="module")
def fits(raw):
    epochs = mne.make_fixed_length_epochs(raw, 2.5, preload=True)
    epochs.metadata = pd.DataFrame({"half": ["early"] * 4 + ["late"] * 4})
    channels = ma.fit_univariate(raw, n_iterations=600, **QUICK)
    series = epochs.get_data("Oz")[:, 0]
    return {
        "spectral": ma.fit_adaptspec(raw, **QUICK),
        "channels": channels,
        "univariate": channels["Oz"],
        "factorial": ma.fit_factorial(epochs, "half", **QUICK),
        "series": ma.fit_factorial_array(series, 100.0, epochs.metadata, **QUICK),
    }


def kinds(*names):
    return pytest.mark.parametrize("kind", names)


EVERY = kinds("spectral", "channels", "univariate", "factorial", "series")
OVER_TIME = kinds("spectral", "channels", "univariate")


def public(kind):
    return {name: member for name, member in inspect.getmembers(kind) if name[0] != "_"}


@pytest.mark.parametrize("kind", [ma.UnivariatePosterior, ma.ChannelPosteriors])
def test_all_that_needs_no_second_channel_is_there_with_the_same_arguments(kind):
    lacking = "coherence|connectivity|csd|matrix|factor|apply_|stc"
    lacking += "|make_epochs" * (kind is ma.ChannelPosteriors)
    for name, member in public(ma.SpectralPosterior).items():
        assert hasattr(kind, name) != bool(re.search(lacking, name)), name
        if hasattr(kind, name) and callable(member):
            wanted, own = (
                list(inspect.signature(f).parameters.values())[1:]
                for f in (member, getattr(kind, name))
            )
            described = [(each.name, each.kind, each.default) for each in own]
            assert all((each.name, each.kind, each.default) in described for each in wanted), name
            assert (
                not wanted
                or own[0].name == wanted[0].name
                or wanted[0].kind == wanted[0].KEYWORD_ONLY
            )


@pytest.mark.parametrize(
    "kind",
    [ma.SpectralPosterior, ma.UnivariatePosterior, ma.ChannelPosteriors, ma.FactorialPosterior],
)
def test_methods_document_exactly_their_parameters(kind):
    for name, member in public(kind).items():
        if callable(member) and name not in ("get", "items", "keys", "values"):
            section = inspect.getdoc(member).partition("----------\n")[2].partition("\nReturns")[0]
            heads = [line.split(" : ")[0] for line in section.splitlines() if line[:1].strip()]
            documented = [label.strip("*") for head in heads for label in head.split(", ")]
            assert documented == list(inspect.signature(member).parameters)[1:], name


@OVER_TIME
def test_power_over_time(fits, kind):
    fit, options = fits[kind], dict(picks="Oz")
    truth = white_band_power(np.array([[BEFORE[3], AFTER[3]]]))
    assert_allclose(fit.get_band_power(10, 30, times=[5, 15], **options), truth, rtol=0.2)
    psd = fit.get_psd([15.0, 25.0], [5, 15], **options)
    assert_allclose(20 * psd, np.tile(truth, (1, 2, 1)), rtol=0.3)
    tfr, spectrum = (
        fit.get_tfr([15.0, 25.0], decim=500, **options),
        fit.get_spectrum(15, freqs=[15.0, 25.0], **options),
    )
    assert tfr.ch_names == spectrum.ch_names == ["Oz"]
    assert_allclose(tfr.data[..., -1], psd[..., 1], rtol=1e-5)
    assert_allclose(spectrum.get_data(), psd[..., 1], rtol=1e-5)
    contrast = fit.get_contrast(10, 30, window=(11, 19), baseline=(1, 9), **options)
    assert contrast.ch_names == ["Oz"] and contrast.get_mask().all()
    assert contrast.lower < 10 * np.log10(9) < contrast.upper < contrast.lower + 3


@kinds("spectral", "channels")
def test_picks_choose_and_order_the_channels(fits, kind):
    fit, picks = fits[kind], ["C4", 0]
    power = fit.get_band_power(10, 30, times=[5], picks=picks)[:, 0]
    assert_allclose(power, white_band_power(BEFORE[[2, 0]]), rtol=0.2)
    assert (
        fit.get_tfr(picks=picks).ch_names
        == fit.get_spectrum(5, picks=picks).ch_names
        == ["C4", "Fz"]
    )
    assert list(fit.get_contrast(10, 30, window=(11, 19), baseline=(1, 9)).get_mask()) == [
        0,
        0,
        0,
        1,
    ]
    with pytest.raises(ValueError, match="Did you mean 'Oz'"):
        fit.get_psd(picks="OZ")
    with pytest.raises(ValueError, match="twice"):
        fit.get_tfr(picks=["Oz", 3])


def test_one_series_has_an_axis_of_channels_only_if_it_is_picked(fits):
    assert fits["univariate"].get_band_power(10, 30, times=[5, 15]).shape == (2,)
    assert fits["univariate"].get_psd([10], [5, 15]).shape == (1, 2)
    assert fits["series"].get_band_power(10, 30).shape == (8,)
    assert fits["series"].get_band_power(10, 30, picks=0).shape == (8, 1)


def test_power_of_a_design(fits):
    fit, picks = fits["factorial"], ["Oz", "Fz"]
    power = fit.get_band_power(10, 30, picks=picks)
    assert_allclose(power[:4].mean(axis=0), white_band_power(BEFORE[[3, 0]]), rtol=0.25)
    assert_allclose(power[4:].mean(axis=0), white_band_power(AFTER[[3, 0]]), rtol=0.25)
    spectrum = fit.get_spectrum(picks=picks)
    assert spectrum.ch_names == picks and len(spectrum.events) == 8
    assert_array_equal(spectrum.get_data(), fit.get_psd()[:, [3, 0]])
    table = spectrum.to_data_frame()
    assert_allclose(table[spectrum.ch_names[0]], spectrum.get_data()[:, 0].ravel())
    late = fits["series"].get_spectrum()["half == 'late'"].get_data()
    assert_array_equal(late[:, 0], fits["series"].get_psd()[4:])
    assert_array_equal(
        fit.get_component("half", "late", picks=picks), fit.get_component("half", "late")[[3, 0]]
    )
    contrast = fit.get_contrast("half", "late", "early", picks=picks)
    assert contrast.ch_names == picks
    assert_allclose(contrast.difference, [10 * np.log10(9), 0], atol=1)


@OVER_TIME
def test_segments(fits, kind, raw):
    fit = fits[kind]
    table = fit.get_segments(bands={"mid": (10, 30)}, picks="Oz")
    assert list(table.drop(columns="channel", errors="ignore")) == list(
        fits["spectral"].get_segments(bands={"mid": (10, 30)})
    )
    assert_allclose(table["onset"], [0, 10], atol=0.2)
    assert_allclose(table["mid_power"], white_band_power(np.r_[BEFORE[3], AFTER[3]]), rtol=0.2)
    probability = fit.get_change_probability([2, 10, 18], picks="Oz")
    assert_allclose(probability, [[0, 1, 0]], atol=0.1)
    intervals = fit.change_point_intervals
    ((low, high),) = intervals["Oz"] if kind == "channels" else intervals
    assert 9.5 < low <= 10.05 and 9.95 <= high < 10.5
    if kind != "channels":
        assert len(fit.make_epochs(raw, duration=3)["segment_2"].events) == 3


@EVERY
def test_diagnostics(fits, raw, kind):
    # Fewer than the default draws make only two chains, which differ much by chance.
    fit = ma.fit_adaptspec(raw, fmin=2, fmax=40, rng=0) if kind == "spectral" else fits[kind]
    found = fit.get_diagnostics()
    table, first = found["convergence"], next(iter(found["traces"]))
    assert isinstance(found["problems"], list)
    assert list(table.index) == list(found["traces"]) and table["rhat"].median() < 1.2
    assert table.loc[first, "ess"] > 3 and len(table[table["converged"]]) > 0
    assert pickle.loads(pickle.dumps(table)).loc[first, "ess"] == table.loc[first, "ess"]
    if kind != "spectral":
        assert json.loads(json.dumps(table))[first] == table[first]
        assert set(table[first]) == {"rhat", "ess", "converged"} and "none" not in table


def test_problems_are_what_the_fit_warned_of(raw):
    data = np.random.default_rng(0).standard_normal(900) * np.repeat([1, 10, 100], 300)
    with pytest.warns(RuntimeWarning) as caught:
        fit = ma.fit_univariate_array(data, 1.0, max_segments=2, n_iterations=300, rng=0)
    problems = fit.get_diagnostics()["problems"]
    assert problems == [str(each.message) for each in caught] and "max_segments=2" in problems[-1]


@OVER_TIME
def test_figures_over_time_show_the_truth(fits, kind, raw):
    fit, options = fits[kind], dict(picks="Oz", show=False)
    levels = 10 * np.log10(1e12 * white_band_power(np.r_[BEFORE[3], AFTER[3]]))
    course = fit.plot_band_power(10, 30, tmax=np.inf, **options).axes[0].lines[0].get_ydata()
    assert_allclose(course[[75, 225]], levels, atol=1)
    lines = fit.plot_psd([5, (11, 19)], **options).axes[0].lines
    assert_allclose([line.get_ydata().mean() + 13 for line in lines], levels, atol=1)
    image = fit.plot_spectra(**options).axes[0].collections[0].get_array()
    assert_allclose(image[:, [75, 225]].mean(axis=0) + 13, levels, atol=1)
    marks = fit.plot_segments(raw, show=False).axes[0].collections
    (cuts,) = [each.get_segments() for each in marks if each.get_label() == "Change point"]
    assert_allclose([cut[0, 0] for cut in cuts], [10], atol=0.2)
    bars = fit.plot_n_segments(**options).axes[0].patches
    assert max(bars, key=lambda bar: bar.get_height()).get_center()[0] == pytest.approx(2)


def test_figures_of_a_design_show_the_truth(fits):
    fit = fits["factorial"]
    levels = 10 * np.log10(1e12 * white_band_power(np.r_[BEFORE[3], AFTER[3]]))
    ax = fit.plot_psd(show=False).axes[0]
    assert ax.get_title() == "Oz"
    assert_allclose([line.get_ydata().mean() + 13 for line in ax.lines], levels, atol=1)
    each, means = fit.plot_band_power(10, 30, picks="Oz", show=False).axes[0].lines
    assert_allclose(means.get_ydata(), levels, atol=1)
    assert_allclose(each.get_ydata(), np.repeat(levels, 4), atol=2)
    assert fit.plot_components(picks="Oz", show=False).legends[0].get_title().get_text() == "Oz"


@kinds("spectral", "channels", "factorial")
def test_maps(fits, kind, monkeypatch):
    drawn, original = [], mne.viz.plot_topomap
    monkeypatch.setattr(
        mne.viz, "plot_topomap", lambda *a, **k: drawn.append(a[0]) or original(*a, **k)
    )
    times = {} if kind == "factorial" else {"times": [5, 15]}
    fits[kind].plot_power_topomaps(10, 30, **times, show=False)
    assert_allclose(drawn[0], 10 * np.log10(1e12 * white_band_power(BEFORE)), atol=1)
    assert_allclose(drawn[2], [0, 0, 0, 10 * np.log10(9)], atol=1.2)


@kinds("channels", "factorial")
def test_the_traces_drawn_are_the_worst_channels_or_those_picked(fits, kind):
    def channels(**options):
        return {ax.get_title().split(":")[0] for ax in fits[kind].plot_diagnostics(**options).axes}

    worst = fits[kind].get_diagnostics()["convergence"]["rhat"].idxmax().split(":")[0]
    assert channels() == {worst} and channels(picks=["Fz", "Oz"]) == {"Fz", "Oz"}


@kinds(*KINDS[1:])
def test_a_file_of_format_1_gives_a_report(kind):
    page = "".join(ma.read_adaptspec(FOLDER / f"{kind}-v1.h5").make_report().html)
    assert ("Macaro" in page) == (kind == "factorial") and "Li, Z." not in page
    assert "R-hat" in page and page.count("<img") >= 3


def test_coherence_of_channels_fitted_alone_names_the_remedy(fits):
    with pytest.raises(ValueError, match="use fit_adaptspec"):
        fits["channels"].get_contrast(8, 13, window=(0, 5), baseline=(5, 9), measure="coh")
    with pytest.raises(ValueError, match="use fit_adaptspec"):
        ma.viz.plot_band_coherence(fits["channels"], "Oz", "Fz", 8, 13)
    with pytest.raises(TypeError, match="its own methods"):
        ma.viz.plot_psd(fits["factorial"])


def test_prior_and_priors_are_one_argument():
    data, flat = (
        np.random.default_rng(0).standard_normal((4, 64)),
        {"a": ma.ComponentPrior(flat=True)},
    )
    arguments = data, 1.0, {"a": list("xxyy")}
    for name in ("prior", "priors"):
        component = ma.fit_factorial_array(*arguments, **{name: flat}, n_draws=20).get_component(
            "a", "x"
        )
        assert_allclose(component, component[0])
    with pytest.raises(TypeError, match="two names"):
        ma.fit_factorial_array(*arguments, prior=flat, priors=flat)
