"""A regression across fits whose spectra are known, and across real ones."""

import weakref

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import mne_adaptspec as ma
from mne_adaptspec.fitting import _cohort
from tests.benchmarks.people import bell, person
from tests.results.known import NAMES, known_fit
from tests.results.saved import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
DESIGN = pd.DataFrame({"group": ["control", "patient"] * 8, "age": np.linspace(20, 70, 16)})
ALPHA = {"alpha": (8, 13)}
OPTIONS = {"n_permutations": 200, "rng": 0}


def member(row, names=NAMES[:4], kind="eeg", unit=1.0, **options):
    """From 4 s on, a patient's Oz is 6 dB louder, and Fz leads C3 with a coherence of 0.5."""
    rng, is_patient = np.random.default_rng(row), row % 2
    levels = rng.normal(0, 0.3, 4) + 0.1 * DESIGN["age"][row]
    rows = [NAMES.index(name.strip(".").capitalize()) for name in names]

    def spectrum(effect):
        sizes, matrix = (
            unit * 10 ** ((levels + [0, 0, 0, 6 * effect]) / 20),
            np.eye(4, dtype=complex),
        )
        matrix[0, 1] = 0.5j * effect + 0.02j * rng.normal()
        matrix[1, 0] = -matrix[0, 1]
        matrix = (matrix * np.outer(sizes, sizes))[rows][:, rows]
        centre = 10 - effect + 0.1 * rng.normal()
        return lambda f: (3 ** bell(f, centre, 0.5) / f)[:, None, None] * matrix

    info = mne.create_info(list(names), 100.0, kind)
    if kind == "eeg":
        info.set_montage("colin27_1020", match_case=False, on_missing="ignore")
    options = {"band": (1, 45), "n_draws": 6, "spread": 0.005, "seed": row, **options}
    return known_fit([spectrum(0), spectrum(is_patient)], info=info, **options)


@pytest.fixture(scope="module")
def fits():
    return [member(row) for row in range(16)]


@pytest.fixture(scope="module")
def group(fits):
    bands = {"beta": (15, 30), "gamma": (30, 45)}
    return ma.fit_group(fits, DESIGN, "~ group + age", bands=bands, window=(5, 10), **OPTIONS)


def significant(table):
    return table[table["p_corrected"] <= 0.02]


def test_the_effects_are_found_where_they_are(group, fits):
    table = group.to_data_frame("group")
    assert list(table)[:6] == ["band", "channel", "effect", "lower", "upper", "p_corrected"]
    assert_allclose(table["effect"], [0, 0, 0, 6] * 2, atol=0.4)
    assert significant(table)[["band", "channel"]].values.tolist() == [
        ["beta", "Oz"],
        ["gamma", "Oz"],
    ]
    assert_allclose(group.to_data_frame("age")["effect"], 0.1, atol=0.015)
    assert_frame_equal(group.to_data_frame("group[T.patient]"), table)
    assert group.to_data_frame()["term"].unique().tolist() == ["group", "age"]
    values = group.get_values().query("fit == 3 and band == 'beta'")["value"]
    assert_allclose(
        values, 10 * np.log10(fits[3].get_band_power(15, 30, times=[6])[:, 0]), atol=1e-3
    )
    assert group.get_diagnostics()["problems"] == []


def test_a_baseline_is_subtracted_in_each_fit(fits):
    options = dict(bands={"beta": (15, 30)}, window=(5, 10), baseline=(0, 3), **OPTIONS)
    table = ma.fit_group(fits, DESIGN, "~ group", **options).to_data_frame("group")
    assert_allclose(table["effect"], [0, 0, 0, 6], atol=0.06)


@pytest.mark.parametrize(
    "measure, effect", [("coh", 0.5), ("coh2", 0.25), ("imcoh", -0.5), ("pcoh", 0.5)]
)
def test_pairs_keep_their_direction_whatever_the_order_of_channels(fits, measure, effect):
    mixed = [member(row, NAMES[3::-1]) if row > 7 else fit for row, fit in enumerate(fits)]
    found = ma.fit_group(
        mixed, DESIGN, "~ group", measure=measure, bands=ALPHA, window=(5, 10), **OPTIONS
    )
    (row,) = significant(found.to_data_frame("group")).itertuples()
    assert (row.channel, row.target) == ("C3", "Fz") and abs(row.effect - effect) < 0.04


@pytest.mark.slow
def test_features_are_measures(fits):
    options = dict(window=(5, 10), picks=["Oz"], **OPTIONS)
    for measure, band, effect in [("alpha_frequency", "all", -1), ("exponent", "all", 0)]:
        table = ma.fit_group(fits, DESIGN, "~ group", measure=measure, **options).to_data_frame(
            "group"
        )
        assert table["band"].tolist() == [band] and abs(table["effect"][0] - effect) < 0.1
    with pytest.warns(RuntimeWarning, match="NaN in 4 of 5 rows"):
        found = ma.fit_group(fits, DESIGN, "~ group", measure="peak_frequency", **options)
    assert significant(found.to_data_frame("group"))["band"].tolist() == ["alpha"]


def test_an_imprecise_fit_counts_less(fits):
    def shift(spread):
        cohort = [member(0, unit=1.5, spread=spread, n_draws=400), *fits[1:]]
        found = ma.fit_group(cohort, DESIGN, "~ age", bands=ALPHA, window=(0, 3), **OPTIONS)
        return found.get_diagnostics()["fits"]["weight"][0] * 16

    assert shift(0.005) > 0.9 and shift(0.3) < 0.3


def test_channels_are_matched_by_name_and_gaps_are_reported(fits):
    cohort = [member(0, ["FZ.", "c3", "OZ"]), member(1, NAMES[:3], band=(2, 28)), *fits[2:]]
    design = DESIGN.assign(age=DESIGN["age"].mask(DESIGN.index == 5)).set_axis(range(16, 0, -1))
    before = design.copy()
    with pytest.warns(RuntimeWarning) as caught:
        found = ma.fit_group(cohort, design, "~ group + age", window=(5, 10), **OPTIONS)
    assert [str(each.message)[:38] for each in caught] == [
        "Left out 1 fit without 'age': fits[5].",
        "Some fits lack 2 channels: OZ, C4. Eac",
    ]
    table = found.to_data_frame("group").query("band == 'beta'")
    assert found.bands["beta"] == (13, 28) and table["n_subjects"].tolist() == [15, 15, 14, 14]
    assert_allclose(table["effect"], [0, 0, 6, 0], atol=0.5)
    assert 5 not in set(found.get_values()["fit"])
    assert_frame_equal(design, before)


@pytest.mark.parametrize(
    "first, message",
    [
        ({"unit": 1e6}, r"fits\[0\] differs from the rest by over 50 dB"),
        ({}, "cannot give group a p below"),
    ],
)
def test_warnings(fits, first, message):
    with pytest.warns(RuntimeWarning, match=message):
        ma.fit_group([member(0, **first), *fits[1:4]], DESIGN[:4], "~ group", bands=ALPHA)


def test_unequal_amounts_of_data_widen_the_intervals_and_say_so():
    def fit(spans):
        cohort = [
            member(row, spread=0.1, spans=spans if row % 2 else [(0, 10)]) for row in range(16)
        ]
        return ma.fit_group(cohort, DESIGN, "~ group + age", bands=ALPHA, **OPTIONS)

    with pytest.warns(RuntimeWarning, match="amount of data differs with group"):
        unequal = fit([(3.5, 4.5)])
    widths = [
        np.ptp(g.to_data_frame("group")[["lower", "upper"]].to_numpy(), 1)
        for g in (unequal, fit([(0, 10)]))
    ]
    assert (widths[0] > 1.5 * widths[1]).all()


@pytest.mark.parametrize(
    "first, options, error, message",
    [
        (None, {"design": DESIGN[1:]}, ValueError, "15 rows, and there are 16 fits"),
        (None, {"design": "participants.tsv"}, TypeError, "read_csv"),
        (None, {"fits": "sub-01_fit.h5"}, TypeError, "list of fits"),
        (None, {"measure": "alpha"}, ValueError, "can be: power"),
        (None, {"subject": "group"}, ValueError, "leave it out of the formula"),
        (None, {"bands": {"high": (40, 60)}}, ValueError, "'high' must rise"),
        (None, {"window": (20, 30)}, ValueError, r"fits\[0\]: No time in window"),
        (None, {"indices": (["Fz"], ["Oz"])}, ValueError, "Use picks"),
        (None, {"measure": "gamma_peak_width"}, ValueError, "none has a probable peak"),
        (lambda: member(0, kind="mag"), {}, ValueError, r"Fz is in T in fits\[0\], and in V"),
        (lambda: member(0, band=(46, 50)), {}, ValueError, "share no frequency"),
        (lambda: member(0, n_draws=1), {}, ValueError, "larger n_draws"),
        (lambda: known_fit(info=mne.create_info(6, 100.0)), {}, ValueError, "shares no channel"),
        (lambda: FOLDER / "states-v2.h5", {}, ValueError, "kind 'states'"),
        (lambda: FOLDER / "absent.h5", {}, FileNotFoundError, "no file"),
        (lambda: FOLDER / "channels-v2.h5", {"measure": "coh"}, ValueError, "single channels"),
        (lambda: np.zeros(3), {}, TypeError, r"fits\[0\] is a ndarray"),
    ],
)
def test_mistakes(fits, first, options, error, message):
    cohort = [first() if first else fits[0], *fits[1:]]
    with pytest.raises(error, match=message):
        ma.fit_group(**{"fits": cohort, "design": DESIGN, "formula": "~ group", **options})


def test_files_in_another_order_than_the_rows_are_refused():
    design = pd.DataFrame({"participant_id": ["sub-1", "sub-2", "sub-10"], "age": [1, 2, 4]})
    with pytest.raises(ValueError, match="fits.1. is sub-10_fit.h5, but that row .* sub-2"):
        ma.fit_group(["sub-1_fit.h5", "sub-10_fit.h5", "sub-2_fit.h5"], design, "~ age")
    with pytest.raises(FileNotFoundError):  # the order is right, though the zeros are gone
        design = design.assign(participant_id=[1, 2, 10])
        ma.fit_group(["sub-01_fit.h5", "sub-02_fit.h5", "sub-10_fit.h5"], design, "~ age")


def test_files_of_every_kind_are_read_one_at_a_time(monkeypatch):
    paths = [FOLDER / f"{kind}-v{n}.h5" for kind in ("spectral", "channels") for n in (1, 2)]
    design, alive = {"age": [1, 2, 4, 3]}, []
    expected = ma.fit_group(list(map(ma.read_adaptspec, paths)), design, "~ age", **OPTIONS)

    def read(path):
        assert not any(each() for each in alive)
        fit = ma.read_adaptspec(path)
        alive.append(weakref.ref(fit._spectra))
        return fit

    monkeypatch.setattr(_cohort, "read_adaptspec", read)
    found = ma.fit_group(paths, design, "~ age", **OPTIONS)
    assert len(alive) == 4
    assert_frame_equal(found.to_data_frame(), expected.to_data_frame())


@pytest.mark.slow
def test_thinning_stays_within_a_fits_own_error_and_leaves_it_whole():
    fit = ma.fit_adaptspec(person(0, 6.0).pick(["F3", "O1", "O2"]), fmax=np.inf, rng=0)

    def values(**options):
        return ma.fit_group([fit] * 3, {"age": [1, 2, 4]}, "~ age", **options).get_values()

    thin, whole = values(), values(thin=False)
    assert 0 < np.abs((thin["value"] - whole["value"]) / whole["sd"]).max() < 0.7
    assert 0.75 < np.median(thin["sd"] / whole["sd"]) < 1.2 and fit._spectra.n_draws == 160
    pair = {"indices": (["O1", "F3"], ["F3", "O1"])}
    found = values(measure="gc", bands=ALPHA, **pair)["value"][:2]
    expected = fit.get_connectivity("gc", fmin=8, fmax=13, faverage=True, **pair).get_data()
    assert_allclose(found, expected.mean(axis=(1, 2)), atol=0.05)


def test_the_map_shows_the_effect_and_marks_it(group, monkeypatch):
    drawn, original = [], mne.viz.plot_topomap
    monkeypatch.setattr(
        mne.viz,
        "plot_topomap",
        lambda *a, **k: drawn.append((a[0], k["mask"])) or original(*a, **k),
    )
    title = group.plot_topomap("group", "gamma", alpha=0.02, show=False).axes[0].get_title()
    assert "patient − control" in title and "30 to 45 Hz" in title
    assert_array_equal(drawn[0][0], group.to_data_frame("group")["effect"][4:])
    assert drawn[0][1].tolist() == [False, False, False, True]
    for arguments, message in [
        (("group", "alpha"), "beta, gamma"),
        (("sex", "beta"), "group, age"),
    ]:
        with pytest.raises(ValueError, match=message):
            group.plot_topomap(*arguments)


def test_a_seeds_map_turns_the_sign_of_pairs_that_run_the_other_way(fits, monkeypatch):
    drawn, original = [], mne.viz.plot_topomap
    monkeypatch.setattr(
        mne.viz, "plot_topomap", lambda *a, **k: drawn.append(a[0]) or original(*a, **k)
    )
    found = ma.fit_group(fits, DESIGN, "~ group", measure="imcoh", bands=ALPHA, window=(5, 10))
    for seed in ("Fz", "C3"):
        found.plot_topomap("group", seed=seed, show=False)
    assert_allclose(drawn, [[0.5, 0, 0], [-0.5, 0, 0]], atol=0.04)


def test_a_file_and_a_report_keep_the_users_text_as_text(tmp_path):
    text = "<script>$\\x$"
    design = pd.DataFrame({text: ["a", text] * 3})
    cohort = [member(row, kind="misc") for row in range(6)]
    found = ma.fit_group(cohort, design, f"~ `{text}`", bands={text: (8, 13)}, **OPTIONS)
    found.save(tmp_path / "group.h5")
    back = ma.read_adaptspec(tmp_path / "group.h5")
    assert_frame_equal(back.to_data_frame(), found.to_data_frame())
    assert_frame_equal(back.get_diagnostics()["fits"], found.get_diagnostics()["fits"])
    page = "".join(back.make_report().html) + back._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page and page.count("<img") == 2
