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

    def __init__(self, draws: SpectralDraws, n_blocks: int) -> None:
        self._draws, self._n_blocks = draws, n_blocks

    def __getitem__(self, index: int) -> State:
        return self._draws.thinned(self._n_blocks, index).chunks[0]

    def __iter__(self) -> Iterator[int]:
        return iter(self._draws.chunks)

    def __len__(self) -> int:
        return len(self._draws.chunks)


def sketch(spectra: Spectra, n_blocks: int = _N_BLOCKS) -> Spectra:
    """Thin the factor model's draws. The single-channel model's estimate is quick as it is."""
    if not isinstance(spectra, MatrixSpectra) or not isinstance(spectra.draws, SpectralDraws):
        return spectra
    draws = spectra.sensors if isinstance(spectra, FilteredSpectra) else spectra.draws
    chunks, blocks = _ThinnedChunks(draws, n_blocks), draws.thinned(n_blocks).blocks
    thin = replace(draws, chunks=chunks, blocks=blocks)
    if isinstance(spectra, FilteredSpectra):
        quick: Spectra = FilteredSpectra(spectra.band, spectra.segmentation, thin, *spectra.filter)
    else:
        quick = MatrixSpectra(spectra.band, spectra.segmentation, thin)
    quick.lines = spectra.lines
    return quick
