"""The one way in which this package compiles a kernel."""

import contextlib
import functools
import gc
import hashlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher
from numba.core.types import Type, unliteral

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered and fused, but infinities and NaN keep their meaning: samplers use them.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    # Inlined, a kernel that another calls rounds alike whether it was just compiled or was cached.
    "forceinline": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    return _compile(function, _OPTIONS)


def kernel_in_place(function: Function) -> Function:
    """Compile a kernel that makes no array and returns none, and so need count no references.

    Counting those of a tuple of arrays costs more than a small kernel's own work.
    """
    return _compile(function, _OPTIONS | {"_nrt": False})


def _compile(function: Function, options: Mapping[str, object]) -> Function:
    # Numba names a cache after its function, and checks only that function's own file. Kernels call
    # kernels in other files, so without this an upgrade could run stale code.
    function.__qualname__ += f"_{_source_digest()}"
    compiled = _Kernel(function, targetoptions=dict(options))
    with contextlib.suppress(RuntimeError):  # no folder at all can be written
        compiled.enable_caching()
    return cast(Function, compiled)


class _Kernel(CPUDispatcher):
    """A function that compiles less than one of `numba.njit`, and runs the same.

    Other kernels call a version that has no entry from Python, which for a small kernel is most of
    the code. It is also not compiled anew for each constant among its arguments.
    """

    @functools.cached_property
    def _inner(self) -> CPUDispatcher:
        return numba.jit(no_cpython_wrapper=True, **self.targetoptions)(self.py_func)

    def get_call_template(self, args: Sequence[Type], kws: dict[str, Type]) -> object:
        return self._inner.get_call_template(tuple(map(unliteral, args)), kws)

    def get_overload(self, sig: Sequence[Type]) -> object:
        return self._inner.get_overload(sig)

    def compile(self, sig: Sequence[Type]) -> object:
        """Hold back the garbage collector, which would search the compiler's objects many times."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if was_enabled:
                gc.enable()


@functools.cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    compiled = (source for source in sources if b"@kernel" in source or b"@intrinsic" in source)
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:8]
