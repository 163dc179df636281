"""What every result has: its channels and band, its checks, its report and its file."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import mne
import numpy as np
from mne.utils import warn
from numpy.typing import ArrayLike

from .._core._files import write_fit
from .._core._text import count, html_table
from .._core._types import Band, PathLike, Picks, State
from ..measures._diagnostics import Diagnostics
from ..measures._grids import frequency_grid
from ..recording._picks import check_picks
from ..recording._source import Source
from ..viz._diagnostics import plot_diagnostics
from ..viz._report import add_to_report, make_report
from ..viz._values import is_named
from ._methods import as_method


class Result(ABC):
    """The base of all results."""

    _KIND: ClassVar[str]  # names the class in a file

    def __init__(self, source: Source, band: Band, settings: State) -> None:
        self._source, self._settings = source, dict(settings)
        self._band = float(band[0]), float(band[1])

    @property
    def ch_names(self) -> list[str]:
        """The names of the fitted channels."""
        return list(self.info["ch_names"])

    @property
    def info(self) -> mne.Info:
        """The measurement info of the fitted channels."""
        return self._source.info

    @property
    def fmin(self) -> float:
        """The lower edge of the fitted band, in Hz."""
        return self._band[0]

    @property
    def fmax(self) -> float:
        """The upper edge of the fitted band, in Hz."""
        return self._band[1]

    @property
    def freqs(self) -> np.ndarray:
        """The frequencies at which results are given by default, in Hz."""
        return frequency_grid(None, *self._band)

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write the whole fit to one HDF5 file, for :func:`read_adaptspec`.

        Parameters
        ----------
        fname : path-like
            The file, whose name ends in ``.h5``.
        overwrite : bool
            Whether to replace a file that exists.
        """
        write_fit(fname, self._KIND, self._to_state(), overwrite=overwrite)

    @abstractmethod
    def get_diagnostics(self, *, picks: Picks = None) -> Diagnostics:
        """Check the samplers."""

    plot_diagnostics = as_method(plot_diagnostics)
    make_report = as_method(make_report)
    add_to_report = as_method(add_to_report)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {', '.join(self._describe().values())}>"

    def _repr_html_(self) -> str:
        rows = self._describe() | self._details()
        if self._source.notes:
            rows["Notes"] = " ".join(self._source.notes)
        return html_table(f"{type(self).__name__} ({self._source.kind})", rows)

    def _describe(self) -> dict[str, str]:
        """Give the labelled phrases of the one-line summary."""
        alone = len(self.ch_names) == 1 and is_named(self._source)
        return {
            "Channels": self.ch_names[0] if alone else count(len(self.ch_names), "channel"),
            "Band": f"{self.fmin:g} to {self.fmax:g} Hz",
        }

    def _details(self) -> dict[str, str]:
        """Give what a notebook shows besides."""
        return {}

    @property
    def _model(self) -> str:
        return self._KIND

    @property
    def _is_one_series(self) -> bool:
        """Whether arrays lack an axis of channels, unless ``picks`` asks for one."""
        return False

    def _shaped(self, values: np.ndarray, picks: Picks, axis: int = 0) -> np.ndarray:
        return values.squeeze(axis) if self._is_one_series and picks is None else values

    def _picks(self, picks: Picks) -> np.ndarray:
        return check_picks(picks, self.info)

    def _source_of(self, picks: Picks) -> Source:
        return self._source if picks is None else self._source.of_channels(self._picks(picks))

    def _freqs(self, freqs: ArrayLike | None) -> np.ndarray:
        return frequency_grid(freqs, *self._band)

    def _warn_if_unreliable(self) -> None:
        for problem in self._problems():
            warn(problem)

    @abstractmethod
    def _problems(self) -> list[str]:
        """Say what is wrong with the fit, and what to change."""

    @abstractmethod
    def _to_state(self) -> State: ...

    @classmethod
    @abstractmethod
    def _from_state(cls, state: State) -> Self: ...
