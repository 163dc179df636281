"""The shape that all the series of a channel have in common, on which default priors centre."""

import numpy as np
from scipy.special import digamma, polygamma

from ._periodogram import Grid

MAX_PEAKS = 6  # a few rhythms and their harmonics; the components can hold any others
PEAK_THRESHOLD = 4.0  # standard errors, which noise seldom reaches among a thousand bumps


def fit_background(
    power: np.ndarray, count: np.ndarray, grid: Grid, indicators: np.ndarray
) -> tuple[np.ndarray, float]:
    """Fit the background to (unit, freq) data. Also give the weakest unit's ratio to it.

    Its logarithm is a quartic in log frequency, which can follow a 1/f slope and a knee, plus any
    clear peak that every level shows, at its height in the level that has least of it.
    ``indicators``, (unit, level), says which units are in which level.
    """
    seen = (count > 0) & (power > 0)
    weight = np.where(seen, 1 / polygamma(1, np.maximum(count, 1)), 0.0)
    log_power = np.zeros(power.shape)
    log_power[seen] = np.log(power[seen]) - digamma(count[seen])
    axis = np.log(grid.freqs + 0.02 * grid.fmax)
    order = min(4, int(np.count_nonzero(seen.any(axis=0))) // 4)
    mean = log_power.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    bumps = _bumps(len(grid.freqs))
    levels = indicators[:, indicators.T @ seen.any(axis=1) > 0].T
    information = levels @ weight @ (bumps**2).T  # (level, bump)

    peaks = np.zeros(len(axis))
    for _ in range(MAX_PEAKS + 1):
        trend = np.polynomial.Chebyshev.fit(axis, mean - peaks, order, w=seen.sum(axis=0) ** 0.5)
        background = trend(axis) + peaks
        residuals = (log_power - background) * seen
        offsets = residuals.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        scores = levels @ (weight * (residuals - offsets[:, None])) @ bumps.T
        heights = (scores / np.maximum(information, 1e-12)).min(axis=0)
        evidence = heights * np.sqrt(weight.sum(axis=0) @ (bumps**2).T)
        if evidence.max() < PEAK_THRESHOLD:
            break
        peaks += heights[evidence.argmax()] * bumps[evidence.argmax()]
    return np.exp(background), float(np.exp(offsets[seen.any(axis=1)].min()))


def _bumps(n_freqs: int) -> np.ndarray:
    """Give Gaussians at every bin, from less than a bin to a sixteenth of the band wide."""
    distance = np.subtract.outer(np.arange(n_freqs), np.arange(n_freqs))
    widths = [width for width in (0.4, 1, 2, 4, 8, 16) if width <= max(n_freqs / 16, 0.4)]
    return np.concatenate([np.exp(-0.5 * np.minimum((distance / w) ** 2, 100)) for w in widths])
