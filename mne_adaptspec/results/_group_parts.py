"""What a regression across fits holds besides its effects."""

from typing import NamedTuple

import numpy as np

INTERCEPT = "Intercept"


class Term(NamedTuple):
    """One column of the regression."""

    name: str
    alias: str  # as the formula library names it
    meaning: str


class Layout(NamedTuple):
    """What was measured. The cells run through the places of one band after another."""

    measure: str
    label: str  # in words, with the unit
    bands: list[str]
    edges: np.ndarray  # (band, 2) in Hz
    places: np.ndarray  # (place, 1 or 2) a channel, or a seed and a target
    parity: int = 1  # of a pair's measure, as in `Method`

    @property
    def has_pairs(self) -> bool:
        """Whether the places are pairs of channels."""
        return self.places.shape[1] == 2

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of bands and of places."""
        return len(self.bands), len(self.places)


class Cohort(NamedTuple):
    """What was taken from each fit."""

    rows: np.ndarray  # (fit,) its place in the design
    labels: list[str]  # its file, or that place
    subjects: list[str]
    seconds: np.ndarray  # (fit,) of data, summed over epochs
    values: np.ndarray  # (fit, cell); NaN where it has none
    spreads: np.ndarray  # (fit, cell) posterior standard deviations
