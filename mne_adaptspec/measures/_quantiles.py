"""Summaries over the first axis of an array, which is that of the draws."""

from collections.abc import Sequence

import numpy as np


def draw_quantile(draws: np.ndarray, quantile: float | Sequence[float]) -> np.ndarray:
    """Give quantiles over the first axis, by a rule that keeps the coverage with few draws."""
    return np.quantile(draws, quantile, axis=0, method="weibull")


def interval(draws: np.ndarray, level: float) -> np.ndarray:
    """Give the two ends of the equal-tailed credible interval."""
    return draw_quantile(draws, [(1 - level) / 2, (1 + level) / 2])


def summarize(draws: np.ndarray, quantile: float | None) -> np.ndarray:
    """Give a quantile, or for None the mean. A lone draw is its own mean, and is not copied."""
    if quantile is not None:
        return draw_quantile(draws, quantile)
    return draws[0] if len(draws) == 1 else draws.mean(axis=0)
