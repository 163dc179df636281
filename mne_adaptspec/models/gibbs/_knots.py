"""The spectral matrices that a block's draws stand for.

A spectral matrix is constant within a segment, or moves between two ends if it drifts. So it is
computed only at *knots*, and times are weighted sums of knots. A Hermitian matrix is handled
*packed*, as the sum of its real and imaginary parts: real linear maps keep the two apart, at half
the cost.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel
from .._bases import cosine_basis
from ._detail_kernel import add_detail
from ._mixing_kernel import mix_products
from ._stored import Block, ChunkDraws
from ._tables import single

# Standardised time at the end of a tapered segment. The two shapes correlate by 0.99, so one slope
# serves for either.
_LINEAR_REACH, _CURVED_REACH = 1.845, 1.463
_LARGEST_DRIFT = 0.9  # of a segment's mean power; more would let power reach zero
_MANY_COMPONENTS = 32  # with fewer, `mix_products` saves less time than it takes to compile
_MANY_OUTPUTS = 4  # for each component, as sources are; a band is then summed before it is mixed


class Knot(NamedTuple):
    """Draws whose matrix is ``mixing @ (loadings @ loadings* + diag(noise)) @ mixing.T``.

    The noise of a group with detail is in ``joint`` instead: its members, and its packed covariance
    (freq, draw, member, member).
    """

    loadings: np.ndarray  # (freq, draw, part, factor, component)
    noise: np.ndarray  # (freq, draw, component)
    joint: tuple[tuple[np.ndarray, np.ndarray], ...] = ()

    def scaled(self, roots: np.ndarray) -> "Knot":
        """Multiply the components by ``roots`` (freq, draw, component)."""
        joint = tuple(
            (members, own * roots[..., members, None] * roots[..., None, members])
            for members, own in self.joint
        )
        return Knot(self.loadings * roots[:, :, None, None], self.noise * roots**2, joint)


class Segment(NamedTuple):
    """A segment's knots, which differ only in the amplitudes of the components."""

    number: int
    shape: Knot
    roots: np.ndarray  # (knot, freq, draw, component)

    def knots(self) -> Iterator[Knot]:
        """Yield each knot."""
        return map(self.shape.scaled, self.roots)


Measure = Callable[[Segment, np.ndarray], np.ndarray]  # with a mixing, to (knot, freq, draw, ...)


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
    is_curved = np.flatnonzero(np.bincount(block.curved, minlength=len(spans))[segment] * drifts)
    late[is_curved] = _along_courses(block, segment[is_curved], late[is_curved])
    names = 3 * segment + 1 + np.outer([-1, 1], drifts)
    knots, index = np.unique(names, return_inverse=True)
    weights = np.zeros((len(times), len(knots)), np.float32)
    for columns, values in zip(index.reshape(2, -1), (1 - late, late), strict=True):
        weights[np.arange(len(times)), columns] += values
    return KnotPlan(knots // 3, knots % 3 - 1, weights)


def _along_courses(block: Block, segments: np.ndarray, late: np.ndarray) -> np.ndarray:
    """Give the weight of the upper knot, at shares ``late`` of some curved segments."""
    if block.courses is None or not len(segments):
        return np.sin(np.pi / 2 * late) ** 2
    courses, size = block.courses.astype(float), block.courses.shape[1]
    courses /= np.abs(courses).max(axis=1, keepdims=True)
    places = np.searchsorted(block.curved, segments) * size + late * (size - 1)
    return (1 + np.interp(places, np.arange(courses.size), courses.ravel())) / 2


def _reach(block: Block, segment: int) -> float:
    """Give the value of a segment's course at its upper knot."""
    if segment not in block.curved:
        return _LINEAR_REACH
    if block.courses is None:
        return _CURVED_REACH
    return float(np.abs(block.courses[np.searchsorted(block.curved, segment)]).max())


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

    def columns(self, weights: np.ndarray | None) -> np.ndarray:
        """Give the map (freq, column) from working units to densities, or to their weighted sum."""
        return np.diag(self.gain) if weights is None else (self.gain * weights)[:, None]

    def knots(self, block: Block, plan: KnotPlan) -> Iterator[Knot]:
        """Evaluate a block at each knot of ``plan``."""
        for segment in self.segments(block, plan):
            yield from segment.knots()

    def segments(self, block: Block, plan: KnotPlan) -> Iterator[Segment]:
        """Evaluate each segment of ``plan``. Scaling commutes with the detail, so it comes last."""
        numbers = np.unique(plan.segments).tolist()
        details = iter(()) if block.detail is None else block.detail.at(numbers, self.freqs)
        for number in numbers:
            loadings = self._loadings(block.loadings[number])
            noise = block.noise.astype(np.float32)[None].repeat(len(loadings), axis=0)
            power = self.gain[:, None, None] * np.ones_like(noise)
            if block.envelope is not None:
                total = np.einsum("fdaqp,fdaqp->fdp", loadings, loadings) + noise
                power = power * np.exp(self._curves(block.envelope[number])) / total
            sides = plan.sides[plan.segments == number].astype(np.float32)[:, None, None, None]
            roots = np.sqrt(power * (1 + sides * self._drift(block, number)), order="C")
            shape = Knot(loadings, noise)
            if block.detail is not None:
                shape = _with_detail(shape, block.detail.members, next(details))
            yield Segment(number, shape, roots)

    def _drift(self, block: Block, segment: int) -> np.ndarray | np.float32:
        """Give the share by which power at a segment's end exceeds its mean."""
        if block.drift is None or segment not in block.drifting:
            return np.float32(0)
        slope = self._curves(block.drift[np.searchsorted(block.drifting, segment)])
        change = slope * np.float32(_reach(block, segment) / _LARGEST_DRIFT)
        return np.float32(_LARGEST_DRIFT) * change / np.sqrt(np.sqrt(1 + np.square(change**2)))

    def _curves(self, coefficients: np.ndarray) -> np.ndarray:
        return (self.envelope @ coefficients).swapaxes(0, 1)

    def _loadings(self, coefficients: np.ndarray) -> np.ndarray:
        n_draws, n_basis, n_factors, n_components = coefficients.shape
        parts = single(coefficients).reshape(n_draws, 2, n_basis // 2, -1)
        out = np.empty((len(self.gain), n_draws, 2, n_factors * n_components), np.float32)
        basis = self.loading.reshape(len(self.gain), 2, -1).swapaxes(0, 1)
        np.matmul(basis, parts, out=out.transpose(1, 2, 0, 3))
        return out.reshape(-1, n_draws, 2, n_factors, n_components)


def block_knots(
    block: Block,
    bases: Bases,
    plan: KnotPlan,
    mixing: np.ndarray,
    weights: np.ndarray | None,
    measure: Measure,
) -> Iterator[np.ndarray]:
    """Yield the measure of each segment. ``weights`` sum its frequencies into one."""
    mixing = mixing @ block.mixing
    for segment in bases.segments(block, plan):
        own = block.refined(mixing, segment.number)
        if weights is None:
            yield measure(segment, own)
        elif isinstance(measure, Power) and len(own) > _MANY_OUTPUTS * own.shape[1]:
            yield measure.over_band(segment, own, weights)
        else:
            yield np.einsum("f,kf...->k...", weights, measure(segment, own))[:, None]


def _with_detail(knot: Knot, members: np.ndarray, terms: np.ndarray) -> Knot:
    """Add the detail, using the knot's own arrays."""
    loadings, noise, _ = knot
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


@dataclass(frozen=True)
class Power:
    """The measure that is `knot_power` of each knot; ``pool`` sums the draws into one."""

    pool: bool

    def __call__(self, segment: Segment, mixing: np.ndarray) -> np.ndarray:
        n_loadings = segment.shape.loadings[0, ..., 0].size
        if self.pool and _mixes_last(mixing) and mixing.shape[1] < 2 * n_loadings:
            return _mixed_last(segment, mixing, np.empty((0, 2), int), pool=True)
        power = np.array([knot_power(knot, mixing) for knot in segment.knots()])
        return power.sum(axis=2, keepdims=True) if self.pool else power

    def over_band(self, segment: Segment, mixing: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum the components' real matrices over the frequencies first, and mix only that sum."""
        sums, diagonal = [], np.arange(mixing.shape[1])
        for roots in segment.roots:
            loadings, noise, joint = segment.shape.scaled(roots * np.sqrt(weights)[:, None, None])
            rows = loadings.swapaxes(0, 1).reshape(noise.shape[1], -1, len(diagonal))
            total = rows.swapaxes(1, 2) @ rows
            total[:, diagonal, diagonal] += noise.sum(axis=0)
            for members, own in joint:
                total[:, members[:, None], members] += own.sum(axis=0)
            sums.append(total.sum(axis=0, keepdims=True) if self.pool else total)
        return np.einsum("kdpc,pc->kdp", mixing @ np.array(sums), mixing)[:, None]


def segment_matrices(segment: Segment, mixing: np.ndarray, *, pool: bool) -> np.ndarray:
    """Give `knot_matrices` of each knot."""
    if _mixes_last(mixing):
        shape = len(mixing), len(mixing)
        flat = _mixed_last(segment, mixing, np.indices(shape).reshape(2, -1).T, pool=pool)
        return flat.reshape(*flat.shape[:3], *shape)
    return np.array([knot_matrices(knot, mixing, pool=pool) for knot in segment.knots()])


def segment_entries(
    segment: Segment, mixing: np.ndarray, entries: np.ndarray, *, pool: bool
) -> np.ndarray:
    """Give only ``entries`` (entry, 2) of those matrices."""
    if _mixes_last(mixing):
        return _mixed_last(segment, mixing, entries, pool=pool)
    return segment_matrices(segment, mixing, pool=pool)[..., entries[:, 0], entries[:, 1]]


def _mixes_last(mixing: np.ndarray) -> bool:
    """Tell whether it is quicker to mix the components' matrices than their loadings."""
    return _MANY_COMPONENTS <= mixing.shape[1] < 2 * len(mixing)


def _mixed_last(
    segment: Segment, mixing: np.ndarray, entries: np.ndarray, *, pool: bool
) -> np.ndarray:
    _, (loadings, noise, groups), roots = segment
    members = np.array([each for each, _ in groups] or np.empty((0, 0)), np.uint32)
    joint = np.array([each for _, each in groups] or np.empty((0,) * 5), np.float32)
    entries = entries.astype(np.uint32, "C", copy=False)
    n_units, n_entries = 1 if pool else roots.shape[2], len(entries) or len(mixing)
    out = np.empty((*roots.shape[:2], n_units, n_entries), np.float32)
    mix_products(loadings, noise, members, joint, roots, mixing, entries, out)
    return out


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
