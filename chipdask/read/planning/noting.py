"""What the chosen columns, the others and the first rows suggest that the user should know."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from chipdask.errors import option
from chipdask.read.batch import as_text, join_batches
from chipdask.read.cells import is_text, shown
from chipdask.read.cleaning import clean
from chipdask.read.columns import names as vocabulary
from chipdask.read.columns.choosing import Choice
from chipdask.read.ids.doubts import doubts_about
from chipdask.read.options import Options
from chipdask.read.table import Rows, Rules, spread

_TABLES_SAMPLED = 3


def is_two_sided(choice: Choice, options: Options) -> tuple[bool, list[str]]:
    """Whether the log has two sides, and a note if that was not the user's own choice."""
    if options.two_sided is not None:
        return options.two_sided, []
    sender, receiver = (choice.table.names[position] for position in choice.positions[:2])
    if not (choice.table.two_sided or vocabulary.are_two_kinds(sender, receiver)):
        return False, []
    return True, [
        "Senders and receivers were read as two kinds of node, each with its own ids; "
        f"{option('two_sided', False)} undoes that."
    ]


def column_notes(choices: Sequence[Choice], options: Options) -> list[str]:
    notes = []
    if any(choice.guessed for choice in choices):
        notes.append(
            f"Columns were guessed from their values; {option('sender')}, {option('receiver')} "
            f"and {option('time')} set them."
        )
    first = choices[0].labels()
    others = {tuple(c.labels().values()): c for c in reversed(choices) if c.labels() != first}
    for labels, choice in list(others.items())[:2]:
        notes.append(f"In {choice.table.name}, the columns taken are {', '.join(labels)}.")
    copies = [name for name in _unused(choices[0]) if vocabulary.stem(name)[0] in ("cc", "bcc")]
    if copies and not options.receivers:
        notes.append(
            f"The receivers in {' and '.join(map(shown, copies))} were not read; give "
            f"{option('receiver')} each column that should be."
        )
    return notes


def column_doubts(choice: Choice, options: Options) -> list[str]:
    counts = [name for name in _unused(choice) if vocabulary.is_count(name)]
    if options.count is not None or not counts:
        return []
    return [
        f"Each row was read as one event; if the column {shown(counts[0])} says how many it "
        f"stands for, pass {option('count', counts[0])}."
    ]


def look_at_ids(
    choices: Sequence[Choice], rules: Rules, reading: dict[str, Any]
) -> tuple[str | None, list[str]]:
    """The kind of the log's ids as `EventLog._ids` has it, and warnings about the first ones."""
    n_ids = rules.roles.n_ids
    kinds = {choice.table.kind(p) for choice in choices for p in choice.positions[:n_ids]}
    if all(kind and pa.types.is_integer(kind) and kind != pa.uint64() for kind in kinds):
        return "integers", []
    lenient = replace(rules, start=None, end=None, skip_bad_rows=True)
    batch = join_batches(
        [
            clean(Rows([*map(c.table.sample, c.positions)], str, c.table.untyped), lenient)
            for c in spread(choices)[:_TABLES_SAMPLED]
        ]
    )
    if isinstance(batch.sender, np.ndarray):
        return None, []
    senders, receivers = (as_text(ids).unique() for ids in (batch.sender, batch.receiver))
    # In a file with no types, the only words may be in rows that the window leaves out.
    is_sure = not rules.has_window or any(kind and is_text(kind) for kind in kinds)
    return "text" if is_sure else None, doubts_about(senders, receivers, reading)


def _unused(choice: Choice) -> list[str]:
    return [name for p, name in enumerate(choice.table.names) if p not in choice.positions]
