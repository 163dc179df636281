"""The spectral matrices that a block's draws stand for.

A spectral matrix is constant within a segment, or moves between two ends if it drifts. So it is
computed only at *knots*, and times are weighted sums of knots. A Hermitian matrix is handled
*packed*, as the sum of its real and imaginary parts: real linear maps keep the two apart, at half
the cost.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel
from .._bases import cosine_basis
from ._detail_kernel import add_detail
from ._stored import Block, ChunkDraws

# Standardised time at the end of a tapered segment. The two shapes correlate by 0.99, so one slope
# serves for either.
_LINEAR_REACH, _CURVED_REACH = 1.845, 1.463
_LARGEST_DRIFT = 0.9  # of a segment's mean power; more would let power reach zero


class Knot(NamedTuple):
    """Draws whose matrix is ``mixing @ (loadings @ loadings* + diag(noise)) @ mixing.T``.

    The noise of a group with detail is in ``joint`` instead: its members, and its packed covariance
    (freq, draw, member, member).
    """

    loadings: np.ndarray  # (freq, draw, part, factor, component)
    noise: np.ndarray  # (freq, draw, component)
    joint: tuple[tuple[np.ndarray, np.ndarray], ...] = ()


class KnotPlan(NamedTuple):
    """The knots that a block needs for some times."""

    segments: np.ndarray  # (knot,)
    sides: np.ndarray  # (knot,) -1 or 1 for the ends of a drifting segment, else 0
    weights: np.ndarray  # (time, knot)


def plan_knots(block: Block, times: np.ndarray) -> KnotPlan:
    """Find the knots of ``times``."""
    spans = block.spans
    segment = np.maximum(np.searchsorted(spans[:, 0], times + 1e-9, side="right") - 1, 0)
    start, stop = spans[segment].T
    drifts = np.bincount(block.drifting, minlength=len(spans))[segment]
    late = np.clip((times - start) / (stop - start), 0, 1) * drifts
    is_curved = np.bincount(block.curved, minlength=len(spans))[segment]
    late = np.where(is_curved, np.sin(np.pi / 2 * late) ** 2, late)
    names = 3 * segment + 1 + np.outer([-1, 1], drifts)
    knots, index = np.unique(names, return_inverse=True)
    weights = np.zeros((len(times), len(knots)), np.float32)
    for columns, values in zip(index.reshape(2, -1), (1 - late, late), strict=True):
        weights[np.arange(len(times)), columns] += values
    return KnotPlan(knots // 3, knots % 3 - 1, weights)


class Bases:
    """A chunk's bases at some frequencies."""

    def __init__(self, chunk: ChunkDraws, freqs: np.ndarray) -> None:
        axis, self.freqs = chunk.axis, freqs
        n_basis = chunk.blocks[0].loadings.shape[2]
        self.gain = np.exp(np.interp(freqs, axis.freqs, chunk.gain)).astype(np.float32)
        self.loading = axis.loading_basis(freqs, n_basis).astype(np.float32)
        self.envelope = None
        if chunk.from_cosines is not None:
            cosines = cosine_basis(axis.position(freqs), len(chunk.from_cosines))
            self.envelope = (cosines @ chunk.from_cosines).astype(np.float32)

    def knots(self, block: Block, plan: KnotPlan) -> Iterator[Knot]:
        """Evaluate a block at each knot of ``plan``."""
        last = -1
        for segment, side in zip(plan.segments, plan.sides, strict=True):
            if segment != last:
                last = segment
                loadings = self._loadings(block.loadings[segment])
                noise = block.noise.astype(np.float32)
                power = self.gain[:, None, None]
                if block.envelope is not None:
                    total = np.einsum("fdaqp,fdaqp->fdp", loadings, loadings) + noise
                    power = power * np.exp(self._curves(block.envelope[segment])) / total
                terms = None if block.detail is None else block.detail.at(segment, self.freqs)
            scale = power
            if side and block.drift is not None:
                slope = self._curves(block.drift[np.searchsorted(block.drifting, segment)])
                reach = _CURVED_REACH if segment in block.curved else _LINEAR_REACH
                change = slope * np.float32(side * reach / _LARGEST_DRIFT)
                change /= np.sqrt(np.sqrt(1 + np.square(change**2)))
                scale = power * (1 + np.float32(_LARGEST_DRIFT) * change)
            knot = Knot(loadings * np.sqrt(scale)[:, :, None, None], noise * scale)
            if block.detail is not None and terms is not None:
                knot = _with_detail(knot, block.detail.members, terms)
            yield knot

    def _curves(self, coefficients: np.ndarray) -> np.ndarray:
        return (self.envelope @ coefficients).swapaxes(0, 1)

    def _loadings(self, coefficients: np.ndarray) -> np.ndarray:
        n_draws, n_basis, n_factors, n_components = coefficients.shape
        parts = coefficients.astype(np.float32).reshape(n_draws, 2, n_basis // 2, -1)
        out = np.empty((len(self.gain), n_draws, 2, n_factors * n_components), np.float32)
        basis = self.loading.reshape(len(self.gain), 2, -1).swapaxes(0, 1)
        np.matmul(basis, parts, out=out.transpose(1, 2, 0, 3))
        return out.reshape(-1, n_draws, 2, n_factors, n_components)


def _with_detail(knot: Knot, members: np.ndarray, terms: np.ndarray) -> Knot:
    """Add the detail, using the knot's own arrays."""
    loadings, noise = (np.ascontiguousarray(part) for part in (knot.loadings, knot.noise))
    joint = np.empty_like(terms)

    def flat(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *values.shape[2:])

    for group, own, out in zip(members, terms, joint, strict=True):
        add_detail(flat(loadings), flat(noise), flat(own), group, flat(out))
    return Knot(loadings, noise, tuple(zip(members, joint, strict=True)))


def knot_power(knot: Knot, mixing: np.ndarray) -> np.ndarray:
    """Give the channels' power (freq, draw, channel)."""
    mixed = _mix(knot.loadings, mixing)
    power = np.einsum("fdaqp,fdaqp->fdp", mixed, mixed) + _mix(knot.noise, mixing**2)
    for members, joint in knot.joint:
        pairs = (mixing[:, members, None] * mixing[:, None, members]).reshape(len(mixing), -1)
        power += _mix(joint.reshape(*joint.shape[:2], -1), pairs)
    return power


def knot_matrices(knot: Knot, mixing: np.ndarray, *, pool: bool) -> np.ndarray:
    """Give packed matrices (freq, draw, channel, channel); ``pool`` sums the draws into one."""
    mixed, noise = _mix(knot.loadings, mixing), knot.noise
    real, imag = mixed[:, :, 0], mixed[:, :, 1]
    turned = np.empty_like(mixed)
    np.subtract(real, imag, out=turned[:, :, 0])
    np.add(real, imag, out=turned[:, :, 1])
    shape = (len(mixed), 1 if pool else mixed.shape[1], -1, len(mixing))
    packed = mixed.reshape(shape).swapaxes(2, 3) @ turned.reshape(shape)
    noise = noise.sum(axis=1, keepdims=True) if pool else noise
    half = mixing * noise[:, :, None]
    for members, joint in knot.joint:
        half[..., members] = mixing[:, members] @ (
            joint.sum(axis=1, keepdims=True) if pool else joint
        )
    packed += _mix(half, mixing)
    return packed


@kernel
def unpack(packed: np.ndarray, out: np.ndarray) -> None:
    """Write the Hermitian matrices (matrix, row, column) that ``packed`` stands for."""
    for matrix in range(packed.shape[0]):
        for row in range(packed.shape[1]):
            for column in range(packed.shape[2]):
                own, mirrored = packed[matrix, row, column], packed[matrix, column, row]
                out[matrix, row, column] = complex(0.5 * (own + mirrored), 0.5 * (own - mirrored))


def _mix(values: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    return (values.reshape(-1, values.shape[-1]) @ mixing.T).reshape(*values.shape[:-1], -1)
