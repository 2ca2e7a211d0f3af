"""The work of single tasks on either side of the shuffle: pack a batch, group a shard, code it."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from chipdask.engine import Parcels
from chipdask.engine.sorting import sort_integers
from chipdask.errors import ChipdaskError
from chipdask.read import Batch
from chipdask.shard import kernels
from chipdask.shard.keys import Names, key_ids, merge_names
from chipdask.shard.layout import Shard

BUCKET_EVENTS = 4096
SHORT_RUN = 48
SAMPLED_TIMES = 4096


@dataclass(frozen=True)
class Tally:
    """What reading found."""

    n_events: int
    first: float
    last: float
    dropped: Counter[str]
    names: Names


@dataclass(frozen=True)
class Packed:
    parcels: Parcels
    tally: Tally

    def __sizeof__(self) -> int:
        return self.parcels.records.nbytes


def pack(batch: Batch, n_shards: int, salt: int) -> Packed:
    """Key a batch's ids and sort its events by shard."""
    sender, receiver, names = key_ids(batch, salt)
    narrow = not (np.bitwise_or.reduce(sender) | np.bitwise_or.reduce(receiver)) >> 32
    records = np.empty((len(sender), 2 if narrow else 3), np.int64)
    columns = [np.ascontiguousarray(column).view() for column in (sender, receiver, batch.time)]
    for column in columns:  # One signature for the kernel, whoever owns the memory.
        column.flags.writeable = False
    bounds = kernels.route(*columns, n_shards, records)
    first, last = batch.time.min(initial=np.inf), batch.time.max(initial=-np.inf)
    tally = Tally(len(sender), float(first), float(last), Counter(batch.dropped), names)
    return Packed(Parcels(records, bounds), tally)


def merge_tallies(tallies: list[Tally]) -> Tally:
    return Tally(
        sum(tally.n_events for tally in tallies),
        min(tally.first for tally in tallies),
        max(tally.last for tally in tallies),
        sum((tally.dropped for tally in tallies), Counter()),
        merge_names([tally.names for tally in tallies]),
    )


@dataclass(frozen=True)
class Census:
    """What some shards hold."""

    nodes: np.ndarray
    """Sorted and distinct."""
    n_events: int
    n_pairs: int
    repeats: int
    """Events with the sender, receiver and time of an earlier one, whether kept or dropped."""
    resolution: float
    first: float
    last: float
    times: np.ndarray
    """A sample of event times."""

    def __sizeof__(self) -> int:
        return self.nodes.nbytes


@dataclass(frozen=True)
class Counted:
    shard: Shard
    census: Census

    def __sizeof__(self) -> int:
        return self.shard.__sizeof__()


def group(runs: list[np.ndarray], undirected: bool, drop_duplicates: bool) -> Counted:
    """Sort one shard's records by pair, direction and time. Its nodes are still keys."""
    n_events = sum(len(run) for run in runs)
    if n_events >= 2**31 - 1:
        raise ChipdaskError("One pair has too many events: a shard holds at most two billion.")
    sizes = np.zeros(min(2**12, 1 << (n_events // BUCKET_EVENTS).bit_length()), np.uint64)
    buckets = [np.empty(len(run), np.uint16) for run in runs]
    for run, bucket in zip(runs, buckets, strict=True):
        kernels.count_buckets(run, bucket, sizes)
    cursor = np.cumsum(sizes) - sizes
    records = np.empty((n_events, max((run.shape[1] for run in runs), default=2)), np.int64)
    for run, bucket in zip(runs, buckets, strict=True):
        kernels.fill_buckets(run, bucket, cursor, records)

    low, high = np.empty(n_events + 1, np.int64), np.empty(n_events + 1, np.int64)
    bounds, time = np.empty(2 * n_events + 1, np.int32), np.empty(n_events)
    ends = cursor.astype(np.int64)
    pairs = kernels.group_buckets(records, ends, undirected, low, high, bounds, time)
    key_type = np.uint32 if records.shape[1] == 2 else np.int64
    bounds = bounds[: 2 * pairs + 1].copy()
    shard = Shard(low[:pairs].astype(key_type), high[:pairs].astype(key_type), bounds, time)

    backward, repeats, resolution = kernels.survey_gaps(bounds, time)
    if backward:  # A log in time order arrives with every run sorted already.
        kernels.sort_short_runs(bounds, time, SHORT_RUN)
        for long_run in np.flatnonzero(np.diff(bounds) > SHORT_RUN):
            time[bounds[long_run] : bounds[long_run + 1]].sort()
        _, repeats, resolution = kernels.survey_gaps(bounds, time)
    if repeats and drop_duplicates:
        fresh = np.append(np.diff(time, prepend=np.nan) != 0, True)
        fresh[bounds] = True
        shard = select_events(shard, fresh[:-1])
    return Counted(shard, take_census(shard, repeats, resolution))


def select_events(shard: Shard, keep: np.ndarray) -> Shard:
    """The shard with only the marked events, and without the pairs that this leaves silent."""
    bounds = np.concatenate([[0], np.cumsum(keep)]).astype(np.int32)[shard.bounds]
    active = bounds[2::2] > bounds[:-2:2]
    bounds = bounds[np.append(True, np.repeat(active, 2))]
    return Shard(shard.low[active], shard.high[active], bounds, shard.time[keep])


def distinct(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, but several times as fast, and `values` is used up."""
    values = sort_integers(values)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def take_census(shard: Shard, repeats: int, resolution: float) -> Census:
    time = shard.time
    return Census(
        distinct(np.concatenate([shard.low, shard.high])),
        len(time),
        len(shard.low),
        repeats,
        resolution,
        float(time.min(initial=np.inf)),
        float(time.max(initial=-np.inf)),
        _thin(time),
    )


def _thin(times: np.ndarray) -> np.ndarray:
    return times[:: max(1, len(times) // SAMPLED_TIMES)].copy()


def merge_censuses(parts: list[Census]) -> Census:
    return Census(
        distinct(np.concatenate([part.nodes for part in parts])),
        sum(part.n_events for part in parts),
        sum(part.n_pairs for part in parts),
        sum(part.repeats for part in parts),
        min(part.resolution for part in parts),
        min(part.first for part in parts),
        max(part.last for part in parts),
        _thin(np.concatenate([part.times for part in parts])),
    )


@dataclass(frozen=True)
class Codebook:
    """Finds a key's code, which is its rank among all keys."""

    keys: np.ndarray
    table: np.ndarray
    direct: bool
    """Whether `table` is indexed by key minus the least key, and not by hash."""

    def codes(self, values: np.ndarray) -> np.ndarray:
        if self.direct:
            return self.table.take(values - self.keys[0])
        return kernels.look_up(values.astype(np.int64, copy=False), self.keys, self.table)


def make_codebook(census: Census) -> Codebook:
    keys = census.nodes.astype(np.int64)
    span = int(keys[-1]) - int(keys[0]) + 1
    if span > 8 * len(keys):
        return Codebook(keys, kernels.index_keys(keys, 1 << (2 * len(keys)).bit_length()), False)
    table = np.zeros(span, np.int32)
    table[keys - keys[0]] = np.arange(len(keys))
    return Codebook(keys, table, True)


def encode(shard: Shard, book: Codebook) -> Shard:
    """Replace node keys by dense codes."""
    return replace(shard, low=book.codes(shard.low), high=book.codes(shard.high))
