"""Plan and compute a request for connectivity."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_band, check_count
from .._core._memory import check_memory
from .._core._types import Band, Quantile
from ..measures import _matrices
from ..measures._batches import Request, batches, blank
from ..measures._connections import Connections, Indices, ResultIndices, numbers_in
from ..measures._granger import N_STEPS, Granger
from ..measures._grids import frequency_grid
from ..measures._matrices import Matrices
from ..measures._matrix_spectra import MatrixSpectra
from ..measures._methods import METHODS
from ..measures._pairs import PAIR_METHODS, fill_pairs
from ..measures._quantiles import leading, summarize
from ..models.gibbs._draws import SpectralDraws
from ..recording._source import Source
from ._tfr import window_mask
from ._times import time_grid, time_samples

if TYPE_CHECKING:
    from ._containers import SpectroTemporalConnectivity

Edges: TypeAlias = float | Sequence[float] | np.ndarray | None  # of one band, or of several

_CACHED_VALUES = 2**17  # measures are taken of pieces this small, which stay in the cache

_OF_GROUPS: dict[str, Callable[[Matrices], np.ndarray]] = {
    "cacoh": lambda batch: batch.canonical_coherency,
    "cacoh_abs": lambda batch: _matrices.magnitude(batch.canonical_coherency),
    "mic": _matrices.maximised_imaginary_coherency,
    "mim": _matrices.multivariate_interaction,
    "gcoh": _matrices.global_coherence,
}


@dataclass(frozen=True, eq=False)
class _Plan:
    """One method's measure, the frequencies that it reads, and those of its output."""

    name: str
    measure: Callable[[Matrices], np.ndarray] | None  # None for one that `fill_pairs` takes
    connections: Connections
    grid: np.ndarray
    freqs: np.ndarray


class OutputGrid(NamedTuple):
    """The arguments that choose an output's frequencies and times."""

    freqs: ArrayLike | None
    fmin: Edges
    fmax: Edges
    decim: int | None


def get_connectivity(
    source: Source,
    spectra: MatrixSpectra,
    names: list[str],
    indices: Indices | None,
    output: OutputGrid,
    quantile: Quantile,
    gc_n_lags: int,
) -> "list[list[SpectroTemporalConnectivity]]":
    """Do the work of `SpectralPosterior.get_connectivity`: for each quantile, for each name."""
    connections = Connections.parse(indices, source.info["ch_names"])
    _warn_of_numbers(indices, source)
    freqs, bands = _choose_freqs(spectra.band, output)
    everything = Connections.everything(spectra.n_channels)
    plans = [
        _plan(
            source.info,
            spectra,
            name,
            everything if name == "gcoh" and indices is None else connections,
            freqs,
            bands,
            gc_n_lags,
        )
        for name in names
    ]
    n_times = len(time_samples(source, spectra.segmentation.spans, output.decim))
    _check_size(plans, n_times, leading(quantile))
    times, _ = time_grid(source, spectra.segmentation.spans, output.decim)
    data = {
        plan: blank(
            (*leading(quantile), len(plan.connections), len(plan.freqs), len(times)),
            METHODS[plan.name].dtype,
        )
        for plan in plans
    }
    simple = [plan for plan in plans if plan.measure is None]
    if simple:
        channels = connections.channels
        request = Request(freqs, times, sample=quantile is not None, channels=channels)
        outputs = [(plan.name, data[plan]) for plan in simple]
        pairs = connections.among(channels)
        fill_pairs(spectra.draws, spectra.segmentation, request, pairs, outputs, quantile)
    others = [plan for plan in plans if plan not in simple]
    for grid in {id(plan.grid): plan.grid for plan in others}.values():
        _fill(spectra, {plan: data[plan] for plan in others if plan.grid is grid}, times, quantile)

    from ._containers import SpectroTemporalConnectivity

    def contain(plan: _Plan, values: np.ndarray, level: Quantile) -> SpectroTemporalConnectivity:
        return SpectroTemporalConnectivity(
            values,
            plan.freqs,
            times,
            info=source.info,
            indices=plan.connections.as_indices(groups=METHODS[plan.name].groups),
            method=plan.name,
            n_epochs_used=int(source.nave),
            quantile=level,
        )

    if not isinstance(quantile, Sequence):
        return [[contain(plan, data[plan], quantile) for plan in plans]]
    return [[contain(plan, data[plan][i], q) for plan in plans] for i, q in enumerate(quantile)]


def _warn_of_numbers(indices: Indices | None, source: Source) -> None:
    """Numbers count the fitted channels here, and all of the input's in mne-connectivity."""
    names, where = source.input_names, "the input and in mne-connectivity"
    if isinstance(indices, ResultIndices):
        names, where = indices.names, "the result that they came from"
    for number in numbers_in(indices):
        ours, theirs = source.info["ch_names"][number], names[number : number + 1]
        if theirs not in ([], [ours]):
            mne.utils.warn(
                f"Numbers in indices count only the fitted channels, so {number} is {ours}, not "
                f"{theirs[0]} as in {where}. Give names to be sure."
            )
            return


def _check_size(plans: list[_Plan], n_times: int, head: tuple[int, ...]) -> None:
    shapes = [(len(plan.connections), len(plan.freqs)) for plan in plans]
    shape = shapes[0] if len(plans) == 1 else (sum(rows * freqs for rows, freqs in shapes),)
    dtype = np.result_type(*(METHODS[plan.name].dtype for plan in plans))
    remedy = "Raise decim, or ask for fewer freqs, indices or methods."
    check_memory((*head, *shape, n_times), dtype, "Connectivity", remedy)


def _choose_freqs(fitted: Band, output: OutputGrid) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Give the frequencies that lie in the bands, and the bands."""
    fmin, fmax = output.fmin, output.fmax
    lows, highs = (np.array(edges, object, ndmin=1) for edges in (fmin, fmax))
    if len(lows) != len(highs) or not len(lows):
        raise ValueError(f"fmin and fmax must hold as many edges, got {fmin!r} and {fmax!r}.")
    bands = [check_band(low, high, *fitted) for low, high in zip(lows, highs, strict=True)]
    freqs = frequency_grid(output.freqs, *fitted)
    return freqs[np.any([window_mask(freqs, *band, "f") for band in bands], axis=0)], bands


def _plan(
    info: mne.Info,
    spectra: MatrixSpectra,
    name: str,
    connections: Connections,
    freqs: np.ndarray,
    bands: list[tuple[float, float]],
    gc_n_lags: int,
) -> _Plan:
    if not (METHODS[name].groups or connections.are_pairs):
        choices = ", ".join(name for name, method in METHODS.items() if method.groups)
        raise ValueError(
            f"'{name}' is measured between two single channels, but indices holds groups. "
            f"The methods for groups are {choices}."
        )
    if name in PAIR_METHODS and connections.are_pairs:
        return _Plan(name, None, connections, freqs, freqs)
    if name == "gc":
        _check_granger(connections, gc_n_lags)
        granger = Granger(freqs, *spectra.band, info["sfreq"], int(gc_n_lags))
        return _Plan(name, granger, connections, granger.grid, freqs)
    if name == "psi":
        inside = [_strictly_inside(freqs, *band) for band in bands]
        measure = functools.partial(_matrices.phase_slope, bands=inside)
        return _Plan(name, measure, connections, freqs, np.array([freqs[i].mean() for i in inside]))
    if name == "pcoh":
        measure = functools.partial(_matrices.partial_coherence, null=_find_null_space(spectra))
        return _Plan(name, measure, connections, freqs, freqs)
    if name == "gcoh":
        types = np.array(info.get_channel_types())
        if any(len(set(types[members])) > 1 for members in connections.members()):
            raise ValueError(
                "'gcoh' adds up the power of channels, so they must be of one type. Name them in "
                "indices=([channels], [channels])."
            )
    return _Plan(name, _OF_GROUPS[name], connections, freqs, freqs)


def _check_granger(connections: Connections, n_lags: int) -> None:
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


def _find_null_space(spectra: MatrixSpectra) -> np.ndarray:
    segments = spectra.segmentation.segments()
    times = segments[:: -(-len(segments) // 8)].mean(axis=1)
    null = _matrices.null_space(
        spectra.draws.mean(np.linspace(*spectra.band, 8), times, None, None, None)
    )
    if null.size:
        mne.utils.warn(
            f"The data has rank {len(null) - null.shape[1]} in {len(null)} channels, as after an "
            "average reference, ICA or interpolation, so partial coherence uses the pseudo-inverse."
        )
    return null


def _fill(
    spectra: MatrixSpectra,
    outputs: dict[_Plan, np.ndarray],
    times: np.ndarray,
    quantile: Quantile,
) -> None:
    """Compute the methods that read one grid of frequencies, in one pass over the draws."""
    names = {plan.name for plan in outputs}
    draws, (first, output) = spectra.draws, next(iter(outputs.items()))
    if isinstance(first.measure, Granger) and isinstance(draws, SpectralDraws) and quantile is None:
        first.measure.fill_mean(draws, spectra.segmentation, first.connections, times, output)
        return
    groups = {id(plan.connections): plan.connections for plan in outputs}
    channels = functools.reduce(np.union1d, (group.channels for group in groups.values()))
    if "pcoh" in names:
        channels = np.arange(spectra.n_channels)
    groups = {key: group.among(channels) for key, group in groups.items()}
    request = Request(
        next(iter(outputs)).grid,
        times,
        sample=quantile is not None,
        channels=channels,
        whole=bool(names & {"gc", "psi"}),
        work=max(map(len, groups.values())),
    )
    for band, place, values in batches(spectra.draws, spectra.segmentation, request):
        step = max(1, _CACHED_VALUES // values[:, 0].size)
        pieces: dict[_Plan, list[np.ndarray]] = {plan: [] for plan in outputs}
        for start in range(0, values.shape[1], step):
            shared = {key: Matrices(values[:, start : start + step], groups[key]) for key in groups}
            for plan in outputs:
                assert plan.measure is not None
                pieces[plan].append(summarize(plan.measure(shared[id(plan.connections)]), quantile))
        for plan, output in outputs.items():
            output[..., band, place] = np.concatenate(pieces.pop(plan), axis=-3).swapaxes(-1, -3)
