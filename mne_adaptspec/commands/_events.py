"""Cut a continuous recording into epochs at named events."""

from collections import defaultdict

import mne
import numpy as np

from ..recording._spans import is_join
from ._arguments import EPOCH_WINDOW

_WORD = 2**16 - 1  # the bits of a usual trigger port


def cut_epochs(
    raw: mne.io.BaseRaw,
    names: list[str],
    *,
    tmin: float | None,
    tmax: float | None,
    mask: int | None = None,
) -> tuple[mne.Epochs, str]:
    """Give the epochs at the events ``names``, and a note of what was kept."""
    tmin = EPOCH_WINDOW[0] if tmin is None else tmin
    tmax = EPOCH_WINDOW[1] if tmax is None else tmax
    if tmin >= tmax:
        raise ValueError(f"Epochs cannot run from {tmin:g} to {tmax:g} s. Give --tmin and --tmax.")

    available = _find_events(raw, mask)
    events, event_id = [], {}
    for code, name in enumerate(dict.fromkeys(names), 1):
        samples = [found for label, found in available.items() if _tags(name) <= _tags(label)]
        if not samples:
            listed = ", ".join(f"'{label}'" for label in list(available)[:20]) or "none"
            hint = ""
            if name.isdigit() and mask is None and "stim" in raw.get_channel_types():
                hint = " If the trigger has bits that do not count, give --trigger-mask."
            raise ValueError(
                f"There is no event '{name}'. The recording's events are: {listed}.{hint}"
            )
        events += [(sample, 0, code) for sample in np.concatenate(samples)]
        event_id[name] = code

    # MNE drops an epoch that spans a join only if the join is called bad.
    for onset in [item["onset"] for item in raw.annotations if is_join(item["description"])]:
        raw.annotations.append(onset, 0, "BAD boundary")
    epochs = mne.Epochs(
        raw,
        np.array(sorted(events)),
        event_id,
        tmin,
        tmax,
        baseline=None,
        preload=True,
        event_repeated="drop",
        on_missing="ignore",
        verbose="error",
    )
    if len(epochs) == 0:
        raise ValueError(
            f"All {len(events)} epochs from {tmin:g} to {tmax:g} s overlap a bad span or an end of "
            "the recording. With --event, --tmin and --tmax count from each event."
        )
    note = f"Cut epochs from {tmin:g} to {tmax:g} s at {len(events)} events; kept {len(epochs)}."
    return epochs, note


def event_choices(
    raw: mne.io.BaseRaw, names: list[str], mask: int | None
) -> dict[str, frozenset[str]]:
    """Give the labels selected by each of ``names``, and by each label and tag of a recording."""
    labels = list(_find_events(raw, mask))
    choices = {*labels, *(tag for label in labels for tag in label.split("/"))}
    choices |= {choice.replace(" ", "") for choice in choices} | set(names)
    tagged = defaultdict(set)
    for label in labels:
        for tag in _tags(label):
            tagged[tag].add(label)
    return {
        choice: frozenset(set.intersection(*(tagged[tag] for tag in _tags(choice))))
        for choice in choices
    }


def _find_events(raw: mne.io.BaseRaw, mask: int | None) -> dict[str, np.ndarray]:
    """Give the samples of each annotation's description and of each trigger code."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise ValueError("--event needs a continuous recording, and this one is already epoched.")
    events, codes = mne.events_from_annotations(raw, verbose="error")
    found = {str(label): events[events[:, 2] == code, 0] for label, code in codes.items()}
    if "stim" in raw.get_channel_types():
        if mask is None and str(raw.filenames[0]).lower().endswith(".bdf"):
            mask = _WORD  # BioSemi keeps the amplifier's state above the trigger
        # Neuromag's 16th bit turns the value negative, and its magnitude has other bits.
        unsigned = mask is not None and mask <= _WORD
        events = mne.find_events(
            raw, shortest_event=1, mask=mask, uint_cast=unsigned, verbose="error"
        )
        for code in np.unique(events[:, 2]):
            found.setdefault(str(code), events[events[:, 2] == code, 0])
    elif mask is not None:
        raise ValueError("--trigger-mask needs a trigger channel, and this recording has none.")
    return found


def _tags(label: str) -> set[str]:
    """Split a label as MNE does, but without spaces; 'S1' then finds 'Stimulus/S  1'."""
    return set(label.replace(" ", "").split("/"))
