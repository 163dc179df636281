"""How a factor's periodogram is smoothed into its spectrum."""

import numpy as np

from ._factor import Band
from ._split import Taken, extent, fourier_size, ordinates

N_FREQS = 96  # at which a factor's spectrum is kept: over six to a bin
_WIDTHS = np.array([0.06, 0.12, 0.25, 0.5])  # in bins, of the bells that may smooth a spectrum
_FEWEST_ORDINATES = 8  # under such a bell, so that the spectrum errs by a third at most
_NARROWEST = 1 / 300  # of the fitted band, so that no line hides between the frequencies asked for
_MOST_JUDGED = 150  # ordinates that are predicted, which is enough to choose among four widths


def spectrum_freqs(band: Band) -> np.ndarray:
    """Give the frequencies, in cycles a sample, at which a factor's spectrum is kept."""
    low, high = extent(band)
    return np.linspace(low, high, N_FREQS)


def choose_smoother(
    band: Band, taken: Taken, n_trials: int, n_times: int, fitted: tuple[float, float]
) -> np.ndarray:
    """Give the matrix (freq, ordinate) that best predicts the factor's periodogram.

    An ordinate is predicted without itself and its neighbours, which a moving gain ties to it.
    """
    n_times = fourier_size(n_times)
    places, grid = ordinates(band, n_times), spectrum_freqs(band) * n_times
    least = max(_FEWEST_ORDINATES / n_trials / (2 * np.pi**0.5), 0.5, (grid[1] - grid[0]) / 2)
    least = max(least, _NARROWEST * (fitted[1] - fitted[0]) * n_times)
    judged = np.argsort(-taken.power)[: len(places) // 2 + 1]
    judged = np.arange(judged.min(), judged.max() + 1, 1 + np.ptp(judged) // _MOST_JUDGED)

    def bells(centres: np.ndarray, width: float, gap: float = -1) -> np.ndarray:
        distance = np.abs(centres[:, None] - places).astype(np.float32)
        weights = (
            np.exp(-np.minimum((distance / float(width)) ** 2 / 2, np.float32(50)))
            * (distance > gap)
            + 1e-30
        )
        return weights / weights.sum(axis=1, keepdims=True)

    def loss(width: float) -> float:
        expected = bells(places[judged], width, int(n_trials == 1)) @ taken.before + 1e-30
        return float(np.sum(np.log(expected) + taken.before[judged] / expected))

    return bells(grid, min(np.maximum(_WIDTHS * n_times / band.size, least), key=loss))
