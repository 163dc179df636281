"""Which series belongs to which level, subject and unit."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

BASELINE, OWN = "baseline", "own"

Level: TypeAlias = str | int | float | None
Column: TypeAlias = "Sequence[str | float] | np.ndarray | pd.Series"  # a label for each series


@dataclass(frozen=True)
class Design:
    """A factorial design. A unit is one subject's series in one cell: they share a spectrum.

    The components are numbered: first the factors' levels in order, then each unit's own. A
    baseline is a factor with the one level None.
    """

    levels: dict[str, list[Level]]
    codes: np.ndarray  # (unit, factor) index of the level
    subjects: np.ndarray  # (unit,) index of the subject
    units: np.ndarray  # (series,) index of the unit

    @classmethod
    def from_columns(
        cls, columns: Mapping[str, Column], subject: tuple[str, Column] | None, baseline: bool
    ) -> "Design":
        """Build from one column of labels for each factor, and the subjects' name and column."""
        if not columns or not all(isinstance(name, str) for name in columns):
            raise ValueError(
                f"The design needs at least one factor, each named by text, got {list(columns)}."
            )
        if not isinstance(baseline, bool | np.bool_):
            raise TypeError(
                f"baseline must be True or False, got {baseline!r}. It adds a component that all "
                "series share, and is not a time window."
            )
        for name in [OWN, BASELINE][: 1 + baseline]:
            if name in columns:
                raise ValueError(
                    f"A factor cannot be called {name!r}, which is the name of other components "
                    "of the model. Rename the column."
                )
        levels, codes = {}, []
        for name, column in columns.items():
            code, levels[name] = _encode(name, column)
            codes.append(code)
        if baseline:
            levels = {BASELINE: [None], **levels}
            codes.insert(0, np.zeros_like(codes[0]))
        subjects = np.arange(len(codes[0])) if subject is None else _encode(*subject)[0]
        rows, units = np.unique(np.column_stack([subjects, *codes]), axis=0, return_inverse=True)
        design = cls(levels, rows[:, 1:], rows[:, 0], units.ravel())
        design._refuse_confounding()
        return design

    @cached_property
    def shared(self) -> list[tuple[str, Level]]:
        """Give the factor and level of every component that is not a unit's own."""
        return [(factor, level) for factor, levels in self.levels.items() for level in levels]

    @cached_property
    def members(self) -> np.ndarray:
        """Give the components of each unit, (unit, factor + 1), with its own last."""
        offsets = np.cumsum([0, *map(len, self.levels.values())])
        return np.column_stack([self.codes, np.arange(len(self.codes))]) + offsets

    def components_of(self, factor: str) -> list[int]:
        """Give the components of all the levels of ``factor``."""
        if not isinstance(factor, str) or factor not in self.levels:
            raise ValueError(f"There is no factor {factor!r}. Choose from {list(self.levels)}.")
        return [c for c, (name, _) in enumerate(self.shared) if name == factor]

    def component(self, factor: str, level: Level) -> int:
        """Give the number of a level's component."""
        components, levels = self.components_of(factor), self.levels[factor]
        if np.asarray(level).ndim or _plain(level) not in levels:
            raise ValueError(f"The factor {factor!r} has no level {level!r}. Choose from {levels}.")
        return components[levels.index(_plain(level))]

    def units_with(self, component: int) -> np.ndarray:
        """Give the units whose spectrum includes ``component``."""
        return np.flatnonzero((self.members == component).any(axis=1))

    def name(self, component: int) -> str:
        """Name a shared component for a person."""
        factor, level = self.shared[component]
        return factor if level is None else f"{factor}={level}"

    def columns(self) -> dict[str, list[Level]]:
        """Give each series' level of each factor."""
        by_factor = zip(self.levels.items(), self.codes[self.units].T, strict=True)
        return {name: [levels[code] for code in codes] for (name, levels), codes in by_factor}

    def indicators(self) -> np.ndarray:
        """Give the (unit, shared component) matrix of zeros and ones."""
        return (self.members[:, :-1, None] == np.arange(len(self.shared))).any(axis=1) * 1.0

    def empty_cells(self, limit: int) -> tuple[int, list[str]]:
        """Count the combinations of levels that have no series, and name up to ``limit``."""
        filled = set(map(tuple, self.members[:, :-1].tolist()))
        choices = [self.components_of(factor) for factor in self.levels]
        empty = (cell for cell in itertools.product(*choices) if cell not in filled)
        names = [
            ", ".join(self.name(c) for c in cell if self.shared[c][1] is not None)
            for cell in itertools.islice(empty, limit)
        ]
        return math.prod(map(len, choices)) - len(filled), names

    def _refuse_confounding(self) -> None:
        indicators = self.indicators()

        def confounded(factors: list[str]) -> bool:
            columns = [c for factor in factors for c in self.components_of(factor)]
            return np.linalg.matrix_rank(indicators[:, columns]) <= len(columns) - len(factors)

        culprits = list(self.levels)
        if not confounded(culprits):
            return
        for factor in self.levels:
            if confounded(rest := [name for name in culprits if name != factor]):
                culprits = rest
        raise ValueError(
            f"The factors {' and '.join(map(repr, culprits))} are confounded: their levels change "
            "together, so their effects cannot be told apart. Drop one of them, or merge them into "
            "one column. If one names the subjects, pass it as subject= and not as a factor."
        )


def _encode(name: str, column: Column) -> tuple[np.ndarray, list[Level]]:
    """Give codes and labels, in sorted order or in that of the column's categories."""
    import pandas as pd

    column = pd.Series(column)
    blank = np.array([isinstance(label, str) and not label.strip() for label in column])
    if len(missing := np.flatnonzero(column.isna().to_numpy() | blank)):
        raise ValueError(
            f"The column {name!r} has a missing value in {len(missing)} of its rows: "
            f"{', '.join(map(str, missing[:10]))}{', ...' * (len(missing) > 10)} "
            "(counting from 0). Fill them in, or drop those series."
        )
    codes, labels = pd.factorize(column, sort=True)
    return codes, [_plain(label) for label in labels]


def _plain(label: object) -> Level:
    """Turn a label into a number or text, which a file can hold."""
    label = label.item() if isinstance(label, np.generic) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)
