"""What is traced of a block's sweeps: the quantities that users read off a fit."""

import numpy as np

from ..gibbs._knots import Bases, KnotPlan, knot_matrices
from ..gibbs._stored import ChunkDraws

TRACES = ("mean_log_power", "mean_coherence", "mean_lagged_coherence")
_MOST_CHANNELS = 32  # the cost grows with their square, and a mean over these is steady
_N_FREQS = 4  # spread over the stretched axis, so that a peak has its share


def trace(chunk: ChunkDraws, segment: int) -> np.ndarray:
    """Give the `TRACES` (sweep, quantity) of a segment, in a chunk's only block.

    The envelope is held at its first draw, as its independent noise would hide a trend.
    """
    (block,) = chunk.blocks
    assert block.envelope is not None
    block = block._replace(envelope=block.envelope[:, :1])
    bases = Bases(chunk, chunk.axis.cell_edges(2 * _N_FREQS)[1::2])
    (knot,) = bases.knots(block, KnotPlan(np.array([segment]), np.zeros(1), np.empty(0)))
    rows = chunk.mixing[:: -(-len(chunk.mixing) // _MOST_CHANNELS)].astype(np.float32)
    packed = knot_matrices(knot, block.refined(rows @ block.mixing, segment), pool=False)
    roots = np.sqrt(np.einsum("fdii->fdi", packed) + 1e-30)
    packed /= roots[..., None] * roots[..., None, :]
    real, imag = (packed + packed.swapaxes(2, 3)) / 2, (packed - packed.swapaxes(2, 3)) / 2
    sizes = np.hypot(real, imag).mean(axis=(0, 2, 3)), np.abs(imag).mean(axis=(0, 2, 3))
    return np.column_stack([2 * np.log(roots).mean(axis=(0, 2)), *sizes])
