"""Judge whether the chain has settled the probabilities of the number of segments.

The odds of two neighbouring numbers are known if the chain passed often between them. But a chain
that never jumps may be right or stuck, and its refusals cannot tell which: a poor proposal is
refused too. Only a jump that would be *accepted* proves something, for the mean of its ratio is the
posterior odds. So a copy of the chain is put at the neighbouring number, and left to find its best
there. If it would then jump straight back, that number is ruled out.
"""

from collections import Counter
from typing import Any

import numpy as np

from ..partition._chain import BIRTH, DEATH, STAY, Move, new_chain
from ..partition._moves import propose_jump
from ._paper_sampler import Jump, Sampler

_NEGLIGIBLE = 0.01  # probability
_ENOUGH_CROSSINGS = 5  # in each direction
# By Markov's inequality, an estimate is 20 times its mean at most one time in 20.
_RULED_OUT = np.log(_NEGLIGIBLE / 20)
_RETURNS = 4
_CANDIDATES = 400


class JumpRecord:
    """The accepted jumps, and the most promising proposal, out of each number of segments."""

    def __init__(self) -> None:
        self.crossings: Counter[tuple[int, int]] = Counter()
        self.best: dict[tuple[int, int], Jump] = {}

    def add(self, jump: Jump, accepted: bool) -> None:
        """Note one jump."""
        if jump.move.kind == STAY:
            return
        end = len(jump.state.parameters)
        key = end - 1 if jump.move.kind == BIRTH else end + 1, end
        self.crossings[key] += accepted
        if key not in self.best or _log_odds(jump) > _log_odds(self.best[key]):
            self.best[key] = jump

    def crossed(self, first: int, second: int) -> bool:
        """Tell whether the chain went often enough, both ways, between two numbers of segments."""
        return (
            min(self.crossings[first, second], self.crossings[second, first]) >= _ENOUGH_CROSSINGS
        )


def check_mixing(
    sampler: Sampler, record: JumpRecord, probability: np.ndarray, n_sweeps: int
) -> dict[str, Any]:
    """Give ``mixed``, and the bounds that were needed on the log odds of more or fewer segments."""
    chain = sampler.chain
    likely = np.flatnonzero(probability >= min(_NEGLIGIBLE, probability.max())).tolist()
    mixed = all(record.crossed(count, count + 1) for count in range(likely[0], likely[-1]))
    bounds = {}
    for name, count, step in (("fewer", likely[0], -1), ("more", likely[-1], 1)):
        neighbour = count + step
        if not 1 <= neighbour <= chain.max_segments or record.crossed(count, neighbour):
            continue
        jump = record.best.get((count, neighbour))
        if jump is None and len(sampler.state.parameters) == count:
            jump = next(map(sampler.propose, _moves(sampler, BIRTH if step > 0 else DEATH)), None)
        bound = np.inf if jump is None else _bound(sampler, jump, n_sweeps)
        bounds[f"log_odds_{name}"] = float(bound)
        mixed = mixed and bool(bound < _RULED_OUT)
    return {"mixed": mixed, **bounds}


def _bound(sampler: Sampler, jump: Jump, n_sweeps: int) -> float:
    """Bound from above the log odds of where ``jump`` leads, by trying to undo it."""
    edges, shortest = jump.state.edges, sampler.chain.min_samples
    chain = new_chain(edges[-1], shortest, sampler.chain.max_segments, cuts=edges[1:-1])
    copy = Sampler(
        sampler.data, sampler.prior, chain, jump.state, sampler.bridge_steps, sampler.rng
    )
    for _ in range(n_sweeps):
        copy.sweep()
    # Choosing the cut, where the move would draw it, overstates the odds by the choices there were.
    if jump.move.kind == BIRTH:
        place, n_choices = copy.state.edges[jump.move.segment + 1], len(edges) - 2
        moves = sorted(set(_moves(copy, DEATH)), key=lambda move: abs(move.old_cut - place))
    else:
        place, n_choices = jump.move.old_cut, edges[-1]
        moves = sorted(set(_moves(copy, BIRTH)), key=lambda move: abs(move.new_cut - place))
    bound = np.inf
    for move in (moves * _RETURNS)[:_RETURNS]:
        bound = min(bound, np.log(_RETURNS * n_choices) - _log_odds(copy.propose(move)))
        if bound < _RULED_OUT:
            break
    return bound


def _moves(sampler: Sampler, kind: int) -> list[Move]:
    moves = (propose_jump(sampler.chain, sampler.rng) for _ in range(_CANDIDATES))
    return [move for move in moves if move.kind == kind]


def _log_odds(jump: Jump) -> float:
    return jump.log_ratio + jump.move.log_ratio
