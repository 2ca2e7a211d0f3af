"""Parts of a sharded log, cut on the workers without reading or shuffling again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from chipdask.engine import call, fold, share, total
from chipdask.errors import InputError
from chipdask.shard import grouping, kernels
from chipdask.shard.build import encode_shards
from chipdask.shard.census import Census, merge_censuses, take_census
from chipdask.shard.grouping import Counted
from chipdask.shard.layout import Shard, ShardedLog

BINS = 4096


def events_until(log: ShardedLog, end: float) -> ShardedLog:
    """The events at or before `end`, over a window that ends there, with only their own nodes."""
    return replace(_subset(log, _until, end)[0], end=end)


def keep_nodes(log: ShardedLog, keep: np.ndarray, reason: str) -> tuple[ShardedLog, float, float]:
    """The events among the marked nodes, with the times of their first and last."""
    part, census = _subset(log, _among, share(keep))
    lost = log.n_events - part.n_events
    dropped = {**log.dropped, reason: lost} if lost else log.dropped
    return replace(part, dropped=dropped), census.first, census.last


def _until(shard: Shard, end: float) -> Counted:
    return _select(shard, shard.time <= end)


def _among(shard: Shard, keep: np.ndarray) -> Counted:
    return _select(shard, np.repeat(keep[shard.low] & keep[shard.high], shard.lengths.sum(axis=1)))


def _select(shard: Shard, keep: np.ndarray) -> Counted:
    part = grouping.select_events(shard, keep)
    _, repeats, resolution = kernels.survey_gaps(part.bounds, part.time)
    return Counted(part, take_census(part, repeats, resolution))


def _subset(
    log: ShardedLog, select: Callable[[Shard, Any], Counted], rule: Any
) -> tuple[ShardedLog, Census]:
    parts = [call(select, shard, rule) for shard in log.shards]
    merged = fold(merge_censuses, [part.part("census") for part in parts])
    held, (census,) = log.engine.run([merged, *(part.part("keyed") for part in parts)], [merged])
    if not census.n_events:
        raise InputError("No events are left in the chosen part of the log.")
    subset = replace(
        log,
        shards=encode_shards(log.engine, held[1:], held[0], census),
        ids=log.ids[census.nodes],
        n_events=census.n_events,
        n_pairs=census.n_pairs,
        resolution=min(census.resolution, log.duration),
    )
    return subset, census


def time_of_event(log: ShardedLog, rank: int) -> float:
    """The exact time of the event with this rank in time order, counted from 0.

    Each pass narrows a range of times to the histogram bin that holds the rank.
    """
    low, high = log.start, log.end
    while low < high:
        # The last bin takes `high` alone, so that every pass makes the range smaller.
        edges = np.unique(np.append(np.linspace(low, high, BINS), np.nextafter(high, np.inf)))
        counts = log.engine.fetch(total([call(_histogram, s, edges) for s in log.shards]))
        below = np.cumsum(counts)
        found = int(np.searchsorted(below, rank, side="right"))
        rank -= int(below[found] - counts[found])
        spans = [call(_span, shard, edges[found], edges[found + 1]) for shard in log.shards]
        ends = np.array(log.engine.fetch_all(spans))
        low, high = ends[:, 0].min(), ends[:, 1].max()
    return float(low)


def _within(shard: Shard, low: float, stop: float) -> np.ndarray:
    return (shard.time >= low) & (shard.time < stop)


def _histogram(shard: Shard, edges: np.ndarray) -> np.ndarray:
    rows = _within(shard, edges[0], edges[-1])
    weights = shard.count[rows].astype(np.int64) if len(shard.count) else None
    return np.histogram(shard.time[rows], edges, weights=weights)[0]


def _span(shard: Shard, low: float, stop: float) -> tuple[float, float]:
    times = shard.time[_within(shard, low, stop)]
    return times.min(initial=np.inf), times.max(initial=-np.inf)
