"""Where a chain of either factor model starts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._cells import SegmentCells

# The data have unit power. A factor starts with most of its anchor's, and the rest is noise.
_ANCHOR_LOADING, _ANCHOR_NOISE, _OTHER_NOISE = 0.8, 0.3, 0.8
_ANCHOR_VARIANCE, _LEAST_VARIANCE = 0.5, 0.003  # of a loading; one at zero could not grow
# One factor explains this much of the coupling within its group. What it leaves stands above the
# noise only if the data are plenty.
_EXPLAINED = 0.97


class Copies(NamedTuple):
    """Factors that each copy one channel, their anchor."""

    coefficients: np.ndarray  # (segment, basis, factor, channel)
    noise_variance: np.ndarray  # (channel,)
    local: np.ndarray  # (factor, channel) a guess at each loading's prior variance


def copy_channels(segments: Sequence[SegmentCells], fewest: int, most: int) -> Copies:
    """Start each factor as a copy of one channel, so that the first sweep regresses on those.

    Unlike principal components, this finds delayed couplings, and starts sparse.
    """
    coupling, noise_level = _coupling(segments)
    anchors: list[int] = []
    local = []
    while len(anchors) < most:
        strength = (coupling * (coupling > noise_level)).sum(axis=1)
        strength[anchors] = -1
        anchor = int(strength.argmax())
        if len(anchors) >= fewest and strength[anchor] <= 0:
            break
        anchors.append(anchor)
        local.append(np.maximum(coupling[anchor], _LEAST_VARIANCE))
        local[-1][anchor] = _ANCHOR_VARIANCE
        member = np.minimum(2 * coupling[anchor] / np.maximum(coupling.max(axis=1), 1e-12), 1)
        member[anchor] = 1
        coupling = coupling * (1 - _EXPLAINED * np.outer(member, member))
    n_factors, n_channels = len(anchors), len(coupling)
    shape = (len(segments), segments[0].basis.shape[1], n_factors, n_channels)
    coefficients = np.zeros(shape, np.float32)
    coefficients[:, 0, np.arange(n_factors), anchors] = _ANCHOR_LOADING
    noise = np.full(n_channels, _OTHER_NOISE)
    noise[anchors] = _ANCHOR_NOISE
    return Copies(coefficients, noise, np.array(local))


def _coupling(segments: Sequence[SegmentCells], n_bands: int = 6) -> tuple[np.ndarray, float]:
    """Estimate each pair's mean squared coherence, and the size up to which it may be noise."""
    n_channels = segments[0].columns.shape[1]
    total, count, n_terms = np.zeros((n_channels, n_channels)), 0, 0
    for segment in segments:
        starts = np.r_[0, np.cumsum(segment.n_columns)]
        n_cells = len(segment.count)
        for cells in np.array_split(np.arange(n_cells), min(n_bands, n_cells)):
            columns = segment.columns[starts[cells[0]] : starts[cells[-1] + 1]].astype(complex)
            gram, size = columns.T @ columns.conj(), segment.count[cells].sum()
            power = np.diag(gram).real + 1e-20
            total += size * np.abs(gram) ** 2 / np.outer(power, power) - 1
            count, n_terms = count + size, n_terms + 1
    np.fill_diagonal(total, 0)
    return np.maximum(total, 0) / count, (3 * np.sqrt(n_terms) + np.log(n_channels)) / count
