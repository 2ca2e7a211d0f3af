"""Compiled loops that build the count matrix and sum over it."""

import numpy as np

from chipdask.engine.compiled import kernel
from chipdask.engine.dealing import count_keys, label_at, to_places, to_starts
from chipdask.engine.lanes import add_four

SMALL = 64
"""Counts below this find their kind in a table; the rare others by binary search."""


@kernel
def survey_pairs(
    low: np.ndarray, high: np.ndarray, bounds: np.ndarray, shift: int, load: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add entries per band of 2^shift rows to `load`; tally small counts and list the others."""
    small = np.zeros(SMALL * SMALL, np.int64)
    large = np.empty(len(low), np.int64)
    found = 0
    for pair in range(len(low)):
        load[low[pair] >> shift] += 1
        load[high[pair] >> shift] += 1
        out = np.int64(bounds[2 * pair + 1] - bounds[2 * pair])
        back = np.int64(bounds[2 * pair + 2] - bounds[2 * pair + 1])
        if (out | back) < SMALL:
            small[out * SMALL + back] += 1
        else:
            large[found] = (out << 32) | back
            found += 1
    return small, large[:found]


@kernel
def route_entries(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    undirected: bool,
    kinds: np.ndarray,
    tile_of_band: np.ndarray,
    first_row: np.ndarray,
    bits: tuple[int, int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """Both entries of each pair as (row in tile, column, kind) in one word, sorted by tile."""
    shift, column_bits, kind_bits = bits
    small = np.zeros(SMALL * SMALL, np.int64)
    for kind in range(len(kinds)):
        out, back = kinds[kind] >> 32, kinds[kind] & 0xFFFFFFFF
        if (out | back) < SMALL:
            small[out * SMALL + back] = kind
    places, cursor = np.empty(2 * len(low), np.uint32), np.zeros(len(first_row), np.uint64)
    for pair in range(len(low)):
        places[2 * pair] = tile_of_band[np.uint64(low[pair] >> shift)]
        places[2 * pair + 1] = tile_of_band[np.uint64(high[pair] >> shift)]
    count_keys(places, cursor)
    to_starts(cursor)
    ends = cursor.astype(np.int64)
    to_places(places, cursor)
    words = np.empty((2 * len(low), 1), np.int64)
    for pair in range(len(low)):
        row, column = np.int64(low[pair]), np.int64(high[pair])
        out = np.int64(bounds[2 * pair + 1] - bounds[2 * pair])
        back = out if undirected else np.int64(bounds[2 * pair + 2] - bounds[2 * pair + 1])
        for at in (places[2 * pair], places[2 * pair + 1]):
            if (out | back) < SMALL:
                kind = small[out * SMALL + back]
            else:
                kind, above = 0, len(kinds)
                while above - kind > 1:
                    middle = (kind + above) // 2
                    if kinds[middle] <= (out << 32) | back:
                        kind = middle
                    else:
                        above = middle
            place = row - first_row[tile_of_band[np.uint64(row >> shift)]]
            words[at, 0] = (((place << column_bits) | column) << kind_bits) | kind
            row, column, out, back = column, row, back, out
    return words, ends


@kernel
def unpack_entries(
    words: np.ndarray,
    column_bits: int,
    kind_bits: int,
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
) -> None:
    """Fill the arrays of a tile from its sorted words."""
    entry = np.uint64(0)
    for row in range(len(starts) - 1):
        starts[row] = entry
        while entry < len(words) and words[entry] >> (column_bits + kind_bits) == row:
            column[entry] = (words[entry] >> kind_bits) & ((1 << column_bits) - 1)
            kind[entry] = words[entry] & ((1 << kind_bits) - 1)
            entry += np.uint64(1)
    starts[-1] = entry


@kernel
def row_sums(starts: np.ndarray, kind: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(rows, 4), from `values` that are (kinds, 4). Four take no longer than one."""
    sums = np.zeros((len(starts) - 1, 4))
    for row in range(len(sums)):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            add_four(sums, 4 * row, values, 4 * kind[entry])
    return sums


@kernel
def block_sums(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    first: int,
    labels: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add `values`, which are (kinds, 4), to `sums`, which are (k, k, 4)."""
    for row in range(len(starts) - 1):
        own = sums[labels[first + row]]
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            add_four(own, 4 * label_at(labels, column, entry), values, 4 * kind[entry])


@kernel
def count_kinds(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    first: int,
    labels: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Count each entry in `tally`, which is (k, k, kinds)."""
    for row in range(len(starts) - 1):
        own = tally[labels[first + row]]
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            own[label_at(labels, column, entry), kind[entry]] += 1


@kernel
def within(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    first: int,
    groups: np.ndarray,
    before: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows in a group, with their entries in that group, and node i renamed `before[i]`."""
    new_starts = np.zeros(len(starts), np.int64)
    new_column, new_kind = np.empty_like(column), np.empty_like(kind)
    rows = kept = 0
    for row in range(len(starts) - 1):
        group = groups[first + row]
        if group >= 0:
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                new_column[kept], new_kind[kept] = column[entry], kind[entry]
                kept += groups[column[entry]] == group
            rows += 1
            new_starts[rows] = kept
    renamed = new_column[:kept].copy()
    for entry in range(kept if before[-1] < len(groups) else 0):
        renamed[entry] = before[renamed[entry]]
    return new_starts[: rows + 1], renamed, new_kind[:kept].copy()


@kernel
def next_columns(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    cursor: np.ndarray,
    low: int,
    high: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The entries from each row's `cursor` up to the column `high`, with their columns counted from
    `low`, and the new cursors."""
    new_starts, after = np.zeros(len(starts), np.int64), np.empty(len(cursor), np.int64)
    for row in range(len(cursor)):
        rest = column[cursor[row] : starts[row + 1]]
        n_kept = 0
        for entry in range(len(rest)):
            n_kept += rest[entry] < high
        new_starts[row + 1], after[row] = new_starts[row] + n_kept, cursor[row] + n_kept
    new_column = np.empty(new_starts[-1], column.dtype)
    new_kind = np.empty(new_starts[-1], kind.dtype)
    for row in range(len(cursor)):
        source, place = np.uint64(cursor[row]), np.uint64(new_starts[row])
        for entry in range(np.uint64(after[row] - cursor[row])):
            new_column[place + entry] = column[source + entry] - low
            new_kind[place + entry] = kind[source + entry]
    return new_starts, new_column, new_kind, after


@kernel
def join(parent: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Union-find over these edges. On return every node points at its component's least node."""
    for edge in range(len(left)):
        a, b = np.int64(left[edge]), np.int64(right[edge])
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        parent[max(a, b)] = min(a, b)
    for node in range(len(parent)):
        parent[node] = parent[parent[node]]
