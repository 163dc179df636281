"""The numbers by which clinical studies describe a spectrum, taken of every draw.

Draws come as (1 + draw, ..., freq, channel), with the point estimate first.
"""

import difflib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core._arguments import check_band, check_flag, check_number
from .._core._types import Band, Limits
from ._aperiodic import Background, fit_background, highest_peaks
from ._grids import choose_bands

# Takes frequencies, and weights (band, freq) or None, and gives draws.
Read: TypeAlias = Callable[[np.ndarray, np.ndarray | None], np.ndarray]
BandGrid: TypeAlias = Callable[[Sequence[Limits]], tuple[np.ndarray, np.ndarray]]

PEAK_PARTS = ("frequency", "height", "width")
ALPHA_RANGE = (7.0, 14.0)  # Hz: wider than the band, since age and illness slow the rhythm
LIKELY = 0.5  # a peak that is less probable gets no value, which would be that of noise
_STEP = 0.25  # Hz: four points across the narrowest peak of EEG
_FEWEST, _MOST = 100, 800  # steps, which bound `_STEP` for other signals
_ABOVE_ZERO = 0.02  # of the band, where a background from 0 Hz starts: it has no log there
# The share of the power that lies below each, as anaesthesia monitors define them.
_EDGES = {"median_frequency": 0.5, "spectral_edge": 0.95}
_RATIOS = {
    "theta_beta_ratio": (["theta"], ["beta"]),
    "theta_alpha_ratio": (["theta"], ["alpha"]),
    "delta_alpha_ratio": (["delta"], ["alpha"]),
    "slow_fast_ratio": (["delta", "theta"], ["alpha", "beta"]),
}
_OF_BACKGROUND = {"exponent": "exponent", "offset": "offset", "aperiodic_error": "error"}


class Feature(NamedTuple):
    """What is measured, and in which named band, if in one."""

    kind: str
    band: str | None = None

    @property
    def is_peak(self) -> bool:
        """Whether a draw may lack it."""
        return self.kind.startswith("peak_") or self.kind == "alpha_frequency"


def feature_grid(band: Band) -> np.ndarray:
    """Give the even frequencies on which the shape of a spectrum is measured."""
    return np.linspace(*band, 1 + int(np.clip(round(np.ptp(band) / _STEP), _FEWEST, _MOST)))


def background_grid(band: Band) -> np.ndarray:
    """Give those of them on which the background is fitted."""
    freqs = feature_grid(band)
    return freqs if band[0] > 0 else freqs[freqs >= _ABOVE_ZERO * band[1]]


def decibels(power: np.ndarray) -> np.ndarray:
    """Give NaN where there is no power."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def check_height(min_height: float) -> float:
    """Give the least height of a peak."""
    if not (height := check_number(min_height, "min_height")) > 0:
        raise ValueError(f"min_height must be above 0 dB, got {min_height}.")
    return height


class Features:
    """The features that there are for some bands, within the range ``band``."""

    def __init__(
        self, band: Band, bands: Mapping[str, Band] | None, knee: bool, min_height: float
    ) -> None:
        self.band, self.knee = band, check_flag(knee, "knee")
        self.min_height = check_height(min_height)
        self.bands = named_bands(bands, band)
        self.known = {"total_power": Feature("total_power")}
        for kind in ("power", "relative_power"):
            self.known |= {f"{name}_{kind}": Feature(kind, name) for name in self.bands}
        others = [name for name, (a, b) in _RATIOS.items() if {*a, *b} <= set(self.bands)]
        others += [*_EDGES, "spectral_entropy", *_OF_BACKGROUND, *["knee"] * self.knee]
        others += ["alpha_frequency"] * (band[0] < sum(ALPHA_RANGE) / 2 < band[1])
        self.known |= {name: Feature(name) for name in others}
        for name in self.bands:
            self.known |= {f"{name}_peak_{p}": Feature(f"peak_{p}", name) for p in PEAK_PARTS}

    def choose(self, names: str | Sequence[str] | None) -> dict[str, Feature]:
        """Find features by name; None is all."""
        if names is None:
            return self.known
        asked = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
        if not asked or not all(isinstance(name, str) for name in asked):
            raise TypeError(f"features must be a name or a list of names, got {names!r}.")
        for name in asked:
            if name not in self.known:
                close = difflib.get_close_matches(name, self.known, 1, 0.8)
                hint = "Pass knee=True. " if name == "knee" else ""
                hint += f"Did you mean '{close[0]}'? " if close else ""
                raise ValueError(
                    f"There is no feature '{name}' in these bands. {hint}There are: "
                    f"{', '.join(self.known)}."
                )
        return {name: self.known[name] for name in asked}

    def measure(self, wanted: Sequence[Feature], read: Read, band_grid: BandGrid) -> np.ndarray:
        """Give (1 + draw, feature, ..., channel). Only what they need is read."""
        spectrum = _Spectrum(self, wanted, read, band_grid)
        return np.stack([spectrum.measure(feature) for feature in wanted], axis=1)


def named_bands(bands: Mapping[str, Band] | None, within: Band) -> dict[str, Band]:
    """Check each band's edges, naming the one that is wrong."""
    checked = {}
    for name, edges in choose_bands(bands, *within).items():
        try:
            checked[str(name)] = check_band(*edges, *within)
        except ValueError:
            raise ValueError(
                f"The band '{name}' must rise, and lie within {within[0]:g} to {within[1]:g} Hz, "
                f"got {edges}. Narrow it, or fit a wider band."
            ) from None
    return checked


class _Spectrum:
    """Some draws, of which each part is computed when it is first needed."""

    def __init__(
        self, features: Features, wanted: Sequence[Feature], read: Read, band_grid: BandGrid
    ) -> None:
        self._are_only_powers = all(each.kind == "power" for each in wanted)
        self._of, self._read, self._band_grid = features, read, band_grid
        self._freqs = feature_grid(features.band)
        self._peaks: dict[Band, np.ndarray] = {}

    def measure(self, feature: Feature) -> np.ndarray:
        kind, band = feature
        if feature.is_peak:
            edges = ALPHA_RANGE if band is None else self._of.bands[band]
            return self._peak(edges)[PEAK_PARTS.index(kind.rpartition("_")[2])]
        if kind in ("power", "total_power"):
            return self._powers[band]
        if kind == "relative_power":
            return self._powers[band] / self._powers[None]
        if kind in _RATIOS:
            above, below = (sum(self._powers[name] for name in side) for side in _RATIOS[kind])
            return np.divide(above, below)
        if kind in _EDGES:
            return self._edge(_EDGES[kind])
        if kind == "spectral_entropy":
            from scipy.special import entr

            return entr(self._shares).sum(axis=-1) / np.log(self._shares.shape[-1])
        return getattr(self._background, _OF_BACKGROUND.get(kind, kind))

    @cached_property
    def _powers(self) -> dict[str | None, np.ndarray]:
        """Integrate between all the edges, so that the bands and their total share frequencies."""
        bands: dict[str | None, Band] = {} if self._are_only_powers else {None: self._of.band}
        bands.update(self._of.bands.items())
        edges = np.unique(list(bands.values()))
        parts = self._read(*self._band_grid(list(zip(edges, edges[1:], strict=False))))
        return {
            name: parts[..., (edges[:-1] >= low) & (edges[1:] <= high), :].sum(axis=-2)
            for name, (low, high) in bands.items()
        }

    @cached_property
    def _density(self) -> np.ndarray:
        return np.ascontiguousarray(self._read(self._freqs, None).swapaxes(-1, -2))

    @cached_property
    def _shares(self) -> np.ndarray:
        cells = self._density[..., 1:] + self._density[..., :-1]
        return cells / cells.sum(axis=-1, keepdims=True)

    @cached_property
    def _background(self) -> Background:
        freqs = background_grid(self._of.band)
        return fit_background(
            decibels(self._density[..., -len(freqs) :]), freqs, knee=self._of.knee
        )

    def _edge(self, share: float) -> np.ndarray:
        wanting = share - (np.cumsum(self._shares, axis=-1) - self._shares)
        cells = np.clip(wanting / np.maximum(self._shares, 1e-300), 0, 1).sum(axis=-1)
        return self._freqs[0] + cells * (self._freqs[1] - self._freqs[0])

    def _peak(self, band: Band) -> np.ndarray:
        if band not in self._peaks:
            curves, freqs = self._background.residuals, background_grid(self._of.band)
            self._peaks[band] = highest_peaks(curves, freqs, band, self._of.min_height)
        return self._peaks[band]


def summarize_features(draws: np.ndarray, is_peak: np.ndarray | bool, level: float) -> np.ndarray:
    """Give the value, the interval's ends and the share of the draws that have the feature.

    A peak's value is the median of those draws. Any other is that of the point estimate, to which
    the interval is widened if need be.
    """
    n_found = np.isfinite(draws[1:]).sum(axis=0)
    ordered, last = np.sort(draws[1:], axis=0), np.maximum(n_found - 1, 0)
    shares = np.reshape([1 - level, 1, 1 + level], (3, *[1] * n_found.ndim)) / 2
    ranks = np.clip(shares * (n_found + 1) - 1, 0, last)  # as in `draw_quantile`
    below, above = (
        np.take_along_axis(ordered, to(ranks).astype(int), 0) for to in (np.floor, np.ceil)
    )
    low, median, high = below + ranks % 1 * (above - below)
    value = np.where(is_peak, median, draws[0])
    return np.array(
        [value, np.minimum(low, value), np.maximum(high, value), n_found / len(ordered)]
    )


def all_peaks(residuals: np.ndarray, freqs: np.ndarray, least: float) -> np.ndarray:
    """Match the draws' peaks to the rises of the estimate: (1 + draw, part, peak).

    A rise of half the least height is listed too, since some draws then have a peak there.
    """
    from scipy.signal import find_peaks

    curve, step = residuals[0], freqs[1] - freqs[0]
    tops, shape = find_peaks(curve, height=least / 2, prominence=least / 4, width=0)
    troughs = [a + curve[a:b].argmin() for a, b in zip(tops, tops[1:], strict=False)]
    edges, found = freqs[[0, *troughs, -1]], np.empty((len(residuals), len(PEAK_PARTS), len(tops)))
    for i, (centre, reach) in enumerate(zip(freqs[tops], step * shape["widths"], strict=True)):
        band = max(edges[i], centre - reach), min(edges[i + 1], centre + reach)
        found[..., i] = highest_peaks(residuals, freqs, band, least).T
    return found


def response_peaks(
    after: np.ndarray, before: np.ndarray, freqs: np.ndarray, band: Band, least: float, scale: str
) -> np.ndarray:
    """Give the highest peak (part, ...) of the rise between two densities (..., freq).

    The rise is in dB, or for ``scale="power"`` the density that was added. The height is in dB.
    """
    rise = decibels(after / before)
    if scale == "db":
        return highest_peaks(rise, freqs, band, least)
    found = highest_peaks(after - before, freqs, band, before * (10 ** (least / 10) - 1))
    nearest = np.abs(found[0, ..., None] - freqs).argmin(axis=-1, keepdims=True)
    found[1] = np.where(np.isnan(found[0]), np.nan, np.take_along_axis(rise, nearest, -1)[..., 0])
    return found
