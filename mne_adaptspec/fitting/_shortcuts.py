"""Fit and evaluate in one call, as MNE's own time-frequency functions do."""

from __future__ import annotations

import inspect
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

import mne
import numpy as np
from mne.utils import warn
from numpy.typing import ArrayLike

from .._core._arguments import check_count, check_flag, check_freqs, check_quantile
from .._core._parallel import EPOCH_STREAM, Task, root_seed, run_tasks, task_rng
from .._core._types import Quantile, Verbose
from ..measures._connections import Connections, Indices
from ..measures._methods import check_methods
from ..recording._input import Input
from ..recording._options import choose_band
from ..recording._source import Instance
from ..results._spectral import SpectralPosterior
from ..results._stack import stack_connectivity, stack_tfrs
from ._factor import fit_adaptspec, fit_epoch, share_factors
from ._templates import Templates
from ._trials import share_tfrs
from ._warnings import collected_warnings

if TYPE_CHECKING:
    from mne.time_frequency import BaseTFR

    from ..results._containers import EpochSpectroTemporalConnectivity, SpectroTemporalConnectivity

_Connectivity: TypeAlias = "SpectroTemporalConnectivity | EpochSpectroTemporalConnectivity"
_Options: TypeAlias = dict[str, Any]  # any arguments of `fit_adaptspec`, which checks them
_Nested: TypeAlias = Any  # a result or None, or lists of results by quantile and by method


class _Request(TypedDict, total=False):
    freqs: ArrayLike | None
    decim: int | None
    quantile: Quantile
    gc_n_lags: int
    pdc_n_lags: int
    faverage: bool


@mne.verbose
def tfr_adaptspec(
    inst: Instance,
    freqs: ArrayLike | None = None,
    *,
    average: bool = True,
    decim: int | None = None,
    quantile: Quantile = None,
    verbose: Verbose = None,
    **options: Any,
) -> BaseTFR | list[BaseTFR]:
    """Fit the factor model, and return its time-frequency representation.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The data.
    freqs : array-like | None
        The frequencies, in Hz. The default band is widened to hold them.
    average : bool
        Whether epochs are pooled as replicates. If False, each has a result of its own, which
        borrows from what they show together; see :ref:`single-trials`.
    decim : int | None
        The step of the time axis, in input samples.
    quantile : float | sequence of float | None
        Give this posterior quantile instead of the mean. A sequence gives a list of results.
    verbose : bool | str | int | None
        The level of MNE's logger during the call.
    **options
        Arguments of :func:`fit_adaptspec`.

    Returns
    -------
    tfr : mne.time_frequency.RawTFR | mne.time_frequency.AverageTFR | mne.time_frequency.EpochsTFR
        One-sided power spectral density.

    See Also
    --------
    SpectralPosterior.get_tfr
    """
    info = _check_request(inst, freqs, decim, quantile, average, options)
    evaluate = partial(SpectralPosterior.get_tfr, freqs=freqs, decim=decim, quantile=quantile)
    if average or not isinstance(inst, mne.BaseEpochs):
        return evaluate(fit_adaptspec(inst, **options))
    epochs, evoked = _load(inst, options)
    shared = share_tfrs(epochs, evoked, options, freqs, decim, quantile)
    stack = partial(
        stack_tfrs,
        events=epochs.events,
        event_id=epochs.event_id,
        info=info,
        metadata=epochs.metadata,
        selection=epochs.selection,
        drop_log=epochs.drop_log,
    )
    return _stacked(_fit_each(epochs, evoked, evaluate, options, shared), stack)


@mne.verbose
def connectivity_adaptspec(
    inst: Instance,
    method: str | list[str] = "coh",
    *,
    freqs: ArrayLike | None = None,
    indices: Indices | None = None,
    faverage: bool = False,
    average: bool = True,
    decim: int | None = None,
    quantile: Quantile = None,
    gc_n_lags: int | None = None,
    pdc_n_lags: int | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> _Connectivity | list[_Connectivity] | list[list[_Connectivity]]:
    """Fit the factor model, and return its time-varying connectivity.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The data.
    method : str | list of str
        The measure or measures; see :meth:`SpectralPosterior.get_connectivity`. ``"psi"`` is taken
        over the whole fitted band.
    freqs : array-like | None
        The frequencies, in Hz. The default band is widened to hold them.
    indices : tuple | None
        Seeds and targets, by name or by number among the picked channels. By default, every pair.
    faverage : bool
        Whether to average the measure over ``freqs``.
    average : bool
        Whether epochs are pooled as replicates. If False, each has a fit of its own, which borrows
        the rhythms that they show together; see :ref:`single-trials`.
    decim : int | None
        The step of the time axis, in input samples.
    quantile : float | sequence of float | None
        Give this posterior quantile instead of the point estimate. A sequence gives a list.
    gc_n_lags, pdc_n_lags : int | None
        The numbers of lags for the directed measures.
    verbose : bool | str | int | None
        The level of MNE's logger during the call.
    **options
        Arguments of :func:`fit_adaptspec`.

    Returns
    -------
    con : mne_connectivity.SpectroTemporalConnectivity | list
        The connectivity, or a list of them for a list of methods. With ``average=False``, epochs
        give a :class:`~mne_connectivity.EpochSpectroTemporalConnectivity`.

    See Also
    --------
    SpectralPosterior.get_connectivity
    """
    check_methods(method, quantile)
    info = _check_request(inst, freqs, decim, quantile, average, options)
    Connections.parse(indices, info["ch_names"])
    request = _Request(freqs=freqs, decim=decim, quantile=quantile)
    request["faverage"] = check_flag(faverage, "faverage")
    if gc_n_lags is not None:
        request["gc_n_lags"] = check_count(gc_n_lags, "gc_n_lags")
    if pdc_n_lags is not None:
        request["pdc_n_lags"] = check_count(pdc_n_lags, "pdc_n_lags")
    evaluate = partial(_connectivity, method, indices, info["ch_names"], request)
    if average or not isinstance(inst, mne.BaseEpochs):
        return evaluate(fit_adaptspec(inst, **options), strict=True)
    epochs, evoked = _load(inst, options)
    stack = partial(
        stack_connectivity,
        events=epochs.events,
        event_id=epochs.event_id,
        info=info,
        metadata=epochs.metadata,
    )
    return _stacked(_fit_each(epochs, evoked, evaluate, options, {}), stack)


def _connectivity(
    method: str | list[str],
    indices: Indices | None,
    names: list[str],
    request: _Request,
    fit: SpectralPosterior,
    *,
    strict: bool = False,
) -> _Nested:
    """Evaluate a fit that may have left out flat channels, so that numbers become names first."""
    if indices is not None and fit.ch_names != names:
        sides = [
            [_named(end, names) for end in side]
            for side in Connections.parse(indices, names).as_indices()
        ]
        pairs = list(zip(*sides, strict=True))
        if not strict:
            pairs = [pair for pair in pairs if set(np.hstack(pair)) <= set(fit.ch_names)]
        if not pairs:
            return None
        indices = tuple(map(list, zip(*pairs, strict=True)))
    return fit.get_connectivity(method, indices=indices, **request)


def _named(end: np.ndarray, names: list[str]) -> str | list[str]:
    return [names[index] for index in np.ma.compressed(end)] if np.ndim(end) else names[end]


def _check_request(
    inst: Instance,
    freqs: ArrayLike | None,
    decim: int | None,
    quantile: Quantile,
    average: bool,
    options: _Options,
) -> mne.Info:
    """Refuse a bad request before the fit, put the band in ``options``, and give the channels."""
    inspect.signature(fit_adaptspec).bind(inst, **options)
    check_flag(average, "average")
    if decim is not None:
        check_count(decim, "decim")
    check_quantile(quantile)
    info = Input(inst, options.get("picks")).info
    if freqs is not None:
        freqs = check_freqs(freqs, 0, info["sfreq"] / 2)
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            low, high = choose_band(info, None, None, is_array=False)
        if options.get("fmin") is None and freqs.min() < low:
            options["fmin"] = low = freqs.min()
        if options.get("fmax") is None and freqs.max() > high:
            options["fmax"] = freqs.max()
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            band = choose_band(info, options.get("fmin"), options.get("fmax"), is_array=False)
        check_freqs(freqs, *band)
    return info


def _load(inst: mne.BaseEpochs, options: _Options) -> tuple[mne.BaseEpochs, np.ndarray | None]:
    """Give the epochs that are kept, and the evoked response if that is to be subtracted."""
    epochs = inst.copy().load_data()
    if not len(epochs):
        raise ValueError("All epochs have been dropped. See drop_log, and reject fewer.")
    if options.get("subtract_evoked"):
        return epochs, Input(epochs, options.get("picks")).evoked()
    return epochs, None


def _fit_each(
    epochs: mne.BaseEpochs,
    evoked: np.ndarray | None,
    evaluate: Callable[[SpectralPosterior], _Nested],
    options: _Options,
    done: Mapping[int, _Nested],
) -> list[_Nested]:
    """Fit every epoch that is not ``done``, in parallel; give all results, and their warnings."""
    missing = [index for index in range(len(epochs)) if index not in done]
    found: dict[int, tuple[_Nested, list[str]]] = {i: (own, []) for i, own in done.items()}
    if missing:
        seed = root_seed(options.get("rng"))
        templates = share_factors(epochs, options, seed)

        def tasks() -> Iterator[Task]:
            for index in missing:
                own = {**options, "rng": task_rng(seed, EPOCH_STREAM, index), "n_jobs": 1}
                yield epochs[index], evaluate, own, templates, evoked

        fitted = run_tasks(
            _fit_one,
            tasks(),
            n_tasks=len(missing),
            n_jobs=options.get("n_jobs"),
            title="Fitting epochs",
            allow_threads=False,
        )
        found.update(zip(missing, fitted, strict=True))

    results: list[_Nested] = []
    doubts, errors = Counter[str](), []
    for result, messages in map(found.__getitem__, range(len(epochs))):
        if isinstance(result, ValueError):
            errors.append(result)
            messages = [*messages, f"Not fitted, so NaN: {result}"]
        results.append(None if isinstance(result, ValueError) else result)
        doubts.update(set(messages))
    if len(errors) == len(epochs):
        raise errors[0]
    for message, count in doubts.most_common(5):
        warn(f"In {count} of {len(epochs)} epochs: {message}")
    return results


def _fit_one(
    epoch: mne.BaseEpochs,
    evaluate: Callable[[SpectralPosterior], _Nested],
    options: _Options,
    templates: Templates,
    evoked: np.ndarray | None,
) -> tuple[_Nested | ValueError, list[str]]:
    """Give the result, or why this epoch has none, and the warnings: a worker cannot show them."""
    with collected_warnings() as messages:
        try:
            fit = fit_epoch(epoch, options, templates, evoked)
        except ValueError as error:
            return error, []
        result = evaluate(fit)
    return result, messages


def _stacked(results: list[_Nested], stack: Callable[[list[Any]], object]) -> _Nested:
    """Stack the epochs' results, and keep their lists of quantiles and of methods outermost."""
    first = next((each for each in results if each is not None), None)
    if not isinstance(first, list):
        return stack(results)
    return [_stacked([own and own[i] for own in results], stack) for i in range(len(first))]
