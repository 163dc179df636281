"""Evaluate a fit's draws over frequencies and times, a bounded piece at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Protocol, TypeAlias

import numpy as np

from .._core._memory import check_memory
from .._core._progress import progress
from ..models.gibbs._expand import Scratch
from ..models.gibbs._expansion import Expansion
from ..partition._segmentation import Segmentation
from ._grids import locate

# Complex numbers held at once (64 MiB), unless one frequency and time needs more.
BATCH_VALUES = 2**22
PATIENCE = 5.0  # seconds before a progress bar appears, so that quick results show none

# Of `BATCH_VALUES`, how many a batch may span. A mean matrix is handed over in small pieces, and a
# batch that must hold every frequency would otherwise hold too few times to share their segments.
_ROOM_IN_PIECES, _ROOM_WHOLE = 10, 4
_USUAL_TERMS = 64  # knots and factors of an expansion; their weights take room as channels do

Place: TypeAlias = slice | np.ndarray  # of a batch among the times


class MatrixDraws(Protocol):
    """Draws of a time-varying spectral matrix; `SpectralDraws` gives each method's shapes."""

    n_channels: int
    blocks: np.ndarray
    chunk_starts: np.ndarray
    steps: np.ndarray

    @property
    def n_draws(self) -> int: ...

    @property
    def mean(self) -> "Evaluate": ...

    @property
    def mean_power(self) -> "Evaluate": ...

    @property
    def sample(self) -> "Evaluate": ...

    @property
    def sample_power(self) -> "Evaluate": ...

    def mean_pieces(
        self, freqs: np.ndarray, times: np.ndarray, channels: np.ndarray | None
    ) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]: ...

    def expansions(
        self,
        freqs: np.ndarray,
        times: np.ndarray,
        channels: np.ndarray | None,
        weights: np.ndarray | None,
        pairs: np.ndarray,
        scratch: Scratch,
        *,
        pool: bool,
    ) -> Iterator[tuple[np.ndarray, int, Expansion]]: ...


# Takes frequencies, times, channels, weights and durations.
Evaluate: TypeAlias = Callable[
    [np.ndarray, np.ndarray, np.ndarray | None, np.ndarray | None, np.ndarray | None], np.ndarray
]


@dataclass(frozen=True)
class Request:
    """What to evaluate: matrices or only their diagonal, and the mean or every draw.

    ``weights`` replaces the frequencies by weighted sums of them. ``whole`` keeps all frequencies
    in each batch, and ``work`` is the numbers that the caller will make of one matrix. With
    ``durations``, each time stands for so long a part of a window.
    """

    freqs: np.ndarray
    times: np.ndarray
    power: bool = False
    sample: bool = False
    channels: np.ndarray | None = None
    weights: np.ndarray | None = None
    whole: bool = False
    work: int = 0
    durations: np.ndarray | None = None

    @property
    def n_freqs(self) -> int:
        """Count the frequencies, or the bands, of the result."""
        return len(self.freqs if self.weights is None else self.weights)

    @property
    def keeps_freqs_together(self) -> bool:
        """Whether a batch must hold every frequency."""
        return self.whole or self.weights is not None

    @property
    def comes_in_pieces(self) -> bool:
        """Whether the draws hand over each batch in smaller pieces."""
        return not (self.keeps_freqs_together or self.sample or self.power)


def batches(
    draws: MatrixDraws, segmentation: Segmentation, request: Request
) -> Iterator[tuple[slice, Place, np.ndarray]]:
    """Yield the places of a batch among the frequencies and the times, and its values.

    Values are (draw, time, freq, channel[, channel]), with one "draw" for the mean. Times that
    were not fitted are skipped, and a chunk of draws that is on disk is read only once.
    """
    times, runs = _runs_by_chunk(draws, segmentation, request.times)
    tiles = list(_tiles(runs, request, _checked_size(draws, request)))
    channels = request.channels
    if channels is not None and np.array_equal(channels, np.arange(draws.n_channels)):
        channels = None
    for band, run in progress(tiles, "Evaluating", delay=PATIENCE):
        freqs = request.freqs[band]
        if request.comes_in_pieces:
            for rows, part, values in draws.mean_pieces(freqs, times[run], channels):
                columns = slice(band.start + part.start, band.start + part.stop)
                yield columns, _place(run[rows]), values[None]
        else:
            durations = None if request.durations is None else request.durations[run]
            values = _method(draws, request)(
                freqs, times[run], channels, request.weights, durations
            )
            yield band, _place(run), values if request.sample else values[None]


def expansions(
    draws: MatrixDraws, segmentation: Segmentation, request: Request, pairs: np.ndarray
) -> Iterator[tuple[int, Place, Expansion]]:
    """Do as `batches` does, for measures that need only the power and the entries of ``pairs``."""
    times, runs = _runs_by_chunk(draws, segmentation, request.times)
    _checked_size(draws, request)
    n_channels = draws.n_channels if request.channels is None else len(request.channels)
    size = max(n_channels, _USUAL_TERMS) * draws.n_draws
    step = max(1, _ROOM_WHOLE * BATCH_VALUES // size)
    n_places = sum(map(len, runs)) * request.n_freqs
    ticks = iter(progress(range(n_places), "Evaluating", delay=PATIENCE))
    scratch = Scratch()
    for part in (run[start : start + step] for run in runs for start in range(0, len(run), step)):
        where = request.freqs, times[part], request.channels, request.weights
        for rows, column, terms in draws.expansions(
            *where, pairs, scratch, pool=not request.sample
        ):
            yield column, _place(part[rows]), terms
            list(islice(ticks, len(rows)))


def _runs_by_chunk(
    draws: MatrixDraws, segmentation: Segmentation, times: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Give the times at which to evaluate, and the indices of each chunk's fitted ones."""
    times, fitted = locate(times, segmentation)
    order = np.flatnonzero(fitted)[np.argsort(times[fitted], kind="stable")]
    return times, np.split(order, np.searchsorted(times[order], draws.chunk_starts))


def _checked_size(draws: MatrixDraws, request: Request) -> int:
    """Count the numbers at one frequency and time, if the smallest batch fits in memory."""
    n_channels = draws.n_channels if request.channels is None else len(request.channels)
    size = max(n_channels ** (1 if request.power else 2), request.work)
    size *= draws.n_draws if request.sample else 1
    check_memory(
        (request.n_freqs if request.keeps_freqs_together else 1, size),
        complex,
        "The draws at a single time, an array",
        "Ask for fewer channels or for the point estimate, or fit with a smaller n_draws.",
    )
    return size


def _method(draws: MatrixDraws, request: Request) -> Evaluate:
    if request.power:
        return draws.sample_power if request.sample else draws.mean_power
    return draws.sample if request.sample else draws.mean


def _place(indices: np.ndarray) -> Place:
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _tiles(
    runs: list[np.ndarray], request: Request, size: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """Cut runs of times into batches, where one frequency and time holds ``size`` numbers.

    Each call evaluates its segments anew, so a batch takes many times before many frequencies.
    """
    n_freqs, whole = request.n_freqs, request.keeps_freqs_together
    room = _ROOM_IN_PIECES if request.comes_in_pieces else _ROOM_WHOLE if whole else 1
    time_step = max(1, room * BATCH_VALUES // (size * n_freqs if whole else size))
    for run in runs:
        for start in range(0, len(run), time_step):
            part = run[start : start + time_step]
            if whole:
                yield slice(None), part
                continue
            freq_step = time_step // len(part)
            for first in range(0, n_freqs, freq_step):
                yield slice(first, first + freq_step), part


def blank(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Allocate an output that is NaN until it is filled."""
    return np.full(shape, complex(np.nan, np.nan) if dtype is complex else np.nan, dtype)
