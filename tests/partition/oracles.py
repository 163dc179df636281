"""Plain, slow statements of what the partition kernels compute."""

import itertools

import numpy as np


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
