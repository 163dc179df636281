"""The prior over partitions of Rosen, Wood and Stoffer (2012).

The number of segments is uniform. Given that number, each cut in turn is uniform over the places
that leave room for the segments still to come. A partition is held as its edges,
``0 = edges[0] < ... < edges[count] = n_samples``, and segments are half-open.
"""

import numpy as np
from numba.extending import register_jitable

from .._core._jit import kernel


@register_jitable  # Python calls it as it is, with arrays
def n_places(n_left: int, n_segments: int, min_samples: int) -> int:
    """Count the places for the next cut when ``n_left`` samples must hold ``n_segments``."""
    return n_left - n_segments * min_samples + 1


@kernel
def log_prior(edges: np.ndarray, count: int, min_samples: int) -> float:
    """Give the log probability of the cuts, given that there are ``count`` segments."""
    total = 0.0
    for i in range(count - 1):
        total -= np.log(n_places(edges[count] - edges[i], count - i, min_samples))
    return total
