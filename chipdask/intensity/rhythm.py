"""The week's rhythm, and the clock that it warps.

The warped clock runs fast in busy hours and slowly in quiet ones, and gains nothing over a week.
Terms live on it, so their integrals keep their closed forms, and a rate on the log's own clock is
the terms' rate times the rhythm.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from chipdask.engine.compiled import kernel
from chipdask.errors import InputError
from chipdask.read import Clock, unit_seconds

HOUR, HOURS = 3600.0, 168
WEEK = HOUR * HOURS
UNIX_TIMES = (6.3e8, 2.2e9)
"""Seconds since 1970, from about 1990 to 2040."""
_FIRST_MONDAY = 4 * 24 * HOUR
"""In seconds since 1970."""
_SLACK = 1e-4
"""Seconds. A whole hour that is written in days may come out this much short of itself."""
_YEARS = (-30, 130)
"""The years since 1970 within which changes of clocks are followed."""


@dataclass(frozen=True, eq=False)
class Warp:
    """From offsets on one log's clock to the warped clock, in the same unit."""

    profile: np.ndarray = field(default_factory=lambda: np.ones(HOURS))
    anchor: float = 0.0
    phase: float = 0.0
    """The seconds from a Monday's midnight in UTC to the offset `anchor`."""
    unit: float = 1.0
    """Seconds in a unit of offset."""
    changes: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The seconds from that midnight to each change of clocks."""
    ahead: np.ndarray = field(default_factory=lambda: np.zeros(1))
    """(changes + 1,): the seconds by which the wall clock is ahead of UTC, until each change."""

    @property
    def flat(self) -> bool:
        return bool((self.profile == 1).all())

    def __call__(self, time: np.ndarray) -> np.ndarray:
        if self.flat:
            return time
        passed = np.append(0, np.cumsum(self.profile)) * HOUR
        ends = [_passed(self.changes + x, passed) for x in (self.ahead[:-1], self.ahead[1:])]
        jumps = np.append(0, np.cumsum(ends[0] - ends[1]))
        return _warp(self._seconds(time), self.changes, self.ahead, jumps, passed) / self.unit

    def at(self, time: float) -> float:
        return float(self(np.array([float(time)]))[0])

    def length(self, start: float, length: float) -> float:
        """How long a stretch of the log's own clock is on this one."""
        # The difference of two times has no digits left for a stretch that is far shorter.
        least = length * self.profile.min()
        return length if self.flat else max(self.at(start + length) - self.at(start), least)

    def hours(self, time: np.ndarray) -> np.ndarray:
        """Whole hours on the wall clock since a Monday's midnight."""
        seconds = self._seconds(time) + _SLACK
        local = seconds + self.ahead[np.searchsorted(self.changes, seconds, "right")]
        return np.floor(local / HOUR).astype(np.int64)

    def rate(self, time: np.ndarray) -> np.ndarray:
        return np.ones(len(time)) if self.flat else self.profile[self.hours(time) % HOURS]

    def undone(self, warped: np.ndarray, start: float, end: float) -> np.ndarray:
        """The offsets of warped times, which are known to lie from `start` to `end`."""
        if self.flat:
            return warped
        quarter = HOUR / 4  # Every zone in use is a whole number of these from UTC.
        first, last = self._seconds(np.array([start, end])) // quarter
        knots = (np.arange(first, last + 2) * quarter - self.phase) / self.unit + self.anchor
        return np.interp(warped, self(knots), knots)

    def _seconds(self, time: np.ndarray) -> np.ndarray:
        return (time - self.anchor) * self.unit + self.phase


@kernel
def _passed_at(local: float, passed: np.ndarray) -> float:
    weeks = np.floor(local / WEEK)
    hours = min(max((local - weeks * WEEK) / HOUR, 0.0), HOURS - 1e-12)
    hour = int(hours)
    return weeks * WEEK + passed[hour] + (hours - hour) * (passed[hour + 1] - passed[hour])


@kernel
def _passed(local: np.ndarray, passed: np.ndarray) -> np.ndarray:
    return np.array([_passed_at(seconds, passed) for seconds in local])


@kernel
def _warp(
    seconds: np.ndarray,
    changes: np.ndarray,
    ahead: np.ndarray,
    jumps: np.ndarray,
    passed: np.ndarray,
) -> np.ndarray:
    warped, season = np.empty(len(seconds)), 0
    for place, now in enumerate(seconds):
        while season > 0 and now < changes[season - 1]:
            season -= 1
        while season < len(changes) and now >= changes[season]:
            season += 1
        warped[place] = _passed_at(now + ahead[season], passed) + jumps[season]
    return warped


@dataclass(frozen=True, eq=False)
class Rhythm:
    profile: np.ndarray = field(default_factory=lambda: np.ones(HOURS))
    """The relative rate in each hour of the week from Monday's midnight, with mean 1."""
    timezone: str | None = None
    """Whose wall clock that is. None for the times as they are written."""
    seconds_per_unit: float | None = None
    """What the fitted log's times were taken to count. None if that was not known."""

    @property
    def flat(self) -> bool:
        return bool((self.profile == 1).all())

    def warp(self, clock: Clock, start: float) -> Warp:
        """The warped clock for a log that begins at the offset `start`."""
        unit = clock.seconds_per_unit or self.seconds_per_unit
        stamp = replace(clock, seconds_per_unit=unit).timestamp(start)
        if unit is None or stamp is None:
            if self.flat:
                return Warp()
            raise InputError("The model has a weekly rhythm, but this log's times are not dates.")
        whole = stamp.floor("s")
        phase = (whole.timestamp() - _FIRST_MONDAY) % WEEK
        changes, ahead = _changes_of_clocks(self.timezone)
        changes = changes - (whole.timestamp() - phase)
        phase += (stamp - whole) / pd.Timedelta(seconds=1)
        return Warp(self.profile, float(start), phase, unit, changes, ahead)


def assumed_unit(clock: Clock, start: float, end: float) -> str | None:
    """What a window's plain numbers count, if their size is that of Unix times."""
    if clock.seconds_per_unit is None:
        for unit in ("seconds", "milliseconds", "microseconds", "nanoseconds"):
            first, last = (clock.value(offset) * unit_seconds(unit) for offset in (start, end))
            if UNIX_TIMES[0] < first and last < UNIX_TIMES[1]:
                return unit
    return None


def with_assumed_unit(clock: Clock, start: float, end: float) -> Clock:
    unit = assumed_unit(clock, start, end)
    return replace(clock, seconds_per_unit=unit_seconds(unit)) if unit else clock


@cache
def _changes_of_clocks(zone: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The seconds since 1970 of each change, and the zone's lead on UTC before and after each."""
    if zone is None:
        return np.empty(0), np.zeros(1)

    def ahead(seconds: np.ndarray) -> np.ndarray:
        local = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)
        return local.to_numpy("datetime64[s]").astype(np.int64) - seconds

    weeks = np.arange(*(int(year * 365.25 / 7) for year in _YEARS)) * int(WEEK)
    lead = ahead(weeks)
    changed = np.flatnonzero(np.diff(lead))
    low, high = weeks[changed], weeks[changed + 1]
    while (high - low > 1).any():
        middle = (low + high) // 2
        same = ahead(middle) == lead[changed]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high.astype(np.float64), np.append(lead[0], lead[changed + 1]).astype(np.float64)
