"""Things in a log that are legal but often a mistake, and that would distort a fit."""

import numpy as np
import pandas as pd
import pyarrow as pa

from chipdask.errors import as_flag, option, spell
from chipdask.read import EventLog, doubts_about, mixed_units
from chipdask.shard.census import Census
from chipdask.shard.layout import receiving_side

HEAVY_TIES = 0.05
"""The share of events tied within their pair at which the decay can no longer be trusted."""
STRAY_SHARE = 0.01
STRAY_DISTANCE = 3.0
"""An end of the window is stray if it lies this many times the bulk's length outside the bulk."""


def find_oddities(census: Census, ids: pd.Index, events: EventLog) -> list[str]:
    """A sentence for each oddity, with the option that mends it."""
    found = _about_ids(ids, events)
    if census.repeats and not events.drop_duplicates:
        found.append(
            f"{census.repeats:,} of the rows duplicate an earlier row's sender, receiver and time "
            f"and were kept; {option('drop_duplicates', True)} removes them."
        )
    # How often two sampled events share a time tells how many distinct times there are.
    tied_pairs = census.repeats > HEAVY_TIES * census.n_rows and not events.drop_duplicates
    coarse = len(census.times) >= 200 and len(np.unique(census.times)) < len(census.times) / 10
    if tied_pairs or coarse:
        found.append(
            "Times are heavily tied: the clock is too coarse to order many events, so bursts "
            f"shorter than one tick cannot be seen; use a finer {option('time')} column if there "
            "is one."
        )
    numbers = np.append(census.times, [census.first, census.last]) + float(events.clock.origin)
    if not events.clock.dated and (mixed := mixed_units(numbers)):
        return [*found, f"The times seem to mix {mixed} since 1970; convert them to one unit."]
    early = np.quantile(census.times, STRAY_SHARE, method="higher")
    late = np.quantile(census.times, 1 - STRAY_SHARE, method="lower")
    reach = STRAY_DISTANCE * (late - early)
    show = events.clock.show
    for setting, given, extreme, distance in (
        ("start", events.start, census.first, early - census.first),
        ("end", events.end, census.last, census.last - late),
    ):
        if given is None and distance > reach > 0 and len(census.times) >= 20:
            found.append(
                f"A few far-off times, out to {show(extreme)}, stretch the window and lower every "
                f"rate: nearly all events lie from {show(early)} to {show(late)}; "
                f"{option(setting)} leaves them out."
            )
    return found


def _about_ids(ids: pd.Index, events: EventLog) -> list[str]:
    """What opening the log could not see in its first rows."""
    nodes, receiving = ids.get_level_values("node"), receiving_side(ids)
    if nodes.dtype.kind == "i":
        return []
    senders = receivers = pa.table({"node": nodes})["node"].combine_chunks()
    if receiving is not None:
        senders, receivers = senders.filter(~receiving), receivers.filter(receiving)
    said = events.description.get("notes", [])
    doubts = doubts_about(senders, receivers, events.description)
    return [doubt for doubt in doubts if spell(doubt, as_flag) not in said]
