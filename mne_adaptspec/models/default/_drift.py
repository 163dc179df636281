"""The drift of each component's power within a segment.

It is a smooth curve over frequency where the data show one, plus a term in each of a few bands.
Such a term is never ruled out beforehand, so a change that is too small for a cut or a moving
factor still widens the intervals by as much as the data leave open.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ._axis import EnvelopeBasis, bin_edges, rebin
from ._local import BIN_EFFICIENCY, LocalSpectrum
from ._smoothing import Smoother, smooth

_CURVE_ODDS = -3.0  # log prior odds that a segment has a smooth curve: 1 to 20
_OWN_CURVE = 0.2  # chance that a component has one alone; low, so that steady ones cost little
# Of a cell's slope. More shows only in a component that has next to no power, as when the spatial
# basis has fitted the noise of fewer samples than channels.
_STEEPEST = 40.0
_N_BANDS = 12  # on the stretched axis: about the width of a rhythm
# Standard deviations of a band's term, and their chances. A term of 0.1 is what a step of a decibel
# in the middle of the segment gives.
SIZES, CHANCES = np.array([0.0, 0.03, 0.1, 0.4]), np.array([0.04, 0.02, 0.09, 0.85])
# Channels that were not rotated seldom change together; among more, each is less likely to,
# by this power of their number. Else their many chance terms would add much to the error.
_FEW_CHANNELS, _RARITY = 8, 1.3
# But a source may reach them all, each by a little: the chances then, and that of such a band.
_REACHED, _SOURCE = np.array([0.05, 0.15, 0.6, 0.2]), 0.5


class BandTerms(NamedTuple):
    """The exact posterior of terms that are each seen once, with Gaussian noise."""

    observed: np.ndarray  # (segment, band, component)
    count: np.ndarray  # type: ignore[assignment]  # (segment, band, 1) the noise's precision
    kinds: np.ndarray  # (kind, segment, band, 1) the chance that a band is of each kind
    chances: np.ndarray  # (size, kind, segment, band, component) given the kind

    def mean(self) -> np.ndarray:
        """Give the mean of `draw`."""
        chances = np.sum(self.kinds * self.chances, axis=1)
        signal = np.multiply.outer(SIZES**2, self.count)
        return self.observed * np.sum(chances * signal / (1 + signal), axis=0)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw each band's kind, each term's size, and then its value."""
        chances = self.chances[:, 0]
        if len(self.kinds) > 1:
            kinds = _choose(self.kinds, rng)[None, None]
            chances = np.take_along_axis(self.chances, kinds, axis=1)[:, 0]
        prior = SIZES[_choose(chances, rng)] ** 2
        variance = prior / (1 + prior * self.count)
        return rng.normal(variance * self.count * self.observed, np.sqrt(variance))


class Drift(NamedTuple):
    """The posterior of the slopes of power over its mean, against standardised time."""

    curves: Smoother
    scale: np.ndarray  # (segment, basis, 1) takes those to slopes; zero in a segment that has none
    terms: BandTerms
    bands: np.ndarray  # (basis, band)

    def curved(self) -> np.ndarray:
        """Give the segments whose drift follows half a cosine, not a line.

        A broad change for which the search made no cut is a ramp. A slight one may be a step.
        """
        return np.flatnonzero(~self.scale.any(axis=(1, 2)))

    def mean(self) -> np.ndarray:
        """Give the mean of `draw`."""
        return self.scale * self.curves.mean() + self.bands @ self.terms.mean()

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw coefficients (segment, basis, component)."""
        curves = self.scale * self.curves.draw(rng) if self.scale.any() else 0
        return (curves + self.bands @ self.terms.draw(rng)).astype(np.float32)


def fit_drift(
    spectra: Sequence[LocalSpectrum],
    power: np.ndarray,
    information: np.ndarray,
    basis: EnvelopeBasis,
    is_rotated: bool,
    rng: np.random.Generator,
) -> Drift | None:
    """Measure drift against the fitted ``power``, unless the model is a steady one."""
    moments = []
    for spectrum in spectra:
        if spectrum.tilted is None:
            return None
        moments.append(rebin(spectrum.product(spectrum.tilted), bin_edges(spectrum), basis.edges))
    slopes, roots = (np.array(moments) / power).clip(-_STEEPEST, _STEEPEST), np.sqrt(information)
    curves = smooth(basis.projection @ slopes * roots, np.sign(roots), basis.variance)
    own = np.logaddexp(curves.own.log_evidence + np.log(_OWN_CURVE), np.log(1 - _OWN_CURVE))
    odds = _CURVE_ODDS + curves.shared.log_evidence.clip(0).sum(axis=1) + own.sum(axis=1)
    has_curve = rng.logistic(size=len(odds)) < odds
    scale = has_curve[:, None, None] / np.maximum(roots, 1e-4)

    # Each block shifts the bands, so that the posterior has no steps over frequency.
    widths = np.diff(basis.edges)
    owner = (np.arange(len(widths)) * _N_BANDS / len(widths) + rng.random()).astype(int)
    members = (owner == np.unique(owner)[:, None]).astype(np.float32)
    means = members * widths / (members @ widths)[:, None]
    observed = means @ (slopes - basis.values @ (scale * curves.mean()))
    per_hertz = [BIN_EFFICIENCY * each.n_trials / each.spacing for each in spectra]
    # A band that is narrower than a bin shares its data with its neighbours, as its count says.
    count = np.outer(per_hertz, members @ widths)[..., None]
    terms = weigh_terms(observed, count, *band_priors(power.shape[2], is_rotated))
    return Drift(curves, scale, terms, basis.projection @ members.T)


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
    return (np.cumsum(chances[:-1], axis=0) < rng.random(chances.shape[1:])).sum(axis=0)
