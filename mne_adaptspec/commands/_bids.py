"""Find and read the recordings of a BIDS dataset, and lay out their derivatives."""

import glob
import json
import os
import re
import warnings
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import mne
from mne.utils import warn

from .. import __version__
from .._core._files import replacing
from ..recording._source import Instance
from ..recording._spans import is_join
from ._arguments import PROGRAM
from ._outputs import Outputs
from ._read import Options, read_file, reading
from ._sidecars import find_bads, read_channels, read_description, set_events, set_types

if TYPE_CHECKING:
    from mne_bids import BIDSPath

_DESCRIPTION = "dataset_description.json"
_RECORDING = re.compile(
    r"sub-[^_]+(_[a-z]+-[^_]+)*_(eeg|ieeg|meg|nirs|emg)"
    r"\.(?i:edf|bdf|vhdr|set|fif|ds|con|sqd|mefd|snirf|cdt|pdf)"
)
# What mne-bids says of sidecars that are missing, or of what is set anew from them here.
_SPARSE = (
    "Did not find any|participants.tsv file|Unable to map|The number of channels|TSV file is empty"
    r'|(Omitted|Limited) \d+ annot|Channels contain different|Highpass cutoff|.*type "(n/a)?"'
    r"|Input line \d+ contained no data"
)


def find_root(path: Path) -> Path | None:
    """Give the root of the dataset of which ``path`` is a recording or a folder, if any."""
    path = Path(os.path.abspath(path))  # links stay: annexed files point out of the layout
    if not path.is_dir() and not _is_recording(path):
        return None
    for folder in [path, *path.parents][:5]:
        if (folder / _DESCRIPTION).is_file():
            inside = path.relative_to(folder).parts
            return folder if not inside or inside[0].startswith("sub-") else None
    return None


def find_recordings(path: Path) -> list[Path]:
    """List the recordings at or under ``path``."""
    _import_mne_bids()
    if _is_recording(path):
        return [path]
    folders = path.glob("sub-*") if (path / _DESCRIPTION).is_file() else [path]
    found = sorted(
        file
        for folder in folders
        for file in folder.rglob("sub-*")
        if _is_recording(file)
        and not _is_recording(file.parent)
        and not re.search(r"_split-(?!0*1_)|^sub-emptyroom|_acq-(crosstalk|calibration)", file.name)
    )
    if not found:
        raise ValueError("There is no EEG, iEEG, MEG or NIRS recording in this BIDS folder.")
    return [file for file in found if "_emg." not in file.name] or found


def read(path: Path, options: Options) -> tuple[Instance, list[str]]:
    """Read a recording with its sidecars, and name the channels to which they give no type."""
    mne_bids = _import_mne_bids()
    with reading():
        bids_path = mne_bids.get_bids_path_from_fname(os.path.abspath(path), check=False)
    if not path.suffix:
        bids_path.update(extension=".pdf")

    def sidecar(suffix: str, ending: str) -> Path | None:
        found = bids_path.find_matching_sidecar(suffix, ending, on_error="ignore")
        return Path(found) if found else next(path.parent.glob(_beside(path, suffix, ending)), None)

    if path.suffix.lower() == ".fif":
        options = dict(allow_maxshield=True) | options  # as mne-bids does; MNE warns
    own = read_file(path, options)[0]
    channels = read_channels(sidecar("channels", ".tsv"), own)
    description = read_description(sidecar(bids_path.suffix, ".json"))
    kind = description.get("RecordingType")
    try:
        inst = _through_mne_bids(bids_path, own, options, is_epoched=kind == "epoched")
    except ValueError as error:
        if kind == "epoched" and isinstance(own, mne.io.BaseRaw):
            raise
        warn(
            f"mne-bids could not read the sidecars ({error.__cause__!r}). Their channel types, bad "
            "channels, events and line frequency are used, but not their positions."
        )
        inst = own
        set_types(inst, channels)
        if isinstance(mains := description.get("PowerLineFrequency"), int | float) and mains > 0:
            inst.info["line_freq"] = mains

    untyped = [name for name in inst.ch_names if not channels.get(name, {}).get("type")]
    if untyped and inst is not own:  # mne-bids calls them misc
        kinds = dict(zip(untyped, own.get_channel_types(untyped), strict=True))
        inst.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    inst.info["bads"] = [n for n in find_bads(own.info, channels) if n in inst.ch_names]
    if isinstance(inst, mne.io.BaseRaw):
        set_events(inst, own, sidecar("events", ".tsv"))
        if kind == "discontinuous" and not any(map(is_join, inst.annotations.description)):
            warn("The recording is called discontinuous, but no event marks a 'boundary'.")
    return inst, untyped


def warn_of_stray_sidecars(path: Path) -> None:
    """Warn if a recording has sidecars, but lies in no dataset."""
    if _is_recording(path) and any(path.parent.glob(_beside(path, "*", ".tsv"))):
        warn(
            "Its sidecars, with their bad channels and events, are not read: there is no "
            f"{_DESCRIPTION} beside the subject's folder. Add one."
        )


def _is_recording(path: Path) -> bool:
    is_bti = path.name.endswith("_meg") and (path / "config").is_file()  # may have no extension
    return bool(_RECORDING.fullmatch(path.name + ".pdf" * is_bti))


def _beside(path: Path, suffix: str, ending: str) -> str:
    return f"{glob.escape(path.name.rpartition('_')[0])}_{suffix}{ending}"


def _through_mne_bids(
    bids_path: "BIDSPath", own: Instance, options: Options, *, is_epoched: bool
) -> Instance:
    mne_bids = _import_mne_bids()
    with reading():
        warnings.filterwarnings("ignore", message=_SPARSE)
        if is_epoched or not isinstance(own, mne.io.BaseRaw):
            return mne_bids.read_epochs_bids(bids_path, dict(options), on_ch_mismatch="reorder")
        raw = mne_bids.read_raw_bids(bids_path, dict(options), on_ch_mismatch="reorder")
        return raw.load_data() if own.preload else raw


def outputs_for(path: Path, root: Path, out: Path | None) -> Outputs:
    """Mirror a recording's place in the dataset under the derivatives' root."""
    folder = _derivatives(root, out) / Path(os.path.abspath(path)).parent.relative_to(root)
    entities = [
        part for part in path.name.split("_")[:-1] if not part.startswith(("split-", "desc-"))
    ]
    source = re.search(r"_desc-([^_]+)", path.name)
    label = f"desc-{source[1] if source else ''}adaptspec"
    return Outputs(folder, "_".join([*entities, label]), is_bids=True)


def describe_derivatives(root: Path, out: Path | None) -> None:
    """Make the output folder a derivative dataset, unless it is described already."""
    path = _derivatives(root, out) / _DESCRIPTION
    if path.exists():
        return
    description = dict(
        Name=f"{PROGRAM} fits",
        BIDSVersion="1.9.0",
        DatasetType="derivative",
        GeneratedBy=[dict(Name=PROGRAM, Version=__version__)],
    )
    with replacing(path, overwrite=False) as scratch:
        scratch.write_text(json.dumps(description, indent=2) + "\n", encoding="utf-8")


def _derivatives(root: Path, out: Path | None) -> Path:
    if out is not None and out.resolve() == root.resolve():
        raise ValueError("--out is the BIDS dataset itself. Leave it out, or name another folder.")
    return out or root / "derivatives" / PROGRAM


def _import_mne_bids() -> ModuleType:
    try:
        import mne_bids
    except ImportError:
        raise ValueError(
            "This is part of a BIDS dataset, whose sidecars are read by mne-bids. Install it: "
            "pip install mne-bids"
        ) from None
    return mne_bids
