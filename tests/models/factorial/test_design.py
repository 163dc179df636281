import numpy as np
import pandas as pd
import pytest

from mne_adaptspec import ComponentPrior, fit_factorial, fit_factorial_array
from mne_adaptspec._core import _memory

DATA = np.random.default_rng(0).standard_normal((4, 32))
AB = {"a": list("xxyy"), "b": [1, 2, 1, 2]}
WITH_NAN = np.where(np.arange(4)[:, None] == 2, np.nan, DATA)


@pytest.mark.parametrize(
    "change, message",
    [
        (dict(design={"a": ["x", None, "y", "y"]}), "'a' has a missing value.*: 1 "),
        (dict(design={"a": ["x", "x", " ", "y"]}), "'a' has a missing value.*: 2 "),
        (dict(design=AB | {"subject": [1, 2, 3, np.nan]}), "'subject' has a missing value"),
        (dict(design=AB | {"c": [5, 5, 6, 6]}), "factors 'a' and 'c' are confounded"),
        (dict(design={"a": list("xxyy"), "who": range(4)}), "'a' and 'who' are conf.*subject="),
        (dict(design={"a": list("xy")}), "'a' must have one label for each of the 4"),
        (dict(design={"own": list("xxyy")}), "cannot be called 'own'"),
        (dict(design={}), "at least one factor"),
        (dict(design=list("xxyy")), "DataFrame or a dict"),
        (dict(subject="who"), "no column 'who' in design"),
        (dict(baseline=(None, 0)), "not a time window"),
        (dict(data=DATA[0]), r"shape \(n_series, n_times\)"),
        (dict(data=WITH_NAN), "Series 2 holds NaN"),
        (dict(data=DATA * [[1], [0], [1], [1]]), "Series 1 is flat"),
        (dict(data=DATA * 1j), "real numbers"),
        (dict(data=DATA[:, :6]), "Use longer series"),
        (dict(data=[*DATA[:3], DATA[3, :2]]), "Series 3 is too short"),
        (dict(sfreq=0), "sfreq must be positive"),
        (dict(fmax=2), "Nyquist"),
        (dict(n_draws=3), "n_draws must be"),
        (dict(priors={"c": ComponentPrior()}), "key 'c'"),
        (dict(priors={("a", "z"): ComponentPrior()}), "no level 'z'"),
        (dict(priors={"a": (1, 20)}), "must be a ComponentPrior"),
        (dict(priors={"a": ComponentPrior(band=(8, 13))}), "none of the fitted frequencies"),
        (dict(priors={"own": ComponentPrior(band=(0, 0.2))}), "cannot be confined"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_factorial_array(**dict(data=DATA, sfreq=1, design=AB) | change)


@pytest.mark.parametrize(
    "arguments",
    [
        dict(band=(13, 8)),
        dict(band="alpha"),
        dict(kernel=(0, 1)),
        dict(power=(1, np.inf)),
        dict(degree=2.5),
        dict(concentration=0),
        dict(flat=True, kernel=(2, 2)),
    ],
)
def test_bad_priors_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        ComponentPrior(**arguments)


@pytest.mark.parametrize(
    "factors, message",
    [
        (["group", "age"], "no column 'age' in epochs.metadata.*'eyes'"),
        (["group", "group"], "twice"),
        ([], "at least one factor"),
        ({"eyes": ["open"]}, "event 'a/closed' must have exactly one"),
        ({"eyes": ["open", "closed", "shut"]}, "No epoch has the tag 'shut'"),
    ],
)
def test_bad_factors_are_named(epochs, factors, message):
    with pytest.raises(ValueError, match=message):
        fit_factorial(epochs, factors)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_too_many_draws_are_refused_before_any_is_made(monkeypatch):
    """The atoms of these draws would take 2 MB, and their spectra 24 MB."""
    monkeypatch.setattr(_memory, "_free_memory", lambda: 2**24)
    with pytest.raises(MemoryError, match="Lower n_draws"):
        fit_factorial_array(np.tile(DATA, 16), 1, {"a": AB["a"]}, n_draws=2000)


def test_an_empty_cell_is_named_and_the_fit_goes_on():
    design = pd.DataFrame({"a": pd.Categorical(list("xxyy"), list("zyx")), "b": [1, 2, 1, 1]})
    with pytest.warns(RuntimeWarning, match="1 empty cell.*a=y, b=2"):
        fit = fit_factorial_array(DATA, 1, design, baseline=True, n_draws=20)
    assert fit.levels == {"baseline": [None], "a": ["y", "x"], "b": [1, 2]}
    with pytest.raises(ValueError, match="is empty"):
        fit.get_interaction({"a": "y", "b": 2})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_event_names_give_the_same_fit_as_metadata(epochs):
    options = dict(picks="Oz", n_draws=20, rng=0)
    by_column = fit_factorial(epochs, "eyes", **options)
    by_tag = fit_factorial(epochs, {"eyes": ["open", "closed"]}, **options)
    np.testing.assert_array_equal(by_tag.get_psd(), by_column.get_psd())
    epochs = epochs[:6]
    epochs.metadata = None
    assert fit_factorial(epochs, **options).levels == {"condition": ["a/closed", "a/open"]}


@pytest.mark.parametrize(
    "n_times, options, level, own",
    [(100, {}, 1, 1), (600, {}, 4, 4), (600, {"baseline": True}, 1, 4)],
)
def test_more_data_get_more_bumps_where_factors_cannot_mix(n_times, options, level, own):
    data = np.random.default_rng(0).standard_normal((4, n_times))
    fit = fit_factorial_array(data, 1.0, {"a": list("xxyy")}, n_draws=20, rng=0, **options)
    assert [fit._draws.priors[c].concentration for c in (0, -1)] == [level, own]
