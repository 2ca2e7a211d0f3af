"""Leave out the files that lie outside the window, without losing an event.

A date in a path is only a hint: it may be local time, the day of arrival, or about something else.
It says which files to doubt. Those are judged by their statistics or their rows, nearest first. The
hint alone rules a file out only when looking has become costly and no file has contradicted it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np
import pyarrow as pa

from chipdask.errors import InputError
from chipdask.read.cleaning import time_column
from chipdask.read.columns.choosing import Choice
from chipdask.read.formats.opening import open_tables
from chipdask.read.options import Options
from chipdask.read.planning.gathering import Gatherer, map_files
from chipdask.read.sources.files import File
from chipdask.read.table import Rules, Table
from chipdask.read.times.clock import Clock
from chipdask.read.times.offsets import read_times
from chipdask.read.times.units import unit_seconds

# How far time zones can put an event from the day that it is filed under.
_MARGIN = 15 * 3600.0
_ROWS_TO_CHECK = 5_000_000
_EARLIER_FILES_TO_CHECK = 500
_DATE = re.compile(r"(?<![\da-f])((?:19|20)\d\d)([-_/]?)(\d\d)\2(\d\d)(?!\d)")


@dataclass(frozen=True)
class Doubt:
    """A file whose path dates it `distance` seconds before the window, or after it if `later`."""

    file: File
    distance: float
    later: bool


def period(file: File) -> tuple[float, float] | None:
    """The first and last second since 1970 of the day, month or year that a path names."""
    keys = {key.lower(): value or "" for key, value in file.folders.items()}
    stamp = None
    # A partition's date overrules one in a file name, which may be the day it was written.
    for text in keys.values() or ["/".join(file.path.split("/")[-4:])]:
        if dates := _DATE.findall(text):
            stamp = "{0}-{2}-{3}".format(*dates[-1])
        elif re.fullmatch(r"\d{4}-\d\d", text) and stamp is None:
            stamp = text
    if stamp is None and "year" in keys:
        parts = takewhile(str.isdecimal, (keys.get(key, "") for key in ("year", "month", "day")))
        stamp = "-".join(f"{part:0>2}" for part in parts)
    try:
        first = np.datetime64(stamp or "none")
    except ValueError:
        return None
    begin, end = np.array([first, first + 1]).astype("datetime64[s]").astype(float)
    return begin, end - 1e-3


def split_by_path(files: Sequence[File], options: Options) -> tuple[list[File], list[Doubt]]:
    """The files that may well be in the window, and the doubtful ones from the nearest on."""
    if options.start is None and options.end is None:
        return list(files), []
    unit = unit_seconds(options.time_unit or "s")

    def seconds(value: object, default: float) -> float:
        for clock in (Clock(0, True, 1.0), Clock(0, False, unit))[options.time_unit is not None :]:
            try:
                return (
                    default
                    if value is None
                    else clock.offset(value) * (clock.seconds_per_unit or 1)
                )
            except InputError:
                continue
        return default

    start, end = seconds(options.start, -np.inf), seconds(options.end, np.inf)
    periods = list(map(period, files))
    likely, doubts = [], []
    for file, named in zip(files, periods, strict=True):
        if named is None or (named[1] >= start and named[0] < end):
            likely.append(file)
        else:
            doubts.append(Doubt(file, max(start - named[1], named[0] - end), named[0] >= end))
    if len(set(periods)) == 1:
        return list(files), []
    return likely, sorted(doubts, key=lambda doubt: doubt.distance)


@dataclass
class Pruner:
    """Judges doubtful files. `unreadable` and `trusted` are those left out on their path's word."""

    gatherer: Gatherer
    rules: Rules
    unreadable: list[str] = field(default_factory=list)
    trusted: int = 0
    # The farthest that any event was seen from the period that its path names, if one was seen.
    _straying: float | None = None
    _allowance: int = _ROWS_TO_CHECK

    def survivors(self, likely: Sequence[Choice], doubts: Sequence[Doubt]) -> list[Choice]:
        """The doubtful tables that have, or may have, an event in the window."""
        if not doubts:
            return []
        for choice in likely:
            self._observe(choice, choice.table.span(choice.positions, self.rules))
        # Late events are filed after their day, so every later file is worth a look.
        earlier = [doubt for doubt in doubts if not doubt.later and doubt.distance > _MARGIN]
        unopened = earlier[_EARLIER_FILES_TO_CHECK:]
        passed = set(unopened)
        kept, unsure, faults = self._examine([doubt for doubt in doubts if doubt not in passed])
        if self._straying is None or self._straying > _MARGIN:
            more = self._examine(unopened)
            kept, unsure, faults, unopened = kept + more[0], unsure + more[1], faults + more[2], []

        reach = np.inf if self._straying is None or self._straying > _MARGIN else _MARGIN
        for doubt, error in faults:
            if doubt.distance <= (0 if self._straying == 0 else reach):
                raise error
            self.unreadable.append(doubt.file.name)
        kept += [choice for doubt, choice in unsure if doubt.distance <= reach]
        self.trusted = len(unopened) + sum(doubt.distance > reach for doubt, _ in unsure)
        return kept

    def _examine(
        self, doubts: list[Doubt]
    ) -> tuple[list[Choice], list[tuple[Doubt, Choice]], list[tuple[Doubt, InputError]]]:
        """Tables with events in the window, tables too costly to rule out, and faulty files."""

        def try_open(file: File) -> list[Table] | InputError:
            try:
                return open_tables(file, self.gatherer.options)
            except InputError as error:
                return error

        kept, unsure, faults = [], [], []
        for doubt, tables in zip(
            doubts, map_files(try_open, [d.file for d in doubts]), strict=True
        ):
            try:
                if isinstance(tables, InputError):
                    raise tables
                for choice in self.gatherer.choose(tables):
                    verdict = self._reaches_window(choice)
                    if verdict is None:
                        unsure.append((doubt, choice))
                    elif verdict:
                        kept.append(choice)
            except InputError as error:
                faults.append((doubt, error))
        return kept, unsure, faults

    def _reaches_window(self, choice: Choice) -> bool | None:
        table, rules = choice.table, self.rules
        if (span := table.span(choice.positions, rules)) is not None:
            self._observe(choice, span)
            return not rules.excludes(*span)
        if self._holds_one(choice, choice.sample_times())[0]:
            return True
        pieces = table.pieces(choice.positions, replace(rules, skip_bad_rows=True))
        effort = sum(piece.effort for piece in pieces)
        if effort > self._allowance:
            return None
        self._allowance -= effort
        damaged = False
        for rows in (rows for piece in pieces for rows in piece.read()):
            found, unparsed = self._holds_one(choice, time_column(choice.roles.time(rows.columns)))
            if found:
                return True
            damaged |= unparsed or bool(rows.malformed)
        return None if damaged else False

    def _holds_one(self, choice: Choice, stored: pa.Array) -> tuple[bool, bool]:
        """Whether some rows have a time in the window, and whether they have an unreadable one."""
        times, unparsed = read_times(stored, self.rules.notation)
        times = times[np.isfinite(times)]
        self._observe(choice, (times.min(), times.max()) if len(times) else None)
        start, end = self.rules.start, self.rules.end
        inside = (times >= (-np.inf if start is None else start)) & (
            times <= (np.inf if end is None else end)
        )
        return bool(inside.any()), unparsed is not None and bool(unparsed.any())

    def _observe(self, choice: Choice, span: tuple[float, float] | None) -> None:
        named = period(choice.table.file) if choice.table.file else None
        if span is not None and named is not None:
            clock = self.rules.notation.clock
            unit = clock.seconds_per_unit or 1
            first, last = ((clock.value(end) - clock.epoch) * unit for end in span)
            self._straying = max(self._straying or 0, named[0] - first, last - named[1] - 1e-3, 0)
