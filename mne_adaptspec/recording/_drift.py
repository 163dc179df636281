"""Remove offsets, and drift far below the band."""

import numpy as np

from ._regression import polynomials, subtract_local_fit
from ._resample import Read

_CYCLES = 6  # of fmin in a window; a parabola cannot follow so many, and leaves the band alone
# Working samples: enough to tell a burst from drift, and bounded in memory.
_WINDOW_LIMITS = (128, 2**16)


def without_drift(read: Read, n_samples: int, fmin: float, rate: float) -> Read:
    """Wrap the reader of a stretch so that it gives the data less their drift."""
    window = round(np.clip(_CYCLES * rate / fmin, *_WINDOW_LIMITS))
    cycles = min(n_samples, window) * fmin / rate
    # Each term takes about half a cycle's worth of the lowest frequencies with it.
    degree = 2 if cycles >= 4 else 1 if cycles >= 2 else 0

    def subtract(start: int, stop: int) -> np.ndarray:
        values = subtract_local_fit(
            read,
            start,
            stop,
            n_samples=n_samples,
            window=window,
            basis=lambda length: polynomials(length, degree),
            robust=True,
        )
        if degree == 0 and stop - start == n_samples:
            return _without_steep_slope(values)
        return values

    return subtract


def _without_steep_slope(values: np.ndarray) -> np.ndarray:
    """Remove a straight line from a short stretch, if it would leak more than it takes away."""
    ramp = np.linspace(-1, 1, values.shape[-1])
    ramp /= np.linalg.norm(ramp)
    slopes = values @ ramp
    explained = (slopes**2).sum(axis=0)
    if np.any(explained > 0.75 * values.var(axis=-1).sum(axis=0) * len(ramp)):
        return values - slopes[..., np.newaxis] * ramp
    return values
