"""Run the published model's chains side by side, undo SAMC's weights, and compare and pool them."""

from collections.abc import MutableMapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core._parallel import PAPER_STREAM, run_tasks, task_rng
from ..._core._progress import progress
from ..._core._types import State
from ...partition._chain import (
    PRESSED,
    Chain,
    PartitionDiagnostics,
    chain_diagnostics,
    count_probability,
    resample,
)
from ._legs import Draw, Leg, Problem, resume, run_leg
from ._mixing import JumpRecord, check_mixing
from ._sampler import PaperState

_N_PARTITIONS = 1000  # draws of the cuts alone, which are small, for steady ends of their intervals
# In total variation, between two chains' probabilities of the number of segments. Five crossings
# each way give the odds to a factor of two, and so chains that have mixed can be this far apart.
_WIDEST_GAP = 0.3


class Run(NamedTuple):
    """Equally weighted draws from the posterior, chain after chain and in each chain's order."""

    draws: list[Draw]
    partitions: list[np.ndarray]  # more draws, of the edges alone
    probability: np.ndarray  # indexed by the number of segments
    traces: dict[str, np.ndarray]  # (chain, iteration)
    diagnostics: PartitionDiagnostics


def run_chains(
    problem: Problem,
    seed: int,
    *,
    n_jobs: int | None = None,
    store: MutableMapping[str, State] | None = None,
) -> Run:
    """Sample the posterior. Legs are saved in ``store``, and those found there are not run."""
    chains, plan = range(problem.prior.n_chains), problem.schedule.legs()
    n_jobs, saved = n_jobs if len(chains) > 1 else 1, store or {}
    legs: list[list[Leg]] = [[] for _ in chains]
    for index, iterations in enumerate(progress(plan, "Running the chains")):
        names = [f"chain-{chain}-leg-{index}" for chain in chains]
        found = {i: Leg.from_state(saved[names[i]]) for i in chains if names[i] in saved}
        due = [chain for chain in chains if chain not in found]
        tasks = [
            (problem, _end(legs[chain]), iterations, task_rng(seed, PAPER_STREAM, chain, index))
            for chain in due
        ]
        done = run_tasks(run_leg, tasks, n_tasks=len(tasks), n_jobs=n_jobs, title=None)
        for chain, leg in zip(due, done, strict=True):
            found[chain] = leg
            if store is not None:
                store[names[chain]] = leg.to_state()
        for chain in chains:
            legs[chain].append(found[chain])
    ends = [(problem, legs[i], task_rng(seed, PAPER_STREAM, i, len(plan))) for i in chains]
    runs = run_tasks(_finish, ends, n_tasks=len(ends), n_jobs=n_jobs, title="Checking the chains")
    return _pool(list(runs), problem)


def _end(legs: Sequence[Leg]) -> tuple[Chain, PaperState] | None:
    return (legs[-1].chain, legs[-1].states[int(legs[-1].chain.count[0])]) if legs else None


def _finish(problem: Problem, legs: Sequence[Leg], rng: np.random.Generator) -> Run:
    """Weigh one chain's draws, and judge its jumps."""
    states = {count: state for leg in legs for count, state in leg.states.items()}
    draws = [draw for leg in legs for draw in leg.draws]
    partitions = [edges for leg in legs for edges in leg.partitions]
    traces = np.concatenate([leg.traces for leg in legs]).T[:, None]
    record = JumpRecord(np.concatenate([leg.jumps for leg in legs]))
    sampler = resume(problem, legs[-1].chain, states[len(partitions[-1]) - 1], rng)

    chain, counts = sampler.chain, np.array([len(edges) - 1 for edges in partitions])
    chain.visits[:] = np.bincount(counts, minlength=len(chain.visits))  # between the jumps too
    probability = count_probability(chain)
    drawn_counts = np.array([len(draw.coefficients) for draw in draws])
    mixing = check_mixing(sampler, record, states, probability, problem.searched)
    n_partitions = -(-_N_PARTITIONS // problem.prior.n_chains)
    return Run(
        [draws[i] for i in resample(drawn_counts, probability, len(draws), rng)],
        [partitions[i] for i in resample(counts, probability, n_partitions, rng)],
        probability,
        dict(zip(("log_likelihood", "mean_variance"), traces, strict=True)),
        chain_diagnostics(chain) | record.totals() | mixing,
    )


def _pool(runs: Sequence[Run], problem: Problem) -> Run:
    """Give the chains equal weight, and drop the few draws that rounding up has added."""
    draws, n_draws = [draw for run in runs for draw in run.draws], problem.schedule.n_draws
    probability = np.mean([run.probability for run in runs], axis=0)
    return Run(
        [draws[i] for i in np.arange(n_draws) * len(draws) // n_draws],
        [edges for run in runs for edges in run.partitions],
        probability,
        {name: np.concatenate([run.traces[name] for run in runs]) for name in runs[0].traces},
        _compare(runs, probability, problem),
    )


def _compare(
    runs: Sequence[Run], probability: np.ndarray, problem: Problem
) -> PartitionDiagnostics:
    """Join the chains' diagnostics: they have mixed if each has, and all agree."""
    reports = [run.diagnostics for run in runs]
    gap = max(float(np.abs(a.probability - b.probability).sum()) / 2 for a in runs for b in runs)
    found = PartitionDiagnostics(
        n_jumps=sum(each["n_jumps"] for each in reports),
        n_jumps_accepted=sum(each["n_jumps_accepted"] for each in reports),
        mixed=all(each["mixed"] for each in reports) and gap <= _WIDEST_GAP,
        at_max_segments=False,
    )
    most = len(probability) - 1
    if most == 1:
        return found
    if len(runs) > 1:
        found["run_gap"] = gap
    for name in ("log_odds_fewer", "log_odds_more"):
        if bounds := [each[name] for each in reports if name in each]:
            found[name] = float(np.max(bounds))
    for rate in ("birth_acceptance", "death_acceptance", "relocate_acceptance"):
        found[rate] = float(np.mean([each[rate] for each in reports]))
    seen = slice(np.flatnonzero(probability).max() + 1)
    has_room = most < problem.data.shape[2] // problem.min_samples
    return found | {
        "min_segments": 1,
        "visits": np.sum([each["visits"][seen] for each in reports], axis=0),
        "log_weights": np.mean([each["log_weights"][seen] for each in reports], axis=0),
        "at_max_segments": bool(has_room and probability[-1] > PRESSED),
    }
