"""Where a fit's channels lie in a source space, and its values as MNE's source estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np
from scipy import sparse

from .._core._types import State

if TYPE_CHECKING:
    Estimate: TypeAlias = mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate

# MNE's classes for each kind of source space: of scalars, and of vectors.
_CLASSES = {
    "surface": ("SourceEstimate", "VectorSourceEstimate"),
    "volume": ("VolSourceEstimate", "VolVectorSourceEstimate"),
    "mixed": ("MixedSourceEstimate", "MixedVectorSourceEstimate"),
}


def estimate_kind(inst: object) -> str | None:
    """Tell the kind of source space that an estimate is of, or None for anything else."""
    for kind, names in _CLASSES.items():
        if isinstance(inst, tuple(getattr(mne, name) for name in names)):
            return kind
    return None


@dataclass(frozen=True, eq=False)
class SourceMap:
    """The sources that each named channel stands for: one, or those of a label."""

    kind: str
    vertices: list[np.ndarray]
    subject: str | None
    unit: str | None  # of an amplitude; None if it is not known
    names: list[str]
    members: np.ndarray  # the channels' sources, one channel after another
    starts: np.ndarray  # (channel + 1,) of each channel among them

    @classmethod
    def of(cls, estimate: Estimate, unit: str | None) -> SourceMap:
        """Make a channel of each of an estimate's sources."""
        kind, vertices = estimate_kind(estimate), [np.array(each) for each in estimate.vertices]
        assert kind is not None
        parts = [] if kind == "volume" else ["lh", "rh"]
        n_volumes = len(vertices) - len(parts)
        parts += ["vol"] if n_volumes == 1 else [f"vol{index}" for index in range(n_volumes)]
        names = [
            f"{part}-{each}" for part, own in zip(parts, vertices, strict=True) for each in own
        ]
        order = np.arange(len(names) + 1)
        return cls(kind, vertices, estimate.subject, unit, names, order[:-1], order)

    @property
    def n_sources(self) -> int:
        """Count the sources of the whole space."""
        return sum(map(len, self.vertices))

    def pooled(self, groups: dict[str, np.ndarray]) -> SourceMap:
        """Make a channel of each named group of sources instead."""
        members, starts = (
            np.hstack(list(groups.values())),
            np.cumsum([0, *map(len, groups.values())]),
        )
        return SourceMap(
            self.kind, self.vertices, self.subject, self.unit, [*groups], members, starts
        )

    def estimate(self, data: np.ndarray, tmin: float = 0.0, tstep: float = 1.0) -> Estimate:
        """Wrap data (source, time)."""
        vertices = [each.copy() for each in self.vertices]
        return getattr(mne, _CLASSES[self.kind][0])(data, vertices, tmin, tstep, self.subject)

    def paint(self, names: Sequence[str], values: np.ndarray) -> np.ndarray:
        """Give each source the mean of the values (channel, time) of its channels, or else 0."""
        places = {name: place for place, name in enumerate(self.names)}
        shape = len(self.names), self.n_sources
        holds = sparse.csr_array((np.ones(len(self.members)), self.members, self.starts), shape)
        holds = holds[[places[name] for name in names]].T
        return holds @ values / np.maximum(holds.sum(axis=1), 1)[:, None]

    def to_state(self) -> State:
        """Give plain values, for a file."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {"vertices": dict(enumerate(self.vertices))}

    @classmethod
    def from_state(cls, state: State) -> SourceMap:
        """Undo `to_state`."""
        vertices = [state["vertices"][index] for index in range(len(state["vertices"]))]
        return cls(**{**state, "vertices": vertices, "names": list(state["names"])})


def with_sources(sources: SourceMap | None) -> SourceMap:
    """Refuse what is not in source space."""
    if sources is None:
        raise ValueError(
            "These channels are not sources. Call apply_inverse on the fit first, or fit a source "
            "estimate."
        )
    return sources


def check_comparable(one: SourceMap | None, other: SourceMap | None, measure: str) -> None:
    """Refuse a contrast between sources that only share their names, or between units."""
    if one is None or other is None:
        return
    subjects, units = {one.subject, other.subject} - {None}, {one.unit, other.unit} - {None}
    if len(subjects) > 1 and len(one.names) == len(one.members):
        raise ValueError(
            f"The sources of {one.subject} and of {other.subject} lie in different places. Compare "
            "labels, or morph each fit's get_stc."
        )
    if len(units) > 1 and measure == "power":
        raise ValueError(
            f"Power cannot be compared between different units: {one.unit} in this fit, and "
            f"{other.unit} in the other. Apply the same kind of inverse to both."
        )
