"""The cosines and sines over frequency in which the models expand their curves."""

import numpy as np


def cosine_basis(position: np.ndarray, n_basis: int) -> np.ndarray:
    """Evaluate a constant and ``n_basis - 1`` cosines, orthonormal on [0, 1], on a new axis."""
    basis = np.sqrt(2) * np.cos(np.pi * np.multiply.outer(position, np.arange(n_basis)))
    basis[..., 0] = 1
    return basis


def sine_basis(position: np.ndarray, n_basis: int) -> np.ndarray:
    """Evaluate ``n_basis`` sines, orthonormal on [0, 1], on a new axis."""
    return np.sqrt(2) * np.sin(np.pi * np.multiply.outer(position, np.arange(1, n_basis + 1)))


def fourier_basis(position: np.ndarray, n_basis: int) -> np.ndarray:
    """Evaluate ``n_basis`` cosines and as many sines; ``position`` is 1 at Nyquist."""
    return np.hstack([cosine_basis(position, n_basis), sine_basis(position, n_basis)])
