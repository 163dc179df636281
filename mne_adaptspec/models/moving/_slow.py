"""Slow courses of a rhythm's gain: none, a ramp, or one step.

A change of a few decibels is too small for a Markov chain to win, and a gain that were then held
steady would have no uncertainty at all. These courses leave open what the data do.
"""

import numpy as np

_N_PARTS = 48  # of a run, within which a course is all but constant, and between which it may step
# Decibels of a step, or from one half of a ramp to the other. The largest switch a rhythm on.
# Their steps are finer than the data can tell, as a coarse grid would close an interval.
_LARGER = np.r_[0.1:1:0.1, np.geomspace(1, 25, 50)]
_SIZES = np.r_[-_LARGER[::-1], _LARGER]  # down as well as up
_SPREAD, _NONE = 6.0, 0.1  # the scale of their Cauchy prior, and the chance of no change at all
_CUTS = np.arange(3, _N_PARTS - 2) / _N_PARTS  # where a step may lie: with some frames on each side
_RAMP = 0.15  # of the changes; few, as the drift follows a ramp too, and one holds little of a step
_DRIFT = 0.35  # the prior spread of a drift's log step: 1.5 dB, which 20 s of alpha just show
_DRIFT_TIMES = (0.2, 0.8)  # of the run; a step nearer its end would be all prior
_DECIBELS = np.r_[0, np.tile(_SIZES, 1 + len(_CUTS))]  # of each course; the first is steady
_SHAPES = np.r_[0, np.repeat(np.arange(1 + len(_CUTS)), len(_SIZES))]  # likewise; 0 is a ramp


def _log_prior() -> np.ndarray:
    sizes = np.gradient(_SIZES) / (1 + (_SIZES / _SPREAD) ** 2)
    chances = np.outer(np.r_[len(_CUTS) * _RAMP / (1 - _RAMP), np.ones(len(_CUTS))], sizes).ravel()
    return np.log(np.r_[_NONE, (1 - _NONE) * chances / chances.sum()])


LOG_PRIOR = _log_prior()  # (course,)


def _shapes(n_frames: int) -> np.ndarray:
    places = (np.arange(n_frames) + 0.5) / n_frames
    return np.vstack([2 * places, places > _CUTS[:, None]])


def courses(which: np.ndarray, n_frames: int) -> np.ndarray:
    """Give the gains (course, frame), of mean 1."""
    return _gains(_DECIBELS[which, None] * _shapes(n_frames)[_SHAPES[which]], np.ones(n_frames))


def _gains(decibels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Give gains of mean 1 over parts, on the last axis, that have these numbers of frames."""
    gains = 10 ** (decibels / 10)
    return gains * lengths.sum(-1, keepdims=True) / (gains * lengths).sum(-1, keepdims=True)


def weigh_courses(
    power: np.ndarray, counts: np.ndarray, shares: np.ndarray, least: float
) -> np.ndarray:
    """Give each course's log prior, plus its log likelihood over that of a steady gain.

    Courses of fewer than ``least`` decibels give their weight to the steady one.
    """
    shapes = _shapes(power.shape[1])
    power, counts, shares = power[shares > 0], counts[shares > 0], shares[shares > 0]

    def log_likelihood(members: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Give (shape, size), for ``members`` (shape, frame, part) with ``heights`` (part,)."""
        lengths, sums = members.sum(axis=1)[:, None], (power @ members)[:, None] + 1e-30
        gains = _gains(np.outer(_SIZES, heights), lengths)
        expected = 1 + shares[:, None] * (gains[:, :, None] - 1)
        # Each bin's level is integrated out. At its mean, it would pin the louder side of a step.
        levels = np.einsum("skp,szkp->szk", sums[:, 0], 1 / expected) / sums.sum(axis=3)
        logs = np.einsum("sp,szkp->szk", lengths[:, 0], np.log(expected))
        return -(power.shape[1] * np.log(levels) + logs) @ counts

    parts = (shapes[0] / 2 * _N_PARTS).astype(int)
    members = 1.0 * (parts[:, None] == np.unique(parts))
    ramps = log_likelihood(members[None], shapes[0] @ members / members.sum(axis=0))
    steps = log_likelihood(np.stack([1 - shapes[1:], shapes[1:]], axis=2), np.arange(2))
    weights, is_slight = LOG_PRIOR + np.r_[0, *ramps, *steps], np.abs(_DECIBELS) <= least
    steady = np.logaddexp.reduce(weights[is_slight])
    return np.r_[steady, np.where(is_slight, -np.inf, weights)[1:]]


def drifted(
    gains: np.ndarray,
    power: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Give each of the ``gains`` (draw, frame) a small further step, at a time of its own.

    The background's drift never sees a rhythm that is taken out whole, so this stands in for it.
    The step's size is drawn given the gain, from Laplace's approximation about zero.
    """
    places = (np.arange(gains.shape[1]) + 0.5) / gains.shape[1]
    late = places > rng.uniform(*_DRIFT_TIMES, (len(gains), 1))
    late = late - late.mean(axis=1, keepdims=True)
    expected = 1 + shares[:, None] * (gains[:, None] - 1)  # (draw, bin, frame)
    slopes = shares[:, None] * (gains * late)[:, None] / expected
    slopes -= slopes.mean(axis=2, keepdims=True)  # each bin's level is free
    ratios = power / expected
    score = np.sum(slopes * ratios, axis=2) / (ratios.mean(axis=2) + 1e-30) @ counts
    precision = np.sum(slopes**2, axis=2) @ counts + _DRIFT**-2
    sizes = (score + rng.standard_normal(len(gains)) * np.sqrt(precision)) / precision
    moved = gains * np.exp(sizes[:, None] * late)
    return moved * (gains.mean(axis=1) / moved.mean(axis=1))[:, None]
