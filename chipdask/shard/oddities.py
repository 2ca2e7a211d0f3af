"""Things in a log that are legal but often a mistake, and that would distort a fit."""

import numpy as np

from chipdask.read import EventLog
from chipdask.shard.grouping import Census

HEAVY_TIES = 0.05
"""The share of events tied within their pair at which the decay can no longer be trusted."""
STRAY_SHARE = 0.01
STRAY_DISTANCE = 3.0
"""An end of the window is stray if it lies this many times the bulk's length outside the bulk."""


def find_oddities(census: Census, events: EventLog) -> tuple[str, ...]:
    """A sentence for each oddity, with the option that mends it."""
    found = []
    if census.repeats and not events.drop_duplicates:
        found.append(
            f"{census.repeats:,} of the rows duplicate an earlier row's sender, receiver and time "
            "and were kept; --drop-duplicates removes them."
        )
    # How often two sampled events share a time tells how many distinct times there are.
    tied_pairs = census.repeats > HEAVY_TIES * census.n_events and not events.drop_duplicates
    coarse = len(census.times) >= 200 and len(np.unique(census.times)) < len(census.times) / 10
    if tied_pairs or coarse:
        found.append(
            "Times are heavily tied: the clock is too coarse to order many events, so bursts "
            "shorter than one tick cannot be seen; use a finer --time column if there is one."
        )
    early = np.quantile(census.times, STRAY_SHARE, method="higher")
    late = np.quantile(census.times, 1 - STRAY_SHARE, method="lower")
    reach = STRAY_DISTANCE * (late - early)
    show = events.clock.show
    for option, given, extreme, distance in (
        ("--start", events.start, census.first, early - census.first),
        ("--end", events.end, census.last, census.last - late),
    ):
        if given is None and distance > reach > 0 and len(census.times) >= 20:
            found.append(
                f"A few far-off times, out to {show(extreme)}, stretch the window and lower every "
                f"rate: nearly all events lie from {show(early)} to {show(late)}; "
                f"{option} leaves them out."
            )
    return tuple(found)
