"""Answer a quantile with one result, and a sequence of them with a list."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._core._arguments import check_quantile
from .._core._types import Quantile
from ..measures._quantiles import leading

One = TypeVar("One")


def per_quantile(
    quantile: Quantile, values: np.ndarray, make: Callable[[np.ndarray], One]
) -> One | list[One]:
    """Make a result of ``values``, or for a sequence one of each along their first axis."""
    return list(map(make, values)) if leading(check_quantile(quantile)) else make(values)
