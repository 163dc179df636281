"""The course in time that a segment's drift takes.

The data are asked only how much power moves from the segment's first half to its second, along half
a cosine. A change too small for a cut or a moving factor hardly shows when it happened. So each
block draws a course that has that much of the cosine, and is otherwise random: it may step
anywhere, or go back. The courses' mean is smooth, and their spread widens a short window's limits.
"""

import numpy as np

from ._local import taper

_N_TIMES = 49  # at which a course is kept: four to each half wave of the fastest wave
_ORDERS = np.arange(2, 13)  # of the faster waves, in half cycles
# Their standard deviations times their orders, so that they fall as a step's do. With this, the
# contrast of adjacent fifths of a segment has half to all of the periodogram's own uncertainty.
_WANDER = 2.0
_SHARPNESS = 3.0  # of the change between two levels, which bounds a course at a given variance
# Correlation with the cosine. A course with less must reach so far that power would near zero.
_LEAST_LIKENESS = 0.5


def draw_courses(n_courses: int, rng: np.random.Generator) -> np.ndarray:
    """Draw courses (course, time) of mean zero, whose slope on the standardised cosine is one."""
    times = np.linspace(0, 1, _N_TIMES)
    weights = taper(_N_TIMES).astype(float) ** 2
    weights /= weights.sum()
    cosine = -np.cos(np.pi * times)
    cosine /= np.sqrt(weights @ cosine**2)
    waves = _WANDER * np.exp(1j * np.pi * np.outer(_ORDERS, times)) / _ORDERS[:, None]
    waves = np.vstack([waves.real, waves.imag]) / 2**0.5
    courses = np.empty((0, _N_TIMES))
    while len(courses) < n_courses:
        paths = rng.standard_normal((2 * n_courses + 4, len(waves))) @ waves - np.cos(np.pi * times)
        paths -= np.median(paths, axis=1, keepdims=True)
        paths = np.tanh(_SHARPNESS * paths / paths.std(axis=1, keepdims=True))
        paths -= (paths @ weights)[:, None]
        slopes = paths @ (weights * cosine)
        is_like = slopes > _LEAST_LIKENESS * np.sqrt(paths**2 @ weights)
        courses = np.vstack([courses, paths[is_like] / slopes[is_like, None]])
    return courses[:n_courses].astype(np.float16)
