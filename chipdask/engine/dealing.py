"""Loops that store at random places, for use inside kernels.

Many virtual machines forbid a load to pass an earlier store whose address is still unknown (the
guard against speculative store bypass). A loop that works out where to store, and then stores, runs
one round at a time there. So hot loops find their keys in a loop of their own, and these take four
keys a round. On such a machine that is two to three times as fast.
"""

import numpy as np

from chipdask.engine.compiled import kernel, prefetch

_0, _1, _2, _3, _4 = (np.uint64(n) for n in range(5))
_AHEAD = np.uint64(16)


@kernel
def label_at(labels: np.ndarray, column: np.ndarray, entry: int) -> int:
    """`labels[column[entry]]`, in a loop over entries. It asks for a later one in good time."""
    prefetch(labels, column[min(np.uint64(entry) + _AHEAD, np.uint64(len(column) - 1))])
    return labels[column[entry]]


@kernel
def count_keys(keys: np.ndarray, sizes: np.ndarray) -> None:
    """Add to `sizes` how often each unsigned key occurs."""
    at, n = _0, np.uint64(len(keys))
    while at + _4 <= n:
        for key in (keys[at], keys[at + _1], keys[at + _2], keys[at + _3]):
            sizes[key] += _1
        at += _4
    for key in keys[at:]:
        sizes[key] += _1


@kernel
def to_starts(sizes: np.ndarray) -> None:
    """Replace each size by the sum of those before it."""
    before = _0
    for key in range(len(sizes)):
        sizes[key], before = before, before + sizes[key]


@kernel
def to_places(keys: np.ndarray, cursor: np.ndarray) -> None:
    """Replace each key by its `cursor`, which then moves on."""
    at, n = _0, np.uint64(len(keys))
    while at + _4 <= n:
        for key in (keys[at], keys[at + _1], keys[at + _2], keys[at + _3]):
            place = cursor[key]
            cursor[key], keys[at] = place + _1, place
            at += _1
    for key in keys[at:]:
        place = cursor[key]
        cursor[key], keys[at] = place + _1, place
        at += _1
