"""Counts by block pair in one window."""

from dataclasses import dataclass

import numpy as np

from chipdask.engine import total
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


def volumes_of(outlook: Outlook, silence: Silence, cut: float, stop: float) -> Volumes:
    log = outlook.history.log
    parts = outlook.over_shards(_sum_by_block_pair, silence, cut, stop, log.undirected)
    a, b = block_pairs(len(silence.base), log.undirected)
    sums = log.engine.fetch(total(parts))[a, b]
    observed, cells = sums[:, -1], sums[:, :-1] + outlook.silent_totals(silence)[a, b]
    # A block's own volume, like the total, holds both directions of a pair, which move together.
    variance = np.where(a == b, cells[:, COVARIANCE], cells[:, VARIANCE])
    return Volumes(
        np.append(observed, observed.sum()),
        np.append(cells[:, MEAN], cells[:, MEAN].sum()),
        np.append(variance, cells[:, COVARIANCE].sum()),
    )


def _sum_by_block_pair(prospects: Prospects, undirected: bool) -> np.ndarray:
    """(k, k, 5): what the pairs' histories add to the four statistics, and the events."""
    k, labels = len(prospects.silence.base), prospects.silence.labels
    a, b = labels[prospects.sender].astype(np.int64), labels[prospects.receiver].astype(np.int64)
    cell = np.minimum(a, b) * k + np.maximum(a, b) if undirected else a * k + b
    columns = (*prospects.added.T, prospects.observed)
    return np.column_stack([np.bincount(cell, c, k * k) for c in columns]).reshape(k, k, -1)
