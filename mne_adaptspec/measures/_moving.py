"""A fit's moving factors in physical terms: where each lies, and its map, spectrum and course."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from ..models.gibbs._draws import SpectralDraws
from ..models.gibbs._knots import Bases
from ..models.gibbs._moving import MovingFactor
from ..models.gibbs._stored import ChunkDraws
from ._quantiles import interval

if TYPE_CHECKING:
    import pandas as pd

_N_BLOCKS, _N_TIMES = 4, 8  # from which the power around a factor is taken; it only ranks them
_TAIL = 0.05  # of a factor's power beyond each end of its band, and of its time beyond its swing


class FactorView(TypedDict):
    """One moving factor; see ``SpectralPosterior.get_factor``."""

    channel: str
    pattern: np.ndarray
    freqs: np.ndarray
    spectrum: np.ndarray
    spectrum_interval: np.ndarray
    times: np.ndarray
    gain: np.ndarray
    gain_interval: np.ndarray


class _Physical(NamedTuple):
    """The blocks in which a factor exists, within the fitted band and its own span."""

    patterns: np.ndarray  # (block, channel)
    freqs: np.ndarray
    spectra: np.ndarray  # (block, freq)
    times: np.ndarray
    gains: np.ndarray  # (draw, time) NaN in a transient
    probability: float

    def power(self) -> np.ndarray:
        """Give the mean density (freq, channel) of the blocks."""
        return self.spectra.T @ np.abs(self.patterns) ** 2 / len(self.spectra)


class _Entry(NamedTuple):
    """Where a factor is stored, and its row of the table."""

    chunk: int
    place: int
    channel: int
    row: dict[str, float]


class MovingFactors:
    """Lists the factors of some draws, strongest first. ``kinds`` tells channels of one unit."""

    def __init__(
        self,
        draws: SpectralDraws,
        band: tuple[float, float],
        ch_names: Sequence[str],
        kinds: Sequence[str],
    ) -> None:
        self._draws, self._band, self._names = draws, band, list(ch_names)
        entries = [each for index in draws.chunks for each in self._list(index, np.array(kinds))]
        entries.sort(key=lambda each: each.row["share"] * (each.row["tmin"] - each.row["tmax"]))
        self._entries = entries

    def __len__(self) -> int:
        return len(self._entries)

    def table(self) -> "pd.DataFrame":
        """Give a row for each factor."""
        import pandas as pd

        columns = ["freq", "fmin", "fmax", "tmin", "tmax", "share", "swing", "probability"]
        table = pd.DataFrame([each.row for each in self._entries], columns=columns, dtype=float)
        table.insert(0, "channel", [self._names[each.channel] for each in self._entries])
        return table.rename_axis("factor")

    def probability(self, index: int) -> float:
        """Give the share of the draws that have a factor."""
        return self._entries[index].row["probability"]

    def view(self, index: int, level: float) -> FactorView:
        """Scale a factor to its strongest channel."""
        if not 0 <= index < len(self):
            listed = f"has factors 0 to {len(self) - 1}" if len(self) else "has no moving factors"
            raise ValueError(f"There is no factor {index}: this fit {listed}. See get_factors.")
        entry = self._entries[index]
        chunk = self._draws.chunk(entry.chunk)
        factor = _physical(chunk, chunk.factors[entry.place], self._band)
        own = factor.patterns[:, entry.channel]
        spectra = factor.spectra * np.abs(own[:, None]) ** 2
        pattern = (factor.spectra.sum(axis=1) * own.conj()) @ factor.patterns / spectra.sum()
        return {
            "channel": self._names[entry.channel],
            "pattern": pattern,
            "freqs": factor.freqs,
            "spectrum": spectra.mean(axis=0),
            "spectrum_interval": np.array(interval(spectra, level)),
            "times": factor.times,
            "gain": factor.gains.mean(axis=0),
            "gain_interval": np.array(interval(factor.gains, level)),
        }

    def _list(self, index: int, kinds: np.ndarray) -> list[_Entry]:
        chunk, entries = self._draws.chunk(index), []
        thin = self._draws.thinned(_N_BLOCKS, index) if chunk.factors else self._draws
        for place, stored in enumerate(chunk.factors):
            factor = _physical(chunk, stored, self._band)
            if not factor.probability:
                continue
            power, edges = factor.power(), np.linspace(stored.span[0], stored.span[1], _N_TIMES + 1)
            peak = power.sum(axis=1).argmax()
            middles, durations = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
            whole = thin.mean_power(factor.freqs[[peak]], middles, durations=durations)
            shares = np.minimum(factor.probability * power[peak] / whole.mean(axis=0)[0], 1)
            channel = int(np.argmax(power[peak] * (kinds == kinds[shares.argmax()])))
            below = np.cumsum(power[:, channel]) / power[:, channel].sum()
            low, high = factor.freqs[np.searchsorted(below, [_TAIL, 1 - _TAIL])]
            # The swing of the channel's whole power, which stays finite where the gain is zero.
            course = 1 + shares[channel] * (factor.gains.mean(axis=0) - 1)
            least, most = np.nanquantile(np.maximum(course, 1e-6), [_TAIL, 1 - _TAIL])
            row = {
                "freq": factor.freqs[peak],
                "fmin": low,
                "fmax": high,
                "tmin": stored.span[0],
                "tmax": stored.span[1],
                "share": shares.mean(),
                "swing": 10 * np.log10(most / least),
                "probability": factor.probability,
            }
            entries.append(_Entry(index, place, channel, row))
        return entries


def _physical(chunk: ChunkDraws, factor: MovingFactor, band: tuple[float, float]) -> _Physical:
    inside = (factor.freqs >= band[0]) & (factor.freqs <= band[1])
    exists, freqs = factor.spectra[:, inside].sum(axis=1) > 0, factor.freqs[inside]
    parts = factor.patterns[exists] @ chunk.mixing.T.astype(float)
    spectra = factor.spectra[exists][:, inside] * Bases(chunk, freqs).gain.astype(float)
    within = (factor.times > factor.span[0]) & (factor.times < factor.span[1])
    times, gains = factor.times[within], factor.gains[exists[chunk.owners]][:, within]
    gains = np.where(factor.reaches(times), gains.astype(float), np.nan)
    return _Physical(parts[:, 0] + 1j * parts[:, 1], freqs, spectra, times, gains, exists.mean())
