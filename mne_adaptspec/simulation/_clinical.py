"""A simulated routine EEG with a focal seizure."""

import mne
import numpy as np

from .._core._types import Seed
from ._head import CAP_19, Head
from ._simulation import count_samples

_SFREQ = 256.0  # usual in routine EEG
_LONGEST_SEIZURE = 40.0  # seconds, as is typical of a focal one
_BLINKS_PER_SECOND = 0.1  # a person at rest


def simulate_clinical_eeg(
    duration: float = 120.0, *, onset: float | None = None, blinks: bool = True, rng: Seed = None
) -> mne.io.RawArray:
    """Simulate a 19-channel EEG with blinks and one focal seizure.

    Dipoles in a spherical head give 1/f activity and posterior alpha throughout. The seizure is a
    sharply contoured rhythm under T7. It slows from 7 to 3 Hz, grows, spreads towards F7, and
    stops abruptly. It lasts 40 s, or half of the time that remains if that is shorter. This is a
    caricature for trying out the method, and no evidence of how it does on patients.

    Parameters
    ----------
    duration : float
        The length in seconds, at least 4.
    onset : float | None
        When the seizure starts, in seconds. None is halfway through.
    blinks : bool
        Whether to add blinks, about six a minute. They are not annotated.
    rng : None | int | numpy.random.Generator
        The source of randomness. An integer gives the same data every time.

    Returns
    -------
    raw : mne.io.RawArray
        The 10-20 channels at 256 Hz, with positions. One annotation, ``"simulated seizure"``, gives
        the onset and length. ``info["description"]`` says that the data are simulated, and so will
        the figures of a fit.
    """
    n_times = count_samples(duration, _SFREQ, shortest=4)
    onset = duration / 2 if onset is None else onset
    if not 0 <= onset <= duration - 2:
        raise ValueError(f"onset must be from 0 to {duration - 2:g} s, got {onset}.")
    length = min(_LONGEST_SEIZURE, (duration - onset) / 2)
    rng = np.random.default_rng(rng)
    head = Head(CAP_19, _SFREQ, f"clinical EEG with a seizure from {onset:g} s")
    data = head.rest(n_times, rng)
    start, stop = round(onset * _SFREQ), round((onset + length) * _SFREQ)
    data[:, start:stop] += _seizure(head, stop - start, rng)
    if blinks:
        _add_blinks(data, head, rng)
    raw = mne.io.RawArray(data, head.info, verbose="error")
    return raw.set_annotations(mne.Annotations(onset, length, "simulated seizure"))


def _seizure(head: Head, n_times: int, rng: np.random.Generator) -> np.ndarray:
    progress = np.linspace(0, 1, n_times)
    tremor, swell = head.rhythm(0, 1, (2, n_times), rng)
    phase = 2 * np.pi * np.cumsum(7 - 4 * progress + 0.4 * tremor) / _SFREQ
    height = (25e-6 + 45e-6 * progress) * np.exp(0.25 * swell)

    def wave(delay: float) -> np.ndarray:
        return -height * sum(np.cos(n * (phase - delay)) / n**1.5 for n in range(1, 5))

    return head.patterns(["T7", "F7"]) @ np.array([wave(0.0), 0.7 * progress * wave(0.8)])


def _add_blinks(data: np.ndarray, head: Head, rng: np.random.Generator) -> None:
    eyes = np.array([[-0.03, 0.075, -0.01], [0.03, 0.075, -0.01]])
    pattern = np.sum(np.linalg.norm(head.electrodes[:, None] - eyes, axis=-1) ** -2, axis=1)
    blink = np.outer(pattern / pattern.max(), np.hanning(round(0.35 * _SFREQ)))
    n_blinks = rng.poisson(_BLINKS_PER_SECOND * data.shape[1] / _SFREQ)
    for start in rng.integers(data.shape[1] - blink.shape[1], size=n_blinks):
        data[:, start : start + blink.shape[1]] += rng.uniform(80e-6, 160e-6) * blink
