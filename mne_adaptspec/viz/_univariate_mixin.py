"""The plotting methods of single-channel fits. Matplotlib is imported on first use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class UnivariatePlots:
    """The figures of one channel's posterior."""

    def plot(
        self: Any,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        vlim: tuple[float | None, float | None] = (None, None),
        cmap: Any = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the spectrum over time, with the change points and the probability of a change.

        Parameters
        ----------
        fmin, fmax : float | None
            The band in Hz; by default all that was fitted.
        tmin, tmax : float | None
            The window in seconds; by default all that was fitted.
        vlim : tuple
            The colour limits in decibels. ``None`` takes a limit from the data.
        cmap : str | matplotlib.colors.Colormap | None
            The colour map.
        axes : list of matplotlib.axes.Axes | None
            Two axes to draw in.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ._univariate import plot_over_time

        return plot_over_time(self, (fmin, fmax), (tmin, tmax), vlim, cmap, axes, show)

    def plot_psd(
        self: Any,
        time: float,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        level: float = 0.95,
        peaks: bool = True,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the spectrum at one time, with its credible band and its peaks.

        Parameters
        ----------
        time : float
            A fitted time, in seconds.
        fmin, fmax : float | None
            The band in Hz; by default all that was fitted.
        level : float
            The probability of the intervals.
        peaks : bool
            Whether to mark the peaks, with their intervals.
        axes : matplotlib.axes.Axes | None
            The axes to draw in.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ._univariate import plot_psd

        return plot_psd(self, time, (fmin, fmax), level, peaks, axes, show)

    def plot_peak_track(
        self: Any,
        fmin: float,
        fmax: float,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        level: float = 0.95,
        min_prominence: float = 2.0,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Plot a peak's frequency over time, and below it the probability that there is a peak.

        The frequency is drawn where that probability is at least a half.

        Parameters
        ----------
        fmin, fmax : float
            The band in Hz whose most prominent peak is followed.
        tmin, tmax : float | None
            The window in seconds; by default all that was fitted.
        level : float
            The probability of the interval.
        min_prominence : float
            The least rise of a peak over the troughs on both its sides, in decibels.
        axes : list of matplotlib.axes.Axes | None
            Two axes to draw in.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ._univariate import plot_peak_track

        return plot_peak_track(self, (fmin, fmax), (tmin, tmax), level, min_prominence, axes, show)

    def plot_n_segments(self: Any, *, axes: Any = None, show: bool = True) -> "Figure":
        """Plot the posterior of the number of segments.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            The axes to draw in.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ._univariate import plot_n_segments

        return plot_n_segments(self, axes, show)


class ChannelPlots:
    """The figures that compare channels."""

    def plot_changes(
        self: Any,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the probability of a change, for each channel and time.

        Parameters
        ----------
        tmin, tmax : float | None
            The window in seconds; by default all that was fitted.
        axes : matplotlib.axes.Axes | None
            The axes to draw in.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ._univariate import plot_changes

        return plot_changes(self, (tmin, tmax), axes, show)
