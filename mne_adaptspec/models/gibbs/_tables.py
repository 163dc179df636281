"""Numbers in single precision that are looked up by 16 bits, which is quicker than making them."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from ..._core._jit import kernel
from ._lanes import workspace

# Every half-precision number, by its bits: there are few enough to list.
_HALVES = np.arange(2**16, dtype=np.uint16).view(np.float16).astype(np.float32)


def single(values: np.ndarray) -> np.ndarray:
    """Convert to single precision, several times as quickly from half precision as NumPy does."""
    if values.dtype == np.float16:
        return _look_up(_HALVES, values.view(np.uint16))
    return values.astype(np.float32, copy=False)


def standard_normal(
    rng: np.random.Generator, shape: tuple[int, ...], dtype: np.dtype
) -> np.ndarray:
    """Draw normal noise; in single precision from a table, which is several times as quick."""
    if dtype != np.float32:
        return rng.standard_normal(shape)
    size = math.prod(shape)
    bits = rng.bit_generator.random_raw((size + 3) // 4).view(np.uint16)
    return _look_up(_normal_quantiles(), bits[:size]).reshape(shape)


def _look_up(table: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Give a table's entry for every 16 bits. NumPy would first widen them all to 64."""
    return _entries(table, bits.ravel()).reshape(bits.shape)


@kernel
def _entries(table: np.ndarray, bits: np.ndarray) -> np.ndarray:
    out = workspace(table, (len(bits),))
    for i in range(len(bits)):
        out[i] = table[bits[i]]
    return out


@cache
def _normal_quantiles() -> np.ndarray:
    """Give one for every 16 bits. They reach 4.3 standard deviations, and have unit variance."""
    quantiles = ndtri((np.arange(2**16) + 0.5) / 2**16)
    return (quantiles / quantiles.std()).astype(np.float32)
