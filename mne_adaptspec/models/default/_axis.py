"""A frequency axis that is stretched where the spectrum bends, and the bases built on it.

Cosines on the plain axis have one resolution everywhere, and either flatten an alpha peak or follow
noise in the rest of the band.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from .._bases import cosine_basis
from ..gibbs._axis import FrequencyAxis
from ._local import LocalSpectrum, WorkingBand

_N_PILOT_CELLS = 512  # under 0.1 Hz each for EEG, finer than any peak that the envelope can follow
_PLAIN_BEND = 10.0  # root curvature of a log spectrum that the plain axis resolves well
# Standard errors; noise passes once in 5,000, and a fit makes some 700 distinct tests.
_BEND_SIGNIFICANCE = 3.7
_LARGEST_BEND = 4.0  # a filter's cliff needs no more resolution than a tall peak
_FEWEST_BINS = 8  # in a window; the log of a smaller mean has too long a tail
# The envelope's cosines are flat at the ends of their span. That is right at 0 and Nyquist
# only, so at other edges the span reaches this much further.
_OVERHANG = 0.25


def adapt_axis(spectra: Sequence[LocalSpectrum], band: WorkingBand) -> tuple[FrequencyAxis, float]:
    """Give resolution in proportion to the root curvature of the channels' log spectra.

    Also give the detail that the spectra hold, as a multiple of what the plain axis resolves.
    """
    edges = np.linspace(band.fmin, band.fmax, _N_PILOT_CELLS + 1)
    powers = [spectrum.power() for spectrum in spectra]
    resolution = np.full(_N_PILOT_CELLS, _PLAIN_BEND)
    for width in (2, 3, 5, 8, 12, 18, 27, 40):
        bend = _significant_bend(spectra, powers, edges, width)
        needed = maximum_filter1d(
            np.sqrt(bend.clip(max=_LARGEST_BEND)) * _N_PILOT_CELLS / width, width
        )
        resolution = np.maximum(resolution, gaussian_filter1d(needed, width / 2))
    # The plain axis keeps at least a third of the span, so no part of the band is starved.
    extra = resolution - _PLAIN_BEND
    resolution = _PLAIN_BEND + extra / max(1, extra.mean() / (2 * _PLAIN_BEND))
    positions = np.r_[0, np.cumsum(resolution)]
    positions /= positions[-1]
    below = _OVERHANG * (band.fmin > 0)
    above = _OVERHANG * (band.fmax < band.rate / 2 * (1 - 1e-9))
    axis = FrequencyAxis(edges, (positions + below) / (1 + below + above), bool(below or above))
    return axis, float(1 + extra.mean() / _PLAIN_BEND)


def _significant_bend(
    spectra: Sequence[LocalSpectrum], powers: Sequence[np.ndarray], edges: np.ndarray, width: int
) -> np.ndarray:
    """Give second differences of the log spectrum at one scale, or zero where they may be noise."""
    cell = edges[1] - edges[0]
    total, count = np.zeros((_N_PILOT_CELLS, powers[0].shape[1])), 0.0
    for spectrum, power in zip(spectra, powers, strict=True):
        if spectrum.spacing <= width * cell:
            level = np.exp(np.log(power + 1e-30).mean(axis=0))
            total += spectrum.n_observations * rebin(power / level, bin_edges(spectrum), edges)
            count += spectrum.n_observations * width / _N_PILOT_CELLS
    if count < _FEWEST_BINS:
        return np.zeros(_N_PILOT_CELLS)
    margin = width // 2 + 1  # in which the window would reach past the band
    smooth = uniform_filter1d(total, width, axis=0)[margin:-margin]
    smooth = np.maximum(smooth, 1e-12 * smooth.max() + 1e-300)
    windows = np.array([smooth[2 * width :], smooth[width:-width], smooth[: -2 * width]])
    # A chance dip bends the logarithm by much, but hardly the cube root, which is nearly Gaussian.
    roots = np.cbrt(windows)
    bend, robust = np.tensordot(
        [1, -2, 1], [np.log(windows), 3 * roots / roots.mean(axis=0)], (0, 1)
    )
    bend = np.where(np.abs(robust) < np.abs(bend), robust, bend)
    bend = np.pad(bend, [(width + margin,) * 2, (0, 0)], "edge")
    # A bend counts if one channel shows it clearly, or all of them together do. Their noise is
    # seldom independent, so no more than a few are taken to add up.
    n_channels = bend.shape[1]
    error = np.sqrt(6 / (count - 0.5))
    single, common = np.abs(bend).max(axis=1), np.abs(bend.mean(axis=1))
    single *= single > (_BEND_SIGNIFICANCE + np.log(n_channels) / 3) * error
    common *= common > _BEND_SIGNIFICANCE * error / np.sqrt(min(n_channels, 4))
    return np.maximum(single, common)


def bin_edges(spectrum: LocalSpectrum) -> np.ndarray:
    """Give the edges of the bins; the outer two take whatever is left of the band."""
    return np.r_[-np.inf, spectrum.freqs[1:] - spectrum.spacing / 2, np.inf]


def rebin(values: np.ndarray, old_edges: np.ndarray, new_edges: np.ndarray) -> np.ndarray:
    """Average a step function, along the first axis, over new intervals."""
    return (
        _shares(*(each.astype(float).tobytes() for each in (old_edges, new_edges)), values.dtype)
        @ values
    )


@lru_cache(maxsize=128)  # the blocks' segments have few lengths
def _shares(old: bytes, new: bytes, dtype: np.dtype) -> sparse.csr_array:
    old_edges, new_edges = np.frombuffer(old), np.frombuffer(new)
    inner = old_edges[(old_edges > new_edges[0]) & (old_edges < new_edges[-1])]
    pieces = np.union1d(inner, new_edges)
    source = np.searchsorted(old_edges, pieces[:-1], side="right") - 1
    starts = np.searchsorted(pieces, new_edges)
    shares = np.diff(pieces) / np.repeat(np.diff(new_edges), np.diff(starts))
    shape = len(new_edges) - 1, len(old_edges) - 1
    return sparse.csr_array((shares.astype(dtype), source, starts), shape)


class EnvelopeBasis(NamedTuple):
    """Functions that are orthonormal over the band and ordered by roughness on the axis."""

    edges: np.ndarray  # (cell + 1,) Hz
    values: np.ndarray  # (cell, function)
    projection: np.ndarray  # (function, cell)
    variance: np.ndarray  # (function,) under a cubic smoothing spline's prior
    from_cosines: np.ndarray  # (cosine, function)


def envelope_basis(axis: FrequencyAxis, n_basis: int) -> EnvelopeBasis:
    """Build the Demmler-Reinsch basis, in which Whittle's information matrix is the identity."""
    edges = axis.cell_edges(4 * n_basis)
    widths = np.diff(edges) / (edges[-1] - edges[0])
    n_cosines = 2 * n_basis
    cosines = cosine_basis(axis.position((edges[1:] + edges[:-1]) / 2), n_cosines)
    centring = np.vstack([-widths @ cosines[:, 1:], np.eye(n_cosines - 1)])
    centring *= np.arange(1.0, n_cosines) ** -2
    _, sizes, rotation = np.linalg.svd(np.sqrt(widths)[:, None] * cosines @ centring, False)
    sizes, rotation = sizes[: n_basis - 1], rotation[: n_basis - 1]
    from_cosines = np.c_[np.eye(n_cosines, 1), centring @ rotation.T / sizes]
    values = cosines @ from_cosines
    return EnvelopeBasis(
        edges,
        values.astype(np.float32),
        (values.T * widths).astype(np.float32),
        np.r_[1, (sizes / sizes[0]) ** 2],
        from_cosines,
    )
