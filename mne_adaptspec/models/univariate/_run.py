"""Fit one channel: a chain for each of its stretches, their burn-in, and the draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._core._memory import check_draws
from ...partition._chain import (
    BIRTH,
    DEATH,
    PRESSED,
    RELOCATE,
    PartitionDiagnostics,
    end_burn_in,
    new_chain,
)
from ._model import LENGTH, SMOOTHING, Basis, Model
from ._periodogram import Series, pool_periodogram
from ._pilot import Options, best_parameters, choose_setup, first_cuts
from ._sampler import COEFFICIENTS, LIKELIHOOD, PARAMETERS, advance, draw_segment, new_walk

_ITERATIONS = 3000  # kept by default, for hundreds of tries at each move; more for a long stretch
_ITERATIONS_A_SEGMENT = 250  # an iteration updates only one, so the run grows with their number
_BURN_IN_SHARE = 0.3  # of the iterations kept; short, as the chain starts from the search's cuts
_ROUND = 100  # iterations that one stretch runs in turn, so that none takes all of max_segments
_GROSS = 30.0  # times the upper quartile of the distances from the median: 35 standard deviations
# About so many are kept by default, which bounds a channel's share of a file.
_STORED_SEGMENTS = 5000
_DRAWS = (200, 1000)  # from 5 to 25 beyond each end of a 95% interval


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """Draws in working samples, with the stretches laid end to end."""

    basis: Basis
    counts: np.ndarray  # (draw,) the rows of `starts` and `coefficients` that each draw has
    starts: np.ndarray  # the first sample of each segment
    coefficients: np.ndarray  # (segment, function)
    probability: np.ndarray  # indexed by the number of changes plus one
    traces: dict[str, np.ndarray]  # (draw,)
    diagnostics: PartitionDiagnostics


class StretchChain:
    """The chain of one stretch, with a row for each of its segments."""

    def __init__(
        self,
        series: Series,
        model: Model,
        edges: np.ndarray,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.series, self.model, self.options, self.walk = series, model, options, new_walk()
        self.n_samples = int(edges[-1])
        most = options.max_segments or self.n_samples
        self.chain = new_chain(self.n_samples, options.min_samples, most, cuts=edges[1:-1])
        self.rows = np.zeros((self.chain.max_segments + 1, COEFFICIENTS + len(model.design)))
        for (start, stop), row in zip(pairwise(edges.tolist()), self.rows, strict=False):
            pooled = pool_periodogram(series, start, stop)
            row[PARAMETERS:COEFFICIENTS] = best_parameters(model, pooled)[0]
            draw_segment(series, model, start, stop, row, rng)

    @property
    def count(self) -> int:
        """The number of segments."""
        return int(self.chain.count[0])

    @property
    def n_iterations(self) -> int:
        """How many iterations to keep, given the segments that there are now."""
        if self.options.n_iterations:
            return self.options.n_iterations
        room = self.n_samples // self.options.min_samples
        least = _ITERATIONS * min(room, 8) // 8
        return max(least, _ITERATIONS_A_SEGMENT * self.count, 4 * room)

    def run(self, n_iterations: int, spare: int, adapt: bool, rng: np.random.Generator) -> None:
        """Advance, adding no more than ``spare`` segments."""
        chain = self.chain._replace(max_segments=min(self.chain.max_segments, self.count + spare))
        advance(self.series, self.model, chain, self.rows, self.walk, n_iterations, adapt, rng)


def fit_channel(
    pieces: Sequence[np.ndarray], options: Options, rng: np.random.Generator
) -> ChannelFit:
    """Sample the posterior of one channel, given its stretches as arrays (epoch, time).

    The stretches take turns: only the limit on the number of segments ties them together.
    """
    if options.band[0] == 0:
        pieces = [_centre(piece) for piece in pieces]
    edges = first_cuts(pieces, options, rng)
    basis, model, series = choose_setup(pieces, edges, options, rng)
    stretches = [
        StretchChain(one, model, own, options, rng) for one, own in zip(series, edges, strict=True)
    ]
    most = 1 + sum(stretch.chain.max_segments - 1 for stretch in stretches)
    limit = min(options.max_segments or most, most)
    _burn_in(stretches, limit, rng)
    return _sample(stretches, basis, limit, rng)


def draw_bytes(n_segments: int, n_basis: int, n_channels: int = 1) -> int:
    """Give about the memory for a draw: as it is kept for every channel, and gathered for one."""
    kept = n_segments * (4 * n_basis + 16) + 40  # coefficients, two copies of onsets, and traces
    gathered = n_segments * 24 * (COEFFICIENTS + n_basis) + 400  # three copies, and arrays' headers
    return n_channels * kept + gathered


def _centre(piece: np.ndarray) -> np.ndarray:
    """Remove the mean of all but gross bursts, whose own would offset every other segment."""
    distance = np.abs(piece - np.median(piece, axis=1, keepdims=True))
    ordinary = distance <= _GROSS * np.quantile(distance, 0.75, axis=1, keepdims=True)
    return piece - piece.mean(axis=1, keepdims=True, where=ordinary)


def _n_segments(stretches: list[StretchChain]) -> int:
    return 1 + sum(stretch.count - 1 for stretch in stretches)


def _burn_in(stretches: list[StretchChain], limit: int, rng: np.random.Generator) -> None:
    done, n_segments = 0, _n_segments(stretches)
    while unfinished := [one for one in stretches if done < _BURN_IN_SHARE * one.n_iterations]:
        for stretch in unfinished:
            elsewhere = n_segments - stretch.count
            stretch.run(_ROUND, limit - n_segments, True, rng)
            n_segments = elsewhere + stretch.count
        done += _ROUND
    for stretch in stretches:
        end_burn_in(stretch.chain)
        stretch.walk.n_tried[:] = stretch.walk.n_accepted[:] = 0


def _sample(
    stretches: list[StretchChain], basis: Basis, limit: int, rng: np.random.Generator
) -> ChannelFit:
    model, options = stretches[0].model, stretches[0].options
    n_rows = sum(stretch.count for stretch in stretches)
    n_draws = options.n_draws or int(np.clip(_STORED_SEGMENTS // n_rows, *_DRAWS))
    check_draws(n_draws, draw_bytes(n_rows, len(model.design)))
    spacings = [-(-stretch.n_iterations // n_draws) for stretch in stretches]
    offsets = np.cumsum([0] + [stretch.n_samples for stretch in stretches])
    visits, n_segments = np.zeros(limit + 1), _n_segments(stretches)
    starts, stops, rows = [], [], []
    for _ in range(n_draws):
        for stretch, spacing in zip(stretches, spacings, strict=True):
            elsewhere = n_segments - stretch.count
            stretch.run(spacing, limit - n_segments, False, rng)
            seen = np.flatnonzero(stretch.chain.visits)
            visits[elsewhere + seen] += stretch.chain.visits[seen]
            stretch.chain.visits[:] = 0
            n_segments = elsewhere + stretch.count
        edges = [
            stretch.chain.edges[: stretch.count] + offset
            for stretch, offset in zip(stretches, offsets, strict=False)
        ]
        starts.append(np.concatenate(edges))
        stops.append(np.append(starts[-1][1:], offsets[-1]))
        rows.append(np.concatenate([stretch.rows[: stretch.count] for stretch in stretches]))

    counts = np.array([len(draw) for draw in starts])
    firsts = np.cumsum(counts) - counts
    table = np.concatenate(rows)
    shares = (np.concatenate(stops) - np.concatenate(starts)) / offsets[-1]
    level = table[:, COEFFICIENTS:] @ model.design.mean(axis=1)
    traces = {
        "log_likelihood": np.add.reduceat(table[:, LIKELIHOOD], firsts),
        "n_segments": counts - len(stretches) + 1.0,
        "mean_log_power": np.add.reduceat(shares * level, firsts),
        "log_smoothing": np.add.reduceat(shares * table[:, PARAMETERS + SMOOTHING], firsts),
    }
    if model.matern_order:
        lengths = table[:, PARAMETERS + LENGTH]
        traces["log_length_scale"] = np.add.reduceat(shares * lengths, firsts)
    probability = visits / visits.sum()
    tried = sum(stretch.chain.n_proposed for stretch in stretches)
    rates = sum(stretch.chain.n_accepted for stretch in stretches) / np.maximum(tried, 1)
    updates = np.sum([(one.walk.n_tried, one.walk.n_accepted) for one in stretches], axis=(0, 2))
    room = 1 + sum(stretch.n_samples // options.min_samples - 1 for stretch in stretches)
    diagnostics: PartitionDiagnostics = {
        "birth_acceptance": float(rates[BIRTH]),
        "death_acceptance": float(rates[DEATH]),
        "relocate_acceptance": float(rates[RELOCATE]),
        "update_acceptance": float(updates[1] / updates[0]),
        "n_iterations": n_draws * max(spacings),
        "at_max_segments": bool(1 < limit < room and probability[limit] > PRESSED),
    }
    coefficients = table[:, COEFFICIENTS:].astype(np.float32)
    return ChannelFit(
        basis, counts, np.concatenate(starts), coefficients, probability, traces, diagnostics
    )
