"""Times around one window, on the wall clock of the people in the log."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from chipdask.read import Clock

_HOUR = 3600


@dataclass(frozen=True)
class Moments:
    clock: Clock
    zone: str | None
    length: float
    """Of the window, in offsets."""

    @property
    def _hours(self) -> float:
        return self.length * (self.clock.seconds_per_unit or 0) / _HOUR

    @property
    def is_day(self) -> bool:
        """A change of clocks makes a day an hour longer or shorter."""
        return 22.9 < self._hours < 25.1

    def _local(self, offset: float) -> pd.Timestamp | None:
        stamp = self.clock.timestamp(offset)
        if stamp is None or not self.clock.show(offset).endswith("UTC"):
            return None
        return stamp.round("s").tz_convert(self.zone or "UTC")

    def window(self, start: float) -> str:
        first, last = self._local(start), self._local(start + self.length)
        if first is None or last is None:
            return f"From {self.clock.show(start)} to {self.clock.show(start + self.length)}"
        if self.is_day and first == first.normalize():
            return f"{first:%A} {first.day} {first:%B %Y}"
        return f"From {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M %Z}"

    def tick(self, offset: float) -> str:
        """The start of a past window, in a few characters."""
        # Two hours on, a day that a change of clocks has shifted still has its own date.
        stamp = self._local(offset + self.is_day * self.length / 12)
        if stamp is None:
            return f"{self.clock.value(offset):.6g}"
        return stamp.strftime("%d %b" if self.is_day or self._hours > 24 else "%d %b %H:%M")

    def value(self, time: Any) -> str:
        """A time from a table, which is a date or one of the log's own numbers."""
        offset = self.clock.offset(time)
        stamp = self._local(offset)
        return self.clock.show(offset) if stamp is None else f"{stamp:%H:%M %Z on %d %b}"
