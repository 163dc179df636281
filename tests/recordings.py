"""Find and read the real recordings that tests and benchmarks use when they are present."""

import os
from pathlib import Path

import mne


def data_folder():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ADAPTSPEC_TEST_DATA", default))
    return folder if folder.is_dir() else None


def read_eegbci(folder, run, subject=1):
    """Run 1 is eyes open, 2 eyes closed; 4, 8 and 12 are motor imagery."""
    path = folder / f"eegmmidb/S{subject:03}R{run:02}.edf"
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage("colin27_1005")


def read_eeglab(folder):
    return mne.io.read_raw_eeglab(folder / "eeglab/eeglab_data.set", preload=True, verbose="error")
