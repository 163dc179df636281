"""Plan and compute a request for connectivity."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._core._arguments import check_band, check_flag
from .._core._memory import check_memory
from .._core._types import Band, Quantile
from ..measures import _matrices
from ..measures._batches import Request, batches, blank
from ..measures._connections import Connections, Indices, ResultIndices, numbers_in
from ..measures._factorisation import Directed
from ..measures._grids import frequency_grid
from ..measures._matrices import Matrices
from ..measures._matrix_spectra import MatrixSpectra
from ..measures._methods import METHODS
from ..measures._pairs import PAIR_METHODS, fill_averages, fill_pairs
from ..measures._quantiles import leading, summarize
from ..models.gibbs._draws import SpectralDraws
from ..recording._source import Source
from ._direction import (
    DIRECTED,
    OF_NETWORKS,
    Lags,
    check_directed,
    directed_measure,
    find_null_space,
    warn_of_band,
)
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
    average: np.ndarray | None = None  # (band, freq) weights, where the output is of bands

    def attributes(self) -> dict[str, int]:
        """Give what the result records of how it was made."""
        if isinstance(self.measure, Directed):
            return {"n_lags": self.measure.factorisation.n_lags}
        return {}

    def reduce(self, values: np.ndarray) -> np.ndarray:
        """Take the axis before the last from the measure's frequencies to the output's."""
        return values if self.average is None else self.average @ values


class OutputGrid(NamedTuple):
    """The arguments that choose an output's frequencies and times."""

    freqs: ArrayLike | None
    fmin: Edges
    fmax: Edges
    decim: int | None
    faverage: bool = False


def get_connectivity(
    source: Source,
    spectra: MatrixSpectra,
    names: list[str],
    indices: Indices | None,
    output: OutputGrid,
    quantile: Quantile,
    lags: Lags,
) -> "list[list[SpectroTemporalConnectivity]]":
    """Do the work of `SpectralPosterior.get_connectivity`: for each quantile, for each name."""
    plans = _plans(source, spectra, names, indices, output, lags)
    n_times = len(time_samples(source, spectra.segmentation.spans, output.decim))
    _check_size(plans, n_times, leading(quantile), spectra.fewer_pairs)
    if directed := [plan for plan in plans if plan.name in DIRECTED]:
        warn_of_band(spectra, source.info["sfreq"], directed[0].connections)
    times, _ = time_grid(source, spectra.segmentation.spans, output.decim)
    data = {
        plan: blank(
            (*leading(quantile), len(plan.connections), len(plan.freqs), len(times)),
            METHODS[plan.name].dtype,
        )
        for plan in plans
    }
    passes: dict[tuple[bool, bool, int], list[_Plan]] = {}
    for plan in plans:
        key = plan.measure is None, plan.name in DIRECTED, id(plan.connections)
        passes.setdefault(key, []).append(plan)
    for together in passes.values():
        fill = _fill_simple if together[0].measure is None else _fill
        for rows, part in together[0].connections.sparse_parts():
            outputs = {plan: data[plan][..., rows, :, :] for plan in together}
            fill(spectra, part, outputs, times, quantile)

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
            **plan.attributes(),
        )

    if not isinstance(quantile, Sequence):
        return [[contain(plan, data[plan], quantile) for plan in plans]]
    return [[contain(plan, data[plan][i], q) for plan in plans] for i, q in enumerate(quantile)]


def window_connectivity(
    source: Source,
    spectra: MatrixSpectra,
    name: str,
    pairs: Connections,
    bands: np.ndarray,
    window: Band,
    lags: Lags,
) -> np.ndarray:
    """Average a measure of whole matrices over bands and a window: (1 + draw, band, pair)."""
    names = np.array(source.info["ch_names"])
    indices = names[pairs.seeds[:, 0]].tolist(), names[pairs.targets[:, 0]].tolist()
    output = OutputGrid(None, bands[:, 0], bands[:, 1], None, faverage=True)
    (plan,) = _plans(source, spectra, [name], indices, output, lags)
    assert plan.measure is not None
    if name in DIRECTED:
        warn_of_band(spectra, source.info["sfreq"], pairs)
    channels = np.arange(spectra.n_channels) if name in ("pcoh", *OF_NETWORKS) else pairs.channels
    times, shares = spectra.window_times(window)
    request = Request(plan.grid, times, sample=True, channels=channels, whole=True, work=len(pairs))
    total = np.zeros((1 + spectra.n_draws, len(bands), len(pairs)))
    for _, place, values in batches(spectra.draws, spectra.segmentation, request):
        for share, draws in zip(shares[place], values.swapaxes(0, 1), strict=True):
            for own, draw in zip(total, [draws.mean(axis=0), *draws], strict=True):
                matrices = Matrices(draw[None, None], pairs.among(channels))
                own += share * plan.reduce(plan.measure(matrices))[0, 0]
    return total


def _plans(
    source: Source,
    spectra: MatrixSpectra,
    names: list[str],
    indices: Indices | None,
    output: OutputGrid,
    lags: Lags,
) -> list[_Plan]:
    """Check the request. Plans that can share a pass get the same connections."""
    if indices is None:
        spectra.check_pairs(spectra.n_channels)
    connections = both_ways = Connections.parse(indices, source.info["ch_names"])
    if indices is None and any(METHODS[name].both_ways for name in names):
        both_ways = Connections.both_ways(spectra.n_channels)
    _warn_of_numbers(indices, source)
    freqs, bands = _choose_freqs(spectra.band, output)
    plans = []
    for name in names:
        own = both_ways if METHODS[name].both_ways else connections
        if name == "gcoh" and indices is None:
            own = Connections.everything(spectra.n_channels)
        _check_groups(name, own)
        if name in DIRECTED:
            check_directed(name, own, spectra, source.info)
            measure = directed_measure(name, spectra, source, freqs, lags)
            plan = _Plan(name, measure, own, measure.factorisation.grid, freqs)
        else:
            plan = _plan(source.info, spectra, name, own, freqs, bands)
        if check_flag(output.faverage, "faverage") and name != "psi":
            inside = np.array([window_mask(freqs, *band, "f") for band in bands])
            average = inside / inside.sum(axis=1, keepdims=True)
            centres = np.array([freqs[row].mean() for row in inside])
            plan = replace(plan, freqs=centres, average=average)
        plans.append(plan)
    return plans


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


def _check_size(plans: list[_Plan], n_times: int, head: tuple[int, ...], advice: str) -> None:
    shapes = [(len(plan.connections), len(plan.freqs)) for plan in plans]
    shape = shapes[0] if len(plans) == 1 else (sum(rows * freqs for rows, freqs in shapes),)
    dtype = np.result_type(*(METHODS[plan.name].dtype for plan in plans))
    remedy = f"Raise decim, or ask for fewer freqs, indices or methods.{advice}"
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


def _check_groups(name: str, connections: Connections) -> None:
    if not (METHODS[name].groups or connections.are_pairs):
        choices = ", ".join(name for name, method in METHODS.items() if method.groups)
        raise ValueError(
            f"'{name}' is measured between two single channels, but indices holds groups. "
            f"The methods for groups are {choices}."
        )


def _plan(
    info: mne.Info,
    spectra: MatrixSpectra,
    name: str,
    connections: Connections,
    freqs: np.ndarray,
    bands: list[tuple[float, float]],
) -> _Plan:
    if name in PAIR_METHODS and connections.are_pairs:
        return _Plan(name, None, connections, freqs, freqs)
    if name == "psi":
        inside = [_strictly_inside(freqs, *band) for band in bands]
        measure = functools.partial(_matrices.phase_slope, bands=inside)
        return _Plan(name, measure, connections, freqs, np.array([freqs[i].mean() for i in inside]))
    if name == "pcoh":
        measure = functools.partial(_matrices.partial_coherence, null=_null_space(spectra))
        return _Plan(name, measure, connections, freqs, freqs)
    if name == "gcoh":
        types = np.array(info.get_channel_types())
        if any(len(set(types[members])) > 1 for members in connections.members()):
            raise ValueError(
                "'gcoh' adds up the power of channels, so they must be of one type. Name them in "
                "indices=([channels], [channels])."
            )
    return _Plan(name, _OF_GROUPS[name], connections, freqs, freqs)


def _strictly_inside(freqs: np.ndarray, low: float, high: float) -> np.ndarray:
    inside = np.flatnonzero((freqs > low) & (freqs < high))
    if len(inside) < 2:
        raise ValueError(
            f"'psi' needs two frequencies strictly between {low:g} and {high:g} Hz, and has "
            f"{len(inside)}. Widen the band or pass finer freqs."
        )
    return inside[np.argsort(freqs[inside])]


def _null_space(spectra: MatrixSpectra) -> np.ndarray:
    null = find_null_space(spectra)
    if null.size:
        mne.utils.warn(
            f"The data has rank {len(null) - null.shape[1]} in {len(null)} channels, as after an "
            "average reference, ICA or interpolation, so partial coherence uses the pseudo-inverse."
        )
    return null


def _fill_simple(
    spectra: MatrixSpectra,
    connections: Connections,
    outputs: dict[_Plan, np.ndarray],
    times: np.ndarray,
    quantile: Quantile,
) -> None:
    """Compute the methods of a pair's coherency, in one pass over the draws."""
    first, channels = next(iter(outputs)), connections.channels
    request = Request(first.grid, times, sample=quantile is not None, channels=channels)
    fit, pairs = (spectra.draws, spectra.segmentation), connections.among(channels)
    if first.average is None:
        named = [(plan.name, output) for plan, output in outputs.items()]
        fill_pairs(*fit, request, pairs, named, quantile)
        return
    for band, weights in enumerate(first.average):
        named = [(plan.name, output[..., band, :]) for plan, output in outputs.items()]
        fill_averages(*fit, replace(request, freqs=first.grid[weights > 0]), pairs, named, quantile)


def _fill(
    spectra: MatrixSpectra,
    connections: Connections,
    outputs: dict[_Plan, np.ndarray],
    times: np.ndarray,
    quantile: Quantile,
) -> None:
    """Compute the methods that read whole matrices on one grid, in one pass over the draws."""
    names = {plan.name for plan in outputs}
    draws, segmentation = spectra.draws, spectra.segmentation
    if names <= set(DIRECTED) and isinstance(draws, SpectralDraws) and quantile is None:
        for plan, output in outputs.items():
            assert isinstance(plan.measure, Directed)
            plan.measure.fill_mean(draws, segmentation, connections, times, output, plan.reduce)
        return
    uses_all = names & {"pcoh", *OF_NETWORKS}
    channels = np.arange(spectra.n_channels) if uses_all else connections.channels
    connections = connections.among(channels)
    request = Request(
        next(iter(outputs)).grid,
        times,
        sample=quantile is not None,
        channels=channels,
        whole=bool(names & {"psi", *DIRECTED}) or any(p.average is not None for p in outputs),
        work=len(connections),
    )
    for band, place, values in batches(draws, segmentation, request):
        step = max(1, _CACHED_VALUES // values[:, 0].size)
        pieces: dict[_Plan, list[np.ndarray]] = {plan: [] for plan in outputs}
        for start in range(0, values.shape[1], step):
            shared = Matrices(values[:, start : start + step], connections)
            for plan in outputs:
                assert plan.measure is not None
                pieces[plan].append(summarize(plan.reduce(plan.measure(shared)), quantile))
        for plan, output in outputs.items():
            output[..., band, place] = np.concatenate(pieces.pop(plan), axis=-3).swapaxes(-1, -3)
