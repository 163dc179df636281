"""The autoregression that all segments of a channel share, and the shapes that let it vary.

Filtering by it removes most of the spectrum's range, and with that the periodogram's leakage. Its
spectrum is then the prior mean of every segment's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

_MAX_ORDER = 24
_VARIANCE_WINDOW = 128  # samples, over all epochs, in the local variance that weights the fit
_SHARPEST_POLE = 0.98  # the frequency cells resolve no sharper resonance
_DEEPEST = 1e-12  # the smallest share of the variance that the innovations may have


@dataclass(frozen=True, eq=False)
class Whitening:
    """A filter whose output has about unit variance. Frequencies are in cycles a sample."""

    reflection: np.ndarray  # one coefficient for each order
    variance: float  # of the innovations
    damped: np.ndarray  # the filter's taps, with its sharpest poles drawn in
    mixing: np.ndarray  # (order, order) makes the derivatives orthonormal

    @property
    def order(self) -> int:
        """Count the lags."""
        return len(self.reflection)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Filter along the last axis. The first samples are predicted from as many as there are."""
        innovations = lfilter(_taps(self.reflection), 1.0, samples)
        for t in range(min(self.order, samples.shape[-1])):
            shrink = np.sqrt(np.prod(1 - self.reflection[t:] ** 2))
            innovations[..., t] = shrink * samples[..., : t + 1] @ _taps(self.reflection[:t])[::-1]
        return innovations / np.sqrt(self.variance)

    def log_spectrum(self, frequency: np.ndarray) -> np.ndarray:
        """Give the log of the autoregression's two-sided spectrum."""
        response = _response(_taps(self.reflection), frequency)
        return np.log(self.variance) - 2 * np.log(np.abs(response))

    def shapes(self, frequency: np.ndarray) -> np.ndarray:
        """Give, as columns, the log spectrum and its derivatives by the filter's taps.

        The first deepens or flattens all resonances at once; the others move or sharpen each.
        """
        if not self.order:
            return np.empty((len(frequency), 0))
        log_spectrum = -2 * np.log(np.abs(_response(self.damped, frequency)))
        return np.column_stack([log_spectrum, _derivatives(self.damped, frequency) @ self.mixing])

    def to_state(self) -> dict[str, Any]:
        """Give plain arrays and numbers, for a file."""
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Whitening":
        """Undo `to_state`."""
        return cls(state["reflection"], state["variance"], state["damped"], state["mixing"])


def fit_whitening(pieces: Sequence[np.ndarray], max_order: int = _MAX_ORDER) -> Whitening:
    """Fit Burg's autoregression to ``pieces`` of shape (epoch, time), with its order by BIC.

    Samples are weighted by the inverse of the local variance of the innovations, so that a burst
    counts by its length and not by its size. ``max_order=0`` only sets the scale.
    """
    max_order = min(max_order, max(piece.shape[1] for piece in pieces) // 8)
    weights = [np.ones(piece.shape[1]) for piece in pieces]
    for _ in range(3):
        reflection = _burg(pieces, weights, max_order)
        unscaled = Whitening(reflection, 1.0, np.ones(1), np.empty((0, 0)))
        local = [_local_variance(unscaled.apply(piece)) for piece in pieces]
        everywhere = np.concatenate(local)
        variance = np.median(everywhere[everywhere > _DEEPEST * everywhere.mean()])
        weights = [1 / np.maximum(values, 1e-3 * variance) for values in local]
    if not len(reflection):
        return Whitening(reflection, float(variance), np.ones(1), np.empty((0, 0)))

    poles = np.roots(_taps(reflection))
    damped = np.poly(poles * _SHARPEST_POLE / np.maximum(np.abs(poles), _SHARPEST_POLE)).real
    grid = (np.arange(1024) + 0.5) / 2048
    _, sizes, axes = np.linalg.svd(_derivatives(damped, grid), full_matrices=False)
    mixing = axes.T * np.sqrt(len(grid)) / np.maximum(sizes, _DEEPEST * sizes[0])
    return Whitening(reflection, float(variance), damped, mixing)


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
        if np.prod(1 - reflection**2) * (total**2 - cross**2) <= _DEEPEST * total**2:
            break
        step = -cross / total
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


def _derivatives(taps: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    delays = np.exp(-2j * np.pi * np.outer(frequency, np.arange(1, len(taps))))
    return (delays / _response(taps, frequency)[:, None]).real
