"""The time zone whose wall clock the people in a log live by."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Iterator

import numpy as np
import pandas as pd

from chipdask.errors import InputError, option

# Many zones keep the same hours, so the best known of each family is tried first.
_WELL_KNOWN = (
    *("Europe/London", "Europe/Paris", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)


def zone_name(text: object) -> str | None:
    """The IANA name or fixed offset that some text stands for, or None if it is neither.

    >>> zone_name("europe/paris"), zone_name("+0530"), zone_name("Mars")
    ('Europe/Paris', '+05:30', None)
    """
    if not isinstance(text, str):
        return None
    if fixed := re.fullmatch(r"([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?", text):
        seconds = int(fixed[2]) * 3600 + int(fixed[3] or 0) * 60
        return offset_name(-seconds if fixed[1] == "-" else seconds)
    if text.upper() in ("UTC", "Z"):
        return "UTC"
    return next((n for n in zoneinfo.available_timezones() if n.lower() == text.lower()), None)


def checked_zone(text: object) -> str:
    if (name := zone_name(text)) is None:
        raise InputError(
            f"{option('timezone')} is {text!r}; give a name such as Europe/Paris, or an offset "
            "such as +02:00."
        )
    return name


def offset_name(seconds: int) -> str:
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02d}:{minutes:02d}" if seconds else "UTC"


def zone_of(instants: np.ndarray, offsets: np.ndarray) -> str | None:
    """A zone with these offsets at these instants, both in seconds, if there is one."""
    if (offsets == offsets[0]).all():
        return offset_name(int(offsets[0]))
    stamps = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC")
    first = dt.datetime.fromtimestamp(int(instants[0]), dt.UTC)
    for zone in _zones():
        if first.astimezone(zone).utcoffset() == dt.timedelta(seconds=int(offsets[0])):
            wall = stamps.tz_convert(zone).tz_localize(None).to_numpy().astype(np.int64)
            if (wall - instants == offsets).all():
                return zone.key
    return None


def _zones() -> Iterator[zoneinfo.ZoneInfo]:
    yield from map(zoneinfo.ZoneInfo, _WELL_KNOWN)
    yield from map(zoneinfo.ZoneInfo, sorted(n for n in zoneinfo.available_timezones() if "/" in n))
