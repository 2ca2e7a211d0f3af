"""What a shard is, and what the client knows about all of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from chipdask.engine import Engine, Step
from chipdask.read import Clock


@dataclass(frozen=True)
class Shard:
    """Some unordered pairs of nodes, each with all its events."""

    low: np.ndarray
    """int32, (pairs,): the smaller node code of each pair."""
    high: np.ndarray
    """int32, (pairs,): the larger one."""
    bounds: np.ndarray
    """int32, (2 * pairs + 1,). Run r is `time[bounds[r]:bounds[r + 1]]`. Run 2p has pair p's events
    from low to high, and run 2p + 1 those back. In an undirected log the second is empty."""
    time: np.ndarray
    """float64, (rows,): offsets on the log's clock, rising within each run."""
    count: np.ndarray = field(default_factory=lambda: np.empty(0))
    """float64, (rows,): how many events each row stands for. Empty if each is one event."""

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    @property
    def lengths(self) -> np.ndarray:
        """(pairs, 2): the rows each way."""
        return np.diff(self.bounds).reshape(-1, 2)

    @property
    def counts(self) -> np.ndarray:
        """(pairs, 2): the events each way."""
        if not len(self.count):
            return self.lengths
        before = np.append(0, np.cumsum(self.count, dtype=np.int64))
        return np.diff(before[self.bounds]).reshape(-1, 2)


@dataclass(frozen=True)
class ShardedLog:
    """A handle on the shards, which stay in the workers' memory for as long as it lives."""

    engine: Engine
    shards: list[Step]
    ids: pd.Index
    """The user's id for each node code. A two-sided log has a MultiIndex of `side` ("sender" or
    "receiver") and `node`, with all senders first, so each pair's `low` is its sender."""
    clock: Clock
    start: float
    end: float
    """The window, as offsets on the clock."""
    undirected: bool
    n_events: int
    n_pairs: int
    """Unordered pairs with an event."""
    resolution: float
    """The shortest positive gap between two events of one run, or the window if there is none."""
    dropped: dict[str, int]
    warnings: tuple[str, ...]
    source: dict[str, Any]
    """What was read, as `EventLog.description` has it."""

    @property
    def n_nodes(self) -> int:
        return len(self.ids)

    @property
    def duration(self) -> float:
        return self.end - self.start

    @property
    def receiving(self) -> np.ndarray | None:
        return receiving_side(self.ids)


def receiving_side(ids: pd.Index) -> np.ndarray | None:
    """bool, (nodes,): which nodes of a two-sided log are receivers. None for a one-sided log."""
    if not isinstance(ids, pd.MultiIndex):
        return None
    return np.asarray(ids.get_level_values("side") == "receiver")
