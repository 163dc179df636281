"""The measures that depend on a pair's coherency alone, for which no whole matrix is formed."""

from collections.abc import Callable, Sequence

import numpy as np

from .._core._types import Quantile
from ..models.gibbs._expansion import IMAG, REAL, SQUARE, Expansion
from ..partition._segmentation import Segmentation
from ._batches import MatrixDraws, Request, expansions
from ._connections import Connections
from ._matrices import magnitude
from ._ranks import lane_quantile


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
PAIR_METHODS = (*_MEASURES, "cohy", "phase")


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
