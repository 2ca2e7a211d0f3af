"""(sender, receiver, time) rows, and the traces of the history at each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from chipdask.intensity.history import History
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.traces import Slots, pair_keys, run_ends, take_pairs
from chipdask.shard import Shard

MOST_SLOTS = 500_000
"""Of one step within a task, which bounds its traces at 100 MB."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Each kind of trace takes a pass over the shards, and is kept for the next term that asks.

    Traces are of the events strictly before a row's time. They have a column for each decay, and a
    last one that counts the events. Where `decays` has a row for each block pair, a pair takes its
    own block pair's.
    """

    history: History
    sender: np.ndarray
    receiver: np.ndarray
    time: np.ndarray
    """On the warped clock."""
    _kept: dict[Any, np.ndarray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def nodes(self) -> Nodes:
        return self.history.nodes

    @cached_property
    def block_pair(self) -> np.ndarray:
        return self.nodes.rows(self.sender, self.receiver)

    @cached_property
    def elapsed(self) -> np.ndarray:
        """Since the log's start."""
        return self.time - self.history.start

    def of_pair(self, decays: np.ndarray, replies: bool = True) -> np.ndarray:
        """(rows, 1 + replies, decays + 1): of the sender's events to the receiver, and back."""

        def compute() -> np.ndarray:
            slots, keys, order = self._by_pair
            if decays.ndim == 2:
                slots = replace(slots, kind=self.block_pair[order[slots.starts[:-1]]])
            asked = np.zeros(len(self.nodes), bool)
            asked[self.sender] = asked[self.receiver] = True
            given = (asked, keys, slots, decays, self.history.log.undirected, replies)
            parts = self.history.over_shards(_pair_traces, *given)
            traces = np.zeros((len(self), 1 + replies, decays.shape[-1] + 1))
            for places, values in self.history.log.engine.fetch_all(parts):
                traces[order[places]] = values
            return traces

        return self._keep(compute, "pair" if replies else "one way", decays)

    def of_sender(self, decays: np.ndarray) -> np.ndarray:
        """(rows, 2, decays + 1): of all that the sender sent, and of all that it received."""
        return self._keep(lambda: self._of_nodes(self.sender, decays), "sender", decays)

    def of_receiver(self, decays: np.ndarray) -> np.ndarray:
        return self._keep(lambda: self._of_nodes(self.receiver, decays), "receiver", decays)

    def of_everyone(self, decays: np.ndarray) -> np.ndarray:
        """(rows, decays + 1): of all that anyone sent."""
        return self._keep(lambda: self.history.everyone(self.time, decays), "everyone", decays)

    def over_partners(self, decays: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(rows, n): the pairs' traces times `weights`, added up over all of a sender's partners.

        `weights` is (block pairs, 2, decays + 1, n).
        """
        slots, senders, order = Slots.of(self.sender, self.time)
        key = np.full(len(self.nodes), -1, np.int32)
        key[senders] = np.arange(len(senders))
        sums = np.empty((len(self), weights.shape[-1]))
        given = (self.nodes.without_ids(), key, slots, decays, weights)
        sums[order] = self.history.add_up(_over_partners, *given)
        return sums

    @cached_property
    def _by_pair(self) -> tuple[Slots, np.ndarray, np.ndarray]:
        return Slots.of(pair_keys(self.sender, self.receiver), self.time)

    def _of_nodes(self, node: np.ndarray, decays: np.ndarray) -> np.ndarray:
        itself = np.arange(len(self.nodes))
        sides = [self.history.group_traces(itself, node, self.time, decays, s) for s in range(2)]
        return np.stack(sides, axis=1)

    def _keep(self, compute: Callable[[], np.ndarray], name: str, decays: np.ndarray) -> np.ndarray:
        key = name, decays.tobytes()
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]


def _pair_traces(
    shard: Shard,
    asked: np.ndarray,
    keys: np.ndarray,
    slots: Slots,
    decays: np.ndarray,
    undirected: bool,
    replies: bool,
) -> tuple[np.ndarray, np.ndarray]:
    if not (both := asked[shard.low] & asked[shard.high]).all():
        shard = take_pairs(shard, np.flatnonzero(both))
    wanted = pair_keys(*run_ends(shard))
    runs = np.argsort(wanted)  # A search in rising order stays in the cache.
    wanted = wanted[runs]
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    runs, found = runs[keys[found] == wanted], found[keys[found] == wanted]
    key_of_run = np.full(2 * len(shard.low), -1, np.int32)
    key_of_run[runs] = np.arange(len(runs))
    own, places = slots.take(found, slots.kind[found])
    return places, own.two_ways(shard, key_of_run, decays, undirected, replies)


def _over_partners(
    shard: Shard,
    nodes: Nodes,
    key: np.ndarray,
    slots: Slots,
    decays: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """A sender's partners in one block share their decays, so they share their slots too."""
    sender, receiver = run_ends(shard)
    runs = np.flatnonzero(key[sender] >= 0)
    both = pair_keys(key[sender[runs]], nodes.rows(sender[runs], receiver[runs]))
    groups, group_of_run = np.unique(both, return_inverse=True)
    owner, row = groups >> 32, (groups & 0xFFFFFFFF).astype(np.int32)
    step = np.cumsum(np.diff(slots.starts)[owner]) // MOST_SLOTS
    sums = np.zeros((len(slots.time), weights.shape[-1]))
    for some in np.split(np.arange(len(groups)), 1 + np.flatnonzero(np.diff(step))):
        if not len(some):
            continue
        key_of_run = np.full(len(sender), -1, np.int32)
        inside = (group_of_run >= some[0]) & (group_of_run <= some[-1])
        key_of_run[runs[inside]] = group_of_run[inside] - some[0]
        own, places = slots.take(owner[some], row[some])
        traces = own.two_ways(shard, key_of_run, decays, nodes.pairs.undirected)
        rows = row[some].repeat(np.diff(own.starts))
        for column in range(weights.shape[-1]):
            values = np.einsum("swq,swq->s", traces, weights[..., column][rows])
            sums[:, column] += np.bincount(places, values, len(sums))
    return sums
