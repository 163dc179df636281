"""The autoregression that all segments of a channel share, and the shapes that let it vary.

Filtering by it removes most of the spectrum's range, and with that the periodogram's leakage. Its
spectrum is then the prior mean of every segment's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from ..._core._types import State

_MAX_ORDER = 24  # a dozen resonances; each lag adds a coefficient to every segment
# Samples, over all epochs, in the local variance, which then errs by an eighth.
_VARIANCE_WINDOW = 128
# Times the median local variance, beyond which samples fade: 13 dB, more than a rhythm waxes.
_BURST = 20.0
_SHARPEST_POLE = 0.99  # a sharper notch would hide from the cells whether a line is on or off
# Radii of poles; the cosines follow a blunter one, and a sharper one's shapes could not move it
# far.
_BLUNTEST_PEAK, _SHARPEST_MOVABLE = 0.8, 0.96
_FADE_SCALE = 15.0  # on the log spectra: a movable resonance fades more readily than it shifts
# Pairs of shapes, the k-th scaled by 1 / k, with which a resonance can move by its own width.
_MOVABLE_ORDER = 6
_DEEPEST = 1e-10  # innovations below this share of the variance count as none


@dataclass(frozen=True, eq=False)
class Whitening:
    """A filter whose output has about unit variance. Frequencies are in cycles a sample."""

    reflection: np.ndarray  # Burg's coefficients, one for each order
    taps: np.ndarray  # of his filter, with its sharpest poles drawn in
    variance: float  # of the innovations
    movable: np.ndarray  # (n, 2) radius and angle of the resonances that get more shapes
    mixing: np.ndarray  # makes the shapes orthogonal

    @property
    def order(self) -> int:
        """Count the lags."""
        return len(self.reflection)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Filter along the last axis. The first samples are predicted from as many as there are."""
        innovations = lfilter(self.taps, 1.0, samples)
        for t in range(min(self.order, samples.shape[-1])):
            shrink = np.sqrt(np.prod(1 - self.reflection[t:] ** 2))
            innovations[..., t] = shrink * samples[..., : t + 1] @ _taps(self.reflection[:t])[::-1]
        return innovations / np.sqrt(self.variance)

    def apply_to_replicates(self, samples: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Filter (epoch, time) data whose means were removed, and impute those means.

        One zero in the periodogram does no harm, but many epochs would prove a notch at 0 Hz.
        ``noise`` has a standard normal value for each epoch.
        """
        white = self.apply(samples)
        spread = np.sqrt(np.maximum(_local_variance(white), _DEEPEST))
        axis = self.apply(np.ones(white.shape[1])) / spread
        axis /= np.linalg.norm(axis)
        change = noise - (white / spread) @ axis
        return white + np.outer(change, axis * spread)

    def log_spectrum(self, frequency: np.ndarray) -> np.ndarray:
        """Give the log of the autoregression's two-sided spectrum."""
        return np.log(self.variance) - 2 * np.log(np.abs(_response(self.taps, frequency)))

    def shapes(self, frequency: np.ndarray) -> np.ndarray:
        """Give, as columns, the ways in which a segment can depart from the autoregression.

        The log spectrum itself deepens or flattens all resonances at once. A movable resonance's
        own part of it lets that one vanish. The derivatives move or sharpen each.
        """
        if not self.order:
            return np.empty((len(frequency), 0))
        scale = _FADE_SCALE if len(self.movable) else 1.0
        columns = [-2 * scale * np.log(np.abs(_response(self.taps, frequency)))]
        for radius, angle in self.movable:
            sharp, blunt = (
                _response(np.array([1, -2 * r * np.cos(angle), r * r]), frequency)
                for r in (radius, _BLUNTEST_PEAK)
            )
            columns.append(2 * _FADE_SCALE * np.log(np.abs(blunt / sharp)))
        derivatives = _derivatives(self.taps, self.movable, frequency) @ self.mixing
        return np.column_stack([*columns, derivatives])

    def with_movable(self, band: tuple[float, float], count: int) -> "Whitening":
        """Make the shapes, with the ``count`` sharpest resonances in the band movable."""
        poles = np.roots(self.taps)
        cycles = np.angle(poles) / (2 * np.pi)
        poles = poles[(cycles > band[0]) & (cycles < band[1]) & (np.abs(poles) > _BLUNTEST_PEAK)]
        poles = poles[np.argsort(-np.abs(poles))[:count]]
        movable = np.column_stack([np.abs(poles), np.angle(poles)])
        grid = (np.arange(1024) + 0.5) / 2048
        derivatives = _derivatives(self.taps, movable, grid)
        mixing = np.linalg.pinv(np.linalg.qr(derivatives / np.sqrt(len(grid)), mode="r"), _DEEPEST)
        orders = np.tile(np.repeat(np.arange(1, _MOVABLE_ORDER + 1), 2), len(movable))
        mixing[:, self.order :] /= orders
        return replace(self, movable=movable, mixing=mixing)

    def to_state(self) -> State:
        """Give plain arrays and numbers, for a file."""
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: State) -> "Whitening":
        """Undo `to_state`."""
        return cls(**state)


def fit_whitening(pieces: Sequence[np.ndarray], max_order: int = _MAX_ORDER) -> Whitening:
    """Fit Burg's autoregression to ``pieces`` of shape (epoch, time), with its order by BIC.

    Samples are weighted by the inverse of the local variance of the innovations, so that a loud
    stretch counts by its length, and a gross burst not at all. ``max_order=0`` only scales.
    """
    max_order = min(max_order, max(piece.shape[1] for piece in pieces) // 8)
    weights = [np.ones(piece.shape[1]) for piece in pieces]
    for _ in range(4):
        reflection = _burg(pieces, weights, max_order)
        unscaled = _filter_only(reflection, _taps(reflection), 1.0)
        local = [_local_variance(unscaled.apply(piece)) for piece in pieces]
        everywhere = np.concatenate(local)
        variance = np.median(everywhere[everywhere > _DEEPEST * everywhere.mean()])
        ratios = [np.maximum(values / variance, 1e-3) for values in local]
        weights = [np.minimum(1, _BURST / ratio) ** 2 / ratio for ratio in ratios]
    if not len(reflection):
        return _filter_only(reflection, np.ones(1), variance)
    poles = np.roots(_taps(reflection))
    taps = np.poly(poles * _SHARPEST_POLE / np.maximum(np.abs(poles), _SHARPEST_POLE)).real
    return _filter_only(reflection, taps, variance).with_movable((0.0, 0.5), 0)


def _filter_only(reflection: np.ndarray, taps: np.ndarray, variance: float) -> Whitening:
    return Whitening(reflection, taps, float(variance), np.empty((0, 2)), np.empty((0, 0)))


def _burg(pieces: Sequence[np.ndarray], weights: list[np.ndarray], max_order: int) -> np.ndarray:
    n_samples = sum(piece.size for piece in pieces)
    errors = [(piece, piece) for piece in pieces]
    reflection = np.zeros(0)
    for order in range(1, max_order + 1):
        errors = [(forward[:, 1:], backward[:, :-1]) for forward, backward in errors]
        cross = total = 0.0
        for (forward, backward), weight in zip(errors, weights, strict=True):
            quietest = np.minimum(weight[order:], weight[:-order])
            cross += 2 * (forward * backward).sum(0) @ quietest
            total += (forward**2 + backward**2).sum(0) @ quietest
        if total == 0 or np.prod(1 - reflection**2) < _DEEPEST:
            break
        step = np.clip(-cross / total, _DEEPEST - 1, 1 - _DEEPEST)
        reflection = np.append(reflection, step)
        errors = [(fore + step * back, back + step * fore) for fore, back in errors]
    gains = n_samples * np.log1p(-(reflection**2)) + np.log(n_samples)
    return reflection[: np.argmin(np.r_[0.0, np.cumsum(gains)])]


def _local_variance(innovations: np.ndarray) -> np.ndarray:
    window = max(_VARIANCE_WINDOW // len(innovations), 8)
    return np.maximum(uniform_filter1d((innovations**2).mean(0), window), 0)


def _taps(reflection: np.ndarray) -> np.ndarray:
    taps = np.ones(1)
    for step in reflection:
        taps = np.append(taps, 0) + step * np.append(0, taps[::-1])
    return taps


def _response(taps: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    return np.polyval(taps[::-1], np.exp(-2j * np.pi * frequency))


def _derivatives(taps: np.ndarray, movable: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Span the log spectrum's first derivatives, and its higher ones by each movable pole.

    Powers of a pole's all-pass filter span those: they are waves that crowd around its frequency.
    """
    delays = np.exp(-2j * np.pi * np.outer(frequency, np.arange(1, len(taps))))
    columns, delay = [(delays / _response(taps, frequency)[:, None]).real], delays[:, :1]
    for radius, angle in movable:
        pole = min(radius, _SHARPEST_MOVABLE) * np.exp(1j * angle)
        all_pass = (delay - pole.conjugate()) / (1 - pole * delay)
        mirror = (delay - pole) / (1 - pole.conjugate() * delay)
        orders = np.arange(1, _MOVABLE_ORDER + 1)
        waves = delay * all_pass**orders / (1 - pole * delay)
        mirrored = delay * mirror**orders / (1 - pole.conjugate() * delay)
        pairs = np.stack([(waves + mirrored).real, (waves - mirrored).imag], axis=-1)
        columns.append(pairs.reshape(len(frequency), -1))
    return np.hstack(columns)
