"""The posterior of one channel's time-varying spectrum."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_band, check_fraction, check_number
from .._core._text import count
from .._core._types import Picks, State
from ..measures._channel_spectra import ChannelSpectra
from ..measures._convergence import summarize_traces
from ..measures._diagnostics import ConvergenceTable, Diagnostics
from ..measures._grids import locate
from ..measures._peaks import PeakFinder
from ..models.univariate._draws import LogSpectra
from ..partition._segmentation import Segmentation
from ..recording._source import Source
from ..viz._univariate import plot_over_time, plot_peak_track, plot_psd_with_peaks
from ._methods import as_method
from ._partitioned import PartitionedResult
from ._problems import ChannelChain, channel_problems
from ._segments import annotate

if TYPE_CHECKING:
    import pandas as pd


class UnivariatePosterior(PartitionedResult):
    """The posterior of one series' spectrum, over frequency and time.

    It comes from :func:`fit_univariate_array`, from indexing the result of
    :func:`fit_univariate`, or from :func:`read_adaptspec`; do not make one directly.

    Notes
    -----
    Densities are one-sided, in unit²/Hz. The point estimate is the exponential of the posterior
    mean of the log density, as in Rosen, Wood and Stoffer (2012). Arrays have no axis of channels,
    unless ``picks`` is given.
    """

    _KIND = "univariate"

    def __init__(
        self,
        source: Source,
        band: tuple[float, float],
        segmentation: Segmentation,
        draws: LogSpectra,
        traces: dict[str, np.ndarray],
        settings: State,
    ) -> None:
        super().__init__(source, ChannelSpectra(band, [segmentation], [draws]), settings)
        self._draws, self._traces = draws, traces

    @property
    def n_basis(self) -> int:
        """The number of eigenvectors in the basis, as given or as chosen."""
        return self._draws.basis.n_basis

    def get_peaks(
        self,
        time: float,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        level: float = 0.95,
        min_prominence: float = 2.0,
        smoothing: float | None = None,
        min_separation: float = 0.0,
        max_depth: float | None = None,
    ) -> pd.DataFrame:
        """Find the spectrum's peaks at one time, by the turning-point algorithm.

        Parameters
        ----------
        time : float
            A fitted time, in seconds.
        fmin, fmax : float | None
            List only the peaks in this band, in Hz.
        level : float
            The probability of the credible intervals.
        min_prominence : float
            The least rise of a peak over the troughs on both its sides, in decibels.
        smoothing : float | None
            The standard deviation, in Hz, of the Gaussian that smooths a log spectrum before its
            peaks are picked and their prominence measured. ``None`` is 0.8% of the fitted band.
        min_separation : float
            A turning point must be the extreme of the spectrum within this many Hz.
        max_depth : float | None
            Leave out the peaks that lie more than this many decibels below the spectrum's maximum.

        Returns
        -------
        peaks : pandas.DataFrame
            A row for each peak of the point estimate, in order of frequency. The columns are
            ``frequency`` (Hz) and ``power`` (the density, in unit²/Hz), each followed by its
            interval as ``*_low`` and ``*_high``; ``prominence`` (dB); and ``probability``, the
            share of draws that have the peak. The intervals come from those draws.

        See Also
        --------
        track_peak
        compare_peaks
        """
        import pandas as pd

        low, high = check_band(fmin, fmax, *self._band)
        depth = np.inf if max_depth is None else _not_negative(max_depth, "max_depth")
        finder = self._finder(min_prominence, min_separation, smoothing)
        level = check_fraction(level, "level", 0.95)
        (inside,) = locate(self._one_time(time), self._segmentation)[0]
        table = pd.DataFrame(finder.at_time(inside, level, depth))
        return table[table["frequency"].between(low, high)].reset_index(drop=True)

    def track_peak(
        self,
        fmin: float,
        fmax: float,
        *,
        times: ArrayLike | None = None,
        level: float = 0.95,
        min_prominence: float = 2.0,
        smoothing: float | None = None,
    ) -> pd.DataFrame:
        """Follow the most prominent peak in a band over time, such as the alpha peak.

        Parameters
        ----------
        fmin, fmax : float
            The band in Hz.
        times : array-like | None
            Seconds. ``None`` is the default of :meth:`get_tfr`.
        level : float
            The probability of the credible intervals.
        min_prominence : float
            The least rise of a peak over the troughs on both its sides, in decibels.
        smoothing : float | None
            The standard deviation, in Hz, of the Gaussian that smooths a log spectrum before its
            peaks are picked and their prominence measured. ``None`` is 0.8% of the fitted band.

        Returns
        -------
        track : pandas.DataFrame
            A row for each ``time``, with the columns of :meth:`get_peaks`: medians and intervals
            over the draws that have a peak in the band. They are NaN where no draw has one, so
            read them beside ``probability``, which is NaN only at times that were not fitted.
        """
        import pandas as pd

        low, high = check_band(fmin, fmax, *self._band)
        level, times = check_fraction(level, "level", 0.95), self._times(times)
        inside, fitted = locate(times, self._segmentation)
        columns = self._finder(min_prominence, 0.0, smoothing).track(low, high, inside, level)
        masked = {name: np.where(fitted, values, np.nan) for name, values in columns.items()}
        return pd.DataFrame({"time": times, **masked})

    def get_diagnostics(self, *, picks: Picks = None) -> Diagnostics:
        """Check the fit, as :doc:`/diagnostics` explains.

        Parameters
        ----------
        picks : str | int | list | None
            The channels, for the entries that each channel has of its own. None is all.

        Returns
        -------
        diagnostics : dict
            ``"problems"`` lists what the fit warned of, and is empty for a sound one.
            ``"convergence"`` is a table of R-hat and effective size for the ``"traces"``.
            ``"partition"`` has the acceptance rate of each move, ``n_iterations`` and
            ``at_max_segments``, which are also entries of their own. ``"n_basis"`` and ``"n_lags"``
            give the sizes of the basis and of the prewhitening filter.
        """
        self._picks(picks)
        return {
            "problems": self._problems(),
            "convergence": ConvergenceTable(summarize_traces(self._traces)),
            "traces": {name: trace.copy() for name, trace in self._traces.items()},
            "partition": self._segmentation.diagnostics.copy(),
            **self._segmentation.diagnostics,
            "n_basis": self.n_basis,
            "n_lags": self._draws.basis.whitening.order,
        }

    def annotate(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Add the segments to ``raw.annotations``, in place, tied to this channel.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording that was fitted. The segments of an array are tied to no channel.

        Returns
        -------
        raw : mne.io.Raw
            The same object.
        """
        self._check_holds_channel(raw)
        names = () if self._source.kind == "array" else self.ch_names
        return annotate(raw, self._source, self._segmentation, names)

    plot = as_method(plot_over_time)
    plot_psd = as_method(plot_psd_with_peaks)  # type: ignore[assignment]  # takes more arguments
    plot_peak_track = as_method(plot_peak_track)

    @property
    def _is_one_series(self) -> bool:
        return True

    @property
    def _chain(self) -> ChannelChain:
        name = None if self._source.kind == "array" else self.ch_names[0]
        return ChannelChain(name, self._traces, self._segmentation.diagnostics)

    def _problems(self) -> list[str]:
        return channel_problems([self._chain], self._settings["max_segments"])

    def _details(self) -> dict[str, str]:
        basis = f"{count(self.n_basis, 'eigenvector')}, {self._settings['kernel']} kernel"
        return super()._details() | {"Basis": basis}

    def _check_holds_channel(self, raw: mne.io.BaseRaw) -> None:
        name = self.ch_names[0]
        if self._source.kind == "raw" and name not in getattr(raw, "ch_names", [name]):
            raise ValueError(f"raw has no channel '{name}'. Pass the recording that was fitted.")

    def _finder(
        self, min_prominence: float, min_separation: float, smoothing: float | None
    ) -> PeakFinder:
        return PeakFinder(
            self._draws,
            _not_negative(min_prominence, "min_prominence"),
            _not_negative(min_separation, "min_separation"),
            None if smoothing is None else _not_negative(smoothing, "smoothing"),
        )

    def _own_state(self) -> State:
        """Give all but the source, which a set of channels stores once."""
        return {
            "band": self._band,
            "segmentation": self._segmentation.to_state(),
            "draws": self._draws.to_state(),
            "traces": self._traces,
            "settings": self._settings,
        }

    def _to_state(self) -> State:
        return {"source": self._source.to_state(), **self._own_state()}

    @classmethod
    def _from_state(cls, state: State, source: Source | None = None) -> Self:
        low, high = state["band"]
        return cls(
            source or Source.from_state(state["source"]),
            (float(low), float(high)),
            Segmentation.from_state(state["segmentation"]),
            LogSpectra.from_state(state["draws"]),
            dict(state["traces"]),
            dict(state["settings"]),
        )


def _not_negative(value: float, name: str) -> float:
    if check_number(value, name) < 0:
        raise ValueError(f"{name} must not be negative, got {value}.")
    return float(value)
