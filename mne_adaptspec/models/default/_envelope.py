"""The envelope: each component's log spectrum in each segment.

Fisher scoring turns Whittle's likelihood into coefficients with independent Gaussian noise. They
split into a curve pooled over the segments and each segment's departure from it, so that a short
segment borrows its fine detail from the whole recording.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from ._axis import EnvelopeBasis, bin_edges, rebin
from ._band_terms import draw_bands
from ._local import BIN_EFFICIENCY, LocalSpectrum, window_weights
from ._smoothing import Smoother, smooth
from ._steps import Steps, fit_steps

_N_SCORING_STEPS = 4  # fixed, so that blocks cost alike; the unbiased log periodogram starts close
# Of a basis function's energy; with less, its coefficient is mostly the bins' blur.
_LEAST_RESOLVED = 0.6
_CONSERVATION_WIDTH = 0.1  # of the axis: wide enough that the periodogram's noise averages out
# Beyond this many times its fitted power, a bin's residual grows only with its log, as the curve
# must: a linear one would overshoot a line by tens of decibels. Noise loses under 2% by it.
_LINEAR_RATIO = 4.0
_LARGEST_RATIO = 20.0  # of a bin to the power against which its drift is measured
_LEAST_FREEDOM = np.float32(1e-4)  # a segment with all but this of the data is the pooled curve


class _Layout(NamedTuple):
    """How coefficients (segment, basis, component) become curves with noise of unit variance."""

    information: np.ndarray  # (segment, basis, 1)

    def split(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        total = self.information.sum(axis=0)
        pooled = (self.information * coefficients).sum(axis=0) / np.maximum(total, 1e-9)
        precision = np.concatenate([total[None], self.departure_precision()])
        curves = np.concatenate([pooled[None], coefficients - pooled]) * np.sqrt(precision)
        known = (precision > 0).astype(np.float32)
        known[0, 0] = 0  # the pooled level is not shrunk
        return pooled[0], curves, known

    def freedom(self) -> np.ndarray:
        """Give the share of each curve that is its own: of two departures, one tells the other."""
        rest = 1 - self.information / np.maximum(self.information.sum(axis=0), 1e-9)
        return np.concatenate([np.ones_like(rest[:1]), np.maximum(rest, _LEAST_FREEDOM)])

    def departure_precision(self) -> np.ndarray:
        rest = self.freedom()[1:]
        return np.where(rest > _LEAST_FREEDOM, self.information / rest, 0)

    def join(self, level: np.ndarray, curves: np.ndarray) -> np.ndarray:
        total = np.maximum(self.information.sum(axis=0), 1e-9)
        departures = curves[1:] / np.sqrt(np.maximum(self.departure_precision(), 1e-9))
        # Departures sum to zero by definition; the pooled curve carries what they have in common.
        departures -= (self.information * departures).sum(axis=0) / total
        coefficients = curves[0] / np.sqrt(total) + departures
        coefficients[:, 0] += level
        return coefficients


class Envelope(NamedTuple):
    """The posterior of the envelopes, in Laplace's approximation."""

    fitted: np.ndarray  # (segment, cell, component) expected periodogram at the mode
    bounding: np.ndarray  # the same, but raised where the periodogram is far above it
    level: np.ndarray  # (component,)
    smooth: np.ndarray  # (segment, basis, component) the mean of the curves
    offset: np.ndarray  # the same shape
    layout: _Layout
    curves: Smoother
    steps: Steps | None  # a single segment has none

    def mean(self) -> np.ndarray:
        """Give the mean of `draw`."""
        return self.offset + self.smooth + (0 if self.steps is None else self.steps.mean())

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the coefficients (segment, basis, component) of the log envelope."""
        noise = rng.standard_normal(self.level.shape, dtype=np.float32)
        level = self.level + noise / np.sqrt(self.layout.information[:, 0].sum())
        drawn = self.layout.join(level, self.curves.draw(rng))
        if self.steps is not None:
            drawn += self.steps.draw(drawn - self.smooth, rng)
        return self.offset + drawn


class _Periodograms(NamedTuple):
    """The segments' periodograms, on the cells of the envelope's basis."""

    power: np.ndarray  # (segment, cell, component)
    count: np.ndarray  # type: ignore[assignment]  # (segment, cell, 1) ordinates in each mean
    blur: np.ndarray  # (segment, cell, cell) takes a spectrum to its expected periodogram


def fit_envelope(
    spectra: Sequence[LocalSpectrum],
    basis: EnvelopeBasis,
    is_rotated: bool,
    rng: np.random.Generator,
) -> Envelope:
    """Fit the envelopes of all segments and components together."""
    data = _on_cells(spectra, basis.edges)
    layout = _weigh_coefficients(spectra, data.blur, basis)
    level, curves, fitted = _find_mode(data, layout, basis)
    steps, excess = None, _lognormal_excess(curves, layout, basis)
    if len(spectra) > 1:
        steps = fit_steps(data.power / fitted, draw_bands(spectra, basis, rng), basis, is_rotated)
        fitted *= np.exp(basis.values @ steps.mean())
        excess += steps.spread() / 2
    offset = basis.projection @ _conserve_power(data.power, fitted, basis.edges)
    fitted *= np.exp(basis.values @ offset)
    bounding = np.maximum(fitted, data.power / _LARGEST_RATIO)
    mean = layout.join(level, curves.mean())
    return Envelope(fitted, bounding, level, mean, offset - excess, layout, curves, steps)


def _on_cells(spectra: Sequence[LocalSpectrum], edges: np.ndarray) -> _Periodograms:
    power = np.stack([rebin(each.power(), bin_edges(each), edges) for each in spectra])
    power += 1e-9 * power.mean(axis=(0, 1)) + 1e-30
    count = [each.n_trials * np.maximum(np.diff(edges) / each.spacing, 1) for each in spectra]
    cells = tuple(edges.tolist())
    blur = np.stack(
        [_blur(each.freqs[0], each.spacing, len(each.freqs), cells) for each in spectra]
    )
    return _Periodograms(power, np.array(count)[..., None], blur)


def _weigh_coefficients(
    spectra: Sequence[LocalSpectrum], blur: np.ndarray, basis: EnvelopeBasis
) -> _Layout:
    """Give the Fisher information: none on a function that a segment's bins average away."""
    resolved = np.einsum("jg,sgj->sj", basis.projection, blur @ basis.values) > _LEAST_RESOLVED
    information = BIN_EFFICIENCY * np.array([[each.n_observations] for each in spectra]) * resolved
    return _Layout(information.astype(np.float32)[..., None])


def _find_mode(
    data: _Periodograms, layout: _Layout, basis: EnvelopeBasis
) -> tuple[np.ndarray, Smoother, np.ndarray]:
    """Alternate smoothing and Fisher scoring; give the level, the curves and the fitted power."""
    working = basis.projection @ _unbiased_log(data.power, data.count)
    for _ in range(_N_SCORING_STEPS):
        level, curves, known = layout.split(working)
        smoother = smooth(curves, known, basis.variance, layout.freedom())
        coefficients = layout.join(level, smoother.mean())
        fitted = data.blur @ np.exp(basis.values @ coefficients)
        working = coefficients + basis.projection @ _scoring_residual(data.power, fitted)
    return level, smoother, fitted


def _lognormal_excess(curves: Smoother, layout: _Layout, basis: EnvelopeBasis) -> np.ndarray:
    """Give the log of a draw's mean over its mode, which is large in a short segment."""
    spread = (curves.known * curves.own.mean_gain())[1:] / layout.departure_precision().clip(1e-9)
    return basis.projection @ basis.values**2 @ spread / 2


def _broad_bands(edges: np.ndarray) -> np.ndarray:
    """Give the matrix that averages a density over a broad band around each cell."""
    position = np.linspace(0, 1, len(edges) - 1)
    window = np.exp(-0.5 * (np.subtract.outer(position, position) / _CONSERVATION_WIDTH) ** 2)
    window = window * np.diff(edges)
    return (window / window.sum(axis=1, keepdims=True)).astype(np.float32)


def _conserve_power(power: np.ndarray, fitted: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Give the log factor that makes broad bands hold the periodogram's power.

    Whittle's likelihood weighs relative errors alike, so a peak, which holds most of a band's
    power in a few bins, can be off. Where the spectrum is flat, the factor is one.
    """
    window = _broad_bands(edges)
    return np.log((window @ power) / (window @ fitted) / (window @ (power / fitted)))


@lru_cache(maxsize=128)  # the blocks' segments have few lengths
def _blur(first: float, spacing: float, n_bins: int, cells: tuple[float, ...]) -> np.ndarray:
    """Give the matrix that takes a spectrum on the cells to the expected periodogram on them."""
    edges, freqs = np.array(cells), first + spacing * np.arange(n_bins)
    bins = np.r_[edges[0], freqs[1:] - spacing / 2, edges[-1]].clip(edges[0], edges[-1])
    if spacing < np.diff(edges).min():
        return np.eye(len(edges) - 1, dtype=np.float32)
    overlap = np.diff(np.clip(edges, bins[:-1, None], bins[1:, None]), axis=1).astype(np.float32)
    within = window_weights(freqs, spacing, edges)
    return (overlap / overlap.sum(axis=0)).T @ within


def _unbiased_log(power: np.ndarray, count: np.ndarray | float) -> np.ndarray:
    """Estimate the log spectrum from a periodogram that is a mean of ``count`` bins."""
    return np.log(power) + (np.log(count) - digamma(count)).astype(power.dtype)


def _scoring_residual(power: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Give the working residual of Fisher scoring; it has unit variance for one bin."""
    ratio = power / fitted
    return np.minimum(ratio, _LINEAR_RATIO) - 1 + np.log(np.maximum(ratio / _LINEAR_RATIO, 1))
