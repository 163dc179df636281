"""Time the falls in power that the resampling filter prolongs.

After a change, the power of the working samples follows the filter's cumulative energy. A model
cuts where that crosses the level which is as likely before as after. This lies near the quiet side,
and so early in a rise, but far into the filter's tail in a fall.
"""

from collections.abc import Callable

import numpy as np

from ._resample import Read

# Working samples. What rings for longer lies above the band, where no model looks.
_MOST_LAG = 4.0
_SEEN = 64  # samples on either side of a cut, whose powers then differ by 1 dB by chance
_REACH = 16  # samples from a cut, over which its lag fades; other draws put it within these


class Lags:
    """The working samples by which the cuts of a stretch come late, beyond the common delay."""

    def __init__(self) -> None:
        self._places, self._lags = np.zeros(1), np.zeros(1)

    def learn(self, edges: np.ndarray, lags: np.ndarray) -> None:
        """Take the ``lags`` of the cuts among ``edges``, and none far from those."""
        is_wide = np.diff(edges) > 2 * _REACH
        places = np.r_[edges, edges[:-1][is_wide] + _REACH, edges[1:][is_wide] - _REACH]
        order = np.argsort(places)
        self._places, self._lags = (
            places[order],
            np.r_[0, lags, 0, np.zeros(2 * is_wide.sum())][order],
        )

    def removed(self, samples: np.ndarray) -> np.ndarray:
        """Move cuts to where their changes were."""
        return samples - np.interp(samples, self._places, self._lags)

    def added(self, samples: np.ndarray) -> np.ndarray:
        """Undo `removed`."""
        return samples + np.interp(samples, self._places - self._lags, self._lags)


def find_lags(
    read: Read, edges: np.ndarray, min_samples: int, passing: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Give the lag of each cut among ``edges``, which leaves no segment too short.

    ``passing`` gives the samples, beyond the delay, until a share of that energy is through.
    """
    lags = np.zeros(len(edges) - 1)
    for index, (start, cut, stop) in enumerate(zip(edges, edges[1:], edges[2:], strict=False), 1):
        sides = read(max(start, cut - _SEEN), cut), read(cut, min(stop, cut + _SEEN))
        before, after = (np.mean(np.diff(side) ** 2, axis=(0, 2)) for side in sides)
        is_changed = (before > 0) & (after > 0) & (before != after)
        falls = np.log(before[is_changed] / after[is_changed])
        if not len(falls):
            continue
        shares = 1 - (falls / -np.expm1(-falls) - 1) / np.expm1(falls)
        # The cut is at the next sample, which on average is half a sample later.
        own = np.where(falls > 0, np.clip(passing(shares) + 0.5, 0, _MOST_LAG), 0)
        room = max(cut - start + lags[index - 1] - min_samples, 0)
        lags[index] = min(np.average(own, weights=falls**2), room)
    return lags[1:]
