"""A simulated TMS-EEG experiment."""

import mne
import numpy as np

from .._core._arguments import check_count
from .._core._types import Seed
from ._head import CAP_64, Head

_SFREQ = 500.0  # well above the band, as TMS-EEG is recorded, so that the demo resamples
_BURST_END = 0.3  # seconds; about when the response to a pulse has died down
_LAG = 0.012  # seconds: about the delay between the hemispheres
# Site, latency (s), width (s) and height (V) of each wave of the evoked potential
_WAVES = [
    ("C1", 0.03, 0.008, 3e-6),
    ("FC1", 0.045, 0.008, -3e-6),
    ("CP1", 0.06, 0.01, 3e-6),
    ("FCz", 0.1, 0.02, -5e-6),
    ("Cz", 0.18, 0.035, 4e-6),
]


def simulate_tms_eeg(*, n_epochs: int = 20, rng: Seed = None) -> mne.EpochsArray:
    """Simulate 64-channel EEG around pulses of TMS to the left motor cortex.

    Dipoles in a spherical head give 1/f activity and posterior alpha throughout. A beta rhythm
    links the motor cortex under C1 with the right parietal cortex under CP6. From the pulse, at
    time 0, until 0.3 s, that rhythm stops. In its place come a small evoked potential, a rise in
    gamma power under C1, and a 21 Hz burst under C1 that reaches the cortex under F4 12 ms later.
    There is no pulse artifact, as in data that have been cleaned.

    Parameters
    ----------
    n_epochs : int
        The number of pulses.
    rng : None | int | numpy.random.Generator
        The source of randomness. An integer gives the same data every time.

    Returns
    -------
    epochs : mne.EpochsArray
        From -1 to 1 s at 500 Hz, with positions and an average reference. ``info["description"]``
        says that the data are simulated, and so will the figures of a fit.
    """
    n_epochs = check_count(n_epochs, "n_epochs")
    rng = np.random.default_rng(rng)
    head = Head(CAP_64, _SFREQ, f"TMS-EEG with a pulse at 0 s and a burst until {_BURST_END} s")
    times = np.arange(-_SFREQ, _SFREQ) / _SFREQ
    n_samples, lag = n_epochs * len(times), round(_LAG * _SFREQ)
    bursting = np.tile((times >= 0) & (times < _BURST_END), n_epochs)
    motor, parietal, frontal = head.patterns(["C1", "CP6", "F4"]).T

    data = head.rest(n_samples, rng)
    network = head.rhythm(22, 4, (n_samples,), rng)
    data += np.outer(7e-6 * (motor + parietal), network * ~bursting)
    burst = head.rhythm(21, 3, (n_samples + lag,), rng)
    data += np.outer(15e-6 * motor, burst[lag:] * bursting)
    data += np.outer(7e-6 * frontal, burst[:-lag] * bursting)
    data += np.outer(5e-6 * motor, head.rhythm(45, 12, (n_samples,), rng) * bursting)
    evoked = [
        height * np.exp(-(((times - at) / width) ** 2) / 2) for _, at, width, height in _WAVES
    ]
    data += np.tile(head.patterns([site for site, *_ in _WAVES]) @ evoked, n_epochs)

    pulses = np.flatnonzero(np.tile(times == 0, n_epochs))
    epochs = mne.EpochsArray(
        data.reshape(len(data), n_epochs, -1).swapaxes(0, 1).copy(),
        head.info,
        events=np.column_stack([pulses, np.zeros_like(pulses), np.ones_like(pulses)]),
        tmin=times[0],
        event_id={"TMS": 1},
        verbose="error",
    )
    return epochs.set_eeg_reference("average", verbose="error")
