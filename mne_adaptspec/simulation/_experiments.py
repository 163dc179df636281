"""Simulated experiments that stand in for the public data sets."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._core._arguments import check_count
from .._core._types import Seed
from ._head import CAP_19, CAP_64, Head
from ._simulation import count_samples

if TYPE_CHECKING:
    import pandas as pd


_SFREQ = 160.0  # as in the recordings of Schalk et al. (2004), for which these stand in
_ALPHA_LAG = 0.025  # seconds: a quarter of a cycle, so that the coherency is imaginary
_IMAGERY_TIMES = (-2.0, 4.0)  # seconds around the cue: a baseline, and the task's four seconds
_IMAGERY_START = 0.5  # seconds after the cue, for the time to react
_TRIALS_OF_SUBJECT = 5  # as in the data set for which these stand in


def simulate_resting_eeg(duration: float = 120.0, *, rng: Seed = None) -> mne.io.RawArray:
    """Simulate 64-channel EEG at rest, with the eyes open and then closed.

    Dipoles in a spherical head give 1/f activity and weak posterior alpha throughout. Halfway
    through, a strong 10 Hz rhythm starts under Oz, O1 and O2. It reaches the cortex under Fz 25 ms
    after that under Oz.

    Parameters
    ----------
    duration : float
        The length in seconds, at least 2.
    rng : None | int | numpy.random.Generator
        The source of randomness. An integer gives the same data every time.

    Returns
    -------
    raw : mne.io.RawArray
        At 160 Hz, with positions, and the annotations ``"eyes open"`` and ``"eyes closed"``.
        ``info["description"]`` says that the data are simulated, and so will the figures of a fit.
    """
    n_times = count_samples(duration, _SFREQ, shortest=2)
    rng = np.random.default_rng(rng)
    start, lag = n_times // 2, round(_ALPHA_LAG * _SFREQ)
    head = Head(CAP_64, _SFREQ, f"rest, with the eyes closed from {start / _SFREQ:g} s")
    data = head.rest(n_times, rng)
    alpha = head.rhythm(10, 0.6, (3, n_times - start + lag), rng)
    data[:, start:] += 20e-6 * head.patterns(["Oz", "O1", "O2"]) @ alpha[:, lag:]
    data[:, start:] += 8e-6 * head.patterns(["Fz"]) @ alpha[:1, :-lag]
    edges = np.array([0, start, n_times]) / _SFREQ
    states = mne.Annotations(edges[:2], np.diff(edges), ["eyes open", "eyes closed"])
    return mne.io.RawArray(data, head.info, verbose="error").set_annotations(states)


def simulate_motor_imagery(*, n_epochs: int = 44, rng: Seed = None) -> mne.EpochsArray:
    """Simulate 64-channel EEG around cues to imagine moving the left or the right hand.

    On top of resting activity, the cortex under C3 and under C4 has a mu rhythm at 11.5 Hz and a
    beta rhythm at 22 Hz. From 0.5 s after the cue, their amplitude falls to 0.4 of its level in the
    hemisphere opposite the hand, and to 0.8 in the other.

    Parameters
    ----------
    n_epochs : int
        The number of cues, at least 2. The hands alternate.
    rng : None | int | numpy.random.Generator
        The source of randomness. An integer gives the same data every time.

    Returns
    -------
    epochs : mne.EpochsArray
        From -2 to 4 s at 160 Hz, with positions, and the events ``"left"`` and ``"right"``.
        ``info["description"]`` says that the data are simulated, and so will the figures of a fit.
    """
    n_epochs = check_count(n_epochs, "n_epochs", least=2)
    rng = np.random.default_rng(rng)
    head = Head(CAP_64, _SFREQ, f"motor imagery from {_IMAGERY_START} s after a cue")
    times = np.arange(*(np.array(_IMAGERY_TIMES) * _SFREQ)) / _SFREQ
    hands = np.arange(n_epochs) % 2
    shape = (n_epochs, 2, len(times))
    rhythms = 12e-6 * head.rhythm(11.5, 1, shape, rng) + 5e-6 * head.rhythm(22, 2, shape, rng)
    remaining = np.where(hands[:, None] == np.arange(2), 0.4, 0.8)
    rhythms[..., times >= _IMAGERY_START] *= remaining[..., None]
    data = _rest_epochs(head, n_epochs, len(times), rng) + head.patterns(["C4", "C3"]) @ rhythms
    return _epochs(data, head, times[0], ["left", "right"], hands)


def simulate_erp_groups(*, n_subjects: int = 20, rng: Seed = None) -> mne.EpochsArray:
    """Simulate a study of two groups, with five trials of 1 s from each subject.

    Every subject has a head of their own, and an overall power that varies by 1 dB (s.d.) between
    subjects. In the first half of each trial, a 5 Hz rhythm under Pz adds to the resting activity.
    It is not phase-locked, and its amplitude in patients is 0.4 of that in controls.

    Parameters
    ----------
    n_subjects : int
        The number of subjects, at least 2. The groups alternate.
    rng : None | int | numpy.random.Generator
        The source of randomness. An integer gives the same data every time.

    Returns
    -------
    epochs : mne.EpochsArray
        The 10-20 channels at 160 Hz, with positions. The metadata has ``subject``, ``group``
        (``"patient"`` or ``"control"``) and ``trial``. ``info["description"]`` says that the data
        are simulated, and so will the figures of a fit.
    """
    import pandas as pd

    n_subjects = check_count(n_subjects, "n_subjects", least=2)
    rng = np.random.default_rng(rng)
    head = Head(CAP_19, _SFREQ, "patients and controls")
    n_times, names = round(_SFREQ), ["patient", "control"]
    subjects, trials = np.divmod(np.arange(n_subjects * _TRIALS_OF_SUBJECT), _TRIALS_OF_SUBJECT)
    groups = subjects % 2
    data = np.concatenate(
        [_rest_epochs(head, _TRIALS_OF_SUBJECT, n_times, rng) for _ in range(n_subjects)]
    )
    theta = head.rhythm(5, 1.5, (len(data), 1, n_times // 2), rng)
    theta *= np.where(groups == 0, 0.4, 1.0)[:, None, None]
    data[..., : n_times // 2] += 25e-6 * head.patterns(["Pz"]) @ theta
    data *= 10 ** (rng.normal(0, 1, n_subjects)[subjects, None, None] / 20)
    metadata = pd.DataFrame(
        {
            "subject": [f"{subject + 1:02}" for subject in subjects],
            "group": [names[group] for group in groups],
            "trial": trials,
        }
    )
    return _epochs(data, head, 0.0, names, groups, metadata)


def _rest_epochs(head: Head, n_epochs: int, n_times: int, rng: np.random.Generator) -> np.ndarray:
    return head.rest(n_epochs * n_times, rng).reshape(-1, n_epochs, n_times).swapaxes(0, 1)


def _epochs(
    data: np.ndarray,
    head: Head,
    tmin: float,
    names: list[str],
    kinds: np.ndarray,
    metadata: pd.DataFrame | None = None,
) -> mne.EpochsArray:
    samples = np.arange(len(data)) * data.shape[-1] - round(tmin * _SFREQ)
    return mne.EpochsArray(
        data,
        head.info,
        events=np.column_stack([samples, np.zeros_like(samples), kinds + 1]),
        tmin=tmin,
        event_id={name: code for code, name in enumerate(names, start=1)},
        metadata=metadata,
        verbose="error",
    )
