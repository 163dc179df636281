"""The bands and spatial directions in which the signals change, and then stay changed.

States differ in few directions. An autoregression of all would spend its data on the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

_FEWEST = 4  # directions are always kept, as a faint one may still make a state
_N_BANDS = 8  # side by side; as many more lie between them, and one is the whole band
_SHORTEST, _MOST_PAIRS = 32, 1500  # samples in a window, and pairs of neighbouring windows
_N_STARTS, _N_ROUNDS, _N_POLISHES = 2, 5, 2  # tries for a band's filter, and steps of a try
# The search alone raises a score by this times the root of a filter's free numbers.
_SEARCHED, _SURE = 1.0, 2.5  # and a direction counts if so much more is left
_NOVEL = 0.35  # of a complex filter's length must lie in its lesser part, for that to be kept too


class Change(NamedTuple):
    """A filter whose power in a band varies slowly."""

    score: float  # the correlation of its log power between neighbouring windows, in errors
    band: tuple[float, float]  # in cycles a sample
    weights: np.ndarray  # (component,) real or complex

    def power(self, signals: np.ndarray) -> np.ndarray:
        """Give its power at each sample of ``signals`` (sample, component)."""
        values = fft.fft(signals @ self.weights.conj(), fft.next_fast_len(len(signals)))
        freqs = fft.fftfreq(len(values))
        inside = (freqs >= self.band[0]) & (freqs <= self.band[1])
        return np.abs(fft.ifft(values * inside)[: len(signals)]) ** 2


def find_directions(sequences: Sequence[np.ndarray], length: int, most: int) -> np.ndarray:
    """Give up to ``most`` orthonormal directions (component, direction), the clearest first.

    The sequences are (sample, component), and a change should last ``length`` samples.
    """
    size, values = sequences[0].shape[1], _windows(sequences, length)
    if size <= min(most, _FEWEST) or values is None:
        return np.eye(size)[:, :most]
    axes, n_found = np.eye(size), 0
    while n_found < min(most, size):
        best = _changes(values @ axes.astype(values.dtype), n_found)[0]
        if n_found >= _FEWEST and best.score < _SURE:
            break
        turn, sizes, _ = np.linalg.svd(np.column_stack([best.weights.real, best.weights.imag]))
        axes[:, n_found:] = axes[:, n_found:] @ turn
        n_found += int(np.count_nonzero(sizes > _NOVEL * np.linalg.norm(sizes)))
    return axes[:, : min(n_found, most)]


def find_changes(sequences: Sequence[np.ndarray], length: int) -> list[Change]:
    """Give each band's best filter, the clearest first."""
    return [] if (values := _windows(sequences, length)) is None else _changes(values)


def _windows(sequences: Sequence[np.ndarray], length: int) -> np.ndarray | None:
    """Give the Fourier coefficients (window, bin, component) of pairs of neighbouring windows."""
    length = min(max(length, _SHORTEST), max(map(len, sequences)) // 2)
    if length < 1:
        return None
    places = [(x, at) for x in sequences for at in range(0, len(x) - 2 * length + 1, length)]
    if len(places) < 2:
        return None
    chosen = np.unique(np.linspace(0, len(places) - 1, _MOST_PAIRS).astype(int))
    pairs = np.array([places[index][0][places[index][1] :][: 2 * length] for index in chosen])
    window = np.sin(np.pi * (np.arange(length, dtype=np.float32) + 0.5) / length) ** 0.5
    return fft.rfft(pairs.reshape(-1, length, pairs.shape[2]) * window[:, None], axis=1)


def _changes(values: np.ndarray, n_given: int = 0) -> list[Change]:
    """Search what the first ``n_given`` components do not explain of the others, bin by bin."""
    if n_given:
        given, values = np.split(values.swapaxes(0, 1), [n_given], axis=2)
        axes = np.linalg.qr(given)[0]
        values = (values - axes @ (axes.conj().swapaxes(1, 2) @ values)).swapaxes(0, 1)
    n_bins, size = values.shape[1:]
    edges = np.linspace(0, n_bins, 2 * _N_BANDS + 1).round().astype(int).tolist()
    found = []
    for low, high in sorted({*zip(edges, edges[2:], strict=False), (0, n_bins)}):
        if low == high:
            continue
        rows = values[:, low:high].reshape(-1, size)
        sizes, axes = np.linalg.eigh((rows.T @ rows.conj()).real)
        white = axes / np.sqrt(np.abs(sizes) + 1e-5 * sizes[-1] + 1e-30)
        part = (rows @ white.astype(rows.dtype)).reshape(len(values), -1, size)
        matrices = part.swapaxes(1, 2) @ part.conj()
        kinds = np.ascontiguousarray(matrices.real), matrices  # without delays, and with
        score, weights = max(map(_best_filter, kinds), key=lambda each: each[0])
        band = (np.array([low, high]) - 0.5) / max(2 * n_bins - 2, 1)
        found.append(Change(score, (max(band[0], 0), band[1]), white @ weights))
    return sorted(found, key=lambda each: -each.score)


def _best_filter(matrices: np.ndarray) -> tuple[float, np.ndarray]:
    """Give the score, less what the search alone would reach, and the filter."""
    size, totals = matrices.shape[1], np.einsum("wii->w", matrices).real
    shapes = matrices / (totals + np.median(totals) + 1e-30)[:, None, None]
    shapes -= shapes.mean(axis=0)
    product = shapes[::2].reshape(-1, size).T.conj() @ shapes[1::2].reshape(-1, size)
    starts = np.linalg.eigh(product + product.conj().T)[1].T[-_N_STARTS:]
    score, weights = max((_climb(matrices, start) for start in starts), key=lambda each: each[0])
    n_free = (size - 1) * (1 + np.iscomplexobj(matrices))
    return score - _SEARCHED * float(np.sqrt(n_free)), _polished(matrices, weights)


def _climb(matrices: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Raise a filter's score, by turning it to where its neighbours' power says that power lies."""
    flat, best = matrices.reshape(len(matrices), -1), (-np.inf, weights)
    for _ in range(_N_ROUNDS):
        power = np.abs((flat @ np.outer(weights.conj(), weights).ravel()).real)
        power += 0.5 * np.median(power) + 1e-30  # the logarithm's lower tail is only noise
        levels = np.log(power) - np.log(power).mean()
        score = levels[::2] @ levels[1::2] / (levels.var() + 1e-30) / np.sqrt(len(levels) / 2)
        best = max(best, (float(score), weights), key=lambda each: each[0])
        pulls = levels.reshape(-1, 2)[:, ::-1].ravel() / power
        slope = (pulls - pulls.mean()).astype(flat.dtype) @ flat
        weights = np.linalg.eigh(slope.reshape(matrices.shape[1:]))[1][:, -1]
    return best


def _polished(matrices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give the filter whose power differs most between this one's loud and quiet pairs of windows.

    The score hardly gains from a filter that is still quieter where it is quiet, but a state does.
    """
    flat, ridge = matrices.reshape(len(matrices), -1), 1e-5 * np.eye(len(weights))
    for _ in range(_N_POLISHES):
        power = (flat @ np.outer(weights.conj(), weights).ravel()).real
        levels = np.maximum(power[::2], power[1::2]).repeat(2)
        is_quiet = levels <= np.median(levels)
        shares = np.array([~is_quiet, is_quiet], flat.dtype)
        loud, quiet = (shares @ flat).reshape(2, *matrices.shape[1:])
        weights = linalg.eigh(loud, quiet + ridge)[1][:, -1].astype(flat.dtype)
    return weights
