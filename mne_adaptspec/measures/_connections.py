"""The seeds and targets between which connectivity is measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, TypeGuard

import numpy as np

from .._core._picks import channel_index
from .._core._types import Channel

_PADDING = -1  # no channel has this index
_MOST_TOGETHER = 256  # channels in a part of few connections; the cost goes by their square

Group: TypeAlias = Channel | Sequence[Channel] | np.ndarray
Indices: TypeAlias = Sequence[Channel | Sequence[Group] | np.ndarray]  # seeds, then targets


class ResultIndices(tuple[Sequence[Group] | np.ndarray, ...]):
    """A result's seeds and targets, which remember the channels that their numbers count."""

    names: list[str]


@dataclass(frozen=True)
class Connections:
    """Seeds and targets, each (connection, member). Rows of smaller groups are padded with -1."""

    seeds: np.ndarray
    targets: np.ndarray
    nested: bool = False

    @classmethod
    def parse(cls, indices: Indices | None, names: Sequence[str]) -> "Connections":
        """Read the user's ``indices``. A lone seed or target is paired with each of the others."""
        if indices is None:
            if len(names) < 2:
                raise ValueError("Connectivity needs at least two channels, and this fit has one.")
            seeds, targets = np.tril_indices(len(names), -1)
            return cls(seeds[:, None], targets[:, None])
        if not _is_sequence(indices) or len(indices) != 2:
            raise TypeError(
                "indices must be a pair (seeds, targets), such as (['Oz', 'Oz'], ['Fz', 'Cz']), "
                f"got {indices!r}."
            )
        lengths = [len(side) for side in indices if _is_sequence(side)] or [1]
        if len(set(lengths)) > 1 or not lengths[0]:
            raise ValueError(
                f"indices must hold as many seeds as targets, and at least one, got {lengths}. For "
                "one seed and many targets, leave the seed out of a list: ('Oz', ['Fz', 'Cz'])."
            )
        items = [
            item
            for side in indices
            for item in (side if _is_sequence(side) else [side] * lengths[0])
        ]
        groups = [_parse_group(item, names) for item in items]
        padded = np.full((len(groups), max(map(len, groups))), _PADDING)
        for row, group in zip(padded, groups, strict=True):
            row[: len(group)] = group
        return cls(padded[: lengths[0]], padded[lengths[0] :], any(map(_is_sequence, items)))

    @classmethod
    def everything(cls, n_channels: int) -> "Connections":
        """Make the one connection of all channels with themselves."""
        return cls(np.arange(n_channels)[None], np.arange(n_channels)[None], True)

    @classmethod
    def both_ways(cls, n_channels: int) -> "Connections":
        """Make every pair, in both directions."""
        seeds, targets = np.nonzero(~np.eye(n_channels, dtype=bool))
        return cls(seeds[:, None], targets[:, None])

    def __len__(self) -> int:
        return len(self.seeds)

    @property
    def are_pairs(self) -> bool:
        """Whether every seed and target is one channel."""
        return self.seeds.shape[1] == 1

    @cached_property
    def channels(self) -> np.ndarray:
        """The channels that take part, in order."""
        return np.setdiff1d(np.union1d(self.seeds, self.targets), _PADDING)

    def among(self, channels: np.ndarray) -> "Connections":
        """Renumber for a matrix that holds only ``channels``, which are in order."""
        seeds, targets = (
            np.where(side == _PADDING, _PADDING, np.searchsorted(channels, side))
            for side in (self.seeds, self.targets)
        )
        return Connections(seeds, targets, self.nested)

    def sparse_parts(self) -> Iterator[tuple[slice, "Connections"]]:
        """Split few connections among very many channels, as of a seed map; else give them all."""
        n_channels, step = len(self.channels), len(self)
        if n_channels > 2 * _MOST_TOGETHER and len(self) < 4 * n_channels:
            step = max(1, _MOST_TOGETHER * len(self) // n_channels // 2)
        for start in range(0, len(self), step):
            rows = slice(start, start + step)
            yield rows, Connections(self.seeds[rows], self.targets[rows], self.nested)

    def members(self) -> Iterator[np.ndarray]:
        """Yield the channels of each connection, without repeats."""
        for seed, target in zip(self.seeds, self.targets, strict=True):
            yield np.setdiff1d(np.union1d(seed, target), _PADDING)

    def by_size(self, limit: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield rows, seeds and targets of up to ``limit`` connections of one shape, unpadded."""
        sizes = np.column_stack([(side != _PADDING).sum(1) for side in (self.seeds, self.targets)])
        for size in np.unique(sizes, axis=0):
            alike = np.flatnonzero((sizes == size).all(axis=1))
            for rows in np.array_split(alike, -(-len(alike) // max(1, limit))):
                yield rows, self.seeds[rows, : size[0]], self.targets[rows, : size[1]]

    def as_indices(self, *, groups: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Give the form that mne-connectivity's containers hold, for a method with ``groups``."""
        if self.nested and groups:
            return np.ma.masked_equal(self.seeds, _PADDING), np.ma.masked_equal(
                self.targets, _PADDING
            )
        return self.seeds[:, 0].astype(np.int64), self.targets[:, 0].astype(np.int64)


def numbers_in(indices: object) -> Iterator[int]:
    """Yield the channels that are given by number, at any depth."""
    if indices is not np.ma.masked and _is_sequence(indices):
        for item in indices:
            yield from numbers_in(item)
    elif isinstance(indices, int | np.integer):
        yield int(indices)


def _is_sequence(value: object) -> TypeGuard[Sequence[Group] | np.ndarray]:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)


def _parse_group(item: object, names: Sequence[str]) -> list[int]:
    if isinstance(item, np.ma.MaskedArray):
        item = item.compressed()
    group = [channel_index(channel, names) for channel in (item if _is_sequence(item) else [item])]
    if not group or len(set(group)) < len(group):
        raise ValueError(f"A group in indices must hold channels, each once, got {item!r}.")
    return group
