"""Add, during burn-in, the cuts whose odds are smaller than what a bridge loses.

A bridge loses work in either direction, and it holds the shared noise at the value that suits its
start. So a birth's work understates a cut's log odds, and a death's overstates them. Their mean is
nearer the truth (Bennett 1976), and errs against the cut if the bridges are short. It is no valid
ratio, and only chooses where the chain goes on from.
"""

from copy import copy
from itertools import pairwise

from ...partition._chain import BIRTH, DEATH, Move
from ._sampler import PaperState, Sampler

_SWEEPS = 30  # between a birth and its death, in which the noise follows the new segments


def add_trial_cuts(sampler: Sampler) -> None:
    """Try the likeliest cut of every segment, keep the best, and repeat while any is favoured."""
    chain, refused = sampler.chain, set()
    while chain.count[0] < chain.max_segments:
        favoured = []
        for segment, span in enumerate(pairwise(sampler.state.edges.tolist())):
            if span not in refused and span[1] - span[0] >= 2 * chain.min_samples:
                trial = weigh_cut(sampler, segment, sampler.cuts.likeliest(*span))
                if trial[0] > 0:
                    favoured.append(trial)
                else:
                    refused.add(span)
        if not favoured:
            return
        sampler.state = max(favoured, key=lambda each: each[0])[1]
        chain.count[0] += 1
        chain.edges[: chain.count[0] + 1] = sampler.state.edges


def weigh_cut(sampler: Sampler, segment: int, cut: int) -> tuple[float, PaperState]:
    """Estimate the log Bayes factor of a further cut, and give a state that has it."""
    start, stop = sampler.state.edges[segment : segment + 2].tolist()
    birth = sampler.propose(Move(BIRTH, segment, start, stop, cut, stop, 0.0), tethered=False)
    trial = copy(sampler)
    trial.state = birth.state
    for _ in range(_SWEEPS):
        trial.sweep(relocate=False)
    death = trial.propose(Move(DEATH, segment, start, cut, stop, stop, 0.0), tethered=False)
    return (birth.log_ratio - death.log_ratio) / 2, trial.state
