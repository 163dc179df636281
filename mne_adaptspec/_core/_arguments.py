"""Checks of numbers, bands and quantiles that a user passes."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from ._types import Limits


def check_number(value: object, name: str) -> float:
    """Give a finite real number as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be finite, got {value!r}.")
    return float(value)


def check_flag(value: object, name: str) -> bool:
    """Refuse what is not True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_count(value: object, name: str, *, least: int = 1) -> int:
    """Give a whole number of at least ``least`` as an int."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}.")
    return int(value)


def optional_count(value: object, name: str, *, least: int = 1) -> int | None:
    """Do as `check_count` does, but let None by."""
    return None if value is None else check_count(value, name, least=least)


def check_vector(values: ArrayLike, name: str) -> np.ndarray:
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


def check_fraction(value: object, name: str, example: float) -> float:
    """Return a number strictly between 0 and 1."""
    if not 0 < (number := check_number(value, name)) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as {example}, got {value}.")
    return number


def check_quantile(quantile: object) -> float | tuple[float, ...] | None:
    """Return a quantile, a tuple for a sequence of them, or None for the point estimate."""
    if quantile is None:
        return None
    if isinstance(quantile, np.ndarray):
        quantile = quantile.tolist()
    if not isinstance(quantile, Sequence) or isinstance(quantile, str | bytes):
        return _one_quantile(quantile, "quantile")
    if not len(quantile):
        raise ValueError("quantile must not be empty. For an interval, pass [0.025, 0.975].")
    return tuple(_one_quantile(each, "Each quantile") for each in quantile)


def _one_quantile(value: object, name: str) -> float:
    if not 0 <= (number := check_number(value, name)) <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.025, got {value}.")
    return number


def check_freqs(freqs: ArrayLike, fmin: float, fmax: float, name: str = "freqs") -> np.ndarray:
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


def check_band(
    low: float | None, high: float | None, fmin: float, fmax: float
) -> tuple[float, float]:
    """Return a band inside the fitted one, whose edges stand in for None and infinity."""
    low = fmin if low is None else check_number(low, "fmin")
    high = fmax if high is None or np.array_equal(high, np.inf) else check_number(high, "fmax")
    if low >= high:
        raise ValueError(f"fmin must be below fmax, got {low:g} and {high:g} Hz.")
    low, high = check_freqs([low, high], fmin, fmax, "fmin and fmax")
    return float(low), float(high)


def is_pair(value: object) -> TypeGuard[Limits]:
    """Tell whether a value has two ends, as a band or a window does."""
    return np.asarray(value, dtype=object).shape == (2,)
