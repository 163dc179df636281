"""SAMC over partitions, at the resolution of single samples, under any evidence."""

from typing import NamedTuple

import numpy as np

from .._core._jit import kernel
from ._chain import (
    BIRTH,
    DEATH,
    STAY,
    Chain,
    Move,
    PartitionDiagnostics,
    chain_diagnostics,
    count_probability,
    decide,
    end_burn_in,
    mean_rates,
    new_chain,
    resample,
)
from ._evidence import Evidence, log_evidence
from ._moves import propose_jump, propose_relocation
from ._prior import log_prior

_CACHE_SLOTS = 2**17 - 1  # a prime, so that keys spread evenly; the table takes 2 MiB
_GAIN_STEPS, _HEAD_START = 20, 20_000  # the first weights are good, so the gain starts small
_THIN = 8  # iterations between stored states, since most moves are refused


class Start(NamedTuple):
    """An approximate posterior, which starts and guides the chains but is not their target."""

    cuts: list[np.ndarray]  # for successive numbers of segments, draws of shape (draw, cut)
    log_weights: np.ndarray  # a guess at the log posterior of each of those numbers
    guide: np.ndarray  # positive at every sample: how often to propose a birth there


class Posterior(NamedTuple):
    """A posterior over partitions, in samples."""

    best: np.ndarray  # the best partition seen with the most probable number of segments
    draws: list[np.ndarray]
    probability: np.ndarray  # indexed by the number of segments
    diagnostics: PartitionDiagnostics


def sample(
    evidence: Evidence,
    min_samples: int,
    start: Start,
    n_rounds: int,
    n_iterations: int,
    n_draws: int,
    rng: np.random.Generator,
) -> Posterior:
    """Pool two independent runs, each with a burn-in that corrects its weights.

    Moves of one cut cannot pass between partitions that differ by a whole burst. So in each of
    ``n_rounds`` a run restarts once at every number of segments, for ``n_iterations``.
    """
    cache = np.full((_CACHE_SLOTS, 2), -1.0)
    cumulative = np.r_[0, np.cumsum(start.guide)] / start.guide.sum()
    fewest, most = start.cuts[0].shape[1] + 1, start.cuts[-1].shape[1] + 1
    n_burn_in, n_states = -(-n_rounds // 3), n_iterations // _THIN
    chains, runs = [], []
    for run in range(2):
        chain = new_chain(
            evidence.n_samples,
            min_samples,
            most,
            cuts=start.cuts[0][0],
            min_segments=fewest,
            gain_steps=_GAIN_STEPS,
        )
        chain.log_weights[fewest:], chain.n_jumps[0] = start.log_weights, _HEAD_START
        for turn in range(-n_burn_in, n_rounds):
            if turn == 0:
                end_burn_in(chain)
            for draws in start.cuts:
                _restart(chain, draws[(2 * turn + run) % len(draws)])
                states = (
                    np.zeros((n_states, chain.max_segments), np.int64),
                    np.empty(n_states, np.int64),
                    np.empty(n_states),
                )
                _run(chain, evidence, cumulative, cache, rng, *states)
                if turn >= 0:  # the first states still sit on the grid
                    runs.append([values[n_states // 5 :] for values in states])
        chain.visits[fewest:] = np.maximum(chain.visits[fewest:], 1)  # each had its restarts
        chains.append(chain)

    # Where the grid underrates a hopeless number of segments by far, the runs leave the others at
    # once, and store no state of the likeliest. The grid's draws then stand for it, its best first.
    stored = np.unique(np.concatenate([states[1] for states in runs]))
    for count, draws in enumerate(start.cuts, fewest):
        if count not in stored:
            padded = np.pad(draws, [(0, 0), (0, chain.max_segments - count + 1)])
            runs.append([padded, np.full(len(draws), count), np.zeros(len(draws))])
    cuts, counts, scores = map(np.concatenate, zip(*runs, strict=True))
    first, second = map(count_probability, chains)
    probability = (first + second) / 2
    best = np.where(counts == probability.argmax(), scores, -np.inf).argmax()
    kept = rng.permutation(resample(counts, probability, n_draws, rng))
    reports = [chain_diagnostics(chain) for chain in chains]
    diagnostics = mean_rates(reports)
    diagnostics["run_gap"] = float(np.abs(first - second).sum() / 2)
    diagnostics["min_segments"] = fewest
    diagnostics["visits"] = np.array([report["visits"] for report in reports])
    diagnostics["log_weights"] = np.array([report["log_weights"] for report in reports])
    return Posterior(
        cuts[best, : counts[best] - 1].copy(),
        [cuts[i, : counts[i] - 1].copy() for i in kept],
        probability,
        diagnostics,
    )


def _restart(chain: Chain, cuts: np.ndarray) -> None:
    chain.edges[1 : len(cuts) + 2] = *cuts, chain.edges[chain.count[0]]
    chain.count[0] = len(cuts) + 1


@kernel
def _run(
    chain: Chain,
    evidence: Evidence,
    cumulative: np.ndarray,
    cache: np.ndarray,
    rng: np.random.Generator,
    cuts: np.ndarray,
    counts: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Fill in the cuts, the number of segments and the log posterior of the stored states."""
    for state in range(len(cuts)):
        for turn in range(2 * _THIN):
            if turn % 2:
                move = propose_relocation(chain, rng)
            elif turn:
                move = _propose_guided_jump(chain, cumulative, rng)
            else:
                move = propose_jump(chain, rng)
            log_ratio = 0.0
            # A loop over the two new and the two old segments, as each call is compiled in full.
            for side in range(0 if move.kind == STAY else 4):
                cut, sign = (move.new_cut, 1.0) if side < 2 else (move.old_cut, -1.0)
                start, stop = (cut, move.stop) if side % 2 else (move.start, cut)
                log_ratio += sign * _cached(evidence, cache, start, stop)
            decide(chain, move, log_ratio, rng)
        counts[state] = chain.count[0]
        scores[state] = log_prior(chain.edges, chain.count[0], chain.min_samples)
        for i in range(chain.count[0]):
            cuts[state, i] = chain.edges[i + 1]
            scores[state] += _cached(evidence, cache, chain.edges[i], chain.edges[i + 1])


@kernel
def _cached(evidence: Evidence, cache: np.ndarray, start: int, stop: int) -> float:
    if start == stop:
        return 0.0
    key = start * 1_000_003 + stop
    slot = key % _CACHE_SLOTS
    if cache[slot, 0] != key:
        cache[slot, 0] = key
        cache[slot, 1] = log_evidence(evidence, start, stop)
    return cache[slot, 1]


@kernel
def _propose_guided_jump(chain: Chain, cumulative: np.ndarray, rng: np.random.Generator) -> Move:
    """Propose, with even odds, a birth at a place drawn from the guide or the death of any cut.

    A uniform birth seldom hits the few samples at which many channels support a cut.
    """
    edges, new, count = chain.edges, chain.proposed_edges, chain.count[0]
    stay = Move(STAY, 0, edges[0], edges[1], edges[1], edges[1], -np.inf)
    birth, pick = rng.random() < 0.5, rng.random()
    if count == (chain.max_segments if birth else chain.min_segments):
        return stay
    if birth:
        cut, above = 0, len(cumulative) - 1
        while above - cut > 1:
            middle = (cut + above) // 2
            cut, above = (middle, above) if cumulative[middle] <= pick else (cut, middle)
        segment = 0
        while edges[segment + 1] <= cut:
            segment += 1
        start, stop = edges[segment], edges[segment + 1]
        if min(cut - start, stop - cut) < chain.min_samples:
            return stay
        for i in range(count + 1):
            new[i + (i > segment)] = edges[i]
        new[segment + 1] = cut
        prior = log_prior(new, count + 1, chain.min_samples)
        proposal = -np.log(count * (cumulative[cut + 1] - cumulative[cut]))
        kind, old_cut, new_cut = BIRTH, stop, cut
    else:
        segment = int(pick * (count - 1))
        start, cut, stop = edges[segment], edges[segment + 1], edges[segment + 2]
        for i in range(count):
            new[i] = edges[i + (i > segment)]
        prior = log_prior(new, count - 1, chain.min_samples)
        proposal = np.log((count - 1) * (cumulative[cut + 1] - cumulative[cut]))
        kind, old_cut, new_cut = DEATH, cut, stop
    prior -= log_prior(edges, count, chain.min_samples)
    return Move(kind, segment, start, old_cut, new_cut, stop, prior + proposal)
