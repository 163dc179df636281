"""The fitted states, as far as they are needed to label a new recording."""

import math
from typing import NamedTuple

import numpy as np

from ..._core._types import State
from ._paths import Dynamics
from ._sampler import Parameters
from ._signals import Basis

_STEPS_IN_VISIT = 5  # of the least length, so that a change is timed to a tenth of that
_MOST_VALUES = 48  # in a row of all lags; the cost grows with their square
_FEWEST_LAGS, _MOST_LAGS = 2, 16  # one peak, and a resolution of some 3 Hz for EEG
_SAMPLES_FOR_VALUE = 20  # of a row; the prior, which is fitted too, needs them


class Steps(NamedTuple):
    """How the signals are cut up, as in a `Series`."""

    size: int
    order: int
    least: int


def choose_steps(min_samples: float, n_components: int, lengths: list[int]) -> Steps:
    """Choose for sequences of these ``lengths``, in which a visit has ``min_samples`` or more."""
    size = max(1, round(min_samples / _STEPS_IN_VISIT))
    width = min(_MOST_VALUES, sum(lengths) // _SAMPLES_FOR_VALUE)
    order = min(max(width // n_components - 1, 4), int(np.median(lengths)) // 8)
    order = int(np.clip(order, _FEWEST_LAGS, _MOST_LAGS))
    return Steps(size, order, max(1, math.ceil(min_samples / size - 1e-6)))


def most_directions(n_samples: float) -> int:
    """Give as many as leave room for a few lags."""
    return max(1, int(n_samples / _SAMPLES_FOR_VALUE / (2 * _FEWEST_LAGS + 1)))


class StateModel(NamedTuple):
    """Draws of the states, and the signals that they are of."""

    basis: Basis
    directions: np.ndarray  # (component, direction) of the whitened signals
    steps: Steps
    freedom: float
    filters: np.ndarray  # (draw, state, component, value)
    leaving: np.ndarray  # (draw, state)
    onward: np.ndarray  # (draw, from, to)

    def draws(self) -> list[Parameters]:
        """Give each draw."""
        each = zip(self.filters, self.leaving, self.onward, strict=True)
        return [Parameters(filters, Dynamics(*rest)) for filters, *rest in each]

    def reordered(self, order: np.ndarray) -> "StateModel":
        """Let state ``order[k]`` become state ``k``."""
        onward = self.onward[:, order][:, :, order]
        return self._replace(
            filters=self.filters[:, order], leaving=self.leaving[:, order], onward=onward
        )

    def to_state(self) -> State:
        """Give plain values, for a file."""
        return {**self._asdict(), "basis": self.basis._asdict(), "steps": self.steps._asdict()}

    @classmethod
    def from_state(cls, state: State) -> "StateModel":
        """Undo `to_state`."""
        basis = Basis(**{**state["basis"], "band": tuple(state["basis"]["band"])})
        return cls(**{**state, "basis": basis, "steps": Steps(**state["steps"])})
