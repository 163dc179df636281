"""Fits under other back ends of joblib, and with too little memory."""

import logging
import warnings

import joblib
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import fit_adaptspec_array, fit_univariate, fit_univariate_array, tfr_adaptspec
from mne_adaptspec._core import _memory
from mne_adaptspec._core._parallel import run_tasks

DATA = np.random.default_rng(0).normal(size=(6, 2, 200))
QUICK = {"average": False, "n_draws": 8, "rng": 0}


def as_epochs(data):
    return mne.EpochsArray(1e-5 * data, mne.create_info(2, 100.0, "eeg"))


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_back_end_gives_the_tasks_in_order(backend):
    tasks = ((number, 2) for number in range(21))
    with joblib.parallel_config(backend=backend, n_jobs=2):
        results = list(run_tasks(pow, tasks, n_tasks=21, n_jobs=None, title=""))
    assert_array_equal(results, np.arange(21) ** 2)


def test_threads_leave_warnings_and_the_log_level_as_they_were():
    data = DATA.copy()
    data[::2, 0] = 0
    with warnings.catch_warnings(record=True, action="always") as caught, mne.use_log_level("info"):
        with joblib.parallel_config(backend="threading", n_jobs=2):
            tfr_adaptspec(as_epochs(data), **QUICK)
        warnings.warn("later", stacklevel=1)
        assert logging.getLogger("mne").level == logging.INFO
    assert any("3 of 6 epochs: Left out flat" in str(each.message) for each in caught)
    assert str(caught[-1].message) == "later"


@pytest.mark.slow
def test_single_epochs_lose_their_evoked_response():
    epochs = as_epochs(DATA + 3 * np.random.default_rng(1).normal(size=200))
    found = tfr_adaptspec(epochs, subtract_evoked=True, **QUICK)
    assert_allclose(found.data, tfr_adaptspec(epochs.subtract_evoked(), **QUICK).data, rtol=1e-3)


@pytest.mark.parametrize("model", ["default", "paper"])
def test_too_many_draws_are_refused_before_any_is_made(model):
    with pytest.raises(MemoryError, match="n_draws"):
        fit_adaptspec_array(DATA[0], 100.0, n_draws=10**12, model=model)


def test_the_draws_of_single_channels_count_channels_and_segments(monkeypatch):
    monkeypatch.setattr(_memory, "_free_memory", lambda: 2**24)
    noise = np.random.default_rng(0).normal(size=(64, 2000))
    raw = mne.io.RawArray(noise, mne.create_info(64, 100.0, "eeg"))
    with pytest.raises(MemoryError, match="n_draws"):
        fit_univariate(raw, n_draws=6000, n_basis=5)
    with pytest.raises(MemoryError, match="n_draws"):
        fit_univariate_array(noise[0] * np.tile(np.repeat([1, 9], 100), 10), 100.0, n_draws=6000)


def test_the_limit_of_a_parent_control_group_is_heeded(tmp_path, monkeypatch):
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / "job" / "memory.max").write_text(f"{2**20}\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(_memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(_memory, "_CONTAINER_LIMITS", (tmp_path / "memory.max",) * 2)
    with pytest.raises(MemoryError, match="n_draws"):
        _memory.check_draws(2**15, 2**10)
