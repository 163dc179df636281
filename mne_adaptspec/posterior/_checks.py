"""Checks of the arguments that every kind of result takes."""

import difflib
import math
import numbers
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from .._arguments import check_number

_MEMORY_SHARE = 0.8  # of the free memory that one output may take
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_vector(values: Any, name: str) -> np.ndarray:
    """Return a number or a sequence of numbers as a new, finite 1D array."""
    try:
        vector = np.atleast_1d(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a sequence of numbers, got {values!r}.") from None
    if vector.ndim != 1 or not vector.size:
        raise ValueError(f"{name} must be 1D and not empty, got shape {vector.shape}.")
    if not np.isfinite(vector).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    return vector


def check_fraction(value: Any, name: str, example: float) -> float:
    """Return a number strictly between 0 and 1."""
    if not 0 < check_number(value, name) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as {example}, got {value}.")
    return float(value)


def check_quantile(quantile: Any) -> float | None:
    """Return a quantile, or None for the point estimate."""
    if quantile is None:
        return None
    if not 0 <= check_number(quantile, "quantile") <= 1:
        raise ValueError(f"quantile must lie between 0 and 1, such as 0.025, got {quantile}.")
    return float(quantile)


def check_freqs(freqs: Any, fmin: float, fmax: float, name: str = "freqs") -> np.ndarray:
    """Return frequencies that lie in the fitted band; a rounding error past its edge is let by."""
    freqs = check_vector(freqs, name)
    slack = 1e-9 * fmax
    outside = freqs[(freqs < fmin - slack) | (freqs > fmax + slack)]
    if outside.size:
        raise ValueError(
            f"{name} must lie in the fitted band, {fmin:g} to {fmax:g} Hz, got {outside[0]:g} Hz. "
            "For other frequencies, fit again with a wider fmin and fmax."
        )
    return np.clip(freqs, fmin, fmax)


def check_band(low: Any, high: Any, fmin: float, fmax: float) -> tuple[float, float]:
    """Return a band inside the fitted one, whose edges stand in for None and infinity."""
    low = fmin if low is None else check_number(low, "fmin")
    high = fmax if high is None or np.array_equal(high, np.inf) else check_number(high, "fmax")
    if low >= high:
        raise ValueError(f"fmin must be below fmax, got {low:g} and {high:g} Hz.")
    low, high = check_freqs([low, high], fmin, fmax, "fmin and fmax")
    return float(low), float(high)


def channel_index(channel: Any, names: Sequence[str]) -> int:
    """Find one fitted channel by its name or its position."""
    if isinstance(channel, str):
        if channel in names:
            return list(names).index(channel)
        by_lower = {name.lower(): name for name in names}
        close = [by_lower[n] for n in difflib.get_close_matches(channel.lower(), by_lower, 1)]
        hint = f"Did you mean '{close[0]}'?" if close else "See ch_names."
        raise ValueError(f"Channel '{channel}' is not among the fitted channels. {hint}")
    if isinstance(channel, bool) or not isinstance(channel, numbers.Integral):
        raise TypeError(f"A channel must be a name or an integer, got {channel!r}.")
    if not 0 <= int(channel) < len(names):
        raise ValueError(
            f"Channel index {channel} is out of range: indices count the {len(names)} fitted "
            "channels in ch_names, from 0."
        )
    return int(channel)


def check_picks(picks: Any, names: Sequence[str]) -> np.ndarray:
    """Find one or more fitted channels, in the order given; None is all."""
    if picks is None:
        return np.arange(len(names))
    if not np.size(picks):
        raise ValueError("picks must hold at least one channel.")
    return np.array([channel_index(pick, names) for pick in (picks if np.ndim(picks) else [picks])])


def check_memory(shape: Sequence[int], dtype: Any, what: str, remedy: str) -> None:
    """Refuse an output that would not fit, before any of it is allocated."""
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if size > 2**24 and size > _MEMORY_SHARE * (free := _free_memory()):
        raise MemoryError(
            f"{what} of shape {tuple(map(int, shape))} would take {size / 2**30:,.1f} GiB, and "
            f"{free / 2**30:,.1f} GiB of memory is free. {remedy}"
        )


def _free_memory() -> int:
    free = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        try:
            free = min(free, int(Path(path).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):  # not in a container, or no limit
            continue
    return free
