"""Joining surplus blocks, the most alike first.

k-means likes clusters of one size, so it cuts a large block in two and lumps small ones together,
and no move of a single node undoes that. Starting with too many blocks and joining them does.
"""

import numpy as np
from scipy.special import xlogy

from chipdask.assign.dense.count_model import CountModel
from chipdask.matrix import CountMatrix

MOST_BLOCKS = 96
"""Comparing all pairs of blocks takes the cube of their number."""


def merge_blocks(matrix: CountMatrix, model: CountModel, labels: np.ndarray, k: int) -> np.ndarray:
    """Labels with k blocks, from labels with more. It takes one pass over the matrix."""
    sizes = np.bincount(labels).astype(np.float64)
    sums = matrix.block_sums(labels, len(sizes), model.features[:, ::2].copy())
    target = np.arange(len(sizes))
    while len(sizes) > k:
        joined = _likeliest_joins(_losses(model, sums, sizes), -(-(len(sizes) - k) // 4))
        members = np.eye(joined.max() + 1)[joined]
        sums, sizes, target = members.T @ sums @ members, sizes @ members, joined[target]
    return target.astype(np.int32)[labels]


def _likeliest_joins(losses: np.ndarray, most: int) -> np.ndarray:
    """New block numbers after up to `most` joins, each of two blocks that suit each other best."""
    np.fill_diagonal(losses, np.inf)
    losses = np.minimum(losses, losses.T)
    blocks, partner = np.arange(len(losses)), losses.argmin(axis=1)
    mutual = np.flatnonzero((partner[partner] == blocks) & (blocks < partner))
    chosen = mutual[np.argsort(losses[mutual, partner[mutual]], kind="stable")[:most]]
    # A pair may be mutual only because no other block is like either; leave it to a later round.
    chosen = chosen[losses[chosen, partner[chosen]] <= np.sort(losses.min(axis=1))[2 * most - 1]]
    blocks[partner[chosen]] = chosen
    return np.unique(blocks, return_inverse=True)[1]


def _losses(model: CountModel, sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(blocks, blocks): about how much likelihood each join would lose."""
    weights, logs = sums
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    out, back = (weights.sum(axis) / sizes + 1e-9 for axis in (1, 0))
    exposure = pairs * np.outer(out, back)

    def fit(cells: np.ndarray) -> np.ndarray:
        weight, log, exposed = cells
        by_weight = xlogy(weight, weight / np.maximum(exposed, 1e-30))
        by_log = log**2 / np.maximum(weight, 0.5) / (2 * max(model.tilting.variance, 1e-12))
        return model.per_weight * by_weight + model.per_pair * by_log

    cells = np.array([weights, logs, exposure])
    own = np.einsum("fii->fi", cells)
    losses = -fit(own[:, :, None] + own[:, None] + cells + cells.transpose(0, 2, 1))
    fits = fit(cells)
    losses += np.diag(fits)[:, None] + np.diag(fits) + fits + fits.T
    for side, apart in ((cells, fits), (cells.transpose(0, 2, 1), fits.T)):
        # lost[a, b, c]: from pooling what a and b have with a third block c.
        lost = apart[:, None] + apart - fit(side[:, :, None] + side[:, None])
        losses += lost.sum(axis=2) - np.einsum("aba->ab", lost) - np.einsum("abb->ab", lost)
    entropy = xlogy(sizes, sizes)
    return (
        losses + entropy[:, None] + entropy - xlogy(sizes[:, None] + sizes, sizes[:, None] + sizes)
    )
