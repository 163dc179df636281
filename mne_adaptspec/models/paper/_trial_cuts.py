"""Drop and add, during burn-in, the cuts whose odds are smaller than what a bridge loses.

A bridge loses work in either direction, and it holds the shared noise at the value that suits its
start. So a jump's work understates its log odds, and that of the way back overstates them. Their
mean is nearer the truth (Bennett 1976), and errs against a cut if the bridges are short. It is no
valid ratio, and only chooses where the chain goes on from.
"""

from collections.abc import Callable
from copy import copy
from itertools import pairwise

from ...partition._chain import BIRTH, DEATH, Move
from ._sampler import PaperState, Sampler

_SWEEPS = 30  # between a jump and the way back, in which the noise follows the new segments
# The weight of the way back. A death trusts it less, as that is a birth, which loses more.
_BACK = {BIRTH: 0.5, DEATH: 0.25}


def revise_cuts(sampler: Sampler) -> None:
    """Try the death of every cut, and then the likeliest birth in every segment."""
    _make_best(sampler, _deaths)
    _make_best(sampler, _births)


def weigh_jump(sampler: Sampler, move: Move) -> tuple[float, PaperState]:
    """Estimate the log Bayes factor of a birth or a death, and give the state that it leads to."""
    there = sampler.propose(move, tethered=False)
    trial = copy(sampler)
    trial.state = there.state
    for _ in range(_SWEEPS):
        trial.sweep(relocate=False)
    kind, weight = DEATH if move.kind == BIRTH else BIRTH, _BACK[move.kind]
    reverse = move._replace(kind=kind, old_cut=move.new_cut, new_cut=move.old_cut)
    back = trial.propose(reverse, tethered=False)
    return (1 - weight) * there.log_ratio - weight * back.log_ratio, trial.state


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
