"""The drift of each component's power within a segment.

It is a smooth curve over frequency where the data show one, plus a term in each of a few bands.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._axis import EnvelopeBasis, bin_edges, rebin
from ._band_terms import BandTerms, band_priors, draw_bands, weigh_terms
from ._local import LocalSpectrum
from ._smoothing import Smoother, smooth

_CURVE_ODDS = -3.0  # log prior odds that a segment has a smooth curve: 1 to 20
_OWN_CURVE = 0.2  # chance that a component has one alone; low, so that steady ones cost little
# Of a cell's slope. More shows only in a component that has next to no power, as when the spatial
# basis has fitted the noise of fewer samples than channels.
_STEEPEST = 40.0


class Drift(NamedTuple):
    """The posterior of the slopes of power over its mean, against standardised time."""

    curves: Smoother
    scale: np.ndarray  # (segment, basis, 1) takes those to slopes; zero in a segment that has none
    terms: BandTerms
    bands: np.ndarray  # (basis, band)

    def curved(self) -> np.ndarray:
        """Give the segments whose drift takes a random course, not a line.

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

    bands = draw_bands(spectra, basis, rng)
    observed = bands.means @ (slopes - basis.values @ (scale * curves.mean()))
    terms = weigh_terms(observed, bands.count, *band_priors(power.shape[2], is_rotated))
    return Drift(curves, scale, terms, bands.coefficients)
