"""The work of single tasks on either side of the shuffle: pack a batch and group a shard."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from chipdask.engine import Parcels
from chipdask.errors import ChipdaskError
from chipdask.read import Batch
from chipdask.shard import kernels
from chipdask.shard.census import Census, take_census
from chipdask.shard.keys import Names, key_ids, merge_names
from chipdask.shard.layout import Shard

BUCKET_EVENTS = 4096
SHORT_RUN = 48


@dataclass(frozen=True)
class Tally:
    """What reading found."""

    n_rows: int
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
    columns = [np.ascontiguousarray(c).view() for c in (sender, receiver, batch.time, batch.count)]
    for column in columns:  # One signature for the kernel, whoever owns the memory.
        column.flags.writeable = False
    shard = np.empty(len(sender), np.uint32)
    narrow = kernels.find_shards(*columns[:2], n_shards, shard)
    records = np.empty((len(sender), 4 if len(batch.count) else 2 if narrow else 3), np.int64)
    bounds = kernels.route(*columns, shard, n_shards, records)
    return Packed(Parcels(records, bounds), Tally(len(sender), Counter(batch.dropped), names))


def merge_tallies(tallies: list[Tally]) -> Tally:
    return Tally(
        sum(tally.n_rows for tally in tallies),
        sum((tally.dropped for tally in tallies), Counter()),
        merge_names([tally.names for tally in tallies]),
    )


@dataclass(frozen=True)
class Counted:
    shard: Shard
    census: Census

    def __sizeof__(self) -> int:
        return self.shard.__sizeof__()

    @property
    def keyed(self) -> tuple[Shard, frozenset[int]]:
        """What `encode` takes."""
        return self.shard, self.census.checksums


def group(
    runs: list[np.ndarray], undirected: bool, two_sided: bool, drop_duplicates: bool
) -> Counted:
    """Sort one shard's records by pair, direction and time. Its nodes are still keys."""
    n_rows = sum(len(run) for run in runs)
    if n_rows >= 2**31 - 1:
        raise ChipdaskError("One pair has too many events: a shard holds at most two billion.")
    sizes = np.zeros(min(2**12, 1 << (n_rows // BUCKET_EVENTS).bit_length()), np.uint64)
    buckets = [np.empty(len(run), np.uint32) for run in runs]
    for run, bucket in zip(runs, buckets, strict=True):
        kernels.count_buckets(run, bucket, sizes)
    cursor = np.cumsum(sizes) - sizes
    records = np.empty((n_rows, max((run.shape[1] for run in runs), default=2)), np.int64)
    for run, bucket in zip(runs, buckets, strict=True):
        kernels.fill_buckets(run, bucket, cursor, records)

    low, high = np.empty(n_rows + 1, np.int64), np.empty(n_rows + 1, np.int64)
    bounds, time = np.empty(2 * n_rows + 1, np.int32), np.empty(n_rows)
    ends = cursor.astype(np.int64)
    count = np.empty(n_rows if records.shape[1] == 4 else 0)
    pairs = kernels.group_buckets(
        records, ends, undirected, two_sided, low, high, bounds, time, count
    )
    key_type = np.uint32 if records.shape[1] == 2 else np.int64
    bounds = bounds[: 2 * pairs + 1].copy()
    shard = Shard(low[:pairs].astype(key_type), high[:pairs].astype(key_type), bounds, time, count)

    backward, repeats, resolution = kernels.survey_gaps(bounds, time)
    if len(count):
        kernels.sort_counted_runs(bounds, time, count)
        _, repeats, resolution = kernels.survey_gaps(bounds, time)
    elif backward:  # A log in time order arrives with every run sorted already.
        kernels.sort_short_runs(bounds, time, SHORT_RUN)
        for long_run in np.flatnonzero(np.diff(bounds) > SHORT_RUN):
            time[bounds[long_run] : bounds[long_run + 1]].sort()
        _, repeats, resolution = kernels.survey_gaps(bounds, time)
    if repeats and (drop_duplicates or len(count)):
        fresh = _unlike_the_last(shard)
        repeats = n_rows - int(np.count_nonzero(fresh))
        shard = select_events(shard, fresh) if drop_duplicates else shard
    return Counted(shard, take_census(shard, repeats, resolution, two_sided))


def _unlike_the_last(shard: Shard) -> np.ndarray:
    """Which rows differ from the one before them in their run."""
    fresh = np.append(np.diff(shard.time, prepend=np.nan) != 0, True)
    if len(shard.count):
        fresh[1:-1] |= np.diff(shard.count) != 0
    fresh[shard.bounds] = True
    return fresh[:-1]


def select_events(shard: Shard, keep: np.ndarray) -> Shard:
    """The shard with only the marked rows, and without the pairs that this leaves silent."""
    bounds = np.concatenate([[0], np.cumsum(keep)]).astype(np.int32)[shard.bounds]
    active = bounds[2::2] > bounds[:-2:2]
    bounds = bounds[np.append(True, np.repeat(active, 2))]
    count = shard.count[keep] if len(shard.count) else shard.count
    return Shard(shard.low[active], shard.high[active], bounds, shard.time[keep], count)
