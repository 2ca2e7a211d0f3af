"""Events laid out by block pair, and passes over them.

A pass takes a list of block pairs, each with parameters, and adds up some sums for each over all
shards. So the number of tasks follows the shards and never the block pairs, and a block pair that
holds every event is spread as evenly as a million small ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from chipdask.dynamics import stream_kernels
from chipdask.dynamics.counts import Counts
from chipdask.engine import Engine, Step, call, share, total
from chipdask.errors import InputError, option
from chipdask.intensity import BlockPairs, thinning
from chipdask.matrix.tiles import compact
from chipdask.shard import Shard, ShardedLog

HELD_EVENTS = 16_000_000
"""Per slot. Larger logs are laid out afresh in each pass, which costs less than spilling them."""
SAMPLE_EVENTS = 60_000
SAMPLE_EVENTS_EACH = 2000
MOST_SAMPLED, FEWEST_EACH = 1_000_000, 300
"""With very many block pairs each has fewer, so that the sample stays well short of the log."""
JOINED_EVENTS = (50_000, 500_000)
"""The least and the most that a task of a pass over a sample should get."""
FETCHED_EVENTS = 500_000
"""A pass over a smaller sample takes the client's threads less than a trip to the scheduler."""
HEAVY = 500_000
"""A block pair with more events may be one hot pair, so its trial points are dealt out among
tasks."""
MOST_HANDS = 8
MOST_SPELLED_OUT = 50_000_000
"""The events that one shard's counted rows may be unfolded into, at about 1 GB."""


@dataclass(frozen=True)
class Stream:
    """Runs of events end to end, block pair after block pair."""

    block_pairs: np.ndarray
    """Rising: the block pairs that have events here."""
    starts: np.ndarray
    """(block pairs + 1,). The first is 1, so that every event has an entry before it."""
    time: np.ndarray
    weight: np.ndarray
    """float32: how many earlier events begin to excite at this one. Negative at a run's start."""
    reverse: np.ndarray
    """With replies, marks the events that went the other way. Otherwise empty."""
    count: np.ndarray
    """The events that each entry stands for, or empty if each is one."""

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    @property
    def reversed(self) -> np.ndarray:
        return self.reverse if len(self.reverse) else np.zeros(len(self.time), bool)

    def spans(self, block_pairs: np.ndarray) -> np.ndarray:
        """(len(block pairs), 2): where each starts and stops."""
        sides = [np.searchsorted(self.block_pairs, block_pairs, side) for side in ("left", "right")]
        return self.starts[np.column_stack(sides)]


@dataclass(frozen=True)
class Layout:
    """How to make a stream from a shard."""

    labels: np.ndarray
    table: BlockPairs
    strict: bool
    """Whether events with one timestamp are kept from exciting each other."""
    replies: bool
    fraction: np.ndarray
    """(block pairs,): the share of each block pair's pairs to take."""


def lay_out(shard: Shard, layout: Layout) -> Stream:
    shard = shard if layout.strict else row_for_each_event(shard)
    fraction, drawn = layout.fraction, shard
    pairs, lots = np.arange(len(shard.low), dtype=np.uint32), np.zeros(len(shard.low))
    if ((fraction > 0) & (fraction < 1)).any():
        lots = thinning.lots(shard.low, shard.high, 0)
        pairs = np.flatnonzero(lots < fraction.max()).astype(np.uint32)
        lots, drawn = lots[pairs], replace(shard, low=shard.low[pairs], high=shard.high[pairs])
    rule = (layout.table.of_runs(drawn, layout.labels), layout.replies, fraction)
    runs, block_pair, sizes = stream_kernels.choose_runs(pairs, lots, shard.bounds, *rule)
    cursor, block_pairs, size = 1 + np.cumsum(sizes) - sizes, np.flatnonzero(sizes), 1 + sizes.sum()
    starts = np.append(cursor[block_pairs], size)
    time, weight = np.empty(size), np.ones(size, np.float32)
    time[0], reverse = 0, np.zeros(size * layout.replies, bool)
    count = np.ones(size if len(shard.count) else 0)
    arrays = (runs, block_pair, shard.bounds, shard.time, cursor, time, weight)
    if layout.replies:
        stream_kernels.merge_runs(*arrays, reverse, (np.array(shard.count), count))
    else:
        if len(count):
            stream_kernels.copy_runs(*arrays[:3], shard.count, cursor.copy(), count, weight)
        stream_kernels.copy_runs(*arrays)
        if layout.strict:
            stream_kernels.part_ties(time, count, weight)
    return Stream(block_pairs, starts, time, weight, reverse, count)


def row_for_each_event(shard: Shard) -> Shard:
    """Under the paper's rule for ties, the events of one counted row each have their own rate."""
    if not len(shard.count):
        return shard
    if (n_events := shard.count.sum()) > MOST_SPELLED_OUT:
        raise InputError(
            f"The paper's rule for ties takes counted events one by one, and {n_events:,.0f} are "
            f"too many for one task; fit with {option('method', 'robust')} and another model."
        )
    bounds = np.append(0, np.cumsum(shard.counts)).astype(np.int32)
    return Shard(shard.low, shard.high, bounds, shard.time.repeat(shard.count.astype(np.int64)))


def join(streams: list[Stream]) -> Stream:
    """One stream with the runs of all."""
    block_pair = np.concatenate(
        [[-1], *(np.repeat(s.block_pairs, np.diff(s.starts)) for s in streams)]
    )
    order = np.argsort(block_pair, kind="stable")
    starts = 1 + np.flatnonzero(np.diff(block_pair[order]))

    def joined(name: str) -> np.ndarray:
        parts = [getattr(stream, name) for stream in streams]
        parts = [part for part in parts if len(part)] or parts
        values = np.concatenate([parts[0], *(part[1:] for part in parts[1:])])
        return values[order] if len(values) else values

    arrays = map(joined, ("time", "weight", "reverse", "count"))
    return Stream(block_pair[order[starts]], np.append(starts, len(block_pair)), *arrays)


@dataclass(frozen=True)
class Streams:
    """A log, or a sample of its pairs, ready for passes. The arrays are (block pairs,)."""

    log: ShardedLog
    layout: Layout | None
    """None if the streams cannot be sampled."""
    held: list[Step] | None
    events: np.ndarray
    exposure: np.ndarray
    clusters: np.ndarray
    fetched: bool = False
    """Whether the `held` streams have been brought to the client."""

    @classmethod
    def of(cls, counts: Counts, *, strict: bool = True, replies: bool = False) -> "Streams":
        labels, everything = compact(counts.labels, counts.k), np.ones(len(counts.pairs))
        layout = Layout(labels, counts.table, strict, replies, everything)
        return cls(counts.log, layout, None, counts.events, counts.exposure, counts.clusters)

    @property
    def engine(self) -> Engine:
        return Engine() if self.held and self.fetched else self.log.engine

    def kept(self) -> "Streams":
        """The same streams, laid out once for many passes if there is room."""
        if self.held or self.events.sum() > HELD_EVENTS * self.engine.slots:
            return self
        layout = share(self.layout)
        streams = [call(lay_out, shard, layout) for shard in self.log.shards]
        # A sample is spread so thinly that a task per shard would cost far more than its sums.
        most, least = (ceil(self.events.sum() / size) for size in JOINED_EVENTS)
        if (n := max(1, least, min(most, self.engine.slots))) <= len(streams) / 4:
            edges = np.arange(n + 1) * len(streams) // n  # Neighbours are on one worker.
            streams = [call(join, streams[first:stop]) for first, stop in pairwise(edges)]
        return replace(self, held=self.engine.hold(streams), fetched=False)

    def pooled(self) -> "Streams":
        """All pairs as one block pair."""
        assert self.layout is not None
        table = BlockPairs(1, self.log.undirected)
        one = replace(self.layout, labels=np.zeros(self.log.n_nodes, np.uint8), table=table)
        pairs = self.log.n_nodes * (self.log.n_nodes - 1) / 2
        sums = np.array([[self.events.sum()], [self.exposure.sum()], [pairs]])
        return Streams(self.log, replace(one, fraction=np.ones(1)), None, *sums)

    def only(self, block_pairs: np.ndarray) -> "Streams":
        """With no events in the other block pairs."""
        assert self.layout is not None
        kept = np.isin(np.arange(len(self.events)), block_pairs)
        layout = replace(self.layout, fraction=self.layout.fraction * kept)
        return replace(self, layout=layout, held=None, events=self.events * kept)

    def sample(self, wanted: np.ndarray | None = None, *, typical: bool = False) -> "Streams":
        """Pairs with about the `wanted` events of each block pair, whatever the sharding. By
        default they are enough to start a search from.

        Where a few pairs have most of a block pair's events no sample speaks for it, and it is
        taken whole, unless the `typical` pair is what is wanted.
        """
        if wanted is None:
            n = np.count_nonzero(self.events)
            each = max(SAMPLE_EVENTS_EACH, SAMPLE_EVENTS / n)
            wanted = np.array(min(each, max(FEWEST_EACH, MOST_SAMPLED / n)))
        fraction = np.where(self.events > 2 * wanted, wanted / np.maximum(self.events, 1), 1.0)
        if self.layout is None or (fraction == 1).all():
            return self.kept()
        sample = self._taking(fraction)
        got = sample.events / wanted
        unfair = (fraction < 1) & ((got < 0.02) if typical else (got < 0.4) | (got > 2.5))
        return self._taking(np.where(unfair, 1.0, fraction)) if unfair.any() else sample

    def add_up(
        self, function: Callable[..., np.ndarray], block_pairs: np.ndarray, *args: Any
    ) -> Any:
        """The sum over all streams of `function(stream, block pairs, *args)`."""
        hands = [share((hand, *args)) for hand in self._dealt(block_pairs)]
        if self.held:
            sums = [call(_apply, stream, function, h) for stream in self.held for h in hands]
        else:
            layout = share(self.only(block_pairs).layout)
            sums = [call(_pass, s, layout, function, h) for s in self.log.shards for h in hands]
        return self.engine.fetch(total(sums))

    def _dealt(self, block_pairs: np.ndarray) -> list[np.ndarray]:
        """Copies of `block_pairs` that each keep some rows. The others are -1, which has no
        events."""
        heavy = block_pairs[self.events[block_pairs] > HEAVY]
        n = min(np.bincount(heavy, minlength=1).max(), self.engine.slots, MOST_HANDS)
        if n < 2:
            return [block_pairs]
        return [
            np.where(np.arange(len(block_pairs)) % n == hand, block_pairs, -1) for hand in range(n)
        ]

    def _taking(self, fraction: np.ndarray) -> "Streams":
        assert self.layout is not None
        layout = replace(self.layout, fraction=self.layout.fraction * fraction)
        sample = replace(self, layout=layout, held=None, events=self.events * fraction).kept()
        if sample.held and self.engine.client and sample.events.sum() <= FETCHED_EVENTS:
            here = [share(stream) for stream in self.engine.fetch_all(sample.held)]
            sample = replace(sample, held=here, fetched=True)
        block_pairs, events = np.flatnonzero(fraction < 1), self.events.copy()
        events[block_pairs] = sample.add_up(_count, block_pairs)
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


def _count(stream: Stream, block_pairs: np.ndarray) -> np.ndarray:
    spans = stream.spans(block_pairs)
    if len(stream.reverse) or len(stream.count):
        events = stream.count if len(stream.count) else 1
        spans = np.append(0, np.cumsum(events * ~stream.reversed))[spans]
    return (spans[:, 1] - spans[:, 0]).astype(np.float64)
