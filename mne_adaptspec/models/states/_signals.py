"""The few signals in which states are sought: leading components, whitened and cut to the band."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

_N_CELLS = 16  # across the band, the narrowest at its lower end; the autoregressions do the rest
_FRAME_BINS = 88  # across the band: frames of 2 s for EEG
_MOST_FRAMES = 600  # of a recording; their mean errs by a few percent
_LOUD = 3.0  # times a cell's median energy, beyond which a frame counts no more
_RANK_TOLERANCE = 1e-8  # of the largest variance: what single precision can still whiten
_FLOOR = 1e-4  # of a recording's typical power, so that a stop band or a lost channel is not raised


class Basis(NamedTuple):
    """What the fitted recordings have in common."""

    band: tuple[float, float]
    sizes: np.ndarray  # (channel,) typical amplitudes, in physical units
    axes: np.ndarray  # (channel, component) of the channels over their sizes
    logs: np.ndarray  # (cell, component, component) the matrix logarithms of the mean spectrum

    @property
    def rate(self) -> float:
        """The rate of the signals, whose Nyquist frequency stands for the top of the band."""
        return 2 * (self.band[1] - self.band[0])


class View(NamedTuple):
    """How one recording becomes the signals."""

    sizes: np.ndarray  # (channel,)
    unmixing: np.ndarray  # (component, channel)
    filters: np.ndarray  # (cell, component, component)


def _edges(band: tuple[float, float]) -> np.ndarray:
    steps = np.linspace(0, 1, _N_CELLS + 1)
    return band[0] + (band[1] - band[0]) * (steps + 2 * steps**2) / 3


def _centres(band: tuple[float, float]) -> np.ndarray:
    return np.convolve(_edges(band), [0.5, 0.5], "valid")


def survey(
    pieces: Iterable[np.ndarray], n_samples: int, rate: float, band: tuple[float, float]
) -> np.ndarray:
    """Give the real spectral matrices (cell, channel, channel) of pieces (epoch, channel, time).

    ``n_samples`` is their length in all.
    """
    size = int(np.ceil(_FRAME_BINS * rate / (band[1] - band[0])))
    freqs, frames = fft.rfftfreq(size, 1 / rate), []
    inside = slice(*np.searchsorted(freqs, band))
    share, seen = min(1, _MOST_FRAMES * size / 2 / n_samples), 0
    for piece in pieces:
        length = min(size, piece.shape[2])
        window = np.hanning(length + 2)[1:-1]
        windows = sliding_window_view(piece, length, axis=2)[:, :, :: max(1, length // 2)]
        counts = seen + np.arange(len(piece) * windows.shape[2])
        epochs, places = np.divmod(np.flatnonzero(counts * share % 1 < share), windows.shape[2])
        chosen, seen = windows[epochs, :, places], counts[-1] + 1
        tapered = (chosen - chosen.mean(axis=2, keepdims=True)) * window / np.linalg.norm(window)
        frames.append(fft.rfft(tapered, size)[..., inside])
    values, matrices = np.concatenate(frames), []
    for part in np.split(values, np.searchsorted(freqs[inside], _edges(band)[1:-1]), axis=2):
        power = np.mean(np.abs(part) ** 2, axis=2)
        energy = np.mean(power / (np.median(power, axis=0) + 1e-6 * power.mean(0) + 1e-300), axis=1)
        weights = np.minimum(_LOUD * np.median(energy) / (energy + 1e-300), 1)
        rows = (part * np.sqrt(weights)[:, None, None]).swapaxes(0, 1).reshape(part.shape[1], -1)
        matrices.append((rows @ rows.conj().T).real / rows.shape[1] / rate)
    return np.array(matrices)


def choose_basis(
    surveys: Sequence[np.ndarray], band: tuple[float, float], size: int, *, standardize: bool
) -> Basis:
    """Take up to ``size`` principal axes, with all frequencies and recordings weighed alike."""
    sizes = np.exp(np.mean([np.log(_sizes(each)) for each in surveys], axis=0))
    scales = [_sizes(each) if standardize else sizes for each in surveys]
    scaled = [each / np.outer(own, own) for each, own in zip(surveys, scales, strict=True)]
    level = np.mean([each / np.einsum("cii->c", each)[:, None, None] for each in scaled], (0, 1))
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(level))
    size = min(size, int(np.count_nonzero(values > _RANK_TOLERANCE * values[0])))
    axes = vectors[:, :size] / np.sqrt(values[:size])
    return Basis(band, sizes, axes, np.mean([_logs(axes.T @ each @ axes) for each in scaled], 0))


def choose_view(basis: Basis, own: np.ndarray | None) -> View:
    """Flatten the common spectrum, and undo how the trend of one person's ``own`` differs from it.

    Their peaks stay, or a recording that is all in one state would lose what marks it.
    """
    sizes = basis.sizes if own is None else _sizes(own)
    unmixing, size = basis.axes.T / sizes, basis.axes.shape[1]
    colour = _trend(np.einsum("cii->c", basis.logs) / size, basis.band)
    filters = np.exp(-colour / 2)[:, None, None] * np.eye(size)
    if own is not None:
        logs = basis.logs + _trend(_logs(unmixing @ own @ unmixing.T) - basis.logs, basis.band)
        filters = filters @ _of_values(basis.logs / 2, np.exp) @ _of_values(-logs / 2, np.exp)
    return View(sizes, unmixing, filters)


def _trend(values: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    """Fit a parabola over log frequency to values (cell, ...), with little regard to peaks."""
    design, weights = np.vander(np.log(_centres(band)), 3), np.ones((_N_CELLS, 1))
    columns = values.reshape(_N_CELLS, -1)
    for _ in range(8):
        fitted = design @ np.linalg.lstsq(design * weights, columns * weights)[0]
        errors = np.linalg.norm(columns - fitted, axis=1, keepdims=True)
        weights = 1 / (1 + (errors / (1.5 * np.median(errors) + 1e-9)) ** 2)
    return fitted.reshape(values.shape)


def to_signals(components: np.ndarray, rate: float, basis: Basis, view: View) -> np.ndarray:
    """Turn (epoch, component, time) into (epoch, sample, component) over the same time.

    The band is moved down to 0 Hz and sampled at twice its width, so nothing outside it is left.
    """
    freqs = np.arange(components.shape[2]) * rate / 2 / components.shape[2]
    inside = slice(*np.searchsorted(freqs, basis.band))
    values = fft.dct(components, norm="ortho")[..., inside] / np.float32(rate**0.5)
    places = np.interp(freqs[inside], _centres(basis.band), np.arange(_N_CELLS))
    filters = view.filters.astype(np.float32)
    splits = np.searchsorted(places, [*range(_N_CELLS - 1), np.inf]).tolist()
    for cell, (start, stop) in enumerate(pairwise(splits)):
        part, late = values[..., start:stop], (places[start:stop] - cell).astype(np.float32)
        part[:] = filters[cell] @ part * (1 - late) + filters[cell + 1] @ part * late
    return fft.idct(values, norm="ortho").swapaxes(1, 2) if values.size else values.swapaxes(1, 2)


def _sizes(matrices: np.ndarray) -> np.ndarray:
    power = np.einsum("cii->ci", matrices)
    return np.exp(np.log(np.maximum(power, 1e-8 * power.max(axis=0) + 1e-300)).mean(axis=0) / 2)


def _logs(matrices: np.ndarray) -> np.ndarray:
    typical = np.median(np.einsum("cii->c", matrices)) / matrices.shape[1]
    return _of_values(matrices, lambda values: np.log(np.abs(values) + _FLOOR * typical))


def _of_values(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[:, None] @ vectors.swapaxes(1, 2)
