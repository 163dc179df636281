"""Compare a fit with the periodogram of the data."""

from collections.abc import Callable

import numpy as np
from scipy.signal import periodogram

from ..models.default._local import LocalSpectrum
from ..models.default._setup import Prepared
from ..models.gibbs._draws import SpectralDraws
from ..models.gibbs._stored import Residuals
from ..partition._segmentation import Segmentation
from ..recording._recording import Recording
from ._chunks import Chunk

_N_CELLS = 24  # across the band: under 2 Hz each for EEG, which shows a missed peak
_POINTS_IN_CELL = 4  # at which the fit is evaluated, so that it is nearly linear between them
_MOST_SEGMENTS = 8  # this and the next two bound the check's time, whatever the recording's size
_MOST_TRIALS = 64  # the mean of so many ordinates errs by an eighth
_MOST_BLOCKS = 5  # their mean is far less noisy than the periodogram


def check_residuals(
    recording: Recording, chunk: Chunk, segmentation: Segmentation, draws: SpectralDraws
) -> Residuals:
    """Average periodogram over fitted power, by frequency, in a chunk's longest segments."""
    samples, spans = chunk.unbroken(segmentation.change_points)
    longest = np.argsort(samples[:, 0] - samples[:, 1])[:_MOST_SEGMENTS]
    grid = np.linspace(recording.fmin, recording.fmax, _N_CELLS * _POINTS_IN_CELL + 1)
    edges = grid[::_POINTS_IN_CELL]
    middles, durations = spans[longest].mean(axis=1), np.diff(spans[longest])[:, 0]
    fitted = draws.thinned(_MOST_BLOCKS, drift=False).mean_power(grid, middles, durations=durations)
    live = ~recording.flat[:_MOST_TRIALS]
    total, count = np.zeros((_N_CELLS, len(recording.scale))), np.zeros(_N_CELLS)
    for (start, stop), power in zip(samples[longest], fitted, strict=True):
        data = chunk.excerpt(start, stop)[:_MOST_TRIALS]
        freqs, observed = periodogram(data, recording.rate, ("tukey", 0.25))
        inside = (freqs > edges[0]) & (freqs < edges[-1])
        freqs = freqs[inside]
        observed = observed[..., inside].sum(axis=0).T / np.maximum(live.sum(axis=0), 1)
        expected = np.column_stack([np.interp(freqs, grid, each) for each in power.T])
        expected *= recording.gain(freqs)[:, None] / recording.scale**2
        cell = np.searchsorted(edges, freqs) - 1
        np.add.at(total, cell, len(data) * observed / np.maximum(expected, 1e-300))
        np.add.at(count, cell, len(data))
    seen = count > 0
    centres = (edges[1:] + edges[:-1]) / 2
    return Residuals(centres[seen], total[seen] / count[seen, None], count[seen])


def pooled_residuals(
    prepared: Prepared,
    draws: SpectralDraws,
    scale: np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
) -> Residuals:
    """Do the same for a stationary fit, from the one spectrum that it was given."""
    spectrum, band = prepared.data, prepared.band
    assert isinstance(spectrum, LocalSpectrum)
    freqs = np.clip(spectrum.freqs, band.fmin, band.fmax)
    expected = draws.thinned(_MOST_BLOCKS).mean_power(freqs, draws.spans[0, :1])[0]
    expected *= band.rate / 2 * gain(freqs)[:, None] / scale**2
    ratio = spectrum.unmixed(prepared.model.whitening.mixing).power() / np.maximum(expected, 1e-300)
    cells = np.array_split(np.arange(len(freqs)), min(_N_CELLS, len(freqs)))
    centres, means = (np.array([each[own].mean(0) for own in cells]) for each in (freqs, ratio))
    return Residuals(centres, means, spectrum.n_trials * np.array(list(map(len, cells))))
