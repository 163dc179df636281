"""A factor's gain over time: a Markov chain on a grid of levels, filtered and drawn exactly."""

from functools import cache

import numpy as np

from ..._core._jit import kernel
from ..gibbs._lanes import WIDTH, constant, load, spread, store, total

# Standard scores of the log gain. The steps are finer than a hundred trials can tell apart.
SCORES = np.linspace(-3.1, 3.1, 2 * WIDTH)
# Standard deviations of the log gain: from 1 dB, to bursts that stand 20 dB over their median.
_SPREADS = np.array([0.25, 0.4, 0.65, 1.0, 1.5, 2.2])
# Hops in which the chain forgets: from about one frame, to a level that only ever jumps.
MEMORIES = np.array([4.0, 10.0, 25.0, 70.0, 400.0])
_JUMPS = 0.1  # fresh starts in the time that the chain takes to forget
# Or it is on or off, as a flicker is: on above these scores, for a half or a fifth of the time.
_SWITCHES = np.array([0.0, 0.8])
# The chance of each level in the long run.
AT_REST = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
# (law, level) of mean 1. Neighbouring laws are alike, as a chain steps between them.
GAINS = np.vstack([np.exp(np.outer(_SPREADS, SCORES)), 0.001 + (SCORES > _SWITCHES[:, None])])
GAINS = GAINS[[0, 1, 2, 3, 6, 7, 4, 5]]  # in order of their variance
GAINS /= (GAINS @ AT_REST)[:, None]
FLOOR = -30.0  # log likelihood below a frame's best level; single precision then never underflows


@cache
def transition(memory: int) -> np.ndarray:
    """Give the chances (from, to) of a first-order autoregression that now and then restarts."""
    kept, jump = np.exp(-1 / MEMORIES[memory]), _JUMPS / MEMORIES[memory]
    moves = np.exp(-((SCORES - kept * SCORES[:, None]) ** 2) / (2 * (1 - kept**2)))
    moves /= moves.sum(axis=1, keepdims=True)
    return ((1 - jump) * moves + jump * AT_REST).astype(np.float32)


def filter_levels(log_likelihood: np.ndarray, memory: int) -> tuple[float, np.ndarray]:
    """Give the log evidence, and the chances (frame, level) given the frames so far."""
    top, chances = scaled(log_likelihood)
    return top + filter_chain(chances, AT_REST, transition(memory)), chances


def weigh_memories(log_likelihood: np.ndarray) -> list[float]:
    """Give the log evidence under each memory."""
    top, values = scaled(log_likelihood)
    moves = map(transition, range(len(MEMORIES)))
    return [top + filter_chain(values.copy(), AT_REST, each) for each in moves]


def draw_levels(
    chances: np.ndarray, memory: int, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw paths (draw, frame) from the result of `filter_levels`."""
    return draw_paths(chances, transition(memory), n_draws, rng)


def scaled(log_likelihood: np.ndarray) -> tuple[float, np.ndarray]:
    """Divide each frame's likelihood by its largest; give the log of their product first."""
    logs = np.array(log_likelihood, np.float32, order="C")
    return _subtract_tops(logs), np.exp(logs, out=logs)


def filter_chain(likelihood: np.ndarray, at_rest: np.ndarray, moves: np.ndarray) -> float:
    """Turn a `scaled` likelihood into the chances so far, in place; give the log evidence."""
    likelihood[0] *= at_rest
    return _forward(likelihood, moves)


def draw_paths(
    chances: np.ndarray, moves: np.ndarray, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the states (draw, frame) of any chain, from the chances that `filter_chain` left."""
    return _backward(chances, moves.T.copy(), rng.random((n_draws, len(chances))))


@kernel
def _subtract_tops(logs: np.ndarray) -> float:
    """Give the sum of the rows' largest values; NumPy is slow to reduce rows this short."""
    tops = 0.0
    for t in range(len(logs)):
        even = odd = logs[t, -1]
        for j in range(0, logs.shape[1] - 1, 2):
            even, odd = max(even, logs[t, j]), max(odd, logs[t, j + 1])
        top = max(even, odd)
        for j in range(logs.shape[1]):
            logs[t, j] = max(logs[t, j] - top, np.float32(FLOOR))
        tops += top
    return tops


@kernel
def _forward(chances: np.ndarray, moves: np.ndarray) -> float:
    n_frames, n_levels = chances.shape
    ahead, evidence, product = np.ones(n_levels, np.float32), 0.0, 1.0
    for t in range(n_frames):
        if n_levels == 2 * WIDTH:
            product *= _advance_grid(chances, t, moves, ahead)
        else:
            product *= _advance(chances, t, moves, ahead)
        if product < 1e-200 or t == n_frames - 1:
            evidence, product = evidence + np.log(product), 1.0
    return evidence


@kernel
def _advance(chances: np.ndarray, t: int, moves: np.ndarray, ahead: np.ndarray) -> float:
    """Update a frame's chances, and then those ``ahead`` of the next; give its likelihood."""
    likelihood = np.float32(0)
    for j in range(len(ahead)):
        chances[t, j] *= ahead[j]
        likelihood += chances[t, j]
        ahead[j] = 0
    for i in range(len(ahead)):
        chances[t, i] /= likelihood
        for j in range(len(ahead)):
            ahead[j] += chances[t, i] * moves[i, j]
    return float(likelihood)


@kernel
def _advance_grid(chances: np.ndarray, t: int, moves: np.ndarray, ahead: np.ndarray) -> float:
    """Do the same for the levels of `SCORES`, which fill two vectors."""
    low = load(chances, (t, 0)) * load(ahead, (0,))
    high = load(chances, (t, WIDTH)) * load(ahead, (WIDTH,))
    likelihood = total(low + high)
    scale = constant(ahead, 1 / likelihood)
    store(chances, (t, 0), low * scale)
    store(chances, (t, WIDTH), high * scale)
    a = b = c = d = constant(ahead, 0)
    for i in range(WIDTH):
        lower, upper = spread(chances, (t, i)), spread(chances, (t, WIDTH + i))
        a, b = a + lower * load(moves, (i, 0)), b + lower * load(moves, (i, WIDTH))
        c, d = c + upper * load(moves, (WIDTH + i, 0)), d + upper * load(moves, (WIDTH + i, WIDTH))
    store(ahead, (0,), a + c)
    store(ahead, (WIDTH,), b + d)
    return likelihood


@kernel
def _backward(chances: np.ndarray, into: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    n_frames, n_levels = chances.shape
    paths, odds = np.empty(uniforms.shape, np.int64), np.empty(n_levels, np.float32)
    for draw in range(len(paths)):
        level = -1
        for t in range(n_frames - 1, -1, -1):
            left = np.float32(0)
            for i in range(n_levels):
                odds[i] = chances[t, i] * (into[level, i] if level >= 0 else np.float32(1))
                left += odds[i]
            left *= np.float32(uniforms[draw, t])
            level = 0
            while level < n_levels - 1 and left >= odds[level]:
                left -= odds[level]
                level += 1
            paths[draw, t] = level
    return paths
