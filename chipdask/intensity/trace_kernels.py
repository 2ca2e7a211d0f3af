"""The decayed sum behind every term, and its one rule for ties.

A *trace* at time t adds up exp(-decay * age) over some events strictly before t. The times at which
it is wanted are *slots*, grouped by key and rising within each. `deposit` puts each event into the
first later slot of its key, which needs no order among pairs or shards, and `carry` then passes
each slot's sum on to the next.
"""

import numpy as np

from chipdask.engine.compiled import bits_of, float_of, fused_kernel, kernel, vector_kernel

FADED = 200.0
"""exp(-FADED) is taken as 0, which keeps slow denormal numbers out of every later product."""
PIECE = 256
"""Events are faded this many at a time, which fills the vector units and stays in the cache."""
_ROW = PIECE + 8
"""A length that keeps the decays' rows from competing for one cache set."""
_ROUNDER = 1.5 * 2.0**52


@fused_kernel
def fade(x: float) -> float:
    """exp(-x) for x from 0 to FADED, within 1e-14. Unlike the library's, it vectorises."""
    shifted = _ROUNDER - x * 1.4426950408889634
    power = shifted - _ROUNDER
    r = (-x - power * 0.6931471803691238) - power * 1.9082149292705877e-10
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    value = float_of(bits_of(low + r4 * (middle + r4 * high)) + (bits_of(shifted) << 52))
    return value if x < FADED else 0.0


@vector_kernel
def fade_all(
    ages: np.ndarray, kinds: np.ndarray, n: int, decays: np.ndarray, out: np.ndarray
) -> None:
    """Fill (decays, ages) for the first n ages, each at the row of `decays` that its kind names."""
    for q in range(decays.shape[1]):
        row = out[q]
        if len(decays) == 1:
            decay = decays[0, q]
            for i in range(n):
                row[i] = decay * ages[i]
        else:
            for i in range(n):
                row[i] = decays[kinds[i], q] * ages[i]
        for i in range(n):
            row[i] = fade(row[i] if row[i] < FADED else FADED)


@kernel
def deposit(
    bounds: np.ndarray,
    time: np.ndarray,
    count: np.ndarray,
    key_of_run: np.ndarray,
    starts: np.ndarray,
    at: np.ndarray,
    kind_of_key: np.ndarray,
    decays: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the events of each run whose key is not -1 to `sums`, which is (slots, decays + 1).

    Key c has the slots from `starts[c]` to `starts[c + 1]`, and the row `kind_of_key[c]` of
    `decays`. The last column does not decay, so it counts the events.
    """
    n_decays = decays.shape[1]
    ages, weights, faded = np.empty(PIECE), np.ones(PIECE), np.empty((n_decays, _ROW))
    slots, kinds = np.empty(PIECE, np.uint64), np.empty(PIECE, np.uint32)
    run, event, stop, key, slot, last = -1, 0, 0, 0, 0, 0
    while run < len(key_of_run):
        n = 0
        while n < PIECE:
            if event == stop:
                run += 1
                if run == len(key_of_run):
                    break
                key = key_of_run[run]
                if key >= 0 and bounds[run] < bounds[run + 1]:
                    event, stop = bounds[run], bounds[run + 1]
                    slot, last = starts[key], starts[key + 1]
                continue
            now = time[event]
            if slot < last and at[slot] <= now:
                size = last - slot
                while size > 1:  # A search with no branch to mispredict.
                    half = size >> 1
                    slot += half * (at[np.uint64(slot + half)] <= now)
                    size -= half
                slot += 1
            if slot == last:
                event = stop
                continue
            ages[n], slots[n], kinds[n] = at[slot] - now, slot, kind_of_key[key]
            if len(count):
                weights[n] = count[event]
            n, event = n + 1, event + 1
        fade_all(ages, kinds, n, decays, faded)
        for i in range(n):
            own, weight = sums[slots[i]], weights[i]
            for q in range(np.uint64(n_decays)):
                own[q] += weight * faded[q, i]
            own[np.uint64(n_decays)] += weight


@kernel
def carry(
    starts: np.ndarray,
    at: np.ndarray,
    kind_of_key: np.ndarray,
    decays: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Turn deposits into traces."""
    n_decays = decays.shape[1]
    ages, faded = np.empty(PIECE), np.empty((n_decays, _ROW))
    slots, kinds = np.empty(PIECE, np.int64), np.empty(PIECE, np.uint32)
    key, slot = 0, 0
    while slot < len(at):
        n = 0
        while n < PIECE and slot < len(at):
            while slot >= starts[key + 1]:
                key += 1
            if slot > starts[key]:
                ages[n], slots[n], kinds[n] = at[slot] - at[slot - 1], slot, kind_of_key[key]
                n += 1
            slot += 1
        fade_all(ages, kinds, n, decays, faded)
        for i in range(n):
            for q in range(n_decays):
                sums[slots[i], q] += faded[q, i] * sums[slots[i] - 1, q]
            sums[slots[i], n_decays] += sums[slots[i] - 1, n_decays]
