"""The posterior of a difference in band power or coherence."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._arguments import check_number
from ._batches import Request, batches, draw_quantile
from ._checks import channel_index, check_fraction, check_memory
from ._connections import Connections
from ._display import count
from ._grids import window_grid
from ._measures import magnitude, pair_coherency
from ._methods import METHODS

if TYPE_CHECKING:
    import pandas as pd

    from ._spectral import SpectralPosterior

_MEASURES = ("power", "coh", "coh2", "imcoh")
_WINDOW_TIMES = 16
_TIE = 1e-4  # a difference below this is rounding: both windows lie in one segment of that draw


class Contrast:
    """A difference in band power or coherence, with its posterior.

    Get one from :meth:`SpectralPosterior.get_contrast`.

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

    def __init__(
        self,
        info: mne.Info,
        measure: str,
        band: tuple[float, float],
        level: float,
        estimate: np.ndarray,
        draws: np.ndarray,
        tails: np.ndarray | None = None,
    ) -> None:
        if tails is None:
            tails = _tail_areas(np.vstack([estimate, draws]), max(2, len(draws) // 10))
        self.info, self.measure, self.level = info, measure, level
        self._band, self._tails = band, tails
        sign = -1 if measure == "imcoh" else 1
        low, high = draw_quantile(draws, [(1 - level) / 2, (1 + level) / 2])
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
            mask = _discoveries(self._tails, fdr)
            return self._unpack(mask, mask)
        index = self._seed_index(seed)
        tails = np.delete(self._unpack(self._tails, self._tails)[index], index)
        return np.insert(_discoveries(tails, fdr), index, False)

    def to_data_frame(self, fdr: float = 0.05) -> "pd.DataFrame":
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
        rows: Any = slice(None)
        columns = {"channel": names}
        if self.measure != "power":
            rows = np.tril_indices(len(names), -1)
            columns = {"seed": names[rows[0]], "target": names[rows[1]]}
        for name in ("difference", "lower", "upper", "probability"):
            columns[name] = getattr(self, name)[rows]
        return pd.DataFrame(columns | {"selected": self.get_mask(fdr)[rows]})

    def plot_topomap(
        self,
        seed: str | int | None = None,
        *,
        fdr: float | None = 0.05,
        ch_type: str | None = None,
        axes: Any = None,
        show: bool = True,
        **kwargs: Any,
    ) -> Any:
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
            f"{_discoveries(self._tails, 0.05).sum()} of {total} differ at fdr=0.05>"
        )

    def _unpack(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Lay out values of pairs in the two triangles of a matrix."""
        if self.measure == "power":
            return lower
        matrix = np.zeros((self.info["nchan"],) * 2, lower.dtype)
        rows, columns = np.tril_indices(len(matrix), -1)
        matrix[rows, columns], matrix[columns, rows] = lower, upper
        return matrix

    def _seed_index(self, seed: Any) -> int:
        if self.measure == "power":
            raise ValueError("A contrast of power has one value a channel, and takes no seed.")
        if seed is None:
            raise ValueError("A map of a difference in coherence needs a seed channel.")
        return channel_index(seed, self.ch_names)


def make_contrast(
    fit: "SpectralPosterior",
    other: Any,
    band: tuple[float, float],
    window: Any,
    baseline: Any,
    measure: str,
    level: float,
) -> Contrast:
    """Do the work of `SpectralPosterior.get_contrast`."""
    if measure not in _MEASURES:
        raise ValueError(f"measure must be one of {', '.join(_MEASURES)}, got {measure!r}.")
    if other is None:
        if window is None or baseline is None:
            raise ValueError("Give both window and baseline, or another fit as other.")
        other = fit
    elif not isinstance(other, type(fit)):
        raise TypeError(f"other must be a SpectralPosterior, got {type(other).__name__}.")
    names = [name for name in fit.ch_names if name in other.ch_names]
    if len(names) < (1 if measure == "power" else 2):
        raise ValueError(
            f"'{measure}' cannot be compared in {count(len(names), 'common channel')}."
        )
    if left_out := sorted(set(fit.ch_names) ^ set(other.ch_names)):
        mne.utils.warn(f"Channels that only one fit has are left out: {', '.join(left_out)}.")
    sides = [
        (side, side._band_grid([band]), _window_times(side, span, name))
        for side, span, name in (
            (fit, window, "window"),
            (other, window if baseline is None else baseline, "baseline"),
        )
    ]
    first, second = (_measure(*side, names, measure) for side in sides)
    if other is not fit:
        # Fits with one seed share random numbers, so their draws must not be paired in order.
        n_draws = max(len(first), len(second)) - 1
        order = np.random.default_rng(0).permutation(n_draws)
        first = first[np.r_[0, 1 + np.arange(n_draws) * (len(first) - 1) // n_draws]]
        second = second[np.r_[0, 1 + order * (len(second) - 1) // n_draws]]
    difference = first - second
    difference[np.abs(difference) < _TIE] = 0
    n_blocks = min(map(_independent_draws, (fit, other)))
    tails = _tail_areas(_stabilize(first, measure) - _stabilize(second, measure), n_blocks)
    tails = np.maximum(tails, (difference[1:] == 0).mean(axis=0))
    info = mne.pick_info(fit.info, [fit.ch_names.index(name) for name in names], verbose="error")
    band = (fit.fmin if band[0] is None else band[0], fit.fmax if band[1] is None else band[1])
    return Contrast(info, measure, band, level, difference[0], difference[1:], tails)


def _window_times(
    fit: "SpectralPosterior", window: Any, name: str
) -> tuple[np.ndarray, np.ndarray]:
    if window is not None and np.shape(window) != (2,):
        raise TypeError(f"{name} must be a pair (tmin, tmax) in seconds, got {window!r}.")
    segments = fit._segmentation.segments()
    low, high = (
        default if edge is None else check_number(edge, f"Each end of {name}")
        for edge, default in zip(
            (None, None) if window is None else window, (-np.inf, np.inf), strict=True
        )
    )
    if low >= high:
        raise ValueError(f"{name} must start before it ends, got {window}.")
    pieces = np.clip(segments, low, high)
    pieces = pieces[pieces[:, 1] - pieces[:, 0] > 1e-7]
    if not len(pieces):
        raise ValueError(
            f"No time in {name}={window} was fitted. The fit runs from {segments[0, 0]:g} to "
            f"{segments[-1, 1]:g} s; get_segments lists its parts."
        )
    return window_grid(pieces, _WINDOW_TIMES, fit._steps)


def _measure(
    fit: "SpectralPosterior",
    band: tuple[np.ndarray, np.ndarray],
    window: tuple[np.ndarray, np.ndarray],
    names: list[str],
    measure: str,
) -> np.ndarray:
    """Give the measure (1 + draw, channel or pair): of the posterior mean, then of each draw."""
    power = measure == "power"
    shape = (fit._draws.n_draws, *(len(fit.ch_names),) * (1 if power else 2))
    check_memory((4, *shape), complex, "The draws of a contrast, an array", "Fit fewer channels.")
    request = Request(band[0], window[0], power=power, sample=True, weights=band[1])
    draws = np.zeros(shape, float if power else complex)
    for _, place, values in batches(fit._draws, fit._segmentation, request):
        draws += np.einsum("t,dt...->d...", window[1][place], values[:, :, 0])
    draws = np.concatenate([draws.mean(axis=0, keepdims=True), draws])
    picks = np.array([fit.ch_names.index(name) for name in names])
    if power:
        return 10 * np.log10(np.maximum(draws[:, picks], np.finfo(float).tiny))
    seeds, targets = np.tril_indices(len(picks), -1)
    coherency = pair_coherency(draws, Connections(picks[seeds, None], picks[targets, None]))
    if measure == "imcoh":
        return coherency.imag
    return magnitude(coherency) ** (2 if measure == "coh2" else 1)


def _stabilize(values: np.ndarray, measure: str) -> np.ndarray:
    """Move to the scale on which the posterior is nearest to normal."""
    if measure in ("coh", "coh2"):
        return np.arctanh(np.minimum(np.sqrt(values) if measure == "coh2" else values, 1 - 1e-6))
    return values


def _independent_draws(fit: "SpectralPosterior") -> int:
    """Count the blocks, or for a few long chains a tenth of the draws."""
    return max(2, len(np.unique(fit._draws.blocks)), fit._draws.n_draws // 10)


def _tail_areas(difference: np.ndarray, n_independent: int) -> np.ndarray:
    """Give twice the posterior probability of the less likely sign.

    A few hundred draws cannot count tails as small as many comparisons need, so this takes a t
    distribution with the draws' spread, whose degrees of freedom allow for the error in that.
    """
    from scipy.special import stdtr

    spread = difference[1:].std(axis=0)
    distance = np.minimum(np.abs(difference[0]), np.abs(difference[1:].mean(axis=0)))
    score = np.divide(distance, spread, out=np.zeros_like(spread), where=spread != 0)
    return 2 * stdtr(n_independent - 1, -score)


def _discoveries(tails: np.ndarray, fdr: float) -> np.ndarray:
    """Select by the rule of Benjamini and Yekutieli (2001), which allows any dependence."""
    from scipy.stats import false_discovery_control

    selected, known = np.zeros(len(tails), bool), ~np.isnan(tails)
    if known.any():
        selected[known] = false_discovery_control(tails[known], method="by") <= fdr
    return selected
