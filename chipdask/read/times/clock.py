"""The link between the user's times and the float offsets that the models work in."""

import datetime as dt
import math
import numbers
import re
from dataclasses import asdict, dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from chipdask.errors import InputError, option
from chipdask.read.times.dates import parse_dates
from chipdask.read.times.units import counted, parse_length, show_length

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_BILLION = 10**9


@dataclass(frozen=True)
class Clock:
    """What an offset means in one log.

    Attributes
    ----------
    origin
        The user's number at offset 0, or for dates its seconds since 1970 in UTC.
    dated
        Whether the log held dates. Offsets are then seconds.
    seconds_per_unit
        The length of one unit of offset, if it is known. Numbers with a known unit are dates.
    timezone
        The zone whose wall clock the people in the log live by, as an IANA name or an offset such
        as "+02:00". None stands for UTC's.
    epoch
        The user's number at the start of 1970, which is not 0 for a spreadsheet's dates.

    Examples
    --------
    >>> clock = Clock(origin=1704067200, dated=True, seconds_per_unit=1.0)
    >>> clock.offset("2024-01-02"), clock.duration("12h"), clock.show(90)
    (86400.0, 43200.0, '2024-01-01 00:01:30 UTC')
    """

    origin: int = 0
    dated: bool = False
    seconds_per_unit: float | None = None
    timezone: str | None = None
    epoch: int = 0

    def to_dict(self) -> dict[str, Any]:
        """The clock as JSON-safe values."""
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Clock":
        """The clock that `to_dict` described."""
        origin, dated, unit = int(saved["origin"]), bool(saved["dated"]), saved["seconds_per_unit"]
        return cls(origin, dated, unit, saved.get("timezone"), int(saved.get("epoch", 0)))

    def offset(self, value: Any) -> float:
        """The offset of a number in the log's unit, or of a date (UTC unless it names a zone)."""
        number = _exact(value)
        if number is not None and not (self.dated and _is_short_text(value, number)):
            return float(number - self.origin)
        seconds = _epoch_seconds(value)
        if seconds is None:
            wanted = "a date such as 2024-01-31 or 2024-01-31T09:30:00Z"
            raise InputError(
                f"{value!r} is not a time in this log; give "
                f"{wanted if self.dated else 'a finite number'}."
            )
        return float(seconds / self._unit(f"{str(value)!r} is a date") + self.epoch - self.origin)

    def value(self, offset: float) -> int | float:
        """The user's number at an offset; for dates, seconds since 1970."""
        offset = float(offset)
        if math.isfinite(offset) and (offset.is_integer() or abs(self.origin) >= 2**52):
            return self.origin + round(offset)
        return self.origin + offset

    def values(self, offsets: np.ndarray) -> Any:
        """The user's times at many offsets: numbers, or dates in UTC to the microsecond."""
        if self.dated:
            whole = np.floor(offsets)
            micros = (whole.astype(np.int64) + self.origin) * 10**6
            micros += np.rint((offsets - whole) * 1e6).astype(np.int64)
            return pd.Series(micros.view("datetime64[us]")).dt.tz_localize("UTC")
        if 2**52 <= abs(self.origin) < 2**63 - np.abs(offsets).max(initial=0):
            return np.rint(offsets).astype(np.int64) + self.origin
        return offsets + float(self.origin)

    def shift_from(self, other: "Clock") -> float:
        """What to add to offsets on `other` to get offsets on this clock."""
        units = {self.seconds_per_unit, other.seconds_per_unit}
        if len(units - {None}) > 1 or (self.dated != other.dated and len(units) > 1):
            raise InputError(
                f"These times are {other._kind()} where {self._kind()} were expected; "
                f"give both logs the same kind of time, and the same {option('time_unit')}."
            )
        return float(other.origin - self.origin)

    def duration(self, value: Any) -> float:
        """A length of time in offsets, from a number, a timedelta or text such as '7d'."""
        number = _exact(value)
        if number is not None:
            return float(number)
        seconds = None
        if isinstance(value, dt.timedelta | np.timedelta64) and not pd.isna(value):
            seconds = pd.Timedelta(value) / pd.Timedelta(seconds=1)
        elif isinstance(value, str):
            seconds = parse_length(value)
        if seconds is None or not math.isfinite(seconds):
            raise InputError(
                f"{value!r} is not a length of time; give a number, or text such as 90s, 12h or 7d."
            )
        return float(Fraction(seconds) / self._unit(f"{str(value)!r} has a unit"))

    def timestamp(self, offset: float) -> pd.Timestamp | None:
        """The UTC time at an offset, or None if the unit is unknown or no calendar reaches it."""
        if self.seconds_per_unit is None or not math.isfinite(offset):
            return None
        units = self.origin - self.epoch + Fraction(float(offset))
        nanos = round(units * self._unit("") * _BILLION)
        if abs(nanos) < 2**63:
            return pd.Timestamp(nanos, tz="UTC")
        try:
            since = dt.timedelta(microseconds=nanos // 1000)
            return pd.Timestamp(dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + since)
        except OverflowError:
            return None

    def show(self, offset: float) -> str:
        """The time at an offset, for a person to read."""
        stamp = self.timestamp(offset)
        # Numbers that land in 1970 and soon after count from the start of a study, not the epoch.
        if stamp is not None and (self.dated or stamp.year > 1975):
            # A fraction of a day falls a hair short of its second as often as not.
            stamp = stamp.round("ms") if (self.seconds_per_unit or 1) > 1 else stamp
            return f"{stamp.year:04d}-{stamp:%m-%d %H:%M:%S} UTC"
        value = self.value(offset)
        return str(value) if isinstance(value, int) else f"{value:.12g}"

    def show_duration(self, length: float) -> str:
        """A length of time, for a person to read."""
        if self.seconds_per_unit is None:
            return counted(length, "time unit")
        return show_length(length * self.seconds_per_unit)

    def _unit(self, subject: str) -> Fraction:
        if self.seconds_per_unit is None:
            raise InputError(
                f"{subject}, but the log's times are plain numbers; give a number, or say what "
                f"they count with {option('time_unit')}."
            )
        return Fraction(str(self.seconds_per_unit))

    def _kind(self) -> str:
        if self.seconds_per_unit is None:
            return "plain numbers"
        return "dates" if self.dated else f"counted in units of {self.show_duration(1)}"


def _exact(value: Any) -> Fraction | None:
    if isinstance(value, str):
        number = Fraction(value.strip()) if _NUMBER.fullmatch(value.strip()) else None
        return number if number is not None and abs(number) < 1e308 else None
    if isinstance(value, bool | np.timedelta64):
        return None
    if isinstance(value, numbers.Integral):
        return Fraction(int(value))
    if isinstance(value, numbers.Real | Decimal) and math.isfinite(value):
        return Fraction(value if isinstance(value, Decimal) else float(value))
    return None


def _is_short_text(value: Any, number: Fraction) -> bool:
    """Typed for a dated log, 2024 or 20240131 is not meant as seconds since 1970."""
    return isinstance(value, str) and not 1e8 <= abs(number) < 1e11


def _epoch_seconds(value: Any) -> Fraction | None:
    if isinstance(value, dt.date | np.datetime64) and not pd.isna(value):
        value = pd.Timestamp(value).isoformat()
    if not isinstance(value, str):
        return None
    text = value.strip()
    if re.fullmatch(r"\d{4}(-\d\d)?", text):
        text = f"{text}-01-01"[:10]
    readings = (parse_dates(pa.array([text]), dayfirst) for dayfirst in (True, False))
    found = {
        int(dates.seconds[0]) + Fraction(int(dates.nanos[0]), _BILLION)
        for dates in readings
        if dates.valid[0]
    }
    if len(found) > 1:
        raise InputError(f"{value!r} could be day first or month first; write it as YYYY-MM-DD.")
    return found.pop() if found else None
