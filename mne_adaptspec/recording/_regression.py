"""Subtract slowly changing regressions, such as drift and mains, from a stretch."""

from collections.abc import Callable

import numpy as np

from ._resample import Read


def subtract_local_fit(
    read: Read,
    start: int,
    stop: int,
    *,
    n_samples: int,
    window: int,
    basis: Callable[[int], np.ndarray],
    n_kept: int = 0,
    robust: bool,
) -> np.ndarray:
    """Give samples ``start:stop`` of a stretch, less a regression that is fitted locally.

    Windows overlap by half and are blended smoothly. They lie on a grid that is fixed for the
    stretch, so the result does not depend on how it is split into calls. ``basis(n)`` gives the
    regressors, (n, term), of which the first ``n_kept`` are fitted but not subtracted.
    """
    n_hops = max(round(2 * n_samples / window), 2)
    knots = np.arange(n_hops + 1) * n_samples // n_hops
    centres = [k for k in range(1, n_hops) if knots[k - 1] < stop and knots[k + 1] > start]
    offset = int(knots[centres[0] - 1])
    values = read(offset, int(knots[centres[-1] + 1]))
    result = values[..., start - offset : stop - offset].copy()
    designs: dict[int, np.ndarray] = {}
    for k in centres:
        left, centre, right = knots[k - 1 : k + 2]
        blend = np.ones(right - left)
        if k > 1:
            blend[: centre - left] = _rise(centre - left)
        if k < n_hops - 1:
            blend[centre - left :] = 1 - _rise(right - centre)
        if len(blend) not in designs:
            designs[len(blend)] = basis(len(blend))
        design = designs[len(blend)]
        local = values[..., left - offset : right - offset]
        coefs = _solve(local, design, blend[np.newaxis])
        for _ in range(3 if robust else 0):
            weights = _calm(local - coefs @ design.T)
            if weights.min() == 1:
                break
            coefs = _solve(local, design, blend * weights)
        first, last = max(left, start), min(right, stop)
        shown = (design[:, n_kept:] * blend[:, np.newaxis])[first - left : last - left]
        result[..., first - start : last - start] -= coefs[..., n_kept:] @ shown.T
    return result


def polynomials(n_samples: int, degree: int) -> np.ndarray:
    """Give the Legendre polynomials up to ``degree``, (sample, term)."""
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, n_samples), degree)


def waves(n_samples: int, freqs: list[float], sfreq: float) -> np.ndarray:
    """Give the cosines and then the sines of ``freqs``, (sample, term)."""
    angles = 2 * np.pi * np.outer(np.arange(n_samples) / sfreq, freqs)
    return np.hstack([np.cos(angles), np.sin(angles)])


def _rise(n_samples: int) -> np.ndarray:
    return np.sin(np.pi / 2 * (np.arange(n_samples) + 0.5) / n_samples) ** 2


def _solve(values: np.ndarray, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = weights[..., np.newaxis] * design
    return values @ weighted @ np.linalg.pinv(design.T @ weighted, rcond=1e-10, hermitian=True)


def _calm(residuals: np.ndarray) -> np.ndarray:
    """Weigh down the times of bursts, (epoch, time), so that the fit does not spread them.

    Channels share the weights. The fit is then one linear map for all, which keeps their rank.
    """
    power = np.square(residuals, out=residuals)
    typical = power.mean(axis=-1) * power.shape[1]
    inverse = np.divide(1, typical, out=np.zeros_like(typical), where=typical > 1e-300)
    level = (inverse[:, np.newaxis] @ power)[:, 0]
    limit = np.maximum(16 * np.median(level, axis=-1, keepdims=True), 1e-12)
    return np.square(limit / np.maximum(level, limit))
