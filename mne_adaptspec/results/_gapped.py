"""MNE's time-frequency containers, made to cope with times that were not fitted.

Importing this imports matplotlib, as MNE builds the help of its plots on first use.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import mne
import numpy as np
from matplotlib.figure import Figure
from mne.time_frequency import AverageTFR, AverageTFRArray, BaseTFR, EpochsTFRArray, RawTFRArray

from .._core._text import count
from .._core._types import Band, Limits, Picks, Verbose
from ..viz._figure import finish, is_simulated
from ._scores import RATIO_MODES, to_scores
from ._tfr import mean_over_fitted, window_mask

_Arguments: TypeAlias = dict[str, Any]  # of one of MNE's plots, by name
_Limit: TypeAlias = float | Callable[[np.ndarray], float]


def _around_gaps(
    prepare: Callable[[_Gaps, _Arguments], _Gaps],
) -> Callable[..., Figure | list[Figure]]:
    """Make a method that calls MNE's own, after ``prepare`` where that would fail alone.

    ``prepare`` may change the arguments, and returns the TFR to draw. Figures of simulated data
    are labelled as such.
    """
    name = prepare.__name__

    @functools.wraps(getattr(AverageTFR, name))
    def method(self: _Gaps, *args: Any, **kwargs: Any) -> Figure | list[Figure]:
        signature = inspect.signature(getattr(super(_Gaps, self), name))
        kwargs = dict(signature.bind(*args, **kwargs).arguments)
        # MNE's own search for peaks fails on a TFR that is constant between change points
        needs_help = name == "plot_joint" or np.isnan(self.data).any()
        needs_help |= kwargs.get("baseline") is not None and kwargs.get("mode") in RATIO_MODES
        if name == "plot":
            kwargs["picks"] = _or_all(kwargs.get("picks"), self.info)
        if not needs_help and not is_simulated(self.info):
            return getattr(super(_Gaps, self), name)(**kwargs)
        if needs_help:
            if kwargs.get("baseline") is not None:
                self = self.copy().apply_baseline(
                    kwargs.pop("baseline"), kwargs.pop("mode", "mean")
                )
            self = prepare(self, kwargs)
        drawn = getattr(super(_Gaps, self), name)(**{**kwargs, "show": False})
        figures = drawn if isinstance(drawn, list) else [drawn]
        for fig in figures:
            finish(fig, self.info, show=kwargs.get("show", True) and fig is figures[-1])
        return drawn

    return method


def _or_all(picks: Picks, info: mne.Info) -> Picks:
    """Replace MNE's default, the data channels, where only others such as EMG were fitted."""
    with contextlib.suppress(ValueError):  # there is no data channel
        if picks is not None or info.get_channel_types(only_data_chs=True):
            return picks
    return "all"


def _limits(low: _Limit | None, high: _Limit | None) -> tuple[_Limit, _Limit]:
    """Stand in for MNE's default colour limits with functions that ignore NaN."""
    if low is None and high is None:
        return lambda data: -np.nanmax(np.abs(data)), lambda data: np.nanmax(np.abs(data))
    return np.nanmin if low is None else low, np.nanmax if high is None else high


class _Gaps:
    """One NaN would blank MNE's colour limits, topomaps and baselines: leave the gaps out."""

    # From the class that this is mixed into
    data: np.ndarray
    times: np.ndarray
    freqs: np.ndarray
    shape: tuple[int, ...]
    baseline: Band
    info: mne.Info
    ch_names: list[str]
    copy: Callable[[], BaseTFR]

    @functools.wraps(AverageTFR.get_data)
    def get_data(
        self, picks: Picks = None, *args: Any, **kwargs: Any
    ) -> np.ndarray | tuple[np.ndarray, ...]:
        return super().get_data(_or_all(picks, self.info), *args, **kwargs)  # type: ignore[misc]

    @functools.wraps(AverageTFR.apply_baseline)
    def apply_baseline(
        self, baseline: Limits | None, mode: str = "mean", verbose: Verbose = None
    ) -> Self:
        if baseline is not None and mode in RATIO_MODES:
            return self._apply_scores(baseline, mode)
        return self._rescale(baseline, mode, verbose)

    def _rescale(self, baseline: Limits | None, mode: str, verbose: Verbose) -> Self:
        gaps = np.isnan(self.data).all(axis=-2)
        original = self.data.copy() if gaps.any() and baseline is not None else None
        super().apply_baseline(baseline, mode, verbose=verbose)  # type: ignore[misc]
        if original is not None:
            inside = window_mask(self.times, self.baseline[0], self.baseline[1], "t")
            for row in map(tuple, np.argwhere(gaps.any(-1) & (inside & ~gaps).any(-1))):
                kept = ~gaps[row]
                self.data[row][:, kept] = mne.baseline.rescale(
                    original[row][:, kept], self.times[kept], self.baseline, mode, verbose=False
                )
            if not (inside & ~gaps).any():
                mne.utils.warn("No time in the baseline was fitted, so the result is all NaN.")
        return self

    @property
    def _n_series(self) -> int:
        """How many series' power is averaged."""
        return getattr(self, "nave", 1)

    def _apply_scores(self, baseline: Limits, mode: str) -> Self:
        if (self.data < 0).any():
            raise ValueError(
                f"mode='{mode}' needs power, and this TFR has negative values, as a difference or "
                "an earlier baseline gives. Apply it to the TFR as the fit gave it."
            )
        self._rescale(baseline, RATIO_MODES[mode], "warning")
        to_scores(self.data, window_mask(self.times, *self.baseline, "t"), mode, self._n_series)
        mne.utils.warn(
            f"A fit has smoothed away the noise by which mode='{mode}' divides, so the spread is "
            f"that which wavelet power would have in {count(self._n_series, 'trial')}. To test a "
            "change, use the fit's get_contrast."
        )
        return self

    @_around_gaps
    def plot(self, arguments: _Arguments) -> Self:
        arguments["vlim"] = _limits(*arguments.get("vlim", (None, None)))
        return self

    @_around_gaps
    def plot_topo(self, arguments: _Arguments) -> Self:
        arguments["vmin"], arguments["vmax"] = _limits(arguments.get("vmin"), arguments.get("vmax"))
        return self

    @_around_gaps
    def plot_joint(self, arguments: _Arguments) -> Self:
        if arguments.get("timefreqs") is None:
            times = window_mask(self.times, arguments.get("tmin"), arguments.get("tmax"), "t")
            freqs = window_mask(self.freqs, arguments.get("fmin"), arguments.get("fmax"), "f")
            image = mean_over_fitted(self.data.reshape(-1, *self.shape[-2:]), 0)[freqs][:, times]
            freq, time = np.unravel_index(np.nanargmax(np.abs(image)), image.shape)
            arguments["timefreqs"] = [(self.times[times][time], self.freqs[freqs][freq])]
        return self

    @_around_gaps
    def plot_topomap(self, arguments: _Arguments) -> Self:
        inside = window_mask(self.times, arguments.get("tmin"), arguments.get("tmax"), "t")
        average = mean_over_fitted(self.data[..., inside], -1)
        missing = np.isnan(average).all(axis=-1).reshape(-1, len(self.ch_names)).all(axis=0)
        if missing.all():
            raise ValueError("No time between tmin and tmax was fitted. Choose another window.")
        filled = self.copy()
        np.copyto(filled.data, average[..., None], where=np.isnan(filled.data))
        return filled.drop_channels(np.array(self.ch_names)[missing].tolist())


class _AnyAverageTFR(type):
    """`mne.grand_average` wants all of the first one's class, but files give back MNE's class."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, AverageTFR)


class GappedRawTFR(_Gaps, RawTFRArray):
    """A `mne.time_frequency.RawTFR` whose plots and baselines leave out NaN."""


class GappedAverageTFR(_Gaps, AverageTFRArray, metaclass=_AnyAverageTFR):
    """An `mne.time_frequency.AverageTFR` whose plots and baselines leave out NaN."""


class GappedEvokedTFR(GappedAverageTFR):
    """That of an Evoked, which is one series whatever its ``nave``."""

    _n_series = 1


class GappedEpochsTFR(_Gaps, EpochsTFRArray):
    """An `mne.time_frequency.EpochsTFR` whose plots and baselines leave out NaN."""

    @functools.wraps(EpochsTFRArray.average)
    def average(
        self,
        method: str | Callable[[np.ndarray], np.ndarray] = "mean",
        *,
        dim: str = "epochs",
        copy: bool = False,
    ) -> BaseTFR:
        if dim != "epochs":
            return super().average(method, dim=dim, copy=copy)
        plain = super().average(method)
        if method == "mean":
            plain.data = mean_over_fitted(self.data, 0)
        plain.__class__ = GappedAverageTFR
        return plain
