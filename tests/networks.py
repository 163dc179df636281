"""Autoregressive networks whose links are known, and their exact directed measures.

Coefficients are (lag, target, seed), from the first lag on. The noise is white, of variance 1.
"""

import numpy as np
from scipy.linalg import solve_discrete_are

SFREQ = 100.0


def _network(size, links):
    """``links`` maps (seed, target) to the weights of successive lags."""
    coefficients = np.zeros((max(map(len, links.values())), size, size))
    for (seed, target), weights in links.items():
        coefficients[: len(weights), target, seed] = weights
    return coefficients


_TURN = np.sqrt(2) / 4
# Example 3 of Baccalá and Sameshima (2001).
BACCALA = _network(
    5,
    {
        (0, 0): [0.95 * np.sqrt(2), -0.9025],
        (0, 1): [0, 0.5],
        (0, 2): [0, 0, -0.4],
        (0, 3): [0, -0.5],
        (3, 3): [_TURN],
        (4, 3): [_TURN],
        (3, 4): [-_TURN],
        (4, 4): [_TURN],
    },
)
# After Dhamala et al. (2008): 1 reaches 0 only by way of 2.
CHAIN = _network(
    3,
    {(0, 0): [0.8, -0.5], (1, 1): [0.53, -0.8], (2, 2): [0.5, -0.2], (1, 2): [0.5], (2, 0): [0.4]},
)
# A rhythm in 0 that drives 1.
PAIR = _network(2, {(0, 0): [1.3, -0.8], (1, 1): [0.5], (0, 1): [0, 0.4]})


def run_network(coefficients, seed, n_times=2000, settling=400):
    """Simulate (channel, time)."""
    order, size, _ = coefficients.shape
    series = np.random.default_rng(seed).normal(size=(settling + n_times, size))
    weights = np.hstack(coefficients[::-1])
    for now in range(order, len(series)):
        series[now] += weights @ series[now - order : now].ravel()
    return series[settling:].T


def ordered_pairs(size):
    """Give (seeds, targets) of all pairs, both ways."""
    return np.nonzero(~np.eye(size, dtype=bool))


def linked(coefficients):
    """Mark the true links among `ordered_pairs`."""
    seeds, targets = ordered_pairs(coefficients.shape[1])
    return coefficients.any(axis=0)[targets, seeds]


def whitening(coefficients, freqs):
    """Give the filter (freq, target, seed) that takes the series to its noise."""
    lags = np.arange(1, len(coefficients) + 1)
    delays = np.exp(-2j * np.pi * np.outer(freqs, lags) / SFREQ)
    return np.eye(coefficients.shape[1]) - np.einsum("fk,kts->fts", delays, coefficients)


def exact(method, coefficients, freqs, indices=None, noise=None):
    """Give "pdc", "dtf" or "cgc" (connection, freq)."""
    size = coefficients.shape[1]
    seeds, targets = ordered_pairs(size) if indices is None else indices
    if method == "cgc":
        noise = np.eye(size) if noise is None else noise
        pairs = zip(seeds, targets, strict=True)
        return np.array([_conditional(coefficients, noise, freqs, *pair) for pair in pairs])
    response = whitening(coefficients, freqs)
    sizes = np.abs(response if method == "pdc" else np.linalg.inv(response))
    shares = sizes / np.linalg.norm(sizes, axis=1 if method == "pdc" else 2, keepdims=True)
    return shares[:, targets, seeds].T


def _conditional(coefficients, noise, freqs, seeds, targets):
    """Whiten all but the seeds by their Kalman filter, as Barnett and Seth (2015) describe."""
    order, size, _ = coefficients.shape
    seen = np.setdiff1d(np.arange(size), seeds)
    own, targets = np.searchsorted(seen, np.ravel(targets)), np.ravel(targets)
    step = np.vstack([np.hstack(coefficients), np.eye((order - 1) * size, order * size)])
    into, out = np.eye(order * size, size), step[seen]
    shared, error = into @ noise[:, seen], noise[np.ix_(seen, seen)]
    state = solve_discrete_are(step.T, out.T, into @ noise @ into.T, error, s=shared)
    error = error + out @ state @ out.T
    gain = (step @ state @ out.T + shared) @ np.linalg.inv(error)
    turns = np.exp(2j * np.pi * np.asarray(freqs) / SFREQ)[:, None, None]
    reduced = np.eye(len(seen)) + out @ np.linalg.inv(turns * np.eye(len(step)) - step) @ gain
    paths = np.linalg.solve(reduced, np.linalg.inv(whitening(coefficients, freqs))[:, seen])
    intrinsic = np.abs(np.linalg.det(paths[:, own] @ noise[:, targets])) ** 2
    whole = np.linalg.det(error[np.ix_(own, own)]) * np.linalg.det(noise[np.ix_(targets, targets)])
    return np.log(whole / intrinsic)
