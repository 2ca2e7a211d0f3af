"""Fewer tasks for a pass over many shards, as the scheduler can cost more than a shard's work."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Set
from math import ceil
from operator import getitem
from typing import Any

from dask.task_spec import List, Task, TaskRef
from dask.typing import Key
from dask.utils import key_split

from chipdask.engine.graph import new_key

ROUNDS = 3
"""Each thread keeps at least this many tasks, so that none idles long at the end of a pass."""


def bundle(
    graph: dict[Key, Any],
    wanted: Set[Key],
    pins: dict[Key, str],
    sizes: Mapping[Key, int],
    threads: Mapping[str, int],
    room: float,
) -> None:
    """Join calls that are pinned to one worker and have one reader, in `graph` and in `pins`.

    `sizes` has the bytes of the held values. Beyond those that all its calls read, a joined task
    reads no more than `room`.
    """
    calls = {key: task for key, task in graph.items() if isinstance(task, Task)}
    readers = Counter(key for task in calls.values() for key in task.dependencies) + Counter(wanted)
    load = Counter((worker, key_split(key)) for key, worker in pins.items())
    for reader, task in calls.items():
        awaited, alike = task.dependencies & calls.keys(), defaultdict(list)
        for key in awaited if type(task) is Task else ():  # A barrier must see each of its inputs.
            if (
                key in pins
                and readers[key] == 1
                and calls.keys().isdisjoint(calls[key].dependencies)
            ):
                alike[pins[key], key_split(key)].append(key)
        for (worker, name), keys in alike.items():
            common = frozenset.intersection(*(calls[key].dependencies for key in keys))
            own = max(
                sum(sizes.get(k, 0) for k in calls[key].dependencies - common) for key in keys
            )
            most = min(room / max(own, 1), load[worker, name] / threads[worker] / ROUNDS)
            n_bundles = ceil(len(keys) / max(int(most), 1))
            for members in (keys[first::n_bundles] for first in range(n_bundles)):
                if len(members) > 1:
                    pins[_join(graph, members, reader, len(members) == len(awaited))] = worker
                    for key in members:
                        del pins[key]


def _join(graph: dict[Key, Any], members: list[Key], reader: Key, all_it_needs: bool) -> Key:
    """The key of the task that now makes these calls."""
    inner = {key: graph.pop(key) for key in members}
    joined = reader
    if not all_it_needs:  # Inside the reader they would have to wait for its other inputs.
        joined = new_key(key_split(members[0]))
        graph[joined] = Task(joined, tuple, List(*inner.values()))
        inner = {key: Task(key, getitem, TaskRef(joined), at) for at, key in enumerate(members)}
    graph[reader] = graph[reader].substitute(inner)
    return joined
