"""What the odds should be, worked out without the samplers."""

import numpy as np


def successive_draws(weights, size):
    """A record is kept if fewer than `size` others have a lower E / w. This integrates over its own E / w."""
    edges = np.geomspace(1e-6 / weights.max(), 40 / weights.min(), 2001)
    lower = -np.expm1(-np.outer(weights, np.sqrt(edges[1:] * edges[:-1])))
    odds = []
    for record, weight in enumerate(weights):
        counts = np.zeros((size, lower.shape[1]))  # the chance that exactly 0, 1, ... others are lower
        counts[0] = 1
        for other in np.delete(lower, record, axis=0):
            counts[1:] = counts[1:] * (1 - other) + counts[:-1] * other
            counts[0] *= 1 - other
        odds.append(counts.sum(axis=0) @ -np.diff(np.exp(-weight * edges)))
    return np.array(odds)


def capped_shares(weights, size):
    """min(1, w / t), with the t that makes them add up to `size`."""
    falling = np.sort(weights)[::-1]
    threshold = min(falling[certain:].sum() / (size - certain) for certain in range(size))
    return np.minimum(1, weights / threshold)


def bloom_error(values, bits, probes):
    """The relative standard error of a count taken from the set bits."""
    load = probes * values / bits
    return np.sqrt(bits * (np.expm1(load) - load)) / (probes * values)
