import datetime
import pickle
from collections.abc import Mapping
from types import MappingProxyType

import h5py
import mne
import numpy as np
import pytest
from numpy.testing import assert_equal

from mne_adaptspec import read_adaptspec
from mne_adaptspec._core import _files
from mne_adaptspec._core._files import read_state, write_fit
from mne_adaptspec.recording._info import info_from_state, info_to_state


def awkward_state():
    rng = np.random.default_rng(0)
    return {
        "single": rng.normal(size=(40, 30)).astype(np.float32).T,
        "sparse": np.eye(70, dtype=np.int16),
        "swapped": np.arange(300, dtype=">c16"),
        "scalar": np.array(2.5),
        "complex": rng.normal(size=3) * 1j,
        "mask": np.array([True, False]),
        "empty": np.zeros((0, 2)),
        "plain": [None, True, 2**70, np.nan, -np.inf, np.float32(0.5), "é\0<b>", [], [1, "a"]],
        "names": np.array(["Fp1", "Öz"]),
        "ragged": [np.arange(3.0), np.zeros(0), np.ones(1)],
        "mixed": [{"a": 1}, np.eye(2), "text"],
        "keys": {"a/b": 1, ".": 2, "": 3, 1: 4, "1": 5, "#keys": 6, "#1": 7},
        "nothing": {},
    }


def test_a_state_comes_back_whole(tmp_path):
    state = awkward_state()
    write_fit(tmp_path / "é b.h5", "any", state, overwrite=False)
    kind, back = read_state(tmp_path / "é b.h5")
    assert kind == "any"
    assert_equal(back, state)
    assert list(back["keys"]) == list(state["keys"])
    assert back["single"].dtype == np.float32


def test_big_files_leave_lazy_mappings_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "LAZY_BYTES", 0)
    path = tmp_path / "fit.h5"
    chunks = {"0": {"x": np.arange(4)}, "1": {"x": np.ones(2)}}
    write_fit(path, "any", {"chunks": MappingProxyType(chunks)}, overwrite=False)
    state = read_state(path)[1]
    lazy = pickle.loads(pickle.dumps(state["chunks"]))
    assert isinstance(lazy, Mapping) and not isinstance(lazy, dict)
    write_fit(path, "any", state, overwrite=True)  # saving over its own file keeps it usable
    assert_equal(dict(lazy), chunks)
    chunks["1"]["x"] *= 2
    write_fit(path, "any", {"chunks": MappingProxyType(chunks)}, overwrite=True)
    with pytest.raises(OSError, match="moved or replaced"):
        lazy["1"]


def test_a_small_file_of_big_arrays_is_read_lazily(tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "LAZY_BYTES", 2**18)
    path, chunks = tmp_path / "fit.h5", MappingProxyType({0: {"x": np.zeros(2**16)}})
    write_fit(path, "any", {"chunks": chunks}, overwrite=False)
    assert path.stat().st_size < 2**14
    assert not isinstance(read_state(path)[1]["chunks"], dict)


def test_a_failed_write_changes_nothing(tmp_path):
    path = tmp_path / "fit.h5"
    write_fit(path, "any", {"a": 1}, overwrite=False)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_fit(path, "any", {"a": 2}, overwrite=False)
    with pytest.raises(TypeError, match="Cannot save 'b'"):
        write_fit(path, "any", {"a": 2, "b": np.array([object()])}, overwrite=True)
    with pytest.raises(ValueError, match="end in .h5"):
        write_fit(tmp_path / "fit.fif", "any", {}, overwrite=False)
    with pytest.raises(FileNotFoundError, match="folder"):
        write_fit(tmp_path / "no" / "fit.h5", "any", {}, overwrite=False)
    assert list(tmp_path.iterdir()) == [path]
    assert read_state(path)[1] == {"a": 1}


def test_bad_files_are_named_for_what_they_are(tmp_path):
    path = tmp_path / "fit.h5"
    write_fit(path, "future", {"x": np.arange(50_000.0)}, overwrite=False)
    whole = path.read_bytes()
    with pytest.raises(ValueError, match="kind 'future'"):
        read_adaptspec(path)
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + b"oops" + whole[middle + 4 :]):
        path.write_bytes(damaged)
        with pytest.raises(OSError, match="truncated or damaged"):
            read_adaptspec(path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="format version 99.*Upgrade"):
        read_adaptspec(path)
    h5py.File(path, "w").close()
    with pytest.raises(ValueError, match="not a fit"):
        read_adaptspec(path)
    path.write_text("onset\tduration\n")
    with pytest.raises(ValueError, match="not a fit"):
        read_adaptspec(path)
    with pytest.raises(FileNotFoundError, match="no file"):
        read_adaptspec(tmp_path / "other.h5")


def test_info_loses_nothing():
    info = mne.create_info(["Fz", "Cz", "Pz", "<b>"], 1000 / 3, ["eeg"] * 3 + ["mag"])
    raw = mne.io.RawArray(np.zeros((4, 10)), info).set_montage("colin27_1020")
    raw.set_eeg_reference(projection=True).set_meas_date(1e9)
    raw.info["bads"] = ["Cz"]
    raw.info["subject_info"] = {"birthday": datetime.date(2000, 1, 2), "his_id": "x"}
    back = info_from_state(info_to_state(raw.info))
    assert mne.utils.object_diff(back, raw.info) == ""
    assert back.get_montage() == raw.info.get_montage()
    assert mne.io.RawArray(np.ones((4, 10)), back).apply_proj().proj
