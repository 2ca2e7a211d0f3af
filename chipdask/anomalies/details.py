"""What the listed rows did in the window: the columns that say why each is there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from chipdask.anomalies.ranking import Ranking
from chipdask.anomalies.windows import Windows
from chipdask.engine import call, fold, share
from chipdask.engine.compiled import kernel
from chipdask.intensity import History
from chipdask.intensity.block_pairs import Index, row_of
from chipdask.intensity.rhythm import HOUR
from chipdask.intensity.traces import pair_keys
from chipdask.read import Clock
from chipdask.shard import Shard

MOST_HOURS = 1_000_000
"""A longer window is cut into this many parts instead."""
EVENTS, SENT, PARTNERS, NEW = range(4)


@dataclass(frozen=True)
class _Details:
    """A row for each listed pair, then node, then block pair."""

    sums: np.ndarray
    last: np.ndarray
    hours: sparse.csr_array


def details(
    history: History, windows: Windows, clock: Clock, rankings: dict[str, Ranking]
) -> dict[str, pd.DataFrame]:
    """By table, in the order of the rankings."""
    nodes, log = history.nodes, history.log
    pairs, *others = (ranking.best for ranking in rankings.values())
    edges = np.cumsum([0, *(len(ranking.best.score) for ranking in rankings.values())])
    slots = [np.full(n, -1, np.int32) for n in (len(nodes), nodes.pairs.n_rows)]
    for slot, best, first in zip(slots, others, edges[1:], strict=False):
        slot[best.sender] = first + np.arange(len(best.sender))
    keys, asked = pair_keys(pairs.sender, pairs.receiver), np.zeros(len(nodes), bool)
    order, asked[pairs.sender] = np.argsort(keys), True
    wanted = share((asked, keys[order], order, *slots, nodes.labels, nodes.pairs.index))

    origin, hour = _hours(windows, clock)
    grid = windows.start, windows.stop, origin, hour
    parts = [call(_of_shard, shard, wanted, grid, int(edges[-1])) for shard in log.shards]
    found = log.engine.fetch(fold(_merge, parts))
    events, sent, partners, new = found.sums.astype(np.int64).T
    hours = found.hours.tocoo()
    order = np.lexsort((hours.col, -hours.data, hours.row))
    rows, first = np.unique(hours.row[order], return_index=True)
    busiest, most = np.full(len(events), np.nan), np.zeros(len(events), np.int64)
    busiest[rows], most[rows] = origin + hour * hours.col[order[first]], hours.data[order[first]]
    table = pd.DataFrame(
        {
            "observed": events,
            "sent": events if log.undirected else sent,
            "partners": partners,
            "new_partners": new,
            "busiest_hour": _times(clock, busiest),
            "busiest_hour_events": most,
            "last_before": _times(clock, found.last),
        }
    )
    return {
        name: table[edges[n] : edges[n + 1]].reset_index(drop=True)
        for n, name in enumerate(rankings)
    }


def _hours(windows: Windows, clock: Clock) -> tuple[float, float]:
    """The start of the first hour, and an hour's length. Without a unit, it is a 24th part."""
    start = windows.start + windows.slack
    stamp = clock.timestamp(start)
    if stamp is None or clock.seconds_per_unit is None:
        return start, windows.length / 24
    late = (stamp - stamp.round("ms").floor("h")).total_seconds() / clock.seconds_per_unit
    return start - late, max(HOUR / clock.seconds_per_unit, windows.length / MOST_HOURS)


def _times(clock: Clock, offsets: np.ndarray) -> Any:
    known = np.isfinite(offsets)
    return pd.Series(clock.values(np.where(known, offsets, 0))).where(known)


def _of_shard(
    shard: Shard, wanted: tuple[Any, ...], grid: tuple[float, ...], n_rows: int
) -> _Details:
    sums, last = np.zeros((n_rows, 4)), np.full(n_rows, -np.inf)
    n = 4 * np.count_nonzero((shard.time >= grid[0]) & (shard.time < grid[1]))
    places, counts = np.empty((2, n), np.int32), np.empty(n)
    runs = shard.low, shard.high, shard.bounds, shard.time, shard.count
    n = _describe(*runs, *wanted, np.array(grid), sums, last, places, counts)
    shape = n_rows, int((grid[1] - grid[2]) / grid[3]) + 2
    return _Details(sums, last, sparse.csr_array((counts[:n], tuple(places[:, :n])), shape))


def _merge(parts: list[_Details]) -> _Details:
    sums, last, hours = zip(*(vars(part).values() for part in parts), strict=True)
    return _Details(np.sum(sums, axis=0), np.max(last, axis=0), sum(hours[1:], hours[0]))


@kernel
def _describe(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    count: np.ndarray,
    asked: np.ndarray,
    keys: np.ndarray,
    key_slots: np.ndarray,
    node_slots: np.ndarray,
    row_slots: np.ndarray,
    labels: np.ndarray,
    index: Index,
    grid: np.ndarray,
    sums: np.ndarray,
    last: np.ndarray,
    places: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Fill `sums` and `last`, and list each listed row's events by hour. Returns their number."""
    start, stop, origin, hour = grid
    n = 0
    for pair in range(len(low)):
        met, counted = False, False
        for run in range(2 * pair, 2 * pair + 2):
            met |= bounds[run] < bounds[run + 1] and time[bounds[run]] < start
        for run in range(2 * pair, 2 * pair + 2):
            first, end = bounds[run], bounds[run + 1]
            if first == end:
                continue
            while end > bounds[run] and time[end - 1] >= stop:
                end -= 1
            first = end
            while first > bounds[run] and time[first - 1] >= start:
                first -= 1
            i, j = (high[pair], low[pair]) if run & 1 else (low[pair], high[pair])
            own = -1
            if asked[i]:
                key = (np.int64(i) << 32) | j
                place = min(np.searchsorted(keys, key), len(keys) - 1)
                own = key_slots[place] if keys[place] == key else -1
            of_blocks = row_slots[row_of(index, labels[i], labels[j])]
            slots = (
                np.int64(own),
                np.int64(of_blocks),
                np.int64(node_slots[i]),
                np.int64(node_slots[j]),
            )
            for role, slot in enumerate(slots):
                if slot < 0:
                    continue
                if first > bounds[run]:
                    last[slot] = max(last[slot], time[first - 1])
                if first < end and (role < 2 or not counted):
                    sums[slot, PARTNERS] += 1
                    sums[slot, NEW] += not met
                for row in range(first, end):
                    counts[n] = count[row] if len(count) else 1.0
                    places[0, n], places[1, n] = (
                        slot,
                        int(max((time[row] - origin) / hour + 1e-6, 0)),
                    )
                    sums[slot, EVENTS] += counts[n]
                    sums[slot, SENT] += counts[n] * (role < 3)
                    n += 1
            counted |= first < end
    return n
