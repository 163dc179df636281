"""Read any file that MNE reads as Raw, Epochs or Evoked."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne

from ..recording._edf import EDF_ENDINGS, read_edf
from ..recording._source import Instance
from ._marks import mark_comments, mark_pauses

Options = dict[str, Any]  # keyword arguments for MNE's reader

_LARGEST_PRELOAD = 2**26  # bytes of file; its 16-bit samples take four times that in memory
_HARMLESS = (
    ".*(MNE naming conventions|Not setting position|epoch has multiple events|'boundary' ev)"
)
_FOLDER_FORMATS = (".ds", ".mff", ".mefd")
_BTI_RUN = re.compile(r"(h?c|e),rf.*")
# The parts of a recording, and the ending of its header.
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".dat": ".lay", ".head": ".data"}
# The readers that mne.io.read_raw does not find, or calls with the wrong arguments.
_READERS: dict[str, tuple[str, Options]] = {
    ".data": ("nicolet", dict(ch_type="eeg")),
    ".raw": ("egi", {}),
    ".mff": ("egi", {}),
    ".mat": ("fieldtrip", dict(info=None)),
    ".rec": ("edf", {}),
    ".csv": ("hitachi", {}),
    **{f".ns{digit}": ("nsx", {}) for digit in "123456"},
}
_MAXSHIELD = (
    "It was recorded with MaxShield, which distorts MEG until mne.preprocessing.maxwell_filter or "
    "MaxFilter has been run. Fit their output, or pass --read-option allow_maxshield=True to fit "
    "the data as they are."
)


def stem(path: Path) -> str:
    """Give a file's name without its extension."""
    return Path(path.name.removesuffix(".gz")).stem


def read_file(path: Path, options: Options) -> list[Instance]:
    """Give the recording in a file, or each of its averages."""
    ending = path.suffix.lower()
    if ending in _HEADERS and (header := path.with_suffix(_HEADERS[ending])).exists():
        raise ValueError(f"This is one part of a recording. Name its header, {header.name}.")
    path, reader, defaults = _choose_reader(path)
    with reading(reader):
        if path.name.lower().endswith((".fif", ".fif.gz")):
            return _read_fif(path, options)
        try:
            return [_read_raw(path, reader, defaults | options)]
        except TypeError as error:
            if ending != ".set" or "trials" not in str(error):
                raise
        return [mne.read_epochs_eeglab(path, **options)]


@contextlib.contextmanager
def reading(reader: str = "read_raw") -> Iterator[None]:
    """Quieten a reader, and turn whatever it raises on a damaged file into one clear error."""
    with mne.use_log_level("warning"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=_HARMLESS)
        try:
            yield
        except Exception as error:
            cause = re.split(r"\n\w+Error: ", str(error))[-1]  # some readers quote a traceback
            cause = " ".join(cause.split()).rstrip(".") or type(error).__name__
            if "allow_maxshield=True" in cause:
                raise ValueError(_MAXSHIELD) from error
            raise ValueError(
                f"MNE could not read this recording ({cause}). Check that it is complete, and in "
                f"a format of mne.io.{reader}, which takes arguments from --read-option. Or else "
                "read it in Python, and save it as FIF."
            ) from error


def _is_small(path: Path) -> bool:
    """Tell whether to load a recording whole.

    That is exact for EDF files whose channels differ in rate, which MNE resamples as it reads.
    """
    return path.suffix.lower() in EDF_ENDINGS and path.stat().st_size < _LARGEST_PRELOAD


def _choose_reader(path: Path) -> tuple[Path, str, Options]:
    """Give what to open, the name of its reader in ``mne.io``, and the arguments that it needs."""
    ending = path.suffix.lower()
    if path.is_dir() and ending not in _FOLDER_FORMATS:
        runs = [file for file in path.iterdir() if _is_bti(file)]
        if len(runs) == 1:
            return _choose_reader(runs[0])
        for pattern, kind in [("*.wl1", "nirx"), ("*.ncs", "neuralynx")]:
            if any(path.glob(pattern)):
                return path, f"read_raw_{kind}", {}
        raise ValueError(
            "This is a folder, and not part of a BIDS dataset (there is no "
            "dataset_description.json). Name the files in it."
        )
    if _is_bti(path):
        shape = path.absolute().with_name("hs_file")
        files = dict(
            config_fname=shape.with_name("config"),
            head_shape_fname=shape if shape.exists() else None,
        )
        return path, "read_raw_bti", files
    if ending == ".ncs":
        raise ValueError("This is one channel for mne.io.read_raw_neuralynx. Name its folder.")
    if ending == ".cnt":  # two makers use the ending; mne.io.read_raw hides why both failed
        with path.open("rb") as file:
            is_ant = file.read(4) in (b"RIFF", b"RF64")
        return path, "read_raw_ant" if is_ant else "read_raw_cnt", {}
    if ending in _READERS:
        kind, defaults = _READERS[ending]
        return path, f"read_raw_{kind}", defaults
    return path, "read_raw", {}


def _is_bti(path: Path) -> bool:
    """Tell a 4D/BTi run, which has no extension of its own."""
    is_bare = path.suffix.lower() in ("", ".pdf") and path.name not in ("config", "hs_file")
    return path.is_file() and bool(
        _BTI_RUN.fullmatch(path.name) or (is_bare and path.with_name("config").is_file())
    )


def _read_raw(path: Path, reader: str, options: Options) -> mne.io.BaseRaw:
    edf = read_edf(path)
    if _is_small(path):
        options = dict(preload=True) | options
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        source: Any = path
        if path.suffix.lower() == ".rec":  # EDF, which MNE takes by this name only as an open file
            source, options = stack.enter_context(path.open("rb")), options | dict(preload=True)
        if edf:  # the fitted channels get their own filters later
            warnings.filterwarnings("ignore", message="Channels contain different|Highpass cutoff")
        if edf and edf.records:  # its annotations are read anew
            warnings.filterwarnings("ignore", message=r"(Omitted|Limited) \d+ annotation")
        try:
            raw = getattr(mne.io, reader)(source, **options)
        except Exception as error:
            if "latin1" not in str(error) or "encoding" in options:
                raise
            return _read_raw(path, reader, options | dict(encoding="latin1"))  # old annotations
    raw.get_data(start=raw.n_times - 1)  # a file that was cut short fails here, and not midway
    if edf:
        mark_pauses(raw, edf)
    mark_comments(raw)
    return raw


def _read_fif(path: Path, options: Options) -> list[Instance]:
    kind = mne.what(path)
    if kind == "epochs":
        return [mne.read_epochs(path, **options)]
    # With MaxShield, mne.what takes raw data for averages, and averages for projectors.
    if kind not in ("raw", "evoked", "proj", "unknown"):
        raise ValueError(f"the file holds {kind}, not a signal")
    try:
        return [_read_raw(path, "read_raw", options)]
    except ValueError as error:
        if "No raw data" not in str(error):
            raise
    averages = [each for each in mne.read_evokeds(path, **options) if each.kind == "average"]
    if not averages:
        raise ValueError("the file holds no signal")
    return averages
