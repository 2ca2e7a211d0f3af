"""What some shards hold, and the dense codes that their nodes get from it."""

from dataclasses import dataclass, replace

import numpy as np

from chipdask.engine.sorting import DENSE, distinct
from chipdask.errors import InputError
from chipdask.shard import kernels, key_kernels
from chipdask.shard.layout import Shard

SAMPLED_TIMES = 4096
_CHANGED = (
    "The input changed during the run: a part of it that was read again held other events. "
    "Run again when nothing is writing to it."
)


@dataclass(frozen=True)
class Census:
    nodes: np.ndarray
    """Sorted and distinct keys. In a two-sided log, those of the senders."""
    receivers: np.ndarray
    """Those of a two-sided log's receivers, and otherwise empty."""
    n_rows: int
    n_events: int
    n_pairs: int
    repeats: int
    """Rows that equal an earlier one, whether kept or dropped."""
    resolution: float
    first: float
    last: float
    times: np.ndarray
    """A sample of event times."""
    checksums: frozenset[int]
    """One for each shard, by which to tell that one made again is the same."""

    def __sizeof__(self) -> int:
        return self.nodes.nbytes + self.receivers.nbytes


def take_census(shard: Shard, repeats: int, resolution: float, two_sided: bool = False) -> Census:
    time, sides = shard.time, [shard.low, shard.high]
    first, last, bits = kernels.survey_times(time)
    return Census(
        distinct(sides[:1] if two_sided else sides),
        distinct([shard.high if two_sided else shard.high[:0]]),
        len(time),
        int(shard.count.sum(dtype=np.int64)) if len(shard.count) else len(time),
        len(shard.low),
        repeats,
        resolution,
        first,
        last,
        _thin(time),
        frozenset([_checksum(shard, bits)]),
    )


def merge_censuses(parts: list[Census]) -> Census:
    return Census(
        distinct([part.nodes for part in parts]),
        distinct([part.receivers for part in parts]),
        sum(part.n_rows for part in parts),
        sum(part.n_events for part in parts),
        sum(part.n_pairs for part in parts),
        sum(part.repeats for part in parts),
        min(part.resolution for part in parts),
        min(part.first for part in parts),
        max(part.last for part in parts),
        _thin(np.concatenate([part.times for part in parts])),
        frozenset().union(*(part.checksums for part in parts)),
    )


def _thin(times: np.ndarray) -> np.ndarray:
    return times[:: max(1, len(times) // SAMPLED_TIMES)].copy()


def _checksum(shard: Shard, of_times: int) -> int:
    """Sums that no order of the pairs changes. A Dask frame may give its rows in any."""
    words = (shard.low, shard.high, shard.count.view(np.int64))
    forward = shard.bounds[1::2] - shard.bounds[:-1:2]
    sums = (int(a.sum(dtype=a.dtype)) for a in (*words, forward))
    return hash((len(shard.time), of_times, *sums))


@dataclass(frozen=True)
class _Ranks:
    """Finds a key's rank among all `keys`."""

    keys: np.ndarray
    table: np.ndarray
    direct: bool
    """Whether `table` is indexed by key minus the least key, and not by hash."""

    @classmethod
    def of(cls, keys: np.ndarray) -> "_Ranks":
        keys = keys.astype(np.int64)
        span = int(keys[-1]) - int(keys[0]) + 1
        if span > DENSE * len(keys):
            return cls(keys, key_kernels.index_keys(keys, 1 << (2 * len(keys)).bit_length()), False)
        table = np.full(span, -1, np.int32)
        table[keys - keys[0]] = np.arange(len(keys))
        return cls(keys, table, True)

    def find(self, values: np.ndarray) -> np.ndarray:
        if self.direct:
            ranks = key_kernels.take_ranks(values, self.keys[0], self.table)
        else:
            ranks = key_kernels.look_up(values.astype(np.int64, copy=False), self.keys, self.table)
        if ranks.min(initial=0) < 0:
            raise InputError(_CHANGED)
        return ranks


@dataclass(frozen=True)
class Codebook:
    """A node's code is its key's rank. A two-sided log's receivers come after all its senders."""

    nodes: _Ranks
    receivers: _Ranks | None
    checksums: frozenset[int]


def make_codebook(census: Census, checksums: frozenset[int]) -> Codebook:
    """The codes of a census, which must be of the shards that the client first saw."""
    if census.checksums != checksums:
        raise InputError(_CHANGED)
    receivers = _Ranks.of(census.receivers) if len(census.receivers) else None
    return Codebook(_Ranks.of(census.nodes), receivers, checksums)


def encode(keyed: tuple[Shard, frozenset[int]], book: Codebook) -> Shard:
    """Replace node keys by dense codes, which later kernels may then index by.

    The shard comes with its census's checksum, so that its times can stay on disk.
    """
    shard, checksums = keyed
    if not checksums <= book.checksums:
        raise InputError(_CHANGED)
    if book.receivers is None:
        high = book.nodes.find(shard.high)
    else:
        high = book.receivers.find(shard.high) + np.int32(len(book.nodes.keys))
    return replace(shard, low=book.nodes.find(shard.low), high=high)
