"""Choose the sender, receiver and time among a table's columns, or ask."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import pyarrow as pa

from chipdask.errors import InputError, option
from chipdask.read.cleaning import time_column
from chipdask.read.columns import names as vocabulary
from chipdask.read.columns.asking import ROLES, Columns, label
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
        found[:2] = _named_endpoints(columns, found)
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


def _named_endpoints(columns: Columns, found: list[int | None]) -> list[int | None]:
    names = columns.names
    stems = {p: vocabulary.stem(names[p]) for p in columns.free(found) if names[p]}
    sides = []
    for given, role, known in zip(found, ROLES, vocabulary.ENDPOINTS, strict=False):
        matches = [p for p, (word, _) in stems.items() if word in known]
        exact = [p for p in matches if names[p] == role]
        sides.append([given] if given is not None else exact or matches)
    if not all(sides):
        sides = _named_pair(columns, found, sides) or sides
    for index, side in enumerate(sides):
        if len(side) > 1:
            side = [p for p in side if columns.profile(p).kind in ("integer", "text")] or side
        # from_id and from_name are the same reading, unlike `from` and `source`.
        if len(side) > 1 and len({stems[p][0] for p in side}) == 1:
            best = min(stems[p][1] for p in side)
            side = [p for p in side if stems[p][1] == best]
        sides[index] = side
    if any(len(side) > 1 for side in sides):
        return _likest(columns, sides, found)
    return [side[0] if side else None for side in sides]


def _named_pair(
    columns: Columns, found: list[int | None], sides: list[list[int]]
) -> list[list[int]] | None:
    """The columns whose names make endpoints only beside each other, such as u and v."""
    names, free = columns.names, columns.free(found)
    stems = {p: vocabulary.stem(names[p])[0] for p in free if not names[p].isdigit()}
    for wanted in vocabulary.PAIRS:
        pair = [[p for p, word in stems.items() if word == own] for own in wanted]
        # In s, t and a third that is not named as the time, t may well be the time.
        clash = wanted[1] == "t" and found[2] is None and named_time(columns, pair[1]) is None
        fits = all(not side or side == own for side, own in zip(sides, pair, strict=True))
        if all(pair) and not clash and (fits or found[:2] == [None, None]):
            return pair
    people, things = (
        side or [p for p, word in stems.items() if word in kind]
        for side, kind in zip(sides, (vocabulary.PEOPLE, vocabulary.THINGS), strict=True)
    )
    if not any(vocabulary.are_two_kinds(names[a], names[b]) for a, b in product(people, things)):
        return None
    # Beside a column of other people, the thing may be only what they spoke of.
    others = [p for p in free if p not in people + things and not vocabulary.is_measure(names[p])]
    return (
        None
        if any(_alike(columns, *pair) for pair in product(people, others))
        else [people, things]
    )


def _likest(columns: Columns, sides: list[list[int]], found: list[int | None]) -> list[int | None]:
    """Among several well-named pairs, the only one whose columns share their ids."""
    # A rival's partner may have a name that only mentions its role.
    others = columns.free([*found, *sides[0], *sides[1]])
    words = {p: {*vocabulary.words(columns.names[p])} for p in others}
    wider = [
        side + [p for p in others if given is None and known & words[p]]
        for side, given, known in zip(sides, found, vocabulary.ENDPOINTS, strict=False)
    ]
    pairs = [(a, b) for a, b in product(*wider) if a != b and (a in sides[0] or b in sides[1])]
    alike = [pair for pair in pairs if _alike(columns, *pair)]
    if len(alike) == 1:
        return list(alike[0])
    open_sides: list[Sequence[int | None]] = [side if side else (None,) for side in sides]
    raise columns.ambiguous([(*pair, found[2]) for pair in alike or product(*open_sides)])


def _alike(columns: Columns, one: int, other: int) -> bool:
    return likeness(columns.profile(one), columns.profile(other)) >= TELLING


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
    if None in found[:2] and names[sender] and names[receiver] and not _alike(columns, *best[:2]):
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
