"""The result of the factor model: the posterior of a time-varying spectral matrix."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeAlias

import mne
import numpy as np
from mne.utils import warn
from numpy.typing import ArrayLike

from .._core._arguments import check_count, check_fraction, check_quantile
from .._core._types import Picks, Quantile, State
from ..measures._connections import Indices
from ..measures._convergence import Convergence, summarize_traces
from ..measures._diagnostics import Diagnostics, bound_residuals, convergence_frame
from ..measures._filtered import FilteredSpectra
from ..measures._matrix_spectra import MatrixSpectra
from ..measures._methods import check_methods
from ..measures._misfits import misfit_frame
from ..measures._moving import FactorView, MovingFactors
from ..models.gibbs._draws import SpectralDraws
from ..partition._segmentation import Segmentation
from ..recording._picks import check_picks
from ..recording._source import Source
from ..viz._circle import plot_connectivity_circle
from ..viz._courses import plot_band_coherence
from ..viz._factors import plot_factors
from ..viz._maps import plot_coherence_topomaps
from ._connectivity import Edges, OutputGrid, get_connectivity
from ._direction import Lags
from ._filter import SpatialFilter
from ._methods import as_method
from ._partitioned import PartitionedResult
from ._problems import factor_problems, misfit_problems
from ._quantiles import per_quantile
from ._source_space import apply_inverse, apply_spatial_filter, get_stc

if TYPE_CHECKING:
    import pandas as pd
    from mne.time_frequency import CrossSpectralDensity

    from ._containers import SpectroTemporalConnectivity

_Connectivity: TypeAlias = "SpectroTemporalConnectivity | list[SpectroTemporalConnectivity]"


class SpectralPosterior(PartitionedResult):
    """The posterior of a recording's segments and of its time-varying spectral matrix.

    Get one from :func:`fit_adaptspec` or :func:`read_adaptspec`.

    Notes
    -----
    Times are seconds on ``inst.times``, and densities are one-sided, in unit²/Hz. Times that were
    not fitted give NaN. A point estimate is the measure of the posterior mean matrix, and
    ``quantile`` gives that quantile of the measure over the draws.

    The default ``freqs`` are 50 to 125 evenly spaced values over the band. The default times are
    about 250 of the input's, and up to 1,000 for a long recording. Both depend only on the band,
    the rate and the length, so that like recordings share them, but a Raw loses its unfitted ends.
    """

    _KIND = "spectral"
    _spectra: MatrixSpectra
    _filter: SpatialFilter | None = None

    def __init__(
        self,
        source: Source,
        fmin: float,
        fmax: float,
        segmentation: Segmentation,
        draws: SpectralDraws,
        settings: State,
        spatial: SpatialFilter | None = None,
    ) -> None:
        self._sensors, self._draws, self._filter = source, draws, spatial
        spectra = MatrixSpectra((fmin, fmax), segmentation, draws)
        if spatial is not None:
            notes = source.notes + spatial.notes
            source = replace(source, info=spatial.info, input_names=[], notes=notes)
            spectra = FilteredSpectra(
                spectra.band, segmentation, draws, spatial.rows, spatial.weights
            )
            self._sources = spatial.sources
        super().__init__(source, spectra, settings)

    def get_spectral_matrix(
        self, freqs: ArrayLike | None, times: ArrayLike | None, *, picks: Picks = None
    ) -> np.ndarray:
        """Get the posterior mean of the spectral matrix.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        times : array-like | None
            Times in seconds. None is the default time axis.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        matrix : ndarray of complex, shape (n_channels, n_channels, n_freqs, n_times)
            Entry ``[a, b]`` is ``E[X_a conj(X_b)]``: its phase is positive when ``a`` leads.
        """
        return self._spectra.matrices(self._freqs(freqs), self._times(times), self._picks(picks))

    def get_connectivity(
        self,
        method: str | list[str] = "coh",
        *,
        freqs: ArrayLike | None = None,
        indices: Indices | None = None,
        fmin: Edges = None,
        fmax: Edges = None,
        faverage: bool = False,
        decim: int | None = None,
        quantile: Quantile = None,
        gc_n_lags: int = 40,
        pdc_n_lags: int | None = None,
    ) -> _Connectivity | list[_Connectivity]:
        """Get connectivity over frequency and time.

        Parameters
        ----------
        method : str | list of str
            For pairs of channels: ``"coh"``, ``"coh2"``, ``"cohy"``, ``"imcoh"``, ``"phase"``,
            ``"pcoh"``, ``"psi"``, ``"pdc"`` or ``"dtf"``. For pairs or groups: ``"gc"``,
            ``"gc_tr"``, ``"cgc"``, ``"cacoh"``, ``"cacoh_abs"``, ``"mic"``, ``"mim"`` or
            ``"gcoh"``. See :doc:`/measures` and :doc:`/direction`. Several share their work.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        indices : tuple | None
            ``(seeds, targets)``: two lists of channel names or indices, or of groups of them. One
            channel in place of a list is paired with each of the others. None is every pair of
            the lower triangle; for ``"gc_tr"``, ``"cgc"``, ``"pdc"`` and ``"dtf"`` every pair in
            both directions; and for ``"gcoh"`` all channels together.
        fmin, fmax : float | list of float | None
            One or more bands, in Hz, to which ``freqs`` is narrowed. ``"psi"`` gives one value
            for each band. None is the fitted band's edge.
        faverage : bool
            Whether to average the measure over the ``freqs`` of each band, draw by draw.
        decim : int | None
            The step between times, in input samples. None is the default time axis.
        quantile : float | sequence of float | None
            A posterior quantile of a real measure, such as 0.025. None is the point estimate.
            A sequence gives a list of results in its order, from one pass over the draws.
        gc_n_lags : int
            The order of the autoregression behind ``"gc"``, ``"gc_tr"`` and ``"cgc"``.
        pdc_n_lags : int | None
            The same for ``"pdc"`` and ``"dtf"``. None takes as many as the fit needs, up to 40.
            The result has the number in ``attrs["n_lags"]``.

        Returns
        -------
        connectivity : mne_connectivity.SpectroTemporalConnectivity | list
            Data of shape (n_connections, n_freqs, n_times), with the added method
            ``plot_topomap(seed, *, fmin, fmax, tmin, tmax, ch_type, ...)``. A list of methods
            gives a list, and with a sequence of quantiles one such list for each.
        """
        quantile = check_quantile(quantile)
        names = check_methods(method, quantile)
        axes = OutputGrid(freqs, fmin, fmax, decim, faverage)
        lags = Lags(gc_n_lags, pdc_n_lags)
        results = get_connectivity(
            self._source, self._spectra, names, indices, axes, quantile, lags
        )
        each: list[_Connectivity] = [own[0] if isinstance(method, str) else own for own in results]
        return each if isinstance(quantile, tuple) else each[0]

    def get_band_coherence(
        self,
        fmin: float,
        fmax: float,
        *,
        times: ArrayLike | None = None,
        squared: bool = False,
        quantile: Quantile = None,
        picks: Picks = None,
    ) -> np.ndarray | list[np.ndarray]:
        """Get the coherence of the spectral matrix integrated over a band.

        Parameters
        ----------
        fmin, fmax : float
            The band, in Hz.
        times : array-like | None
            Times in seconds. None is the default time axis, as in :meth:`get_tfr`.
        squared : bool
            Whether to give the squared magnitude, as the factor model's paper does.
        quantile : float | sequence of float | None
            A posterior quantile, such as 0.025. None is the point estimate.
            A sequence gives a list of results in its order, from one pass over the draws.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        coherence : ndarray, shape (n_channels, n_channels, n_times) | list
            Values from 0 to 1.
        """
        times, rows, quantile = self._times(times), self._picks(picks), check_quantile(quantile)
        coherence = self._spectra.band_coherence(
            (fmin, fmax), times, rows, quantile, 2 if squared else 1
        )
        return per_quantile(quantile, coherence, np.asarray)

    def get_csd(
        self, time: float, *, freqs: ArrayLike | None = None, picks: Picks = None
    ) -> CrossSpectralDensity:
        """Get the posterior mean cross-spectral density at one time, as for a beamformer.

        Parameters
        ----------
        time : float
            The time, in seconds. One that was not fitted gives NaN and a warning.
        freqs : array-like | None
            Frequencies in the fitted band, in Hz. None is the default grid.
        picks : str | int | list | None
            Names, indices or types of fitted channels. None is all.

        Returns
        -------
        csd : mne.time_frequency.CrossSpectralDensity
            The matrix, on the scale of :func:`mne.time_frequency.csd_multitaper`.
        """
        freqs, times, info = self._freqs(freqs), self._one_time(time), self._source_of(picks).info
        self._spectra.check_pairs(info["nchan"])
        upper = self.get_spectral_matrix(freqs, times, picks=picks)[np.triu_indices(info["nchan"])]
        return mne.time_frequency.CrossSpectralDensity(
            upper[..., 0], list(info["ch_names"]), freqs, 1, times[0], times[0], info["projs"]
        )

    def get_factors(self) -> pd.DataFrame:
        """List the moving factors: the rhythms, lines and bursts that the fit has set apart.

        Returns
        -------
        factors : pandas.DataFrame
            A row for each factor, by falling ``share`` times duration. The table is empty if the
            background sufficed, and for ``model="paper"`` or ``max_segments=1``.

            ``channel``
                The channel in which it is strongest.
            ``freq``, ``fmin``, ``fmax``
                Its peak, and the band that holds 90% of its power, in Hz.
            ``tmin``, ``tmax``
                Its span, in seconds. No factor crosses a sharp change or a gap.
            ``share``
                Its part of a channel's power at ``freq``, as a mean over the channels.
            ``swing``
                By how many dB it moves the power of ``channel`` at ``freq``: the 95th percentile
                over time, against the 5th.
            ``probability``
                The share of the draws that have it.

        See Also
        --------
        get_factor, plot_factors
        """
        return self._moving.table()

    def get_factor(self, index: int, *, level: float = 0.95) -> FactorView:
        """Get the map, spectrum and time course of a moving factor, from the draws that have it.

        Parameters
        ----------
        index : int
            Its row in :meth:`get_factors`.
        level : float
            The probability of the pointwise credible intervals.

        Returns
        -------
        factor : dict
            ``"pattern"`` (n_channels,) is complex, and is 1 at ``"channel"``; a channel with a
            positive phase leads that one. ``"spectrum"`` is the factor's mean density in that
            channel at ``"freqs"``, and ``"gain"``, whose mean is 1, multiplies it at ``"times"``.
            ``"spectrum_interval"`` and ``"gain_interval"`` hold the lower and the upper limits.
        """
        index, level = check_count(index, "index", least=0), check_fraction(level, "level", 0.95)
        return self._moving.view(index, level)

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
            ``"partition"`` describes the search for change points, ``"n_factors"`` counts the
            background's factors, and ``"residuals"`` compares the fit with the periodogram.
            ``"misfits"`` is a table of the places where the two disagree beyond chance.
            After a spatial filter or an inverse, all are of the channels that were fitted.
        """
        fitted = self._fitted.info
        return {
            "problems": self._problems(),
            "convergence": convergence_frame(self._convergence()),
            "traces": {name: np.array(trace) for name, trace in self._draws.traces.items()},
            "n_factors": np.array(self._draws.n_factors),
            "partition": copy.deepcopy(self._segmentation.diagnostics),
            "residuals": bound_residuals(self._draws.residuals, check_picks(picks, fitted)),
            "misfits": misfit_frame(self._draws.misfits, fitted["ch_names"]),
        }

    apply_spatial_filter = as_method(apply_spatial_filter)
    apply_inverse = as_method(apply_inverse)
    get_stc = as_method(get_stc)
    plot_band_coherence = as_method(plot_band_coherence)
    plot_coherence_topomaps = as_method(plot_coherence_topomaps)
    plot_connectivity_circle = as_method(plot_connectivity_circle)
    plot_factors = as_method(plot_factors)

    @cached_property
    def _moving(self) -> MovingFactors:
        draws = self._draws.filtered(self._filter.weights) if self._filter else self._draws
        return MovingFactors(draws, self._band, self.ch_names, self.info.get_channel_types())

    @property
    def _fitted(self) -> Source:
        """The channels that the draws are of."""
        return self._sensors if self._filter else self._source

    @property
    def _unfiltered(self) -> SpectralPosterior:
        return self._through(None) if self._filter else self

    def _through(self, spatial: SpatialFilter | None) -> SpectralPosterior:
        parts = self._segmentation, self._draws, self._settings
        return SpectralPosterior(self._fitted, self.fmin, self.fmax, *parts, spatial)

    @property
    def _model(self) -> str:
        return self._settings.get("model", "default")

    def _not_fitted(self, time: float) -> None:
        warn(f"{time:g} s was not fitted, so the result is NaN. See get_segments.")

    def _convergence(self) -> dict[str, Convergence]:
        traces, chains = self._draws.traces, self._draws.chains.tolist()
        return summarize_traces(traces, blocks=self._model == "default", chains=chains)

    def _problems(self) -> list[str]:
        limit = self._settings.get("max_segments")
        problems = factor_problems(self._convergence(), self._segmentation.diagnostics, limit)
        return problems + misfit_problems(self._draws.misfits, self._fitted.info["ch_names"])

    def _to_state(self) -> State:
        return {
            "source": self._fitted.to_state(),
            "fmin": self.fmin,
            "fmax": self.fmax,
            "segmentation": self._segmentation.to_state(),
            "draws": self._draws.to_state(),
            "settings": self._settings,
        } | ({"filter": self._filter.to_state()} if self._filter else {})

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls(
            Source.from_state(state["source"]),
            state["fmin"],
            state["fmax"],
            Segmentation.from_state(state["segmentation"]),
            SpectralDraws.from_state(state["draws"]),
            state["settings"],
            SpatialFilter.from_state(state["filter"]) if "filter" in state else None,
        )
