"""Checks of scalar arguments, shared by every part of the package."""

from numbers import Integral, Real
from typing import Any

import numpy as np


def check_number(value: Any, name: str) -> float:
    """Give a finite real number as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be finite, got {value!r}.")
    return float(value)


def check_count(value: Any, name: str, *, least: int = 1) -> int:
    """Give a whole number of at least ``least`` as an int."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}.")
    return int(value)
