"""Doubt the filters in ``info`` that EEG does not show.

Of an EDF file, MNE keeps the narrowest filters of all channels, those of EMG and breathing too.
Epochs, averages and copies in other formats no longer lead to the header that tells whose they are.
"""

from numbers import Real

import mne
import numpy as np
from scipy import fft

from ._input import Input
from ._mains import WINDOW, sample_windows
from ._spans import Span

# Hz. An amplifier passes at least this of EEG, so narrower filters came later, and are steep.
_AMPLIFIED = (2.0, 30.0)
_WEAKER = 0.5  # power below a high-pass, over that above; one of first order leaves less than this
_STEEP = 1 / 60  # power an octave above a low-pass, over that below; EEG alone keeps more


def doubt_filters(data: Input, window: Span, fmin: object, fmax: object) -> None:
    """Take from ``data.info`` the filters that would limit the band, if the data lack them."""
    highpass, lowpass = data.info["highpass"] or 0, data.info["lowpass"] or np.inf
    doubts_high = highpass > _AMPLIFIED[0] and not (
        isinstance(fmin, Real) and float(fmin) >= highpass
    )
    doubts_low = lowpass < _AMPLIFIED[1] and not (isinstance(fmax, Real) and float(fmax) <= lowpass)
    is_eeg = np.isin(data.info.get_channel_types(), ["eeg", "seeg", "ecog", "dbs"])
    if data.has_header or not (doubts_high or doubts_low) or not is_eeg.all():
        return
    length = min(window[1] - window[0], round(WINDOW * data.sfreq))
    windows = np.nan_to_num(sample_windows(data, [window], length), posinf=0, neginf=0)
    windows -= windows.mean(axis=-1, keepdims=True)
    power = np.median(np.abs(fft.rfft(windows * np.hanning(length))[..., 2:]) ** 2, axis=0)
    freqs = fft.rfftfreq(length, 1 / data.sfreq)[2:]  # the first bins hold the offset and drift

    def ratio(edge: float, beyond: tuple[float, float], within: tuple[float, float]) -> float:
        parts = [power[:, (freqs >= a * edge) & (freqs <= b * edge)] for a, b in (beyond, within)]
        if min(part.shape[1] for part in parts) < 2:
            return 0.0
        outer, inner = (np.median(part, axis=1) for part in parts)
        return float(np.median(outer / np.maximum(inner, 1e-300)))

    changes, named = {}, []
    if doubts_high and ratio(highpass, (0.1, 0.5), (1, 2)) > _WEAKER:
        changes["highpass"] = 0.0
        named.append(f"{highpass:g} Hz high-pass")
    if doubts_low and ratio(lowpass, (1.5, 2), (0.75, 1)) > _STEEP:
        changes["lowpass"] = data.sfreq / 2
        named.append(f"{lowpass:g} Hz low-pass")
    if changes:
        data.info = mne.Info({**data.info, **changes})
        data.note(
            f"Did not narrow the band to the {' and '.join(named)} in info, which the fitted "
            "channels do not show. MNE gives an EDF file the narrowest filters of all its "
            "channels. Give fmin and fmax, or read only the EEG: read_raw_edf(..., include=names).",
            is_warning=True,
        )
