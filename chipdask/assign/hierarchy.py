"""Groups of groups: the order in which blocks merge, the most alike first."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from chipdask.assign.sparse.description import Description, Margins
from chipdask.assign.sparse.merging import merge_rounds
from chipdask.assign.sparse.tally import describe_sums


def merges_of(found: Description) -> np.ndarray:
    """(k - 1, 2): each merge's `kept` and `absorbed` block. A group goes by its lowest block."""
    names, merges = np.arange(found.margins.k), [np.empty((0, 2), np.int64)]
    for kept, absorbed, _ in merge_rounds(replace(found, priced=False), 1, 1):
        merges.append(np.column_stack([names[kept], names[absorbed]]))
        names = np.delete(names, absorbed)
    if len(names) == 2:  # The two sides.
        merges.append(names[None])
    return np.concatenate(merges)


def merge_order(block_counts: sparse.sparray, sizes: np.ndarray) -> np.ndarray:
    """The merges of a one-sided log's blocks, from their sizes and the events between them."""
    counts, sizes = sparse.csr_array(block_counts, dtype=np.float64), np.asarray(sizes, np.float64)
    both = counts + counts.T
    # A block with no event still needs a place.
    degree, k = both.sum(axis=1) + 1e-6, len(sizes)
    margins = Margins(sizes, degree, degree**2 / np.maximum(sizes, 1), np.zeros(k, np.int8))
    upper = sparse.coo_array(sparse.triu(both))
    a, b = upper.row.astype(np.int64), upper.col.astype(np.int64)
    sums = np.zeros((len(a), 3))
    sums[:, 0] = np.where(a == b, upper.data / 2, upper.data)
    return merges_of(describe_sums(margins, (a * k + b, sums)))


def coarse_blocks(merges: np.ndarray, n: int) -> np.ndarray:
    """(k,): each block's group once n are left, numbered in the order of their first blocks."""
    group = np.arange(len(merges) + 1)
    for kept, absorbed in np.reshape(merges, (-1, 2))[: max(len(group) - n, 0)][::-1]:
        group[absorbed] = group[kept]
    return pd.factorize(group)[0].astype(np.int64)
