"""What the pairs' event counts come to in each block pair.

Arrays over block pairs are flat: block pair (a, b) is *cell* a * k + b. An undirected log uses only
the cells with a <= b.
"""

from dataclasses import dataclass

import numpy as np

from chipdask.dynamics import stream_kernels
from chipdask.dynamics.rates import count_pairs
from chipdask.engine import call, share, total
from chipdask.matrix.tiles import compact
from chipdask.shard import Shard, ShardedLog


@dataclass(frozen=True)
class Counts:
    k: int
    undirected: bool
    duration: float
    pairs: np.ndarray
    """(cells,), silent pairs included."""
    powers: np.ndarray
    """(5, cells): over the active pairs, the sums of their counts to the powers 0 to 4."""

    @property
    def active(self) -> np.ndarray:
        return self.powers[0]

    @property
    def events(self) -> np.ndarray:
        return self.powers[1]

    @property
    def exposure(self) -> np.ndarray:
        """The time for which each cell's pairs were watched, added up."""
        return self.pairs * self.duration

    @property
    def inside(self) -> np.ndarray:
        return np.eye(self.k, dtype=bool).ravel()

    @property
    def clusters(self) -> np.ndarray:
        """Unordered pairs, the units that standard errors take to be independent."""
        return self.pairs / (1 + (self.inside & (not self.undirected)))


def count_cells(log: ShardedLog, labels: np.ndarray, k: int) -> Counts:
    shared = share(compact(labels, k))
    sums = total([call(_powers, shard, shared, k, log.undirected) for shard in log.shards])
    pairs = count_pairs(np.bincount(labels, minlength=k), log.undirected).ravel()
    return Counts(k, log.undirected, log.duration, pairs, log.engine.fetch(sums).T)


def _powers(shard: Shard, labels: np.ndarray, k: int, undirected: bool) -> np.ndarray:
    return stream_kernels.count_powers(shard.low, shard.high, shard.bounds, labels, k, undirected)
