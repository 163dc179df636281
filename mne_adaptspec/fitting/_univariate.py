"""Fit AdaptSPEC to each channel on its own."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from .. import __version__
from .._core._arguments import optional_count
from .._core._memory import check_draws
from .._core._parallel import UNIVARIATE_STREAM, Task, root_seed, run_tasks, task_rng
from .._core._types import Picks, Seed, State, Verbose
from ..models.univariate._draws import LogSpectra, typical_cuts
from ..models.univariate._model import KERNELS
from ..models.univariate._pilot import Choices, Options
from ..models.univariate._run import ChannelFit, draw_bytes, fit_channel
from ..partition._segmentation import Segmentation
from ..recording._options import Selection
from ..recording._recording import Recording, prepare, prepare_array
from ..recording._source import Instance
from ..results._channels import ChannelPosteriors
from ..results._univariate import UnivariatePosterior
from ._sines import check_sines

_MOST_BASIS = 128  # every move factorises a matrix of this size, at a cost of its cube


@mne.verbose
def fit_univariate(
    inst: Instance,
    *,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    n_basis: int | None = None,
    kernel: str = "spline",
    prewhiten: bool | None = None,
    min_duration: float | None = None,
    max_segments: int | None = None,
    subtract_evoked: bool = False,
    reject_by_annotation: bool = True,
    n_draws: int | None = None,
    n_iterations: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ChannelPosteriors:
    """Estimate each channel's time-varying spectrum, with a partition of its own.

    This is AdaptSPEC (Rosen, Wood and Stoffer, 2012): see :doc:`/method_univariate`.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The data, which are not changed. Epochs are replicates that share a channel's partition.
    picks : str | array-like | slice | None
        The channels. ``None`` is all good data channels.
    fmin, fmax : float | None
        The band in Hz. At M/EEG rates the default is 1 to 45 Hz, narrowed to the filters in
        ``info`` and to Nyquist; for slower signals it is the whole band.
        ``fmax=np.inf`` is Nyquist.
    tmin, tmax : float | None
        The window to fit, in seconds on ``inst.times``.
    n_basis : int | None
        The number of the kernel's eigenvectors in a log spectrum, at most 128. ``None`` chooses it
        for each channel, by penalised evidence. ``10`` is the method of 2012.
    kernel : 'spline' | 'squared_exponential' | 'matern' | 'matern52'
        The covariance of a log spectrum over frequency. ``'matern'`` has order 3/2.
    prewhiten : bool | None
        Whether an autoregression fitted to the whole channel is the prior mean of its spectra,
        which stops leakage and keeps sharp peaks. ``None`` lets the evidence decide if ``n_basis``
        is ``None``, and otherwise means ``False``.
    min_duration : float | None
        The shortest segment in seconds. ``None`` chooses it from the length and the band.
    max_segments : int | None
        The most segments in a channel: one more than its changes. ``1`` gives one stationary
        spectrum, pooled over all good stretches.
    subtract_evoked : bool
        Whether to take the mean over epochs from each epoch first.
    reject_by_annotation : bool
        Whether to leave out the spans of a Raw that are annotated as bad.
    n_draws : int | None
        The draws kept for each channel. ``None`` is 1,000, or as few as 200 with many segments.
    n_iterations : int | None
        The iterations after burn-in, for each good stretch, raised to a multiple of ``n_draws``.
        ``None`` is about 3,000, and grows with the length and the number of segments.
    rng : None | int | numpy.random.Generator | numpy.random.RandomState
        The seed. The same one gives the same result for any ``n_jobs``.
    n_jobs : int | None
        The number of channels to fit at once, through joblib.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    fits : ChannelPosteriors
        A mapping from each channel's name to its :class:`UnivariatePosterior`.

    See Also
    --------
    fit_univariate_array
    fit_adaptspec : One partition for all channels, with their connectivity.
    """
    choices = _check_choices(n_basis, kernel, prewhiten, max_segments, n_draws, n_iterations)
    seed = root_seed(rng)
    recording = prepare(
        inst,
        picks=picks,
        fmin=fmin,
        fmax=fmax,
        tmin=tmin,
        tmax=tmax,
        subtract_evoked=subtract_evoked,
        reject_by_annotation=reject_by_annotation,
        min_duration=min_duration,
    )
    return _fit(recording, choices, seed, n_jobs)


@mne.verbose
def fit_univariate_array(
    data: ArrayLike,
    sfreq: float,
    *,
    ch_names: str | Sequence[str] | None = None,
    first_time: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    n_basis: int | None = None,
    kernel: str = "spline",
    prewhiten: bool | None = None,
    min_duration: float | None = None,
    max_segments: int | None = None,
    n_draws: int | None = None,
    n_iterations: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> UnivariatePosterior:
    """Estimate the time-varying spectrum of one series.

    This is AdaptSPEC (Rosen, Wood and Stoffer, 2012): see :doc:`/method_univariate`.

    Parameters
    ----------
    data : array-like, shape (n_times,)
        The series.
    sfreq : float
        Its sampling rate in Hz.
    ch_names : str | list of str | None
        Its name, alone or in a list. By default it is ``"0"``.
    first_time : float | None
        The time of the first sample, in seconds, rounded to a sample as in
        :class:`mne.EpochsArray`. By default it is ``tmin`` if that is negative, and otherwise 0.
    fmin, fmax : float | None
        The band in Hz; by default from 0 to Nyquist.
    tmin, tmax : float | None
        The window to fit, in seconds.
    n_basis : int | None
        The number of the kernel's eigenvectors in a log spectrum, at most 128. ``None`` chooses it
        by penalised evidence. ``10`` is the method of 2012.
    kernel : 'spline' | 'squared_exponential' | 'matern' | 'matern52'
        The covariance of a log spectrum over frequency. ``'matern'`` has order 3/2.
    prewhiten : bool | None
        Whether an autoregression fitted to the whole series is the prior mean of its spectra,
        which stops leakage and keeps sharp peaks. ``None`` lets the evidence decide if ``n_basis``
        is ``None``, and otherwise means ``False``.
    min_duration : float | None
        The shortest segment in seconds. ``None`` chooses it from the length and the band.
    max_segments : int | None
        The most segments. ``1`` gives one stationary spectrum.
    n_draws : int | None
        The draws kept. ``None`` is 1,000, or as few as 200 with many segments.
    n_iterations : int | None
        The iterations after burn-in, raised to a multiple of ``n_draws``. ``None`` is about
        3,000, and grows with the length and the number of segments.
    rng : None | int | numpy.random.Generator | numpy.random.RandomState
        The seed.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    fit : UnivariatePosterior
        The posterior.

    See Also
    --------
    fit_univariate
    """
    choices = _check_choices(n_basis, kernel, prewhiten, max_segments, n_draws, n_iterations)
    seed = root_seed(rng)
    if not isinstance(data, Instance):
        data = np.asanyarray(data)
        if data.ndim != 1 or not data.size:
            raise ValueError(
                f"data must be one series, of shape (n_times,), got shape {data.shape}. For "
                "several channels, pass an mne.io.RawArray to fit_univariate."
            )
        data = data[np.newaxis]
    selection = Selection(fmin=fmin, fmax=fmax, tmin=tmin, tmax=tmax, min_duration=min_duration)
    recording = prepare_array(data, sfreq, ch_names, first_time, **selection)
    return _fit(recording, choices, seed, 1)[recording.source.info["ch_names"][0]]


def _check_choices(
    n_basis: int | None,
    kernel: str,
    prewhiten: bool | None,
    max_segments: int | None,
    n_draws: int | None,
    n_iterations: int | None,
) -> Choices:
    if not isinstance(kernel, str) or kernel not in KERNELS:
        raise ValueError(f"kernel must be one of {', '.join(map(repr, KERNELS))}, got {kernel!r}.")
    if prewhiten is not None and not isinstance(prewhiten, bool | np.bool_):
        raise TypeError(f"prewhiten must be True, False or None, got {prewhiten!r}.")
    n_basis = optional_count(n_basis, "n_basis")
    if n_basis is not None and n_basis > _MOST_BASIS:
        raise ValueError(
            f"n_basis must be at most {_MOST_BASIS}, got {n_basis}. For finer detail, narrow the "
            "band with fmin and fmax."
        )
    return Choices(
        n_basis=n_basis,
        max_segments=optional_count(max_segments, "max_segments"),
        n_draws=optional_count(n_draws, "n_draws"),
        n_iterations=optional_count(n_iterations, "n_iterations"),
        kernel=kernel,
        prewhiten=None if prewhiten is None and n_basis is None else bool(prewhiten),
    )


def _fit(
    recording: Recording, choices: Choices, seed: int, n_jobs: int | None
) -> ChannelPosteriors:
    options = Options(recording.band, recording.min_samples, **asdict(choices))
    n_channels = len(recording.scale)
    if choices.n_draws:  # with the fewest segments; each channel checks again when it knows its own
        n_stretches = 1 if choices.max_segments == 1 else len(recording.stretches)
        check_draws(choices.n_draws, draw_bytes(n_stretches, choices.n_basis or 1, n_channels))

    def tasks() -> Iterator[Task]:
        for channel, pieces in enumerate(_read_channels(recording)):
            yield pieces, options, task_rng(seed, UNIVARIATE_STREAM, channel)

    results = run_tasks(
        fit_channel,
        tasks(),
        n_tasks=n_channels,
        n_jobs=n_jobs if n_channels > 1 else 1,
        title="Fitting channels",
    )
    settings = {
        **asdict(choices),
        "min_duration": recording.min_duration,
        "seed": str(seed),
        "version": __version__,
    }
    fits = [_posterior(recording, i, result, settings) for i, result in enumerate(results)]
    for what, values in (
        ("Eigenvectors in the basis", [fit.n_basis for fit in fits]),
        ("Lags in the prewhitening filter", [fit._draws.basis.whitening.order for fit in fits]),
        ("Change points", [len(fit.change_points) for fit in fits]),
    ):
        logger.info(f"{what}: {' to '.join(map(str, sorted({min(values), max(values)})))}.")
    together = ChannelPosteriors(recording.source, fits)
    check_sines(
        recording,
        lambda low, high, picks: np.nanmean(together.get_band_power(low, high, picks=picks), 1),
    )
    together._warn_if_unreliable()
    return together


def _read_channels(recording: Recording) -> Iterator[list[np.ndarray]]:
    """Yield each channel's stretches, without its flat epochs, reading a few channels at a time."""
    n_channels, stretches = len(recording.scale), recording.stretches
    n_values = recording.n_epochs * sum(stretch.n_samples for stretch in stretches)
    n_together, n_read = max(2**24 // n_values, 1), max(2**22 // recording.flat.size, 1)
    for first in range(0, n_channels, n_together):
        group = slice(first, first + n_together)
        arrays = [
            np.concatenate(
                [
                    stretch.read(start, min(start + n_read, stretch.n_samples))[:, group].copy()
                    for start in range(0, stretch.n_samples, n_read)
                ],
                axis=-1,
            )
            for stretch in stretches
        ]
        for index, flat in enumerate(recording.flat.T[group]):
            yield [array[~flat, index] for array in arrays]


def _posterior(
    recording: Recording, channel: int, fit: ChannelFit, settings: State
) -> UnivariatePosterior:
    """Put one channel's draws on the input's time axis and in its units."""
    owners = np.repeat(np.arange(len(fit.counts)), fit.counts)
    onsets, is_cut = np.empty(len(owners)), np.zeros(len(owners), bool)
    change_points, offset = [], 0

    def by_draw(values: np.ndarray, kept: np.ndarray) -> list[np.ndarray]:
        return np.split(values[kept], np.searchsorted(owners[kept], np.arange(1, len(fit.counts))))

    for stretch in recording.stretches:
        samples = fit.starts - offset
        inside = (samples > 0) & (samples < stretch.n_samples)
        own = inside | (samples == 0)
        is_cut |= inside
        cuts = typical_cuts(by_draw(samples, inside), stretch.n_samples, recording.min_samples)
        recording.time_falls(stretch, cuts - recording.delay, slice(channel, channel + 1))
        onsets[own] = stretch.seconds(samples[own], recording.delay)
        change_points.append(stretch.seconds(cuts, recording.delay))
        offset += stretch.n_samples

    source = recording.source.of_channels([channel])
    segmentation = Segmentation.from_draws(
        recording.spans,
        by_draw(onsets, is_cut),
        change_points=np.concatenate(change_points),
        probability=fit.probability,
        diagnostics=fit.diagnostics,
        resolution=max((1 + recording.delay) / recording.rate - 1 / source.info["sfreq"], 0),
    )
    scale = float(recording.scale[channel])
    draws = LogSpectra(fit.basis, recording.rate, scale, fit.counts, onsets, fit.coefficients)
    band = recording.fmin, recording.fmax
    return UnivariatePosterior(source, band, segmentation, draws, fit.traces, settings)
