"""The plotting methods of factorial fits. Matplotlib is imported on first use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FactorialPlots:
    """The figures of a factorial posterior."""

    def plot_components(
        self: Any,
        channel: str | int | None = None,
        *,
        series: Any = (),
        level: float = 0.95,
        dB: bool = True,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the prior and the posterior of each component, as Macaro and Prado (2014) do.

        Parameters
        ----------
        channel : str | int | None
            The channel. It may be left out if only one was fitted.
        series : list of int
            Series to add, each with two panels: its spectrum over its periodogram, and its own
            component.
        level : float
            The probability of the intervals.
        dB : bool
            Whether to plot decibels, or else the density itself.
        axes : list of matplotlib.axes.Axes | None
            An axes for each level of each factor, then two for each of ``series``.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ._factorial import plot_components

        return plot_components(self, channel, series, level, dB, axes, show)

    def plot_contrast(
        self: Any,
        factor: str,
        first: Any,
        second: Any,
        *,
        channel: str | int | None = None,
        level: float = 0.95,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the difference between two levels at each frequency, in decibels.

        For a map of one band, use ``get_contrast(...).plot_topomap()``.

        Parameters
        ----------
        factor : str
            The factor.
        first, second : str | int
            Two of its levels. The contrast is ``first`` minus ``second``.
        channel : str | int | None
            The channel. It may be left out if only one was fitted.
        level : float
            The probability of the pointwise interval.
        axes : matplotlib.axes.Axes | None
            The axes to draw in.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ._factorial import plot_contrast

        return plot_contrast(self, (factor, first, second), channel, level, axes, show)
