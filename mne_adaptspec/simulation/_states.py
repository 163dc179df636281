"""Simulated EEG that returns again and again to four known states."""

import mne
import numpy as np

from .._core._arguments import check_number
from .._core._types import Seed
from ._head import CAP_19, Head
from ._simulation import count_samples

_SFREQ = 100.0  # enough for the usual band, and quick to fit
_DELAY = 2  # samples: a fifth of an alpha cycle
_REGULARITY = 4.0  # the shape of the visits' gamma distribution, whose spread is then half its mean


def simulate_states(
    duration: float = 300.0, *, lifetime: float = 5.0, rng: Seed = None
) -> mne.io.RawArray:
    """Simulate 19-channel EEG that moves at random among four states.

    State 0 is resting activity alone. State 1 adds an alpha rhythm that passes from the cortex
    under O1 to that under F3 in 20 ms, and in state 2 it passes the other way, so those two have
    the same power. State 3 adds a beta rhythm under C4.

    Parameters
    ----------
    duration : float
        The length in seconds, at least 2.
    lifetime : float
        The mean length of a visit, in seconds, at least 0.1.
    rng : None | int | numpy.random.Generator
        The source of randomness. An integer gives the same data every time.

    Returns
    -------
    raw : mne.io.RawArray
        At 100 Hz, with positions, and an annotation such as ``"state_2"`` for each visit.
    """
    n_times = count_samples(duration, _SFREQ, shortest=2)
    if check_number(lifetime, "lifetime") < 0.1:
        raise ValueError(f"lifetime must be at least 0.1 s, got {lifetime}.")
    rng = np.random.default_rng(rng)
    head = Head(CAP_19, _SFREQ, f"four states, whose visits last {lifetime:g} s on average")
    data = head.rest(n_times, rng)
    edges, states = [0], [rng.integers(4)]
    while edges[-1] < n_times:
        length = 1 + int(rng.gamma(_REGULARITY, lifetime * _SFREQ / _REGULARITY))
        edges.append(min(edges[-1] + length, n_times))
        states.append(rng.choice(np.delete(np.arange(4), states[-1])))
    path = np.repeat(states[1:], np.diff(edges))
    alpha = 8e-6 * head.rhythm(10, 1.0, (n_times + _DELAY,), rng)
    both = np.array([alpha[_DELAY:], alpha[:-_DELAY]])
    data += head.patterns(["O1", "F3"]) @ (both * (path == 1) + both[::-1] * (path == 2))
    data += 4e-6 * head.patterns(["C4"]) * head.rhythm(21, 2.0, (n_times,), rng) * (path == 3)
    names = [f"state_{state}" for state in states[1:]]
    marks = mne.Annotations(np.array(edges[:-1]) / _SFREQ, np.diff(edges) / _SFREQ, names)
    return mne.io.RawArray(data, head.info, verbose="error").set_annotations(marks)
