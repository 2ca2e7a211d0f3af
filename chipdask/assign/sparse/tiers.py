"""Blocks that differ in nothing but degree, such as a core and its periphery.

The description length takes each node's degree as given, so it cannot see them, and should not cut
a smooth range of activity into classes. A block is cut only where its degrees are described more
briefly as two sharp levels, with every node's level named, than as one gamma law of activity.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from chipdask.assign.sparse.moves import without_gaps

SHAPES = np.geomspace(0.1, 1000, 17)
LEAST_NODES = 5
"""Fewer than this on one level are hubs or stragglers, and not a tier."""
SHARP = 2.0
"""The variance on a level may be this many times a Poisson's."""


def split_tiers(labels: np.ndarray, degree: np.ndarray) -> np.ndarray:
    """Labels with each block of two tiers cut in two. Degrees are in Poisson events."""
    k, width = int(labels.max()) + 1, int(4 * degree.max()) + 1
    keys, nodes = np.unique(labels * np.int64(width) + (4 * degree).astype(int), return_counts=True)
    block, value = keys // width, (keys % width + 0.5) / 4

    def sums(values: np.ndarray | float, level: np.ndarray) -> np.ndarray:
        return np.bincount(2 * block + level, nodes * values, 2 * k).reshape(k, 2).T

    sizes = np.bincount(labels)
    cut = mean = np.bincount(block, nodes * value) / sizes
    for _ in range(10):  # Lloyd's iterations, with the degree at which both levels are as likely.
        upper = value > cut[block]
        n, weight = sums(1.0, upper), sums(value, upper)
        low, high = (weight + 1e-9) / (n + 1e-9)
        used, odds = cut, np.log((n[0] + 0.5) / (n[1] + 0.5))
        cut = (high - low + odds) / np.maximum(np.log(high / low), 1e-9)
    levels = (xlogy(weight, [low, high]) - weight + xlogy(n, n / sizes)).sum(axis=0)
    scatter = sums(value**2, upper) - weight * [low, high]

    smooth = np.full(k, -np.inf)
    for shape in SHAPES:
        by_node = (
            gammaln(shape + value) - gammaln(shape) + value * np.log(mean / (shape + mean))[block]
        )
        fit = np.bincount(block, nodes * by_node) - sizes * shape * np.log1p(mean / shape)
        smooth = np.maximum(smooth, fit)
    pays = levels - smooth > 2 * np.log(len(labels))
    tiered = pays & ((n >= LEAST_NODES) & (scatter <= SHARP * weight)).all(axis=0)
    upper = ((4 * degree).astype(int) + 0.5) / 4 > used[labels]
    return without_gaps(2 * labels + (upper & tiered[labels]))
