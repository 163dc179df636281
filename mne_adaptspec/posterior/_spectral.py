"""The result of the factor model: the posterior of a time-varying spectral matrix."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_number
from ..partition._segmentation import Segmentation
from ..recording._source import Source
from ..viz._mixin import PlotMixin
from ._batches import Request, collect
from ._checks import (
    check_band,
    check_memory,
    check_picks,
    check_quantile,
    check_vector,
)
from ._connections import Connections
from ._connectivity import get_connectivity
from ._display import count, html_table
from ._files import write_fit
from ._grids import band_grid, check_times, frequency_grid, locate, time_grid, time_samples
from ._inference import InferenceMixin
from ._measures import magnitude, pair_coherency
from ._tfr import make_tfr

if TYPE_CHECKING:
    from mne.time_frequency import CrossSpectralDensity, Spectrum


class SpectralPosterior(InferenceMixin, PlotMixin):
    """The posterior of a recording's segments and of its time-varying spectral matrix.

    Get one from :func:`fit_adaptspec` or :func:`read_adaptspec`.

    Notes
    -----
    Times are seconds on ``inst.times``, and densities are one-sided, in unit²/Hz. Times that were
    not fitted give NaN. A point estimate is the measure of the posterior mean matrix, and
    ``quantile`` gives that quantile of the measure over the draws.

    The default ``freqs`` are 50 to 125 evenly spaced values over the band. The default times are
    about 250 of the input's, and up to 1,000 for a long recording, without unfitted ends. Both
    depend only on the band, the rate and the length, so that like recordings share them.
    """

    def __init__(
        self,
        source: Source,
        fmin: float,
        fmax: float,
        segmentation: Segmentation,
        draws: Any,
        settings: Mapping[str, Any],
    ) -> None:
        self._source, self._segmentation, self._draws = source, segmentation, draws
        self._band, self._settings = (float(fmin), float(fmax)), dict(settings)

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
        return locate(times, self._segmentation)[1]

    def get_spectral_matrix(
        self, freqs: ArrayLike | None, times: ArrayLike | None, *, picks: Any = None
    ) -> np.ndarray:
        """Get the posterior mean of the spectral matrix.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        times : array-like | None
            Times in seconds. None is the default time axis.
        picks : list of str | list of int | None
            Names or indices of fitted channels. None is all.

        Returns
        -------
        matrix : ndarray of complex, shape (n_channels, n_channels, n_freqs, n_times)
            Entry ``[a, b]`` is ``E[X_a conj(X_b)]``: its phase is positive when ``a`` leads.
        """
        freqs, picks = frequency_grid(freqs, *self._band), check_picks(picks, self.ch_names)
        request = Request(freqs, self._times(times), channels=picks)
        shape = (len(picks), len(picks), len(freqs), len(request.times))
        check_memory(shape, complex, "A spectral matrix", "Ask for fewer freqs, times or picks.")
        return self._collect(request, _hermitian, shape[0] ** 2, dtype=complex).reshape(shape)

    def get_tfr(
        self,
        freqs: ArrayLike | None = None,
        *,
        decim: int | None = None,
        quantile: float | None = None,
    ) -> Any:
        """Get each channel's power spectral density over time.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        decim : int | None
            The step between times, in input samples. None is the default time axis.
        quantile : float | None
            A posterior quantile, such as 0.025. None is the posterior mean.

        Returns
        -------
        tfr : mne.time_frequency.RawTFR | mne.time_frequency.AverageTFR
            A RawTFR for a Raw. Its plots and baselines leave out times that were not fitted.
        """
        freqs, quantile = frequency_grid(freqs, *self._band), check_quantile(quantile)
        axis = self._source, self._segmentation.spans, decim
        shape = (len(self.ch_names), len(freqs), len(time_samples(*axis)))
        check_memory(shape, float, "A TFR", "Raise decim or ask for fewer freqs.")
        times, decim = time_grid(*axis)
        return make_tfr(self._source, self._power(freqs, times, quantile), times, freqs, decim)

    def get_connectivity(
        self,
        method: str | list[str] = "coh",
        *,
        freqs: ArrayLike | None = None,
        indices: Any = None,
        fmin: Any = None,
        fmax: Any = None,
        decim: int | None = None,
        quantile: float | None = None,
        gc_n_lags: int = 40,
    ) -> Any:
        """Get connectivity over frequency and time.

        Parameters
        ----------
        method : str | list of str
            For pairs of channels: ``"coh"``, ``"coh2"``, ``"cohy"``, ``"imcoh"``, ``"phase"``,
            ``"pcoh"`` or ``"psi"``. For pairs or groups: ``"gc"``, ``"cacoh"``, ``"cacoh_abs"``,
            ``"mic"``, ``"mim"`` or ``"gcoh"``. See :doc:`/measures`. Several share their work.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        indices : tuple | None
            ``(seeds, targets)``: two lists of channel names or indices, or of groups of them. One
            channel in place of a list is paired with each of the others. None is every pair of
            the lower triangle, and for ``"gcoh"`` all channels together.
        fmin, fmax : float | list of float | None
            One or more bands, in Hz, to which ``freqs`` is narrowed. ``"psi"`` gives one value
            for each band. None is the fitted band's edge.
        decim : int | None
            The step between times, in input samples. None is the default time axis.
        quantile : float | None
            A posterior quantile of a real measure, such as 0.025. None is the point estimate.
        gc_n_lags : int
            The order of the autoregression behind ``"gc"``.

        Returns
        -------
        connectivity : mne_connectivity.SpectroTemporalConnectivity | list
            Data of shape (n_connections, n_freqs, n_times), with the added method
            ``plot_topomap(seed, *, fmin, fmax, tmin, tmax, ch_type, ...)``. A list of methods
            gives a list.
        """
        return get_connectivity(
            self,
            method,
            freqs=freqs,
            indices=indices,
            fmin=fmin,
            fmax=fmax,
            decim=decim,
            quantile=quantile,
            gc_n_lags=gc_n_lags,
        )

    def get_band_power(
        self,
        fmin: float,
        fmax: float,
        *,
        times: ArrayLike | None = None,
        quantile: float | None = None,
        picks: Any = None,
    ) -> np.ndarray:
        """Get the density integrated over a band.

        Parameters
        ----------
        fmin, fmax : float
            The band, in Hz.
        times : array-like | None
            Times in seconds. None is the default time axis, as in :meth:`get_tfr`.
        quantile : float | None
            A posterior quantile, such as 0.025. None is the posterior mean.
        picks : list of str | list of int | None
            Names or indices of fitted channels. None is all.

        Returns
        -------
        power : ndarray, shape (n_channels, n_times)
            The power, in unit².
        """
        freqs, weights = self._band_grid([(fmin, fmax)])
        times, picks = self._times(times), check_picks(picks, self.ch_names)
        check_memory((len(picks), len(times)), float, "Band power", "Ask for fewer times or picks.")
        return self._power(freqs, times, check_quantile(quantile), weights, picks)[:, 0]

    def get_band_coherence(
        self,
        fmin: float,
        fmax: float,
        *,
        times: ArrayLike | None = None,
        squared: bool = False,
        quantile: float | None = None,
        picks: Any = None,
    ) -> np.ndarray:
        """Get the coherence of the spectral matrix integrated over a band.

        Parameters
        ----------
        fmin, fmax : float
            The band, in Hz.
        times : array-like | None
            Times in seconds. None is the default time axis, as in :meth:`get_tfr`.
        squared : bool
            Whether to give the squared magnitude, as the factor model's paper does.
        quantile : float | None
            A posterior quantile, such as 0.025. None is the point estimate.
        picks : list of str | list of int | None
            Names or indices of fitted channels. None is all.

        Returns
        -------
        coherence : ndarray, shape (n_channels, n_channels, n_times)
            Values from 0 to 1.
        """
        freqs, weights = self._band_grid([(fmin, fmax)])
        quantile, picks = check_quantile(quantile), check_picks(picks, self.ch_names)
        request = Request(
            freqs, self._times(times), sample=quantile is not None, channels=picks, weights=weights
        )
        shape = (len(picks), len(picks), len(request.times))
        check_memory(shape, float, "Band coherence", "Ask for fewer times or picks.")
        rows, columns = np.tril_indices(shape[0], -1)
        pairs = Connections(rows[:, None], columns[:, None])
        lower = self._collect(
            request,
            lambda matrices: magnitude(pair_coherency(matrices, pairs)) ** (2 if squared else 1),
            len(pairs),
            quantile=quantile,
        )
        coherence = np.empty(shape)
        coherence[:] = np.where(self.get_fitted_mask(request.times), 1.0, np.nan)
        coherence[rows, columns] = coherence[columns, rows] = lower[:, 0]
        return coherence

    def get_spectrum(
        self, time: float, *, freqs: ArrayLike | None = None, quantile: float | None = None
    ) -> "Spectrum":
        """Get each channel's power spectral density at one time.

        Parameters
        ----------
        time : float
            The time, in seconds. One that was not fitted gives NaN and a warning.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        quantile : float | None
            A posterior quantile, such as 0.025. None is the posterior mean.

        Returns
        -------
        spectrum : mne.time_frequency.Spectrum
            The densities.
        """
        freqs = frequency_grid(freqs, *self._band)
        power = self._power(freqs, self._one_time(time), check_quantile(quantile))
        return mne.time_frequency.SpectrumArray(power[..., 0], self.info.copy(), freqs)

    def get_csd(self, time: float, *, freqs: ArrayLike | None = None) -> "CrossSpectralDensity":
        """Get the posterior mean cross-spectral density at one time, as for a beamformer.

        Parameters
        ----------
        time : float
            The time, in seconds. One that was not fitted gives NaN and a warning.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.

        Returns
        -------
        csd : mne.time_frequency.CrossSpectralDensity
            The matrix, on the scale of :func:`mne.time_frequency.csd_multitaper`.
        """
        freqs, times = frequency_grid(freqs, *self._band), self._one_time(time)
        upper = self.get_spectral_matrix(freqs, times)[np.triu_indices(len(self.ch_names))]
        return mne.time_frequency.CrossSpectralDensity(
            upper[..., 0], self.ch_names, freqs, 1, times[0], times[0], self.info["projs"]
        )

    def save(self, fname: Any, *, overwrite: bool = False) -> None:
        """Write the whole fit to one HDF5 file, for :func:`read_adaptspec`.

        Parameters
        ----------
        fname : path-like
            The file, whose name ends in ``.h5``.
        overwrite : bool
            Whether to replace a file that exists.
        """
        state = {
            "source": self._source.to_state(),
            "fmin": self.fmin,
            "fmax": self.fmax,
            "segmentation": self._segmentation.to_state(),
            "draws": self._draws.to_state(),
            "settings": self._settings,
        }
        write_fit(fname, "spectral", state, overwrite=overwrite)

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> "SpectralPosterior":
        from ..factor._draws import SpectralDraws

        return cls(
            Source.from_state(state["source"]),
            state["fmin"],
            state["fmax"],
            Segmentation.from_state(state["segmentation"]),
            SpectralDraws.from_state(state["draws"]),
            state["settings"],
        )

    def __repr__(self) -> str:
        return f"<SpectralPosterior | {', '.join(self._describe().values())}>"

    def _repr_html_(self) -> str:
        points = [f"{point:.6g}" for point in self.change_points]
        listed = ", ".join(points[:12]) + (", ..." if len(points) > 12 else "")
        rows = self._describe() | {"Change points (s)": listed or "none"}
        if self._source.notes:
            rows["Notes"] = " ".join(self._source.notes)
        return html_table(f"SpectralPosterior ({self._source.kind})", rows)

    def _describe(self) -> dict[str, str]:
        spans = self._segmentation.spans
        gaps = np.count_nonzero(spans[1:, 0] - spans[:-1, 1] > 1e-9)
        n_segments = len(self.change_points) + 1
        probability = self.n_segments_probability.get(n_segments, 0.0)
        return {
            "Channels": count(len(self.ch_names), "channel"),
            "Band": f"{self.fmin:g} to {self.fmax:g} Hz",
            "Time": f"{spans[0, 0]:g} to {spans[-1, 1]:g} s"
            + (f" with {count(int(gaps), 'gap')}" if gaps else ""),
            "Partition": f"{count(n_segments, 'segment')} (probability {probability:.2f})",
            "Posterior": count(self._draws.n_draws, "draw"),
        }

    @property
    def _steps(self) -> np.ndarray:
        return self._draws.steps

    def _times(self, times: Any) -> np.ndarray:
        if times is None:
            return time_grid(self._source, self._segmentation.spans)[0]
        return check_times(times, self._source)

    def _one_time(self, time: Any) -> np.ndarray:
        times = check_times(check_number(time, "time"), self._source, "time")
        if not self.get_fitted_mask(times)[0]:
            mne.utils.warn(f"{time:g} s was not fitted, so the result is NaN. See get_segments.")
        return times

    def _band_grid(self, bands: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        return band_grid([check_band(low, high, *self._band) for low, high in bands], *self._band)

    def _power(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        quantile: float | None,
        weights: Any = None,
        picks: Any = None,
    ) -> np.ndarray:
        request = Request(freqs, times, power=True, sample=quantile is not None, weights=weights)
        picks = np.arange(len(self.ch_names)) if picks is None else picks
        return self._collect(
            request, lambda power: power[..., picks], len(picks), quantile=quantile
        )

    def _collect(self, request: Request, measure: Any, n_rows: int, **options: Any) -> np.ndarray:
        return collect(self._draws, self._segmentation, request, measure, n_rows=n_rows, **options)


def _hermitian(matrices: np.ndarray) -> np.ndarray:
    """Remove the asymmetry that rounding leaves, and flatten each matrix."""
    return ((matrices + matrices.conj().swapaxes(-1, -2)) / 2).reshape(*matrices.shape[:-2], -1)
