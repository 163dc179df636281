"""Drop and add, during burn-in, the cuts whose odds are smaller than what a bridge loses.

A bridge loses work in either direction, and it holds the shared noise at the value that suits its
start. So a birth's work understates a cut's log odds, and its death's overstates them. A weighted
mean is nearer the truth (Bennett 1976). It is no valid ratio, and only chooses where the chain goes
on from.

With too few factors that mean also favours cuts at which nothing changes. So a cut between steady
data gets no benefit of the doubt: its birth's work alone must pay for it.
"""

from collections.abc import Callable
from copy import copy
from itertools import pairwise

from ...partition._chain import BIRTH, DEATH, Move
from ._changes import is_steady
from ._sampler import PaperState, Sampler

_SWEEPS = 30  # between a jump and the way back, in which the noise follows the new segments
# The weight of the birth's work, which loses more than the death's as it must find the loadings.
# A new cut gets the second if its sides are too short to show a change.
_BIRTH_WEIGHT, _UNTESTED_WEIGHT = 0.25, 0.5


def revise_cuts(sampler: Sampler) -> None:
    """Try the death of every cut, and then the likeliest birth in every segment."""
    _make_best(sampler, _deaths)
    _make_best(sampler, _births)


def weigh_jump(sampler: Sampler, move: Move) -> tuple[float, PaperState]:
    """Estimate the log Bayes factor of a birth or a death, and give the state that it leads to."""
    is_birth = move.kind == BIRTH
    cut = (move.new_cut if is_birth else move.old_cut) - move.start
    steady = is_steady(sampler.data[..., move.start : move.stop], cut, sampler.rng)
    there = sampler.propose(move, tethered=False)
    if steady and is_birth:
        return there.log_ratio, there.state
    trial = copy(sampler)
    trial.state = there.state
    for _ in range(_SWEEPS):
        trial.sweep(relocate=False)
    kind = DEATH if is_birth else BIRTH
    reverse = move._replace(kind=kind, old_cut=move.new_cut, new_cut=move.old_cut)
    back = trial.propose(reverse, tethered=False)
    if is_birth:
        weight = _UNTESTED_WEIGHT if steady is None else _BIRTH_WEIGHT
    else:
        weight = 0.0 if steady else 1 - _BIRTH_WEIGHT
    return weight * there.log_ratio - (1 - weight) * back.log_ratio, trial.state


def _make_best(sampler: Sampler, moves: Callable[[Sampler], list[Move]]) -> None:
    """Make the most favoured move, again and again while any is favoured."""
    chain, refused = sampler.chain, set()
    while True:
        favoured = []
        for move in moves(sampler):
            if (span := (move.start, move.stop)) not in refused:
                if (trial := weigh_jump(sampler, move))[0] > 0:
                    favoured.append(trial)
                else:
                    refused.add(span)
        if not favoured:
            return
        sampler.state = max(favoured, key=lambda each: each[0])[1]
        chain.count[0] = len(sampler.state.parameters)
        chain.edges[: chain.count[0] + 1] = sampler.state.edges


def _deaths(sampler: Sampler) -> list[Move]:
    edges = sampler.state.edges.tolist()
    trios = zip(edges, edges[1:], edges[2:], strict=False)
    return [
        Move(DEATH, i, start, cut, stop, stop, 0.0) for i, (start, cut, stop) in enumerate(trios)
    ]


def _births(sampler: Sampler) -> list[Move]:
    chain = sampler.chain
    return [
        Move(BIRTH, i, start, stop, sampler.cuts.likeliest(start, stop), stop, 0.0)
        for i, (start, stop) in enumerate(pairwise(sampler.state.edges.tolist()))
        if chain.count[0] < chain.max_segments and stop - start >= 2 * chain.min_samples
    ]
