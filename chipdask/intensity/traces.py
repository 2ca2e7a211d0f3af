"""Traces within one shard. Every array of them has a last column that counts the events."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from chipdask.intensity import trace_kernels
from chipdask.shard import Shard

LARGE = 4_000_000
"""An array of more values than this is held in single precision, as workers exchange them."""
SLICE_PAIRS = 100_000
"""Work on every pair of a shard takes this many at a time, which bounds its arrays at 40 MB."""


@dataclass(frozen=True)
class Slots:
    """The times at which traces are wanted, grouped by key and rising within each."""

    starts: np.ndarray
    """int64, (keys + 1,)."""
    time: np.ndarray
    kind: np.ndarray
    """int32, (keys,): the row of the decays that each key takes."""

    @classmethod
    def of(cls, key: np.ndarray, time: np.ndarray) -> tuple["Slots", np.ndarray, np.ndarray]:
        """Slots for rows in any order, with the distinct keys and the row behind each slot."""
        step = np.diff(key)
        if ((step > 0) | ((step == 0) & (np.diff(time) >= 0))).all():
            order = np.arange(len(key))
        else:
            order = np.argsort(time, kind="stable")
            order = order[np.argsort(key[order], kind="stable")]
            key, time = key[order], time[order]
        first = np.flatnonzero(np.append(True, key[1:] != key[:-1])[: len(key)])
        slots = cls(np.append(first, len(key)), np.array(time), np.zeros(len(first), np.int32))
        return slots, key[first], order

    @classmethod
    def once(cls, kind: np.ndarray, time: float) -> "Slots":
        """One slot for each key, all at one time."""
        return cls(np.arange(len(kind) + 1), np.full(len(kind), float(time)), kind)

    def take(self, keys: np.ndarray, kind: np.ndarray) -> tuple["Slots", np.ndarray]:
        """The slots of some keys, and where each stood among all."""
        sizes = self.starts[keys + 1] - self.starts[keys]
        starts = np.append(0, np.cumsum(sizes))
        places = np.arange(starts[-1]) + np.repeat(self.starts[keys] - starts[:-1], sizes)
        return Slots(starts, self.time[places], kind), places

    def deposit(self, shard: Shard, key_of_run: np.ndarray, decays: np.ndarray) -> np.ndarray:
        """(slots, decays + 1), still to be carried. Deposits add up over shards."""
        shape = len(self.time), decays.shape[-1] + 1
        sums = np.zeros(shape, np.float32 if shape[0] * shape[1] > 2 * LARGE else np.float64)
        runs = _frozen(shard.bounds, shard.time, shard.count, np.asarray(key_of_run, np.int32))
        trace_kernels.deposit(*runs, *self._arrays(decays), sums)
        return sums

    def carried(self, sums: np.ndarray, decays: np.ndarray) -> np.ndarray:
        if len(self.time) > len(self.kind):
            sums = np.require(sums, np.float64, ["C", "W"])
            trace_kernels.carry(*self._arrays(decays), sums)
        return sums

    def two_ways(
        self,
        shard: Shard,
        key_of_run: np.ndarray,
        decays: np.ndarray,
        undirected: bool,
        replies: bool = True,
    ) -> np.ndarray:
        """(slots, 1 + replies, decays + 1): the traces of each key's runs, and of their reverses.

        An undirected pair's events are its own whichever way it is taken.
        """
        ways = [self.deposit(shard, key_of_run, decays)]
        if undirected:
            ways[0] += self.deposit(shard, reverse(key_of_run), decays)
            ways += [np.zeros_like(ways[0])] * replies
        elif replies:
            ways.append(self.deposit(shard, reverse(key_of_run), decays))
        return np.stack([self.carried(way, decays) for way in ways], axis=1)

    def _arrays(self, decays: np.ndarray) -> list[np.ndarray]:
        kind, table = np.asarray(self.kind, np.int32), np.atleast_2d(decays).astype(np.float64)
        return _frozen(self.starts, self.time, kind, table)


def _frozen(*arrays: np.ndarray) -> list[np.ndarray]:
    """One signature for the kernels, whoever owns the memory."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views


def reverse(by_run: np.ndarray) -> np.ndarray:
    """Each run's value, taken from the other direction of its pair."""
    return interleaved(by_run[1::2], by_run[::2])


def interleaved(forth: np.ndarray, back: np.ndarray) -> np.ndarray:
    """A value for each run, from those of each pair's two."""
    by_run = np.empty((2 * len(forth), *forth.shape[1:]), forth.dtype)
    by_run[::2], by_run[1::2] = forth, back
    return by_run


def run_ends(shard: Shard) -> tuple[np.ndarray, np.ndarray]:
    """The sender and the receiver of each run."""
    return interleaved(shard.low, shard.high), interleaved(shard.high, shard.low)


def active_before(shard: Shard, time: float) -> np.ndarray:
    """bool, (runs,): whether each has an event before a time."""
    active = shard.lengths.ravel() > 0
    active[active] = shard.time[shard.bounds[:-1][active]] < time
    return active


def pair_keys(sender: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    return (sender.astype(np.int64) << 32) | receiver


def slices(shard: Shard) -> Iterator[Shard]:
    """A shard's pairs, some at a time. The bounds still point into all its times."""
    for first in range(0, max(len(shard.low), 1), SLICE_PAIRS):
        pairs = slice(first, first + SLICE_PAIRS)
        bounds = shard.bounds[2 * first : 2 * (first + SLICE_PAIRS) + 1]
        yield replace(shard, low=shard.low[pairs], high=shard.high[pairs], bounds=bounds)


def take_pairs(shard: Shard, pairs: np.ndarray) -> Shard:
    """A shard of some pairs, at a cost in proportion to their own events."""
    runs = interleaved(2 * pairs, 2 * pairs + 1)
    rows, bounds = (
        rows_of_runs(shard, runs),
        np.append(0, np.cumsum(shard.bounds[runs + 1] - shard.bounds[runs])),
    )
    count = shard.count[rows] if len(shard.count) else shard.count
    return Shard(
        shard.low[pairs], shard.high[pairs], bounds.astype(np.int32), shard.time[rows], count
    )


def rows_of_runs(shard: Shard, runs: np.ndarray, most: int | None = None) -> np.ndarray:
    """All of each run's rows, or its first `most`."""
    first = shard.bounds[runs]
    lengths = (shard.bounds[runs + 1] - first).clip(0, most)
    return np.arange(lengths.sum()) + (first - np.cumsum(lengths) + lengths).repeat(lengths)


def compact(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32 if values.size > LARGE else np.float64)
