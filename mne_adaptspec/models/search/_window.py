"""Search one window of data: the task that runs in parallel."""

import numpy as np

from ...partition._evidence import Evidence
from ...partition._samc import sample
from ...partition._start import coarse_start
from ...partition._stitch import WindowCuts
from ._link_cuts import link_cuts, merged
from ._regression import build_evidence
from ._ringing import cut_support, without_ringing

_MAX_CELLS = 340_000  # time units times channels; the running sums then take about 200 MB
_RESTARTS = 20  # of a run, about; only they mix partitions that differ by a whole burst
# After each restart, in which a cut can leave the grid and cross its interval.
_ITERATIONS_PER_CUT = 40
# With so many, a factor's own check shows whether its pattern changes, and a link's cut that ended
# its run would more often break a smooth event-related course.
_MANY_TRIALS = 8


def search_window(
    data: np.ndarray,
    min_samples: int,
    max_segments: int | None,
    band: tuple[float, float],
    sensitivity: float,
    n_draws: int,
    rng: np.random.Generator,
    is_resampled: bool = False,
) -> WindowCuts:
    """Sample partitions of (epoch, channel, time) data."""
    _, n_channels, n_times = data.shape
    step = min(-(-n_times * n_channels // _MAX_CELLS), max(min_samples // 8, 1))
    min_units = -(-min_samples // step)
    most = min(n_times // step // min_units, max_segments or n_times)
    built = None
    if most > 1:
        built = build_evidence(data, min_samples, band=band, step=step, sensitivity=sensitivity)
    if built is None:
        return WindowCuts(
            best=np.zeros(0, np.int32),
            draws=np.zeros((n_draws, 0), np.int32),
            step=1,
            probability=np.array([0.0, 1.0]),
            strength=np.zeros(0),
            is_link=np.zeros(0, bool),
            diagnostics={},
        )
    evidence, inflation = built
    start = coarse_start(evidence, min_units, most, rng)
    n_rounds = max(_RESTARTS // len(start.cuts), 3)
    n_iterations = _ITERATIONS_PER_CUT * min(start.cuts[-1].shape[1] + 1, 40)
    posterior = sample(evidence, min_units, start, n_rounds, n_iterations, n_draws, rng)
    partitions, probability = [posterior.best, *posterior.draws], posterior.probability
    if is_resampled:
        n_cuts = sum(map(len, partitions))
        partitions = without_ringing(partitions, evidence, data, step)
        if sum(map(len, partitions)) < n_cuts:
            probability = np.bincount([len(cuts) + 1 for cuts in partitions[1:]]) / n_draws
    best, *drawn = partitions
    strength = dict(zip(best.tolist(), _strength(evidence, best).tolist(), strict=True))
    regressed, has_links = best, False

    limits = evidence.n_samples, min_units, most
    for found in link_cuts(data, best * step, min_samples, band, sensitivity, n_draws, rng):
        best = merged(best, found.best // step, *limits)
        strength = dict.fromkeys(best.tolist(), found.strength) | strength
        pairs, has_links = zip(drawn, found.draws, strict=True), True
        drawn = [merged(cuts, added // step, *limits) for cuts, added in pairs]
        probability = np.bincount([len(cuts) + 1 for cuts in drawn]) / n_draws

    draws = np.full((n_draws, max(map(len, drawn))), -1, np.int32)
    for row, cuts in zip(draws, drawn, strict=True):
        row[: len(cuts)] = cuts * step
    return WindowCuts(
        best=best * step,
        draws=draws,
        step=step,
        probability=probability,
        strength=np.array([strength[cut] for cut in best.tolist()]),
        is_link=~np.isin(best, regressed) & (len(data) < _MANY_TRIALS),
        diagnostics={**posterior.diagnostics, "inflation": inflation, "has_links": has_links},
    )


def _strength(evidence: Evidence, cuts: np.ndarray) -> np.ndarray:
    """Rank cuts: remove the weakest again and again, and note the most evidence lost so far."""
    edges = [0, *cuts.tolist(), evidence.n_samples]
    strength, level = np.empty(len(cuts)), -np.inf
    while len(edges) > 2:
        losses = np.array([cut_support(evidence, *edges[i : i + 3]) for i in range(len(edges) - 2)])
        level = max(np.nextafter(level, np.inf), losses.min())
        strength[cuts == edges.pop(losses.argmin() + 1)] = level
    return strength
