import mne
import numpy as np
import pandas as pd
import pytest

from mne_adaptspec import fit_factorial

NAMES = ["Fz", "C3", "C4", "Oz"]


def simulate_epochs():
    """Six subjects in two groups do two tasks. With eyes closed, Oz has a 10 Hz rhythm."""
    rng = np.random.default_rng(0)
    subject, closed = np.repeat(np.arange(6), 8), np.tile([0, 1], 24)
    freqs = np.fft.rfftfreq(128, 1 / 64)
    psd = np.tile(1e-11 / (1 + freqs), (48, 4, 1))
    psd[closed == 1, 3] += 2e-11 * np.exp(-0.5 * (freqs - 10) ** 2)
    psd *= np.exp(rng.normal(0, 0.3, 6))[subject, None, None]
    data = np.fft.irfft(np.fft.rfft(rng.standard_normal((48, 4, 128))) * np.sqrt(psd * 32))
    info = mne.create_info(NAMES, 64.0, "eeg").set_montage("colin27_1005")
    info["description"] = "Simulated data"
    metadata = pd.DataFrame(
        {"subject": subject, "group": subject // 3, "eyes": np.array(["open", "closed"])[closed]}
    )
    events = np.c_[np.arange(48) * 128, np.zeros(48, int), 1 + closed + 2 * (subject // 3)]
    event_id = {"a/open": 1, "a/closed": 2, "b/open": 3, "b/closed": 4}
    return mne.EpochsArray(data, info, events, event_id=event_id, metadata=metadata), psd


@pytest.fixture
def epochs():
    return simulate_epochs()[0]


@pytest.fixture(scope="session")
def true_psd():
    return simulate_epochs()[1]


@pytest.fixture(scope="session")
def fit():
    with pytest.warns(RuntimeWarning, match="not identified"):
        return fit_factorial(simulate_epochs()[0], ["group", "eyes"], fmax=25, n_draws=101, rng=0)
