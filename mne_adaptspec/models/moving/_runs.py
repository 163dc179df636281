"""Runs: the stretches between sharp cuts, in each of which factors may move."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ._bands import frame_sizes
from ._components import leading
from ._cuts import is_explained, is_sharp
from ._find import Found, find_factors
from ._lines import Lent, lend_lines, lend_on
from ._spectrum import choose_smoother
from ._split import Remainder, extent
from ._steadiness import lost_coherence
from ._templates import Template, borrow, make_template

_MOST_COMPONENTS = 12  # in which filters are sought; a sweep's cost grows with their square
_FOR_COMPONENT = 6  # observations in a tenth of the band, so that its matrix can be inverted
_COURSE_BLOCKS = 10  # of draws, whose mean course has far less noise than the trials leave in it
# A brief chunk leaves its factors vague, and affords more sweeps: so many over its Fourier bins.
_BRIEF, _MOST_THINNING = 1600, 4

_MOST_LOST = 0.15  # of a segment's coherence, to a factor that keeps its pattern across a cut


class Layout(NamedTuple):
    """The likeliest partition of a chunk, in samples."""

    segments: np.ndarray  # (segment, 2) without regard to the transients
    transients: np.ndarray  # (transient, 2)
    breaks: Sequence[int]  # that no factor crosses: the ends of unbroken pieces, and changed links


class Run(NamedTuple):
    """A run that has factors."""

    start: int  # samples
    stop: int
    data: Remainder  # of the whitened channels, with nothing taken
    factors: list[Found]
    unmixings: list[np.ndarray]  # (component, whitened channel) on which each one's filter acts
    smoothers: list[np.ndarray]  # (freq, ordinate) of each factor
    holes: np.ndarray  # (transient, 2) samples that were bridged, and hold no factor
    explained: np.ndarray  # (stretch, 2) samples around the cuts that the factors make needless


def bridge(data: np.ndarray, holes: np.ndarray, breaks: Sequence[int]) -> np.ndarray:
    """Fill the transients with mirror images of their sides, but of none beyond a break."""
    data, limits = data.copy() if len(holes) else data, np.unique([0, *breaks, *holes.ravel()])
    for start, stop in holes.tolist():
        size, fills = stop - start, []
        if start not in (0, *breaks):
            before = data[:, limits[limits < start].max() : start]
            fills.append(np.pad(before, [(0, 0), (0, size), (0, 0)], "reflect")[:, -size:])
        if stop not in breaks:
            after = data[:, stop : limits[limits > stop].min()]
            fills.append(np.pad(after, [(0, 0), (size, 0), (0, 0)], "reflect")[:, :size])
        if len(fills) == 2:
            angle = np.linspace(0, np.pi / 2, size)[:, None]
            fills = [fills[0] * np.cos(angle) + fills[1] * np.sin(angle)]
        data[:, start:stop] = fills[0] if fills else 0
    return data


def find_runs(
    data: np.ndarray,
    layout: Layout,
    sizes: np.ndarray | None,
    band: tuple[float, float],
    rng: np.random.Generator,
    templates: Sequence[Template] = (),
) -> list[Run]:
    """Give the runs of ``data`` (trial, time, whitened channel) that have factors."""
    data = bridge(data, layout.transients, layout.segments[:, 1].tolist())
    edges = [layout.segments[0].tolist()]
    for (start, cut), (_, stop) in pairwise(layout.segments.tolist()):
        if cut in layout.breaks or is_sharp(data[:, start:stop], cut - start, sizes, band):
            edges.append([cut])
        edges[-1].append(stop)
    edges = [each for each in edges if frame_sizes(band, each[-1] - each[0])]
    lent: list[list[Lent]] = [[] for _ in edges]
    if len(edges) > 1 and not templates and (size := _n_components(data, band)):
        lent = lend_lines([data[:, each[0] : each[-1]] for each in edges], sizes, band, size, rng)
    return [
        run
        for own, lines in zip(edges, lent, strict=True)
        for run in _search_run(data, own, layout.transients, sizes, band, templates, lines, rng)
    ]


def learn_templates(runs: Sequence[Run], rng: np.random.Generator) -> list[Template]:
    """Turn the factors of pooled trials into templates, whose filters act on whitened channels."""
    templates = []
    for run in runs:
        remainder = run.data.copy()
        for (factor, drawn, _), unmixing in zip(run.factors, run.unmixings, strict=True):
            gains = [drawn.gains]
            for _ in range(_COURSE_BLOCKS):
                factor, new = factor.advance(len(drawn.gains), rng)
                gains += [] if new is None else [new.gains]
            drawn = drawn.through(unmixing)._replace(gains=np.concatenate(gains))
            templates.append(make_template(factor, drawn, remainder.series(), run.start))
            remainder.take(factor.band, drawn, rng)
    return templates


def needed_cuts(cuts: np.ndarray, runs: Sequence[Run]) -> np.ndarray:
    """Mark the cuts, in samples, that the background still needs beside the factors."""
    needed = np.ones(len(cuts), bool)
    for run in runs:
        inside = (run.explained[:, :1] < cuts) & (cuts < run.explained[:, 1:])
        needed &= ~inside.any(axis=0) | np.isin(cuts, run.holes)
    return needed


def _n_components(data: np.ndarray, band: tuple[float, float]) -> int:
    n_observations = len(data) * data.shape[1] * (band[1] - band[0]) / 10
    return min(int(n_observations / _FOR_COMPONENT), _MOST_COMPONENTS)


def _take_and_check(
    found: Found,
    remainder: Remainder,
    unmixing: np.ndarray,
    edges: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Take a factor out, and give the coherence that it loses in each segment."""
    (factor, drawn, _), holding = found, remainder.series(unmixing)
    taken = remainder.take(factor.band, drawn.through(unmixing), rng).series
    return lost_coherence(holding, drawn.weights, taken, edges, extent(factor.band))


def _search_run(
    data: np.ndarray,
    edges: list[int],
    holes: np.ndarray,
    sizes: np.ndarray | None,
    band: tuple[float, float],
    templates: Sequence[Template],
    lines: Sequence[Lent],
    rng: np.random.Generator,
) -> list[Run]:
    """Find the factors of the run whose segments have these ``edges``, the borrowed ones first.

    Where a factor's pattern changes, as when a link reverses, the run is cut and searched again.
    """
    everything, start, stop = data, edges[0], edges[-1]
    inner, lost = np.array(edges) - start, np.zeros(len(edges) - 1)
    thinning = int(np.clip(_BRIEF // (data.shape[1] * (band[1] - band[0])), 1, _MOST_THINNING))
    data = data[:, start:stop]
    longest = frame_sizes(band, stop - start)[-1]
    whole = Remainder(data.swapaxes(1, 2), longest, is_sparse=sizes is None, sizes=sizes)
    remainder, factors = whole.copy(), []
    for template in templates:
        if (borrowed := borrow(template, remainder.series(), start, band)) is not None:
            drawn = borrowed.advance(_COURSE_BLOCKS, rng)[1]
            factors.append(Found(borrowed, drawn, remainder.take(borrowed.band, drawn, rng)))
    unmixings = [np.eye(data.shape[2])] * len(factors)
    for line, unmixing in lines:
        drawn = line.drawn(line.gain.draw(_COURSE_BLOCKS, rng))
        factors.append(Found(line, drawn, remainder.take(line.band, drawn.through(unmixing), rng)))
        unmixings.append(unmixing)

    if size := _n_components(data, band):
        unmixing = leading(data, sizes, band, size)
        series, is_sparse = remainder.series(unmixing), sizes is None
        for own in find_factors(series, band, data.shape[2], is_sparse, rng, len(lines), thinning):
            factors.append(own)
            unmixings.append(unmixing)
            if len(edges) > 2:
                lost = _take_and_check(own, remainder, unmixing, inner, rng)
            if lost.max() > _MOST_LOST:  # the rest would be sought in vain
                break
    if not factors:
        return []
    if lost.max() > _MOST_LOST:
        cut = 1 + int(np.argmax(lost[:-1] + lost[1:]))
        runs = []
        for part in (edges[: cut + 1], edges[cut:]):
            if frame_sizes(band, part[-1] - part[0]):
                lent = lend_on(lines, part[0] - start, part[-1] - start)
                runs += _search_run(everything, part, holes, sizes, band, templates, lent, rng)
        return runs

    left, explained = remainder.series().swapaxes(1, 2), []
    for first, cut, last in zip(inner, inner[1:], inner[2:], strict=False):
        if is_explained(data[:, first:last], left[:, first:last], cut - first, sizes, band):
            explained.append([start + (first + cut) / 2, start + (cut + last) / 2])
    holes = holes[(holes[:, 1] > start) & (holes[:, 0] < stop)].clip(start, stop)
    smoothers = [
        choose_smoother(each.factor.band, each.taken, len(data), stop - start, band)
        for each in factors
    ]
    needless = np.reshape(explained, (-1, 2))
    return [Run(start, stop, whole, factors, unmixings, smoothers, holes, needless)]
