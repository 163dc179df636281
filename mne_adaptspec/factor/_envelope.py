"""The envelope: each component's log spectrum in each segment, and its drift within the segment.

Fisher scoring turns Whittle's likelihood into coefficients with independent Gaussian noise. They
split into a curve pooled over the segments and each segment's departure from it, so that a short
segment borrows its fine detail from the whole recording.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._axis import EnvelopeBasis, bin_edges, rebin
from ._local import BIN_EFFICIENCY, LocalSpectrum
from ._smoothing import Smoother, smooth
from ._spline import scoring_residual, unbiased_log

_N_SCORING_STEPS = 4
_LEAST_RESOLVED = 0.6  # share of a basis function's energy
_DRIFT_EVIDENCE = 3.0  # log Bayes factor
_CONSERVATION_WIDTH = 0.1  # of the axis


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

    def departure_precision(self) -> np.ndarray:
        rest = 1 - self.information / np.maximum(self.information.sum(axis=0), 1e-9)
        return np.where(rest > 1e-4, self.information / np.maximum(rest, 1e-4), 0)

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
    level: np.ndarray  # (component,)
    offset: np.ndarray  # (segment, basis, component)
    layout: _Layout
    curves: Smoother
    drifting: np.ndarray  # indices of the segments that drift
    drift: Smoother | None

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the coefficients of the log envelope, and those of the relative drift."""
        information = self.layout.information
        noise = rng.standard_normal(self.level.shape, dtype=np.float32)
        level = self.level + noise / np.sqrt(information[:, 0].sum())
        coefficients = self.offset + self.layout.join(level, self.curves.draw(rng))
        slopes = np.zeros_like(coefficients)
        if self.drift is not None:
            scale = np.sqrt(np.maximum(information, 1e-9))
            slopes[self.drifting] = (self.drift.draw(rng) / scale)[self.drifting]
        return coefficients, slopes


def fit_envelope(spectra: Sequence[LocalSpectrum], basis: EnvelopeBasis) -> Envelope:
    """Fit the envelopes of all segments and components together."""
    edges = basis.edges
    power = np.stack([rebin(each.power(), bin_edges(each), edges) for each in spectra])
    power += 1e-9 * power.mean(axis=(0, 1)) + 1e-30
    blur = np.stack([_blur(each, edges) for each in spectra])
    # A segment tells nothing about a basis function that its bins average away.
    resolved = np.einsum("jg,sgj->sj", basis.projection, blur @ basis.values) > _LEAST_RESOLVED
    information = BIN_EFFICIENCY * np.array([[each.n_observations] for each in spectra]) * resolved
    layout = _Layout(information.astype(np.float32)[..., None])

    count = [s.n_trials * np.maximum(np.diff(edges) / s.spacing, 1) for s in spectra]
    working = basis.projection @ unbiased_log(power, np.array(count)[..., None])
    for _ in range(_N_SCORING_STEPS):
        level, curves, known = layout.split(working)
        smoother = smooth(curves, known, basis.variance)
        coefficients = layout.join(level, smoother.mean())
        fitted = blur @ np.exp(basis.values @ coefficients)
        working = coefficients + basis.projection @ scoring_residual(power, fitted)

    offset = basis.projection @ _conserve_power(power, fitted, edges)
    fitted *= np.exp(basis.values @ offset)
    # A lognormal's mean exceeds its mode, by much in a short segment. Keep the mean at the fit.
    spread = (known * smoother.own.mean_gain())[1:] / layout.departure_precision().clip(1e-9)
    offset -= basis.projection @ basis.values**2 @ spread / 2

    slopes = np.zeros_like(working)
    known = np.zeros_like(layout.information)
    for index, spectrum in enumerate(spectra):
        if spectrum.tilted is not None:
            moment = rebin(spectrum.product(spectrum.tilted), bin_edges(spectrum), edges)
            slopes[index] = basis.projection @ (moment / np.maximum(fitted, power / 20)[index])
            known[index] = layout.information[index] > 0
    if not known.any():
        return Envelope(fitted, level, offset, layout, smoother, np.empty(0, int), None)
    drift = smooth(slopes * np.sqrt(layout.information), known, basis.variance)
    evidence = drift.shared.log_evidence.clip(0).sum(axis=1)
    evidence += np.logaddexp(drift.own.log_evidence + np.log(0.2), np.log(0.8)).sum(axis=1)
    drifting = np.flatnonzero(evidence > _DRIFT_EVIDENCE)
    return Envelope(
        fitted, level, offset, layout, smoother, drifting, drift if len(drifting) else None
    )


def broad_bands(edges: np.ndarray) -> np.ndarray:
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
    window = broad_bands(edges)
    return np.log((window @ power) / (window @ fitted) / (window @ (power / fitted)))


def _blur(spectrum: LocalSpectrum, edges: np.ndarray) -> np.ndarray:
    """Give the matrix that takes a spectrum on the cells to the expected periodogram on them."""
    bins = np.clip(bin_edges(spectrum), edges[0], edges[-1])
    if spectrum.spacing < np.diff(edges).min():
        return np.eye(len(edges) - 1, dtype=np.float32)
    overlap = np.diff(np.clip(edges, bins[:-1, None], bins[1:, None]), axis=1).astype(np.float32)
    within = overlap / np.maximum(overlap.sum(axis=1, keepdims=True), 1e-30)
    return (overlap / overlap.sum(axis=0)).T @ within
