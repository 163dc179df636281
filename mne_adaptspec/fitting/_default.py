"""Fit the default factor model: find the segments, then sample the spectra chunk by chunk."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from mne.utils import logger

from .. import __version__
from .._core._checkpoint import checkpoint_folder
from .._core._memory import check_draws
from .._core._parallel import DEFAULT_STREAM, Task, run_tasks, task_rng
from .._core._store import Store
from .._core._types import State
from ..models.default._blocks import BlockPlan
from ..models.default._local import WorkingBand
from ..models.default._setup import Prepared, gather_chunk, prepare_chunk, sample_chain
from ..models.default._traces import TRACES
from ..models.gibbs._draws import SpectralDraws
from ..models.gibbs._rounding import count_factors
from ..partition._segmentation import Segmentation
from ..recording._options import Selection
from ..recording._recording import Recording
from ._check import find_misfits
from ._chunks import LONGEST, Chunk, plan_chunks
from ._residuals import check_residuals
from ._search import find_segments
from ._settings import DEFAULT_DRAWS, FactorFit, FactorSettings
from ._sines import check_sines, mean_band_power

_DRAWS_IN_BLOCK = 5  # they share the block's set-up, and are enough sweeps to show a trend
_FEWEST_BLOCKS = 8  # even with few draws, so that the spread between blocks can be seen
# Until there are enough, blocks hold fewer draws: most of the Monte Carlo error lies between them.
_DRAWS_IN_BRIEF_BLOCK, _ENOUGH_BLOCKS = 2, 16
_BLOCKS_IN_CHAIN = 8  # they share one cold start; the default draws then make four tasks
_BURN_IN = 4  # sweeps in a block; few, as it starts from the last block's state
_FEW_CHANNELS = 16  # with more, every draw's power over a band would take as long as the fit

_Segments = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # as `Chunk.segments`
_Traces = list[tuple[np.ndarray, int]]  # of each block of a chunk, with its number of factors


class _Schedule(NamedTuple):
    """How the draws are shared among blocks, and the blocks among chains."""

    blocks: np.ndarray  # (draw,) the block of each
    chains: list[np.ndarray]  # the blocks of each
    partitions: list[np.ndarray]  # the cuts of each block, in seconds
    n_burn_in: int

    def plans(self, segments: _Segments, chain: np.ndarray) -> list[BlockPlan]:
        n_draws = np.bincount(self.blocks).tolist()
        sweeps = self.n_burn_in, _DRAWS_IN_BLOCK
        return [BlockPlan(*segments(self.partitions[b]), n_draws[b], *sweeps) for b in chain]


def fit_default(
    read: Callable[..., Recording], selection: Selection, settings: FactorSettings, seed: int
) -> FactorFit:
    """Run both stages, from a checkpoint if there is one."""
    recording = read(**selection)
    check_draws(settings.n_draws or DEFAULT_DRAWS, _draw_bytes(len(recording.scale)))
    windows: Store[str] | None = None
    store = Store(None, int)
    if settings.checkpoint is not None:
        content = _content(recording, selection, settings)
        is_free = settings.rng is None
        folder, seed = checkpoint_folder(settings.checkpoint, content, seed, seed_is_free=is_free)
        windows, store = Store(folder / "search", str), Store(folder / "chunks", int)
        logger.info(f"Keeping finished chunks in '{folder}'; {len(store)} are there already.")
    segmentation = find_segments(
        recording,
        max_segments=settings.max_segments,
        sensitivity=settings.sensitivity,
        seed=seed,
        n_jobs=settings.n_jobs,
        store=windows,
    )
    chunks = plan_chunks(recording, segmentation, pooled=settings.max_segments == 1)
    schedule = plan_blocks(settings.n_draws or DEFAULT_DRAWS, segmentation)
    known = _sample_chunks(recording, segmentation, chunks, schedule, settings, seed, store)
    onsets = [chunk.segments(np.empty(0))[1][:, 0] for chunk in chunks]
    draws = gather_draws(store, onsets, recording.spans, len(recording.scale), schedule, known)
    draws.residuals = check_residuals(recording, chunks[0], segmentation, draws)
    draws.misfits = find_misfits(recording, chunks, segmentation, draws, settings.n_jobs)
    power = partial(mean_band_power, recording, draws)
    is_slow = len(recording.scale) > _FEW_CHANNELS
    check_sines(recording, power, partial(power, n_blocks=_FEWEST_BLOCKS) if is_slow else None)
    logger.info(f"Used {draws.n_factors.mean():.0f} factor(s) on average.")
    return FactorFit(recording, segmentation, draws, {"seed": seed})


def _draw_bytes(n_channels: int) -> int:
    """Give about the least that a draw takes: one segment's curves and loadings, and its detail."""
    return 400 * n_channels + 200 * min(n_channels, 12) ** 2


def _content(
    recording: Recording, selection: Selection, settings: FactorSettings
) -> Iterator[bytes]:
    """Yield all that a checkpoint must share with the fit that resumes from it."""
    resolved = sorted(settings.resolved(selection, recording).items())
    yield repr((__version__, resolved, recording.rate)).encode()
    yield recording.scale.tobytes() + settings.templates.content()
    for stretch in recording.stretches:
        yield repr((stretch.tmin, stretch.tmax)).encode()
        for start in range(0, stretch.n_samples, LONGEST):
            yield stretch.read(start, min(start + LONGEST, stretch.n_samples)).tobytes()


def plan_blocks(n_draws: int, segmentation: Segmentation, in_chain: int | None = None) -> _Schedule:
    """Share the draws among blocks, and those among chains of about ``in_chain``."""
    brief = min(n_draws // _DRAWS_IN_BRIEF_BLOCK, _ENOUGH_BLOCKS)
    n_blocks = min(n_draws, max(_FEWEST_BLOCKS, brief, -(-n_draws // _DRAWS_IN_BLOCK)))
    n_chains = min(n_blocks, max(2, n_blocks // (in_chain or _BLOCKS_IN_CHAIN)))
    cuts = segmentation.draws
    return _Schedule(
        blocks=np.arange(n_draws) * n_blocks // n_draws,
        chains=np.array_split(np.arange(n_blocks), n_chains),
        partitions=[cuts[i * len(cuts) // n_blocks] for i in range(n_blocks)],
        n_burn_in=round(_BURN_IN * max(1, n_draws / DEFAULT_DRAWS) ** 0.5),
    )


def _sample_chunks(
    recording: Recording,
    segmentation: Segmentation,
    chunks: list[Chunk],
    schedule: _Schedule,
    settings: FactorSettings,
    seed: int,
    store: Store[int],
) -> dict[int, _Traces]:
    """Fill ``store`` with the chunks that it lacks, and give their traces. A chain is one task."""
    missing = [index for index in range(len(chunks)) if index not in store]
    band = WorkingBand(recording.fmin, recording.fmax, recording.rate)
    n_chains = len(schedule.chains)
    waiting: deque[Prepared] = deque()

    def tasks() -> Iterator[Task]:
        for index in missing:
            chunk = chunks[index]
            best = None if chunk.is_pooled else chunk.segments(segmentation.change_points)[0]
            rng = task_rng(seed, DEFAULT_STREAM, index, n_chains)
            layout = chunk.layout(segmentation)
            templates = settings.templates.of(recording, chunk)
            prepared = prepare_chunk(
                chunk.read, band, best, layout, settings.n_factors, rng, templates
            )
            waiting.append(prepared)
            for number, chain in enumerate(schedule.chains):
                rng = task_rng(seed, DEFAULT_STREAM, index, number)
                yield prepared, schedule.plans(chunk.segments, chain), rng

    results = run_tasks(
        sample_chain,
        tasks(),
        n_tasks=len(missing) * n_chains,
        n_jobs=settings.n_jobs,
        title="Sampling spectra",
    )
    known = {}
    for index in missing:
        chains = list(islice(results, n_chains))
        clock = partial(chunks[index].clock, delay=recording.delay)
        store[index] = state = gather_chunk(
            waiting.popleft(), chains, clock, recording.pooled_scale, recording.gain
        )
        known[index] = _traces(state)
    deque(results, maxlen=0)
    return known


def _traces(chunk: State) -> _Traces:
    return [(block["trace"], count_factors(block)) for block in chunk["blocks"].values()]


def gather_draws(
    store: Mapping[int, State],
    onsets: list[np.ndarray],
    spans: np.ndarray,
    n_channels: int,
    schedule: _Schedule,
    known: Mapping[int, _Traces] | None = None,
) -> SpectralDraws:
    """Join the chunks in ``store``, whose unbroken parts have these ``onsets``.

    Those whose traces are ``known`` are not read, as they may be on disk.
    """
    by_chunk = ((known or {}).get(i) or _traces(store[i]) for i in range(len(onsets)))
    traces, n_factors = zip(*(block for chunk in by_chunk for block in chunk), strict=True)
    return SpectralDraws(
        chunks=store,
        chunk_starts=np.array([each[0] for each in onsets]),
        steps=np.concatenate(onsets),
        spans=spans,
        n_channels=n_channels,
        blocks=schedule.blocks,
        traces=dict(zip(TRACES, np.moveaxis(np.array(traces), 2, 0), strict=True)),
        n_factors=np.array(n_factors),
        chains=np.repeat(np.arange(len(schedule.chains)), list(map(len, schedule.chains))),
    )
