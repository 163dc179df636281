"""Warn of what is left above the band, where it is strong enough to leak in."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from .._core._text import list_names

_HARMFUL = 5.0  # times the band's power; a train of pulses then raises the top of the band by 10 dB
_SIZE = 128  # working samples in a periodogram


def find_leaks(pieces: Iterable[np.ndarray], rate: float, fmax: float, names: list[str]) -> str:
    """Describe the power above ``fmax`` in ``pieces`` (epoch, channel, time), if it is harmful."""
    freqs = fft.rfftfreq(_SIZE, 1 / rate)
    power, spacing = np.zeros((len(names), len(freqs))), freqs[1]
    for values in pieces:
        size = min(values.shape[-1], _SIZE)
        windows = values[..., : values.shape[-1] // size * size].reshape(
            *values.shape[:2], -1, size
        )
        power += np.sum(np.abs(fft.rfft(windows * np.hanning(size), _SIZE)) ** 2, axis=(0, 2))
        spacing = max(spacing, rate / size)
    is_above = freqs > fmax + spacing  # a Hann window spreads the band so far
    ratios = power[:, is_above].sum(axis=1) / np.maximum(power[:, ~is_above].sum(axis=1), 1e-300)
    if ratios.max() <= _HARMFUL:
        return ""
    return (
        f"{list_names(np.array(names)[ratios > _HARMFUL])}: up to {ratios.max():.0f} times the "
        f"band's power lies just above fmax={fmax:g} Hz, and is no steady line that could be "
        "subtracted. It leaks in, and can raise the fitted power by many dB. Lower fmax by a "
        "third, raise it to include that activity, or low-pass the data first."
    )
