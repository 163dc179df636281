"""The posterior of a difference in band power or coherence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._core._arguments import check_band, check_fraction, check_number, is_pair
from .._core._picks import channel_index
from .._core._text import count
from .._core._types import Channel, Limits, Picks
from ..measures._contrast import Side, compare_windows, discoveries, tail_areas
from ..measures._matrix_spectra import with_matrices
from ..measures._methods import METHODS
from ..measures._quantiles import interval
from ..measures._spectra import fitted_pieces
from ..recording._picks import check_picks
from ..viz._figure import AxesLike
from ._estimates import SourceMap, check_comparable, with_sources

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ._estimates import Estimate
    from ._time_varying import TimeVaryingResult

_MEASURES = ("power", "coh", "coh2", "imcoh")
_ATTRIBUTES = ("difference", "lower", "upper", "probability")
SLIP = 50.0  # dB: millivolts for volts give 60, less 10 for a true difference


class Contrast:
    """A difference in band power or coherence, with its posterior.

    Get one from any result's ``get_contrast``.

    Attributes
    ----------
    measure : str
        What was compared.
    info : mne.Info
        The channels that were compared.
    difference : ndarray, shape (n_channels,) | (n_channels, n_channels)
        The point estimate: in dB for power, and ``[seed, target]`` for coherence.
    lower, upper : ndarray
        The ends of its equal-tailed credible interval.
    level : float
        The probability of that interval.
    probability : ndarray
        The posterior probability that the difference is positive. Draws in which it is zero, as
        when both windows lie in one stationary segment, count half.
    """

    _sources: SourceMap | None = None

    def __init__(
        self,
        info: mne.Info,
        measure: str,
        band: tuple[float, float],
        level: float,
        estimate: np.ndarray,
        draws: np.ndarray,
        tails: np.ndarray | None = None,
        sources: SourceMap | None = None,
    ) -> None:
        if tails is None:
            tails = tail_areas(np.vstack([estimate, draws]), max(2, len(draws) // 10))
        self.info, self.measure, self.level = info, measure, level
        self._band, self._tails, self._sources = band, tails, sources
        sign = -1 if measure == "imcoh" else 1
        low, high = interval(draws, level)
        leaning = np.sign(draws).mean(axis=0)
        self.difference = self._unpack(estimate, sign * estimate)
        self.lower = self._unpack(low, low if sign > 0 else -high)
        self.upper = self._unpack(high, high if sign > 0 else -low)
        self.probability = (1 + self._unpack(leaning, sign * leaning)) / 2

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels that were compared."""
        return list(self.info["ch_names"])

    def get_mask(self, fdr: float = 0.05, *, seed: str | int | None = None) -> np.ndarray:
        """Select the differences that stand out, with a bounded false discovery rate.

        Parameters
        ----------
        fdr : float
            The expected share of the selected that have no true difference. See :doc:`/measures`.
        seed : str | int | None
            For coherence, a channel whose connections alone are considered. None is all pairs.

        Returns
        -------
        mask : ndarray of bool
            Of the shape of ``difference``; with a ``seed``, of shape (n_channels,).
        """
        fdr = check_fraction(fdr, "fdr", 0.05)
        if seed is None:
            mask = discoveries(self._tails, fdr)
            return self._unpack(mask, mask)
        index = self._seed_index(seed)
        tails = np.delete(self._unpack(self._tails, self._tails)[index], index)
        return np.insert(discoveries(tails, fdr), index, False)

    def to_data_frame(self, fdr: float = 0.05) -> pd.DataFrame:
        """Get a table with a row for each channel or pair of channels.

        Parameters
        ----------
        fdr : float
            The false discovery rate for the column ``selected``, as in :meth:`get_mask`.

        Returns
        -------
        table : pandas.DataFrame
            ``channel``, or ``seed`` and ``target``; then ``difference``, ``lower``, ``upper``,
            ``probability`` and ``selected``.
        """
        import pandas as pd

        names = np.array(self.ch_names)
        rows: slice | tuple[np.ndarray, ...] = slice(None)
        columns = {"channel": names}
        if self.measure != "power":
            rows = np.tril_indices(len(names), -1)
            columns = {"seed": names[rows[0]], "target": names[rows[1]]}
        for name in _ATTRIBUTES:
            columns[name] = getattr(self, name)[rows]
        return pd.DataFrame(columns | {"selected": self.get_mask(fdr)[rows]})

    def get_stc(
        self, what: str = "difference", *, seed: str | int | None = None, fdr: float | None = None
    ) -> Estimate:
        """Get a contrast of sources or labels as a source estimate, to plot, morph or save.

        Parameters
        ----------
        what : "difference" | "lower" | "upper" | "probability"
            The attribute to give.
        seed : str | int | None
            For coherence, the channel whose connections are given.
        fdr : float | None
            Give 0 where :meth:`get_mask` selects nothing at this rate. None keeps all.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
            One time. Sources that were not compared have 0.
        """
        sources = with_sources(self._sources)
        if what not in _ATTRIBUTES:
            raise ValueError(f"what must be one of {', '.join(_ATTRIBUTES)}, got {what!r}.")
        values = getattr(self, what)
        if seed is not None or self.measure != "power":
            values = values[self._seed_index(seed)]
        if fdr is not None:
            values = np.where(self.get_mask(fdr, seed=seed), values, 0)
        return sources.estimate(sources.paint(self.ch_names, values[:, None]))

    def plot_topomap(
        self,
        seed: str | int | None = None,
        *,
        fdr: float | None = 0.05,
        ch_type: str | None = None,
        axes: AxesLike = None,
        show: bool = True,
        **kwargs: Any,
    ) -> Figure:
        """Map the difference, and mark the channels that :meth:`get_mask` selects.

        Parameters
        ----------
        seed : str | int | None
            For coherence, the channel whose connections are shown.
        fdr : float | None
            The false discovery rate of the marks. None draws none.
        ch_type : str | None
            The type of channel to map. None is the seed's, or else the first with positions.
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a figure.
        show : bool
            Whether to show the figure.
        **kwargs
            ``vlim``, ``cmap``, ``colorbar``, ``units``, ``title``, and the other arguments of
            :func:`mne.viz.plot_topomap`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._topomap import find_sensors, plot_topomap

        values, prefer, units = self.difference, None, "Difference in power (dB)"
        title = "{:g} to {:g} Hz".format(*self._band)
        if seed is not None or self.measure != "power":
            index = self._seed_index(seed)
            values, prefer = values[index], self.info.get_channel_types()[index]
            units = f"Difference in {METHODS[self.measure].label.lower()}"
            title = f"Seed {self.ch_names[index]}, {title}"
        style: dict[str, Any] = {"units": units, "title": title, "symmetric": True}
        if fdr is not None:
            style["mask"] = self.get_mask(fdr, seed=seed)
            style["title"] = f"{title}\nMarked: false discovery rate {fdr:g}"
        ch_type = find_sensors(self.info, ch_type, prefer=prefer).ch_type
        return plot_topomap(
            values, self.info, ch_type=ch_type, axes=axes, show=show, **(style | kwargs)
        )

    def __repr__(self) -> str:
        total = count(len(self._tails), "channel" if self.measure == "power" else "pair")
        return (
            f"<Contrast | {self.measure}, {self._band[0]:g} to {self._band[1]:g} Hz, "
            f"{discoveries(self._tails, 0.05).sum()} of {total} differ at fdr=0.05>"
        )

    def _unpack(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Lay out values of pairs in the two triangles of a matrix."""
        if self.measure == "power":
            return lower
        matrix = np.zeros((self.info["nchan"],) * 2, lower.dtype)
        rows, columns = np.tril_indices(len(matrix), -1)
        matrix[rows, columns], matrix[columns, rows] = lower, upper
        return matrix

    def _seed_index(self, seed: Channel | None) -> int:
        if self.measure == "power":
            raise ValueError("A contrast of power has one value a channel, and takes no seed.")
        if seed is None:
            raise ValueError("A map of a difference in coherence needs a seed channel.")
        return channel_index(seed, self.ch_names)


def make_contrast(
    fit: TimeVaryingResult,
    other: TimeVaryingResult | None,
    band: Limits,
    window: Limits | None,
    baseline: Limits | None,
    measure: str,
    level: float,
    picks: Picks,
) -> Contrast:
    """Do the work of `TimeVaryingResult.get_contrast`."""
    if measure not in _MEASURES:
        raise ValueError(f"measure must be one of {', '.join(_MEASURES)}, got {measure!r}.")
    if other is None:
        if window is None or baseline is None:
            raise ValueError("Give both window and baseline, or another fit as other.")
        other = fit
    elif not isinstance(other, type(fit)):
        raise TypeError(f"other must be a {type(fit).__name__}, got {type(other).__name__}.")
    if measure != "power":
        with_matrices(fit._spectra)
    check_comparable(fit._sources, other._sources, measure)
    names = _common_channels(fit, other, picks, measure)
    first = _side(fit, window, "window", names)
    second = _side(other, window if baseline is None else baseline, "baseline", names)
    if measure == "power":
        _check_units(fit, other, names)
    difference, tails = compare_windows(first, second, band, measure)
    if other is not fit and abs(typical := np.median(difference[0])) > SLIP:
        mne.utils.warn(
            f"The fits differ by {typical:.0f} dB, as data in different units would, such as volts "
            "and microvolts. If they are, rescale one and fit it again."
        )
    info = fit._source.of_channels(first.picks).info
    edges = check_band(*band, fit.fmin, fit.fmax)
    return Contrast(info, measure, edges, level, difference[0], difference[1:], tails, fit._sources)


def _common_channels(
    fit: TimeVaryingResult, other: TimeVaryingResult, picks: Picks, measure: str
) -> list[str]:
    asked = [fit.info["ch_names"][pick] for pick in check_picks(picks, fit.info)]
    theirs = set(other.ch_names)
    names = [name for name in asked if name in theirs]
    if len(names) < (1 if measure == "power" else 2):
        raise ValueError(
            f"'{measure}' cannot be compared in {count(len(names), 'common channel')}."
        )
    if left_out := sorted(set(asked) ^ set(other.ch_names if picks is None else names)):
        mne.utils.warn(f"Channels that only one fit has are left out: {', '.join(left_out)}.")
    return names


def _check_units(fit: TimeVaryingResult, other: TimeVaryingResult, names: list[str]) -> None:
    """Refuse a ratio of powers in different units. An array states none, so it is warned of."""
    arrays = [each._source.kind == "array" for each in (fit, other)]
    if arrays[0] != arrays[1]:
        mne.utils.warn("An array has no units, so it was taken to be in those of the other fit.")
    if any(arrays):
        return
    both = [channel_units(each.info) for each in (fit, other)]
    for name in names:
        units = [each[name] for each in both]
        if units[0] != units[1]:
            raise ValueError(
                f"The power of {name} cannot be compared between different units: {units[0]} in "
                f"this fit, and {units[1]} in the other. Give both recordings the same channel "
                "types and transforms, or leave the channel out with picks."
            )


def channel_units(info: mne.Info) -> dict[str, str]:
    """Give the unit of each channel, by name."""
    kinds = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return {name: mne.defaults.DEFAULTS["si_units"].get(kind, "AU") for name, kind in kinds}


def _side(fit: TimeVaryingResult, window: Limits | None, name: str, names: list[str]) -> Side:
    places = {own: place for place, own in enumerate(fit.ch_names)}
    picks = np.array([places[own] for own in names])
    return Side(fit._spectra, check_window(fit, window, name), picks)


def check_window(fit: TimeVaryingResult, window: Limits | None, name: str) -> tuple[float, float]:
    """Give the ends of a window of which some part was fitted."""
    if window is not None and not is_pair(window):
        raise TypeError(f"{name} must be a pair (tmin, tmax) in seconds, got {window!r}.")
    start, stop = (None, None) if window is None else window
    low = -np.inf if start is None else check_number(start, f"Each end of {name}")
    high = np.inf if stop is None else check_number(stop, f"Each end of {name}")
    if low >= high:
        raise ValueError(f"{name} must start before it ends, got {window}.")
    segmentation = fit._spectra.segmentation
    if not len(fitted_pieces(segmentation, (low, high))):
        raise ValueError(
            f"No time in {name}={window} was fitted. The fit runs from "
            f"{segmentation.spans[0, 0]:g} to {segmentation.spans[-1, 1]:g} s; get_segments lists "
            "its parts."
        )
    return low, high
