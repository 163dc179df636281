"""Check the power that a fit gives to sinusoids, which no smooth spectrum can quite hold."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from .._core._text import list_names
from .._core._types import Band

_PROMINENCE = 30.0  # of a sinusoid over its feet and its surroundings: 15 dB
_FOOT = 5  # bins from a sinusoid; all but about 2% of its power lie within them
_REACH = 1 / 22  # of the fitted band, on each side of a sinusoid: 2 Hz for EEG
# Of that reach, below and above. A band's nodes may hit or miss a sharp peak, so one band can be
# right by chance; in these they fall differently.
_WIDENINGS = np.array([(1.0, 1.0), (1.1, 1.4), (1.5, 1.15)])
_TOLERANCE, _CLOSE = 1.0, 0.75  # dB; a rough fit errs by less than their difference
_MOST_SINES = 8  # the strongest are checked, as each costs an evaluation of the fit

BandPower = Callable[[float, float, np.ndarray], np.ndarray]  # a fit's mean, in some channels


def find_sines(freqs: np.ndarray, power: np.ndarray, band: Band) -> dict[float, np.ndarray]:
    """Give the frequencies of the strongest sinusoids, in order, and the channels of each."""
    inside = _inside(freqs, band)
    is_sine = _is_sharp(power) & inside
    is_sine &= freqs > 1.5 * (freqs[1] - freqs[0])  # drift peaks in the first bin
    sizes = (power * is_sine / (power @ inside + 1e-300)[:, np.newaxis]).max(axis=0)
    peaks = np.argsort(-sizes)[: min(np.count_nonzero(sizes), _MOST_SINES)]
    return {float(freqs[peak]): np.flatnonzero(is_sine[:, peak]) for peak in peaks}


def sine_problems(
    freqs: np.ndarray,
    power: np.ndarray,
    band: Band,
    fitted: BandPower,
    ch_names: Sequence[str],
    rough: BandPower | None = None,
) -> list[str]:
    """Name the strongest sinusoid whose power is not the ``fitted`` one, if there is any.

    ``power`` (channel, bin) is the share of the data's mean square that lies at each of ``freqs``.
    Where a quick, ``rough`` version of the fit is well within the tolerance, that is enough.
    """
    spacing, inside = freqs[1] - freqs[0], _inside(freqs, band)
    reach = max(_FOOT * spacing, _REACH * (band[1] - band[0]))
    for centre, channels in find_sines(freqs, power, band).items():
        own = None
        for below, above in (*reach * _WIDENINGS, (np.inf, np.inf)):
            ends = max(centre - below, band[0]), min(centre + above, band[1])
            depths = np.minimum(freqs - centre + below, centre + above - freqs)
            shares = inside * np.clip(depths / spacing + 0.5, 0, 1)
            seen = power[channels] @ shares
            own = seen if own is None else own
            # A wider band answers for the sinusoid only if that is most of its power.
            if not (answers := 2 * own > seen).any():
                continue
            if rough and np.abs(_decibels(rough(*ends, channels) / seen)[answers]).max() < _CLOSE:
                continue
            errors = answers * _decibels(fitted(*ends, channels) / seen)
            if (wrong := np.abs(errors) > _TOLERANCE).any():
                names, worst = np.array(ch_names)[channels], np.abs(errors).argmax()
                return [
                    "The model misses the power of a sinusoid or sharp rhythm near "
                    f"{centre:.3g} Hz, in channel(s) {list_names(names[wrong])}. From "
                    f"{ends[0]:.3g} to {ends[1]:.3g} Hz, channel {names[worst]} comes out "
                    f"{abs(errors[worst]):.1f} dB too {'high' if errors[worst] > 0 else 'low'}. "
                    "Measure such a line with MNE's compute_psd, or fit a band without it."
                ]
    return []


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(ratio)


def _inside(freqs: np.ndarray, band: Band) -> np.ndarray:
    half = (freqs[1] - freqs[0]) / 2
    return (freqs > band[0] - half) & (freqs < band[1] + half)


def _is_sharp(power: np.ndarray) -> np.ndarray:
    padded = np.pad(power, [(0, 0), (_FOOT, _FOOT)])
    feet = np.maximum(padded[:, : -2 * _FOOT], padded[:, 2 * _FOOT :])
    around = ndimage.median_filter(power, (1, 5 * _FOOT), mode="mirror")
    is_peak = power == ndimage.maximum_filter1d(power, _FOOT)
    return is_peak & (power > _PROMINENCE * np.maximum(feet, around))
