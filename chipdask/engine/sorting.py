"""A radix sort for integers.

NumPy's own is as quick on most processors, but several times slower on AMD's Zen 4, where one of
its vector instructions is microcoded (numpy/x86-simd-sort#6).
"""

import numpy as np

from chipdask.engine.compiled import kernel, prefetch
from chipdask.engine.dealing import count_keys, to_places, to_starts

MOST_DIGIT_BITS = 10
CACHED_VALUES = 2**14
"""The highest digit goes first and leaves pieces of about this size, to be sorted in the cache."""
DENSE = 8
"""Integers whose range is at most this many times their number get a table by value."""


def sort_integers(parts: list[np.ndarray], skip_bits: int = 0) -> np.ndarray:
    """Up to 2^32 values as int64, in rising order of all but their lowest bits. It is stable."""
    parts = [np.require(part, np.int64, "C").view() for part in parts if len(part)]
    out = np.empty(sum(map(len, parts)), np.int64)
    if not parts:
        return out
    least = min(int(part.min()) for part in parts) >> skip_bits
    bits = ((max(int(part.max()) for part in parts) >> skip_bits) - least).bit_length()
    top = min(max((len(out) // CACHED_VALUES).bit_length(), 1), MOST_DIGIT_BITS, bits)
    digit, ends = (skip_bits, least, bits - top), np.zeros(1 << top, np.uint64)
    keys = [np.empty(len(part), np.uint32) for part in parts]
    for part, own in zip(parts, keys, strict=True):
        part.flags.writeable = False  # One signature for the kernels, whoever owns the memory.
        _count(part, digit, own, ends)
    to_starts(ends)
    for part, own in zip(parts, keys, strict=True):
        _deal(part, own, ends, out)
    _sort_pieces(out, ends.astype(np.int64), skip_bits, least, bits - top)
    return out


def distinct(parts: list[np.ndarray]) -> np.ndarray:
    """As `np.unique` of all these integers, but several times as fast."""
    kind, parts = np.result_type(*parts), [part for part in parts if len(part)]
    if not parts:
        return np.empty(0, kind)
    least = min(int(part.min()) for part in parts)
    span = max(int(part.max()) for part in parts) - least + 1
    if span <= DENSE * sum(map(len, parts)):
        seen = np.zeros(span, bool)
        for part in parts:
            _mark(part, least, seen)
        values = np.empty(np.count_nonzero(seen), kind)
        _list_marked(seen, least, values)
        return values
    values = sort_integers(parts)
    return values[np.append(True, values[1:] != values[:-1])].astype(kind, copy=False)


@kernel
def _mark(keys: np.ndarray, least: int, seen: np.ndarray) -> None:
    for row in range(len(keys)):
        prefetch(seen, keys[np.uint64(min(row + 16, len(keys) - 1))] - least)
        seen[np.uint64(keys[row] - least)] = True


@kernel
def _list_marked(seen: np.ndarray, least: int, values: np.ndarray) -> None:
    """The last place must be marked, as each is written and only the marked are kept."""
    found = np.uint64(0)
    for place in range(len(seen)):
        values[found] = least + place
        found += np.uint64(seen[place])


@kernel
def _count(
    values: np.ndarray, digit: tuple[int, int, int], keys: np.ndarray, sizes: np.ndarray
) -> None:
    (skip_bits, least, shift), mask = digit, np.uint64(len(sizes) - 1)
    for at in range(len(values)):
        keys[at] = (np.uint64((values[at] >> skip_bits) - least) >> np.uint64(shift)) & mask
    count_keys(keys, sizes)


@kernel
def _deal(values: np.ndarray, keys: np.ndarray, cursor: np.ndarray, out: np.ndarray) -> None:
    to_places(keys, cursor)
    for at in range(len(values)):
        out[keys[at]] = values[at]


@kernel
def _sort_pieces(
    values: np.ndarray, ends: np.ndarray, skip_bits: int, least: int, bits: int
) -> None:
    """Sort each piece by so many low bits, from the lowest digit up."""
    n_digits, longest, first = -(-bits // MOST_DIGIT_BITS), 0, 0
    if not n_digits:
        return
    for stop in ends:
        longest, first = max(longest, stop - first), stop
    width, first = -(-bits // n_digits), 0
    spare, cursor = np.empty(longest, np.int64), np.empty(1 << width, np.uint64)
    keys = np.empty(longest, np.uint32)
    for stop in ends:
        piece, other, own = values[first:stop], spare[: stop - first], keys[: stop - first]
        for number in range(n_digits if stop - first > 1 else 0):
            cursor[:] = 0
            _count(piece, (skip_bits, least, number * width), own, cursor)
            to_starts(cursor)
            _deal(piece, own, cursor, other)
            piece, other = other, piece
        if n_digits % 2 and stop - first > 1:
            for place in range(len(piece)):
                other[place] = piece[place]
        first = stop
