"""What the recursion and SAMC ask of a model: the evidence for any one segment.

A model keeps its statistics in a named tuple, and registers a kernel for that class::

    register_evidence(MySums, my_log_evidence)
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Protocol, TypeVar

import numpy as np
from numba.core import types
from numba.extending import overload

from .._core._jit import kernel


class Evidence(Protocol):
    """A named tuple for which a kernel is registered."""

    @property
    def n_samples(self) -> int:
        """The length of the series, in the units in which cuts are placed."""


Sums = TypeVar("Sums", bound=Evidence)


@singledispatch
def log_evidence(evidence: Evidence, start: int, stop: int) -> float:
    """Give the log marginal likelihood of ``start:stop``, up to terms that add over samples."""
    raise TypeError(f"No evidence is registered for {type(evidence).__name__}.")


def register_evidence(kind: type[Sums], function: Callable[[Sums, int, int], float]) -> None:
    """Make `log_evidence` call the kernel ``function`` for a ``kind``, also from other kernels.

    Kernels choose by type when they are compiled. One that took ``function`` as an argument could
    not be cached.
    """
    log_evidence.register(kind, function)

    def choose(evidence, start, stop):  # type: ignore[no-untyped-def]  # numba compares signatures
        if isinstance(evidence, types.BaseNamedTuple) and evidence.instance_class is kind:
            return lambda evidence, start, stop: function(evidence, start, stop)
        return None

    overload(log_evidence)(choose)


@kernel
def log_evidences(evidence: Evidence, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Give `log_evidence` of many segments."""
    values = np.empty(len(starts))
    for i in range(len(starts)):
        values[i] = log_evidence(evidence, starts[i], stops[i])
    return values
