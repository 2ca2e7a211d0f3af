"""The log as shards: compact arrays on the workers, sorted by pair and time."""

from chipdask.read import sided_ids
from chipdask.shard.build import shard_log
from chipdask.shard.grouping import select_events
from chipdask.shard.layout import Shard, ShardedLog, receiving_side
from chipdask.shard.subsets import events_until, keep_nodes, time_of_event

__all__ = [
    "Shard",
    "ShardedLog",
    "events_until",
    "keep_nodes",
    "receiving_side",
    "select_events",
    "shard_log",
    "sided_ids",
    "time_of_event",
]
