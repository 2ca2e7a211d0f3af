"""Events over time, by block."""

import math

import numpy as np
import pandas as pd

from chipdask.checks import kernels
from chipdask.engine import call, share, total
from chipdask.intensity.rhythm import with_assumed_unit
from chipdask.matrix.tiles import compact
from chipdask.shard import Shard, ShardedLog

MOST_BINS = 200
MOST_ROWS = 500_000
"""With thousands of blocks the stretches are longer, so that the table stays near 16 MB."""
EVENTS_PER_BIN = 10
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_CALENDAR_WIDTHS = (
    *(1, 2, 5, 15, 30),
    *(_MINUTE * n for n in (1, 2, 5, 15, 30)),
    *(_HOUR * n for n in (1, 2, 3, 6, 12)),
    *(_DAY * n for n in (1, 2, 7, 14, 28, 91, 364)),
)


def activity_table(log: ShardedLog, labels: np.ndarray, k: int) -> pd.DataFrame:
    """The events that each block sent in each stretch of time, in the log's own numbers.

    An undirected event counts a half for the block at either end.
    """
    n_bins = int(np.clip(min(log.n_events // EVENTS_PER_BIN, MOST_ROWS // k), 20, MOST_BINS))
    seconds_per_unit = with_assumed_unit(log.clock, log.start, log.end).seconds_per_unit
    width = _round_width(log.duration / n_bins, seconds_per_unit)
    first = log.start - (log.clock.origin % width + log.start) % width
    n_bins = max(1, math.ceil((log.end - first) / width))
    shared = share(compact(labels, k))
    grid = (first, width, n_bins)
    parts = [call(_count, shard, shared, k, log.undirected, grid) for shard in log.shards]
    counts = log.engine.fetch(total(parts))
    edges = np.clip(first + width * np.arange(n_bins + 1), log.start, log.end)
    edges += float(log.clock.origin)
    return pd.DataFrame(
        {
            "block": np.repeat(np.arange(k), n_bins),
            "start": np.tile(edges[:-1], k),
            "end": np.tile(edges[1:], k),
            "n_events": counts.ravel(),
        }
    )


def _round_width(least: float, seconds_per_unit: float | None) -> float:
    """Whole hours, days or weeks where the unit is known, or daily rhythms would draw as beats."""
    if seconds_per_unit and 1 <= least * seconds_per_unit <= _CALENDAR_WIDTHS[-1]:
        return next(w for w in _CALENDAR_WIDTHS if w >= least * seconds_per_unit) / seconds_per_unit
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10, 20) if step * power >= least)


def _count(
    shard: Shard, labels: np.ndarray, k: int, undirected: bool, grid: tuple[float, float, int]
) -> np.ndarray:
    first, width, n_bins = grid
    counts = np.zeros((k, n_bins))
    ends = labels, shard.low, shard.high
    kernels.count_by_time(*ends, shard.bounds, shard.time, shard.count, first, width, counts)
    if undirected:
        ends = labels, shard.high, shard.low
        kernels.count_by_time(*ends, shard.bounds, shard.time, shard.count, first, width, counts)
    return counts / (1 + undirected)
