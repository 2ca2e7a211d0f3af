"""Choose the sender, receiver and time among a table's columns, or ask."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from chipdask.errors import InputError, option
from chipdask.read.cleaning import time_column
from chipdask.read.columns import names as vocabulary
from chipdask.read.columns.asking import ROLES, Columns, label
from chipdask.read.columns.endpoints import are_alike, named_endpoints
from chipdask.read.columns.guessing import CLEAR_LEAD, TELLING, likeness, rank_readings
from chipdask.read.columns.timing import named_time, whole_time
from chipdask.read.options import Options
from chipdask.read.table import Roles, Table

_MOST_GUESSED = 16
# A column with so few values, each seen several times, is a category and holds no nodes.
_CATEGORIES, _ROWS_IN_EACH = 3, 4
_LEAST_FILLED = 0.9
# Integers that span one range reach this, even if a sample of a large log repeats none.
_SAME_RANGE = 0.45


@dataclass(frozen=True)
class Choice:
    """The `positions`, from 0, of the columns to read, in the order that `roles` describes.

    `guessed` is whether values had a say, and `telling` whether they left no doubt of the time.
    """

    table: Table
    positions: tuple[int, ...]
    roles: Roles
    guessed: bool = False
    telling: bool = True

    @property
    def time(self) -> Sequence[int]:
        return self.roles.time(self.positions)

    def sample_times(self) -> pa.Array:
        return time_column([self.table.sample(position) for position in self.time])

    def labels(self) -> dict[str, str]:
        """What to call the chosen columns."""
        names, n_ids = [label(self.table, p) for p in self.positions], self.roles.n_ids
        return {
            "sender": names[0],
            "receiver": ", ".join(names[1:n_ids]),
            "time": " + ".join(self.roles.time(names)),
            **({"count": names[n_ids]} if self.roles.counted else {}),
        }


def choose_columns(table: Table, options: Options) -> Choice:
    """Take the user's choices, then known names, then what the values suggest."""
    columns = Columns(table)
    receivers = [columns.find("receiver", choice) for choice in options.receivers]
    sender, time, count = (
        None if (choice := getattr(options, role)) is None else columns.find(role, choice)
        for role in ("sender", "time", "count")
    )
    columns.reserved = [*receivers[1:], *([] if count is None else [count])]
    found = [sender, receivers[0] if receivers else None, time]
    _check_distinct(columns, [p for p in (*found, *columns.reserved) if p is not None])
    if None in found[:2]:
        found[:2] = named_endpoints(columns, found)
    if found[2] is None:
        found[2] = named_time(columns, found)
    guessed = None in found
    sender, receiver, time = _guess(columns, found) if guessed else (p or 0 for p in found)
    telling = not guessed or columns.profile(time).timeliness >= 1
    times = whole_time(columns, time, (sender, receiver))
    roles = Roles(max(len(receivers), 1), count is not None)
    return Choice(table, (sender, receiver, *columns.reserved, *times), roles, guessed, telling)


def _check_distinct(columns: Columns, given: list[int]) -> None:
    table = columns.table
    if len(set(given)) < len(given):
        raise InputError(
            f"{label(table, max(given, key=given.count))!r} was given twice; {option('sender')}, "
            f"{option('receiver')} and {option('time')} must be three different columns, and "
            f"{option('count')} a fourth."
        )
    if len(table.names) < 3:
        unsplit = len(table.names) < 2 and table.format.startswith(("csv", "tsv", "text"))
        raise InputError(
            f"{table.name} needs three columns, for sender, receiver and time, but "
            f"{columns.listed()}{('; check ' + option('delimiter')) * unsplit}."
        )


def _guess(columns: Columns, found: list[int | None]) -> tuple[int, int, int]:
    names, free = columns.names, columns.free(found)
    unknown = [role for role, position in zip(ROLES, found, strict=True) if position is None]
    if len(names) > _MOST_GUESSED:
        raise columns.missing(unknown)
    profiles = {p: columns.profile(p) for p in columns.free([])}
    times = [p for p in free if not vocabulary.is_no_time(names[p])]
    readings = [
        (score, reading)
        for score, reading in rank_readings(
            profiles, found, times if found[2] is None else [found[2]]
        )
        if all(p in found or _may_hold_nodes(columns, p) for p in reading[:2])
    ]
    if not readings:
        in_order = all(position in (None, place) for place, position in enumerate(found))
        if in_order and names == ["", "", ""] and not columns.reserved:
            return 0, 1, 2  # so that reading names the first value that is wrong
        raise columns.missing(unknown)
    score, best = readings[0]
    rivals = [reading for other, reading in readings if score - other < CLEAR_LEAD]
    if len(rivals) > 1:
        raise columns.ambiguous(rivals)
    # A name that is not known is weaker than no name: it may be that of something else.
    sender, receiver, time = best
    if found[2] is None and names[time] and profiles[time].timeliness < TELLING:
        raise columns.missing(["time"])
    if (
        None in found[:2]
        and names[sender]
        and names[receiver]
        and not are_alike(columns, *best[:2])
    ):
        shared = {*vocabulary.words(names[sender])} & {*vocabulary.words(names[receiver])}
        like = likeness(profiles[sender], profiles[receiver])
        likely = like >= _SAME_RANGE or (like > 0 and shared - vocabulary.IDS) or len(profiles) == 3
        if found[:2] != [None, None] or not likely:
            raise columns.missing(unknown)
    return best


def _may_hold_nodes(columns: Columns, position: int) -> bool:
    """Whether a column that is not known by its name could be an endpoint."""
    name, found = columns.names[position], columns.profile(position)
    if not name or vocabulary.is_measure(name):
        return not name
    if len(columns.free([])) == 3:
        return True
    is_category = len(found.values) <= min(_CATEGORIES, found.size // _ROWS_IN_EACH)
    return not is_category and found.size >= _LEAST_FILLED * len(columns.table.sample(position))
