"""Summaries of a factorial fit's draws: traces, the spectra of levels, and their differences."""

import numpy as np

from .._core._parallel import task_rng
from ..models.factorial._design import Level
from ..models.factorial._draws import FactorialDraws
from ._convergence import summarize_traces
from ._levels import Comparison, compare


def identified_traces(draws: FactorialDraws, channel: int) -> dict[str, np.ndarray]:
    """Give identified quantities: the fit, and the mean log spectrum of each level's units."""
    design = draws.design
    levels = np.array(
        [np.log(v).mean(axis=1) for v in draws.sample_units(channel, draws.grid.freqs)]
    )
    traces = {"log_likelihood": draws.log_likelihood[channel]}
    for component in range(len(design.shared)):
        units = design.units_with(component)
        if len(units := units[draws.fitted[channel, units]]):
            traces[f"log_power[{design.name(component)}]"] = levels[units].mean(axis=0)
    return {name: draws.by_chain(trace) for name, trace in traces.items()}


def unit_convergence(draws: FactorialDraws, channel: int, freqs: np.ndarray) -> np.ndarray:
    """Give the worst R-hat and effective size (2, unit) of each unit's spectrum at ``freqs``."""
    worst = []
    for values in draws.sample_units(channel, freqs):
        rows = summarize_traces(
            {str(j): draws.by_chain(v) for j, v in enumerate(values.T)}
        ).values()
        worst.append((np.max([row["rhat"] for row in rows]), np.min([row["ess"] for row in rows])))
    return np.transpose(worst)


def unit_power(
    draws: FactorialDraws, channel: int, freqs: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Give each unit's spectrum (unit, draw, freq), or its sums by ``weights`` (band, freq)."""
    spectra = draws.sample_units(channel, freqs)
    return np.array([values if weights is None else values @ weights.T for values in spectra])


def level_means(draws: FactorialDraws, channel: int, factor: str, power: np.ndarray) -> np.ndarray:
    """Average ``power`` (unit, ...) in decibels over each level's units; NaN if none has data."""
    means = np.full((len(draws.design.components_of(factor)), *power.shape[1:]), np.nan)
    for mean, component in zip(means, draws.design.components_of(factor), strict=True):
        units = draws.design.units_with(component)
        if len(units := units[draws.fitted[channel, units]]):
            mean[:] = np.exp(np.log(power[units]).mean(axis=0))
    return means


class LevelContrast:
    """The difference between two levels of a factor, in any channel."""

    def __init__(self, draws: FactorialDraws, factor: str, first: Level, second: Level) -> None:
        self._draws, design = draws, draws.design
        self._pair = design.component(factor, first), design.component(factor, second)
        if self._pair[0] == self._pair[1]:
            raise ValueError(f"A contrast needs two different levels, but both are {first!r}.")
        self._comparisons: dict[bytes, Comparison | None] = {}
        full = self._among(np.ones(len(design.codes), bool))
        assert full is not None  # or the factors would be confounded
        self._full = full

    @property
    def is_replicated(self) -> bool:
        """Whether the levels have enough subjects to show how those vary."""
        return bool(self._full.degrees_of_freedom)

    def sample(self, channel: int, values: np.ndarray, seed: int) -> np.ndarray:
        """Turn a channel's ``values`` (unit, draw, freq) into draws of the difference."""
        comparison = self._among(self._draws.fitted[channel])
        if comparison is None or (self.is_replicated and not comparison.degrees_of_freedom):
            comparison, values = self._full, values * np.nan  # flat in too many subjects
        return comparison.sample(values, task_rng(seed, channel))

    def _among(self, fitted: np.ndarray) -> Comparison | None:
        if (key := fitted.tobytes()) not in self._comparisons:
            self._comparisons[key] = compare(self._draws.design, *self._pair, fitted)
        return self._comparisons[key]
