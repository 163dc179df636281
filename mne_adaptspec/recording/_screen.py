"""One pass over the input that finds non-finite values, gaps, flat channels and clipping."""

from dataclasses import dataclass

import numpy as np

from .._core._text import list_names
from ._input import PIECE, Input, pieces
from ._spans import Span, runs, without

_ORDER = 4  # differences of this order vanish on blanks and on linear or cubic interpolation
_MANY_SERIES = 8  # so many series never all stand still by chance
_FEWEST_LINES = 3  # in a tenth of a second; blanked pulses seldom come so fast for so long


@dataclass(frozen=True)
class Screening:
    """The spans with signal, the gaps between, what is flat (epoch, channel), and warnings."""

    spans: list[Span]
    gaps: list[Span]
    flat: np.ndarray
    doubts: list[str]


def screen(data: Input, spans: list[Span]) -> Screening:
    """Look through ``spans``; raise for what cannot be fitted, and note what may mislead."""
    names = np.array(data.info["ch_names"])
    shape = data.n_epochs, len(names)
    shortest = _ORDER + 1
    if shape[0] * shape[1] < _MANY_SERIES:  # a few coarsely quantised series can rest by chance
        shortest = max(16, round(0.05 * data.sfreq))
    size = max(PIECE // shape[1], 4 * shortest)
    extent = _Extent(shape, rest=max(16, round(0.1 * data.sfreq)))
    good, gaps = [], []
    for span in spans:
        holes = []
        for start, stop in pieces(*span, size):
            first, last = max(start - shortest, span[0]), min(stop + shortest, span[1])
            empty = np.ones(last - first, bool)
            for batch in data.batches():
                values = data.read(first, last, batch)
                _check_finite(data, values, first, batch)
                blank = _without_signal(values, shortest)
                if blank.any() and _is_upsampled(values, extent.rest):
                    blank = _without_signal(values, max(shortest, extent.rest))
                empty &= blank
                extent.add(values[..., ~empty] if empty.any() else values, batch)
            holes += [(first + a, first + b) for a, b in runs(empty)]
        left = without(span, holes)
        good += left
        gaps += without(span, left)

    flat = extent.flat(np.array(data.info.get_channel_types()))
    if flat.all():
        raise ValueError(
            "Every picked channel is flat (constant, or a straight line), so there is no spectrum "
            "to estimate. Check picks, tmin and tmax."
        )
    doubts = []
    clipped = extent.clipped() & ~flat.all(axis=0)
    if clipped.any():
        doubts.append(
            f"Clipping in {list_names(names[clipped])}: many samples sit at the channel's largest "
            "or smallest value, which lowers peaks and adds harmonics. Mark the channels, or "
            "those spans or epochs, as bad."
        )
    if (resting := extent.rests & ~flat & ~clipped).any():
        where = list_names(names[resting.any(axis=0)])
        if data.n_epochs > 1:
            where += f" (epoch {list_names(np.flatnonzero(resting.any(axis=1)).astype(str))})"
        doubts.append(
            f"Dropouts in {where}: constant for part of the time while other "
            "channels or epochs go on, which is fitted as a loss of power. Mark the channels, or "
            "those spans or epochs, as bad."
        )
    return Screening(good, gaps, flat, doubts)


def _check_finite(data: Input, values: np.ndarray, first: int, batch: slice) -> None:
    if np.isfinite(values.sum()):
        return
    sample, epoch, channel = np.argwhere(~np.isfinite(values.transpose(2, 0, 1)))[0]
    where = f"channel {data.info['ch_names'][channel]} at {data.time(first + sample):g} s"
    remedy = "Leave out that channel with picks, or that time with tmin and tmax."
    if data.kind == "raw":
        remedy = (
            "Annotate the span as bad (mne.preprocessing.annotate_nan does so) and keep "
            "reject_by_annotation=True, or add the channel to info['bads']."
        )
    elif data.n_epochs > 1:
        where += f" of epoch {batch.start + epoch}"
        remedy = "Drop that epoch, or leave out that channel with picks."
    raise ValueError(f"The data hold NaN or infinite values, first in {where}. {remedy}")


def _is_upsampled(values: np.ndarray, block: int) -> bool:
    """Tell whether the series are brief straight lines throughout, as between slower samples."""
    series = values.reshape(-1, values.shape[-1])[:_MANY_SERIES]
    bends = np.abs(np.diff(series, 2))
    straight = (bends <= 1e-3 * bends.mean(axis=1, keepdims=True)).all(axis=0)
    blocks = straight[: len(straight) // block * block].reshape(-1, block)
    n_lines = np.count_nonzero(blocks[:, 1:] > blocks[:, :-1], axis=1)
    return bool(2 * np.count_nonzero(n_lines >= _FEWEST_LINES) > len(blocks))


def _without_signal(values: np.ndarray, shortest: int) -> np.ndarray:
    """Mark the times at which every series is blank or interpolated."""
    series = values.reshape(-1, values.shape[-1])
    empty = np.zeros(series.shape[1], bool)
    if len(series) >= _MANY_SERIES:  # even one lost sample is a spike where there is an offset
        zeros = np.flatnonzero(series[0] == 0)
        moving = np.count_nonzero(series[:, 0] != series[:, -1]) if len(zeros) else 0
        if moving >= _MANY_SERIES:
            empty[zeros[~series[:, zeros].any(axis=0)]] = True
    if series.shape[1] < shortest:
        return empty
    smooth = np.ones(series.shape[1] - _ORDER, bool)
    for row in series:
        roughness = np.abs(np.diff(row, _ORDER))
        if roughness.any():
            # Only rounding error is left: little beside the rest of the series, and beside the
            # values themselves. Oversampled or quiet signal passes one test, but not both.
            smooth &= roughness <= 1e-4 * np.median(roughness[roughness > 0])
            smooth &= roughness <= 1e-5 * np.convolve(np.abs(row), np.ones(_ORDER + 1), "valid")
        if not smooth.any():
            break
    for start, stop in runs(smooth):
        if stop + _ORDER - start >= shortest:
            empty[start : stop + _ORDER] = True
    return empty


class _Extent:
    """The range of each series, how often it stays at an end of it, and whether it ever rests."""

    def __init__(self, shape: tuple[int, int], rest: int) -> None:
        self.rest = rest
        self.rests = np.zeros(shape, bool)
        self.low, self.high = np.full(shape, np.inf), np.full(shape, -np.inf)
        self.rails = np.full((2, shape[1]), -np.inf)  # minus the lowest value, and the highest
        self.on_rail = np.zeros((2, shape[1]))
        self.count = 0

    def add(self, values: np.ndarray, batch: slice) -> None:
        if values.size == 0:
            return
        low, high = values.min(axis=-1), values.max(axis=-1)
        self.low[batch] = np.minimum(self.low[batch], low)
        self.high[batch] = np.maximum(self.high[batch], high)
        whole = values.shape[-1] // self.rest * self.rest
        blocks = values[..., :whole].reshape(*values.shape[:2], -1, self.rest)
        self.rests[batch] |= (blocks == blocks[..., :1]).all(axis=-1).any(axis=-1)
        self.count += values.shape[0] * values.shape[2]
        for side, (sign, ends) in enumerate([(-1, low), (1, high)]):
            rail = np.maximum(self.rails[side], (sign * ends).max(axis=0))
            self.on_rail[side, rail > self.rails[side]] = 0
            self.rails[side] = rail
            hits = np.count_nonzero(values == sign * rail[:, np.newaxis], axis=-1)
            self.on_rail[side] += (hits * (high > low)).sum(axis=0)

    def flat(self, kinds: np.ndarray) -> np.ndarray:
        """Tell which series hold nothing but a constant and rounding error."""
        width = np.maximum(self.high - self.low, 0)
        flat = width <= 1e-12 * np.where(width > 0, np.abs(self.high), 0)
        for kind in set(kinds) - {"misc"}:  # a filter turns a constant into rounding error
            same = width[:, kinds == kind]
            flat[:, kinds == kind] |= same < 1e-13 * np.median(same)
        return flat

    def clipped(self) -> np.ndarray:
        return self.on_rail.max(axis=0) >= max(10, 0.002 * self.count)
