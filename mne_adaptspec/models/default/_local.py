"""The Fourier coefficients of one segment."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..gibbs._cells import square_root

TAPER = 0.1  # of a segment, in the Tukey window's ramps: it tames leakage, and costs 5% of the bins
# Samples from which a segment is padded to a length that is quick to transform. That adds under 4%
# to its bins, and under 1% on average.
_PADDED = 256


class WorkingBand(NamedTuple):
    """The fitted band and the working rate, in Hz."""

    fmin: float
    fmax: float
    rate: float


class LocalSpectrum(NamedTuple):
    """Columns whose outer products sum, at each bin, to the trials' periodogram matrices."""

    freqs: np.ndarray  # (bin,)
    spacing: float
    columns: np.ndarray  # complex (bin, column, channel)
    n_trials: int
    # The same for data weighted by standardised time: Re(columns * conj(tilted)) measures drift.
    # That time runs as half a cosine, the one shape that holds most of a step at an unknown place.
    tilted: np.ndarray | None = None

    @property
    def n_observations(self) -> int:
        """Count the Fourier coefficients of a channel."""
        return len(self.freqs) * self.n_trials

    def unmixed(self, unmixing: np.ndarray) -> "LocalSpectrum":
        """Change the spatial basis; ``unmixing`` is (component, channel)."""
        matrix = unmixing.T.astype(np.complex64)

        def apply(values: np.ndarray) -> np.ndarray:
            return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:2], -1)

        tilted = None if self.tilted is None else apply(self.tilted)
        return self._replace(columns=apply(self.columns), tilted=tilted)

    def over(self, power: np.ndarray, channels: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Give the columns of some channels, over the root of their ``power`` (bin, channel)."""
        columns = np.ascontiguousarray(self.columns[..., channels])
        return columns * (1 / np.sqrt(power)).astype(np.complex64)[:, None]

    def product(self, other: np.ndarray) -> np.ndarray:
        """Give the mean over trials of ``Re(columns * conj(other))``, as (bin, channel)."""
        pairs = np.einsum("kjp,kjp->kp", self.columns.view(np.float32), other.view(np.float32))
        return (pairs[:, ::2] + pairs[:, 1::2]) / self.n_trials

    def power(self) -> np.ndarray:
        """Give the periodogram (bin, channel)."""
        return self.product(self.columns)


def taper(n_samples: int, share: float = TAPER) -> np.ndarray:
    """Give a Tukey window, sampled at the middle of each sample so that none is lost."""
    position = (np.arange(n_samples) + 0.5) / n_samples
    ramp = np.minimum(np.minimum(position, 1 - position) / (share / 2), 1)
    return (np.sin(np.pi / 2 * ramp) ** 2).astype(np.float32)


def bin_efficiency(share: float) -> float:
    """Give what a bin is worth under a taper, which correlates it with its neighbours."""
    return (1 - 5 * share / 8) ** 2 / (1 - 93 * share / 128)


BIN_EFFICIENCY = bin_efficiency(TAPER)


def window_weights(
    freqs: np.ndarray, spacing: float, edges: np.ndarray, share: float = TAPER
) -> np.ndarray:
    """Give the weights (bin, cell) with which a tapered periodogram sees the cells of a spectrum.

    A bin sees them through the taper's spectral window, at its frequency and at the mirrored one.
    """
    offsets = (edges - np.multiply.outer([1, -1], freqs)[..., None]) / spacing
    weights = np.diff(np.interp(offsets, *_window_table(share))).sum(axis=0, dtype=np.float32)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)


@cache
def _window_table(
    share: float, n_samples: int = 256, per_bin: int = 16
) -> tuple[np.ndarray, np.ndarray]:
    """Give offsets in bins, and the share of the spectral window that lies below each."""
    size = n_samples * per_bin
    power = fft.fftshift(np.abs(fft.fft(taper(n_samples, share).astype(float), size)) ** 2)
    return (np.arange(size) - size // 2 + 0.5) / per_bin, np.cumsum(power) / power.sum()


def local_spectrum(data: np.ndarray, band: WorkingBand, *, drift: bool) -> LocalSpectrum:
    """Transform ``data`` (trial, time, channel); white noise of unit variance has unit power."""
    n_trials, n_samples, n_channels = data.shape
    window = taper(n_samples)
    size = fft.next_fast_len(n_samples) if drift and n_samples >= _PADDED else n_samples
    bins = _bins(size, band)
    tapered = apply_taper(data, window) / np.linalg.norm(window)
    if not drift:
        columns, tilted = _transform(tapered, bins), None
    else:
        time = -np.cos(np.pi * (np.arange(n_samples, dtype=np.float32) + 0.5) / n_samples)
        time /= np.sqrt(np.average(time**2, weights=window**2))
        columns, tilted = _transform_both(tapered, time, size, bins)
    if n_trials > n_channels:
        cross = None if tilted is None else columns.swapaxes(1, 2).conj() @ tilted
        columns, tilted = _compress(columns.swapaxes(1, 2) @ columns.conj(), cross)
    spacing = band.rate / size
    return LocalSpectrum(bins * spacing, spacing, columns, n_trials, tilted)


def pooled_spectrum(frames: Iterable[np.ndarray], band: WorkingBand) -> LocalSpectrum:
    """Pool batches (frame, time, channel) of tapered frames of one length, in bounded memory."""
    kept: list[np.ndarray] = []
    gram: np.ndarray | None = None
    n_frames = 0
    for batch in frames:
        n_samples, n_channels = batch.shape[1:]
        bins = _bins(n_samples, band)
        kept.append(_transform(batch / np.float32(n_samples**0.5), bins))
        n_frames += len(batch)
        if n_frames > n_channels:
            columns, kept = np.concatenate(kept, axis=1), []
            product = columns.swapaxes(1, 2) @ columns.conj()
            gram = product if gram is None else gram + product
    columns = np.concatenate(kept, axis=1) if gram is None else _compress(gram, None)[0]
    spacing = band.rate / n_samples
    return LocalSpectrum(bins * spacing, spacing, columns, n_frames)


def apply_taper(data: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Remove the mean from ``data`` (trial, time, channel), and taper it."""
    return (data - (window @ data)[:, None] / window.sum()) * window[:, None]


def _bins(n_samples: int, band: WorkingBand) -> np.ndarray:
    """Give the bins that overlap the band, but neither 0 nor Nyquist, and at least one."""
    edges = np.array([band.fmin, band.fmax]) * n_samples / band.rate
    first, last = np.clip(np.round(edges + [1e-6, -1e-6]), 1, (n_samples - 1) // 2).astype(int)
    return np.arange(first, max(first, last) + 1)


def _transform(tapered: np.ndarray, bins: np.ndarray) -> np.ndarray:
    coefficients = fft.rfft(tapered, axis=1)[:, bins[0] : bins[-1] + 1]
    return np.ascontiguousarray(coefficients.swapaxes(0, 1), np.complex64)


def _transform_both(
    tapered: np.ndarray, time: np.ndarray, size: int, bins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Transform the data and their product with ``time`` as one complex series."""
    both = tapered * ((1 + 1j * time[:, None]) / 2).astype(np.complex64)
    both = fft.fft(both, size, axis=1, overwrite_x=True).swapaxes(0, 1)
    ahead, behind = both[bins], both[-bins].conj()
    columns, tilted = ahead + behind, (behind - ahead) * 1j
    return np.ascontiguousarray(columns, np.complex64), np.ascontiguousarray(tilted, np.complex64)


def _compress(gram: np.ndarray, cross: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Replace many trials by as many columns as there are channels."""
    # A fixed rotation makes the columns exchangeable, like trials, as the bootstrap assumes.
    n_channels = gram.shape[-1]
    noise = np.random.default_rng(0).standard_normal((n_channels, 2 * n_channels)).view(complex)
    columns = np.linalg.qr(noise)[0] @ square_root(gram)
    if cross is None:
        return columns.astype(np.complex64), None
    tilted = np.linalg.solve(columns.swapaxes(1, 2).conj(), cross)
    return columns.astype(np.complex64), tilted.astype(np.complex64)
