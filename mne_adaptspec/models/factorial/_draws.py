"""The stored draws of a factorial fit, and the spectra that they stand for."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..._core._types import State
from ._basis import COMMON_DEGREE, Basis, typical_power
from ._chain import draw_from_prior
from ._design import Design
from ._periodogram import Grid, in_band
from ._prior import ComponentPrior

N_CHAINS = 2  # the fewest that can be compared


@dataclass(frozen=True, eq=False)
class FactorialDraws:
    """The atoms of every draw. The chains follow one another, and the last may be a draw short."""

    design: Design
    grid: Grid
    priors: list[ComponentPrior]  # of each component
    prior_numbers: np.ndarray  # (channel, component, 5), as in the sampler
    background: np.ndarray  # (channel, freq)
    periodogram: np.ndarray  # (channel, unit, freq) mean ordinate; NaN where there is none
    mass: np.ndarray  # (channel, draw, component, atom)
    row: np.ndarray
    log_likelihood: np.ndarray  # (channel, draw)
    max_degrees: np.ndarray  # (component,) the meaning of `row` depends on them

    @cached_property
    def fitted(self) -> np.ndarray:
        """Tell which (channel, unit) had any data."""
        return np.isfinite(self.periodogram).any(axis=2)

    def sample(
        self, channel: int, sums: Sequence[Sequence[int]], freqs: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yield the (draw, freq) spectrum of each sum of components; NaN if one met no data."""
        spectra = _Spectra(self, channel, freqs)
        mass, row = self.mass[channel], self.row[channel]
        has_data = np.zeros(len(self.priors), bool)
        has_data[self.design.members[self.fitted[channel]]] = True
        shared: dict[int, np.ndarray] = {}

        def spectrum(c: int) -> np.ndarray:
            if c in shared:
                return shared[c]
            values = spectra(c, mass[:, c], row[:, c]) * (1.0 if has_data[c] else np.nan)
            return shared.setdefault(c, values) if c < len(self.design.shared) else values

        for components in sums:
            yield np.add.reduce([spectrum(c) for c in components])

    def sample_units(self, channel: int, freqs: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the (draw, freq) spectrum of each unit."""
        return self.sample(channel, self.design.members.tolist(), freqs)

    def observed_power(self, freqs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum the periodograms at ``freqs`` by ``weights``: (unit, channel), NaN without data."""
        by_bin = _interpolation(self.grid, None, freqs) @ weights
        power = self.periodogram[..., by_bin > 0] @ by_bin[by_bin > 0]
        return np.where(power > 0, power, np.nan).T

    def by_chain(self, trace: np.ndarray) -> np.ndarray:
        """Split one value for each draw into (chain, draw)."""
        stride, length = -(-len(trace) // N_CHAINS), len(trace) // N_CHAINS
        return np.array([trace[start : start + length] for start in range(0, len(trace), stride)])

    def sample_prior(
        self, channel: int, components: Sequence[int], freqs: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the (draw, freq) spectrum of a sum of components from the prior."""
        spectra = _Spectra(self, channel, freqs)
        total = np.zeros((2000, len(freqs)))
        for c in components:
            atoms = draw_from_prior(
                self.basis,
                self.prior_numbers[channel],
                np.full(len(total), c),
                self.mass.shape[-1],
                rng,
            )
            total += spectra(c, atoms.mass, atoms.row)
        return total

    @cached_property
    def basis(self) -> Basis:
        """Give the densities to which ``row`` points."""
        return Basis(self.grid, self.priors, self.max_degrees)

    def to_state(self) -> State:
        """Turn into plain values for a file."""
        state = {item.name: getattr(self, item.name) for item in fields(self)}
        distinct = list(dict.fromkeys(self.priors))
        levels = self.design.levels
        return state | {
            "design": asdict(self.design) | {"levels": [[name, levels[name]] for name in levels]},
            "grid": asdict(self.grid),
            "priors": [asdict(prior) for prior in distinct],
            "prior_index": np.array([distinct.index(prior) for prior in self.priors]),
        }

    @classmethod
    def from_state(cls, state: State) -> "FactorialDraws":
        """Undo :meth:`to_state`."""
        # A file that names no degrees has none but the common ones.
        state = {"max_degrees": np.full(len(state["prior_index"]), COMMON_DEGREE), **state}
        values = {item.name: state[item.name] for item in fields(cls)}
        design = dict(state["design"])
        design["levels"] = dict(design["levels"])
        values["design"] = Design(**design)
        values["grid"] = Grid(**state["grid"])
        distinct = [ComponentPrior(**prior) for prior in state["priors"]]
        values["priors"] = [distinct[index] for index in state["prior_index"]]
        return cls(**values)


class _Spectra:
    """Turn atoms into spectra, which are linear between the centres of the bins."""

    def __init__(self, draws: FactorialDraws, channel: int, freqs: np.ndarray) -> None:
        background = draws.background[channel]
        self._table = draws.basis.table(background) * typical_power(background)
        self._bands = [prior.band for prior in draws.priors]
        self._weights = {band: _interpolation(draws.grid, band, freqs) for band in set(self._bands)}

    def __call__(self, component: int, mass: np.ndarray, row: np.ndarray) -> np.ndarray:
        atoms = csr_array(
            (mass.astype(float).ravel(), row.ravel(), np.arange(0, mass.size + 1, mass.shape[1])),
            shape=(len(mass), len(self._table)),
        )
        return atoms @ self._table @ self._weights[self._bands[component]]


def _interpolation(grid: Grid, band: tuple[float, float] | None, freqs: np.ndarray) -> np.ndarray:
    """Give the (bin, freq) weights of linear interpolation within ``band``, and zero outside."""
    inside, part = grid.within(band)
    weights = np.zeros((len(grid.freqs), len(freqs)))
    weights[inside] = [np.interp(freqs, part.freqs, one) for one in np.eye(len(inside))]
    return weights * in_band(freqs, part.fmin, part.fmax)
