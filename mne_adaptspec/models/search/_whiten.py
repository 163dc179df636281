"""Flatten the spectrum that all channels share, and confine it to the band."""

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from ._outliers import outlier_weights

_ORDER = 4  # a slope and one peak; every lag costs a sample at the start of a stretch
_RIDGE = 1e-4  # limits the filter's gain in a stop band to about 40 dB
_PILOT_ROWS = 12_000  # epochs beyond this many samples add nothing to a pilot estimate


def pilot_epochs(n_epochs: int, n_times: int) -> slice:
    """Pick evenly spread epochs, enough to choose filters and regressors."""
    return slice(None, None, max(1, min(n_epochs, n_epochs * n_times // _PILOT_ROWS)))


def whiten(
    data: np.ndarray, band: tuple[float, float], min_samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Filter (epoch, channel, time) data; ``band`` is in cycles a sample.

    Returns the signal as (epoch, time, channel), and which times are free of the filters' edge
    effects.
    """
    n_epochs, _, n_times = data.shape
    signal = np.ascontiguousarray((data - data.mean(-1, keepdims=True)).transpose(0, 2, 1))
    order = min(_ORDER, n_times // 8)
    taps = _whitening_taps(signal[pilot_epochs(n_epochs, n_times)], order, min_samples)
    band_taps = _band_taps(band, min(min_samples, n_times // 8))
    reach = len(band_taps) // 2
    centred = np.r_[np.zeros(order), np.convolve(taps, band_taps)]
    signal = convolve1d(signal, centred, axis=1)
    valid = np.zeros(n_times, bool)
    valid[order + reach : n_times - reach] = True
    signal[:, ~valid] = 0
    signal[:, valid] -= signal.sum(1, keepdims=True) / valid.sum()
    return signal, valid


def pilot_weights(signal: np.ndarray, n_lags: int, min_samples: int) -> np.ndarray:
    """Weigh each (epoch, time) so that a gross artefact in it or its lags has little say."""
    squares = signal**2
    level = np.maximum(np.median(squares, axis=(0, 1)), 1e-6 * squares.mean((0, 1)))
    energy = squares @ np.divide(1, level, out=np.zeros_like(level), where=level > 0)
    energy = maximum_filter1d(energy, n_lags + 1, axis=1, origin=n_lags // 2)
    return outlier_weights(energy, 1, min_samples)


def lagged(signal: np.ndarray, n_lags: int) -> np.ndarray:
    """Give (epoch, time, lag, channel), with zeros before the start."""
    padded = np.pad(signal, ((0, 0), (n_lags, 0), (0, 0)))
    n_times = signal.shape[1]
    return np.stack([padded[:, n_lags - lag :][:, :n_times] for lag in range(n_lags + 1)], axis=2)


def _whitening_taps(signal: np.ndarray, order: int, min_samples: int) -> np.ndarray:
    """Fit one autoregression to all channels, each at unit variance."""
    root = np.sqrt(pilot_weights(signal, order, min_samples))[:, order:, None, None]
    rows = (lagged(signal, order)[:, order:] * root).reshape(-1, order + 1, signal.shape[2])
    rows = np.ascontiguousarray(rows.transpose(2, 1, 0))
    grams = rows @ rows.transpose(0, 2, 1)
    grams = grams[grams[:, 0, 0] > 0]
    gram = (grams / grams[:, :1, :1]).sum(0) + _RIDGE * max(len(grams), 1) * np.eye(order + 1)
    return np.r_[1.0, -np.linalg.solve(gram[1:, 1:], gram[1:, 0])]


def _band_taps(band: tuple[float, float], max_reach: int) -> np.ndarray:
    """Design a short zero-phase filter for the band, or none if it is nearly the whole range."""
    low, high = band
    low, high = (low if low > 0.05 else 0.0), (high if high < 0.35 else 0.5)
    if high - low == 0.5:
        return np.ones(1)
    transition = min(high - low, low or 1, (0.5 - high) or 1) / 2
    reach = min(int(np.ceil(1.5 / transition)), max_reach)
    low, high = low and low - transition / 4, min(high + transition / 4, 0.5)
    lags = np.arange(-reach, reach + 1)
    ideal = high * np.sinc(2 * high * lags) - low * np.sinc(2 * low * lags)
    return ideal * np.kaiser(len(lags), 6.0)
