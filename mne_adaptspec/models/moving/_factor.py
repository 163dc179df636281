"""A factor that the search has found, and how a chain draws it."""

from typing import NamedTuple, Protocol

import numpy as np

from ._peaks import GainPosterior, Peak
from ._sampler import SHARES, BandData, FactorState, shapes, step
from ._slow import drifted

_BURN_IN = 4  # sweeps by which a chain parts from the search's last state


class Band(NamedTuple):
    """The bins in which a factor may lie."""

    size: int  # of a frame, in samples
    bins: np.ndarray


class Drawn(NamedTuple):
    """One draw of what tells a factor from the rest of the data."""

    weights: np.ndarray  # (component,) its filter
    shares: np.ndarray  # (bin,) of that filter's mean output
    gains: np.ndarray  # (draw, frame)
    size: int  # of those frames, which may be shorter than the band's
    lowest: float  # the gain up to which its power counts as the background's

    def through(self, unmixing: np.ndarray) -> "Drawn":
        """Let the filter act on the channels from which the components were unmixed."""
        return self._replace(weights=self.weights @ unmixing)


class Rhythm(NamedTuple):
    """A factor that is known by its peak."""

    band: Band
    peak: Peak
    gain: GainPosterior
    seen: Band  # the frames of the gain, which may be shorter than those of the peak
    # Whether it is a factor even if steady. It is not among a few rotated channels, or if it is one
    # channel's own: the background then learns a steady peak better, and keeps any's steady part.
    is_always: bool

    def started(self, rng: np.random.Generator) -> "Rhythm":
        """Give the state from which a chain starts: its draws are independent."""
        return self

    def advance(self, n_draws: int, rng: np.random.Generator) -> tuple["Rhythm", Drawn | None]:
        """Give the next state, and a draw if the factor holds anything in it."""
        gains = self.gain.draw(n_draws, rng)
        if self.is_always:
            seen = self.gain.power, self.gain.counts, SHARES[self.gain.shape]
            return self, self.drawn(drifted(gains, *seen, rng))
        return self, self.drawn(gains)._replace(lowest=gains.min()) if np.ptp(gains) else None

    def drawn(self, gains: np.ndarray) -> Drawn:
        """Join ``gains`` to the peak."""
        return Drawn(self.peak.weights, SHARES[self.peak.shape], gains, self.seen.size, 0.0)


class Fluctuation(NamedTuple):
    """A factor that is known by its changes in time alone."""

    band: Band
    data: BandData
    state: FactorState
    probability: float  # that it exists
    thinning: int = 1  # sweeps for each one that is used

    def started(self, rng: np.random.Generator) -> "Fluctuation":
        """Give the state from which a chain starts."""
        state = self.state
        for _ in range(_BURN_IN * self.thinning):
            state = step(state, self.data, rng)[0]
        return self._replace(state=state)

    def advance(self, n_draws: int, rng: np.random.Generator) -> tuple["Fluctuation", Drawn | None]:
        """Give the next state, and a draw if the factor exists in it."""
        if rng.random() >= self.probability:
            return self, None
        state = self.state
        for _ in range(self.thinning):
            state, sweep = step(state, self.data, rng, n_draws)
        return self._replace(state=state), self.drawn(sweep.gains)

    def drawn(self, gains: np.ndarray) -> Drawn:
        """Join ``gains`` to the state that they were drawn in."""
        shares = SHARES[shapes(len(self.band.bins))[self.state.shape]]
        return Drawn(
            self.data.filters @ self.state.pattern, shares, gains, self.band.size, gains.min()
        )


class Factor(Protocol):
    """What a chain needs of a factor."""

    @property
    def band(self) -> Band: ...

    def started(self, rng: np.random.Generator) -> "Factor": ...

    def advance(self, n_draws: int, rng: np.random.Generator) -> tuple["Factor", Drawn | None]: ...
