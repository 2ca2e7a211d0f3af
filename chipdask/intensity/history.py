"""A sharded log as an intensity sees it: on the warped clock, and with every node in a block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chipdask.engine import InlineEngine, Step, call, share
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rhythm import Warp
from chipdask.intensity.traces import Slots, interleaved, reverse, rows_of_runs, run_ends
from chipdask.shard import Shard, ShardedLog


@dataclass(frozen=True)
class Events:
    """Each array is (rows,)."""

    sender: np.ndarray
    receiver: np.ndarray
    time: np.ndarray
    count: np.ndarray
    """The events that each row stands for."""

    @classmethod
    def each(cls, sender: np.ndarray, receiver: np.ndarray, time: np.ndarray) -> "Events":
        return cls(sender, receiver, time, np.broadcast_to(1.0, len(time)))

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> "Events":
        none = cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0))
        return cls(
            *(np.concatenate([vars(p)[name] for p in (none, *parts)]) for name in vars(none))
        )

    @classmethod
    def of(cls, shard: Shard, rows: np.ndarray) -> "Events":
        """Some rows of a shard, given by their rising numbers."""
        run = np.searchsorted(shard.bounds, rows, "right") - 1
        low, high, back = shard.low[run >> 1], shard.high[run >> 1], run & 1
        count = shard.count[rows] if len(shard.count) else np.ones(len(rows))
        return cls(np.where(back, high, low), np.where(back, low, high), shard.time[rows], count)

    @classmethod
    def of_runs(cls, shard: Shard, runs: np.ndarray, most: int | None = None) -> "Events":
        """The rows of some runs, or the first `most` of each."""
        return cls.of(shard, rows_of_runs(shard, runs, most))

    def __len__(self) -> int:
        return len(self.time)

    def __sizeof__(self) -> int:
        return 24 * len(self)

    def __getitem__(self, rows: Any) -> "Events":
        return Events(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class History:
    log: ShardedLog
    nodes: Nodes
    warp: Warp
    _states: dict[Any, np.ndarray] = field(default_factory=dict, init=False)

    @property
    def start(self) -> float:
        """The log's start on the warped clock."""
        return self.warp.at(self.log.start)

    def over_shards(self, function: Callable[..., Any], *args: Any) -> list[Step]:
        """`function(shard, *args)` for each shard, with its times on the warped clock."""
        shards, shared = self.log.shards, [share(arg) for arg in args]
        if not self.warp.flat:
            warp = share(self.warp)
            shards = [call(_warped, shard, warp) for shard in shards]
        return [call(function, shard, *shared) for shard in shards]

    def add_up(self, function: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        """The sum of `over_shards`, two at a time as the values may be large."""
        level = self.over_shards(function, *args)
        while len(level) > 1:
            pairs = zip(level[::2], level[1::2], strict=False)
            level = [call(np.add, *pair) for pair in pairs] + level[len(level) & ~1 :]
        return self.log.engine.fetch(level[0])

    def each_shard(self, function: Callable[..., Any], *args: Any) -> list[Step]:
        """`function(history, *args)` as a task beside each shard, with that shard as the history.

        It serves all work on pairs that do not affect one another.
        """
        log = replace(self.log, engine=InlineEngine(), shards=[], ids=self.log.ids[:0])
        bare = share(History(log, self.nodes.without_ids(), self.warp))
        shared = [share(value) for value in (function, *args)]
        return [call(_beside, shard, bare, *shared) for shard in self.log.shards]

    def of_shard(self, shard: Shard) -> "History":
        """This history with only that shard's events."""
        return replace(self, log=replace(self.log, shards=[share(shard)]))

    def events(self, choose: Callable[..., Events], *args: Any) -> Events:
        """The events that `choose(shard, *args)` takes, on the log's own clock.

        They come to the caller, so there must be a bound on them. Their order is by pair and time.
        """
        shared = [share(arg) for arg in args]
        parts = [call(choose, shard, *shared) for shard in self.log.shards]
        found = Events.joined(self.log.engine.fetch_all(parts))
        pair = (found.sender.astype(np.int64) << 32) | found.receiver
        return found[np.argsort(pair, kind="stable")]

    def group_traces(
        self,
        group_of: np.ndarray,
        group: np.ndarray,
        time: np.ndarray,
        decays: np.ndarray,
        side: int,
    ) -> np.ndarray:
        """(rows, decays + 1): what each row's group of nodes sent (side 0) or received (side 1).

        `group_of` has each node's group, or -1. In an undirected log both ends of an event send it.
        """
        slots, groups, order = Slots.of(group, time)
        key_of_group = np.full(max(group_of.max(), group.max(initial=0)) + 2, -1, np.int32)
        key_of_group[groups] = np.arange(len(groups))
        sums = self._deposits(key_of_group[group_of], slots, decays, side)
        traces = np.empty(sums.shape)
        traces[order] = slots.carried(sums, decays)
        return traces

    def block_pair_traces(
        self, row: np.ndarray, time: np.ndarray, decays: np.ndarray
    ) -> np.ndarray:
        """(rows, decays + 1): of all events in each block pair, at that block pair's `decays`."""
        slots, asked, order = Slots.of(row, time)
        key = np.full(self.nodes.pairs.n_rows, -1, np.int32)
        key[asked] = np.arange(len(asked))
        slots = replace(slots, kind=asked)
        sums = self.add_up(_deposit_by_block_pair, self.nodes.without_ids(), key, slots, decays)
        traces = np.empty(sums.shape)
        traces[order] = slots.carried(sums, decays)
        return traces

    def everyone(self, time: np.ndarray, decays: np.ndarray) -> np.ndarray:
        """(times, decays + 1): the traces of what all nodes sent."""
        nobody, rows = np.zeros(len(self.nodes), np.int32), np.zeros(len(time), np.int32)
        return self.group_traces(nobody, rows, time, decays, 0)

    def node_traces(self, time: float, decays: np.ndarray) -> np.ndarray:
        """(nodes, 2, decays + 1): what every node had sent and received at one time."""
        key = time, decays.tobytes()
        if key not in self._states:
            if len(self._states) > 1:  # A window has two ends, and no more are kept.
                del self._states[next(iter(self._states))]
            codes = np.arange(len(self.nodes), dtype=np.int32)
            slots = Slots.once(np.zeros_like(codes), time)
            sides = [self._deposits(codes, slots, decays, side) for side in range(2)]
            self._states[key] = np.stack(sides, axis=1)
        return self._states[key]

    def arriving(self, before: float = np.inf) -> "History":
        """This history, in which a node new to the model counts from its first event on, and only
        if that comes `before` an offset."""
        nodes = self.nodes
        if not nodes.n_new:
            return self
        new, first = share(nodes.fitted < 0), np.full(len(nodes), np.inf)
        for codes, times in self.log.engine.fetch_all(
            [call(_first_events, shard, new) for shard in self.log.shards]
        ):
            first[codes] = np.minimum(first[codes], times)
        since = np.where(nodes.fitted < 0, np.inf, -np.inf)
        since[first < before] = self.warp(first[first < before])
        return replace(self, nodes=replace(nodes, since=since))

    def _deposits(self, key: np.ndarray, slots: Slots, decays: np.ndarray, side: int) -> np.ndarray:
        if side and self.log.undirected:
            return np.zeros((len(slots.time), len(decays) + 1), np.float32)
        return self.add_up(_deposit_by_node, key, slots, decays, side, self.log.undirected)


def _warped(shard: Shard, warp: Warp) -> Shard:
    return replace(shard, time=warp(shard.time))


def _beside(shard: Shard, bare: History, function: Callable[..., Any], *args: Any) -> Any:
    return function(bare.of_shard(shard), *args)


def _deposit_by_node(
    shard: Shard, key: np.ndarray, slots: Slots, decays: np.ndarray, side: int, undirected: bool
) -> np.ndarray:
    of_sender = interleaved(key[shard.low], key[shard.high])
    sums = slots.deposit(shard, reverse(of_sender) if side else of_sender, decays)
    if undirected:
        sums += slots.deposit(shard, reverse(of_sender), decays)
    return sums


def _deposit_by_block_pair(
    shard: Shard, nodes: Nodes, key: np.ndarray, slots: Slots, decays: np.ndarray
) -> np.ndarray:
    return slots.deposit(shard, key[nodes.pairs.of_runs(shard, nodes.labels)], decays)


def _first_events(shard: Shard, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.full(len(wanted), np.inf)
    for ends in run_ends(shard):
        runs = np.flatnonzero(wanted[ends] & (shard.lengths.ravel() > 0))
        np.minimum.at(first, ends[runs], shard.time[shard.bounds[runs]])
    codes = np.flatnonzero(first < np.inf)
    return codes, first[codes]
