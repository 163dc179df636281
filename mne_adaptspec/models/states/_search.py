"""Find the states and their number, by splitting one at a time while the evidence rises."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ._directions import Change, find_changes
from ._emissions import Posterior, Series, log_roots, step_likelihood, weight_posterior
from ._paths import Counts, draw_paths, visits
from ._sampler import Prior

_FREEDOMS = 4.0 * 2 ** np.arange(9)  # of the weights: from artefacts to none
# The prior is worth from a row's length to this share of the samples. With more, states that do not
# differ would cost nothing.
_MOST_WORTH, _N_WORTHS = 0.05, 6
_RIDGE = 1e-6  # of a component's power, so that a stop band leaves the prior proper
_TRIAL_ROUNDS, _ROUNDS = 4, 6  # of refinement: of one state's halves, and of all states
_N_TRIED = 2  # bands by whose power a state is split
_MARGIN = 25.0  # nats by which a state must raise the evidence, as the best of several tries
_SPIKE = 5.0  # nats from one step; less is common in a faint state
_N_SETTLED = 2  # splits that are refined with all states, before the search gives up
_SHARED = 1 / 3  # of the other people must have a state; one of half of them, as patients, passes
_MOST_DISPERSED = 3.0  # beyond that the tails are artefacts, which the steps' weights take out
_MOST_SWAPS = 2  # of a state that is given up for a split of another


class Found(NamedTuple):
    """Some states, as a path that they explain."""

    prior: Prior
    path: np.ndarray
    weights: np.ndarray
    evidence: float
    likelihood: np.ndarray  # (step, state)


class _Growth(NamedTuple):
    """One more state, and what speaks for it."""

    found: Found
    gain: float  # in log evidence, over joining it to the state that it is most like
    is_shared: bool  # whether no state belongs to only a few of the people

    @property
    def is_sound(self) -> bool:
        return self.is_shared and self.gain > _MARGIN


def find_states(
    series: Series, people: np.ndarray, n_states: int | None, most: int, rng: np.random.Generator
) -> tuple[Found, dict[int, float]]:
    """Give so many states, or as many up to ``most`` as are sound; and the gain of each number.

    ``people`` (step,) tells whose the steps are.
    """
    found, gains = _pooled(series, rng), {}
    for count in range(2, (n_states or most) + 1):
        if (growth := _grow(series, people, found, rng)) is None:
            break
        gains[count] = growth.gain
        if n_states is None and not growth.is_sound:
            break
        found = growth.found
    for _ in range(_MOST_SWAPS):  # an early split may have cut through a state
        if (count := found.prior.n_states) < 3:
            break
        growth = _grow(series, people, _shrunk(series, found, rng), rng)
        if (
            growth is None
            or not growth.is_sound
            or growth.found.evidence < found.evidence + _MARGIN
        ):
            break
        found, gains[count] = growth.found, growth.gain
    return found, gains


def _pooled(series: Series, rng: np.random.Generator) -> Found:
    """Fit one state, which becomes the centre of the prior."""
    steps = np.arange(len(series.firsts))
    energy = np.concatenate([(rows**2).mean((1, 2)) for _, rows in series.rows(steps)])
    weights = np.minimum(2 * np.median(energy) / (energy + 1e-30), 1)
    for _ in range(3):
        weights = (found := _as_one(series, weights, rng)).weights
    return found


def _as_one(series: Series, weights: np.ndarray, rng: np.random.Generator) -> Found:
    path = np.zeros(len(weights), np.int8)
    gram = series.grams(path, weights, 1)[0] / (weights.sum() * series.size)
    gram += _RIDGE * np.diag(np.diag(gram)) + 1e-12 * np.eye(len(gram))
    return _refined(series, Prior(1, gram, 0.0, 0.0), path, weights, 1, rng)


def _refined(
    series: Series,
    prior: Prior,
    path: np.ndarray,
    weights: np.ndarray,
    n_rounds: int,
    rng: np.random.Generator,
) -> Found:
    """Take turns to fit the states to a path and to draw a path from them."""
    n_states, steps = prior.n_states, np.arange(len(path))
    for _ in range(n_rounds):
        sizes = np.bincount(path, minlength=n_states)
        weights = weights * (sizes / np.maximum(np.bincount(path, weights, n_states), 1e-30))[path]
        grams = series.grams(path, weights, n_states)
        worth, filters, complexity = _fit(grams, series.size * sizes, prior.gram, series)
        squares, roots = series.squares(filters), log_roots(filters)
        own = squares[steps, path]
        freedom = max(
            _FREEDOMS, key=lambda each: step_likelihood(own, roots[0], series, each).sum()
        )
        likelihood = step_likelihood(squares, roots, series, freedom)
        counts = Counts.of(path, series.is_first, n_states, series.least)
        (path,), total = draw_paths(
            likelihood, series.is_first, counts.mean(), series.least, 1, rng
        )
        weights = np.divide(*weight_posterior(squares[steps, path], series, freedom))
    complexity += (n_states - 1) / 2 * np.log(counts.leaves).sum()  # of the dynamics, as by Schwarz
    prior = prior._replace(worth=worth, freedom=freedom)
    return Found(prior, path, weights, total - complexity, likelihood)


def _fit(
    grams: np.ndarray, counts: np.ndarray, centre: np.ndarray, series: Series
) -> tuple[float, np.ndarray, float]:
    """Give the prior's likeliest worth, the filters, and the nats by which they overfit."""
    size, options = series.values.shape[1], []
    for worth in np.geomspace(
        series.width, max(_MOST_WORTH * counts.sum(), series.width), _N_WORTHS
    ):
        own = [
            Posterior.of(worth * centre + gram, worth + count, size)
            for gram, count in zip(grams, counts, strict=True)
        ]
        before = Posterior.of(worth * centre, worth, size).log_normaliser()
        options.append((sum(each.log_normaliser() - before for each in own), worth, own))
    evidence, worth, posteriors = max(options, key=lambda option: option[0])
    filters = np.array([each.typical() for each in posteriors])
    best = counts @ log_roots(filters) - np.sum(filters @ grams * filters) / 2
    return worth, filters, float(best - evidence)


def _grow(
    series: Series, people: np.ndarray, found: Found, rng: np.random.Generator
) -> _Growth | None:
    """Let the best splits settle in turn, until one is sound. None if all states are too short."""
    count, tries = found.prior.n_states, []
    prior = found.prior._replace(n_states=count + 1)
    for path in _splits(series, people, found, rng)[:_N_SETTLED]:
        grown = _refined(series, prior, path, found.weights, _ROUNDS, rng)
        gain = min(_pair_gain(series, grown, [other, count], rng) for other in range(count))
        tries.append(_Growth(grown, gain, _is_shared(grown.path, people)))
        if tries[-1].is_sound:
            return tries[-1]
    return max(tries, key=lambda each: (each.is_shared, each.gain), default=None)


def _splits(
    series: Series, people: np.ndarray, found: Found, rng: np.random.Generator
) -> list[np.ndarray]:
    """Give paths in which one state is halved, the most promising first."""
    tries = []
    for state in range(found.prior.n_states):
        if len(steps := _clear_steps(series, found.path, [state])) < 2 * series.least + 2:
            continue
        part = series.some(steps)
        whole = _as_one(part, found.weights[steps], rng)
        for start in _halvings(part, whole.weights):
            prior = whole.prior._replace(n_states=2)
            halves = _refined(part, prior, start, whole.weights, _TRIAL_ROUNDS, rng)
            are_two = np.bincount(halves.path, minlength=2).min() >= series.least
            path = found.path.copy()
            path[steps[(halves.path if are_two else start) == 1]] = found.prior.n_states
            tries.append(
                (_is_shared(path, people), are_two, halves.evidence - whole.evidence, path)
            )
    return [each[-1] for each in sorted(tries, key=lambda each: each[:-1], reverse=True)]


def _pair_gain(series: Series, found: Found, pair: list[int], rng: np.random.Generator) -> float:
    """Give the log evidence for two states over one, under a prior that is centred on them both.

    A step that says more for its visit than all the others is left out, so spikes make no state.
    """
    steps = _clear_steps(series, found.path, pair)
    if len(steps):
        sides = np.where(found.path[steps] == pair[1], 1, -1)
        favour = sides * np.diff(found.likelihood[steps][:, pair])[:, 0]
        starts, lengths = visits(sides, series.some(steps).is_first)
        rest = np.add.reduceat(np.maximum(favour, 0), starts).repeat(lengths) - favour
        steps = steps[favour < np.maximum(rest, _SPIKE)]
    path = (found.path[steps] == pair[1]).astype(np.int8)
    if np.bincount(path, minlength=2).min() < series.least:
        return 0.0
    # The steps that were left out begin no sequence, or the changes that they held would be free.
    sequences = np.cumsum(series.is_first | ~np.isin(found.path, pair))[steps]
    part = series._replace(firsts=series.firsts[steps], is_first=np.diff(sequences, prepend=-1) > 0)
    whole = _as_one(part, found.weights[steps], rng)
    halves = _refined(part, whole.prior._replace(n_states=2), path, whole.weights, 2, rng)
    return float(halves.evidence - whole.evidence) / _dispersion(part, whole)


def _dispersion(series: Series, whole: Found) -> float:
    """Give the factor by which heavy tails raise a ratio of likelihoods: 1 for Gaussian noise."""
    filters = Posterior.of(whole.prior.gram, 1, series.values.shape[1]).typical().astype(np.float32)
    moments = np.zeros(3)
    for _, rows in series.rows(np.arange(len(whole.path))):
        squares = np.square(rows @ filters.T, dtype=float)
        moments += squares.size, squares.sum(), np.sum(squares**2)
    return float(np.clip((moments[0] * moments[2] / moments[1] ** 2 - 1) / 2, 1, _MOST_DISPERSED))


def _clear_steps(series: Series, path: np.ndarray, states: list[int]) -> np.ndarray:
    """Give the steps of some states but those beside a change, which would pass for a state."""
    is_change = (path != np.roll(path, 1)) & ~series.is_first
    reach = min(1 + series.order // series.size, (series.least + 1) // 3)
    is_near = maximum_filter1d(is_change, 2 * reach, origin=-1) if reach else False
    return np.flatnonzero(np.isin(path, states) & np.logical_not(is_near))


def _is_shared(path: np.ndarray, people: np.ndarray) -> bool:
    """Tell whether each state is spread over enough people, counted as equal shares would be."""
    table = np.zeros((path.max() + 1, people.max() + 1))
    np.add.at(table, (path, people), 1)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    table /= table.sum(axis=0)
    spread = table.sum(axis=1) ** 2 / np.sum(table**2, axis=1)
    return bool(spread.min() > 1 + _SHARED * (table.shape[1] - 1) - 1e-9)


def _shrunk(series: Series, found: Found, rng: np.random.Generator) -> Found:
    """Give the visits of the state that is least missed to the next best."""
    starts, lengths = visits(found.path, series.is_first)
    sums, rows = np.add.reduceat(found.likelihood, starts), np.arange(len(starts))
    states, n_states = found.path[starts], found.prior.n_states
    own, sums[rows, states] = sums[rows, states], -np.inf
    dropped = np.bincount(states, own - sums.max(axis=1), n_states).argmin()
    states = np.where(states == dropped, sums.argmax(axis=1), states)
    path = np.repeat(states - (states > dropped), lengths).astype(np.int8)
    prior = found.prior._replace(n_states=n_states - 1)
    return _refined(series, prior, path, found.weights, _ROUNDS, rng)


def _halvings(series: Series, weights: np.ndarray) -> list[np.ndarray]:
    """Cut a state's steps in two, by their loudness and by the bands that vary most among them."""
    signals = series.values[(series.firsts[:, None] + np.arange(series.size)).ravel()]
    sequences = np.split(signals, series.size * np.flatnonzero(series.is_first)[1:])
    chosen: list[Change] = []
    for change in find_changes(sequences, series.size * series.least):
        if all(change.band[0] >= high or change.band[1] <= low for _, (low, high), _ in chosen):
            chosen.append(change)
    powers = [
        each.power(signals).reshape(len(weights), -1).mean(axis=1) for each in chosen[:_N_TRIED]
    ]
    halvings = []
    for power in (*powers, 1 / weights):
        levels = np.log(uniform_filter1d(power, 2 * series.least) + 1e-6 * power.mean() + 1e-30)
        middle = levels.mean()
        for _ in range(10):  # towards the two means' midpoint
            if (is_high := levels > middle).any() and not is_high.all():
                middle = (levels[is_high].mean() + levels[~is_high].mean()) / 2
        halvings.append(
            (levels > np.clip(middle, *np.quantile(levels, [0.05, 0.95]))).astype(np.int8)
        )
    return halvings
