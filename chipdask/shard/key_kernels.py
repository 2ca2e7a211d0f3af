"""Compiled loops that give each id a key, and each key its place among all of them."""

import numpy as np

from chipdask.engine.compiled import kernel, mix, prefetch

FIRST_PLAIN_KEY = -(2**62)
"""Keys below this one are hashes of text."""

_U = np.uint64


@kernel
def text_keys(offsets: np.ndarray, data: np.ndarray, salt: int) -> np.ndarray:
    """The key of each string: the integer that it spells, or else its hash."""
    keys = np.empty(len(offsets) - 1, np.int64)
    for row in range(len(keys)):
        first, stop = offsets[row], offsets[row + 1]
        negative = stop > first and data[first] == 45
        digit = first + negative
        plain = 0 < stop - digit <= 19 and (data[digit] != 48 or stop - first == 1)
        number = _U(0)
        while plain and digit < stop:
            plain = 48 <= data[digit] <= 57
            number = number * _U(10) + _U(data[digit]) - _U(48)
            digit += 1
        if plain and number <= (_U(2**62) if negative else _U(2**63 - 1)):
            keys[row] = -np.int64(number) if negative else np.int64(number)
            continue
        state = mix(salt * 1_000_003 + stop - first)
        while first + 8 <= stop:
            word = _U(0)
            for byte in range(8):
                word |= _U(data[_U(first + byte)]) << _U(8 * byte)
            state = mix(state ^ word)
            first += 8
        word = _U(0)
        for position in range(first, stop):
            word = (word << _U(8)) | _U(data[position])
        keys[row] = np.int64((mix(state ^ word) >> _U(2)) | _U(2**63))
    return keys


@kernel
def distinct_hashed(
    keys: np.ndarray, offsets: np.ndarray, data: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The first row of each hashed key, and whether two different strings share one."""
    size = 16
    while size < 2 * len(keys):
        size *= 2
    table = np.full(size, -1, np.int32)
    rows = np.empty(len(keys), np.int64)
    found = 0
    for row in range(len(keys)):
        if row + 16 < len(keys):
            prefetch(table, keys[row + 16] & (size - 1))
        if keys[row] >= FIRST_PLAIN_KEY:
            continue
        slot = keys[row] & (size - 1)
        while table[slot] >= 0 and keys[table[slot]] != keys[row]:
            slot = (slot + 1) & (size - 1)
        other = table[slot]
        if other < 0:
            table[slot] = rows[found] = row
            found += 1
            continue
        mine, theirs, length = offsets[row], offsets[other], offsets[row + 1] - offsets[row]
        if length != offsets[other + 1] - theirs:
            return rows[:0], True
        difference = 0
        for byte in range(length):
            difference |= data[_U(mine + byte)] ^ data[_U(theirs + byte)]
        if difference:
            return rows[:0], True
    return rows[:found], False


@kernel
def take_ranks(values: np.ndarray, least: int, table: np.ndarray) -> np.ndarray:
    """`table[values - least]`, or -1 outside the table."""
    ranks = np.empty(len(values), np.int32)
    for row in range(len(values)):
        place = _U(values[row] - least)
        ranks[row] = table[place] if place < _U(len(table)) else -1
    return ranks


@kernel
def index_keys(keys: np.ndarray, size: int) -> np.ndarray:
    """An open-addressed table of `size` slots (a power of two) from key to position."""
    table = np.full(size, -1, np.int32)
    for code in range(len(keys)):
        slot = mix(keys[code]) & _U(size - 1)
        while table[slot] >= 0:
            slot = (slot + _U(1)) & _U(size - 1)
        table[slot] = code
    return table


@kernel
def look_up(values: np.ndarray, keys: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The position in `keys` of each value, or -1 for one that is not there."""
    codes = np.empty(len(values), np.int32)
    mask = _U(len(table) - 1)
    for row in range(len(values)):
        if row + 24 < len(values):
            prefetch(table, np.int64(mix(values[row + 24]) & mask))
            prefetch(keys, max(table[mix(values[row + 12]) & mask], 0))
        slot = mix(values[row]) & mask
        while table[slot] >= 0 and keys[table[slot]] != values[row]:
            slot = (slot + _U(1)) & mask
        codes[row] = table[slot]
    return codes
