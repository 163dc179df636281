"""The methods of a fit that concern its segments, its contrasts and its reliability."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from . import _segments
from ._checks import check_fraction, check_vector
from ._contrast import Contrast, make_contrast
from ._diagnostics import diagnose, find_problems
from ._grids import time_grid, window_grid

if TYPE_CHECKING:
    import pandas as pd

_TIMES_PER_SEGMENT = 8


class InferenceMixin:
    """Part of `SpectralPosterior`."""

    _source: Any
    _segmentation: Any

    @property
    def _steps(self) -> np.ndarray:
        """The times, besides change points, at which the estimate steps."""
        return np.empty(0)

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
        self: Any, *, bands: Mapping[str, Any] | None = None, level: float = 0.95
    ) -> "pd.DataFrame":
        """Get the most probable partition as a table, split where the data has gaps.

        Parameters
        ----------
        bands : dict | None
            Names and edges of bands, such as ``{"alpha": (8, 13)}``. None takes those of delta
            (1 to 4 Hz), theta (4 to 8), alpha (8 to 13), beta (13 to 30) and gamma (30 to 45)
            that lie at least half in the fitted band, narrowed to it; failing any, the whole band.
        level : float
            The probability of each onset's credible interval.

        Returns
        -------
        segments : pandas.DataFrame
            A row for each segment: ``onset``, ``duration``, ``onset_low`` and ``onset_high`` in
            seconds; ``starts_at``, a ``"change"`` or an ``"edge"`` of the data;
            ``change_probability``, that this change exists; ``description``, as in annotations;
            and ``<band>_power`` in unit², averaged over the segment and the channels. With several
            types of channel, each has a column ``<band>_power_<type>``.
        """
        table = _segments.segment_table(self._segmentation, level)
        bands = _segments.choose_bands(bands, self.fmin, self.fmax)
        if not bands:
            return table
        freqs, weights = self._band_grid(list(bands.values()))
        grids = [
            window_grid(segment[None], _TIMES_PER_SEGMENT, self._steps)
            for segment in self._segmentation.segments()
        ]
        times, shares = map(np.concatenate, zip(*grids, strict=True))
        firsts = np.cumsum([0, *(len(own) for own, _ in grids[:-1])])
        power = np.add.reduceat(self._power(freqs, times, None, weights) * shares, firsts, axis=-1)
        types = np.array(self.info.get_channel_types())
        kinds = list(dict.fromkeys(types))
        for index, band in enumerate(bands):
            for kind in kinds:
                suffix = f"_{kind}" if len(kinds) > 1 else ""
                table[f"{band}_power{suffix}"] = power[types == kind, index].mean(axis=0)
        return table

    def get_change_probability(self, times: ArrayLike | None = None) -> np.ndarray:
        """Get the posterior probability of a change at each time.

        Parameters
        ----------
        times : array-like | None
            Two or more increasing times, in seconds. Each stands for the bin that reaches halfway
            to its neighbours. None is the default time axis, as in :meth:`get_tfr`.

        Returns
        -------
        probability : ndarray, shape (n_times,)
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
        return np.where(begun > over, self._segmentation.change_probability(edges), np.nan)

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
        return _segments.annotate(raw, self._source, self._segmentation)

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
        return _segments.make_epochs(raw, self._source, self._segmentation, duration, **kwargs)

    def get_contrast(
        self: Any,
        fmin: float,
        fmax: float,
        *,
        window: tuple[float | None, float | None] | None = None,
        baseline: tuple[float | None, float | None] | None = None,
        other: Any = None,
        measure: str = "power",
        level: float = 0.95,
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
        other : SpectralPosterior | None
            A fit of other data, such as a second condition. Channels are matched by name.
        measure : "power" | "coh" | "coh2" | "imcoh"
            Each channel's power, in dB, or each pair's coherence, its square or imaginary part.
        level : float
            The probability of the credible interval.

        Returns
        -------
        contrast : Contrast
            The difference, its interval, the probability of its sign, and masks for maps.
        """
        level = check_fraction(level, "level", 0.95)
        return make_contrast(self, other, (fmin, fmax), window, baseline, measure, level)

    def get_diagnostics(self: Any) -> dict[str, Any]:
        """Check the samplers' convergence, and the fit against the periodogram.

        Returns
        -------
        diagnostics : dict
            ``"problems"`` lists what the fit warned of, and is empty for a sound one. The other
            entries, which :doc:`/diagnostics` explains, are ``"convergence"`` (a table of R-hat
            and effective size), ``"traces"``, ``"n_factors"``, ``"partition"`` and ``"residuals"``.
        """
        return diagnose(self)

    def _warn_if_unreliable(self: Any) -> None:
        for problem in find_problems(self):
            mne.utils.warn(problem)
