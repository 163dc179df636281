"""Tests of a fit against the data's periodograms, and the list of the places that fail them.

A *tile* is a band of a span of time. It fails if the difference is both beyond chance, given all
the tests that were made, and large enough to matter.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..models.gibbs._stored import MISFIT_MEASURES, Misfits

if TYPE_CHECKING:
    import pandas as pd

# The chance that any tile of a sound fit fails. It is kept under 1 in 20 with room to spare, as
# the fit has errors of its own, and the sums are not quite gamma or Wishart.
_LEVEL = 0.01
_LEAST_DECIBELS, _LEAST_COHERENCY = 1.5, 0.12  # smaller differences are never reported
_STOP_BAND = 1e-6  # of a channel's strongest band; what is weaker is a filter's leakage
_MOST_LISTED = 50  # a screenful


class PowerSums(NamedTuple):
    """Weighted sums over Fourier coefficients, each (span, band, channel). They add over time."""

    observed: np.ndarray
    expected: np.ndarray
    variance: np.ndarray  # of the observed sum, if the fit is right


class MatrixSums(NamedTuple):
    """The same for cross-products, each (span, band, channel, channel)."""

    observed: np.ndarray
    expected: np.ndarray
    squares: np.ndarray  # of the sizes of the observed terms: a burst then counts as few of them
    weights: np.ndarray  # (2, span, band, 1) the sum of the terms' weights, and of their squares


class Failure(NamedTuple):
    """The worst channel or pair of a tile that may have failed. See `Misfits`."""

    surprises: np.ndarray  # minus the log tail area, of every channel or pair that may have
    measure: int
    band: np.ndarray
    span: np.ndarray
    channels: np.ndarray
    values: np.ndarray


class Tests:
    """Collects tests, whose number is known only at the end."""

    def __init__(self) -> None:
        self._count = 0
        self._failures: list[Failure] = []

    def add_power(
        self, sums: PowerSums, bands: np.ndarray, spans: np.ndarray, channels: np.ndarray
    ) -> None:
        """Under the fit, the observed sum over the expected one is nearly a gamma variable."""
        from scipy.special import gammainc, gammaincc

        observed, expected, variance = (np.maximum(each, 1e-100) for each in sums)
        used = (expected > _STOP_BAND * expected.max(axis=1, keepdims=True)) & (variance > 1e-100)
        ratio, count = observed / expected, np.maximum(expected**2 / variance, 1)
        sizes = used * np.abs(10 * np.log10(ratio)) / _LEAST_DECIBELS
        surprises, large = np.zeros(sizes.shape), sizes > 1
        ends = count[large], (count * ratio)[large]
        surprises[large] = -np.log(2 * np.minimum(gammainc(*ends), gammaincc(*ends)) + 1e-300)
        self._count += int(used.sum())
        for span, band, worst in self._worst(surprises):
            at, pair = (span, band, worst), channels[[worst, worst]]
            values = np.array([0, 10 * np.log10(ratio[at])])
            place = bands[band], spans[span], pair
            self._failures.append(Failure(surprises[span, band].copy(), 0, *place, values))

    def add_pairs(
        self, sums: MatrixSums, bands: np.ndarray, spans: np.ndarray, channels: np.ndarray
    ) -> None:
        """Compare complex coherencies, by a distance that generalises Fisher's transform.

        Where the true coherency is zero its tail area is exact (Goodman, 1963).
        """
        rows, columns = np.tril_indices(len(channels), -1)

        def coherency(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            power = np.einsum("...ii->...i", matrices).real.astype(float).clip(0)
            product = power[..., rows] * power[..., columns] + 1e-200
            return matrices[..., rows, columns] * (1 - 1e-5) / np.sqrt(product), product

        (observed, product), (fitted, _) = coherency(sums.observed), coherency(sums.expected)
        seen, meant = (np.minimum(np.abs(each) ** 2, 1 - 1e-6) for each in (observed, fitted))
        count = product * (1 + seen) / (sums.squares[..., rows, columns].astype(float) + 1e-100)
        count = np.minimum(count, sums.weights[0] ** 2 / (sums.weights[1] + 1e-100))
        distance = (1 - (observed * fitted.conj()).real) ** 2 / ((1 - seen) * (1 - meant))
        sizes = np.abs(observed - fitted) / _LEAST_COHERENCY
        surprises = (sizes > 1) * np.maximum(count - 2, 0) * np.log(np.maximum(distance, 1))
        self._count += int(np.sum(count > 2))
        for span, band, worst in self._worst(surprises):
            at, pair = (span, band, worst), channels[[rows[worst], columns[worst]]]
            both = np.array([fitted[at], observed[at]])
            is_lagged = bool(np.ptp(both.imag) > np.ptp(np.abs(both)))
            values = both.imag if is_lagged else np.abs(both)
            place = bands[band], spans[span], pair
            self._failures.append(
                Failure(surprises[span, band].copy(), 1 + is_lagged, *place, values)
            )

    def misfits(self) -> Misfits:
        """Apply Bonferroni's bound, and list each failing region once, at its clearest tile."""
        needed = np.log(max(self._count, 1) / _LEVEL)
        failed = [each for each in self._failures if each.surprises.max() > needed]
        failed.sort(key=lambda each: -each.surprises.max())
        kept: list[Failure] = []
        for each in failed:
            if len(kept) < _MOST_LISTED and not any(_overlap(each, other) for other in kept):
                kept.append(each)
        if not kept:
            return Misfits()
        counts = np.array([np.sum(each.surprises > needed) for each in kept])
        measures, bands, spans, channels, values = map(np.array, list(zip(*kept, strict=True))[1:])
        return Misfits(measures, bands, spans, channels, values, counts)

    def _worst(self, surprises: np.ndarray) -> list[tuple[int, int, int]]:
        tiles = np.argwhere(surprises.max(axis=2, initial=0) > np.log(max(self._count, 1) / _LEVEL))
        return [(span, band, int(surprises[span, band].argmax())) for span, band in tiles]


def _overlap(one: Failure, other: Failure) -> bool:
    return (one.measure == 0) == (other.measure == 0) and all(
        max(first[0], second[0]) < min(first[1], second[1]) - 1e-9
        for first, second in ((one.band, other.band), (one.span, other.span))
    )


def misfit_frame(misfits: Misfits, ch_names: Sequence[str]) -> "pd.DataFrame":
    """Tabulate the misfits."""
    import pandas as pd

    names, is_power = np.array(ch_names, object)[misfits.channels], misfits.measures == 0
    return pd.DataFrame(
        {
            "measure": np.array(MISFIT_MEASURES)[misfits.measures],
            "fmin": misfits.bands[:, 0],
            "fmax": misfits.bands[:, 1],
            "tmin": misfits.spans[:, 0],
            "tmax": misfits.spans[:, 1],
            "channel": names[:, 0],
            "target": np.where(is_power, "", names[:, 1]),
            "error": misfits.values[:, 0] - misfits.values[:, 1],
            "count": np.array(misfits.counts),
        }
    )
