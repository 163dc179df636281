"""The settings of the factor models, and what a fit records of them."""

from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import NamedTuple

from .. import __version__
from .._core._arguments import optional_count
from .._core._types import PathLike, Seed
from ..models.gibbs._draws import SpectralDraws
from ..models.paper._prior import PaperPrior
from ..partition._segmentation import Segmentation
from ..recording._options import Selection
from ..recording._recording import Recording
from ._templates import Templates

DEFAULT_DRAWS = 160  # four beyond each end of a 95% interval; the time grows in proportion


@dataclass(frozen=True, kw_only=True)
class FactorSettings:
    """The arguments of `fit_adaptspec` that say how to fit."""

    model: str
    prior: PaperPrior | None
    max_segments: int | None
    sensitivity: float
    n_factors: int | None
    n_draws: int | None
    rng: Seed
    n_jobs: int | None
    checkpoint: PathLike | None
    templates: Templates = Templates()  # of the other epochs, when each has a fit of its own

    def checked(self) -> "FactorSettings":
        """Refuse what no model takes, and make the counts plain integers."""
        if self.model not in ("default", "paper"):
            raise ValueError(f'model must be "default" or "paper", got {self.model!r}.')
        if self.model == "default" and self.prior is not None:
            raise ValueError('prior holds hyperparameters of model="paper"; pass that too.')
        n_draws = optional_count(self.n_draws, "n_draws")
        return replace(self, n_draws=n_draws, n_factors=optional_count(self.n_factors, "n_factors"))

    def resolved(self, selection: Selection, recording: Recording) -> dict[str, object]:
        """List all that decides the result, but the seed, with the defaults that the data set."""
        return {
            "model": self.model,
            "max_segments": self.max_segments,
            "sensitivity": self.sensitivity,
            "n_factors": self.n_factors,
            "n_draws": self.n_draws,
            "subtract_evoked": selection["subtract_evoked"],
            "reject_by_annotation": selection["reject_by_annotation"],
            "fmin": recording.fmin,
            "fmax": recording.fmax,
            "tmin": recording.source.tmin,
            "tmax": recording.source.tmax,
            "min_duration": recording.min_duration,
        }


class FactorFit(NamedTuple):
    """What either factor model hands to its result."""

    recording: Recording
    segmentation: Segmentation
    draws: SpectralDraws
    record: dict[str, object]  # the seed, and any settings that only this model has


def versions() -> dict[str, str]:
    """Name the software on which a seed's result depends."""
    packages = {name: version(name) for name in ("mne", "numpy", "scipy", "numba")}
    return {"mne-adaptspec": __version__, **packages}
