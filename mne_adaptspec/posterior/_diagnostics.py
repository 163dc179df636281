"""Judge whether a fit of the factor model can be relied on."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from ._convergence import summarize_traces, unconverged

if TYPE_CHECKING:
    from ._spectral import SpectralPosterior

_PRESSED = 0.5  # probability of the largest number of segments allowed
_RESIDUAL_TAIL = 0.005


def diagnose(fit: "SpectralPosterior") -> dict[str, Any]:
    """Do the work of `SpectralPosterior.get_diagnostics`."""
    import pandas as pd

    return {
        "problems": find_problems(fit),
        "convergence": pd.DataFrame.from_dict(
            _convergence(fit), orient="index", columns=["rhat", "ess", "converged"]
        ),
        "traces": {name: np.array(trace) for name, trace in fit._draws.traces.items()},
        "n_factors": np.array(fit._draws.n_factors),
        "partition": copy.deepcopy(fit._segmentation.diagnostics),
        "residuals": _check_residuals(**fit._draws.residuals),
    }


def find_problems(fit: "SpectralPosterior") -> list[str]:
    """Say what is wrong with a fit, and what to change."""
    problems = []
    if failed := unconverged(_convergence(fit)):
        problems.append(
            f"The sampler has not converged in {failed}, so the estimates may be biased and the "
            "intervals wrong. Fit again with a larger n_draws, and see plot_diagnostics."
        )
    partition, limit = fit._segmentation.diagnostics, fit._settings.get("max_segments")
    if limit != 1 and partition.get("at_max_segments", 0) > _PRESSED:
        problems.append(
            f"The number of segments presses against max_segments{f'={limit}' if limit else ''}, "
            "so changes may have been missed. Raise max_segments, or raise min_duration if short "
            "segments are of no interest."
        )
    if partition.get("mixed") is False:
        problems.append(
            "The sampler has not converged over the number of segments, so its probabilities "
            "and the change points are unreliable. Fit again with a larger n_draws, fewer "
            "channels or a smaller max_segments, or with model='default'."
        )
    return problems


def _convergence(fit: "SpectralPosterior") -> dict[str, dict[str, Any]]:
    return summarize_traces(fit._draws.traces, blocks=fit._settings.get("model") != "paper")


def _check_residuals(
    freqs: np.ndarray, ratio: np.ndarray, count: np.ndarray, **_: Any
) -> dict[str, Any]:
    """Bound the ratio: under the model, it is the mean of ``count`` unit exponentials."""
    from scipy.special import gammaincinv

    ratio, count = np.array(ratio, float), np.array(count, float)
    low, high = (gammaincinv(count, p) / count for p in (_RESIDUAL_TAIL, 1 - _RESIDUAL_TAIL))
    outside = (ratio < low[:, None]) | (ratio > high[:, None])
    return {
        "freqs": np.array(freqs, float),
        "ratio": ratio,
        "count": count,
        "bounds": np.stack([low, high]),
        "share_outside": float(outside.sum() / max(1, np.isfinite(ratio).sum())),
    }
