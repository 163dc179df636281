"""Run the factorial model's chains, and lengthen those of the channels that mix slowest."""

from collections.abc import Iterator

import numpy as np

from .._core._parallel import Task, run_tasks, task_rng
from ..measures._convergence import effective_sizes
from ..models.factorial._background import fit_background
from ..models.factorial._basis import Basis, supported_degrees
from ..models.factorial._chain import SWEEPS_PER_DRAW, ChannelData, Paused, prior_numbers, run_chain
from ..models.factorial._design import Design
from ..models.factorial._draws import N_CHAINS, FactorialDraws
from ..models.factorial._periodogram import Grid
from ..models.factorial._prior import ComponentPrior
from ..models.factorial._state import MOVES

# Of the draws. Even if those are independent, the least of many effective sizes is little more.
_ENOUGH = 0.45
_MEAN_LENGTH = 2  # of all channels' chains, in first runs: it bounds the time
_LONGEST = 16  # in first runs; a channel that is still slow is stuck, and would starve the others
_IN_A_ROUND = 0.1  # of the channels: few, so that the slowest can be lengthened several times
_JUDGED_BINS = 48  # at most; neighbouring bins mix alike


def sample_channels(
    design: Design,
    grid: Grid,
    priors: list[ComponentPrior],
    power: np.ndarray,
    count: np.ndarray,
    shape: tuple[int, int, int, int],
    seed: int,
    n_jobs: int | None,
) -> tuple[FactorialDraws, dict[str, float]]:
    """Give draws of ``shape`` (channel, draw, component, atom), and each move's acceptance rate."""
    n_channels, n_draws, _, n_atoms = shape
    degrees = supported_degrees(count, design.members)
    basis, indicators = Basis(grid, priors, degrees), design.indicators()
    found = [fit_background(*data, grid, indicators) for data in zip(power, count, strict=True)]
    background = np.array([curve for curve, _ in found])
    numbers = np.array([prior_numbers(priors, grid, *pair) for pair in found])
    channels = [
        ChannelData(design, basis, *own)
        for own in zip(numbers, background, power, count, strict=True)
    ]
    periodogram = np.divide(power, count, out=np.full(power.shape, np.nan), where=count > 0)
    kept = np.empty(shape, np.float32), np.empty(shape, basis.row_type), np.empty(shape[:2])
    draws = FactorialDraws(design, grid, priors, numbers, background, periodogram, *kept, degrees)
    per_chain, lengths = -(-n_draws // N_CHAINS), np.ones(n_channels, int)
    paused: dict[tuple[int, int], Paused] = {}

    def places(channel: int, chain: int) -> list[np.ndarray]:
        return [array[channel, chain * per_chain :][:per_chain] for array in kept]

    def tasks(keys: list[tuple[int, int]]) -> Iterator[Task]:
        for key in keys:
            length, size = int(lengths[key[0]]), len(places(*key)[0])
            run = n_atoms, size // (1 + (length > 1)), length * SWEEPS_PER_DRAW
            yield channels[key[0]], *run, task_rng(seed, *key, length), paused.get(key)

    chosen, shares, title = np.arange(n_channels), np.empty(n_channels), "Sampling"
    while len(chosen):
        keys = [(channel, chain) for channel in chosen.tolist() for chain in range(N_CHAINS)]
        results = run_tasks(run_chain, tasks(keys), n_tasks=len(keys), n_jobs=n_jobs, title=title)
        for key, (*values, paused[key]) in zip(keys, results, strict=True):
            for place, new in zip(places(*key), values, strict=True):
                _append(place, new)
            if key[1] == N_CHAINS - 1:
                shares[key[0]] = _least_effective_size(draws, key[0]) / n_draws
        chosen, title = _choose_slowest(shares, lengths), "Lengthening slow chains"
        lengths[chosen] *= 2
    tried, accepted = np.sum(
        [(each.tuning.tried, each.tuning.accepted) for each in paused.values()], 0
    )
    return draws, {m: float(a / n) for m, a, n in zip(MOVES, accepted, tried, strict=True) if n}


def _append(draws: np.ndarray, new: np.ndarray) -> None:
    """Make room for the ``new`` draws by keeping every second old one, up to the last."""
    n_old = len(draws) - len(new)
    draws[:n_old] = draws[::-2][:n_old][::-1]
    draws[n_old:] = new


def _least_effective_size(draws: FactorialDraws, channel: int) -> float:
    """Give the least over a channel's units and frequencies; infinity if none has data."""
    freqs = draws.grid.freqs[:: -(-len(draws.grid.freqs) // _JUDGED_BINS)]
    units = zip(draws.sample_units(channel, freqs), draws.fitted[channel], strict=True)
    sizes = (effective_sizes(draws.by_chain(spectra)).min() for spectra, used in units if used)
    return float(min(sizes, default=np.inf))


def _choose_slowest(shares: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Give the channels whose chains are to be doubled, as far as the time allows."""
    left, chosen = _MEAN_LENGTH * len(lengths) - lengths.sum(), []
    for channel in np.argsort(shares, kind="stable"):
        if shares[channel] < _ENOUGH and lengths[channel] <= min(left, _LONGEST // 2):
            left -= lengths[channel]
            chosen.append(channel)
    return np.array(chosen[: int(np.ceil(_IN_A_ROUND * len(lengths)))], int)
