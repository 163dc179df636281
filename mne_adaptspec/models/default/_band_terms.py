"""Changes of power that each hold in one band: within a segment, or from one to the next.

Such a term is never ruled out beforehand, so a change that is too small for the smooth curves or a
moving factor still widens the intervals by as much as the data leave open.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..gibbs._tables import standard_normal
from ._axis import EnvelopeBasis
from ._local import BIN_EFFICIENCY, LocalSpectrum

_N_BANDS = 12  # on the stretched axis: about the width of a rhythm
# Standard deviations of a band's term, and their chances. A term of 0.1 is what a step of a decibel
# in the middle of the segment gives.
SIZES, CHANCES = np.array([0.0, 0.03, 0.1, 0.4]), np.array([0.04, 0.02, 0.09, 0.85])
# Channels that were not rotated seldom change together; among more, each is less likely to,
# by this power of their number. Else their many chance terms would add much to the error.
_FEW_CHANNELS, _RARITY = 8, 1.3
# But a source may reach them all, each by a little: the chances then, and that of such a band.
_REACHED, _SOURCE = np.array([0.05, 0.15, 0.6, 0.2]), 0.5


class Bands(NamedTuple):
    """One block's bands, on the cells of the envelope."""

    means: np.ndarray  # (band, cell) averages over each
    coefficients: np.ndarray  # (basis, band) of a term of one
    count: np.ndarray  # type: ignore[assignment]  # (segment, band, 1) Fourier coefficients in each


class BandTerms(NamedTuple):
    """The exact posterior of terms that are each seen once, with Gaussian noise."""

    observed: np.ndarray  # (segment, band, component)
    count: np.ndarray  # type: ignore[assignment]  # (segment, band, 1) the noise's precision
    kinds: np.ndarray  # (kind, segment, band, 1) the chance that a band is of each kind
    chances: np.ndarray  # (size, kind, segment, band, component) given the kind

    def mean(self) -> np.ndarray:
        """Give the mean of `draw`."""
        return self.observed * self.kept()

    def kept(self) -> np.ndarray:
        """Give the mean share of what was observed that is taken for signal."""
        chances = np.sum(self.kinds * self.chances, axis=1)
        signal = np.multiply.outer(SIZES**2, self.count)
        return np.sum(chances * signal / (1 + signal), axis=0)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw each band's kind, each term's size, and then its value."""
        chances = self.chances[:, 0]
        if len(self.kinds) > 1:
            kinds = _choose(self.kinds, rng)[None, None]
            chances = np.take_along_axis(self.chances, kinds, axis=1)[:, 0]
        prior = SIZES[_choose(chances, rng)] ** 2
        variance = prior / (1 + prior * self.count)
        noise = standard_normal(rng, variance.shape, np.dtype(np.float32))
        return variance * self.count * self.observed + np.sqrt(variance) * noise


def draw_bands(
    spectra: Sequence[LocalSpectrum], basis: EnvelopeBasis, rng: np.random.Generator
) -> Bands:
    """Shift the bands at random, so that the posterior has no steps over frequency."""
    widths = np.diff(basis.edges)
    owner = (np.arange(len(widths)) * _N_BANDS / len(widths) + rng.random()).astype(int)
    members = (owner == np.unique(owner)[:, None]).astype(np.float32)
    per_hertz = [BIN_EFFICIENCY * each.n_trials / each.spacing for each in spectra]
    # A band that is narrower than a bin shares its data with its neighbours, as its count says.
    count = np.outer(per_hertz, members @ widths)[..., None]
    means = members * widths / (members @ widths)[:, None]
    return Bands(means.astype(np.float32), basis.projection @ members.T, count)


def band_priors(n_components: int, is_rotated: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the chances of the kinds of band (kind,), and of the sizes in each (size, kind)."""
    if is_rotated or n_components <= _FEW_CHANNELS:
        return np.ones(1), CHANCES[:, None]
    alone = CHANCES * (_FEW_CHANNELS / n_components) ** _RARITY
    alone[0] += 1 - alone.sum()
    return np.array([1 - _SOURCE, _SOURCE]), np.column_stack([alone, _REACHED])


def weigh_terms(
    observed: np.ndarray, count: np.ndarray, kinds: np.ndarray, chances: np.ndarray
) -> BandTerms:
    """Give the posterior of terms whose noise has the precision ``count``."""
    total = 1 + np.multiply.outer(SIZES**2, count)
    logs = -(observed**2 * count / total + np.log(total)) / 2
    odds = chances[..., None, None, None] * np.exp(logs - logs.max(axis=0))[:, None]
    evidence = odds.sum(axis=0)
    by_kind = np.log(evidence).sum(axis=3, keepdims=True) + np.log(kinds)[:, None, None, None]
    return BandTerms(observed, count, softmax(by_kind, axis=0), odds / evidence)


def _choose(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    left, chosen = rng.random(chances.shape[1:]), np.zeros(chances.shape[1:], int)
    for each in chances[:-1]:
        left -= each
        chosen += left > 0
    return chosen
