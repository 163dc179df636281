"""A difference between two levels in all channels together, where it may be confined to a few."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control, rankdata

from .._core._parallel import task_rng
from ..models.factorial._design import Design
from ..models.factorial._patches import Patches
from ..models.factorial._sensors import count_steps, fit_noise
from ._levels import compare

_FEWEST_CHANNELS = 8  # fewer leave too few outside a set to show what the noise is
# Below this probability, a patch may be the clearest part of a wider effect. It then only adds to
# the channels that are selected alone.
_SURE = 0.95
_ROUNDING = 1e-6  # dB; subjects that differ by less are copies, and show no noise
_FEWEST_DEGREES = 2.5  # of freedom; fewer than four pairs, or two groups of three, hide the noise


class Pool(NamedTuple):
    """Channels of one type, recorded in the same units of the design, and their joint posterior."""

    channels: np.ndarray
    patches: Patches


def find_pools(
    design: Design,
    pair: tuple[int, int],
    power: np.ndarray,
    kinds: Sequence[str],
    positions: np.ndarray,
) -> Iterator[Pool]:
    """Compare a ``pair`` of components by the (unit, channel) ``power`` in dB, NaN if missing."""
    alike: dict[tuple[str, bytes], list[int]] = {}
    for channel, kind in enumerate(kinds):
        alike.setdefault((kind, np.isfinite(power[:, channel]).tobytes()), []).append(channel)
    for channels in (np.array(one) for one in alike.values() if len(one) >= _FEWEST_CHANNELS):
        comparison = compare(design, *pair, np.isfinite(power[:, channels[0]]))
        if comparison is None or comparison.degrees_of_freedom < _FEWEST_DEGREES:
            continue
        values = power[np.ix_(comparison.units, channels)]
        errors, steps = comparison.errors @ values, count_steps(positions[channels])
        if np.abs(errors).max() > _ROUNDING:
            noise = fit_noise(errors, comparison.degrees_of_freedom, steps)
            yield Pool(channels, Patches(comparison.weights @ values, noise, steps))


def average_models(
    alone: np.ndarray, picks: np.ndarray, pools: Sequence[Pool], seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Mix draws of a likely patch, by its probability, into those of picks ``alone``.

    Give the (draw, pick) mixture, and the tail areas by which a contrast selects channels.
    """
    # Counted, because with few subjects the tails are far heavier than the spread suggests.
    tails = 1 - np.abs(np.sign(alone).sum(axis=0)) / (len(alone) + 1)
    draws, known = alone.copy(), np.isfinite(tails)
    rates = tails.copy()  # the least false discovery rate at which each pick is selected
    rates[known] = false_discovery_control(tails[known])
    # A mere chance of a patch neither narrows nor undoes what the channels show alone.
    for channels, patches in (pool for pool in pools if pool.patches.is_likely):
        columns, members = np.nonzero(picks[:, None] == channels)
        rng = task_rng(seed, len(alone), int(channels[0]))
        rows = rng.permutation(len(draws))[: round(patches.confined * len(draws))]
        draws[np.ix_(rows, columns)] = patches.sample(len(rows), rng)[:, members]
        outside = 1 - patches.membership()[members]
        as_sure = outside[:, None] >= outside
        confined = as_sure @ outside / as_sure.sum(axis=1)
        mixed = rates[columns] + patches.confined * (confined - rates[columns])
        rates[columns] = mixed if patches.confined > _SURE else np.minimum(mixed, rates[columns])
    # Benjamini and Hochberg's rule turns these back into the rates.
    tails[known] = rates[known] * rankdata(rates[known], "max") / max(known.sum(), 1)
    return draws, tails
