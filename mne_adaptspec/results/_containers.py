"""mne-connectivity's containers, with sensor positions and a topomap.

They keep their parents' names, by which that library's reader knows a file.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import mne
import mne_connectivity
import numpy as np
from numpy.typing import ArrayLike

from .._core._files import replacing
from .._core._picks import channel_index
from .._core._types import PathLike
from ..measures._connections import ResultIndices
from ..measures._methods import METHODS
from ..viz._figure import AxesLike
from ._tfr import METHOD, mean_over_fitted, window_mask

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class _Mapped:
    """What both containers add."""

    # From the class that this is mixed into
    attrs: dict[str, object]
    names: list[str]
    method: str
    freqs: list[float]
    times: list[float]
    indices: tuple[np.ndarray, np.ndarray]
    shape: tuple[int, ...]
    n_nodes: int
    n_estimated_nodes: int
    xarray: xarray.DataArray

    def __init__(
        self,
        data: np.ndarray,
        freqs: ArrayLike,
        times: ArrayLike,
        *,
        info: mne.Info,
        **kwargs: Any,
    ) -> None:
        self.info = info.copy()
        kwargs.update(names=list(info["ch_names"]), n_nodes=info["nchan"], spec_method=METHOD)
        super().__init__(data, freqs=freqs, times=times, **kwargs)  # type: ignore[call-arg]
        self.attrs["indices"] = indices = ResultIndices(self.indices)
        indices.names = list(self.names)

    def get_data(self, output: str = "compact") -> np.ndarray:
        """Give the data as an array.

        Parameters
        ----------
        output : "compact" | "raveled" | "dense"
            As in mne-connectivity. The dense form of all pairs has zeros where it has no pair.

        Returns
        -------
        data : ndarray
            The connectivity.
        """
        data: np.ndarray = super().get_data(output)  # type: ignore[misc]
        if output == "dense" and np.array_equal(self.indices, np.tril_indices(self.n_nodes, -1)):
            data[..., *np.triu_indices(self.n_nodes), :, :] = 0
        if output == "dense" and np.array_equal(self.indices, np.nonzero(1 - np.eye(self.n_nodes))):
            data[..., np.arange(self.n_nodes), np.arange(self.n_nodes), :, :] = 0
        return data

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write a file for :func:`mne_connectivity.read_connectivity`, without ``info``.

        Parameters
        ----------
        fname : path-like
            The netCDF file, such as ``coh.nc``.
        overwrite : bool
            Whether to replace a file that exists.
        """
        attrs = copy.copy(self.attrs)
        try:
            with replacing(fname, overwrite=overwrite) as scratch, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "You are writing invalid netcdf features")
                super().save(scratch)  # type: ignore[misc]
        finally:
            self.xarray.attrs = attrs

    def plot_topomap(
        self,
        seed: str | int,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        ch_type: str | None = None,
        axes: AxesLike = None,
        show: bool = True,
        **kwargs: Any,
    ) -> Figure:
        """Map the measure from one channel to the others, averaged over a window.

        Times that were not fitted are left out of the average, which also runs over any epochs.
        A complex measure is shown by its magnitude.

        Parameters
        ----------
        seed : str | int
            The seed's name or index.
        fmin, fmax : float | None
            The band, in Hz. None is the end of the axis.
        tmin, tmax : float | None
            The window, in seconds. None is the end of the axis.
        ch_type : str | None
            The type of channel to map. None is the seed's.
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a figure.
        show : bool
            Whether to show the figure.
        **kwargs
            ``vlim``, ``cmap``, ``colorbar``, ``units``, ``title``, ``mask``, and the other
            arguments of :func:`mne.viz.plot_topomap`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._figure import COHERENCE_CMAP
        from ..viz._topomap import find_sensors, plot_topomap

        index, method = channel_index(seed, self.names), METHODS[self.method]
        freqs, times = np.array(self.freqs), np.array(self.times)
        band, window = window_mask(freqs, fmin, fmax, "f"), window_mask(times, tmin, tmax, "t")
        sensors = find_sensors(self.info, ch_type, prefer=self.info.get_channel_types()[index])
        values = self._seed_values(index, band, window)
        label = method.label + (", magnitude" if method.real_parts else "")
        if self.attrs["quantile"] is not None:
            label += f", {self.attrs['quantile']:g} quantile"
        title = f"Seed {self.names[index]}, {_span(freqs[band])} Hz\n{_span(times[window])} s"
        style: dict[str, Any] = {"units": label, "title": title, "symmetric": method.parity < 0}
        if method.parity >= 0:
            style["cmap"] = COHERENCE_CMAP
        return plot_topomap(
            values, self.info, ch_type=sensors.ch_type, axes=axes, show=show, **(style | kwargs)
        )

    def _seed_values(self, seed: int, band: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Average each channel's connection with ``seed``, reversed where that is exact."""
        method, name = METHODS[self.method], self.names[seed]
        seeds, targets = (np.ravel(side) for side in self.indices)
        if len(seeds) != self.n_estimated_nodes:
            raise ValueError("Connectivity between groups of channels has no seed map.")
        # Reversing an odd measure would turn its lower quantile into its upper one.
        parity = 0 if method.parity < 0 and self.attrs["quantile"] is not None else method.parity
        forward, backward = np.flatnonzero(seeds == seed), np.flatnonzero(targets == seed)
        lost = not parity and np.setdiff1d(seeds[backward], targets[forward]).size
        if lost or not len(forward) + len(backward):
            raise ValueError(
                f"This result lacks '{self.method}' from {name} to other channels. Compute it with "
                f"indices=('{name}', [the other channels])."
            )
        values = np.full(self.n_nodes, np.nan)
        data = self.get_data("raveled").reshape(-1, *self.shape[-3:])
        for rows, others, sign in ((backward, seeds, parity), (forward, targets, 1)):
            part = data[np.ix_(np.arange(len(data)), rows, band, window)]
            part = np.abs(part) if method.real_parts else part
            values[others[rows]] = sign * _average(part, (0, 2, 3), self.method)
        if np.isnan(values).all():
            raise ValueError("No time between tmin and tmax was fitted. Choose another window.")
        values[seed] = method.own
        return values


class SpectroTemporalConnectivity(_Mapped, mne_connectivity.SpectroTemporalConnectivity):
    """Connectivity over frequency and time, with ``info`` and ``plot_topomap``."""


class EpochSpectroTemporalConnectivity(_Mapped, mne_connectivity.EpochSpectroTemporalConnectivity):
    """Connectivity of each epoch over frequency and time, with ``info`` and ``plot_topomap``."""

    def combine(
        self, combine: str | Callable[[np.ndarray], np.ndarray] = "mean"
    ) -> SpectroTemporalConnectivity:
        """Combine the epochs.

        Parameters
        ----------
        combine : "mean" | "median" | callable
            The first two leave out what was not fitted, and the mean of ``phase`` is circular.
            A callable takes the array (epoch, connection, freq, time) and removes its first axis.

        Returns
        -------
        connectivity : mne_connectivity.SpectroTemporalConnectivity
            The result, which also has ``plot_topomap``.
        """
        data = self.get_data("raveled")
        if callable(combine):
            data = combine(data)
        elif combine == "mean":
            data = _average(data, 0, self.method)
        elif combine == "median":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "All-NaN slice")
                data = np.nanmedian(data, axis=0)
        else:
            raise ValueError(f"combine must be 'mean', 'median' or a callable, got {combine!r}.")
        info = self.info.copy()
        info.rename_channels(dict(zip(info["ch_names"], self.names, strict=True)))
        return SpectroTemporalConnectivity(
            data,
            self.freqs,
            self.times,
            info=info,
            indices=tuple(side if np.ndim(side) > 1 else np.array(side) for side in self.indices),
            method=self.method,
            n_epochs_used=self.n_epochs,
            quantile=self.attrs["quantile"],
        )


def _average(data: np.ndarray, axis: int | tuple[int, ...], method: str) -> np.ndarray:
    if method == "phase":
        return np.angle(mean_over_fitted(np.exp(1j * data), axis))
    return mean_over_fitted(data, axis)


def _span(values: np.ndarray) -> str:
    low, high = (f"{round(value, 6):.4g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"
