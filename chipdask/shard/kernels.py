"""Compiled loops that route and group events.

A record is `(sender, receiver, time bits)`, or two words with both keys in the first when they fit
in 32 bits each, or `(sender, receiver, count bits, time bits)` in a log with counts.

One hash of the unordered pair gives the shard (its top bits), the bucket within
the shard (its low bits) and the slot in the bucket's table (its middle bits).
"""

import numpy as np

from chipdask.engine.compiled import bits_of, float_of, kernel, pair_hash

_U = np.uint64


@kernel
def route(
    sender: np.ndarray,
    receiver: np.ndarray,
    time: np.ndarray,
    count: np.ndarray,
    n_shards: int,
    records: np.ndarray,
) -> np.ndarray:
    """Fill `records`, sorted by shard and otherwise in order, and return the shards' bounds."""
    shard = np.empty(len(time), np.uint32)
    for row in range(len(time)):
        bits = pair_hash(min(sender[row], receiver[row]), max(sender[row], receiver[row]))
        shard[row] = ((bits >> _U(32)) * _U(n_shards)) >> _U(32)
    bounds = np.zeros(n_shards + 1, np.int64)
    for row in range(len(time)):
        bounds[shard[row] + 1] += 1
    cursor = np.zeros(n_shards, np.uint64)
    for index in range(n_shards):
        cursor[index] = bounds[index]
        bounds[index + 1] += bounds[index]
    narrow, last = records.shape[1] == 2, records.shape[1] - 1
    for row in range(len(time)):
        place = cursor[shard[row]]
        cursor[shard[row]] += _U(1)
        if narrow:
            records[place, 0] = (sender[row] << 32) | receiver[row]
            records[place, 1] = bits_of(time[row])
        else:
            records[place, 0] = sender[row]
            records[place, 1] = receiver[row]
            if last == 3:
                records[place, 2] = bits_of(count[row])
            records[place, last] = bits_of(time[row])
    return bounds


@kernel
def _endpoints(records: np.ndarray, row: int) -> tuple[int, int]:
    if records.shape[1] == 2:
        return (records[row, 0] >> 32) & 0xFFFFFFFF, records[row, 0] & 0xFFFFFFFF
    return records[row, 0], records[row, 1]


@kernel
def count_buckets(records: np.ndarray, bucket: np.ndarray, sizes: np.ndarray) -> None:
    """Find each record's bucket, and add up the buckets' sizes (a power of two of them)."""
    mask = _U(len(sizes) - 1)
    for row in range(len(records)):
        sender, receiver = _endpoints(records, row)
        bucket[row] = pair_hash(min(sender, receiver), max(sender, receiver)) & mask
    for row in range(len(records)):
        sizes[bucket[row]] += _U(1)


@kernel
def fill_buckets(
    records: np.ndarray, bucket: np.ndarray, cursor: np.ndarray, out: np.ndarray
) -> None:
    """Append the records to their buckets in `out`, whose records are at least as wide."""
    for row in range(len(records)):
        place = cursor[bucket[row]]
        cursor[bucket[row]] += _U(1)
        if out.shape[1] == 2:
            out[place, 0], out[place, 1] = records[row, 0], records[row, 1]
        else:
            out[place, 0], out[place, 1] = _endpoints(records, row)
            if out.shape[1] == 4:
                out[place, 2] = records[row, 2] if records.shape[1] == 4 else bits_of(1.0)
            out[place, out.shape[1] - 1] = records[row, records.shape[1] - 1]


@kernel
def group_buckets(
    records: np.ndarray,
    ends: np.ndarray,
    undirected: bool,
    two_sided: bool,
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    count: np.ndarray,
) -> int:
    """Group each cache-sized bucket by pair and direction, keeping the order. Returns the pairs.

    With two sides, `low` is the sender whichever key is smaller.
    """
    largest, first = 0, 0
    for stop in ends:
        largest, first = max(largest, stop - first), stop
    size = 16
    while size < 4 * largest:
        size *= 2
    table = np.empty(size, np.int32)
    run = np.empty(largest, np.uint32)
    cursor = np.empty(2 * largest, np.uint32)
    pairs, first = 0, 0
    bounds[0] = 0
    for stop in ends:
        size = 16
        while size < 4 * (stop - first):
            size *= 2
        mask = _U(size - 1)
        table[:size] = -1
        cursor[: 2 * (stop - first)] = 0
        before = pairs
        for row in range(first, stop):
            sender, receiver = _endpoints(records, row)
            turned = (sender > receiver) & (not two_sided)
            a, b = (receiver if turned else sender), (sender if turned else receiver)
            slot = (pair_hash(a, b) >> _U(16)) & mask
            while True:
                # Writing the pair first, and keeping it only if the slot was free, saves a branch
                # that cannot be predicted.
                low[_U(pairs)], high[_U(pairs)] = a, b
                free = table[slot] < 0
                pair = pairs if free else table[slot]
                if ((low[_U(pair)] ^ a) | (high[_U(pair)] ^ b)) == 0:
                    break
                slot = (slot + _U(1)) & mask
            table[slot] = pair
            pairs += free
            index = _U(2 * (pair - before) + (turned & (not undirected)))
            run[row - first] = index
            cursor[index] += 1
        place = first
        for local in range(2 * (pairs - before)):
            length = cursor[local]
            cursor[local] = place
            place += length
            bounds[2 * before + local + 1] = place
        for row in range(first, stop):
            slot_of_run = run[row - first]
            time[cursor[slot_of_run]] = float_of(records[row, records.shape[1] - 1])
            if records.shape[1] == 4:
                count[cursor[slot_of_run]] = float_of(records[row, 2])
            cursor[slot_of_run] += 1
        first = stop
    return pairs


@kernel
def sort_short_runs(bounds: np.ndarray, time: np.ndarray, longest: int) -> None:
    """Insertion sort within each run of at most `longest` events."""
    for run in range(len(bounds) - 1):
        first, stop = bounds[run], bounds[run + 1]
        if stop - first <= longest:
            for event in range(first + 1, stop):
                value, place = time[event], event
                while place > first and time[place - 1] > value:
                    time[place] = time[place - 1]
                    place -= 1
                time[place] = value


@kernel
def sort_counted_runs(bounds: np.ndarray, time: np.ndarray, count: np.ndarray) -> None:
    """Sort each run by time, and equal times by count."""
    for run in range(len(bounds) - 1):
        first, stop = bounds[run], bounds[run + 1]
        gap = 1
        while 3 * gap + 1 < stop - first:
            gap = 3 * gap + 1
        while gap:  # Shell's sort, which needs no memory and passes quickly over a sorted run.
            for row in range(first + gap, stop):
                value, place = (time[row], count[row]), row
                while place - gap >= first and (time[place - gap], count[place - gap]) > value:
                    time[place], count[place] = time[place - gap], count[place - gap]
                    place -= gap
                time[place], count[place] = value
            gap //= 3


@kernel
def survey_gaps(bounds: np.ndarray, time: np.ndarray) -> tuple[int, int, float]:
    """Within runs: how many gaps are negative, how many are zero, and the least positive one."""
    inside = np.ones(len(time) + 1, np.uint8)
    for run in range(len(bounds)):
        inside[bounds[run]] = 0
    backward, ties, least = 0, 0, bits_of(np.inf)
    for event in range(1, len(time)):
        gap = time[event] - time[event - 1]
        backward += inside[event] & (gap < 0)
        ties += inside[event] & (gap == 0)
        # Positive floats order as their bits do, and an integer minimum vectorises.
        least = min(least, bits_of(gap if inside[event] & (gap > 0) else np.inf))
    return backward, ties, float_of(least)
