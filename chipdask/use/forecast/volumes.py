"""Counts by block pair in one window."""

from dataclasses import dataclass

import numpy as np

from chipdask.use.outlook import COVARIANCE, MEAN, VARIANCE, Outlook, Prospects, Silence


@dataclass(frozen=True)
class Volumes:
    """Each array has the block pairs in the order of `block_pairs`, and then their total."""

    observed: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def block_pairs(k: int, undirected: bool) -> tuple[np.ndarray, ...]:
    """The sender's and the receiver's block of each block pair."""
    return np.triu_indices(k) if undirected else np.divmod(np.arange(k * k), k)


def volumes_of(outlook: Outlook, silence: Silence, added: np.ndarray) -> Volumes:
    """`added` is the total of `sum_by_classes` over the shards."""
    log, block_of = outlook.history.log, outlook.history.nodes.block_of
    sums = added.copy()
    sums[..., :-1] += outlook.silent_totals(silence)
    sums[block_of[-1]] += sums[-1]
    sums[:, block_of[-1]] += sums[:, -1]
    a, b = block_pairs(len(block_of) - 1, log.undirected)
    cells = sums[a, b] + sums[b, a] * (log.undirected & (a != b))[:, None]
    observed = cells[:, -1]
    # A block's own volume, like the total, holds both directions of a pair, which move together.
    variance = np.where(a == b, cells[:, COVARIANCE], cells[:, VARIANCE])
    return Volumes(
        np.append(observed, observed.sum()),
        np.append(cells[:, MEAN], cells[:, MEAN].sum()),
        np.append(variance, cells[:, COVARIANCE].sum()),
    )


def sum_by_classes(prospects: Prospects) -> np.ndarray:
    """(classes, classes, 5): what the histories add to the four statistics, and the events."""
    k, labels = len(prospects.silence.base), prospects.silence.labels
    cell = labels[prospects.sender].astype(np.int64) * k + labels[prospects.receiver]
    columns = (*prospects.added.T, prospects.observed)
    return np.column_stack([np.bincount(cell, c, k * k) for c in columns]).reshape(k, k, -1)
