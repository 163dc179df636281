"""A block as the channels see it: what is traced, and how its power compares with the data's.

Shrinking the correlations between components errs a little in each of many pairs. In a channel's
power those errors can add up, so the envelopes are corrected by what is left over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._axis import EnvelopeBasis, bin_edges, rebin
from ._envelope import broad_bands
from ._gibbs import FactorState
from ._local import LocalSpectrum

TRACES = ("mean_log_power", "mean_coherence", "mean_lagged_coherence")
_MOST_TRACED_CHANNELS = 32  # the cost grows with their square, and a mean over these is steady
_N_CORRECTION_STEPS = 3  # enough for the broad misfit; more would fit the periodogram's noise


class SegmentView(NamedTuple):
    """What takes one segment's factor model to the channels, on the envelope's cells."""

    mixing: np.ndarray  # (channel, component)
    envelope: np.ndarray  # (cell, component)
    basis: np.ndarray  # (cell, basis) of the loadings

    def parts(self, coefficients: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the channels' loadings (cell, part, factor, channel), and the components' noise."""
        n_basis, n_factors, n_components = coefficients.shape
        halves = self.basis.reshape(len(self.basis), 2, -1).swapaxes(0, 1)
        loadings = halves @ coefficients.reshape(2, n_basis // 2, -1)
        loadings = loadings.reshape(2, -1, n_factors, n_components)
        noise = noise.astype(np.float32)
        scale = self.envelope / (np.einsum("acqp,acqp->cp", loadings, loadings) + noise)
        loadings *= np.sqrt(scale)[:, None]
        mixed = loadings.reshape(-1, n_components) @ self.mixing.T
        return mixed.reshape(2, len(scale), n_factors, -1).swapaxes(0, 1), noise * scale


class Misfit(NamedTuple):
    """One block's channel power against the periodogram's, in broad bands."""

    spans: np.ndarray  # (segment, 2)
    ratio: np.ndarray  # (segment, cell, channel) log of observed over fitted
    views: list[SegmentView]


def trace(view: SegmentView, states: Sequence[FactorState], segment: int) -> np.ndarray:
    """Give the `TRACES` (sweep, quantity) of a segment, at four frequencies.

    They are what users read off a fit. The envelope is held fixed, as its independent noise would
    hide a trend.
    """
    cells = (np.arange(4) * 2 + 1) * len(view.basis) // 8
    rows = view.mixing[:: -(-len(view.mixing) // _MOST_TRACED_CHANNELS)]
    view = SegmentView(rows, view.envelope[cells], view.basis[cells])
    values = []
    for state in states:
        mixed, noise = view.parts(state.coefficients[segment], state.noise_variance)
        mixed = mixed[:, 0] + 1j * mixed[:, 1]
        matrices = mixed.swapaxes(1, 2) @ mixed.conj() + (rows * noise[:, None]) @ rows.T
        roots = np.sqrt(np.einsum("cii->ci", matrices).real + 1e-30)
        coherency = matrices / roots[..., None] / roots[:, None]
        values.append(
            (2 * np.log(roots).mean(), np.abs(coherency).mean(), np.abs(coherency.imag).mean())
        )
    return np.array(values, np.float32)


def measure_misfit(
    views: list[SegmentView],
    spectra: Sequence[LocalSpectrum],
    state: FactorState,
    spans: np.ndarray,
    basis: EnvelopeBasis,
) -> Misfit:
    """Compare a state with the data; ``spectra`` are those of the components."""
    window = broad_bands(basis.edges)
    ratios = []
    for view, spectrum, coefficients in zip(views, spectra, state.coefficients, strict=True):
        observed = rebin(spectrum.unmixed(view.mixing).power(), bin_edges(spectrum), basis.edges)
        # The correlations change slowly, so every fourth cell tells what they add.
        coarse = SegmentView(view.mixing, view.envelope[2::4], view.basis[2::4])
        mixed, noise = coarse.parts(coefficients, state.noise_variance)
        added = np.einsum("caqp,caqp->cp", mixed, mixed) + noise @ view.mixing.T**2
        apart = view.envelope @ view.mixing.T**2 + 1e-30
        fitted = apart * np.repeat(added / apart[2::4], 4, axis=0)
        ratios.append(np.log((window @ observed + 1e-30) / (window @ fitted + 1e-30)))
    return Misfit(spans, np.array(ratios), views)


def corrections(misfits: Sequence[Misfit], basis: EnvelopeBasis) -> list[np.ndarray]:
    """Give each block the change (segment, basis, component) to its log envelopes.

    All blocks are corrected by their mean misfit, so that the spread between them stays.
    """
    changes = []
    for own in misfits:
        total, count = np.zeros_like(own.ratio), np.zeros(len(own.spans), np.float32)
        for other in misfits:
            nearest = np.searchsorted(other.spans[:, 0], own.spans.mean(axis=1)) - 1
            shift = np.abs(other.spans[nearest] - own.spans).sum(axis=1)
            alike = shift <= np.diff(own.spans)[:, 0] / 2
            total[alike] += other.ratio[nearest[alike]]
            count += alike
        gains = map(_component_gains, own.views, total / count[:, None, None])
        changes.append(basis.projection @ np.array(list(gains)))
    return changes


def _component_gains(view: SegmentView, wanted: np.ndarray) -> np.ndarray:
    """Find log gains (cell, component) that change the channels' log power by about ``wanted``.

    Each component moves with the channels that it feeds, and one too weak to matter stays.
    """
    squares, gains = view.mixing**2, np.zeros_like(view.envelope)
    inverse = 1 / (view.envelope @ squares.T + 1e-30)
    influence = view.envelope * (inverse @ squares) + 0.1 * len(squares) / squares.shape[1]
    for _ in range(_N_CORRECTION_STEPS):
        left = wanted - ((view.envelope * gains) @ squares.T) * inverse
        gains += view.envelope * ((left * inverse) @ squares) / influence
    return gains
