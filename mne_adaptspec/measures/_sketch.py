"""A quick estimate of a long fit, from a few of its draws."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from .._core._types import State
from ..models.gibbs._draws import SpectralDraws
from ._filtered import FilteredSpectra
from ._matrix_spectra import MatrixSpectra
from ._spectra import Spectra

_N_BLOCKS = 4  # a draw of each: their mean errs by about 0.5 dB, on a colour scale of some 40


class _ThinnedChunks(Mapping[int, State]):
    """Thins a chunk only when it is asked for, as they may not all fit in memory."""

    def __init__(self, draws: SpectralDraws) -> None:
        self._draws = draws

    def __getitem__(self, index: int) -> State:
        return self._draws.thinned(_N_BLOCKS, index).chunks[0]

    def __iter__(self) -> Iterator[int]:
        return iter(self._draws.chunks)

    def __len__(self) -> int:
        return len(self._draws.chunks)


def sketch(spectra: Spectra) -> Spectra:
    """Thin the factor model's draws. The single-channel model's estimate is quick as it is."""
    if not isinstance(spectra, MatrixSpectra) or not isinstance(spectra.draws, SpectralDraws):
        return spectra
    draws = spectra.sensors if isinstance(spectra, FilteredSpectra) else spectra.draws
    thin = replace(draws, chunks=_ThinnedChunks(draws), blocks=draws.thinned(_N_BLOCKS).blocks)
    if isinstance(spectra, FilteredSpectra):
        return FilteredSpectra(spectra.band, spectra.segmentation, thin, *spectra.filter)
    return MatrixSpectra(spectra.band, spectra.segmentation, thin)
