"""The power of single epochs that share one pooled fit, and need only gains of their own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import warn
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._core._memory import check_memory
from .._core._parallel import TRIAL_STREAM, Task, run_tasks, task_rng
from .._core._types import Quantile
from ..measures._grids import frequency_grid
from ..measures._quantiles import draw_quantile
from ..models.trials._strengths import Pooled
from ..models.trials._trials import Axes, Trials, share_fit
from ..models.trials._views import Views, frame_size
from ..recording._input import Input
from ..recording._options import Selection, choose_window
from ..recording._recording import Recording, prepare_each
from ..recording._screen import screen
from ..results._spectral import SpectralPosterior
from ..results._tfr import make_tfr
from ..results._times import time_grid
from ._factor import fit_epoch, split_arguments
from ._settings import DEFAULT_DRAWS
from ._templates import Templates
from ._warnings import collected_warnings

if TYPE_CHECKING:
    from mne.time_frequency import BaseTFR

_FEWEST_EPOCHS = 8  # fewer tell too little of how epochs differ
# Frames' lengths in an epoch, about 10 s of EEG. A longer one can afford a fit of its own.
_LONGEST = 28
# The pooled fit holds little of one epoch's doubt, so a draw of it serves this many of the gains.
_REUSES, _FEWEST_POOLED = 10, 16
_TILE_VALUES = 2**23  # of the pooled draws that a task takes: 64 MiB
_TILE_CHANNELS = 16  # at most, so that several jobs have work


def share_tfrs(
    epochs: mne.BaseEpochs,
    evoked: np.ndarray | None,
    options: Mapping[str, Any],
    freqs: ArrayLike | None,
    decim: int | None,
    quantile: Quantile,
) -> dict[int, BaseTFR | list[BaseTFR]]:
    """Give the result of each epoch that can share a fit, by its index."""
    selection, settings = split_arguments(options)
    if settings.model != "default" or settings.max_segments == 1 or len(epochs) < _FEWEST_EPOCHS:
        return {}
    indices = _sound_epochs(epochs, selection)
    if len(indices) < _FEWEST_EPOCHS:
        return {}
    with threadpool_limits(1):
        with collected_warnings():  # the fit repeats them
            recording = prepare_each(epochs[indices], evoked, **selection)
        first, *others = recording.stretches
        if others or first.n_samples > _LONGEST * frame_size(recording.band, first.n_samples):
            return {}
        freqs = frequency_grid(freqs, recording.fmin, recording.fmax)
        times, decim = time_grid(recording.source, recording.spans, decim)
        quantiles = [] if quantile is None else np.ravel(quantile).tolist()
        shape = len(quantiles) or 1, len(indices), len(recording.scale), len(freqs), len(times)
        check_memory((2, *shape), float, "The epochs' power", "Raise decim or ask for less.")

        views, n_draws = _view(recording), settings.n_draws or DEFAULT_DRAWS
        if views.has_passing_line():
            return {}
        n_pooled = min(n_draws, max(_FEWEST_POOLED, n_draws // _REUSES))
        with collected_warnings() as caught:
            pool = epochs[indices[views.pool]]
            fit = fit_epoch(pool, {**options, "n_draws": n_pooled}, Templates(), evoked)
        for message in caught:
            warn(f"In the fit that the epochs share: {message}")
        trials = _share(fit, recording, views, (freqs, times), n_draws if quantiles else 0)
        power = np.empty(shape)
        for tile, values in _evaluate(trials, fit, (freqs, times), quantiles, settings.n_jobs):
            power[:, :, tile] = values

    def wrap(values: np.ndarray) -> BaseTFR | list[BaseTFR]:
        tfrs = [make_tfr(recording.source, each, times, freqs, decim) for each in values]
        return tfrs if quantile is not None and np.ndim(quantile) else tfrs[0]

    return {index: wrap(power[:, row]) for row, index in enumerate(indices.tolist())}


def _sound_epochs(epochs: mne.BaseEpochs, selection: Selection) -> np.ndarray:
    """Give those with no gap, dropout or clipping, and with the usual flat channels if any."""
    with collected_warnings():
        data = Input(epochs, selection.get("picks"))
        limits = selection.get("tmin"), selection.get("tmax")
        window = choose_window(data.first_time, data.n_times, data.sfreq, *limits)
    groups: dict[bytes, list[int]] = {}
    for index in range(len(epochs)):
        with suppress(ValueError):  # its own fit says why it has none
            found = screen(data.some([index]), [window])
            if not found.gaps and not found.doubts:
                groups.setdefault(found.flat.tobytes(), []).append(index)
    return np.array(max(groups.values(), key=len, default=[]), int)


def _view(recording: Recording) -> Views:
    (stretch,) = recording.stretches
    data, start = stretch.read(0, stretch.n_samples), float(stretch.time(-recording.delay))
    return Views(data, (recording.fmin, recording.fmax), recording.rate, start)


def _share(
    fit: SpectralPosterior, recording: Recording, views: Views, asked: Axes, n_draws: int
) -> Trials:
    """Hand the pooled fit to the model of single trials."""
    start, stop = recording.spans[0]
    edges = np.linspace(start, stop, 2 * len(views.times) + 1)
    freqs = np.linspace(recording.fmin, recording.fmax, 2 * len(views.freqs) - 1)
    factors = []
    for index in range(len(fit._moving)):
        own = fit.get_factor(index)
        spectrum = own["spectrum"] * fit._moving.probability(index)
        factors.append(Pooled(own["pattern"], own["freqs"], spectrum, own["times"], own["gain"]))
    even, rng = (freqs, (edges[1:] + edges[:-1]) / 2), task_rng(fit._settings["seed"], TRIAL_STREAM)
    return share_fit(views, recording.scale, fit._spectra.power, factors, even, asked, n_draws, rng)


def _evaluate(
    trials: Trials, fit: SpectralPosterior, asked: Axes, quantiles: list[float], n_jobs: int | None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield a few channels at a time, and their power (quantile, epoch, channel, freq, time)."""
    channels, n_values = np.arange(len(fit.ch_names)), len(asked[0]) * len(asked[1])
    size = int(np.clip(_TILE_VALUES // (fit._draws.n_draws * n_values), 1, _TILE_CHANNELS))
    tiles = [slice(first, first + size) for first in channels[::size]]

    def tasks() -> Iterator[Task]:
        for index, tile in enumerate(tiles):
            pooled = fit._draws.sample_power(*asked, channels[tile]).T if quantiles else None
            rng = task_rng(fit._settings["seed"], TRIAL_STREAM, index)
            yield trials.of(tile), pooled, quantiles, rng

    title = "Fitting the epochs' gains"
    results = run_tasks(_summarize, tasks(), n_tasks=len(tiles), n_jobs=n_jobs, title=title)
    return zip(tiles, results, strict=True)


def _summarize(
    trials: Trials, pooled: np.ndarray | None, quantiles: list[float], rng: np.random.Generator
) -> np.ndarray:
    """Give the quantiles, or without the ``pooled`` draws the mean in their place."""
    if pooled is None:
        parts = [each[None] for each in trials.means()]
    else:
        draws = (np.moveaxis(each, 3, 0) for each in trials.draws(pooled, rng))
        parts = [draw_quantile(each, quantiles) for each in draws]
    values = np.concatenate(parts, axis=1)
    values = values.reshape(len(values), *trials.frames.shape[:2], *values.shape[2:])
    return values * trials.units[:, None, None]
