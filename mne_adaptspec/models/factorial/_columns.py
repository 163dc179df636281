"""Read a design's columns and its priors from what the user passed."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ._design import Column, Level

if TYPE_CHECKING:
    import pandas as pd

from ._design import OWN, Design
from ._periodogram import Grid
from ._prior import ComponentPrior

CONDITION = "condition"

Table: TypeAlias = "Mapping[str, Column] | pd.DataFrame"
Priors: TypeAlias = Mapping[str | tuple[str, Level], ComponentPrior] | None


def factor_columns(
    factors: str | Sequence[str] | Mapping[str, Sequence[str]],
    table: Mapping[str, Column],
    event_names: Sequence[str],
) -> dict[str, Column]:
    """Give the column of each factor, from metadata or from the epochs' event names."""
    columns: dict[str, Column]
    if isinstance(factors, Mapping):
        columns = {name: _tags(name, tags, event_names) for name, tags in factors.items()}
    else:
        names = (
            list(factors) if np.iterable(factors) and not isinstance(factors, str) else [factors]
        )
        table = {CONDITION: event_names, **table}
        columns = {name: _column(name, table, "epochs.metadata") for name in names}
        if len(columns) < len(names):
            raise ValueError(f"factors names a column twice: {names}.")
    return columns


# The default concentration rises with a unit's ordinates. At 1, three bumps hold nine tenths of the
# power: too few for plentiful data, whose chain then sticks at one of the many ways to place them.
# At 4 it is ten, which would flatten a peak that few data show.
_ORDINATES, _CONCENTRATIONS = (100, 200), (1.0, 4.0)


def table_columns(design: Table, n_series: int) -> dict[str, Column]:
    """Give the columns of a DataFrame or a dict, each with a label for every series."""
    if not isinstance(design, Mapping) and not hasattr(design, "columns"):
        raise TypeError(
            "design must be a DataFrame or a dict of columns, such as {'group': ['a', 'a', 'b', "
            f"'b']}}, got {type(design).__name__}."
        )
    columns = {name: design[name] for name in design}
    for name, column in columns.items():
        if np.shape(column) != (n_series,):
            raise ValueError(
                f"The column {name!r} must have one label for each of the {n_series} series, got "
                f"shape {np.shape(column)}."
            )
    return columns


def subject_column(
    subject: str | None, table: Mapping[str, Column], where: str, factors: Sequence[str] = ()
) -> tuple[str, Column] | None:
    """Give the name and the labels of the column of subjects, if there is one."""
    if isinstance(subject, str) and subject == "auto":
        found = [name for name in table if str(name).lower() == "subject" and name not in factors]
        subject = found[0] if found else None
    return None if subject is None else (subject, _column(subject, table, where))


def component_priors(
    priors: Priors, design: Design, grid: Grid, n_ordinates: float
) -> list[ComponentPrior]:
    """Give every component its prior. One given for a level overrides one for its factor.

    ``n_ordinates`` are those of a typical unit's periodograms.
    """
    priors = {} if priors is None else priors
    if not isinstance(priors, Mapping):
        raise TypeError(f"priors must be a dict of ComponentPrior or None, got {priors!r}.")
    n_shared = len(design.shared)
    # With many bumps a level takes the background's shape, and so what another should hold.
    is_alone = len(design.levels) == 1 and not priors
    own = ComponentPrior(concentration=float(np.interp(n_ordinates, _ORDINATES, _CONCENTRATIONS)))
    chosen = [own if is_alone else ComponentPrior()] * n_shared + [own] * len(design.codes)
    for key, prior in sorted(priors.items(), key=lambda item: isinstance(item[0], tuple)):
        if not isinstance(prior, ComponentPrior):
            raise TypeError(f"priors[{key!r}] must be a ComponentPrior, got {prior!r}.")
        if key == OWN:
            components = list(range(n_shared, len(chosen)))
        elif isinstance(key, tuple) and len(key) == 2:
            components = [design.component(*key)]
        elif key in design.levels:
            components = design.components_of(key)
        else:
            raise ValueError(
                f"priors has the key {key!r}. Use a (factor, level) pair or one of "
                f"{[*design.levels, OWN]}; 'baseline' needs baseline=True."
            )
        _check_band(key, prior, grid)
        for component in components:
            chosen[component] = prior
    return chosen


def _check_band(key: object, prior: ComponentPrior, grid: Grid) -> None:
    inside, part = grid.within(prior.band)
    if not len(inside) or part.fmin >= part.fmax:
        raise ValueError(
            f"The band {prior.band} Hz of priors[{key!r}] holds none of the fitted frequencies, "
            f"which run from {grid.freqs[0]:.4g} to {grid.freqs[-1]:.4g} Hz in steps of "
            f"{np.diff(grid.freqs).mean():.3g} Hz. Widen it, or change fmin and fmax."
        )
    if key == OWN and len(inside) < len(grid.freqs):
        raise ValueError(
            "priors['own'] cannot be confined to a band: the series' own components must be able "
            "to explain whatever the others leave. Use fmin and fmax to fit a narrower band."
        )


def _column(name: object, table: Mapping[str, Column], where: str) -> Column:
    if not isinstance(name, str) or name not in table:
        raise ValueError(f"There is no column {name!r} in {where}. Choose from {list(table)}.")
    return table[name]


def _tags(factor: str, tags: Sequence[str], event_names: Sequence[str]) -> list[str]:
    """Give the one of ``tags`` that each event name, such as "auditory/left", contains."""
    if isinstance(tags, str) or not np.iterable(tags):
        raise TypeError(f"factors[{factor!r}] must be a list of event tags, got {tags!r}.")
    tags, found = list(dict.fromkeys(map(str, tags))), {}
    for name in dict.fromkeys(event_names):
        matches = [tag for tag in tags if set(tag.split("/")) <= set(name.split("/"))]
        if len(matches) != 1:
            raise ValueError(
                f"The event {name!r} must have exactly one of the tags {tags} of the factor "
                f"{factor!r}, but has {len(matches)}. Change the tags, or select epochs first."
            )
        found[name] = matches[0]
    if unused := [tag for tag in tags if tag not in found.values()]:
        raise ValueError(f"No epoch has the tag {unused[0]!r} of the factor {factor!r}. Drop it.")
    return [found[name] for name in event_names]
