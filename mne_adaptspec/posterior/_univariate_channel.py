"""The posterior of one channel's time-varying spectrum."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import warn

from .._arguments import check_number
from ..partition._segmentation import Segmentation
from ..recording._screen import list_names
from ..recording._source import Source
from ..univariate._draws import LogSpectra
from ..univariate._peaks import PeakFinder
from ..viz._univariate_mixin import UnivariatePlots
from ._checks import check_band, check_fraction
from ._convergence import summarize_traces, unconverged
from ._display import count, html_table
from ._grids import frequency_grid, locate
from ._segments import annotate, segment_table
from ._univariate_base import UnivariateResult

if TYPE_CHECKING:
    import pandas as pd


class UnivariatePosterior(UnivariateResult, UnivariatePlots):
    """The posterior of one series' spectrum, over frequency and time.

    It comes from :func:`fit_univariate_array`, from indexing the result of
    :func:`fit_univariate`, or from :func:`read_adaptspec`; do not make one directly.

    Notes
    -----
    Densities are one-sided, in unit²/Hz. The point estimate is the exponential of the posterior
    mean of the log density, as in Rosen, Wood and Stoffer (2012).
    """

    _KIND = "univariate"

    def __init__(
        self,
        source: Source,
        band: tuple[float, float],
        segmentation: Segmentation,
        draws: LogSpectra,
        traces: dict[str, np.ndarray],
        settings: dict[str, Any],
    ) -> None:
        self._source, self._band, self._segmentation = source, band, segmentation
        self._draws, self._traces, self._settings = draws, traces, settings

    @property
    def change_points(self) -> np.ndarray:
        """The times, in seconds, of the cuts in the most probable partition."""
        return self._segmentation.change_points.copy()

    @property
    def n_segments_probability(self) -> dict[int, float]:
        """The posterior probability of each number of segments: one more than the changes."""
        return dict(self._segmentation.n_segments_probability)

    @property
    def n_basis(self) -> int:
        """The number of eigenvectors in the basis, as given or as chosen."""
        return self._draws.basis.n_basis

    def get_psd(
        self, freqs: Any = None, times: Any = None, *, quantile: float | None = None
    ) -> np.ndarray:
        """Give the density in unit²/Hz.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in Hz. ``None`` is the default of :meth:`get_tfr`.
        times : array-like | None
            Seconds. ``None`` is the default of :meth:`get_tfr`.
        quantile : float | None
            A quantile over the draws, such as 0.025, or ``None`` for the point estimate.

        Returns
        -------
        psd : ndarray, shape (n_freqs, n_times)
            NaN at times that were not fitted.
        """
        return self._power(frequency_grid(freqs, *self._band), self._times(times), quantile)[0]

    def get_band_power(
        self, fmin: float, fmax: float, *, times: Any = None, quantile: float | None = None
    ) -> np.ndarray:
        """Integrate the density over a band.

        Parameters
        ----------
        fmin, fmax : float
            The band in Hz.
        times : array-like | None
            Seconds. ``None`` is the default of :meth:`get_tfr`.
        quantile : float | None
            A quantile over the draws, such as 0.025, or ``None`` for the point estimate.

        Returns
        -------
        power : ndarray, shape (n_times,)
            In unit²; NaN at times that were not fitted.
        """
        return self._band_power(fmin, fmax, times, quantile)[0]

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
    ) -> "pd.DataFrame":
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
        table = pd.DataFrame(finder.at_time(self._fitted_time(time), level, depth))
        return table[table["frequency"].between(low, high)].reset_index(drop=True)

    def track_peak(
        self,
        fmin: float,
        fmax: float,
        *,
        times: Any = None,
        level: float = 0.95,
        min_prominence: float = 2.0,
        smoothing: float | None = None,
    ) -> "pd.DataFrame":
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

    def get_segments(self, *, level: float = 0.95) -> "pd.DataFrame":
        """List the segments of the most probable partition.

        Parameters
        ----------
        level : float
            The probability of the onsets' credible intervals.

        Returns
        -------
        segments : pandas.DataFrame
            A row for each, with ``onset``, ``duration``, ``onset_low`` and ``onset_high`` in
            seconds, ``starts_at`` (a change, or an edge of the data), ``change_probability`` and
            the ``description`` that :meth:`annotate` gives it.
        """
        return segment_table(self._segmentation, level)

    def get_diagnostics(self) -> dict[str, Any]:
        """Give the sampler's diagnostics.

        Returns
        -------
        diagnostics : dict
            The acceptance rate of each move, ``n_iterations``, ``at_max_segments``, ``n_basis``,
            ``n_lags`` of the prewhitening filter, the ``traces`` of identifiable quantities over
            the draws, and under ``convergence`` their split R-hat and effective sample size.
        """
        return {
            **self._segmentation.diagnostics,
            "n_basis": self.n_basis,
            "n_lags": self._draws.basis.whitening.order,
            "traces": {name: trace.copy() for name, trace in self._traces.items()},
            "convergence": summarize_traces(self._traces),
        }

    def annotate(self, raw: Any) -> Any:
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

    def __repr__(self) -> str:
        name = "" if self._source.kind == "array" else f"{self.ch_names[0]}, "
        summary = self._summary()
        return f"<UnivariatePosterior | {name}{summary['Band']}, {summary['Segments']}>"

    def _repr_html_(self) -> str:
        return html_table("UnivariatePosterior", {"Channel": self.ch_names[0], **self._summary()})

    def _summary(self) -> dict[str, str]:
        n_segments, spans = len(self.change_points) + 1, self._segmentation.spans
        probability = self._segmentation.n_segments_probability.get(n_segments, 0.0)
        return {
            "Band": f"{self.fmin:g} to {self.fmax:g} Hz",
            "Times": f"{spans[0, 0]:g} to {spans[-1, 1]:g} s",
            "Segments": f"{count(n_segments, 'segment')} (probability {probability:.2f})",
            "Basis": f"{count(self.n_basis, 'eigenvector')}, {self._settings['kernel']} kernel",
            "Draws": str(len(self._draws.counts)),
        }

    @property
    def _channels(self) -> Sequence["UnivariatePosterior"]:
        return [self]

    def _check_holds_channel(self, raw: Any) -> None:
        name = self.ch_names[0]
        if self._source.kind == "raw" and name not in getattr(raw, "ch_names", [name]):
            raise ValueError(f"raw has no channel '{name}'. Pass the recording that was fitted.")

    def _finder(self, min_prominence: Any, min_separation: Any, smoothing: Any) -> PeakFinder:
        return PeakFinder(
            self._draws,
            _not_negative(min_prominence, "min_prominence"),
            _not_negative(min_separation, "min_separation"),
            None if smoothing is None else _not_negative(smoothing, "smoothing"),
        )

    def _own_state(self) -> dict[str, Any]:
        """Give all but the source, which a set of channels stores once."""
        return {
            "band": self._band,
            "segmentation": self._segmentation.to_state(),
            "draws": self._draws.to_state(),
            "traces": self._traces,
            "settings": self._settings,
        }

    def _to_state(self) -> dict[str, Any]:
        return {"source": self._source.to_state(), **self._own_state()}

    @classmethod
    def _from_state(
        cls, state: Mapping[str, Any], source: Source | None = None
    ) -> "UnivariatePosterior":
        low, high = state["band"]
        return cls(
            source or Source.from_state(state["source"]),
            (float(low), float(high)),
            Segmentation.from_state(state["segmentation"]),
            LogSpectra.from_state(state["draws"]),
            dict(state["traces"]),
            dict(state["settings"]),
        )


def warn_if_unreliable(fits: Sequence[UnivariatePosterior]) -> None:
    """Warn once for all chains that have not converged, and once for all that want more room."""

    def where(names: list[str]) -> str:
        return "" if fits[0]._source.kind == "array" else f" in {list_names(np.array(names))}"

    judged = ("log_likelihood", "mean_log_power")
    failures = {
        fit.ch_names[0]: failure
        for fit in fits
        if (failure := unconverged(summarize_traces({name: fit._traces[name] for name in judged})))
    }
    if failures:
        n_iterations = max(fit._segmentation.diagnostics["n_iterations"] for fit in fits)
        detail = f": {next(iter(failures.values()))}" if len(failures) == 1 else ""
        warn(
            f"The sampler may not have converged{where(list(failures))}{detail}. Try "
            f"n_iterations={4 * n_iterations}, or a longer min_duration."
        )
    pressed = [fit.ch_names[0] for fit in fits if fit._segmentation.diagnostics["at_max_segments"]]
    if pressed:
        warn(
            f"The number of segments presses against max_segments="
            f"{fits[0]._settings['max_segments']}{where(pressed)}. Raise it, or pass None."
        )


def _not_negative(value: Any, name: str) -> float:
    if check_number(value, name) < 0:
        raise ValueError(f"{name} must not be negative, got {value}.")
    return float(value)
