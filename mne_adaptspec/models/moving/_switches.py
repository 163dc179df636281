"""A rhythm that is switched on and off, as the response to a flicker is.

Its gain is a Markov chain of two states. While it is on, most of its power may be that of a
sinusoid. A frame's output is then Rician, and tells a brief gap far better than a Gaussian one.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import i0e

from ._gains import draw_paths, filter_chain, scaled

DUTIES = (0.7, 0.6, 0.5, 0.42, 0.35, 0.28, 0.2, 0.13)  # shares of the time for which it is on
SINUSOIDS = (0.0, 0.7)  # shares of its power: none, or what a response that wavers leaves
MEMORIES = (4.0, 10.0, 25.0, 70.0)  # hops between fresh starts
SWITCHES = list(product(SINUSOIDS, DUTIES, MEMORIES))
_OFF = 0.001  # of the gain when it is on
_N_NODES = 2048  # of the table of the Bessel function


def levels(duty: float) -> np.ndarray:
    """Give the gain when off and when on; its mean is 1."""
    return np.array([_OFF, 1]) / (duty + _OFF * (1 - duty))


@cache
def chain(duty: float, memory: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the chances at rest, and those of moves (from, to)."""
    at_rest = np.array([1 - duty, duty], np.float32)
    return at_rest, (1 - 1 / memory) * np.eye(2, dtype=np.float32) + at_rest / memory


def weigh_switches(power: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Give the log prior of the `SWITCHES`, plus their log evidence against a steady gain.

    A steady line is not Gaussian either. What it would gain by that is no evidence of a change.
    """
    weights = []
    for sinusoid in SINUSOIDS:
        gains = np.concatenate([*map(levels, DUTIES), [1]])
        logs = _likelihood(power, counts, shares, gains, sinusoid)
        steady = max(float(logs[:, -1].sum()), 0)
        for index, duty in enumerate(DUTIES):
            top, values = scaled(logs[:, 2 * index : 2 * index + 2])
            for memory in MEMORIES:
                weights.append(top - steady + filter_chain(values.copy(), *chain(duty, memory)))
    return np.array(weights) - np.log(len(weights))


def draw_switch(
    which: int,
    power: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
    n_draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw gains (draw, frame) under one of the `SWITCHES`."""
    sinusoid, duty, memory = SWITCHES[which]
    gains, (at_rest, moves) = levels(duty), chain(duty, memory)
    chances = scaled(_likelihood(power, counts, shares, gains, sinusoid))[1]
    filter_chain(chances, at_rest, moves)
    return gains[draw_paths(chances, moves, n_draws, rng)]


def _likelihood(
    power: np.ndarray, counts: np.ndarray, shares: np.ndarray, gains: np.ndarray, sinusoid: float
) -> np.ndarray:
    """Give the log likelihood (frame, gain) of ``power`` (bin, frame), over a steady Gaussian's."""
    power, counts, shares = power[shares > 0], counts[shares > 0], shares[shares > 0, None]
    line, noise = sinusoid * shares * gains, 1 - shares + (1 - sinusoid) * shares * gains
    logs = power.T @ (counts[:, None] * (1 - 1 / noise)) - counts @ (np.log(noise) + line / noise)
    if sinusoid:
        beats = np.sqrt(power.clip(0))[..., None] * (2 * np.sqrt(line) / noise)[:, None]
        logs += np.tensordot(counts, log_bessel(beats), 1)
    return logs


def log_bessel(values: np.ndarray) -> np.ndarray:
    """Give the log of the Bessel function I0 to 1e-6, several times as quickly as SciPy does."""
    place = values / (values + 1) * _N_NODES
    index = np.minimum(place.astype(np.intp), _N_NODES - 1)
    table, rises = _bessel_table()
    return values - np.log(1 + values) / 2 + table[index] + (place - index) * rises[index]


@cache
def _bessel_table() -> tuple[np.ndarray, np.ndarray]:
    """Give what `log_bessel` interpolates, which is smooth out to infinity, and its steps."""
    values = np.arange(_N_NODES) / np.arange(_N_NODES, 0, -1)
    table = np.log(np.r_[i0e(values) * np.sqrt(1 + values), (2 * np.pi) ** -0.5])
    return table, np.diff(table)
