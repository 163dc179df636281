"""Cut a continuous recording into epochs at named events."""

import mne
import numpy as np

from ..recording._spans import is_join
from ._arguments import EPOCH_WINDOW


def cut_epochs(
    raw: mne.io.BaseRaw, names: list[str], *, tmin: float | None, tmax: float | None
) -> tuple[mne.Epochs, str]:
    """Give the epochs at the events ``names``, and a note of what was kept."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise ValueError("--event needs a continuous recording, and this one is already epoched.")
    tmin = EPOCH_WINDOW[0] if tmin is None else tmin
    tmax = EPOCH_WINDOW[1] if tmax is None else tmax
    if tmin >= tmax:
        raise ValueError(f"Epochs cannot run from {tmin:g} to {tmax:g} s. Give --tmin and --tmax.")

    available = _find_events(raw)
    events, event_id = [], {}
    for code, name in enumerate(dict.fromkeys(names), 1):
        samples = [found for label, found in available.items() if _matches(name, label)]
        if not samples:
            listed = ", ".join(f"'{label}'" for label in list(available)[:20]) or "none"
            raise ValueError(f"There is no event '{name}'. The recording's events are: {listed}.")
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


def _find_events(raw: mne.io.BaseRaw) -> dict[str, np.ndarray]:
    """Give the samples of each annotation's description and of each trigger code."""
    events, codes = mne.events_from_annotations(raw, verbose="error")
    found = {str(label): events[events[:, 2] == code, 0] for label, code in codes.items()}
    if "stim" in raw.get_channel_types():
        # BioSemi keeps the amplifier's state above the 16 bits of the trigger.
        is_biosemi = str(raw.filenames[0]).lower().endswith(".bdf")
        mask = 2**16 - 1 if is_biosemi else None
        events = mne.find_events(raw, shortest_event=1, mask=mask, verbose="error")
        for code in np.unique(events[:, 2]):
            found.setdefault(str(code), events[events[:, 2] == code, 0])
    return found


def _matches(name: str, label: str) -> bool:
    """Match a whole label or, as MNE does, its tags; 'S1' then finds 'Stimulus/S  1'."""
    tags = set(label.replace(" ", "").split("/"))
    return set(name.replace(" ", "").split("/")) <= tags
