"""Fit the factor model of Li et al. (2020) with its joint sampler."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from tqdm.auto import tqdm

from ._arguments import check_count, check_number
from ._chunks import Chunk, Piece
from ._parallel import task_rng
from ._residuals import check_residuals
from ._sample import DEFAULT_DRAWS
from ._search import find_segments
from .factor._draws import SpectralDraws
from .factor._paper_prior import PaperPrior
from .factor._paper_run import Run, plan_schedule, run_chain
from .partition._segmentation import Segmentation
from .recording._options import choose_band
from .recording._recording import Recording

_STREAM = 107  # keeps this chain's random numbers apart from those of the search
_MOST_SAMPLES = 16_384  # every iteration passes over all of them, and all draws stay in memory
_MOST_VALUES = 30_000_000  # in all epochs and channels
_N_AXIS_POINTS = 513


def fit_paper(
    read: Callable[..., Recording], options: dict[str, Any], arguments: dict[str, Any], seed: int
) -> tuple[Recording, Segmentation, SpectralDraws, dict[str, Any]]:
    """Give the recording, the two posteriors, and the settings to save with them."""
    prior = _check_arguments(arguments)
    schedule = plan_schedule(prior, arguments["n_draws"], DEFAULT_DRAWS)
    recording = read(**_with_whole_band(options, arguments.get("inst")))
    _check_recording(recording)
    stretch = recording.stretches[0]
    delay = recording.delay

    found = find_segments(
        recording, max_segments=arguments["max_segments"], seed=seed, n_jobs=arguments["n_jobs"]
    )
    searched = np.round((found.change_points - stretch.time(0)) * recording.rate).astype(int)
    logger.info(
        f"Running the joint chain on 0 to {recording.rate / 2:.4g} Hz, for {schedule.n_burn_in} "
        f"iterations of burn-in and {schedule.n_iterations} more."
    )
    run = run_chain(
        stretch.read(0, stretch.n_samples),
        prior,
        schedule,
        searched=searched + delay,
        min_samples=recording.min_samples,
        max_segments=arguments["max_segments"] or stretch.n_samples,
        n_factors=arguments["n_factors"],
        rng=task_rng(seed, _STREAM),
        progress=_progress,
    )

    def times(edges: np.ndarray) -> np.ndarray:
        return np.r_[stretch.tmin, stretch.time(edges[1:-1] - delay), stretch.tmax]

    segmentation = Segmentation.from_draws(
        [stretch.tmin, stretch.tmax],
        [times(edges)[1:-1] for edges in run.partitions],
        probability=run.probability,
        diagnostics=run.diagnostics,
        resolution=delay / recording.rate,
    )
    draws = _spectral_draws(run, recording, times)
    whole = Chunk([Piece(stretch, 0, stretch.n_samples)], recording.rate, recording.min_samples)
    draws.residuals = check_residuals(recording, whole, segmentation, draws)
    logger.info(
        f"Kept {len(segmentation.change_points)} change(s) and {draws.n_factors[0]} factor(s)."
    )
    lengths = {name: value for name, value in schedule._asdict().items() if name != "n_draws"}
    return recording, segmentation, draws, {"seed": seed, "prior": {**asdict(prior), **lengths}}


def _check_arguments(arguments: dict[str, Any]) -> PaperPrior:
    prior = PaperPrior() if arguments["prior"] is None else arguments["prior"]
    if not isinstance(prior, PaperPrior):
        raise TypeError(f"prior must be a mne_adaptspec.PaperPrior or None, got {prior!r}.")
    if check_number(arguments["sensitivity"], "sensitivity") != 1:
        raise ValueError(
            'sensitivity does not apply to model="paper", whose change points follow from its '
            "likelihood and prior alone. Leave it out, or use the default model."
        )
    if arguments["checkpoint"] is not None:
        raise ValueError(
            'checkpoint does not apply to model="paper", which is one chain and cannot be resumed. '
            "Leave it out, or use the default model."
        )
    if arguments["max_segments"] is not None:
        check_count(arguments["max_segments"], "max_segments")
    return prior


def _with_whole_band(options: dict[str, Any], inst: Any) -> dict[str, Any]:
    """Let the band default to all that the data's filters pass, as it does for an array."""
    info = getattr(inst, "info", None)
    if not isinstance(info, mne.Info):
        return options
    band = zip(("fmin", "fmax"), choose_band(info, None, None, is_array=True), strict=True)
    return options | {name: edge for name, edge in band if options[name] is None}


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


def _progress(steps: range, title: str) -> Iterable[int]:
    quiet = not logging.getLogger("mne").isEnabledFor(logging.INFO)
    return tqdm(steps, desc=title, disable=quiet, leave=False)


def _spectral_draws(
    run: Run, recording: Recording, times: Callable[[np.ndarray], np.ndarray]
) -> SpectralDraws:
    """Store the draws as one chunk, with a block for each, since each has its own partition."""
    stretch, identity = recording.stretches[0], np.eye(len(recording.scale), dtype=np.float32)
    blocks = {}
    for index, draw in enumerate(run.draws):
        edges = times(draw.edges)
        blocks[index] = {
            "spans": np.column_stack([edges[:-1], edges[1:]]),
            "mixing": identity,
            "loadings": draw.coefficients[:, None],
            "noise": draw.noise_variance[None],
        }
    freqs = np.linspace(recording.fmin, recording.fmax, _N_AXIS_POINTS)
    chunk = {
        "axis": {"freqs": freqs, "positions": 2 * freqs / recording.rate},
        "gain": np.log(2 / recording.rate / recording.gain(freqs)),
        # Series that are flat read as zeros, and would lower their channel's mean power.
        "mixing": np.diag(recording.scale / np.sqrt(1 - recording.flat.mean(axis=0))),
        "from_cosines": None,
        "blocks": blocks,
    }
    return SpectralDraws(
        chunks={0: chunk},
        chunk_starts=np.array([stretch.tmin]),
        spans=np.array([[stretch.tmin, stretch.tmax]]),
        n_channels=len(identity),
        blocks=np.zeros(len(blocks), int),
        traces=run.traces,
        n_factors=np.array([run.draws[0].coefficients.shape[2]]),
    )
