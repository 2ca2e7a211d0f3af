"""Compiled loops that route and group events.

A record is `(sender, receiver, time bits)`, or two words with both keys in the first when they fit
in 32 bits each, or `(sender, receiver, count bits, time bits)` in a log with counts.

One hash of the unordered pair gives the shard (its top bits), the bucket within
the shard (its low bits) and the slot in the bucket's table (its middle bits).
"""

import numpy as np

from chipdask.engine.compiled import bits_of, float_of, kernel, prefetch
from chipdask.engine.dealing import count_keys, to_places, to_starts

_U = np.uint64
_AHEAD = 16
"""Words. The processor cannot follow so many streams of stores, so each asks for its next lines."""


@kernel
def _hash(one: int, other: int) -> np.uint64:
    """The same both ways, as a sum and a product name a pair. Each event takes it three times."""
    a, b = _U(one), _U(other)
    a, b = a ^ (a >> _U(32)), b ^ (b >> _U(32))  # A product would lose keys that end in zeros.
    bits = (a + b) * _U(0x9E3779B97F4A7C15) + a * b
    bits = (bits ^ (bits >> _U(32))) * _U(0xBF58476D1CE4E5B9)
    return bits ^ (bits >> _U(29))


@kernel
def find_shards(sender: np.ndarray, receiver: np.ndarray, n_shards: int, shard: np.ndarray) -> bool:
    """Fill in each event's shard, and say whether all keys fit in 32 bits."""
    bits = 0
    for row in range(len(shard)):
        shard[row] = ((_hash(sender[row], receiver[row]) >> _U(32)) * _U(n_shards)) >> _U(32)
        bits |= sender[row] | receiver[row]
    return bits >> 32 == 0


@kernel
def route(
    sender: np.ndarray,
    receiver: np.ndarray,
    time: np.ndarray,
    count: np.ndarray,
    places: np.ndarray,
    n_shards: int,
    records: np.ndarray,
) -> np.ndarray:
    """Fill `records`, sorted by shard and otherwise in order, and return the shards' bounds.

    `places` comes with each event's shard, and is used up.
    """
    cursor = np.zeros(n_shards + 1, np.uint64)
    count_keys(places, cursor)
    to_starts(cursor)
    bounds = cursor.astype(np.int64)
    to_places(places, cursor)
    narrow, last = records.shape[1] == 2, records.shape[1] - 1
    for row in range(len(time)):
        place, i, j, bits = places[row], sender[row], receiver[row], bits_of(time[row])
        prefetch(records, place * (last + 1) + _AHEAD)
        if narrow:
            records[place, 0] = (i << 32) | j
        else:
            records[place, 0], records[place, 1] = i, j
            if last == 3:
                records[place, 2] = bits_of(count[row])
        records[place, last] = bits
    return bounds


@kernel
def _endpoints(records: np.ndarray, row: int) -> tuple[int, int]:
    if records.shape[1] == 2:
        return (records[row, 0] >> 32) & 0xFFFFFFFF, records[row, 0] & 0xFFFFFFFF
    return records[row, 0], records[row, 1]


@kernel
def _hash_records(records: np.ndarray, shift: int, mask: np.uint64, out: np.ndarray) -> None:
    """Some bits of each record's hash. A loop for each width lets both be vector code."""
    if records.shape[1] == 2:
        # A loop that skips the times is compiled to gathers, which take four times as long.
        words, nothing = records.ravel(), mask >> _U(63)
        for row in range(len(out)):
            keys = _U(words[2 * row]) | (_U(words[2 * row + 1]) & nothing)
            out[row] = (_hash(keys >> _U(32), keys & _U(0xFFFFFFFF)) >> _U(shift)) & mask
    else:
        for row in range(len(out)):
            out[row] = (_hash(records[row, 0], records[row, 1]) >> _U(shift)) & mask


@kernel
def count_buckets(records: np.ndarray, bucket: np.ndarray, sizes: np.ndarray) -> None:
    """Find each record's bucket, and add up the buckets' sizes (a power of two of them)."""
    mask = _U(len(sizes) - 1)
    _hash_records(records, 0, mask, bucket)
    count_keys(bucket, sizes)


@kernel
def fill_buckets(
    records: np.ndarray, bucket: np.ndarray, cursor: np.ndarray, out: np.ndarray
) -> None:
    """Append the records to their buckets in `out`, whose records are at least as wide."""
    to_places(bucket, cursor)
    for row in range(len(records)):
        place = bucket[row]
        prefetch(out, place * out.shape[1] + _AHEAD)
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
    cursor = np.empty(2 * largest + 1, np.uint64)
    pairs, first = 0, 0
    bounds[0] = 0
    for stop in ends:
        size = 16
        while size < 4 * (stop - first):
            size *= 2
        mask = _U(size - 1)
        table[:size] = -1
        before, own, places = pairs, records[first:stop], run[: stop - first]
        _hash_records(own, 16, mask, places)
        for row in range(len(own)):
            sender, receiver = _endpoints(own, row)
            turned = (sender > receiver) & (not two_sided)
            a, b = (receiver if turned else sender), (sender if turned else receiver)
            slot = _U(places[row])
            prefetch(time, first + row)  # to be written out of order
            prefetch(records, (stop + row) * records.shape[1])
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
            places[row] = 2 * (pair - before) + (turned & (not undirected))
        starts = cursor[: 2 * (pairs - before) + 1]
        starts[:] = 0
        count_keys(places, starts)
        to_starts(starts)
        for local in range(len(starts)):
            bounds[2 * before + local] = first + np.int64(starts[local])
        to_places(places, starts)
        for row in range(len(own)):
            time[_U(first) + places[row]] = float_of(own[row, own.shape[1] - 1])
        for row in range(len(own) if own.shape[1] == 4 else 0):
            count[_U(first) + places[row]] = float_of(own[row, 2])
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


@kernel
def _turned(bits: int) -> int:
    """From a float's bits to an integer that orders as the float does, and back."""
    return bits ^ ((bits >> 63) & (2**63 - 1))


@kernel
def survey_times(time: np.ndarray) -> tuple[float, float, int]:
    """The first and the last time and the sum of their bits, in one pass of vector code."""
    first, last, total = _turned(bits_of(np.inf)), _turned(bits_of(-np.inf)), 0
    for event in range(len(time)):
        bits = bits_of(time[event])
        first, last, total = min(first, _turned(bits)), max(last, _turned(bits)), total + bits
    return float_of(_turned(first)), float_of(_turned(last)), total
