"""Refuse what would not fit in memory, before it is allocated."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import DTypeLike

_MEMORY_SHARE = 0.8  # of the free memory for one output; the rest is for its batches
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_OWN_GROUPS = Path("/proc/self/cgroup")


def check_memory(shape: Sequence[int], dtype: DTypeLike, what: str, remedy: str) -> None:
    """Refuse an output that would not fit, before any of it is allocated."""
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if size > 2**24 and size > _MEMORY_SHARE * (free := _free_memory()):
        raise MemoryError(
            f"{what} of shape {tuple(map(int, shape))} would take {size / 2**30:,.1f} GiB, and "
            f"{free / 2**30:,.1f} GiB of memory is free. {remedy}"
        )


def check_draws(n_draws: int, bytes_each: float) -> None:
    """Refuse more draws than would fit, before any is made."""
    remedy = "Lower n_draws; a few hundred are usually enough."
    check_memory((n_draws, math.ceil(bytes_each)), np.uint8, "The draws, as bytes", remedy)


def _free_memory() -> int:
    free = psutil.virtual_memory().available
    for path in [*map(Path, _CONTAINER_LIMITS), *_group_limits()]:
        try:
            free = min(free, int(path.read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):  # not in a container, or no limit
            continue
    return free


def _group_limits() -> Iterator[Path]:
    """Yield the limits of this process's control group and its parents, which schedulers set."""
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.is_file() else []:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            top, own = Path(_CONTAINER_LIMITS[bool(controllers)]), Path(group.lstrip("/"))
            yield from (top.parent / each / top.name for each in (own, *own.parents))
