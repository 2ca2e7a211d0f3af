"""From an event log to shards, in one pass over the input and one shuffle."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from chipdask.engine import Engine, Step, call, exchange, fold, from_delayed, stage
from chipdask.errors import ChipdaskError, InputError, as_flag, option, spell, warn
from chipdask.read import EventLog, sided_ids
from chipdask.shard import grouping
from chipdask.shard.census import Census, encode, make_codebook, merge_censuses
from chipdask.shard.grouping import Tally
from chipdask.shard.keys import KeyCollision, user_ids
from chipdask.shard.layout import ShardedLog
from chipdask.shard.oddities import find_oddities

SHARD_EVENTS = 2_000_000
SMALLEST_SHARD = 100_000
SALTS = 4
ENCODED_PARTS = 4


@dataclass(frozen=True)
class _Grouped:
    shards: list[Step]
    held_census: Step
    census: Census
    tally: Tally


def shard_log(events: EventLog, undirected: bool = False) -> ShardedLog:
    """Read a log and leave it on the workers, grouped by pair.

    A two-sided log's events all run one way, so for it `undirected` changes nothing.
    """
    engine, undirected = Engine.current(), undirected and not events.two_sided
    with stage("shuffle"):
        grouped = _shuffle(engine, events, undirected)
        census, tally = grouped.census, grouped.tally
        dropped = dict(tally.dropped)
        if events.drop_duplicates and census.repeats:
            dropped["duplicate"] = census.repeats
        if census.n_rows + dropped.get("duplicate", 0) != tally.n_rows:
            raise ChipdaskError(
                f"The shuffle returned {census.n_rows:,} of {tally.n_rows:,} rows; "
                "check that the input did not change during the run."
            )
        if not census.n_events:
            raise InputError(_why_empty(dropped))
        start = census.first if events.start is None else events.start
        end = census.last if events.end is None else events.end
        if not 0 < end - start < np.inf:
            check = f"check that {option('time')} names the right column."
            raise InputError(
                f"All events are at one instant ({events.clock.show(start)}), so no rate can be "
                f"estimated; {check}"
                if end == start
                else f"The times span more than a float can hold; {check}"
            )
        shards = encode_shards(engine, grouped.shards, grouped.held_census, census)
    ids = user_ids(census.nodes.astype(np.int64), tally.names)
    if events.two_sided:
        ids = sided_ids(ids, user_ids(census.receivers.astype(np.int64), tally.names))
    oddities = find_oddities(census, ids, events)
    for message in oddities:
        warn(message)
    return ShardedLog(
        engine=engine,
        shards=shards,
        ids=ids,
        clock=events.clock,
        start=start,
        end=end,
        undirected=undirected,
        n_events=census.n_events,
        n_pairs=census.n_pairs,
        resolution=min(census.resolution, end - start),
        dropped=dropped,
        warnings=tuple(spell(message, as_flag) for message in oddities),
        source=events.description,
    )


def encode_shards(engine: Engine, shards: list[Step], held: Step, census: Census) -> list[Step]:
    """Hold `Counted.keyed` shards with their nodes numbered from zero, as the census has them.

    `shards` itself is changed, a part at a time, so that one part's codes take the last one's room.
    """
    (book,) = engine.hold([call(make_codebook, held, census.checksums)])
    n_parts = ceil(len(shards) / max(len(shards) / ENCODED_PARTS, 4 * engine.slots))
    for part in (slice(first, None, n_parts) for first in range(n_parts)):
        shards[part] = engine.hold([call(encode, shard, book) for shard in shards[part]])
    return shards


def count_shards(n_events: int, slots: int) -> int:
    """Shards of bounded size, in a number that keeps every slot equally busy."""
    rounds = ceil(n_events / SHARD_EVENTS / slots)
    return max(1, min(rounds * slots, n_events // SMALLEST_SHARD))


def _shuffle(engine: Engine, events: EventLog, undirected: bool) -> _Grouped:
    batches = from_delayed(events.parts)
    if not batches:
        raise InputError(_why_empty({}))
    n_shards = count_shards(events.estimated_rows, engine.slots)
    for salt in range(SALTS):
        packed = [call(grouping.pack, batch, n_shards, salt) for batch in batches]
        arrivals = exchange(engine, [p.part("parcels") for p in packed], n_shards)
        settings = (undirected, events.two_sided, events.drop_duplicates)
        groups = [call(grouping.group, runs, *settings) for runs in arrivals]
        census = fold(merge_censuses, [g.part("census") for g in groups])
        tally = fold(grouping.merge_tallies, [p.part("tally") for p in packed])
        try:
            held, found = engine.run([census, *(g.part("keyed") for g in groups)], [tally, census])
        except KeyCollision:
            continue
        return _Grouped(held[1:], held[0], found[1], found[0])
    raise ChipdaskError(f"Different ids hashed to the same key under each of {SALTS} salts.")


def _why_empty(dropped: dict[str, int]) -> str:
    if not dropped:
        return "The log has no events."
    if set(dropped) == {"self_loop"}:
        return (
            f"The log has only self-loops ({dropped['self_loop']:,} rows); "
            f"check that {option('sender')} and {option('receiver')} name different columns."
        )
    reasons = ", ".join(f"{rows:,} {why.replace('_', ' ')}" for why, rows in dropped.items())
    return f"The log has no events left after dropping rows ({reasons})."
