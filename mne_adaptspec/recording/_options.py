"""Check the band, the time window and the shortest segment, and choose their defaults."""

import math
from typing import TypedDict

import mne
import numpy as np
from mne.utils import warn

from .._core._arguments import check_number
from .._core._types import Picks

FEWEST_SAMPLES = 8  # in a segment, at the working rate: three Fourier bins
_EEG_BAND = (1.0, 45.0)  # above the drift of electrodes, and below mains
_SLOWEST_EEG_RATE = 50.0  # slower signals, such as fMRI, have no usual band


class Selection(TypedDict, total=False):
    """The arguments of a ``fit_*`` function that say which data to fit."""

    picks: Picks
    fmin: float | None
    fmax: float | None
    tmin: float | None
    tmax: float | None
    subtract_evoked: bool
    reject_by_annotation: bool
    min_duration: float | None


def choose_band(
    info: mne.Info, fmin: float | None, fmax: float | None, *, is_array: bool
) -> tuple[float, float]:
    """Give the band to fit, in Hz."""
    nyquist = info["sfreq"] / 2
    highpass, lowpass = float(info["highpass"] or 0), min(info["lowpass"] or nyquist, nyquist)
    if highpass >= lowpass:  # some file headers hold nonsense
        highpass, lowpass = 0.0, nyquist
    fmin = None if fmin is None else check_number(fmin, "fmin")
    fmax = nyquist if isinstance(fmax, float | np.floating) and fmax == np.inf else fmax
    fmax = None if fmax is None else check_number(fmax, "fmax")

    usual = (highpass, lowpass)
    if not is_array and info["sfreq"] >= _SLOWEST_EEG_RATE:
        narrowed = max(highpass, _EEG_BAND[0]), min(lowpass, _EEG_BAND[1])
        if narrowed[0] < narrowed[1]:
            usual = narrowed
    if fmax is None:
        fmax = next((edge for edge in (usual[1], lowpass) if edge > (fmin or 0)), nyquist)
    if fmin is None:
        fmin = next((edge for edge in (usual[0], highpass) if edge < fmax), 0.0)

    if max(fmin, fmax) > nyquist * (1 + 1e-9):
        name, value = ("fmax", fmax) if fmax > nyquist else ("fmin", fmin)
        raise ValueError(
            f"{name}={value:g} Hz is above the Nyquist frequency, {nyquist:g} Hz, of data sampled "
            f"at {info['sfreq']:g} Hz. Lower {name}."
        )
    if not 0 <= fmin < fmax:
        raise ValueError(f"The band needs 0 <= fmin < fmax, got fmin={fmin:g} and fmax={fmax:g}.")
    if fmax > lowpass * 1.001:
        warn(
            f"fmax={fmax:g} Hz reaches into the stop band of the data's {lowpass:g} Hz low-pass "
            f"filter, where power is the filter's and not the signal's. Use fmax={lowpass:g}."
        )
    if fmin < highpass * 0.999:
        warn(
            f"fmin={fmin:g} Hz reaches into the stop band of the data's {highpass:g} Hz high-pass "
            f"filter, where power is the filter's and not the signal's. Use fmin={highpass:g}."
        )
    return float(fmin), float(min(fmax, nyquist))


def choose_window(
    first_time: float, n_times: int, sfreq: float, tmin: float | None, tmax: float | None
) -> tuple[int, int]:
    """Give the half-open range of samples from ``tmin`` to ``tmax``, both included."""
    start, last = 0, n_times - 1
    if tmin is not None:
        start = round((check_number(tmin, "tmin") - first_time) * sfreq)
    if tmax is not None:
        last = round((check_number(tmax, "tmax") - first_time) * sfreq)
    extent = f"the data run from {first_time:g} to {first_time + (n_times - 1) / sfreq:g} s"
    if (tmin, tmax) != (None, None) and max(start, 0) >= min(last, n_times - 1):
        raise ValueError(
            f"There are no data between tmin={tmin} and tmax={tmax}: {extent}, and tmin must be "
            "less than tmax."
        )
    if start < -1 or last > n_times:
        warn(f"tmin={tmin} to tmax={tmax} reaches past the data, and was cut to fit: {extent}.")
    return max(start, 0), min(last + 1, n_times)


def choose_min_samples(
    min_duration: float | None, lengths: list[int], rate: float, sfreq: float
) -> int:
    """Give the shortest segment in working samples, for good spans of those ``lengths``."""
    if min_duration is not None:
        if check_number(min_duration, "min_duration") <= 0:
            raise ValueError(f"min_duration must be positive, got {min_duration}.")
        samples = math.ceil(min_duration * rate - 1e-6)
        if samples < FEWEST_SAMPLES:
            warn(
                f"min_duration={min_duration:g} s is too short to hold a spectrum of this band, "
                f"and was raised to {FEWEST_SAMPLES / rate:.3g} s. A higher fmax allows less."
            )
        return max(samples, FEWEST_SAMPLES)

    total = sum(lengths)
    if sfreq < _SLOWEST_EEG_RATE:
        wanted = np.clip(total / 20, 16, 100)
    else:
        seconds = np.clip(total / rate / 25, 0.1, 1.0)
        wanted = max(seconds * rate, np.clip(total / 25, 10, 50))
    # Where bad spans chop the data finely, the default must not throw most of it away.
    ordered = np.sort(lengths)
    typical = ordered[np.searchsorted(np.cumsum(ordered), total / 4)]
    return max(min(round(wanted), int(typical)), FEWEST_SAMPLES)
