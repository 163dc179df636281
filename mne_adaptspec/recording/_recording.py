"""Turn MNE objects and arrays into clean, scaled stretches at the working rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Unpack

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from .._core._arguments import check_number
from .._core._text import list_names
from .._core._types import Band
from ._distinct import keep_distinct
from ._falls import find_lags
from ._filters import doubt_filters
from ._input import Input
from ._leaks import find_leaks
from ._mains import find_mains
from ._options import FEWEST_SAMPLES, Selection, choose_band, choose_min_samples, choose_window
from ._overlap import find_starts
from ._resample import Resampler
from ._screen import screen
from ._source import Instance, Source
from ._spans import Span, annotated_spans, without
from ._stimulation import Lines, find_stimulation
from ._stretches import Stretch, condition, in_pieces


@dataclass(frozen=True, eq=False)
class Recording:
    """The data as the models see them.

    Physical values are working values times ``scale``. ``flat`` (epoch, channel) marks the series
    that hold no signal, and read as zeros. ``gain(freqs)`` is the power gain of the resampling.
    ``starts`` places the epochs on one axis of input samples, which shows their overlap.
    """

    source: Source
    rate: float
    fmin: float
    fmax: float
    scale: np.ndarray
    n_epochs: int
    min_samples: int
    stretches: list[Stretch]
    flat: np.ndarray
    gain: Callable[[np.ndarray], np.ndarray]
    starts: np.ndarray

    @property
    def min_duration(self) -> float:
        """The shortest segment, in seconds."""
        return self.min_samples / self.rate

    @property
    def band(self) -> Band:
        """The fitted band, in cycles a working sample."""
        return self.fmin / self.rate, self.fmax / self.rate

    @property
    def spans(self) -> np.ndarray:
        """The start and end of each stretch, in seconds."""
        return np.array([(stretch.tmin, stretch.tmax) for stretch in self.stretches], float)

    @property
    def pooled_scale(self) -> np.ndarray:
        """The ``scale`` for a mean over all epochs, which the zeros of flat series would lower."""
        return self.scale / np.sqrt(1 - self.flat.mean(axis=0))

    @property
    def delay(self) -> int:
        """The working samples by which a change passes late through the causal resampler."""
        return 2 if self.rate < self.source.info["sfreq"] * (1 - 1e-9) else 0

    def time_falls(self, stretch: Stretch, cuts: np.ndarray, channels: slice = slice(None)) -> None:
        """Teach a stretch how late its falls come, from cuts that have lost the ``delay``."""
        if not (delay := self.delay):
            return
        resampler = Resampler(self.source.info["sfreq"], self.fmax)
        edges = np.r_[0, cuts, stretch.n_samples - delay].astype(int)
        lags = find_lags(
            lambda start, stop: stretch.read(start + delay, stop + delay)[:, channels],
            edges,
            self.min_samples,
            lambda shares: resampler.passing(shares) - delay,
        )
        stretch.lags.learn(edges, lags)


def prepare(inst: Instance, **selection: Unpack[Selection]) -> Recording:
    """Prepare a Raw, Epochs or Evoked."""
    return _prepare(Input(inst, selection.get("picks")), selection)


def prepare_array(
    data: ArrayLike,
    sfreq: float,
    ch_names: str | Sequence[str] | None = None,
    first_time: float | None = None,
    **selection: Unpack[Selection],
) -> Recording:
    """Prepare an array ``([n_epochs,] n_channels, n_times)``; a negative ``tmin`` may date it."""
    if first_time is None and (tmin := selection.get("tmin")) is not None:
        first_time = min(check_number(tmin, "tmin"), 0)
        logger.info(f"Took the first sample to be at {first_time:g} s; first_time sets another.")
    start = 0.0 if first_time is None else first_time
    return _prepare(
        Input.from_array(data, sfreq, selection.get("picks"), ch_names, start), selection
    )


def prepare_epoch(
    epoch: mne.BaseEpochs, evoked: np.ndarray | None, **selection: Unpack[Selection]
) -> Recording:
    """Prepare one epoch, with the evoked response of them all if that is to be subtracted."""
    return _prepare(Input(epoch, selection.get("picks")), selection, evoked)


def prepare_each(
    epochs: mne.BaseEpochs, evoked: np.ndarray | None, **selection: Unpack[Selection]
) -> Recording:
    """Prepare epochs that each get a result, and so all stay, even if they overlap."""
    return _prepare(Input(epochs, selection.get("picks")), selection, evoked, is_pooled=False)


def _prepare(
    data: Input, selection: Selection, evoked: np.ndarray | None = None, *, is_pooled: bool = True
) -> Recording:
    band = selection.get("fmin"), selection.get("fmax")
    times = selection.get("tmin"), selection.get("tmax")
    window = choose_window(data.first_time, data.n_times, data.sfreq, *times)
    doubt_filters(data, window, *band)
    fmin, fmax = choose_band(data.info, *band, is_array=data.kind == "array")
    resampler = Resampler(data.sfreq, fmax)
    _check_length([window], resampler)

    spans, flat = _find_signal(data, window, selection.get("reject_by_annotation", True))
    starts = find_starts(data, window)
    if selection.get("subtract_evoked"):
        data.subtract_evoked(data.evoked() if evoked is None else evoked)
    if is_pooled:
        kept = keep_distinct(data, starts, window, fmax)
        flat, starts = flat[kept], starts[kept]
    spans, min_samples = _long_enough(data, spans, resampler, selection.get("min_duration"))
    channels = _live_channels(data, flat)
    lines = _find_lines(data, spans, (fmin, fmax), resampler.rate)
    if resampler.active:
        data.note(f"Resampled from {data.sfreq:g} to {resampler.rate:.4g} Hz, causally.")
    if fmin > 0:
        data.note(f"Removed offsets and drift far below {fmin:g} Hz.")
    stretches, scale = condition(data, spans, resampler, lines, fmin, flat, channels)
    names = [data.info["ch_names"][channel] for channel in channels]
    if leaks := find_leaks(in_pieces(stretches, flat.size), resampler.rate, fmax, names):
        data.note(leaks, is_warning=True)

    logger.info(
        f"Using {len(channels)} channel(s) from {fmin:g} to {fmax:g} Hz, with segments of at "
        f"least {min_samples / resampler.rate:.3g} s."
    )
    source = Source(
        kind=data.kind,
        info=mne.pick_info(data.info, channels, verbose="error"),
        first_time=data.first_time,
        n_times=data.n_times,
        tmin=data.time(window[0]),
        tmax=data.time(window[1] - 1),
        notes=data.notes,
        input_names=data.input_names,
        **data.labels,
    )
    return Recording(
        source=source,
        rate=resampler.rate,
        fmin=fmin,
        fmax=fmax,
        scale=scale,
        n_epochs=data.n_epochs,
        min_samples=min_samples,
        stretches=stretches,
        flat=flat[:, channels],
        gain=resampler.gain,
        starts=starts,
    )


def _find_signal(data: Input, window: Span, reject: bool) -> tuple[list[Span], np.ndarray]:
    """Give the spans that are neither annotated as bad nor blank, and the flat series."""
    spans = [window]
    if data.raw is not None:
        holes = annotated_spans(data.raw, data.names_read, reject=reject)
        spans = without(window, holes + data.joins)
        if not spans:
            raise ValueError(
                "All of the data to be fitted is annotated as bad. Change the annotations, tmin "
                "and tmax, or pass reject_by_annotation=False."
            )
        if lost := _count([window]) - _count(spans):
            data.note(f"Left out {lost / data.sfreq:.4g} s annotated as bad.")
    found = screen(data, spans)
    for note in found.doubts:
        data.note(note, is_warning=True)
    if found.gaps:
        data.note(
            f"Left out {len(found.gaps)} blank or interpolated span(s), "
            f"{_count(found.gaps) / data.sfreq:.4g} s in all, the first at "
            f"{data.time(found.gaps[0][0]):.3f} s."
        )
    return found.spans, found.flat


def _check_length(spans: list[Span], resampler: Resampler) -> float:
    """Give the longest span in seconds, if it can hold a spectrum at all."""
    longest = max((stop - start for start, stop in spans), default=0)
    if resampler.n_outputs(longest) < FEWEST_SAMPLES:
        needed = (FEWEST_SAMPLES + resampler.warm_up) / resampler.rate
        raise ValueError(
            f"Too little data: the longest good span is too short, at "
            f"{longest / resampler.sfreq:.3g} s, where this band needs {needed:.3g} s. Use longer "
            + ("data, or a higher fmax." if resampler.active else "data.")
        )
    return longest / resampler.sfreq


def _long_enough(
    data: Input, spans: list[Span], resampler: Resampler, min_duration: float | None
) -> tuple[list[Span], int]:
    """Give the spans that can hold a segment, and the shortest segment in working samples."""
    lengths = [resampler.n_outputs(stop - start) for start, stop in spans]
    longest = _check_length(spans, resampler)
    min_samples = choose_min_samples(min_duration, lengths, resampler.rate, data.sfreq)
    if min_duration is not None and min_duration > longest * (1 + 1e-9):
        raise ValueError(
            f"Too little data: the longest good span is too short, at {longest:.3g} s, for "
            f"min_duration={min_duration:g} s. Lower min_duration, or use longer data."
        )
    min_samples = min(min_samples, max(lengths))
    kept = [span for span, length in zip(spans, lengths, strict=True) if length >= min_samples]
    if len(kept) < len(spans):
        lost = _count(spans) - _count(kept)
        note = (
            f"Skipped {len(spans) - len(kept)} good span(s), {lost / data.sfreq:.3g} s in all, too "
            f"short for a segment (min_duration is {min_samples / resampler.rate:.3g} s)."
        )
        data.note(note, is_warning=lost > 0.1 * _count(spans))
    return kept, min_samples


def _live_channels(data: Input, flat: np.ndarray) -> np.ndarray:
    """Give the channels that hold signal, and warn of the others."""
    names = np.array(data.info["ch_names"])
    dead = flat.all(axis=0)
    partly = flat.any(axis=0) & ~dead
    notes = []
    if dead.any():
        notes.append(f"Left out flat channel(s): {list_names(names[dead])}.")
    if partly.any():
        notes.append(
            f"{list_names(names[partly])}: flat in {flat[:, partly].any(axis=1).sum()} of "
            f"{len(flat)} epochs. Its power is fitted from the other epochs, but its coherence "
            "comes out too low: drop those epochs if that matters."
        )
    for note in notes:
        data.note(note, is_warning=True)
    return np.flatnonzero(~dead)


def _find_lines(data: Input, spans: list[Span], band: Band, rate: float) -> Lines:
    """Find mains, and strong lines above the band."""
    is_whole_array = data.kind == "array" and band == (0, data.sfreq / 2)
    mains = [] if is_whole_array else find_mains(data, spans)
    if mains:
        data.note(f"Subtracted mains at {', '.join(f'{f:.2f}' for f in mains)} Hz.")
    return find_stimulation(data, spans, band, rate, mains)


def _count(spans: list[Span]) -> int:
    return sum(stop - start for start, stop in spans)
