"""The order of the moves for a sum of Bernstein-Dirichlet spectra under Whittle's likelihood."""

import numpy as np

from ..._core._jit import kernel
from ._moves import wander
from ._pooled import wander_pooled
from ._state import Atoms, Current, Model, Proposal, Tuning, lay_out
from ._transfer import transfer
from ._whittle import rebuild

_OWN_RUNS = 10  # of moves, in a sweep
# A level mixes slowest, as all its units' data hold it. Its runs cost the same for any number of
# units, so it gets this many for each, up to a number beyond which the own components hold it back.
_POOLED_RUNS, _MOST_POOLED_RUNS = 3, 60
_OWN_TRANSFER_CHANCE = 0.3  # in a sweep; the weakest unit leaves such a transfer little room
_FACTOR_TRANSFERS = 3  # between two factors, which the data leave freer than a level and its units
_SWEEPS_PER_REBUILD = 10  # too few changes for their rounding errors to matter


def sweep(
    model: Model, state: Atoms, tuning: Tuning, rng: np.random.Generator, n_sweeps: int, gain: float
) -> float:
    """Update ``state`` in place, adapt ``tuning`` at the rate ``gain``; give the log likelihood."""
    current, proposal = lay_out(model, state)
    _sweep(model, current, proposal, tuning, rng, n_sweeps, gain)
    state.mass[:] = current.mass.T[: len(state.mass)]
    return float(np.choose(current.side, current.fit).sum())


@kernel
def _sweep(
    model: Model,
    current: Current,
    proposal: Proposal,
    tuning: Tuning,
    rng: np.random.Generator,
    n_sweeps: int,
    gain: float,
) -> None:
    own, n_units = len(model.member) - 1, len(model.power)
    for done in range(n_sweeps):
        if done % _SWEEPS_PER_REBUILD == 0:
            rebuild(model, current, proposal.change)
        if gain > 0:
            for unit, j in np.ndindex(tuning.typical.shape):
                now, typical = (
                    current.spectrum[current.side[unit], unit, j],
                    tuning.typical[unit, j],
                )
                tuning.typical[unit, j] += gain * (now - typical)
        for term in range(own + 1):
            if term < own:
                n_levels = model.term_start[term + 1] - model.term_start[term]
                n_runs = min(_POOLED_RUNS * n_units // n_levels, _MOST_POOLED_RUNS)
                wander_pooled(model, current, proposal, tuning, rng, gain, term, n_runs)
            # One run under the true likelihood frees a level whose stand-in is poor.
            wander(
                model, current, proposal, tuning, rng, gain, term, 1 if term < own else _OWN_RUNS
            )
            for earlier in range(term):
                n_transfers = (
                    _FACTOR_TRANSFERS if term < own else int(rng.random() < _OWN_TRANSFER_CHANCE)
                )
                for _ in range(n_transfers):
                    transfer(model, current, proposal.change, tuning, rng, earlier, term)
