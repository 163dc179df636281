"""Find strong mains lines, and subtract them."""

import numpy as np

from ._input import PIECE, Input
from ._regression import polynomials, subtract_local_fit, waves
from ._resample import Read
from ._spans import Span

WINDOW = 2.0  # seconds over which a line changes at most linearly; it leaves a notch of about 1 Hz
# Power at a line over the power beside it: 15 dB, more than a rhythm has in so narrow a band.
_PROMINENCE = 30.0
_TOLERANCE = 0.5  # Hz from the nominal frequency, which grids hold to within 1%
_N_HARMONICS = 8  # up to 480 Hz, about the Nyquist frequency of usual recordings


def find_mains(data: Input, spans: list[Span]) -> list[float]:
    """Give the frequencies of the sustained, sharp lines of the mains and their harmonics.

    The mains is at ``info["line_freq"]``, or else at 50 or 60 Hz.
    """
    length = min(max(stop - start for start, stop in spans), round(WINDOW * data.sfreq))
    resolution = data.sfreq / length
    stated = data.info["line_freq"] or 0  # some readers give NaN for an unknown one
    nominals = [stated] if 0 < stated < np.inf else [50.0, 60.0]
    if not (nominals := [each for each in nominals if 5 * resolution <= each <= data.sfreq / 2]):
        return []
    windows = sample_windows(data, spans, length)
    trend = polynomials(length, 1)
    windows -= windows @ np.linalg.pinv(trend).T @ trend.T
    windows *= np.hanning(length)
    freqs = np.fft.rfftfreq(2 * length, 1 / data.sfreq)
    freqs = freqs[freqs < (max(nominals) + 2) * _N_HARMONICS + 8 * resolution]
    spectra = np.abs(np.fft.rfft(windows, 2 * length)[..., : len(freqs)]) ** 2
    power = np.median(spectra, axis=0)  # a passing oscillation is not in most windows

    def line_near(expected: float, slack: float) -> float | None:
        slack = max(slack, resolution / 4)
        distance = (freqs - expected) / resolution
        beside = np.abs(np.abs(distance) - slack / resolution - 4) <= 2
        sides = (beside & (distance < 0), beside & (distance > 0))
        floor = np.max([power[:, side].mean(axis=1) for side in sides if side.any()], axis=0)
        peak = power[:, np.abs(freqs - expected) <= slack].max(axis=1, initial=0)
        strong = peak > _PROMINENCE * floor
        if not strong.any():
            return None
        if expected > data.sfreq / 2 - resolution:  # it merges with its own mirror image
            return expected
        scaled = windows[:, strong] / np.sqrt(peak[strong, np.newaxis])
        line = _refine(scaled, expected, slack + resolution / 2, data.sfreq)
        return line if abs(line - expected) <= slack else None

    lines: list[float] = []
    for nominal in nominals:
        mains = line_near(nominal, _TOLERANCE)
        # Without its fundamental a peak is no harmonic, unless a notch may have taken that away.
        if mains is None and stated != nominal:
            continue
        harmonics = [
            line_near(order * (mains or nominal), order * _TOLERANCE / 4)
            for order in range(2, _N_HARMONICS + 1)
            if order * (mains or nominal) <= data.sfreq / 2
        ]
        for line in (mains, *harmonics):
            if line is not None and all(abs(line - known) > 1 for known in lines):
                lines.append(line)
    return sorted(lines)


def without_mains(
    read: Read, n_samples: int, lines: list[float], sfreq: float, rate: float
) -> Read:
    """Wrap the reader of a stretch so that it gives the data less the ``lines``."""
    if not lines or n_samples < max(sfreq / 20, 4 * len(lines) + 4):
        return read

    def basis(length: int) -> np.ndarray:
        trend, steady = polynomials(length, 1), waves(length, lines, sfreq)
        changing = [steady * trend[:, 1:]] if length > 0.6 * WINDOW * sfreq else []
        return np.hstack([trend, steady, *changing])

    return lambda start, stop: subtract_local_fit(
        read,
        start,
        stop,
        n_samples=n_samples,
        window=round(WINDOW * sfreq),
        basis=basis,
        n_kept=2,
        robust=min(lines) < 0.52 * rate,  # above that, the low-pass removes what a burst spreads
    )


def sample_windows(data: Input, spans: list[Span], length: int) -> np.ndarray:
    """Read a few windows from all over the data, (window, channel, time)."""
    starts = [first for start, stop in spans for first in range(start, stop - length + 1, length)]
    total = len(starts) * data.n_epochs
    count = min(total, int(np.clip(PIECE // (length * data.info["nchan"]), 5, 31)))
    places = [divmod(int(index), len(starts)) for index in np.linspace(0, total - 1, count)]
    return np.concatenate(
        [data.read(starts[k], starts[k] + length, slice(epoch, epoch + 1)) for epoch, k in places]
    )


def _refine(windows: np.ndarray, centre: float, reach: float, sfreq: float) -> float:
    """Give the frequency near ``centre`` at which tapered ``windows`` have most power."""
    times = np.arange(windows.shape[-1]) / sfreq
    series = windows.reshape(-1, len(times))
    for _ in range(4):
        grid = centre + np.linspace(-reach, reach, 13)
        angles = 2 * np.pi * np.outer(times, grid)
        power = (series @ np.cos(angles)) ** 2 + (series @ np.sin(angles)) ** 2
        centre, reach = grid[power.sum(axis=0).argmax()], reach / 6
    return float(centre)
