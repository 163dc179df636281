"""The segments of a result that has one partition."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_vector
from .._core._text import count
from .._core._types import Band, Picks
from ..measures._grids import choose_bands
from ..partition._segmentation import Segmentation
from ._segments import annotate, make_epochs, segment_table
from ._time_varying import TimeVaryingResult
from ._times import time_grid

if TYPE_CHECKING:
    import pandas as pd


_MOST_LISTED = 12  # change points in a notebook's summary: about one line


class PartitionedResult(TimeVaryingResult):
    """A result whose channels share their segments, or that has only one channel."""

    @property
    def change_points(self) -> np.ndarray:
        """The times of the changes in the most probable partition, in seconds."""
        return self._segmentation.change_points.copy()

    @property
    def change_point_intervals(self) -> np.ndarray:
        """A 95% credible interval for the time of each change, of shape (n_changes, 2)."""
        return self._segmentation.intervals()

    @property
    def n_segments_probability(self) -> dict[int, float]:
        """The posterior probability of each number of segments: one more than of changes."""
        return dict(self._segmentation.n_segments_probability)

    def get_segments(
        self, *, bands: Mapping[str, Band] | None = None, level: float = 0.95, picks: Picks = None
    ) -> pd.DataFrame:
        """Get the most probable partition as a table, split where the data has gaps.

        Parameters
        ----------
        bands : dict | None
            Names and edges of bands, such as ``{"alpha": (8, 13)}``. None takes those of delta
            (1 to 4 Hz), theta (4 to 8), alpha (8 to 13), beta (13 to 30) and gamma (30 to 45)
            that lie at least half in the fitted band, narrowed to it; failing any, the whole band.
        level : float
            The probability of each onset's credible interval.
        picks : str | int | list | None
            Names or indices of the channels whose power is averaged. None is all.

        Returns
        -------
        segments : pandas.DataFrame
            A row for each segment: ``onset``, ``duration``, ``onset_low`` and ``onset_high`` in
            seconds; ``starts_at``, a ``"change"`` or an ``"edge"`` of the data;
            ``change_probability``, that this change exists; ``description``, as in annotations;
            and ``<band>_power`` in unit², averaged over the segment and the channels. With several
            types of channel, each has a column ``<band>_power_<type>``.
        """
        table, rows = segment_table(self._segmentation, level), self._picks(picks)
        bands = choose_bands(bands, self.fmin, self.fmax)
        if not bands:
            return table
        power = self._spectra.segment_power(list(bands.values()))[rows]
        types = np.array(self.info.get_channel_types())[rows]
        kinds = list(dict.fromkeys(types))
        for index, band in enumerate(bands):
            for kind in kinds:
                suffix = f"_{kind}" if len(kinds) > 1 else ""
                table[f"{band}_power{suffix}"] = power[types == kind, index].mean(axis=0)
        return table

    def get_change_probability(
        self, times: ArrayLike | None = None, *, picks: Picks = None
    ) -> np.ndarray:
        """Get the posterior probability of a change at each time.

        Parameters
        ----------
        times : array-like | None
            Two or more increasing times, in seconds. Each stands for the bin that reaches halfway
            to its neighbours. None is the default time axis, as in :meth:`get_tfr`.
        picks : str | int | list | None
            Channels, which each get a row. None gives the one row that they all share.

        Returns
        -------
        probability : ndarray, shape ([n_channels,] n_times)
            The probability of at least one change in each bin; NaN if none of it was fitted.
        """
        spans = self._segmentation.spans
        times = time_grid(self._source, spans)[0] if times is None else check_vector(times, "times")
        steps = np.diff(times)
        if not steps.size or (steps <= 0).any():
            raise ValueError("times must hold two or more increasing values, the centres of bins.")
        edges = np.r_[times[0] - steps[0] / 2, times[:-1] + steps / 2, times[-1] + steps[-1] / 2]
        begun = np.searchsorted(spans[:, 0], edges[1:], side="left")
        over = np.searchsorted(spans[:, 1], edges[:-1], side="right")
        found = np.where(begun > over, self._segmentation.change_probability(edges), np.nan)
        return found if picks is None else np.tile(found, (len(self._picks(picks)), 1))

    def annotate(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Add the segments to a recording's annotations, as ``segment_1``, ``segment_2``, ...

        Parameters
        ----------
        raw : mne.io.Raw
            The recording that was fitted, which is changed in place. It may have been cropped or
            resampled since. Its other annotations stay.

        Returns
        -------
        raw : mne.io.Raw
            The same object.
        """
        return annotate(raw, self._source, self._segmentation)

    def make_epochs(
        self, raw: mne.io.BaseRaw, *, duration: float | None = None, **kwargs: Any
    ) -> mne.Epochs:
        """Cut a recording into epochs that each lie within one segment.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording that was fitted.
        duration : float | None
            The length of the epochs, in seconds. Each segment is filled with as many as fit,
            from its onset. None is the length of the shortest segment.
        **kwargs
            Passed to :class:`mne.Epochs`. There is no baseline unless one is given.

        Returns
        -------
        epochs : mne.Epochs
            Epochs whose event names are those of the segments: ``epochs["segment_2"]``.
        """
        return make_epochs(raw, self._source, self._segmentation, duration, **kwargs)

    @property
    def _segmentation(self) -> Segmentation:
        return self._spectra.segmentation

    def _describe_partition(self) -> str:
        n_segments = len(self.change_points) + 1
        probability = self.n_segments_probability.get(n_segments, 0.0)
        return f"{count(n_segments, 'segment')} (probability {probability:.2f})"

    def _details(self) -> dict[str, str]:
        points = [f"{point:.6g}" for point in self.change_points]
        listed = ", ".join(points[:_MOST_LISTED]) + ", ..." * (len(points) > _MOST_LISTED)
        return {"Change points (s)": listed or "none"}
