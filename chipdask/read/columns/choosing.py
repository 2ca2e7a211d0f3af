"""Choose the sender, receiver and time among a table's columns, or ask."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

from chipdask.errors import InputError
from chipdask.read.cells import shown
from chipdask.read.columns import names as vocabulary
from chipdask.read.columns.guessing import CLEAR_LEAD, TELLING, likeness, profile, rank_readings
from chipdask.read.options import Options
from chipdask.read.table import Table

ROLES = ("sender", "receiver", "time")
_MOST_GUESSED = 16
_PACKED_DAY = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_BARE_CLOCK = re.compile(r"(^|[ T])\d\d?:\d\d(:\d\d([.,]\d+)?)?$")
_UNZONED = re.compile(rf"{_BARE_CLOCK.pattern}|[AaPp]\.?[Mm]\.?$")


@dataclass(frozen=True)
class Choice:
    """The `positions`, from 0, of sender, receiver, time and any columns that complete the time.

    `guessed` is whether values had a say, and `telling` whether they left no doubt of the time.
    """

    table: Table
    positions: tuple[int, ...]
    guessed: bool = False
    telling: bool = True

    def labels(self) -> dict[str, str]:
        """What to call the chosen columns."""
        sender, receiver, *time = (label(self.table, position) for position in self.positions)
        return {"sender": sender, "receiver": receiver, "time": " + ".join(time)}


def label(table: Table, position: int) -> str:
    return table.names[position] or f"column {position + 1}"


def choose_columns(table: Table, options: Options) -> Choice:
    """Take the user's choices, then known names, then what the values suggest."""
    return _Chooser(table, options).choose()


def first_rows(table: Table, count: int = 3) -> list[list[str]]:
    """The header, if any, and the first rows, with long values cut and control codes escaped."""
    width = min(len(table.names), _MOST_GUESSED)
    columns = [table.sample(position)[:count].to_pylist() for position in range(width)]
    rows = [table.names[:width]] if any(table.names) else []
    return [
        ["" if cell is None else shown(str(cell)).strip("'\"") for cell in row]
        for row in [*rows, *zip(*columns, strict=True)]
    ]


class _Chooser:
    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options, self.names = table, options, table.names
        self.profile = cache(lambda position: profile(table.sample(position)))

    def choose(self) -> Choice:
        found = [self._given(role) for role in ROLES]
        given = [position for position in found if position is not None]
        if len(set(given)) < len(given):
            raise InputError("--sender, --receiver and --time must be three different columns.")
        if len(self.names) < 3:
            unsplit = len(self.names) < 2 and self.table.format.startswith(("csv", "tsv", "text"))
            raise InputError(
                f"{self.table.name} needs three columns, for sender, receiver and time, but "
                f"{self._columns_found()}{'; check --delimiter' * unsplit}."
            )
        if None in found[:2]:
            found[:2] = self._named_endpoints(found)
        if found[2] is None:
            found[2] = self._named_time(found)
        guessed = None in found
        sender, receiver, time = self._guess(found) if guessed else (p or 0 for p in found)
        telling = not guessed or self.profile(time).timeliness >= 1
        times = self._whole_time(time, (sender, receiver))
        return Choice(self.table, (sender, receiver, *times), guessed, telling)

    def _given(self, role: str) -> int | None:
        choice = getattr(self.options, role)
        if choice is None:
            return None
        if isinstance(choice, str):
            for spelt in (str, lambda name: name.strip().casefold()):
                matches = [p for p, name in enumerate(self.names) if spelt(name) == spelt(choice)]
                if len(matches) > 1 and choice:
                    raise InputError(
                        f"{self.table.name} has several columns named {choice!r}; give --{role} "
                        f"a position, {' or '.join(str(p + 1) for p in matches)}."
                    )
                if matches and choice:
                    return matches[0]
        is_number = isinstance(choice, numbers.Integral) or choice.isdecimal()
        if is_number and 1 <= int(choice) <= len(self.names):
            return int(choice) - 1
        raise InputError(
            f"{self.table.name} has no column {choice!r} for --{role}; {self._columns_found()}"
            f"{', and positions count from 1' if is_number else ''}."
        )

    def _free(self, found: Sequence[int | None]) -> list[int]:
        return [position for position in range(len(self.names)) if position not in found]

    def _named_endpoints(self, found: list[int | None]) -> list[int | None]:
        stems = {p: vocabulary.stem(self.names[p]) for p in self._free(found) if self.names[p]}
        sides = []
        for given, role, known in zip(
            found, ROLES, (vocabulary.SENDERS, vocabulary.RECEIVERS), strict=False
        ):
            matches = [p for p, (word, _) in stems.items() if word in known]
            exact = [p for p in matches if self.names[p] == role]
            sides.append([given] if given is not None else exact or matches)
        if not all(sides):
            for first, second in vocabulary.PAIRS:
                pair = [
                    [
                        p
                        for p, (word, _) in stems.items()
                        if word == wanted and not self.names[p].isdigit()
                    ]
                    for wanted in (first, second)
                ]
                # In s, t and a third that is not named as the time, t may well be the time.
                clash = second == "t" and found[2] is None and self._named_time([*pair[1]]) is None
                fits = all(not side or side == own for side, own in zip(sides, pair, strict=True))
                if all(pair) and not clash and (fits or found[:2] == [None, None]):
                    sides = pair
                    break
        for index, side in enumerate(sides):
            if len(side) > 1:
                side = [p for p in side if self.profile(p).kind in ("integer", "text")] or side
            # from_id and from_name are the same reading, unlike `from` and `source`.
            if len(side) > 1 and len({stems[p][0] for p in side}) == 1:
                best = min(stems[p][1] for p in side)
                side = [p for p in side if stems[p][1] == best]
            sides[index] = side
        if any(len(side) > 1 for side in sides):
            return self._likest(sides, found[2])
        return [side[0] if side else None for side in sides]

    def _likest(self, sides: list[list[int]], time: int | None) -> list[int | None]:
        """Among several well-named pairs, the only one whose columns share their ids."""
        pairs = [(a, b) for a in sides[0] for b in sides[1]]
        alike = [(a, b) for a, b in pairs if likeness(self.profile(a), self.profile(b)) >= TELLING]
        if len(alike) == 1:
            return list(alike[0])
        open_sides: list[Sequence[int | None]] = [side if side else (None,) for side in sides]
        raise self._ambiguous([(*pair, time) for pair in alike or product(*open_sides)])

    def _named_time(self, found: Sequence[int | None]) -> int | None:
        ranks = {p: vocabulary.time_rank(self.names[p]) for p in self._free(found)}
        named = [p for p, rank in ranks.items() if rank is not None]
        if len(named) <= 1:
            return named[0] if named else None
        if set(ROLES) <= set(self.names) and self.names.index("time") in named:
            return self.names.index("time")
        usable = [p for p in named if self.profile(p).timeliness > -1] or named
        plain = [p for p in usable if ranks[p] == 0]
        canonical = [p for p in plain if self.names[p] == "time"]
        best = canonical or plain or [p for p in usable if ranks[p] == 1]
        days = [p for p in usable if self._has_only_days(p)]
        best = [p for p in best if p not in days] or best
        hours = [p for p in usable if p not in days and self._could_be_time_of_day(p)]
        has_clock = any(self.profile(p).kind == "clock" for p in named)
        if not best and len(usable) == 1:
            return usable[0]
        if not best or (days and hours and not has_clock and best[0] in days + hours):
            parts = ", ".join(shown(self.names[p]) for p in usable)
            raise InputError(
                f"The time in {self.table.name} seems to be spread over the columns {parts}; "
                "join them into one, or use one alone with --time."
            )
        if len(best) > 1:
            raise self._ambiguous([(None, None, p) for p in best])
        return best[0]

    def _could_be_time_of_day(self, position: int) -> bool:
        found, words = self.profile(position), vocabulary.words(self.names[position])
        small = found.kind == "integer" and found.numbers.max() < 240_000
        return small and words in (("hour",), ("time",))

    def _has_only_days(self, position: int) -> bool:
        found = self.profile(position)
        if found.kind == "integer":
            return all(_PACKED_DAY.fullmatch(value) for value in found.values)
        if found.kind != "date":
            return False
        values = self.table.sample(position)[:200].drop_null().cast("string").to_pylist()
        return all(":" not in value or "00:00:00" in value for value in values)

    def _whole_time(self, time: int, endpoints: tuple[int, int]) -> tuple[int, ...]:
        """The time's column with those that complete it: a day, a time of day, AM or PM, a zone."""
        free = self._free([*endpoints, time])
        beside = [
            p for p in free if abs(p - time) == 1 or vocabulary.time_rank(self.names[p]) is not None
        ]
        if not beside or not any(map(self.table.may_hold_dates, [time, *beside])):
            return (time,)
        columns = [time]
        if self.profile(time).kind == "clock":
            days = [p for p in beside if self._has_only_days(p)]
            columns = [days[0], time] if len(days) == 1 else columns
        elif self._has_only_days(time):
            clocks = [p for p in beside if self.profile(p).kind == "clock"]
            clocks = [p for p in clocks if not vocabulary.is_measure(self.names[p])]
            columns += [time + 1] if time + 1 in clocks else clocks[:1]
        while (after := columns[-1] + 1) in free and after not in columns:
            if self.profile(after).kind != "suffix" or not self._is_open_ended(columns[-1], after):
                break
            columns.append(after)
        return tuple(columns)

    def _is_open_ended(self, position: int, suffix: int) -> bool:
        """Whether a column ends in a time of day that the next gives a half of the day or zone."""
        values = self.profile(position).values
        halves = any(
            value[0] in "AaPp" and value[1] in "Mm." for value in self.profile(suffix).values
        )
        ending = _BARE_CLOCK if halves else _UNZONED
        return bool(values) and all(map(ending.search, values))

    def _guess(self, found: list[int | None]) -> tuple[int, int, int]:
        unknown = " and ".join(role for role, p in zip(ROLES, found, strict=True) if p is None)
        unknown = unknown.replace("sender and receiver and", "sender, receiver and")
        if len(self.names) > _MOST_GUESSED:
            raise self._missing(unknown)
        profiles = {p: self.profile(p) for p in range(len(self.names))}
        times = [p for p in self._free(found) if not vocabulary.is_measure(self.names[p])]
        if found[2] is not None:
            times = [found[2]]
        readings = rank_readings(profiles, found, times)
        if not readings:
            in_order = all(position in (None, place) for place, position in enumerate(found))
            if in_order and self.names == ["", "", ""]:
                return 0, 1, 2  # so that reading names the first value that is wrong
            raise self._missing(unknown)
        score, best = readings[0]
        rivals = [reading for other, reading in readings if score - other < CLEAR_LEAD]
        if len(rivals) > 1:
            raise self._ambiguous(rivals)
        # A name that is not known is weaker than no name: it may be that of something else.
        sender, receiver, time = best
        if found[2] is None and self.names[time] and profiles[time].timeliness < TELLING:
            raise self._missing("time")
        half_named = found[:2].count(None) == 1 and self.names[sender] and self.names[receiver]
        if half_named and likeness(profiles[sender], profiles[receiver]) < TELLING:
            raise self._missing(unknown)
        return best

    def _columns_found(self) -> str:
        if not any(self.names):
            return f"it has {len(self.names)} column{'s' * (len(self.names) != 1)} and no header"
        listed = [shown(label(self.table, p)) for p in range(min(len(self.names), 40))]
        return f"its columns are {', '.join(listed)}{', ...' * (len(self.names) > 40)}"

    def _missing(self, roles: str) -> InputError:
        flags = ", ".join(f"--{role}" for role in ROLES if role in roles)
        return InputError(
            f"Cannot find the {roles} in {self.table.name}: {self._columns_found()}; "
            f"choose with {flags}, by name or by position from 1."
        )

    def _ambiguous(self, readings: Sequence[Sequence[int | None]]) -> InputError:
        def flag(role: str, position: int) -> str:
            name = self.names[position]
            plain = name.isidentifier() and self.names.count(name) == 1
            return f"--{role} {name if plain else position + 1}"

        choices = [
            " ".join(flag(role, p) for role, p in zip(ROLES, reading, strict=True) if p is not None)
            for reading in readings[:4]
        ]
        rows = "".join(f"\n    {' | '.join(row)}" for row in first_rows(self.table))
        return InputError(
            f"The columns of {self.table.name} can be read in more than one way. It begins:{rows}"
            f"\nPass one of:{''.join(f'{chr(10)}    {choice}' for choice in choices)}"
        )
