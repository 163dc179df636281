"""The state of a chain over partitions, its accept rule and its SAMC weights.

Every segment model runs the same loop, compiled or in Python::

    chain = new_chain(n_samples, min_samples, max_segments)
    for _ in range(n_iterations):
        move = propose_jump(chain, rng)    # and likewise with propose_relocation
        log_ratio = ...                    # propose the parameters of the new segments
        if decide(chain, move, log_ratio, rng):
            ...                            # keep them

The model's ``log_ratio`` covers its likelihood, and the priors, proposals and Jacobian of its own
parameters. All that concerns the cuts is added here. With ``gain_steps=0`` this is reversible
jump; otherwise it is stochastic approximation Monte Carlo (SAMC; Liang, Liu and Carroll, 2007),
which learns weights under which every number of segments is visited equally often.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from .._core._jit import kernel

BIRTH, DEATH, RELOCATE, STAY = 0, 1, 2, 3  # the kinds of move
PRESSED = 0.05  # probability of max_segments, beyond which the bound may have mattered


class PartitionDiagnostics(TypedDict, total=False):
    """What a sampler of partitions reports; the manual's page on diagnostics explains each."""

    birth_acceptance: float
    death_acceptance: float
    relocate_acceptance: float
    update_acceptance: float
    min_segments: int
    visits: np.ndarray
    log_weights: np.ndarray
    visit_error: float
    run_gap: float
    inflation: float
    has_links: bool  # of one window: whether the search for links added to its draws
    n_windows: int
    n_stuck_windows: int
    n_iterations: int
    n_jumps: int
    n_jumps_accepted: int
    at_max_segments: bool
    mixed: bool
    log_odds_fewer: float
    log_odds_more: float


class Chain(NamedTuple):
    """A partition and its sampler's tallies. The arrays change in place."""

    edges: np.ndarray  # the first count[0] + 1 are in use
    count: np.ndarray  # type: ignore[assignment]  # (1,) the number of segments
    proposed_edges: np.ndarray
    min_samples: int
    min_segments: int
    max_segments: int
    log_weights: np.ndarray  # indexed by the number of segments, as is `visits`
    visits: np.ndarray
    gain_steps: np.ndarray  # (1,) jumps before the gain starts to fall; 0 keeps the weights fixed
    n_jumps: np.ndarray  # (1,)
    n_proposed: np.ndarray  # indexed by the kind of move, as is `n_accepted`
    n_accepted: np.ndarray


class Move(NamedTuple):
    """A proposal that touches only the samples ``start:stop``, from ``segment`` on.

    A birth splits ``segment`` at ``new_cut``. A death merges ``segment`` and
    ``segment + 1``, which meet at ``old_cut``. A relocation moves their border from ``old_cut`` to
    ``new_cut``, which may be the same; with one segment, both are ``stop``. ``STAY`` is a jump
    where none is possible: it is always refused.
    """

    kind: int
    segment: int
    start: int
    old_cut: int
    new_cut: int
    stop: int
    log_ratio: float  # of the partition's prior and proposal


def new_chain(
    n_samples: int,
    min_samples: int,
    max_segments: int,
    *,
    cuts: Sequence[int] | np.ndarray = (),
    min_segments: int = 1,
    gain_steps: int = 0,
) -> Chain:
    """Start a chain at ``cuts``. ``max_segments`` is lowered to the number that fits."""
    max_segments = int(min(max_segments, n_samples // min_samples))
    start = np.array([0, *cuts, n_samples], dtype=np.int64)
    count = len(start) - 1
    if np.diff(start).min() < min_samples or not min_segments <= count <= max_segments:
        raise ValueError(
            f"The edges {start.tolist()} do not make {min_segments} to {max_segments} segments "
            f"of at least {min_samples} samples."
        )
    edges = np.zeros(max_segments + 1, np.int64)
    edges[: count + 1] = start
    return Chain(
        edges=edges,
        count=np.array([count], np.int64),
        proposed_edges=edges.copy(),
        min_samples=int(min_samples),
        min_segments=int(min_segments),
        max_segments=max_segments,
        log_weights=np.zeros(max_segments + 1),
        visits=np.zeros(max_segments + 1, np.int64),
        gain_steps=np.array([gain_steps], np.int64),
        n_jumps=np.zeros(1, np.int64),
        n_proposed=np.zeros(4, np.int64),
        n_accepted=np.zeros(4, np.int64),
    )


@kernel
def decide(chain: Chain, move: Move, log_ratio: float, rng: np.random.Generator) -> bool:
    """Accept or refuse the move last proposed, and after a jump update the weights."""
    count = chain.count[0]
    new_count = count + (move.kind == BIRTH) - (move.kind == DEATH)
    log_ratio += move.log_ratio + chain.log_weights[count] - chain.log_weights[new_count]
    accepted = move.kind != STAY and np.log(rng.random()) < log_ratio  # NaN is refused
    chain.n_proposed[move.kind] += 1
    if accepted:
        chain.n_accepted[move.kind] += 1
        chain.count[0] = new_count
        for i in range(new_count + 1):
            chain.edges[i] = chain.proposed_edges[i]
    if move.kind != RELOCATE:
        chain.visits[chain.count[0]] += 1
        chain.n_jumps[0] += 1
        steps = chain.gain_steps[0]
        if steps > 0:
            gain = steps / max(steps, chain.n_jumps[0])
            for i in range(chain.min_segments, chain.max_segments + 1):
                chain.log_weights[i] -= gain / (chain.max_segments - chain.min_segments + 1)
            chain.log_weights[chain.count[0]] += gain
    return accepted


def end_burn_in(chain: Chain) -> None:
    """Fix the weights and clear the tallies: what follows is a plain Markov chain."""
    for tally in (chain.gain_steps, chain.visits, chain.n_proposed, chain.n_accepted):
        tally[:] = 0


def count_probability(chain: Chain) -> np.ndarray:
    """Undo the weights: give the posterior probability, indexed by the number of segments."""
    seen = chain.visits > 0
    mass = np.zeros(len(seen))
    mass[seen] = chain.visits[seen] * np.exp(
        chain.log_weights[seen] - chain.log_weights[seen].max()
    )
    return mass / mass.sum()


def resample(
    counts: np.ndarray, probability: np.ndarray, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Pick, in order, equally weighted draws among states that have ``counts`` segments."""
    cumulative = np.cumsum(probability[counts] / np.bincount(counts)[counts])
    points = (np.arange(n_draws) + rng.random()) / n_draws
    return np.searchsorted(cumulative / cumulative[-1], points)


def chain_diagnostics(chain: Chain) -> PartitionDiagnostics:
    """Summarise the moves and, for SAMC, how far the visits are from being equal.

    ``visit_error`` is the largest relative gap between a number of segments' share of the visits
    and its target. Independent runs should also agree in ``log_weights``.
    """
    allowed = slice(chain.min_segments, chain.max_segments + 1)
    visits, log_weights = chain.visits[allowed], chain.log_weights[allowed]
    rates = chain.n_accepted / np.maximum(chain.n_proposed, 1)
    return {
        "birth_acceptance": float(rates[BIRTH]),
        "death_acceptance": float(rates[DEATH]),
        "relocate_acceptance": float(rates[RELOCATE]),
        "min_segments": chain.min_segments,
        "visits": visits.copy(),
        "log_weights": log_weights - log_weights.max(),
        "visit_error": float(np.abs(visits * len(visits) / max(visits.sum(), 1) - 1).max()),
    }


def mean_rates(reports: Sequence[PartitionDiagnostics]) -> PartitionDiagnostics:
    """Average what `chain_diagnostics` gives as single numbers."""
    return {
        "birth_acceptance": float(np.mean([each["birth_acceptance"] for each in reports])),
        "death_acceptance": float(np.mean([each["death_acceptance"] for each in reports])),
        "relocate_acceptance": float(np.mean([each["relocate_acceptance"] for each in reports])),
        "visit_error": float(np.mean([each["visit_error"] for each in reports])),
    }
