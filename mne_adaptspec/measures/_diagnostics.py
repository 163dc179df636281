"""What a fit reports of itself."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from ..models.factorial._design import Level
from ..models.gibbs._stored import Residuals
from ..partition._chain import PartitionDiagnostics
from ._convergence import Convergence

if TYPE_CHECKING:
    import pandas as pd

# Each bound leaves out this share, so that a sound fit has 1% of its cells outside the two.
_RESIDUAL_TAIL = 0.005


class ResidualCheck(TypedDict):
    """The periodogram over the fitted power, and its bounds under the model."""

    freqs: np.ndarray
    ratio: np.ndarray  # (cell, channel)
    count: np.ndarray
    bounds: np.ndarray  # (2, cell)
    share_outside: float


class Diagnostics(PartitionDiagnostics, total=False):
    """The entries of ``get_diagnostics``. Every result has the first three."""

    problems: list[str]
    convergence: "pd.DataFrame | ConvergenceTable"
    traces: dict[str, np.ndarray]
    partition: PartitionDiagnostics | dict[str, PartitionDiagnostics]
    n_factors: np.ndarray
    residuals: ResidualCheck
    misfits: "pd.DataFrame"
    n_basis: int | dict[str, int]
    n_lags: int | dict[str, int]
    series_rhat: np.ndarray
    series_ess: np.ndarray
    shared_share: np.ndarray
    unidentified: dict[tuple[str, Level], str]
    acceptance: dict[str, float]
    evidence: dict[int, float]
    fits: "pd.DataFrame"
    variance: "pd.DataFrame"


def convergence_frame(rows: Mapping[str, Convergence]) -> "pd.DataFrame":
    """Tabulate the verdicts, with a row for each trace."""
    import pandas as pd

    return pd.DataFrame.from_dict(dict(rows), orient="index", columns=["rhat", "ess", "converged"])


class ConvergenceTable(dict[str, Convergence]):
    """A dict from each trace's name to its verdict, which can also be read as their DataFrame.

    Programs rely on the factor model's table being a DataFrame, and on the other models' being a
    dict. This lets all be read alike: ``table["rhat"]``, ``table.loc[name, "ess"]``. What a dict
    also has, such as ``values`` and ``in``, stays the dict's.
    """

    def __getitem__(self, key: object) -> "Convergence | pd.Series | pd.DataFrame":
        if isinstance(key, str) and key in self:
            return super().__getitem__(key)
        return convergence_frame(self)[key]

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401  (any attribute of a DataFrame)
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(convergence_frame(self), name)

    def copy(self) -> "ConvergenceTable":
        """Give a shallow copy."""
        return ConvergenceTable(self)

    def __repr__(self) -> str:
        return repr(convergence_frame(self))


def bound_residuals(residuals: Residuals, picks: np.ndarray) -> ResidualCheck:
    """Bound the ratio: under the model, it is the mean of ``count`` unit exponentials."""
    from scipy.special import gammaincinv

    ratio, count = np.array(residuals.ratio[:, picks], float), np.array(residuals.count, float)
    low, high = (gammaincinv(count, p) / count for p in (_RESIDUAL_TAIL, 1 - _RESIDUAL_TAIL))
    outside = (ratio < low[:, None]) | (ratio > high[:, None])
    return {
        "freqs": np.array(residuals.freqs, float),
        "ratio": ratio,
        "count": count,
        "bounds": np.stack([low, high]),
        "share_outside": float(outside.sum() / max(1, np.isfinite(ratio).sum())),
    }
