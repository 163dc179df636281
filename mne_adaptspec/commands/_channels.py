"""Give a file's channels their types and positions, and find those that are picked."""

import re
import warnings
from collections import defaultdict

import mne
import numpy as np
from mne.utils import logger, warn

from .._core._text import list_names
from ..recording._edf import edf_of
from ..recording._source import Instance
from ._montage import load_montage
from ._names import STANDARD, electrodes, find_contacts, find_unknown, guess_types

_OTHER_UNITS = re.compile(r"%|bpm|mmhg|[cm]mh2o|mbar|(deg|°) ?[cf]?|l/(s|min)|k?ohms?|lu?x")
_SLOWEST_EEG = 40  # Hz: sleep recorders sample breathing and oximetry at up to 32, and EEG faster
_MOST = 0.8  # of the names: a layout that holds so many may be the one that was used


def set_types_from_names(inst: Instance, names: list[str] | None = None) -> list[str]:
    """Retype what a format without types calls EEG, if its name, unit or rate says otherwise."""
    eeg = _eeg_names(inst.info)
    kinds = dict.fromkeys(_not_eeg_by_header(inst, eeg), "misc") | guess_types(eeg)
    kinds = {name: kinds[name] for name in eeg if name in kinds and name in (names or eeg)}
    if not kinds:
        return []
    if len(kinds) == len(eeg) and set(inst.get_channel_types()) <= {"eeg", "stim"}:
        note = f"No channel seems to be EEG, so all are fitted as if they were: {_by_type(kinds)}."
        warn(note)
        return [note]
    inst.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    note = f"Took these not to be EEG, by name, unit or rate: {_by_type(kinds)}."
    logger.info(note)
    return [note]


def set_intracranial(inst: Instance, names: list[str]) -> list[str]:
    """Retype those of ``names`` that are still EEG, in a recording that is known to be iEEG."""
    if not (contacts := [name for name in _eeg_names(inst.info) if name in names]):
        return []
    inst.set_channel_types(dict.fromkeys(contacts, "seeg"), verbose="error")
    note = f"Took {list_names(contacts)} to be sEEG, as no channels.tsv gives their type."
    logger.info(note)
    return [note]


def warn_of_unknown(info: mne.Info) -> None:
    """Warn of what would be fitted as EEG beside scalp sites, though its name says nothing."""
    names = [name for name in _eeg_names(info) if name not in info["bads"]]
    placed = [ch["ch_name"] for ch in info["chs"] if np.nan_to_num(ch["loc"][:3]).any()]
    if unknown := [name for name in find_unknown(names) if name not in placed]:
        warn(
            f"{list_names(unknown)}: fitted as EEG, though named like no electrode. If that is "
            "wrong, name the channels to fit with --picks."
        )


def list_left_out(info: mne.Info, fitted: list[str]) -> list[str]:
    """Name every channel that was not fitted, with its type."""
    kinds = {
        name: "bad" if name in info["bads"] else kind
        for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True)
        if name not in fitted
    }
    note = f"Fitted {len(fitted)} of {info['nchan']} channels. Left out {_by_type(kinds)}."
    return [note] if kinds else []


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
                or [name for name in names if electrodes(name) == electrodes(pick)]
            )
            if not found:
                raise ValueError(
                    f"--picks: '{pick}' is neither a channel nor the type of a good one. The "
                    f"types are {', '.join(sorted(set(kinds)))}; the names, {list_names(names)}."
                )
            chosen += found
    return list(dict.fromkeys(chosen))


def place_channels(inst: Instance, montage: str | None) -> list[str]:
    """Give the EEG channels positions, keeping their names, and say how."""
    names = on_scalp = _eeg_names(inst.info)
    if montage is None:
        locations = [ch["loc"][:3] for ch in inst.info["chs"] if ch["ch_name"] in names]
        if not names or np.nan_to_num(locations).any():
            return []
        montage, on_scalp, doubt = _guess_montage(names)
        if montage is None:
            warn(doubt)
            return [doubt]
    layout = load_montage(montage).get_positions()
    positions = _match(on_scalp, layout["ch_pos"])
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
    if contacts := [name for name in names if name not in on_scalp]:
        note += f" Took {list_names(contacts)} to be depth contacts, which have no place on maps."
    if missing := [name for name in on_scalp if name not in positions]:
        note += f" Maps leave out {list_names(missing)}, which still count as EEG."
    logger.info(note)
    return [note]


def _guess_montage(names: list[str]) -> tuple[str | None, list[str], str]:
    """Give the only layout that the names can mean and those on it, or why there is none."""
    layouts = {
        name: load_montage(name).get_positions()["ch_pos"]
        for name in mne.channels.get_builtin_montages()
    }
    counts = {name: len(_match(names, layout)) for name, layout in layouts.items()}
    fitting = [name for name, count in counts.items() if count >= _MOST * len(names)]
    if len(fitting) == 1 and counts[fitting[0]] == len(names) >= _MOST * len(layouts[fitting[0]]):
        return fitting[0], names, ""
    contacts = find_contacts(names)
    others = [name for name in names if name not in contacts]
    sites = [electrodes(name) for name in _match(others, layouts[STANDARD])]
    if contacts:  # O1 and O2 may be a short electrode; nothing but the scalp has a midline
        on_midline = any(end.endswith("z") for ends in sites for end in ends)
        has_rival = bool(fitting) and counts[STANDARD] < _MOST * len(names)
        is_standard = (on_midline or len(sites) >= len(names) / 2) and not has_rival
    else:
        # A layout that extends the 10-20 system is no rival: its sites are in the same places.
        rival = max(count for name, count in counts.items() if "Fp1" not in layouts[name])
        is_standard = len(sites) >= max(min(len(names) / 2, 2), 0.9 * rival)
    if is_standard:
        return STANDARD, others, ""
    cause = f"could mean several layouts ({', '.join(fitting)})" if fitting else "fit no montage"
    if len(fitting) == 1:
        cause = f"fit only a part of {fitting[0]}"
    doubt = f"No maps are drawn: the file has no positions, and its channel names {cause}. "
    if contacts:
        doubt += f"{list_names(contacts)} may be depth contacts. "
    return None, [], doubt + "For a cap, name the layout with --montage."


def _match(names: list[str], layout: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Find each channel's position; a bipolar channel lies between its two electrodes."""
    known = {electrodes(name): position for name, position in layout.items()}
    positions: dict[str, np.ndarray] = {}
    taken = set()
    for name in names:
        ends = electrodes(name)
        if name in layout or ends in known:
            position = layout[name] if name in layout else known[ends]
        elif len(ends) == 2 and all((one,) in known for one in ends):
            position = np.mean([known[(one,)] for one in ends], axis=0)
        else:
            continue
        if (place := tuple(position.round(5))) not in taken:  # a map cannot hold two in one place
            taken.add(place)
            positions[name] = position
    return positions


def _not_eeg_by_header(inst: Instance, names: list[str]) -> list[str]:
    """Give the channels of an EDF file that are not in volts, or are too slow beside the others."""
    edf = edf_of(inst)
    return [
        name
        for name in names
        if edf and (signal := edf.signal(name))
        if _OTHER_UNITS.fullmatch(signal.unit.lower())
        or signal.rate < _SLOWEST_EEG <= inst.info["sfreq"]
    ]


def _by_type(kinds: dict[str, str]) -> str:
    groups = defaultdict(list)
    for name, kind in kinds.items():
        groups[kind].append(name)
    return "; ".join(f"{', '.join(names)} ({kind})" for kind, names in groups.items())


def _eeg_names(info: mne.Info) -> list[str]:
    return [info["ch_names"][index] for index in mne.pick_types(info, eeg=True, exclude=())]
