"""Plain, slow statements of what the partition kernels compute."""

import itertools

import numpy as np
from scipy.special import gammaln, logsumexp

from mne_adaptspec.partition._prior import n_places


def partitions(n_samples, min_samples, max_segments):
    """Yield the edges of every allowed partition, with its prior given its number of segments."""
    for count in range(1, max_segments + 1):
        for cuts in itertools.combinations(range(min_samples, n_samples), count - 1):
            edges = (0, *cuts, n_samples)
            if min(np.diff(edges)) >= min_samples:
                places = [
                    len(range(edge + min_samples, n_samples - (count - i - 1) * min_samples + 1))
                    for i, edge in enumerate(edges[:-2])
                ]
                yield edges, 1 / np.prod(places)


def brute_force(log_evidence, n_samples, min_samples, max_segments):
    """Give the posterior probability of every partition."""
    scores = {
        edges: np.log(prior) + sum(log_evidence(a, b) for a, b in itertools.pairwise(edges))
        for edges, prior in partitions(n_samples, min_samples, max_segments)
    }
    total = np.logaddexp.reduce(list(scores.values()))
    return {edges: np.exp(score - total) for edges, score in scores.items()}


def count_marginal(posterior):
    return np.bincount([len(edges) - 1 for edges in posterior], list(posterior.values()))


def unpack(packed):
    size = int(np.sqrt(2 * len(packed)))
    lower = np.zeros((size, size))
    lower[np.tril_indices(size)] = packed
    return lower + np.tril(lower, -1).T


def log_evidence(evidence, start, stop):
    """State the evidence channel by channel, from the Gram matrices alone."""
    total, weight = -evidence.cost, evidence.prior_rows
    for c, power in enumerate(evidence.power):
        prior = unpack(evidence.prior[:, c])
        gram = power * unpack(evidence.grams[stop, :, c] - evidence.grams[start, :, c])
        n = power * (evidence.rows[stop, c] - evidence.rows[start, c])
        before, after = (2 * np.log(np.diag(np.linalg.cholesky(m))) for m in (prior, prior + gram))
        own = (before - after)[:-1].sum() / 2 + (weight * before[-1] - (weight + n) * after[-1]) / 2
        own += gammaln((weight + n) / 2) - gammaln(weight / 2) - n / 2 * np.log(np.pi)
        contrast = np.r_[-np.linalg.solve(prior[:-1, :-1], prior[:-1, -1]), 1]
        variance = contrast @ prior @ contrast / weight
        misfit = contrast @ gram @ contrast / variance
        same = -n / 2 * np.log(2 * np.pi * variance) - misfit / 2
        rescaled = gammaln((weight + n) / 2) - gammaln(weight / 2)
        rescaled -= n / 2 * np.log(np.pi * weight * variance)
        rescaled -= (weight + n) / 2 * np.log1p(misfit / weight)
        total += logsumexp([same, rescaled, own], b=[0.5, 0.1, 0.4]) - same
    return total


def draw_edges(n_samples, count, min_samples, rng):
    """Draw the edges of ``count`` segments from the prior."""
    edges = [0]
    for n_segments in range(count, 1, -1):
        places = n_places(n_samples - edges[-1], n_segments, min_samples)
        edges.append(edges[-1] + min_samples + int(rng.integers(places)))
    return np.array([*edges, n_samples])
