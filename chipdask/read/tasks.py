"""Gather pieces into tasks of about equal work."""

import time
import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any

from dask.delayed import Delayed
from dask.task_spec import Task, TaskRef

from chipdask.read.batch import Batch, join_batches
from chipdask.read.cleaning import clean
from chipdask.read.formats.frames import Partition, read_partition
from chipdask.read.sources.files import Unreachable
from chipdask.read.table import PART_ROWS, Piece, Rules

# Opening a file takes about as long as reading this many rows of it.
_OPENING_EFFORT = 10_000
# Seconds to wait for a store that has stopped answering: enough for a restart or a failover.
_PATIENCE, _FIRST_PAUSE = 30.0, 1.0


def plan_tasks(pieces: Sequence[Piece], rules: Rules) -> tuple[Delayed, ...]:
    """Delayed batches that together read every piece once."""
    name = f"read-{uuid.uuid4().hex}"
    parts: list[Delayed] = []
    for group in _groups([piece for piece in pieces if not isinstance(piece, Partition)]):
        key = (name, len(parts))
        parts.append(Delayed(key, {key: Task(key, partial(_read_group, group, rules))}))

    # The partitions of a frame share one graph, which is not to be copied for each of them.
    graphs: dict[int, dict[Any, Any]] = {}
    for piece in pieces:
        if isinstance(piece, Partition):
            if id(piece.frame.dask) not in graphs:
                graphs[id(piece.frame.dask)] = dict(piece.frame.dask)
            graph, key = graphs[id(piece.frame.dask)], (name, len(parts))
            read = partial(
                read_partition, number=piece.number, positions=piece.positions, rules=rules
            )
            graph[key] = Task(key, read, TaskRef(piece.frame.key))
            parts.append(Delayed(key, graph))
    return tuple(parts)


def _read_group(pieces: Sequence[Piece], rules: Rules) -> Batch:
    return join_batches([batch for piece in pieces for batch in _read_patiently(piece, rules)])


def _read_patiently(piece: Piece, rules: Rules) -> list[Batch]:
    pause, deadline = _FIRST_PAUSE, None
    while True:
        try:
            return [clean(rows, rules) for rows in piece.read()]
        except Unreachable:
            deadline = deadline or time.monotonic() + _PATIENCE
            if time.monotonic() + pause > deadline:
                raise
        time.sleep(pause)
        pause *= 2


def _groups(pieces: list[Piece]) -> list[list[Piece]]:
    groups: list[list[Piece]] = []
    load = 0
    for piece in pieces:
        effort = piece.effort + _OPENING_EFFORT
        if not groups or load + effort > 1.1 * PART_ROWS:
            groups.append([])
            load = 0
        groups[-1].append(piece)
        load += effort
    return groups
