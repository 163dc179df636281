"""Measure ``model="paper"``: the paper's tables, where its jumps stop mixing, and its cost."""

import sys
import time
import warnings

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from mne_adaptspec import PaperPrior, fit_adaptspec_array
from mne_adaptspec.models.default import _gibbs
from mne_adaptspec.models.default._warmup import initial_state
from mne_adaptspec.models.gibbs._cells import pack_cells
from mne_adaptspec.models.paper._cells import fourier_cells
from mne_adaptspec.models.paper._run import plan_schedule, run_chain
from mne_adaptspec.simulation import simulate_process
from tests.benchmarks.scores import mise, rolling_window_mise
from tests.benchmarks.tables import report

QUICK = "--quick" in sys.argv
FIRST_SEED = 2000
SHORTEST = 200  # samples, as in the paper
DEFAULT_BASIS = 6  # cosines in the default model's loadings
BRIDGE_STEPS = 8 if QUICK else plan_schedule(PaperPrior(), None, 160).bridge_steps
# Printed by Li et al. (2020), over 100 repetitions. Table 1, at Q = 16: the whole error, and that
# on and off the diagonal. Table 2, at Q = 12: the true number of segments, its probability, error.
TABLE_1 = {
    (4, 24): (3.27, 0.24, 3.02),
    (4, 48): (9.29, 2.81, 6.32),
    (5, 24): (3.97, 1.70, 2.27),
    (5, 48): (8.15, 4.13, 4.02),
}
TABLE_2 = {6: (1, 0.940, 4.29), 7: (4, 0.889, 14.42)}


def fit(number, n_channels, seed, prior, n_factors=None):
    simulation = simulate_process(number, n_channels, rng=seed)
    options = {"model": "paper", "prior": prior, "n_factors": n_factors}
    options |= {"min_duration": SHORTEST, "n_draws": min(50, prior.n_iterations)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fit_adaptspec_array(simulation.data, 1.0, rng=seed, verbose="error", **options)
    return {
        "errors": np.array(mise(result, simulation)),
        "rolling": rolling_window_mise(simulation),
        "probability": result.n_segments_probability,
        "partition": result.get_diagnostics()["partition"],
    }


def run(calls):
    """Give a list of results for each key of ``calls``: (arguments after the seed, seeds)."""
    tasks = [
        (key, (*key[:2], FIRST_SEED + seed, *rest))
        for key, (rest, n_seeds) in calls.items()
        for seed in range(1 if QUICK else n_seeds)
    ]
    done = joblib.Parallel(1 if QUICK else 2)(joblib.delayed(fit)(*task) for _, task in tasks)
    return {key: [r for (k, _), r in zip(tasks, done, strict=True) if k == key] for key in calls}


def short(n_burn_in, n_iterations, bridge_steps=BRIDGE_STEPS, **options):
    if QUICK:
        n_burn_in, n_iterations, bridge_steps = 4, 4, BRIDGE_STEPS
    return PaperPrior(
        n_burn_in=n_burn_in, n_iterations=n_iterations, bridge_steps=bridge_steps, **options
    )


def mean(results, name):
    return np.mean([result[name] for result in results], axis=0)


def chance(results, count):
    return float(np.mean([result["probability"].get(count, 0) for result in results]))


def warned(results):
    return f"{sum(not result['partition']['mixed'] for result in results)} of {len(results)}"


def triple(errors):
    return "{:.3g} ({:.3g}, {:.3g})".format(*errors)


def tables():
    sizes = {key: 16 for key in TABLE_1} | {(number, 48): 12 for number in TABLE_2}
    if QUICK:
        sizes = {key: sizes[key] for key in [(4, 24), (6, 48)]}
    n_seeds = {key: 2 if key[1] == 24 else 1 for key in sizes}
    ours = run({key: ((short(120, 100, 40), sizes[key]), n_seeds[key]) for key in sizes})
    first, second = [], []
    for (number, n_channels), own in ours.items():
        errors, rolling = mean(own, "errors"), float(mean(own, "rolling"))
        start = [number, n_channels, len(own)]
        if number in TABLE_2:
            count, probability, error = TABLE_2[number]
            chances = [probability, chance(own, count)]
            totals = [error, float(errors[0])]
            second.append([*start, count, *chances, *totals, rolling, warned(own)])
        else:
            figures = map(triple, (TABLE_1[number, n_channels], errors))
            first.append([*start, *figures, rolling, float(errors[0] / rolling), warned(own)])
    start, methods = ["Process", "Channels", "Seeds"], ["printed", "this mode"]
    end = ["Rolling window", "This mode over rolling window", "Warned"]
    report("paper_model_table_1", [*start, *map(str.capitalize, methods), *end], first)
    columns = [f"{name}, {method}" for name in ("Probability", "Error") for method in methods]
    report("paper_model_table_2", [*start, "Segments", *columns, *end[::2]], second)


def mixing():
    n_seeds = {6: 1} if QUICK else {3: 2, 6: 4, 12: 2, 24: 1, 48: 1}
    prior = short(300, 700, start="one")
    rows = []
    for (_, n_channels), own in run(
        {(4, size): ((prior, min(size, 10)), count) for size, count in n_seeds.items()}
    ).items():
        bounds = [
            [result["partition"][name] for result in own if name in result["partition"]]
            for name in ("log_odds_fewer", "log_odds_more")
        ]
        rows.append(
            [
                *(n_channels, len(own), chance(own, 2)),
                *(float(mean(own, "errors")[0]), float(mean(own, "rolling"))),
                sum(result["partition"]["n_jumps_accepted"] for result in own),
                *(f"{max(each):.0f}" if each else "" for each in bounds),
                warned(own),
            ]
        )
    header = ["Channels", "Seeds", "Pr(2 segments)", "Error", "Rolling window"]
    header += ["Jumps after burn-in", "Bound, one fewer", "Bound, one more", "Warned"]
    report("paper_model_mixing", header, rows)


def cost():
    """Time the iterations after burn-in, with their share of the jumps."""
    data = simulate_process(4, 48, rng=FIRST_SEED).data[None]
    data = data / data.std(axis=-1, keepdims=True)
    rng, n_iterations, elapsed = np.random.default_rng(FIRST_SEED), 4 if QUICK else 300, {}

    def timed(steps, title):
        start = time.process_time()
        yield from steps
        elapsed["last"] = time.process_time() - start

    schedule = plan_schedule(short(10, n_iterations), n_iterations, n_iterations)
    options = {"min_samples": SHORTEST, "max_segments": 10, "n_factors": 10, "progress": timed}
    run_chain(data, PaperPrior(), schedule, searched=np.array([1024]), rng=rng, **options)
    iteration = elapsed["last"] / n_iterations

    segments = [fourier_cells(half, DEFAULT_BASIS) for half in np.split(data, 2, axis=-1)]
    cells = pack_cells(segments)
    state = _gibbs.step(initial_state(segments, 10, 10), cells, rng)[0]
    for _ in timed(range(n_iterations), ""):
        state = _gibbs.step(state, cells, rng)[0]
    sweep = elapsed["last"] / n_iterations
    header = ["An iteration (ms)", "A default sweep (ms)", "Ratio"]
    report("paper_model_cost", header, [[1e3 * iteration, 1e3 * sweep, iteration / sweep]])


def main():
    with threadpool_limits(1):
        cost()
    mixing()
    tables()


if __name__ == "__main__":
    main()
