"""The measures that depend on a pair's coherency alone, for which no whole matrix is formed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._core._types import Quantile
from ..models.gibbs._expansion import IMAG, REAL, SQUARE, Expansion
from ..partition._segmentation import Segmentation
from ._batches import MatrixDraws, Request, expansions
from ._connections import Connections
from ._grids import locate
from ._matrices import magnitude
from ._quantiles import summarize
from ._ranks import lane_quantile

_SUMMED_VALUES = 2**25  # of the draws' sums over a band that are held at once: 128 MiB


def _squared(values: np.ndarray) -> np.ndarray:
    return magnitude(values) ** 2


def _root(values: np.ndarray) -> np.ndarray:
    return np.sqrt(magnitude(values))


# Each as a rising function of a part of the coherency. Between single channels, the measures of
# groups are such too.
_MEASURES: dict[str, tuple[int, Callable[[np.ndarray], np.ndarray]]] = {
    "coh": (SQUARE, _root),
    "coh2": (SQUARE, magnitude),
    "cacoh_abs": (SQUARE, _root),
    "imcoh": (IMAG, np.asarray),
    "mic": (IMAG, magnitude),
    "mim": (IMAG, _squared),
}
_UNSIGNED = ("mic", "mim")  # these rise with the size of their part
_COMPLEX = ("cohy", "phase")
PAIR_METHODS = (*_MEASURES, *_COMPLEX)


def fill_pairs(
    draws: MatrixDraws,
    segmentation: Segmentation,
    request: Request,
    connections: Connections,
    outputs: Sequence[tuple[str, np.ndarray]],
    quantile: Quantile,
) -> None:
    """Write each named method's output ([quantile,] pair, freq, time), in one pass.

    ``connections`` count among the request's channels.
    """
    pairs = np.hstack([connections.seeds, connections.targets]).astype(int)
    for column, place, terms in expansions(draws, segmentation, request, pairs):
        terms = terms.pooled() if quantile is None else terms
        for rows in terms.tiles(len(pairs)):
            atoms = terms.atoms(rows)
            for name, output in outputs:
                values = _measure(name, terms, rows, atoms, quantile)
                output[..., rows, column, :][..., place] = values[..., : terms.n_times]


def fill_averages(
    draws: MatrixDraws,
    segmentation: Segmentation,
    request: Request,
    connections: Connections,
    outputs: Sequence[tuple[str, np.ndarray]],
    quantile: Quantile,
) -> None:
    """Do as `fill_pairs` does, but average each draw's measure over the request's frequencies.

    The outputs are ([quantile,] pair, time).
    """
    pairs = np.hstack([connections.seeds, connections.targets]).astype(int)
    n_units = 1 if quantile is None else draws.n_draws
    fitted = np.flatnonzero(locate(request.times, segmentation)[1])
    step = max(1, _SUMMED_VALUES // (n_units * len(pairs) * len(outputs)))
    for own in (fitted[start : start + step] for start in range(0, len(fitted), step)):
        shape = n_units, len(pairs), len(own)
        sums = [np.zeros(shape, "c8" if name in _COMPLEX else "f4") for name, _ in outputs]
        part = replace(request, times=request.times[own])
        for _, place, terms in expansions(draws, segmentation, part, pairs):
            terms = terms.pooled() if quantile is None else terms
            for rows in terms.tiles(len(pairs)):
                atoms = terms.atoms(rows)
                for (name, _), total in zip(outputs, sums, strict=True):
                    total[:, rows, place] += _draws(name, terms, rows, atoms)[..., : terms.n_times]
        for (name, output), total in zip(outputs, sums, strict=True):
            total /= len(request.freqs)
            if name == "phase":
                centre = np.angle(total.sum(axis=0))
                total = centre + np.angle(total * np.exp(-1j * centre))
            output[..., own] = summarize(total, quantile)


def _draws(name: str, terms: Expansion, rows: slice, atoms: np.ndarray) -> np.ndarray:
    """Give a measure in every unit; a phase is a complex number of size 1."""
    if name in _MEASURES:
        part, rising = _MEASURES[name]
        return rising(terms.coherency(rows, atoms, part))
    values = terms.coherency(rows, atoms, REAL) + 1j * terms.coherency(rows, atoms, IMAG)
    return values if name == "cohy" else np.exp(1j * np.angle(values))


def _measure(
    name: str, terms: Expansion, rows: slice, atoms: np.ndarray, quantile: Quantile
) -> np.ndarray:
    if name in _MEASURES:
        part, rising = _MEASURES[name]
        values = terms.coherency(rows, atoms, part)
        if quantile is None:
            return rising(values[0])
        return lane_quantile(np.abs(values) if name in _UNSIGNED else values, quantile, rising)
    if quantile is None:
        real, imag = (terms.coherency(rows, atoms, part)[0] for part in (REAL, IMAG))
        return np.arctan2(imag, real) if name == "phase" else real + 1j * imag
    real, imag = (terms.cross_spectra(atoms, rows.stop - rows.start, part) for part in (REAL, IMAG))
    return _phase(real, imag, quantile)


def _phase(real: np.ndarray, imag: np.ndarray, quantile: float | Sequence[float]) -> np.ndarray:
    """Take each draw's phase within half a turn of the mean's, so that quantiles do not wrap.

    An arctangent of every draw would take longest, so they are sorted by how far round the square
    ``|x| + |y| = 1`` they lie, from -2 to 2.
    """

    def angle(way: np.ndarray) -> np.ndarray:
        x = 1 - np.abs(way)
        return np.arctan2(np.copysign(1 - np.abs(x), way), x)

    centre = np.arctan2(imag.sum(axis=0), real.sum(axis=0))
    cos, sin = np.cos(centre), np.sin(centre)
    x, y = real * cos + imag * sin, imag * cos - real * sin
    x += np.finfo(x.dtype).tiny  # a cross-spectrum of zero has a phase of zero
    way = np.copysign(1 - x / (np.abs(x) + np.abs(y)), y)
    return centre + lane_quantile(way, quantile, angle)
