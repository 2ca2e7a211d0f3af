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

from chipdask.engine.compiled import kernel

ENDS = ["sender_block", "receiver_block"]
POOLED = -1
"""In a table, both blocks of the pooled row."""

Index = tuple[int, bool, np.ndarray, np.ndarray]
"""What `row_of` needs: k, whether undirected, the keys, and where each sender block's begin."""


@kernel
def key_of(k: int, undirected: bool, sender_block: int, receiver_block: int) -> np.int64:
    """A block pair's row, if none is pooled. Hot loops call this, as it is handed no arrays."""
    a, b = np.int64(sender_block), np.int64(receiver_block)
    return b * k + a if undirected and b < a else a * k + b


@kernel
def row_of(index: Index, sender_block: int, receiver_block: int) -> np.int64:
    k, undirected, keys, starts = index
    key = key_of(k, undirected, sender_block, receiver_block)
    if not len(keys):
        return key
    a = key // k
    low, high = starts[a], starts[a + 1]
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < len(keys) and keys[low] == key else np.int64(len(keys))


@kernel
def _rows(index: Index, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    rows, k, undirected = np.empty(len(a), np.int32), index[0], index[1]
    if len(index[2]):
        for place in range(len(a)):
            rows[place] = row_of(index, a[place], b[place])
    else:
        for place in range(len(a)):
            rows[place] = key_of(k, undirected, a[place], b[place])
    return rows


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
        starts = np.searchsorted(self.keys, np.arange(self.k + 1) * self.k)
        return int(self.k), bool(self.undirected), np.array(self.keys), starts

    def rows(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return _rows(self.index, np.array(a, np.int32), np.array(b, np.int32))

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
