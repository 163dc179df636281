"""Baseline scores of a fitted spectrum, which lacks the noise that MNE's scores divide by."""

import numpy as np

from ._tfr import mean_over_fitted

# Each of MNE's modes of scores, and the mode whose result `to_scores` takes.
RATIO_MODES = {"zscore": "ratio", "zlogratio": "logratio"}


def to_scores(ratios: np.ndarray, inside: np.ndarray, mode: str, n_series: int) -> None:
    """Divide, in place, by the spread that wavelet power would have at the times ``inside``.

    Averaged over ``n_series`` Gaussian series, that power is the spectrum times a gamma variable
    with that shape and a mean of 1. Its variance adds to the spectrum's own over time.
    """
    from scipy.special import polygamma

    baseline = ratios[..., inside]
    square = mean_over_fitted(baseline**2, -1)
    variance = square - mean_over_fitted(baseline, -1) ** 2
    if mode == "zscore":
        ratios -= 1
        variance += square / n_series
    else:
        variance += polygamma(1, n_series) / np.log(10) ** 2
    ratios /= np.sqrt(variance)[..., np.newaxis]
