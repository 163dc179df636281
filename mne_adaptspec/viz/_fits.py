"""What the figures ask of the results that they are handed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._core._types import Band, Picks, State
from ..measures._diagnostics import Diagnostics
from ..measures._matrix_spectra import MatrixSpectra, with_matrices
from ..measures._moving import FactorView
from ..measures._spectra import Spectra
from ..measures._visits import Paths
from ..models.factorial._design import Level
from ..models.factorial._draws import FactorialDraws
from ..recording._source import Source

if TYPE_CHECKING:
    import pandas as pd


class Fit(Protocol):
    """Any result."""

    _source: Source

    @property
    def _settings(self) -> State: ...

    @property
    def _model(self) -> str: ...

    @property
    def info(self) -> mne.Info: ...

    @property
    def ch_names(self) -> list[str]: ...

    @property
    def fmin(self) -> float: ...

    @property
    def fmax(self) -> float: ...

    def get_diagnostics(self, *, picks: Picks = None) -> Diagnostics: ...

    def _describe(self) -> dict[str, str]: ...


class TimeVaryingFit(Fit, Protocol):
    """A result with a time axis."""

    @property
    def _spectra(self) -> Spectra: ...

    def get_fitted_mask(self, times: ArrayLike | None = None) -> np.ndarray: ...

    def get_segments(self, *, bands: Mapping[str, Band] | None = None) -> pd.DataFrame: ...


class FactorFit(TimeVaryingFit, Protocol):
    """The result of the factor model."""

    def get_factors(self) -> pd.DataFrame: ...

    def get_factor(self, index: int, *, level: float = ...) -> FactorView: ...


class OneChannelFit(TimeVaryingFit, Protocol):
    """The result of one channel that was fitted alone."""

    def get_peaks(self, time: float, *, fmin: float, fmax: float, level: float) -> pd.DataFrame: ...

    def track_peak(
        self, fmin: float, fmax: float, *, times: np.ndarray, level: float, min_prominence: float
    ) -> pd.DataFrame: ...


class FactorialFit(Fit, Protocol):
    """The result of a design."""

    _draws: FactorialDraws

    def _differences(
        self, which: tuple[str, Level, Level], freqs: np.ndarray, picks: Picks
    ) -> Iterator[np.ndarray]: ...


class StateFit(Fit, Protocol):
    """The result of recurring states."""

    @property
    def n_states(self) -> int: ...

    @property
    def n_recordings(self) -> int: ...

    @property
    def _fits(self) -> Sequence[TimeVaryingFit | None]: ...

    def get_summary(self) -> pd.DataFrame: ...

    def _paths(self, recording: int) -> Paths: ...

    def _paths_of_all(self) -> Paths: ...

    def _source_at(self, recording: int) -> Source: ...


class GroupFit(Fit, Protocol):
    """The result of a regression across fits."""

    @property
    def bands(self) -> dict[str, Band]: ...

    @property
    def _tested(self) -> list[str]: ...

    @property
    def _label(self) -> str: ...

    @property
    def _parity(self) -> int: ...

    def to_data_frame(self, term: str) -> pd.DataFrame: ...

    def _meaning(self, term: str) -> str: ...

    def _details(self) -> dict[str, str]: ...


def states_of(fit: StateFit) -> StateFit:
    """Refuse what has no states."""
    if getattr(fit, "_model", None) != "states":
        raise TypeError(f"fit must come from fit_states, got {type(fit).__name__}.")
    return fit


def spectra_of(fit: TimeVaryingFit) -> Spectra:
    """Refuse what has no time axis."""
    if not isinstance(getattr(fit, "_spectra", None), Spectra):
        raise TypeError(
            f"fit must come from fit_adaptspec or fit_univariate, got {type(fit).__name__}. A "
            "factorial fit is drawn by its own methods."
        )
    return fit._spectra


def pairs_of(fit: TimeVaryingFit) -> MatrixSpectra:
    """Refuse what has no coherence."""
    if spectra_of(fit).n_channels < 2:
        raise ValueError("Coherence needs at least two channels, and this fit has one.")
    return with_matrices(fit._spectra)
