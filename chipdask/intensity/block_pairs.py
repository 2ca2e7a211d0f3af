"""The table of block pairs, by whose rows every block pair's parameters and sums are held.

With few blocks, block pair (a, b) is row a * k + b, and an undirected log uses only the rows with
a <= b. With many, most block pairs have next to no events. Only some then have a row of their own,
and all the others share the last, *pooled* row.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from chipdask.engine.compiled import kernel, mix
from chipdask.shard import Shard

ENDS = ["sender_block", "receiver_block"]
POOLED = -1
"""In a table, both blocks of the pooled row."""

Index = tuple[int, bool, np.ndarray]
"""What kernels need: k, whether undirected, and a hash table of (key, row) that is empty if no
block pair is pooled. An unused place in it has the key -1 and the pooled row."""


@kernel
def _key(k: int, undirected: bool, sender_block: int, receiver_block: int) -> np.int64:
    a, b = np.int64(sender_block), np.int64(receiver_block)
    return b * k + a if undirected and b < a else a * k + b


@kernel
def _place(table: np.ndarray, key: int) -> np.uint64:
    mask = np.uint64(len(table) - 1)
    place = mix(key) & mask
    while table[place, 0] != key and table[place, 0] >= 0:
        place = (place + np.uint64(1)) & mask
    return place


@kernel
def row_of(index: Index, sender_block: int, receiver_block: int) -> np.int64:
    key, table = _key(index[0], index[1], sender_block, receiver_block), index[2]
    return np.int64(table[_place(table, key), 1]) if len(table) else key


@kernel
def _hash_table(keys: np.ndarray, size: int) -> np.ndarray:
    table = np.full((size, 2), -1, np.int32)
    table[:, 1] = len(keys)
    for row, key in enumerate(keys):
        place = _place(table, key)
        table[place, 0], table[place, 1] = key, row
    return table


@kernel
def _rows(index: Index, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    keys, k, undirected = np.empty(len(a), np.int32), index[0], index[1]
    for number in range(len(a)):
        keys[number] = _key(k, undirected, a[number], b[number])
    return _looked_up(index[2], keys)


@kernel
def _run_rows(index: Index, low: np.ndarray, high: np.ndarray, labels: np.ndarray) -> np.ndarray:
    keys, k, undirected = np.empty(2 * len(low), np.int32), index[0], index[1]
    for pair in range(len(low)):
        a, b = labels[np.uint64(low[pair])], labels[np.uint64(high[pair])]
        keys[2 * pair], keys[2 * pair + 1] = _key(k, undirected, a, b), _key(k, undirected, b, a)
    return _looked_up(index[2], keys)


@kernel
def _looked_up(table: np.ndarray, keys: np.ndarray) -> np.ndarray:
    for number in range(len(keys) if len(table) else 0):
        keys[number] = table[_place(table, keys[number]), 1]
    return keys


@dataclass(frozen=True, eq=False)
class BlockPairs:
    k: int
    undirected: bool = False
    keys: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    """Rising: a * k + b for the block pairs with a row of their own, which include (a, a) for each
    block and the reverse of each. Empty if all have one."""

    @classmethod
    def listing(cls, k: int, undirected: bool, a: np.ndarray, b: np.ndarray) -> "BlockPairs":
        """A table with rows for these block pairs, that pools the others."""
        a, b = (np.concatenate([x, y, np.arange(k)]).astype(np.int64) for x, y in ((a, b), (b, a)))
        return cls(k, undirected, np.unique((a * k + b)[(a <= b) | (not undirected)]))

    @property
    def pooled(self) -> bool:
        return bool(len(self.keys))

    @property
    def n_rows(self) -> int:
        return len(self.keys) + 1 if self.pooled else self.k**2

    @cached_property
    def index(self) -> Index:
        size = self.pooled << (4 * len(self.keys)).bit_length()
        return int(self.k), bool(self.undirected), _hash_table(np.array(self.keys), size)

    def rows(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return _rows(self.index, *(np.require(x, np.int32, ["C", "W"]) for x in (a, b)))

    def of_runs(self, shard: Shard, labels: np.ndarray) -> np.ndarray:
        """The row of each of a shard's runs, given the nodes' blocks."""
        return _run_rows(self.index, shard.low, shard.high, labels)

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The two blocks of each row but the pooled one."""
        return np.divmod(self.keys if self.pooled else np.arange(self.k**2), self.k)

    @cached_property
    def listed(self) -> np.ndarray:
        """The rows that are in use, but for the pooled one."""
        a, b = self.ends
        return np.flatnonzero((a <= b) | (not self.undirected))

    @cached_property
    def inside(self) -> np.ndarray:
        """bool, (rows,): whether a row is a block's with itself."""
        return np.append(np.equal(*self.ends), [False] * self.pooled).astype(bool)

    @cached_property
    def reverse(self) -> np.ndarray:
        """(rows,): the row of the other direction."""
        a, b = self.ends
        return np.append(self.rows(b, a), [self.n_rows - 1] * self.pooled).astype(np.int32)

    @cached_property
    def ordered(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Both blocks and the row of each ordered block pair that is not pooled."""
        a, b = self.ends
        if self.pooled and self.undirected:
            a, b = np.divmod(np.union1d(self.keys, b * self.k + a), self.k)
        return a, b, self.rows(a, b)

    def square(self, values: np.ndarray) -> np.ndarray:
        """(k, k, ...), from (rows, ...)."""
        a, b, rows = self.ordered
        matrix = np.full((self.k, self.k, *values.shape[1:]), values[-1], values.dtype)
        matrix[a, b] = values[rows]
        return matrix

    def times(self, values: np.ndarray, by_block: np.ndarray) -> np.ndarray:
        """`square(values) @ by_block`, with nothing k by k."""
        a, b, rows = self.ordered
        rest = values[-1] if self.pooled else 0.0
        own = sparse.csr_array((values[rows] - rest, (a, b)), (self.k, self.k))
        return own @ by_block + rest * by_block.sum(axis=0)

    def sums(self, sending: np.ndarray, receiving: np.ndarray) -> np.ndarray:
        """(rows,): `sending[a] @ receiving[b]`, added up over each row's ordered block pairs."""
        a, b, rows = self.ordered
        sums = np.bincount(rows, np.vecdot(sending[a], receiving[b]), self.n_rows)
        if self.pooled:
            sums[-1] = max(sending.sum(axis=0) @ receiving.sum(axis=0) - sums.sum(), 0)
        return sums

    def table(self, **columns: np.ndarray) -> pd.DataFrame:
        """Arrays of (rows,) or (rows, n) as a table with n rows for each ordered block pair."""
        a, b, rows = (np.append(x, [POOLED] * self.pooled).astype(np.int64) for x in self.ordered)
        values: dict[str, Any] = {name: column[rows].ravel() for name, column in columns.items()}
        n = len(next(iter(values.values()))) // len(rows)
        return pd.DataFrame({ENDS[0]: a.repeat(n), ENDS[1]: b.repeat(n), **values})

    def read(self, table: pd.DataFrame, column: str) -> np.ndarray:
        """(rows, n): a column of a table with n consecutive rows for each block pair in it."""
        a, b = table[ENDS].to_numpy().T
        n = int(((a == a[0]) & (b == b[0])).sum())
        a, b, values = a[::n], b[::n], table[column].to_numpy().reshape(-1, n)
        rows = np.where(a == POOLED, -1, self.rows(a.clip(0), b.clip(0)))
        by_row = np.full((self.n_rows, n), values[0], values.dtype)
        by_row[rows] = values
        return by_row
