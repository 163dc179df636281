"""How a block's power in the channels compares with the data's.

Shrinking the correlations between components errs a little in each of many pairs. In a channel's
power those errors can add up, so the envelopes are corrected by what is left over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..gibbs._knots import Bases, KnotPlan, knot_power
from ..gibbs._stored import ChunkDraws
from ._axis import EnvelopeBasis, bin_edges, rebin
from ._envelope import broad_bands
from ._local import LocalSpectrum

_N_CORRECTION_STEPS = 3  # enough for the broad misfit; more would fit the periodogram's noise


class SegmentView(NamedTuple):
    """What takes one segment's envelope to the channels, on the envelope's cells."""

    mixing: np.ndarray  # (channel, component)
    envelope: np.ndarray  # (cell, component)


class Misfit(NamedTuple):
    """One block's channel power against the periodogram's, in broad bands."""

    spans: np.ndarray  # (segment, 2)
    ratio: np.ndarray  # (segment, cell, channel) log of observed over fitted
    views: list[SegmentView]


def measure_misfit(
    chunk: ChunkDraws, envelopes: np.ndarray, spectra: Sequence[LocalSpectrum], basis: EnvelopeBasis
) -> Misfit:
    """Compare a chunk's only draw with the data. The rest are of the components, by segment."""
    (block,), window = chunk.blocks, broad_bands(basis.edges)
    bases = Bases(chunk, basis.edges[1::2])  # one for each two cells tells what correlations add
    assert bases.envelope is not None and block.envelope is not None
    segments = np.arange(len(spectra))
    knots = bases.knots(block, KnotPlan(segments, 0 * segments, np.empty(0)))
    mixing = chunk.mixing.astype(np.float32) @ block.mixing
    views = [SegmentView(block.refined(mixing, at), each) for at, each in enumerate(envelopes)]
    ratios = []
    for view, spectrum, knot, curve in zip(views, spectra, knots, block.envelope, strict=True):
        observed = rebin(spectrum.unmixed(view.mixing).power(), bin_edges(spectrum), basis.edges)
        squares = view.mixing.T**2
        apart = np.exp(bases.envelope @ curve[0]) @ squares + 1e-30
        added = np.repeat(knot_power(knot, view.mixing)[:, 0] / apart, 2, axis=0)
        fitted = (view.envelope @ squares) * added
        ratios.append(np.log((window @ observed + 1e-30) / (window @ fitted + 1e-30)))
    return Misfit(block.spans, np.array(ratios), views)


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
