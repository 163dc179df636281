"""Set up and run one Markov chain for one channel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..gibbs._lanes import WIDTH, aligned
from ._basis import Basis, typical_power
from ._design import Design
from ._periodogram import Grid
from ._prior import ComponentPrior, follows_background
from ._sampler import sweep
from ._state import Atoms, Model, Tuning, new_tuning
from ._whittle import even_counts

# The default prior on a component's power is so diffuse that it has no mean. It lets a component
# fall to about a hundredth of the weakest series.
POWER_SHAPE, POWER_SCALE = 0.5, 0.02
SWEEPS_PER_DRAW = 26  # at least; each moves a few atoms a little, and storing all would cost memory
_BURN_IN_PER_DRAW = 7  # sweeps: a quarter of the shortest run
MIN_BURN_IN = 500  # sweeps, so that each of its ten stages has 50 in which to tune the steps


class ChannelData(NamedTuple):
    """All that one channel's chains are conditioned on."""

    design: Design
    basis: Basis
    prior: np.ndarray  # as in `Model`
    background: np.ndarray  # (freq,)
    power: np.ndarray  # (unit, freq) sums of periodogram ordinates
    count: np.ndarray  # type: ignore[assignment]  # their numbers


class Paused(NamedTuple):
    """What a chain needs to go on."""

    state: Atoms
    tuning: Tuning


class ChainDraws(NamedTuple):
    """What one chain kept."""

    mass: np.ndarray  # (draw, component, atom)
    row: np.ndarray
    log_likelihood: np.ndarray  # (draw,)
    paused: Paused


def count_atoms(n_times: int, priors: Sequence[ComponentPrior]) -> int:
    """Truncate as Choudhuri et al. (2004) do, or later if the sticks break slowly."""
    return 1 + round(max(20, n_times ** (1 / 3), *(5 * prior.concentration for prior in priors)))


def prior_numbers(
    priors: Sequence[ComponentPrior], grid: Grid, background: np.ndarray, weakest: float
) -> np.ndarray:
    """Give the rows of ``Model.prior`` for one channel."""
    typical = typical_power(background)
    rows = []
    for prior in priors:
        if prior.power is not None:
            shape, scale = prior.power[0], prior.power[1] / (typical * (grid.fmax - grid.fmin))
        else:
            floor = 1.0 if follows_background(prior) else background.min() / typical
            shape, scale = POWER_SHAPE, POWER_SCALE * weakest * floor
        rows.append([*(prior.kernel or (1, 1)), prior.concentration, shape, scale])
    return np.array(rows, float)


def draw_from_prior(
    basis: Basis, prior: np.ndarray, components: np.ndarray, n_atoms: int, rng: np.random.Generator
) -> Atoms:
    """Draw the atoms of each of ``components``, which may repeat."""
    a, b, concentration, shape, scale = prior[components].T[..., None]
    size = (len(components), n_atoms)
    kept = rng.random(size) ** (1 / concentration)  # of the stick, at each break
    kept = np.clip(kept, 1e-8, 1 - 1e-8)
    kept[:, -1] = 0.0
    before = np.cumprod(np.c_[np.ones(len(kept)), kept[:, :-1]], axis=1)
    mass = before * (1 - kept) * scale / np.maximum(rng.gamma(shape), 1e-20)
    position = np.clip(rng.beta(a, b, size), 1e-12, 1 - 1e-12)
    rung = rng.integers(basis.n_rungs[components, None], size=size)
    return Atoms(mass, position, rung, _rows(basis, components, position, rung))


def build_model(data: ChannelData) -> Model:
    """Lay out one channel's data and the design for the sampler."""
    design, basis, prior, background, power, count = data
    padding = -power.shape[1] % WIDTH  # empty bins fill the last vector

    def padded(values: np.ndarray) -> np.ndarray:
        out: np.ndarray = aligned(values, (len(values), values.shape[1] + padding))
        out[:] = np.pad(values, ((0, 0), (0, padding)))
        return out

    return Model(
        power=padded(power / typical_power(background)),
        count=padded(count),
        seen=padded((count > 0) * 1.0),
        even=even_counts(count),
        table=padded(basis.table(background)),
        first_row=basis.first_row,
        n_rows=basis.n_rows,
        degree=basis.degree,
        n_rungs=basis.n_rungs,
        prior=prior,
        term_start=np.cumsum([0, *map(len, design.levels.values()), len(power)]),
        member=np.ascontiguousarray(design.members.T),
    )


def run_chain(
    data: ChannelData,
    n_atoms: int,
    n_draws: int,
    spacing: int,
    rng: np.random.Generator,
    paused: Paused | None = None,
) -> ChainDraws:
    """Burn in unless the chain was ``paused``, then keep ``n_draws``, ``spacing`` sweeps apart."""
    model = build_model(data)
    rng = np.random.Generator(np.random.SFC64(rng.integers(2**63)))  # NumPy's quickest
    state, tuning = paused or _burn_in(data, model, n_atoms, n_draws * _BURN_IN_PER_DRAW, rng)
    mass = np.empty((n_draws, *state.mass.shape), np.float32)
    row = np.empty(mass.shape, data.basis.row_type)
    log_likelihood = np.empty(n_draws)
    for draw in range(n_draws):
        log_likelihood[draw] = sweep(model, state, tuning, rng, spacing, 0.0)
        mass[draw], row[draw] = np.minimum(state.mass, 1e30), state.row
    return ChainDraws(mass, row, log_likelihood, Paused(state, tuning))


def _burn_in(
    data: ChannelData, model: Model, n_atoms: int, n_sweeps: int, rng: np.random.Generator
) -> Paused:
    """Let the data in gradually, and tune the steps.

    What the series share is then found before each series' own component can claim it.
    """
    state, stage = _start(data, n_atoms, rng), max(MIN_BURN_IN, n_sweeps) // 10
    tuning = new_tuning(model, state)
    for weight in np.geomspace(min(0.1, 10 / data.count.sum(axis=1).max()), 1, 6)[:-1]:
        tempered = model._replace(
            power=model.power * weight, count=model.count * weight, even=model.even * weight
        )
        sweep(tempered, state, tuning, rng, stage, 0.2)
    sweep(model, state, tuning, rng, 2 * stage, 0.2)
    sweep(model, state, tuning, rng, 3 * stage, 0.03)
    tuning.tried[:] = tuning.accepted[:] = 0
    return Paused(state, tuning)


def _start(data: ChannelData, n_atoms: int, rng: np.random.Generator) -> Atoms:
    """Draw shapes from the prior, with the widest bump first and little in own components.

    A unit far louder than the rest must start with most of that as its own. Else its level rises to
    meet it, and stays there above all the other units.
    """
    basis, components = data.basis, np.arange(len(data.prior))
    mass, position, rung, _ = draw_from_prior(basis, data.prior, components, n_atoms, rng)
    power, count = (data.power / data.background).sum(axis=1), data.count.sum(axis=1)
    loudness = np.divide(power, count, out=np.ones(len(power)), where=power > 0)
    shared = np.full(len(data.design.shared), min(1, 10 * loudness.min()))
    own = np.maximum(loudness - 10 * shared[0], 0.1 * shared[0])
    mass *= np.r_[shared, own][:, None] / mass.sum(axis=1, keepdims=True)
    rung[:, 0] = 0
    return Atoms(mass, position, rung, _rows(basis, components, position, rung))


def _rows(
    basis: Basis, components: np.ndarray, position: np.ndarray, rung: np.ndarray
) -> np.ndarray:
    which = (components[:, None], rung)
    return basis.first_row[which] + (position * basis.n_rows[which]).astype(np.int64)
