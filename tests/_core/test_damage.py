"""Saved fits and checkpoints, after the accidents that files meet."""

import contextlib
import datetime
import os
import shutil
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from mne_adaptspec import fit_adaptspec_array, read_adaptspec
from mne_adaptspec._core import _store
from mne_adaptspec._core._files import read_state, write_fit
from mne_adaptspec.recording._info import info_from_state, info_to_state

DATA = np.random.default_rng(0).normal(size=(3, 1000))
RELEASED = sorted((Path(__file__).parents[1] / "results" / "files").rglob("*.h5"))


def fit(folder, **options):
    return fit_adaptspec_array(DATA, 100.0, n_draws=8, checkpoint=folder, **options)


def flip(path, place):
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


def test_any_damaged_byte_gives_the_error_or_the_right_data(tmp_path):
    path = tmp_path / "fit.h5"
    write_fit(path, "part", {"few": np.arange(3.0)}, overwrite=False)
    size, n_refused = path.stat().st_size, 0
    places = [*range(0, size, 7), *range(size - 40, size)]
    for place in places:
        flip(path, place)
        try:
            assert_array_equal(read_state(path)[1]["few"], [0, 1, 2])
        except OSError as error:
            n_refused += "damaged" in str(error)
        flip(path, place)
    assert n_refused > len(places) - 30


@pytest.mark.parametrize("released", RELEASED, ids=lambda path: path.name)
def test_a_small_damaged_array_of_an_earlier_release_is_noticed(released, tmp_path):
    path, places = Path(shutil.copy(released, tmp_path)), []

    def note(_, node):
        if isinstance(node, h5py.Dataset) and node.dtype == float and node.id.get_offset():
            places.append(node.id.get_offset())

    with h5py.File(path) as file:
        file.visititems(note)
    flip(path, places[-1])
    with pytest.raises(OSError, match="damaged"):
        read_adaptspec(path)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_overwriting_keeps_the_permissions(tmp_path):
    (path := tmp_path / "fit.h5").touch()
    path.chmod(0o600)
    write_fit(path, "part", {}, overwrite=True)
    assert path.stat().st_mode & 0o777 == 0o600


def test_info_comes_back_equal_and_can_be_written_as_fif(tmp_path):
    info = mne.create_info(["Fz", "Cz"], 100.0, "eeg").set_montage("biosemi32")
    info.set_meas_date(0)["subject_info"] = {"birthday": datetime.date(2000, 1, 2)}
    cross_talk = {"decoupler": sparse.csc_array(np.eye(2, dtype="f4")), "ch_names": info.ch_names}
    parts = {"sss_info": {}, "max_st": {}, "sss_cal": {}, "sss_ctc": cross_talk}
    info = mne.Info({**info, "proc_history": [{"date": (1, 2), "max_info": parts}]})
    info = mne.io.RawArray(DATA[:2], info).set_eeg_reference(projection=True).info
    back = info_from_state(info_to_state(info))
    assert mne.utils.object_diff(back, info) == ""
    decoupler = back["proc_history"][0]["max_info"]["sss_ctc"]["decoupler"]
    assert (decoupler.format, decoupler.dtype) == ("csc", "f4")
    mne.io.write_info(tmp_path / "back-info.fif", back)


def test_a_checkpoint_survives_a_change_of_directory_damage_and_stray_files(tmp_path):
    with contextlib.chdir(tmp_path):
        first, resumed = fit("parts"), fit("parts")
    expected = first.get_band_power(8, 13)
    assert_array_equal(resumed.get_band_power(8, 13), expected)

    (folder,) = (tmp_path / "parts").iterdir()
    for part in list(folder.rglob("*.h5")):
        shutil.copy(part, part.with_stem(f"{part.stem} (1)"))
        flip(part, part.stat().st_size // 2)
    folder.with_name(f"{folder.name} copy").mkdir()
    folder.with_name(f"{folder.name}.zip").touch()
    assert_array_equal(fit(tmp_path / "parts").get_band_power(8, 13), expected)


def test_a_removed_part_is_named_with_its_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr(_store, "MEMORY_BYTES", 0)
    store = _store.Store(tmp_path, int)
    store[0] = {"values": np.ones(2)}
    (tmp_path / "0.h5").unlink()
    with pytest.raises(FileNotFoundError, match="Repeat the fit"):
        store[0]
