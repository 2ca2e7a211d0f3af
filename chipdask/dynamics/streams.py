"""Events laid out by block pair, and passes over them.

A pass takes a list of cells, each with parameters, and adds up some sums for each over all shards.
So the number of tasks follows the shards and never the block pairs, and a cell that holds every
event is spread as evenly as a million small ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from chipdask.dynamics import stream_kernels
from chipdask.dynamics.counts import Counts
from chipdask.engine import Engine, Step, call, share, total
from chipdask.matrix.tiles import compact
from chipdask.shard import Shard, ShardedLog

HELD_EVENTS = 8_000_000
"""Per slot. Larger logs are laid out afresh in each pass, which costs less than spilling them."""
SAMPLE_EVENTS = 60_000
SAMPLE_EVENTS_PER_CELL = 2000
JOINED_EVENTS = (50_000, 500_000)
"""The least and the most that a task of a pass over a sample should get."""
HEAVY_CELL = 500_000
"""A cell with more events may be one hot pair, so its trial points are dealt out among tasks."""
MOST_HANDS = 8


@dataclass(frozen=True)
class Stream:
    """Runs of events end to end, cell after cell."""

    cells: np.ndarray
    """Rising: the cells that have events here."""
    starts: np.ndarray
    """(cells + 1,). The first is 1, so that every event has an entry before it."""
    time: np.ndarray
    weight: np.ndarray
    """float32: how many earlier events begin to excite at this one. Negative at a run's start."""
    reverse: np.ndarray
    """With replies, marks the events that went the other way. Otherwise empty."""

    def __sizeof__(self) -> int:
        return self.time.nbytes + self.weight.nbytes + self.reverse.nbytes

    def spans(self, cells: np.ndarray) -> np.ndarray:
        """(len(cells), 2): where each starts and stops."""
        sides = [np.searchsorted(self.cells, cells, side) for side in ("left", "right")]
        return self.starts[np.column_stack(sides)]


@dataclass(frozen=True)
class Layout:
    """How to make a stream from a shard."""

    labels: np.ndarray
    k: int
    undirected: bool
    strict: bool
    """Whether events with one timestamp are kept from exciting each other."""
    replies: bool
    fraction: np.ndarray
    """(cells,): the share of each cell's pairs to take."""


def lay_out(shard: Shard, layout: Layout) -> Stream:
    rule = (layout.labels, layout.k, layout.undirected, layout.replies, layout.fraction)
    runs, cell, sizes = stream_kernels.choose_runs(shard.low, shard.high, shard.bounds, *rule)
    cursor, cells, size = 1 + np.cumsum(sizes) - sizes, np.flatnonzero(sizes), 1 + sizes.sum()
    starts = np.append(cursor[cells], size)
    time, weight = np.empty(size), np.ones(size, np.float32)
    time[0], reverse = 0, np.zeros(size * layout.replies, bool)
    arrays = (runs, cell, shard.bounds, shard.time, cursor, time, weight)
    if layout.replies:
        stream_kernels.merge_runs(*arrays, reverse)
    else:
        stream_kernels.copy_runs(*arrays)
        if layout.strict:
            stream_kernels.part_ties(time, weight)
    return Stream(cells, starts, time, weight, reverse)


def join(streams: list[Stream]) -> Stream:
    """One stream with the runs of all."""
    cell = np.concatenate([[-1], *(np.repeat(s.cells, np.diff(s.starts)) for s in streams)])
    order = np.argsort(cell, kind="stable")
    starts = 1 + np.flatnonzero(np.diff(cell[order]))

    def joined(name: str) -> np.ndarray:
        parts = [getattr(stream, name) for stream in streams]
        values = np.concatenate([parts[0], *(part[1:] for part in parts[1:])])
        return values[order] if len(values) else values

    arrays = map(joined, ("time", "weight", "reverse"))
    return Stream(cell[order[starts]], np.append(starts, len(cell)), *arrays)


@dataclass(frozen=True)
class Streams:
    """A log, or a sample of its pairs, ready for passes. The arrays are (cells,)."""

    log: ShardedLog
    layout: Layout | None
    """None if the streams cannot be sampled."""
    held: list[Step] | None
    events: np.ndarray
    exposure: np.ndarray
    clusters: np.ndarray

    @classmethod
    def of(
        cls,
        log: ShardedLog,
        labels: np.ndarray,
        counts: Counts,
        *,
        strict: bool = True,
        replies: bool = False,
    ) -> "Streams":
        k = counts.k
        layout = Layout(compact(labels, k), k, log.undirected, strict, replies, np.ones(k * k))
        return cls(log, layout, None, counts.events, counts.exposure, counts.clusters)

    @property
    def engine(self) -> Engine:
        return self.log.engine

    def kept(self) -> "Streams":
        """The same streams, laid out once for many passes if there is room."""
        if self.held or self.events.sum() > HELD_EVENTS * self.engine.slots:
            return self
        layout = share(self.layout)
        streams = [call(lay_out, shard, layout) for shard in self.log.shards]
        # A sample is spread so thinly that a task per shard would cost far more than its sums.
        most, least = (ceil(self.events.sum() / size) for size in JOINED_EVENTS)
        if (n := max(1, least, min(most, self.engine.slots))) <= len(streams) / 2:
            streams = [call(join, streams[first::n]) for first in range(n)]
        return replace(self, held=self.engine.hold(streams))

    def pooled(self) -> "Streams":
        """All pairs as one cell."""
        assert self.layout is not None
        one = replace(self.layout, labels=np.zeros(self.log.n_nodes, np.uint8), k=1)
        pairs = self.log.n_nodes * (self.log.n_nodes - 1) / 2
        sums = np.array([[self.events.sum()], [self.exposure.sum()], [pairs]])
        return Streams(self.log, replace(one, fraction=np.ones(1)), None, *sums)

    def sample(self, *, typical: bool = False) -> "Streams":
        """Enough of each cell's pairs to start a search from, whatever the sharding.

        Where a few pairs have most of a cell's events no sample speaks for it, and it is taken
        whole, unless the `typical` pair is what is wanted.
        """
        wanted = max(SAMPLE_EVENTS_PER_CELL, SAMPLE_EVENTS / np.count_nonzero(self.events))
        fraction = np.where(self.events > 2 * wanted, wanted / np.maximum(self.events, 1), 1.0)
        if self.layout is None or (fraction == 1).all():
            return self.kept()
        sample = self._taking(fraction)
        got = sample.events / wanted
        unfair = (fraction < 1) & ((got < 0.02) if typical else (got < 0.4) | (got > 2.5))
        return self._taking(np.where(unfair, 1.0, fraction)) if unfair.any() else sample

    def add_up(self, function: Callable[..., np.ndarray], cells: np.ndarray, *args: Any) -> Any:
        """The sum over all streams of `function(stream, cells, *args)`."""
        hands = [share((hand, *args)) for hand in self._dealt(cells)]
        if self.held:
            sums = [call(_apply, stream, function, h) for stream in self.held for h in hands]
        else:
            assert self.layout is not None
            fraction = np.zeros_like(self.layout.fraction)
            fraction[cells] = self.layout.fraction[cells]
            layout = share(replace(self.layout, fraction=fraction))
            sums = [call(_pass, s, layout, function, h) for s in self.log.shards for h in hands]
        return self.engine.fetch(total(sums))

    def _dealt(self, cells: np.ndarray) -> list[np.ndarray]:
        """Copies of `cells` that each keep some rows. The others are -1, which has no events."""
        heavy = cells[self.events[cells] > HEAVY_CELL]
        n = min(np.bincount(heavy, minlength=1).max(), self.engine.slots, MOST_HANDS)
        if n < 2:
            return [cells]
        return [np.where(np.arange(len(cells)) % n == hand, cells, -1) for hand in range(n)]

    def _taking(self, fraction: np.ndarray) -> "Streams":
        assert self.layout is not None
        layout = replace(self.layout, fraction=fraction)
        sample = replace(self, layout=layout, held=None, events=self.events * fraction).kept()
        cells, events = np.flatnonzero(fraction < 1), self.events.copy()
        events[cells] = sample.add_up(_count, cells)
        part = np.where(fraction < 1, events / np.maximum(self.events, 1), 1.0)
        return replace(
            sample, events=events, exposure=self.exposure * part, clusters=self.clusters * part
        )


def _apply(stream: Stream, function: Callable[..., np.ndarray], args: tuple[Any, ...]) -> Any:
    return function(stream, *args)


def _pass(
    shard: Shard, layout: Layout, function: Callable[..., np.ndarray], args: tuple[Any, ...]
) -> Any:
    return function(lay_out(shard, layout), *args)


def _count(stream: Stream, cells: np.ndarray) -> np.ndarray:
    spans = stream.spans(cells)
    if len(stream.reverse):
        spans = np.append(0, np.cumsum(~stream.reverse))[spans]
    return spans[:, 1] - spans[:, 0]
