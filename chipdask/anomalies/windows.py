"""The window that is scored, and the past ones that it is compared with."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np

from chipdask.engine import call
from chipdask.engine.compiled import kernel
from chipdask.errors import InputError, option
from chipdask.intensity.rhythm import HOUR
from chipdask.read import Clock
from chipdask.shard import Shard, ShardedLog

DAY = 24 * HOUR
STRIDES = (60, 120, 300, 600, 900, 1800, HOUR, 2 * HOUR, 3 * HOUR, 4 * HOUR, 6 * HOUR, DAY)
"""Seconds. Each divides a day, so that past windows fall at the same times of day."""
MOST_WINDOWS = (56, 28, 14, 7)
"""At most 61, as a node's columns are bits of one word."""
"""Eight weeks of days, or for a large log the most of these that `ROOM` allows."""
ROOM = 6_000_000
"""Nodes and block pairs, times windows: 144 MB of tallies."""
FEWEST_WINDOWS, SPLIT_INTO = 4, 8
"""A history too short for the fewest is cut into about so many shorter ones."""
LEAST_PAST = 0.25
"""Of the scored window's length. With less history than this, the model knows more."""
_SLACK = 0.01
"""Of a tick. A time this close to a tick is on it, as rounding leaves 19000 + 1 / 24 a bit off."""

Grid = tuple[float, float, float, int]
"""What kernels need: the scored window's two ends, the stride, and the number of past windows."""


@dataclass(frozen=True)
class Windows:
    """A table by window has a column for all earlier time, one for each past window, oldest first,
    and a last one for the scored window. Each includes its start and not its end."""

    start: float
    stop: float
    stride: float
    """The length of a past window."""
    n_past: int
    """0 if the history is too short to learn habits from."""
    period: int
    """After how many windows the calendar repeats, or 0."""
    earlier: float
    """The time before the first past window, in strides."""
    slack: float
    """How far all edges lie before the ticks of a coarse clock that they stand for."""

    @classmethod
    def of(
        cls, log: ShardedLog, clock: Clock, since: float, until: float | None, n_units: int
    ) -> "Windows":
        tick, anchor = _tick(log)
        ends = [log.start, max(since, log.start), log.end if until is None else until]
        if tick:
            # On a coarse clock an event stands for the whole tick that it opens.
            ticks = [ceil((end - anchor) / tick - _SLACK) for end in ends]
            if until is None:
                ticks[-1] = floor((log.end - anchor) / tick + _SLACK) + 1
            ends = [anchor + (n - _SLACK) * tick for n in ticks]
        first, start, stop = ends
        if not stop > start:
            end = "the log ends at" if until is None else f"{option('until')} is"
            raise InputError(
                f"{option('since')} is {clock.show(since)}, but {end} "
                f"{clock.show(log.end if until is None else until)}, which leaves no time to "
                f"score; give an earlier one, or a later {option('until')}."
            )
        if until is None and not tick:
            stop = float(np.nextafter(stop, np.inf))

        past, unit = start - first, clock.seconds_per_unit
        stride, period = _stride(stop - start, unit)
        if past < (FEWEST_WINDOWS - 0.5) * stride:
            stride, period = min(stride, past / SPLIT_INTO), 0
        if tick:
            stride = tick * max(1, round(stride / tick))
        most = next((n for n in MOST_WINDOWS if n * n_units <= ROOM), MOST_WINDOWS[-1])
        n_past = min(most, floor(past / stride + 0.5)) if past > LEAST_PAST * (stop - start) else 0
        if n_past < FEWEST_WINDOWS - 1:
            return cls(start, stop, stop - start, 0, 0, 0.0, _SLACK * tick)
        period *= period <= n_past
        earlier = max(past / stride - n_past, 0.0)
        return cls(start, stop, stride, n_past, period, earlier, _SLACK * tick)

    @property
    def grid(self) -> Grid:
        return float(self.start), float(self.stop), float(self.stride), int(self.n_past)

    @property
    def length(self) -> float:
        return self.stop - self.start

    @property
    def starts(self) -> np.ndarray:
        """Of the past windows and the scored one."""
        return self.start - self.stride * np.arange(self.n_past, -1, -1)

    @property
    def warm_up(self) -> int:
        """The first column that is judged. All before it is learnt as it comes."""
        return 1 + min(max(self.n_past // 4, 2), 7)


def _stride(length: float, unit: float | None) -> tuple[float, int]:
    """The length of past windows and their period. Plain numbers may well count days."""
    if unit is None or length * unit < STRIDES[0] / 2:
        return length, 7
    seconds = 0.99 * length * unit
    stride = next((s for s in STRIDES if s >= seconds), DAY * ceil(seconds / DAY))
    return stride / unit, 7 if stride == DAY else round(DAY / stride) * (stride < DAY)


def _tick(log: ShardedLog) -> tuple[float, float]:
    """The step of the log's clock, or 0 if it has none to speak of; and a time that is on it."""
    tick = log.resolution
    if not 1.5 < log.duration / tick < 1e7:
        return 0.0, 0.0
    parts = log.engine.fetch_all([call(_time_on_ticks, shard, tick) for shard in log.shards])
    times = np.concatenate(parts)
    return (tick, float(times.min())) if _on_ticks(times, tick) else (0.0, 0.0)


def _time_on_ticks(shard: Shard, tick: float) -> np.ndarray:
    if not len(shard.time):
        return np.empty(0)
    return np.array([shard.time.min() if _on_ticks(shard.time, tick) else np.nan])


@kernel
def _on_ticks(times: np.ndarray, tick: float) -> bool:
    for time in times:
        ticks = (time - times[0]) / tick
        if not abs(ticks - np.rint(ticks)) < _SLACK / 2:
            return False
    return True
