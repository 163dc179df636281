"""Propose births where the data suggest a change, since a bridge is too dear to try everywhere.

The suggestion depends on the data and on the segment's ends alone. A death can therefore give the
chance of the birth that would undo it, and the ratio stays exact however poor the suggestion is.
"""

import numpy as np

from ...partition._chain import BIRTH, RELOCATE, STAY, Chain, Move
from ...partition._moves import propose_jump, propose_relocation
from ...partition._prior import log_prior
from ._changes import change_scores

_MOST_BINS = 256  # of places for the cut; relocations do the rest
_BLIND_SHARE = 0.25  # of proposals, which ignore the suggestion, so that no place is out of reach
_MOST_KEPT = 64  # segments whose chances are remembered; relocations make new ones all the time


class CutProposal:
    """Births, deaths and shifts of a cut on ``data`` (trial, channel, time)."""

    def __init__(self, data: np.ndarray, min_samples: int) -> None:
        self._data, self._shortest = data, min_samples
        self._kept: dict[tuple[int, int], np.ndarray] = {}

    def propose(self, chain: Chain, rng: np.random.Generator) -> Move:
        """Do as `propose_jump` does, but favour the likelier places for a new cut."""
        move = first = propose_jump(chain, rng)
        if move.kind == STAY:
            return move
        favour, origin = self.favour(move.start, move.stop), move.start + self._shortest
        if move.kind != BIRTH:
            return move._replace(log_ratio=move.log_ratio + np.log(favour[move.old_cut - origin]))
        chances = favour / favour.max()
        while move[:2] != first[:2] or rng.random() >= chances[move.new_cut - origin]:
            move = propose_jump(chain, rng)  # until it is a birth in the same segment, and is kept
        return move._replace(log_ratio=move.log_ratio - np.log(favour[move.new_cut - origin]))

    def propose_shift(self, chain: Chain, rng: np.random.Generator) -> Move:
        """Do as `propose_relocation` does, but draw the place as a birth would."""
        count = int(chain.count[0])
        if count == 1:
            return propose_relocation(chain, rng)
        segment = int(rng.integers(count - 1))
        start, old_cut, stop = chain.edges[segment : segment + 3].tolist()
        favour, origin = self.favour(start, stop), start + self._shortest
        new_cut = origin + int(rng.choice(len(favour), p=favour / favour.sum()))
        chain.proposed_edges[:] = chain.edges
        chain.proposed_edges[segment + 1] = new_cut
        log_ratio = np.log(favour[old_cut - origin] / favour[new_cut - origin])
        for sign, edges in ((1, chain.proposed_edges), (-1, chain.edges)):
            log_ratio += sign * log_prior(edges, count, self._shortest)
        return Move(RELOCATE, segment, start, old_cut, new_cut, stop, log_ratio)

    def likeliest(self, start: int, stop: int) -> int:
        """Give the middle of the places that are favoured most."""
        favour = self.favour(start, stop)
        return start + self._shortest + int(np.median(np.flatnonzero(favour == favour.max())))

    def favour(self, start: int, stop: int) -> np.ndarray:
        """Give the chance of each place that leaves both parts long enough, over their mean."""
        if (start, stop) not in self._kept:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            places = np.arange(self._shortest, stop - start - self._shortest + 1)
            bins = np.array_split(places, min(len(places), _MOST_BINS))
            middles = np.array([each[len(each) // 2] for each in bins])
            scores = change_scores(self._data[..., start:stop], middles)
            # By rank, since no scale of the scores would suit both a sharp change and a slow one.
            ranks = 1.0 + np.argsort(np.argsort(-scores, kind="stable"))
            weights = np.repeat(ranks**-2, list(map(len, bins)))
            self._kept[start, stop] = _BLIND_SHARE + (1 - _BLIND_SHARE) * weights / weights.mean()
        return self._kept[start, stop]
