"""Prepare a chunk of data for its blocks, and gather what they return."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ._axis import adapt_axis, envelope_basis
from ._blocks import BlockPlan, Model, run_chain
from ._local import Band, LocalSpectrum, apply_taper, local_spectrum, pooled_spectrum, taper
from ._spatial import Whitening, choose_whitening, draw_unmixing

_FRAME_BINS = 512  # in the band, when a long stationary fit is cut into frames
OPT = dict(pole=0.9, J=32, M=12)

Pieces = Callable[[], Iterable[np.ndarray]]  # reads (trial, channel, time) pieces, anew each call


class Prepared(NamedTuple):
    """What a chain needs of a chunk."""

    data: np.ndarray | LocalSpectrum  # whitened (trial, time, channel), or its one pooled spectrum
    band: Band
    pole: float  # of the prewhitening filter
    model: Model


def prepare_chunk(
    pieces: Pieces, band: Band, segments: np.ndarray | None, n_factors: int | None
) -> Prepared:
    """Whiten the pieces and choose the bases.

    ``segments`` (segment, 2) is a likely partition of the pieces laid end to end. None pools
    everything into one stationary spectrum, holding only one piece in memory at a time.
    """
    pole, whitening, lengths = _choose_filters(pieces)
    whitened = (_whiten(piece, pole, whitening) for piece in pieces())
    data: np.ndarray | LocalSpectrum
    if segments is not None:
        data = np.concatenate(list(whitened), axis=1)
        spectra = [
            local_spectrum(data[:, start:stop], band, drift=False) for start, stop in segments
        ]
    else:
        if len(lengths) == 1:
            data = local_spectrum(next(whitened), band, drift=False)
        else:
            data = pooled_spectrum(_frames(whitened, sum(lengths), band), band)
        spectra = [data]
    axis = adapt_axis(spectra, band)
    if whitening.sizes is not None:
        unmixing = draw_unmixing(spectra, whitening, axis, None)
        axis = adapt_axis([spectrum.unmixed(unmixing[:12]) for spectrum in spectra], band)
    n_observations = max(spectrum.n_observations for spectrum in spectra)
    n_envelope = int(np.clip(max(len(s.freqs) for s in spectra), 8, OPT["J"]))
    model = Model(whitening, axis, envelope_basis(axis, n_envelope), OPT["M"], n_factors)
    return Prepared(data, band, pole, model)


def sample_chain(
    prepared: Prepared, plans: Sequence[BlockPlan], rng: np.random.Generator
) -> list[dict[str, Any]]:
    """Run one chain through its blocks."""
    data = prepared.data

    @lru_cache(maxsize=2 * max(len(plan.samples) for plan in plans))
    def transform(start: int, stop: int) -> LocalSpectrum:
        if isinstance(data, LocalSpectrum):
            return data
        return local_spectrum(data[:, start:stop], prepared.band, drift=True)

    return run_chain(transform, plans, prepared.model, rng)


def gather_chunk(
    prepared: Prepared,
    blocks: list[dict[str, Any]],
    scale: np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
) -> dict[str, Any]:
    """Put the blocks together as `_chunk` describes, undoing every filter and ``scale``."""
    model, rate = prepared.model, prepared.band.rate
    freqs = model.axis.freqs
    prewhitening = np.abs(1 - prepared.pole * np.exp(-2j * np.pi * freqs / rate)) ** 2
    return {
        "axis": model.axis._asdict(),
        "gain": np.log(2 / rate / prewhitening / gain(freqs)),
        "mixing": scale[:, None] * model.whitening.mixing,
        "from_cosines": model.envelope.from_cosines,
        "blocks": dict(enumerate(blocks)),
    }


def _choose_filters(pieces: Pieces) -> tuple[float, Whitening, list[int]]:
    """Choose a first-order prewhitening filter, which lessens leakage, and the spatial whitening."""
    now = before = across = np.zeros(())
    lengths, count = [], 0
    for piece in pieces():
        lengths.append(piece.shape[2])
        for trials in np.array_split(piece, -(-len(piece) // 64)):
            early, late = (
                part.swapaxes(0, 1).reshape(piece.shape[1], -1)
                for part in (trials[..., :-1], trials[..., 1:])
            )
            now, before, across = (
                now + late @ late.T,
                before + early @ early.T,
                across + late @ early.T,
            )
            count += late.shape[1]
    live = np.diag(before) > 0
    pole = np.median(np.diag(across)[live] / np.diag(before)[live])
    # A spectrum that is nearly flat gains nothing, and is best left as smooth as it is.
    pole = float(np.clip(pole, 0, OPT["pole"]) if pole > 0.6 else 0)
    covariance = (now - pole * (across + across.T) + pole**2 * before) / count
    return pole, choose_whitening(covariance, count), lengths


def _whiten(piece: np.ndarray, pole: float, whitening: Whitening) -> np.ndarray:
    out = np.empty((len(piece), piece.shape[2], len(whitening.unmixing)), np.float32)
    for trial, values in enumerate(piece):
        white = values.T @ whitening.unmixing.T
        out[trial, 1:] = white[1:] - pole * white[:-1]
    out[:, 0] = out[:, 1]
    return out


def _frames(pieces: Iterable[np.ndarray], n_samples: int, band: Band) -> Iterator[np.ndarray]:
    """Lay tapered pieces end to end, and cut them into tapered frames of one length."""
    n_frames = max(1, int(n_samples * (band.fmax - band.fmin) / band.rate / _FRAME_BINS))
    window = taper(n_samples // n_frames)
    size = len(window)
    held, held_weights = [], []
    for piece in pieces:
        ramps = taper(piece.shape[1])
        held.append(apply_taper(piece, ramps))
        held_weights.append(ramps)
        if sum(map(len, held_weights)) < size:
            continue
        data, weights = np.concatenate(held, axis=1), np.concatenate(held_weights)
        whole = len(weights) // size * size
        for start in range(0, whole, size):
            energy = np.mean((weights[start : start + size] * window) ** 2)
            yield data[:, start : start + size] * (window / np.sqrt(energy))[:, None]
        held, held_weights = [data[:, whole:]], [weights[whole:]]
