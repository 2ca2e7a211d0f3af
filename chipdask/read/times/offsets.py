"""Turn a column of any type into offsets on the log's clock."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read.cells import flags, is_text, trimmed
from chipdask.read.times.clock import Clock
from chipdask.read.times.dates import parse_dates
from chipdask.read.times.numerals import parse_numbers, subtract

# What databases, spreadsheets and statistics packages write for a missing time.
_MISSING = pa.array(
    ["na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "nil", "\\n", "-", "?", "."]
)
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True)
class Notation:
    """How a log writes its times, settled once for all of its files.

    Attributes
    ----------
    dayfirst, decimal, pattern
        The order of day and month, the decimal mark, and a strptime format if one was given.
    number_seconds
        In a log of dates, the unit of any times that are numbers since 1970 instead.
    """

    clock: Clock
    dayfirst: bool | None = None
    decimal: str = "."
    pattern: str | None = None
    number_seconds: float | None = None


def read_times(column: pa.Array, notation: Notation) -> tuple[np.ndarray, np.ndarray | None]:
    """Offsets, with NaN where there is none, and a mask of those NaN that are not mere blanks."""
    kind, clock = column.type, notation.clock
    if pa.types.is_dictionary(kind):
        return read_times(column.dictionary_decode(), notation)
    if is_text(kind):
        return _from_text(trimmed(column), notation)
    if clock.dated and (pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
        stamps = column.cast(pa.timestamp("ms")) if pa.types.is_date(kind) else column
        return _from_ticks(stamps, clock.origin), None
    if not clock.dated and (pa.types.is_duration(kind) or pa.types.is_time(kind)):
        return _from_ticks(column, clock.origin), None
    if pa.types.is_decimal(kind):
        plain = Notation(clock, number_seconds=notation.number_seconds)
        return _from_text(column.cast(pa.string()), plain)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        if not clock.dated:
            return _from_numbers(column, clock.origin), None
        if notation.number_seconds is not None:
            origin = round(clock.origin / notation.number_seconds)
            return _from_numbers(column, origin) * notation.number_seconds, None
        numbers = pc.if_else(column.is_null(nan_is_null=True), None, column)
        return _from_text(numbers.cast(pa.string()), notation)
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return read_times(_decoded(column), notation)
    return np.full(len(column), np.nan), flags(column.is_valid())


def present(text: pa.Array) -> pa.Array:
    """The values of a text column that are not blank, trimmed."""
    text = trimmed(text).drop_null().cast(pa.string())
    return text.filter(~_is_missing(text))


def filled(times: pa.Array) -> pa.Array:
    """The values of a column of any type that are not blank."""
    if pa.types.is_dictionary(times.type):
        times = times.dictionary_decode()
    if pa.types.is_binary(times.type) or pa.types.is_large_binary(times.type):
        times = _decoded(times)
    if is_text(times.type):
        return present(times)
    return times.filter(pc.invert(times.is_null(nan_is_null=True)))


def join_day_and_time(day: pa.Array, rest: Sequence[pa.Array]) -> pa.Array:
    """One text column from a column of days and those of the time of day, AM or PM, and zone."""
    day, *rest = (trimmed(column.cast(pa.string())) for column in (day, *rest))
    bare = pc.replace_substring_regex(day, r"[T ]00:00:00(\.0+)?(Z|\+00:?00)?$", "")
    day = pc.if_else(pc.match_substring_regex(rest[0], r"^\d"), bare, day)
    return pc.binary_join_element_wise(day, *rest, " ")


def _decoded(column: pa.Array) -> pa.Array:
    return pa.array([v and v.decode(errors="replace") for v in column.to_pylist()], pa.string())


def _is_missing(text: pa.Array) -> np.ndarray:
    return flags(pc.is_in(pc.ascii_lower(text), _MISSING))


def _from_numbers(column: pa.Array, origin: int) -> np.ndarray:
    if pa.types.is_floating(column.type):
        values = column.to_numpy(zero_copy_only=False).astype(np.float64, copy=False)
        return values - float(origin) if origin else values
    if not column.null_count:
        return subtract(column.to_numpy(), origin)
    values = subtract(column.fill_null(0).to_numpy(), origin)
    values[flags(column.is_null())] = np.nan
    return values


def _from_ticks(column: pa.Array, origin: int) -> np.ndarray:
    per_second = _TICKS[column.type.unit]
    ticks = column.view(pa.int32() if column.type.bit_width == 32 else pa.int64())
    ticks = (ticks.fill_null(0) if ticks.null_count else ticks).to_numpy()
    # The same two steps as for text, so that one instant gets one offset however it was stored.
    seconds = ticks // per_second
    values = (seconds - origin) + (ticks - seconds * per_second) / per_second
    if column.null_count:
        values[flags(column.is_null())] = np.nan
    return values


def _from_text(text: pa.Array, notation: Notation) -> tuple[np.ndarray, np.ndarray | None]:
    clock = notation.clock
    if clock.dated:
        dates = parse_dates(text, notation.dayfirst, notation.pattern)
        values = np.where(dates.valid, (dates.seconds - clock.origin) + dates.nanos / 1e9, np.nan)
        if (unit := notation.number_seconds) is not None:
            numbers = parse_numbers(text, notation.decimal, round(clock.origin / unit)) * unit
            values = np.where(np.isnan(numbers), values, numbers)
    else:
        values = parse_numbers(text, notation.decimal, clock.origin)
    failed = np.isnan(values)
    if not failed.any():
        return values, None
    rest = text.filter(failed)
    failed[failed] = flags(rest.is_valid()) & ~_is_missing(rest)
    return values, failed
