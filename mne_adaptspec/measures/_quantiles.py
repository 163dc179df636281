"""Summaries over the first axis of an array, which is that of the draws."""

from collections.abc import Sequence

import numpy as np

from .._core._types import Quantile


def draw_quantile(draws: np.ndarray, quantile: float | Sequence[float]) -> np.ndarray:
    """Give quantiles over the first axis, by a rule that keeps the coverage with few draws."""
    return np.quantile(draws, quantile, axis=0, method="weibull")


def interval(draws: np.ndarray, level: float) -> np.ndarray:
    """Give the two ends of the equal-tailed credible interval."""
    return draw_quantile(draws, limits(level))


def limits(level: float) -> tuple[float, float]:
    """Give the quantiles that are the ends of that interval."""
    return (1 - level) / 2, (1 + level) / 2


def summarize(draws: np.ndarray, quantile: Quantile) -> np.ndarray:
    """Give quantiles, or for None the mean. A lone draw is its own mean, and is not copied."""
    if quantile is not None:
        return draw_quantile(draws, quantile)
    return draws[0] if len(draws) == 1 else draws.mean(axis=0)


def leading(quantile: Quantile) -> tuple[int, ...]:
    """Give the axes that come first in a summary: one for a sequence of quantiles, else none."""
    return (len(quantile),) if isinstance(quantile, Sequence) else ()
