"""Find the time among named columns, and the columns that complete it."""

import re
from collections.abc import Sequence

from chipdask.errors import InputError, option
from chipdask.read.cells import shown
from chipdask.read.columns import names as vocabulary
from chipdask.read.columns.asking import ROLES, Columns

_PACKED_DAY = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_BARE_CLOCK = re.compile(r"(^|[ T])\d\d?:\d\d(:\d\d([.,]\d+)?)?$")
_UNZONED = re.compile(rf"{_BARE_CLOCK.pattern}|[AaPp]\.?[Mm]\.?$")


def named_time(columns: Columns, found: Sequence[int | None]) -> int | None:
    ranks = {p: vocabulary.time_rank(columns.names[p]) for p in columns.free(found)}
    named = [p for p, rank in ranks.items() if rank is not None]
    if len(named) <= 1:
        return named[0] if named else None
    if set(ROLES) <= set(columns.names) and columns.names.index("time") in named:
        return columns.names.index("time")
    usable = [p for p in named if columns.profile(p).timeliness > -1] or named
    plain = [p for p in usable if ranks[p] == 0]
    canonical = [p for p in plain if columns.names[p] == "time"]
    best = canonical or plain or [p for p in usable if ranks[p] == 1]
    days = [p for p in usable if _has_only_days(columns, p)]
    best = [p for p in best if p not in days] or best
    hours = [p for p in usable if p not in days and _could_be_time_of_day(columns, p)]
    has_clock = any(columns.profile(p).kind == "clock" for p in named)
    if not best and len(usable) == 1:
        return usable[0]
    if not best or (days and hours and not has_clock and best[0] in days + hours):
        parts = ", ".join(shown(columns.names[p]) for p in usable)
        raise InputError(
            f"The time in {columns.table.name} seems to be spread over the columns {parts}; "
            f"join them into one, or use one alone with {option('time')}."
        )
    if len(best) > 1:
        raise columns.ambiguous([(None, None, p) for p in best])
    return best[0]


def _could_be_time_of_day(columns: Columns, position: int) -> bool:
    found, words = columns.profile(position), vocabulary.words(columns.names[position])
    small = found.kind == "integer" and found.numbers.max() < 240_000
    return small and words in (("hour",), ("time",))


def _has_only_days(columns: Columns, position: int) -> bool:
    found = columns.profile(position)
    if found.kind == "integer":
        return all(_PACKED_DAY.fullmatch(value) for value in found.values)
    if found.kind != "date":
        return False
    values = columns.table.sample(position)[:200].drop_null().cast("string").to_pylist()
    return all(":" not in value or "00:00:00" in value for value in values)


def whole_time(columns: Columns, time: int, taken: Sequence[int]) -> tuple[int, ...]:
    """The time's column with those that complete it: a day, a time of day, AM or PM, a zone."""
    free = columns.free([*taken, time])
    beside = [
        p for p in free if abs(p - time) == 1 or vocabulary.time_rank(columns.names[p]) is not None
    ]
    if not beside or not any(map(columns.table.may_hold_dates, [time, *beside])):
        return (time,)
    parts = [time]
    if columns.profile(time).kind == "clock":
        days = [p for p in beside if _has_only_days(columns, p)]
        parts = [days[0], time] if len(days) == 1 else parts
    elif _has_only_days(columns, time):
        clocks = [p for p in beside if columns.profile(p).kind == "clock"]
        clocks = [p for p in clocks if not vocabulary.is_no_time(columns.names[p])]
        parts += [time + 1] if time + 1 in clocks else clocks[:1]
    while (after := parts[-1] + 1) in free and after not in parts:
        if columns.profile(after).kind != "suffix" or not _is_open_ended(columns, parts[-1], after):
            break
        parts.append(after)
    return tuple(parts)


def _is_open_ended(columns: Columns, position: int, suffix: int) -> bool:
    """Whether a column ends in a time of day that the next gives a half of the day or zone."""
    values = columns.profile(position).values
    halves = any(
        value[0] in "AaPp" and value[1] in "Mm." for value in columns.profile(suffix).values
    )
    ending = _BARE_CLOCK if halves else _UNZONED
    return bool(values) and all(map(ending.search, values))
