"""Sample the default factor model, chunk by chunk, given the posterior over partitions."""

from collections import deque
from collections.abc import Iterator, MutableMapping
from itertools import islice
from typing import Any

import numpy as np

from ._chunks import Chunk, plan_chunks, with_transients
from ._parallel import run_tasks, task_rng
from ._residuals import check_residuals
from .factor._blocks import BlockPlan
from .factor._draws import SpectralDraws
from .factor._local import Band
from .factor._sensors import TRACES
from .factor._setup import Prepared, gather_chunk, prepare_chunk, sample_chain
from .partition._segmentation import Segmentation
from .recording._recording import Recording

DEFAULT_DRAWS = 160
_DRAWS_IN_BLOCK = 4
_BLOCKS_IN_CHAIN = 10
_BURN_IN = 5  # sweeps in each block, with the default number of draws or fewer
_STREAM = 102  # keeps this stage's random numbers apart from those of the others


def sample_default(
    recording: Recording,
    segmentation: Segmentation,
    *,
    stationary: bool,
    n_factors: int | None,
    n_draws: int,
    seed: int,
    n_jobs: int | None,
    store: MutableMapping[int, Any],
) -> SpectralDraws:
    """Fill ``store`` with the chunks that it lacks, and give the draws that they hold."""
    n_blocks = min(n_draws, max(8, -(-n_draws // _DRAWS_IN_BLOCK)))
    blocks = np.arange(n_draws) * n_blocks // n_draws
    chains = np.array_split(
        np.arange(n_blocks), min(n_blocks, max(2, n_blocks // _BLOCKS_IN_CHAIN))
    )
    draws_in_block = np.bincount(blocks).tolist()
    sweeps = round(_BURN_IN * max(1, n_draws / DEFAULT_DRAWS) ** 0.5), _DRAWS_IN_BLOCK
    partitions = [
        segmentation.draws[i * len(segmentation.draws) // n_blocks] for i in range(n_blocks)
    ]
    chunks = plan_chunks(recording, segmentation, pooled=stationary)
    if not stationary:
        chunks = [with_transients(chunk, segmentation.change_points) for chunk in chunks]
    missing = [index for index in range(len(chunks)) if index not in store]
    band = Band(recording.fmin, recording.fmax, recording.rate)
    waiting: deque[Prepared] = deque()

    def segments(chunk: Chunk, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        samples, spans = chunk.segments(cuts)
        if stationary:
            return np.array([[0, samples[-1, 1]]]), np.array([[spans[0, 0], spans[-1, 1]]])
        return samples, spans

    def tasks() -> Iterator[tuple[Any, ...]]:
        for index in missing:
            chunk = chunks[index]
            best = None if stationary else chunk.segments(segmentation.change_points)[0]
            waiting.append(prepared := prepare_chunk(chunk.read, band, best, n_factors))
            for number, chain in enumerate(chains):
                plans = [
                    BlockPlan(*segments(chunk, partitions[b]), draws_in_block[b], *sweeps)
                    for b in chain
                ]
                yield prepared, plans, task_rng(seed, _STREAM, index, number)

    results = run_tasks(
        sample_chain,
        tasks(),
        n_tasks=len(missing) * len(chains),
        n_jobs=n_jobs,
        title="Sampling spectra",
    )
    # Series that are flat read as zeros, and would lower their channel's mean power.
    scale = recording.scale / np.sqrt(1 - recording.flat.mean(axis=0))
    for index in missing:
        sampled = [block for chain in islice(results, len(chains)) for block in chain]
        store[index] = gather_chunk(waiting.popleft(), sampled, scale, recording.gain)
    deque(results, maxlen=0)

    traces, counts = [], []
    for index in range(len(chunks)):
        for block in store[index]["blocks"].values():
            traces.append(block["trace"])
            counts.append(block["loadings"].shape[3])
    onsets = [segments(chunk, np.empty(0))[1][:, 0] for chunk in chunks]
    draws = SpectralDraws(
        chunks=store,
        chunk_starts=np.array([each[0] for each in onsets]),
        steps=np.concatenate(onsets),
        spans=segmentation.spans,
        n_channels=len(scale),
        blocks=blocks,
        traces=dict(
            zip(
                TRACES,
                np.moveaxis(np.array(traces), 2, 0),
                strict=True,
            )
        ),
        n_factors=np.array(counts),
    )
    draws.residuals = check_residuals(recording, chunks[0], segmentation, draws)
    return draws
