"""Find strong lines above the band, such as those of a stimulator, and subtract them.

The resampler's filter alone is not enough. It passes what lies just above the band, and at the
start of a stretch it has seen too little to stop anything well.
"""

from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from .._core._types import Band
from ._input import PIECE, Input, pieces
from ._mains import WINDOW
from ._regression import polynomials, subtract_local_fit, waves
from ._resample import Read, Resampler
from ._spans import Span

_STRONG = 5.0  # a line's power over that of a flat band; a weaker one reaches only its very edges
_PROMINENCE = 100.0  # over its surroundings: 20 dB, which alpha with eyes closed does not reach
_SURROUNDINGS = 25  # bins, of which a line under a Hann window takes up four
_FOOT = 3  # bins from its peak, where a steady line has fallen by 30 dB, and a rhythm has not
_MOST_LINES = 40  # the harmonics of 130 Hz in a recording at 10 kHz
# Bins between the band and a line, in the windows that fit it. These are as brief as that allows,
# so that the line may waver or be switched.
_CLEARANCE = 6


def find_stimulation(
    data: Input, spans: list[Span], band: Band, rate: float, mains: list[float]
) -> list[float]:
    """Give and note the lines above the ``band`` that would leak, but for ``mains``."""
    length = min(max(stop - start for start, stop in spans), round(WINDOW * data.sfreq))
    spacing, fmax = data.sfreq / length, band[1]
    if fmax + spacing > data.sfreq / 2:
        return []
    inside = slice(round(band[0] / spacing), round(fmax / spacing) + 1)
    power = _relative_power(data, spans, length, inside)
    padded = np.pad(power, [(0, 0), (_FOOT, _FOOT)], "reflect")
    is_far = np.arange(power.shape[1]) * spacing >= rate - fmax
    feet = np.minimum(padded[:, : -2 * _FOOT], padded[:, 2 * _FOOT :])
    strong = 1.5 * power * spacing / fmax > _STRONG  # a Hann window spreads a line over 1.5 bins
    strong &= power == ndimage.maximum_filter1d(power, 3)
    strong &= power > _PROMINENCE * ndimage.median_filter(power, (1, _SURROUNDINGS), mode="mirror")
    strong &= is_far | (power > _PROMINENCE * feet)

    lines: list[float] = []
    for channel, peak in np.argwhere(strong)[np.argsort(-power[strong])].tolist():
        below, top, above = np.sqrt(padded[channel, peak + _FOOT - 1 : peak + _FOOT + 2])
        # Exact for a sinusoid under a Hann window.
        line = float(peak + 2 * (above - below) / (below + 2 * top + above)) * spacing
        if line > fmax + spacing / 4 and all(abs(line - f) > spacing for f in mains + lines):
            lines.append(line)
    if lines := sorted(lines[:_MOST_LINES]):
        listed = ", ".join(f"{line:.2f}" for line in lines)
        data.note(f"Subtracted strong lines above the band, at {listed} Hz.")
    return lines


def without_stimulation(
    read: Read, n_samples: int, lines: list[float], mains: list[float], resampler: Resampler
) -> Read:
    """Wrap the reader of a stretch so that it gives the data less the ``lines``."""
    stop_band = resampler.rate - resampler.fmax
    near, far = [f for f in lines if f < stop_band], [f for f in lines if f >= stop_band]
    if far:  # what these spread of a burst, the filter stops
        read = _without(read, n_samples, far, near + mains, resampler, robust=False)
    if near:
        read = _without(read, n_samples, near, mains, resampler, robust=True)
    return read


def series_without_stimulation(
    series: list[np.ndarray], sfreq: float, band: Band
) -> tuple[list[np.ndarray], list[str]]:
    """Subtract the lines from series (1, time) that are otherwise used as they are; give notes."""
    data, resampler = Input.from_array(np.hstack(series), sfreq, None), Resampler(sfreq, band[1])
    spans = list(pairwise(np.cumsum([0, *(one.size for one in series)]).tolist()))
    lines = find_stimulation(data, spans, band, resampler.rate, [])

    def cleaned(first: int, last: int) -> np.ndarray:
        def read(start: int, stop: int) -> np.ndarray:
            return data.read(first + start, first + stop)

        return without_stimulation(read, last - first, lines, [], resampler)(0, last - first)[0]

    return [cleaned(*span) for span in spans], data.notes


def _without(
    read: Read,
    n_samples: int,
    lines: list[float],
    others: list[float],
    resampler: Resampler,
    *,
    robust: bool,
) -> Read:
    """Subtract ``lines``. The ``others`` are fitted too, lest they be taken for those, but stay."""
    sfreq, fmax = resampler.sfreq, resampler.fmax
    distances = np.minimum(np.array(lines), resampler.rate - fmax) - fmax

    def basis(length: int) -> np.ndarray:
        shapes = polynomials(length, 2)
        terms = [shapes[:, :2], waves(length, others, sfreq)]
        for line, bins in zip(lines, distances * length / sfreq, strict=True):
            # Each shape of the line's amplitude widens the notch, which must spare the band.
            for shape in shapes.T[: 1 + int(bins / 2)]:
                terms.append(waves(length, [line], sfreq) * shape[:, np.newaxis])
        return np.hstack(terms)

    return lambda start, stop: subtract_local_fit(
        read,
        start,
        stop,
        n_samples=n_samples,
        window=round(min(_CLEARANCE / distances.min(), WINDOW) * sfreq),
        basis=basis,
        n_kept=2 + 2 * len(others),
        robust=robust,
    )


def _relative_power(data: Input, spans: list[Span], length: int, band: slice) -> np.ndarray:
    """Average the periodograms of all windows, (channel, bin), each over its median in ``band``.

    An artefact then hides no line, and a line in few of the windows still shows.
    """
    total, count = np.zeros((data.info["nchan"], length // 2 + 1)), 0
    taper = np.hanning(length + 1)[:-1]
    for start, stop in spans:
        for first, last in pieces(0, (stop - start) // length, PIECE // (length * len(total))):
            for batch in data.batches():
                values = data.read(start + first * length, start + last * length, batch)
                windows = values.reshape(*values.shape[:2], -1, length)
                power = np.abs(fft.rfft((windows - windows[..., :1]) * taper)) ** 2
                level = np.median(power[..., band], axis=-1, keepdims=True)
                total += (power / np.where(level > 0, level, np.inf)).sum(axis=(0, 2))
                count += len(power) * power.shape[2]
    return total / count
