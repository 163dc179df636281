"""Fits by the real sampler: their files, and what must hold of any posterior."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from mne_adaptspec import read_adaptspec
from mne_adaptspec._core import _files
from mne_adaptspec.measures import _batches
from mne_adaptspec.measures._methods import METHODS
from tests.results.saved import FOLDER, FREQS, KINDS, LATER_KINDS, TIMES, make_fit, outputs


@pytest.fixture(scope="module")
def fit():
    return make_fit("spectral")


@pytest.mark.parametrize(
    "kind, version",
    [
        *product(KINDS, range(1, _files.FORMAT_VERSION + 1)),
        *product(LATER_KINDS, range(2, _files.FORMAT_VERSION + 1)),
    ],
)
def test_files_of_every_format_give_what_they_gave_when_written(kind, version):
    path = FOLDER / f"{kind}-v{version}.h5"
    results = outputs(kind, read_adaptspec(path))
    with np.load(path.with_suffix(".npz")) as expected:
        for name, values in expected.items():
            scale = np.nanmax(np.abs(values))
            assert_allclose(results[name], values, rtol=1e-4, atol=1e-6 * scale, err_msg=name)


@pytest.mark.parametrize("lazy_bytes", [0, _files.LAZY_BYTES])
def test_saving_loses_nothing(fit, tmp_path, monkeypatch, lazy_bytes):
    monkeypatch.setattr(_files, "LAZY_BYTES", lazy_bytes)
    fit.save(tmp_path / "fit.h5")
    back = read_adaptspec(tmp_path / "fit.h5")
    back.save(tmp_path / "fit.h5", overwrite=True)
    for copy in (back, read_adaptspec(tmp_path / "fit.h5")):
        assert_equal(outputs("spectral", copy), outputs("spectral", fit))
        assert copy._repr_html_() == fit._repr_html_() and copy._settings == fit._settings


def test_the_matrix_is_a_covariance_and_agrees_with_the_tfr(fit):
    tfr = fit.get_tfr()
    matrix = fit.get_spectral_matrix(tfr.freqs, tfr.times)
    assert_allclose(np.einsum("iift->ift", matrix).real, tfr.data, rtol=1e-4)
    fitted = matrix[..., fit.get_fitted_mask()]
    assert_array_equal(fitted, fitted.conj().swapaxes(0, 1))
    assert np.linalg.eigvalsh(fitted.T).min() > 0


def test_every_measure_is_in_range_and_its_interval_is_ordered(fit):
    names = [name for name, method in METHODS.items() if method.dtype is float]
    low, high = (fit.get_connectivity(names, decim=100, quantile=q) for q in (0.2, 0.8))
    for name, lower, upper in zip(names, low, high, strict=True):
        assert (lower.get_data() < upper.get_data()).all(), name
        if METHODS[name].parity >= 0:
            assert lower.get_data().min() >= 0, name
        assert name in ("gc", "gc_tr", "cgc", "phase", "psi") or upper.get_data().max() <= 1, name


def test_the_simulated_rhythm_is_found_with_its_direction(fit):
    options = dict(freqs=[10], indices=(["Fz", "Cz"], ["Cz", "Fz"]), decim=50)
    coh, phase, gc = (
        c.get_data()[:, 0] for c in fit.get_connectivity(["coh", "phase", "gc"], **options)
    )
    assert coh[0, 2] < 0.5 and coh[0, 7] > 0.85
    assert_allclose(phase[0, 7], 2 * np.pi * 10 / 50, atol=0.2)
    assert gc[0, 7] > 3 * gc[1, 7]
    contrast = fit.get_contrast(8, 13, window=(6, 12), baseline=(0, 4))
    assert (contrast.difference[:2] > 10).all() and abs(contrast.difference[2]) < 3


def test_batches_do_not_change_the_result(fit, monkeypatch):
    expected = fit.get_spectral_matrix(FREQS, TIMES[::-1])
    monkeypatch.setattr(_batches, "BATCH_VALUES", 9)
    assert_allclose(fit.get_spectral_matrix(FREQS, TIMES[::-1]), expected, rtol=1e-4)
