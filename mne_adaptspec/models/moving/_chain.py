"""Draw a chunk's moving factors block by block, and give each block the data that they leave."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..gibbs._moving import MovingFactor
from ._frames import OVERLAP
from ._runs import Run
from ._spectrum import N_FREQS, spectrum_freqs
from ._split import count_parts

# From a run's first and last samples to its span, and the time that its first sample stands for.
Clock = Callable[[int, int], tuple[np.ndarray, float]]


class FactorDraw(NamedTuple):
    """One block's draw of one factor. Its spectrum is zero if it does not exist there."""

    pattern: np.ndarray  # (whitened channel,) complex
    spectrum: np.ndarray  # (freq,) over its extent, of the mean over time
    gains: np.ndarray  # (draw, frame)
    turns: np.ndarray  # (part, whitened channel) what each part of its band adds to the pattern
    limits: np.ndarray  # (part - 1,) between them, in cycles a sample


class FactorChain:
    """One chain over all the factors of a chunk."""

    def __init__(self, runs: Sequence[Run], rng: np.random.Generator) -> None:
        self._runs, self._rng = runs, rng
        self._states = [[each.factor.started(rng) for each in run.factors] for run in runs]

    def split(self, data: np.ndarray, n_draws: int) -> tuple[np.ndarray, list[FactorDraw]]:
        """Draw every factor anew, and take it out of ``data`` (trial, time, channel)."""
        data, draws, rng = data.copy(), [], self._rng
        for run, states in zip(self._runs, self._states, strict=True):
            remainder = run.data.copy()
            for index, (found, smoother) in enumerate(zip(run.factors, run.smoothers, strict=True)):
                states[index], drawn = states[index].advance(n_draws, rng)
                band = found.factor.band
                n_parts = count_parts(band, found.drawn, len(data) * (run.stop - run.start))
                if drawn is None:
                    gains = np.ones((n_draws, found.taken.gains.shape[1]))
                    none, limits = np.zeros((n_parts, data.shape[2])), np.zeros(n_parts - 1)
                    draws.append(FactorDraw(none[0], np.zeros(N_FREQS), gains, none, limits))
                    continue
                taken = remainder.take(band, drawn.through(run.unmixings[index]), rng, n_parts)
                # An ordinate is a mean over the trials; fewer count if the power is bunched.
                count = len(data) / np.mean(taken.gains**2) ** 0.5
                weights = rng.standard_gamma(count, len(taken.power)) / count
                spectrum = np.maximum(smoother @ (weights * taken.power).astype(np.float32), 0)
                draws.append(
                    FactorDraw(taken.pattern, spectrum, taken.gains, taken.turns, taken.limits)
                )
            left = remainder.series().swapaxes(1, 2)
            for start, stop in np.r_[run.start, run.holes.ravel(), run.stop].reshape(-1, 2):
                data[:, start:stop] = left[:, start - run.start : stop - run.start]
        return data, draws


def store_factors(
    runs: Sequence[Run], blocks: Sequence[Sequence[FactorDraw]], clock: Clock, rate: float
) -> tuple[MovingFactor, ...]:
    """Put each factor's draws together, in seconds and hertz."""
    factors = []
    places = [(run, found) for run in runs for found in run.factors]
    for (run, found), draws in zip(places, zip(*blocks, strict=True), strict=True):
        patterns, spectra, gains, turns, limits = zip(*draws, strict=True)
        if np.any(spectra):
            span, first = clock(run.start, run.stop)
            factor = MovingFactor(
                span,
                holes=np.reshape([clock(*hole)[0] for hole in run.holes], (-1, 2)),
                times=first + np.arange(gains[0].shape[1]) * found.drawn.size / OVERLAP / rate,
                freqs=spectrum_freqs(found.factor.band) * rate,
                patterns=np.stack([np.real(patterns), np.imag(patterns)], 1, dtype=np.float32),
                spectra=np.array(spectra, np.float32),
                gains=np.concatenate(gains, dtype=np.float16),
            )
            if len(turns[0]) > 1:
                parts = np.stack([np.real(turns), np.imag(turns)], 2, dtype=np.float32)
                factor = factor._replace(turns=parts, limits=np.array(limits) * rate)
            factors.append(factor)
    return tuple(factors)
