"""Each state's spectral matrix: the default model's stationary fit of the samples in its visits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from .._core._parallel import STATE_STREAM, Task, run_tasks, task_rng
from .._core._types import State
from ..models.default._local import WorkingBand
from ..models.default._setup import Prepared, gather_chunk, prepare_pooled, repooled, sample_chain
from ..models.states._paths import visits
from ..partition._segmentation import Segmentation
from ..recording._input import pieces
from ..recording._options import FEWEST_SAMPLES
from ..recording._source import Source
from ..recording._together import Member
from ..results._spectral import SpectralPosterior
from ..results._state_series import Timeline
from ._chunks import LONGEST
from ._default import gather_draws, plan_blocks
from ._residuals import pooled_residuals

_BLOCKS_IN_CHAIN = 4  # so that the default draws stand on four paths
_FEWEST_IN_STATE = 4 * FEWEST_SAMPLES  # working samples: a dozen Fourier bins


def fit_spectra(
    timeline: Timeline,
    members: Sequence[Member],
    factors: Sequence[np.ndarray],
    scale: np.ndarray,
    paths: np.ndarray,
    n_states: int,
    source: Source,
    settings: State,
    n_jobs: int | None,
) -> list[SpectralPosterior | None]:
    """Give each state's fit, or None for one that is hardly visited.

    Each member's working samples times its ``factors`` are in units of ``scale``. Each chain has
    another draw of the ``paths``, so the intervals hold the doubt about which samples belong.
    """
    first = members[0].recording
    band, seed = WorkingBand(first.fmin, first.fmax, first.rate), settings["seed"]
    span = np.array([[source.tmin, source.tmax + 1 / source.info["sfreq"]]])
    segmentation = Segmentation.from_draws(span, [[]])
    schedule = plan_blocks(settings["n_draws"], segmentation, _BLOCKS_IN_CHAIN)
    chosen = paths[np.arange(len(schedule.chains)) * len(paths) // len(schedule.chains)]
    lengths = np.diff(timeline.samples)[:, 0]
    totals = np.array([np.bincount(path, lengths, n_states) for path in chosen]).min(axis=0)
    states = np.flatnonzero(totals >= _FEWEST_IN_STATE).tolist()
    read = partial(_visited, timeline, members, factors)
    waiting: list[Prepared] = []

    def whole(state: int, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.array([[0, int(totals[state])]]), span

    def tasks() -> Iterator[Task]:
        for state in states:
            waiting.append(prepared := prepare_pooled(partial(read, chosen[0] == state), band))
            for number, chain in enumerate(schedule.chains):
                own = repooled(prepared, partial(read, chosen[number] == state))
                plans = schedule.plans(partial(whole, state), chain)
                yield own, plans, task_rng(seed, STATE_STREAM, 2, state, number)

    n_tasks, fits = len(states) * len(chosen), {}
    results = run_tasks(
        sample_chain, tasks(), n_tasks=n_tasks, n_jobs=n_jobs, title="State spectra"
    )
    for place, state in enumerate(states):
        chains = list(islice(results, len(chosen)))
        chunk = gather_chunk(waiting[place], chains, lambda *_: (span[0], 0.0), scale, first.gain)
        draws = gather_draws({0: chunk}, [span[:, 0]], span, len(scale), schedule)
        draws.residuals = pooled_residuals(waiting[place], draws, scale, first.gain)
        note = f"This is state {state}, which holds {totals[state] / first.rate:.4g} s of the data."
        own = replace(source, kind="raw", nave=1, events=None, event_id=None, notes=[note])
        record = {**settings, "model": "default", "max_segments": 1}
        fits[state] = SpectralPosterior(own, band.fmin, band.fmax, segmentation, draws, record)
    list(results)
    return [fits.get(state) for state in range(n_states)]


def _visited(
    timeline: Timeline, members: Sequence[Member], factors: Sequence[np.ndarray], inside: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the samples (1, channel, time) of each run of the steps that are ``inside``."""
    starts, lengths = visits(inside, timeline.series.is_first)
    for first, length in zip(starts[inside[starts]], lengths[inside[starts]], strict=True):
        each = timeline.sequences[timeline.owners[first]]
        edges = timeline.samples[first, 0], timeline.samples[first + length - 1, 1]
        for start, stop in pieces(*edges, LONGEST):
            values = each.stretch.read(start, stop, slice(each.epoch, each.epoch + 1))
            yield values[:, members[each.member].rows] * factors[each.member][:, None]
