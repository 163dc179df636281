"""The frequencies and times at which a result is evaluated."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_freqs
from .._core._types import Band

if TYPE_CHECKING:
    from ..partition._segmentation import Segmentation

_MIN_FREQS = 50  # steps of 0.5 Hz over the default band of EEG
# Over the whole band, for integrals; these bound `_BAND_STEP` at any sampling rate.
_FEWEST_NODES, _MOST_NODES = 200, 1600
_BAND_STEP = 0.2  # Hz: five points across a peak that is 1 Hz wide
_LINE_REACH, _LINE_PARTS = 2, 8  # within so many steps of a line, they are so many times finer

# The conventional bands of EEG, in Hz.
_USUAL_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}


def frequency_grid(freqs: ArrayLike | None, fmin: float, fmax: float) -> np.ndarray:
    """Check ``freqs``; None gives 50 to 125 multiples of a round step that cover the band."""
    if freqs is not None:
        return check_freqs(freqs, fmin, fmax)
    widest = (fmax - fmin) / _MIN_FREQS * (1 + 1e-9)
    digits = -math.floor(math.log10(widest))
    step = max(step for unit in (1, 2, 5) if (step := unit * 10.0**-digits) <= widest)
    multiples = np.arange(math.ceil(fmin / step - 1e-9), math.floor(fmax / step + 1e-9) + 1)
    return np.clip(np.round(multiples * step, digits), fmin, fmax)


def band_grid(
    bands: list[tuple[float, float]], fmin: float, fmax: float, lines: Sequence[float] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Give frequencies, and a row of weights for each band that integrates a density over it.

    They lie closer around ``lines``, whose peaks they would else hit or miss by chance.
    """
    step = np.clip(_BAND_STEP, (fmax - fmin) / _MOST_NODES, (fmax - fmin) / _FEWEST_NODES)
    rules = []
    for low, high in bands:
        nodes, weights = np.polynomial.legendre.leggauss(4)
        n_panels = max(2, math.ceil((high - low) / step / len(nodes)))
        width = (high - low) / n_panels
        distances = np.subtract.outer(low + width * (np.arange(n_panels) + 0.5), lines)
        is_near = (np.abs(distances) < width / 2 + _LINE_REACH * step).any(axis=1)
        parts = np.where(is_near, _LINE_PARTS, 1)
        sizes = np.repeat(1 / parts, parts)[:, None]
        freqs = low + width * (np.cumsum(sizes)[:, None] - sizes + sizes * (nodes + 1) / 2)
        rules.append((freqs.ravel(), (weights * width / 2 * sizes).ravel()))
    owner = np.repeat(np.arange(len(bands)), [len(freqs) for freqs, _ in rules])
    freqs, weights = map(np.concatenate, zip(*rules, strict=True))
    return freqs, weights * (owner == np.arange(len(bands))[:, None])


def locate(times: np.ndarray, segmentation: "Segmentation") -> tuple[np.ndarray, np.ndarray]:
    """Give the times at which to evaluate, and which of them were fitted.

    A time that rounding put just before an edge belongs after it, and the very end of the last
    span counts as fitted.
    """
    end = segmentation.spans[-1, 1]
    inside = np.where(np.abs(times - end) <= 1e-8, end - 1e-8, times)
    return inside + 1e-9, segmentation.fitted(inside)


def window_grid(
    pieces: np.ndarray, n_times: int, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give about ``n_times`` times in ``pieces`` (n, 2), and the weights that average over them.

    Pieces are split at ``cuts``, and every part has times of its own, so a short burst counts for
    just its length.
    """
    inner = cuts[((cuts > pieces[:, :1] + 1e-7) & (cuts < pieces[:, 1:] - 1e-7)).any(axis=0)]
    pieces = np.sort(np.vstack([pieces, np.column_stack([inner, inner])]), axis=0)
    lengths = pieces[:, 1] - pieces[:, 0]
    counts = np.maximum(2, np.ceil(n_times * lengths / lengths.sum() - 1e-9)).astype(int)
    steps = np.repeat(lengths / counts, counts)
    ranks = np.concatenate([np.arange(count) for count in counts])
    return np.repeat(pieces[:, 0], counts) + (ranks + 0.5) * steps, steps / steps.sum()


def choose_bands(bands: Mapping[str, Band] | None, fmin: float, fmax: float) -> dict[str, Band]:
    """Check the form of named bands; None gives the usual ones, within ``fmin`` to ``fmax``."""
    if bands is None:
        usual = {
            name: (max(low, fmin), min(high, fmax))
            for name, (low, high) in _USUAL_BANDS.items()
            if min(high, fmax) - max(low, fmin) >= (high - low) / 2
        }
        return usual or {"total": (fmin, fmax)}
    if not isinstance(bands, Mapping) or any(np.shape(band) != (2,) for band in bands.values()):
        raise TypeError(f"bands must be a dict such as {{'alpha': (8, 13)}}, got {bands!r}.")
    return dict(bands)
