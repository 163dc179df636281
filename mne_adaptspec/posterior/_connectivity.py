"""Plan and compute a request for connectivity."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._arguments import check_count
from . import _measures
from ._batches import Request, batches, blank, summarize
from ._checks import check_band, check_memory, check_quantile
from ._connections import Connections
from ._granger import N_STEPS, Granger
from ._grids import frequency_grid, time_grid, time_samples
from ._measures import Matrices
from ._methods import METHODS, check_methods
from ._tfr import window_mask

if TYPE_CHECKING:
    from ._spectral import SpectralPosterior

_CACHED_VALUES = 2**17  # measures are taken of pieces this small, which stay in the cache

_SIMPLE: dict[str, Callable[[Matrices], np.ndarray]] = {
    "coh": lambda batch: batch.coherence,
    "coh2": lambda batch: batch.coherence**2,
    "cohy": lambda batch: batch.coherency,
    "imcoh": lambda batch: batch.coherency.imag,
    "phase": _measures.phase,
    "cacoh": lambda batch: batch.canonical_coherency,
    "cacoh_abs": lambda batch: _measures.magnitude(batch.canonical_coherency),
    "mic": _measures.maximised_imaginary_coherency,
    "mim": _measures.multivariate_interaction,
    "gcoh": _measures.global_coherence,
}


@dataclass(frozen=True, eq=False)
class _Plan:
    """One method's measure, the frequencies that it reads, and those of its output."""

    name: str
    measure: Callable[[Matrices], np.ndarray]
    connections: Connections
    grid: np.ndarray
    freqs: np.ndarray


def get_connectivity(
    fit: "SpectralPosterior",
    method: Any,
    *,
    freqs: Any,
    indices: Any,
    fmin: Any,
    fmax: Any,
    decim: Any,
    quantile: Any,
    gc_n_lags: Any,
) -> Any:
    """Do the work of `SpectralPosterior.get_connectivity`."""
    quantile = check_quantile(quantile)
    names = check_methods(method, quantile)
    connections = Connections.parse(indices, fit.ch_names)
    freqs, bands = _choose_freqs(fit, freqs, fmin, fmax)
    everything = Connections.everything(len(fit.ch_names))
    plans = [
        _plan(
            fit,
            name,
            everything if name == "gcoh" and indices is None else connections,
            freqs,
            bands,
            gc_n_lags,
        )
        for name in names
    ]
    n_times = len(time_samples(fit._source, fit._segmentation.spans, decim))
    _check_size(plans, n_times)
    times, _ = time_grid(fit._source, fit._segmentation.spans, decim)
    data = {
        plan: blank((len(plan.connections), len(plan.freqs), len(times)), METHODS[plan.name].dtype)
        for plan in plans
    }
    for grid in {id(plan.grid): plan.grid for plan in plans}.values():
        _fill(fit, {plan: data[plan] for plan in plans if plan.grid is grid}, times, quantile)

    from ._containers import SpectroTemporalConnectivity

    results = [
        SpectroTemporalConnectivity(
            data[plan],
            plan.freqs,
            times,
            info=fit.info,
            indices=plan.connections.as_indices(groups=METHODS[plan.name].groups),
            method=plan.name,
            n_epochs_used=int(fit._source.nave),
            quantile=quantile,
        )
        for plan in plans
    ]
    return results[0] if isinstance(method, str) else results


def _check_size(plans: list[_Plan], n_times: int) -> None:
    shapes = [(len(plan.connections), len(plan.freqs)) for plan in plans]
    shape = shapes[0] if len(plans) == 1 else (sum(rows * freqs for rows, freqs in shapes),)
    dtype = np.result_type(*(METHODS[plan.name].dtype for plan in plans))
    remedy = "Raise decim, or ask for fewer freqs, indices or methods."
    check_memory((*shape, n_times), dtype, "Connectivity", remedy)


def _choose_freqs(
    fit: "SpectralPosterior", freqs: Any, fmin: Any, fmax: Any
) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Give the frequencies that lie in the bands, and the bands."""
    lows, highs = ([edge] if np.ndim(edge) == 0 else list(edge) for edge in (fmin, fmax))
    if len(lows) != len(highs) or not lows:
        raise ValueError(f"fmin and fmax must hold as many edges, got {fmin!r} and {fmax!r}.")
    bands = [check_band(*band, fit.fmin, fit.fmax) for band in zip(lows, highs, strict=True)]
    freqs = frequency_grid(freqs, fit.fmin, fit.fmax)
    return freqs[np.any([window_mask(freqs, *band, "f") for band in bands], axis=0)], bands


def _plan(
    fit: "SpectralPosterior",
    name: str,
    connections: Connections,
    freqs: np.ndarray,
    bands: list[tuple[float, float]],
    gc_n_lags: Any,
) -> _Plan:
    if not (METHODS[name].groups or connections.are_pairs):
        choices = ", ".join(name for name, method in METHODS.items() if method.groups)
        raise ValueError(
            f"'{name}' is measured between two single channels, but indices holds groups. "
            f"The methods for groups are {choices}."
        )
    if name == "gc":
        _check_granger(connections, gc_n_lags)
        granger = Granger(freqs, fit.fmin, fit.fmax, fit.info["sfreq"], int(gc_n_lags))
        return _Plan(name, granger, connections, granger.grid, freqs)
    if name == "psi":
        inside = [_strictly_inside(freqs, *band) for band in bands]
        measure = functools.partial(_measures.phase_slope, bands=inside)
        return _Plan(name, measure, connections, freqs, np.array([freqs[i].mean() for i in inside]))
    if name == "pcoh":
        measure = functools.partial(_measures.partial_coherence, null=_find_null_space(fit))
        return _Plan(name, measure, connections, freqs, freqs)
    if name == "gcoh":
        types = np.array(fit.info.get_channel_types())
        if any(len(set(types[members])) > 1 for members in connections.members()):
            raise ValueError(
                "'gcoh' adds up the power of channels, so they must be of one type. Name them in "
                "indices=([channels], [channels])."
            )
    return _Plan(name, _SIMPLE[name], connections, freqs, freqs)


def _check_granger(connections: Connections, n_lags: Any) -> None:
    if check_count(n_lags, "gc_n_lags") > N_STEPS // 2:
        raise ValueError(f"gc_n_lags must be at most {N_STEPS // 2}, got {n_lags}.")
    seeds, targets = connections.seeds[:, :, None], connections.targets[:, None, :]
    if ((seeds == targets) & (seeds >= 0)).any():
        raise ValueError("For 'gc', a channel cannot be in both a seed and its target.")


def _strictly_inside(freqs: np.ndarray, low: float, high: float) -> np.ndarray:
    inside = np.flatnonzero((freqs > low) & (freqs < high))
    if len(inside) < 2:
        raise ValueError(
            f"'psi' needs two frequencies strictly between {low:g} and {high:g} Hz, and has "
            f"{len(inside)}. Widen the band or pass finer freqs."
        )
    return inside[np.argsort(freqs[inside])]


def _find_null_space(fit: "SpectralPosterior") -> np.ndarray:
    segments = fit._segmentation.segments()
    times = segments[:: -(-len(segments) // 8)].mean(axis=1)
    null = _measures.null_space(fit._draws.mean(np.linspace(fit.fmin, fit.fmax, 8), times))
    if null.size:
        mne.utils.warn(
            f"The data has rank {len(null) - null.shape[1]} in {len(null)} channels, as after an "
            "average reference, ICA or interpolation, so partial coherence uses the pseudo-inverse."
        )
    return null


def _fill(
    fit: "SpectralPosterior",
    outputs: dict[_Plan, np.ndarray],
    times: np.ndarray,
    quantile: float | None,
) -> None:
    """Compute the methods that read one grid of frequencies, in one pass over the draws."""
    names = {plan.name for plan in outputs}
    groups = {id(plan.connections): plan.connections for plan in outputs}
    channels = functools.reduce(np.union1d, (group.channels for group in groups.values()))
    if "pcoh" in names:
        channels = np.arange(len(fit.ch_names))
    groups = {key: group.among(channels) for key, group in groups.items()}
    request = Request(
        next(iter(outputs)).grid,
        times,
        sample=quantile is not None,
        channels=channels,
        whole=bool(names & {"gc", "psi"}),
        work=max(map(len, groups.values())),
    )
    for band, place, values in batches(fit._draws, fit._segmentation, request):
        step = max(1, _CACHED_VALUES // values[:, 0].size)
        pieces: dict[_Plan, list[np.ndarray]] = {plan: [] for plan in outputs}
        for start in range(0, values.shape[1], step):
            shared = {key: Matrices(values[:, start : start + step], groups[key]) for key in groups}
            for plan in outputs:
                pieces[plan].append(summarize(plan.measure(shared[id(plan.connections)]), quantile))
        for plan, output in outputs.items():
            output[:, band, place] = np.concatenate(pieces.pop(plan)).T
