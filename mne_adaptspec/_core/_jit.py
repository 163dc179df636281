"""The one way in which this package compiles a kernel."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered and fused, but infinities and NaN keep their meaning: samplers use them.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    # Numba names a cache after its function, and checks only that function's own file. Kernels call
    # kernels in other files, so without this an upgrade could run stale code.
    function.__qualname__ += f"_{_source_digest()}"
    # Inlined, a kernel that another calls rounds alike whether it was just compiled or was cached.
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder at all can be written
        return numba.njit(**options)(function)


@functools.cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    compiled = (source for source in sources if b"@kernel" in source or b"@intrinsic" in source)
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:8]
