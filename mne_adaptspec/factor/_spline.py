"""Log-spline spectra under the Whittle likelihood."""

import numpy as np
from scipy.special import digamma

# One scoring step treats a bin as at most this many times its fitted power, so it cannot overshoot.
_LARGEST_RATIO = 20.0


def cosine_basis(position: np.ndarray, n_basis: int) -> np.ndarray:
    """Evaluate a constant and ``n_basis - 1`` cosines, orthonormal on [0, 1], on a new axis."""
    basis = np.sqrt(2) * np.cos(np.pi * np.multiply.outer(position, np.arange(n_basis)))
    basis[..., 0] = 1
    return basis


def sine_basis(position: np.ndarray, n_basis: int) -> np.ndarray:
    """Evaluate ``n_basis`` sines, orthonormal on [0, 1], on a new axis."""
    return np.sqrt(2) * np.sin(np.pi * np.multiply.outer(position, np.arange(1, n_basis + 1)))


def unbiased_log(power: np.ndarray, count: np.ndarray | float) -> np.ndarray:
    """Estimate the log spectrum from a periodogram that is a mean of ``count`` bins."""
    return np.log(power) + (np.log(count) - digamma(count)).astype(power.dtype)


def scoring_residual(power: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Give the working residual of Fisher scoring; it has unit variance for one bin."""
    return np.minimum(power / fitted, _LARGEST_RATIO) - 1
