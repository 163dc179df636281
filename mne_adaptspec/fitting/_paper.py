"""Fit the factor model of Li et al. (2020) with its joint sampler."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial

import mne
import numpy as np
from mne.utils import logger

from .. import __version__
from .._core._arguments import check_count, check_number
from .._core._checkpoint import checkpoint_folder
from .._core._memory import check_draws
from .._core._store import Store
from .._core._text import count
from ..models.gibbs._axis import FrequencyAxis
from ..models.gibbs._draws import SpectralDraws
from ..models.gibbs._stored import Block, ChunkDraws
from ..models.paper._legs import Problem, plan_schedule
from ..models.paper._prior import PaperPrior
from ..models.paper._run import Run, run_chains
from ..partition._segmentation import Segmentation
from ..recording._options import Selection, choose_band
from ..recording._recording import Recording
from ._chunks import Chunk, Piece
from ._residuals import check_residuals
from ._search import find_segments
from ._settings import DEFAULT_DRAWS, FactorFit, FactorSettings
from ._sines import check_sines, mean_band_power

_MOST_SAMPLES = 16_384  # every iteration passes over all of them, and all draws stay in memory
_MOST_VALUES = 30_000_000  # in all epochs and channels: 240 MB, which each move of a cut transforms
_N_AXIS_POINTS = 513  # the axis is straight, so these only need to trace the resampler's gain


def fit_paper(
    read: Callable[..., Recording], selection: Selection, settings: FactorSettings, seed: int
) -> FactorFit:
    """Run the joint chains, from the default model's cuts or from none."""
    prior = _check_settings(settings)
    recording = read(**selection)
    schedule = plan_schedule(prior, settings.n_draws, DEFAULT_DRAWS, len(recording.scale))
    _check_recording(recording)
    stretch, delay = recording.stretches[0], recording.delay

    check_draws(schedule.n_draws, 4 * prior.n_basis * len(recording.scale))
    data, store = stretch.read(0, stretch.n_samples), None
    if settings.checkpoint is not None:
        resolved = sorted(settings.resolved(selection, recording).items())
        described = __version__, resolved, prior, schedule, recording.rate, data.shape
        content, is_free = [repr(described).encode(), data.tobytes()], settings.rng is None
        folder, seed = checkpoint_folder(settings.checkpoint, content, seed, seed_is_free=is_free)
        store = Store(folder / "legs", str)
        logger.info(f"Keeping the chains in '{folder}'; {len(store)} legs are there already.")
    found = find_segments(
        recording, max_segments=settings.max_segments, seed=seed, n_jobs=settings.n_jobs
    )
    logger.info(
        f"Running {count(prior.n_chains, 'chain')} on 0 to {recording.rate / 2:.4g} Hz, for "
        f"{schedule.n_burn_in} iterations of burn-in and {schedule.n_iterations} more."
    )
    problem = Problem(
        data,
        prior,
        schedule,
        searched=stretch.samples(found.change_points) + delay,
        min_samples=recording.min_samples,
        max_segments=settings.max_segments or stretch.n_samples,
        n_factors=settings.n_factors,
    )
    run = run_chains(problem, seed, n_jobs=settings.n_jobs, store=store)
    segmentation = Segmentation.from_draws(
        recording.spans,
        [stretch.seconds(edges[1:-1], delay) for edges in run.partitions],
        probability=run.probability,
        diagnostics=run.diagnostics,
        resolution=delay / recording.rate,
    )
    draws = _spectral_draws(run, recording)
    whole = Chunk([Piece(stretch, 0, stretch.n_samples)], recording.min_samples)
    draws.residuals = check_residuals(recording, whole, segmentation, draws)
    check_sines(recording, partial(mean_band_power, recording, draws))
    logger.info(
        f"Kept {len(segmentation.change_points)} change(s) and {draws.n_factors[0]} factor(s)."
    )
    lengths = {name: value for name, value in schedule._asdict().items() if name != "n_draws"}
    record = {"seed": seed, "prior": {**asdict(prior), **lengths}}
    return FactorFit(recording, segmentation, draws, record)


def _check_settings(settings: FactorSettings) -> PaperPrior:
    prior = PaperPrior() if settings.prior is None else settings.prior
    if not isinstance(prior, PaperPrior):
        raise TypeError(f"prior must be a mne_adaptspec.PaperPrior or None, got {prior!r}.")
    if check_number(settings.sensitivity, "sensitivity") != 1:
        raise ValueError(
            'sensitivity does not apply to model="paper", whose change points follow from its '
            "likelihood and prior alone. Leave it out, or use the default model."
        )
    if settings.max_segments is not None:
        check_count(settings.max_segments, "max_segments")
    return prior


def with_whole_band(selection: Selection, info: mne.Info) -> Selection:
    """Let the band default to all that the data's filters pass, as it does for an array."""
    fmin, fmax = choose_band(info, None, None, is_array=True)
    return selection | {
        "fmin": fmin if selection["fmin"] is None else selection["fmin"],
        "fmax": fmax if selection["fmax"] is None else selection["fmax"],
    }


def _check_recording(recording: Recording) -> None:
    stretches, sfreq = recording.stretches, recording.source.info["sfreq"]
    longest = max(stretches, key=lambda stretch: stretch.n_samples)
    if len(stretches) > 1:
        raise ValueError(
            f'model="paper" needs one unbroken series, but bad spans or gaps cut these data into '
            f"{len(stretches)}. Fit one, such as tmin={longest.tmin:.10g} and "
            f"tmax={longest.tmax - 1 / sfreq:.10g}, or use the default model."
        )
    if longest.n_samples > _MOST_SAMPLES:
        raise ValueError(
            f'model="paper" fits at most {_MOST_SAMPLES} samples, which is '
            f"{_MOST_SAMPLES / recording.rate:.4g} s at {recording.rate:.4g} Hz, but these data "
            f"have {longest.n_samples}. Narrow tmin and tmax, lower fmax, or use the default model."
        )
    n_values = longest.n_samples * recording.flat.size
    if n_values > _MOST_VALUES:
        raise ValueError(
            f'model="paper" fits at most {_MOST_VALUES:,} values, but these epochs, channels and '
            f"times make {n_values:,}. Use fewer of them, a lower fmax, or the default model."
        )


def _spectral_draws(run: Run, recording: Recording) -> SpectralDraws:
    """Store the draws as one chunk, with a block for each, since each has its own partition."""
    stretch, identity = recording.stretches[0], np.eye(len(recording.scale), dtype=np.float32)
    blocks, n_factors = [], max(draw.coefficients.shape[2] for draw in run.draws)
    for draw in run.draws:
        spare = n_factors - draw.coefficients.shape[2]  # each chain has adapted their number
        coefficients = np.pad(draw.coefficients, [(0, 0), (0, 0), (0, spare), (0, 0)])
        edges = stretch.seconds(draw.edges, recording.delay)
        spans = np.column_stack([edges[:-1], edges[1:]])
        blocks.append(Block(spans, identity, coefficients[:, None], draw.noise_variance[None]))
    freqs = np.linspace(recording.fmin, recording.fmax, _N_AXIS_POINTS)
    chunk = ChunkDraws(
        FrequencyAxis(freqs, 2 * freqs / recording.rate),
        gain=np.log(2 / recording.rate / recording.gain(freqs)),
        mixing=np.diag(recording.pooled_scale),
        from_cosines=None,
        blocks=blocks,
    )
    return SpectralDraws(
        chunks={0: chunk.to_state()},
        chunk_starts=np.array([stretch.tmin]),
        spans=recording.spans,
        n_channels=len(identity),
        blocks=np.zeros(len(blocks), int),
        traces=run.traces,
        n_factors=np.array([n_factors]),
    )
