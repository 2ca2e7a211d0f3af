"""The days that a run covers, and the parts of a dated lake that hold them."""

import datetime as dt
import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from chipdask.errors import InputError, option, warn
from chipdask.store import redact
from chipdask.store.folder import Folder, Options, as_input_error

DAY = dt.timedelta(days=1)
_PLACEHOLDER = re.compile(r"\{date(?::([^{}]+))?\}")


@dataclass(frozen=True)
class Window:
    """Whole calendar days of one time zone, `first` and `last` included."""

    first: dt.date
    last: dt.date
    timezone: dt.tzinfo

    @classmethod
    def ending(cls, last: dt.date, days: int, timezone: dt.tzinfo) -> "Window":
        return cls(last - (days - 1) * DAY, last, timezone)

    @property
    def days(self) -> list[dt.date]:
        return [self.first + step * DAY for step in range((self.last - self.first).days + 1)]

    def opening(self, day: dt.date) -> dt.datetime:
        """The first instant of a day, in UTC."""
        return dt.datetime.combine(day, dt.time(), self.timezone).astimezone(dt.UTC)

    def closing(self, day: dt.date) -> dt.datetime:
        """Its last instant: a log's end is included, and midnight belongs to the next day."""
        return self.opening(day + DAY) - dt.timedelta(microseconds=1)

    @property
    def limits(self) -> dict[str, Any]:
        """Keywords for `read_events`."""
        start, end = self.opening(self.first), self.closing(self.last)
        return {"start": start.isoformat(), "end": end.isoformat()}

    def starting(self, first: dt.date) -> "Window":
        """The window without its days before `first`, on which the log had not begun.

        Counting those days as quiet ones would lower every rate.
        """
        if first >= self.last:
            raise InputError(
                f"The log has nothing from {self.first} to {self.last - DAY}, so there is no past "
                f"by which to score {self.last}. Start with a later {option('date')}."
            )
        if first > self.first:
            warn(
                f"The log has nothing from {self.first} until {first}, so the window has "
                f"{(self.last - first).days + 1} of its {len(self.days)} days."
            )
        return replace(self, first=max(first, self.first))


def check_pattern(pattern: str) -> None:
    if odd := re.search(r"\{[^{}]*\}?|\}", _PLACEHOLDER.sub("", pattern)):
        raise InputError(
            f"{odd[0]} is not a placeholder; write {{date}}, or {{date:%Y/%m/%d}} with a strftime "
            "format."
        )


def fill(pattern: str, day: dt.date) -> str:
    """A path with its placeholders filled in.

    >>> fill("lake/{date:%Y/%m}/day={date}/", dt.date(2024, 2, 9))
    'lake/2024/02/day=2024-02-09/'
    """
    return _PLACEHOLDER.sub(lambda found: day.strftime(found[1] or "%Y-%m-%d"), pattern)


def find_sources(
    patterns: Sequence[str], window: Window, allow_gaps: bool, storage_options: Options
) -> tuple[list[str], Window]:
    """The paths that hold the window's days, and the window less any days before the lake began.

    The last day must be there: a late partition should fail the run, not pass for a quiet day.
    Where gaps are allowed, the next day's partition shows that it is not late.
    """
    sources: list[str] = []
    first = window.last
    for pattern in patterns:
        paths = {day: fill(pattern, day) for day in window.days}
        if not _PLACEHOLDER.search(pattern):
            sources.append(pattern)
            first = window.first
            continue
        # A pattern may name months, which several days share.
        there = [p for p in dict.fromkeys(paths.values()) if _has_data(p, storage_options)]
        following = fill(pattern, window.last + DAY)
        if paths[window.last] not in there and not (
            allow_gaps and there and _has_data(following, storage_options)
        ):
            raise InputError(
                f"There is no data for {window.last} at {redact(paths[window.last])}. If it is "
                f"late, run again later; otherwise check input.path and {option('date')}."
            )
        begins = min(day for day, path in paths.items() if path in there)
        if gaps := [day for day, path in paths.items() if day > begins and path not in there]:
            _report_gaps(gaps, redact(paths[gaps[0]]), allow_gaps)
        sources += there
        first = min(first, begins)
    return sources, window.starting(first)


def _report_gaps(gaps: list[dt.date], shown: str, allowed: bool) -> None:
    more = f" (nor for {len(gaps) - 1} more of the window's days)" if len(gaps) > 1 else ""
    found = f"There is no data for {gaps[0]} at {shown}{more}"
    if not allowed:
        raise InputError(f"{found}. If nothing happened then, set window.allow_gaps = true.")
    warn(f"{found}; such days count as quiet.")


def _has_data(path: str, storage_options: Options) -> bool:
    folder = Folder(path, storage_options)
    with as_input_error():
        if glob.has_magic(folder.root) and folder.matches():
            return True
        kind = folder.kind()
        # Writers leave markers such as _SUCCESS and _temporary, which are not events.
        return kind == "file" or (
            kind is not None and any(name[0] not in "._" for name in folder.names())
        )
