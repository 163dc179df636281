"""Fit the factor model."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._core._parallel import root_seed
from .._core._types import PathLike, Picks, Seed, Verbose
from ..models.paper._prior import PaperPrior
from ..recording._options import Selection
from ..recording._recording import Recording, prepare, prepare_array, prepare_epoch
from ..recording._source import Instance
from ..results._spectral import SpectralPosterior
from ._default import fit_default
from ._estimates import as_estimates, fit_estimates
from ._paper import fit_paper, with_whole_band
from ._settings import FactorSettings, versions
from ._templates import Templates, find_templates

if TYPE_CHECKING:
    from ..results._estimates import Estimate

_PARAMETERS = """\
    fmin, fmax : float | None
        The band to fit, in Hz. By default it is 1 to 45 Hz at M/EEG rates, narrowed to the filters
        in ``info`` and to Nyquist; for slower signals and for arrays it is the whole band.
        ``fmax=np.inf`` is Nyquist.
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
        A folder in which to keep finished chunks, or the chains of ``model="paper"``. The same
        call, repeated after an interruption, resumes from them. A long fit reads its draws from
        there until it is saved.
    verbose : bool | str | int | None
        The level of MNE's logger during the call.

    Returns
    -------
    fit : SpectralPosterior
        The posterior of the change points and of the time-varying spectral matrix.
"""


_Fit = TypeVar("_Fit", bound=Callable[..., SpectralPosterior])


def _documented(function: _Fit) -> _Fit:
    function.__doc__ = (function.__doc__ or "").replace("    {parameters}\n", _PARAMETERS)
    return mne.verbose(function)


@_documented
def fit_adaptspec(
    inst: Instance | Estimate | Iterable[Estimate],
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    min_duration: float | None = None,
    max_segments: int | None = None,
    sensitivity: float = 1.0,
    n_factors: int | None = None,
    model: str = "default",
    prior: PaperPrior | None = None,
    subtract_evoked: bool = False,
    reject_by_annotation: bool = True,
    n_draws: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    checkpoint: PathLike | None = None,
    verbose: Verbose = None,
) -> SpectralPosterior:
    """Find where a recording's spectrum changes, and estimate its spectral matrix over time.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked | mne.SourceEstimate | list of mne.SourceEstimate
        The data, which are not changed. Epochs are replicates that share one partition, and so are
        source estimates in a list. Those may be of any of MNE's kinds; see :doc:`/sources`.
    {parameters}
    """
    selection = Selection(
        picks=picks,
        fmin=fmin,
        fmax=fmax,
        tmin=tmin,
        tmax=tmax,
        min_duration=min_duration,
        subtract_evoked=subtract_evoked,
        reject_by_annotation=reject_by_annotation,
    )
    settings = FactorSettings(
        model=model,
        prior=prior,
        max_segments=max_segments,
        sensitivity=sensitivity,
        n_factors=n_factors,
        n_draws=n_draws,
        rng=rng,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
    )
    settings = settings.checked()

    def fit(data: Instance, own: Selection) -> SpectralPosterior:
        if model == "paper" and isinstance(data, Instance):
            own = with_whole_band(own, data.info)
        return _fit(partial(prepare, data), own, settings)

    if not isinstance(inst, Instance) and (estimates := as_estimates(inst)):
        return fit_estimates(estimates, picks, partial(fit, own={**selection, "picks": None}))
    return fit(inst, selection)


@_documented
def fit_adaptspec_array(
    data: ArrayLike,
    sfreq: float,
    *,
    ch_names: Sequence[str] | None = None,
    first_time: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    min_duration: float | None = None,
    max_segments: int | None = None,
    sensitivity: float = 1.0,
    n_factors: int | None = None,
    model: str = "default",
    prior: PaperPrior | None = None,
    subtract_evoked: bool = False,
    reject_by_annotation: bool = True,
    n_draws: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    checkpoint: PathLike | None = None,
    verbose: Verbose = None,
) -> SpectralPosterior:
    """Fit an array, as :func:`fit_adaptspec` fits MNE's objects.

    Parameters
    ----------
    data : array, shape ([n_epochs,] n_channels, n_times)
        The data.
    sfreq : float
        The sampling rate, in Hz.
    ch_names : list of str | list of mne.Label | None
        The channels' names, or the labels whose time courses they are.
        By default they are ``"0"``, ``"1"``, and so on.
    first_time : float | None
        The time of the first sample, in seconds, rounded to a sample as in
        :class:`mne.EpochsArray`. By default it is ``tmin`` if that is negative, and otherwise 0.
    {parameters}
    """
    selection = Selection(
        picks=picks,
        fmin=fmin,
        fmax=fmax,
        tmin=tmin,
        tmax=tmax,
        min_duration=min_duration,
        subtract_evoked=subtract_evoked,
        reject_by_annotation=reject_by_annotation,
    )
    settings = FactorSettings(
        model=model,
        prior=prior,
        max_segments=max_segments,
        sensitivity=sensitivity,
        n_factors=n_factors,
        n_draws=n_draws,
        rng=rng,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
    )
    read = partial(prepare_array, data, sfreq, ch_names, first_time)
    return _fit(read, selection, settings.checked())


def share_factors(epochs: mne.BaseEpochs, options: Mapping[str, Any], seed: int) -> Templates:
    """Find what each epoch may borrow from all, under some arguments of `fit_adaptspec`."""
    selection, settings = split_arguments(options)
    if settings.model != "default" or settings.max_segments == 1:
        return Templates()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        try:
            return find_templates(prepare(epochs, **selection), settings.sensitivity, seed)
        except ValueError:  # each epoch's own fit says whether, and why, it cannot be fitted
            return Templates()


def fit_epoch(
    epoch: mne.BaseEpochs,
    options: Mapping[str, Any],
    templates: Templates,
    evoked: np.ndarray | None,
) -> SpectralPosterior:
    """Do as `fit_adaptspec` does, with the factors and the evoked response of all the epochs."""
    selection, settings = split_arguments(options)
    if settings.model == "paper":
        selection = with_whole_band(selection, epoch.info)
    read = partial(prepare_epoch, epoch, evoked)
    return _fit(read, selection, replace(settings, templates=templates))


def split_arguments(options: Mapping[str, Any]) -> tuple[Selection, FactorSettings]:
    """Sort some arguments of `fit_adaptspec`, and fill in the defaults of the others."""
    bound = inspect.signature(fit_adaptspec).bind_partial(**options)
    bound.apply_defaults()
    given = {name: value for name, value in bound.arguments.items() if name != "verbose"}
    selection = cast(Selection, {name: given.pop(name) for name in Selection.__annotations__})
    return selection, FactorSettings(**given).checked()


def _fit(
    read: Callable[..., Recording], selection: Selection, settings: FactorSettings
) -> SpectralPosterior:
    fit_model = fit_paper if settings.model == "paper" else fit_default
    seed = root_seed(settings.rng)
    with threadpool_limits(1):  # the jobs have the cores
        recording, segmentation, draws, own = fit_model(read, selection, settings, seed)
    record = {**settings.resolved(selection, recording), "n_draws": draws.n_draws, **own}
    record["versions"] = versions()
    logger.info(f"Kept {draws.n_draws} draws, with rng={record['seed']}.")
    source, fmin, fmax = recording.source, recording.fmin, recording.fmax
    fit = SpectralPosterior(source, fmin, fmax, segmentation, draws, record)
    fit._warn_if_unreliable()
    return fit
