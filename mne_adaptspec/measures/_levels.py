"""The difference between two levels, in the population from which the subjects came.

The data do not say how a spectrum divides among components, but they do say what each unit's
spectrum is. So each draw of those spectra is regressed on the design, and the difference between
two levels is drawn about its estimate from a t distribution. Its scale and degrees of freedom are
those of Bell and McCaffrey (2002), with subjects as clusters. That is Welch's variance for two
groups, and the paired t test for two conditions measured in everyone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..models.factorial._design import Design

_FEWEST_DRAWS = 4000  # cheap, and they steady the ends of an interval


@dataclass(frozen=True)
class Comparison:
    """Linear functions of the units' values, which give a difference and its standard error."""

    units: np.ndarray
    weights: np.ndarray  # (unit,)
    errors: np.ndarray  # (subject, unit); the squares of these functions add up to the variance
    degrees_of_freedom: float  # 0 if a level's variation between subjects cannot be seen

    def sample(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Turn (unit, draw, freq) values into (more draws, freq) of the difference."""
        values = values[self.units]
        repeats = -(-_FEWEST_DRAWS // (2 * values.shape[1]))
        centre = np.tile(np.tensordot(self.weights, values, 1), (repeats, 1))
        shift = np.zeros_like(centre)
        if self.degrees_of_freedom:
            error = np.linalg.norm(np.tensordot(self.errors, values, 1), axis=0)
            tail = (rng.permutation(len(centre)) + 0.5) / (2 * len(centre))
            shift = np.tile(error, (repeats, 1)) * stdtrit(self.degrees_of_freedom, tail)[:, None]
        return np.concatenate([centre - shift, centre + shift])


def compare(design: Design, first: int, second: int, fitted: np.ndarray) -> Comparison | None:
    """Compare two levels' components among the ``fitted`` units; None if those cannot tell."""
    units = np.flatnonzero(fitted)
    indicators = design.indicators()[units]
    wanted = np.zeros(indicators.shape[1])
    wanted[[first, second]] = 1, -1
    inverse = np.linalg.pinv(indicators, rtol=1e-10)
    weights = wanted @ inverse
    if not np.allclose(weights @ indicators, wanted):
        return None

    residual = np.eye(len(units)) - indicators @ inverse
    errors, replicated = [], True
    for subject in np.unique(design.subjects[units]):
        own = design.subjects[units] == subject
        sizes, axes = np.linalg.eigh(residual[np.ix_(own, own)])
        free = sizes > 1e-9
        along = weights[own] @ axes
        replicated &= np.allclose(along[~free], 0)
        errors.append(along[free] / np.sqrt(sizes[free]) @ axes[:, free].T @ residual[own])
    gram = np.array(errors) @ np.array(errors).T
    degrees_of_freedom = np.trace(gram) ** 2 / np.sum(gram**2) if replicated else 0.0
    return Comparison(units, weights, np.array(errors), float(degrees_of_freedom))
