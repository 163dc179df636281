"""Choose, before sampling, the first cuts, the number of eigenvectors and whether to prewhiten."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._core._types import Band
from ...partition._stitch import plan_windows, stitch
from ..search._window import search_window
from ._laplace import log_evidence, make_target
from ._model import LENGTH, SMOOTHING, Basis, Model, make_model, prior_sd
from ._periodogram import Series, make_series, pool_periodogram
from ._whitening import Whitening, fit_whitening

# Steps of root two, through the 10 of Rosen, Wood and Stoffer (2012).
_BASIS_SIZES = (5, 7, 10, 14, 20, 28, 40, 56)
# Nats for each eigenvector of each segment: where the evidence is level, take fewer.
_BASIS_PENALTY = 0.1
_LAG_PENALTY = 1.0  # nats for each lag of the autoregression, which has already seen the data
# The longest ones, which say most about the basis; this bounds the pilot's time.
_SEGMENTS_JUDGED = 20
_MOST_MOVABLE = 2  # resonances, such as alpha and beta; each adds 13 coefficients to every segment
_N_CELLS = 256  # at least, over the band: more than four to each period of the finest cosine
_SHARPENING_BASIS = 14  # cosines, which tell two sides of a cut apart without a filter
_FURTHEST_MISS = 32  # samples by which the search is likely to misplace a sharp change
_NEAR = 512  # samples on each side of a cut, which give its two spectra well enough
_CLIMB_STEP = 1.0  # in each log parameter; coarse, as the chain refines it


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The user's settings; ``None`` is chosen from the data."""

    n_basis: int | None = None
    max_segments: int | None = None
    n_draws: int | None = None
    n_iterations: int | None = None
    kernel: str = "spline"
    prewhiten: bool | None = None


@dataclass(frozen=True)
class Options(Choices):
    """Those settings, and the two that the recording sets."""

    band: Band  # cycles a sample
    min_samples: int


class Setup(NamedTuple):
    """A model, and the stretches filtered for it."""

    basis: Basis
    model: Model
    series: list[Series]


def first_cuts(
    pieces: Sequence[np.ndarray], options: Options, rng: np.random.Generator
) -> list[np.ndarray]:
    """Give each stretch's edges by the factor model's search, which sees all partitions at once.

    A chain that starts from no cuts can put one on each side of a strong change, too close
    together for a third between them, and then never leave. With one segment in all, the
    stretches are pooled into one.
    """
    shortest, most = options.min_samples, options.max_segments
    if most == 1:
        return [np.array([0, sum(piece.shape[1] for piece in pieces)])]
    found = []
    for index, piece in enumerate(pieces):
        plan = plan_windows(piece.shape[1], shortest)
        windows = [
            search_window(piece[:, None, start:stop], shortest, most, options.band, 1.0, 10, rng)
            for start, stop in plan
        ]
        for part in stitch(plan, windows, shortest):
            ranked = zip(part.strength, part.best, strict=True)
            found += [(strength, index, cut) for strength, cut in ranked]
    edges = [[0, piece.shape[1]] for piece in pieces]
    for _, index, cut in sorted(found, reverse=True)[: None if most is None else most - 1]:
        edges[index].append(cut)
    return [
        _sharpen(piece, np.sort(own), options) for piece, own in zip(pieces, edges, strict=True)
    ]


def _sharpen(piece: np.ndarray, edges: np.ndarray, options: Options) -> np.ndarray:
    """Move each cut of a single series to the best place near it, by this model's own evidence.

    The search can miss a change by some samples. They would make their segment's spectrum look
    shallow, and the filter and basis that suit such a spectrum would then be chosen for good.
    """
    if len(piece) > 1 or len(edges) == 2:
        return edges
    whitening, shortest = fit_whitening([piece], max_order=0), options.min_samples
    series = make_series([whitening.apply(piece)], options.band, _N_CELLS, white=True)
    basis = Basis(options.band, _SHARPENING_BASIS, whitening)
    model = make_model(basis, "spline", _N_CELLS, piece.size, paper=False)
    reach = min(shortest // 2, _FURTHEST_MISS)
    for i in range(1, len(edges) - 1):
        start, cut, stop = edges[i - 1 : i + 2].tolist()
        places = range(max(cut - reach, start + shortest), min(cut + reach, stop - shortest) + 1)
        totals = np.zeros(len(places))
        for end in (max(start, cut - _NEAR), min(stop, cut + _NEAR)):
            pooled = [pool_periodogram(series, *sorted((end, place))) for place in places]
            sd = prior_sd(model, best_parameters(model, pooled[places.index(cut)])[0])
            totals += [log_evidence(make_target(model, each, sd)) for each in pooled]
        edges[i] = places[totals.argmax()]
    return edges


def choose_setup(
    pieces: Sequence[np.ndarray],
    edges: list[np.ndarray],
    options: Options,
    rng: np.random.Generator,
) -> Setup:
    """Maximise the penalised evidence of the segments between ``edges``."""
    filters = [] if options.prewhiten is False else [fit_whitening(pieces)]
    if not filters or (options.prewhiten is None and filters[0].order):
        filters.append(fit_whitening(pieces, max_order=0))
    noise = rng.standard_normal(len(pieces[0]))
    families = [family for one in filters for family in _families(pieces, one, options, noise)]
    setups = [setup for family in families for setup in family]
    if len(setups) == 1:
        return setups[0]
    segments = [(i, *pair) for i, own in enumerate(edges) for pair in pairwise(own.tolist())]
    longest = sorted(segments, key=lambda segment: segment[1] - segment[2])[:_SEGMENTS_JUDGED]
    return setups[np.concatenate([_scores(family, longest) for family in families]).argmax()]


def best_parameters(
    model: Model, pooled: np.ndarray, guess: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Climb, on a lattice, to the log parameters of greatest evidence; give it too."""

    def evidence(parameters: np.ndarray) -> float:
        return log_evidence(make_target(model, pooled, prior_sd(model, parameters)))

    # Where the prior is too smooth to hold fine detail, no small step towards it gains anything.
    starts = np.tile((model.lower + model.upper) / 2, (2, 1))
    starts[:, SMOOTHING], starts[0, LENGTH] = 1.0, model.lower[LENGTH]
    if guess is not None:
        starts[1] = guess
    heights = [evidence(start) for start in starts]
    best, height = starts[np.argmax(heights)], max(heights)
    for step in _CLIMB_STEP * np.vstack([np.eye(3), -np.eye(3)]):
        while ((trial := np.clip(best + step, model.lower, model.upper)) != best).any():
            if not (reached := evidence(trial)) > height + 0.1:
                break
            best, height = trial, reached
    return best, height


def _families(
    pieces: Sequence[np.ndarray], whitening: Whitening, options: Options, noise: np.ndarray
) -> Iterator[list[Setup]]:
    """Yield the candidates that use one filter, in lists that differ only in their cosines."""
    n_cells, paper = max(_N_CELLS, 4 * (options.n_basis or 0)), options.prewhiten is False
    white = [
        whitening.apply(piece) if len(piece) == 1 else whitening.apply_to_replicates(piece, noise)
        for piece in pieces
    ]
    groups = [white] if options.max_segments == 1 else [[piece] for piece in white]
    series = [make_series(group, options.band, n_cells, white=not paper) for group in groups]
    n_samples = sum(piece.size for piece in pieces)
    sizes = [options.n_basis] if options.n_basis else _BASIS_SIZES
    for count in range(_MOST_MOVABLE + 1):
        shaped = whitening.with_movable(options.band, count) if whitening.order else whitening
        if len(shaped.movable) == count:
            bases = [Basis(options.band, size, shaped) for size in sizes]
            models = [make_model(b, options.kernel, n_cells, n_samples, paper=paper) for b in bases]
            yield [Setup(*pair, series) for pair in zip(bases, models, strict=True)]


def _scores(family: list[Setup], segments: list[tuple[int, int, int]]) -> np.ndarray:
    (low, high), whitening = family[0].basis.band, family[0].basis.whitening
    jacobian = whitening.log_spectrum(low + (high - low) * (np.arange(4096) + 0.5) / 4096).mean()
    scores = np.full(len(family), -_LAG_PENALTY * whitening.order)
    for index, start, stop in segments:
        pooled, parameters = pool_periodogram(family[0].series[index], start, stop), None
        for i, setup in enumerate(family):
            parameters, evidence = best_parameters(setup.model, pooled, parameters)
            scores[i] += (
                evidence - jacobian * pooled[0].sum() - _BASIS_PENALTY * setup.model.n_basis
            )
    return scores
