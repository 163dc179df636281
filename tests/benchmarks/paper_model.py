"""Measure ``model="paper"``: the paper's tables, its births and deaths, and its cost.

Name the tables to make, of ``cost``, ``mixing``, ``table_1`` and ``table_2``; by default, all.
``--seeds=N`` sets the series in a row, and ``--first-seed=N`` the first of them.
"""

import sys
import time
import warnings
from unittest import mock

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from mne_adaptspec import PaperPrior, fit_adaptspec_array
from mne_adaptspec.fitting import _paper
from mne_adaptspec.models.paper._legs import Problem, plan_schedule, run_leg
from mne_adaptspec.partition._segmentation import Segmentation
from mne_adaptspec.simulation import simulate_process
from tests.benchmarks.scores import mise, rolling_window_mise
from tests.benchmarks.tables import report


def option(name, default):
    given = [word.partition("=")[2] for word in sys.argv if word.startswith(f"--{name}=")]
    return int(given[-1]) if given else default


QUICK = "--quick" in sys.argv
FIRST_SEED = option("first-seed", 2000)
SHORTEST = 200  # samples, as in the paper
PAPERS_CHAIN = {"n_burn_in": 2000, "n_iterations": 8000}
# Printed by Li et al. (2020), over 100 repetitions. Table 1, at Q = 10: the whole error, that on
# and off the diagonal, and the seconds of an iteration. Table 2, at Q = 12: the true number of
# segments, its probability, and the error.
TABLE_1 = {
    (4, 24): (3.33, 0.31, 3.02, 0.58),
    (4, 48): (9.31, 2.79, 6.35, 0.91),
    (5, 24): (3.98, 1.69, 2.29, 0.47),
    (5, 48): (8.15, 4.12, 4.03, 0.76),
}
TABLE_2 = {6: (1, 0.940, 4.29), 7: (4, 0.889, 14.42)}


def one_chain(start, n_burn_in, n_iterations):
    if QUICK:
        return PaperPrior(start=start, n_burn_in=2, n_iterations=4, bridge_steps=4, n_chains=1)
    return PaperPrior(start=start, n_burn_in=n_burn_in, n_iterations=n_iterations, n_chains=1)


def fit(seed, number, n_channels, prior, n_factors, max_segments, cuts=None):
    """Score one fit. Any ``cuts`` stand in for those of the search, and so start the chain."""
    simulation = simulate_process(number, n_channels, rng=seed)
    options = {"model": "paper", "prior": prior, "n_factors": n_factors}
    options |= {"min_duration": SHORTEST, "max_segments": max_segments}
    search = _paper.find_segments
    if cuts is not None:
        search = mock.Mock(
            return_value=Segmentation.from_draws([0, simulation.data.shape[1]], [cuts])
        )
    start = time.process_time()
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(_paper, "find_segments", search),
    ):
        result = fit_adaptspec_array(simulation.data, 1.0, rng=seed, verbose="error", **options)
    return {
        "seconds": (time.process_time() - start) / (prior.n_burn_in + prior.n_iterations),
        "errors": np.array(mise(result, simulation)),
        "rolling": rolling_window_mise(simulation),
        "probability": result.n_segments_probability,
        "mixed": result.get_diagnostics()["partition"]["mixed"],
    }


def run(calls, n_seeds):
    """Give a list of results for each of ``calls``, the arguments of `fit` after the seed."""
    seeds = range(FIRST_SEED, FIRST_SEED + option("seeds", 1 if QUICK else n_seeds))
    tasks = [joblib.delayed(fit)(seed, *call) for call in calls for seed in seeds]
    done = joblib.Parallel(1 if QUICK else 2)(tasks)
    return [done[first : first + len(seeds)] for first in range(0, len(done), len(seeds))]


def mean(results, name):
    return np.mean([result[name] for result in results], axis=0)


def chances(results, count):
    return [float(result["probability"].get(count, 0)) for result in results]


def likeliest(result):
    return max(result["probability"], key=result["probability"].get)


def warned(results):
    return f"{sum(not result['mixed'] for result in results)} of {len(results)}"


def triple(errors):
    return "{:.3g} ({:.3g}, {:.3g})".format(*errors)


def table_1():
    prior, rows = one_chain("one", **PAPERS_CHAIN), []
    calls = [(*key, prior, 10, 10) for key in TABLE_1]
    for (key, printed), own in zip(TABLE_1.items(), run(calls, 1), strict=True):
        errors, rolling = mean(own, "errors"), float(mean(own, "rolling"))
        figures = [triple(printed), triple(errors), rolling, float(errors[0] / rolling)]
        rows.append(
            [*key, len(own), *figures, printed[3], float(mean(own, "seconds")), warned(own)]
        )
    header = ["Process", "Channels", "Seeds", "Printed", "This mode", "Rolling window"]
    header += ["This mode over rolling window", "Seconds, printed", "Seconds, this mode", "Warned"]
    report("paper_model_table_1", header, rows)


def table_2():
    cases, rows = [(6, "one"), (7, "one"), (7, "search")], []
    calls = [(number, 48, one_chain(start, **PAPERS_CHAIN), 12, 10) for number, start in cases]
    for (number, start), own in zip(cases, run(calls, 1), strict=True):
        count, probability, error = TABLE_2[number]
        figures = [probability, float(np.mean(chances(own, count))), likeliest(own[0])]
        figures += [error, float(mean(own, "errors")[0]), float(mean(own, "rolling"))]
        rows.append([number, start, len(own), count, *figures, warned(own)])
    header = ["Process", "Start", "Seeds", "Segments"]
    header += ["Probability, printed", "Probability, this mode", "Found, first seed"]
    header += ["Error, printed", "Error, this mode"]
    report("paper_model_table_2", [*header, "Rolling window", "Warned"], rows)


def mixing():
    cases = [  # the process, channels, factors, most segments, first cuts, and true segments
        (4, 6, 6, 4, None, 2),
        (4, 24, 10, 4, None, 2),
        (4, 24, 10, 4, [500, 1024, 1500], 2),
        (4, 48, 10, 4, None, 2),
        (4, 48, 10, 4, [500, 1024, 1500], 2),
        (6, 48, 12, 4, None, 1),
        (6, 48, 12, 4, [340, 680], 1),
        (7, 24, 10, 4, None, 4),
        (7, 24, 10, 10, None, 4),
        (7, 24, 10, 10, [250, 500, 750, 1000, 1500, 2000, 3000], 4),
        (7, 48, 12, 4, None, 4),
        (7, 48, 12, 10, None, 4),
    ][: 3 if QUICK else None]
    calls = [
        (number, size, one_chain("search" if cuts else "one", 400, 400), n_factors, most, cuts)
        for number, size, n_factors, most, cuts, _ in cases
    ]
    rows = []
    for (*sizes, cuts, count), own in zip(cases, run(calls, 2), strict=True):
        ratio = float(max(result["errors"][0] / result["rolling"] for result in own))
        found = ", ".join(str(likeliest(result)) for result in own)
        figures = found, min(chances(own, count)), ratio, warned(own)
        rows.append([*sizes, 1 + len(cuts or ()), count, *figures])
    header = ["Process", "Channels", "Factors", "Most segments", "At the start", "True"]
    header += ["Found, by seed", "Least probability of the true number"]
    report("paper_model_mixing", [*header, "Largest error over rolling window's", "Warned"], rows)


def cost():
    """Time iterations of the paper's chain after burn-in, without and with their share of jumps."""
    data = simulate_process(4, 48, rng=FIRST_SEED).data[None]
    data, rng = data / data.std(axis=-1, keepdims=True), np.random.default_rng(FIRST_SEED)
    prior = one_chain("search", **PAPERS_CHAIN)
    schedule = plan_schedule(prior, None, 160, 48)
    problem = Problem(data, prior, schedule, np.array([1024]), SHORTEST, 10, 10)
    first = run_leg(problem, None, range(2), rng)
    before, seconds = (first.chain, first.states[2]), []
    for iterations in (range(1, schedule.bridge_steps // 2), range(schedule.n_iterations // 4)):
        start = time.process_time()
        run_leg(problem, before, iterations, rng)
        seconds.append((time.process_time() - start) / len(iterations))
    printed = TABLE_1[4, 48][3]
    header = ["Without jumps (s)", "With jumps (s)", "Printed (s)", "Printed over ours"]
    report("paper_model_cost", header, [[*seconds, printed, printed / seconds[1]]])


def main():
    tables = {table.__name__: table for table in (cost, mixing, table_1, table_2)}
    names = [word for word in sys.argv[1:] if not word.startswith("--")] or list(tables)
    if unknown := set(names) - set(tables):
        sys.exit(f"There is no table {unknown.pop()!r}. Choose from {', '.join(tables)}.")
    with threadpool_limits(1):
        for name in names:
            tables[name]()


if __name__ == "__main__":
    main()
