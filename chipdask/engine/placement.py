"""Which worker runs a task or keeps a value, where Dask's own choice moves too much data."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence, Set
from math import ceil

from dask.typing import Key
from dask.utils import key_split

UNEVEN = 1.25
"""A worker may have this much of its fair share. Evening out less would gain little."""
HEAVY_BYTES = 2**20
"""A smaller value crosses the network in about the time that a task takes to be scheduled."""


def pin(
    reads: Mapping[Key, Set[Key]],
    homes: Mapping[Key, str],
    sizes: Mapping[Key, int],
    threads: Mapping[str, int],
) -> dict[Key, str]:
    """For tasks that each read a piece of something large, the worker that holds the piece.

    Left alone, Dask fills the queue of whichever worker has the small input that all of them read,
    and so sends almost half the shards across the network on every pass.
    """
    kinds = defaultdict(list)
    for task in reads:
        kinds[key_split(task)].append(task)
    pins: dict[Key, str] = {}
    for tasks in kinds.values():
        readers = Counter(key for task in tasks for key in reads[task] if key in homes)
        # What most of them read has to reach every worker anyway.
        pieces = {k for k, n in readers.items() if 2 * n <= len(tasks) and sizes[k] >= HEAVY_BYTES}
        chosen = {
            task: homes[max(own, key=sizes.__getitem__)]
            for task in tasks
            if (own := pieces & reads[task])
        }
        if _is_even(Counter(chosen.values()), threads):
            pins |= chosen
    return pins


def spread(homes: Sequence[str | None], threads: Mapping[str, int]) -> dict[int, str]:
    """New workers for some of the values with these homes, if a few workers have too many.

    A shuffle delivers only to the workers that were there when it began, or began again after a
    death. All later work follows its values, so a worker that came late would stay idle.
    """
    load = Counter(home for home in homes if home is not None)
    if _is_even(load, threads):
        return {}
    fair, moves = _fair_shares(load, threads), {}
    for place, home in enumerate(homes):
        if home is not None and load[home] > ceil(fair[home]):
            moves[place] = worker = min(fair, key=lambda worker: load[worker] / fair[worker])
            load.update({home: -1, worker: 1})
    return moves


def _fair_shares(load: Counter[str], threads: Mapping[str, int]) -> dict[str, float]:
    each = load.total() / sum(threads.values())
    return {worker: n * each for worker, n in threads.items()}


def _is_even(load: Counter[str], threads: Mapping[str, int]) -> bool:
    fair = _fair_shares(load, threads) if load else {}
    return all(n <= max(ceil(fair[worker]), UNEVEN * fair[worker]) for worker, n in load.items())
