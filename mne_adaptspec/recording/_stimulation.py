"""Find strong lines above the band, such as those of a stimulator, and subtract them.

The resampler's filter alone is not enough. It passes what lies just above the band, and at the
start of a stretch it has seen too little to stop anything well.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._core._types import Band
from ._close_lines import Cluster, hann_spectra, parts
from ._input import PIECE, Input, pieces
from ._mains import WINDOW
from ._regression import polynomials, subtract_local_fit, waves
from ._resample import Read, Resampler
from ._spans import Span, runs

_STRONG = 5.0  # a line's power over that of a flat band; a weaker one reaches only its very edges
_PROMINENCE = 100.0  # over its surroundings: 20 dB, which alpha with eyes closed does not reach
_SURROUNDINGS = 25  # bins, of which a line under a Hann window takes up four
_REACH = 8  # bins from its peak, where a steady line has fallen by 60 dB, and hides no other
_FOOT = 3  # bins from its peak, where it has fallen by 30 dB, and a rhythm has not
_MOST_LINES = 40  # the harmonics of 130 Hz in a recording at 10 kHz
# Bins between the band and a line, in the windows that fit it. These are as brief as that allows,
# so that the line may waver or be switched.
_CLEARANCE = 6


class Lines(NamedTuple):
    """Frequencies in Hz."""

    mains: list[float]
    above: list[float]  # the band, to be subtracted
    beside: list[float]  # within the band, to be told from those


def find_stimulation(
    data: Input, spans: list[Span], band: Band, rate: float, mains: list[float]
) -> Lines:
    """Give and note the lines above the ``band`` that would leak, but for ``mains``."""
    length = min(max(stop - start for start, stop in spans), round(WINDOW * data.sfreq))
    spacing, fmax = data.sfreq / length, band[1]
    if fmax + spacing > data.sfreq / 2:
        return Lines(mains, [], [])
    inside = slice(round(band[0] / spacing), round(fmax / spacing) + 1)
    spectra = partial(_relative_spectra, data, spans, length, inside)
    power = np.sum([np.sum(np.abs(each) ** 2, axis=1) for each in spectra()], axis=0)
    least = _STRONG * fmax / spacing / 1.5  # a Hann window spreads a line over 1.5 bins
    strong = (power > least) & (power == ndimage.maximum_filter1d(power, 3))
    strong &= power > _PROMINENCE * ndimage.median_filter(power, (1, _SURROUNDINGS), mode="mirror")
    strong[:, : inside.stop - 1] = False

    found: list[float] = []
    for bins, channels, cluster in _clusters(strong, inside.stop - 1, length, spectra):
        own = np.ix_(channels, bins)
        peaks = (_peaks(power[own], strong[own]) + bins[0]).tolist()
        lines = cluster.resolve(peaks, least)
        left, is_far = cluster.left(lines), min(peaks) * spacing >= rate - fmax
        if is_far and left > least:  # the filter stops what is left of a line that wavers
            lines = peaks
        elif not is_far and left > cluster.left([]) / _PROMINENCE:  # a rhythm is left alone
            lines = [peak for peak in peaks if _is_sharp(power[channels], round(peak))]
        if len(lines) > 1 or all(abs(f * spacing - m) > spacing for f in lines for m in mains):
            found += [line * spacing for line in lines]
    edge = fmax + spacing / 4
    if above := sorted([line for line in found if line > edge][:_MOST_LINES]):
        listed = ", ".join(f"{line:.2f}" for line in above)
        data.note(f"Subtracted strong lines above the band, at {listed} Hz.")
    return Lines(mains, above, [line for line in found if line <= edge and above])


def without_stimulation(read: Read, n_samples: int, lines: Lines, resampler: Resampler) -> Read:
    """Wrap the reader of a stretch so that it gives the data less the lines above the band."""
    stop_band, others = resampler.rate - resampler.fmax, lines.mains + lines.beside
    near, far = (
        [f for f in lines.above if f < stop_band],
        [f for f in lines.above if f >= stop_band],
    )
    if far:  # what these spread of a burst, the filter stops
        read = _without(read, n_samples, far, near + others, resampler, robust=False)
    if near:
        read = _without(read, n_samples, near, others, resampler, robust=True)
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

        return without_stimulation(read, last - first, lines, resampler)(0, last - first)[0]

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
    widest = resampler.rate - 2 * fmax
    window = round(min(_CLEARANCE / min(min(lines) - fmax, widest), WINDOW) * sfreq)
    # Noise would decide how close lines share what they have in common, so they all go.
    reach = _FOOT * sfreq / min(window, n_samples)
    close = [f for f in others if f > fmax and np.abs(np.subtract(lines, f)).min() < reach]
    lines, others = lines + close, [f for f in others if f not in close]
    distances = np.minimum(np.array(lines) - fmax, widest)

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
        window=window,
        basis=basis,
        n_kept=2 + 2 * len(others),
        robust=robust,
    )


def _peaks(power: np.ndarray, strong: np.ndarray) -> np.ndarray:
    """Give the places of the ``strong`` peaks in any channel, in bins, at least one apart."""
    padded = np.sqrt(np.pad(power, [(0, 0), (1, 1)], "reflect"))
    peaks: list[float] = []
    for channel, peak in np.argwhere(strong)[np.argsort(-power[strong])].tolist():
        below, top, above = padded[channel, peak : peak + 3]
        place = peak + 2 * (above - below) / (below + 2 * top + above)  # exact for one sinusoid
        if all(abs(place - other) > 1 for other in peaks):
            peaks.append(place)
    return np.array(peaks)


def _is_sharp(power: np.ndarray, peak: int) -> bool:
    """Tell whether a peak falls steeply to one side, in any channel."""
    around = np.pad(power, [(0, 0), (_FOOT, _FOOT + 1)], "reflect")[:, peak + _FOOT * np.arange(3)]
    return bool(np.any(around[:, 1] > _PROMINENCE * around[:, ::2].min(axis=1)))


def _clusters(
    strong: np.ndarray, top: int, length: int, spectra: Callable[[], Iterator[np.ndarray]]
) -> list[tuple[np.ndarray, np.ndarray, Cluster]]:
    """Give the bins, channels and data of each group of ``strong`` peaks, the strongest first.

    ``top`` is the band's last bin.
    """
    near = ndimage.maximum_filter1d(strong.any(axis=0), 2 * _REACH + 1)
    near[: max(top - _FOOT, 0)] = False
    groups = [
        (np.arange(start, stop), np.flatnonzero(strong[:, start:stop].any(axis=1)))
        for start, stop in runs(near)
    ]
    products = [np.zeros((2 * len(bins), 2 * len(bins))) for bins, _ in groups]
    for each in spectra() if groups else []:
        for (bins, channels), total in zip(groups, products, strict=True):
            values = parts(each[..., bins][channels]).reshape(-1, len(total))
            total += values.T @ values / len(channels)
    clusters = [
        (bins, channels, Cluster(bins, bins > top, length, total))
        for (bins, channels), total in zip(groups, products, strict=True)
    ]
    return sorted(clusters, key=lambda each: -each[2].left([]))[:_MOST_LINES]


def _relative_spectra(
    data: Input, spans: list[Span], length: int, band: slice
) -> Iterator[np.ndarray]:
    """Yield the spectra (channel, window, bin), whose powers add up to the mean over all windows.

    Each is relative to its median in ``band``. An artefact then hides no line, and a line in few of
    the windows still shows.
    """
    n_channels = data.info["nchan"]
    count = data.n_epochs * sum((stop - start) // length for start, stop in spans)
    for start, stop in spans:
        for first, last in pieces(0, (stop - start) // length, PIECE // (length * n_channels)):
            for batch in data.batches():
                values = data.read(start + first * length, start + last * length, batch)
                spectra = hann_spectra(values.swapaxes(0, 1).reshape(n_channels, -1, length))
                level = np.median(np.abs(spectra[..., band]) ** 2, axis=-1, keepdims=True)
                yield spectra / np.sqrt(count * np.where(level > 0, level, np.inf))
