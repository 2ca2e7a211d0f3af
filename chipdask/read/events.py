"""The way in: find a log, settle how to read it, and plan its tasks."""

import os
from typing import Any

from chipdask.errors import InputError
from chipdask.read.columns import choose_columns
from chipdask.read.formats import open_tables
from chipdask.read.frames import as_table
from chipdask.read.listing import list_files
from chipdask.read.log import EventLog
from chipdask.read.options import Options
from chipdask.read.settling import settle_notation
from chipdask.read.table import Rules
from chipdask.read.tasks import plan_tasks


def read_events(source: Any, **choices: Any) -> EventLog:
    """Open a log of events."""
    if isinstance(source, EventLog):
        return source
    options = Options(**choices)
    sources = source if isinstance(source, list | tuple) else [source]
    paths = [os.fspath(s) for s in sources if isinstance(s, str | os.PathLike)]
    files = list_files(paths, options.storage_options)
    tables = [t for f in files for t in open_tables(f, options)]
    tables += [t for t in map(as_table, sources) if t]
    chosen = [choose_columns(t, options) for t in tables if not t.is_empty]
    if not chosen:
        raise InputError("The log has no events.")
    notation, notes = settle_notation(chosen, options)
    clock = notation.clock
    start, end = (None if at is None else clock.offset(at) for at in (options.start, options.end))
    rules = Rules(notation, start, end, options.skip_bad_rows)
    pieces = [p for c in chosen for p in c.table.pieces(c.positions, rules)]
    about = {
        "sources": [f.name for f in files[:3]] or ["frame"],
        "n_files": len(files),
        "format": tables[0].format,
        "columns": chosen[0].labels(),
        "notes": notes,
    }
    rows = sum(p.rows for p in pieces)
    parts = plan_tasks(pieces, rules)
    return EventLog(parts, rows, clock, start, end, options.drop_duplicates, about)
