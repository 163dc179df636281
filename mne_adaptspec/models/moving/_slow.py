"""Slow courses of a rhythm's gain: none, a ramp, or one step.

A change of a few decibels is too small for a Markov chain to win, and a gain that were then held
steady would have no uncertainty at all. These courses leave open what the data do.
"""

import numpy as np

_N_PARTS = 16  # of a run, within which a course is all but constant
# Decibels of a step, or from one half of a ramp to the other. The largest switch a rhythm on.
# Their steps are finer than the data can tell, as a coarse grid would close an interval.
_LARGER = np.r_[0.1:1:0.1, np.geomspace(1, 25, 50)]
_SIZES = np.r_[-_LARGER[::-1], 0, _LARGER]  # down as well as up
_SPREAD, _NONE = 6.0, 0.1  # the scale of their Cauchy prior, and the chance of no change at all
_CUTS = np.arange(2, _N_PARTS, 2) / _N_PARTS  # where a step may lie; a ramp is as likely as all


def _log_prior() -> np.ndarray:
    sizes = np.gradient(_SIZES) / (1 + (_SIZES / _SPREAD) ** 2)
    sizes = (1 - _NONE) * sizes / sizes.sum() + _NONE * (_SIZES == 0)
    return np.log(
        np.outer(np.r_[len(_CUTS), np.ones(len(_CUTS))] / (2 * len(_CUTS)), sizes)
    ).ravel()


LOG_PRIOR = _log_prior()  # (course,)


def _shapes(n_frames: int) -> np.ndarray:
    places = (np.arange(n_frames) + 0.5) / n_frames
    return np.vstack([2 * places, places > _CUTS[:, None]])


def courses(which: np.ndarray, n_frames: int) -> np.ndarray:
    """Give the gains (course, frame), of mean 1."""
    kinds, sizes = np.divmod(which, len(_SIZES))
    gains = 10 ** (_SIZES[sizes, None] * _shapes(n_frames)[kinds] / 10)
    return gains / gains.mean(axis=1, keepdims=True)


def weigh_courses(power: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Give each course's log prior, plus its log likelihood over that of a steady gain."""
    n_frames = power.shape[1]
    parts = ((np.arange(n_frames) + 0.5) / n_frames * _N_PARTS).astype(int)
    members = parts[:, None] == np.unique(parts)
    sizes = members.sum(axis=0)
    gains = 10 ** (_SIZES[:, None] * (_shapes(n_frames) @ members / sizes)[:, None] / 10)
    gains = (gains / (gains @ sizes / n_frames)[..., None]).reshape(-1, len(sizes))
    expected = 1 + shares[:, None] * (gains[:, None] - 1)
    logs = (power @ members) * (1 - 1 / expected) - sizes * np.log(expected)
    return LOG_PRIOR + logs.sum(axis=2) @ counts
