"""Fit the factor model."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import mne
from mne.utils import logger
from threadpoolctl import threadpool_limits

from . import __version__
from ._arguments import check_count
from ._checkpoint import checkpoint_folder
from ._parallel import root_seed
from ._sample import DEFAULT_DRAWS, sample_default
from ._search import find_segments
from ._store import Store
from .posterior._spectral import SpectralPosterior
from .recording._recording import Recording, prepare, prepare_array

_PARAMETERS = """\
    fmin, fmax : float | None
        The band to fit, in Hz. By default it is 1 to 45 Hz at M/EEG rates, narrowed to the filters
        in ``info`` and to Nyquist; for slower signals and for arrays it is the whole band.
    tmin, tmax : float | None
        The time window to fit, in seconds. By default, all of the data.
    picks : str | array-like | slice | None
        The channels to fit. By default, the good data channels.
    min_duration : float | None
        The shortest segment, in seconds. By default it follows the length of the data.
    max_segments : int | None
        The most segments. By default there is no limit. ``1`` asks for one stationary spectrum,
        pooled over all good stretches.
    sensitivity : float
        Above 1 the search finds more change points, and below 1 fewer. Try 2 or 0.5.
    n_factors : int | None
        The number of factors. By default it is adapted during burn-in.
    model : ``"default"`` | ``"paper"``
        ``"paper"`` is the model and joint sampler of Li et al. (2020), as published.
    prior : PaperPrior | None
        The hyperparameters of ``model="paper"``.
    subtract_evoked : bool
        Whether to subtract the mean over epochs first, leaving induced activity.
    reject_by_annotation : bool
        Whether to leave out spans of a Raw that are annotated as bad.
    n_draws : int | None
        The number of posterior draws kept, in all. Time and memory grow in proportion.
    rng : int | numpy.random.Generator | numpy.random.RandomState | None
        The random seed. The same seed gives the same result for any ``n_jobs``.
    n_jobs : int | None
        The number of jobs, as in joblib. :class:`joblib.parallel_config` is respected.
    checkpoint : path-like | None
        A folder in which to keep finished chunks. The same call, repeated after an interruption,
        resumes from them. A long fit reads its draws from there until it is saved.
    verbose : bool | str | int | None
        The level of MNE's logger during the call.

    Returns
    -------
    fit : SpectralPosterior
        The posterior of the change points and of the time-varying spectral matrix.
"""


def _documented(function: Any) -> Any:
    function.__doc__ = (function.__doc__ or "").replace("    {parameters}\n", _PARAMETERS)
    return mne.verbose(function)


@_documented
def fit_adaptspec(
    inst: Any,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Any = None,
    min_duration: float | None = None,
    max_segments: int | None = None,
    sensitivity: float = 1.0,
    n_factors: int | None = None,
    model: str = "default",
    prior: Any = None,
    subtract_evoked: bool = False,
    reject_by_annotation: bool = True,
    n_draws: int | None = None,
    rng: Any = None,
    n_jobs: int | None = None,
    checkpoint: Any = None,
    verbose: bool | str | int | None = None,
) -> SpectralPosterior:
    """Find where a recording's spectrum changes, and estimate its spectral matrix over time.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The data, which are not changed. Epochs are replicates that share one partition.
    {parameters}
    """
    return _fit(partial(prepare, inst), locals())


@_documented
def fit_adaptspec_array(
    data: Any,
    sfreq: float,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Any = None,
    min_duration: float | None = None,
    max_segments: int | None = None,
    sensitivity: float = 1.0,
    n_factors: int | None = None,
    model: str = "default",
    prior: Any = None,
    subtract_evoked: bool = False,
    reject_by_annotation: bool = True,
    n_draws: int | None = None,
    rng: Any = None,
    n_jobs: int | None = None,
    checkpoint: Any = None,
    verbose: bool | str | int | None = None,
) -> SpectralPosterior:
    """Fit an array, as :func:`fit_adaptspec` fits MNE's objects.

    Parameters
    ----------
    data : array, shape ([n_epochs,] n_channels, n_times)
        The data. Times count from 0, and channels are named ``"0"``, ``"1"``, and so on.
    sfreq : float
        The sampling rate, in Hz.
    {parameters}
    """
    return _fit(partial(prepare_array, data, sfreq), locals())


_RECORDING_OPTIONS = (
    *("fmin", "fmax", "tmin", "tmax", "picks"),
    *("min_duration", "subtract_evoked", "reject_by_annotation"),
)


def _fit(read: Callable[..., Recording], arguments: dict[str, Any]) -> SpectralPosterior:
    if arguments["model"] not in ("default", "paper"):
        raise ValueError(f'model must be "default" or "paper", got {arguments["model"]!r}.')
    for name in ("n_draws", "n_factors"):
        if arguments[name] is not None:
            arguments[name] = check_count(arguments[name], name)
    seed = root_seed(arguments["rng"])
    with threadpool_limits(1):  # the jobs have the cores
        if arguments["model"] == "paper":
            from ._fit_paper import fit_paper

            options = {name: arguments[name] for name in _RECORDING_OPTIONS}
            recording, segmentation, draws, settings = fit_paper(read, options, arguments, seed)
        else:
            if arguments["prior"] is not None:
                raise ValueError('prior holds hyperparameters of model="paper"; pass that too.')
            recording = read(**{name: arguments[name] for name in _RECORDING_OPTIONS})
            segmentation, draws, settings = _fit_default(recording, arguments, seed)
    settings = {**_settings(recording, arguments), "n_draws": draws.n_draws, **settings}
    packages = {name: version(name) for name in ("mne", "numpy", "scipy", "numba")}
    settings["versions"] = {"mne-adaptspec": __version__, **packages}
    logger.info(f"Kept {draws.n_draws} draws, with rng={settings['seed']}.")
    source, fmin, fmax = recording.source, recording.fmin, recording.fmax
    fit = SpectralPosterior(source, fmin, fmax, segmentation, draws, settings)
    fit._warn_if_unreliable()
    return fit


def _fit_default(recording: Recording, arguments: dict[str, Any], seed: int) -> tuple[Any, ...]:
    windows, chunks = None, Store(key_type=int)
    if arguments["checkpoint"] is not None:
        settings, is_free = _settings(recording, arguments), arguments["rng"] is None
        folder, seed = checkpoint_folder(
            arguments["checkpoint"], recording, settings, seed, seed_is_free=is_free
        )
        windows, chunks = Store(folder / "search"), Store(folder / "chunks", int)
        logger.info(f"Keeping finished chunks in '{folder}'; {len(chunks)} are there already.")
    common = {"seed": seed, "n_jobs": arguments["n_jobs"]}
    segmentation = find_segments(
        recording,
        max_segments=arguments["max_segments"],
        sensitivity=arguments["sensitivity"],
        store=windows,
        **common,
    )
    draws = sample_default(
        recording,
        segmentation,
        stationary=arguments["max_segments"] == 1,
        n_factors=arguments["n_factors"],
        n_draws=arguments["n_draws"] or DEFAULT_DRAWS,
        store=chunks,
        **common,
    )
    logger.info(f"Used {draws.n_factors.mean():.0f} factor(s) on average.")
    return segmentation, draws, {"seed": seed}


def _settings(recording: Recording, arguments: dict[str, Any]) -> dict[str, Any]:
    given = ("model", "max_segments", "sensitivity", "n_factors", "n_draws", "subtract_evoked")
    return {
        **{name: arguments[name] for name in (*given, "reject_by_annotation")},
        "fmin": recording.fmin,
        "fmax": recording.fmax,
        "tmin": recording.source.tmin,
        "tmax": recording.source.tmax,
        "min_duration": recording.min_duration,
    }
