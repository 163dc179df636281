"""Turn recordings into the steps on which states are drawn, and steps back into their samples."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from mne.utils import warn

from ..measures._visits import Paths
from ..models.states._emissions import Series
from ..models.states._model import Steps
from ..models.states._signals import Basis, View, survey, to_signals
from ..recording._input import pieces
from ..recording._stretches import Stretch
from ..recording._together import Member

_PIECE = 12_000  # working samples that are read at once: two minutes of EEG


class Unbroken(NamedTuple):
    """One stretch of a Raw, or one epoch."""

    member: int
    stretch: Stretch
    epoch: int
    recording: int  # as the user counts them, with each epoch as one
    signals: np.ndarray  # (sample, component)


class Timeline(NamedTuple):
    """The steps of all sequences, and where each lies."""

    series: Series
    sequences: list[Unbroken]
    owners: np.ndarray  # (step,) its sequence
    samples: np.ndarray  # (step, 2) among its stretch's working samples
    seconds: np.ndarray  # (step, 2)

    def paths(self, draws: np.ndarray, n_states: int) -> Paths:
        """Put draws (draw, step) on the recordings' time axes."""
        recordings = np.array([each.recording for each in self.sequences])[self.owners]
        onsets, ends = self.seconds.T.copy()
        return Paths(recordings, onsets, ends, self.series.is_first, draws, n_states)


def survey_people(
    members: Sequence[Member], people: np.ndarray, band: tuple[float, float]
) -> list[np.ndarray]:
    """Give each person's spectrum in physical units: the mean of their recordings'."""
    surveys = [_survey(member, band) for member in members]
    return [
        np.mean([own for own, each in zip(surveys, people, strict=True) if each == person], 0)
        for person in range(people.max() + 1)
    ]


def _survey(member: Member, band: tuple[float, float]) -> np.ndarray:
    recording = member.recording
    parts = (part for stretch in recording.stretches for part in _read(stretch, member.rows))
    total = recording.n_epochs * sum(stretch.n_samples for stretch in recording.stretches)
    return survey(parts, total, recording.rate, band) * np.outer(member.scale, member.scale)


def read_signals(members: Sequence[Member], basis: Basis, views: Sequence[View]) -> list[Unbroken]:
    """Give every sequence, in the order of the recordings."""
    sequences, first = [], 0
    for index, (member, view) in enumerate(zip(members, views, strict=True)):
        unmixing = view.unmixing * member.scale
        for stretch in member.recording.stretches:
            parts = [(unmixing @ part).astype(np.float32) for part in _read(stretch, member.rows)]
            signals = to_signals(np.concatenate(parts, axis=2), member.recording.rate, basis, view)
            sequences += [Unbroken(index, stretch, i, first + i, x) for i, x in enumerate(signals)]
        first += member.recording.n_epochs
    return sequences


def lay_steps(
    sequences: list[Unbroken], members: Sequence[Member], directions: np.ndarray, steps: Steps
) -> Timeline:
    """Cut the sequences into steps. The first and the last of each reach to its ends."""
    size, order, least = steps
    kept = [each for each in sequences if len(each.signals) >= order + size]
    if not kept:
        raise ValueError(
            "Too little data: no good span holds a fifth of min_duration. Lower min_duration, or "
            "use longer data or a wider band."
        )
    if len(kept) < len(sequences):
        warn(f"Skipped {len(sequences) - len(kept)} good span(s), too short to be given a state.")
    firsts, samples, seconds, offset = [], [], [], 0
    for each in kept:
        stretch, length = each.stretch, len(each.signals)
        own = np.arange(order, length - size + 1, size)
        inner = own[1:] * stretch.n_samples / length
        times = stretch.time(inner - members[each.member].recording.delay)
        firsts.append(offset + own)
        samples.append(_pairs(np.r_[0, inner.round(), stretch.n_samples].astype(int)))
        seconds.append(_pairs(np.r_[stretch.tmin, times, stretch.tmax]))
        offset += length
    owners = np.repeat(np.arange(len(kept)), list(map(len, firsts)))
    values = np.concatenate([each.signals @ directions.astype(np.float32) for each in kept])
    is_first = np.diff(owners, prepend=-1) > 0
    series = Series(values, np.concatenate(firsts), is_first, size, order, least)
    return Timeline(series, kept, owners, np.vstack(samples), np.vstack(seconds))


def _pairs(edges: np.ndarray) -> np.ndarray:
    return np.column_stack([edges[:-1], edges[1:]])


def _read(stretch: Stretch, rows: np.ndarray) -> Iterator[np.ndarray]:
    for start, stop in pieces(0, stretch.n_samples, _PIECE):
        yield stretch.read(start, stop)[:, rows]
