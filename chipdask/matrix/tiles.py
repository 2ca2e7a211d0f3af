"""The count matrix and the sums that are taken over it.

Row i lists every node j that i met in either direction, so a product with the transpose needs no
second copy. An entry stores no counts but a *kind*: its row in the short table of distinct
(i to j, j to i) counts. Any weighting of the matrix is then one value per kind.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from chipdask.engine import Engine, InlineEngine, Step, call, share, total
from chipdask.matrix import kernels

MOST_TALLIED, ENTRIES_PER_CELL = 2**18, 32
"""A tally of kinds by block pair must stay in the cache, and be small beside the matrix."""


@dataclass(frozen=True)
class Tile:
    """Consecutive rows in compressed sparse row form."""

    first: int
    """The node code of the first row."""
    starts: np.ndarray
    """int64, (rows + 1,)."""
    column: np.ndarray
    """uint32, (entries,), rising within a row."""
    kind: np.ndarray
    """uint16 or uint32, (entries,)."""

    def __sizeof__(self) -> int:
        return self.starts.nbytes + self.column.nbytes + self.kind.nbytes

    @property
    def n_rows(self) -> int:
        return len(self.starts) - 1

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.starts, self.column, self.kind


@dataclass(frozen=True)
class Activity:
    """Each is (nodes,). In an undirected log, out and in are the same."""

    sent: np.ndarray
    received: np.ndarray
    out_degree: np.ndarray
    in_degree: np.ndarray
    partners: np.ndarray


@dataclass(frozen=True)
class CountMatrix:
    """A handle on the tiles, which stay in the workers' memory for as long as it lives."""

    engine: Engine
    tiles: list[Step]
    first_rows: np.ndarray
    """(tiles + 1,): where each tile starts, and the number of nodes."""
    undirected: bool
    forward: np.ndarray
    """float64, (kinds,): the events from an entry's row to its column."""
    backward: np.ndarray
    """The events the other way. In an undirected log both are the pair's events."""
    entries: np.ndarray
    """(kinds,): how many entries are of each kind."""
    n_senders: int | None = None
    """In a two-sided log, the nodes from this one on are receivers."""

    @property
    def n_nodes(self) -> int:
        return int(self.first_rows[-1])

    @property
    def n_entries(self) -> int:
        return int(self.entries.sum())

    @property
    def two_sided(self) -> bool:
        return self.n_senders is not None

    @property
    def sides(self) -> np.ndarray:
        """int8, (nodes,): 1 for the receivers of a two-sided log, and 0 for all other nodes."""
        return (np.arange(self.n_nodes) >= (self.n_senders or self.n_nodes)).astype(np.int8)

    @property
    def n_possible(self) -> int:
        """How many entries there would be if every pair met that can."""
        n, senders = self.n_nodes, self.n_senders
        return n * (n - 1) if senders is None else 2 * senders * (n - senders)

    @property
    def active_share(self) -> float:
        """The share of all pairs that have an event."""
        active = self.n_entries if self.two_sided else self.entries @ (self.forward > 0)
        return float(active) / self.n_possible

    @cached_property
    def activity(self) -> Activity:
        out, back = self.forward, self.backward
        values = np.column_stack([out, back, out > 0, back > 0])
        parts = self.engine.fetch_all([call(_activity, tile, values) for tile in self.tiles])
        return Activity(*map(np.concatenate, zip(*parts, strict=True)))

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        """(columns, nodes): each node's sums of values given as (kinds, columns)."""
        parts = self.engine.fetch_all([call(row_sums, tile, values) for tile in self.tiles])
        return np.concatenate(parts, axis=1)

    def block_sums(self, labels: np.ndarray, k: int, values: np.ndarray) -> np.ndarray:
        """(columns, k, k): the sums over each block pair of values per kind. Unless the matrix
        `is_tallied` for k, there may be only four columns."""
        if self.is_tallied(k):
            return np.moveaxis(self._tally(labels, k) @ values, 2, 0)
        shared = share(compact(labels, k))
        sums = [call(_block_sums, tile, shared, k, values) for tile in self.tiles]
        return np.moveaxis(self.engine.fetch(total(sums)), 2, 0)

    def is_tallied(self, k: int) -> bool:
        """Whether k blocks are few enough to count the kinds in each block pair. All later sums
        over the same blocks, however they are numbered or merged, then take no pass."""
        cells = k * k * len(self.entries)
        return k == 1 or cells <= min(MOST_TALLIED, self.n_entries / ENTRIES_PER_CELL)

    @cached_property
    def _last_tally(self) -> list[np.ndarray]:
        return [np.zeros(self.n_nodes, np.uint8), self.entries.reshape(1, 1, -1)]

    def _tally(self, labels: np.ndarray, k: int) -> np.ndarray:
        """(k, k, kinds)."""
        (before, tally), labels = self._last_tally, compact(labels, k)
        now = np.zeros(len(tally), labels.dtype)
        now[before] = labels
        if np.array_equal(now[before], labels):
            merged = np.zeros((k, k, tally.shape[2]), tally.dtype)
            np.add.at(merged, np.ix_(now, now), tally)
            return merged
        given = share(labels), (k, k, len(self.entries))
        tally = self.engine.fetch(total([call(_count_kinds, t, *given) for t in self.tiles]))
        self._last_tally[:] = labels, tally
        return tally

    def within(self, groups: np.ndarray) -> "CountMatrix":
        """The entries whose two nodes share a group, without the nodes whose group is negative.

        Its `entries` are still those of the whole matrix.
        """
        before = np.append(0, np.cumsum(groups >= 0))
        narrow = groups.astype(np.int16 if groups.max() < 2**15 else np.int32)
        shared = share(narrow), share(before.astype(np.uint32))
        rows = before[self.first_rows]
        kept = [tile for tile, n_rows in zip(self.tiles, np.diff(rows), strict=True) if n_rows]
        tiles = self.engine.hold([call(_within, tile, *shared) for tile in kept])
        return replace(self, tiles=tiles, first_rows=np.unique(rows), n_senders=None)

    def run_each(self, work: Callable[..., Any], cases: Sequence[Any], *common: Any) -> list[Any]:
        """`work(matrix, case, *common)` for each case, where the work makes many passes.

        A pass over a single tile is quicker than a trip to the scheduler, so each case is then
        one task beside that tile.
        """
        if len(self.tiles) > 1:
            return [work(self, case, *common) for case in cases]
        given = (self.tiles[0], share(replace(self, engine=InlineEngine(), tiles=[])))
        shared = [share(value) for value in common]
        return self.engine.fetch_all(
            [call(_beside, *given, share(work), share(case), *shared) for case in cases]
        )


def _beside(tile: Tile, bare: CountMatrix, work: Callable[..., Any], *args: Any) -> Any:
    return work(replace(bare, tiles=[share(tile)]), *args)


def _within(tile: Tile, groups: np.ndarray, before: np.ndarray) -> Tile:
    return Tile(int(before[tile.first]), *kernels.within(*tile.arrays, tile.first, groups, before))


def compact(labels: np.ndarray, k: int) -> np.ndarray:
    """Labels in the least space, as kernels read them in random order."""
    return labels.astype(np.uint8 if k <= 256 else np.uint32)


def row_sums(tile: Tile, values: np.ndarray) -> np.ndarray:
    """(columns of `values`, rows): each row's sums of values given per kind."""
    fours = [values[:, first : first + 4] for first in range(0, values.shape[1], 4)]
    sums = [kernels.row_sums(tile.starts, tile.kind, _padded(four)).T for four in fours]
    return np.array([column for four in sums for column in four][: values.shape[1]])


def _activity(tile: Tile, values: np.ndarray) -> list[np.ndarray]:
    return [*row_sums(tile, values).astype(np.int64), np.diff(tile.starts)]


def _block_sums(tile: Tile, labels: np.ndarray, k: int, values: np.ndarray) -> np.ndarray:
    sums = np.zeros((k, k, 4))
    kernels.block_sums(*tile.arrays, tile.first, labels, _padded(values), sums)
    return sums[:, :, : values.shape[1]].copy()


def _count_kinds(tile: Tile, labels: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    tally = np.zeros(shape, np.int64)
    kernels.count_kinds(*tile.arrays, tile.first, labels, tally)
    return tally


def _padded(values: np.ndarray) -> np.ndarray:
    four = np.zeros((len(values), 4))
    four[:, : values.shape[1]] = values
    return four
