"""What the fit of one channel and a set of such fits have in common."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._arguments import check_number
from ._checks import check_band, check_memory, check_quantile
from ._files import write_fit
from ._grids import band_grid, check_times, frequency_grid, locate, time_grid
from ._tfr import make_tfr

if TYPE_CHECKING:
    from ..recording._source import Source
    from ._univariate_channel import UnivariatePosterior


class UnivariateResult:
    """Outputs with an axis of channels, each of which has its own partition of the same spans."""

    _KIND: str
    _source: "Source"
    _band: tuple[float, float]

    @property
    def _channels(self) -> Sequence["UnivariatePosterior"]:
        raise NotImplementedError

    def _to_state(self) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def info(self) -> mne.Info:
        """The measurement info of what was fitted, at the input's rate."""
        return self._source.info

    @property
    def ch_names(self) -> list[str]:
        """The names of the fitted channels."""
        return list(self.info["ch_names"])

    @property
    def fmin(self) -> float:
        """The lower edge of the fitted band, in Hz."""
        return self._band[0]

    @property
    def fmax(self) -> float:
        """The upper edge of the fitted band, in Hz."""
        return self._band[1]

    def get_tfr(
        self, freqs: Any = None, *, decim: int | None = None, quantile: float | None = None
    ) -> Any:
        """Give the time-varying density in unit²/Hz. Times that were not fitted are NaN.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in Hz. ``None`` is an even grid over the fitted band.
        decim : int | None
            The step between times, in input samples. ``None`` gives 250 to 1,000 times.
        quantile : float | None
            A quantile over the draws, such as 0.025, or ``None`` for the point estimate.

        Returns
        -------
        tfr : mne.time_frequency.RawTFR | mne.time_frequency.AverageTFR
            A ``RawTFR`` for a Raw, otherwise an ``AverageTFR``.
        """
        freqs = frequency_grid(freqs, *self._band)
        times, decim = time_grid(self._source, self._channels[0]._segmentation.spans, decim)
        return make_tfr(self._source, self._power(freqs, times, quantile), times, freqs, decim)

    def get_spectrum(self, time: float, *, freqs: Any = None, quantile: float | None = None) -> Any:
        """Give the density at one time, in unit²/Hz.

        Parameters
        ----------
        time : float
            A fitted time, in seconds.
        freqs : array-like | None
            Frequencies in Hz. ``None`` is an even grid over the fitted band.
        quantile : float | None
            A quantile over the draws, such as 0.025, or ``None`` for the point estimate.

        Returns
        -------
        spectrum : mne.time_frequency.Spectrum
            The spectrum.
        """
        freqs = frequency_grid(freqs, *self._band)
        self._fitted_time(time)
        power = self._power(freqs, np.array([float(time)]), quantile)[..., 0]
        return mne.time_frequency.SpectrumArray(power, self.info.copy(), freqs, verbose="error")

    def get_fitted_mask(self, times: Any = None) -> np.ndarray:
        """Tell which times were fitted.

        Parameters
        ----------
        times : array-like | None
            Seconds. ``None`` is the default times of :meth:`get_tfr`.

        Returns
        -------
        mask : ndarray of bool, shape (n_times,)
            False in bad spans, dropouts and outside the window that was fitted.
        """
        return locate(self._times(times), self._channels[0]._segmentation)[1]

    def save(self, fname: Any, *, overwrite: bool = False) -> None:
        """Write the fit, for :func:`read_adaptspec`.

        Parameters
        ----------
        fname : path-like
            A name that ends in ``.h5``.
        overwrite : bool
            Whether to replace a file of that name.
        """
        write_fit(fname, self._KIND, self._to_state(), overwrite=overwrite)

    def _times(self, times: Any) -> np.ndarray:
        if times is None:
            return time_grid(self._source, self._channels[0]._segmentation.spans)[0]
        return check_times(times, self._source)

    def _fitted_time(self, time: Any) -> float:
        times = check_times(check_number(time, "time"), self._source, "time")
        inside, fitted = locate(times, self._channels[0]._segmentation)
        if not fitted[0]:
            raise ValueError(
                f"The time {time:g} s was not fitted: it lies in a bad span, a dropout or outside "
                "tmin and tmax. Choose one for which get_fitted_mask is True."
            )
        return float(inside[0])

    def _power(
        self, freqs: np.ndarray, times: np.ndarray, quantile: Any, weights: Any = None
    ) -> np.ndarray:
        """Give (channel, freq, time), with bands for frequencies if there are ``weights``."""
        quantile = check_quantile(quantile)
        shape = len(self._channels), len(freqs if weights is None else weights), len(times)
        check_memory(shape, float, "The power", "Ask for fewer frequencies or times.")
        inside, fitted = locate(times, self._channels[0]._segmentation)
        power = np.empty(shape)
        for row, channel in zip(power, self._channels, strict=True):
            row[:] = channel._draws.power(freqs, inside, quantile, weights)
        power[..., ~fitted] = np.nan
        return power

    def _band_power(self, fmin: Any, fmax: Any, times: Any, quantile: Any) -> np.ndarray:
        freqs, weights = band_grid([check_band(fmin, fmax, *self._band)], *self._band)
        return self._power(freqs, self._times(times), quantile, weights)[:, 0]
