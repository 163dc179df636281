"""Make sense of the channel names in a file: their types, their positions, and picks."""

import re
import warnings
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger, warn

from .._core._text import list_names
from ..recording._source import Instance

_STANDARD = "colin27_1005"
_REFERENCES = {"ref", "le", "re", "ar", "av", "avg", "car", "a1", "a2", "m1", "m2", "a1a2", "m1m2"}
_TYPES = {
    "eog": r"[hvlr]?[ _-]?eog|(loc|roc)\b",
    "ecg": r"e[ck]g",
    "emg": r"emg|chin",
    "resp": r"resp|airflow|thora|abdo",
    "stim": r"(status|trigger|trig|markers?|events?|photic)\b",
    "misc": r"(spo2|sao2|pleth|pulse|gsr|temp|ibi|bursts|suppr)(?![a-z])",
}


def set_types_from_names(inst: Instance) -> list[str]:
    """Retype channels that a format without types calls EEG, though their names say otherwise."""
    kinds = {}
    names = _eeg_names(inst.info)
    for name in names:
        for kind, pattern in _TYPES.items():
            if re.match(rf"(eeg |pol )?({pattern})", name.strip().lower()):
                kinds[name] = kind
    if not kinds or len(kinds) == len(names):
        return []
    inst.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    note = f"Took {list_names(list(kinds))} not to be EEG, by name."
    logger.info(note)
    return [note]


def resolve_picks(info: mne.Info, picks: list[str] | None) -> list[str] | None:
    """Turn types and loosely spelled names into the file's own names."""
    if picks is None:
        return None
    names, kinds = info["ch_names"], info.get_channel_types()
    chosen = []
    for word in picks:
        for pick in [word] if word in names else filter(None, map(str.strip, word.split(","))):
            aliases = {"meg": ["mag", "grad"], "all": kinds}.get(pick.lower(), [pick.lower()])
            found = (
                [name for name in names if name == pick]
                or [
                    name
                    for name, kind in zip(names, kinds, strict=True)
                    if kind in aliases and name not in info["bads"]
                ]
                or [name for name in names if _electrodes(name) == _electrodes(pick)]
            )
            if not found:
                raise ValueError(
                    f"--picks: '{pick}' is neither a channel nor the type of a good one. The "
                    f"types are {', '.join(sorted(set(kinds)))}; the names, {list_names(names)}."
                )
            chosen += found
    return list(dict.fromkeys(chosen))


def load_montage(name: str) -> mne.channels.DigMontage:
    """Give one of MNE's montages, or the positions in a file."""
    builtin = mne.channels.get_builtin_montages()
    wanted = name.lower().replace("standard_", "colin27_")  # the name that MNE long used
    for known in builtin:
        if known.lower() == wanted:
            return mne.channels.make_standard_montage(known)
    path = Path(name).expanduser()
    if not path.is_file():
        raise ValueError(
            f"--montage: '{name}' is neither a file nor one of MNE's montages: "
            f"{', '.join(builtin)}."
        )
    read = mne.channels.read_dig_fif if path.suffix == ".fif" else mne.channels.read_custom_montage
    try:
        return read(path)
    except Exception as error:
        raise ValueError(f"--montage: MNE could not read positions from {path}: {error}") from error


def place_channels(inst: Instance, montage: str | None) -> list[str]:
    """Give the EEG channels positions, keeping their names, and say how."""
    names = _eeg_names(inst.info)
    if montage is None:
        locations = [ch["loc"][:3] for ch in inst.info["chs"] if ch["ch_name"] in names]
        if not names or np.nan_to_num(locations).any():
            return []
        montage, doubt = _guess_montage(names)
        if montage is None:
            warn(doubt)
            return [doubt]
    layout = load_montage(montage).get_positions()
    positions = _match(names, layout["ch_pos"])
    if not positions:
        raise ValueError(
            f"--montage: no EEG channel ({list_names(names) or 'there is none'}) is in {montage}, "
            f"whose names are {list_names(list(layout['ch_pos']))}."
        )
    matched = mne.channels.make_dig_montage(**{**layout, "ch_pos": positions})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of channels of other types, which stay as they are
        inst.set_montage(matched, on_missing="ignore", verbose="error")
    note = f"Placed {len(positions)} of {len(names)} EEG channels by name, as in {montage}."
    if missing := [name for name in names if name not in positions]:
        note += f" Maps leave out {list_names(missing)}."
    logger.info(note)
    return [note]


def _guess_montage(names: list[str]) -> tuple[str | None, str]:
    """Give the only layout that the names can mean, or else the reason why there is none."""
    counts = {
        name: len(_match(names, load_montage(name).get_positions()["ch_pos"]))
        for name in mne.channels.get_builtin_montages()
    }
    best = max(counts.values())
    if counts[_STANDARD] >= max(len(names) / 2, 0.9 * best):
        return _STANDARD, ""
    fitting = [name for name, count in counts.items() if count >= 0.8 * len(names)]
    if len(fitting) == 1 and best == len(names):
        return fitting[0], ""
    cause = f"could mean several layouts ({', '.join(fitting)})" if fitting else "fit no montage"
    return None, (
        f"No maps are drawn: the file has no positions, and its channel names {cause}. "
        "Name the layout with --montage."
    )


def _match(names: list[str], layout: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Find each channel's position; a bipolar channel lies between its two electrodes."""
    known = {_electrodes(name): position for name, position in layout.items()}
    positions: dict[str, np.ndarray] = {}
    taken = set()
    for name in names:
        electrodes = _electrodes(name)
        if name in layout or electrodes in known:
            position = layout[name] if name in layout else known[electrodes]
        elif len(electrodes) == 2 and all((one,) in known for one in electrodes):
            position = np.mean([known[(one,)] for one in electrodes], axis=0)
        else:
            continue
        if (place := tuple(position.round(5))) not in taken:  # a map cannot hold two in one place
            taken.add(place)
            positions[name] = position
    return positions


def _electrodes(name: str) -> tuple[str, ...]:
    """Reduce a name such as 'EEG Fp1-REF', 'Fc5.' or 'F7-T3' to its electrodes."""
    name = re.sub(r"^(eeg|pol)[ _:-]*(?=[a-z])", "", name.strip().lower())
    first, *rest = (re.sub(r"[ .+]", "", part) for part in re.split(r"[-:_]", name))
    return first, *(
        part for part in rest if part not in _REFERENCES and not part.isdigit() and part
    )


def _eeg_names(info: mne.Info) -> list[str]:
    return [info["ch_names"][index] for index in mne.pick_types(info, eeg=True, exclude=())]
