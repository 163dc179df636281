"""Evaluate a fit's draws over frequencies and times, a bounded piece at a time."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm.auto import tqdm

from ._checks import check_memory
from ._grids import locate

if TYPE_CHECKING:
    from ..partition._segmentation import Segmentation

BATCH_VALUES = 2**22  # complex numbers held at once, unless one frequency and time needs more
_PATIENCE = 5.0  # seconds before a progress bar appears


@dataclass(frozen=True)
class Request:
    """What to evaluate: matrices or only their diagonal, and the mean or every draw.

    ``weights`` replaces the frequencies by weighted sums of them. ``whole`` keeps all frequencies
    in each batch, and ``work`` is the numbers that the caller will make of one matrix.
    """

    freqs: np.ndarray
    times: np.ndarray
    power: bool = False
    sample: bool = False
    channels: np.ndarray | None = None
    weights: np.ndarray | None = None
    whole: bool = False
    work: int = 0


def batches(
    draws: Any, segmentation: "Segmentation", request: Request
) -> Iterator[tuple[slice, Any, np.ndarray]]:
    """Yield the places of a batch among the frequencies and the times, and its values.

    Values are (draw, time, freq, channel[, channel]), with one "draw" for the mean. Times that
    were not fitted are skipped, and a chunk of draws that is on disk is read only once.
    """
    times, fitted = locate(request.times, segmentation)
    order = np.flatnonzero(fitted)[np.argsort(times[fitted], kind="stable")]
    n_channels = draws.n_channels if request.channels is None else len(request.channels)
    size = max(n_channels ** (1 if request.power else 2), request.work)
    size *= draws.n_draws if request.sample else 1
    n_freqs = len(request.freqs if request.weights is None else request.weights)
    whole = request.whole or request.weights is not None
    check_memory(
        (n_freqs if whole else 1, size),
        complex,
        "The draws at a single time, an array",
        "Ask for fewer channels or for the point estimate, or fit with a smaller n_draws.",
    )
    evaluate = getattr(draws, ("sample" if request.sample else "mean") + "_power" * request.power)
    whole_matrix = request.channels is None or np.array_equal(
        request.channels, np.arange(draws.n_channels)
    )
    options = {} if request.power or whole_matrix else {"channels": request.channels}
    runs = np.split(order, np.searchsorted(times[order], draws.chunk_starts))
    in_pieces = not (whole or request.sample or request.power)
    tiles = list(_tiles(runs, n_freqs, size, whole, 10 if in_pieces else 4 if whole else 1))
    quiet = not logging.getLogger("mne").isEnabledFor(logging.INFO)
    for band, run in tqdm(tiles, desc="Evaluating", delay=_PATIENCE, disable=quiet, leave=False):
        if in_pieces:
            for rows, part, values in draws.mean_pieces(request.freqs[band], times[run], **options):
                columns = slice(band.start + part.start, band.start + part.stop)
                yield columns, _place(run[rows]), values[None]
        else:
            values = evaluate(request.freqs[band], times[run], weights=request.weights, **options)
            yield band, _place(run), values if request.sample else values[None]


def _place(indices: np.ndarray) -> Any:
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _tiles(
    runs: list[np.ndarray], n_freqs: int, size: int, whole: bool, room: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """Cut runs of times into batches, where one frequency and time holds ``size`` numbers.

    Each call evaluates its segments anew, so a batch takes many times before many frequencies.
    ``room`` multiplies `BATCH_VALUES`.
    """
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


def collect(
    draws: Any,
    segmentation: "Segmentation",
    request: Request,
    measure: Callable[[np.ndarray], np.ndarray],
    *,
    n_rows: int,
    quantile: float | None = None,
    dtype: Any = float,
) -> np.ndarray:
    """Give (row, freq, time) from a ``measure`` that turns a batch into (draw, time, freq, row)."""
    n_freqs = len(request.freqs if request.weights is None else request.weights)
    result = blank((n_rows, n_freqs, len(request.times)), dtype)
    for band, place, values in batches(draws, segmentation, request):
        result[:, band, place] = summarize(measure(values), quantile).T
    return result


def summarize(values: np.ndarray, quantile: float | None) -> np.ndarray:
    """Remove the axis of draws, which has length one for a point estimate."""
    return values[0] if quantile is None else draw_quantile(values, quantile)


def draw_quantile(draws: np.ndarray, quantile: Any) -> np.ndarray:
    """Give quantiles over the first axis, by a rule that keeps the coverage with few draws."""
    return np.quantile(draws, quantile, axis=0, method="weibull")


def blank(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Allocate an output that is NaN until it is filled."""
    return np.full(shape, complex(np.nan, np.nan) if dtype is complex else np.nan, dtype)
