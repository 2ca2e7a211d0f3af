"""Everything that is decided about a log before its rows are read."""

import hashlib
import json
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from chipdask.errors import InputError, as_flag, option, spell, warn
from chipdask.read.columns.choosing import Choice
from chipdask.read.formats.frames import as_table
from chipdask.read.formats.lazy_polars import LazyPolarsTable
from chipdask.read.options import Options
from chipdask.read.planning.gathering import Gatherer
from chipdask.read.planning.noting import column_doubts, column_notes, is_two_sided, look_at_ids
from chipdask.read.planning.pruning import Doubt, Pruner, split_by_path
from chipdask.read.planning.settling import settle_notation
from chipdask.read.sources.files import File
from chipdask.read.sources.listing import list_files
from chipdask.read.sources.spooling import is_stream, stream_name
from chipdask.read.table import Piece, Roles, Rules, Table
from chipdask.read.times.offsets import Notation
from chipdask.read.times.units import counted
from chipdask.store.redaction import redact

_MOST_NOTES = 8


@dataclass(frozen=True)
class Plan:
    """The tables that will be read, as `choices`, and the `pieces` that they divide into."""

    sources: list[str]
    options: Options
    rules: Rules
    choices: list[Choice]
    pieces: list[Piece]
    notes: list[str]
    ids: str | None
    """What `EventLog._ids` holds."""

    @property
    def files(self) -> list[File]:
        return [choice.table.file for choice in self.choices if choice.table.file]

    @property
    def estimated_rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    def description(self) -> dict[str, Any]:
        return {
            "sources": self.sources,
            "n_files": len(self.files),
            "format": ", ".join(dict.fromkeys(choice.table.format for choice in self.choices)),
            "columns": self.choices[0].labels(),
            **_id_settings(self.rules),
            "notes": [spell(note, as_flag) for note in self.notes],
        }

    def fingerprint(self) -> str | None:
        files = self.files
        if len(files) < len(self.choices) or not all(file.version for file in files):
            return None
        # A URL's signature changes while its file does not, and is a secret besides.
        facts = sorted(
            (redact(f.path), f.member or "", f.size, f.version, zlib.crc32(f.deleted))
            for f in files
        )
        chosen = {f.name: getattr(self.options, f.name) for f in fields(Options) if f.repr}
        # A lake table can rename its columns and leave its files as they are.
        layouts = sorted({choice.positions for choice in self.choices})
        return hashlib.sha256(
            json.dumps([facts, chosen, layouts], default=str).encode()
        ).hexdigest()


def plan_reading(source: Any, options: Options) -> Plan:
    """Find a log's tables, choose their columns, settle the times and prune."""
    paths, frames = _sort_sources(source)
    sources = [
        *(stream_name(p) if is_stream(p) else redact(p, options.storage_options) for p in paths),
        *(f"a {table.format} frame" for table in frames),
    ]
    files = list_files(paths, options.storage_options)
    likely, doubts = split_by_path(files, options)
    gatherer = Gatherer(options)
    choices = gatherer.choose([*gatherer.open(likely), *frames])
    witnesses = choices or _nearest(gatherer, doubts)
    if not witnesses:
        raise InputError(f"The log has no events: {_listed(sources)} has no rows.")
    notation, notes = settle_notation(witnesses, options)
    two_sided, why = is_two_sided(witnesses[0], options)
    rules = _rules(notation, witnesses[0].roles, two_sided, options)

    pruner = Pruner(gatherer, rules)
    choices += pruner.survivors(choices, doubts)
    divided = [(choice, choice.table.pieces(choice.positions, rules)) for choice in choices]
    choices = [choice for choice, pieces in divided if pieces]
    if not choices:
        given = (("start", options.start), ("end", options.end))
        window = " and ".join(option(k, str(value)) for k, value in given if value is not None)
        raise InputError(f"The log has no events within {window}.")

    notes = [
        *column_notes(choices, options),
        *why,
        *(c.table.file.note for c in choices if c.table.file and c.table.file.note),
        *(n for c in choices for n in c.table.notes),
        *notes,
    ]
    notes = list(dict.fromkeys(notes))[:_MOST_NOTES]
    read = {choice.table.file.path for choice in choices if choice.table.file}
    if rules.has_window and len(files) > len(read):
        notes.append(f"Left out {counted(len(files) - len(read), 'file')} outside the window.")
    if pruner.trusted:
        notes.append(f"The dates in the paths of {pruner.trusted:,} of them were taken on trust.")
    ids, warnings = look_at_ids(choices, rules, _id_settings(rules))
    warnings += column_doubts(choices[0], options)
    for names, fault in (
        (gatherer.left_out, "has only two columns"),
        (pruner.unreadable, "cannot be read, and is dated outside the window"),
    ):
        if names:
            warnings.append(f"Left out {_listed(names)}, which {fault}.")
    for message in warnings:
        warn(message)
    pieces = [piece for _, pieces in divided for piece in pieces]
    return Plan(sources, options, rules, choices, pieces, notes + warnings, ids)


def _id_settings(rules: Rules) -> dict[str, Any]:
    return {
        name: getattr(rules, name) for name in ("two_sided", "literal_ids", "receiver_separator")
    }


def _sort_sources(source: Any) -> tuple[list[Any], list[Table]]:
    if isinstance(source, dict):
        source = pd.DataFrame({name: pd.Series(column) for name, column in source.items()})
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The log has no events: the list of inputs is empty.")
    if all(isinstance(row, list | tuple | dict) for row in sources):
        sources = [pd.DataFrame(sources, dtype=object)]
    paths: list[Any] = []
    frames: list[Table] = []
    for item in sources:
        if isinstance(item, str | os.PathLike):
            paths.append(str(item) if "://" in str(item) else os.fsdecode(item))
        elif is_stream(item):
            paths.append(item)
        elif hasattr(type(item), "sink_parquet"):
            frames.append(LazyPolarsTable(item))
        elif (table := as_table(item)) is not None:
            frames.append(table)
        else:
            raise InputError(
                f"Cannot read events from a {type(item).__name__}; give a path, a URL, a pandas, "
                "Dask or Polars frame, or a list of them."
            )
    return paths, frames


def _nearest(gatherer: Gatherer, doubts: Sequence[Doubt]) -> list[Choice]:
    """Some table to learn the times from, when no path is dated within the window."""
    for doubt in doubts:
        if choices := gatherer.choose(gatherer.open([doubt.file])):
            return choices
    return []


def _rules(notation: Notation, roles: Roles, two_sided: bool, options: Options) -> Rules:
    limits = []
    for name, value in (("start", options.start), ("end", options.end)):
        try:
            limits.append(None if value is None else notation.clock.offset(value))
        except InputError as error:
            raise InputError(f"{option(name)} {error.template}") from None
    start, end = limits
    if start is not None and end is not None and start >= end:
        raise InputError(
            f"{option('start')} {options.start} must be before {option('end')} {options.end}."
        )
    return Rules(
        notation, roles, start, end, options.skip_bad_rows, two_sided, options.literal_ids,
        options.receiver_separator,
    )  # fmt: skip


def _listed(names: Sequence[str]) -> str:
    return names[0] + (f" (and {len(names) - 1:,} more)" if len(names) > 1 else "")
