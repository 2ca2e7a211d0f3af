"""How sure each node's block is, and how the blocks nest, for any labels."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from chipdask.assign.hierarchy import merges_of
from chipdask.assign.sparse.moves import posteriors
from chipdask.assign.sparse.tally import describe_blocks
from chipdask.assign.weighting import Weighting
from chipdask.matrix import CountMatrix

SURE = 0.9
"""A node with at least this confidence counts as placed, however few its partners."""


@dataclass(frozen=True)
class Placement:
    confidence: np.ndarray
    """float64, (nodes,): the chance that the node's block is right, given the others' blocks."""
    placed: np.ndarray
    """bool, (nodes,): False where the node has too few partners to place."""
    merges: np.ndarray
    """int64, (k - 1, 2): the blocks `kept` and `absorbed`, in the order in which groups of groups
    form. With two sides, the merge across them is the last."""


def place(matrix: CountMatrix, labels: np.ndarray) -> Placement:
    """It takes a pass over the matrix for the block pairs' sums, and one for the nodes."""
    n = matrix.n_nodes
    if not labels.any():
        return Placement(np.ones(n), np.ones(n, bool), np.empty((0, 2), np.int64))
    weighting = Weighting.of(matrix).suited_to(labels)
    found = describe_blocks(matrix, weighting, labels)
    confidence = posteriors(matrix, weighting, labels, found).astype(np.float64)
    # Too few partners are fewer than it takes, at what one tells on average, to name a block.
    sizes, sides = found.margins.sizes, found.margins.sides
    needed = -xlogy(sizes, sizes / np.bincount(sides, sizes)[sides]).sum() / n
    told = weighting.degree * (2 * found.explained / weighting.degree.sum())
    return Placement(confidence, (told >= needed) | (confidence >= SURE), merges_of(found))
