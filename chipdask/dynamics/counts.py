"""What the pairs' event counts come to in each block pair."""

from dataclasses import dataclass

import numpy as np

from chipdask.dynamics import stream_kernels
from chipdask.engine import call, fold, share, total
from chipdask.intensity import BlockPairs, Intensity, Nodes, Term
from chipdask.matrix.tiles import CountMatrix, compact
from chipdask.shard import Shard, ShardedLog

ALL_LISTED = 256
"""Up to this many blocks, every block pair has a row. Beyond, they outnumber most logs' pairs."""
THIN = 30
"""A block pair with fewer events says little of its own parameters."""
MOST_LISTED = 30_000
"""Of the unordered block pairs across blocks. It keeps the table near its size at `ALL_LISTED`."""


@dataclass(frozen=True)
class Counts:
    """A log in blocks. Arrays have an entry for each row of `table`."""

    log: ShardedLog
    labels: np.ndarray
    table: BlockPairs
    pairs: np.ndarray
    """Silent pairs included."""
    powers: np.ndarray
    """(5, rows): over the active pairs, the sums of their counts to the powers 0 to 4."""
    met: np.ndarray
    """The pairs with an event in either direction."""

    @classmethod
    def of(cls, log: ShardedLog, labels: np.ndarray, table: BlockPairs | None = None) -> "Counts":
        k = table.k if table else int(labels.max()) + 1
        shared = share(compact(labels, k))
        if table is None and k > ALL_LISTED:
            parts = [call(_events_across, shard, shared, k) for shard in log.shards]
            keys, events = log.engine.fetch(fold(_add_by_key, parts))
            busy = np.argsort(-events, kind="stable")[:MOST_LISTED]
            ends = np.divmod(keys[busy[events[busy] >= THIN]], k)
            table = BlockPairs.listing(k, log.undirected, *ends)
        table = table or BlockPairs(k, log.undirected)
        given = shared, share(table)
        sums = total([call(_powers, shard, *given) for shard in log.shards])
        return cls._of_sums(log, labels, table, log.engine.fetch(sums).T)

    @classmethod
    def of_matrix(cls, log: ShardedLog, labels: np.ndarray, matrix: CountMatrix) -> "Counts":
        """The same with no pass over the shards, if the log's matrix allows."""
        k, events = int(labels.max()) + 1, matrix.forward[:, None]
        if k > ALL_LISTED or not matrix.is_tallied(k):
            return cls.of(log, labels)
        values = np.hstack([events > 0, events ** np.arange(1, 5), np.ones_like(events)])
        sums = matrix.block_sums(labels, k, values)
        if log.undirected:  # The matrix has each pair twice.
            sums = np.triu(sums) * (1 - np.eye(k) / 2)
        return cls._of_sums(log, labels, BlockPairs(k, log.undirected), sums.reshape(6, -1))

    @classmethod
    def _of_sums(
        cls, log: ShardedLog, labels: np.ndarray, table: BlockPairs, sums: np.ndarray
    ) -> "Counts":
        *powers, met = sums
        pairs = Nodes.of(log.ids, np.arange(log.n_nodes), labels, table).n_pairs
        return cls(log, labels, table, pairs, np.array(powers), met)

    @property
    def k(self) -> int:
        return self.table.k

    @property
    def active(self) -> np.ndarray:
        return self.powers[0]

    @property
    def events(self) -> np.ndarray:
        return self.powers[1]

    @property
    def exposure(self) -> np.ndarray:
        """The time for which each block pair's pairs were watched, added up."""
        return self.pairs * self.log.duration

    @property
    def clusters(self) -> np.ndarray:
        """Unordered pairs, the units that standard errors take to be independent."""
        return self.pairs / (1 + (self.table.inside & (not self.log.undirected)))

    def intensity(self, *terms: Term) -> Intensity:
        return Intensity(self.labels, self.table, terms)


def _powers(shard: Shard, labels: np.ndarray, table: BlockPairs) -> np.ndarray:
    sums, counts = np.zeros((table.n_rows, 6)), shard.counts.ravel()
    stream_kernels.count_powers(table.of_runs(shard, labels), counts, table.undirected, sums)
    return sums


def _events_across(shard: Shard, labels: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    a, b = labels[shard.low].astype(np.int64), labels[shard.high].astype(np.int64)
    keys = np.minimum(a, b) * k + np.maximum(a, b)
    return _add_by_key([(keys[a != b], shard.counts.sum(axis=1)[a != b])])


def _add_by_key(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    keys, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    keys, places = np.unique(keys, return_inverse=True)
    return keys, np.bincount(places, values, len(keys))
