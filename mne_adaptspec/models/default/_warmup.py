"""Where a chain starts, how it chooses the number of factors, and how it moves to a new block."""

from collections.abc import Sequence

import numpy as np

from ..gibbs._cells import Cells, SegmentCells
from ..gibbs._start import copy_channels
from ._gibbs import LOADING_SCALE, N_GROUPS, FactorState, step

_MOST_FACTORS = 32  # a sweep's cost grows with their square
# Over the root of the number of segments, which holds a sweep's cost about level.
_FACTOR_BUDGET = 38
# Times a block's burn-in; among channels factors are added one by one, which takes longer.
_WARM_UP = {False: 10, True: 5}
# Times the log of the number of channels, as the largest coupling by chance grows.
_NEGLIGIBLE = {False: 4.0, True: 2.0}
_ADAPTATION_PERIOD = 4  # sweeps, in which a new factor can grow before it is judged
_ROUND, _MOST_ROUNDS = 15, 10  # a round's mean likelihood is steady enough to compare
_CLIMB_BUDGET = 1200  # rounds times loadings; a fit of many channels then affords none


def warm_up(
    segments: Sequence[SegmentCells],
    cells: Cells,
    n_factors: int | None,
    is_rotated: bool,
    n_burn_in: int,
    rng: np.random.Generator,
) -> FactorState:
    """Start a chain, adapting the number of factors unless it is given.

    Channels are coupled in groups, which each need a factor. Principal axes leave many weak
    couplings instead: there the chain starts with as many factors as its time allows, and keeps
    weaker ones.
    """
    n_segments, n_channels = cells.squares.shape
    affordable = int(np.clip(_FACTOR_BUDGET / np.sqrt(n_segments), 12, _MOST_FACTORS))
    most = min(n_factors or (affordable if is_rotated else _MOST_FACTORS), n_channels)
    state = initial_state(segments, most if n_factors or is_rotated else 1, most)
    bar = _NEGLIGIBLE[is_rotated] * np.log(n_channels + 1)
    n_sweeps = _WARM_UP[is_rotated] * n_burn_in
    for sweep in range(1, n_sweeps + 1):
        state, _ = step(state, cells, rng)
        if n_factors is None and sweep >= n_sweeps / 3 and sweep % _ADAPTATION_PERIOD == 0:
            may_grow = sweep + 2 * _ADAPTATION_PERIOD <= n_sweeps
            state = adapt_factors(state, cells, most if may_grow else 0, bar, rng)
    return _climb(state, cells, rng)


def _climb(state: FactorState, cells: Cells, rng: np.random.Generator) -> FactorState:
    """Go on while the likelihood rises, if sweeps are cheap: a tight coupling comes slowly."""
    last = -np.inf
    for _ in range(min(_CLIMB_BUDGET // state.coefficients[:, 0].size, _MOST_ROUNDS)):
        total = 0.0
        for _ in range(_ROUND):
            state, log_likelihood = step(state, cells, rng)
            total += log_likelihood
        if total < last:
            break
        last = total
    return state


def initial_state(segments: Sequence[SegmentCells], fewest: int, most: int) -> FactorState:
    """Start from copies of channels, with the scales at typical values of their priors."""
    copies = copy_channels(segments, fewest, most)
    n_factors = len(copies.local)
    precision = np.full(n_factors, LOADING_SCALE**-2)
    roughness, strength = np.full((N_GROUPS, n_factors), 0.3), np.ones((len(segments), n_factors))
    return FactorState(*copies, precision, roughness, strength)


def adapt_factors(
    state: FactorState, cells: Cells, most: int, bar: float, rng: np.random.Generator
) -> FactorState:
    """Drop the negligible factors, or add one if there is none (Bhattacharya and Dunson 2011).

    A factor is negligible if the squared coherences that it implies, summed over pairs and bins,
    stay below ``bar``. So one that loads on a single channel goes, and plentiful data keep weak
    ones.
    """
    n_channels, n_observations = len(state.noise_variance), cells.n_observations.sum()
    squares = np.einsum("s,smqp->qp", cells.n_observations / n_observations, state.coefficients**2)
    coupling = (squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1)) / 2
    needed = n_observations * coupling > bar
    if needed.all() and len(needed) < most:
        new = _select(state, np.r_[np.arange(len(needed)), -1])
        new.coefficients[:, :, -1] = 0
        new.coefficients[:, 0, -1] = 0.1 * rng.standard_normal(n_channels)
        new.local[-1] = 0.01
        return new
    needed[coupling.argmax()] = True
    noise_variance = state.noise_variance + squares[~needed].sum(axis=0)
    return _select(state, np.flatnonzero(needed))._replace(noise_variance=noise_variance)


def _select(state: FactorState, factors: np.ndarray) -> FactorState:
    return FactorState(
        state.coefficients[:, :, factors],
        state.noise_variance,
        state.local[factors],
        state.factor_precision[factors],
        state.roughness[:, factors],
        state.strength[:, factors],
    )


def carry_over(state: FactorState, rotation: np.ndarray, nearest: np.ndarray) -> FactorState:
    """Express a state in the next block's components and segments.

    ``rotation`` is (new, old) component; ``nearest`` gives each new segment's old one.
    """
    rotation = rotation / np.linalg.norm(rotation, axis=1, keepdims=True)
    shares = rotation.T**2
    return state._replace(
        coefficients=state.coefficients[nearest] @ rotation.T.astype(np.float32),
        noise_variance=state.noise_variance @ shares,
        local=state.local @ shares,
        strength=state.strength[nearest],
    )
