"""Whittle's log likelihood of one unit. This is most of the cost of a fit.

A call to the C library's logarithm would stop the loops from being vectorised. So each number is
split, by its bits, into a power of two and a mantissa between 0.71 and 1.41.
"""

import math

import numpy as np

from ..._core._jit import kernel

_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of the root of a half
_LOG_TWO = math.log(2)  # what each power of two adds to a logarithm
_TINY = 1e-100  # rounding can leave a spectrum at or below zero


def even_counts(count: np.ndarray) -> np.ndarray:
    """Give each unit's count if it is the same in all bins that have any, and else 0."""
    most = count.max(axis=1)
    return np.where(((count == 0) | (count == most[:, None])).all(axis=1), most, 0.0)


@kernel
def whittle(
    power: np.ndarray,
    count: np.ndarray,
    even: np.ndarray,
    spectrum: np.ndarray,
    unit: int,
    change: np.ndarray,
) -> float:
    """Give a unit's log likelihood with ``change`` added to its spectrum."""
    total = 0.0
    if even[unit] > 0:  # one logarithm of a product serves all the bins
        product, exponents = 1.0, np.int64(0)
        for j in range(len(change)):
            value = max(spectrum[unit, j] + change[j], _TINY) if count[unit, j] > 0 else 1.0
            exponent, mantissa = _split(value)
            exponents += exponent
            product *= mantissa
            total += power[unit, j] / value
        return -total - even[unit] * (math.log(product) + exponents * _LOG_TWO)
    for j in range(len(change)):
        value = max(spectrum[unit, j] + change[j], _TINY)
        exponent, mantissa = _split(value)
        inverse = 1.0 / ((mantissa + 1.0) * value)
        s = (mantissa - 1.0) * value * inverse  # log(mantissa) = 2 artanh(s), here to 1e-12
        z = s * s
        series = 2 / 7 + z * (2 / 9 + z * (2 / 11 + z * (2 / 13)))
        series = 2.0 + z * (2 / 3 + z * (2 / 5 + z * series))
        total += count[unit, j] * (np.int32(exponent) * _LOG_TWO + s * series)
        total += power[unit, j] * (mantissa + 1.0) * inverse
    return -total


@kernel
def _split(value: float) -> tuple[np.int64, np.float64]:
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    return exponent, np.int64(bits - (exponent << 52)).view(np.float64)
