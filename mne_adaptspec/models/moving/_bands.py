"""A run's frames at one length, and what the sampler needs of a band of them."""

from functools import cache, cached_property

import numpy as np

from ..._core._jit import kernel
from ._frames import OVERLAP, hann, whole_frames
from ._sampler import BandData

_BINS = 20  # across the fitted band, in the middle length of frame: half a second for EEG
_LENGTHS = (0.5, 1, 2, 4)  # times that: for broad and brief events, for rhythms, and two for lines
_FEWEST_FRAMES = 2.5  # lengths of a frame in a run; in fewer, a gain has no room to move
_WIDTH = 1.15  # in bins, of the bell from which a search starts
_RIDGE = 1e-5  # of a bin's mean power, above the rounding of single precision
_LAGS = 16  # hops over which a rhythm's own persistence is measured: four frames


class Frames:
    """The frames of ``series`` (trial, component, time) that tell of its gains.

    Methods take ``bins`` as indices into the attribute of that name.
    """

    def __init__(self, series: np.ndarray, size: int, band: tuple[float, float]) -> None:
        self.size, self.bins = size, frame_bins(size, band)
        self._is_long = size * (band[1] - band[0]) > 1.5 * _BINS
        frames = whole_frames(series, size)[..., self.bins[0] : self.bins[-1] + 1]
        self.values = np.ascontiguousarray(frames.transpose(3, 2, 0, 1))  # (bin, frame, trial, ...)
        is_real = self.bins % (size // 2) == 0
        self.counts = (len(series) / OVERLAP / (1 + is_real)).astype(np.float32)

    @cached_property
    def means(self) -> np.ndarray:
        """The mean spectral matrices (bin, component, component)."""
        rows = self.values.reshape(len(self.bins), -1, self.values.shape[3])
        means = (rows.swapaxes(1, 2) @ rows.conj()).astype(complex) / rows.shape[1]
        levels = np.einsum("kii->k", means).real[:, None, None] / rows.shape[2]
        return means + _RIDGE * (levels + 1e-6 * levels.max() + 1e-30) * np.eye(rows.shape[2])

    @cached_property
    def moments(self) -> np.ndarray:
        """The mean outer products over the trials, as `BandData` holds them."""
        return _packed_moments(self.values).reshape(*self.values.shape[:2], -1)

    def band(self, bins: np.ndarray, weights: np.ndarray) -> BandData:
        """Give the data of some bins, in coordinates that whiten their weighted mean."""
        means = self.means[bins]
        levelled = means.real / np.einsum("kii->k", means).real[:, None, None]
        values, vectors = np.linalg.eigh(np.tensordot(weights, levelled, 1))
        whiten = vectors / np.sqrt(values) @ vectors.T
        moments = self.moments[bins[0] : bins[-1] + 1]
        return BandData(moments, self.counts[bins], whiten, whiten @ means @ whiten)

    def output(self, bins: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Give a filter's output (bin, frame, trial), with unit power in every bin."""
        values = self.values[bins]
        output = values.reshape(-1, len(weights)) @ weights.conj().astype(np.complex64)
        sizes = np.sqrt((self.means[bins] @ weights @ weights.conj()).real, dtype=np.float32)
        return output.reshape(values.shape[:3]) / sizes[:, None, None]

    def true_counts(self, bins: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Give the counts of a filter's output, whose frames may be fewer than they seem.

        A steady rhythm that is narrower than a bin waxes and wanes by chance, over several frames.
        Its phase persists as well, and that shows without regard to its power. In long
        frames such a rhythm is a line, whose waxing and waning is there to be shown.
        """
        if self._is_long:
            return self.counts[bins]
        used = np.flatnonzero(shares > shares.max() / 2)
        output, white = self.output(bins[used], weights), _white_persistence(self.size)
        found = _persistence(output, min(_LAGS, output.shape[1] // 2), white[0])
        fewer = (shares[used] @ found @ shares[used]) / (
            shares[used] @ white[np.abs(np.subtract.outer(used, used))] @ shares[used]
        )
        return self.counts[bins] / np.float32(max(1.0, fewer))


@cache
def _white_persistence(size: int) -> np.ndarray:
    """Give what `_persistence` expects of white noise, by the distance between two bins."""
    window, hop = hann(size), size // OVERLAP
    shared = [
        window * np.roll(window, lag) * (np.arange(size) >= lag) for lag in range(0, size, hop)
    ]
    squares = np.abs(np.fft.rfft(shared)) ** 2
    return 2 * squares.sum(axis=0) - squares[0]


def bell_at(offsets: np.ndarray) -> np.ndarray:
    """Give the weights of the bins around a band's centre."""
    return np.exp(-((offsets / _WIDTH) ** 2) / 2)


def frame_sizes(band: tuple[float, float], n_times: float) -> list[int]:
    """Give the lengths of frame that fit into a run."""
    hops = {max(1, round(each * _BINS / (band[1] - band[0]) / OVERLAP)) for each in _LENGTHS}
    return [OVERLAP * hop for hop in sorted(hops) if _FEWEST_FRAMES * OVERLAP * hop <= n_times]


def frame_bins(size: int, band: tuple[float, float]) -> np.ndarray:
    """Give the bins nearest to a band, which is in cycles a sample."""
    return np.arange(round(band[0] * size), round(band[1] * size) + 1)


def _persistence(output: np.ndarray, n_lags: int, white: float) -> np.ndarray:
    """Sum the squared correlations (bin, bin) over the lags, less what chance adds to them."""
    n_bins, _, n_trials = output.shape
    real, imag = output.real.copy().reshape(n_bins, -1), output.imag.copy().reshape(n_bins, -1)
    found = np.eye(n_bins)
    _add_correlations(real, imag, real**2 + imag**2, n_trials, n_lags, white, found)
    return found


@kernel
def _add_correlations(
    real: np.ndarray,
    imag: np.ndarray,
    power: np.ndarray,
    n_trials: int,
    n_lags: int,
    white: float,
    found: np.ndarray,
) -> None:
    n_bins, size = real.shape
    for k in range(n_bins):
        for j in range(n_bins):
            for lag in range(k == j, n_lags + 1):
                shift = lag * n_trials
                a, b, c, d = real[k, shift:], imag[k, shift:], real[j], imag[j]
                later, earlier = power[k, shift:], power[j]
                along = across = chance = np.float32(0)
                for i in range(size - shift):
                    along += a[i] * c[i] + b[i] * d[i]
                    across += b[i] * c[i] - a[i] * d[i]
                    chance += later[i] * earlier[i]
                excess = (along**2 + across**2 - white * chance) / size / (size - shift)
                found[k, j] += excess * (2 if lag else 1)


def _packed_moments(values: np.ndarray) -> np.ndarray:
    out = np.zeros(values.shape[:2] + 2 * values.shape[3:], np.float32)
    _add_moments(values, out)
    return out


@kernel
def _add_moments(values: np.ndarray, out: np.ndarray) -> None:
    n_bins, n_frames, n_trials, size = values.shape
    plus, minus = np.empty(size, np.float32), np.empty(size, np.float32)
    for k in range(n_bins):
        for t in range(n_frames):
            for trial in range(n_trials):
                for j in range(size):
                    value = values[k, t, trial, j]
                    plus[j] = (value.real + value.imag) / n_trials
                    minus[j] = (value.real - value.imag) / n_trials
                for i in range(size):
                    real, imag = values[k, t, trial, i].real, values[k, t, trial, i].imag
                    for j in range(size):
                        out[k, t, i, j] += real * minus[j] + imag * plus[j]
