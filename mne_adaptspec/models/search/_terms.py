"""Choose the few terms on which each channel is regressed."""

import numpy as np

from ._outliers import local_level
from ._whiten import lagged

N_LAGS = 3  # two make a resonance, and the third a slope
FLOOR = 1e-4  # of its channel's variance, added to every term so that collinear ones can be solved
_MAX_EXTRA = 8  # terms from other channels; the evidence's cost grows with the cube of all terms
_N_BLOCKS = 4  # of time: enough to see a link change sign, each long enough to regress


def block_grams(signal: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean products of all terms in a few blocks of time, and each block's weight.

    Term ``lag * n_channels + channel`` is that channel at that lag.
    """
    rows = lagged(signal, N_LAGS).reshape(*weights.shape, -1)
    level = local_level((signal**2).mean(2), 15, 0.5) + FLOOR
    grams, sizes = [], []
    for times in np.array_split(np.flatnonzero(weights.any(0)), _N_BLOCKS):
        if len(times):
            # Were a few loud samples to dominate a block, chance terms would seem to fit it.
            own = weights[:, times] * np.minimum(2 * np.median(level[times]) / level[times], 1)
            block = (rows[:, times] * np.sqrt(own)[..., None]).reshape(-1, rows.shape[2])
            sizes.append(weights[:, times].sum())
            grams.append(block.T @ block / sizes[-1])
    return np.array(grams), np.array(sizes)


def choose_terms(grams: np.ndarray, sizes: np.ndarray) -> list[list[int]]:
    """List each channel's regressors, followed by the channel itself.

    A channel may depend on the present only of channels before it, so the regressions multiply
    to a joint density. Their order comes from the data. A channel that others determine (a
    duplicate, or the last of a few under an average reference) is left out.
    """
    n_terms = grams.shape[1]
    n_channels = n_terms // (N_LAGS + 1)
    pooled = np.tensordot(sizes / sizes.sum(), grams, 1)
    grams = grams + FLOOR * np.eye(n_terms)
    allowed = np.arange(n_terms) >= n_channels
    chosen: list[list[int]] = []
    for channel in np.argsort(-(pooled[:n_channels] ** 2).sum(1)):
        terms = [*_forward_selection(grams, sizes, channel, allowed.copy()), channel]
        gram = pooled[np.ix_(terms, terms)]
        contrast = np.linalg.inv(gram + FLOOR * np.eye(len(terms)))[-1]
        if not chosen or contrast @ gram @ contrast > 0.1 * FLOOR * contrast[-1] ** 2:
            chosen.append(terms)
            allowed[channel] = True
        else:
            allowed[channel::n_channels] = False
    return chosen


def _forward_selection(
    grams: np.ndarray, sizes: np.ndarray, channel: int, allowed: np.ndarray
) -> list[int]:
    """Take the channel's own lags, then the terms that most raise the blocks' likelihoods.

    Each block has its own coefficients, so a link that changes sign is not averaged away.
    """
    n_blocks, n_terms, _ = grams.shape
    threshold = 2 * np.log(n_terms) + 2 * n_blocks + 6  # more than chance gives the best term
    variance = np.einsum("bii->bi", grams).copy()
    covariance = grams[:, channel].copy()
    columns = np.empty((n_blocks, N_LAGS + _MAX_EXTRA, n_terms))  # of the Cholesky factors
    terms: list[int] = []
    for step in range(N_LAGS + _MAX_EXTRA):
        term = channel + (step + 1) * n_terms // (N_LAGS + 1)
        if step >= N_LAGS:
            explained = covariance**2 / (np.maximum(variance, FLOOR) * covariance[:, [channel]])
            gain = allowed * (-(sizes - step).clip(0) @ np.log(np.maximum(1 - explained, 1e-12)))
            term = int(gain.argmax())
            if gain[term] < threshold:
                break
        column = grams[:, term] - (columns[:, None, :step, term] @ columns[:, :step])[:, 0]
        column /= np.sqrt(column[:, [term]])
        columns[:, step] = column
        variance -= column**2
        covariance -= column * column[:, [channel]]
        allowed[term] = False
        terms.append(term)
    return terms
