"""Open the files of a log and choose their columns so that all are read alike."""

import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from chipdask.errors import InputError, option
from chipdask.read.columns.choosing import Choice, choose_columns
from chipdask.read.columns.guessing import profile
from chipdask.read.columns.names import RECEIVERS, SENDERS, stem, time_rank
from chipdask.read.formats.folders import WithFolderColumns
from chipdask.read.formats.opening import open_tables
from chipdask.read.options import Options
from chipdask.read.sources.files import File
from chipdask.read.table import Table

_Found = TypeVar("_Found")
_REQUESTS_AT_ONCE = 16
# A guess from fewer rows than this gives way to that from a larger file.
_ROWS_FOR_A_GUESS = 100
_SECOND_OPINIONS = 40


def map_files(function: Callable[[File], _Found], files: Sequence[File]) -> list[_Found]:
    """Apply a function to each file, side by side where the wait is for a network."""
    if len(files) < 2 or all(file.is_local for file in files):
        return list(map(function, files))
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        return list(pool.map(function, files))
    finally:
        pool.shutdown(cancel_futures=True)


class Gatherer:
    """Remembers the layouts it has seen. `left_out` are files in folders that are no logs."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.left_out: list[str] = []
        self._by_names: dict[tuple[object, ...], Choice] = {}
        self._by_width: dict[int, Choice] = {}
        self._opinions = 0

    def open(self, files: Sequence[File]) -> list[Table]:
        opened = map_files(lambda file: open_tables(file, self.options), files)
        return [table for tables in opened for table in tables]

    def choose(self, tables: Sequence[Table]) -> list[Choice]:
        """A choice for each table with rows. Those with headers lead, then the larger ones."""
        tables = self._logs([table for table in tables if not table.is_empty])
        order = sorted(tables, key=lambda t: (not any(t.names), -(t.file.length if t.file else 0)))
        chosen = {id(table): self._choose(table) for table in order}
        return [chosen[id(table)] for table in tables]

    def _logs(self, tables: list[Table]) -> list[Table]:
        """Leave out lookup tables that lie beside a log, but never a damaged part of it."""
        shapes = {_shape(table) for table in tables if len(table.names) >= 3}

        def is_stray(table: Table) -> bool:
            if not shapes or table.file is None or table.file.named or table.file.folders:
                return False
            return (
                len(table.names) == 2 and _shape(table) not in shapes and len(table.sample(0)) > 2
            )

        strays = [table for table in tables if is_stray(table)]
        self.left_out += [table.name for table in strays]
        return [table for table in tables if table not in strays]

    def _choose(self, table: Table) -> Choice:
        if not any(table.names):
            return self._choose_unnamed(table)
        folders = table.file.folders if table.file else {}
        folders = {key: value for key, value in folders.items() if key not in table.names}
        layout = (table.format, *table.names, None, *folders)
        if known := self._by_names.get(layout):
            widened = isinstance(known.table, WithFolderColumns)
            return replace(known, table=WithFolderColumns(table, folders) if widened else table)
        choice = self._by_names[layout] = self._choose_named(table, folders)
        if choice.table is table:
            self._by_width.setdefault(len(table.names), choice)
        return choice

    def _choose_named(self, table: Table, folders: dict[str, str | None]) -> Choice:
        """Folders supply only what the file lacks: `date=` is seldom the time of an event."""
        options = self.options
        asked = (options.sender, *options.receivers, options.time, options.count)
        stems = {stem(name)[0] for name in table.names}
        lacking = [known for known in (SENDERS, RECEIVERS) if not stems & known]
        if not any(key in asked or any(stem(key)[0] in k for k in lacking) for key in folders):
            try:
                choice = choose_columns(table, options)
                lacks_day = any(time_rank(key) is not None for key in folders) and _is_clock(choice)
                if not lacks_day:
                    return choice
            except InputError:
                timed = options.time is not None or any(
                    time_rank(n) is not None for n in table.names
                )
                if timed or all(time_rank(key) is None for key in folders):
                    raise
        elif options.time is None and any(time_rank(name) is not None for name in table.names):
            own = [name for name in table.names if time_rank(name) is not None]
            options = replace(options, time=own[0]) if len(own) == 1 else options
        return choose_columns(WithFolderColumns(table, folders), options)

    def _choose_unnamed(self, table: Table) -> Choice:
        leader = self._by_width.get(len(table.names))
        if leader is None:
            choice = self._by_width[len(table.names)] = choose_columns(table, self.options)
            return choice
        following = replace(leader, table=table)
        self._opinions += 1
        if self._opinions > _SECOND_OPINIONS and _first_row(table) == _first_row(leader.table):
            return following
        try:
            own = choose_columns(table, self.options)
        except InputError:
            return following
        if own.time == leader.time:
            return following
        if own.telling:
            return own
        if len(table.sample(0)) < _ROWS_FOR_A_GUESS:
            return following
        raise InputError(
            f"The time seems to be column {leader.time[0] + 1} in {leader.table.name} but column "
            f"{own.time[0] + 1} in {table.name}; give the files headers, or pass "
            f"{option('sender')}, {option('receiver')} and {option('time')} if their columns are "
            "in one order."
        )


def _is_clock(choice: Choice) -> bool:
    table, (time, *rest) = choice.table, choice.time
    return not rest and table.may_hold_dates(time) and profile(table.sample(time)).kind == "clock"


def _shape(table: Table) -> str:
    """A file's name without the numbers that tell the parts of one log apart."""
    return re.sub(r"[\da-f-]{8,}|\d+", "0", table.name.rpartition("/")[2])


def _first_row(table: Table) -> list[tuple[bool, bool]]:
    """For each cell, whether it is a whole number and whether it is as long as a date."""
    return [(cell.isdigit(), len(cell) > 8) for cell in table.first_row()]
