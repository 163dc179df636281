"""The Gibbs sweep for the detail: sparse terms that each hold in one box of frequencies.

In every cell, a member ``i`` of a group of whitened components is a regression on those before it,

    w[i] = sum(link[i, j] * w[j] for j < i) + noise / sqrt(precision[i]).

A cell's link is the sum, and its precision the product, of the terms of the boxes that hold it.
A term is zero or has one of a few sizes, whose weights are learned for each kind of term. Both
priors are conjugate, so a term's size is drawn with its value integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core._jit import kernel

# Prior standard deviations of a link's real or imaginary part, in steps of about three: from what
# a thousand Fourier coefficients can just show, to a coherence of 0.8.
LINK_SIZES = np.array([0.0, 0.03, 0.1, 0.3, 1.0])
# Likewise for the log of a precision, from 0.2 dB to a line that towers over its background.
LEVEL_SIZES = np.array([0.0, 0.05, 0.15, 0.5, 1.5])
REAL, IMAGINARY, LEVEL = range(3)  # the parts, which each have their own weights


class Layer(NamedTuple):
    """Boxes, and their terms. The arrays of terms change in place."""

    start: np.ndarray  # (box,) among the cells, or among those of all segments laid end to end
    stop: np.ndarray
    kind: np.ndarray  # (box, member, member) which weights a term has
    links: np.ndarray  # (member, box, member) complex
    factors: np.ndarray  # (member, box) of the precision


class DetailState(NamedTuple):
    """The state of the chain. The last two follow from the layers."""

    shared: Layer  # boxes that hold in all segments
    own: Layer  # boxes of one segment
    link: np.ndarray  # (segment, cell, member, member)
    precision: np.ndarray  # (segment, cell, member)


def empty_layer(start: np.ndarray, stop: np.ndarray, kind: np.ndarray) -> Layer:
    """Give boxes whose terms are all zero."""
    n_boxes, size, _ = kind.shape
    links, factors = np.zeros((size, n_boxes, size), complex), np.ones((size, n_boxes))
    return Layer(start, stop, np.ascontiguousarray(kind, np.int64), links, factors)


def step_detail(
    state: DetailState,
    moments: np.ndarray,
    count: np.ndarray,
    weights: np.ndarray,
    concentration: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Update every term in place, and give new ``weights`` (part, kind, size).

    ``moments`` (segment, cell, member, member) are sums of ``count`` outer products, and
    ``concentration`` is the weights' Dirichlet prior.
    """
    tally = concentration.copy()
    for layer, is_own in ((state.shared, False), (state.own, True)):
        if len(layer.start):
            _sweep(layer, is_own, moments, count, state.link, state.precision, weights, tally, rng)
    return draw_weights(tally, rng)


def step_shared(
    state: DetailState,
    moments: np.ndarray,
    count: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Update only the terms that all segments share, which are few and weigh most."""
    tally = np.zeros_like(weights)
    _sweep(state.shared, False, moments, count, state.link, state.precision, weights, tally, rng)


def draw_weights(concentration: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw from Dirichlet distributions along the last axis."""
    gammas = np.maximum(rng.standard_gamma(concentration), 1e-100)
    return gammas / gammas.sum(axis=-1, keepdims=True)


@kernel
def _sweep(
    layer: Layer,
    is_own: bool,
    moments: np.ndarray,
    count: np.ndarray,
    link: np.ndarray,
    precision: np.ndarray,
    weights: np.ndarray,
    tally: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Update one layer, a member at a time: given the weights, members are independent."""
    n_segments, n_cells, size, _ = moments.shape
    stride = n_cells * is_own  # a shared box meets the sum over the segments
    n_places = n_cells + stride * (n_segments - 1)
    # A place's regressors are ``scale * gram``, so that a cell's own moments need no copy.
    gram = moments.reshape(-1, size, size) if is_own else np.empty_like(moments[0])
    scale, gammas = np.ones(n_places), np.empty((len(layer.start), len(LEVEL_SIZES)))
    for i in range(size):
        cross = np.zeros((n_places, i), np.complex128)
        squares, counts = np.zeros(n_places), np.zeros(n_places)
        for s in range(n_segments):
            for c in range(n_cells):
                at, weight = c + s * stride, precision[s, c, i]
                # The products of the regressors with the residual, and the residual's square.
                square = moments[s, c, i, i].real
                for k in range(i):
                    left = moments[s, c, i, k]
                    for j in range(i):
                        left -= link[s, c, i, j] * np.conj(moments[s, c, k, j])
                    cross[at, k] += weight * left
                    square -= ((moments[s, c, i, k] + left) * np.conj(link[s, c, i, k])).real
                squares[at] += weight * square
                counts[at] += count[s, c]
                if is_own:
                    scale[at] = weight
        if not is_own:
            flat = moments.reshape(n_segments, n_cells, -1).view(np.float64)
            _pool(flat, precision, i, gram.reshape(n_cells, -1).view(np.float64))
        added, ratio = np.zeros((n_places, i), np.complex128), np.ones(n_places)
        _draw_links(layer, i, gram, scale, cross, squares, added, weights, tally, rng)
        _draw_levels(layer, i, squares, counts, gammas, ratio, weights, tally, rng)
        for s in range(n_segments):
            for c in range(n_cells):
                precision[s, c, i] *= ratio[c + s * stride]
                for j in range(i):
                    link[s, c, i, j] += added[c + s * stride, j]


@kernel
def _pool(moments: np.ndarray, precision: np.ndarray, i: int, gram: np.ndarray) -> None:
    """Sum the rows before ``i`` over the segments, each weighed by that member's precision."""
    length = 2 * i * precision.shape[2]
    for c in range(len(gram)):
        for n in range(length):
            gram[c, n] = 0
        for s in range(len(moments)):
            weight = precision[s, c, i]
            for n in range(length):
                gram[c, n] += weight * moments[s, c, n]


@kernel
def _draw_links(
    layer: Layer,
    i: int,
    gram: np.ndarray,
    scale: np.ndarray,
    cross: np.ndarray,
    squares: np.ndarray,
    added: np.ndarray,
    weights: np.ndarray,
    tally: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw member ``i``'s links one by one, keeping ``cross`` and ``squares`` in step."""
    start, stop, kinds, links, _ = layer
    variance, evidence = np.zeros(len(LINK_SIZES)), np.empty(len(LINK_SIZES))
    shrinkage, parts = np.ones(len(LINK_SIZES)), np.empty(2)
    for box in range(len(start)):
        for j in range(i):
            power, moment, old, kind = 0.0, 0j, links[i, box, j], kinds[box, i, j]
            for c in range(start[box], stop[box]):
                power += scale[c] * gram[c, j, j].real
                moment += cross[c, j]
            moment += old * power
            for m in range(1, len(LINK_SIZES)):
                shrinkage[m] = 1 / np.sqrt(1 + 2 * power * LINK_SIZES[m] ** 2)
                variance[m] = (LINK_SIZES[m] * shrinkage[m]) ** 2
            for part in range(2):
                score = 2 * (moment.imag if part == IMAGINARY else moment.real)
                uniform, others, most = rng.random(), 0.0, score * score * variance[-1] / 2
                for m in range(1, len(LINK_SIZES)):
                    others += weights[part, kind, m] * shrinkage[m]
                # Mostly the term is zero, and a bound on the exponentials is enough to tell.
                bound = 1 + most * (1 + most * (0.5 + most * 0.35)) if most < 2 else np.inf
                m = 0
                if uniform * bound * others >= (1 - uniform) * weights[part, kind, 0]:
                    for k in range(len(LINK_SIZES)):
                        gain = np.exp(score * score * variance[k] / 2 - most)
                        evidence[k] = weights[part, kind, k] * shrinkage[k] * gain
                    m = _choose(evidence, uniform)
                tally[part, kind, m] += 1
                parts[part] = variance[m] * score
                if m:
                    parts[part] += np.sqrt(variance[m]) * rng.standard_normal()
            links[i, box, j] = complex(parts[REAL], parts[IMAGINARY])
            change = links[i, box, j] - old
            for c in range(start[box], stop[box] if change != 0 else 0):
                added[c, j] += change
                step = change * scale[c]
                squares[c] += ((step * gram[c, j, j].real - 2 * cross[c, j]) * np.conj(change)).real
                for k in range(i):
                    cross[c, k] -= step * gram[c, j, k]


@kernel
def _draw_levels(
    layer: Layer,
    i: int,
    squares: np.ndarray,
    counts: np.ndarray,
    gammas: np.ndarray,
    ratio: np.ndarray,
    weights: np.ndarray,
    tally: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw member ``i``'s factors, whose gamma priors leave the expected power as it is.

    The first member fills ``gammas`` (box, size) with the part of the evidence that all share.
    """
    start, stop, kinds, _, factors = layer
    evidence = np.empty(len(LEVEL_SIZES))
    for box in range(len(start)):
        count, total, kind = 0.0, 0.0, kinds[box, i, i]
        for c in range(start[box], stop[box]):
            count += counts[c]
            total += max(squares[c], 0.0) / factors[i, box]
        evidence[0] = top = -total
        for m in range(1, len(LEVEL_SIZES)):
            rate = LEVEL_SIZES[m] ** -2
            if i == 0:
                gammas[box, m] = math.lgamma(rate + 1 + count) - math.lgamma(rate + 1)
                gammas[box, m] += (rate + 1) * np.log(rate)
            evidence[m] = gammas[box, m] - (rate + 1 + count) * np.log(rate + total)
            top = max(top, evidence[m])
        for m in range(len(LEVEL_SIZES)):
            evidence[m] = weights[LEVEL, kind, m] * np.exp(evidence[m] - top)
        m, factor = _choose(evidence, rng.random()), 1.0
        tally[LEVEL, kind, m] += 1
        if m:
            rate = LEVEL_SIZES[m] ** -2
            factor = rng.standard_gamma(rate + 1 + count) / (rate + total)
        for c in range(start[box], stop[box]):
            squares[c] *= factor / factors[i, box]
            ratio[c] *= factor / factors[i, box]
        factors[i, box] = factor


@kernel
def _choose(odds: np.ndarray, uniform: float) -> int:
    left = 0.0
    for m in range(len(odds)):
        left += uniform * odds[m]
    for m in range(len(odds) - 1):
        left -= odds[m]
        if left < 0:
            return m
    return len(odds) - 1
