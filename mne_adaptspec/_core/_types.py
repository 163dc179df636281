"""Names for the kinds of argument that recur."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

Band: TypeAlias = tuple[float, float]  # the lower and the upper edge
Limits: TypeAlias = tuple[float | None, float | None]  # None leaves an end open
Channel: TypeAlias = str | int  # a name or a position
Picks: TypeAlias = Channel | Sequence[Channel] | np.ndarray | slice | None
Quantile: TypeAlias = float | Sequence[float] | None  # None is the point estimate
PathLike: TypeAlias = str | os.PathLike[str]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Verbose: TypeAlias = bool | str | int | None
# What a file holds: a tree of arrays, text and numbers, whose types are known only once it is read.
State: TypeAlias = Mapping[str, Any]
