"""Which cuts moving factors may cross, and which they make needless."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ._components import by_band, leading

_N_BANDS = 6  # in which the two sides of a cut are compared
_MOST_COMPARED = 8  # components; each needs three observations in a band
_FEW = 3  # of their directions; a change that lies mostly in so few is one of factors
_MOSTLY = 0.6  # of the change's deviance
_SHARP = 10.0  # ratio of power, beyond which the frames' blur would outweigh the quiet side
# A cut is needless if the factors leave this share of its deviance, and if no channel then
# steps, in any band, by a decibel more than so many standard errors.
_LEFT, _STEP, _STANDARD_ERRORS = 0.25, 0.23, 3.5


class _Change(NamedTuple):
    """How the two sides of a cut differ."""

    log_ratios: np.ndarray  # of power, in each direction of each band
    deviances: np.ndarray  # the same shape, in nats
    chance: float  # their expected sum where nothing changes

    @property
    def excess(self) -> float:
        return float(self.deviances.sum() - self.chance)


def is_sharp(
    data: np.ndarray, cut: int, sizes: np.ndarray | None, band: tuple[float, float]
) -> bool:
    """Tell whether a change is too large, or in too many bands and directions, for factors."""
    if (unmixing := _compared(data, cut, sizes, band)) is None:
        return True
    change = _change(compared := data @ unmixing.T, cut, band, lagged=False)
    if np.abs(change.log_ratios).max() > np.log(_SHARP):
        return True
    excess = change.excess
    if sizes is None and len(unmixing) < data.shape[2]:  # the rest are channels in their own right
        excess += _excess_beside(data, compared, cut, band)
    return bool(np.sort(change.deviances)[-_FEW:].sum() < _MOSTLY * excess)


def _excess_beside(
    data: np.ndarray, compared: np.ndarray, cut: int, band: tuple[float, float]
) -> float:
    """Give the deviance, clearly beyond chance, of the power that ``compared`` does not explain."""
    rows, regressors = (each.reshape(-1, each.shape[2]) for each in (data, compared))
    left = rows - regressors @ np.linalg.lstsq(regressors, rows)[0]
    left = left[:, left.var(axis=0) > 1e-6 * rows.var(axis=0)].reshape(*data.shape[:2], -1)
    deviances = [
        _deviance(np.divide(*_powers(pair)), *map(len, pair)) for pair in _sides(left, cut, band)
    ]
    chance = np.size(deviances) / 2
    return max(float(np.sum(deviances) - chance - 2 * np.sqrt(chance)), 0)


def is_explained(
    data: np.ndarray,
    left: np.ndarray,
    cut: int,
    sizes: np.ndarray | None,
    band: tuple[float, float],
) -> bool:
    """Tell whether what the factors have ``left`` of ``data`` is alike on both sides of a cut."""
    if (unmixing := _compared(data, cut, sizes, band)) is None:
        return False
    before, after = (_change(each @ unmixing.T, cut, band, lagged=True) for each in (data, left))
    noise = 2 * np.sqrt(before.chance)
    if before.excess < noise or after.excess > max(_LEFT * before.excess, noise / 2):
        return False
    for pair in _sides(left, cut, band):
        first, second = _powers(pair)
        error = np.sqrt(sum(1 / len(part) for part in pair))
        if np.abs(np.log(first / second)).max() > _STEP + _STANDARD_ERRORS * error:
            return False
    return True


def _compared(
    data: np.ndarray, cut: int, sizes: np.ndarray | None, band: tuple[float, float]
) -> np.ndarray | None:
    """Give the unmixing of as many components as the shorter side allows, if that is enough."""
    fewest = len(data) * min(cut, data.shape[1] - cut) * (band[1] - band[0]) / _N_BANDS
    size = min(int(fewest / 3), _MOST_COMPARED)
    if size < min(2, data.shape[2]) or not _sides(data[..., :1], cut, band):
        return None
    return leading(data, sizes, band, size)


def _sides(
    data: np.ndarray, cut: int, band: tuple[float, float]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give both sides' coefficients by band, from pieces of one length, so that they leak alike."""
    size = min(cut, data.shape[1] - cut)
    pieces = data[:, cut % size : cut], data[:, cut : data.shape[1] - (data.shape[1] - cut) % size]
    first, second = (
        by_band(each.reshape(-1, size, data.shape[2]), band, _N_BANDS) for each in pieces
    )
    return [pair for pair in zip(first, second, strict=True) if min(map(len, pair))]


def _powers(pair: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
    return [np.mean(np.abs(part) ** 2, axis=0) + 1e-30 for part in pair]


def _deviance(ratios: np.ndarray, n_first: int, n_second: int) -> np.ndarray:
    """Give the nats that are lost if two sides with these ratios of power must share one."""
    total = n_first + n_second
    return total * np.log((n_first * ratios + n_second) / total) - n_first * np.log(ratios)


def _change(series: np.ndarray, cut: int, band: tuple[float, float], *, lagged: bool) -> _Change:
    log_ratios, deviances, size = [], [], series.shape[2]
    for pair in _sides(series, cut, band):
        means = np.array([part.T @ part.conj() / len(part) for part in pair], complex)
        means += (1e-6 * np.trace(means.sum(axis=0)).real + 1e-30) * np.eye(size)
        ratios = linalg.eigh(*(means if lagged else means.real), eigvals_only=True)
        log_ratios.append(np.log(ratios))
        deviances.append(_deviance(ratios, *map(len, pair)))
    n_free = size**2 if lagged else size * (size + 1) / 2
    return _Change(np.ravel(log_ratios), np.ravel(deviances), len(deviances) * n_free / 2)
