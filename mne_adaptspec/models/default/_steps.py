"""Steps of the envelope at a cut, in single bands, beside those of its smooth curves.

The curves learn how much the segments differ from the whole band together. Without these terms, a
small step in one band would be lost at a cut that something else had caused.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from ._axis import EnvelopeBasis
from ._band_terms import Bands, BandTerms, band_priors, weigh_terms


class Steps(NamedTuple):
    """The posterior of each segment's log power in each band, over that of all segments."""

    terms: BandTerms
    to_bands: np.ndarray  # (band, basis)
    from_bands: np.ndarray  # (basis, band)

    def mean(self) -> np.ndarray:
        """Give the mean of `draw`."""
        return self._coefficients(self.terms.mean())

    def draw(self, moved: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw (segment, basis, component), given how far the curves have ``moved``."""
        left = self.terms.observed - _centred(self.to_bands @ moved, self.terms.count)
        return self._coefficients(self.terms._replace(observed=left).draw(rng))

    def spread(self) -> np.ndarray:
        """Give about the variance that they add to a log envelope, as coefficients."""
        count = self.terms.count
        return self.from_bands @ (self.terms.kept() * _freedom(count) / count).astype(np.float32)

    def _coefficients(self, terms: np.ndarray) -> np.ndarray:
        return self.from_bands @ _centred(terms, self.terms.count).astype(np.float32)


def fit_steps(ratios: np.ndarray, bands: Bands, basis: EnvelopeBasis, is_rotated: bool) -> Steps:
    """Weigh the ``ratios`` (segment, cell, component) of the periodograms to the smooth curves."""
    count, least = bands.count, np.maximum(bands.count, 1)
    observed = _centred(np.log(bands.means @ ratios) + np.log(least) - digamma(least), count)
    # Centring takes away part of the noise, which must not pass for a sign of small terms.
    priors = band_priors(ratios.shape[2], is_rotated)
    terms = weigh_terms(observed / np.sqrt(_freedom(count)), count, *priors)
    return Steps(terms._replace(observed=observed), bands.means @ basis.values, bands.coefficients)


def _centred(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    return values - (count * values).sum(axis=0) / count.sum(axis=0)


def _freedom(count: np.ndarray) -> np.ndarray:
    return 1 - count / count.sum(axis=0)
