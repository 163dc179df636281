"""Whether one pattern serves a factor in all the segments of its run."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from ._components import split_band, tapered_transform

_N_PARTS = 3  # of a factor's band, in which its pattern is checked; it may turn between them
_CHANCES = 2.0  # times what chance gives on average; a taper alone adds a fifth
_N_STRONGEST = 2  # directions beside a factor's, in which the other sources of its band lie
_CLEAR = 6.0  # times what chance gives one of them on average, which it passes once in 150
_SKIRT = 0.05  # of a factor's power on each side; short frames spread that over a band of noise


class _Seen(NamedTuple):
    """Fourier coefficients of one segment, in a factor's band."""

    output: np.ndarray  # of its filter
    own: np.ndarray  # the factor's part of that
    left: np.ndarray  # (coefficient, component) what its pattern leaves of the data


def lost_coherence(
    series: np.ndarray, weights: np.ndarray, taken: np.ndarray, edges: np.ndarray, band: np.ndarray
) -> np.ndarray:
    """Give, for each segment, the coherence that is lost if a factor has one pattern in them all.

    ``series`` (trial, component, time) still hold the factor, and ``taken`` is its part of what the
    filter ``weights`` give in a ``band``. What the pattern leaves of them should not cohere with
    that. What chance would explain does not count.
    """
    both = np.concatenate([series, taken[:, None]], axis=1).swapaxes(1, 2)
    values = [tapered_transform(both[:, start:stop]) for start, stop in pairwise(edges)]
    found = np.zeros(len(edges) - 1)
    if segments := _see(values, weights, edges, band):
        anywhere = np.array([sum(map(_coherent_anywhere, parts)) for parts in segments])
        found = anywhere.clip(0) / _output_power(segments)
    if segments := _see(values, weights, edges, _core(taken)):
        found = np.maximum(found, _coherent_in_strongest(segments) / _output_power(segments))
    return np.sqrt(found)


def _core(taken: np.ndarray) -> np.ndarray:
    """Give the band, in cycles a sample, that holds most of the power of (trial, time)."""
    below = np.cumsum(np.sum(np.abs(fft.rfft(taken)) ** 2, axis=0))
    ends = np.searchsorted(below, below[-1] * np.array([_SKIRT, 1 - _SKIRT]))
    return (ends + np.array([-0.5, 0.5])).clip(0) / taken.shape[1]


def _see(
    values: list[np.ndarray], weights: np.ndarray, edges: np.ndarray, band: np.ndarray
) -> list[tuple[_Seen, ...]]:
    """Give the parts of each segment, with a pattern for each part that all segments share."""
    pieces = [
        split_band(each, n_times, tuple(band), _N_PARTS)
        for each, n_times in zip(values, np.diff(edges), strict=True)
    ]
    seen = []
    for parts in zip(*pieces, strict=True):
        rows = np.vstack(parts).astype(complex)
        moments = rows[:, -1].conj() @ rows[:, :-1]
        if (scale := moments @ weights.conj()) != 0:
            outputs = [part[:, :-1] @ weights.conj() for part in parts]
            seen.append(
                [
                    _Seen(output, part[:, -1], part[:, :-1] - np.outer(output, moments / scale))
                    for part, output in zip(parts, outputs, strict=True)
                ]
            )
    return list(zip(*seen, strict=True))


def _output_power(segments: list[tuple[_Seen, ...]]) -> np.ndarray:
    power = [[np.sum(np.abs(part.output) ** 2) for part in parts] for parts in segments]
    return np.sum(power, axis=1) + 1e-30


def _coherent_anywhere(seen: _Seen) -> float:
    """Give the factor's power that any direction explains, less what chance clearly would."""
    if len(seen.own) < seen.left.shape[1]:
        return 0.0
    axes, sizes, _ = np.linalg.svd(seen.left, full_matrices=False)
    axes = axes[:, sizes > 1e-4 * sizes[0]]
    chance = np.sum(np.abs(seen.own) ** 2) * axes.shape[1] / len(axes)
    return float(np.sum(np.abs(seen.own.conj() @ axes) ** 2) - _CHANCES * chance)


def _coherent_in_strongest(segments: list[tuple[_Seen, ...]]) -> np.ndarray:
    """Give each segment's power that a strong direction clearly explains; chance does so seldom."""
    owns = [np.concatenate([part.own for part in parts]) for parts in segments]
    lefts = [np.vstack([part.left for part in parts]) for parts in segments]
    sizes, axes = np.linalg.eigh(sum(each.conj().T @ each for each in lefts))
    axes = axes[:, sizes > 1e-8 * sizes[-1]][:, -_N_STRONGEST:]
    lefts = [each @ axes for each in lefts]
    terms = [own.conj()[:, None] * left for own, left in zip(owns, lefts, strict=True)]
    found = np.abs([each.sum(axis=0) for each in terms]) ** 2
    chance = np.array([np.sum(np.abs(each) ** 2, axis=0) for each in terms])
    share = chance / (chance.sum(axis=0) + 1e-300)
    # The shared pattern makes the sums add to zero, which takes from the spread of each.
    is_clear = found > _CLEAR * chance * (1 - share)
    power = np.array([np.sum(np.abs(each) ** 2, axis=0) for each in lefts]) + 1e-30
    return np.max(is_clear * found / power, axis=1, initial=0)
