"""A factor's pattern: a regression of the channels on its filter's output, by parts of its band."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import cgeru

from ..gibbs._tables import standard_normal

# Among channels that are seldom coupled, a factor is expected to reach this many more, and there
# to have this many times the variance of its error.
_PARTNERS, _REACHED = 2.0, 20.0
_WIDE, _WIDE_ODDS = 0.3, 20.0  # the chance that it reaches nearly all instead, and each one's odds
# The variance of a coordinate from part to part, over that of its error, and the chances of each.
_TURNS, _TURN_CHANCES = np.array([0.0, 2.0, 20.0]), np.array([0.6, 0.25, 0.15])


class Patterns(NamedTuple):
    """One draw of the regression."""

    whole: np.ndarray  # (channel,) complex, over the whole band
    error: np.ndarray  # a draw of its error
    turns: np.ndarray  # (part, channel) what each part of the band adds to it
    turn_errors: np.ndarray


def draw_patterns(
    values: np.ndarray,
    output: np.ndarray,
    taken: np.ndarray,
    edges: np.ndarray,
    is_sparse: bool,
    rng: np.random.Generator,
) -> Patterns:
    """Regress ``values`` (row, channel) on the ``output``, with ``taken`` as the instrument.

    The factor and the remainder then add up to the data's own cross-spectral matrix. The parts lie
    between the ``edges`` of the rows.
    """
    none = np.zeros((len(edges) - 1, values.shape[1]), np.complex64)
    if (total := np.vdot(taken, output)) == 0:
        return Patterns(none[0], none[0], none, none)
    weights = taken.conj() / total
    pattern = weights @ values
    noisy = weights * _complex_normal(rng, len(weights))
    error = noisy @ values - (noisy @ output) * pattern
    if len(none) == 1 and not is_sparse:
        return Patterns(pattern, error, none, none)

    left = cgeru(-1, pattern, output, a=values.T).T
    squares = np.square(left.view(np.float32))
    parts = [slice(*pair) for pair in pairwise(edges.tolist())]
    variances = np.array([np.abs(weights[part]) ** 2 @ squares[part] for part in parts], float)
    variances = variances[:, ::2] + variances[:, 1::2] + 1e-60
    reached = np.ones(len(pattern), bool)
    if is_sparse:
        reached = draw_reached(np.abs(pattern) ** 2 / variances.sum(axis=0), rng)
    turns = errors = none
    shares = np.array([weights[part] @ output[part] for part in parts])[:, None]
    if len(parts) > 1 and shares.real.min() > 0:
        seen = np.array([weights[part] @ left[part] for part in parts]) / shares
        turns, errors = draw_turns(seen, variances / np.abs(shares) ** 2, rng)
        turns, errors = (each - (shares * each).sum(axis=0) for each in (turns, errors))
    drawn = pattern, error, turns, errors
    return Patterns(*((each * reached).astype(np.complex64) for each in drawn))


def draw_turns(
    seen: np.ndarray, variances: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw how much each channel varies over the parts; give the means (part, channel), and errors.

    The parts' departures are ``seen`` with these ``variances``. One of them follows from the rest.
    """
    squares = (np.abs(seen) ** 2 / variances).sum(axis=0)
    kept = (_TURNS / (1 + _TURNS))[:, None]
    logs = np.log(_TURN_CHANCES)[:, None] + kept * squares + (len(seen) - 1) * np.log(1 - kept)
    share = kept[np.argmax(logs + rng.gumbel(size=logs.shape), axis=0), 0]
    noise = _complex_normal(rng, seen.size).reshape(seen.shape)
    return share * seen, np.sqrt(share * variances) * noise


def draw_reached(squares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the channels that a factor reaches, from its squared pattern over the variance."""
    evidence = squares * _REACHED / (1 + _REACHED) - np.log(1 + _REACHED)
    priors = np.log([[_PARTNERS / len(squares)], [_WIDE_ODDS]])
    few, many = (np.logaddexp(0, priors + evidence) - np.logaddexp(0, priors)).sum(axis=1)
    is_wide = rng.logistic() < many - few + np.log(_WIDE / (1 - _WIDE))
    return rng.logistic(size=len(squares)) < evidence + priors[int(is_wide)]


def _complex_normal(rng: np.random.Generator, size: int) -> np.ndarray:
    return standard_normal(rng, (2 * size,), np.dtype("f")).view(np.complex64) / 2**0.5
