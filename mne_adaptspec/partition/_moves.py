"""Birth, death and relocation of a cut (Rosen, Wood and Stoffer, 2012)."""

import numpy as np

from .._core._jit import kernel
from ._chain import BIRTH, DEATH, RELOCATE, STAY, Chain, Move
from ._prior import log_prior

# Of relocations that go anywhere between the neighbouring cuts, to leave a local mode.
_FAR_SHARE = 0.2
# The others go up to 1, 2, 4, ... 32 samples, to suit sharp changes and vague ones.
_NEAR_SCALES = 6


@kernel
def propose_jump(chain: Chain, rng: np.random.Generator) -> Move:
    """Propose one segment more or one fewer."""
    edges, count, shortest = chain.edges, chain.count[0], chain.min_samples
    new = chain.proposed_edges
    n_long = _n_splittable(edges, count, shortest)
    birth, death = _jump_probabilities(chain, count, n_long)
    if birth + death == 0:
        return Move(STAY, 0, edges[0], edges[1], edges[1], edges[1], -np.inf)

    if rng.random() < birth:
        segment, skip = -1, _below(n_long, rng)
        while skip >= 0:
            segment += 1
            skip -= edges[segment + 1] - edges[segment] >= 2 * shortest
        start, stop = edges[segment], edges[segment + 1]
        places = stop - start - 2 * shortest + 1
        kind, new_count, old_cut = BIRTH, count + 1, stop
        new_cut = start + shortest + _below(places, rng)
        for i in range(count + 1):
            new[i + (i > segment)] = edges[i]
        new[segment + 1] = new_cut
        forward = birth / (n_long * places)
        n_long = _n_splittable(new, new_count, shortest)
        backward = _jump_probabilities(chain, new_count, n_long)[1] / count
    else:
        segment = _below(count - 1, rng)
        start, stop = edges[segment], edges[segment + 2]
        places = stop - start - 2 * shortest + 1
        kind, new_count, old_cut, new_cut = DEATH, count - 1, edges[segment + 1], stop
        for i in range(count):
            new[i] = edges[i + (i > segment)]
        forward = death / (count - 1)
        n_long = _n_splittable(new, new_count, shortest)
        backward = _jump_probabilities(chain, new_count, n_long)[0] / (n_long * places)
    prior = log_prior(new, new_count, shortest) - log_prior(edges, count, shortest)
    return Move(kind, segment, start, old_cut, new_cut, stop, prior + np.log(backward / forward))


@kernel
def propose_relocation(chain: Chain, rng: np.random.Generator) -> Move:
    """Propose a new place for one cut, by a symmetric mixture of far and near steps.

    A step that would leave a segment too short becomes a step of zero.
    """
    edges, count, shortest = chain.edges, chain.count[0], chain.min_samples
    new = chain.proposed_edges
    for i in range(count + 1):
        new[i] = edges[i]
    if count == 1:
        return Move(RELOCATE, 0, edges[0], edges[1], edges[1], edges[1], 0.0)
    segment = _below(count - 1, rng)
    start, old_cut, stop = edges[segment], edges[segment + 1], edges[segment + 2]
    if rng.random() < _FAR_SHARE:
        new_cut = start + shortest + _below(stop - start - 2 * shortest + 1, rng)
    else:
        step = 1 + _below(1 << _below(_NEAR_SCALES, rng), rng)
        new_cut = old_cut + (step if rng.random() < 0.5 else -step)
        if new_cut < start + shortest or new_cut > stop - shortest:
            new_cut = old_cut
    new[segment + 1] = new_cut
    prior = log_prior(new, count, shortest) - log_prior(edges, count, shortest)
    return Move(RELOCATE, segment, start, old_cut, new_cut, stop, prior)


@kernel
def _below(n: int, rng: np.random.Generator) -> int:
    """Draw from ``range(n)``; ``Generator.integers`` takes far longer to compile."""
    return int(rng.random() * n)


@kernel
def _n_splittable(edges: np.ndarray, count: int, min_samples: int) -> int:
    total = 0
    for i in range(count):
        total += edges[i + 1] - edges[i] >= 2 * min_samples
    return total


@kernel
def _jump_probabilities(chain: Chain, count: int, n_splittable: int) -> tuple[float, float]:
    birth = 1.0 if count < chain.max_segments and n_splittable > 0 else 0.0
    death = 1.0 if count > chain.min_segments else 0.0
    total = max(birth + death, 1.0)
    return birth / total, death / total
