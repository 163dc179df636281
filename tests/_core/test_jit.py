"""Kernels compile no more than they must, and leave the interpreter as it was."""

import gc

import pytest
from numba.core.errors import TypingError

from mne_adaptspec._core._jit import _OPTIONS, _Kernel


def uncached(function):
    return _Kernel(function, targetoptions=dict(_OPTIONS))


def test_a_called_kernel_is_compiled_once_for_all_constants_and_has_no_entry():
    times = uncached(lambda value, factor: value * factor)
    assert uncached(lambda n: times(n, 2) + times(n, 3) + times(n, n))(10) == 150
    assert (len(times._inner.signatures), len(times.signatures)) == (1, 0)
    assert times(4, 5) == 20


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_the_collector_is_as_before_even_if_compiling_fails(switch):
    switch()
    try:
        with pytest.raises(TypingError):
            uncached(lambda n: n.missing)(1)
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()
