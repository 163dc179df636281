"""Set a fit over time beside the sinusoids in its recording."""

import numpy as np
from mne.utils import warn
from scipy import fft

from ..measures._grids import band_grid
from ..measures._sines import BandPower, find_sines, sine_problems
from ..models.default._local import apply_taper, taper
from ..models.gibbs._draws import SpectralDraws
from ..recording._input import pieces
from ..recording._recording import Recording

_LONGEST = 512  # samples in a periodogram: bins of 0.2 Hz for EEG, far narrower than a rhythm
_N_TIMES = 512  # at which a fit is evaluated; the mean of a line that comes and goes errs by 0.2 dB


def check_sines(recording: Recording, fitted: BandPower, rough: BandPower | None = None) -> None:
    """Note the recording's sinusoids, and warn if the power of one is not the ``fitted`` one."""
    source, band = recording.source, (recording.fmin, recording.fmax)
    freqs, power = _power_by_bin(recording)
    source.lines.extend(find_sines(freqs, power, band))
    for problem in sine_problems(freqs, power, band, fitted, source.info["ch_names"], rough):
        source.notes.append(problem)
        warn(problem)


def mean_band_power(
    recording: Recording,
    draws: SpectralDraws,
    fmin: float,
    fmax: float,
    channels: np.ndarray,
    n_blocks: int | None = None,
) -> np.ndarray:
    """Give a factor model's mean power in a band over time; from ``n_blocks`` draws if given."""
    lines = recording.source.lines
    freqs, weights = band_grid([(fmin, fmax)], recording.fmin, recording.fmax, lines)
    ends = np.cumsum(np.diff(recording.spans))
    elapsed = (np.arange(_N_TIMES) + 0.5) / _N_TIMES * ends[-1]
    times = elapsed + (recording.spans[:, 1] - ends)[np.searchsorted(ends, elapsed, "right")]
    total = np.zeros(len(channels))
    for index, rows in draws.by_chunk(times):
        own = draws if n_blocks is None else draws.thinned(n_blocks, index, drift=False)
        total += own.mean_power(freqs, times[rows], channels, weights).sum(axis=(0, 1))
    return total / _N_TIMES


def _power_by_bin(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Give frequencies, and the mean square (channel, bin) at each. All times weigh about alike."""
    lengths = [stretch.n_samples for stretch in recording.stretches]
    size = min(max(lengths), _LONGEST)
    total = np.zeros((size // 2 + 1, len(recording.scale)))
    for stretch in recording.stretches:
        for start, stop in pieces(0, stretch.n_samples, size):
            window = taper(stop - start)
            tapered = apply_taper(stretch.read(start, stop).swapaxes(1, 2), window)
            total += np.mean(np.abs(fft.rfft(tapered, size, 1)) ** 2, axis=0) / np.mean(window**2)
    power = 2 * total * recording.pooled_scale**2 / (size * sum(lengths))
    return fft.rfftfreq(size, 1 / recording.rate), power.T
