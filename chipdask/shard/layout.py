"""What a shard is, and what the client knows about all of them."""

from dataclasses import dataclass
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
    """float64, (events,): offsets on the log's clock, rising within each run."""

    def __sizeof__(self) -> int:
        return self.low.nbytes + self.high.nbytes + self.bounds.nbytes + self.time.nbytes

    @property
    def counts(self) -> np.ndarray:
        """(pairs, 2): the events each way."""
        return np.diff(self.bounds).reshape(-1, 2)


@dataclass(frozen=True)
class ShardedLog:
    """A handle on the shards, which stay in the workers' memory for as long as it lives."""

    engine: Engine
    shards: list[Step]
    ids: pd.Index
    """The user's id for each node code."""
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
