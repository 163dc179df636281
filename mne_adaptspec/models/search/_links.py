"""The evidence for a change of coupling within one narrow band.

A few lags cannot single out such a band, so the regressions hardly see it. Short frames do. In each
bin the strongest directions are whitened by their mean matrix, and the products of their outputs
are taken for Gaussian series whose means may step. The strongest direction's own power is left out:
a rhythm that only waxes and wanes has a gain, and needs no cut.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import log_softmax

from ..._core._types import Band

_N_COMPONENTS = 12  # among which each bin finds its directions
_FRAME_BINS = (10, 20, 40)  # across the band: for EEG, rhythms about 8, 4 and 2 Hz wide
_N_DIRECTIONS = (2, 4)  # a pair of sources, or a small network
_RANK = 1e-5  # of the strongest direction's power; what is weaker is rounding
_SATURATION = 4.0  # times an output's mean power, beyond which a burst adds little or nothing
_QUIET = 0.2  # of it, added before the logarithm, whose lower tail would otherwise be long
_FEWEST_FRAMES = 8  # in a trial: two on each side of a cut tell no step from a bump
_FEWEST_VALUES = 32  # frames of all trials, so that their spread is known to about a sixth
_BLOCK = 8  # frames; fluctuations that outlast this many are changes, and briefer ones are noise
# The noise is estimated. At four standard errors, Student's t has the tail of a normal whose
# variance is larger by about this much over the degrees of freedom.
_DOUBT = 8.0
_MEAN_SQUARE = 0.5  # prior, of all the series' means together, in one frame's variance
_MOST_PROMINENT = 2.0  # log power over the spectrum's slope, at which a bin is surely a rhythm's


class LinkSums(NamedTuple):
    """Running sums of the series of some bins, each centred and with unit long-run variance."""

    edges: np.ndarray  # (frame + 1,) samples at which one frame gives way to the next
    sums: np.ndarray  # (bin, frame + 1, series)
    variance: np.ndarray  # (bin,) prior of a series' mean
    n_series: np.ndarray  # (bin,) those that are not all zero
    log_prior: np.ndarray  # (bin,) that a change is in this bin, with this many directions

    def table(self, points: np.ndarray) -> np.ndarray:
        """Give the log evidence (bin, start, stop) of the segments between some of the edges."""
        sums = self.sums[:, points]
        products = sums @ sums.swapaxes(1, 2)
        squares = np.einsum("bii->bi", products)
        distances = squares[:, :, None] + squares[:, None] - 2 * products
        variance = self.variance[:, None, None]
        spread = 1 + variance * np.abs(points - points[:, None])
        return (distances * variance / spread - self.n_series[:, None, None] * np.log(spread)) / 2

    def of_bin(self, index: int) -> "LinkSums":
        """Keep one bin."""
        return LinkSums(self.edges, *(each[index : index + 1] for each in self[1:]))


def strong_components(data: np.ndarray, band: Band) -> np.ndarray:
    """Scale (epoch, channel, time) data, and keep the axes that hold most of any band's rhythm."""
    size = min(_frame_size(_FRAME_BINS[1], band), data.shape[2])
    values = _frames(data, size, size, band)[0]
    values = values.reshape(*values.shape[:2], -1)
    power = np.mean(np.abs(values) ** 2, axis=2)
    power += 1e-12 * power.mean() + 1e-30
    scale = np.exp(-np.log(power).mean(axis=0) / 2)
    if len(scale) <= _N_COMPONENTS:
        return (data * scale[:, None]).astype(np.float32)
    values *= (scale / np.sqrt(np.median(power * scale**2, axis=1))[:, None])[..., None]
    values /= np.linalg.norm(values, axis=(0, 1)) + 1e-30  # so that no artefact takes an axis
    rows = values.swapaxes(0, 1).reshape(len(scale), -1).view(np.float32)
    axes = np.linalg.eigh(rows @ rows.T)[1][:, -_N_COMPONENTS:]
    return (axes.T * scale @ data).astype(np.float32)


def link_sums(series: np.ndarray, band: Band) -> Iterator[LinkSums]:
    """Yield the evidence of (epoch, component, time), by frame length and number of directions."""
    n_epochs, n_components, n_times = series.shape
    counts = sorted({min(count, n_components) for count in _N_DIRECTIONS})
    for size in frame_sizes(n_epochs, n_times, band):
        values, freqs = _frames(series, size, size // 2, band)
        outputs, power = _strongest(values, counts[-1])
        # A frame that is far too loud holds an artefact, and is left out.
        kept = np.mean(np.abs(outputs) ** 2, axis=1, keepdims=True) < _SATURATION
        features = _unit_noise(_features(outputs), kept, _redundancy(outputs * kept))
        edges = np.r_[0, size // 4 + size // 2 * np.arange(1, values.shape[3]), n_times]
        log_prior = _prominence(power, freqs) - np.log(len(_FRAME_BINS) * len(counts))
        for count in counts:
            yield LinkSums(edges, *_running_sums(features[:, : count**2 - 1]), log_prior)


def frame_sizes(n_epochs: int, n_times: int, band: Band) -> list[int]:
    """List the lengths of frame of which a segment holds enough."""
    fewest = max(_FEWEST_FRAMES, _FEWEST_VALUES / n_epochs)
    sizes = (_frame_size(n_bins, band) for n_bins in _FRAME_BINS)
    return [size for size in sizes if 2 * n_times // size - 1 >= fewest]


def _frame_size(n_bins: int, band: Band) -> int:
    return 2 * round(n_bins / (band[1] - band[0]) / 2)


def _frames(data: np.ndarray, size: int, hop: int, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Give Hann frames (bin, channel, epoch, frame), and the bins' frequencies."""
    frames = np.lib.stride_tricks.sliding_window_view(data, size, axis=2)[:, :, ::hop]
    frames = (frames - frames.mean(axis=3, keepdims=True)).astype(np.float32, copy=False)
    frames *= np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size) ** 2
    freqs = fft.rfftfreq(size)
    inside = (freqs > band[0]) & (freqs < band[1])
    return np.ascontiguousarray(fft.rfft(frames)[..., inside].transpose(3, 1, 0, 2)), freqs[inside]


def _strongest(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each bin's leading outputs at unit power, and the power (bin, direction) they had."""
    rows = values.reshape(*values.shape[:2], -1)
    energy = np.sum(np.abs(rows) ** 2, axis=1, keepdims=True)
    limit = _SATURATION * np.median(energy, axis=2, keepdims=True) + 1e-30
    capped = rows * (limit / np.maximum(energy, limit) / rows.shape[2])
    power, axes = np.linalg.eigh(capped @ rows.conj().swapaxes(1, 2))
    power, axes = power[:, : -count - 1 : -1].clip(1e-30), axes[..., : -count - 1 : -1]
    axes = axes * ((power > _RANK * power[:, :1]) / np.sqrt(power))[:, None]
    return (axes.conj().swapaxes(1, 2) @ rows).reshape(len(rows), count, *values.shape[2:]), power


def _features(outputs: np.ndarray) -> np.ndarray:
    """Give series (bin, series, epoch, frame); those of the first few directions come first."""
    power = np.abs(outputs) ** 2
    outputs = outputs / np.sqrt(1 + power / _SATURATION)
    features = []
    for i in range(1, outputs.shape[1]):
        products = outputs[:, :i] * outputs[:, i : i + 1].conj()
        features += [products.real, products.imag, np.log1p(power[:, i : i + 1] / _QUIET)]
    return np.concatenate(features, axis=1)


def _redundancy(outputs: np.ndarray) -> np.ndarray:
    """Give the frames (bin, series) that are worth one, by Bartlett's sum over the lags."""
    n_epochs, n_frames = outputs.shape[2:]
    spectrum = np.mean(np.abs(fft.fft(outputs, fft.next_fast_len(2 * n_frames))) ** 2, axis=2)
    lags = np.arange(min(2 * _BLOCK, n_frames // 2))
    covariance = fft.ifft(spectrum)[..., lags] / (n_frames - lags)
    correlation = covariance / (covariance[..., :1].real + 1e-30)
    sums = 2 * (correlation @ correlation.conj().swapaxes(1, 2)).real - 1
    chance = 1 + 2 * np.sum(1 / (n_frames - lags[1:])) / n_epochs  # a square's own noise adds
    parts = []
    for i in range(1, outputs.shape[1]):
        parts += [sums[:, i, :i], sums[:, i, :i], sums[:, i, i : i + 1] / chance]
    return np.maximum(np.hstack(parts), 1)


def _unit_noise(features: np.ndarray, kept: np.ndarray, redundancy: np.ndarray) -> np.ndarray:
    """Centre the series, and scale them to unit long-run variance; a constant one becomes zero.

    A step adds little to the differences of frames that lie only a block apart.
    """
    counts = kept.sum(axis=3, keepdims=True, dtype=np.float32).clip(1)
    features = (features - np.sum(features * kept, axis=3, keepdims=True) / counts) * kept
    lag = min(_BLOCK, features.shape[3] // 4)
    noise = np.mean((features[..., lag:] - features[..., :-lag]) ** 2, axis=(2, 3)) / 2
    noise = np.maximum(noise, np.mean(features**2, axis=(2, 3)) / 2) * redundancy
    noise *= 1 + _DOUBT * redundancy / features[0, 0].size
    return features * ((noise > 1e-12) / np.sqrt(noise + 1e-30))[..., None, None]


def _running_sums(features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the sums, the prior variance and the number of series of `LinkSums`.

    Bursts make neighbouring blocks differ more than Gaussian rhythms would, and count less.
    """
    n_epochs, n_frames = features.shape[2:]
    n_series = np.maximum(features.any(axis=(2, 3)).sum(axis=1), 1)
    sums = np.zeros((*features.shape[:3], n_frames + 1), np.float32)
    np.cumsum(features, axis=3, out=sums[..., 1:])
    size = int(np.clip(n_frames // _BLOCK, 2, _BLOCK))
    steps = sums[..., 2 * size :] - 2 * sums[..., size:-size] + sums[..., : -2 * size]
    squares = np.sum(steps**2, axis=1).reshape(len(steps), -1)
    inflation = np.maximum(squares.mean(axis=1) / (2 * size * n_series), 1)
    total = sums.sum(axis=2) / np.sqrt(n_epochs * inflation)[:, None, None]
    return total.swapaxes(1, 2), _MEAN_SQUARE * n_epochs / inflation / n_series, n_series


def _prominence(power: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Give the log prior of each bin, which favours those where two directions have a peak."""
    level, axis = np.log(power[:, :2]).mean(axis=1), np.vander(np.log(freqs), 2)
    excess = level - axis @ np.linalg.lstsq(axis, level)[0]
    return log_softmax(2 * excess.clip(0, _MOST_PROMINENT))
