"""What a log would be read as, judged from its first rows."""

from itertools import islice
from typing import Any

import numpy as np

from chipdask.errors import as_flag
from chipdask.read.batch import join_batches
from chipdask.read.cleaning import clean
from chipdask.read.columns.asking import label
from chipdask.read.columns.guessing import profile
from chipdask.read.options import Options
from chipdask.read.planning.plan import Plan, plan_reading
from chipdask.read.times.epochs import epoch_unit

_EVENTS_SHOWN = 5
_FILES_SHOWN = 5
_EFFORT_READ_WHOLE = 1_000_000


def preview(source: Any, **choices: Any) -> dict[str, Any]:
    """JSON-safe facts about a log, from all of a small one or one block of a large one."""
    plan = plan_reading(source, Options(**choices))
    clock, table = plan.rules.notation.clock, plan.choices[0].table
    blocks = (rows for piece in plan.pieces for rows in piece.read())
    batches = [clean(rows, plan.rules) for rows in islice(blocks, 1)]
    is_whole = sum(piece.effort for piece in plan.pieces) <= _EFFORT_READ_WHOLE
    if is_whole:
        batches += [clean(rows, plan.rules) for rows in blocks]
    batch = join_batches(batches)
    n_rows = len(batch) + sum(batch.dropped.values())
    times = batch.time
    ends = [clock.show(end) for end in (times.min(), times.max())] if len(times) else [None, None]
    first = (batch.sender, batch.receiver, times)
    return {
        **plan.description(),
        "files": [file.name for file in plan.files[:_FILES_SHOWN]],
        "n_bytes": sum(file.length for file in plan.files),
        "estimated_rows": n_rows if is_whole else plan.estimated_rows,
        "all_columns": [label(table, position) for position in range(len(table.names))],
        "ids": "integers" if isinstance(batch.sender, np.ndarray) else "text",
        "times": _kind_of_time(plan),
        "timezone": clock.timezone,
        "sample": {
            "is_whole": is_whole,
            "n_rows": n_rows,
            "n_events": batch.n_events,
            "dropped": batch.dropped,
            "first_time": ends[0],
            "last_time": ends[1],
            "events": [
                {"sender": sender, "receiver": receiver, "time": clock.show(time)}
                for sender, receiver, time in zip(
                    *(_first(column) for column in first), strict=True
                )
            ],
        },
    }


def _first(column: Any) -> list[Any]:
    head = column[:_EVENTS_SHOWN]
    return head.tolist() if isinstance(head, np.ndarray) else head.to_pylist()


def _kind_of_time(plan: Plan) -> str:
    clock, choice = plan.rules.notation.clock, plan.choices[0]
    if clock.dated:
        return "dates, in UTC unless they name a zone"
    if clock.seconds_per_unit is not None:
        return f"numbers, in units of {clock.show_duration(1)}"
    numbers, flag = profile(choice.sample_times()).numbers, as_flag("time_unit", None)
    if len(numbers) and (unit := epoch_unit(*np.quantile(numbers, [0.1, 0.9], method="nearest"))):
        return f"numbers; if they count from 1970, {flag} {unit} shows them as dates"
    return f"numbers, in a unit that {flag} can name"
