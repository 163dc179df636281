"""The power of every result that has a time axis."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Self

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_fraction, check_number, check_quantile, check_vector
from .._core._memory import check_memory
from .._core._text import count
from .._core._types import Limits, Picks, Quantile, State
from ..measures._grids import locate
from ..measures._quantiles import leading
from ..measures._spectra import Spectra
from ..recording._source import Source
from ..viz._aperiodic import plot_aperiodic
from ..viz._courses import plot_band_power
from ..viz._maps import plot_power_topomaps
from ..viz._segments import plot_n_segments, plot_segments
from ..viz._spectra import plot_psd, plot_spectra
from ._base import Result
from ._contrast import Contrast, make_contrast
from ._estimates import SourceMap
from ._features import get_aperiodic, get_features
from ._methods import as_method
from ._periodic import get_alpha_frequency, get_natural_frequency, get_periodic
from ._quantiles import per_quantile
from ._tfr import make_spectrum, make_tfr
from ._times import check_times, time_grid, time_samples

if TYPE_CHECKING:
    from mne.time_frequency import BaseTFR, Spectrum


class TimeVaryingResult(Result):
    """A result with segments, whether its channels share them or not."""

    _sources: SourceMap | None = None  # where the channels lie, if they are sources or labels

    def __init__(self, source: Source, spectra: Spectra, settings: State) -> None:
        super().__init__(source, spectra.band, settings)
        self._spectra = spectra
        spectra.lines = source.lines

    def get_fitted_mask(self, times: ArrayLike | None = None) -> np.ndarray:
        """Tell which times were fitted.

        Parameters
        ----------
        times : array-like | None
            Times in seconds. None is the default time axis, as in :meth:`get_tfr`.

        Returns
        -------
        mask : ndarray of bool, shape (n_times,)
            False in bad spans and dropouts, and outside the fitted window.
        """
        times = self._times(None) if times is None else check_vector(times, "times")
        return locate(times, self._spectra.segmentation)[1]

    def get_psd(
        self,
        freqs: ArrayLike | None = None,
        times: ArrayLike | None = None,
        *,
        quantile: Quantile = None,
        picks: Picks = None,
    ) -> np.ndarray | list[np.ndarray]:
        """Get each channel's power spectral density, as an array.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        times : array-like | None
            Times in seconds. None is the default time axis, as in :meth:`get_tfr`.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None is the point estimate.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        psd : ndarray, shape ([n_channels,] n_freqs, n_times) | list
            The density, in unit²/Hz; NaN at times that were not fitted.
        """
        power = self._power(self._freqs(freqs), self._times(times), quantile, picks)
        return per_quantile(quantile, power, lambda one: self._shaped(one, picks))

    def get_tfr(
        self,
        freqs: ArrayLike | None = None,
        *,
        decim: int | None = None,
        quantile: Quantile = None,
        picks: Picks = None,
    ) -> BaseTFR | list[BaseTFR]:
        """Get each channel's power spectral density over time.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        decim : int | None
            The step between times, in input samples. None is the default time axis.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None is the point estimate.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        tfr : mne.time_frequency.RawTFR | mne.time_frequency.AverageTFR | list
            A RawTFR for a Raw. Its plots and baselines leave out times that were not fitted.
        """
        freqs, source = self._freqs(freqs), self._source_of(picks)
        axis = source, self._spectra.segmentation.spans, decim
        shape = (source.info["nchan"], len(freqs), len(time_samples(*axis)))
        check_memory(shape, float, "A TFR", "Raise decim or ask for fewer freqs.")
        times, decim = time_grid(*axis)
        power = self._power(freqs, times, quantile, picks)
        return per_quantile(quantile, power, lambda one: make_tfr(source, one, times, freqs, decim))

    def get_spectrum(
        self,
        time: float,
        *,
        freqs: ArrayLike | None = None,
        quantile: Quantile = None,
        picks: Picks = None,
    ) -> Spectrum | list[Spectrum]:
        """Get each channel's power spectral density at one time.

        Parameters
        ----------
        time : float
            The time, in seconds. One that was not fitted gives NaN and a warning, or from the
            single-channel model a :class:`ValueError`.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None is the point estimate.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        spectrum : mne.time_frequency.Spectrum | list
            The densities.
        """
        freqs, info = self._freqs(freqs), self._source_of(picks).info
        power = self._power(freqs, self._one_time(time), quantile, picks)[..., 0]
        kind = mne.time_frequency.SpectrumArray
        return per_quantile(quantile, power, lambda one: make_spectrum(kind, one, info, freqs))

    def get_band_power(
        self,
        fmin: float,
        fmax: float,
        *,
        times: ArrayLike | None = None,
        quantile: Quantile = None,
        picks: Picks = None,
    ) -> np.ndarray | list[np.ndarray]:
        """Get the density integrated over a band.

        Parameters
        ----------
        fmin, fmax : float
            The band, in Hz.
        times : array-like | None
            Times in seconds. None is the default time axis, as in :meth:`get_tfr`.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None is the point estimate.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        power : ndarray, shape ([n_channels,] n_times) | list
            The power, in unit².
        """
        freqs, weights = self._spectra.band_grid([(fmin, fmax)])
        power = self._power(freqs, self._times(times), quantile, picks, weights)
        return per_quantile(quantile, power, lambda one: self._shaped(one[:, 0], picks))

    def get_contrast(
        self,
        fmin: float,
        fmax: float,
        *,
        window: Limits | None = None,
        baseline: Limits | None = None,
        other: Self | None = None,
        measure: str = "power",
        level: float = 0.95,
        picks: Picks = None,
    ) -> Contrast:
        """Compare band power or coherence between two windows of time, or between two fits.

        The difference is this fit in ``window`` minus the reference: this fit, or ``other``, in
        ``baseline``. Each side averages the band's matrix over the fitted times of its window.

        Parameters
        ----------
        fmin, fmax : float
            The band, in Hz.
        window : tuple of float | None
            The start and end, in seconds, where None is the end of the fit. None is all of it.
        baseline : tuple of float | None
            The reference's window. It defaults to ``window`` if ``other`` is given.
        other : result | None
            A fit of the same class to other data, such as a second condition. Channels are matched
            by name, and for power must have the same units.
        measure : "power" | "coh" | "coh2" | "imcoh"
            Each channel's power, in dB, or each pair's coherence, its square or imaginary part.
            The single-channel model has only power.
        level : float
            The probability of the credible interval.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        contrast : Contrast
            The difference, its interval, the probability of its sign, and masks for maps.
        """
        level = check_fraction(level, "level", 0.95)
        return make_contrast(self, other, (fmin, fmax), window, baseline, measure, level, picks)

    get_aperiodic = as_method(get_aperiodic)
    get_periodic = as_method(get_periodic)
    get_alpha_frequency = as_method(get_alpha_frequency)
    get_natural_frequency = as_method(get_natural_frequency)
    get_features = as_method(get_features)
    plot_aperiodic = as_method(plot_aperiodic)
    plot_segments = as_method(plot_segments)
    plot_n_segments = as_method(plot_n_segments)
    plot_spectra = as_method(plot_spectra)
    plot_psd = as_method(plot_psd)
    plot_band_power = as_method(plot_band_power)
    plot_power_topomaps = as_method(plot_power_topomaps)

    def _describe(self) -> dict[str, str]:
        spans = self._spectra.segmentation.spans
        gaps = int(np.count_nonzero(spans[1:, 0] - spans[:-1, 1] > 1e-9))
        return super()._describe() | {
            "Time": f"{spans[0, 0]:g} to {spans[-1, 1]:g} s"
            + f" with {count(gaps, 'gap')}" * (gaps > 0),
            "Partition": self._describe_partition(),
            "Posterior": count(self._spectra.n_draws, "draw"),
        }

    @abstractmethod
    def _describe_partition(self) -> str: ...

    def _times(self, times: ArrayLike | None) -> np.ndarray:
        if times is None:
            return time_grid(self._source, self._spectra.segmentation.spans)[0]
        return check_times(times, self._source)

    def _one_time(self, time: float) -> np.ndarray:
        times = check_times(check_number(time, "time"), self._source, "time")
        if not self.get_fitted_mask(times)[0]:
            self._not_fitted(time)
        return times

    def _not_fitted(self, time: float) -> None:
        raise ValueError(
            f"The time {time:g} s was not fitted: it lies in a bad span, a dropout or outside "
            "tmin and tmax. Choose one for which get_fitted_mask is True."
        )

    def _power(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        quantile: Quantile,
        picks: Picks,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        quantile, rows = check_quantile(quantile), self._picks(picks)
        shape = (
            *leading(quantile),
            len(rows),
            len(freqs if weights is None else weights),
            len(times),
        )
        check_memory(shape, float, "The power", "Ask for fewer frequencies, times or picks.")
        return self._spectra.power(freqs, times, quantile, weights, rows)
