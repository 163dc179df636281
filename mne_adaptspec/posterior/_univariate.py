"""The posteriors of several channels, each fitted on its own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..recording._source import Source
from ..viz._univariate_mixin import ChannelPlots
from ._checks import channel_index
from ._display import count, html_table
from ._univariate_base import UnivariateResult
from ._univariate_channel import UnivariatePosterior

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["ChannelPosteriors", "UnivariatePosterior"]


class ChannelPosteriors(UnivariateResult, ChannelPlots, Mapping[str, UnivariatePosterior]):
    """A mapping from each channel's name to its :class:`UnivariatePosterior`.

    It comes from :func:`fit_univariate` or :func:`read_adaptspec`; do not make one directly.
    """

    _KIND = "channels"

    def __init__(self, source: Source, fits: Sequence[UnivariatePosterior]) -> None:
        self._source, self._band = source, fits[0]._band
        self._fits = dict(zip(self.ch_names, fits, strict=True))

    def __getitem__(self, name: str) -> UnivariatePosterior:
        if not isinstance(name, str):
            raise KeyError(f"Index by a channel's name, as in ch_names, got {name!r}.")
        if name not in self._fits:
            try:
                channel_index(name, list(self._fits))
            except ValueError as error:
                raise KeyError(str(error)) from None
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def get_band_power(
        self, fmin: float, fmax: float, *, times: Any = None, quantile: float | None = None
    ) -> np.ndarray:
        """Integrate each channel's density over a band.

        Parameters
        ----------
        fmin, fmax : float
            The band in Hz.
        times : array-like | None
            Seconds. ``None`` is the default of :meth:`get_tfr`.
        quantile : float | None
            A quantile over the draws, such as 0.025, or ``None`` for the point estimate.

        Returns
        -------
        power : ndarray, shape (n_channels, n_times)
            In unit²; NaN at times that were not fitted.
        """
        return self._band_power(fmin, fmax, times, quantile)

    def get_peaks(self, time: float, **options: Any) -> "pd.DataFrame":
        """Find every channel's peaks at one time.

        Parameters
        ----------
        time : float
            A fitted time, in seconds.
        **options
            As for :meth:`UnivariatePosterior.get_peaks`.

        Returns
        -------
        peaks : pandas.DataFrame
            That method's tables one below another, with a ``channel`` column.
        """
        return self._stack(lambda fit: fit.get_peaks(time, **options))

    def track_peak(self, fmin: float, fmax: float, **options: Any) -> "pd.DataFrame":
        """Follow every channel's most prominent peak in a band over time.

        Parameters
        ----------
        fmin, fmax : float
            The band in Hz.
        **options
            As for :meth:`UnivariatePosterior.track_peak`.

        Returns
        -------
        track : pandas.DataFrame
            That method's tables one below another, with a ``channel`` column.
        """
        return self._stack(lambda fit: fit.track_peak(fmin, fmax, **options))

    def get_segments(self, *, level: float = 0.95) -> "pd.DataFrame":
        """List every channel's segments.

        Parameters
        ----------
        level : float
            The probability of the onsets' credible intervals.

        Returns
        -------
        segments : pandas.DataFrame
            The tables of :meth:`UnivariatePosterior.get_segments`, with a ``channel`` column.
        """
        return self._stack(lambda fit: fit.get_segments(level=level))

    def annotate(self, raw: Any) -> Any:
        """Add every channel's segments to ``raw.annotations``, in place, tied to that channel.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording that was fitted.

        Returns
        -------
        raw : mne.io.Raw
            The same object.
        """
        for fit in self._channels:
            fit._check_holds_channel(raw)
        for fit in self._channels:
            fit.annotate(raw)
        return raw

    def __repr__(self) -> str:
        summary = self._summary()
        return (
            f"<ChannelPosteriors | {count(len(self), 'channel')}, {summary['Band']}, "
            f"{summary['Segments']}>"
        )

    def _repr_html_(self) -> str:
        return html_table("ChannelPosteriors", {"Channels": len(self), **self._summary()})

    def _summary(self) -> dict[str, str]:
        first = self._channels[0]._summary()
        counts = [len(fit.change_points) + 1 for fit in self._channels]
        fewest = "" if min(counts) == max(counts) else f"{min(counts)} to "
        segments = f"{fewest}{count(max(counts), 'segment')} each"
        return {"Band": first["Band"], "Times": first["Times"], "Segments": segments}

    @property
    def _channels(self) -> Sequence[UnivariatePosterior]:
        return list(self._fits.values())

    def _stack(self, table: Callable[[UnivariatePosterior], "pd.DataFrame"]) -> "pd.DataFrame":
        import pandas as pd

        tables = {name: table(fit) for name, fit in self._fits.items()}
        return pd.concat(tables, names=["channel"]).reset_index("channel").reset_index(drop=True)

    def _to_state(self) -> dict[str, Any]:
        channels = {index: fit._own_state() for index, fit in enumerate(self._channels)}
        return {"source": self._source.to_state(), "channels": channels}

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> "ChannelPosteriors":
        source = Source.from_state(state["source"])
        fits = [
            UnivariatePosterior._from_state(state["channels"][index], one_channel(source, index))
            for index in range(source.info["nchan"])
        ]
        return cls(source, fits)


def one_channel(source: Source, index: int) -> Source:
    """Narrow a source to one of its channels."""
    return replace(source, info=mne.pick_info(source.info, [index], verbose="error"))
