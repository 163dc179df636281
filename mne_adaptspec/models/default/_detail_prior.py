"""The kinds of the detail's terms, and the sizes that each kind is expected to have."""

import math

import numpy as np

from ._detail_gibbs import LEVEL, Layer, empty_layer

GROUP_SIZE = 12  # components; a group's cost grows with their cube
_PEAK = 0.5  # log power over the floor of the spectrum: 2 dB, beyond the envelope's noise
# A link's tier follows the weaker of its members: among the strongest two in the box, or four.
_TIERS = (2, 4)
_N_WIDTHS = 8  # from the whole band down to the narrowest cell
# Among channels, pairs whose smooth link exceeds this form a further tier, which has detail however
# many the channels are.
_COUPLED = 0.25
# Those whose link exceeds this at its peak, and twice its mean, share a rhythm, and form another.
_TIGHT = 0.6
# The numbers of the tiers, after those of the strong members.
_WEAK_TIER, _COUPLED_TIER, _TIGHT_TIER = range(len(_TIERS), len(_TIERS) + 3)
_STRONG_TIERS = [*range(_WEAK_TIER), _TIGHT_TIER]  # whose terms are dense in a rhythm
_KINDS = (2, _N_WIDTHS, 2, _TIGHT_TIER + 1)  # by layer, width, presence of a rhythm, and tier
# Each segment shrinks its coupling a little, and over this many that outweighs the noise of their
# mean. A shared term is then of a further kind wherever their mean link passes the second figure.
MANY_SEGMENTS, _SHRUNK = 4, 0.1
_SHRUNK_WIDTHS = 4  # that have one, down to an eighth of the axis; narrower ones only add noise
# The expected weights of the sizes. Most terms are zero, but the strong components of a rhythm are
# as likely coupled as not. The data outweigh these once a kind has more terms than `CONFIDENCE`.
_SPARSE = (0.8, 0.1, 0.07, 0.025, 0.005)
_DENSE = (0.3, 0.1, 0.2, 0.3, 0.1)  # for links among the strong components of a rhythm
_LEVELS = (0.9, 0.05, 0.03, 0.015, 0.005)  # the envelope has already taken most of these
# But not in such a rhythm: a link that grows leaves less of a member's power unexplained.
_DENSE_LEVELS = (0.25, 0.1, 0.15, 0.48, 0.02)
_RHYTHM_WIDTHS = 5  # that have those, down to a sixteenth of the axis; narrower ones add noise
# A shrunk link lacks a tenth or so, and its member's own power is too large by as much.
_SHRUNK_LINKS, _SHRUNK_LEVELS = (0.01, 0.01, 0.88, 0.095, 0.005), (0.01, 0.01, 0.575, 0.4, 0.005)
CONFIDENCE = 10.0  # in terms: enough to steady the few widest boxes
# Channels are left unrotated because few pairs are coupled. So with more of them than this, a term
# is less likely in proportion, and again beyond a group's size; else the many chance terms would
# add to the error.
_PARTNERS = 2


def coupled_pairs(roots: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Mark (2, member, member) the links that are broad, and the terms of those in a rhythm."""
    sizes = np.tril(np.abs(roots).mean(axis=0), -1)
    is_tight = sizes.max(axis=0) > np.maximum(_TIGHT, 2 * np.average(sizes, 0, widths))
    return np.array([sizes.mean(axis=0) > _COUPLED, is_tight | np.diag(is_tight.any(axis=1))])


def sorted_layer(
    boxes: np.ndarray,
    logs: np.ndarray,
    sizes: np.ndarray,
    centres: np.ndarray,
    coupled: np.ndarray,
    is_own: bool,
    links: np.ndarray | None = None,
) -> Layer:
    """Sort the terms into kinds, by the log envelopes (row, cell, member) in their boxes.

    ``links`` (cell, member, member) are the mean smooth ones of many segments, for shared boxes.
    """
    start, stop, rank = boxes

    def in_boxes(values: np.ndarray) -> np.ndarray:
        total = np.cumsum(np.vstack([np.zeros(values.shape[2]), *values]), axis=0)
        return (total[stop] - total[start]) / (stop - start)[:, None]

    place = np.argsort(np.argsort(-in_boxes(logs) - np.log(sizes), axis=1), axis=1)
    tier = np.digitize(np.maximum(place[:, :, None], place[:, None]), _TIERS)
    tier[coupled[0] & (tier == _WEAK_TIER)] = _COUPLED_TIER
    tier[:, coupled[1]] = _TIGHT_TIER
    tier[:, 0, 0] = _WEAK_TIER  # the first member has no link, so its power is the envelope's
    peaks = in_boxes(_over_floor(logs, centres)) > _PEAK
    has_rhythm = (peaks & (place < _TIERS[-1])).max(axis=1)[:, None, None]
    rank = rank[:, None, None]
    kind = np.ravel_multi_index((int(is_own), rank, has_rhythm * 1, tier), _KINDS)
    if links is not None:
        means = in_boxes(links.reshape(1, len(links), -1)).reshape(tier.shape)
        is_shrunk = np.tril(np.abs(means) > _SHRUNK, -1) & (rank < _SHRUNK_WIDTHS)
        np.einsum("bii->bi", is_shrunk)[:] = is_shrunk.any(axis=2)
        is_dense = has_rhythm & np.isin(tier, _STRONG_TIERS)
        kind = np.where(is_shrunk & ~is_dense, math.prod(_KINDS) + rank, kind)
    return empty_layer(start, stop, kind)


def size_prior(n_channels: int | None, has_many_segments: bool) -> np.ndarray:
    """Give the Dirichlet prior (part, kind, size); ``n_channels`` if they were not rotated."""
    expected = np.empty((3, *_KINDS, len(_SPARSE)))
    expected[:LEVEL], expected[LEVEL] = _SPARSE, _LEVELS
    expected[:LEVEL, :, :, 1, _STRONG_TIERS] = _DENSE
    expected[LEVEL][:, :_RHYTHM_WIDTHS, 1, _STRONG_TIERS] = _DENSE_LEVELS
    if n_channels is not None:
        rarity = min(1, _PARTNERS / n_channels) * min(1, GROUP_SIZE / n_channels)
        expected[..., :_COUPLED_TIER, 1:] *= rarity
        expected[..., 0] = 1 - expected[..., 1:].sum(axis=-1)
    shrunk = np.array([_SHRUNK_LINKS, _SHRUNK_LINKS, _SHRUNK_LEVELS])[:, None]
    shrunk = shrunk.repeat(_SHRUNK_WIDTHS if has_many_segments else 0, axis=1)
    return CONFIDENCE * np.hstack([expected.reshape(3, -1, len(_SPARSE)), shrunk])


def _over_floor(logs: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Subtract a parabola in log frequency, from whose fit the peaks are clipped."""
    axis = np.log(freqs + 0.02 * freqs[-1])
    basis = np.linalg.qr(np.vander(axis - axis.mean(), min(3, len(axis))))[0]
    clipped = logs
    for _ in range(8):
        floor = basis @ (basis.T @ clipped)
        clipped = np.minimum(logs, floor + 0.1)
    return logs - floor
