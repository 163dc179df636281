"""The four benchmark processes of Li et al. (2020).

Each consists of independent copies of one small system, so the data and the truth are worked out
for that system and then repeated along the channels.
"""

from functools import partial

import numpy as np

from .._core._arguments import check_count
from .._core._types import Seed
from ._simulation import Simulation, epoch_shape

# This and the next are the coefficients of Li et al. (2020).
_FIRST_LAG = {
    "a": [[0.6, 0, 0], [0.2, -0.6, 0], [0.1, 0.2, 0.6]],
    "b": [[0.6, 0, 0], [0.2, 0.6, 0], [-0.1, -0.2, -0.6]],
    "c": [[1.32, 0, 0], [0.2, -0.6, 0], [0.1, 0.2, 0.6]],
}
_SECOND_LAG = {"a": [0.3, -0.3, 0], "b": [0.3, -0.3, 0], "c": [-0.81, -0.3, 0]}  # likewise
# Each regime's coefficients, correlation of the innovations, and number of samples
_REGIMES = {
    4: [("a", 0.5, 1024), ("b", 0.5, 1024)],
    6: [("a", 0.5, 1024)],
    7: [("a", 0.5, 500), ("b", 0.5, 500), ("b", 0.9, 1000), ("c", 0.9, 2000)],
}
_DRIFT_SAMPLES = 2048  # the length of the paper's process 5
_WARM_UP = 100  # samples, in which the recursion forgets that it started from nothing


def simulate_process(
    number: int, n_channels: int, *, n_epochs: int | None = None, rng: Seed = None
) -> Simulation:
    """Simulate one of the benchmark processes of Li et al. (2020).

    Parameters
    ----------
    number : 4 | 5 | 6 | 7
        The process, by its equation in the paper.

        - 4: a moving average of 2048 samples that changes at sample 1024.
        - 5: an autoregression of 2048 samples that changes slowly throughout.
        - 6: a stationary moving average of 1024 samples.
        - 7: a moving average of 4000 samples that changes at samples 500, 1000 and 2000. The
          second change is in the correlation of the innovations.
    n_channels : int
        The number of channels: a multiple of 3, or of 6 for process 5. The paper uses 24 and 48.
    n_epochs : int | None
        The number of independent replicates. With None, the data have no epoch axis.
    rng : None | int | numpy.random.Generator
        The source of randomness. An integer gives the same data every time.

    Returns
    -------
    simulation : Simulation
        The simulated data and their truth. The rate is 1 Hz, so that times are samples and
        frequencies are cycles per sample. The one-sided density is twice the paper's spectrum.
    """
    if number not in (4, 5, 6, 7):
        raise ValueError(f"number must be 4, 5, 6 or 7, got {number!r}.")
    size = 6 if number == 5 else 3
    n_copies, left_over = divmod(check_count(n_channels, "n_channels"), size)
    if left_over:
        raise ValueError(
            f"n_channels must be a multiple of {size} for process {number}, got {n_channels}."
        )
    epochs = epoch_shape(n_epochs)
    shape = (*epochs, n_copies, size)
    rng = np.random.default_rng(rng)
    if number == 5:
        data, changes = _draw_drifting(shape, rng), []
    else:
        data = _draw_piecewise(number, shape, rng)
        changes = _regime_ends(number)[:-1]
    data = data.reshape(*epochs, n_channels, -1)
    return Simulation(data, 1.0, changes, partial(_density, number, n_copies))


def _density(number: int, n_copies: int, freqs: np.ndarray, sample: int) -> np.ndarray:
    delay = np.exp(-2j * np.pi * freqs)
    if number == 5:
        polynomial = np.eye(6) - delay[:, None, None] * _drifting_lag(sample)
        transfer = np.linalg.solve(polynomial, _drifting_root())
    else:
        regime = np.searchsorted(_regime_ends(number), sample, side="right")
        name, correlation, _ = _REGIMES[number][regime]
        transfer = np.tensordot(delay[:, None] ** np.arange(3), _taps(name, correlation), 1)
    return np.kron(np.eye(n_copies), 2 * transfer @ transfer.conj().mT)


def _correlate(correlation: float) -> np.ndarray:
    """Return the matrix that gives three white signals this correlation."""
    return np.linalg.cholesky(np.where(np.eye(3), 1.0, correlation))


def _regime_ends(number: int) -> list[int]:
    return np.cumsum([length for *_, length in _REGIMES[number]]).tolist()


def _taps(name: str, correlation: float) -> np.ndarray:
    """Return the response to white noise at lags 0, 1 and 2."""
    lags = np.array([np.eye(3), _FIRST_LAG[name], np.diag(_SECOND_LAG[name])])
    return lags @ _correlate(correlation)


def _draw_piecewise(number: int, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    ends = _regime_ends(number)
    white = rng.standard_normal((*shape, ends[-1] + 2))
    data = np.zeros((*shape, ends[-1]))
    for (name, correlation, length), end in zip(_REGIMES[number], ends, strict=True):
        for lag, tap in enumerate(_taps(name, correlation)):
            data[..., end - length : end] += tap @ white[..., 2 - lag :][..., end - length : end]
    return data


def _drifting_root() -> np.ndarray:
    return np.kron(np.eye(2), _correlate(0.5))


def _drifting_lag(sample: int) -> np.ndarray:
    progress = (sample + 1) / _DRIFT_SAMPLES
    return np.kron(np.eye(3), [[progress - 0.5, 0.1], [0, 0.7 - 1.4 * progress]])


def _draw_drifting(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    series = rng.standard_normal((_WARM_UP + _DRIFT_SAMPLES, *shape)) @ _drifting_root().T
    for step in range(1, len(series)):
        series[step] += series[step - 1] @ _drifting_lag(max(step - _WARM_UP, 0)).T
    return np.moveaxis(series[_WARM_UP:], 0, -1).copy()
