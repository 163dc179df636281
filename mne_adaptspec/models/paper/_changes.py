"""What the lagged covariances of data (trial, channel, time) say of a change, without the model."""

from functools import reduce

import numpy as np

_N_LAGS = 3  # samples in a vector whose covariance is watched: enough to show a spectrum's tilt
_RIDGE = 1e-3  # of the mean variance: directions that are weaker than this are mostly rounding
_N_BLOCKS = 8  # on a cut's shorter side; those of the two sides can then be dealt in 12,870 ways
_SHORTEST_BLOCK = 16  # samples; shorter ones share too much with their neighbours to be shuffled
_GAP = 0.25  # of a block is left out, so that it tells little of the next
# The cut was chosen among many places, so a change must stand out from nearly all shuffles.
_N_SHUFFLES, _LEVEL = 5000, 0.002


def change_scores(data: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Compare the lagged covariances before and after each cut, by a standardised CUSUM."""
    n_times = data.shape[2]
    spans = list(zip(np.r_[0, cuts], np.r_[cuts, n_times], strict=True))
    total = reduce(np.add, (_products(data, *span) for span in spans))
    inverse, before, scores = _inverse(total), np.zeros_like(total), np.empty(len(cuts))
    for index, (start, cut) in enumerate(spans[:-1]):
        before += _products(data, start, cut)
        excess = inverse @ (before - total * cut / n_times)
        scores[index] = np.sum(excess * excess.T) / (cut * (n_times - cut))
    return scores


def is_steady(data: np.ndarray, cut: int, rng: np.random.Generator) -> bool | None:
    """Tell whether blocks on the two sides of a cut differ no more than shuffled blocks do.

    Give None if a side is too short to tell.
    """
    length = min(cut, data.shape[2] - cut) // _N_BLOCKS
    if length < _SHORTEST_BLOCK:
        return None
    starts = cut + length * np.arange(-2 * _N_BLOCKS, 2 * _N_BLOCKS)
    starts = starts[(starts >= 0) & (starts + length <= data.shape[2])]
    gap = round(_GAP * length)
    blocks = np.array([_products(data, start + gap, start + length) for start in starts])
    excess = _inverse(blocks.sum(axis=0)) @ (blocks - blocks.mean(axis=0))
    likeness = np.tensordot(excess, excess, ((1, 2), (2, 1)))
    np.fill_diagonal(likeness, 0)  # else the noisier side's blocks would drown the difference
    before = np.tile(starts < cut, (1 + _N_SHUFFLES, 1))
    before[1:] = rng.permuted(before[1:], axis=1)

    def mean_likeness(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        n_pairs = one[0].sum() * other[0].sum() - np.sum(one[0] & other[0])
        return np.sum(one @ likeness * other, axis=1) / n_pairs

    within = mean_likeness(before, before) + mean_likeness(~before, ~before)
    scores = within - 2 * mean_likeness(before, ~before)
    return bool(np.mean(scores >= scores[0]) > _LEVEL)


def _products(data: np.ndarray, start: int, stop: int) -> np.ndarray:
    lagged = data.take(np.arange(start, stop) - np.arange(_N_LAGS)[:, None], 2, mode="wrap")
    vectors = lagged.transpose(1, 2, 0, 3).reshape(_N_LAGS * data.shape[1], -1)
    return vectors @ vectors.T


def _inverse(total: np.ndarray) -> np.ndarray:
    ridge = _RIDGE * np.trace(total) / len(total) + np.finfo(float).eps
    return np.linalg.inv(total + ridge * np.eye(len(total)))
