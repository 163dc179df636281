"""Refuse what would not fit in memory, before it is allocated."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import DTypeLike

_MEMORY_SHARE = 0.8  # of the free memory for one output; the rest is for its batches
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(shape: Sequence[int], dtype: DTypeLike, what: str, remedy: str) -> None:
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
