"""The count matrix ordered by block and shrunk to a picture."""

import numpy as np
import pandas as pd

from chipdask.assign.hierarchy import coarse_blocks
from chipdask.matrix import CountMatrix

BINS = 160
"""About how many bins the nodes are dealt to. Every block gets at least one."""
MOST_GROUPS = 100
"""More blocks than this are joined into this many groups of groups, as each needs a bin."""


def count_bins(sizes: np.ndarray) -> np.ndarray:
    """How many bins each block has. In a small log every node has its own."""
    n_nodes = sizes.sum()
    if n_nodes <= 1.25 * BINS:
        return np.maximum(sizes, 1)
    return np.maximum(np.rint(sizes * (BINS / n_nodes)), 1).astype(np.int64)


def bin_matrix(
    matrix: CountMatrix, labels: np.ndarray, k: int, merges: np.ndarray | None
) -> pd.DataFrame:
    """The binned matrix, from one pass over the tiles."""
    group = np.arange(k) * min(k, MOST_GROUPS) // k
    if merges is not None and k > MOST_GROUPS:
        group = coarse_blocks(merges, MOST_GROUPS)
    named = np.unique(group, return_index=True)[1]
    labels, k = group[labels], len(named)
    sizes = np.bincount(labels, minlength=k)
    bins = count_bins(sizes)
    first_bin = np.cumsum(bins) - bins
    activity = matrix.activity.sent + matrix.activity.received
    # Two stable sorts of 16-bit keys are radix sorts, several times faster than a lexsort.
    quietness = 2**16 - 1 - (np.log2(activity + 1) * 1000).astype(np.uint16)
    order = np.argsort(quietness, kind="stable")
    order = order[np.argsort(labels[order].astype(np.min_scalar_type(k)), kind="stable")]
    block = labels[order]
    rank = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[block]
    bin_of = np.empty(len(order), np.int64)
    bin_of[order] = first_bin[block] + rank * bins[block] // sizes[block]

    values = np.column_stack([np.ones_like(matrix.forward), matrix.forward])
    sums = matrix.block_sums(bin_of, int(bins.sum()), values)
    rows, columns = np.nonzero(sums[1])
    block_of_bin = np.repeat(np.arange(k), bins)
    place = np.arange(len(block_of_bin)) - first_bin[block_of_bin]
    table = {
        "sender_block": named[block_of_bin[rows]],
        "sender_bin": place[rows],
        "receiver_block": named[block_of_bin[columns]],
        "receiver_bin": place[columns],
        "n_events": sums[1, rows, columns].astype(np.int64),
    }
    return pd.DataFrame(table)
