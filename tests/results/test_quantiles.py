"""A sequence of quantiles gives a list of what each gives alone."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_adaptspec import Aperiodic, read_adaptspec
from tests.results.known import known_fit
from tests.results.saved import FOLDER, KINDS

QUANTILES = [0.9, 0.1, 0.5]
LEVEL = {"factor": "rhythm", "level": "on"}
ARGUMENTS = {"fmin": 8, "fmax": 13, "time": 6.0, "first": "on", "second": "off", **LEVEL}
ARGUMENTS |= {"freqs": [4.0, 10.0], "decim": 200}


def values(result):
    if isinstance(result, np.ndarray):
        return result
    if isinstance(result, Aperiodic):
        return np.array([result.exponent, result.offset, result.error])
    return result.data if hasattr(result, "data") else result.get_data()


@pytest.mark.parametrize("kind", [*KINDS, "sources"])
def test_every_method_that_takes_a_quantile(kind):
    fit, n_checked = read_adaptspec(FOLDER / f"{kind}-v2.h5"), 0
    for name, method in inspect.getmembers(type(fit), inspect.isfunction):
        parameters = inspect.signature(method).parameters
        # The saved design has one factor, so it has no interaction.
        if name[0] == "_" or "quantile" not in parameters or name == "get_interaction":
            continue
        if name == "get_stc" and kind != "sources":
            continue
        options = {key: ARGUMENTS[key] for key in parameters if key in ARGUMENTS}
        results = method(fit, quantile=np.array(QUANTILES), **options)
        assert type(results) is list
        for result, quantile in zip(results, QUANTILES, strict=True):
            alone = method(fit, quantile=quantile, **options)
            assert type(result) is type(alone)
            assert_array_equal(values(result), values(alone), name, strict=True)
        (lone,) = method(fit, quantile=(0.5,), **options)
        assert_array_equal(values(lone), values(alone), name, strict=True)
        n_checked += 1
    assert n_checked >= 4


def test_lists_of_methods_lie_within_the_list_of_quantiles():
    fit, names = known_fit(n_draws=5, spans=[(0, 2), (3, 10)]), ["psi", "coh", "gc", "pcoh"]
    options = dict(freqs=[5, 10, 20], indices=([0, 4], [2, 0]), decim=250, gc_n_lags=4)
    results = fit.get_connectivity(names, quantile=QUANTILES, **options)
    for each, quantile in zip(results, QUANTILES, strict=True):
        alone = fit.get_connectivity(names, quantile=quantile, **options)
        for result, expected, name in zip(each, alone, names, strict=True):
            assert (result.method, result.attrs["quantile"]) == (name, quantile)
            assert_array_equal(result.get_data(), expected.get_data(), strict=True)


@pytest.mark.parametrize(
    "quantile, error, message",
    [
        ([], ValueError, "must not be empty"),
        ([2.5, 97.5], ValueError, "between 0 and 1"),
        ([0.1, np.nan], ValueError, "finite"),
        ([None, 0.5], TypeError, "Each quantile must be a number"),
        (np.full((2, 2), 0.5), TypeError, "Each quantile must be a number"),
        ("0.5", TypeError, "^quantile must be a number"),
    ],
)
def test_bad_quantiles(quantile, error, message):
    with pytest.raises(error, match=message):
        known_fit().get_tfr(quantile=quantile)
