"""Where the chain of a fluctuation starts, and how much it promises from there."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ._bands import Frames, bell_at
from ._gains import filter_levels
from ._sampler import SHARES, BandData, FactorState, level_likelihood, output_power, shapes

_REACH = 5  # bins on each side of a band's centre
_LARGE = np.array([0.5, 0.15])  # the prior means, at which a chain starts
_SLOW = ((5, 3, 1), (40, 4, 4))  # hops over which a start's output varies most; its law and memory
_BRIEF = (3, 0)  # the law and memory of events as brief as a heartbeat
_BRIEF_BREADTH = 2.0  # what is brief is broad: times the usual bell
_CLIMBS = 3  # steps towards brief events; most of their evidence is found by then
_BRIEF_SHARE = 0.7  # of a filter's output that those steps take such events to hold


class Start(NamedTuple):
    """A state in a band of some frames."""

    evidence: float  # the log Bayes factor against no factor
    bins: np.ndarray
    data: BandData
    state: FactorState


def best_start(frames: Frames, centre: int, has_brief_events: bool) -> Start:
    """Try the real filters whose output varies most, at several speeds."""
    centre = min(centre, len(frames.bins) - 1)
    bins = np.arange(max(0, centre - _REACH), min(centre + _REACH + 1, len(frames.bins)))
    data, options = frames.band(bins, bell_at(bins - centre)), shapes(len(bins))

    def weighed(pattern: np.ndarray, shares: np.ndarray, law: int, memory: int) -> Start:
        shape = int(np.square(SHARES[options] - shares).sum(axis=1).argmin())
        counts = frames.true_counts(bins, data.filters @ pattern + 0j, shares)
        logs = level_likelihood(output_power(data, pattern + 0j), counts, options[shape], law)
        state = FactorState(pattern / np.abs(pattern).max() + 0j, _LARGE, shape, law, memory)
        return Start(filter_levels(logs, memory)[0], bins, data._replace(counts=counts), state)

    tried, shares = [], _shares(bins - centre)
    packed = _pooled(data, shares)[0]
    packed -= packed.mean(axis=0)
    for hops, law, memory in _SLOW:
        width = min(hops, len(packed) // 3)
        smooth = uniform_filter1d(packed, width, axis=0, mode="constant")[:: -(-width // 2)]
        tried.append(weighed(_most_varying(_forms(data, smooth)), shares, law, memory))
    if has_brief_events:
        shares = _shares((bins - centre) / _BRIEF_BREADTH)
        packed, mean = _pooled(data, shares)
        forms = _forms(data, packed)
        # A few huge events decide what varies most, and hide many small ones. Those that hold much
        # of the channels' power lie near the first component.
        for pattern in (_most_varying(forms - mean), data.filters[0]):
            tried.append(weighed(_climb(pattern, forms, mean), shares, *_BRIEF))
    return max(tried, key=lambda each: each.evidence)


def _shares(offsets: np.ndarray) -> np.ndarray:
    odds = 4 * bell_at(offsets)
    return odds / (1 + odds)


def _pooled(data: BandData, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum over the bins: the packed moments of each frame, and the form of the mean output."""
    weights, size = shares / np.einsum("kii->k", data.norms).real, len(data.filters)
    packed = np.tensordot(weights.astype(np.float32), data.moments, 1).reshape(-1, size, size)
    return packed, np.tensordot(weights, data.norms.real, 1)


def _forms(data: BandData, packed: np.ndarray) -> np.ndarray:
    """Give the quadratic forms (frame, coordinate, coordinate) of a real pattern's output."""
    return data.filters @ (packed + packed.swapaxes(1, 2)) @ (data.filters / 2)


def _most_varying(deviations: np.ndarray) -> np.ndarray:
    rows = deviations.reshape(-1, deviations.shape[2])
    return np.linalg.eigh(rows.T @ rows)[1][:, -1]


def _climb(pattern: np.ndarray, forms: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Weigh the frames by the pattern's gain in them, and take the likeliest pattern, in turn."""
    whiten, rows = np.linalg.inv(np.linalg.cholesky(mean)), forms.reshape(len(forms), -1)
    for _ in range(_CLIMBS):
        power = rows @ np.outer(pattern, pattern).ravel() / (pattern @ mean @ pattern)
        total = ((1 - 1 / (1 + _BRIEF_SHARE * (power - 1))) @ rows).reshape(mean.shape)
        pattern = np.linalg.eigh(whiten @ total @ whiten.T)[1][:, -1] @ whiten
    return pattern
