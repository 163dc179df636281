"""Read any file that MNE reads as Raw, Epochs or Evoked."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import mne

from ..recording._source import Instance

_LARGEST_PRELOAD = 2**26  # bytes of file; its 16-bit samples take four times that in memory
_HARMLESS = ".*(MNE naming conventions|Not setting position|epoch has multiple events)"
_FOLDER_FORMATS = (".ds", ".mff", ".mefd")


def stem(path: Path) -> str:
    """Give a file's name without its extension."""
    return Path(path.name.removesuffix(".gz")).stem


def read_file(path: Path) -> list[Instance]:
    """Give the recording in a file, or each of its averages."""
    if path.is_dir() and path.suffix.lower() not in _FOLDER_FORMATS:
        raise ValueError(
            "This is a folder, and not part of a BIDS dataset (there is no "
            "dataset_description.json). Name the files in it."
        )
    if path.suffix.lower() in (".eeg", ".vmrk", ".fdt"):  # parts of a recording with a header
        header = path.with_suffix(".set" if path.suffix.lower() == ".fdt" else ".vhdr")
        if header.exists():
            raise ValueError(f"This is one part of a recording. Name its header, {header.name}.")
    with reading():
        if path.name.lower().endswith((".fif", ".fif.gz")):
            return _read_fif(path)
        try:
            return [_read_raw(path)]
        except TypeError as error:
            if path.suffix.lower() != ".set" or "trials" not in str(error):
                raise
        return [mne.read_epochs_eeglab(path)]


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Quieten a reader, and turn whatever it raises on a damaged file into one clear error."""
    with mne.use_log_level("warning"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=_HARMLESS)
        try:
            yield
        except Exception as error:
            cause = str(error).strip().rstrip(".") or type(error).__name__
            raise ValueError(
                f"MNE could not read this recording ({cause}). Check that it is complete, and in "
                "a format of mne.io.read_raw, mne.read_epochs or mne.read_evokeds."
            ) from error


def is_small(path: Path) -> bool:
    """Tell whether to load a recording whole.

    That is exact for EDF files whose channels differ in rate, which MNE resamples as it reads.
    """
    return path.suffix.lower() in (".edf", ".bdf") and path.stat().st_size < _LARGEST_PRELOAD


def _read_raw(path: Path) -> mne.io.BaseRaw:
    try:
        raw = mne.io.read_raw(path, preload=is_small(path))
    except Exception as error:
        if "latin1" not in str(error):
            raise
        raw = mne.io.read_raw(path, preload=is_small(path), encoding="latin1")  # old annotations
    raw.get_data(start=raw.n_times - 1)  # a file that was cut short fails here, and not midway
    return raw


def _read_fif(path: Path) -> list[Instance]:
    kind = mne.what(path)
    if kind == "raw":
        return [_read_raw(path)]
    if kind == "epochs":
        return [mne.read_epochs(path)]
    if kind == "evoked":
        return [evoked for evoked in mne.read_evokeds(path) if evoked.kind == "average"]
    if kind == "unknown":
        return [_read_raw(path)]  # for its error, which says what is wrong
    raise ValueError(f"the file holds {kind}, not a signal")
