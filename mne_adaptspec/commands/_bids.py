"""Find and read the recordings of a BIDS dataset, and lay out their derivatives."""

import csv
import json
import os
import re
import warnings
from pathlib import Path

import mne

from .. import __version__
from .._core._files import replacing
from ._arguments import PROGRAM
from ._outputs import Outputs
from ._read import is_small, read_file, reading

_DESCRIPTION = "dataset_description.json"
_RECORDING = re.compile(
    r"sub-[^_]+(_[a-z]+-[^_]+)*_(eeg|ieeg|meg|nirs)\.(edf|bdf|vhdr|set|fif|ds|con|sqd|mefd|snirf)"
)


def find_root(path: Path) -> Path | None:
    """Give the root of the dataset of which ``path`` is a recording or a folder, if any."""
    path = Path(os.path.abspath(path))  # links stay: annexed files point out of the layout
    if not path.is_dir() and not _RECORDING.fullmatch(path.name):
        return None
    for folder in [path, *path.parents][:5]:
        if (folder / _DESCRIPTION).is_file():
            inside = path.relative_to(folder).parts
            return folder if not inside or inside[0].startswith("sub-") else None
    return None


def find_recordings(path: Path) -> list[Path]:
    """List the recordings at or under ``path``."""
    _import_mne_bids()
    if _RECORDING.fullmatch(path.name):
        return [path]
    folders = path.glob("sub-*") if (path / _DESCRIPTION).is_file() else [path]
    found = sorted(
        file
        for folder in folders
        for file in folder.rglob("sub-*")
        if _RECORDING.fullmatch(file.name)
        and not _RECORDING.fullmatch(file.parent.name)
        and not re.search(r"_split-(?!0*1_)|^sub-emptyroom|_acq-(crosstalk|calibration)", file.name)
    )
    if not found:
        raise ValueError("There is no EEG, iEEG, MEG or NIRS recording in this BIDS folder.")
    return found


def read(path: Path) -> mne.io.BaseRaw:
    """Read a recording with the channel types, bad channels and events of its sidecars."""
    mne_bids = _import_mne_bids()
    with reading():
        bids_path = mne_bids.get_bids_path_from_fname(os.path.abspath(path), check=False)
        channels = bids_path.find_matching_sidecar("channels", ".tsv", on_error="ignore")
    failure = None
    table = {} if channels is None else _read_status(Path(channels))
    with reading():
        warnings.filterwarnings("ignore", message="Did not find any events|participants.tsv file")
        options = dict(bids_path=bids_path, on_ch_mismatch="reorder")
        try:
            inst = mne_bids.read_raw_bids(extra_params=dict(preload=is_small(path)), **options)
        except (RuntimeError, TypeError, ValueError) as error:
            if "read_epochs" in str(error):
                inst = mne_bids.read_epochs_bids(**options)
            elif table:  # a mismatch with the table has a clearer message than that of mne-bids
                inst, failure = read_file(path)[0], error
            else:
                raise
    # mne-bids passes over a table that it cannot match, which would let bad channels in.
    if unknown := [name for name in table if name not in inst.ch_names]:
        raise ValueError(
            f"{Path(channels).name} lists '{unknown[0]}', which is not a channel of the "
            "recording. Correct the table."
        )
    if unlisted := [name for name in inst.ch_names if table and name not in table]:
        if set(inst.get_channel_types(unlisted)) != {"stim"}:
            raise ValueError(f"{Path(channels).name} has no row for '{unlisted[0]}'. Add one.")
    if failure is not None:
        raise ValueError(f"mne-bids could not read the sidecars: {failure}")
    inst.info["bads"] = [
        n for n in inst.ch_names if n in inst.info["bads"] or table.get(n) == "bad"
    ]
    return inst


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


def _read_status(path: Path) -> dict[str, str]:
    """Give each channel's status, after checking that the table is one that BIDS allows."""
    content = path.read_bytes()
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")  # as mne-bids does; names are checked against the data
    rows = csv.reader(text.splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE)
    header, *body = [row for row in rows if any(row)] or [[]]
    loose = [column.strip(' "').lower() for column in header]
    required = ["name", "type"] + ["status"] * ("status" in loose)
    if not body or not set(required) <= set(header):
        raise ValueError(
            f"{path.name} must be tab-separated, with a row for each channel under a first line "
            f"that names the columns {', '.join(required)}, spelled just so."
        )
    table = {}
    for row in body:
        cells = dict(zip(header, row, strict=False))
        status = cells.get("status", "").strip().lower()
        if len(row) != len(header) or status not in ("good", "bad", "n/a", ""):
            raise ValueError(
                f"{path.name}: the row for '{row[0]}' must have {len(header)} tab-separated "
                "cells, and a status of good, bad or n/a."
            )
        if cells["name"] in table:
            raise ValueError(f"{path.name} has two rows for '{cells['name']}'. Keep one.")
        table[cells["name"]] = status
    return table


def _import_mne_bids() -> mne.io.BaseRaw:
    try:
        import mne_bids
    except ImportError:
        raise ValueError(
            "This is part of a BIDS dataset, whose sidecars are read by mne-bids. Install it: "
            "pip install mne-bids"
        ) from None
    return mne_bids
