"""Judge whether the chain has settled the probabilities of the number of segments.

The odds of two neighbouring numbers are known if the chain passed often between them. But a chain
that never jumps may be right or stuck, and its refusals cannot tell which: a poor proposal is
refused too. Only a jump that would be *accepted* proves something, for the mean of its ratio is the
posterior odds. So copies of the chain are given a cut more or a cut fewer, and left to find their
best there. If they would then all jump straight back, that number is ruled out.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from ...partition._chain import BIRTH, DEATH, PartitionDiagnostics, new_chain
from ...partition._moves import propose_jump
from ._sampler import Jump, PaperState, Sampler

_NEGLIGIBLE = 0.01  # probability of a number of segments that no conclusion would hang on
_ENOUGH_CROSSINGS = 5  # in each direction, which gives the odds to about a factor of two
# By Markov's inequality, an estimate is 20 times its mean at most one time in 20.
_RULED_OUT = np.log(_NEGLIGIBLE / 20)
_MOST_PROBES = 3  # in each direction; each costs a short chain
_RETURNS = 4  # tried from each probe, since one noisy bridge may fail by chance
_CANDIDATES = 400  # moves, which are cheap to propose, so that some fall near the probed cut
_LEAST_SETTLING = 30  # sweeps, in which a probe's segments can part from their parent


def note_jump(jump: Jump, accepted: bool) -> list[float]:
    """Give a row for `JumpRecord`: the segments before and after, the cut, odds and outcome."""
    move, end = jump.move, len(jump.state.parameters)
    start, cut = (end - 1, move.new_cut) if move.kind == BIRTH else (end + 1, move.old_cut)
    return [start, end, cut, _log_odds(jump), accepted]


class JumpRecord:
    """What the jumps out of each number of segments came to, from the rows of `note_jump`."""

    def __init__(self, rows: np.ndarray) -> None:
        self.crossings: Counter[tuple[int, int]] = Counter()
        self.proposals: dict[tuple[int, int], list[tuple[float, int]]] = defaultdict(list)
        for start, end, cut, log_odds, accepted in rows.tolist():
            self.crossings[int(start), int(end)] += int(accepted)
            self.proposals[int(start), int(end)].append((log_odds, int(cut)))

    def totals(self) -> PartitionDiagnostics:
        """Count the jumps that were tried, and those accepted."""
        n_jumps = sum(map(len, self.proposals.values()))
        return {"n_jumps": n_jumps, "n_jumps_accepted": self.crossings.total()}

    def crossed(self, one: int, other: int) -> bool:
        """Tell whether the chain went often enough, both ways, between two numbers of segments."""
        return min(self.crossings[one, other], self.crossings[other, one]) >= _ENOUGH_CROSSINGS

    def promising(self, start: int, end: int) -> list[int]:
        """Give the cuts of the jumps from one number of segments to another, the best first."""
        return [cut for _, cut in sorted(self.proposals[start, end], reverse=True)]


def check_mixing(
    sampler: Sampler,
    record: JumpRecord,
    states: dict[int, PaperState],
    probability: np.ndarray,
    suspects: np.ndarray,
) -> PartitionDiagnostics:
    """Give ``mixed``, and any bounds that it took on the log odds of fewer or more segments.

    ``states`` holds a state for each number of segments that was visited. ``suspects`` are
    the samples at which another method finds a change.
    """
    likely = np.flatnonzero(probability >= min(_NEGLIGIBLE, probability.max())).tolist()
    fewest, most = likely[0], likely[-1]
    mixed = all(record.crossed(count, count + 1) for count in range(fewest, most))
    found = PartitionDiagnostics(mixed=mixed)
    if fewest > 1 and not record.crossed(fewest, fewest - 1):
        cuts = _weakest(states[fewest], record.promising(fewest, fewest - 1))
        found["log_odds_fewer"] = _largest_bound(sampler, states[fewest], cuts)
        found["mixed"] &= bool(found["log_odds_fewer"] < _RULED_OUT)
    if most < sampler.chain.max_segments and not record.crossed(most, most + 1):
        proposed = record.promising(most, most + 1)
        cuts = _likeliest(states[most], proposed, suspects, sampler.chain.min_samples)
        found["log_odds_more"] = _largest_bound(sampler, states[most], cuts)
        found["mixed"] &= bool(found["log_odds_more"] < _RULED_OUT)
    return found


def _weakest(state: PaperState, proposed: list[int]) -> list[int]:
    """Order a state's cuts, with those first whose death came nearest to being accepted."""
    cuts = state.edges[1:-1]
    nearest = [cuts[np.abs(cuts - cut).argmin()] for cut in proposed]
    return list(dict.fromkeys([*nearest, *cuts]))


def _likeliest(
    state: PaperState, proposed: list[int], suspects: np.ndarray, shortest: int
) -> list[int]:
    """Give the suspects that a state lacks, and the best cut proposed, as far as they fit in.

    The best birth alone would not do: it is often just the cheapest, of a short segment.
    """

    def allowed(cuts: Iterable[int]) -> list[int]:
        return [cut for cut in cuts if np.abs(state.edges - cut).min() >= shortest]

    middles = (state.edges[1:] + state.edges[:-1]) // 2
    return allowed(suspects)[: _MOST_PROBES - 1] + allowed([*proposed, *middles])[:1]


def _largest_bound(sampler: Sampler, state: PaperState, cuts: list[int]) -> float:
    """Stop at the first cut that is not ruled out. With no cut to try, nothing is."""
    bounds = []
    for cut in cuts[:_MOST_PROBES]:
        bounds.append(_bound(sampler, state, cut))
        if not bounds[-1] < _RULED_OUT:
            break
    return float(np.max(bounds)) if bounds else np.inf


def _bound(sampler: Sampler, state: PaperState, cut: int) -> float:
    """Bound from above the log odds of adding ``cut`` to a state, or of removing it."""
    edges, chain = np.setxor1d(state.edges, [cut]), sampler.chain
    owners = np.searchsorted(state.edges, (edges[1:] + edges[:-1]) / 2) - 1
    copy = Sampler(
        sampler.data,
        sampler.prior,
        new_chain(edges[-1], chain.min_samples, chain.max_segments, cuts=edges[1:-1]),
        PaperState(edges, [state.parameters[owner] for owner in owners], state.noise_variance),
        sampler.bridge_steps,
        sampler.rng,
    )
    n_sweeps = max(sampler.bridge_steps // 2, _LEAST_SETTLING)
    for sweep in range(n_sweeps):
        copy.sweep(relocate=sweep >= n_sweeps // 4)

    kind, n_choices = BIRTH, edges[-1]
    if cut in edges:
        kind, n_choices, cut = DEATH, len(edges) - 2, copy.state.edges[np.searchsorted(edges, cut)]
    moves = dict.fromkeys(propose_jump(copy.chain, copy.rng) for _ in range(_CANDIDATES))
    returns = sorted(
        (move for move in moves if move.kind == kind),
        key=lambda move: abs(min(move.old_cut, move.new_cut) - cut),
    )
    if kind == DEATH:
        returns = returns[:1]
    bound = np.inf
    for attempt, move in enumerate((returns * _RETURNS)[:_RETURNS]):
        jump = copy.propose(move, tethered=kind == BIRTH and attempt % 2 == 0)
        # To pick the cut and the best of several tries overstates the odds by those choices.
        bound = min(bound, np.log(_RETURNS * n_choices) - _log_odds(jump))
        if bound < _RULED_OUT:
            break
    return bound


def _log_odds(jump: Jump) -> float:
    return jump.log_ratio + jump.move.log_ratio
