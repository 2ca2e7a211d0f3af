"""Whether a window's events cover its days as they should."""

from dataclasses import replace

import numpy as np

from chipdask.engine import call
from chipdask.errors import InputError, warn
from chipdask.job.file import Job
from chipdask.job.window import DAY, Window, fill
from chipdask.read import read_events
from chipdask.shard import Shard, ShardedLog, shard_log

_STRAY_SHARE = 0.02
"""Of one day's events: half an hour's worth."""


def with_its_own_days(
    job: Job, sources: list[str], log: ShardedLog, window: Window
) -> tuple[ShardedLog, Window]:
    """Start the window on the day of its first event, and put the log on the job's wall clock.

    A last day with no events is scored as a silent one, unless the log seems to have ended.
    """
    ends = np.array(log.engine.fetch_all([call(_ends, shard) for shard in log.shards]))
    first, last = ends[:, 0].min(), ends[:, 1].max()
    openings = {day: log.clock.offset(window.opening(day)) for day in window.days}
    if last < openings[window.last]:
        found = f"The log has no event on {window.last}: its last is at {log.clock.show(last)}"
        delivered = job.allow_gaps or _has_daily_partitions(job, window)
        if not (delivered or last >= openings[window.last - DAY] or _goes_on(job, sources, window)):
            raise InputError(f"{found}. If nothing happened then, set window.allow_gaps = true.")
        warn(f"{found}. The day is scored as a silent one.")
    window = window.starting(max(day for day, opening in openings.items() if opening <= first))
    _doubt_the_time_zone(job, log, window)
    clock = log.clock
    if "window.timezone" in job.written and "input.timezone" not in job.written:
        clock = replace(clock, timezone=str(job.timezone))
    return replace(log, start=openings[window.first], clock=clock), window


def _has_daily_partitions(job: Job, window: Window) -> bool:
    days = window.days
    return all(len({fill(path, day) for day in days}) == len(days) for path in job.paths)


def _goes_on(job: Job, sources: list[str], window: Window) -> bool:
    """Whether the input has events after the window, as it does when old days are filled in."""
    after = window.opening(window.last + DAY).isoformat()
    try:
        return shard_log(read_events(sources, start=after, **job.reading), False).n_events > 0
    except InputError:
        return False


def _doubt_the_time_zone(job: Job, log: ShardedLog, window: Window) -> None:
    """Partitions cut at another midnight leave hours of the window empty, and spill as many."""
    outside = log.dropped.get("outside_window", 0)
    stray = outside > _STRAY_SHARE * log.n_events / len(window.days)
    if stray and _has_daily_partitions(job, window):
        warn(
            f"{outside:,} events in the window's partitions have times outside it and were left "
            f"out; check that the lake's days are those of window.timezone ({window.timezone})."
        )


def _ends(shard: Shard) -> tuple[float, float]:
    return shard.time.min(initial=np.inf), shard.time.max(initial=-np.inf)
